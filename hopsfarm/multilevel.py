"""Several bases on one noise: the multilevel Monte Carlo estimator, its plan, and the probe of its bias.

Every trajectory runs in the coarsest basis, X₀. Its seed takes it on to level l with the chance pₗ, and it
then adds (Xₗ − Xₗ₋₁)/pₗ. The mean is that of the finest level, and the samples stay independent. A few go on
to a probe, whose difference measures the bias of that finest level.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hopsfarm.scales.times import two_digits
from hopsfarm.task import BIAS, PROBED, Series

Arrays = Mapping[str, np.ndarray]

# A level's term, over its chance, must stay within a trajectory's spread, or the level must be met often:
# once in each of the 32 blocks of the shortest run. Otherwise short runs get too small an error bar.
OFTEN, _RAREST = 1 / 32, 0.01
_MISSED = 1.5  # a pilot misses the few trajectories that part, so a difference's variance counts so much more
_MOST_ADDED = 0.4  # of the variance; a job that fixes its count must still get about the error it expects
_LEAST_GAIN = 1.25  # over one level; counted costs are no better than that
_MOST_COARSER = 3  # a fourth gains a few per cent
_PROBE_SHARE, _RAREST_PROBE = 0.12, 0.002  # of the run's time; and so that 2,500 trajectories give five


class Plan(NamedTuple):
    levels: tuple[int, ...]  # which of those that were tried; the last is the finest
    chances: tuple[float, ...]
    seconds: float  # of a trajectory
    effort: float  # those seconds, times its variance over that of one level


def plan(
    costs: Sequence[float], apart: Callable[[int, int], float], often: float = OFTEN, overhead: float = 0.0
) -> Plan:
    """The levels that reach an error soonest. A trajectory also costs `overhead`, whatever its levels.

    `apart(coarse, fine)` is the mean square of their difference over that of a trajectory. A level with a
    large one runs at least so `often`.
    """
    last = len(costs) - 1
    best = Plan((last,), (1.0,), overhead + costs[last], (overhead + costs[last]) / _LEAST_GAIN)
    apart = cache(apart)
    for coarser in (own for count in range(_MOST_COARSER) for own in combinations(range(last), count + 1)):
        levels = (*coarser, last)
        squares, own = np.array([1, *map(apart, levels, levels[1:])]), np.array([costs[n] for n in levels])
        variances = np.r_[1, _MISSED * squares[1:]]
        least = np.sqrt(squares).clip(min(_RAREST, often), often)
        chances = np.r_[1, np.sqrt(variances / own * (own[0] + overhead)).clip(least, 1)[1:]]
        chances = np.maximum.accumulate(chances[::-1])[::-1]
        while (added := variances @ (1 / chances - 1)) > _MOST_ADDED:
            chances = np.minimum(1.1 * chances, 1)
        seconds = overhead + float(chances @ own)
        if seconds * (1 + added) < best.effort:
            best = Plan(levels, tuple(map(two_digits, chances)), seconds, seconds * (1 + added))
    return best._replace(effort=best.seconds) if len(best.levels) == 1 else best


def combined(values: Sequence[Arrays], chances: Sequence[float]) -> dict[str, np.ndarray]:
    """From the values of the levels that a trajectory reached, coarsest first."""
    if len(values) == 1 and chances[0] == 1:
        return dict(values[0])
    if len(values) == 1:
        return {name: value / chances[0] for name, value in values[0].items()}
    weights = -np.diff([1 / chance for chance in chances[: len(values)]], append=0)
    return {name: np.tensordot(weights, [own[name] for own in values], 1) for name in values[0]}


def probe_chance(seconds: float, own_seconds: float, most: float) -> float:
    """For a probe that takes `own_seconds`. `most` is at most the chance of the level that it is held to."""
    return min(two_digits(max(_PROBE_SHARE * seconds / own_seconds, _RAREST_PROBE)), most)


class Probed:
    """The series in which a part gathers its bias: one for each of `means`, and the count of its probes."""

    def __init__(self, means: Iterable[Series], chance: float, group: str = "") -> None:
        self.chance, self._counter = chance, PROBED.replace(BIAS, BIAS + group)
        self._biases = {
            m.name: Series(BIAS + m.name, m.shape, m.units, is_complex=m.is_complex) for m in means
        }
        self.series = *self._biases.values(), Series(self._counter, (1,), "")

    def values(self, own: Arrays | None = None, finer: Arrays | None = None) -> dict[str, np.ndarray]:
        """Zeros for a trajectory that ran no probe."""
        if own is None or finer is None:
            return {series.name: np.zeros(series.shape) for series in self.series}
        excess = {
            series.name: (own[name] - finer[name]) / self.chance for name, series in self._biases.items()
        }
        return excess | {self._counter: np.ones(1)}


def added(probes: Sequence[Arrays]) -> dict[str, np.ndarray]:
    """The `values` of several probes of one part. They count as one where the rarest has run."""
    return {
        name: (np.min if name == PROBED else np.sum)([own[name] for own in probes], axis=0)
        for name in (probes[0] if probes else ())
    }
