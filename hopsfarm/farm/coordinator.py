"""Rank 0: it hands out orders as workers come free, and computes too when the workers are few."""

import itertools
import math
import platform
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import numpy as np

from hopsfarm.farm import messages
from hopsfarm.farm.compute import Abandon, Computer, reportable
from hopsfarm.farm.delivery import Delivery
from hopsfarm.farm.machine import cpu_type
from hopsfarm.farm.patience import Patience
from hopsfarm.farm.progress import Speedometer, Watcher
from hopsfarm.farm.schedule import Schedule
from hopsfarm.farm.stopping import Deadline, in_background, note_signal
from hopsfarm.farm.warmup import WarmUpQueue
from hopsfarm.results.ledger import Ledger
from hopsfarm.task import Task

# With more processes than this, prompt answers are worth more than rank 0's own core.
MOST_FOR_COMPUTING = 32
# Trajectories, bytes; they bound a worker's memory and its message.
LARGEST_BATCH, _LARGEST_RECORDS = 2**16, 2**23
# s; short beside an order, as often as an eye follows, and what a start from the cache may take.
_TICK, _REPORT_EVERY, _USUAL_WARM_UP = 0.01, 0.5, 5.0
REPORTING_SHARE = 0.02  # of rank 0's time, at most; the error of a map is costly
_sessions = itertools.count()


class Keeper:
    """Takes what a run has to keep. This one keeps nothing."""

    record_type: np.dtype | None = None
    recorded: float = math.inf  # trajectories, from the first on
    workers_hold_records = False

    def take(self, rank: int, message: messages.Done | messages.HeldRecords) -> None:
        pass

    def tick(self, coordinator: "Coordinator") -> None:
        """Called many times a second."""

    def close(self, coordinator: "Coordinator") -> None:
        """Called once, however the run ends."""


