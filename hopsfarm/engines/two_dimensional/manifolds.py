"""The ground state, the sites and the pairs of sites, with the dipoles between them.

States are kept half a step of H ahead, so that Strang's splitting takes one step of H for each of the bath.
The dipoles are turned to match.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.bath import Expansion
from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.engines.two_dimensional.kernels import Manifold, Modes
from hopsfarm.model.model import Model
from hopsfarm.model.pairs import Pairs
from hopsfarm.propagation.dyads import make_feedback, make_ladder
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.kernel.structures import Ladder
from hopsfarm.propagation.layers import NO_ROTATIONS, Layers, by_bath, rotations_of
from hopsfarm.propagation.split import Steps
from hopsfarm.propagation.stand_in.dressing import Dressing
from hopsfarm.units import HBAR

# fs. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_LAG, _LAG_OF_VIBRATIONS = 30.0, 140.0
_IMPORTANCE = 0.5  # of an auxiliary's amplitude, for each of its quanta


def spanned_dipoles(dipoles: np.ndarray) -> np.ndarray:
    """On the 1 to 3 axes that they span. An isotropic sample does not mind the rotation."""
    _, sizes, axes = np.linalg.svd(np.r_[dipoles.real, dipoles.imag], full_matrices=False)
    return dipoles @ axes[: max(1, int(np.sum(sizes > 1e-9 * sizes[0])))].T


class Detector(NamedTuple):
    """The last dipole, on some of the sites."""

    dipoles: np.ndarray  # (sites, axes)
    singles: np.ndarray  # the same, turned
    pairs: np.ndarray  # (axes, pairs, sites)


class Manifolds:
    """With `centred`, the baths couple to L less what all sites share. `dipoles` are (sites, axes).

    The detector sees the first `detected` sites, or else all. `lacking` is a stand-in's, by kind of bath.
    """

    def __init__(
        self,
        model: Model,
        dipoles: np.ndarray,
        carrier: float,
        step: float,
        centred: bool,
        pairs: bool,
        detected: int | None = None,
        lacking: np.ndarray | None = None,
    ) -> None:
        sites, self._length = model.sites, step / HBAR
        self.hamiltonian = model.hamiltonian(carrier).toarray()
        self.evolution = Evolution(csr_array(self.hamiltonian))
        self.axes = dipoles.shape[1]
        # In units of the whole system's dipole, which single precision can hold.
        self.unit = float(np.linalg.norm(dipoles)) or 1.0
        dipoles = dipoles / self.unit

        self.states = states = Pairs(model.system, pairs)
        self.occupied, self.kinds = states.occupied, model.kind_of_bath
        self._centred, self._layers = centred, None if model.bath.is_private else Layers(model, centred)
        if self._layers:  # the kernel takes each layer's baths in a row
            self._order = np.concatenate([layer.baths for layer in self._layers.singles])
            self.kinds = self.kinds[self._order]
        # What all sites lose alike is taken exactly.
        self._loss = (model.loss - model.traps.common) * (step / 2) if model.traps.spread else None
        doubled = Evolution(states.hamiltonian(self.hamiltonian))
        self.half, self._half_pairs = (own.matrix(self._length / 2) for own in (self.evolution, doubled))

        self.ground = self._manifold(np.zeros((1, sites)), Evolution(csr_array((1, 1))), 0.0)
        self.singles = self.dressed = self._manifold(np.eye(sites), self.evolution, 1.0)
        self.dressing = None if lacking is None else Dressing(model, carrier, lacking)
        if self.dressing:
            self.dressed = self._manifold(np.eye(sites), Evolution(self.dressing.hamiltonian), 1.0)
        # A second excitation fills the other sites evenly, on average.
        self.pairs = self._manifold(self.occupied, doubled, (sites - 2) / max(sites - 1, 1))
        _, self.excite, self.excite_again = whole = self.detector(dipoles)
        self.detect = self.detector(dipoles * (np.arange(sites) < detected)[:, None]) if detected else whole

    def detector(self, dipoles: np.ndarray) -> Detector:
        raised = [self._half_pairs @ own @ self.half.conj().T for own in self.states.raising(dipoles)]
        return Detector(dipoles, (self.half @ dipoles).astype(COMPLEX), np.array(raised, COMPLEX))

    def lowering(self, site: int, excitations: int) -> np.ndarray:
        """What takes an excitation off a site, from the states that have so many."""
        own = self.detector(np.eye(len(self.half))[:, [site]])
        return (own.singles if excitations == 1 else own.pairs[0]).conj().T

    def _manifold(self, occupied: np.ndarray, evolution: Evolution, following: float) -> Manifold:
        excitations = int(occupied[:1].sum())
        first, rotations = np.array([0, len(self.kinds)]), NO_ROTATIONS
        if not self._layers:
            x = occupied - self._centred * occupied.mean(axis=1, keepdims=True)
        elif excitations:
            layers = self._layers.doubles(self.states) if excitations > 1 else self._layers.singles
            x = (by_bath(layers).toarray() - excitations * self._layers.offsets)[:, self._order].copy()
            first, rotations = np.cumsum([0, *(len(own.baths) for own in layers)]), rotations_of(layers)
        else:
            x = np.zeros((len(occupied), len(self.kinds)))
        loss = np.zeros(0) if self._loss is None else occupied @ self._loss
        return Manifold(x, *evolution.rows(self._length), following, first, rotations, loss)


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
