"""The states, their Hamiltonian and their dipoles. Sites count from 0; units are cm⁻¹, fs and Å."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from hopsfarm import streams
from hopsfarm.model.bath import Bath
from hopsfarm.model.operators import Operators
from hopsfarm.model.snapshots import Snapshots
from hopsfarm.model.sparse import block_of
from hopsfarm.model.zones import zones_of
from hopsfarm.units import HBAR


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
    exclusive: csr_array | None = None  # (N, N) 1 where two sites are states of one molecule
    second_level: np.ndarray | None = None  # (N, 2) its anharmonicity and the ratio of its dipole
    ties: csr_array | None = None  # (N, N) cm⁻¹; what else makes two sites near, as such a coupling would

    @property
    def sites(self) -> int:
        return len(self.energies)

    @cached_property
    def links(self) -> csr_array:
        """Whose sizes tell which sites are near each other."""
        return self.couplings if self.ties is None else (self.couplings.power(2) + self.ties.power(2)).sqrt()

    def patch(self, sites: np.ndarray, smallest_coupling: float, coupled: np.ndarray | None) -> "System":
        return System(
            self.energies[sites],
            block_of(self.couplings, sites, smallest_coupling, coupled),
            self.dipoles[sites],
            None if self.positions is None else self.positions[sites],
            self.disorder[sites],
            exclusive=None if self.exclusive is None else block_of(self.exclusive, sites),
            second_level=None if self.second_level is None else self.second_level[sites],
            ties=None if self.ties is None else block_of(self.ties, sites, 0.0, coupled),
        )

    def snapshot(self, number: int) -> "System":
        if (snapshots := self.snapshots) is None:
            return self
        couplings = snapshots.matrix(snapshots.couplings(slice(number, number + 1))[0])
        positions = None if snapshots.positions is None else snapshots.positions[number]
        own = {"energies": snapshots.energies[number], "dipoles": snapshots.dipoles[number]}
        return replace(self, **own, couplings=couplings, positions=positions, snapshots=None)


@dataclass(frozen=True, eq=False)
class Decay:
    sites: np.ndarray | None  # None is all
    lifetime: float  # of the population


class Traps(NamedTuple):
    """The rates (fs⁻¹) at which sites are emptied. Those of a kind are in the same entries of `decay`."""

    kind_of_site: np.ndarray  # (N,)
    rate: np.ndarray  # (kinds,)
    shares: np.ndarray  # (entries, kinds) of that rate

    @property
    def common(self) -> float:
        """The part that all sites have. It only scales the state."""
        return float(self.rate.min())

    @property
    def spread(self) -> float:
        return float(np.ptp(self.rate))

    def __reduce__(self) -> tuple[Any, ...]:
        """A million sites without traps travel as one number."""
        return (Traps, tuple(self)) if len(self.shares) else (Traps.of, ((), len(self.kind_of_site)))

    @classmethod
    def of(cls, decay: Sequence[Decay], sites: int) -> "Traps":
        if not decay:
            return cls(np.broadcast_to(np.int32(0), sites), np.zeros(1), np.zeros((0, 1)))
        zones = zones_of([entry.sites for entry in decay], sites)
        rates = zones.members / np.array([entry.lifetime for entry in decay])[:, None]
        total = rates.sum(axis=0)
        return cls(zones.of_site, total, rates / np.where(total, total, 1))


@dataclass(frozen=True, eq=False)
class Model:
    """All the physics that an engine sees. What is cached by `bath` serves every model that shares it."""

    system: System
    bath: Bath
    traps: Traps

    @property
    def sites(self) -> int:
        return self.system.sites

    @property
    def decays(self) -> bool:
        return bool(len(self.traps.shares))

    @property
    def loss(self) -> np.ndarray:
        """By site, in fs⁻¹."""
        return self.traps.rate[self.traps.kind_of_site]

    def remade(self, **parameters: Any) -> "Model":
        """With other fields of the system, such as `energies`. No array is copied."""
        return replace(self, system=replace(self.system, **parameters))

    def hamiltonian(self, centre: float = 0.0) -> csr_array:
        matrix = csr_array(self.system.couplings + diags_array(self.system.energies - centre))
        matrix.eliminate_zeros()
        return matrix

    def snapshot(self, number: int) -> "Model":
        return replace(self, system=self.system.snapshot(number)) if self.system.snapshots else self

    def some_snapshots(self, most: int) -> list["Model"]:
        """Evenly spaced ones, or the model itself if it has none."""
        return (
            [self.snapshot(n) for n in snapshots.spread_out(most)]
            if (snapshots := self.system.snapshots)
            else [self]
        )

    def snapshot_number(self, seed: int) -> int:
        """The one that this trajectory takes, in every engine."""
        return int(streams.uniform(seed, streams.SNAPSHOT) * len(self.system.snapshots or ()))

    def patch(
        self, sites: np.ndarray, smallest_coupling: float = 0.0, coupled: np.ndarray | None = None
    ) -> "Model":
        """These sites alone, in their order, at a cost that does not depend on the others.

        Those not flagged as `coupled` keep their place, and so their noise, but lose their couplings.
        """
        return Model(
            self.system.patch(sites, smallest_coupling, coupled),
            self.bath.patch(sites, coupled),
            self.traps._replace(kind_of_site=self.traps.kind_of_site[sites]),
        )

    @cached_property
    def operators(self) -> Operators:
        """Of every bath. With a correlation they are dense, so this is for patches and small systems."""
        return self.bath.operators(self.system.positions)

    @property
    def kind_of_bath(self) -> np.ndarray:
        """For each independent noise. Private baths have one a site."""
        return np.asarray(self.bath.kind_of_site) if self.bath.is_private else self.operators.kind_of_bath

    @property
    def moves(self) -> bool:
        """Whether an excitation can leave its site."""
        return bool(self.system.couplings.nnz) or not self.bath.is_diagonal

    @cached_property
    def common(self) -> "CommonMode":
        sigma, kinds = self.system.disorder, self.bath.kind_of_site
        precision = sigma**-2.0 if sigma.all() else np.zeros(len(sigma))
        variance = 1 / precision.sum() if precision.any() else 0.0
        one_bath = self.bath.is_private and bool((kinds == kinds[0]).all())
        return CommonMode(one_bath, precision * variance, float(variance))

    def realisation(self, normals: np.ndarray, less_common: bool = False) -> np.ndarray:
        """What the disorder adds to the energies, from normals of shape (sites,) or (..., sites, lanes)."""
        offsets = self.system.disorder[:, None] * (normals[:, None] if normals.ndim == 1 else normals)
        if less_common:
            offsets -= (self.common.weights @ offsets)[..., None, :]
        return offsets.reshape(normals.shape)

    def excitons(self, normals: np.ndarray, centre: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Of one realisation: the energies from the lowest, and the states as columns."""
        diagonal = self.system.energies - centre + self.realisation(normals)
        return np.linalg.eigh(self.system.couplings.toarray() + np.diag(diagonal))


class CommonMode(NamedTuple):
    """What shifts all sites at once commutes with H. An engine leaves it out, and averages it exactly."""

    bath: bool  # whether all baths are private and alike, so that the mean of their noise is such a shift
    weights: np.ndarray  # (N,) the mean of the disorder with these, 1/σ², is independent of the rest
    variance: float  # cm⁻², of that mean

    def cumulant(self, times: np.ndarray) -> np.ndarray:
        """Of the disorder's mean, at times in fs."""
        return self.variance * (times / HBAR) ** 2 / 2
