"""The schema of a whole job. The docstrings are what editors show."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, Tag, create_model, model_validator

from hopsfarm import limits
from hopsfarm.job.schema import fields
from hopsfarm.job.schema.bath import Bath
from hopsfarm.job.schema.fields import AS_LIST, KEYS, LIST, ONE, WORD, Section, choose
from hopsfarm.job.schema.fit import Fit, with_omissions
from hopsfarm.job.schema.kinetics import Kinetics
from hopsfarm.job.schema.system import Dynamics, Regions, System
from hopsfarm.signals import KINDS
from hopsfarm.signals import kind as requests
from hopsfarm.signals.two_dimensional import PATHWAYS, PULSES, Pathway
from hopsfarm.tables.text import naming
from hopsfarm.units import HBAR

_TYPICAL_TIME_STEP = 4.0  # fs; stands in for an omitted time_step when the grids' sizes are estimated


# The schema of `spectra.two_dimensional`, and its canonical form.


def _word_or_list(value: Any) -> str:
    return "list" if fields.is_list(value) else "word"


class TwoDimensional(Section):
    t1_max: fields.Duration | None = None
    """The longest delay between the first two pulses, in fs. When omitted, long enough for the response."""
    t2: fields.WaitingTimes
    """The waiting time between the second pulse and the third in fs, or a list of them."""
    t_max: fields.Duration | None = None
    """The length of the response after the third pulse, in fs. When omitted, long enough for it to decay."""
    pulses: Annotated[
        Annotated[Literal["parallel", "perpendicular", "magic", "cross"], WORD]
        | Annotated[list[fields.Real], Field(min_length=4, max_length=4), AS_LIST, LIST],
        choose(_word_or_list),
    ] = "parallel"
    """The linear polarizations of the three pulses and the detector: a name, or four angles in degrees."""
    pathways: Annotated[
        Annotated[Pathway, WORD] | Annotated[list[Pathway], Field(min_length=1), AS_LIST, LIST],
        choose(_word_or_list),
    ] = list(PATHWAYS)
    """Those that are computed and added up."""
    patch: fields.Count | None = None
    """The sites of a large aggregate that a trajectory follows. When omitted, all that an exciton reaches."""

    def canonical(self) -> dict[str, Any]:
        asked = self.pathways if isinstance(self.pathways, list) else [self.pathways]
        return dict(self) | {
            "t2": self.t2 if isinstance(self.t2, list) else [self.t2],
            "pulses": list(PULSES[self.pulses]) if isinstance(self.pulses, str) else self.pulses,
            "pathways": [name for name in PATHWAYS if name in asked],
        }


def _form(value: Any) -> str:
    return "keys" if isinstance(value, Mapping) else "list" if fields.is_list(value) else "word"


def _bra_form(value: Any) -> str:
    ranked = isinstance(value, Mapping) and "neighbors" not in value
    return "ranked" if ranked else _form(value)


class Response(Section):
    t_max: fields.Duration | None = None
    """The length of the response, in fs. When omitted, long enough for it to decay."""


class Regional(Response):
    regions: Regions | None = None
    """Lists of sites. Adds the part of the absorption whose detecting dipole lies in each."""


class Oriented(Response):
    axis: fields.RealDirection
    """The axis about which the sample is oriented."""


class Delayed(Response):
    t2: fields.WaitingTimes
    """The waiting time before emission in fs, or a list of them."""
    ipr: bool = False
    """Adds the inverse participation ratio of the ket."""
    anisotropy: bool = False
    """Adds the anisotropy at each t2. Needs isotropic polarization."""
    regions: Regions | None = None
    """Lists of sites. Adds the part of the emission whose detecting dipole lies in each."""

    @property
    def waiting_times(self) -> list[float]:
        return self.t2 if isinstance(self.t2, list) else [self.t2]


class Polarizations(Section):
    excite: fields.Direction
    """The exciting field; absorption uses it too."""
    detect: fields.Direction
    """The detected field."""


class _Spectra(Section):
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
    window: Literal["auto", "cosine", "none"] = "auto"
    """What multiplies the response before its transform. auto is none where a chosen t_max outlasts it."""
    engine: Literal["auto", "hierarchy", "paths", "hybrid", "vibronic"] = "auto"
    """For signals that several engines can compute. auto is the faster, unless `hops` sets the hierarchy."""
    two_dimensional: TwoDimensional | None = None
    """The two-dimensional spectrum of an isotropic sample, at one or several waiting times."""

    @property
    def delayed(self) -> Delayed | None:
        return next((value for _, value in self if isinstance(value, Delayed)), None)

    @property
    def requested(self) -> dict[str, Response]:
        return {name: value for name, value in self if isinstance(value, Response)}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.delayed and self.delayed.anisotropy and self.polarization != "isotropic":
            raise ValueError("fluorescence.anisotropy needs polarization: isotropic")
        for name, response in self.requested.items():
            self._check_grids(name, response)
        return self

    def _check_grids(self, name: str, response: Response) -> None:
        if response.t_max is None:
            return
        if self.time_step and self.time_step > response.t_max:
            raise ValueError(f"time_step ({self.time_step:g} fs) is longer than {name}.t_max")
        curves = len(response.waiting_times) if isinstance(response, Delayed) else 1
        curves *= 1 + len(getattr(response, "regions", None) or ())
        step = self.time_step or _TYPICAL_TIME_STEP
        advice = f"shorten {name}.t_max or lengthen time_step"
        limits.require_within(curves * response.t_max / step, limits.TIME_POINTS, "time points", advice)
        if self.resolution:
            points = curves * 2 * math.pi * HBAR / step / self.resolution
            limits.require_within(points, limits.FREQUENCY_POINTS, "frequencies", "raise resolution")


_SECTIONS = {requests.Request: Response, requests.Oriented: Oriented, requests.Delayed: Delayed}
_SECTIONS[requests.Regional] = Regional
if TYPE_CHECKING:
    Spectra = _Spectra
else:
    _KEYS = {n: (_SECTIONS[k.request] | None, Field(None, description=k.summary)) for n, k in KINDS.items()}
    Spectra = create_model("Spectra", __base__=_Spectra, **_KEYS)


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
    levels: bool | None = None
    """false runs every trajectory in one basis to the end of t_max, and measures no bias."""
    stand_in: bool | None = None
    """Whether a small bath stands in for the real one during a wait. By default, where that is too dear."""
    tighten: fields.Tightening = 1.0
    """Divides the bounds that the program chooses for the basis and the bra."""
    memory_limit: fields.Positive = 4.0
    """The memory that one trajectory may use, in GB."""

    @property
    def sets_hierarchy(self) -> bool:
        keys = self.model_fields_set - {"stand_in", "tighten", "memory_limit"}
        return any(getattr(self, key) is not None for key in keys)


class JobFile(Section):
    """A hopsfarm job. Energies are in cm⁻¹, times in fs and lengths in Å; sites count from 1."""

    model_config = {"title": "hopsfarm job"}

    system: System
    """The sites, their couplings and their dipoles."""
    bath: Bath
    """The environment of each site."""
    spectra: Spectra = Field(default_factory=Spectra)
    """What to compute. With `dynamics` or `kinetics`, it may be omitted."""
    dynamics: Dynamics | None = None
    """Where the excitation goes: its populations against time."""
    kinetics: Kinetics | None = None
    """Transfer between weakly coupled domains, up to a microsecond."""
    sampling: Sampling
    """How many trajectories, and from which clusters."""
    hops: Hops | None = None
    """Numerical settings. What is omitted is chosen from the physics."""
    fit: Fit | None = None
    """Measured spectra, and the keys that `hopsfarm fit` varies. `spectra` and `sampling` may be omitted."""

    @model_validator(mode="before")
    @classmethod
    def _follows_its_fit(cls, given: Any) -> Any:
        return with_omissions(given) if isinstance(given, Mapping) and given.get("fit") else given

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        fluorescence, hops = self.spectra.delayed, self.hops or Hops()
        self._check_dynamics()
        for name in self.spectra.requested:
            if self.system.decay and KINDS[name].process not in ("linear", "delayed") and not self.kinetics:
                raise ValueError(
                    f"system.decay: spectra.{name} cannot be computed with it; "
                    "remove one of the two, add kinetics, or take fluorescence at a long t2"
                )
            if KINDS[name].needs_positions and self.system.positions is None and not self.system.structure:
                raise ValueError(f"spectra.{name}: needs system.positions")
            if KINDS[name].process == "steady" and (obstacle := self.bath.obstacle_to_equilibrium()):
                raise ValueError(f"spectra.{name}: needs a bath in thermal equilibrium, but {obstacle}")
        if self.kinetics and (obstacle := self.bath.obstacle_to_equilibrium()):
            raise ValueError(f"kinetics: needs a bath in thermal equilibrium, but {obstacle}")
        if self.spectra.two_dimensional:
            self._check_maps()
        if hops.thermal_split and fluorescence and fluorescence.ipr:
            raise ValueError(
                "hops.thermal_split: cannot be true with spectra.fluorescence.ipr, "
                "since the split changes the wave functions whose IPR is taken"
            )
        if hops.stand_in and (
            hops.sets_hierarchy or self.spectra.engine in ("paths", "vibronic", "hierarchy")
        ):
            raise ValueError(
                "hops.stand_in: only the hybrid has one, so omit spectra.engine, and the keys under hops "
                "that set the hierarchy"
            )
        if hops.dt:
            span = max((response.t_max or 0 for response in self.spectra.requested.values()), default=0)
            span += max(fluorescence.waiting_times) if fluorescence else 0
            span = max(span, self.dynamics.t_max if self.dynamics else 0)
            with naming("hops.dt"):
                limits.require_within(span / hops.dt, limits.STEPS, "steps")
        return self

    def _check_dynamics(self) -> None:
        if not (self.dynamics or self.kinetics or self.spectra.requested or self.spectra.two_dimensional):
            *others, last = KINDS
            problem = f"needs {', '.join(others)} or {last}"
            problem = problem if "spectra" in self.model_fields_set else "is required"
            raise ValueError(f"spectra: {problem}, unless the job has dynamics or kinetics")
        for side in ("ket", "bra") if self.dynamics and self.dynamics.start == "light" else ():
            if getattr(self.sampling, side) not in (None, "all"):
                raise ValueError(
                    f"sampling.{side}: dynamics.start: light follows the whole excited state, and not some "
                    "clusters of it; omit this key"
                )

    def _check_maps(self) -> None:
        if self.system.decay:
            raise ValueError("system.decay: spectra.two_dimensional cannot be computed with it; remove one")
        if self.spectra.polarization != "isotropic":
            raise ValueError(
                "spectra.polarization: two_dimensional is that of an isotropic sample; omit this key, and "
                "give the polarizations as two_dimensional.pulses"
            )
        for side in "ket", "bra":
            if getattr(self.sampling, side) not in (None, "all"):
                raise ValueError(f"sampling.{side}: two_dimensional excites the whole system; omit this key")


def job_schema() -> dict[str, Any]:
    """The JSON Schema of a job file, for editors."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **JobFile.model_json_schema()}
    schema["required"].remove("sampling")
    return _without_defaults(schema) | {"anyOf": [{"required": ["sampling"]}, {"required": ["fit"]}]}


def _without_defaults(schema: Any) -> Any:
    """Only newer versions of pydantic spell out that a mapping may have any keys."""
    if isinstance(schema, list):
        return [_without_defaults(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    said = {key: value for key, value in schema.items() if (key, value) != ("additionalProperties", True)}
    return {key: _without_defaults(value) for key, value in said.items()}
