"""A worker: it carries out orders, and listens to the coordinator even in the middle of one."""

import gc
import platform
import time
import traceback
from collections import deque
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import replace
from importlib import import_module

import numpy as np

from hopsfarm.errors import HopsfarmError, TrajectoryError
from hopsfarm.farm import messages
from hopsfarm.farm.machine import cpu_type, one_thread
from hopsfarm.farm.messages import Batch, Done, Order
from hopsfarm.farm.mpi import give_up
from hopsfarm.farm.parcel import Parcel, put_together
from hopsfarm.farm.recorder import obstacle_to_writing, write_together
from hopsfarm.farm.stopping import caught_signal, in_background
from hopsfarm.results.layout import Layout
from hopsfarm.results.moments import Moments, combine, floor_power_of_two, reduce_rows
from hopsfarm.task import DRAW, Poll, Task

_POLL_EVERY = 0.005  # s; more often would slow the shortest trajectories
_NUMBERS_AT_ONCE = 2**16  # rows are reduced in chunks that stay in the processor's cache

_IDLE_WAIT = 0.05  # s between looks at the signals; prompt to a person, and no load on a core
_LONGEST_NAP = 1.0  # s; after more, the whole job may have been suspended, and rank 0 is not to blame


# Carrying out one order, on whichever rank.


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


def serve(link: messages.Link) -> messages.Dismiss:
    """Work on one task after another, until dismissed."""
    while True:
        message = link.receive(10 * _IDLE_WAIT)
        if isinstance(message, messages.Dismiss):
            return message
        if isinstance(message, messages.Probe):
            link.send(messages.Probed(message.owner, obstacle_to_writing(message)))
        if isinstance(message, messages.Begin):
            with suppress(Abandon), closing(_Worker(link, message)) as worker:
                worker.work()
            gc.collect()  # or a large task would stay mapped beside the next


class _Worker:
    def __init__(self, link: messages.Link, begin: messages.Begin) -> None:
        self._link = link
        self._begin = begin
        self._record_type = begin.record_type
        self._holds_records = begin.hold_records
        self._held: list[np.ndarray] = []
        self._counted = 0  # of `_held`, for the next collective write
        self._orders: deque[messages.Order] = deque()
        self._turn: messages.WarmUp | None = None
        self._pieces: deque[bytes] = deque()
        self._parcel: Parcel | None = None
        self._silence, self._last_look, self._pinged = 0.0, time.monotonic(), False
        self._passed_on_signal = False
        link.send(messages.Hello(begin.session, platform.node(), cpu_type()))

    def work(self) -> None:
        """Ends only by Abandon."""
        try:
            task, notice = self._receive_task()
            computer = Computer(task, Layout(task.signals, task.scalars), self._record_type, self._attend)
            with one_thread():
                self._warm_up(task)
                self._link.send(messages.Ready(notice))
                while True:
                    self._attend(0 if self._orders else _IDLE_WAIT)
                    if self._orders:
                        self._report(computer.carry_out(self._orders.popleft()))
        except Exception as error:
            self._link.send(messages.Failed(reportable(error)))
        while True:
            self._attend(_IDLE_WAIT)

    def close(self) -> None:
        if self._parcel:
            self._parcel.close()

    def _receive_task(self) -> tuple[Task, messages.Notice | None]:
        """Once it is this worker's turn. The notice tells others on this host where the task is."""
        import_module(self._begin.module)
        while self._turn is None:
            self._attend(_IDLE_WAIT)
        if (notice := self._turn.notice) is None:
            return put_together(self._begin.task or ()), None
        self._parcel = notice.address and Parcel.at(notice.address, notice.lengths)
        if self._parcel is None:
            self._parcel, start = Parcel(notice.lengths), 0
            while start < self._parcel.size:
                self._link.send(messages.Fetch(notice.parcel, start))
                while not self._pieces:
                    self._attend(_IDLE_WAIT / 10)
                self._parcel.write(start, self._pieces[0])
                start += len(self._pieces.popleft())
        return self._parcel.open(), replace(notice, address=self._parcel.address)

    def _warm_up(self, task: Task) -> None:
        warming: Future[None] = in_background(task.warm_up)
        while not warming.done():
            self._attend(_IDLE_WAIT / 5)
        warming.result()

    def _report(self, done: messages.Done) -> None:
        if self._holds_records and done.records is not None:
            self._held.append(done.records)
            done = replace(done, records=None, held=True)
        self._link.send(done)

    def _attend(self, timeout: float = 0) -> None:
        if not self._passed_on_signal and (name := caught_signal()):
            self._passed_on_signal = True
            self._link.send(messages.Signalled(name))
        while (message := self._link.receive(timeout)) is not None:
            timeout, self._silence, self._pinged = 0, 0.0, False
            self._obey(message)
        if self._link.comm is not None:
            self._watch_rank_zero()

    def _watch_rank_zero(self) -> None:
        """No launcher notices a host that is frozen or cut off."""
        now, patience = time.monotonic(), self._begin.patience
        self._silence += min(now - self._last_look, _LONGEST_NAP)
        self._last_look = now
        if self._silence > patience.longest / 10 and not self._pinged:
            self._pinged = True
            self._link.send(messages.Ping())
        if self._silence > patience.longest:
            give_up(f"rank 0 has not answered {platform.node()} for {patience.longest:g} s")

    def _obey(self, message: object) -> None:
        match message:
            case messages.Batch() | messages.Rank():
                self._orders.append(message)
            case messages.WarmUp():
                self._turn = message
            case messages.Piece():
                self._pieces.append(message.data)
            case messages.CountRecords():
                self._counted = len(self._held)
                self._link.send(messages.HeldRecords(message.round, sum(map(len, self._held))))
            case messages.WriteRecords():
                write_together(message, self._take(self._counted), self._link.comm, self._begin.patience)
            case messages.SendRecords():
                rows = self._take(len(self._held))
                self._link.send(messages.HeldRecords(message.round, len(rows), rows))
            case messages.End():
                raise Abandon

    def _take(self, batches: int) -> np.ndarray:
        taken, self._held = self._held[:batches], self._held[batches:]
        return np.concatenate([np.empty(0, self._record_type), *taken])
