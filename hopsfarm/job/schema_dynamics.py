"""The schema of a job's `dynamics` and `system.decay`. The docstrings are what editors show."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hopsfarm import limits
from hopsfarm.job import fields
from hopsfarm.job.fields import AS_LIST, KEYS, LIST, ONE, WORD, Section, choose

Groups = Annotated[list[fields.SitesOrLabels], Field(min_length=1, fail_fast=True), AS_LIST]
Regions = Annotated[
    list[fields.SitesOrLabels], Field(min_length=1, max_length=limits.REGIONS, fail_fast=True), AS_LIST
]


def _start_form(value: Any) -> str:
    return "keys" if isinstance(value, Mapping) else fields.site_form(value)


class Exciton(Section):
    exciton: fields.Count
    """Counted from the lowest, in each realisation of the disorder."""


class Dynamics(Section):
    start: Annotated[
        Annotated[fields.Count, ONE] | Annotated[Literal["light"], WORD] | Annotated[Exciton, KEYS],
        choose(_start_form),
    ]
    """A site, an exciton, or the state that a pulse with spectra.polarization excites."""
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
        choose(lambda value: "word" if isinstance(value, str) and value == "all" else "list"),
    ] = "all"
    """The sites that lose their population."""
    lifetime: Annotated[fields.Positive, Field(ge=limits.SHORTEST_LIFETIME)]
    """Of that population, in fs. The rates of entries that share a site add up."""


Decays = Annotated[list[Decay], Field(max_length=limits.DECAYS), AS_LIST]
