"""The schema of a whole job. The docstrings are what editors show."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Tag, model_validator

from hopsfarm import limits
from hopsfarm.job.schema import fields
from hopsfarm.job.schema.bath import Bath
from hopsfarm.job.schema.excitation import Excitation
from hopsfarm.job.schema.fields import KEYS, LIST, ONE, WORD, Section, choose
from hopsfarm.job.schema.fit import Fit, with_omissions
from hopsfarm.job.schema.kinetics import Kinetics
from hopsfarm.job.schema.spectra import Spectra, Waiting, form_of
from hopsfarm.job.schema.system import Dynamics, System
from hopsfarm.signals import KINDS, pump_probe
from hopsfarm.tables.text import naming
from hopsfarm.units import whole_steps


def _bra_form(value: Any) -> str:
    ranked = isinstance(value, Mapping) and "neighbors" not in value
    return "ranked" if ranked else form_of(value)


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
    excitation: Excitation | None = None
    """A pump of one colour, for fluorescence, pump_probe and `start: light`. Instantaneous when omitted."""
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
            if self.system.decay and KINDS[name].process == "steady" and not self.kinetics:
                raise ValueError(
                    f"system.decay: spectra.{name} cannot be computed with it; "
                    "remove one of the two, add kinetics, or take fluorescence at a long t2"
                )
            chiral = self.system.positions, self.system.structure, self.system.magnetic_dipoles
            if KINDS[name].needs_positions and all(key is None for key in chiral):
                raise ValueError(f"spectra.{name}: needs system.positions, or system.magnetic_dipoles")
            if KINDS[name].process == "steady" and (obstacle := self.bath.obstacle_to_equilibrium()):
                raise ValueError(f"spectra.{name}: needs a bath in thermal equilibrium, but {obstacle}")
        if self.kinetics and (obstacle := self.bath.obstacle_to_equilibrium()):
            raise ValueError(f"kinetics: needs a bath in thermal equilibrium, but {obstacle}")
        for name in "two_dimensional", pump_probe.PUMP_PROBE:
            if getattr(self.spectra, name):
                self._check_third_order(name)
        probed = getattr(self.spectra, pump_probe.PUMP_PROBE)
        if probed and not self.kinetics and max(probed.waiting_times) > limits.TIME:
            raise ValueError(f"spectra.pump_probe.t2: a delay of over {limits.TIME:,.0f} fs needs kinetics")
        if self.excitation:
            self._check_excitation(self.excitation)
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

    def _check_third_order(self, name: str) -> None:
        if self.spectra.polarization != "isotropic":
            raise ValueError(
                f"spectra.polarization: {name} is that of an isotropic sample; omit this key, and "
                f"give the polarizations as {name}.pulses"
            )
        self._require_whole(name)

    def _require_whole(self, name: str) -> None:
        for side in "ket", "bra":
            if getattr(self.sampling, side) not in (None, "all"):
                raise ValueError(f"sampling.{side}: {name} excites the whole system; omit this key")

    def _check_excitation(self, excitation: Excitation) -> None:
        waiting = {name: own for name, own in self.spectra.requested.items() if isinstance(own, Waiting)}
        lit = [own for own in (self.dynamics, self.kinetics) if own and own.start == "light"]
        if not (waiting or lit):
            raise ValueError(
                "excitation: it is the pump of fluorescence, pump_probe and `start: light`, and this job has "
                "none of them; omit it. To see a 2D map under a laser's spectrum, filter its plot"
            )
        for name, request in waiting.items():
            excitation.require_after(f"spectra.{name}.t2", min(request.waiting_times))
        if self.dynamics and self.dynamics in lit:
            step = self.dynamics.time_step or 0.0
            excitation.require_after(
                "dynamics.t_max",
                step * whole_steps(self.dynamics.t_max, step) if step else self.dynamics.t_max,
            )
        if emission := self.spectra.delayed:
            self._require_whole("fluorescence with an excitation")
            if emission.ipr:
                raise ValueError(
                    "spectra.fluorescence.ipr: needs an instantaneous pump; omit it, or excitation"
                )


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
