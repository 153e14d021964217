"""The covariance of a site's phases along a contour, and its factor.

M[φₖφₗ] = g(zₖ₊₁ − zₗ) + g(zₖ − zₗ₊₁) − g(zₖ₊₁ − zₗ₊₁) − g(zₖ − zₗ)  for k > l,    M[φₖ²] = 2g(Δₖ)
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, toeplitz

from hopsfarm.bath.complex_time import LineShape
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


def covariance(line_shape: LineShape, segments: Segments) -> np.ndarray:
    offsets = np.arange(segments.turn + 1) * segments.legs[1] * HBAR
    g = line_shape(segments.step * np.arange(segments.steps + 1), offsets)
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


def factorise(matrix: np.ndarray, segments: Segments) -> np.ndarray:
    """The A with A Aᵀ = matrix whose phases A × real normals are the smallest: Takagi's factorisation."""
    weights = np.where(segments.by_segment(segments.legs).imag, _IMAGINARY_WEIGHT, 1.0)[:, None]
    return takagi(weights * matrix * weights.T) / weights


def takagi(matrix: np.ndarray) -> np.ndarray:
    """With the columns by ascending size."""
    size = len(matrix)
    values, vectors = eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]), driver="evd")
    values, vectors = values[size:], vectors[:, size:]
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    vectors = vectors * np.sign(np.cos(np.arange(2 * size) ** 2) @ vectors + 1e-300)
    return (vectors[:size] + 1j * vectors[size:]) * np.sqrt(values.clip(0))


def coarsened(rows: np.ndarray, fine: Segments, coarse: Segments) -> np.ndarray:
    """Sums over the fine segments that make up each coarse one, which may also end sooner."""
    slices = np.arange(coarse.slices) * (fine.slices // (coarse.slices or 1))
    steps = fine.slices + np.arange(coarse.steps + 1) * round(coarse.step / fine.step)
    return np.add.reduceat(rows[: steps[-1]], np.r_[slices, steps[:-1]])
