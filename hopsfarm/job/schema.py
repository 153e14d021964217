"""The schema of a whole job. The docstrings are what editors show."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Tag, field_validator, model_validator

from hopsfarm import limits
from hopsfarm.job import fields
from hopsfarm.job.fields import AS_LIST, KEYS, LIST, ONE, WORD, Section, choose
from hopsfarm.job.schema_model import Bath, System
from hopsfarm.tables.text import naming
from hopsfarm.units import HBAR

_TYPICAL_TIME_STEP = 4.0  # fs; stands in for an omitted time_step when the grids' sizes are estimated


def _form(value: Any) -> str:
    return "keys" if isinstance(value, Mapping) else "list" if fields.is_list(value) else "word"


def _bra_form(value: Any) -> str:
    ranked = isinstance(value, Mapping) and "neighbors" not in value
    return "ranked" if ranked else _form(value)


class Response(Section):
    t_max: fields.Duration
    """The length of the response, in fs."""


class LinearDichroism(Response):
    axis: fields.RealDirection
    """The axis about which the sample is oriented."""


class Fluorescence(Response):
    t2: Annotated[
        Annotated[fields.Delay, ONE]
        | Annotated[list[fields.Delay], Field(min_length=1, max_length=limits.WAITING_TIMES), AS_LIST, LIST],
        choose(fields.one_or_many),
    ]
    """The waiting time before emission in fs, or a list of them."""
    ipr: bool = False
    """Adds the inverse participation ratio of the ket."""
    anisotropy: bool = False
    """Adds the anisotropy at each t2. Needs isotropic polarization."""

    @field_validator("t2")
    @classmethod
    def _distinct(cls, t2: float | list[float]) -> float | list[float]:
        if isinstance(t2, list) and len(set(t2)) < len(t2):
            raise ValueError(f"lists {max(t2, key=t2.count):g} more than once")
        return t2

    @property
    def waiting_times(self) -> list[float]:
        return self.t2 if isinstance(self.t2, list) else [self.t2]


class Polarizations(Section):
    excite: fields.Direction
    """The exciting field; absorption uses it too."""
    detect: fields.Direction
    """The detected field."""


class Spectra(Section):
    absorption: Response | None = None
    """Linear absorption."""
    fluorescence: Fluorescence | None = None
    """Emission after one or several waiting times."""
    circular_dichroism: Response | None = None
    """Circular dichroism. Needs system.positions."""
    linear_dichroism: LinearDichroism | None = None
    """Linear dichroism about an axis."""
    time_step: fields.Duration | None = None
    """The spacing of the stored response, in fs. Chosen when omitted."""
    polarization: Annotated[
        Annotated[Literal["isotropic"], WORD]
        | Annotated[fields.Direction, LIST]
        | Annotated[Polarizations, KEYS],
        choose(_form),
    ] = "isotropic"
    """The orientational average, one vector, or one for each field. Vectors may be complex."""
    resolution: fields.Positive | None = None
    """The largest spacing of the frequency grid, in cm⁻¹."""
    window: Literal["cosine", "none"] = "cosine"
    """What multiplies the response before its Fourier transform."""

    @property
    def requested(self) -> dict[str, Response]:
        return {name: value for name, value in self if isinstance(value, Response)}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.requested:
            raise ValueError("needs absorption, fluorescence, circular_dichroism or linear_dichroism")
        if self.fluorescence and self.fluorescence.anisotropy and self.polarization != "isotropic":
            raise ValueError("fluorescence.anisotropy needs polarization: isotropic")
        for name, response in self.requested.items():
            self._check_grids(name, response)
        return self

    def _check_grids(self, name: str, response: Response) -> None:
        if self.time_step and self.time_step > response.t_max:
            raise ValueError(f"time_step ({self.time_step:g} fs) is longer than {name}.t_max")
        curves = len(response.waiting_times) if isinstance(response, Fluorescence) else 1
        step = self.time_step or _TYPICAL_TIME_STEP
        advice = f"shorten {name}.t_max or lengthen time_step"
        limits.require_within(curves * response.t_max / step, limits.TIME_POINTS, "time points", advice)
        if self.resolution:
            points = curves * 2 * math.pi * HBAR / step / self.resolution
            limits.require_within(points, limits.FREQUENCY_POINTS, "frequencies", "raise resolution")


class Neighbors(Section):
    neighbors: fields.Distance
    """The bra holds every site within this many couplings of the ket."""


class Strongest(Section):
    strongest: fields.Count
    """How many of the best-ranked sites the bra holds."""
    ranking: Literal["absorption", "couplings"] = "absorption"
    """What the sites are ranked by."""
    trajectories: fields.Trajectories = 100
    """Trajectories per ket cluster, for the ranking by absorption."""


class Sampling(Section):
    trajectories: fields.Trajectories | None = None
    """How many to run; with target_error, the cap (1,000,000 when omitted)."""
    seed: fields.Seed = 0
    """Trajectory i depends on the physics, the seed and i alone."""
    target_error: fields.Fraction | None = None
    """Stop once every spectrum's largest standard error is this fraction of its peak."""
    ket: (
        Annotated[
            Annotated[Literal["all", "sites"], WORD] | Annotated[fields.Clusters, LIST],
            choose(lambda value: "list" if fields.is_list(value) else "word"),
        ]
        | None
    ) = None
    """The excited clusters: one of all sites, each site alone, or lists of sites. Chosen when omitted."""
    bra: (
        Annotated[
            Annotated[Literal["all", "same", "sites"], WORD]
            | Annotated[fields.Clusters, LIST]
            | Annotated[Neighbors, KEYS]
            | Annotated[Strongest, Tag("<ranked>")],
            choose(_bra_form),
        ]
        | None
    ) = None
    """The bra clusters that go with each ket. Chosen when omitted."""
    keep_responses: bool = False
    """Stores each trajectory's response as well as the means."""

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.trajectories is None and self.target_error is None:
            raise ValueError("trajectories is required, unless target_error is given")
        return self


