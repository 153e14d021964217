"""The schema of a job's `system` and `dynamics`. The docstrings are what editors show."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, Tag, model_validator

from hopsfarm import limits
from hopsfarm.job.schema import fields
from hopsfarm.job.schema.fields import (
    AS_LIST,
    KEYS,
    LIST,
    ONE,
    WORD,
    Count,
    Data,
    DataForms,
    Name,
    NotNegative,
    Positive,
    Real,
    Rows,
    Section,
    choose,
    data_form,
    is_list,
    one_or_many,
)

Groups = Annotated[list[fields.SitesOrLabels], Field(min_length=1, fail_fast=True), AS_LIST]
Regions = Annotated[
    list[fields.SitesOrLabels], Field(min_length=1, max_length=limits.REGIONS, fail_fast=True), AS_LIST
]

_PER_AXIS = choose(one_or_many)


def _start_form(value: Any) -> str:
    return "keys" if isinstance(value, Mapping) else "list" if is_list(value) else fields.site_form(value)


class Exciton(Section):
    exciton: fields.Count
    """Counted from the lowest, in each realisation of the disorder."""


class Dynamics(Section):
    start: Annotated[
        Annotated[fields.Count, ONE]
        | Annotated[Literal["light"], WORD]
        | Annotated[Exciton, KEYS]
        | Annotated[fields.SitesOrLabels, LIST],
        choose(_start_form),
    ]
    """A site, a list of equally likely ones, an exciton, or the state that the light excites."""
    t_max: fields.Duration
    """For how long the excitation is followed, in fs."""
    time_step: fields.Duration | None = None
    """The spacing of the stored times, in fs. A hundredth of t_max when omitted."""
    groups: Groups | None = None
    """Lists of sites whose populations are stored, in place of every site's."""

    @model_validator(mode="after")
    def _has_two_times(self) -> Self:
        if self.time_step and self.time_step > self.t_max:
            raise ValueError(f"time_step ({self.time_step:g} fs) is longer than t_max")
        return self


class Decay(Section):
    sites: Annotated[
        Annotated[Literal["all"], WORD] | Annotated[fields.SitesOrLabels, LIST],
        choose(fields.all_or_list),
    ] = "all"
    """The sites that lose their population."""
    lifetime: Annotated[fields.Positive, Field(ge=limits.SHORTEST_LIFETIME)]
    """Of that population, in fs. The rates of entries that share a site add up."""


Decays = Annotated[list[Decay], Field(max_length=limits.DECAYS), AS_LIST]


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
    """The standard deviation of each site's own, in cm⁻¹: one number, or one per site."""
    fwhm: Data | None = None
    """The full width at half maximum in cm⁻¹, in place of sigma."""
    common: NotNegative | None = None
    """The standard deviation of a further shift that all sites share, in cm⁻¹."""
    correlation: fields.Correlation | None = None
    """Between the sites' own disorder."""
    couplings: NotNegative | None = None
    """The standard deviation of each coupling that is not 0, in cm⁻¹."""

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.sigma is not None or self.fwhm is not None:
            self.require_one_of("sigma", "fwhm")
        elif self.correlation:
            raise ValueError("correlation is between the sites' own disorder, so it needs sigma or fwhm")
        elif self.common is None and self.couplings is None:
            raise ValueError("needs sigma or fwhm, common, or couplings; found none")
        return self


_PerSite = Annotated[Annotated[Real, ONE] | Annotated[list[Real], AS_LIST, LIST], choose(one_or_many)]


class SecondLevel(Section):
    anharmonicity: _PerSite = 0.0
    """By how much it lies below twice the site's energy, in cm⁻¹: one number, or one per site."""
    dipole_ratio: _PerSite = math.sqrt(2)
    """Of its dipole from the first level, and its couplings, over the usual: one number, or one per site."""


Names = Annotated[
    list[Name], Field(min_length=1), BeforeValidator(lambda names: list(names) if is_list(names) else [names])
]


class ChargeTable(Section):
    """Atom names and their charges, in delimited text or .xlsx. They may be in e or in 10⁻³ e."""

    file: str = Field(min_length=1)
    """The path, relative to the job file."""
    column: fields.SiteOrLabel | None = None
    """The one to read, where there are several: its heading, or its place after the names from 1."""
    sheet: Name | None = None
    """Of a workbook: its name, or its place from 1."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed where the file leaves it open."""


def _charges_form(value: Any) -> str:
    if isinstance(value, Mapping):
        return "keys" if value.keys() & {*ChargeTable.model_fields, *Rows.model_fields} else "labels"
    return "labels" if is_list(value) else "word"


Charges = Annotated[
    Annotated[str, Field(min_length=1), AfterValidator(lambda file: ChargeTable(file=file)), WORD]
    | Annotated[ChargeTable, KEYS]
    | Annotated[dict[Name, Real], Tag("<labels>")],
    choose(_charges_form),
]


class Pigment(Section):
    dipole: NotNegative | None = None
    """The size of its transition dipole, in debye. Required unless system.dipoles is given."""
    energy: Real | None = None
    """In cm⁻¹. Required unless system.energies or the Hamiltonian gives it."""
    axis: Annotated[list[Name], Field(min_length=2, max_length=2), AS_LIST] | None = None
    """The atoms at the tail and at the head of the dipole. [NB, ND] when omitted."""
    center: Names | None = None
    """The atoms at whose mean it sits. When omitted: MG, or the four nitrogens, or the atoms of axis."""
    charges: Charges | None = None
    """Transition charges: a table, or a mapping from atom names. They give the dipole its direction."""


