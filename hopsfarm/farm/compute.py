"""Carrying out one order, on whichever rank."""

import platform
import time
import traceback

import numpy as np

from hopsfarm.errors import HopsfarmError, TrajectoryError
from hopsfarm.farm.messages import Batch, Done, Order
from hopsfarm.results.layout import Layout
from hopsfarm.results.moments import Moments, combine, floor_power_of_two, reduce_rows
from hopsfarm.task import DRAW, Poll, Task

_POLL_EVERY = 0.005  # s; more often would slow the shortest trajectories
_NUMBERS_AT_ONCE = 2**16  # rows are reduced in chunks that stay in the processor's cache


class Abandon(BaseException):
    """Raised through a task by its `poll`, when its result is no longer wanted."""


def record_type(task: Task, layout: Layout, keep_responses: bool) -> np.dtype:
    fields = [(name, kind[name]) for kind in (DRAW, task.record_type) for name in kind.names or ()]
    fields.append(("cpu_time", np.dtype(float)))
    if keep_responses:
        fields += [
            (f"responses/{name}", np.dtype((complex, f.shape))) for name, f in layout.responses.items()
        ]
    return np.dtype(fields)


def reportable(error: Exception) -> HopsfarmError:
    """An error as the user is to see it. One that was not foreseen keeps its traceback."""
    if isinstance(error, HopsfarmError):
        return error
    if isinstance(error, MemoryError):
        return HopsfarmError(f"a process on {platform.node()} ran out of memory: use fewer on each node")
    details = "".join(traceback.format_exception(error)).rstrip()
    return HopsfarmError(f"a process on {platform.node()} failed:\n{details}")


class Computer:
    """Runs a task, and calls `attend` every few milliseconds that the task allows."""

    def __init__(self, task: Task, layout: Layout, records: np.dtype | None, attend: Poll) -> None:
        self._task = task
        self._layout = layout
        self._record_type = records
        self._attend = attend
        self._next_poll = 0.0
        self._time_attending = 0.0
        self._chunk = floor_power_of_two(max(_NUMBERS_AT_ONCE // layout.width, 1))

    def carry_out(self, order: Order) -> Done:
        wall, cpu = time.monotonic(), self._cpu_clock()
        node = records = rankings = None
        if isinstance(order, Batch):
            draws = self._task.draw(order.start, order.start + order.size)
            records = self._blank_records(draws) if order.recorded else None
            node = self._node(draws, order.rankings, records)
        else:
            rankings = {}
            for ket in order.kets:
                self._poll()
                rankings[ket] = self._task.rank(ket, self._poll)
        return Done(order.key, time.monotonic() - wall, self._cpu_clock() - cpu, node, records, rankings)

    def _poll(self) -> None:
        if time.monotonic() >= self._next_poll:
            before = time.thread_time()
            self._attend()
            self._time_attending += time.thread_time() - before
            self._next_poll = time.monotonic() + _POLL_EVERY

    def _cpu_clock(self) -> float:
        return time.thread_time() - self._time_attending

    def _blank_records(self, draws: np.ndarray) -> np.ndarray | None:
        if self._record_type is None:
            return None
        records = np.zeros(len(draws), self._record_type)
        for name in DRAW.names or ():
            records[name] = draws[name]
        records["ket"] += 1  # users count from 1
        records["bra"] += 1
        return records

    def _node(
        self, draws: np.ndarray, rankings: dict[int, np.ndarray], records: np.ndarray | None
    ) -> Moments:
        if len(draws) > self._chunk:
            halves = slice(len(draws) // 2), slice(len(draws) // 2, None)
            return combine(
                *(self._node(draws[h], rankings, None if records is None else records[h]) for h in halves)
            )
        rows = self._rows(draws, rankings, records)
        self._layout.derive(rows)
        return reduce_rows(rows)

    def _rows(
        self, draws: np.ndarray, rankings: dict[int, np.ndarray], records: np.ndarray | None
    ) -> np.ndarray:
        layout = self._layout
        rows = np.empty((len(draws), layout.width))
        responses = {name: field.of(rows) for name, field in layout.responses.items()}
        scalars = {name: field.of(rows) for name, field in layout.values.items()}
        kept = {} if records is None else {name: records[name] for name in self._task.record_type.names or ()}
        cpu_times = np.empty(len(draws))
        for row, draw in enumerate(draws):
            self._poll()
            before = self._cpu_clock()
            sample = self._task.run(draw, rankings[int(draw["ket"])] if rankings else None, self._poll)
            cpu_times[row] = self._cpu_clock() - before
            for columns, values in (responses, sample.responses), (scalars, sample.scalars):
                for name, column in columns.items():
                    column[row] = values[name]
            for name, column in kept.items():
                column[row] = sample.record[name]

        finite = np.isfinite(rows[:, : layout.sampled]).all(axis=1)
        if not finite.all():
            index = draws["index"][finite.argmin()]
            raise TrajectoryError(
                f"trajectory {index} diverged: try a smaller hops.dt or a larger hops.k_max"
            )
        if records is not None:
            records["cpu_time"] = cpu_times
            for name, column in responses.items():
                if f"responses/{name}" in (records.dtype.names or ()):
                    records[f"responses/{name}"] = column
        return rows
