"""Disjoint sets of sites, and the choice of one by its brightness."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.compiler import entry

# An aggregate, or an uncoupled part of one, of up to this many sites is excited as a whole.
WHOLE_PART = 64
# A cluster grows along couplings of at least this share of a site's strongest.
_STRONG = 0.3


@dataclass(frozen=True, eq=False)
class Clusters:
    """Cluster i is sites[start[i]:start[i + 1]], ascending. None is empty."""

    start: np.ndarray
    sites: np.ndarray

    def __len__(self) -> int:
        return len(self.start) - 1

    def __getitem__(self, cluster: int) -> np.ndarray:
        return self.sites[self.start[cluster] : self.start[cluster + 1]].astype(np.int64)

    @property
    def largest(self) -> int:
        return int(np.diff(self.start).max())

    def owners(self, sites: int) -> np.ndarray:
        """By site: its cluster, or −1."""
        owners = np.full(sites, -1, np.int32)
        owners[self.sites] = np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.start))
        return owners

    def sums(self, by_site: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_site[self.sites], self.start[:-1])


def whole(sites: int) -> Clusters:
    return Clusters(np.array([0, sites]), np.arange(sites, dtype=np.int32))


def single_sites(sites: int) -> Clusters:
    numbers = np.arange(sites + 1, dtype=np.int32)
    return Clusters(numbers, numbers[:-1])


def listed(clusters: Sequence[Sequence[int]]) -> Clusters:
    return Clusters(np.cumsum([0, *map(len, clusters)]), np.concatenate(clusters).astype(np.int32))


def labelled(label_of_site: np.ndarray) -> Clusters:
    sizes = np.bincount(label_of_site)
    return Clusters(
        np.r_[0, np.cumsum(sizes[sizes > 0])], np.argsort(label_of_site, kind="stable").astype(np.int32)
    )


class Lottery:
    """Draws clusters by their brightness Σ|μ|². A dark cluster adds nothing to the sum, and is never drawn.

    A term grows with the brightness if its bra is near its ket, and with its root if not, so half the
    chance goes by each. `proportional` is for terms that all grow with the brightness.
    """

    def __init__(self, brightness: np.ndarray, proportional: bool = False) -> None:
        if not brightness.any():
            brightness = np.ones(len(brightness))
        roots = brightness if proportional else np.sqrt(brightness)
        self._edges = np.r_[0, np.cumsum(brightness / brightness.sum() + roots / roots.sum())]
        self._edges /= self._edges[-1]

    def pick(self, uniforms: np.ndarray) -> np.ndarray:
        return self._edges.searchsorted(uniforms, side="right") - 1

    def weight(self, cluster: np.ndarray | int) -> np.ndarray:
        """One over the chance."""
        return 1 / (self._edges[cluster + 1] - self._edges[cluster])


def partition(couplings: csr_array, size: int, whole: int = WHOLE_PART) -> Clusters:
    """Small uncoupled parts whole, and the others cut into clusters of up to `size` sites."""
    from scipy.sparse.csgraph import connected_components

    parts, label = connected_components(couplings, connection="strong")
    label = np.where(np.bincount(label)[label] <= whole, label, -1).astype(np.int64)
    start, neighbor = couplings.indptr.astype(np.int64), couplings.indices.astype(np.int32)
    _label_the_rest(start, neighbor, abs(couplings.data), label, int(parts), np.empty(size, np.int64))
    return labelled(label)


@entry
def _label_the_rest(
    start: np.ndarray,
    neighbor: np.ndarray,
    strength: np.ndarray,
    label: np.ndarray,
    fresh: int,
    members: np.ndarray,
) -> None:
    for first in range(len(label)):
        if label[first] >= 0:
            continue
        members[0], label[first] = first, fresh
        searched, count = 0, 1
        while searched < count < len(members):
            site, strongest = members[searched], 0.0
            searched += 1
            for link in range(start[site], start[site + 1]):
                strongest = max(strongest, strength[link])
            for link in range(start[site], start[site + 1]):
                if (
                    count < len(members)
                    and label[neighbor[link]] < 0
                    and strength[link] >= _STRONG * strongest
                ):
                    members[count], label[neighbor[link]] = neighbor[link], fresh
                    count += 1
        fresh += 1
