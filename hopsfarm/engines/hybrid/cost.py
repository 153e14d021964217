"""What eight dyads cost, by a count of operations. No clock is read, so that settings repeat."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hopsfarm.engines.hybrid.settings import Grid, Level
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.scales.times import two_digits

# Seconds of a typical core.
_A_PRODUCT, _A_SITE, _A_STEP, _A_WAIT, _A_NORMAL, _A_PATCH_SITE = 2.8e-9, 8e-8, 2e-7, 2e-4, 1.6e-8, 6e-5
_SHORTEST = 2e-3  # of a trajectory
_MOST_VARIANTS = 16
_RAREST = 1 / 24  # of the trajectories; a rarer level would spoil the error bars of short runs
_MOST_ADDED_VARIANCE = 0.5


class Size(NamedTuple):
    sites: int
    links: int  # elements of exp(−iHΔ)
    modes: int
    steps: int  # of all courses and waits
    waits: int

    @classmethod
    def of(cls, sites: int, links: int, modes: int, grid: Grid) -> "Size":
        steps = sum(course.waits[-1] + len(course.waits) * course.emission for course in grid.courses)
        return cls(sites, links, modes, steps, sum(len(course.waits) for course in grid.courses))

    def seconds(self, depth: int) -> float:
        terms = (
            self.modes * auxiliaries(self.modes, depth - 1) * (1 + depth / (self.modes + 1)) if depth else 0
        )
        products = auxiliaries(self.modes, depth) * (self.links + 2 * self.sites) + 2 * terms * (
            self.sites + 2
        )
        return self.waits * _A_WAIT + self.steps * (_A_STEP + self.sites * _A_SITE + products * _A_PRODUCT)

    def gigabytes(self, depth: int, period: int) -> float:
        each = 128 * self.sites * min(self.waits, 2) + 400 * depth
        return (auxiliaries(self.modes, depth) * each + 500 * self.sites * period) / 1e9

    def shared_seconds(self, period: int, patch: bool) -> float:
        """Of the noise and the patch of a trajectory."""
        return self.sites * (3 * period * DYADS * _A_NORMAL + patch * _A_PATCH_SITE) + 2e-4


class Plan(NamedTuple):
    effort: float  # seconds, to the variance of one dyad
    seconds: float  # of a trajectory
    variants: int
    levels: tuple[Level, ...]


def cheapest_levels(changes: Mapping[int, float], size: Size, shared: float) -> Plan:
    """`changes` has, for each depth, the mean square of its difference from the last over that of a dyad."""
    last, plans = max(changes), []
    for coarser in (subset for count in range(4) for subset in combinations(range(last)[-6:], count)):
        depths = (*coarser, last)
        costs = np.array([size.seconds(depth) for depth in depths])
        # A pilot misses the few dyads that part, so the differences are taken to be larger than they seem.
        pairs = zip(depths, depths[1:], strict=False)
        variances = np.array([1, *(1.5 * sum(changes[d + 1] for d in range(*pair)) for pair in pairs)])
        shares = np.sqrt(variances / costs * (costs[0] + shared / 4)).clip(0, 1)
        each = costs[0] + shares[1:] @ costs[1:]
        variants = int(np.clip(math.ceil(max(2 * shared, _SHORTEST) / each - 0.5), 1, _MOST_VARIANTS))
        shares = np.maximum.accumulate(np.r_[1, shares[1:]].clip(_RAREST / variants)[::-1])[::-1]
        while (added := variances @ (1 / shares - 1)) > _MOST_ADDED_VARIANCE:
            shares = np.minimum(1.1 * shares, 1)
        levels = tuple(Level(depth, two_digits(share)) for depth, share in zip(depths, shares, strict=True))
        seconds = shared + variants * float(shares @ costs)
        plans.append(Plan(seconds * (1 + added) / (variants * DYADS), seconds, variants, levels))
    return min(plans, key=lambda plan: plan.effort)
