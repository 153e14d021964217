"""Spectra in JCAMP-DX (McDonald and Wilks, Appl. Spectrosc. 42, 151, 1988), plain or compressed."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.text import Line, Row, parse_number

_TABLES = "XYDATA", "XYPOINTS", "PEAKTABLE"
_MARK = re.compile(r"^[ \t]*##[ \t]*(XY[ _-]?DATA|XY[ _-]?POINTS|PEAK[ _-]?TABLE|NTUPLES) *=", re.I | re.M)
_WITH_POINTS = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\?")
_WITH_COMMAS = re.compile(r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?|\?")
_COMPRESSED = re.compile(r"[@%A-Za-s]\d*\.?\d*|[-+]?(?:\d+\.?\d*|\.\d+)|\?")
# In the compressed forms, a letter is the sign and first digit of a value, a difference or a repeat count.
_LETTERS = {
    letter: (meaning, f"{sign}{digit}")
    for meaning, sign, first, letters in (
        ("value", "", 0, "@ABCDEFGHI"),
        ("value", "-", 1, "abcdefghi"),
        ("difference", "", 0, "%JKLMNOPQR"),
        ("difference", "-", 1, "jklmnopqr"),
        ("repeat", "", 1, "STUVWXYZs"),
    )
    for digit, letter in enumerate(letters, first)
}
_STEPS_ASTRAY = 2  # writers round the x that begins a line, and some give that of the point before


@dataclass
class JcampBlock:
    labels: dict[str, str] = field(default_factory=dict)  # in capitals, without spaces
    table: str = ""  # the label above its numbers
    lines: list[Line] = field(default_factory=list)

    def number(self, label: str, default: float = math.nan) -> float:
        if not (text := self.labels.get(label)):
            return default
        number = parse_number(text.split()[0].replace(",", "."))
        if not isinstance(number, int | float):
            raise InputError(f"##{label}= {text[:40]} is not a number")
        return number

    def rows(self) -> list[Row]:
        """Of x and y, in the block's own units. A y that the file marks as unknown is NaN."""
        form = self.labels[self.table].upper().replace(" ", "")
        if not re.match(r"\(?(X\+\+\(Y\.\.Y\)|XY)", form):
            raise InputError(f"has a JCAMP-DX table of the form {form[:40]}; export it as two columns")
        parse = self._evenly_spaced if "++" in form else self._pairs
        readings, refusals = [], []
        for numbers in self._spellings("++" in form):
            try:
                readings.append(parse(numbers))
            except InputError as refusal:
                refusals.append(refusal)
        if not readings:
            raise refusals[-1]
        # Taken for separators, decimal commas make the axis jump about.
        rows = next((rows for rows in readings if _is_ordered(rows)), None)
        if rows is None and len(readings) > 1:
            raise InputError("its commas may be decimal marks or may part the numbers; write decimal points")
        scale = self.number("YFACTOR", 1)
        return [Row(line, [x, y * scale]) for line, (x, y) in rows or readings[0]]

    def _spellings(self, may_be_compressed: bool) -> Iterator[Callable[[Line], list[float]]]:
        text = "\n".join(line for _, line in self.lines)
        # E is an exponent, unless it is all that parts a line's x from its y.
        unparted = any(len(_WITH_POINTS.findall(line)) < 2 and "E" in line.upper() for _, line in self.lines)
        if may_be_compressed and (unparted or re.search(r"[@%A-DF-Za-df-s]|[eE]\d*[eE]", text)):
            yield _Expansion()
            return
        yield lambda line: [_number(word) for word in _words(line, _WITH_POINTS)]
        if "." not in text and re.search(r"\d,\d", text):
            yield lambda line: [_number(word) for word in _words(line, _WITH_COMMAS)]

    def _pairs(self, numbers: Callable[[Line], list[float]]) -> list[Row]:
        width = 3 if re.search("XY[WM]", self.labels[self.table].upper()) else 2
        rows, scale = [], self.number("XFACTOR", 1)
        for line in self.lines:
            values = numbers(line)
            if len(values) % width:
                raise InputError(f"line {line[0]} has {len(values)} numbers, but each point needs {width}")
            rows += [Row(line[0], [values[n] * scale, values[n + 1]]) for n in range(0, len(values), width)]
        self._require_count(len(rows))
        return rows

    def _evenly_spaced(self, numbers: Callable[[Line], list[float]]) -> list[Row]:
        lines: list[int] = []
        values: list[float] = []
        starts = []  # the line, the place of its first y, and its x
        for line in self.lines:
            x, *ys = numbers(line) or [math.nan]
            if ys:
                starts.append((line[0], len(values), x * self.number("XFACTOR", 1)))
            lines += [line[0]] * len(ys)
            values += ys
            limits.require_within(len(values), limits.TRAJECTORY_POINTS, "points")
        self._require_count(len(values))
        where, places, given = np.array(starts).T
        first = self.number("FIRSTX", given[0])
        step = (self.number("LASTX") - first) / (len(values) - 1)
        if math.isnan(step):
            step = self.number("DELTAX", (given[-1] - given[0]) / (places[-1] or math.nan))
        if math.isnan(step):
            raise InputError("gives neither ##LASTX= nor ##DELTAX=, so its axis is unknown")
        astray = abs(first + step * places - given) > _STEPS_ASTRAY * abs(step) + self.number("XFACTOR", 1)
        if astray.any():
            raise InputError(f"line {where[astray][0]:.0f}: its x does not fit ##FIRSTX= and ##LASTX=")
        return [Row(line, [first + step * n, values[n]]) for n, line in enumerate(lines)]

    def _require_count(self, count: int) -> None:
        declared = self.number("NPOINTS", max(count, 2))
        if count != declared or count < 2:
            wanted = f"##NPOINTS= says {declared:g}" if "NPOINTS" in self.labels else "a spectrum needs two"
            raise InputError(f"holds {count} points, but {wanted}; the file may be cut short")


