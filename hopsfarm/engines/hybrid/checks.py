"""What holds a stand-in to the real bath, in the mean of the sites' populations.

An emission would show the same, but under far more noise.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.hybrid.settings import HybridSettings, LongWait
from hopsfarm.engines.hybrid.waiting import SITES, Followed, Relaxing, Values
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.stand_in.equilibrium import Equilibrium
from hopsfarm.task import EARLY, FINER, RELAXED, Poll, Series

_EARLY_CHANCE = 1 / 3  # its two sides share their noise, so that check is then about as sure as the run


class Checks:
    """`name` is that of the signal or series on whose behalf they run, and `waits` are the stand-in's."""

    def __init__(self, problem: Problem, settings: HybridSettings, name: str, waits: np.ndarray) -> None:
        assert settings.long_wait and (real := settings.long_wait.early)
        self._problem, self._settings, self._name, self._waits = problem, settings, name, waits
        self._long = long = settings.long_wait

        def relaxing(own: HybridSettings, bath: LongWait, times: np.ndarray) -> Relaxing:
            return Relaxing(problem, replace(own, points=1, long_wait=bath), times)

        early, plain = long.compared_until * np.array([0, 1.0]), LongWait(long.baths)
        self._early = [relaxing(real, own, early) for own in (plain, LongWait(long.baths, throughout=True))]
        rows = self._early[0].rows
        self.series: tuple[Series, ...] = (Series(EARLY + name, (rows,), ""),)
        if long.relaxed_from is not None:
            self.series += (Series(RELAXED + name, (rows,), ""),)
        self._finer = []
        if long.finer_chance and not problem.dynamics:  # whose own populations are probed
            self._finer = [relaxing(settings, own, waits) for own in (plain, LongWait(long.finer))]
            self.series += (Series(FINER + name, (len(waits), rows), ""),)

    def warm_up(self) -> None:
        for own in (*self._early, *self._finer):
            own.first_dyads(0, own.settings.sites, 0, lambda: None)

    def values(self, seed: int, followed: Followed, poll: Poll) -> Values:
        found, drawn = (
            {series.name: np.zeros(series.shape) for series in self.series},
            streams.uniform(seed, streams.LEVEL),
        )
        if drawn >= 1 - _EARLY_CHANCE:  # where the probes do not run
            stand_in, real = (own.follow(seed, poll).mean[SITES][-1] for own in self._early)
            found[EARLY + self._name] = (stand_in - real) / _EARLY_CHANCE
        if self._long.relaxed_from is not None:
            found[RELAXED + self._name] = self._off_equilibrium(seed, followed)
        if self._finer and drawn < (chance := self._long.finer_chance):
            sites, depth = self._settings.sites, max(self._settings.depth, 1)
            own, finer = (one.first_dyads(seed, sites, depth, poll)[SITES] for one in self._finer)
            found[FINER + self._name] = (own - finer) / chance
        return found

    @cached_property
    def _equilibrium(self) -> Equilibrium:
        return Equilibrium(self._problem.bath, self._settings.step)

    def _off_equilibrium(self, seed: int, followed: Followed) -> np.ndarray:
        """The late populations, less the exact ones of the first eight realisations."""
        late, model = self._waits >= self._long.relaxed_from, followed.bundle.model
        sites, left = followed.mean[SITES][late], np.exp(-model.traps.common * self._waits[late])
        random = streams.generator(seed, streams.HYBRID, streams.PATHS)
        exact = self._equilibrium.populations(model, model.realisation(followed.normals), random)
        return (sites.sum(axis=0) - exact * sites.sum()) / left.sum()
