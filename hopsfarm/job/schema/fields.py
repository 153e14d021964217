"""The kinds of value that a job holds, as pydantic types."""

import os
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, get_args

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
    field_validator,
    model_validator,
)
from scipy.sparse import issparse

from hopsfarm import limits
from hopsfarm.tables.block import TableFile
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


def _array(value: Any, nested: bool = False) -> Any:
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
    if not nested and len(value[0]) and is_list(value[0][0]):
        return _snapshots(value)
    return np.array([_numbers(row, f"row {number}, column") for number, row in enumerate(value, 1)])


def _snapshots(tables: Any) -> np.ndarray:
    limits.require_within(len(tables) * len(tables[0]) * len(tables[0][0]), limits.TEXT_CELLS * 2, "values")
    arrays: list[np.ndarray] = []
    try:
        for table in tables:
            if (array := _array(table, nested=True)).shape != (arrays or [array])[0].shape:
                raise ValueError("should have the shape of the first")
            arrays.append(array)
    except ValueError as error:
        raise ValueError(f"snapshot {len(arrays) + 1}: {error}") from None
    return np.array(arrays)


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


def _distinct(times: float | list[float]) -> float | list[float]:
    if isinstance(times, list) and len(set(times)) < len(times):
        raise ValueError(f"lists {max(times, key=times.count):g} more than once")
    return times


def _spelled_as(*words: str, **synonyms: tuple[str, ...]) -> BeforeValidator:
    by_lower_case = {word.lower(): word for word in words}
    by_lower_case |= {other: word for word, others in synonyms.items() for other in others}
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
WaitingTimes = Annotated[
    Annotated[Delay, ONE]
    | Annotated[list[Delay], Field(min_length=1, max_length=limits.WAITING_TIMES), AS_LIST, LIST],
    choose(one_or_many),
    AfterValidator(_distinct),
]
_Long = Annotated[float, Field(ge=0, le=limits.KINETICS_TIME), _REAL]
LongWaitingTimes = Annotated[
    Annotated[_Long, ONE]
    | Annotated[list[_Long], Field(min_length=1, max_length=limits.WAITING_TIMES), AS_LIST, LIST],
    choose(one_or_many),
    AfterValidator(_distinct),
]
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


def site_form(value: Any) -> str:
    """Python reads 1_602 as a number, but it is a chain and a residue."""
    return "word" if isinstance(value, str) and ("_" in value or parse_number(value) is None) else "one"


def _no_label(value: Any) -> Any:
    if site_form(value) == "word":
        raise ValueError(f"should be a site's number, not {shown(value)}")
    return value


Sites = Annotated[
    list[Annotated[Count, BeforeValidator(_no_label)]], Field(min_length=1, fail_fast=True), AS_LIST
]
Clusters = Annotated[list[Sites], Field(min_length=1, fail_fast=True), AS_LIST]


def all_or_list(value: Any) -> str:
    return "word" if isinstance(value, str) and value == "all" else "list"


def _in_a_list(value: Any) -> Any:
    return [value] if site_form(value) == "word" else _listed(value)


Word = Annotated[str, Field(min_length=1, max_length=200)]
SiteOrLabel = Annotated[Annotated[Count, ONE] | Annotated[Word, WORD], choose(site_form)]
SitesOrLabels = Annotated[list[SiteOrLabel], Field(min_length=1, fail_fast=True), BeforeValidator(_in_a_list)]
# YAML takes the name of a chain or a sheet for a number if it can.
Name = Annotated[
    Word,
    BeforeValidator(lambda name: str(name) if type(name) is int else name),
    WithJsonSchema({"type": ["string", "integer"]}),
]

_Unit = Literal["cm-1", "eV", "meV", "THz", "hartree", "angstrom", "nm", "bohr", "debye", "au"]
Unit = Annotated[_Unit, _spelled_as(*get_args(_Unit), au=("a.u.", "atomic", "e*bohr", "ea0"))]

