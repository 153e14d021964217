"""Files as editors save them, numbers as people type them, and delimited text as rows of cells."""

import codecs
import csv
import re
import stat
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.limits import require_within

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"))
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d)")
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the E from 1.0E-100
_GROUPED_BY_SPACES = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+(\.\d*)?")
_SPACED_SIGN = re.compile(r" *([-+]) *")

# A spreadsheet's failed cell begins with # too, and must not pass for a comment.
_FAILED_CELL = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = re.compile(rf'^\s*"?(?!{_FAILED_CELL})(?:[#%!]|//)')
_TRAILING_COMMENT = re.compile(rf"(?<=[\d.])\s+(?!{_FAILED_CELL})[#!]|\s[#!] ")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.I)
_QUOTED = re.compile(r'"[^"]*"')
_FORTRAN_COMPLEX = re.compile(
    r"\( *([-+]?[\d.]+(?:[eEdD][-+]?\d+)?) *, *([-+]?[\d.]+(?:[eEdD][-+]?\d+)?) *\)"
)
_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eEdD][-+]?\d+)?")
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_ONE_DECIMAL_COMMA = re.compile(r" *[-+]?\d+(,\d+)?([eEdD][-+]?\d+)? *")
# Fixed-width output leaves no space before a minus sign: 1.0E+03-2.0E+01.
_RUN_TOGETHER = re.compile(r"-(?<=\d-)(?=\d*\.\d+(?:[eEdD][-+]?\d+)?(?:[-\s]|$))")
# Python reads these as numbers, but they may be a chain and a residue, or a name.
_MAY_BE_A_LABEL = re.compile(r"\d+([edq ]\d+|[ij]|(_\d{3})+)|nan|inf(inity)?", re.I)
_HINT_OF_A_LABEL = re.compile(r"[_nN]|,\d+[eE]\d")
_SAMPLE = 200  # lines; a file's style shows in so many, and judging every line would be slow

Line = tuple[int, str]


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Puts the key or the file in front of any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def read_start(path: Path, size_limit: int, length: int = -1) -> bytes:
    """The first `length` bytes of a file, by default all."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is not a regular file")
        require_within(status.st_size, size_limit, "bytes")
        with path.open("rb") as file:
            return file.read(length)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)})") from None


def read_text(path: Path, size_limit: int) -> str:
    return decoded(read_start(path, size_limit))


def decoded(data: bytes) -> str:
    """Text in any common encoding, with Unix line ends."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the choice of code page can only affect labels and comments.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if text.count("\0") > max(1, len(text) // 100):
        raise InputError("is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def plain_characters(text: str) -> str:
    """Typographic minus signs, no-break spaces and full-width digits as ASCII."""
    if text.isascii():
        return text
    # Compatibility folding would turn 10² into 102.
    kept = re.split(r"([²³¹⁰-₟]+)", text)
    kept[::2] = [unicodedata.normalize("NFKC", part).translate(_MINUS_SIGNS) for part in kept[::2]]
    return "".join(kept)


def parse_number(text: str) -> int | float | complex | None:
    """Reads 12, 1e-4, 1.0D+03, −5, 12 420 and 1+2j (or 1+2i); None for anything else."""
    text = _FORTRAN_EXPONENT.sub("e", plain_characters(text).strip())
    if _GROUPED_BY_SPACES.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = "e".join(bare.groups())
    for convert in (int, float) if len(text) < 300 else (float,):
        try:
            return convert(text)
        except ValueError:
            pass
    if not re.search(r"[\d.][ijJ]\)?$", text):
        return None
    try:
        return complex(_SPACED_SIGN.sub(r"\1", text).replace("i", "j"))
    except ValueError:
        return None


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]  # numbers, text, or None where empty; the last is not None

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else None


class Spelled:
    """A number such as 1_602, 1e602, 1d2 or nan, which is a label if its column is one of labels."""

    text: str


class _SpelledReal(Spelled, float):
    pass


class _SpelledComplex(Spelled, complex):
    pass


def content_lines(text: str) -> tuple[list[Line], str | None]:
    """The numbered lines without comments, and the delimiter if Excel's `sep=` line declares one."""
    limits.require_within(text.count("\n"), limits.TEXT_CELLS, "lines")
    # Spaces that group digits must outlive the splitting at spaces.
    text = re.sub("(?<=\\d)[\u00a0\u202f\u2009](?=\\d{3}(?!\\d))", "'", text) if not text.isascii() else text
    text = plain_characters(text)
    if "(" in text:
        text = _FORTRAN_COMPLEX.sub(lambda z: f"{z[1]}{'' if z[2][0] in '+-' else '+'}{z[2]}j", text)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if any(mark in text for mark in ("#", "%", "!", "//", "```")):
        kept = ((n, line) for n, line in lines if not _COMMENT.match(line) and not line.startswith("```"))
        lines = [(n, _without_comment(line)) for n, line in kept]
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1].strip(" ")) if lines else None
    return (lines[1:], declared[1]) if declared else (lines, None)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _without_comment(line: str) -> str:
    if '"' in line or not ("#" in line or "!" in line):
        return line
    return line[: found.start()] if (found := _TRAILING_COMMENT.search(line)) else line


