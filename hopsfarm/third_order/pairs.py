"""The Hamiltonian of two excitations, and its evolution over a short time, as sparse matrices."""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array

_NEGLIGIBLE = 1e-10  # far below the rounding of single precision
_LARGEST_ANGLE = 1.0  # for which the series is summed


def pair_numbers(sites: int) -> np.ndarray:
    """(sites, sites): the state in which both are excited, and −1 on the diagonal."""
    numbers = np.full((sites, sites), -1)
    first, second = np.triu_indices(sites, 1)
    numbers[first, second] = numbers[second, first] = np.arange(len(first))
    return numbers


def pair_hamiltonian(hamiltonian: np.ndarray) -> csr_array:
    """One excitation follows H, but not onto the site of the other."""
    numbers, (to, start) = pair_numbers(len(hamiltonian)), np.nonzero(hamiltonian)
    rows, columns = numbers[to], numbers[start]
    free = (rows >= 0) & (columns >= 0)
    values = np.broadcast_to(hamiltonian[to, start][:, None], rows.shape)
    count = math.comb(len(hamiltonian), 2)
    return csr_array((values[free], (rows[free], columns[free])), shape=(count, count))


def raising(dipoles: np.ndarray) -> np.ndarray:
    """(axes, pairs, sites): the dipole that adds a second excitation."""
    first, second = np.triu_indices(len(dipoles), 1)
    raised, pairs = np.zeros((dipoles.shape[1], len(first), len(dipoles)), complex), np.arange(len(first))
    raised[:, pairs, second], raised[:, pairs, first] = dipoles[first].T, dipoles[second].T
    return raised


def sparse_evolution(hamiltonian: csr_array, length: float) -> csr_array:
    """exp(−iH·length), by Taylor's series for a part of the length, and squaring."""
    angle = float(abs(hamiltonian).sum(axis=1).max()) * length
    squarings = math.ceil(math.log2(max(angle / _LARGEST_ANGLE, 1)))
    term = eye_array(hamiltonian.shape[0], format="csr")
    total, order = term.astype(complex), 0
    while term.nnz:
        order += 1
        term = _pruned(term @ hamiltonian * (length / 2**squarings / order))
        total = total + (-1j) ** order * term
    for _ in range(squarings):
        total = _pruned(total @ total)
    return total


def _pruned(matrix: csr_array) -> csr_array:
    matrix.data[abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix
