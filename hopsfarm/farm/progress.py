"""How far a run is, for whoever watches."""

import math
import time
from typing import NamedTuple, Self

from hopsfarm.results.ledger import Ledger


class Progress(NamedTuple):
    done: int
    expected: int  # the cap, or fewer if the target error should be met sooner
    rate: float  # trajectories a second; NaN before the first
    error: float  # of the least certain spectrum, over its peak

    @property
    def seconds_left(self) -> float:
        return (self.expected - self.done) / self.rate if self.rate > 0 else math.nan


class Watcher:
    """Hears what a run has to say. This one ignores it."""

    def inform(self, line: str) -> None:
        pass

    def warn(self, warning: str) -> None:
        pass

    def update(self, progress: Progress) -> None:
        pass

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def expected_count(count: int, cap: int, error: float, target_error: float | None) -> int:
    if target_error is None or not math.isfinite(error):
        return max(cap, count)
    return max(math.ceil(min(count * (error / target_error) ** 2, cap)), count)


class Speedometer:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._first = ledger.finished
        self._since = time.monotonic()

    def rate(self) -> float:
        return (self._ledger.finished - self._first) / (time.monotonic() - self._since)

    def read(self) -> Progress:
        ledger, goal = self._ledger, self._ledger.goal
        done, error = ledger.finished, ledger.relative_error()
        expected = expected_count(ledger.count, goal.trajectories, error, goal.target_error)
        return Progress(done, max(expected, done), self.rate() or math.nan, error)
