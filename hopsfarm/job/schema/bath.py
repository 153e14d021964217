"""The schema of a job's `bath`. The docstrings are what editors show."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hopsfarm import limits
from hopsfarm.job.schema.fields import (
    AS_LIST,
    KEYS,
    LIST,
    WORD,
    Complex,
    Correlation,
    Fraction,
    Inline,
    Name,
    NotNegative,
    Path,
    Positive,
    Real,
    Rows,
    Section,
    SiteOrLabel,
    SitesOrLabels,
    all_or_list,
    choose,
    data_form,
    is_list,
)


class Form(Section):
    scale: NotNegative = 1.0
    """A factor on the spectral density."""


class DrudeLorentz(Form):
    reorganization: NotNegative
    """λ, in cm⁻¹."""
    gamma: Positive
    """γ, in cm⁻¹."""
    high_temperature: bool = False
    """One exponential with g = 2λkT − iλγ, in place of the full coth."""


class Brownian(Form):
    reorganization: NotNegative | None = None
    """λ, in cm⁻¹."""
    huang_rhys: NotNegative | None = None
    """λ/χ, in place of reorganization."""
    frequency: Positive
    """χ, in cm⁻¹."""
    gamma: Positive
    """γ, in cm⁻¹."""

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        self.require_one_of("reorganization", "huang_rhys")
        return self


class Exponential(Form):
    g: Complex
    """In cm⁻². A complex value is written "100+1550j"."""
    gamma: Complex
    """In cm⁻¹, with a positive real part."""

    @field_validator("gamma")
    @classmethod
    def _decays(cls, gamma: complex) -> complex:
        if gamma.real <= 0:
            fate = "grows" if gamma.real else "never decays"
            raise ValueError(f"needs a positive real part; with {gamma.real:g} the mode {fate}")
        return gamma


class RengerMarcus(Form):
    huang_rhys: NotNegative
    """S, of the whole density."""


class LogNormal(Form):
    huang_rhys: NotNegative
    """S, of the whole density."""
    frequency: Positive
    """The median frequency, in cm⁻¹."""
    sigma: Annotated[Positive, Field(le=3)]
    """The standard deviation of ln ω, a pure number."""


class PowerLaw(Form):
    reorganization: NotNegative
    """λ, in cm⁻¹."""
    cutoff: Positive
    """In cm⁻¹."""
    exponent: Annotated[Positive, Field(le=100)]
    """1 is Ohmic."""


class Modes(Form, Rows):
    gamma: NotNegative | None = None
    """γ of every mode, in cm⁻¹; 0 is undamped. A third column gives each mode its own."""


class Tabulated(Form, Rows):
    convention: Literal["W", "W/pi", "huang_rhys"] = "W"
    """What the second column is. huang_rhys is W/πω², in the inverse of the table's unit."""
    reorganization: NotNegative | None = None
    """Rescales the density to this λ, in cm⁻¹."""
    huang_rhys: NotNegative | None = None
    """Rescales the density to this S."""

    @model_validator(mode="after")
    def _is_rescaled_once(self) -> Self:
        if self.reorganization is not None and self.huang_rhys is not None:
            raise ValueError("takes reorganization or huang_rhys, not both")
        return self


class EnergyTrajectory(Form, Rows):
    time_step: Positive
    """Between the energies, in fs."""
    temperature: Positive | None = None
    """Of the molecular dynamics, in K. bath.temperature when omitted."""
    max_lag: Positive | None = None
    """Where the autocorrelation ends, in fs. A quarter of the trajectory, up to 5,000, when omitted."""


def _file_or_rows(section: type[Rows]) -> Any:
    """A bare path stands for `file`, and a bare array for `rows`."""

    def with_key(value: Any) -> Any:
        if isinstance(value, Mapping):
            return value
        return {"file": value} if data_form(value) == "word" else {"rows": value}

    forms = Annotated[
        Annotated[Path, WORD] | Annotated[Inline, LIST] | Annotated[section, KEYS],  # type: ignore[valid-type]
        choose(data_form),
    ]
    return Annotated[section, BeforeValidator(with_key, json_schema_input_type=forms)]


