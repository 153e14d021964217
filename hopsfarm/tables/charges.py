"""Charges by atom name, as papers and programs list them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.binary import is_workbook, read_sheet
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.text import (
    Row,
    Spelled,
    content_lines,
    find_decimal_mark,
    find_delimiter,
    is_comment,
    parse_rows,
    read_text,
)

_MARKUP = re.compile(r"\\[a-z]+|</?sub>|[\s_{}$*`]")
_ATOM = re.compile(r"\d?[A-Z][A-Z\d']{0,3}")  # a PDB file has four columns for it
_SUMMARY = re.compile(r"(sum|total|net|mean|dipole|Σ|∑)\b", re.I)
_UNIT = re.compile(r"[(\[/×x*].*|10.*|m?e[)\]]?|a\.?u\.?[)\]]?|in", re.I)
_TRANSITION = re.compile(r"(?<!\d)(0\D{0,3}1|1\D{0,3}0)(?![\d^⁻-])|trans|tresp", re.I)
_NO_CHARGE = re.compile(r"[xyz]\b.*|n[or]?\.?|num(ber)?|index|id|#|mass", re.I)
_SPOILT = re.compile(r"(\d+ )?(\S{1,4}|\S{0,8}[A-Z]{2}\S{0,8}) (\S+ )?[-+]?\d*\.\d(?!\d* [A-Za-z])")
_RULE = re.compile(r"[-=_:|+\s]*|\s*\\[a-z]+(\{.*\})?\s*")


class _Entry(NamedTuple):
    """An atom, with the numbers that follow its name. None is an empty cell."""

    line: int
    words: list[str]
    numbers: list[Any]


def atom_name(text: str) -> str:
    """N_A, N A, N$_A$ and na are all NA."""
    return _MARKUP.sub("", unicodedata.normalize("NFKC", text)).replace("′", "'").upper()


def read_charges(path: Path, table: TableFile, column: int | str | None) -> dict[str, float]:
    """`column` is a heading, or counts the numbers after the names from 1."""
    rows, comments = _rows(path, table)
    if not any(map(_is_data, rows)):  # the names may come last
        rows = [Row(line, [*cells[-1:], *cells[:-1]]) for line, cells in rows]
    headings, body = _split(rows)
    entries = [entry for row in body for entry in _entries(row)]
    width = max(len(entry.numbers) for entry in entries)
    first = len(next(_entries(body[0])).numbers)
    shown = _headings(headings or _commented(comments, body[0].line), body[0], first)
    place = _place(column, shown if first == width else [], width)
    shared = set(entries[0].words).intersection(*(entry.words for entry in entries))
    charges: dict[str, float] = {}
    lines: dict[str, int] = {}
    for line, words, numbers in entries:
        name = _name([word for word in words if len(word) == 1 or word not in shared] or words)
        value = numbers[place] if len(numbers) == width or None in numbers[: place + 1] else None
        if value is None or value.imag or not abs(value) <= limits.MAGNITUDE:
            count = f"{len(numbers)} of the {width} numbers" if len(numbers) < width else "no real charge"
            raise InputError(f"line {line}: {name} has {count}; write 0 where an atom has none")
        if name in charges:
            where = f"line {line} lists" if lines[name] == line else f"lines {lines[name]} and {line} list"
            raise InputError(f"{where} {name} twice; give each pigment and each transition its own table")
        charges[name], lines[name] = float(value.real), line
    return charges


def _rows(path: Path, table: TableFile) -> tuple[list[Row], dict[int, str]]:
    """With the comments, by their line."""
    if is_workbook(path):
        return read_sheet(path, table), {}
    if table.sheet is not None:
        raise InputError("is not an .xlsx workbook, so it has no sheet")
    text = read_text(path, limits.JOB_BYTES)
    comments = {number: line for number, line in enumerate(text.split("\n"), 1) if is_comment(line)}
    if "&" in text and "\\\\" in text:  # LaTeX
        text = re.sub(r"\\\\.*|\$", "", text).replace("&", "|")
    lines, declared = content_lines(text)
    lines = [(number, line) for number, line in lines if not _RULE.fullmatch(line)]
    delimiter = declared or find_delimiter(lines, table.decimal)
    return parse_rows(lines, delimiter, table.decimal or find_decimal_mark(lines, delimiter)), comments


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str)


def _entries(row: Row) -> Iterator[_Entry]:
    """Long tables are printed in blocks side by side. Numbers before the first name count the rows."""
    words: list[str] = []
    for are_words, group in groupby(row.cells, _is_word):
        cells = list(group)
        if are_words:
            words += cells
        elif words and any(cell is not None for cell in cells):
            while cells[-1] is None:
                cells.pop()
            yield _Entry(row.line, words, cells)
            words = []


def _name(words: Sequence[str]) -> str:
    """A space may split a name, as in N A; or an element or an atom's type may stand beside it."""
    first, second = (atom_name(word) for word in (*words, "")[:2])
    if len(first) > 1:
        return first
    return second if len(second) > 1 and second.startswith(first) else first + second


