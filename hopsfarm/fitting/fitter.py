"""A fit from its job to its files."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hopsfarm.errors import InputError
from hopsfarm.farm.machine import one_thread
from hopsfarm.farm.progress import Console, Warner, Watcher
from hopsfarm.farm.stopping import Deadline, catching_signals, check_seconds
from hopsfarm.farm.team import JobSource, count_processes, describe_call, hire, lead
from hopsfarm.results.lock import Lock, claim
from hopsfarm.results.storage import replacing

if TYPE_CHECKING:
    from hopsfarm.fitting.report import Fit
    from hopsfarm.fitting.setup import Setup


def fit(
    job: JobSource,
    output: str | PathLike[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    workers: int | None = None,
    max_time: float | None = None,
    overwrite: bool = False,
    progress: bool = False,
    comm: Any = None,
) -> "Fit":
    """Fit a job to the measurements of its `fit`, or resume that, as `hopsfarm fit` does.

    Under MPI every rank makes the same call, and gets the result. The other arguments are those of `run`.

    Args:
        job: A job file, or the same as a dictionary.
        output: The folder for the report and the finished steps. By default it has the name of the job file,
            with `.fit`; a dictionary then keeps none.

    Raises:
        InputError: The job, a measurement or an argument is refused.
        Stopped: On SIGINT, SIGTERM or SIGUSR1, or once `max_time` has run out. The same call resumes.
    """

    def coordinate() -> "Fit":
        check_seconds(max_time=max_time)
        with catching_signals(), Console() if progress else Warner() as watcher:
            return fit_job(job, output, overrides, Deadline(max_time), watcher, workers, overwrite)

    def call() -> dict[str, str]:
        return describe_call(job, output=output, overrides=list(overrides), overwrite=bool(overwrite))

    return lead(coordinate, call=call, comm=comm)


def fit_job(
    job: JobSource,
    output: str | PathLike[str] | None,
    overrides: Sequence[str],
    deadline: Deadline,
    watcher: Watcher,
    workers: int | None,
    overwrite: bool,
) -> "Fit":
    """The part of `fit` that the command shares."""
    from hopsfarm.fitting.setup import load_setup
    from hopsfarm.fitting.steps import Steps

    setup = deadline.wait_for(lambda: load_setup(job, overrides))
    count_processes(workers)
    for spectrum in setup.data:
        watcher.inform(spectrum.understood)
    for warning in setup.warnings:
        watcher.warn(warning)
    # Only now, so that a bad job is refused before numba is loaded.
    from hopsfarm.farm.foreman import Foreman
    from hopsfarm.fitting.correction import Corrector
    from hopsfarm.fitting.findings import findings
    from hopsfarm.fitting.race import race
    from hopsfarm.fitting.search import Search

    with one_thread(), hire(workers) as crew:
        foreman, steps = Foreman(crew, deadline), Steps()
        corrector = Corrector(setup, foreman, steps, watcher)
        frozen = corrector.freeze(setup.variation.first_values())
        with _claimed(job, output, deadline, watcher) as lock:
            if lock and steps.keep(lock, setup, overwrite):
                watcher.inform(f"resuming from the finished steps in {lock.output.parent}")
            for sample in frozen.samples.values():
                watcher.inform(sample.simulation.describe()[0])
                for warning in sample.simulation.warnings:
                    watcher.warn(warning)
            starts, count = Search(setup, corrector, foreman, steps, watcher).minima(frozen)
            found = findings(setup, race(setup, starts, count, corrector, watcher))
            return _written(found, setup, lock) if lock else found


@contextmanager
def _claimed(
    job: JobSource, output: str | PathLike[str] | None, deadline: Deadline, watcher: Watcher
) -> Iterator[Lock | None]:
    if isinstance(job, Mapping) and output is None:
        yield None
        return
    folder = Path(Path(str(job)).stem + ".fit" if output is None else output)
    if (
        not isinstance(job, Mapping)
        and Path(job).name.startswith("fitted")
        and Path(job).resolve().parent == folder.resolve()
    ):
        raise InputError(f"{job} would be written over: choose another --output")
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        reason = "it is no folder" if folder.exists() else error.strerror
        raise InputError(f"cannot write into {folder}: {reason}") from error
    with claim(folder / "report.json", lambda: deadline.reason() is not None, watcher.inform) as lock:
        yield lock


def _written(found: "Fit", setup: "Setup", lock: Lock) -> "Fit":
    from hopsfarm.analysis.export import csv_text
    from hopsfarm.fitting.fitted_job import job_text

    def write(name: str, text: str) -> None:
        with replacing(folder / name) as draft:
            draft.write_text(text, encoding="utf-8")

    folder = lock.output.parent
    lock.confirm()
    write("fitted.yaml", job_text(found.job, folder / "fitted.yaml"))
    for number, (spectrum, own) in enumerate(zip(setup.data, found.spectra, strict=True), 1):
        if spectrum.sample:
            write(name := f"fitted-{number}.yaml", job_text(own.job, folder / name))
        columns = {f"axis ({own.unit})": own.axis, "measured": own.measured, "fitted": own.fitted}
        write(f"spectrum-{number}.csv", csv_text(columns))
    with replacing(folder / "fit.png") as draft:
        found.plot().savefig(draft, format="png", dpi=150)
    write("report.txt", f"{found}\n")
    write("report.json", json.dumps(found.to_dict(), indent=2) + "\n")
    return replace(found, folder=folder)
