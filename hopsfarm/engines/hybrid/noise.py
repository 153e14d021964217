"""A job's baths on the steps of a trajectory."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from hopsfarm import streams
from hopsfarm.bath.complex_time import LineShape
from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.engines.hybrid.settings import Grid, Smoothing
from hopsfarm.engines.hybrid.smoothing import Structure, fine_structure, structure_factors
from hopsfarm.model.bath import Bath
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.split import Steps, correlations, lag_spectrum, noise_filter


class SteppedBath(NamedTuple):
    exact: LineShape
    structure: Structure | None
    phases: np.ndarray  # the correlation of the fine structure's phase, by lag
    lags: np.ndarray  # Aₖ of the rest


@lru_cache(2)
def stepped_baths(bath: Bath, step: float, steps: int, smoothing: Smoothing | None) -> list[SteppedBath]:
    """By kind, with the lags that a trajectory of `steps` needs, and room for them to fade."""
    times, found = step * np.arange(steps + steps // 4 + 9), []
    for components in bath.kinds:
        exact, structure, phases = (
            LineShape(components, bath.temperature, times[-1]),
            None,
            np.zeros(len(times)),
        )
        if smoothing:
            structure = fine_structure(
                components, bath.temperature, times[-1], smoothing.broadening, smoothing.top
            )
            phases = structure.correlation(times)
        line_shape = exact(times, np.zeros(1))[:, 0] - (phases[0] - phases)
        found.append(SteppedBath(exact, structure, phases, correlations(line_shape)))
    return found


def generator(seed: int, use: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(streams.derived(seed, use)))


def extended_normals(seed: int, use: int, shape: tuple[int, ...], shared: tuple[int, ...]) -> np.ndarray:
    """The corner of the shape `shared` is the same whatever the `shape`."""
    corner = generator(seed, 2 * use).standard_normal(shared, REAL)
    if shape == shared:
        return corner
    normals = generator(seed, 2 * use + 1).standard_normal(shape, REAL)
    normals[tuple(map(slice, shared))] = corner
    return normals


class Noise:
    """With `centred`, the mean over the sites is left out."""

    def __init__(
        self, baths: Sequence[SteppedBath], kernels: Sequence[Steps], grid: Grid, period: int, centred: bool
    ) -> None:
        self._grid, self._period, self._centred = grid, period, centred
        # At θ = 0 and π a real transform drops the imaginary half of a normal.
        scale = np.full(period // 2 + 1, np.sqrt(0.5))
        scale[0] = scale[0 if period % 2 else -1] = 1
        self._filters = [
            (noise_filter(lag_spectrum(bath.lags, grid.steps, period), kernel, period) * scale).astype(
                COMPLEX
            )
            for bath, kernel in zip(baths, kernels, strict=True)
        ]
        self._sources = 2 + any(len(kernel.decay) for kernel in kernels)
        self._factors = [
            [structure_factors(bath.phases, course) for bath in baths if bath.structure]
            for course in grid.courses
        ]

    def _normals(self, seed: int, use: int, shape: tuple[int, ...], shared: tuple[int, ...]) -> np.ndarray:
        normals = extended_normals(seed, use, shape, shared)
        if self._centred:
            normals -= normals.mean(axis=-2, keepdims=True)
        return normals

    def draw(self, seed: int, kinds: np.ndarray, shared_period: int, shared_sites: int) -> list[np.ndarray]:
        """For each course, (series, steps, sites, DYADS). The first frequencies and sites are shared."""
        shapes = ((self._period, len(kinds)), (shared_period, shared_sites))
        normals = self._normals(
            seed, 0, *((self._sources, p // 2 + 1, n, 2 * DYADS) for p, n in shapes)
        ).view(COMPLEX)
        alike = len(self._filters) == 1
        groups = [
            slice(None) if alike else np.flatnonzero(kinds == kind) for kind in range(len(self._filters))
        ]
        series = np.zeros((5, self._grid.steps, len(kinds), DYADS), REAL)
        for sites, filters in zip(groups, self._filters, strict=True):
            for out, row in zip(series, filters, strict=True):
                terms = [
                    own[:, None, None] * white[:, sites]
                    for own, white in zip(row, normals, strict=False)
                    if own.any()
                ]
                if terms:
                    out[:, sites] = fft.irfft(sum(terms[1:], terms[0]), self._period, axis=0, norm="ortho")[
                        : len(out)
                    ]
        if not self._factors[0]:
            return [series]
        found = []
        for number, (course, factors) in enumerate(zip(self._grid.courses, self._factors, strict=True), 1):
            found.append(own := series[:, : course.steps].copy())
            normals = self._normals(seed, number, *((factors[0].shape[1], n, DYADS) for _, n in shapes))
            for sites, factor in zip(groups, factors, strict=True):
                own[:4, :, sites] += np.tensordot(factor, normals[:, sites], 1).reshape(
                    4, course.steps, -1, DYADS
                )
        return found
