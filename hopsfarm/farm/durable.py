"""Farming a plan into a result file, which a later run resumes or extends."""

import json
import math
import os
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hopsfarm.errors import InputError
from hopsfarm.farm.checkpoints import Checkpoints, describe_start
from hopsfarm.farm.compute import record_type
from hopsfarm.farm.coordinator import Coordinator
from hopsfarm.farm.machine import one_thread, versions
from hopsfarm.farm.patience import Patience
from hopsfarm.farm.plan import Built, Plan, changes_of_platform, check_same_job, check_same_layout
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.recorder import Recorder, find_obstacle, has_parallel_hdf5
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.team import count_processes, hire, memory_share, under_mpi
from hopsfarm.results.file import NewerFormat, load, load_checkpoint
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Ledger, State
from hopsfarm.results.lock import Lock, claim
from hopsfarm.results.records import remove_records
from hopsfarm.results.result import Provenance, Result, Run
from hopsfarm.task import Task
from hopsfarm.version import ENGINE_VERSION

# Trajectories, whose records take 2 to 3 GB. Thousands of ranks would write that every ten seconds.
MOST_RECORDED = 2**25


@dataclass(frozen=True)
class Options:
    """How a run is carried out. None of this changes its result."""

    workers: int | None = None
    checkpoint_every: float = 60.0  # s
    overwrite: bool = False
    shared_folder: bool = True  # whether every rank can reach the output
    all_records: bool = False  # or only those of the first MOST_RECORDED trajectories


def run_to_file(plan: Plan, output: Path, deadline: Deadline, watcher: Watcher, options: Options) -> Result:
    """Call this within `team.lead`. The result is not `complete` if the deadline came first."""
    path = Path(os.path.realpath(output))  # a rename would replace a link, not its target
    Patience.of_user()  # a bad value is refused before anything is written
    plan = plan.fitted_to(memory_share(options.workers))
    with claim(path, lambda: deadline.reason() is not None, watcher.inform) as lock, one_thread():
        stored, state = (None, None) if options.overwrite else _stored(path, plan)
        settings = stored.settings if stored else _as_stored(deadline.wait_for(plan.choose_settings))
        built = deadline.wait_for(lambda: plan.build(settings))
        ledger = Ledger(Layout(built.task.signals, built.task.scalars), plan.goal)
        if stored and state:
            check_same_layout(stored, ledger.layout)
            ledger.restore(stored, state)
            if stored.complete and not ledger.wants_work:
                watcher.inform(f"{output} already holds {ledger.count:,} trajectories")
                return stored

        parallel = options.shared_folder and _ranks_can_write(lock, deadline, watcher)
        provenance = _provenance(plan, built, settings, stored, options.workers, parallel)
        _announce(watcher, built, provenance)
        recorder = _recorder(path, plan, built.task, ledger.layout, provenance)
        recorded = math.inf if options.all_records or plan.keep_responses else MOST_RECORDED
        if plan.goal.trajectories > recorded:
            watcher.inform(f"only the first {recorded:,} trajectories get records; --all-records keeps all")
        checkpoints = Checkpoints(lock, ledger, provenance, recorder, options.checkpoint_every, recorded)
        checkpoints.save_means()  # so that a disk that is full already is found before any work
        remove_records(path, drafts_only=stored is not None)
        if ledger.wants_work and deadline.reason() is None:
            with hire(options.workers) as crew:
                Coordinator(built.task, ledger, crew, deadline, checkpoints, watcher).run()
        return load(path)


def _ranks_can_write(lock: Lock, deadline: Deadline, watcher: Watcher) -> bool:
    if not (under_mpi() and has_parallel_hdf5()):
        return False
    with hire(None) as crew:
        if obstacle := find_obstacle(crew, lock, deadline):
            watcher.inform(f"parallel HDF5 is not used: {obstacle}")
    return obstacle is None


def _as_stored(settings: dict[str, Any]) -> dict[str, Any]:
    """So that a first start builds its task from just what a resume will find."""
    return json.loads(json.dumps(settings))


def _recorder(path: Path, plan: Plan, task: Task, layout: Layout, provenance: Provenance) -> Recorder:
    units = {"cpu_time": "s", **plan.record_units} | {f"responses/{s.name}": s.units for s in task.signals}
    dtype = record_type(task, layout, plan.keep_responses)
    return Recorder(path, provenance.runs[0].identity, dtype, units, provenance.starts[-1]["hdf5"] == "mpio")


def _stored(path: Path, plan: Plan) -> tuple[Result, State] | tuple[None, None]:
    if not path.exists():
        return None, None
    try:
        stored, state = load_checkpoint(path)
    except NewerFormat:
        raise
    except InputError as error:
        raise InputError(
            f"{error}. It is left as it is: choose another --output, or use --overwrite"
        ) from error
    check_same_job(stored, plan)
    return stored, state


def _provenance(
    plan: Plan,
    built: Built,
    settings: dict[str, Any],
    stored: Result | None,
    workers: int | None,
    parallel: bool,
) -> Provenance:
    count = stored.trajectories if stored else 0
    start = describe_start(count, count_processes(workers), under_mpi(), parallel, versions())
    warnings = [*built.warnings, *(changes_of_platform(stored) if stored and count else ())]
    return Provenance(
        job=plan.document,
        tables=plan.tables,
        settings=settings,
        engine_version=ENGINE_VERSION,
        versions=versions(),
        runs=stored.runs if stored else (Run(uuid.uuid4().hex, plan.seed, 0),),
        starts=(*(stored.starts if stored else ()), start),
        warnings=tuple(dict.fromkeys([*(stored.warnings if stored else ()), *warnings])),
        requested=plan.goal.trajectories,
        target_error=plan.goal.target_error,
        complete=False,
        merged=False,
    )


def _announce(watcher: Watcher, built: Built, provenance: Provenance) -> None:
    start = provenance.starts[-1]
    for line in built.description:
        watcher.inform(line)
    for warning in provenance.warnings:
        watcher.warn(warning)
    team = "MPI ranks" if start["transport"] == "mpi" else "local process" + "es" * (start["processes"] > 1)
    writer = "every rank (parallel HDF5, mpio)" if start["hdf5"] == "mpio" else "one process (serial HDF5)"
    watcher.inform(f"{start['processes']} {team}; records are written by {writer}")
    if len(provenance.starts) > 1:
        watcher.inform(f"resuming from {start['resumed_from']:,} trajectories")