_INLINE_SCHEMA = {"type": ["number", "array"], "items": {"type": ["number", "string", "array"]}}
Inline = Annotated[Any, PlainValidator(_array), WithJsonSchema(_INLINE_SCHEMA)]


class Table(Section):
    """Numbers in a file: delimited text, .xlsx, .npy, SciPy's sparse .npz, or Matrix Market."""

    file: str = Field(min_length=1)
    """The path, relative to the job file."""
    unit: Unit | None = None
    """cm-1 for energies, angstrom for lengths and debye for dipoles when omitted."""
    columns: SitesOrLabels | None = None
    """The first and the last column to read, from 1; or the headings of the columns."""
    layout: Literal["matrix", "flat", "triangle", "lower_triangle", "pairs", "by_component"] = "matrix"
    """flat: rows in turn; triangle: the upper one, by rows; pairs: i j value; by_component: all x, y, z."""
    snapshots: bool = False
    """Whether each row, or the leading axis of an array, is one whole table."""
    diagonal: bool = True
    """false for a triangle that holds only the couplings."""
    sheet: Name | None = None
    """Of a workbook: its name, or its place from 1."""
    header: bool | None = None
    """Whether the first row of numbers only names the columns. Needed where the file leaves it open."""
    index: bool | None = None
    """Whether the first column only labels the rows, so that `columns` does not count it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed where the file leaves it open."""
    as_written: bool = False
    """Takes the numbers as these keys say, however unphysical they look."""

    @field_validator("columns")
    @classmethod
    def _span_or_headings(cls, columns: list[Any] | None) -> list[Any] | None:
        numbers = [column for column in columns or () if isinstance(column, int)]
        if numbers and len(numbers) < len(columns or ()):
            raise ValueError("takes numbers or headings, not both")
        if numbers and len(numbers) != 2:
            raise ValueError(f"has {len(numbers)} items, and needs 2: the first and the last column")
        return columns

    @model_validator(mode="after")
    def _keys_agree(self) -> "Table":
        if self.columns and isinstance(self.columns[0], int) and self.columns != sorted(self.columns):
            raise ValueError("columns are [first, last], and the first comes after the last")
        if not self.diagonal and self.layout not in ("triangle", "lower_triangle", "pairs"):
            raise ValueError("diagonal: false goes with layout: triangle or lower_triangle")
        return self

    def source(self) -> TableFile:
        keys: dict[str, Any] = {key: getattr(self, key) for key in Table.model_fields}
        keys.update(file=self.file or "", rows=getattr(self, "rows", None))
        return TableFile(**keys)


class Rows(Table):
    """Numbers in a file, or in the job itself."""

    file: str | None = Field(None, min_length=1)  # type: ignore[assignment]
    """The path, relative to the job file."""
    rows: Inline | None = None
    """The numbers, in place of a file."""

    @model_validator(mode="after")
    def _has_one_source(self) -> "Rows":
        self.require_one_of("file", "rows")
        if self.file is None and (keys := self.model_fields_set & {"columns", "sheet", "header", "decimal"}):
            raise ValueError(f"{min(keys)} is for a file, not for rows")
        return self


def data_form(value: Any) -> str:
    if isinstance(value, Mapping):
        return "keys"
    return "word" if isinstance(value, str) and parse_number(value) is None else "list"


Path = Annotated[str, Field(min_length=1), AfterValidator(lambda file: TableFile(file))]
# Validated, these are a TableFile or an array.
DataForms = (
    Annotated[Path, WORD] | Annotated[Rows, AfterValidator(Rows.source), KEYS] | Annotated[Inline, LIST]
)
Data = Annotated[DataForms, choose(data_form)]


class Correlation(Section):
    length: Positive | None = None
    """In Å: two sites at a distance r have the correlation exp(−r/length)."""
    matrix: Data | None = None
    """Symmetric, with 1 on its diagonal."""

    @model_validator(mode="after")
    def _has_one_form(self) -> "Correlation":
        self.require_one_of("length", "matrix")
        return self
