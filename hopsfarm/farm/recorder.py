"""Records of single trajectories on their way to a file, through rank 0 or through parallel HDF5."""

from __future__ import annotations

import errno
import faulthandler
import os
import platform
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hopsfarm.farm.messages import (
    CountRecords,
    Crew,
    Done,
    HeldRecords,
    Patience,
    Probe,
    Probed,
    SendRecords,
    WriteRecords,
)
from hopsfarm.farm.mpi import give_up
from hopsfarm.farm.stopping import Deadline
from hopsfarm.results.lock import Lock, is_held_by
from hopsfarm.results.storage import (
    RecordFile,
    last_record_number,
    record_path,
    replacing,
    write_records,
    write_records_together,
)

if TYPE_CHECKING:
    from hopsfarm.farm.coordinator import Coordinator

_MOST_HELD = 2**25  # bytes on any one rank; small beside the memory of a worker
_ROLL_CALL, _LAST_CALL = 10.0, 1.5  # s that workers get to answer; less when the run is stopping
_METADATA = 2**18  # bytes, at most, beside the rows of a record file


def has_parallel_hdf5() -> bool:
    import h5py

    return bool(h5py.get_config().mpi) and os.environ.get("HOPSFARM_HDF5") != "serial"


def obstacle_to_writing(probe: Probe) -> str | None:
    """Why this worker cannot take part in a collective write."""
    # A folder of the same name on a host's own disk lacks the lock.
    if not (is_held_by(probe.output, probe.owner) and os.access(probe.output.parent, os.W_OK)):
        return f"{platform.node()} cannot write to the {probe.output.parent} of rank 0"
    try:
        return None if has_parallel_hdf5() else f"it is off, or missing from h5py, on {platform.node()}"
    except ImportError as error:
        return f"{platform.node()} cannot load h5py ({error})"


def find_obstacle(crew: Crew, lock: Lock, deadline: Deadline) -> str | None:
    """Why the ranks cannot write together. A collective call would hang on it."""
    crew.broadcast(Probe(lock.output, lock.name))
    silent, end = set(range(1, crew.size)), time.monotonic() + Patience.of_user().worker
    while silent and time.monotonic() < end and deadline.reason() is None:
        rank, answer = crew.receive(0.05) or (0, None)
        if isinstance(answer, Probed) and answer.owner == lock.name:
            if answer.obstacle:
                return answer.obstacle
            silent.remove(rank)
    return f"rank {min(silent)} has not answered" if silent else None


def write_together(order: WriteRecords, rows: np.ndarray, comm: Any, patience: Patience) -> None:
    # A rank that is lost in here blocks the others for good. No Python thread could run to end that.
    faulthandler.dump_traceback_later(patience.longest, exit=True, file=2)
    try:
        write_records_together(order.target, rows, order.offset, order.total, comm)
    except Exception as error:
        give_up(f"cannot write {order.target.path}: {error}")
    finally:
        faulthandler.cancel_dump_traceback_later()


class Recorder:
    def __init__(
        self, result: Path, identity: str, dtype: np.dtype, units: Mapping[str, str], parallel: bool
    ):
        self.dtype = dtype
        self.parallel = parallel
        self._result = result
        self._template = RecordFile(result, identity, dtype, units)
        self._number = last_record_number(result)
        self._rows: list[np.ndarray] = []
        # Batches, as sizes by first index, by the rank that has their rows.
        self._held: defaultdict[int, dict[int, int]] = defaultdict(dict)
        self._rows_held: Counter[int] = Counter()
        self._round = 0
        self._answers: dict[int, int] = {}
        self._counted: dict[int, list[int]] = {}  # the batches that those answers cover
        self.full = False

    def unwritten(self) -> dict[int, int]:
        return {start: size for batches in self._held.values() for start, size in batches.items()}

    def take(self, rank: int, message: Done | HeldRecords) -> None:
        if isinstance(message, HeldRecords):
            if message.rows is not None:
                self._rows.append(message.rows)
                self._held[0].update(self._held.pop(rank, {}))
            if message.round == self._round:
                self._answers[rank], self._counted[rank] = message.count, list(self._held[rank])
        elif message.node is not None and (message.held or message.records is not None):
            holder = rank if message.held else 0
            if message.records is not None:
                self._rows.append(message.records)
            self._held[holder][message.key[1]] = message.node.size
            self._rows_held[holder] += message.node.size
            self.full |= self._rows_held[holder] * self.dtype.itemsize > _MOST_HELD

    def flush(self, coordinator: Coordinator) -> None:
        """Write the records of every trajectory that has been reported so far."""
        together = self.parallel and any(self._held.values())
        if together and self._ask(coordinator, CountRecords, _ROLL_CALL, interruptible=True):
            self._write_together(coordinator)
        else:
            self.flush_alone(coordinator)

    def flush_alone(self, coordinator: Coordinator) -> None:
        """The same with no collective call, which a missing rank would block."""
        if any(batches for rank, batches in self._held.items() if rank > 0):
            self._ask(coordinator, SendRecords, _LAST_CALL, interruptible=False)
        if len(rows := self._own_rows()):
            write_records(self._next_file(), rows)
        self._forget({})

    def _ask(
        self, coordinator: Coordinator, question: Callable[[int], object], timeout: float, interruptible: bool
    ) -> bool:
        """Whether every worker answered."""
        self._round += 1
        self._answers, self._counted = {}, {}
        workers = range(1, coordinator.crew.size)
        for rank in workers:
            coordinator.crew.send(rank, question(self._round))

        def interrupted() -> bool:
            return interruptible and coordinator.deadline.reason() is not None

        coordinator.serve_until(lambda: len(self._answers) == len(workers) or interrupted(), timeout)
        return len(self._answers) == len(workers)

    def _write_together(self, coordinator: Coordinator) -> None:
        crew, rows, target = coordinator.crew, self._own_rows(), self._next_file()
        ends = np.cumsum([len(rows), *(self._answers[rank] for rank in range(1, crew.size))]).tolist()
        with replacing(target.path) as draft:
            # A full disk is found here, by one rank, and not in the middle of a collective call.
            _reserve(draft, ends[-1] * self.dtype.itemsize + _METADATA)
            target = target._replace(path=draft)
            for rank in range(1, crew.size):
                crew.send(rank, WriteRecords(target, ends[rank - 1], ends[-1]))
            write_together(WriteRecords(target, 0, ends[-1]), rows, crew.comm, coordinator.patience)
        self._forget(self._counted)

    def _own_rows(self) -> np.ndarray:
        # As bytes, which is several times as fast as field by field.
        return np.concatenate([np.empty(0, np.uint8), *(rows.view(np.uint8) for rows in self._rows)]).view(
            self.dtype
        )

    def _forget(self, written_by_workers: dict[int, list[int]]) -> None:
        for rank, starts in written_by_workers.items():
            for start in starts:
                del self._held[rank][start]
        self._rows, self._held[0], self._rows_held, self.full = [], {}, Counter(), False

    def _next_file(self) -> RecordFile:
        self._number += 1
        return self._template._replace(path=record_path(self._result, self._number))


def _reserve(path: Path, size: int) -> None:
    with path.open("wb") as stream:
        space = os.fstatvfs(stream.fileno())
        if space.f_blocks and space.f_bavail * space.f_frsize < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        stream.truncate(size)  # meets a limit on the size of files
