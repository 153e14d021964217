"""What is asked of a model."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hopsfarm.errors import TooLittleMemory
from hopsfarm.signals.kind import Engine
from hopsfarm.signals.requests import Delayed, Polarization, Request
from hopsfarm.signals.two_dimensional import TwoDimensional
from hopsfarm.units import whole_steps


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
