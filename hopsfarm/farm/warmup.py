"""Turns at the kernel cache, so that the kernels are compiled once and not by every rank."""

import time
from collections import Counter
from collections.abc import Callable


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
