"""What eight dyads cost, by a count of operations. No clock is read, so that settings repeat."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hopsfarm import multilevel
from hopsfarm.engines.hybrid.settings import Grid
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.kernel.structures import DYADS

# Seconds of a typical core.
_A_PRODUCT, _A_SITE, _A_STEP, _A_WAIT, _A_NORMAL, _A_PATCH_SITE = 2.8e-9, 8e-8, 2e-7, 2e-4, 1.6e-8, 6e-5
_SHORTEST = 2e-3  # s, of a trajectory; the work in Python then counts for little
_MOST_VARIANTS = 16  # of one noise; more would repeat each other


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


def cheapest_levels(changes: Mapping[int, float], size: Size, shared: float) -> tuple[multilevel.Plan, int]:
    """With the variants of a trajectory, each of which the plan is for.

    `changes` has, for each depth, the mean square of its difference from the last over that of a dyad.
    """
    costs = [size.seconds(depth) for depth in range(max(changes) + 1)]

    def planned(variants: int) -> multilevel.Plan:
        often, overhead = multilevel.OFTEN / variants, shared / variants
        return multilevel.plan(costs, lambda a, b: sum(changes[d + 1] for d in range(a, b)), often, overhead)

    each = planned(4).seconds - shared / 4
    variants = int(np.clip(math.ceil(max(2 * shared, _SHORTEST) / each - 0.5), 1, _MOST_VARIANTS))
    return planned(variants), variants
