"""When the result file and the records are written, and in which order."""

import platform
import time
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from hopsfarm.farm import messages
from hopsfarm.farm.coordinator import Coordinator, Keeper
from hopsfarm.farm.machine import cpu_type
from hopsfarm.farm.recorder import Recorder
from hopsfarm.results.file import save
from hopsfarm.results.ledger import Ledger
from hopsfarm.results.lock import Lock
from hopsfarm.results.result import Provenance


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
