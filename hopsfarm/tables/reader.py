"""A table from a file or from the job itself, in the program's units."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy.sparse import csc_array, issparse

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.binary import is_matrix_market, is_workbook, read_binary, read_matrix_market, read_sheet
from hopsfarm.tables.block import Block, TableFile
from hopsfarm.tables.frames import stream_frames
from hopsfarm.tables.grid import Grid, build_grid
from hopsfarm.tables.margins import column_under, is_label_heading
from hopsfarm.tables.readings import Reading, by_heading, grid_readings, possible_readings, text_readings
from hopsfarm.tables.text import naming, read_text

_UNIT_IN_A_NAME = re.compile(r"(?<![^\W_])(m?eV|THz|hartree|nm|bohr)(?![^\W_])", re.I)

Meaning = TypeVar("Meaning")


class TableReader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.notes: list[str] = []  # what was inferred about the files, for the user to see
        self.as_written: set[str] = set()  # the keys whose owner wants no doubts
        self.rearranged: set[str] = set()  # those not taken row by row, as they stand
        self._has_index: dict[tuple[Path, Any], bool] = {}

    def read(
        self,
        key: str,
        source: Any,
        units: Mapping[str, float],
        interpret: Callable[[Block], Meaning],
        review: Callable[[Block, Meaning], str] | None = None,
        of_sites: bool = False,
    ) -> Meaning:
        """What `interpret` makes of a file or an array. It raises InputError at a shape it cannot use.

        `review` then sees the one reading that fits. It returns a warning or "", or raises InputError.
        Only a table `of_sites` loses a last column of totals: beside a spectrum, that may be the one meant.
        """
        table = source if isinstance(source, TableFile) else TableFile("", rows=source)
        path = self.locate(table.file) if table.file else None
        subject = f"{key}: {path}" if path else key
        with naming(subject):
            table.require_unit(units)
            if path:
                reading, (block, result) = self._from_file(path, table, units, interpret, of_sites)
            else:
                table = replace(table, snapshots=table.snapshots or table.rows.ndim == 3)
                reading, (block, result) = _fit(_array_readings(table.rows, table), table, units, interpret)
            warning = review(block, result) if review and not table.as_written else ""
            if table.unit is None:  # a comment is less sure to be a header
                warning = _other_unit(block.names, units) or warning
        if reading.left_out:
            self.rearranged.add(key)
        if table.as_written:
            self.as_written.add(key)
        self.notes += [f"{subject}: {note}" for note in (warning, reading.note) if note]
        return result

    def _from_file(
        self,
        path: Path,
        table: TableFile,
        units: Mapping[str, float],
        interpret: Callable[[Block], Meaning],
        of_sites: bool,
    ) -> tuple[Reading, tuple[Block, Meaning]]:
        # Whether `columns` counts the row labels is settled once for all the tables in a file.
        counted, place = table.columns and not by_heading(table), (path, table.sheet)
        if counted and table.index is None and place in self._has_index:
            table = replace(table, index=self._has_index[place])
        readings = [r for r in _readings(path, table) if of_sites or "columns" not in r.left_out]
        reading, found = _fit(readings, table, units, interpret)
        if counted and "index" in reading.settings:
            self._has_index[place] = reading.settings["index"]
        return reading, found

    def on_trial(self) -> "TableReader":
        """A reader whose notes are not shown."""
        trial = TableReader(self._folder)
        trial._has_index = dict(self._has_index)
        return trial

    def locate(self, file: str) -> Path:
        path = self._folder / os.path.expanduser(file)
        # A job written on Windows separates folders by backslashes.
        return path if os.path.exists(path) else self._folder / os.path.expanduser(file.replace("\\", "/"))


def _readings(path: Path, table: TableFile) -> list[Reading]:
    if is_workbook(path):
        return grid_readings(build_grid(read_sheet(path, table), table.as_written), table)
    if table.sheet is not None:
        raise InputError("is not an .xlsx workbook, so it has no sheet")
    array = read_binary(path)
    if array is None:
        if table.snapshots and (streamed := stream_frames(path, table)):
            return text_readings(*streamed, table)
        advice = "" if table.snapshots else "save it as .npy, or set snapshots: true if each row is one"
        limits.require_within(path.stat().st_size, limits.TEXT_BYTES, "bytes", advice)
        text = read_text(path, limits.TEXT_BYTES)
        if not is_matrix_market(text):
            return possible_readings(text, table)
        array = read_matrix_market(text)
    return _array_readings(array, table)


def _array_readings(array: Any, table: TableFile) -> list[Reading]:
    array = _numeric(array, table.snapshots)
    if not table.snapshots or array.ndim == 3:
        return [Reading(array)]
    rows = np.atleast_2d(array)
    grid = Grid(rows, np.arange(len(rows)), (), frozenset())
    readings = grid_readings(grid, replace(table, header=False, as_written=True))
    return [replace(reading, lines=None) for reading in readings]


def _fit(
    readings: list[Reading],
    table: TableFile,
    units: Mapping[str, float],
    interpret: Callable[[Block], Meaning],
) -> tuple[Reading, tuple[Block, Meaning]]:
    def meaning(reading: Reading) -> tuple[Block, Meaning]:
        refusals = []
        for columns in _column_choices(reading, table):
            block = _block(reading, columns, table, units)
            try:
                return block, interpret(block)
            except InputError as refusal:
                refusals.append(refusal)
        raise refusals[0]

    return _the_one_that_fits(readings, meaning)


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


def _numeric(array: Any, snapshots: bool) -> Any:
    if array.dtype.kind not in "iufc":
        raise InputError(f"holds values of the type {array.dtype}, not numbers")
    if array.ndim > 2 + snapshots:
        advice = "; if the first counts snapshots, set snapshots: true" if array.ndim == 3 else ""
        raise InputError(f"has {array.ndim} dimensions; a table has at most two{advice}")
    if 0 in array.shape:
        raise InputError("is empty")
    if snapshots:
        if issparse(array):
            raise InputError("is a sparse matrix, which cannot hold snapshots")
        limits.require_within(array.size, limits.SNAPSHOT_VALUES, "values", "keep fewer snapshots")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _column_choices(reading: Reading, table: TableFile) -> list[Sequence[int] | None]:
    """Two headings are those two columns, or else the first and the last."""
    if not table.columns:
        return [None]
    if by_heading(table):
        names = reading.names or reading.remarked
        columns = list(dict.fromkeys(column_under(heading, names) for heading in table.columns))
        apart = len(columns) == 2 and columns[1] > columns[0] + 1
        return [columns, range(columns[0], columns[1] + 1)] if apart else [columns]
    first, last = table.columns
    width = reading.values.shape[-1] if reading.values.ndim > 1 else 1
    if last > width:
        raise InputError(f"columns reaches {last}, but the table has {width}")
    return [range(first - 1, last)]


def _block(
    reading: Reading, picked: Sequence[int] | None, table: TableFile, units: Mapping[str, float]
) -> Block:
    values, first = reading.values, int(reading.settings.get("index", False))
    block = Block(
        values,
        table.layout,
        units.get(table.unit or "", 1.0),
        reading.lines,
        range(first, first + values.shape[1]) if first else (),
        reading.names or reading.remarked,
        table.snapshots,
        table.diagonal,
        from_file=bool(table.file),
        as_written=table.as_written,
    )
    if picked:
        values = (
            csc_array(values) if issparse(values) else values if values.ndim > 1 else values.reshape(-1, 1)
        )
        part = slice(picked.start, picked.stop) if isinstance(picked, range) else picked
        block = replace(
            block,
            values=values[:, :, part] if values.ndim == 3 else values[:, part],
            columns=[first + column for column in picked],
            names=tuple(block.names[column] for column in picked) if block.names else (),
            whole=block,
        )
    if table.unit is None and reading.names and (doubt := _other_unit(block.names, units)):
        raise InputError(doubt)
    grid = reading.grid
    if grid is None:
        return block
    taken = [reading.columns[column] for column in picked] if picked else list(reading.columns)
    if table.layout == "pairs":
        return replace(block, ends=_ends(grid, taken, bool(picked))[-len(reading.values) :])
    labels = _row_labels(grid, reading.columns[0], taken) if len(grid.values) <= limits.PIGMENTS else []
    return replace(block, row_labels=tuple(names[-len(reading.values) :] for names in labels))


def _joined(grid: Grid, columns: Sequence[int]) -> tuple[str, ...]:
    parts = [grid.words.get(n) or [f"{x:.12g}" for x in grid.values[:, n].real] for n in columns]
    return tuple(" ".join(row).strip() for row in zip(*parts, strict=True))


def _row_labels(grid: Grid, index: int, taken: list[int]) -> list[tuple[str, ...]]:
    """From words, and numbers under a heading such as ID: all the columns, the nearest run, and each."""
    headed = {n for n, name in enumerate(grid.names) if is_label_heading(name) or (n == 0 and not name)}
    columns = sorted({*grid.words, *range(index), *headed} - set(taken))
    before = [n for n in columns if n < min(taken)]
    # Words after the numbers are as often remarks or units.
    after = [n for n in columns if n > min(taken) and (n in headed or _may_name_rows(grid.words[n]))]
    run = [n for place, n in enumerate(before) if before[-1] - n == len(before) - 1 - place]
    choices = [before, run, before[1:], after, *([n] for n in (*before[::-1], *after)[:4])]
    return list(dict.fromkeys(_joined(grid, choice) for choice in choices if choice))


def _may_name_rows(words: list[str]) -> bool:
    return all(words) and len(set(words)) == len(words)


def _ends(grid: Grid, taken: list[int], picked: bool) -> tuple[tuple[str, str], ...]:
    """Each end may take several columns, as a chain and a residue do. None if all are plain numbers."""
    columns = taken[:-1]
    if not (picked and columns):
        columns = [n for n in range(taken[-1]) if n in grid.words or not (grid.values[:, n].real % 1).any()]
        # An odd one is an index before them, or a distance after them.
        columns = columns if len(columns) % 2 == 0 else columns[:-1] if 0 in grid.words else columns[1:]
    half = len(columns) // 2
    if not half or len(columns) % 2 or not grid.words.keys() & columns or set(taken[:-1]) - {0, *columns}:
        return ()
    return tuple(zip(_joined(grid, columns[:half]), _joined(grid, columns[half:]), strict=True))


def _other_unit(names: tuple[str, ...], units: Mapping[str, float]) -> str:
    by_lower_case = {unit.lower(): unit for unit in units}
    for name in names:
        if (found := _UNIT_IN_A_NAME.search(name)) and (unit := by_lower_case.get(found[0].lower())):
            default = next(iter(units))
            return f"its header says {name[:40]!r}; set unit: {unit}, or unit: {default} to overrule it"
    return ""
