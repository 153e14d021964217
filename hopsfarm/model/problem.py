"""What is asked of a model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from hopsfarm.errors import TooLittleMemory
from hopsfarm.model.bath import Bath
from hopsfarm.model.model import Model, System
from hopsfarm.model.pump import Pump
from hopsfarm.model.zones import Zones, zones_of
from hopsfarm.signals import KINDS
from hopsfarm.signals.absorption import ABSORPTION
from hopsfarm.signals.dynamics import DYNAMICS, region_name
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.signals.kind import Delayed, Polarization, Request
from hopsfarm.signals.kinetics import KINETICS
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.steady_fluorescence import STEADY
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL, TwoDimensional
from hopsfarm.units import whole_steps


@dataclass(frozen=True, eq=False)
class Spectra:
    requests: dict[str, Request]  # by the name of each signal that is asked for
    time_step: float | None = None
    polarization: Polarization | None = None  # None is isotropic
    resolution: float | None = None
    window: Literal["auto", "cosine", "none"] = "cosine"
    engine: str | None = None  # None is chosen for each signal
    two_dimensional: TwoDimensional | None = None  # a map, and so not among the `requests`

    @property
    def fluorescence(self) -> Delayed | None:
        """The request that has waiting times."""
        return next((request for request in self.requests.values() if isinstance(request, Delayed)), None)

    @property
    def absorbing(self) -> dict[str, tuple[int, ...]]:
        """The sites of each region of the absorption, by the name of its signal."""
        regions = getattr(self.requests.get(ABSORPTION), "regions", ())
        return {region_name(number, ABSORPTION): sites for number, sites in enumerate(regions, 1)}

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


class Grid(NamedTuple):
    """Of a chain or a lattice. The last axis counts fastest."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """It starts from a site, an exciton or a group of sites, or else from the light."""

    site: int | None
    exciton: int | None
    t_max: float
    time_step: float
    groups: SiteLists  # none stands for every site
    grid: Grid | None
    group: np.ndarray | None = None  # its sites are equally likely

    @property
    def from_light(self) -> bool:
        return self.site is None and self.exciton is None and self.group is None

    @property
    def points(self) -> int:
        return whole_steps(self.t_max, self.time_step) + 1


@dataclass(frozen=True, eq=False)
class Kinetics:
    domains: SiteLists  # they divide the system
    site: int | None  # in whose domain it starts; None is the light
    times: np.ndarray  # fs, ascending

    @property
    def has_aggregates(self) -> bool:
        """Whether any domain has several sites."""
        return max(map(len, self.domains)) > 1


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
    stand_in: bool | None = None  # for the bath, during a wait
    tighten: float = 1.0  # divides the bounds that are chosen for the basis and the bra
    memory_limit: float = 4.0  # GB for one trajectory; it shapes no result
    given: bool = False  # whether the job sets the hierarchy
    planned_memory: float = 4.0  # GB; what the pilots count on, whatever the limit is

    @property
    def gives_basis(self) -> bool:
        return self.k_max is not None or self.adaptive is not None

    def fits(self, gigabytes: float) -> bool:
        """Whether a pilot may choose something so large. If it may, the limit must hold it."""
        if self.memory_limit < gigabytes <= self.planned_memory:
            raise TooLittleMemory(
                f"hops.memory_limit: this job's settings need about {gigabytes:.2g} GB a process, over the "
                f"limit of {self.memory_limit:g} GB. Raise it, and ask for more memory or use fewer processes"
            )
        return gigabytes <= self.planned_memory


@dataclass(frozen=True)
class Window:
    """`points` readings, `spacing` fs apart."""

    spacing: float
    points: int

    @property
    def end(self) -> float:
        return self.spacing * (self.points - 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and what is asked of it: all that an engine knows of a job."""

    model: Model
    spectra: Spectra
    sampling: Sampling
    hops: Hops
    dynamics: Dynamics | None = None
    # Once chosen: the stored times by signal, and the frequency (cm⁻¹) that responses are relative to.
    windows: Mapping[str, Window] = field(default_factory=dict)
    carrier: float = 0.0
    kinetics: Kinetics | None = None
    pump: Pump | None = None  # None is instantaneous

    @property
    def system(self) -> System:
        return self.model.system

    @property
    def bath(self) -> Bath:
        return self.model.bath

    @property
    def sites(self) -> int:
        return self.model.sites

    @property
    def emission(self) -> Delayed:
        """The request for fluorescence, of a problem that has one."""
        assert self.spectra.fluorescence
        return self.spectra.fluorescence

    @property
    def maps(self) -> TwoDimensional:
        """Likewise, for a two-dimensional spectrum."""
        assert self.spectra.two_dimensional
        return self.spectra.two_dimensional

    @property
    def network(self) -> Kinetics:
        """Likewise, for the kinetics."""
        assert self.kinetics
        return self.kinetics

    @property
    def kinetic_signals(self) -> list[str]:
        """Those that follow from the rates between domains. With no decay, steady emission is equilibrium."""
        summed = self.model.decays and STEADY in self.spectra.requests
        probed = PUMP_PROBE in self.spectra.requests
        return [KINETICS, *[STEADY] * summed, *[PUMP_PROBE] * probed] if self.kinetics else []

    @property
    def has_bra(self) -> bool:
        """Whether light excites both sides of a density matrix."""
        return bool(self.spectra.fluorescence or self.dynamics and self.dynamics.from_light)

    @property
    def signals(self) -> list[str]:
        """The names of all that is asked for."""
        others = {DYNAMICS: self.dynamics, TWO_DIMENSIONAL: self.spectra.two_dimensional}
        first = [KINETICS] * bool(self.kinetics)  # the first of a group decides which engines may offer
        return [*first, *self.spectra.requests, *(name for name, request in others.items() if request)]

    def limited_to(self, names: Collection[str]) -> "Problem":
        spectra = replace(
            self.spectra,
            requests={name: request for name, request in self.spectra.requests.items() if name in names},
            two_dimensional=self.spectra.two_dimensional if TWO_DIMENSIONAL in names else None,
        )
        windows = {name: window for name, window in self.windows.items() if name in names}
        dynamics = self.dynamics if DYNAMICS in names else None
        limited = Problem(self.model, spectra, self.sampling, self.hops, dynamics, windows, self.carrier)
        pump = self.pump if any(self.is_pumped(name) for name in names) else None
        return replace(limited, kinetics=self.kinetics if KINETICS in names else None, pump=pump)

    def is_pumped(self, name: str) -> bool:
        """Whether this signal starts with a pump, be that instantaneous."""
        if name == KINETICS or name == STEADY and name in self.kinetic_signals:
            return bool(self.kinetics and self.kinetics.site is None)
        if name == DYNAMICS:
            return bool(self.dynamics and self.dynamics.from_light)
        return name in self.spectra.requests and KINDS[name].waits

    def on(self, model: Model) -> Self:
        return self if model is self.model else replace(self, model=model)

    def after(self, *t2: float) -> Self:
        """With the fluorescence alone, at other waiting times."""
        requests: dict[str, Request] = {FLUORESCENCE: replace(self.emission, t2=t2)}
        return replace(self, spectra=replace(self.spectra, requests=requests))

    def until(self, wait: float) -> Self:
        """Of a problem with either fluorescence or dynamics."""
        if not self.dynamics:
            return self.after(wait)
        return replace(
            self, dynamics=replace(self.dynamics, t_max=wait, time_step=min(self.dynamics.time_step, wait))
        )


def emitting_zones(problem: Problem) -> Zones | None:
    """Of the fluorescence's regions, and then the absorption's."""
    regions = problem.spectra.fluorescence.regions if problem.spectra.fluorescence else ()
    regions += tuple(problem.spectra.absorbing.values())
    return zones_of(list(map(np.array, regions)), problem.sites) if regions else None
