"""A model's baths in layers, within each of which the operators commute.

In the eigenbasis of a layer its baths only shift energies, so their step is as exact as a private bath's.
The first layer has the operators that are diagonal in the sites. The layers take turns, in an order that is
reversed from each step to the next, which leaves an error of the second order in the step.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from hopsfarm.compiled.lanes import REAL
from hopsfarm.model.model import Model
from hopsfarm.model.operators import Elements
from hopsfarm.model.pairs import Pairs
from hopsfarm.propagation.kernel.structures import Rotations

_MOST_SOLVED = 64  # baths of a kind; among more, a mode that all sites share holds too little to look for
_EXACT = 1e-7  # of a weight: the rounding of single precision


class Layer(NamedTuple):
    baths: np.ndarray
    weights: csr_array  # (states, its baths): the eigenvalues of their operators
    rotation: csr_array | None  # its rows are the eigenvectors; None for the first layer


class Layers:
    """Of a patch or a small model. With `centred`, what shifts all sites at once is left to `shares`."""

    def __init__(self, model: Model, centred: bool) -> None:
        self._model, self._elements = model, model.operators.elements
        self.kinds = model.operators.kind_of_bath
        self._groups = _commuting(self._elements, len(self.kinds), model.system.exclusive)
        # Each bath then couples to L less its offset times the number of excitations.
        self.offsets, self.shares = np.zeros(len(self.kinds)), np.zeros(len(model.bath.kinds))
        baths, weights, _ = self.singles[0]
        for kind in np.unique(self.kinds[baths]) if centred else ():
            own = np.flatnonzero(self.kinds[baths] == kind)
            if (amounts := _identity_from(weights[:, own])) is not None:
                self.shares[kind] = 1 / (amounts @ amounts)
                self.offsets[baths[own]] = amounts * self.shares[kind]

    @cached_property
    def singles(self) -> list[Layer]:
        return self._diagonalised(self._elements, self._model.sites)

    def doubles(self, pairs: Pairs) -> list[Layer]:
        return self._diagonalised(pairs.lifted(self._elements), pairs.count)

    def _diagonalised(self, elements: Elements, states: int) -> list[Layer]:
        layers = []
        for number, baths in enumerate(self._groups):
            row, column, bath, weight = own = elements.where(np.isin(elements.bath, baths))
            place, shape = baths.searchsorted(bath), (states, len(baths))
            if not number:
                layers.append(Layer(baths, csr_array((weight, (row, place)), shape), None))
                continue
            rotation = _eigenvectors(own, states)
            summing = csr_array((weight, (np.arange(len(place)), place)), (len(place), len(baths)))
            weights = csr_array(rotation[:, row].multiply(rotation[:, column]) @ summing)
            weights.data[abs(weights.data) < _EXACT] = 0
            weights.eliminate_zeros()
            layers.append(Layer(baths, weights, rotation))
        return layers


def common_shares(model: Model, centred: bool) -> np.ndarray:
    """By kind: how much of its line shape all states share. That part is averaged exactly."""
    if not model.bath.is_private:
        return Layers(model, centred).shares
    shares = np.zeros(len(model.bath.kinds))
    shares[model.bath.kind_of_site[0]] = (centred and model.common.bath) / model.sites
    return shares


def has_fixed_operators(model: Model) -> bool:
    """Whether they are the same in every trajectory. A correlation follows the positions of a snapshot."""
    return not (model.bath.correlation and model.system.snapshots)


def _identity_from(weights: csr_array) -> np.ndarray | None:
    """Amounts of some diagonal operators that add up to 1, if there are any."""
    sites, baths = weights.shape
    amounts = np.ones(baths)
    if baths <= _MOST_SOLVED:
        amounts = np.linalg.lstsq(weights.toarray(), np.ones(sites), rcond=1e-6)[0]
    return amounts if abs(weights @ amounts - 1).max() < _EXACT else None


def _commuting(elements: Elements, baths: int, exclusive: csr_array | None) -> list[np.ndarray]:
    """Operators on different molecules commute, for one excitation and for two."""
    across = np.zeros(baths, bool)
    across[elements.bath[elements.row != elements.column]] = True
    own, touched = elements.where(across[elements.bath]), defaultdict[int, set[int]](set)
    for bath, site in zip(own.bath.tolist(), own.row.tolist(), strict=True):
        touched[bath].add(site)
    layer, taken = np.zeros(baths, int), defaultdict[int, set[int]](set)
    for bath, sites in sorted(touched.items()):
        mates = set() if exclusive is None else set(exclusive[sorted(sites)].indices.tolist())
        used = set[int]().union(*(taken[site] for site in sites | mates))
        layer[bath] = first_free = next(number for number in count(1) if number not in used)
        for site in sites:
            taken[site].add(first_free)
    return [np.flatnonzero(layer == number) for number in range(layer.max() + 1)]


def _eigenvectors(elements: Elements, states: int) -> csr_array:
    """Those of a sum of commuting operators, with factors that make no eigenvalues meet, serve each."""
    from scipy.sparse.csgraph import connected_components

    row, column, bath, weight = elements
    values = weight * (2 + np.cos(1.0 + bath.astype(float) ** 2))
    label = connected_components(csr_array((np.ones(len(row)), (row, column)), (states,) * 2))[1]
    sizes, order = np.bincount(label), np.argsort(label, kind="stable")
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for size in np.unique(sizes):
        members = order[sizes[label[order]] == size].reshape(-1, size)
        place = np.zeros(states, int)
        place[members.ravel()] = np.arange(members.size)
        inside, blocks = sizes[label[row]] == size, np.zeros((members.size, size))
        np.add.at(blocks, (place[row[inside]], place[column[inside]] % size), values[inside])
        vectors = np.linalg.eigh(blocks.reshape(-1, size, size))[1]
        rows, columns = np.broadcast_arrays(members[:, None], members[:, :, None])
        parts.append((vectors.ravel(), rows.ravel(), columns.ravel()))
    found, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((found, (rows, columns)), (states,) * 2)


def rotations_of(layers: Sequence[Layer]) -> Rotations:
    """As the kernels take them."""
    turns = [
        own for layer in layers if layer.rotation is not None for own in (layer.rotation, layer.rotation.T)
    ]
    stacked = csr_array(vstack(turns, "csr")) if turns else csr_array((0, 0))
    start, column = stacked.indptr.astype(np.int64), stacked.indices.astype(np.int64)
    return Rotations(len(turns) // 2, start, column, stacked.data.astype(REAL))


NO_ROTATIONS = rotations_of(())


def by_bath(layers: Sequence[Layer]) -> csr_array:
    """(states, baths): the eigenvalues of each operator, in the basis of its own layer."""
    order = np.argsort(np.concatenate([layer.baths for layer in layers]))
    return csr_array(hstack([layer.weights for layer in layers], "csr")[:, order])
