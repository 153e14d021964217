"""A measured spectrum as an instrument saves it: among text, and beside or below other spectra."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.binary import is_matrix_market, is_workbook, read_binary, read_sheet
from hopsfarm.tables.block import Block, TableFile
from hopsfarm.tables.grid import counts_up
from hopsfarm.tables.jcamp import JcampBlock, is_jcamp, jcamp_blocks
from hopsfarm.tables.margins import column_under, commented_headings, with_units_joined
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import (
    Line,
    Row,
    content_lines,
    find_decimal_mark,
    find_delimiter,
    is_comment,
    naming,
    parse_rows,
    read_text,
)

AXIS_NAME = re.compile(r"\W*(freq|omega|ω|wave ?(number|length)|energy)", re.I)
AXIS_NAMES = {
    "nm": r"nm|nanomet(er|re)s?|^wavelength$",
    "cm-1": r"cm\^?\(?[-⁻][1¹]|1/cm",
    "eV": r"eV|electron ?volts?",
    "meV": "meV",
    "THz": "THz",
    "hartree": "hartree",
    "µm": r"[uµμ]m|micromet(er|re)s?",
}
_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,']*(?:[eEdD][-+]?\d+)?")
NO_VALUE = re.compile(r"[-+]?(nan|inf\w*|∞)|n/?a|null|none|[-?*#]+|#.*[!?]|#n/a|-?1\.#\w+", re.I)
_SLIP = re.compile(r"[-+~<>]?\.?\d(?!.*([^\W\d]{3}|[/:]))")  # begins as a number, and is no word or date
_GROUPED_BEFORE_A_TAB = re.compile(r"\d\d \d{3}([.,]\d+)?\t")  # a wavenumber such as 12 420
_FEWEST_ROWS = 5  # beside a much longer run of numbers, fewer are settings
_FAR = 20  # steps of an even axis, past which a first or last row is no point of it
_SEAM = 0.1  # of their range: the parts of one scan, from two gratings, overlap by less


@dataclass(frozen=True)
class Measurement:
    """In the order of the file."""

    axis: np.ndarray
    intensity: np.ndarray
    error: np.ndarray | None
    lines: np.ndarray
    unit: str  # of the axis
    name: str = ""  # what the file calls the intensity
    notes: tuple[str, ...] = ()  # what was chosen or left out

    def __str__(self) -> str:
        span = f"{len(self.axis)} points from {self.axis.min():.6g} to {self.axis.max():.6g} {self.unit}"
        top = abs(self.intensity).argmax()
        peak = f"peak {self.intensity[top]:.4g} at {self.axis[top]:.6g} {self.unit}"
        return "; ".join([f"{span}, {peak}" + f", of {self.name[:60]!r}" * bool(self.name), *self.notes])

    def part(self, rows: slice) -> "Measurement":
        error = None if self.error is None else self.error[rows]
        return replace(
            self, axis=self.axis[rows], intensity=self.intensity[rows], error=error, lines=self.lines[rows]
        )


@dataclass(frozen=True)
class _Run:
    """Rows of numbers with no text among them, and what stands above."""

    rows: list[Row]
    names: tuple[str, ...] = ()  # one for each column, or none
    title: str = ""  # of its intensity
    unit: str = ""  # in the words of a line XUNITS
    leads: bool = False  # whether its first two columns are the spectrum, whatever follows


def read_measurement(
    reader: TableReader,
    key: str,
    table: TableFile,
    units: Collection[str],
    error: int | str | None = None,
    block: int | None = None,
) -> Measurement:
    """One spectrum. The table's `columns` are its axis and its intensity, and `error` is a third column.

    The unit is the table's, or else the file's own, or else the first of `units`. Of several spectra one
    below another, `block` counts from 1, and the default is the first.
    """
    path = reader.locate(table.file) if table.file else None
    subject = f"{key}: {path}" if path else key
    with naming(subject):
        table.require_unit(units)
        runs = _runs_in(path, table) if path and table.layout == "matrix" and not table.snapshots else None
    if runs is None:
        whole = replace(table, columns=table.columns if table.layout == "flat" else None, unit=None)
        runs = [partial(_Run, reader.read(key, whole, {}, _array_rows))]
        table = replace(table, columns=None) if whole.columns else table
    with naming(subject):
        spectra: list[Measurement | InputError] = []
        for run in runs:
            try:
                spectra += _scans(_spectrum(run(), table, units, error))
            except InputError as refusal:  # it matters only if this block is wanted
                spectra.append(refusal)
        if not 1 <= (block := 1 if block is None else block) <= len(spectra):
            raise InputError(f"has no block {block}: it holds {len(spectra)}")
        if isinstance(found := spectra[block - 1], InputError):
            raise found
        if found.unit == "nm" and found.axis.min() <= 0:
            raise InputError(f"line {found.lines[found.axis.argmin()]} has a wavelength that is not positive")
    if len(spectra) > 1:
        note = f"block {block} of the {len(spectra)} spectra in the file, from line {found.lines[0]}"
        return replace(found, notes=(note, *found.notes))
    return found


def _array_rows(block: Block) -> list[Row]:
    values = block.in_rows(gaps=True)
    if values.ndim != 2:
        raise InputError(f"has {block.size_in_words}, but needs two columns and at least two rows")
    return [Row(line, cells) for line, cells in enumerate(values.tolist(), 1)]


def _runs_in(path: Path, table: TableFile) -> list[Callable[[], _Run]] | None:
    """None for an array."""
    if is_workbook(path):
        return _runs(read_sheet(path, table), [])
    if table.sheet is not None or read_binary(path) is not None:
        return None
    text = read_text(path, limits.TEXT_BYTES)
    if is_jcamp(text):
        return [partial(_jcamp_run, block) for block in jcamp_blocks(text)]
    return None if is_matrix_market(text) else _runs(text_rows(text, table.decimal), text.split("\n"))


def _jcamp_run(block: JcampBlock) -> _Run:
    title = ", ".join(filter(None, map(block.labels.get, ("TITLE", "YUNITS"))))
    return _Run(block.rows(), title=title, unit=block.labels.get("XUNITS", ""))


def text_rows(text: str, decimal: str | None) -> list[Row]:
    """The text around the numbers may be punctuated in any way, so it has no say in how they are read."""
    lines, delimiter = content_lines(text)
    numeric = _longest_numeric(lines)
    if not delimiter and decimal != "." and (parted := _with_commas_twice(lines, numeric, decimal)):
        lines, delimiter = parted, "\t"
        numeric = _longest_numeric(lines)
    if not delimiter and numeric and all(_GROUPED_BEFORE_A_TAB.match(line) for _, line in numeric):
        delimiter = "\t"
    delimiter = delimiter or find_delimiter(numeric, decimal)
    rows = parse_rows(lines, delimiter, decimal or find_decimal_mark(numeric, delimiter))
    return rows if delimiter else list(_aligned(rows, lines))


def _longest_numeric(lines: list[Line]) -> list[Line]:
    runs: list[list[Line]] = [[]]
    for line in lines:
        words = re.findall(r'[^\s,;|"]+', line[1])
        if sum(bool(_NUMERAL.fullmatch(word)) for word in words) > 1:
            runs[-1].append(line)
        elif runs[-1]:
            runs.append([])
    return max(runs, key=len)


def _with_commas_twice(lines: list[Line], numeric: list[Line], decimal: str | None) -> list[Line] | None:
    """With tabs between the numbers, where commas both part them and mark their decimals."""
    numeric = [(n, line.strip().rstrip(",")) for n, line in numeric if line.lstrip()[0] in "+-,0123456789"]
    texts = [line for _, line in numeric]
    if not texts or any(re.search(r'[.;|"]|\d\s+[-+\d]', line) for line in texts):
        return None
    if all(re.search(r",\s", line) for line in texts):
        tight = any(re.search(r"\d,\d", line) for line in texts)
        return [(n, re.sub(r",\s+|,$|,(?=[^\W\d])", "\t", line)) for n, line in lines] if tight else None
    fields = [line.split(",") for line in texts]
    widths = {len(row) for row in fields}
    if min(widths) < 2 or max(widths) < 3:
        return None
    above = [line.rstrip(", ") for n, line in lines if n < numeric[0][0]][-1:]
    headings = above[0].count(",") + 1 if above else 0
    padded = any(re.match(r"0\d", field) for row in fields for field in row[1:])
    paired = len(widths) == 1 and max(widths) % 2 == 0
    paired = paired and all(field[:1].isdecimal() for row in fields for field in row[1::2])
    if headings == max(widths) and not decimal:
        return None
    if paired and (decimal or padded or 2 * headings == max(widths)):
        pairs = re.compile(r"([^,]*,[^,]*),")
        return [
            (n, pairs.sub("\\1\t", line) if re.match(r"\s*[-+]?\d", line) else line.replace(",", "\t"))
            for n, line in lines
        ]
    # Halves or quarters of a step would fill the second field.
    fractions = paired and len(fields) >= _FEWEST_ROWS and len({row[1] for row in fields}) <= 4
    if decimal or padded or fractions or headings == 2:
        raise InputError(
            f"line {numeric[0][0]}: in {texts[0][:40]!r}, commas may both mark decimals and part columns; "
            + ('set decimal: "," if they do' if paired else "if they do, export it with semicolons or tabs")
            + ', or set decimal: "." if they only part columns'
        )
    return None


def _aligned(rows: list[Row], lines: list[Line]) -> Iterator[Row]:
    """Where spaces part the columns and one has ended, the others are known by where they stand."""
    full: list[int] = []
    for row, (_, line) in zip(rows, lines, strict=True):
        ends = [word.end() for word in re.finditer(r"\S+", line.expandtabs())]
        if len(ends) != len(row.cells) or not all(map(is_number, row.cells)):
            full = []
        elif len(ends) >= len(full):
            full = ends
        else:
            places = [int(abs(np.array(full) - end).argmin()) for end in ends]
            if len(cells := dict(zip(places, row.cells, strict=True))) == len(ends):
                row = Row(row.line, [cells.get(place) for place in range(places[-1] + 1)])
        yield row


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float)


def _runs(all_rows: list[Row], text: list[str]) -> list[Callable[[], _Run]]:
    rows = [row for row in all_rows if len(row.cells)]
    # Columns of labels may come before the first number.
    firsts = [[n for n, cell in enumerate(row.cells) if is_number(cell)][:2] for row in rows]
    votes = Counter(found[0] for found in firsts if len(found) == 2)
    if not votes:
        raise InputError("needs two columns of numbers and at least two rows")
    first = min(column for column, count in votes.items() if 4 * count >= max(votes.values()))

    def is_data(row: Row, follows_data: bool) -> bool:
        cells = [cell for cell in row.cells[first:] if cell is not None]
        if cells and is_number(cells[0]) and sum(map(is_number, cells)) > 1:
            return True
        like = [is_number(c) or NO_VALUE.fullmatch(str(c)) or _SLIP.match(str(c)) for c in cells]
        return all(like) and any(map(is_number, cells)) and (follows_data or len(cells) > 1)

    spans: list[list[int]] = []
    for place, row in enumerate(rows):
        follows_data = bool(spans) and spans[-1][1] == place
        if is_data(row, follows_data):
            spans += [] if follows_data else [[place, place]]
            spans[-1][1] = place + 1
    for (start, stop), (after, end) in pairwise(spans):
        before, later = ([row.cell(first) for row in rows[a:b]] for a, b in ((start, stop), (after, end)))
        if _runs_on(before[-2:], later[:2], after - stop):
            words = " ".join(str(cell) for cell in rows[stop].cells if cell is not None)
            raise InputError(
                f"line {rows[stop].line}: {words[:40]!r} is not a point; "
                "a line of text within a spectrum must begin with #"
            )
    longest = max((stop - start for start, stop in spans), default=0)
    kept = [(a, b) for a, b in spans if b - a >= _FEWEST_ROWS or (b - a > 1 and 2 * (b - a) >= longest)]
    if not kept:
        raise InputError("needs two columns of numbers and at least two rows")
    tops = [0, *(stop for _, stop in kept)]
    return [partial(_headed, rows[top:a], rows[a:b], text) for top, (a, b) in zip(tops, kept, strict=False)]


def _runs_on(before: list[Any], later: list[Any], between: int) -> bool:
    """Whether the axis goes on across some rows, as if they were points too."""
    if len(before + later) < 3 or not all(map(is_number, before + later)):
        return False
    step = before[1] - before[0] if len(before) == 2 else later[1] - later[0]
    return bool(step) and 0 < (later[0] - before[-1]) / step < 1.5 + min(between, 2)


def _headed(above: list[Row], rows: list[Row], text: list[str]) -> _Run:
    width = max(len(row.cells) for row in rows)
    last = above[-1].cells if above else ()
    if len(last) == width == 2 and is_number(last[1]) and re.fullmatch(r"\D{1,8}\d+[.,]\d+", str(last[0])):
        # A point with a word before it is no heading, and must not vanish without a note.
        above, rows = above[:-1], [Row(above[-1].line, [None, last[1]]), *rows]
    words = [["" if cell is None else str(cell) for cell in row.cells] for row in above]
    names: list[str] = []
    for row, heading in zip(above[:-3:-1], words[:-3:-1], strict=True):  # the lower may hold units
        heading = with_units_joined(heading) if len(heading) > width else heading
        is_setting = width == 2 and is_number(row.cells[-1]) and not AXIS_NAME.match(heading[0])
        if len(heading) == width and not is_setting:
            names = [f"{a} {b}".strip() for a, b in zip(heading, names or [""] * width, strict=True)]
        elif (
            len(heading) > width and not names and all(map(str.strip, heading[:width])) and not heading[width]
        ):
            names = heading[:width]
    if not names and 1 < rows[0].line <= len(text) and is_comment(text[rows[0].line - 2]):
        names = list(commented_headings(text[rows[0].line - 2], width))
    # JASCO's exports borrow the labels of JCAMP-DX, and Chirascan's name each block on the line above it.
    labels = {line[0].upper(): " ".join(line[1:]) for line in words}
    if "XYDATA" in labels:
        return _Run(rows, (), labels.get("YUNITS", ""), labels.get("XUNITS", ""), leads=True)
    if not names and len(words) > 1 and words[-2] == ["Wavelength"]:
        return _Run(rows, (), words[-1][0], "nm")
    return _Run(rows, tuple(names), leads=len(names) > 3 and bool(names[0]) and names[0] == names[2])


def _columns(run: _Run, table: TableFile, error: int | str | None) -> tuple[list[int], list[str]]:
    """Those of the axis, the intensity and any error, and what is to be said of the choice."""
    width = max(len(row.cells) for row in run.rows)
    cells = [[row.cell(n) for row in run.rows] for n in range(width)]
    names = run.names or ("",) * width
    counted = [n for n in range(width) if names[n] or any(cell is not None for cell in cells[n])]
    numeric = [n for n in counted if sum(map(is_number, cells[n])) > 1]
    numbered = len(numeric) > 2 and counts_up(cells[counted[0]])
    index = table.index
    if index is None and not table.columns:
        index = numbered
    elif index is None and table.columns:
        unnamed = bool(run.names) and names[counted[0]] in ("", "Unnamed: 0")
        labels = counted[0] not in numeric and table.columns[0] == 1
        index = labels or (numbered and unnamed and table.columns[-1] != len(counted))
    counted = counted[int(bool(index)) :]

    def place(column: int | str) -> int:
        if isinstance(column, str):
            return column_under(column, run.names)
        if not 1 <= column <= len(counted):
            raise InputError(f"has no column {column}: it has {len(counted)}")
        return counted[column - 1]

    errors = [] if error is None else [place(error)]
    if table.columns:
        picked = [place(table.columns[0]), place(table.columns[-1])]
    else:
        picked = [n for n in numeric if n in counted and n not in errors]
    if len(set(picked)) < 2 or (len(picked) > 2 and not run.leads):
        listed = ", ".join(f"{counted.index(n) + 1} {names[n][:30]!r}" for n in picked[:8] if n in counted)
        raise InputError(
            f"has {len(set(picked))} columns of numbers{f' ({listed})' * any(names)}, but needs two columns; "
            "choose the axis and the intensity with columns: [first, last]"
        )
    axis, intensity = (AXIS_NAME.match(names[n]) or names[n] in AXIS_NAMES for n in picked[:2])
    if intensity and not axis:
        raise InputError(
            f"its header puts {names[picked[1]][:40]!r} last, but the axis must be the first column"
        )
    return picked[:2] + errors, [f"the first two of its {len(picked)} columns"] * (len(picked) > 2)


def _spectrum(run: _Run, table: TableFile, units: Collection[str], error: int | str | None) -> Measurement:
    columns, notes = _columns(run, table, error)
    rows = run.rows[1:] if table.header and not run.names else run.rows
    values = np.array([[cell_value(row, column) for column in columns] for row in rows])
    lines, known = np.array([row.line for row in rows]), np.isfinite(values[:, :2])
    kept = known.all(axis=1)
    if kept.sum() < 2:
        raise InputError("needs two columns of numbers and at least two rows")
    if table.header is None and not table.as_written:
        kept[np.flatnonzero(kept)[_strays(values[kept, :2])]] = False
    if len(lost := lines[known.any(axis=1) & ~kept]):
        more = f", and {len(lost) - 1} more" * (len(lost) > 1)
        notes.append(f"left out line {lost[0]}, which is no point{more}")
    axis, intensity, *errors = values[kept].T
    if errors and (wrong := ~(errors[0] > 0)).any():
        raise InputError(f"line {lines[kept][wrong][0]}, column {columns[2] + 1} needs an error above 0")
    said = run.unit or (run.names[columns[0]] if run.names else "")
    own = next(
        (u for u, words in AXIS_NAMES.items() if re.search(rf"(?i)(?<![^\W_])({words})(?![^\W_])", said)), ""
    )
    if own == "µm" and table.unit in (None, "nm"):
        axis, own = 1000 * axis, "nm"
    if not table.unit and (own or run.unit) and own not in units:
        raise InputError(f"its axis is in {said[:40]!r}; to overrule that, set unit: {' or '.join(units)}")
    if table.unit and own and own != table.unit:
        notes.append(f"the file itself says {own}")
    unit = table.unit or own or next(iter(units))
    name = run.title or (run.names[columns[1]] if run.names else "")
    return Measurement(axis, intensity, errors[0] if errors else None, lines[kept], unit, name, tuple(notes))


def cell_value(row: Row, column: int) -> float:
    cell = row.cell(column)
    if cell is None or NO_VALUE.fullmatch(str(cell)):
        return math.nan
    if not is_number(cell):
        raise InputError(f"line {row.line}, column {column + 1}: {str(cell)[:40]!r} is not a number")
    return cell


def _is_even(axis: np.ndarray) -> bool:
    """Whether an instrument stepped it. The steps of an array detector change, but slowly."""
    steps = np.diff(axis)
    return len(axis) > 2 and bool(np.median(abs(np.diff(steps))) < 0.1 * abs(np.median(steps)))


def _strays(points: np.ndarray) -> list[int]:
    """A first or last row that counts the rows or numbers the columns."""
    axis, steps = points[:, 0], abs(np.diff(points[:, 0]))
    if len(axis) >= _FEWEST_ROWS and _is_even(axis[1:-1]):
        return [
            end
            for end, inner in ((0, 1), (-1, -2))
            if steps[end] > _FAR * max(steps[inner], np.median(steps))
        ]
    return [0] if len(axis) > 2 and points[0].tolist() == [0, 1] and steps[0] > np.ptp(axis[1:]) else []


def _scans(found: Measurement) -> list[Measurement]:
    """With no text between them, a new spectrum shows by going over the same range again."""
    axis = found.axis
    starts, direction = [0], 0.0
    for place, step in enumerate(np.diff(axis), 1):
        if step * direction < 0:
            starts.append(place)
        direction = 0.0 if starts[-1] == place else direction or step
    # Points that were clicked on a figure come in any order, so there only an empty line parts spectra.
    stepped = all(map(_is_even, np.split(axis, starts[1:])))
    if not stepped:
        gaps = np.diff(found.lines)
        starts = [0, *(np.flatnonzero(gaps > np.median(gaps)) + 1)]
    parts = np.split(axis, starts[1:])
    cuts = [0]
    for start, (one, other) in zip(starts[1:], pairwise(parts), strict=True):
        shared = min(one.max(), other.max()) - max(one.min(), other.min())
        stitched = 0 <= shared <= _SEAM * min(np.ptp(one), np.ptp(other))
        apart = found.lines[start] > found.lines[start - 1] + 1
        if min(len(one), len(other)) > 2 and shared > 0 and (apart or not stitched):
            cuts.append(start)
    spectra = [found.part(slice(a, b)) for a, b in pairwise([*cuts, len(axis)])]
    # Twice the range is a pass there and back.
    note = "its axis goes over the same range more than once"
    return [
        replace(s, notes=(*s.notes, note)) if abs(np.diff(s.axis)).sum() > 2 * np.ptp(s.axis) else s
        for s in spectra
    ]
