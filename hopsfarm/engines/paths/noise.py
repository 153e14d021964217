"""The covariance of a site's phases along a contour, and its factor.

M[φₖφₗ] = g(zₖ₊₁ − zₗ) + g(zₖ − zₗ₊₁) − g(zₖ₊₁ − zₗ₊₁) − g(zₖ − zₗ)  for k > l,    M[φₖ²] = 2g(Δₖ)
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.paths import kernels, phase_kernels
from hopsfarm.propagation.noise import takagi
from hopsfarm.units import HBAR

# Phases of the imaginary leg count this much more when the factor's size is minimised.
_IMAGINARY_WEIGHT = 2.0


class Segments(NamedTuple):
    """A lead-in of `slices`, and then `steps` of `step` along which the response is read. Times are in fs.

    The lead-in goes down to −i·`depth`. If it `waits`, its first half is the bra, from t₂ = `depth` back to
    0, and its second half the ket, from 0 to t₂.
    """

    slices: int
    depth: float
    steps: int
    step: float
    waits: bool = False

    @property
    def turn(self) -> int:
        """The slices of the first leg."""
        return self.slices // 2 if self.waits else self.slices

    @property
    def legs(self) -> np.ndarray:
        """Δ/ħ on the first leg, on the ket's wait, and on the last leg."""
        length = self.depth / (self.turn or 1)
        return np.array([*((-length, length) if self.waits else (-1j * length,) * 2), self.step + 0j]) / HBAR

    def by_segment(self, by_leg: np.ndarray) -> np.ndarray:
        return np.repeat(by_leg, [self.turn, self.slices - self.turn, self.steps])

    def without_lead_in(self) -> "Segments":
        return Segments(0, 0.0, self.steps, self.step)


@lru_cache(4)
def _at_the_ends(line_shape: LineShape, segments: Segments) -> np.ndarray:
    offsets = np.arange(segments.turn + 1) * segments.legs[1] * HBAR
    return line_shape(segments.step * np.arange(segments.steps + 1), offsets)


def covariance(line_shape: LineShape, segments: Segments) -> np.ndarray:
    g = _at_the_ends(line_shape, segments)
    # Column j is with the slice that lies j slices before the last leg.
    across, lead_in, last = np.diff(np.diff(g, axis=0), axis=1), _along_one_leg(g[0]), _along_one_leg(g[:, 0])
    if not segments.waits:
        return np.block([[lead_in, across.T[::-1]], [across[:, ::-1], last]])
    # The bath's trace puts the bra after the whole ket, so their covariance is −∬ α(bra's − ket's time).
    column = np.r_[lead_in[0, 0].real, lead_in[1:, 0]]
    ket_with_bra = -toeplitz(column.conj(), column)[:, ::-1]
    return np.block(
        [
            [lead_in.conj(), ket_with_bra.T, -across.conj().T],
            [ket_with_bra, lead_in, across.T[::-1]],
            [-across.conj(), across[:, ::-1], last],
        ]
    )


def _along_one_leg(g: np.ndarray) -> np.ndarray:
    if len(g) == 1:
        return np.empty((0, 0))
    column = np.r_[2 * g[1], np.diff(g, 2)]
    return toeplitz(column, column)


def factorise(
    matrix: np.ndarray, segments: Segments, smooth: bool = False, imaginary_weight: float = _IMAGINARY_WEIGHT
) -> np.ndarray:
    """The A with A Aᵀ = matrix whose phases A × real normals are the smallest: Takagi's factorisation.

    Its columns mix wherever two of their sizes cross. A `smooth` one does not, but has twice as many.
    """
    weights = np.where(segments.by_segment(segments.legs).imag, imaginary_weight, 1.0)[:, None]
    factor = takagi(weights * matrix * weights.T)
    if smooth:
        factor = factor @ (np.r_[factor.real, factor.imag] / (np.linalg.norm(factor, axis=0) + 1e-300)).T
    return factor / weights


def coarsened(rows: np.ndarray, fine: Segments, coarse: Segments) -> np.ndarray:
    """Sums over the fine segments that make up each coarse one, which may also end sooner."""
    slices = np.arange(coarse.slices) * (fine.slices // (coarse.slices or 1))
    steps = fine.slices + np.arange(coarse.steps + 1) * round(coarse.step / fine.step)
    return np.add.reduceat(rows[: steps[-1]], np.r_[slices, steps[:-1]])


# The noise of a job's baths along one contour, with two devices that lower its variance.
#
# A path is on one site in each segment, so white noise only scales it: 2cΔₖ is added to the diagonal of the
# covariance, and the path is multiplied by exp(cΔₖ). With c = iλ the noise loses its reorganization. On the
# real leg a pilot chooses a complex c, which takes out the noise that H responds to most.
#
# Where all sites have one bath, the mean of their phases commutes with everything. It is taken out of the
# noise, and its average is taken exactly.


class Noise:
    """`offsets` is c − iλ, by kind of bath and by leg. It is drawn on the segments `drawn`."""

    def __init__(
        self, baths: Sequence[LineShape], offsets: np.ndarray, segments: Segments, drawn: Segments
    ) -> None:
        self.segments = segments
        # c, by kind and leg.
        self.white = 1j * np.array([[bath.reorganization] for bath in baths]) + offsets
        factors = []
        for bath, by_leg in zip(baths, self.white, strict=True):
            diagonal = drawn.by_segment(2 * by_leg * drawn.legs)
            factors.append(coarsened(self._factor(bath, diagonal, drawn), drawn, segments))
        self._normals = factors[0].shape[1]
        self._panels = kernels.in_panels(np.array(factors), kernels.NOISE_ROWS)
        # Half the variance of the summed phase, from the start of the real leg on; by kind.
        sums = np.cumsum(np.pad(factors, [(0, 0), (1, 0), (0, 0)]), axis=1)[:, segments.slices :]
        self._cumulants = (sums**2).sum(axis=2) / 2

    def _factor(self, bath: LineShape, white: np.ndarray, drawn: Segments) -> np.ndarray:
        """(segments, normals)."""
        return factorise(covariance(bath, drawn) + np.diag(white), drawn)

    def log_common(self, kinds: np.ndarray) -> np.ndarray:
        """The log of the common mode's average along the last leg. An imaginary leg's cancels with Z."""
        cumulant = self._cumulants[kinds[0]] if alike(kinds) else np.zeros(self.segments.steps + 1)
        return ((0 if self.segments.waits else cumulant[0]) - cumulant) / len(kinds)

    def log_shared(self, shares: np.ndarray) -> np.ndarray:
        """The same, of a common mode that has these shares of each kind."""
        cumulant = shares @ self._cumulants
        return (0 if self.segments.waits else cumulant[0]) - cumulant

    def _drawn(self, random: np.random.Generator, baths: int) -> np.ndarray:
        return random.standard_normal((baths * self._normals, kernels.PATHS), np.float32)

    def draw(self, random: np.random.Generator, kinds: np.ndarray, factors: np.ndarray) -> None:
        """Fill factors[0] with exp(−iφ) and factors[1] with exp(+iφ), segment after segment."""
        phase_kernels.draw_factors(
            self._panels, kinds, alike(kinds), self._drawn(random, len(kinds)), factors
        )

    def draw_phases(self, random: np.random.Generator, kinds: np.ndarray, phases: np.ndarray) -> None:
        """The φ themselves, with their mean left in."""
        phase_kernels.draw_phases(self._panels, kinds, self._drawn(random, len(kinds)), phases)


def alike(kinds: np.ndarray) -> bool:
    return bool((kinds == kinds[0]).all())
