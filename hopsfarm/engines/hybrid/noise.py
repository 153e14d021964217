"""A job's baths on the steps of a trajectory, and their noise for eight dyads. Neither depends on H."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.hybrid.settings import Grid, Smoothing
from hopsfarm.engines.hybrid.smoothing import Structure, fine_structure, structure_factors
from hopsfarm.model.bath import Bath
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.noise import SplitNoise, extended_normals
from hopsfarm.propagation.split import Steps, bath_lags, correlations


class SteppedBath(NamedTuple):
    exact: LineShape
    structure: Structure | None
    phases: np.ndarray  # the correlation of the fine structure's phase, by lag
    lags: np.ndarray  # Aₖ of the rest


@lru_cache(2)
def stepped_baths(bath: Bath, step: float, steps: int, smoothing: Smoothing | None) -> list[SteppedBath]:
    """By kind."""
    found = []
    for components, (exact, lags) in zip(bath.kinds, bath_lags(bath, step, steps), strict=True):
        times, structure, phases = step * np.arange(len(lags) + 1), None, np.zeros(len(lags) + 1)
        if smoothing:
            structure = fine_structure(
                components, bath.temperature, times[-1], smoothing.broadening, smoothing.top
            )
            phases = structure.correlation(times)
        found.append(SteppedBath(exact, structure, phases, lags - correlations(phases[0] - phases)))
    return found


class Noise:
    """With `centred`, the mean over the sites is left out."""

    def __init__(
        self, baths: Sequence[SteppedBath], kernels: Sequence[Steps], grid: Grid, period: int, centred: bool
    ) -> None:
        self._courses, self._centred = grid.courses, centred
        self._split = SplitNoise([bath.lags for bath in baths], kernels, grid.steps, period)
        self._factors = [
            [structure_factors(b.phases, course) for b in baths if b.structure] for course in grid.courses
        ]

    def _normals(self, seed: int, use: int, shape: tuple[int, ...], shared: tuple[int, ...]) -> np.ndarray:
        normals = extended_normals(seed, use, shape, shared)
        if self._centred:
            normals -= normals.mean(axis=-2, keepdims=True)
        return normals

    def draw(self, seed: int, kinds: np.ndarray, shared_period: int, shared_sites: int) -> list[np.ndarray]:
        """For each course, (series, steps, sites, DYADS). The first frequencies and sites are shared."""
        shapes = self._split.shape(len(kinds), DYADS), self._split.shape(shared_sites, DYADS, shared_period)
        series = self._split.series(self._normals(seed, 0, *shapes), kinds)
        if not self._factors[0]:
            return [series]
        found = []
        for number, (course, factors) in enumerate(zip(self._courses, self._factors, strict=True), 1):
            found.append(own := series[:, : course.steps].copy())
            normals = self._normals(
                seed, number, *((factors[0].shape[1], n, DYADS) for n in (len(kinds), shared_sites))
            )
            for kind, factor in enumerate(factors):
                sites = slice(None) if len(factors) == 1 else np.flatnonzero(kinds == kind)
                own[:4, :, sites] += np.tensordot(factor, normals[:, sites], 1).reshape(
                    4, course.steps, -1, DYADS
                )
        return found