class Adaptive(Section):
    delta_a: fields.NotNegative | None = None
    """δ_A, the bound on the derivative's error from dropped auxiliaries, in fs⁻¹."""
    delta_s: fields.NotNegative | None = None
    """δ_S, the same for dropped sites."""
    update_every: fields.Count | None = None
    """u_s, the steps between updates of the basis."""
    discard: fields.Share | None = None
    """f_dis, the share of δ_A spent on discarding small fluxes early."""


class Hops(Section):
    dt: fields.Duration | None = None
    """The integrator's step, in fs."""
    k_max: fields.Count | None = None
    """The depth of the hierarchy."""
    adaptive: (
        Annotated[
            Annotated[bool, ONE] | Annotated[Adaptive, KEYS],
            choose(lambda value: "keys" if isinstance(value, Mapping) else "one"),
        ]
        | None
    ) = None
    """Whether the basis adapts, or the bounds with which it does."""
    thermal_split: bool | None = None
    """Carries the thermal part of the bath as classical noise. Not with fluorescence.ipr."""
    equations: Literal["displaced", "plain"] = "displaced"
    """The form of the hierarchy's equations."""
    tighten: fields.Tightening = 1.0
    """Divides the bounds that the program chooses for the basis and the bra."""
    memory_limit: fields.Positive = 4.0
    """The memory that one trajectory may use, in GB."""


class JobFile(Section):
    """A hopsfarm job. Energies are in cm⁻¹, times in fs and lengths in Å; sites count from 1."""

    model_config = {"title": "hopsfarm job"}

    system: System
    """The sites, their couplings and their dipoles."""
    bath: Bath
    """The environment of each site."""
    spectra: Spectra
    """What to compute."""
    sampling: Sampling
    """How many trajectories, and from which clusters."""
    hops: Hops | None = None
    """Numerical settings. What is omitted is chosen from the physics."""

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        fluorescence, hops = self.spectra.fluorescence, self.hops or Hops()
        if self.spectra.circular_dichroism and self.system.positions is None:
            raise ValueError("spectra.circular_dichroism: needs system.positions")
        if hops.thermal_split and fluorescence and fluorescence.ipr:
            raise ValueError(
                "hops.thermal_split: cannot be true with spectra.fluorescence.ipr, "
                "since the split changes the wave functions whose IPR is taken"
            )
        if hops.dt:
            span = max(response.t_max for response in self.spectra.requested.values())
            span += max(fluorescence.waiting_times) if fluorescence else 0
            with naming("hops.dt"):
                limits.require_within(span / hops.dt, limits.STEPS, "steps")
        return self


def job_schema() -> dict[str, Any]:
    """The JSON Schema of a job file, for editors."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **JobFile.model_json_schema()}
