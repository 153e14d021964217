"""The states, their Hamiltonian and their dipoles. Sites count from 0; units are cm⁻¹, fs and Å."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from hopsfarm import streams
from hopsfarm.model.bath import Bath
from hopsfarm.model.correlation import Correlation
from hopsfarm.model.disorder import EnergyDisorder, drawn_couplings, reach_of_couplings
from hopsfarm.model.operators import Operators
from hopsfarm.model.snapshots import Snapshots
from hopsfarm.model.sparse import block_of
from hopsfarm.model.zones import zones_of
from hopsfarm.signals.kind import Pigments
from hopsfarm.units import HBAR

_DRAWS = 2**40  # of the couplings, for each snapshot; no run meets one twice but by chance


@dataclass(frozen=True, eq=False)
class System:
    """With `snapshots`, the arrays are typical ones that settings follow. A trajectory takes a `snapshot`."""

    energies: np.ndarray  # (N,) the diagonal of H
    couplings: csr_array  # (N, N) real and symmetric; sorted indices, no diagonal, no stored zeros
    dipoles: np.ndarray  # (N, 3) real or complex
    positions: np.ndarray | None  # (N, 3)
    disorder: np.ndarray  # (N,) standard deviations of the site energies, with the common part
    snapshots: Snapshots | None = None
    labels: tuple[str, ...] = ()  # of the sites, if they come from a structure
    exclusive: csr_array | None = None  # (N, N) 1 where two sites are states of one molecule
    second_level: np.ndarray | None = None  # (N, 2) its anharmonicity and the ratio of its dipole
    ties: csr_array | None = None  # (N, N) cm⁻¹; what else makes two sites near, as such a coupling would
    common_disorder: float = 0.0  # the σ of a shift that all sites share
    disorder_correlation: Correlation | None = None  # between the rest of their disorder
    coupling_disorder: float = 0.0  # the σ of each stored coupling, which `Model.snapshot` draws
    magnetic_dipoles: np.ndarray | None = None  # (N, 3) intrinsic ones, in Å times the dipoles' unit

    @property
    def sites(self) -> int:
        return len(self.energies)

    @cached_property
    def links(self) -> csr_array:
        """Whose sizes tell which sites are near each other."""
        typical = self.typical_couplings
        return typical if self.ties is None else (typical.power(2) + self.ties.power(2)).sqrt()

    @property
    def typical_couplings(self) -> csr_array:
        """Of root-mean-square size over their disorder."""
        if not self.coupling_disorder:
            return self.couplings
        values, places = self.couplings.data, (self.couplings.indices, self.couplings.indptr)
        sizes = np.hypot(values, self.coupling_disorder)
        return csr_array((np.copysign(sizes, values), *places), shape=self.couplings.shape)

    @property
    def coupling_reach(self) -> float:
        """How far the disorder of the couplings may move an eigenvalue of H."""
        return reach_of_couplings(self.couplings, self.coupling_disorder)

    @property
    def varies(self) -> bool:
        """Whether each trajectory has an H of its own, beyond the disorder of the energies."""
        return bool(self.snapshots or self.coupling_disorder)

    @cached_property
    def energy_disorder(self) -> EnergyDisorder:
        own, common = self.disorder, self.common_disorder
        if common:
            common = min(common, float(own.min()))  # a system that is remade without disorder has none
            own = np.sqrt((own - common) * (own + common))
        correlation = self.disorder_correlation if self.disorder_correlation and own.any() else None
        return EnergyDisorder(own, common, correlation)

    @property
    def pigments(self) -> Pigments:
        return Pigments(self.dipoles, self.positions, self.magnetic_dipoles)

    def remade(self, **parameters: Any) -> "System":
        return replace(self, **parameters)

    def _block(self, sites: np.ndarray, smallest: float, coupled: np.ndarray | None) -> csr_array:
        return block_of(self.couplings, sites, smallest, coupled)

    def patch(self, sites: np.ndarray, smallest_coupling: float, coupled: np.ndarray | None) -> "System":
        return System(
            self.energies[sites],
            self._block(sites, smallest_coupling, coupled),
            self.dipoles[sites],
            None if self.positions is None else self.positions[sites],
            self.disorder[sites],
            exclusive=None if self.exclusive is None else block_of(self.exclusive, sites),
            second_level=None if self.second_level is None else self.second_level[sites],
            ties=None if self.ties is None else block_of(self.ties, sites, 0.0, coupled),
            common_disorder=self.common_disorder,
            disorder_correlation=self.disorder_correlation and self.disorder_correlation.patch(sites),
            coupling_disorder=self.coupling_disorder,
            magnetic_dipoles=None if self.magnetic_dipoles is None else self.magnetic_dipoles[sites],
        )

    def snapshot(self, number: int) -> "System":
        """Its couplings are still the means of their disorder."""
        if (snapshots := self.snapshots) is None:
            return self
        couplings = snapshots.matrix(snapshots.couplings(slice(number, number + 1))[0])
        positions = None if snapshots.positions is None else snapshots.positions[number]
        own = {"energies": snapshots.energies[number], "dipoles": snapshots.dipoles[number]}
        if snapshots.magnetic_dipoles is not None:
            own["magnetic_dipoles"] = snapshots.magnetic_dipoles[number]
        return self.remade(**own, couplings=couplings, positions=positions, snapshots=None)


class _Drawn(System):
    """With one draw of its couplings. They are made when asked for, so a patch pays only for its own."""

    _mean: System
    _seed: int

    def __init__(self, mean: System, seed: int) -> None:
        kept = {
            field.name: getattr(mean, field.name) for field in fields(System) if field.name != "couplings"
        }
        vars(self).update(kept, coupling_disorder=0.0, _mean=mean, _seed=seed)

    @cached_property
    def couplings(self) -> csr_array:
        return drawn_couplings(self._mean.couplings, self._mean.coupling_disorder, self._seed)

    @property
    def links(self) -> csr_array:
        return self._mean.links

    def remade(self, **parameters: Any) -> System:
        if parameters.keys() & {"couplings", "ties"}:
            return System(**{field.name: getattr(self, field.name) for field in fields(System)} | parameters)
        other = copy(self)
        vars(other).update(parameters)
        vars(other).pop("energy_disorder", None)
        return other

    def _block(self, sites: np.ndarray, smallest: float, coupled: np.ndarray | None) -> csr_array:
        mean = block_of(self._mean.couplings, sites, 0.0, coupled)
        drawn = drawn_couplings(mean, self._mean.coupling_disorder, self._seed, sites)
        return block_of(drawn, np.arange(len(sites)), smallest) if smallest else drawn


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
        return replace(self, system=self.system.remade(**parameters))

    def hamiltonian(self, centre: float = 0.0) -> csr_array:
        matrix = csr_array(self.system.couplings + diags_array(self.system.energies - centre))
        matrix.eliminate_zeros()
        return matrix

    def snapshot(self, number: int) -> "Model":
        """The number counts the snapshots over and over, each time with another draw of the couplings."""
        if not self.system.varies:
            return self
        system = self.system.snapshot(number % len(self.system.snapshots or (0,)))
        if system.coupling_disorder:
            system = _Drawn(system, streams.derived(int(number), streams.SNAPSHOT))
        return replace(self, system=system)

    def some_snapshots(self, most: int) -> list["Model"]:
        """Evenly spaced ones, or the model itself if it has none."""
        snapshots = self.system.snapshots
        numbers = snapshots.spread_out(most) if snapshots else np.zeros(1, int)
        if self.system.coupling_disorder:
            count = most // len(numbers) * len(numbers)
            numbers = np.resize(numbers, count) + len(snapshots or (0,)) * np.arange(count)
        return [self.snapshot(number) for number in numbers]

    def snapshot_number(self, seed: int) -> int:
        """The one that this trajectory takes, in every engine."""
        count = len(self.system.snapshots or (0,))
        number = int(streams.uniform(seed, streams.SNAPSHOT) * count)
        if self.system.coupling_disorder:
            number += count * (streams.derived(int(seed), streams.COUPLINGS) % _DRAWS)
        return number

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
        kinds = self.bath.kind_of_site
        one_bath = self.bath.is_private and bool((kinds == kinds[0]).all())
        return CommonMode(one_bath, self.system.energy_disorder)

    def realisation(self, normals: np.ndarray, less_common: bool = False) -> np.ndarray:
        """What the disorder adds to the energies, from normals of shape (sites,) or (..., sites, lanes)."""
        offsets = self.system.energy_disorder.offsets(normals[:, None] if normals.ndim == 1 else normals)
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
    disorder: EnergyDisorder

    @property
    def weights(self) -> np.ndarray:
        """(N,): the mean of the disorder with these is independent of the rest. For lone sites, 1/σ²."""
        return self.disorder.mean[0]

    @property
    def variance(self) -> float:
        """Of that mean, in cm⁻²."""
        return self.disorder.mean[1]

    def cumulant(self, times: np.ndarray) -> np.ndarray:
        """Of the disorder's mean, at times in fs."""
        return self.variance * (times / HBAR) ** 2 / 2
