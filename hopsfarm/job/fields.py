"""The kinds of value that a job holds, as pydantic types."""

import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    WithJsonSchema,
    model_validator,
)
from scipy.sparse import issparse

from hopsfarm import limits
from hopsfarm.tables.source import TableFile
from hopsfarm.tables.text import parse_number


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _plain_values(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        return {key: _unwrapped(value) for key, value in given.items()}

    def require_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = f"found {' and '.join(given)}" if given else "found none"
            raise ValueError(f"needs exactly one of {', '.join(keys)}; {found}")


def _unwrapped(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _number(value: Any) -> Any:
    value = _unwrapped(value)
    number = parse_number(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float | complex):
        advice = "; write a decimal point, and no commas" if isinstance(value, str) and "," in value else ""
        raise ValueError(f"should be a number, not {shown(value)}{advice}")
    return number


def _bounded(value: Any) -> Any:
    number = _number(value)
    if not max(abs(number.real), abs(number.imag)) <= limits.MAGNITUDE or number != number:
        raise ValueError(f"should be finite and at most {limits.MAGNITUDE:.0e} in size, not {shown(number)}")
    return number + 0  # −0.0 becomes 0.0


def _real(value: Any) -> Any:
    number = _number(value)
    if number.imag:
        raise ValueError(f"should be real, not {shown(value)}")
    return _bounded(number.real)


def shown(value: Any) -> str:
    """A value in a few words, however large it is."""
    if value is None or isinstance(value, bool):
        return "empty" if value is None else str(value).lower()
    if isinstance(value, str):
        return repr(value[:40])
    if isinstance(value, int | float | complex):
        return str(value) if not isinstance(value, int) or abs(value) < 1e30 else "a huge integer"
    return "a list" if is_list(value) else "a mapping" if isinstance(value, Mapping) else type(value).__name__


def _listed(value: Any) -> Any:
    if isinstance(value, range | np.ndarray) and is_list(value):
        limits.require_within(len(value), limits.SITES, "items")
        return value.tolist() if isinstance(value, np.ndarray) else list(value)
    return value


def _array(value: Any) -> Any:
    if issparse(value):
        return value
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "iufc":
            return array
        value = array.tolist()
    value = _listed(value)
    if not is_list(value):
        return np.array(_bounded(value))
    if not any(map(is_list, value)):
        return np.array(_numbers(value, "item"))
    for number, row in enumerate(value, 1):
        if issparse(row) or not is_list(row) or len(row) != len(value[0]):
            raise ValueError(f"row {number} should be a list as long as the other rows")
    limits.require_within(len(value) * len(value[0]), limits.TEXT_CELLS * 2, "values")
    return np.array([_numbers(row, f"row {number}, column") for number, row in enumerate(value, 1)])


def _numbers(items: Any, place: str) -> list[complex]:
    numbers: list[complex] = []
    try:
        for item in items:
            numbers.append(item if type(item) is float else _bounded(item))
    except ValueError as error:
        raise ValueError(f"{place} {len(numbers) + 1} {error}") from None
    return numbers


def _direction(vector: list[complex]) -> list[complex]:
    if not any(vector):
        raise ValueError("is the zero vector, which has no direction")
    return vector


def _spelled_as(*words: str) -> BeforeValidator:
    by_lower_case = {word.lower(): word for word in words}
    return BeforeValidator(lambda text: by_lower_case.get(text.lower(), text) if type(text) is str else text)


def choose(branch: Callable[[Any], str]) -> Discriminator:
    """Picks one branch of a union from the form of the value, so that only its errors are reported."""

    def form(value: Any) -> str:
        return f"<{branch(value)}>"

    return Discriminator(form)


def one_or_many(value: Any) -> str:
    return "list" if is_list(value) else "one"


# Messages leave the names in angle brackets out of a key's path.
ONE, LIST, WORD, KEYS = Tag("<one>"), Tag("<list>"), Tag("<word>"), Tag("<keys>")
AS_LIST = BeforeValidator(_listed)
_REAL, _NUMBER = BeforeValidator(_real), BeforeValidator(_number)
_COMPLEX_SCHEMA = {"type": ["number", "string"]}

Real = Annotated[float, _REAL]
Positive = Annotated[float, Field(gt=0), _REAL]
NotNegative = Annotated[float, Field(ge=0), _REAL]
Tightening = Annotated[float, Field(ge=1, le=1000), _REAL]
Fraction = Annotated[float, Field(gt=0, lt=1), _REAL]
Share = Annotated[float, Field(ge=0, lt=1), _REAL]
Duration = Annotated[float, Field(gt=0, le=limits.TIME), _NUMBER]
Delay = Annotated[float, Field(ge=0, le=limits.TIME), _REAL]
Count = Annotated[int, Field(ge=1, le=limits.SITES), _NUMBER]
Distance = Annotated[int, Field(ge=0, le=limits.SITES), _NUMBER]
Trajectories = Annotated[int, Field(ge=1, le=limits.TRAJECTORIES), _NUMBER]
Seed = Annotated[int, Field(ge=0, lt=2**63), _NUMBER]
Complex = Annotated[
    complex, PlainValidator(lambda value: complex(_bounded(value))), WithJsonSchema(_COMPLEX_SCHEMA)
]

_THREE = Field(min_length=3, max_length=3)
Direction = Annotated[list[Complex], _THREE, AS_LIST, AfterValidator(_direction)]
RealDirection = Annotated[list[Real], _THREE, AS_LIST, AfterValidator(_direction)]
Sites = Annotated[list[Count], Field(min_length=1, fail_fast=True), AS_LIST]
Clusters = Annotated[list[Sites], Field(min_length=1, fail_fast=True), AS_LIST]

_UNITS = ("cm-1", "eV", "meV", "THz", "hartree", "angstrom", "nm", "bohr", "debye")
Unit = Annotated[
    Literal["cm-1", "eV", "meV", "THz", "hartree", "angstrom", "nm", "bohr", "debye"], _spelled_as(*_UNITS)
]


class Table(Section):
    """Numbers in a file: delimited text, .npy, SciPy's sparse .npz, or Matrix Market."""

    file: str = Field(min_length=1)
    """The path, relative to the job file."""
    unit: Unit | None = None
    """cm-1 for energies and angstrom for lengths when omitted."""
    columns: Annotated[list[Count], Field(min_length=2, max_length=2), AS_LIST] | None = None
    """The first and the last column to read, from 1."""
    layout: Literal["matrix", "flat", "triangle", "pairs"] = "matrix"
    """flat: the rows one after another; triangle: the upper one, row by row; pairs: rows of i j value."""
    header: bool | None = None
    """Whether the first row of numbers only names the columns. Needed where the file leaves it open."""
    index: bool | None = None
    """Whether the first column only labels the rows, so that `columns` does not count it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed where the file leaves it open."""

    @model_validator(mode="after")
    def _columns_ascend(self) -> "Table":
        if self.columns and self.columns[0] > self.columns[1]:
            raise ValueError("columns are [first, last], and the first comes after the last")
        return self

    def source(self) -> TableFile:
        return TableFile(**{key: getattr(self, key) for key in Table.model_fields})


def data_form(value: Any) -> str:
    if isinstance(value, Mapping):
        return "keys"
    return "word" if isinstance(value, str) and parse_number(value) is None else "list"


_INLINE_SCHEMA = {"type": ["number", "array"], "items": {"type": ["number", "string", "array"]}}
Path = Annotated[str, Field(min_length=1), AfterValidator(lambda file: TableFile(file))]
_Keys = Annotated[Table, AfterValidator(Table.source), KEYS]
Inline = Annotated[Any, PlainValidator(_array), WithJsonSchema(_INLINE_SCHEMA)]
# Validated, this is a TableFile or an array.
Data = Annotated[Annotated[Path, WORD] | _Keys | Annotated[Inline, LIST], choose(data_form)]
