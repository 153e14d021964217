"""Where a table is, what its owner says of it, and its numbers before they are given a meaning."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import issparse

from hopsfarm import limits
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
            wrong = f"the unit should be {' or '.join(units)}, not {self.unit}"
            raise InputError(wrong if units else "takes no unit; its numbers are read as they stand")


@dataclass(frozen=True)
class Block:
    values: Any  # a float or complex array, dense or sparse
    layout: str = "matrix"
    scale: float = 1.0  # to cm⁻¹ or Å
    lines: np.ndarray | None = None  # in a text file, the line of each row; there NaN marks an empty cell
    columns: Sequence[int] = ()  # the place of each in the file, from 0
    names: tuple[str, ...] = ()  # of the columns, if the file has a header
    snapshots: bool = False  # whether the leading axis counts them
    diagonal: bool = True  # whether a triangle includes it
    from_file: bool = False
    whole: "Block | None" = None  # the table from which `columns` picked this one
    row_labels: tuple[tuple[str, ...], ...] = ()  # the ways to name the rows, the likeliest first
    ends: tuple[tuple[str, str], ...] = ()  # the labels in each row of a list of pairs
    as_written: bool = False

    def place(self, row: int, column: int | None = None) -> str:
        where = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        if column is None:
            return where
        return f"{where}, column {(self.columns[column] if self.columns else column) + 1}"

    def require_layout(self, *layouts: str) -> None:
        """For a key that takes one table."""
        if self.snapshots:
            raise InputError(
                "only system.hamiltonian, energies, dipoles, magnetic_dipoles and positions take snapshots"
            )
        if self.layout not in layouts:
            owner = "dipoles and positions" if self.layout == "by_component" else "the Hamiltonian"
            raise InputError(f"layout: {self.layout} is for {owner} only")

    @property
    def size_in_words(self) -> str:
        shape = self.values.shape
        if len(shape) < 2:
            return f"{shape[0]} numbers" if shape else "one number"
        if len(shape) > 2:
            return f"the shape {' × '.join(map(str, shape))}"
        return f"{shape[0]} row{'s' * (shape[0] > 1)} of {shape[1]}"

    def checked(self, gaps: bool = False, real: bool = True) -> np.ndarray:
        """The values as a dense array, all finite but for the empty cells that `gaps` allows."""
        values = self.values
        if issparse(values):
            limits.require_within(np.prod(values.shape, dtype=float), 3 * limits.SITES, "values")
            values = values.toarray()
        if values.dtype.kind == "f" and max(-values.min(), values.max()) <= limits.MAGNITUDE:
            return values  # with no array of the same size beside it
        empty = np.isnan(values) & (self.lines is not None)
        self._refuse(~(np.abs(values) <= limits.MAGNITUDE) & ~empty, "is NaN, infinite or too large")
        if not gaps:
            self._refuse(empty, "has no number")
        if np.iscomplexobj(values):
            is_complex = (values.imag != 0) & ~empty
            if real:
                self._refuse(is_complex, "is complex, and must be real")
            return values if is_complex.any() else values.real
        return values

    def sequence(self, real: bool = True) -> np.ndarray:
        """The values in reading order. Rows may differ in length, but hold no gaps."""
        values = np.atleast_2d(self.checked(gaps=True, real=real))
        filled = ~np.isnan(values)
        self._refuse(~filled[:, :-1] & filled[:, 1:], "has no number")
        return values[filled]

    def in_rows(self, gaps: bool = False) -> np.ndarray:
        """Of a curve, whose points may be given flat, one after another."""
        self.require_layout("matrix", "flat")
        if self.layout != "flat":
            return self.checked(gaps)
        values = self.sequence()
        return values if values.size % 2 else values.reshape(-1, 2)

    def _refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            index = np.unravel_index(wrong.argmax(), wrong.shape)
            where = self.place(*map(int, index)) if wrong.ndim == 2 else f"item {wrong.argmax() + 1}"
            if wrong.ndim == 3:
                where = f"snapshot {index[0] + 1}, row {index[1] + 1}, column {index[2] + 1}"
            raise InputError(f"{where} {problem}")