class Structure(Section):
    file: str = Field(min_length=1)
    """A PDB or mmCIF file, which may be gzipped."""
    pigments: dict[
        Name,
        Annotated[
            Annotated[Pigment, KEYS] | Annotated[Literal[False], ONE],
            choose(lambda value: "one" if value is False else "keys"),
        ],
    ]
    """By residue name. false leaves one out on purpose."""
    chains: Names | None = None
    """The chains to read. All when omitted."""
    assembly: (
        Annotated[
            Annotated[bool, ONE] | Annotated[Name, WORD],
            choose(lambda value: "one" if isinstance(value, bool) else "word"),
        ]
        | None
    ) = None
    """The biological assembly to build, or false for the file as it is. The first when omitted."""
    models: (
        Annotated[
            Annotated[Literal["copies", "snapshots"], WORD] | Annotated[Count, ONE],
            choose(lambda value: "word" if isinstance(value, str) else "one"),
        ]
        | None
    ) = None
    """What several models are, or the one to read, from 1. Told from the coordinates when omitted."""
    alternate: Name | None = None
    """The letter of the alternate location to prefer. The most occupied when omitted."""
    as_written: bool = False
    """Silences the warnings about pigments and the periodic box. A complex that it cuts is still mended."""

    @model_validator(mode="after")
    def _has_a_pigment(self) -> Self:
        if not any(self.pigments.values()):
            raise ValueError("pigments needs a residue name, as in {BCL: {dipole: 6.1, energy: 12500}}")
        return self


def _energies_form(value: Any) -> str:
    """A mapping is a table if it has one of a table's keys, or what may be a path."""
    if isinstance(value, Mapping) and value and not value.keys() & Rows.model_fields.keys():
        return "keys" if any(data_form(item) == "word" for item in value.values()) else "labels"
    return data_form(value)


Energies = Annotated[DataForms | Annotated[dict[Name, Real], Tag("<labels>")], choose(_energies_form)]


class System(Section):
    chain: Chain | None = None
    """A line or a ring of sites."""
    lattice: Lattice | None = None
    """A square or cubic lattice."""
    hamiltonian: Data | None = None
    """A real symmetric matrix in cm⁻¹, with vertical excitation energies on its diagonal."""
    point_dipoles: PointDipoles | None = None
    """Couplings computed from dipoles (debye) and positions."""
    transition_charges: PointDipoles | None = None
    """Couplings computed from the charges of a structure's pigments."""
    structure: Structure | None = None
    """Positions, dipoles and energies from a PDB or mmCIF file. It goes with one of the three keys above."""
    energies: Energies | None = None
    """Sets the diagonal, in cm⁻¹: one number, one per site, or some by a structure's labels."""
    energies_are: Literal["vertical", "zero_phonon"] = "vertical"
    """zero_phonon adds each site's reorganization energy to its energy."""
    dipoles: Data | None = None
    """Transition dipoles, real or complex: one vector, or one per site. [0, 0, 1] when omitted."""
    magnetic_dipoles: Data | None = None
    """Intrinsic ones, in Å times the dipoles' unit: circular dichroism adds each to its site's R × μ."""
    positions: Data | None = None
    """One vector per site, in Å."""
    disorder: Disorder | None = None
    """Gaussian site energies and couplings, drawn anew for each trajectory."""
    decay: Decays | None = None
    """Traps and lifetimes: sites that lose their population."""
    molecules: Groups | None = None
    """Lists of sites that are states of one molecule, and so cannot be excited together."""
    second_level: SecondLevel | None = None
    """A level at about twice each site's energy. The defaults make a harmonic oscillator."""

    @model_validator(mode="after")
    def _has_one_source_of_couplings(self) -> Self:
        self.require_one_of("chain", "lattice", "hamiltonian", "point_dipoles", "transition_charges")
        if self.structure:
            self._check_structure(self.structure)
        elif self.transition_charges:
            raise ValueError("transition_charges needs a structure, whose pigments have charges")
        elif self.point_dipoles and (self.dipoles is None or self.positions is None):
            raise ValueError("point_dipoles needs both dipoles and positions, or a structure")
        return self

    def _check_structure(self, structure: Structure) -> None:
        if self.chain or self.lattice:
            raise ValueError("structure goes with point_dipoles, transition_charges or hamiltonian")
        if self.positions is not None:
            raise ValueError("structure gives the positions; omit one of the two")
        for name, pigment in structure.pigments.items():
            if pigment and pigment.charges is not None and self.dipoles is not None:
                raise ValueError(f"structure.pigments.{name}.charges give its dipoles; omit them, or dipoles")
            if pigment and pigment.charges is None and self.transition_charges:
                raise ValueError(
                    f"structure.pigments.{name}.charges is required with transition_charges; two opposite "
                    "charges, as in {NB: -1, ND: 1}, make an extended dipole"
                )
            if pigment and pigment.dipole is None and self.dipoles is None:
                raise ValueError(f"structure.pigments.{name}.dipole is required, unless dipoles is given")
