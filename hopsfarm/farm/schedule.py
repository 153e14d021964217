"""Which work comes next. Timing decides who computes what, and never what the result is."""

import math
from collections import deque
from dataclasses import dataclass, replace

from hopsfarm.farm.messages import Batch, Done, Order, Rank
from hopsfarm.farm.progress import expected_count
from hopsfarm.results.ledger import Ledger
from hopsfarm.results.moments import largest_node
from hopsfarm.task import Task

# An order lasts this long for each process, so that rank 0 sees at most 250 a second.
_SECONDS_PER_PROCESS = 0.004
_SHORTEST_ORDER = 0.2  # s; beside it, the messages of an order cost little
_TAIL_SHRINK = 8  # the last orders are up to this many times shorter
# Batches of wide rows, such as maps, last longer, so that rank 0 receives and merges about this much.
_BYTES_PER_SECOND = 1.25e8
_LONGEST_WIDE = 30.0  # s; a signal drops the batches in progress
# They shrink later and less, since every further round of them costs rank 0 seconds.
_SHARE_OF_TIME_LEFT, _WIDE_SHRINK = 2 / 3, 6
# With more bytes of nodes behind a gap, no new batch begins until it closes.
_MOST_AHEAD = 2**31
# Beside an order that is this long, the wait for the next one is nothing.
_LONGEST_PREFETCHED = 3.0  # s
# An order is given to a second worker once it has taken this long.
_OVERDUE_FACTOR, _OVERDUE_MARGIN = 8, 5.0  # s


