"""The schema of a job's `system` and `bath`. The docstrings are what editors show."""

import math
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from hopsfarm import limits
from hopsfarm.job.fields import (
    AS_LIST,
    LIST,
    ONE,
    Complex,
    Count,
    Data,
    File,
    Fraction,
    NotNegative,
    Positive,
    Real,
    Section,
    Sites,
    choose,
    one_or_many,
)

_PER_AXIS = choose(one_or_many)


class Chain(Section):
    sites: Count
    """The number of sites."""
    coupling: Real = 0.0
    """Between nearest neighbours, in cm⁻¹."""
    periodic: bool = False
    """Whether the last site couples to the first."""


class Lattice(Section):
    shape: Annotated[list[Count], Field(min_length=2, max_length=3), AS_LIST]
    """Sites along each of two or three axes. The last axis counts fastest."""
    coupling: Annotated[Annotated[Real, ONE] | Annotated[list[Real], AS_LIST, LIST], _PER_AXIS] = 0.0
    """Between nearest neighbours, in cm⁻¹: one number, or one per axis."""
    periodic: Annotated[Annotated[bool, ONE] | Annotated[list[bool], AS_LIST, LIST], _PER_AXIS] = False
    """Whether the axes close on themselves: one answer, or one per axis."""

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        limits.require_within(math.prod(self.shape), limits.SITES, "sites in shape")
        for key in ("coupling", "periodic"):
            value = getattr(self, key)
            if isinstance(value, list) and len(value) != len(self.shape):
                raise ValueError(f"{key} has {len(value)} items, but shape has {len(self.shape)} axes")
        return self


class PointDipoles(Section):
    screening: Positive = 1.0
    """The factor that multiplies every coupling, such as 1/ε."""
    cutoff: Positive | None = None
    """Sites farther apart, in Å, are not coupled. All pairs are when omitted."""


class Disorder(Section):
    sigma: Data | None = None
    """The standard deviation in cm⁻¹: one number, or one per site."""
    fwhm: Data | None = None
    """The full width at half maximum in cm⁻¹, in place of sigma."""

    @model_validator(mode="after")
    def _has_one_width(self) -> Self:
        self.require_one_of("sigma", "fwhm")
        return self


class System(Section):
    chain: Chain | None = None
    """A line or a ring of sites."""
    lattice: Lattice | None = None
    """A square or cubic lattice."""
    hamiltonian: Data | None = None
    """A real symmetric matrix in cm⁻¹, with vertical excitation energies on its diagonal."""
    point_dipoles: PointDipoles | None = None
    """Couplings computed from dipoles (debye) and positions."""
    energies: Data | None = None
    """Sets the diagonal, in cm⁻¹: one number, or one per site."""
    dipoles: Data | None = None
    """Transition dipoles, real or complex: one vector, or one per site. [0, 0, 1] when omitted."""
    positions: Data | None = None
    """One vector per site, in Å."""
    disorder: Disorder | None = None
    """Gaussian site energies, drawn anew for each trajectory."""

    @model_validator(mode="after")
    def _has_one_source_of_couplings(self) -> Self:
        self.require_one_of("chain", "lattice", "hamiltonian", "point_dipoles")
        if self.point_dipoles and (self.dipoles is None or self.positions is None):
            raise ValueError("point_dipoles needs both dipoles and positions")
        return self


class DrudeLorentz(Section):
    reorganization: NotNegative
    """λ, in cm⁻¹."""
    gamma: Positive
    """γ, in cm⁻¹."""
    high_temperature: bool = False
    """One exponential with g = 2λkT − iλγ, in place of the full coth."""


class Brownian(Section):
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


class Exponential(Section):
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


class Component(Section):
    drude_lorentz: DrudeLorentz | None = None
    """W = 2λγω / (ω² + γ²)."""
    brownian: Brownian | None = None
    """W = 2λγχ²ω / ((ω² − χ²)² + ω²γ²)."""
    exponential: Exponential | None = None
    """One term g·exp(−γt/ħ) of the correlation function."""
    tabulated: File | None = None
    """Two columns, ω and W(ω); zero past the last row."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        self.require_one_of(*type(self).model_fields)
        return self


Components = Annotated[list[Component], Field(max_length=limits.COMPONENTS, fail_fast=True)]


class Override(Section):
    sites: Sites
    """Site numbers, from 1."""
    components: Components
    """What these sites have in place of bath.components."""


class Bath(Section):
    temperature: NotNegative | None = None
    """In K. Needed unless every component is an exponential."""
    components: Components
    """The bath of every site."""
    overrides: list[Override] = Field(default=[], fail_fast=True)
    """Other baths for some sites."""
    tolerance: Fraction | None = None
    """The error allowed in the line shape when the bath is fitted by exponentials."""

    @model_validator(mode="after")
    def _has_a_temperature_if_needed(self) -> Self:
        components = self.components + [part for other in self.overrides for part in other.components]
        if self.temperature is None and any(part.exponential is None for part in components):
            raise ValueError("temperature is required, unless every component is an exponential")
        return self
