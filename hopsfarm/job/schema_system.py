"""The schema of a job's `system`. The docstrings are what editors show."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hopsfarm import limits
from hopsfarm.job.fields import (
    AS_LIST,
    LIST,
    ONE,
    Count,
    Data,
    Positive,
    Real,
    Section,
    choose,
    one_or_many,
)
from hopsfarm.job.schema_dynamics import Decays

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
    energies_are: Literal["vertical", "zero_phonon"] = "vertical"
    """zero_phonon adds each site's reorganization energy to its energy."""
    dipoles: Data | None = None
    """Transition dipoles, real or complex: one vector, or one per site. [0, 0, 1] when omitted."""
    positions: Data | None = None
    """One vector per site, in Å."""
    disorder: Disorder | None = None
    """Gaussian site energies, drawn anew for each trajectory."""
    decay: Decays | None = None
    """Traps and lifetimes: sites that lose their population."""

    @model_validator(mode="after")
    def _has_one_source_of_couplings(self) -> Self:
        self.require_one_of("chain", "lattice", "hamiltonian", "point_dipoles")
        if self.point_dipoles and (self.dipoles is None or self.positions is None):
            raise ValueError("point_dipoles needs both dipoles and positions")
        return self
