"""Farming a plan into a result file, which a later run resumes or extends."""

import json
import math
import os
import platform
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.farm import messages
from hopsfarm.farm.coordinator import Coordinator, Keeper
from hopsfarm.farm.machine import cpu_type, one_thread, versions
from hopsfarm.farm.messages import Patience
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.recorder import Recorder, find_obstacle, has_parallel_hdf5
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.team import count_processes, hire, memory_share, under_mpi
from hopsfarm.farm.worker import record_type
from hopsfarm.results.file import NewerFormat, load, load_checkpoint, save
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger, State
from hopsfarm.results.lock import Lock, claim
from hopsfarm.results.result import Provenance, Result, Run
from hopsfarm.results.storage import remove_records
from hopsfarm.task import Task
from hopsfarm.version import ENGINE_VERSION

_WAY_OUT = "Choose another --output, or start again with --overwrite"

# Trajectories, whose records take 2 to 3 GB. Thousands of ranks would write that every ten seconds.
MOST_RECORDED = 2**25


# A job as the farm sees it, and whether a stored result belongs to it.


class Built(NamedTuple):
    task: Task
    description: Sequence[str] = ()  # what was chosen
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    document: dict[str, Any]
    tables: Mapping[str, np.ndarray]
    seed: int
    goal: Goal
    choose_settings: Callable[[], dict[str, Any]]  # not called on a resume, which uses the stored ones
    build: Callable[[dict[str, Any]], Built]
    differences: Callable[[dict[str, Any]], list[str]]  # from a stored document, in what shapes a trajectory
    keep_responses: bool = False
    record_units: Mapping[str, str] = field(default_factory=dict)
    within_memory: "Callable[[float], Plan] | None" = None  # the same, for so many bytes in each process

    def fitted_to(self, memory: float) -> "Plan":
        fitted = self.within_memory(memory) if self.within_memory else self
        return replace(
            self, document=fitted.document, choose_settings=fitted.choose_settings, build=fitted.build
        )


def check_same_job(stored: Result, plan: Plan) -> None:
    if stored.merged:
        raise InputError(f"{stored.path} is a merge of several runs, and cannot be resumed. {_WAY_OUT}")
    if stored.engine_version > ENGINE_VERSION:
        raise InputError(
            f"{stored.path} was computed by a newer hopsfarm, {stored.versions['hopsfarm']} (engine version "
            f"{stored.engine_version}), so only that version or a later one can continue it. {_WAY_OUT}"
        )
    if differences := plan.differences(stored.job):
        listed = "".join(f"\n  {difference}" for difference in differences)
        raise InputError(f"{stored.path} holds another job, which differs in:{listed}\n{_WAY_OUT}")


def check_same_layout(stored: Result, layout: Layout) -> None:
    if not layout.matches(stored):
        raise InputError(f"{stored.path} holds other signals, times or frequencies than this job. {_WAY_OUT}")


def changes_of_platform(stored: Result) -> list[str]:
    """Warnings about what changes the rounding of later trajectories, and nothing else."""
    now, changes = versions(), []
    for name in ("hopsfarm", "numpy", "scipy", "numba"):
        if name in now and stored.versions.get(name, now[name]) != now[name]:
            changes.append(f"{name} {now[name]} after {stored.versions[name]}")
    if cpu_type() not in (cpus := stored.starts[-1]["cpus"]):
        changes.append(f"CPU type {cpu_type()} after {', '.join(cpus)}")
    consequence = "the result agrees with an undisturbed run within its error bars, but not to the last bit"
    return [f"resumed with {change}: {consequence}" for change in changes]


# When the result file and the records are written, and in which order.


