"""Text in which each row is one snapshot, perhaps after a frame number. Such files are large."""

import re
from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables import delimited
from hopsfarm.tables.grid import Grid, counts_up
from hopsfarm.tables.text import parse_number

_STREAMED_FROM = 1_000_000  # bytes
_LEADING_LINES = 200  # a fault within them may be a style that the general reader knows
_MARGIN = 0.8  # later lines may be longer than the first
_LONGEST_LINE = 200_000_000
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


def stream_frames(path: Path) -> Grid | None:
    """A large file of plain numbers, with no copy of its text in memory. None for any other file."""
    size = path.stat().st_size
    if size < _STREAMED_FROM:
        return None
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        lines = _Lines(iter(lambda: file.readline(_LONGEST_LINE), ""), size)
        try:
            values = np.loadtxt(lines, ndmin=2, comments=None)
        except InputError:
            raise
        except ValueError:
            if len(lines.numbers) <= _LEADING_LINES and size <= limits.TEXT_BYTES:
                return None
            raise InputError(lines.fault()) from None
    values[np.isnan(values)] = np.inf
    names = tuple(lines.heading) if len(lines.heading) == values.shape[1] else ()
    return Grid(values, np.array(lines.numbers), names, frozenset())


class _Lines:
    """The rows of numbers, parted by spaces. It remembers where it is, for messages."""

    def __init__(self, lines: Iterable[str], size: int) -> None:
        self._lines, self._size, self._last, self._width = lines, size, "", 0
        self.numbers = array("q")
        self.heading: list[str] = []

    def __iter__(self) -> Iterator[str]:
        delimiter, characters = None, 0
        for number, line in enumerate(self._lines, 1):
            limits.require_within(len(line) + 1, _LONGEST_LINE, "characters in a line")
            if line.isspace() or delimited.is_comment(line):
                continue
            if not self.numbers:
                delimiter = delimited.find_delimiter([(number, line[:2000])], None)
                words = [word.strip() for word in line.split(delimiter)]
                if number < _LEADING_LINES and _is_heading(words):
                    self.heading = words
                    continue
                self._width = sum(map(bool, words))
            if delimiter:
                line = line.replace(delimiter, " ")
            if "D" in line or "d" in line:
                line = line.translate(_FORTRAN_EXPONENTS)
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
            self._last = line
            yield line
        if not self.numbers:
            raise InputError("holds no numbers")

    def fault(self) -> str:
        words, line = self._last.split(), self.numbers[-1]
        for column, word in enumerate(words, 1):
            if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word):
                return f"line {line}, column {column}: {word[:40]!r} is not a plain number"
        return f"line {line} has {len(words)} numbers, but the first snapshot has {self._width}"


def _is_heading(words: list[str]) -> bool:
    numbers = [number for word in words[:200] if (number := parse_number(word)) is not None]
    titled = 2 * sum(word[:1].isalpha() and parse_number(word) is None for word in words[:200]) >= len(
        words[:200]
    )
    return titled or (not words[0] and len(numbers) > 1 and counts_up(numbers))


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
