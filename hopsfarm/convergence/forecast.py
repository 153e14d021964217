"""What a run will cost, from a few of its trajectories."""

import math
from dataclasses import dataclass

import numpy as np

from hopsfarm.task import Task

DEFAULT_TARGET = 0.01  # about the width of a line in a printed figure
_MOST_DRAWS = 10**6  # to count the kets; they take under a second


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
