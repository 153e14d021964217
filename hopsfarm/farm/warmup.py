"""Turns at the kernel cache, so that the kernels are compiled once and not by every rank."""

from collections import Counter


class WarmUpQueue:
    """One rank of each CPU type goes first, then one of each host, then all the others.

    The first fills a cache on a shared file system; the second, one that is local to its host.
    """

    def __init__(self) -> None:
        self.cpus: Counter[str] = Counter()
        self._places: dict[int, tuple[str, str]] = {}
        self._waiting: dict[tuple[str, str], list[int]] = {}  # by the stage that a pioneer is in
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

    def _stages(self, rank: int) -> list[tuple[str, str]]:
        host, cpu = self._places[rank]
        return [("cpu", cpu), (f"host {host}", cpu)]

    def _admit(self, rank: int) -> bool:
        stages = [stage for stage in self._stages(rank) if stage not in self._passed]
        for stage in stages:
            if stage in self._waiting:
                self._waiting[stage].append(rank)
                return False
        self._waiting.update({stage: [] for stage in stages})
        return True