class Component(Section):
    drude_lorentz: DrudeLorentz | None = None
    """W = 2λγω / (ω² + γ²)."""
    brownian: Brownian | None = None
    """W = 2λγχ²ω / ((ω² − χ²)² + ω²γ²)."""
    exponential: Exponential | None = None
    """One term g·exp(−γt/ħ) of the correlation function."""
    tabulated: _file_or_rows(Tabulated) | None = None  # type: ignore[valid-type]
    """Two columns, ω and W(ω); zero past the last row."""
    modes: _file_or_rows(Modes) | None = None  # type: ignore[valid-type]
    """Rows of frequency and Huang-Rhys factor, each a Brownian oscillator."""
    energy_trajectory: EnergyTrajectory | None = None
    """A site energy against time, from molecular dynamics."""
    renger_marcus: RengerMarcus | None = None
    """The protein bath of B777, by Renger and Marcus."""
    log_normal: LogNormal | None = None
    """W = πωS exp(−ln²(ω/frequency)/2σ²) / (σ√(2π))."""
    power_law: PowerLaw | None = None
    """W = πλ (ω/cutoff)^exponent exp(−ω/cutoff) / Γ(exponent)."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        self.require_one_of(*type(self).model_fields)
        return self


Components = Annotated[list[Component], Field(max_length=limits.COMPONENTS, fail_fast=True)]
Pair = Annotated[list[SiteOrLabel], Field(min_length=2, max_length=2), AS_LIST]


def _three(row: Any) -> Any:
    if not is_list(row) or len(row) != 3:
        raise ValueError("should be two sites and a weight, as in [1, 2, 0.5]")
    return tuple(row)


Weighted = Annotated[tuple[SiteOrLabel, SiteOrLabel, Real], BeforeValidator(_three)]


class Override(Section):
    sites: SitesOrLabels
    """Site numbers, from 1, or a structure's labels, such as A/BCL/55 or BCL/56."""
    components: Components
    """What these sites have in place of bath.components."""


class Shared(Section):
    components: Components
    """Its spectral density."""
    sites: (
        Annotated[
            Annotated[dict[Name, Real], KEYS]
            | Annotated[Literal["all"], WORD]
            | Annotated[SitesOrLabels, LIST],
            choose(lambda value: "keys" if isinstance(value, Mapping) else all_or_list(value)),
        ]
        | None
    ) = None
    """The sites whose energies it shifts, each with a weight of 1; or a mapping from sites to weights."""
    couplings: Annotated[list[Weighted], Field(min_length=1, fail_fast=True), AS_LIST] | None = None
    """Rows of two sites and the weight with which it shifts their coupling."""

    @model_validator(mode="after")
    def _has_an_operator(self) -> Self:
        if not (self.sites or self.couplings):
            raise ValueError("needs sites or couplings, through which it couples")
        return self


class Peierls(Section):
    components: Components
    """The spectral density of each pair's bath."""
    pairs: Annotated[list[Pair], Field(min_length=1, fail_fast=True), AS_LIST] | None = None
    """Rows of two sites. Every pair that is coupled when omitted."""


class Bath(Section):
    temperature: NotNegative | None = None
    """In K. Needed unless every component is an exponential."""
    components: Components
    """The bath of every site."""
    overrides: list[Override] = Field(default=[], fail_fast=True)
    """Other baths for some sites."""
    shared: Annotated[list[Shared], Field(max_length=limits.SHARED_BATHS, fail_fast=True)] = []
    """More baths, each of which couples to several sites, or to couplings."""
    correlation: Correlation | None = None
    """Between the sites' own baths, which must be alike."""
    peierls: Peierls | None = None
    """A bath for each coupling, which shakes it."""
    tolerance: Fraction | None = None
    """The error allowed in the line shape when the bath is fitted by exponentials."""

    @model_validator(mode="after")
    def _has_a_temperature_if_needed(self) -> Self:
        if self.temperature is None and any(part.exponential is None for part in self._all_components()):
            raise ValueError("temperature is required, unless every component is an exponential")
        return self

    def _all_components(self) -> list[Component]:
        others: list[Any] = [*self.overrides, *self.shared, *filter(None, [self.peierls])]
        return self.components + [part for other in others for part in other.components]

    def obstacle_to_equilibrium(self) -> str | None:
        for part in self._all_components():
            if part.exponential:
                return "an exponential component has none; give a spectral density, such as brownian"
            if part.drude_lorentz and part.drude_lorentz.high_temperature:
                return "the high_temperature form has none; omit high_temperature"
        return None if self.temperature else "bath.temperature is not above 0"
