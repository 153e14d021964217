"""A validated job with its tables read. Sites count from 0; units are cm⁻¹, fs, K and Å."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.errors import TooLittleMemory
from hopsfarm.job.snapshots import Snapshots
from hopsfarm.signals.kind import Engine
from hopsfarm.signals.requests import Delayed, Polarization, Request
from hopsfarm.signals.two_dimensional import TwoDimensional
from hopsfarm.units import whole_steps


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


@dataclass(frozen=True)
class Exponential:
    g: complex
    gamma: complex


@dataclass(frozen=True)
class DrudeLorentz:
    reorganization: float
    gamma: float
    high_temperature: bool = False


@dataclass(frozen=True)
class Brownian:
    reorganization: float
    frequency: float
    gamma: float
    undamped: bool = False  # `gamma` then only stands in where a width is needed


@dataclass(frozen=True, eq=False)
class Tabulated:
    frequency: np.ndarray  # ascending, not negative
    density: np.ndarray  # W(ω); zero past the last row


Component = Exponential | DrudeLorentz | Brownian | Tabulated


@dataclass(frozen=True)
class Summary:
    """A component as the job gave it."""

    words: str
    reorganization: float
    huang_rhys: float | None  # None where it diverges


@dataclass(frozen=True, eq=False)
class Bath:
    temperature: float | None  # None only where every component is an Exponential
    kinds: tuple[tuple[Component, ...], ...]  # the distinct baths that some site has; one may be empty
    kind_of_site: np.ndarray  # (N,) int32, into `kinds`
    tolerance: float | None = None  # on the line shape, for the fit by exponentials
    summaries: tuple[tuple[Summary, ...], ...] = ()  # by kind

    @property
    def reorganizations(self) -> np.ndarray:
        """λ of each kind."""
        return np.array([sum(part.reorganization for part in kind) for kind in self.summaries], float)


@dataclass(frozen=True, eq=False)
class Spectra:
    requests: dict[str, Request]  # by the name of each signal that is asked for
    time_step: float | None = None
    polarization: Polarization | None = None  # None is isotropic
    resolution: float | None = None
    window: Literal["auto", "cosine", "none"] = "cosine"
    engine: Engine | None = None  # None is chosen for each signal
    two_dimensional: TwoDimensional | None = None  # a map, and so not among the `requests`

    @property
    def fluorescence(self) -> Delayed | None:
        """The request that has waiting times."""
        return next((request for request in self.requests.values() if isinstance(request, Delayed)), None)

    @property
    def fixed_window(self) -> Literal["cosine", "none"]:
        """That of a response whose length was given, or which does not die."""
        return "cosine" if self.window == "auto" else self.window

    def t_max(self, name: str) -> float:
        """Of a job whose omissions have been filled in."""
        span = self.requests[name].t_max
        assert span is not None
        return span


SiteLists = tuple[np.ndarray, ...]  # none empty, each ascending; they may overlap


@dataclass(frozen=True, eq=False)
class Decay:
    sites: np.ndarray | None  # None is all
    lifetime: float  # of the population


class Grid(NamedTuple):
    """Of a chain or a lattice. The last axis counts fastest."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """It starts from a site, from an exciton or, with neither, from the light."""

    site: int | None
    exciton: int | None
    t_max: float
    time_step: float
    groups: SiteLists  # none stands for every site
    grid: Grid | None

    @property
    def from_light(self) -> bool:
        return self.site is None and self.exciton is None

    @property
    def points(self) -> int:
        return whole_steps(self.t_max, self.time_step) + 1


@dataclass(frozen=True)
class Neighbors:
    steps: int


@dataclass(frozen=True)
class Strongest:
    count: int
    ranking: Literal["absorption", "couplings"] = "absorption"
    trajectories: int = 100  # per ket cluster, for the ranking by absorption


Clusters = tuple[tuple[int, ...], ...]  # disjoint, none empty, each ascending


@dataclass(frozen=True)
class Sampling:
    trajectories: int
    seed: int = 0  # 0 ≤ seed < 2⁶³
    target_error: float | None = None
    ket: Literal["all", "sites"] | Clusters | None = None
    bra: Literal["all", "same", "sites"] | Neighbors | Strongest | Clusters | None = None
    keep_responses: bool = False


@dataclass(frozen=True)
class Adaptive:
    delta_a: float | None = None  # fs⁻¹
    delta_s: float | None = None  # fs⁻¹
    update_every: int | None = None
    discard: float | None = None


@dataclass(frozen=True)
class Hops:
    """What the user fixed; None is chosen from the physics."""

    dt: float | None = None
    k_max: int | None = None
    adaptive: Adaptive | Literal[False] | None = None  # `adaptive: true` is Adaptive()
    thermal_split: bool | None = None
    equations: Literal["displaced", "plain"] = "displaced"
    levels: bool | None = None
    tighten: float = 1.0  # divides the bounds that are chosen for the basis and the bra
    memory_limit: float = 4.0  # GB for one trajectory; it shapes no result
    given: bool = False  # whether the job sets the hierarchy
    planned_memory: float = 4.0  # GB; what the pilots count on, whatever the limit is

    def fits(self, gigabytes: float) -> bool:
        """Whether a pilot may choose something so large. If it may, the limit must hold it."""
        if self.memory_limit < gigabytes <= self.planned_memory:
            raise TooLittleMemory(
                f"hops.memory_limit: this job's settings need about {gigabytes:.2g} GB a process, over the "
                f"limit of {self.memory_limit:g} GB. Raise it, and ask for more memory or use fewer processes"
            )
        return gigabytes <= self.planned_memory


@dataclass(frozen=True, eq=False)
class Job:
    system: System
    bath: Bath
    spectra: Spectra
    sampling: Sampling
    hops: Hops
    # The job in canonical JSON form, in which each array is named by a digest of its content.
    document: dict[str, Any]
    tables: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()
    dynamics: Dynamics | None = None
    decay: tuple[Decay, ...] = ()

    @property
    def has_bra(self) -> bool:
        """Whether light excites both sides of a density matrix."""
        return bool(self.spectra.fluorescence or self.dynamics and self.dynamics.from_light)

    def in_snapshot(self, number: int) -> "Job":
        return replace(self, system=self.system.snapshot(number))
