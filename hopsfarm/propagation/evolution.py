"""exp(−iHΔ)."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

_DENSE_UP_TO, _DENSE_SHARE = 150, 0.03  # sites, and share of elements: diagonalising then beats a series
_DROPPED = 1e-3  # cm⁻¹; a coupling so weak turns a phase by 0.002 rad in 10 ps
_NEGLIGIBLE = 1e-9  # an element of a sum; a hundred of them are lost in single precision
_LARGEST_ANGLE = 2.0  # for which a series is summed; its terms then stay of order 1


class Evolution:
    """Of a sparse H with its diagonal, in cm⁻¹. A length is a time over ħ, and may be complex."""

    def __init__(
        self, hamiltonian: csr_array, radius: float | None = None, dense: bool | None = None
    ) -> None:
        """The eigenvalues lie within ±`radius`. Where it is `dense`, H is diagonalised."""
        self._hamiltonian, size = hamiltonian, hamiltonian.shape[0]
        self._radius = radius or float(np.max(abs(hamiltonian).sum(axis=1), initial=0))
        dense = size <= _DENSE_UP_TO or hamiltonian.nnz > _DENSE_SHARE * size**2 if dense is None else dense
        self._eigen = np.linalg.eigh(hamiltonian.toarray()) if dense else None

    def apply(self, length: complex, vectors: np.ndarray) -> np.ndarray:
        """On columns, in double precision."""
        if self._eigen:
            energies, states = self._eigen
            return states @ (np.exp(-1j * length * energies)[:, None] * (states.T @ vectors))
        steps = math.ceil(abs(length) * self._radius / _LARGEST_ANGLE)
        for _ in range(steps):
            vectors = _series_step(self._hamiltonian, self._radius, length / steps, vectors)
        return vectors

    def matrix(self, length: complex) -> Any:
        """Dense, or else sparse: by Taylor's series for a part of the length, and squaring."""
        if self._eigen:
            energies, states = self._eigen
            return (states * np.exp(-1j * length * energies)) @ states.T
        squarings = math.ceil(math.log2(max(abs(length) * self._radius / _LARGEST_ANGLE, 1)))
        total = term = eye_array(self._hamiltonian.shape[0], dtype=complex, format="csr")
        part, order = length / 2**squarings, 0
        while term.nnz:
            order += 1
            term = _pruned(term @ self._hamiltonian * (-1j * part / order), _NEGLIGIBLE)
            total = total + term
        for _ in range(squarings):
            total = _pruned(total @ total, _NEGLIGIBLE)
        return total

    def rows(self, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As a compiled step takes it: the starts, columns and values of all but its negligible elements."""
        matrix = _pruned(csr_array(self.matrix(length)), _DROPPED * length)
        return (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data.astype(np.complex64),
        )


def _pruned(matrix: csr_array, least: float) -> csr_array:
    matrix.data[abs(matrix.data) <= least] = 0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _series_step(hamiltonian: csr_array, radius: float, length: complex, vectors: np.ndarray) -> np.ndarray:
    """exp(−iH·length) on columns by Taylor's series, for eigenvalues within ±`radius` and a short step."""
    total = term = vectors + 0j
    power, remainder = 1, abs(length) * radius
    while remainder > 1e-7:
        term = hamiltonian @ term * (-1j * length / power)
        total, power = total + term, power + 1
        remainder *= abs(length) * radius / power
    return total
