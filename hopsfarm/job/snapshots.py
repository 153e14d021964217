"""Snapshots of a system: static disorder as molecular dynamics gave it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.job import geometry

_VALUES_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Snapshots:
    """The leading axis counts them. What is the same in all is a view that takes no memory."""

    energies: np.ndarray  # (F, N)
    dipoles: np.ndarray  # (F, N, 3)
    positions: np.ndarray | None  # (F, N, 3)
    pairs: np.ndarray  # (P, 2), with i < j: all that may be coupled in some snapshot
    values: np.ndarray | None  # (F, P) their couplings; None for those of point dipoles
    screening: float = 1.0
    cutoff: float | None = None

    def __len__(self) -> int:
        return len(self.energies)

    def spread_out(self, most: int) -> np.ndarray:
        """The numbers of some snapshots, from the first to the last."""
        return np.linspace(0, len(self) - 1, min(most, len(self))).astype(int)

    def batches(self) -> Iterator[slice]:
        size = max(1, _VALUES_AT_ONCE // (len(self.pairs) + self.energies.shape[1]))
        return (slice(start, start + size) for start in range(0, len(self), size))

    def couplings(self, batch: slice) -> np.ndarray:
        """(snapshots, P)"""
        if self.values is not None:
            return self.values[batch]
        assert self.positions is not None
        return geometry.moving_couplings(
            self.dipoles[batch], self.positions[batch], self.pairs, self.screening, self.cutoff, batch.start
        )

    def matrix(self, values: np.ndarray) -> csr_array:
        """The symmetric matrix with these (P,) couplings."""
        places = self._places
        matrix = csr_array((values[places.data - 1], places.indices, places.indptr), places.shape, copy=True)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _places(self) -> csr_array:
        return geometry.symmetric_matrix(self.energies.shape[1], self.pairs, np.arange(len(self.pairs)) + 1)

    def typical_couplings(self) -> csr_array:
        """Root mean squares, since a sign is only the phase of a dipole and may average a coupling away."""
        squares = np.zeros(len(self.pairs))
        for batch in self.batches():
            squares += np.square(self.couplings(batch)).sum(axis=0)
        return self.matrix(np.copysign(np.sqrt(squares / len(self)), self.couplings(slice(0, 1))[0]))

    def typical_dipoles(self) -> np.ndarray:
        """Of root-mean-square size, each pointing as in the first snapshot in which it is not dark."""
        first = self.dipoles.any(axis=2).argmax(axis=0)
        dipoles = self.dipoles[first, np.arange(len(first))]
        squares = (abs(dipoles) ** 2).sum(axis=1)
        return dipoles * np.sqrt(self.brightness() / np.where(squares, squares, 1))[:, None]

    def brightness(self, field: np.ndarray | None = None) -> np.ndarray:
        """The mean |μ·field|² of each site, or its mean |μ|²."""
        axes = np.eye(3) if field is None else field[:, None]
        sums = [(abs(self.dipoles[batch] @ axes) ** 2).sum(axis=(0, 2)) for batch in self.batches()]
        return np.sum(sums, axis=0) / len(self)
