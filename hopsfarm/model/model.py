"""The states, their Hamiltonian and their dipoles. Sites count from 0; units are cm⁻¹, fs and Å."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.model.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class System:
    """With `snapshots`, the arrays are typical ones that settings follow. A trajectory takes a `snapshot`."""

    energies: np.ndarray  # (N,) the diagonal of H
    couplings: csr_array  # (N, N) real and symmetric; sorted indices, no diagonal, no stored zeros
    dipoles: np.ndarray  # (N, 3) real or complex
    positions: np.ndarray | None  # (N, 3)
    disorder: np.ndarray  # (N,) standard deviations of the site energies
    snapshots: Snapshots | None = None
    labels: tuple[str, ...] = ()  # of the sites, if they come from a structure

    @property
    def sites(self) -> int:
        return len(self.energies)

    def snapshot(self, number: int) -> "System":
        if (snapshots := self.snapshots) is None:
            return self
        couplings = snapshots.matrix(snapshots.couplings(slice(number, number + 1))[0])
        positions = None if snapshots.positions is None else snapshots.positions[number]
        energies, dipoles = snapshots.energies[number], snapshots.dipoles[number]
        return System(energies, couplings, dipoles, positions, self.disorder, labels=self.labels)

    def some_snapshots(self, most: int) -> list["System"]:
        """Evenly spaced ones, or the system itself if it has none."""
        return [self.snapshot(n) for n in self.snapshots.spread_out(most)] if self.snapshots else [self]


@dataclass(frozen=True, eq=False)
class Decay:
    sites: np.ndarray | None  # None is all
    lifetime: float  # of the population
