"""exp(−iHΔ) of some sites: a dense matrix, or a polynomial in a sparse H, whichever is cheaper."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.engines.paths.kernels import DENSE_ROWS, TURN, Propagator, in_panels
from hopsfarm.engines.paths.noise import Segments
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.layers import NO_ROTATIONS

_BIAS = 2e-4  # of the polynomial, over the whole contour: a tenth of the splitting's
_MOST_DENSE = 3000  # sites; five matrices then take 360 MB


@lru_cache
def degree(radius: float, segments: Segments) -> int:
    """Of Chebyshev's polynomial, for eigenvalues within ±`radius` (cm⁻¹)."""
    angle, count = radius * float(abs(segments.legs).max()), segments.slices + segments.steps
    return next(p for p in range(1, 99) if 2 * count * (angle / 2) ** (p + 1) < _BIAS * math.factorial(p + 1))


def step_costs(sites: float, elements: float, radius: float, segments: Segments) -> tuple[float, float]:
    """Of the dense and of the sparse form, in multiply-adds for one path and one segment."""
    dense = 4 * sites * (sites + 1) if sites <= _MOST_DENSE else math.inf
    return dense, math.inf if segments.waits else degree(radius, segments) * (3 * elements + 8 * sites)


@lru_cache
def _polynomials(lengths: tuple[complex, ...], radius: float, order: int) -> np.ndarray:
    """For each length: in H/radius, from the highest power down."""
    nodes = chebyshev.chebpts1(order + 1)
    values = np.array([_factors(radius * nodes, length, radius) for length in lengths])
    return np.array(np.linalg.solve(np.vander(nodes), values.T).T, COMPLEX, order="C")


def _factors(energies: np.ndarray, length: complex, radius: float) -> np.ndarray:
    """Imaginary time counts from the lowest energy, so that no state grows."""
    return np.exp(-1j * length * energies + length.imag * radius)


class Stepper:
    """`hamiltonian` has its diagonal, and eigenvalues within ±`radius`. `pulse` turns a bra into a ket."""

    def __init__(
        self, hamiltonian: csr_array, radius: float, segments: Segments, pulse: np.ndarray | None = None
    ) -> None:
        self._radius = radius
        first, wait, step = segments.legs if segments.slices else [segments.legs[-1]] * 3
        self.halves = first / 2, wait / 2, step / 2
        lengths = first, wait, step, 0j, (wait + step) / 2
        dense, sparse = step_costs(hamiltonian.shape[0], hamiltonian.nnz, radius, segments)
        self._evolution = Evolution(hamiltonian, radius, dense <= sparse)
        matrices, terms = np.empty((0, 0, 0, DENSE_ROWS), COMPLEX), np.empty((0, 0), COMPLEX)
        if dense <= sparse:
            known = {
                z: (self._evolution.matrix(z) * math.exp(z.imag * radius)).astype(COMPLEX)
                for z in set(lengths)
            }
            whole = np.array([known[length] for length in lengths])
            if pulse is not None:
                whole[TURN] = self.apply(wait / 2, self.apply(first / 2, pulse.T).T)
            matrices = in_panels(whole, DENSE_ROWS)
        else:
            terms = _polynomials(lengths, radius, degree(radius, segments))
        structure = hamiltonian.indptr.astype(np.int32), hamiltonian.indices.astype(np.int32)
        elements = (hamiltonian.data / radius).astype(REAL)
        self.propagator = Propagator(matrices, terms, *structure, elements, NO_ROTATIONS)

    def apply(self, length: complex, vectors: np.ndarray) -> np.ndarray:
        """exp(−iH·length) on columns, in double precision."""
        return self._evolution.apply(length, vectors) * math.exp(length.imag * self._radius)
