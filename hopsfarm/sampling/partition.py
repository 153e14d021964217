"""Compact ket clusters for an aggregate of any size and numbering."""

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.compiler import entry
from hopsfarm.sampling.clusters import Clusters, labelled

# An aggregate, or an uncoupled part of one, of up to this many sites is excited as a whole.
WHOLE_PART = 64
# A cluster grows along couplings of at least this share of a site's strongest.
_STRONG = 0.3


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
