"""The states of one excited site and the quanta around it, and the operators on them.

Quanta are those of the ground state's oscillators, so a hop and an emission leave them as they are. A state
is known by a hash that is a sum over its quanta, so its neighbours are found by adding to that.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra

from hopsfarm import streams
from hopsfarm.engines.paths.vibronic.modes import Memory, Oscillator
from hopsfarm.engines.paths.vibronic.settings import Mode, Size
from hopsfarm.model.model import Model
from hopsfarm.model.sparse import entries_of

_WEAKER = 3.3  # a coupling so many times weaker counts as one more step; a dipole's second is then two
_ROUNDING = 1e-6  # of a sum of prices
_NEGLIGIBLE = 1e-8  # an element of a memory's step, which single precision would lose


class Lowering(NamedTuple):
    """The elements ⟨lower|a|upper⟩ of all the oscillators."""

    lower: np.ndarray
    upper: np.ndarray
    value: np.ndarray
    oscillator: np.ndarray


class Basis:
    """`steps` are the lengths of the couplings. Oscillator o is of the mode `mode_of[o]` on `owner[o]`."""

    def __init__(
        self, steps: csr_array, owner: np.ndarray, mode_of: np.ndarray, modes: Sequence[Mode], size: Size
    ) -> None:
        self.owner, self.mode_of, sites = owner, mode_of, steps.shape[0]
        self._is_memory = np.array([bool(mode.rate) for mode in modes], bool)[mode_of]
        prices = np.array([mode.price for mode in modes])[mode_of]
        distance = dijkstra(steps, limit=size.cloud + 0.5)[:, owner]
        near = np.argsort(distance, axis=1, kind="stable")[:, : np.isfinite(distance).sum(axis=1).max()]
        self.site, self.counts = _enumerate(
            np.take_along_axis(distance, near, 1), prices[near], self._is_memory[near], size
        )
        self.slots = near[self.site]  # (states, slots): the oscillators that `counts` counts
        self.first_state = self.site.searchsorted(np.arange(sites + 1))
        self._of_site, self._of_quantum = (
            streams.derived(use, np.arange(count, dtype=np.uint64))
            for use, count in enumerate((sites, len(owner)))
        )
        levels = (self.counts.astype(np.uint64) * self._of_quantum[self.slots]).sum(axis=1)
        self.keys = levels + self._of_site[self.site]
        self._order = np.argsort(self.keys)
        self._sorted = self.keys[self._order]
        # The ground state's levels, each with one state that has it.
        _, self.example, self.level = np.unique(levels, return_index=True, return_inverse=True)
        self.unexcited = np.flatnonzero(levels == 0)  # by site
        self.forgetful = ~(self.counts * self._is_memory[self.slots]).any(axis=1)

        upper, slot = np.nonzero(self.counts * ~self._is_memory[self.slots])
        oscillator = self.slots[upper, slot]
        lower = self._find(self.keys[upper] - self._of_quantum[oscillator])
        self.lowering = Lowering(lower, upper, np.sqrt(self.counts[upper, slot], dtype=float), oscillator)
        state, link = entries_of(steps.indptr, self.site)
        target = self._find(levels[state] + self._of_site[steps.indices[link]])
        self._hops = state[target >= 0], target[target >= 0], link[target >= 0]

    def __len__(self) -> int:
        return len(self.site)

    def _find(self, keys: np.ndarray) -> np.ndarray:
        """−1 for a state that is left out."""
        place = self._sorted.searchsorted(keys) % len(self)
        return np.where(self._sorted[place] == keys, self._order[place], -1)

    def summed(self, by_oscillator: np.ndarray) -> np.ndarray:
        """Over the quanta of each state."""
        return (self.counts * by_oscillator[self.slots]).sum(axis=1)

    def ground_lowering(self) -> Lowering:
        lower, upper, value, oscillator = self.lowering
        kept = self.example[self.level[upper]] == upper
        return Lowering(self.level[lower[kept]], self.level[upper[kept]], value[kept], oscillator[kept])

    def hamiltonian(self, energies: np.ndarray, couplings: csr_array, oscillators: Oscillator) -> csr_array:
        """The fields of `oscillators` are arrays."""
        (state, target, link), (lower, upper, value, oscillator) = self._hops, self.lowering
        own, every = self.owner[oscillator] == self.site[upper], np.arange(len(self))
        lower, upper = lower[own], upper[own]
        force = value[own] * np.asarray(oscillators.coupling)[oscillator[own]]
        diagonal = energies[self.site] + self.summed(np.asarray(oscillators.frequency))
        places = np.r_[every, state, lower, upper], np.r_[every, target, upper, lower]
        return csr_array((np.r_[diagonal, couplings.data[link], force, force], places))

    def remembering(self, oscillator: int, memory: Memory, share: float, step: float) -> csr_array:
        """One step (in 1/cm⁻¹) of a memory, which takes up this share of its variance."""
        count, own = (
            self.summed(np.arange(len(self.owner)) == oscillator),
            self.site == self.owner[oscillator],
        )
        state, wanted = np.flatnonzero(own | (count > 0)), np.arange(count.max() + 1)
        change = (wanted - count[state, None]).astype(np.uint64) * self._of_quantum[oscillator]
        target = self._find(self.keys[state, None] + change)
        values = _memory_step(memory, share, step, len(wanted))[own[state].astype(int), :, count[state]]
        row, column = np.nonzero((target >= 0) & (abs(values) > _NEGLIGIBLE))
        moved = csr_array((values[row, column], (target[row, column], state[row])), shape=(len(self),) * 2)
        return csr_array(moved + diags_array(1.0 * (~own & (count == 0))))


def _enumerate(
    distance: np.ndarray, prices: np.ndarray, is_memory: np.ndarray, size: Size
) -> tuple[np.ndarray, np.ndarray]:
    """From (sites, slots): the excited site of each state, ascending, and its quanta in each slot."""
    site = np.arange(len(distance))
    counts = np.zeros((len(site), distance.shape[1]), np.int16)
    left = np.tile([size.quanta + _ROUNDING, size.cloud + _ROUNDING], (len(site), 1))
    for slot in range(distance.shape[1]):
        away, price, memory = distance[site, slot], prices[site, slot], is_memory[site, slot]
        # A trap's memory must survive a visit to its neighbours whole, so it pays only for its distance.
        entry, each = (away - 1 + memory).clip(0), price * ((away > 0) & ~memory)
        most = np.minimum(left[:, 0] / price, (left[:, 1] - entry) / (each + 1e-12)).clip(0).astype(int)
        parent = np.repeat(np.arange(len(site)), most + 1)
        added = np.arange(len(parent)) - parent.searchsorted(parent)
        site, counts, left = site[parent], counts[parent], left[parent]
        counts[:, slot] = added
        left[:, 0] -= added * price[parent]
        left[:, 1] -= added * each[parent] + np.where(added, entry[parent], 0)
    return site, counts


def basis_of(model: Model, modes: tuple[Mode, ...], size: Size) -> Basis:
    """Alike patches share one."""
    couplings, sizes = model.system.couplings, abs(model.system.couplings.data) + 1e-100
    steps = 1 + np.floor(np.log(sizes.max(initial=0) / sizes) / math.log(_WEAKER))
    arrays = steps, couplings.indices, couplings.indptr, model.bath.kind_of_site
    return _basis_of(modes, size, *(array.astype(np.int32).tobytes() for array in arrays))


@lru_cache(16)
def _basis_of(modes: tuple[Mode, ...], size: Size, *arrays: bytes) -> Basis:
    steps, indices, start, kinds = (np.frombuffer(array, np.int32).copy() for array in arrays)
    owner, mode_of = np.nonzero(kinds[:, None] == np.array([mode.kind for mode in modes], int))
    graph = csr_array((steps.astype(float), indices, start), shape=(len(kinds),) * 2)
    return Basis(graph, owner, mode_of, modes, size)


# A memory y = γ ∫ exp(−γ(t − s)) P(s) ds runs from 0 to 1 as the bath relaxes around an excitation, and
# adds −iα(0)y/γ to that site's energy. Its level k holds the amplitudes times a polynomial of degree k in y.
# Powers of y would be the usual hierarchy, whose terms reach exp(|α|/γ²) and cancel. Newton's polynomials on
# Leja's nodes stay of order 1. All but the first vanish at y = 0, so a site that was never excited has no
# quanta, and the response is read from level 0.


@lru_cache(32)
def _memory_step(memory: Memory, share: float, step: float, count: int) -> np.ndarray:
    """(2, to, from), while the site is not excited and while it is."""
    grid, nodes = np.sin(np.linspace(0, np.pi / 2, 1001)) ** 2, [0.0]
    while len(nodes) < count:
        nodes.append(grid[np.argmax(abs(4 * np.subtract.outer(grid, nodes)).prod(axis=1).round(9))])

    def newton(y: np.ndarray) -> np.ndarray:
        """(places, degrees)."""
        return np.cumprod(np.c_[np.ones(count), 4 * np.subtract.outer(y, nodes[:-1])], axis=1)

    y, kept = np.array(nodes), math.exp(-memory.rate * step)
    goal = memory.strength(share) / memory.strength()
    mean = goal * step + (y - goal) * (1 - kept) / memory.rate
    factor = np.exp(-memory.strength() / memory.rate * mean)
    after = newton(kept * y) + 0j, factor[:, None] * newton(goal + kept * (y - goal))
    return np.array([solve_triangular(newton(y), values, lower=True).T for values in after])
