"""The paths of one contour for one model, on noise that may have been drawn for another."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.lanes import COMPLEX, REAL, aligned_zeros
from hopsfarm.engines.paths import kernels
from hopsfarm.engines.paths.bundle import Bundle, _inverse_mean
from hopsfarm.engines.paths.frozen import kernels as derivatives
from hopsfarm.engines.paths.kernels import PATHS, Variants

_NUDGE = 1e-2  # cm⁻¹; 1/Z is differenced in double precision, and changes over kT


class Drawn(NamedTuple):
    """All the random numbers of one draw. They depend on the bath and the disorder, and not on H."""

    variants: Variants
    partitions: list[tuple[np.ndarray, np.ndarray]]  # for each estimate of Z: its factors, and its signs
    factors: np.ndarray


def _complex(lanes: np.ndarray) -> np.ndarray:
    return lanes[..., 0, :].astype(float) + 1j * lanes[..., 1, :]


class FrozenBundle(Bundle):
    """Its results are sums over `draws` of the means over their paths."""

    def drawn(self, random: np.random.Generator) -> Drawn:
        """It takes from `random` just what `draw` takes."""
        tuning, sources = self._contour.tuning, self._sources
        variants, partitions = self.variants(random, tuning.variants), []
        for _ in range(tuning.partition_draws if self._contour.is_steady else 0):
            sources.imaginary_noise.draw(random, self._kinds, factors := self._room(self._contour.slices))
            partitions.append(
                (factors, np.where(random.random((self.sites, PATHS)) < 0.5, REAL(-1), REAL(1)))
            )
        sources.noise.draw(random, self._kinds, factors := self._room(self._segments))
        return Drawn(variants, partitions, factors)

    @property
    def _segments(self) -> int:
        return self._contour.slices + self._sources.segments.steps

    def _room(self, segments: int) -> np.ndarray:
        return aligned_zeros(2, self.sites * (segments + kernels.NOISE_ROWS), 2)

    @property
    def bytes_a_draw(self) -> int:
        leads = self._contour.tuning.partition_draws * self._contour.slices
        return 4 * PATHS * np.dtype(REAL).itemsize * self.sites * (self._segments + leads)

    @cached_property
    def _sweep(self) -> derivatives.Sweep:
        return derivatives.sweep(self.sites, self._contour.slices, self._sources.segments.steps)

    @cached_property
    def _factor(self) -> np.ndarray:
        """(points, signals): from a sum of readings to the mean response."""
        return np.outer(self.frame, self._units) / (self._contour.tuning.variants * PATHS)

    def _readings(self, *leading: int) -> np.ndarray:
        return aligned_zeros(*leading, self._factor.size, 2)

    def _traces(self, drawn: Drawn) -> np.ndarray:
        traces, h = np.zeros((len(drawn.partitions), PATHS)), self._stepper.propagator
        for row, (factors, signs) in zip(traces, drawn.partitions, strict=True):
            kernels.trace(
                h, drawn.variants, factors, self._contour.slices, self._colors, signs, self._work, row
            )
        return traces / 2

    def _inverse(self, traces: np.ndarray) -> np.ndarray:
        """1/Z by lane, from (draws, ..., PATHS). Without disorder, all lanes share their estimates."""
        if not len(traces):
            return np.ones(PATHS)
        if not self._disordered:
            traces = np.moveaxis(traces, -1, 0).reshape(-1, *traces.shape[1:-1], 1)
        return _inverse_mean(traces)

    def _weights_and_slopes(self, drawn: Drawn) -> tuple[np.ndarray, np.ndarray]:
        """1/Z by lane, and (sites, PATHS) the derivatives of its logarithm."""
        traces, sweep = self._traces(drawn), self._sweep
        weights, slopes = self._inverse(traces), []
        for factors, signs in drawn.partitions:
            sweep.overlaps[:] = 0
            paths = self._stepper.propagator, drawn.variants, factors
            derivatives.add_trace_overlaps(*paths, self._colors, signs, weights, sweep)
            slopes.append(self._turn[0].real * sweep.overlaps[0, :, 0] / (2 * weights))
        if not slopes:
            return weights, np.zeros((self.sites, PATHS))
        above, below = (self._inverse(traces[:, None] + h * np.array(slopes)) for h in (_NUDGE, -_NUDGE))
        return weights, (above - below) / (2 * _NUDGE * weights)

    def _follow(self, drawn: Drawn, weights: np.ndarray, readings: np.ndarray) -> None:
        contour = self._contour
        paths = self._stepper.propagator, drawn.variants, 0, contour.tuning.variants, drawn.factors
        course = contour.slices, contour.slices, contour.substeps
        kernels.follow(*paths, *course, weights, self._columns, self._detectors, self._work, readings)

    def responses(self, draws: Iterable[Drawn]) -> np.ndarray:
        """(points, signals)"""
        total, readings = np.zeros((self._factor.size, 2, PATHS)), self._readings()
        for drawn in draws:
            readings[:] = 0
            self._follow(drawn, self._inverse(self._traces(drawn)), readings)
            total += readings
        return _complex(total).sum(axis=1).reshape(self._factor.shape) * self._factor

    def slopes(self, draws: Iterable[Drawn], directions: np.ndarray) -> np.ndarray:
        """(directions, points, signals)"""
        kicks = np.array(directions[:, None] * self._turn[::2, None], COMPLEX, order="C")
        total = np.zeros((len(directions), self._factor.size), complex)
        for drawn in draws:
            (weights, of_weights), readings = self._weights_and_slopes(drawn), self._readings(len(directions))
            paths = self._stepper.propagator, drawn.variants, drawn.factors, self._contour.substeps, weights
            derivatives.add_slopes(*paths, self._columns, self._detectors, kicks, self._sweep, readings)
            total += _complex(readings).sum(axis=2)
            if drawn.partitions:
                self._follow(drawn, weights, own := self._readings())
                total += directions @ of_weights @ _complex(own).T
        return total.reshape(-1, *self._factor.shape) * self._factor

    def gradient(self, draws: Iterable[Drawn], pulls: np.ndarray) -> np.ndarray:
        """(sites,) of Re Σ pulls × responses, which are (points, signals)."""
        detectors = self._detectors[np.arange(len(pulls)).clip(max=1)]
        on_sites = np.einsum("ps,pcsn->cpn", pulls * self._factor, detectors)
        size = abs(on_sites).max() or 1.0  # single precision then holds any weights
        on_sites = np.array(on_sites / size, COMPLEX, order="C")
        total, sweep = np.zeros(self.sites), self._sweep
        for drawn in draws:
            weights, of_weights = self._weights_and_slopes(drawn)
            sweep.overlaps[:] = 0
            paths = self._stepper.propagator, drawn.variants, drawn.factors, self._contour.substeps, weights
            derivatives.add_overlaps(*paths, self._columns, on_sites, sweep)
            overlaps = _complex(sweep.overlaps)
            total += (self._turn[::2] @ overlaps.sum(axis=2)).real
            if drawn.partitions:  # λ·ψ is the same in every slice: it is the lane's own share of the sum
                total += of_weights @ overlaps[0].sum(axis=0).real / self._contour.slices
        return total * size
