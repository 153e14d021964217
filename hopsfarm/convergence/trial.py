"""What a run will cost, from a few of its trajectories in this process."""

import math
import resource
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hopsfarm.errors import TrajectoryError
from hopsfarm.results.result import judged_error, relative_error
from hopsfarm.results.transform import Transform
from hopsfarm.task import Sample, Series, Task

DEFAULT_TARGET = 0.01  # about the width of a line in a printed figure
_MOST_DRAWS = 10**6  # to count the kets; they take under a second
_ENOUGH, _FEWEST_FOR_SPREAD = 512, 8  # trajectories: a spread to 3%, and to 25%
_PATIENCE = 6  # the first trajectory may take this many times the trial's length


@dataclass(frozen=True)
class Forecast:
    trajectories: int
    error: float | None  # of the least certain spectrum, over its peak
    core_hours: float  # with the rankings
    ranking_core_hours: float

    def __str__(self) -> str:
        digits = 2 if (self.error or 0) < 0.005 else 1
        error = "" if self.error is None else f", for an error of about {self.error:.{digits}%}"
        count = f"{self.trajectories:,} trajectories" if self.trajectories != 1 else "1 trajectory"
        share = self.ranking_core_hours and self.ranking_core_hours / self.core_hours
        ranking = f", {share:.1%} of it for bra rankings" if share else ""
        return f"{count}{error}: about {hours(self.core_hours)}{ranking}"


def hours(core_hours: float) -> str:
    seconds = f" ({3600 * core_hours:.0f} s on one core)" if core_hours < 0.1 else ""
    return f"{float(f'{core_hours:.2g}'):,.10g} core-hours{seconds}"


@dataclass(frozen=True)
class Pace:
    seconds: float  # of CPU time, for a trajectory
    ranking_seconds: float  # for a ket cluster
    spread: float  # the relative error of the least certain spectrum, times √trajectories; NaN if unknown

    def for_count(self, task: Task, trajectories: int) -> Forecast:
        ranking = self.ranking_seconds * distinct_kets(task, trajectories) if self.ranking_seconds else 0.0
        error = self.spread / math.sqrt(trajectories) if math.isfinite(self.spread) else None
        return Forecast(trajectories, error, (self.seconds * trajectories + ranking) / 3600, ranking / 3600)

    def for_error(self, task: Task, target: float) -> Forecast | None:
        if not math.isfinite(self.spread):
            return None
        needed = max((self.spread / target) ** 2, 1)
        return self.for_count(task, math.ceil(float(f"{needed:.2g}")))


def distinct_kets(task: Task, trajectories: int) -> float:
    """The ket clusters among the first trajectories. Past a million, at the rate of the last new ones."""
    drawn = min(trajectories, _MOST_DRAWS)
    _, counts = np.unique(task.draw(0, drawn)["ket"], return_counts=True)
    # Chao's estimate of the kets that were not drawn bounds how many more can come.
    once, twice = np.count_nonzero(counts == 1), np.count_nonzero(counts == 2)
    return len(counts) + min((trajectories - drawn) * once / drawn, once**2 / (2 * twice + 1))


@dataclass(frozen=True)
class Trial:
    trajectories: int
    pace: Pace  # with no trajectory finished, its times are lower bounds
    sites: float  # in the basis, on average
    auxiliaries: float
    memory: float  # bytes: the most that this process has held


class _OutOfTime(BaseException):
    pass


class _Sums:
    def __init__(self, task: Task) -> None:
        self.count, self.expense = 0, 0.0
        self.basis = np.zeros(2)
        self._transforms = {signal.name: Transform(signal) for signal in task.signals if not signal.is_part}
        self._series = {s.name: s for s in task.scalars if isinstance(s, Series) and s.judged != "no"}
        self._divisors = {signal.name: signal.divisor for signal in task.signals if signal.divisor}
        self._divisors |= {name: series.divisor for name, series in self._series.items() if series.divisor}
        self._sums: dict[str, np.ndarray] = {}

    def add(self, sample: Sample) -> None:
        spectra = {name: transform(sample.responses[name]) for name, transform in self._transforms.items()}
        for name, spectrum in (spectra | {name: sample.scalars[name] for name in self._series}).items():
            if not np.isfinite(spectrum).all():
                raise TrajectoryError("a trajectory diverged: try a smaller hops.dt or a larger hops.k_max")
            weight = sample.scalars[self._divisors[name]].item() if name in self._divisors else 1.0
            terms = np.broadcast_arrays(spectrum, abs(spectrum) ** 2, weight * spectrum, weight, weight**2)
            self._sums[name] = self._sums.get(name, 0) + np.array(terms)
        self.basis += [float(sample.record.get(name, math.nan)) for name in ("sites", "auxiliaries")]
        self.count += 1
        self.expense += sample.expense

    def spread(self) -> float:
        if self.count < _FEWEST_FOR_SPREAD:
            return math.nan
        spreads = []
        for name, total in self._sums.items():
            above, square, product, weight, weight_square = total / self.count
            if not weight.all():
                return math.nan
            # A ratio of means scatters as (x − ratio × weight) over the mean weight does.
            mean = above / weight
            variance = (
                (square - 2 * mean.conj() * product + abs(mean) ** 2 * weight_square) / weight**2
            ).real
            spread = np.sqrt(np.maximum(variance, 0) * self.count / (self.count - 1))
            series = self._series.get(name)
            spreads.append(
                judged_error(series, mean, spread) if series else relative_error(mean, spread).max()
            )
        return float(max(spreads))


def run_trial(task: Task, seconds: float, clock: Callable[[], float] = time.thread_time) -> Trial:
    """The first trajectories of the task, for about `seconds` of CPU time after its kernels are ready."""
    task.warm_up()
    sums, began = _Sums(task), clock()
    rankings: dict[int, np.ndarray] = {}
    ranking_seconds = running_seconds = 0.0

    def poll() -> None:
        if clock() - began > _PATIENCE * seconds:
            raise _OutOfTime

    # The last trajectory is finished if it can be: dropping it would favour the quick ones.
    with suppress(_OutOfTime):
        for draw in task.draw(0, _ENOUGH):
            ket, before = int(draw["ket"]), clock()
            if task.needs_ranking and ket not in rankings:
                rankings[ket] = task.rank(ket, poll)
                ranking_seconds, before = ranking_seconds + clock() - before, clock()
            sample = task.run(draw, rankings.get(ket), poll)
            running_seconds += clock() - before
            sums.add(sample)
            if clock() - began >= seconds:
                break

    if not sums.count and task.needs_ranking and not rankings:
        ranking_seconds = clock() - began
    elif not sums.count:
        running_seconds = clock() - began - ranking_seconds
    count = max(sums.count, 1)
    pace = Pace(running_seconds / (sums.expense or 1), ranking_seconds / max(len(rankings), 1), sums.spread())
    sites, auxiliaries = (sums.basis / count).tolist()
    return Trial(sums.count, pace, sites, auxiliaries, _peak_memory())


def _peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
