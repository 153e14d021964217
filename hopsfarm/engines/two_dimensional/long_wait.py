"""The maps with a stand-in for the bath during t₂. The rest of the bath acts during t₁ and t₃, as a phase."""

import math
from functools import cached_property

import numpy as np

from hopsfarm import streams
from hopsfarm.bath.complex_time import shapes_of
from hopsfarm.compiled.lanes import REAL
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.kernel.structures import MEASURED, TURN
from hopsfarm.propagation.noise import SplitNoise
from hopsfarm.propagation.stand_in.bath import Stepped, rest_of_bath
from hopsfarm.propagation.stand_in.ends import phase_factors


def middle_of(settings: MapSettings, t2: float) -> range:
    """The steps of a wait in which the stand-in acts alone. Its ends are stored times, at any step."""
    margin = math.ceil(settings.real_bath / settings.spacing)
    first, stop = margin * settings.substeps, (math.floor(t2 / settings.spacing) - margin) * settings.substeps
    return range(first, stop) if first < stop and margin else range(0)


class StandInNoise:
    """On the steps of `settings`, for any H and any patch."""

    def __init__(self, problem: Problem, settings: MapSettings, period: int) -> None:
        self._bath, self._waits, self._settings = problem.bath, problem.maps.t2, settings
        self.stepped = [
            Stepped(own, kind, problem.bath.temperature, settings.step, period)
            for own, kind in zip(settings.stand_ins, problem.bath.kinds, strict=True)
        ]
        self._split = SplitNoise([own.filter for own in self.stepped], period, period)

    def shared(self, random: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
        """(steps, sites) of the stand-in. The first sites get the same in a wider patch."""
        sources, frequencies, _, parts = self._split.shape(len(kinds), 1)
        normals = random.standard_normal((len(kinds), sources, frequencies, parts), REAL)
        series = self._split.series(np.moveaxis(normals, 0, 2).copy(), kinds)[..., 0].astype(float)
        return series[TURN] + 1j * series[MEASURED]

    @cached_property
    def _factors(self) -> list[tuple[np.ndarray, list[np.ndarray]]]:
        """By t₂: the steps that have a phase, and by kind (ket and bra, those steps, normals)."""
        settings, found = self._settings, []
        before, after = ((points - 1) * settings.substeps for points in (settings.points1, settings.points))
        ends = [before + after + math.ceil(t2 / settings.spacing) * settings.substeps for t2 in self._waits]
        shapes = shapes_of(self._bath.kinds, self._bath.temperature, max(ends) * settings.step)
        for t2, end in zip(self._waits, ends, strict=True):
            middle = middle_of(settings, t2)
            first, last = np.arange(before + middle.start + 1), np.arange(before + middle.stop + 1, end + 1)
            times, factors = np.r_[first, last], []
            for own, shape, stepped in zip(settings.stand_ins, shapes, self.stepped, strict=True):
                count, nearest = len(first) + len(last), last[0] - first[-1]
                near, far = own.huang_rhys - rest_of_bath(shape, stepped, [0, nearest], count)
                correlation = np.r_[near, np.zeros(end)]
                across = np.r_[np.zeros(nearest), far - far.mean() * bool(middle)]
                factors.append(phase_factors(correlation, times, times, across, first[-1]))
            found.append((times, factors))
        return found

    def rest(self, seed: int, number: int, kinds: np.ndarray, steps: int) -> np.ndarray:
        """(ket and bra, steps, sites), for that t₂ of the job's."""
        times, factors = self._factors[number]
        normals = streams.generator(seed, streams.MAPS, 3).standard_normal((len(kinds), factors[0].shape[2]))
        phases = np.zeros((2, max(steps, times[-1]) + 1, len(kinds)), complex)
        for kind, factor in enumerate(factors):
            phases[np.ix_(np.arange(2), times, kinds == kind)] = factor @ normals[kinds == kind].T
        return np.diff(phases, axis=1)[:, :steps]
