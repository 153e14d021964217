"""The ground state, the sites and the pairs of sites, with the dipoles between them.

States are kept half a step of H ahead, so that Strang's splitting takes one step of H for each of the bath.
The dipoles are turned to match.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, eye_array

from hopsfarm.bath import Expansion
from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.engines.two_dimensional.kernels import Manifold, Modes
from hopsfarm.model.model import System
from hopsfarm.propagation.dyads import make_ladder
from hopsfarm.propagation.kernel.structures import Ladder
from hopsfarm.units import HBAR

_DROPPED = 1e-4  # cm⁻¹; elements of exp(−iHΔ) that amount to a weaker coupling are left out
_SPARSE_BELOW = 0.03  # the share of its elements with which a Hamiltonian is summed, and not diagonalised
_NEGLIGIBLE = 1e-10  # far below the rounding of single precision
_LARGEST_ANGLE = 1.0  # for which the series is summed
# fs. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_LAG, _LAG_OF_VIBRATIONS = 30.0, 140.0
_IMPORTANCE = 0.5  # of an auxiliary's amplitude, for each of its quanta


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


def make_modes(baths: Sequence[Expansion], kinds: np.ndarray, white: np.ndarray, step: float) -> Modes:
    """`white` is the part of each kind of bath that has no memory, in cm⁻¹."""
    own = [baths[kind] for kind in kinds] if baths else []
    g, gamma = (np.concatenate([[], *(getattr(b, n) for b in own)]).astype(complex) for n in ("g", "gamma"))
    site = np.repeat(np.arange(len(own)), [len(bath.g) for bath in own]).astype(np.int64)
    length, size = step / HBAR, np.sqrt(abs(g)) + 1e-100
    memory = -np.expm1(-gamma * length) / gamma
    local = white[kinds].astype(complex) * length
    np.add.at(local, site, g * (length - memory) / gamma)
    lag = -math.expm1(-step / (_LAG_OF_VIBRATIONS if gamma.imag.any() else _LAG))
    return Modes(
        site, size * memory, g / size * memory, memory, g * memory, np.exp(-gamma * length), local, lag
    )


def weighted_ladder(modes: Modes, depth: int) -> tuple[Ladder, np.ndarray]:
    """With the importance of each auxiliary."""
    ladder, depths = make_ladder(modes.decay, depth)
    return ladder, (_IMPORTANCE**depths).astype(np.float32)
