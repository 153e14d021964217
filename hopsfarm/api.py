"""Running a job: where the physics meets the farm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from hopsfarm.errors import InputError, Stopped
from hopsfarm.farm.durable import Built, Options, Plan, run_to_file
from hopsfarm.farm.progress import Console, Warner, Watcher
from hopsfarm.farm.stopping import Deadline, catching_signals, caught_signal, check_seconds
from hopsfarm.farm.team import Call, JobSource, describe_call, lead
from hopsfarm.results.headlines import early_warnings, result_warnings
from hopsfarm.results.ledger import Goal
from hopsfarm.results.result import Result

if TYPE_CHECKING:
    from hopsfarm.job import Job


def run(
    job: JobSource,
    output: str | PathLike[str] | None = None,
    *,
    overrides: Sequence[str] = (),
    workers: int | None = None,
    checkpoint_every: float = Options.checkpoint_every,
    max_time: float | None = None,
    overwrite: bool = False,
    progress: bool = False,
    all_records: bool = False,
    comm: Any = None,
) -> Result:
    """Run, resume or extend a job, as `hopsfarm run` does.

    Under MPI every rank makes the same call, and gets the result.

    Args:
        job: A job file, or the same as a dictionary, which may hold NumPy and SciPy arrays. A rank may pass
            `None` to take rank 0's job.
        output: The result file. By default it has the name of the job file; a dictionary then keeps none.
        overrides: Such as `"sampling.trajectories=500"`.
        workers: Local processes where there is no launcher; by default the cores that may be used.
        checkpoint_every: Seconds between checkpoints.
        max_time: In seconds. Out of time, the result is not `complete`.
        overwrite: Start again, whatever is at `output`.
        progress: Print what the command prints.
        all_records: Keep the records of single trajectories even past the first 2²⁵.
        comm: An mpi4py communicator, whose ranks alone make this call and do the work; by default all.

    Raises:
        InputError: The job or an argument is refused.
        TrajectoryError: A trajectory diverged, or outgrew its memory.
        Stopped: After saving on SIGINT, SIGTERM or SIGUSR1, or if `max_time` ran out while the job was still
            being prepared.
    """

    def coordinate() -> Result:
        check_seconds(checkpoint_every=checkpoint_every, max_time=max_time)
        watcher = Console() if progress else Warner()
        options = Options(workers, checkpoint_every, overwrite, all_records=all_records)
        with catching_signals(), watcher:
            result = run_job(job, output, overrides, Deadline(max_time), watcher, options)
            if (name := caught_signal()) and not result.complete:
                raise Stopped(f"stopped by {name} after {result.trajectories:,} trajectories")
        return result

    def call() -> Call:
        return describe_call(job, output=output, overrides=list(overrides), overwrite=bool(overwrite))

    return lead(coordinate, call=call, comm=comm)


def run_job(
    job: JobSource,
    output: str | PathLike[str] | None,
    overrides: Sequence[str],
    deadline: Deadline,
    watcher: Watcher,
    options: Options,
) -> Result:
    """The part of `run` that the command shares."""
    plan = deadline.wait_for(lambda: plan_job(job, overrides))
    if output is None and isinstance(job, Mapping):
        with TemporaryDirectory(prefix="hopsfarm-") as folder:
            options = replace(options, scratch=True)
            result = run_to_file(plan, Path(folder, "result.h5"), deadline, watcher, options)
        result = replace(result, path=None)
    else:
        result = run_to_file(plan, _output_path(job, output), deadline, watcher, options)
    for warning in (
        result_warnings(result) if result.complete else early_warnings(result, result.target_error)
    ):
        watcher.warn(warning)
    return result


def plan_job(source: JobSource, overrides: Sequence[str]) -> Plan:
    from hopsfarm.job import load_job

    return _plan(load_job(source, overrides))


def _plan(job: "Job", notes: Sequence[str] = ()) -> Plan:
    # Only now, so that a bad job is refused before numba is loaded.
    from hopsfarm.job import physics_differences
    from hopsfarm.job.spec import within_memory
    from hopsfarm.simulation import Simulation, choose_settings

    def build(settings: dict[str, Any]) -> Built:
        simulation = Simulation(job, settings)
        return Built(simulation, [*simulation.describe(), *notes], [*job.warnings, *simulation.warnings])

    def limited(share: float) -> Plan:
        lowered = within_memory(job, share)
        note = (
            f"hops.memory_limit is {lowered.hops.memory_limit:g} GB, since each process is allowed "
            f"{share / 1e9:.2g} GB; to raise it, ask for more memory or use fewer processes"
        )
        return _plan(lowered, [] if lowered is job else [note])

    return Plan(
        document=job.document,
        tables=job.tables,
        seed=job.sampling.seed,
        goal=Goal(job.sampling.trajectories, job.sampling.target_error),
        choose_settings=lambda: choose_settings(job),
        build=build,
        differences=lambda stored: physics_differences(stored, job.document, ["sampling.keep_responses"]),
        keep_responses=job.sampling.keep_responses,
        record_units={"phase": "rad", "amplitude": "dipole^4 fs"},
        within_memory=limited,
    )


def _output_path(job: JobSource, output: str | PathLike[str] | None) -> Path:
    if isinstance(job, Mapping):
        return Path(output or "")
    path = Path(Path(job).stem + ".h5" if output is None else output)
    if path.exists() and path.samefile(job):
        raise InputError(f"{path} is the job file itself: choose another --output")
    return path
