"""The ground state, the sites and the pairs of sites, with the dipoles between them.

States are kept half a step of H ahead, so that Strang's splitting takes one step of H for each of the bath.
The dipoles are turned to match.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.bath import Expansion
from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.engines.two_dimensional.kernels import Manifold, Modes
from hopsfarm.model.model import Model
from hopsfarm.propagation.dyads import make_feedback, make_ladder
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.kernel.structures import Ladder
from hopsfarm.propagation.split import Steps
from hopsfarm.propagation.stand_in.bath import Dressing
from hopsfarm.units import HBAR

# fs. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_LAG, _LAG_OF_VIBRATIONS = 30.0, 140.0
_IMPORTANCE = 0.5  # of an auxiliary's amplitude, for each of its quanta


def spanned_dipoles(dipoles: np.ndarray) -> np.ndarray:
    """On the 1 to 3 axes that they span. An isotropic sample does not mind the rotation."""
    _, sizes, axes = np.linalg.svd(np.r_[dipoles.real, dipoles.imag], full_matrices=False)
    return dipoles @ axes[: max(1, int(np.sum(sizes > 1e-9 * sizes[0])))].T


class Manifolds:
    """With `centred`, the baths couple to Lₙ less its mean over the sites.

    The detector sees the first `detected` sites, or else all. `dressing` is a stand-in's, by site.
    """

    def __init__(
        self,
        model: Model,
        carrier: float,
        step: float,
        centred: bool,
        pairs: bool,
        detected: int | None = None,
        dressing: np.ndarray | None = None,
    ) -> None:
        system, sites, length = model.system, model.sites, step / HBAR
        self.hamiltonian = model.hamiltonian(carrier).toarray()
        self.evolution = Evolution(csr_array(self.hamiltonian))
        dipoles = spanned_dipoles(system.dipoles)
        self.axes = dipoles.shape[1]
        # In units of the whole system's dipole, which single precision can hold.
        self.unit = float(np.linalg.norm(dipoles)) or 1.0
        dipoles = dipoles / self.unit
        seen = dipoles * (np.arange(sites) < (detected or sites))[:, None]

        first, second = np.triu_indices(sites if pairs else 0, 1)
        self.occupied = np.eye(sites)[first] + np.eye(sites)[second]

        def coupling(occupied: np.ndarray) -> np.ndarray:
            operators = occupied.astype(float)
            return operators - centred * operators.mean(axis=1, keepdims=True)

        doubled = Evolution(pair_hamiltonian(self.hamiltonian) if pairs else csr_array((0, 0)))
        self.half, half_pairs = self.evolution.matrix(length / 2), doubled.matrix(length / 2)

        def raised(own: np.ndarray) -> np.ndarray:
            by_axis = raising(own) if pairs else np.zeros((self.axes, 0, sites))
            return np.array([half_pairs @ one @ self.half.conj().T for one in by_axis], COMPLEX)

        self.ground = Manifold(np.zeros((1, sites)), *Evolution(csr_array((1, 1))).rows(length), 0.0)
        self.singles = Manifold(coupling(np.eye(sites)), *self.evolution.rows(length), 1.0)
        self.dressed = self.singles
        if dressing is not None:
            waiting = Evolution(Dressing(model.hamiltonian(carrier), *dressing).hamiltonian)
            self.dressed = Manifold(self.singles.coupling, *waiting.rows(length), 1.0)
        # A second excitation fills the other sites evenly, on average.
        self.pairs = Manifold(coupling(self.occupied), *doubled.rows(length), (sites - 2) / max(sites - 1, 1))
        self.excite = (self.half @ dipoles).astype(COMPLEX)  # (sites, axes)
        self.excite_again = raised(dipoles)  # (axes, pairs, sites)
        self.detect = (self.half @ seen).astype(COMPLEX)
        self.detect_again = raised(seen) if detected else self.excite_again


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


def make_modes(
    baths: Sequence[Expansion],
    kinds: np.ndarray,
    white: np.ndarray,
    step: float,
    feedback: Sequence[Steps] = (),
) -> Modes:
    """`white` is the part of each kind of bath that has no memory, in cm⁻¹. A stand-in has `feedback`."""
    own = [baths[kind] for kind in kinds] if baths else []
    g, gamma = (np.concatenate([[], *(getattr(b, n) for b in own)]).astype(complex) for n in ("g", "gamma"))
    site = np.repeat(np.arange(len(own)), [len(bath.g) for bath in own]).astype(np.int64)
    length, size = step / HBAR, np.sqrt(abs(g)) + 1e-100
    memory = -np.expm1(-gamma * length) / gamma
    local = white[kinds].astype(complex) * length
    np.add.at(local, site, g * (length - memory) / gamma)
    lag = -math.expm1(-step / (_LAG_OF_VIBRATIONS if gamma.imag.any() else _LAG))
    beyond = np.zeros(len(kinds), complex)
    np.add.at(beyond, site, g * memory / gamma)
    stand_in = beyond[: len(kinds) * bool(feedback)], make_feedback(feedback, kinds)
    by_mode = size * memory, g / size * memory, memory, g * memory, np.exp(-gamma * length)
    return Modes(site, *by_mode, local, lag, *stand_in)


def weighted_ladder(modes: Modes, depth: int) -> tuple[Ladder, np.ndarray]:
    """With the importance of each auxiliary."""
    ladder, depths = make_ladder(modes.decay, depth)
    return ladder, (_IMPORTANCE**depths).astype(np.float32)
