"""The ground state, the sites and the pairs of sites, with the dipoles between them.

States are kept half a step of H ahead, so that Strang's splitting takes one step of H for each of the bath.
The dipoles are turned to match.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.job.spec import System
from hopsfarm.third_order.kernels import Manifold
from hopsfarm.units import HBAR

_DROPPED = 1e-4  # cm⁻¹; elements of exp(−iHΔ) that amount to a weaker coupling are left out


def spanned_dipoles(dipoles: np.ndarray) -> np.ndarray:
    """On the 1 to 3 axes that they span. An isotropic sample does not mind the rotation."""
    _, sizes, axes = np.linalg.svd(np.r_[dipoles.real, dipoles.imag], full_matrices=False)
    return dipoles @ axes[: max(1, int(np.sum(sizes > 1e-9 * sizes[0])))].T


class Manifolds:
    """With `centred`, the baths couple to Lₙ less its mean over the sites."""

    def __init__(self, system: System, carrier: float, step: float, centred: bool, pairs: bool) -> None:
        sites, self._step = system.sites, step / HBAR
        self.hamiltonian = system.couplings.toarray() + np.diag(system.energies - carrier)
        dipoles = spanned_dipoles(system.dipoles)
        self.axes = dipoles.shape[1]
        # In units of the whole system's dipole, which single precision can hold.
        self.unit = float(np.linalg.norm(dipoles)) or 1.0
        dipoles = dipoles / self.unit

        first, second = np.array([*combinations(range(sites if pairs else 0), 2)], int).reshape(-1, 2).T
        self.occupied = np.eye(sites)[first] + np.eye(sites)[second]
        raising = np.zeros((sites, len(first), sites))  # by the site that is raised
        raising[first, np.arange(len(first)), second] = raising[second, np.arange(len(first)), first] = 1
        doubled = np.einsum("npm,nqm->pq", raising, np.tensordot(self.hamiltonian, raising, 1), optimize=True)

        def coupling(occupied: np.ndarray) -> np.ndarray:
            return occupied - centred * occupied.mean(axis=1, keepdims=True)

        self.half, half_pairs = (
            evolution(self.hamiltonian, self._step / 2),
            evolution(doubled, self._step / 2),
        )
        self.ground = self._manifold(np.zeros((1, sites)), np.ones((1, 1)), 0.0)
        self.singles = self._manifold(coupling(np.eye(sites)), self.half, 1.0)
        # A second excitation fills the other sites evenly, on average.
        self.pairs = self._manifold(coupling(self.occupied), half_pairs, (sites - 2) / max(sites - 1, 1))
        self.excite = (self.half @ dipoles).astype(COMPLEX)  # (sites, axes)
        raised = half_pairs @ np.tensordot(dipoles.T, raising, 1) @ self.half.conj().T
        self.excite_again = raised.astype(COMPLEX)  # (axes, pairs, sites)

    def _manifold(self, coupling: np.ndarray, half: np.ndarray, following: float) -> Manifold:
        whole = half @ half
        matrix = csr_array(np.where(abs(whole) > _DROPPED * self._step, whole, 0))
        structure = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return Manifold(coupling, *structure, matrix.data.astype(COMPLEX), float(following))


def evolution(hamiltonian: np.ndarray, length: float) -> np.ndarray:
    """exp(−iH·length)."""
    energies, states = np.linalg.eigh(hamiltonian)
    return (states * np.exp(-1j * length * energies)) @ states.T