class _Pace:
    """Wall time for each trajectory or ranking, weighted towards recent orders."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._items = 0.0

    def observe(self, seconds: float, items: int) -> None:
        self._seconds = 0.95 * self._seconds + max(seconds, 1e-6)
        self._items = 0.95 * self._items + items

    def seconds_for(self, items: int) -> float:
        return items * self._seconds / self._items if self._items else float("inf")

    def items_in(self, seconds: float) -> int:
        return max(int(seconds / self.seconds_for(1)), 1)


@dataclass
class _Loan:
    order: Order
    since: float
    ranks: list[int]


class Schedule:
    def __init__(
        self,
        task: Task,
        ledger: Ledger,
        processes: int,
        largest_batch: int,
        recorded: float = math.inf,
        end: float = math.inf,
    ) -> None:
        self._end = end  # of the allowed time
        self._recorded = recorded
        self._task = task
        self._ledger = ledger
        self._processes = processes
        self._largest_batch = largest_batch
        round_bytes = processes * ledger.layout.node_bytes
        self._duration = max(_SHORTEST_ORDER, _SECONDS_PER_PROCESS * processes)
        self._wide_duration = min(round_bytes / _BYTES_PER_SECOND, _LONGEST_WIDE)
        # A second order in each worker's hands doubles the nodes that come out of turn.
        self._room_to_prefetch = 2 * round_bytes < _MOST_AHEAD / 2
        self._gaps = deque(
            [*(range(i, i + size) for i, size in ledger.unrecorded.items()), *ledger.missing()]
        )
        self._undrawn = sum(gap.stop - gap.start for gap in self._gaps)
        self._paces = {"batch": _Pace(), "rank": _Pace()}
        self._loans: dict[tuple[str, int], _Loan] = {}  # oldest first
        self._parked: deque[tuple[Batch, set[int]]] = deque()  # batches that wait for their rankings
        self._unranked: deque[int] = deque()
        self._requested: set[int] = set()

    @property
    def prefetching(self) -> bool:
        """Whether a worker should hold its next order before it is through with this one."""
        short = self._paces["batch"].seconds_for(1) < _LONGEST_PREFETCHED
        return short and self._room_to_prefetch and self._undrawn > self._processes

    def next_order(self, rank: int, now: float) -> Order | None:
        awaited = self._loans.get(("batch", self._ledger.count))
        if awaited and self._ledger.bytes_ahead > _MOST_AHEAD:
            # Everyone waits for this batch, so a second worker may as well try it.
            alone = len(awaited.ranks) == 1 and rank not in awaited.ranks
            order = awaited.order if alone else self._overdue(rank, now)
        else:
            order = self._overdue(rank, now) or self._fresh(now)
        if order is not None:
            earlier = self._loans.pop(order.key, None)
            self._loans[order.key] = _Loan(order, now, [*(earlier.ranks if earlier else ()), rank])
        return order

    def settle(self, done: Done) -> bool:
        """Enter a result in the ledger; False if another worker was quicker with the same order."""
        if (loan := self._loans.pop(done.key, None)) is None:
            return False
        kind, first = done.key
        self._paces[kind].observe(done.wall_time, len(loan.order))
        if done.node is not None:
            self._ledger.cpu_time += done.cpu_time
            if not self._ledger.unrecorded.pop(first, None):
                self._ledger.add({first: done.node})
        if done.rankings is not None:
            self._ledger.ranking_cpu_time += done.cpu_time
            self._ledger.rankings.update(done.rankings)
            self._requested.difference_update(done.rankings)
        return True

    def _overdue(self, rank: int, now: float) -> Order | None:
        loan = next(iter(self._loans.values()), None)
        if loan is None or rank in loan.ranks:
            return None
        least = max(self._duration, self._wide_duration / _WIDE_SHRINK)
        expected = max(self._paces[loan.order.key[0]].seconds_for(len(loan.order)), least)
        allowed = (_OVERDUE_FACTOR * expected + _OVERDUE_MARGIN) * len(loan.ranks) ** 2
        return loan.order if now - loan.since > allowed else None

    def _fresh(self, now: float) -> Order | None:
        if not self._task.needs_ranking:
            return self._cut(now) if self._gaps else None
        rankings = self._ledger.rankings
        while True:
            if self._parked and self._requested.isdisjoint(self._parked[0][1]):
                batch, kets = self._parked.popleft()
                return replace(batch, rankings={ket: rankings[ket] for ket in kets})
            if self._unranked:
                count = min(self._paces["rank"].items_in(self._duration), len(self._unranked))
                return Rank([self._unranked.popleft() for _ in range(count)])
            if not self._gaps or len(self._parked) >= 4 * self._processes:
                return None
            batch = self._cut(now)
            kets = set(self._task.draw(batch.start, batch.start + batch.size)["ket"].tolist())
            new = sorted(ket for ket in kets if ket not in rankings and ket not in self._requested)
            self._requested.update(new)
            self._unranked.extend(new)
            self._parked.append((batch, kets))

    def _seconds_left(self, start: int, now: float) -> float:
        """After the trajectories before `start`, until the time is up or the goal should be met."""
        goal, needed = self._ledger.goal, self._undrawn
        if goal.target_error is not None:
            count, error = self._ledger.last_test or (0, 0.0)
            needed = min(needed, expected_count(count, goal.trajectories, error, goal.target_error) - start)
        return min(self._end - now, self._paces["batch"].seconds_for(max(needed, 0)) / self._processes)

    def _cut(self, now: float) -> Batch:
        pace, gap = self._paces["batch"], self._gaps.popleft()
        usual = pace.items_in(self._duration)
        fair_share = max(
            self._undrawn // (3 * self._processes), min(usual, self._largest_batch) // _TAIL_SHRINK, 1
        )
        left = max(
            _SHARE_OF_TIME_LEFT * self._seconds_left(gap.start, now), self._wide_duration / _WIDE_SHRINK
        )
        wide = pace.items_in(min(left, self._wide_duration))
        most = min(max(min(usual, fair_share), wide), self._largest_batch, gap.stop - gap.start)
        size = self._ledger.unrecorded.get(gap.start) or largest_node(gap.start, most)
        if rest := gap[size:]:
            self._gaps.appendleft(rest)
        self._undrawn -= size
        return Batch(gap.start, size, {}, gap.start < self._recorded)
