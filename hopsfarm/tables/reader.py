"""A table from a file or from the job itself, in the program's units."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from scipy.sparse import csc_array, issparse

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.binary import is_matrix_market, read_binary, read_matrix_market
from hopsfarm.tables.block import Block
from hopsfarm.tables.readings import Reading, possible_readings
from hopsfarm.tables.source import TableFile
from hopsfarm.tables.text import naming, read_text

_UNIT_IN_A_NAME = re.compile(r"(?<![^\W_])(m?eV|THz|hartree|nm|bohr)(?![^\W_])", re.I)

Meaning = TypeVar("Meaning")


class TableReader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.notes: list[str] = []  # what was inferred about the files, for the user to see
        self._has_index: dict[Path, bool] = {}

    def read(
        self, key: str, source: Any, units: Mapping[str, float], interpret: Callable[[Block], Meaning]
    ) -> Meaning:
        """What `interpret` makes of a file or an array. It raises InputError at a shape it cannot use."""
        if not isinstance(source, TableFile):
            with naming(key):
                return interpret(Block(_numeric(source)))
        path = self._locate(source.file)
        with naming(f"{key}: {path}"):
            if source.unit and source.unit not in units:
                raise InputError(f"the unit should be {' or '.join(units)}, not {source.unit}")

            def meaning(reading: Reading) -> Meaning:
                return interpret(_block(reading, source, units))

            # Whether `columns` counts the row labels is settled once for all the tables in a file.
            if source.columns and source.index is None and path in self._has_index:
                source = replace(source, index=self._has_index[path])
            reading, result = _the_one_that_fits(_readings(path, source), meaning)
        if source.columns and "index" in reading.settings:
            self._has_index[path] = reading.settings["index"]
        if reading.note:
            self.notes.append(f"{key}: {path}: {reading.note}")
        return result

    def _locate(self, file: str) -> Path:
        path = self._folder / os.path.expanduser(file)
        # A job written on Windows separates folders by backslashes.
        return path if os.path.exists(path) else self._folder / os.path.expanduser(file.replace("\\", "/"))


def _readings(path: Path, table: TableFile) -> list[Reading]:
    array = read_binary(path)
    if array is None:
        text = read_text(path, limits.TEXT_BYTES)
        if not is_matrix_market(text):
            return possible_readings(text, table)
        array = read_matrix_market(text)
    return [Reading(_numeric(array))]


def _the_one_that_fits(
    readings: list[Reading], meaning: Callable[[Reading], Meaning]
) -> tuple[Reading, Meaning]:
    fitting: list[tuple[Reading, Meaning]] = []
    refusals = []
    for reading in readings:
        if reading.last_resort and fitting:
            continue
        try:
            fitting.append((reading, meaning(reading)))
        except InputError as refusal:
            refusals.append(refusal)
    if not fitting:
        raise refusals[0] if refusals else InputError("holds no numbers beside its header and index")
    for reading, _ in fitting:
        if reading.doubt:
            raise InputError(reading.doubt)
    if len(fitting) > 1:
        first, second = (reading.settings for reading, _ in fitting[:2])
        key = next(key for key in first if first[key] != second[key])
        raise InputError(f"is ambiguous: {_QUESTIONS[key]}")
    return fitting[0]


_QUESTIONS = {
    "decimal": 'its commas may be decimal marks or may part two columns; set decimal: "," or decimal: "."',
    "header": "its first row of numbers may only number the columns; set header: true or header: false",
    "index": "its first column may only label the rows; set index: true to skip it, or index: false "
    "to count it as column 1",
}


def _numeric(array: Any) -> Any:
    if array.dtype.kind not in "iufc":
        raise InputError(f"holds values of the type {array.dtype}, not numbers")
    if array.ndim > 2:
        raise InputError(f"has {array.ndim} dimensions; a table has at most two")
    if 0 in array.shape:
        raise InputError("is empty")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _block(reading: Reading, table: TableFile, units: Mapping[str, float]) -> Block:
    values, names, first = reading.values, reading.names, 0
    if table.columns:
        first, last = table.columns[0] - 1, table.columns[1]
        values = values if values.ndim == 2 else values.reshape(-1, 1)
        if last > values.shape[1]:
            raise InputError(f"columns reaches {last}, but the table has {values.shape[1]}")
        values = (csc_array(values) if issparse(values) else values)[:, first:last]
        names = names[first:last]
    if table.unit is None:
        _require_no_other_unit(names, units)
    first += reading.settings.get("index", False)
    return Block(values, table.layout, units.get(table.unit or "", 1.0), reading.lines, first, names)


def _require_no_other_unit(names: tuple[str, ...], units: Mapping[str, float]) -> None:
    by_lower_case = {unit.lower(): unit for unit in units}
    for name in names:
        if (found := _UNIT_IN_A_NAME.search(name)) and (unit := by_lower_case.get(found[0].lower())):
            default = next(iter(units))
            raise InputError(
                f"its header says {name[:40]!r}; set unit: {unit}, or unit: {default} to overrule it"
            )