class Checkpoints(Keeper):
    """`provenance.starts` ends with this start, which is kept up to date here."""

    def __init__(
        self,
        lock: Lock,
        ledger: Ledger,
        provenance: Provenance,
        recorder: Recorder,
        interval: float,
        recorded: float,
    ) -> None:
        self.recorded = recorded
        self.record_type = recorder.dtype
        self.workers_hold_records = recorder.parallel
        self._lock = lock
        self._ledger = ledger
        self._provenance = provenance
        self._recorder = recorder
        self._interval = interval
        self._began = time.monotonic()
        self._due = self._began + interval

    def take(self, rank: int, message: messages.Done | messages.HeldRecords) -> None:
        self._recorder.take(rank, message)

    def tick(self, coordinator: Coordinator) -> None:
        if time.monotonic() >= self._due:
            self._lock.confirm()
            self._recorder.flush(coordinator)
            self.save_means(coordinator)
            self._due = time.monotonic() + self._interval
        elif self._recorder.full:
            self._lock.confirm()
            self._recorder.flush(coordinator)

    def close(self, coordinator: Coordinator) -> None:
        # The launcher may kill within a second, or a rank may be gone: what matters most goes first.
        self.save_means(coordinator)
        if self._recorder.unwritten():
            orderly = self._ledger.complete and coordinator.deadline.reason() is None
            (self._recorder.flush if orderly else self._recorder.flush_alone)(coordinator)
            self.save_means(coordinator)

    def save_means(self, coordinator: Coordinator | None = None) -> None:
        ledger, (*earlier, start) = self._ledger, self._provenance.starts
        start = start | {"saved": _now(), "wall_time": time.monotonic() - self._began}
        if coordinator is not None:
            start |= {"cpus": sorted(coordinator.turns.cpus), "rate": coordinator.speedometer.rate()}
        provenance = replace(
            self._provenance,
            runs=(replace(self._provenance.runs[0], trajectories=ledger.count),),
            starts=(*earlier, start),
            complete=ledger.complete,
        )
        self._lock.confirm()
        save(self._lock.output, ledger.estimate(), provenance, ledger.state(self._recorder.unwritten()))


def describe_start(
    count: int, processes: int, mpi: bool, parallel: bool, versions: dict[str, str]
) -> dict[str, Any]:
    return {
        "began": _now(),
        "host": platform.node(),
        "cpus": [cpu_type()],
        "processes": processes,
        "transport": "mpi" if mpi else "local",
        "hdf5": "mpio" if parallel else "serial",
        "resumed_from": count,
        "rate": 0.0,
        "versions": versions,
    }


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


@dataclass(frozen=True)
class Options:
    """How a run is carried out. None of this changes its result."""

    workers: int | None = None
    checkpoint_every: float = 60.0  # s
    overwrite: bool = False
    scratch: bool = False  # whether the output is deleted at once; it then takes no records
    all_records: bool = False  # or only those of the first MOST_RECORDED trajectories


def run_to_file(plan: Plan, output: Path, deadline: Deadline, watcher: Watcher, options: Options) -> Result:
    """Call this within `team.lead`. The result is not `complete` if the deadline came first."""
    path = Path(os.path.realpath(output))  # a rename would replace a link, not its target
    Patience.of_user()  # a bad value is refused before anything is written
    plan = plan.fitted_to(memory_share(options.workers))
    with claim(path, lambda: deadline.reason() is not None, watcher.inform) as lock, one_thread():
        stored, state = (None, None) if options.overwrite else _stored(path, plan)
        if stored:
            settings = stored.settings
        else:
            settings = _as_stored(deadline.wait_for(plan.choose_settings, inform=watcher.inform))
        built = deadline.wait_for(lambda: plan.build(settings))
        ledger = Ledger(Layout(built.task.signals, built.task.scalars), plan.goal)
        if stored and state:
            check_same_layout(stored, ledger.layout)
            ledger.restore(stored, state)
            if stored.complete and not ledger.wants_work:
                watcher.inform(f"{output} already holds {ledger.count:,} trajectories")
                return stored

        parallel = not options.scratch and _ranks_can_write(lock, deadline, watcher)
        provenance = _provenance(plan, built, settings, stored, options.workers, parallel)
        _announce(watcher, built, provenance)
        recorder = _recorder(path, plan, built.task, ledger.layout, provenance)
        recorded = math.inf if options.all_records or plan.keep_responses else MOST_RECORDED
        if options.scratch:
            recorded = 0
        elif plan.goal.trajectories > recorded:
            watcher.inform(f"only the first {recorded:,} trajectories get records; --all-records keeps all")
        checkpoints = Checkpoints(lock, ledger, provenance, recorder, options.checkpoint_every, recorded)
        works = ledger.wants_work and deadline.reason() is None
        if not (options.scratch and works):
            checkpoints.save_means()  # so that a disk that is full already is found before any work
        remove_records(path, drafts_only=stored is not None)
        if works:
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
