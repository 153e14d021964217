"""The ground state, the sites and the pairs of sites, with the dipoles between them.

States are kept half a step of H ahead, so that Strang's splitting takes one step of H for each of the bath.
The dipoles are turned to match.
"""

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.job.spec import System
from hopsfarm.third_order.kernels import Manifold
from hopsfarm.third_order.pairs import pair_hamiltonian, raising, sparse_evolution
from hopsfarm.units import HBAR

_DROPPED = 1e-4  # cm⁻¹; elements of exp(−iHΔ) that amount to a weaker coupling are left out
_SPARSE_BELOW = 0.03  # the share of its elements with which a Hamiltonian is summed, and not diagonalised


def spanned_dipoles(dipoles: np.ndarray) -> np.ndarray:
    """On the 1 to 3 axes that they span. An isotropic sample does not mind the rotation."""
    _, sizes, axes = np.linalg.svd(np.r_[dipoles.real, dipoles.imag], full_matrices=False)
    return dipoles @ axes[: max(1, int(np.sum(sizes > 1e-9 * sizes[0])))].T


class Manifolds:
    """With `centred`, the baths couple to Lₙ less its mean over the sites.

    The detector sees the first `detected` sites, or else all.
    """

    def __init__(
        self,
        system: System,
        carrier: float,
        step: float,
        centred: bool,
        pairs: bool,
        detected: int | None = None,
    ) -> None:
        sites, self._step = system.sites, step / HBAR
        self.hamiltonian = system.couplings.toarray() + np.diag(system.energies - carrier)
        dipoles = spanned_dipoles(system.dipoles)
        self.axes = dipoles.shape[1]
        # In units of the whole system's dipole, which single precision can hold.
        self.unit = float(np.linalg.norm(dipoles)) or 1.0
        dipoles = dipoles / self.unit
        seen = dipoles * (np.arange(sites) < (detected or sites))[:, None]

        first, second = np.triu_indices(sites if pairs else 0, 1)
        self.occupied = np.eye(sites)[first] + np.eye(sites)[second]

        def coupling(occupied: np.ndarray) -> np.ndarray:
            return occupied - centred * occupied.mean(axis=1, keepdims=True)

        self.half = evolution(self.hamiltonian, self._step / 2)
        half_pairs, whole_pairs = self._pair_steps() if pairs else (np.zeros((0, 0)),) * 2

        def raised(own: np.ndarray) -> np.ndarray:
            by_axis = raising(own) if pairs else np.zeros((self.axes, 0, sites))
            return np.array([half_pairs @ one @ self.half.conj().T for one in by_axis], COMPLEX)

        self.ground = self._manifold(np.zeros((1, sites)), np.ones((1, 1)), 0.0)
        self.singles = self._manifold(coupling(np.eye(sites)), self.half @ self.half, 1.0)
        # A second excitation fills the other sites evenly, on average.
        self.pairs = self._manifold(coupling(self.occupied), whole_pairs, (sites - 2) / max(sites - 1, 1))
        self.excite = (self.half @ dipoles).astype(COMPLEX)  # (sites, axes)
        self.excite_again = raised(dipoles)  # (axes, pairs, sites)
        self.detect = (self.half @ seen).astype(COMPLEX)
        self.detect_again = raised(seen) if detected else self.excite_again

    def _pair_steps(self) -> tuple[np.ndarray | csr_array, np.ndarray | csr_array]:
        """Half a step and a whole one."""
        doubled = pair_hamiltonian(self.hamiltonian)
        if doubled.nnz < _SPARSE_BELOW * doubled.shape[0] ** 2:
            return sparse_evolution(doubled, self._step / 2), sparse_evolution(doubled, self._step)
        half = evolution(doubled.toarray(), self._step / 2)
        return half, half @ half

    def _manifold(self, coupling: np.ndarray, whole: np.ndarray | csr_array, following: float) -> Manifold:
        matrix = csr_array(whole)
        matrix.data[abs(matrix.data) <= _DROPPED * self._step] = 0
        matrix.eliminate_zeros()
        matrix.sort_indices()
        structure = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return Manifold(coupling, *structure, matrix.data.astype(COMPLEX), float(following))


def evolution(hamiltonian: np.ndarray, length: float) -> np.ndarray:
    """exp(−iH·length)."""
    energies, states = np.linalg.eigh(hamiltonian)
    return (states * np.exp(-1j * length * energies)) @ states.T
