"""Where a table is, and what its owner says of it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from hopsfarm.errors import InputError


@dataclass(frozen=True)
class TableFile:
    """The fields are the keys of a table in a job."""

    file: str
    unit: str | None = None
    columns: list[Any] | None = None  # the first and the last number, or headings
    layout: str = "matrix"
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    snapshots: bool = False
    diagonal: bool = True
    as_written: bool = False
    rows: Any = None  # an array, in place of the file

    def require_unit(self, units: Collection[str]) -> None:
        if self.unit and self.unit not in units:
            raise InputError(f"the unit should be {' or '.join(units)}, not {self.unit}")
