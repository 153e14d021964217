"""How the phases of the baths reach the sites of a patch, in each variant of a draw."""

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from hopsfarm.compiled.lanes import COMPLEX, REAL, aligned_zeros
from hopsfarm.engines.paths import kernels, phase_kernels
from hopsfarm.engines.paths.noise import Noise
from hopsfarm.model.model import Model
from hopsfarm.propagation.layers import NO_ROTATIONS, Layers, rotations_of

_EXPONENTIAL = 60  # multiply-adds, with the loads and stores around it


class Private:
    """Each site has a bath of its own. So a variant deals out factors that are ready."""

    rotations, pairs_at_once = NO_ROTATIONS, 10**9
    mixing_cost = turning_cost = (
        0.0  # multiply-adds of a lane and a segment: for a pair of variants, and a path
    )

    def __init__(self, model: Model, noise: Noise) -> None:
        self.kinds, self.rows = np.array(model.kind_of_bath, np.int32), model.sites
        self._groups = [np.flatnonzero(self.kinds == kind) for kind in np.unique(self.kinds)]
        self.alike = max(map(len, self._groups))
        self._set_up(model, noise)

    def _set_up(self, model: Model, noise: Noise) -> None:
        self.gain = (noise.white[self.kinds] * noise.segments.legs).T  # (legs, sites), of the white noise
        self.log_common = noise.log_common(self.kinds)

    def _permutations(self, random: np.random.Generator, pairs: int) -> np.ndarray:
        orders = np.tile(np.arange(len(self.kinds), dtype=np.int32), (pairs, 1))
        for group in self._groups if pairs > 1 else ():
            orders[1:, group] = random.permuted(orders[1:, group], axis=1)
        return orders

    def orders(self, random: np.random.Generator, pairs: int) -> np.ndarray:
        """(pairs of variants, sites): whose factors each site takes."""
        return self._permutations(random, pairs)

    def draw(self, noise: Noise, random: np.random.Generator, factors: np.ndarray) -> None:
        """For the first pair of variants."""
        noise.draw(random, self.kinds, factors)

    def deal(self, noise: Noise, pair: int, factors: np.ndarray) -> None:
        """Make the factors those of a later pair."""


class Mixed(Private):
    """A state feels a sum of phases. So a variant deals those out, and takes their exponentials anew."""

    pairs_at_once = 1

    def _set_up(self, model: Model, noise: Noise) -> None:
        layers, baths = Layers(model, centred=True), len(self.kinds)
        selecting = eye_array(baths, format="csr")
        weights = csr_array(vstack([own.weights @ selecting[own.baths] for own in layers.singles], "csr"))
        gain = np.exp(weights.power(2) @ (noise.white[self.kinds] * noise.segments.legs)).T
        structure = (
            weights.indptr.astype(np.int32),
            weights.indices.astype(np.int32),
            weights.data.astype(REAL),
        )
        offsets = layers.offsets[: baths * bool(layers.shares.any())].astype(REAL)
        self._mixing = phase_kernels.Mixing(
            *structure, offsets, model.sites, np.array(gain, COMPLEX, order="C")
        )
        self.rows, self.rotations = weights.shape[0], rotations_of(layers.singles)
        self.gain, self.log_common = np.zeros((3, model.sites)), noise.log_shared(layers.shares)
        self.mixing_cost = 3.0 * (weights.nnz + baths) + _EXPONENTIAL * self.rows
        self.turning_cost = 3.0 * len(self.rotations.value) + 8 * (self.rows - model.sites)
        self._orders, self._phases = np.arange(baths, dtype=np.int32)[None], aligned_zeros(0, 2)

    def orders(self, random: np.random.Generator, pairs: int) -> np.ndarray:
        self._orders = self._permutations(random, pairs)
        return np.tile(np.arange(self._mixing.states, dtype=np.int32), (pairs, 1))

    def draw(self, noise: Noise, random: np.random.Generator, factors: np.ndarray) -> None:
        rows = len(self.kinds) * (noise.segments.slices + noise.segments.steps + kernels.NOISE_ROWS)
        self._phases = _PHASES.of(rows)
        noise.draw_phases(random, self.kinds, self._phases)
        self.deal(noise, 0, factors)

    def deal(self, noise: Noise, pair: int, factors: np.ndarray) -> None:
        legs = noise.segments.by_segment(np.arange(3))
        phase_kernels.mix_factors(self._mixing, self._orders[pair], legs, self._phases, factors)


class Room:
    """One buffer of complex lanes, which serves all patches."""

    def __init__(self) -> None:
        self._memory = aligned_zeros(0, 2)

    def of(self, rows: int) -> np.ndarray:
        if len(self._memory) < rows:
            self._memory = aligned_zeros(rows, 2)
        return self._memory[:rows]


_PHASES = Room()


def dealing_of(model: Model, noise: Noise) -> Private:
    return (Private if model.bath.is_private else Mixed)(model, noise)
