"""Where a table is, and what its owner says of it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TableFile:
    """The fields are the keys of a table in a job."""

    file: str
    unit: str | None = None
    columns: list[int] | None = None
    layout: str = "matrix"
    header: bool | None = None
    index: bool | None = None
    decimal: str | None = None
