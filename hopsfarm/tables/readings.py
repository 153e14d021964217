"""The ways in which a text table can be read. The caller keeps the one that has the shape it needs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.tables import margins
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.frames import counts_frames, one_row_each
from hopsfarm.tables.grid import Grid, build_grid, counts_up
from hopsfarm.tables.margins import commented_headings, is_label_heading
from hopsfarm.tables.text import (
    Line,
    content_lines,
    find_decimal_mark,
    find_delimiter,
    is_comment,
    may_be_one_column,
    parse_rows,
)

_INDEX_NAME = re.compile(r"(site|index|pigment|molecule|id|no\.?|n)", re.I)
_COUNTED = (
    "its first column counts like a frame number, but the snapshots only have the right size with it; "
    "check the number of sites and the layout, or set index: false if that column is data"
)
_UNNAMED = re.compile(r"(Unnamed: 0)?")


@dataclass(frozen=True)
class Reading:
    values: Any
    lines: np.ndarray | None = None
    names: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # the table's keys that would pick this reading
    note: str = ""  # what it assumes that the file does not say
    last_resort: bool = False
    doubt: str = ""  # why it cannot be trusted even if it fits
    remarked: tuple[str, ...] = ()  # headings from a comment, where there are no `names`
    grid: Grid | None = None
    columns: Sequence[int] = ()  # of `values`, in the grid
    left_out: tuple[str, ...] = ()  # summaries: "rows", "columns" or both


def possible_readings(text: str, table: TableFile) -> list[Reading]:
    """The plainest reading comes first."""
    lines, declared = content_lines(text)
    delimiter = declared or find_delimiter(lines, table.decimal)
    decimal = table.decimal or find_decimal_mark(lines, delimiter)
    grid = build_grid(parse_rows(lines, delimiter, decimal), table.as_written)
    readings = text_readings(grid, text, table, decimal)
    open_question = delimiter == "," and not (declared or table.decimal or len(grid.names) == 2)
    if open_question and not table.snapshots and may_be_one_column(lines):
        readings += _as_one_column(lines, table)
    return readings


def text_readings(grid: Grid, text: str, table: TableFile, decimal: str = ".") -> list[Reading]:
    """Where the grid has no headings, a comment in the text above it may."""
    readings = grid_readings(grid, table, decimal)
    if not grid.names and grid.lines[0] > 1:
        above = text.split("\n", grid.lines[0] - 1)[-2]
        if is_comment(above) and (names := commented_headings(above, grid.values.shape[1])):
            return [
                replace(r, remarked=tuple(names[n] for n in r.columns if n < len(names))) for r in readings
            ]
    return readings


def grid_readings(grid: Grid, table: TableFile, decimal: str = ".") -> list[Reading]:
    """With and without the last rows and columns, where those may be summaries of the others."""
    if table.as_written or table.layout == "pairs":
        return _noted(_of_grid(grid, table, decimal), grid, 0, 0, "")
    data = [n for n in range(grid.values.shape[1]) if n not in grid.labels and not _is_index(grid, n)]
    rows, digits = _summary_rows(grid, data)
    columns, named = (0, False) if table.columns else _summary_columns(grid, data, rows)
    row_choices = [rows, 0] if digits >= margins.SURE else [0, rows]
    found: list[Reading] = []
    for cut_rows in dict.fromkeys(row_choices):
        for cut_columns in dict.fromkeys([columns, 0] if named else [0, columns]):
            doubt = ""
            if digits >= margins.LIKELY and not cut_rows:
                doubt = (
                    f"line {grid.lines[-rows]} was kept, but is the sum, the mean or the deviation of the "
                    "lines above; remove it, or if it is meant, set as_written: true"
                )
            readings = _of_grid(_trimmed(grid, cut_rows, cut_columns), table, decimal)
            readings = _noted(readings, grid, cut_rows, cut_columns, doubt)
            found += [replace(reading, last_resort=True) for reading in readings] if found else readings
    return found


def _is_index(grid: Grid, column: int) -> bool:
    first = column == 0 and grid.values.shape[1] > 1 and len(grid.values) > 3
    return bool(grid.names and is_label_heading(grid.names[column])) or (
        first and counts_up(grid.values[:3, 0])
    )


def _summary_rows(grid: Grid, data: list[int]) -> tuple[int, float]:
    if not data or grid.values.size > margins.LARGEST:
        return 0, 0.0
    rows, digits = margins.last_summaries(grid.values[:, data])
    if rows and data[0]:
        words = grid.words.get(0) or ["" if np.isnan(n) else "1" for n in grid.values[:, 0]]
        if all(words[:-rows]) and not any(words[-rows:]):
            return rows, margins.SURE
        if 0 in grid.labels and re.search(r"\d", words[-1]):  # named as a site is
            return (rows, margins.LIKELY) if digits >= margins.SURE else (0, 0.0)
    return (rows, digits) if digits >= margins.POSSIBLE else (0, 0.0)


def _summary_columns(grid: Grid, data: list[int], rows: int) -> tuple[int, bool]:
    """How many, and whether their headings say so."""
    named = len(list(takewhile(margins.is_summary_name, reversed(grid.names))))
    if named and len(data) - named > 1:
        return named, True
    if not data or data[-1] < grid.values.shape[1] - 1 or grid.values.size > margins.LARGEST:
        return 0, False
    columns, digits = margins.last_summaries(grid.values[: len(grid.values) - rows, data].T)
    return columns * (digits >= margins.POSSIBLE), False


def _trimmed(grid: Grid, rows: int, columns: int) -> Grid:
    height, width = len(grid.values) - rows, grid.values.shape[1] - columns
    words = {n: column[:height] for n, column in grid.words.items() if n < width}
    labels = frozenset(n for n in grid.labels if n < width)
    return Grid(grid.values[:height, :width], grid.lines[:height], grid.names[:width], labels, words)


def _noted(readings: list[Reading], grid: Grid, rows: int, columns: int, doubt: str) -> list[Reading]:
    cut = {
        "rows": rows and "line " + ", ".join(map(str, grid.lines[-rows:])),
        "columns": columns and ("its last column" if columns == 1 else f"its last {columns} columns"),
    }
    what = " and ".join(str(part) for part in cut.values() if part)
    note = what and margins.LEFT_OUT.format(what)
    left_out = (*(axis for axis in cut if cut[axis]), *["rows"] * bool(grid.note))
    return [
        replace(r, note=". ".join(filter(None, (grid.note, note, doubt, r.note))), left_out=left_out)
        for r in readings
    ]


def _of_grid(grid: Grid, table: TableFile, decimal: str) -> list[Reading]:
    if by_heading(table):  # every column has its name, so it is no matter which of them label the rows
        table = replace(table, index=False, header=False)
    if table.snapshots:
        return list(_with_and_without_frame_numbers(one_row_each(grid), table))
    return list(_with_and_without_labels(grid, table, decimal))


def by_heading(table: TableFile) -> bool:
    return bool(table.columns and isinstance(table.columns[0], str))


def _with_and_without_frame_numbers(grid: Grid, table: TableFile) -> Iterator[Reading]:
    numbered = grid.values.shape[1] > 2 and len(grid.values) > 1 and counts_up(grid.values[0])
    header = int(not grid.names and (numbered if table.header is None else table.header))
    values, width = grid.values[header:], grid.values.shape[1]
    if not len(values):
        return
    counted = 0 in grid.labels or (width > 1 and counts_frames(values[:, 0]))
    for index in [table.index] if table.index is not None else [True, False] if counted else [False]:
        columns = _data_columns(grid, table, index)
        # A slice makes no copy.
        kept = values[:, int(index) :] if len(columns) == width - index else values[:, columns]
        doubt = note = ""
        if (
            table.index is None
            and counted
            and not index
            and len(values) > 2
            and values[-1, 0] > 1 >= values[0, 0]
        ):
            doubt = "" if table.columns else _COUNTED
        if table.index is None and index and len(values) < 3 and values[0, 0] > 1:
            note = "the first column was taken to number the snapshots; index: true confirms it"
        if columns:
            yield Reading(
                kept,
                grid.lines[header:],
                tuple(grid.names[column] for column in columns) if grid.names else (),
                {"index": index},
                note,
                last_resort=counted and not index and not table.columns,
                doubt=doubt,
                columns=columns,
            )


def _as_one_column(lines: list[Line], table: TableFile) -> list[Reading]:
    try:
        grid = build_grid(parse_rows(lines, ";", ","))
    except InputError:
        return []
    readings = list(_with_and_without_labels(grid, table, ","))
    try:
        find_decimal_mark(lines, "\t")
    except InputError as doubt:
        return [replace(reading, doubt=str(doubt)) for reading in readings]
    return readings


def _with_and_without_labels(grid: Grid, table: TableFile, decimal: str) -> Iterator[Reading]:
    # Words above the numbers are the header that `header: true` speaks of, unless they prove to be a title.
    told = bool(table.header and not grid.names)
    for header in (True,) if told else (False,) if table.header is False else (False, True):
        if len(grid.values) <= header:
            continue
        for index, last_resort in _index_choices(grid, table, header):
            columns = _data_columns(grid, table, index)
            if columns and (told or not header or _may_be_header(grid, columns)):
                yield Reading(
                    grid.values[int(header) :, columns],
                    grid.lines[int(header) :],
                    tuple(grid.names[column] for column in columns) if grid.names else (),
                    {"decimal": decimal, "header": header, "index": index},
                    _note(grid, table, header, index),
                    last_resort or (header and not told and (bool(grid.names) or len(grid.values) == 2)),
                    grid=grid,
                    columns=columns,
                )


def _index_choices(grid: Grid, table: TableFile, header: bool) -> list[tuple[bool, bool]]:
    """Whether the first column is an index, and whether that is only tried when nothing else fits."""
    if table.index is not None:
        return [(table.index, False)]
    if len(grid.names) > 1 and _UNNAMED.fullmatch(grid.names[0]) and all(grid.names[1:]):
        return [(True, False), (False, True)] if table.columns else [(True, False)]
    if 0 in grid.labels:
        return [(True, False), (False, False)] if table.columns else [(True, False)]
    if 0 in grid.words and table.layout != "pairs":
        return [(False, False), (True, True)]
    first = grid.values[int(header) :, 0]
    named = len(grid.names) > 1 and _INDEX_NAME.fullmatch(grid.names[0])
    if named and counts_up(first) and not table.columns and table.layout != "pairs":
        return [(True, False)]
    labelled = len(grid.names) > 1 and is_label_heading(grid.names[0]) and (first == first.round()).all()
    if labelled and not table.columns and table.layout != "pairs":
        return [(True, False), (False, True)]
    if grid.values.shape[1] > 1 and (counts_up(first) or _repeats_the_header(grid)):
        return [(False, False), (True, len(first) < 3 and not grid.names)]
    return [(False, False)]


def _repeats_the_header(grid: Grid) -> bool:
    return sorted(grid.names[1:]) == sorted(f"{n:.12g}" for n in grid.values[:1000, 0])


def _data_columns(grid: Grid, table: TableFile, index: bool) -> list[int]:
    # `columns` counts every column after the index; without it, columns of text are passed over.
    columns = range(int(index), grid.values.shape[1])
    return [column for column in columns if table.columns or column not in grid.labels]


def _may_be_header(grid: Grid, columns: list[int]) -> bool:
    first = grid.values[0, columns]
    if not counts_up(first) or (grid.names and len(columns) < 3 and 0 not in grid.labels):
        return False
    if len(columns) == 1:
        return first[0] == 0  # a pandas Series
    # A number in the corner makes [[0, 1], [1, 0]] look labelled; it takes a longer count to raise doubt.
    return len(columns) > 2 or columns[0] == 0 or 0 in grid.labels


def _note(grid: Grid, table: TableFile, header: bool, index: bool) -> str:
    if index and table.header is None and grid.names[:1] == ("",) and _repeats_the_header(grid):
        labels = grid.values[:, 0].real
        if not counts_up(labels) and ((np.diff(labels) < 0).any() or labels[0] < 100):
            return (
                "its first cell is empty, so its first row and column were taken for labels; fill that cell "
                "if they are numbers of the table, or confirm it with header: true"
            )
    if header and table.header is None and 0 not in grid.labels:
        return f"line {grid.lines[0]} was taken to number the columns; header: true confirms it"
    if index and table.index is None and table.columns:
        return "`columns` was counted from after the row labels; index: true confirms it"
    one_frame = table.layout == "by_component" and len(grid.values) == 1
    if index and table.index is None and not grid.names and 0 not in grid.labels and not one_frame:
        return "the first column was taken to number the rows; index: true confirms it"
    return ""
