"""Transient absorption as a set-up saves it: a matrix with delays and wavelengths on its edges, or a cut."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.binary import is_workbook, read_binary, read_sheet
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.margins import is_summary_name
from hopsfarm.tables.measured import AXIS_NAMES, NO_VALUE, cell_value, is_number, read_measurement, text_rows
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import Row, naming, parse_number, plain_characters, read_text

TIME_UNITS = {"fs": 1.0, "ps": 1e3, "ns": 1e6}
ROWS = "delays", "wavelengths"

_TIME = "|".join(TIME_UNITS)
_SPECTRAL = "|".join(words for unit, words in AXIS_NAMES.items() if unit != "µm")
_WITH_UNIT = re.compile(rf"(?i)([-+]?[\d.,]+(?:e[-+]?\d+)?) *({_TIME}|{_SPECTRAL})")
# A unit counts only if it follows the name of an axis, with no number between: `Pump: 400 nm` does not.
_THEN = r"s?[\W_]*?(?:axis)?[\W_]*?(?:units?)?[\W_]*?(?:in )?"
_SAYS_TIME = re.compile(rf"(?i)(?<![^\W_])(?:time|delay|t){_THEN}({_TIME})(?![^\W_])")
_SAYS_SPECTRAL = re.compile(rf"(?i)(?:wave ?(?:length|number)|energy|probe|λ){_THEN}({_SPECTRAL})(?![^\W_])")
_SAYS_SIGNAL = re.compile(r"(?<![^\W_])[Δd]?(m?OD|T/T)(?![^\W_])")
_EXPLICIT = re.compile(r"(?im)^\W*(time|wavelength)\W+explicit\W*\n\W*interval ?nr\D*(\d+)")
_SPAN = 20  # the ratio of its ends, from which an axis is no probe's spectrum


@dataclass(frozen=True)
class MeasuredTransient:
    """A trace has no `axis`, and a spectrum no `delay`."""

    delay: np.ndarray | None  # fs
    axis: np.ndarray | None
    values: np.ndarray  # (delays, points of the axis); NaN where there is none
    unit: str = ""  # of the axis
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        spans = [
            f"{len(along)} {name} from {along.min():.6g} to {along.max():.6g} {unit}"
            for along, name, unit in ((self.axis, "points", self.unit), (self.delay, "delays", "fs"))
            if along is not None
        ]
        peak = self.values.flat[np.nanargmax(abs(self.values))]
        return "; ".join([f"{', at '.join(spans)}, peak {peak:.4g}", *self.notes])


def read_transient(
    table: TableFile,
    units: Collection[str],
    time_unit: str | None = None,
    rows: str | None = None,
    block: int | None = None,
    spectral: bool = False,
) -> MeasuredTransient:
    """Two columns are a trace, or if `spectral` a spectrum. `rows` says what those of a matrix are.

    The unit of a matrix's axis is the table's, or else the file's own, or else nm. That of the delays is
    never guessed.
    """
    path, reader = Path(table.file), TableReader(Path())
    with naming(path):
        table.require_unit(units)
        cells, text = _cells(path, table)
        if not table.columns and (explicit := _EXPLICIT.search(text)):
            return _glotaran(cells, text, explicit, table, time_unit)
        if not table.columns and (matrix := _matrix(cells)):
            return _oriented(*matrix, text, table.unit, time_unit, rows)
    if spectral:
        cut = read_measurement(reader, "spectrum", table, units, block=block)
        return MeasuredTransient(None, cut.axis, cut.intensity[None], cut.unit, cut.notes)
    # As written, since a last delay far from the others is no stray.
    cut = read_measurement(reader, "trace", replace(table, unit=None, as_written=True), units, block=block)
    with naming(path):
        if re.match(r"(?i)\W*(time|delay)", cut.name):
            raise InputError(
                f"has {cut.name[:40]!r} as its signal; put the delays first with columns: [first, last]"
            )
        scale, notes = _time_scale(text, time_unit)
    return MeasuredTransient(cut.axis * scale, None, cut.intensity[:, None], notes=(*notes, *cut.notes))


def _cells(path: Path, table: TableFile) -> tuple[list[Row], str]:
    """The rows that are not empty, and the words among them."""
    if is_workbook(path):
        rows = read_sheet(path, table)
        text = "\n".join(" ".join(str(cell) for cell in row.cells if cell is not None) for row in rows)
    elif table.sheet is not None:
        raise InputError("is not an .xlsx workbook, so it has no sheet")
    elif (array := read_binary(path)) is not None:
        if not isinstance(array, np.ndarray) or array.ndim != 2 or array.dtype.kind not in "iuf":
            raise InputError("is no matrix of real numbers")
        rows, text = [Row(line, cells) for line, cells in enumerate(array.tolist(), 1)], ""
    else:
        text = read_text(path, limits.TEXT_BYTES)
        rows = text_rows(text, table.decimal)
    rows = [row for row in rows if len(row.cells)]
    margin = min((next((n for n, c in enumerate(row.cells) if c is not None), 0) for row in rows), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows], plain_characters(text)


def _labelled(cell: Any) -> tuple[float, str] | None:
    """A place on an axis, such as 680 or `1.5 ps`, with any unit."""
    if is_number(cell):
        return (float(cell), "") if np.isfinite(cell) else None
    found = _WITH_UNIT.fullmatch(cell) if isinstance(cell, str) else None
    number = parse_number(found[1].replace(",", ".")) if found else None
    return (number.real, found[2]) if found and number is not None else None


def _is_data(row: Row) -> bool:
    """It is so even with a slip among its numbers, which is then refused by its place."""
    if isinstance(row.cells[0], str) and is_summary_name(row.cells[0]):
        return False
    like = sum(cell is None or is_number(cell) or bool(NO_VALUE.fullmatch(str(cell))) for cell in row.cells)
    return bool(_labelled(row.cells[0])) or (len(row.cells) > 2 and like >= len(row.cells) - 1)


def _matrix(rows: list[Row]) -> tuple[Row, list[Row]] | None:
    """The row of one axis, with its corner, and the rows below it. None for two columns."""
    runs = [list(run) for is_data, run in groupby(rows, _is_data) if is_data]
    run = max(runs, key=lambda own: sum(len(row.cells) for row in own), default=[])
    width = int(np.median([len(row.cells) for row in run])) if run else 0
    if width < 3:
        return None
    for other in runs:
        if other is not run and any(len(row.cells) == width and _labelled(row.cells[0]) for row in other):
            line = max(other[0].line, run[0].line)
            raise InputError(
                f"line {line} begins a second matrix; a line of text within one must begin with #"
            )
    while len(run[0].cells) < width - 1:  # a setting, or the matrix's size
        run = run[1:]
    place = rows.index(run[0])
    above = rows[place - 1].cells if place else ()
    if len(above) >= width and 2 * sum(map(bool, map(_labelled, above[1:]))) >= len(above):
        return rows[place - 1], run
    head, *body = run
    if len(head.cells) == width - 1:
        return Row(head.line, [None, *head.cells]), body
    if len(above) == width and is_number(head.cells[0]) and head.cells[0]:
        raise InputError(
            f"line {rows[place - 1].line} heads {width} columns, but not with wavelengths or delays; "
            "choose one cut with columns: [first, last]"
        )
    return head, body


def _glotaran(
    rows: list[Row], text: str, explicit: re.Match[str], table: TableFile, time_unit: str | None
) -> MeasuredTransient:
    """Two lines of comment, the orientation, the length of the next line, and a matrix with no corner."""
    line = text.count("\n", 0, explicit.end()) + 1
    below = [row for row in rows if row.line > line]
    ends = (n for n, row in enumerate(below) if str(row.cells[0]).lower().startswith("integrated"))
    head, *body = below[: next(ends, None)] or [Row(line + 1, [])]
    places = [cell for cell in head.cells if cell is not None]
    if len(places) != int(explicit[2]):
        raise InputError(f"line {head.line} has {len(places)} numbers, but line {line} says {explicit[2]}")
    down = ROWS[explicit[1].lower() == "time"]
    return _oriented(Row(head.line, [None, *places]), body, text, table.unit, time_unit, down)


def _axis(cells: Sequence[Any], places: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    labels = []
    for cell, place in zip(cells, places, strict=True):
        if not (label := _labelled(cell)):
            what = "an empty cell" if cell is None else repr(str(cell)[:40])
            raise InputError(f"{place}: {what} is no delay or wavelength")
        labels.append(label)
    numbers, units = np.array([number for number, _ in labels]), [unit for _, unit in labels]
    if any(units) and not all(units):
        raise InputError(f"{places[units.index('')]} has no unit, but others of its axis do")
    return numbers, units


def _oriented(
    head: Row, body: list[Row], text: str, unit: str | None, time_unit: str | None, rows: str | None
) -> MeasuredTransient:
    width, corner = len(head.cells), head.cells[0]
    if not body:
        raise InputError(f"has no numbers below line {head.line}")
    if wider := next((row for row in body if len(row.cells) > width), None):
        raise InputError(f"line {wider.line} has {len(wider.cells)} cells, but line {head.line} has {width}")
    across = _axis(head.cells[1:], [f"line {head.line}, column {n + 1}" for n in range(1, width)])
    down = _axis([row.cells[0] for row in body], [f"line {row.line}, column 1" for row in body])
    steps = np.diff(across[0])
    if not isinstance(corner, str) and not any(across[1]) and (steps > 0).any() and (steps < 0).any():
        raise InputError(
            f"line {head.line} should list the delays or the wavelengths, but is out of order; "
            "if each column is a quantity of its own, choose two with columns: [first, last]"
        )
    values = np.array([[cell_value(row, column) for column in range(1, width)] for row in body])
    values[~np.isfinite(values)] = np.nan
    if np.isnan(values).all():
        raise InputError("holds no values")
    rows = rows or _rows_are(down, across, str(corner))
    (delay, suffixes), (axis, words) = (down, across) if rows == ROWS[0] else (across, down)
    notes = [f"its rows are {rows}"]
    if all(suffix.lower() in TIME_UNITS for suffix in suffixes):
        delay = delay * [TIME_UNITS[suffix.lower()] for suffix in suffixes]
    else:
        # A corner such as nm/ps needs no word for the delay.
        scale, said = _time_scale(text + f"\nt {corner}".replace("nm", ""), time_unit)
        delay, notes = delay * scale, notes + said
    if axis.min() <= 0:
        raise InputError(
            f"has a wavelength of {axis.min():g}; if its rows are no {rows}, set rows: {_other(rows)}"
        )
    named = words[0] or next((found[1] for found in _SAYS_SPECTRAL.finditer(text)), "")
    own = next((one for one, spellings in AXIS_NAMES.items() if re.fullmatch(spellings, named, re.I)), None)
    notes += [f"the file itself says {own}"] * bool(unit and own and unit != own)
    if signal := _SAYS_SIGNAL.search(text):
        notes.append(f"in {signal[1]}")
    if gaps := np.isnan(values).sum():
        notes.append(f"no value in {gaps} of its cells")
    return MeasuredTransient(
        delay, axis, values if rows == ROWS[0] else values.T, unit or own or "nm", tuple(notes)
    )


def _other(rows: str) -> str:
    return ROWS[rows == ROWS[0]]


def _rows_are(down: tuple[np.ndarray, list[str]], across: tuple[np.ndarray, list[str]], corner: str) -> str:
    """Delays have a unit of time, or reach 0, or span more than a probe can."""
    for (_, units), if_time in (down, ROWS[0]), (across, ROWS[1]):
        if units[0]:
            return if_time if units[0].lower() in TIME_UNITS else _other(if_time)
    wide = [numbers.min() <= 0 or numbers.max() > _SPAN * numbers.min() for numbers, _ in (down, across)]
    named = [bool(re.search(words, corner, re.I)) for words in (r"time|delay", r"wave|energy|λ|nm")]
    for first, second in wide, named:
        if first != second:
            return ROWS[0] if first else ROWS[1]
    raise InputError("leaves open which of its edges has the delays; set rows: delays, or rows: wavelengths")


def _time_scale(text: str, unit: str | None) -> tuple[float, list[str]]:
    own = sorted({found.lower() for found in _SAYS_TIME.findall(text)})
    if not unit and len(own) != 1:
        problem = f"names both {' and '.join(own)} as" if own else "does not name"
        raise InputError(f"{problem} the unit of its delays; set time-unit: fs, ps or ns")
    unit = unit or own[0]
    differs = f", though the file says {' and '.join(own)}" * bool(own and unit not in own)
    return TIME_UNITS[unit], [f"its delays were in {unit}{differs}"]