class _Expansion:
    """The x and the new values of each compressed line in turn."""

    def __init__(self) -> None:
        self._check: float | None = None  # after a difference, the next line repeats the last value

    def __call__(self, line: Line) -> list[float]:
        values: list[float] = []
        difference = None
        for word in _words(line, _COMPRESSED):
            meaning, digit = _LETTERS.get(word[0], ("value", word[0]))
            number = _number(digit + word[1:])
            if meaning == "value":
                values.append(number)
                difference = None
                continue
            if len(values) < 2:
                raise InputError(f"line {line[0]}: {word[:40]!r} follows no value")
            difference = number if meaning == "difference" else difference
            count = 1 if meaning == "difference" else number - 1
            limits.require_within(len(values) + count, limits.TRAJECTORY_POINTS, "points")
            values += [values[-1] + (difference or 0) * n for n in range(1, int(count) + 1)]
        if self._check is not None and len(values) > 1:
            repeated = values.pop(1)
            # Some writers end the table with a check of 0.
            if not math.isclose(repeated, self._check, abs_tol=1e-9) and (repeated or len(values) > 1):
                raise InputError(f"line {line[0]} does not begin with the value that ends the line before")
        self._check = None if difference is None else values[-1]
        return values


def _words(line: Line, pattern: re.Pattern[str]) -> list[str]:
    if stray := re.search(r"[^\s,;]+", pattern.sub(" ", line[1])):
        raise InputError(f"line {line[0]}: {stray[0][:40]!r} is not a number")
    return pattern.findall(line[1])


def _number(word: str) -> float:
    return math.nan if word == "?" else float(word.replace(",", "."))


def _is_ordered(rows: list[Row]) -> bool:
    steps = np.diff([row.cells[0] for row in rows])
    return bool((steps >= 0).all() or (steps <= 0).all())


def is_jcamp(text: str) -> bool:
    return bool(_MARK.search(text))


def jcamp_blocks(text: str) -> list[JcampBlock]:
    """Those that hold a spectrum."""
    blocks, label = [JcampBlock()], ""
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("$$")[0].strip()
        if line.startswith("##"):
            name, _, value = line[2:].partition("=")
            label = re.sub(r"[\s/_-]", "", name).upper()
            if label in ("TITLE", "END"):
                blocks.append(JcampBlock())
            elif label in _TABLES and blocks[-1].table:
                blocks.append(JcampBlock(dict(blocks[-1].labels)))
            blocks[-1].labels[label] = value.strip()
            blocks[-1].table = label if label in _TABLES else blocks[-1].table
        elif line and label in _TABLES:
            blocks[-1].lines.append((number, line))
    # A list of peaks may come before the spectrum from which it was picked.
    tables = sorted((block for block in blocks if block.lines), key=lambda block: block.table == "PEAKTABLE")
    if not tables:
        raise InputError("is JCAMP-DX with no numbers under ##XYDATA= or ##XYPOINTS=; export two columns")
    return tables