def _is_data(row: Row) -> bool:
    entries = list(_entries(row))
    return bool(entries) and all(
        _ATOM.fullmatch(atom_name(word)) or word.upper() == "HETATM" for e in entries for word in e.words
    )


def _split(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Those above the atoms, and the atoms'. Sums and notes below them are left out."""
    rows = [row for row in rows if row.cells and not _SUMMARY.match(_text(row).lstrip())]
    widths = {n: len(next(_entries(row)).numbers) for n, row in enumerate(rows) if _is_data(row)}
    if not widths:
        raise InputError("has no row of an atom's name and its charge, such as NB -0.062")
    usual = Counter(widths.values()).most_common(1)[0][0]
    start, stop = min(n for n in widths if widths[n] == usual), max(widths) + 1
    while start and _SPOILT.match(_text(rows[start - 1])):  # an atom with a slip in it is no heading
        start -= 1
    above = [_text(row) for row in rows[:start]]
    body = [row for row in rows[start:stop] if _text(row) not in above]  # each page may repeat the headings
    for row in body:
        if not _is_data(row):
            raise InputError(
                f"line {row.line}: {_text(row)[:40]!r} is not an atom's name and its charge; a line of text "
                "among them must begin with #"
            )
    return rows[:start], body


def _word(cell: Any) -> str:
    if cell is None or isinstance(cell, str):
        return cell or ""
    return cell.text if isinstance(cell, Spelled) else f"{cell:g}"


def _text(row: Row) -> str:
    return " ".join(filter(None, map(_word, row.cells)))


def _commented(comments: dict[int, str], first: int) -> list[Row]:
    words = re.split(r"[\s;]+|,(?![^(]*\))", comments.get(first - 1, "").lstrip('#%!/" \t'))
    return [Row(first - 1, list(filter(None, words)))]


def _headings(above: list[Row], first: Row, width: int) -> list[str]:
    """Of the numbers after the first name, from the nearest row that has one for each."""
    blocks = len(list(_entries(first)))
    remarks = len(list(takewhile(_is_word, first.cells[::-1])))
    if remarks and not any(len(row.cells) == len(first.cells) for row in above):
        return []  # which of the words head the numbers is not plain
    for row in reversed(above):
        words = list(filter(None, map(_word, row.cells)))
        # A comma has cut q(1,0) in two, and a space may have parted a unit from its heading.
        words = re.sub(r"(\([^()\t]*)\t([^()\t]*\))", r"\1,\2", "\t".join(words)).split("\t")
        words = [word for word in words if word.lower() == "x" or not _UNIT.fullmatch(word)]
        words = words[: (len(words) - remarks) // blocks]
        if len(words) >= width and len(set(words[-width:])) == width:
            return words[-width:]
    return []


def _place(column: int | str | None, headings: list[str], width: int) -> int:
    listed = f"its columns are {', '.join(headings)}" if headings else f"it has {width} after the names"
    if isinstance(column, int):
        if column > width:
            raise InputError(f"has no column {column}; {listed}")
        return column - 1
    if column is not None:
        wanted, names = atom_name(column), [atom_name(heading) for heading in headings]
        found = [n for n, name in enumerate(names) if name == wanted]
        found = found or [n for n, name in enumerate(names) if wanted in name]
        if len(found) != 1:
            raise InputError(f"has {'several columns' if found else 'no column'} {column[:40]!r}; {listed}")
        return found[0]
    places = [n for n in range(width) if not (headings and _NO_CHARGE.fullmatch(headings[n]))]
    # The charges of a state add up to 0 too, so nothing later would show a wrong guess.
    for found in (
        [0] * (width == 1),
        places,
        [n for n in places if headings and _TRANSITION.search(headings[n])],
    ):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"has several columns of numbers ({listed}); name that of the transition charges, as in "
        f"{{file: …, column: {width}}}"
    )
