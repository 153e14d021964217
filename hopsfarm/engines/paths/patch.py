"""The sites on which a path is followed: a ket cluster and its halo, or the whole system."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.model.model import System
from hopsfarm.model.patches import Reach
from hopsfarm.signals.kind import Pigments


class Patch(NamedTuple):
    sites: np.ndarray  # ascending
    excited: np.ndarray  # flags
    hamiltonian: csr_array  # with the diagonal, about some centre

    def pigments(self, system: System) -> Pigments:
        positions = None if system.positions is None else system.positions[self.sites]
        if positions is not None:
            positions = positions - positions[self.excited].mean(axis=0)
        return Pigments(system.dipoles[self.sites], positions)


class Cutter:
    """Cuts patches out of a system, at a cost that does not depend on its size.

    `couplings` tell which sites are near, and those of them below `cutoff` are left out of H.
    """

    def __init__(self, system: System, couplings: csr_array, centre: float, cutoff: float = 0.0) -> None:
        self._cutoff = cutoff
        self._energies, self._couplings, self._centre = system.energies, couplings, centre
        self._share, self._place = np.zeros(system.sites, np.float32), np.full(system.sites, -1, np.int32)

    def whole(self, ket: np.ndarray) -> Patch:
        sites = np.arange(len(self._energies))
        return self._patch(sites, ket, np.ones(len(sites), bool))

    def around(self, ket: np.ndarray, reach: Reach, least: float, drawn: float | None = None) -> Patch:
        """With the sites that keep a share above `least`. Those above `drawn` come too, but uncoupled."""
        sites, shares = self._reached(ket, reach, drawn or least)
        return self._patch(sites, ket, shares > least)

    def _links(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each coupling of these sites: which of them has it, and its place in the matrix."""
        start = self._couplings.indptr[sites]
        counts = self._couplings.indptr[sites + 1] - start
        owner = np.repeat(np.arange(len(sites)), counts)
        return owner, np.arange(len(owner)) + (start - np.cumsum(counts) + counts)[owner]

    def _reached(self, ket: np.ndarray, reach: Reach, least: float) -> tuple[np.ndarray, np.ndarray]:
        best, front, found = self._share, ket, [ket]
        best[ket] = 1
        while len(front):
            owner, links = self._links(front)
            others = self._couplings.indices[links]
            # Site energies are left out, since a vibration can bridge any gap.
            shares = (best[front][owner] * reach.shares(self._couplings.data[links], 0.0)).astype(best.dtype)
            better = shares > np.maximum(best[others], least)
            np.maximum.at(best, others[better], shares[better])
            found.append(front := np.unique(others[better]))
        sites = np.unique(np.concatenate(found))
        shares, best[sites] = best[sites], 0
        return sites, shares

    def _patch(self, sites: np.ndarray, ket: np.ndarray, coupled: np.ndarray) -> Patch:
        count = len(sites)
        self._place[sites[coupled]] = np.flatnonzero(coupled)
        row, links = self._links(sites)
        column, excited = self._place[self._couplings.indices[links]], np.zeros(count, bool)
        excited[self._place[ket]], self._place[sites] = True, -1
        kept = (column >= 0) & coupled[row] & (abs(self._couplings.data[links]) >= self._cutoff)
        diagonal = self._energies[sites] - self._centre
        own = np.flatnonzero(diagonal)
        values = np.r_[self._couplings.data[links[kept]], diagonal[own]]
        matrix = csr_array((values, (np.r_[row[kept], own], np.r_[column[kept], own])), shape=(count, count))
        return Patch(sites, excited, matrix)