def _sample(lines: list[Line]) -> list[str]:
    """Lines that are mostly numbers, since titles and headers may be punctuated in any way."""
    spread = lines[:: max(1, len(lines) // _SAMPLE)]
    scores = [(len(re.findall(r"(?<![\w.])\d", line[:500])), line) for _, line in spread]
    numeric = [
        line for count, line in scores if count and 2 * count >= len(re.findall(r"[^\W\d]{2,}", line[:500]))
    ]
    unworded = [line for line in numeric if not re.search(r"[^\W\d]{2}", line[:500])]
    return unworded if 2 * len(unworded) >= len(numeric) else numeric[len(numeric) // 3 :]


def find_delimiter(lines: list[Line], decimal: str | None) -> str | None:
    """None stands for any run of white space."""
    quoted = _sample(lines)
    sample = [_QUOTED.sub("0", line) for line in quoted]
    for mark in ";|":
        if any(mark in line for line in sample):
            return mark
    if decimal != "," or sample != quoted:
        cells = [cell.strip() for line in sample if "," in line for cell in line.split(",")]
        # In 1,5 2,5 the space parts the numbers; in 1, 5 the comma does.
        spaced = any(re.search(r"\d\s+[-+]?\d", cell) and parse_number(cell) is None for cell in cells)
        comma_then_space = any(re.search(r",\s", line) for line in sample)
        tabs = any("\t" in line.strip() for line in sample)
        if cells and (comma_then_space or not (spaced or tabs or _spaced_decimals(sample))):
            return ","
    if any("\t" in line for line in sample):
        widths = {line.count("\t") for line in sample}
        aligned = len(widths) > 1 and any("\t\t" in line.strip() for line in sample)
        cells = [cell for line in sample for cell in line.split("\t")]
        if not aligned and not any(_is_several_numbers(cell) for cell in cells):
            return "\t"
    return None


def _spaced_decimals(sample: list[str]) -> bool:
    """Whether a label or a number is parted by a space from a number with a decimal comma."""
    starts = [found[1] for line in sample if (found := re.fullmatch(r"\s*([^\W\d]+) \d+,\d+\s*", line))]
    if len(set(starts)) < len(starts) == len(sample):  # in `CLA 602,14810` the word alone is no label
        return False
    return all(re.fullmatch(r"\s*[^\s,]+(\s+[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?)+\s*", line) for line in sample)


def _is_several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(_NUMERAL.fullmatch(word) for word in words)


def may_be_one_column(lines: list[Line]) -> bool:
    """Whether lines such as 12420,5 can be single numbers with a decimal comma."""
    sample = _sample(lines)
    return any("," in line for line in sample) and all(map(_ONE_DECIMAL_COMMA.fullmatch, sample))


def _split(lines: list[Line], delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
    for number, line in lines:
        if '"' not in line:
            yield number, (line if delimiter else _RUN_TOGETHER.sub(" -", line)).split(delimiter)
        elif delimiter is None:
            yield number, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        else:
            try:
                yield number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"line {number}: {error}") from None


def find_decimal_mark(lines: list[Line], delimiter: str | None) -> str:
    if delimiter != ";" and not any(('"' if delimiter == "," else ",") in line for _, line in lines):
        return "."
    certain: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    ungrouped = False  # a long number without separators shows that the file uses none
    for number, cells in _split(lines, delimiter):
        numerals = [
            cell for cell in (re.sub("[ '’]", "", cell) for cell in cells) if _NUMERAL.fullmatch(cell)
        ]
        for cell in numerals if 2 * len(numerals) >= sum(map(bool, cells)) else ():
            ungrouped = ungrouped or bool(re.match(r"[-+]?\d{4}", cell))
            for mark in ".,":
                if cell.count(mark) == 1 and cell[-1] != ",":
                    (doubtful if _GROUPED[mark].fullmatch(cell) else certain).setdefault(mark, (number, cell))
        if certain and number > lines[0][0] + _SAMPLE:
            break
    if len(certain) == 2:
        (first, point), (second, comma) = certain["."], certain[","]
        raise InputError(f"mixes decimal marks: line {first} has {point} and line {second} has {comma}")
    if certain:
        return next(iter(certain))
    usual = "," if delimiter == ";" else "."
    if len(doubtful) == 1 and ungrouped:
        return next(iter(doubtful))
    for mark, (number, cell) in doubtful.items():
        if mark != usual:
            raise InputError(
                f"is ambiguous: in {cell} on line {number}, the {mark!r} may be a decimal mark or may group "
                'thousands; set decimal: "," or decimal: "."'
            )
    return usual


def parse_rows(lines: list[Line], delimiter: str | None, decimal: str) -> list[Row]:
    rows, total = [], 0
    for number, words in _split(lines, delimiter):
        total += len(words)
        if total > limits.TEXT_CELLS:
            raise InputError(
                f"has more than {limits.TEXT_CELLS:,} cells; save it as .npy or sparse .npz, "
                "or set snapshots: true if each row is one"
            )
        cells = _plain_numbers(words) if decimal == "." else None
        if cells is None:
            cells = [parse_cell(word.strip(), decimal) for word in words]
            while cells and cells[-1] is None:
                cells.pop()
        rows.append(Row(number, cells))
    return rows


def _plain_numbers(words: list[str]) -> Any:
    if _HINT_OF_A_LABEL.search(",".join(["", *words]).replace(" ", "")):
        return None
    try:
        return array("d", map(float, words))
    except ValueError:
        return None


def parse_cell(word: str, decimal: str) -> Any:
    if not word:
        return None
    if "_" in word and not _MAY_BE_A_LABEL.fullmatch(word):
        return word
    grouping = "," if decimal == "." else "."
    digits = word
    if grouping in word:
        if not _GROUPED[grouping].fullmatch(word):
            return word
        digits = word.replace(grouping, "")
    number = parse_number(digits.replace(",", "."))
    if number is not None and _MAY_BE_A_LABEL.fullmatch(word):
        spelled = _SpelledComplex(number) if isinstance(number, complex) else _SpelledReal(number)
        spelled.text = word
        return spelled
    return word if number is None else number