class Coordinator:
    def __init__(
        self,
        task: Task,
        ledger: Ledger,
        crew: messages.Crew,
        deadline: Deadline,
        keeper: Keeper,
        watcher: Watcher,
    ) -> None:
        self.crew = crew
        self.deadline = deadline
        self.patience = Patience.of_user()
        self.turns = WarmUpQueue()
        self.speedometer = Speedometer(ledger)
        self._task = task
        self._ledger = ledger
        self._keeper = keeper
        self._watcher = watcher
        self._session = next(_sessions)
        self._computes = crew.size <= MOST_FOR_COMPUTING
        record_size = 1 if keeper.record_type is None else keeper.record_type.itemsize
        largest_batch = min(LARGEST_BATCH, max(_LARGEST_RECORDS // record_size, 1))
        self._schedule = Schedule(task, ledger, crew.size, largest_batch, keeper.recorded, deadline.end)
        self._computer = Computer(task, ledger.layout, keeper.record_type, self._attend_while_computing)
        self._own_order: messages.Order | None = None
        self._load: dict[int, int] = {}  # orders in the hands of each worker that is ready
        self._idle: deque[int] = deque()
        self._warming: Future[None] | None = None
        self._delivery = Delivery(task) if crew.size > 1 else None
        self._unserved: list[int] = []  # workers whose turn has come before the task is packed
        self._closing = False
        self._relieve_at = time.monotonic() + self.patience.compiler
        self._next_report = 0.0
        self._explain_wait_at = time.monotonic() + _USUAL_WARM_UP

    def run(self) -> None:
        """Work until the ledger is complete or it is time to stop."""
        if self._delivery:
            task = type(self._task).__module__, self._delivery.enclosed
            kept = self._keeper.record_type, self._keeper.workers_hold_records
            self.crew.broadcast(messages.Begin(self._session, *task, *kept, self.patience))
        try:
            self._handle(0, messages.Hello(self._session, platform.node(), cpu_type()))
            while not self._over():
                self._attend(0 if self._own_order else _TICK)
                if self._own_order:
                    self._compute(self._own_order)
        finally:
            self._closing = True
            try:
                self._keeper.close(self)
            finally:
                self.crew.broadcast(messages.End())
                if self._delivery:
                    self._delivery.close()

    def serve_until(self, condition: Callable[[], bool], timeout: float) -> None:
        """Keep the workers busy while waiting for some of their answers."""
        end = time.monotonic() + timeout
        while not condition() and time.monotonic() < end:
            if received := self.crew.receive(_TICK):
                self._handle(*received)

    def _over(self) -> bool:
        return self._closing or not self._ledger.wants_work or self.deadline.reason() is not None

    def _compute(self, order: messages.Order) -> None:
        with suppress(Abandon):
            try:
                done = self._computer.carry_out(order)
            except Exception as error:
                if (known := reportable(error)) is error:
                    raise
                raise known from error
            self._own_order = None
            self._handle(0, done)

    def _attend_while_computing(self) -> None:
        self._attend(0)
        if self._over():
            raise Abandon

    def _attend(self, timeout: float) -> None:
        end = time.monotonic() + _TICK
        while time.monotonic() < end and (received := self.crew.receive(timeout)):
            timeout = 0
            self._handle(*received)
        if self._delivery and self._delivery.busy:
            self._deliver(self._delivery)
        if self._warming is not None and self._warming.done():
            warmed, self._warming = self._warming, None
            warmed.result()
            self._pack()
            self._handle(0, messages.Ready())
        if time.monotonic() >= self._relieve_at:
            self._relieve()
        while self._idle and self._give_order(self._idle[0]):
            self._idle.popleft()
        if self._over():
            return
        self._keeper.tick(self)
        self._report(time.monotonic())

    def _deliver(self, delivery: Delivery) -> None:
        """Rank 0 stays at this for a while, since a long message moves only while both ends call MPI."""
        end = time.monotonic() + _REPORT_EVERY
        while delivery.busy and time.monotonic() < end and not self._over():
            for rank, piece in delivery.pieces():
                self.crew.send(rank, piece)
            if received := self.crew.receive(_TICK):
                self._handle(*received)

    def _pack(self) -> None:
        if self._delivery and not self._over():
            self._delivery.pack()
            unserved, self._unserved = self._unserved, []
            self._let_warm_up(unserved)

    def _relieve(self) -> None:
        """Nobody waits for ever on a rank that hangs in the compiler, not even if that is rank 0."""
        self._relieve_at = time.monotonic() + _REPORT_EVERY
        self._let_warm_up(self.turns.overdue(self.patience.compiler))
        if self._unserved:
            self._pack()

    def _report(self, now: float) -> None:
        if self._load and now >= self._next_report:
            before = time.thread_time()
            progress = self.speedometer.read()
            self._next_report = now + max(_REPORT_EVERY, (time.thread_time() - before) / REPORTING_SHARE)
            self._watcher.update(progress)
        elif not self._load and now >= self._explain_wait_at:
            self._explain_wait_at = math.inf
            self._watcher.inform("preparing the kernels; compiling them takes about a minute, once")

    def _handle(self, rank: int, message: Any) -> None:
        if isinstance(message, messages.Signalled):
            note_signal(message.name)
        elif isinstance(message, messages.Ping):
            self.crew.send(rank, message)
        elif isinstance(message, messages.Hello) and message.session == self._session:
            self._let_warm_up(self.turns.arrive(rank, message.host, message.cpu))
        elif rank not in self.turns:
            pass  # left over from the task before
        elif isinstance(message, messages.HeldRecords):
            self._keeper.take(rank, message)
        elif self._closing:
            pass
        elif isinstance(message, messages.Done):
            self._load[rank] -= 1
            if self._schedule.settle(message):
                self._keeper.take(rank, message)
            self._supply(rank)
        elif isinstance(message, messages.Ready):
            self._welcome(rank, message)
        elif isinstance(message, messages.Fetch) and self._delivery:
            self._delivery.request(rank, message)
        elif isinstance(message, messages.Failed):
            raise message.error

    def _let_warm_up(self, ranks: list[int]) -> None:
        for rank in ranks:
            if self._over():
                return
            if rank == 0:
                self._warming = in_background(self._task.warm_up)
            elif self._delivery and self._delivery.ready:
                self.crew.send(rank, messages.WarmUp(self._delivery.notice(self.turns.host(rank))))
            else:
                self._unserved.append(rank)

    def _welcome(self, rank: int, ready: messages.Ready) -> None:
        if self._delivery:
            self._delivery.note_copy(rank, self.turns.host(rank), ready.notice)
        if not self._load:
            self.speedometer = Speedometer(self._ledger)  # compiling is no part of the rate
        self._let_warm_up(self.turns.finish(rank))
        self._load[rank] = 0
        if rank > 0 or self._computes:
            self._supply(rank)

    def _supply(self, rank: int) -> None:
        wanted = 2 if rank > 0 and self._schedule.prefetching and not self._idle else 1
        while self._load[rank] < wanted and self._give_order(rank):
            pass
        if self._load[rank] == 0:
            self._idle.append(rank)

    def _give_order(self, rank: int) -> bool:
        order = None if self._over() else self._schedule.next_order(rank, time.monotonic())
        if order is None:
            return False
        self._load[rank] += 1
        if rank == 0:
            self._own_order = order
        else:
            self.crew.send(rank, order)
        return True
