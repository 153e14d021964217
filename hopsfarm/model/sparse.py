"""Looking into a few rows of a large sparse matrix, at a cost that does not depend on the others."""

import numpy as np
from scipy.sparse import csr_array


def entries_of(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of these compressed rows: which of them has it, and its place in the matrix."""
    start = starts[rows]
    counts = starts[rows + 1] - start
    owner = np.repeat(np.arange(len(rows)), counts)
    return owner, np.arange(len(owner)) + (start - np.cumsum(counts) + counts)[owner]


def places_in(sites: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each of the others stands among the sites, and whether it does."""
    order = np.argsort(sites)
    places = order[sites[order].searchsorted(others) % len(sites)]
    return places, sites[places] == others


def block_of(
    matrix: csr_array, sites: np.ndarray, smallest: float = 0.0, coupled: np.ndarray | None = None
) -> csr_array:
    """Among these sites, in their order. Those not flagged as `coupled` lose their elements."""
    row, entries = entries_of(matrix.indptr, sites)
    (column, kept), values = places_in(sites, matrix.indices[entries]), matrix.data[entries]
    kept &= abs(values) >= smallest
    if coupled is not None:
        kept &= coupled[row] & coupled[column]
    return csr_array((values[kept], (row[kept], column[kept])), shape=(len(sites),) * 2)
