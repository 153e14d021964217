"""What the hybrid's dyads cost, by a count of their operations. No clock is read, so that settings repeat."""

import math
from typing import NamedTuple

from hopsfarm.engines.hybrid.settings import Grid, HybridSettings
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.kernel.structures import DYADS

# Seconds of a typical core.
_A_PRODUCT, _A_SITE, _A_STEP, _A_WAIT, _A_NORMAL, _A_PATCH_SITE = 2.2e-9, 8e-8, 2e-7, 2e-4, 1.6e-8, 6e-5
_OF_POPULATIONS = 5  # waits: what their sums take in NumPy


class Size(NamedTuple):
    sites: int
    links: int  # elements of exp(−iHΔ)
    modes: int
    steps: int  # of all courses and waits
    waits: int
    baths: int

    @classmethod
    def of(cls, sites: int, links: int, modes: int, grid: Grid, baths: int) -> "Size":
        steps = sum(course.waits[-1] + len(course.waits) * course.emission for course in grid.courses)
        return cls(
            sites,
            links,
            modes,
            steps,
            sum(len(c.waits) if c.emission else _OF_POPULATIONS for c in grid.courses),
            baths,
        )

    def seconds(self, depth: int) -> float:
        terms = (
            self.modes * auxiliaries(self.modes, depth - 1) * (1 + depth / (self.modes + 1)) if depth else 0
        )
        products = auxiliaries(self.modes, depth) * (self.links + 2 * self.sites) + 2 * terms * (
            self.sites + 2
        )
        return self.waits * _A_WAIT + self.steps * (
            _A_STEP + max(self.sites, self.baths) * _A_SITE + products * _A_PRODUCT
        )

    def gigabytes(self, depth: int, period: int) -> float:
        each = 128 * self.sites * min(self.waits, 2) + 400 * depth
        return (auxiliaries(self.modes, depth) * each + 500 * self.baths * period) / 1e9

    def shared_seconds(self, period: int, patch: bool) -> float:
        """Of the noise and the patch of a trajectory."""
        return self.baths * (3 * period * DYADS * _A_NORMAL + patch * _A_PATCH_SITE) + 2e-4

    def on(self, sites: int) -> "Size":
        """In a wider patch, or with 0 in the same."""
        share = sites / self.sites or 1
        links, modes, baths = (round(share * count) for count in (self.links, self.modes, self.baths))
        return self._replace(sites=sites or self.sites, links=links, modes=modes, baths=baths)

    def with_modes(self, modes: int) -> "Size":
        """So many a bath."""
        return self._replace(modes=modes * self.baths)


def expense(size: Size, settings: HybridSettings, drawn: float) -> float:
    """Of a trajectory whose seed has `drawn` this for its levels and probes, over that of the mean one."""
    shared, long = size.shared_seconds(settings.period, bool(settings.sites)), settings.long_wait
    runs = [
        (1.0, shared),
        *((own.share * settings.variants, size.seconds(own.depth)) for own in settings.levels),
    ]
    if probe := settings.probe:
        runs.append((probe.chance, shared + size.on(probe.sites).seconds(probe.depth)))
    if long and long.finer_chance:
        finer = size.with_modes(max(bath.modes for bath in long.finer))
        runs.append((long.finer_chance, shared + finer.seconds(max(settings.depth, 1))))
    own = sum(math.ceil(expected - drawn) * seconds for expected, seconds in runs)
    return own / sum(expected * seconds for expected, seconds in runs)
