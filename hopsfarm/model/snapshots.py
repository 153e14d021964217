"""Snapshots of a system: static disorder as molecular dynamics gave it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.model import geometry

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
    magnetic_dipoles: np.ndarray | None = None  # (F, N, 3), only if they vary

    @classmethod
    def of(
        cls,
        count: int,
        energies: np.ndarray,
        dipoles: np.ndarray,
        positions: np.ndarray | None,
        pairs: np.ndarray,
        values: np.ndarray | None,
        screening: float = 1.0,
        cutoff: float | None = None,
        magnetic_dipoles: np.ndarray | None = None,
    ) -> "Snapshots":
        """From arrays that have the leading axis only if they vary."""

        def in_each(array: np.ndarray | None, axes: int) -> Any:
            return None if array is None else np.broadcast_to(array, (count, *array.shape[-axes:]))

        sites = in_each(energies, 1), in_each(dipoles, 2), in_each(positions, 2)
        return cls(*sites, pairs, in_each(values, 1), screening, cutoff, magnetic_dipoles)

    def __len__(self) -> int:
        return len(self.energies)

    def __reduce__(self) -> tuple[Any, ...]:
        """A view would be pickled in full."""
        arrays = self.energies, self.dipoles, self.positions, self.values
        compact = [array if array is None or array.strides[0] else array[0] for array in arrays]
        rest = self.screening, self.cutoff, self.magnetic_dipoles
        return Snapshots.of, (len(self), *compact[:3], self.pairs, compact[3], *rest)

    def spread_out(self, most: int) -> np.ndarray:
        """The numbers of some snapshots, from the first to the last."""
        return np.linspace(0, len(self) - 1, min(most, len(self))).astype(int)

    def batches(self) -> Iterator[slice]:
        size = max(1, _VALUES_AT_ONCE // (len(self.pairs) * self.couplings_vary + self.energies.shape[1]))
        return (slice(start, start + size) for start in range(0, len(self), size))

    @property
    def couplings_vary(self) -> bool:
        return self.values is None or bool(self.values.strides[0])

    def couplings(self, batch: slice) -> np.ndarray:
        """(snapshots, P), or one row if they are the same in all."""
        if self.values is not None:
            return self.values[batch] if self.couplings_vary else self.values[:1]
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
        if not self.couplings_vary:
            return self.matrix(self.couplings(slice(0, 1))[0])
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
