"""How far a run is, and what it prints of that: a bar on a terminal, and plain lines in a log."""

import math
import sys
import time
import warnings
from contextlib import suppress
from typing import Any, NamedTuple, Self, TextIO

from hopsfarm.results.headlines import early_warnings, percent
from hopsfarm.results.ledger import Ledger
from hopsfarm.results.moments import FEWEST_BLOCKS

_FIRST_LINE, _LINES_AT_LEAST_EVERY = 5.0, 60.0  # s; the wait doubles from the one to the other
_LOOK_AFTER, _LONG = 10.0, 600.0  # s; a run with so long to go is worth a second thought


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


class Warner(Watcher):
    """For a call from Python that prints nothing."""

    def warn(self, warning: str) -> None:
        warnings.warn(warning, stacklevel=2)


def expected_count(count: int, cap: int, error: float, target_error: float | None) -> int:
    if target_error is None or not math.isfinite(error):
        return max(cap, count)
    return max(math.ceil(min(count * (error / target_error) ** 2, cap)), count)


class Speedometer:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._first = ledger.finished
        self._since = time.monotonic()
        self._has_looked = False

    def rate(self) -> float:
        return (self._ledger.finished - self._first) / (time.monotonic() - self._since)

    def read(self) -> Progress:
        ledger, goal = self._ledger, self._ledger.goal
        done, error = ledger.finished, ledger.relative_error()
        expected = expected_count(ledger.count, goal.trajectories, error, goal.target_error)
        return Progress(done, max(expected, done), self.rate() or math.nan, error)

    def warnings(self, progress: Progress) -> list[str]:
        """Once, as soon as a run is seen to have long to go."""
        ready = time.monotonic() - self._since > _LOOK_AFTER and self._ledger.count >= FEWEST_BLOCKS
        if self._has_looked or not (ready and progress.seconds_left > _LONG):
            return []
        self._has_looked = True
        return early_warnings(self._ledger.estimate(), self._ledger.goal.target_error)


def clock(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "unknown"
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    days, hour = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hour:02}:{minute:02}:{second:02}"


def pace(progress: Progress) -> str:
    rate = f"{progress.rate:,.0f}" if progress.rate >= 100 else f"{progress.rate:.3g}"
    if not progress.rate > 0:
        return f"error {percent(progress.error)}"
    return f"{rate}/s, error {percent(progress.error)}, {clock(progress.seconds_left)} left"


class Console(Watcher):
    def __init__(self) -> None:
        self._on_terminal = sys.stdout.isatty() and sys.stderr.isatty()
        self._bar: Any = None
        self._wait = _FIRST_LINE
        self._next_line = time.monotonic() + self._wait

    def inform(self, line: str) -> None:
        self._print(line, sys.stdout)

    def warn(self, warning: str) -> None:
        self._print(f"hopsfarm: warning: {warning}", sys.stderr)

    def update(self, progress: Progress) -> None:
        if self._on_terminal:
            self._draw(progress)
        elif time.monotonic() >= self._next_line:
            self._wait = min(2 * self._wait, _LINES_AT_LEAST_EVERY)
            self._next_line = time.monotonic() + self._wait
            self.inform(f"{progress.done:,} of {progress.expected:,} trajectories, {pace(progress)}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _draw(self, progress: Progress) -> None:
        if self._bar is None:
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {n:,} of {total:,}{postfix}"
            self._bar = tqdm(total=progress.expected, bar_format=layout, leave=False, dynamic_ncols=True)
        self._bar.n, self._bar.total = progress.done, progress.expected
        self._bar.set_postfix_str(pace(progress))

    def _print(self, line: str, stream: TextIO) -> None:
        self.close()
        with suppress(OSError):  # a log that cannot be written is no reason to lose a run
            print(line, file=stream, flush=True)
