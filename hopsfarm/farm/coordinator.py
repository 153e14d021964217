"""Rank 0: it hands out orders as workers come free, and computes too when the workers are few."""

import itertools
import math
import platform
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import numpy as np

from hopsfarm.errors import HopsfarmError
from hopsfarm.farm import messages
from hopsfarm.farm.machine import cpu_type
from hopsfarm.farm.messages import Patience
from hopsfarm.farm.parcel import Address, Parcel, take_apart
from hopsfarm.farm.progress import Speedometer, Watcher
from hopsfarm.farm.schedule import Schedule
from hopsfarm.farm.stopping import Deadline, in_background, note_signal
from hopsfarm.farm.worker import Abandon, Computer, reportable
from hopsfarm.results.ledger import Ledger
from hopsfarm.task import Task

_LARGEST_ENCLOSED = 2**18  # bytes; so little is cheaper to send to every rank than to share on a host
# Pieces on their way at once, and the seconds for which one counts as that.
_MOST_IN_FLIGHT, _FLIGHT = 16, 0.5

# With more processes than this, prompt answers are worth more than rank 0's own core.
MOST_FOR_COMPUTING = 32
# Trajectories, bytes; they bound a worker's memory and its message.
LARGEST_BATCH, _LARGEST_RECORDS = 2**16, 2**23
# s; short beside an order, as often as an eye follows, and what a start from the cache may take.
_TICK, _REPORT_EVERY, _USUAL_WARM_UP = 0.01, 0.5, 5.0
REPORTING_SHARE = 0.02  # of rank 0's time, at most; the error of a map is costly
_sessions = itertools.count()


# Turns at the kernel cache, so that the kernels are compiled once and not by every rank.


class WarmUpQueue:
    """One rank of each CPU type goes first, then one of each host, then all the others.

    The first fills a cache on a shared file system; the second, one that is local to its host.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.cpus: Counter[str] = Counter()
        self._places: dict[int, tuple[str, str]] = {}
        self._waiting: dict[tuple[str, str], list[int]] = {}  # by the stage that a pioneer is in
        self._pioneers: dict[tuple[str, str], tuple[int, float]] = {}  # the latest of a stage, and since when
        self._passed: set[tuple[str, str]] = set()

    def __contains__(self, rank: int) -> bool:
        return rank in self._places

    def arrive(self, rank: int, host: str, cpu: str) -> list[int]:
        """The ranks that may warm up now."""
        self._places[rank] = host, cpu
        self.cpus[cpu] += 1
        return [rank] if self._admit(rank) else []

    def finish(self, rank: int) -> list[int]:
        """The ranks that may warm up now."""
        self._passed.update(self._stages(rank))
        released = [other for stage in self._stages(rank) for other in self._waiting.pop(stage, [])]
        return [other for other in released if self._admit(other)]

    def overdue(self, patience: float) -> list[int]:
        """For each pioneer that has taken over `patience` seconds, one more rank that may try."""
        relief = []
        for stage, waiting in list(self._waiting.items()):
            pioneer, since = self._pioneers[stage]
            if waiting and self._clock() - since > patience:
                # The fault may be the host's.
                rank = next(
                    (other for other in waiting if self.host(other) != self.host(pioneer)), waiting[0]
                )
                waiting.remove(rank)
                self._send_ahead(rank)
                relief.append(rank)
        return relief

    def host(self, rank: int) -> str:
        return self._places[rank][0]

    def _stages(self, rank: int) -> list[tuple[str, str]]:
        host, cpu = self._places[rank]
        return [("cpu", cpu), (f"host {host}", cpu)]

    def _admit(self, rank: int) -> bool:
        stages = [stage for stage in self._stages(rank) if stage not in self._passed]
        for stage in stages:
            if stage in self._waiting:
                self._waiting[stage].append(rank)
                return False
        self._send_ahead(rank)
        return True

    def _send_ahead(self, rank: int) -> None:
        for stage in self._stages(rank):
            if stage not in self._passed:
                self._waiting.setdefault(stage, [])
                self._pioneers[stage] = rank, self._clock()


# How the task gets from rank 0 to the workers: a small one with the first message, a large one by host.


def _is_small(parts: list[memoryview]) -> bool:
    return sum(part.nbytes for part in parts) <= _LARGEST_ENCLOSED


class Delivery:
    def __init__(self, task: Task) -> None:
        self._task = task
        parts = take_apart(task)
        self.enclosed = [bytearray(part) for part in parts] if _is_small(parts) else None
        self._parcels: list[Parcel] = []
        self._addresses: dict[str, Address] = {}  # of the newest parcel, by host
        self._requests: deque[tuple[int, messages.Fetch]] = deque()
        self._in_flight: dict[int, float] = {}  # until when, by rank

    @property
    def ready(self) -> bool:
        return self.enclosed is not None or bool(self._parcels)

    def pack(self) -> None:
        """Best once rank 0 has warmed up: the arrays that it has derived then go along."""
        if not _is_small(parts := take_apart(self._task)) or self.enclosed is None:
            try:
                self._parcels.append(Parcel.of(parts))
            except OSError as error:
                raise HopsfarmError(f"no memory to share the job with the workers: {error}") from error
            self._addresses = {platform.node(): self._parcels[-1].address}

    def notice(self, host: str) -> messages.Notice | None:
        if not self._parcels:
            return None
        return messages.Notice(len(self._parcels) - 1, self._parcels[-1].lengths, self._addresses.get(host))

    def request(self, rank: int, fetch: messages.Fetch) -> None:
        self._in_flight.pop(rank, None)
        self._requests.append((rank, fetch))

    def pieces(self) -> Iterator[tuple[int, messages.Piece]]:
        """To send now, with their ranks. Thousands at once would fill rank 0's memory."""
        now = time.monotonic()
        self._in_flight = {rank: end for rank, end in self._in_flight.items() if end > now}
        while self._requests and len(self._in_flight) < _MOST_IN_FLIGHT:
            rank, fetch = self._requests.popleft()
            self._in_flight[rank] = now + _FLIGHT
            yield rank, messages.Piece(self._parcels[fetch.parcel].read(fetch.start))

    @property
    def busy(self) -> bool:
        return bool(self._in_flight or self._requests)

    def note_copy(self, rank: int, host: str, notice: messages.Notice | None) -> None:
        self._in_flight.pop(rank, None)
        if notice and notice.address and notice.parcel == len(self._parcels) - 1:
            self._addresses.setdefault(host, notice.address)

    def close(self) -> None:
        for parcel in self._parcels:
            parcel.close()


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
            for warning in self.speedometer.warnings(progress):
                self._watcher.warn(warning)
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
