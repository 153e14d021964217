"""Text in which each row is one snapshot, perhaps after a frame number. Such files are large."""

import re
from array import array
from collections.abc import Container, Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.grid import TITLE_ROWS, Grid, build_grid
from hopsfarm.tables.margins import left_out_note, named_summaries
from hopsfarm.tables.text import (
    Line,
    content_lines,
    find_decimal_mark,
    find_delimiter,
    is_comment,
    parse_rows,
)

_STREAMED_FROM = 1_000_000  # bytes; below it, the text and its cells are small enough to hold
_REREAD_UP_TO = 2 * limits.TEXT_CELLS  # bytes; no such file has too many cells for the general reader
_LEADING_LINES = 200  # they show the file's style; a title and a header take far fewer
_LEADING_CHARACTERS = 1_000_000  # of each, and of all but the first few, since they are parsed cell by cell
_MARGIN = 0.8  # of the count that the first lines foretell, since later lines may be longer
_LONGEST_LINE = 200_000_000  # characters; a file with no line ends must not fill the memory
_WORDED = re.compile(r"\W*[^\W\d]")
_FORTRAN_EXPONENTS = str.maketrans("dD", "ee")


def counts_frames(column: np.ndarray) -> bool:
    """Whether it rises in even steps, as frame numbers and times do. Joined runs may start again."""
    if np.iscomplexobj(column) or not np.isfinite(column).all() or column.min() < 0:
        return False
    if len(column) < 3:
        return bool(column[0] == round(column[0]) and (np.diff(column) > 0).all())
    steps = np.diff(column)
    step = np.median(steps)
    return bool(step > 0 and np.mean(abs(steps - step) <= 0.02 * step) >= 0.75) or not column.any()


def stream_frames(path: Path, table: TableFile) -> tuple[Grid, str] | None:
    """A large file of plain numbers, with no copy of its text in memory, and the text of its first lines.

    The general reader finds the header in those. None for a file that it should read whole.
    """
    size = path.stat().st_size
    if size < _STREAMED_FROM:
        return None
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        text = "".join(_leading_lines(file))
        try:
            content, declared = content_lines(text)
            delimiter = declared or find_delimiter(content, table.decimal)
            decimal = table.decimal or find_decimal_mark(content, delimiter)
            rows = parse_rows(content, delimiter, decimal)
            top = build_grid(rows, table.as_written)
        except InputError:
            if size <= limits.TEXT_BYTES:
                return None
            raise
        if decimal != "." or top.words:
            return None
        file.seek(0)
        lines = _Lines(file, size, int(top.lines[0]), delimiter)
        try:
            values = np.loadtxt(lines, ndmin=2, comments=None)
            worded = [(n, line) for n, line in lines.worded if n > rows[-1].line]
            rows += parse_rows(worded, delimiter, decimal)
            summaries = {} if table.as_written else named_summaries(rows)
            lines.require_left_out(summaries)
        except InputError:
            raise
        except ValueError:
            if size <= (limits.TEXT_BYTES if len(lines.numbers) <= _LEADING_LINES else _REREAD_UP_TO):
                return None
            raise InputError(lines.fault()) from None
    if values.shape[1] < top.values.shape[1]:  # some column has a heading and no numbers
        return None
    values[np.isnan(values)] = np.inf
    names = top.names if len(top.names) == values.shape[1] else ()
    return Grid(values, np.array(lines.numbers), names, frozenset(), note=left_out_note(summaries)), text


def _lines_of(file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        limits.require_within(len(line) + 1, _LONGEST_LINE, "characters in a line")
        yield line


def _leading_lines(file: TextIO) -> Iterator[str]:
    count = characters = 0
    for line in _lines_of(file):
        if len(line) > _LEADING_CHARACTERS:
            line = line[:_LEADING_CHARACTERS].rstrip("0123456789+-.eEdD") + "\n"
        yield line
        count += not (line.isspace() or is_comment(line))
        characters += len(line)
        if count == _LEADING_LINES or (count > TITLE_ROWS and characters > _LEADING_CHARACTERS):
            return


class _Lines:
    """The rows of numbers from line `first`, parted by spaces. It remembers where it is, for messages."""

    def __init__(self, file: TextIO, size: int, first: int, delimiter: str | None) -> None:
        self._file, self._size, self._first, self._delimiter = file, size, first, delimiter or " "
        self._last: Line = (first, "")
        self._width = 0
        self.numbers = array("q")
        self.worded: list[Line] = []  # those that were passed over, since they may be summaries

    def __iter__(self) -> Iterator[str]:
        characters = 0
        for number, line in enumerate(_lines_of(self._file), 1):
            if number < self._first or line.isspace() or is_comment(line):
                continue
            if self.numbers and _WORDED.match(line):
                self.worded.append((number, line))
                if len(self.worded) > _LEADING_LINES:
                    self.require_left_out({})
                continue
            line = line.replace(self._delimiter, " ")
            self._last = number, line
            self._width = self._width or len(line.split())
            self.numbers.append(number)
            characters += len(line)
            # The first lines foretell the count, so that a file past the limits is refused at once.
            count = len(self.numbers) * (
                _MARGIN * self._size / characters if len(self.numbers) == _LEADING_LINES else 1
            )
            limits.require_within(count, limits.SNAPSHOTS, "snapshots", "keep every tenth")
            limits.require_within(
                count * self._width, limits.SNAPSHOT_VALUES, "values", "keep fewer snapshots"
            )
            yield line.translate(_FORTRAN_EXPONENTS) if "D" in line or "d" in line else line

    def require_left_out(self, summaries: Container[int]) -> None:
        for number, line in self.worded:
            if number not in summaries:
                self._last = number, line.replace(self._delimiter, " ")
                raise ValueError

    def fault(self) -> str:
        line, words = self._last[0], self._last[1].split()
        for column, word in enumerate(words, 1):
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", word):
                return f"line {line}, column {column}: {word[:40]!r} is not a plain number"
        return f"line {line} has {len(words)} numbers, but the first snapshot has {self._width}"


def one_row_each(grid: Grid) -> Grid:
    """Joins the lines of frames that take several, as where the frame number stands by itself."""
    filled = ~np.isnan(grid.values)
    lengths = filled.sum(axis=1)
    if (lengths == lengths[0]).all():
        return grid
    rows = len(lengths)
    for period in np.flatnonzero(rows % np.arange(1, rows + 1) == 0) + 1:
        repeats = (filled.reshape(-1, period, filled.shape[1]) == filled[:period]).all()
        if repeats and (period < rows or lengths[0] == 1):
            values = grid.values[filled].reshape(rows // period, -1)
            return Grid(values, grid.lines[::period], (), frozenset())
    if lengths[0] == 1:
        raise InputError(f"its snapshots differ in length, or the last, up to line {grid.lines[-1]}, is cut")
    row, column = np.argwhere(filled != (filled.sum(axis=0) * 2 >= rows))[0]
    problem = "is one number too many" if filled[row, column] else "has no number"
    raise InputError(f"line {grid.lines[row]}, column {column + 1} {problem}")
