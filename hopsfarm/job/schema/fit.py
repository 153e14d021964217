"""The schema of a job's `fit`. The docstrings are what editors show."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, model_validator

from hopsfarm.job.schema import fields
from hopsfarm.job.schema.fields import AS_LIST, Positive, Real, Rows, Section, shown
from hopsfarm.job.schema.system import Groups
from hopsfarm.signals import KINDS

_SIGNALS = tuple(name for name, kind in KINDS.items() if not kind.waits)
_SHORT_NAMES = {
    "cd": "circular_dichroism",
    "ld": "linear_dichroism",
    "emission": "steady_fluorescence",
    "fluorescence": "steady_fluorescence",
}
_DEGREES = {"none": -1, "constant": 0, "linear": 1, "quadratic": 2, "cubic": 3}
_USUAL_ERROR = 0.005  # of a run of the fitted job; it is about a line's thickness in a figure


def _signal_name(name: Any) -> Any:
    return _SHORT_NAMES.get(name.lower(), name.lower()) if isinstance(name, str) else name


def _degree(value: Any) -> int:
    if isinstance(value, bool):
        return 1 if value else -1
    if isinstance(value, str) and value in _DEGREES:
        return _DEGREES[value]
    if type(value) is int and value in _DEGREES.values():
        return value
    raise ValueError(f"should be true, false, constant, linear, quadratic or cubic, not {shown(value)}")


def _error(value: Any) -> Any:
    if isinstance(value, Mapping) and set(value) == {"column"} and isinstance(value["column"], int | str):
        return dict(value)
    if isinstance(value, str) and value:
        return {"column": value}
    if type(value) in (int, float) and 0 < value < float("inf"):
        return value
    raise ValueError(f"should be a number above 0, a column's heading, or {{column: 3}}, not {shown(value)}")


class Measurement(Rows):
    signal: Annotated[Literal[_SIGNALS], BeforeValidator(_signal_name)]  # type: ignore[valid-type]
    """What was measured."""
    block: fields.Count | None = None
    """Which of several spectra, one below another in the file."""
    range: Annotated[list[Real], Field(min_length=2, max_length=2), AS_LIST] | None = None
    """The part that is fitted, in the unit of the axis."""
    error: Annotated[
        Any, PlainValidator(_error), WithJsonSchema({"type": ["number", "string", "object"]})
    ] = None
    """Of a point: a number, a column's heading, or {column: 3}. Estimated from the residuals when omitted."""
    weight: Positive = 1.0
    """A factor on its part of χ²."""
    baseline: Annotated[
        int, PlainValidator(_degree), WithJsonSchema({"type": ["boolean", "string", "integer"]})
    ] = Field(False, validate_default=True)
    """A free polynomial that is added to the model: constant, linear (or true), quadratic or cubic."""
    weighted: bool = True
    """false for a line shape, which lacks the factors of ω that an instrument records."""
    axis: fields.RealDirection | None = None
    """Of a linear dichroism: the axis about which the sample is oriented."""
    set: dict[str, Any] | list[str] = {}
    """Keys, written as for --set, that hold for this measurement alone, as in {bath.temperature: 300}."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.range and self.range[0] == self.range[1]:
            raise ValueError("the two ends of range are the same")
        if self.axis and self.signal != "linear_dichroism":
            raise ValueError("axis is the direction of a linear_dichroism; the table's axis takes `unit`")
        return self


class Range(Section):
    min: Real | None = None
    """The least value."""
    max: Real | None = None
    """The largest."""
    within: Positive | None = None
    """How far it may move from the start, in place of min and max."""
    prior: Positive | None = None
    """The standard deviation of what is known of it, about the start."""
    sites: fields.SitesOrLabels | None = None
    """For system.energies: the sites whose energies vary, each by itself. All when omitted."""
    groups: Groups | None = None
    """For system.energies: lists of sites whose energies move together."""

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        ends = [end for end in (self.min, self.max) if end is not None]
        if len(ends) != (0 if self.within else 2):
            raise ValueError("needs both min and max, or else within")
        if ends and ends[0] >= ends[1]:
            raise ValueError(f"min ({ends[0]:g}) should be less than max ({ends[1]:g})")
        return self


class Fit(Section):
    data: Annotated[list[Measurement], Field(min_length=1, max_length=100, fail_fast=True)]
    """The measured spectra."""
    vary: Annotated[dict[str, Range], Field(min_length=1)]
    """The range of each key that is fitted. The job's own values are the start."""
    search: bool = False
    """Looks for the best assignments of the energies, and does not only descend from the start."""


def with_omissions(job: Mapping[str, Any]) -> dict[str, Any]:
    """A job with a `fit` asks for the signals that were measured. What is malformed is left to the schema."""
    spectra, sampling = job.get("spectra") or {}, job.get("sampling") or {}
    data = job["fit"].get("data") if isinstance(job["fit"], Mapping) else None
    if isinstance(spectra, Mapping) and isinstance(data, list | tuple):
        for entry in (entry for entry in data if isinstance(entry, Mapping)):
            name, axis = _signal_name(entry.get("signal")), entry.get("axis")
            oriented = name == "linear_dichroism"
            if name in _SIGNALS and spectra.get(name) is None and not (oriented and axis is None):
                spectra = {**spectra, name: {"axis": axis} if oriented else {}}
    if isinstance(sampling, Mapping) and not {"trajectories", "target_error"} & set(sampling):
        sampling = {**sampling, "target_error": _USUAL_ERROR}
    return {**job, "spectra": spectra, "sampling": sampling}
