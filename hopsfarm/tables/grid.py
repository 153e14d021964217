"""Rows of cells as a rectangle of numbers, apart from the titles, header and labels around it."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.margins import is_label_heading, left_out_note, named_summaries, with_units_joined
from hopsfarm.tables.text import Row, Spelled

_MISSING = re.compile(r"n/?a|null|none|missing|[-?*#]+|#.*[!?]|#n/a", re.I)
_STARTS_AS_A_NUMBER = re.compile(r"(?!\w+_)[-+(~<>]?\.?\d")
TITLE_ROWS = 25  # a header comes within so many, and each is tried against the whole table


@dataclass(frozen=True)
class Grid:
    values: np.ndarray  # NaN where a cell is empty or a label; inf where the file says NaN
    lines: np.ndarray
    names: tuple[str, ...]  # one per column, or none
    labels: frozenset[int]  # the columns of text
    words: dict[int, list[str]] = field(default_factory=dict)  # what they say, and those that may be labels
    note: str = ""  # of what was left out


def counts_up(cells: Sequence[Any] | np.ndarray) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    if not len(cells) or cells[0] not in (0, 1):
        return False
    return all(cell == cells[0] + step for step, cell in enumerate(cells))


def build_grid(all_rows: list[Row], as_written: bool = False) -> Grid:
    summaries = {} if as_written else named_summaries(all_rows)
    all_rows = [row for row in all_rows if row.line not in summaries]
    rows = [row for row in all_rows if row.cells]
    start = _below_matrix_header(rows) or _below_spelled_header(rows)
    labels = _label_columns(rows[start:]) | _doubtful_label_columns(rows, start)
    start = start or _first_data_row(rows, labels)
    above, body = rows[:start], rows[start:]
    if len(body) > 2 and _is_numbered_header(body, labels):
        above, body = [*above, body[0]], body[1:]
    width = max(len(row.cells) for row in body)
    limits.require_within(width * len(body), 2 * limits.TEXT_CELLS, "cells")
    for row in body:
        _require_numbers(row, labels)
    values = _rectangle(body, width, labels)
    names = _names(above, width, indexed=0 in labels or counts_up(values[:, 0]))

    used = [bool(names and names[n]) or n in labels or not np.isnan(values[:, n]).all() for n in range(width)]
    _require_a_diagonal(values[:, used], not all(used) or len(rows) < len(all_rows))
    kept = np.flatnonzero(used).tolist()
    spelled = {n for n, cell in enumerate(body[0].cells[:2]) if isinstance(cell, Spelled)}
    worded = labels | {n for n in spelled if all(isinstance(row.cell(n), Spelled) for row in body)}
    return Grid(
        values[:, used],
        np.array([row.line for row in body]),
        tuple(names[n] for n in kept) if names else (),
        frozenset(place for place, n in enumerate(kept) if n in labels),
        {place: [_word(row.cell(n)) for row in body] for place, n in enumerate(kept) if n in worded},
        left_out_note(summaries),
    )


def _word(cell: Any) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return cell.text if isinstance(cell, Spelled) else f"{cell:.12g}"


def _is_number(cell: Any) -> bool:
    return cell is not None and not isinstance(cell, str)


def _text_columns(row: Row) -> set[int]:
    if isinstance(row.cells, array):
        return set()
    return {column for column, cell in enumerate(row.cells) if isinstance(cell, str)}


def _is_spoilt_number(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell) or _STARTS_AS_A_NUMBER.match(cell))


def _label_columns(rows: list[Row]) -> set[int]:
    """The columns that hold words in most of the rows with numbers."""
    numeric = [row for row in rows[-1000:] if any(map(_is_number, row.cells))]
    numeric = numeric[len(numeric) // 3 :]
    votes = Counter(
        column
        for row in numeric
        for column in _text_columns(row)
        if column == 0 or not _is_spoilt_number(row.cells[column])
    )
    first_numbers = {0} if any(_is_number(row.cells[0]) for row in numeric) else set()
    return {column for column, count in votes.items() if 2 * count > len(numeric)} - first_numbers


def _doubtful_label_columns(rows: list[Row], start: int) -> set[int]:
    """Those in which some labels read as numbers. A heading, or the other labels, show what they are."""

    def is_plain(cell: Any) -> bool:
        return _is_number(cell) and not isinstance(cell, Spelled)

    width = len(rows[-1].cells) if rows else 0
    tops = [
        place
        for place, row in enumerate(rows[:-1][:TITLE_ROWS])
        if len(row.cells) >= width > 1 and not any(map(is_plain, row.cells))
    ]
    top = start - 1 if start else next(iter(tops), -1)
    heading = rows[top].cells if top >= 0 else ()
    body = [row for row in rows[top + 1 :][-1000:] if any(map(is_plain, row.cells))]
    body = body if top >= 0 else [row for row in body if len(row.cells) >= width]
    found = set()
    for column in {n for row in body if isinstance(row.cells, list) for n in range(min(len(row.cells), 20))}:
        cells = [cell for row in body if (cell := row.cell(column)) is not None]
        plain = list(filter(is_plain, cells))
        if len(plain) == len(cells) or any(cell.real % 1 for cell in plain):
            continue
        headed = column < len(heading) and is_label_heading(_word(heading[column]))
        cornered = column == 0 and (start or (heading and heading[0] is None))
        named = any(isinstance(cell, str) and not _is_spoilt_number(cell) for cell in cells)
        odd = any(_overflows(cell) or (column == 0 and "_" in _word(cell)) for cell in cells)
        worded = column == 0 and 2 * sum(isinstance(cell, str) for cell in cells) > len(cells)
        repeats = start and set(map(_word, cells)) == set(map(_word, heading))
        if headed or cornered or repeats or (not plain and (named or odd or worded)):
            found.add(column)
    return found


def _overflows(cell: Any) -> bool:
    return isinstance(cell, Spelled) and cell.text[0].isdigit() and math.isinf(cell.real)  # type: ignore[attr-defined]


def _below_spelled_header(rows: list[Row]) -> int:
    """The row after one of labels such as 1_602, above numbers that are not spelt so; or 0."""
    for place, (_, cells) in enumerate(rows[:-1][:TITLE_ROWS]):
        if any(_is_number(cell) and not isinstance(cell, Spelled) for cell in cells):
            break
        spelled = [cell for cell in cells if isinstance(cell, Spelled)]
        if len(cells) > 1 and any(_overflows(cell) or "e" not in cell.text.lower() for cell in spelled):
            below = (cell for row in rows[place + 1 :][:TITLE_ROWS] for cell in row.cells[1:])
            names = [cell.text for cell in spelled]
            distinct = len(set(names)) == len(names) > 1 and not any(map(str.isalpha, names))
            alike = any(isinstance(cell, Spelled) and cell.text not in names for cell in below)
            return place + 1 if distinct and not alike else 0
    return 0


def _below_matrix_header(rows: list[Row]) -> int:
    """The row after one that lists the labels of the rows below it, however they are spelt; or 0."""
    for place, (_, cells) in enumerate(rows[:TITLE_ROWS]):
        size = len(rows) - place - 1
        if size < 2 or len(cells) - size not in (0, 1) or isinstance(cells, array):
            continue
        corner, heads, index = cells[:-size], cells[-size:], [row.cells[0] for row in rows[place + 1 :]]
        across, down = list(map(_word, heads)), list(map(_word, index))
        if len(set(down)) < size or set(across) != set(down) or any(map(_is_number, corner)):
            continue
        worded = any(isinstance(cell, str | Spelled) for cell in heads)
        # With an empty corner, the same numbers in the same order may be those of a symmetric matrix.
        if worded or (None not in index and _may_be_labels(index) and (any(corner) or across != down)):
            return place + 1
    return 0


def _first_data_row(rows: list[Row], labels: set[int]) -> int:
    def is_data(row: Row) -> bool:
        return _text_columns(row) <= labels and any(map(_is_number, row.cells))

    start = next((place for place, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        for row in rows[-1:]:
            _require_numbers(row, labels)
        raise InputError("holds no numbers")
    # Short rows above a header, such as `version, 2`, belong to the title.
    width = len(rows[-1].cells)
    for place, row in enumerate(rows[start : min(start + 20, len(rows) - 1)], start):
        if is_data(row) and len(row.cells) >= width:
            break
        if not any(map(_is_number, row.cells)) and is_data(rows[place + 1]) and width > 2:
            start = place + 1
    if _is_row_count(rows[start:]):
        return start + 1
    while start and _is_spoilt_data(rows[start - 1], len(rows[start].cells)):
        start -= 1
    return start


def _is_row_count(rows: list[Row]) -> bool:
    """Whether a lone number heads that many rows, as Fortran programs write."""
    count, *rest = rows
    if list(count.cells) != [len(rest)] or len(rest) < 2:
        return False
    return len({len(row.cells) for row in rest}) == 1 and len(rest[0].cells) > 1


def _is_spoilt_data(row: Row, width: int) -> bool:
    """Whether the row above the numbers is one of them with a slip in it, and so not a title."""
    cells = [cell for cell in row.cells if cell is not None]
    words = [cell for cell in cells if isinstance(cell, str)]
    numbers = len(cells) - len(words)
    garbled = [
        word for word in words if _STARTS_AS_A_NUMBER.match(word) and not re.search(r"[^\W\d]{3}", word)
    ]
    if abs(len(row.cells) - width) > bool(garbled) or (width > 2 and counts_up(row.cells[1:])):
        return False
    if width == 2 and row.cells[0] in words and not re.search(r"\d", row.cells[0]):
        return numbers == 1 and _is_spoilt_number(row.cells[0])  # `version, 2` is a title
    if len(cells) == width == 1:
        return bool(garbled) or any(map(_MISSING.fullmatch, words))
    return 2 * numbers >= len(cells) or numbers + len(garbled) == len(cells)


def _is_numbered_header(body: list[Row], labels: set[int]) -> bool:
    """Whether the first row numbers the columns, and leaves the corner above an index empty."""
    first, rest = list(body[0].cells), body[1:]
    index = [row.cells[0] for row in rest]
    if None in index:
        return False
    if first[0] is None:
        indexed = len(first) > 2 or 0 in labels or counts_up(index)
        return indexed and (counts_up(first[1:]) or (first[1:] == index and _may_be_labels(index)))
    one_short = max(len(row.cells) for row in rest) == len(first) + 1
    return one_short and counts_up(first) and (0 in labels or counts_up(index))


def _may_be_labels(cells: list[Any]) -> bool:
    """A symmetric matrix that lacks its first number repeats its first column in its first row too."""
    whole = all(not isinstance(cell, str) and cell.real >= 0 and cell.real % 1 == 0 for cell in cells)
    return whole and len(set(cells)) == len(cells)


def _require_numbers(row: Row, labels: set[int]) -> None:
    for column in sorted(_text_columns(row) - labels):
        cell = row.cells[column]
        advice = "" if _is_spoilt_number(cell) else "; a line of text among the numbers must begin with #"
        raise InputError(f"line {row.line}, column {column + 1}: {cell[:40]!r} is not a number{advice}")


def _rectangle(body: list[Row], width: int, labels: set[int]) -> np.ndarray:
    mixed = (row.cells for row in body if not isinstance(row.cells, array))
    is_complex = any(isinstance(cell, complex) for cells in mixed for cell in cells)
    values = np.zeros((len(body), width), complex if is_complex else float)
    filled = np.arange(width) < np.array([len(row.cells) for row in body])[:, None]
    for place, (_, cells) in enumerate(body):
        if not isinstance(cells, array):
            filled[place, : len(cells)] = [_is_number(cell) for cell in cells]
            cells = [cell if _is_number(cell) else 0 for cell in cells]
        values[place, : len(cells)] = cells
    filled[:, [column for column in labels if column < width]] = False
    values[np.isnan(values)] = np.inf
    values[~filled] = np.nan
    return values


def _names(above: list[Row], width: int, indexed: bool) -> list[str]:
    """The header's words for each column. A second row, of units or of the index's name, is joined on."""
    names: list[str] = []
    for row in reversed(above[-2:]):
        words = list(map(_word, row.cells))
        words = with_units_joined(words) if len(words) > width else words
        if indexed and len(words) == width - 1 and (width > 2 or _is_number(row.cells[0])):
            words.insert(0, "")  # R and printed data frames leave out the corner
        if len(words) != width:
            if names:
                break
            continue
        names = [f"{word} {name}".strip() for word, name in zip(words, names or [""] * width, strict=True)]
    return names


def _require_a_diagonal(values: np.ndarray, padded: bool) -> None:
    # Without its diagonal, a triangle would pass for that of a matrix one site smaller.
    size = len(values)
    if (
        padded
        and size > 1
        and values.shape == (size, size)
        and np.isnan(values).sum() == size * (size - 1) // 2
    ):
        raise InputError(
            "is a triangle beside an empty row or column, so its diagonal may be missing; "
            "fill in the diagonal, or remove the empty cells around the table"
        )
