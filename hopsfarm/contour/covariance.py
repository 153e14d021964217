"""The covariance of a site's phases along the contour 0 → −iβ → −iβ + t, and its factor.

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
    """The contour: `slices` down to −i·`depth`, then `steps` of `step`. Times are in fs."""

    slices: int
    depth: float
    steps: int
    step: float

    @property
    def slice(self) -> complex:
        return -1j * self.depth / (self.slices or 1)

    @property
    def lengths(self) -> np.ndarray:
        """Δₖ/ħ."""
        return np.r_[np.full(self.slices, self.slice), np.full(self.steps, self.step)] / HBAR


def covariance(line_shape: LineShape, segments: Segments) -> np.ndarray:
    depths = np.linspace(0, segments.depth, segments.slices + 1)
    g = line_shape(segments.step * np.arange(segments.steps + 1), depths)
    # Slice l lies `slices` − l − 1 slices before the real leg.
    across = np.diff(np.diff(g, axis=0), axis=1)[:, ::-1]
    return np.block([[_along_one_leg(g[0]), across.T], [across, _along_one_leg(g[:, 0])]])


def _along_one_leg(g: np.ndarray) -> np.ndarray:
    if len(g) == 1:
        return np.empty((0, 0))
    column = np.r_[2 * g[1], np.diff(g, 2)]
    return toeplitz(column, column)


def factorise(matrix: np.ndarray, slices: int) -> np.ndarray:
    """The A with A Aᵀ = matrix whose phases A × real normals are the smallest: Takagi's factorisation."""
    size = len(matrix)
    weights = np.where(np.arange(size) < slices, _IMAGINARY_WEIGHT, 1.0)[:, None]
    matrix = weights * matrix * weights.T
    values, vectors = eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]), driver="evd")
    values, vectors = values[size:], vectors[:, size:]
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    vectors = vectors * np.sign(np.cos(np.arange(2 * size) ** 2) @ vectors + 1e-300)
    return (vectors[:size] + 1j * vectors[size:]) * np.sqrt(values.clip(0)) / weights


def coarsened(rows: np.ndarray, fine: Segments, coarse: Segments) -> np.ndarray:
    """Sums over the fine segments that make up each coarse one, which may also end sooner."""
    slices = np.arange(coarse.slices) * (fine.slices // (coarse.slices or 1))
    steps = fine.slices + np.arange(coarse.steps + 1) * round(coarse.step / fine.step)
    return np.add.reduceat(rows[: steps[-1]], np.r_[slices, steps[:-1]])
