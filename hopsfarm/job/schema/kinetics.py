"""The schema of a job's `kinetics`. The docstrings are what editors show."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Field, model_validator

from hopsfarm import limits
from hopsfarm.job.schema import fields
from hopsfarm.job.schema.fields import AS_LIST, KEYS, LIST, ONE, WORD, Section, choose
from hopsfarm.job.schema.system import Groups

_REACH = Field(le=limits.KINETICS_TIME)


class Cutoff(Section):
    cutoff: fields.NotNegative
    """Sites that are joined by couplings above this size, in cm⁻¹, make one domain."""


class Kinetics(Section):
    domains: Annotated[
        Annotated[Groups, LIST] | Annotated[Cutoff, KEYS],
        choose(lambda value: "keys" if isinstance(value, Mapping) else "list"),
    ]
    """Lists of sites that divide the system, or a cutoff. Each domain is in its own equilibrium."""
    start: Annotated[Annotated[fields.Count, ONE] | Annotated[fields.Word, WORD], choose(fields.site_form)]
    """A site, meaning its domain; or light, which shares the excitation by the dipoles' strengths."""
    times: (
        Annotated[
            list[Annotated[fields.NotNegative, _REACH]],
            Field(min_length=1, max_length=limits.WAITING_TIMES),
            AS_LIST,
        ]
        | None
    ) = None
    """The stored times, in fs."""
    t_max: Annotated[fields.Positive, _REACH] | None = None
    """In place of times: 0, and ten times in each decade up to this one, in fs."""

    @model_validator(mode="after")
    def _has_times(self) -> Self:
        self.require_one_of("times", "t_max")
        return self
