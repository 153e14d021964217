"""What people put around a table: headings above it, and totals, means or deviations below or beside."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.tables.text import Row

_LABEL = re.compile(
    r"[\W_]*(id|idx|index|label|name|serial|#|"
    r"(site|pigment|chromophore|mol(ecule)?|res(i|idue)?|b?chl|chain|seq)?[\W_]*(id|index|no|nr|num(ber)?|seq)|"
    r"site|pigment|chromophore|mol(ecule)?|res(i|idue)?|b?chl|chain)[\W_]*",
    re.I,
)
_UNIT = re.compile(r"\s*[(\[/].*")
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str,
    str.casefold,
    lambda name: _UNIT.sub("", name).casefold(),
)

_WORDS = (
    r"(sub|grand)?tot(als?|ale|aal)?|sum(s|me|a|ma)?|som(me|ma)?|(ins)?gesamt|overall|[Σ∑]|"
    r"means?|averages?|av(g|e|er)|mittel(wert)?|durchschnitt|moyenne|m[eé]dia|promedio|median|centroid|"
    r"std?\W*dev\w*|std|s\.?d|s\.?e\.?m|std\W*err\w*|standard\W*(dev|err|abw)\w*|[eé]cart\W*type|"
    r"variance|rmsd?|min(imum)?|max(imum)?|count|итого|сумма|среднее|合[计計]|[总總][计計和]|平均[值値]?"
)
_NAME = re.compile(rf"\W*({_WORDS})([\W_]\D*(\d+\W*)?)?|\D*[\W_]({_WORDS})\W*", re.I)
_NUMBERED = re.compile(r"[^\W\d]+[\W_]?\d+")  # SD_1 is a label
LEFT_OUT = "left out {}, as a summary of the rest; as_written: true keeps everything"
_MOST = 6  # rows of statistics below one table: sum, mean, deviation, median, least and greatest
LARGEST = 1_000_000  # values; nobody adds totals to more

# The decimal digits that agree beyond chance: one table in 10ⁿ has such a last row by accident.
POSSIBLE, LIKELY, SURE = 0.5, 2.0, 3.0


def is_label_heading(name: str) -> bool:
    return bool(_LABEL.fullmatch(name[:40]))


def column_under(heading: str, names: Sequence[str]) -> int:
    """Case and a unit, as in `E (eV)`, count only where they tell two columns apart."""
    if not any(names):
        raise InputError(
            f"columns names {heading[:40]!r}, but no line has one heading for each column; "
            "count them from 1, as in columns: [first, last]"
        )
    wanted = heading.strip()
    matches = [
        [n for n, name in enumerate(names) if spell(name) in (wanted, wanted.casefold() * (spell is not str))]
        for spell in _SPELLINGS
    ]
    # A row of units under the headings has been joined on.
    matches.append([n for n, name in enumerate(names) if name.casefold().startswith(f"{wanted.casefold()} ")])
    found = next(filter(None, ([n for n in columns if names[n]] for columns in matches)), [])
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"has {len(found)} columns headed {heading[:40]!r}; count them from 1 instead")
    listed = ", ".join(repr(name[:30]) for name in names[:20] if name) + ", …" * (len(names) > 20)
    raise InputError(f"has no column headed {heading[:40]!r}; its headings are {listed}")


def with_units_joined(words: Sequence[str]) -> list[str]:
    """Spaces part `E (eV)` into two words."""
    joined: list[str] = []
    for word in words:
        if joined and word.startswith(("(", "[")):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def commented_headings(line: str, width: int) -> tuple[str, ...]:
    """Those in a comment above the numbers, as NumPy writes them; none unless each column gets one."""
    line = line.strip().lstrip("#%!/").strip()
    for parting in (r"\s*[,;|#\t]\s*", r"\s{2,}", r"\s+"):
        words = with_units_joined([word.strip('"') for word in re.split(parting, line)])
        if len(words) == width and all(words):
            return tuple(words)
    return ()


def is_summary_name(text: str) -> bool:
    return len(text) < 60 and bool(_NAME.fullmatch(text)) and not _NUMBERED.fullmatch(text)


def named_summaries(rows: Sequence[Row]) -> dict[int, str]:
    """By line. Where all rows are such, as in a table of means, they are the data."""
    found, others = {}, 0
    for line, cells in rows:
        if not isinstance(cells, list):
            others += 1
            continue
        numbers = [n for n, cell in enumerate(cells) if cell is not None and not isinstance(cell, str)]
        words = [cell for cell in cells[: max(numbers, default=0)] if isinstance(cell, str)]
        in_the_table = others or len(cells) == len(rows[-1].cells)
        if in_the_table and (name := next(filter(is_summary_name, words[:2]), "")):
            found[line] = name
        elif found and words[:1] in (["N"], ["n"]):  # the count, among other statistics
            found[line] = words[0]
        else:
            others += bool(numbers)
    return found if others > (len(found) > _MOST) * len(found) else {}


def left_out_note(summaries: dict[int, str]) -> str:
    listed = ", ".join(f"{line} ({name})" for line, name in list(summaries.items())[:_MOST])
    return listed and LEFT_OUT.format(f"line {listed}")


def last_summaries(values: np.ndarray) -> tuple[int, float]:
    """How many of the last rows are statistics of those above, and how many digits say so."""
    if np.iscomplexobj(values) or np.isinf(values).any():
        return 0, 0.0
    found = [
        (count, min(digits[0], sum(digits) / count))
        for count in range(1, min(_MOST, len(values) - 2) + 1)
        if min(digits := _agreements(values[:-count], values[-count:])) >= 0
    ]
    return max(found, key=lambda pair: (pair[1] >= POSSIBLE, pair[0]), default=(0, 0.0))


def _agreements(above: np.ndarray, rows: np.ndarray) -> list[float]:
    """For each row; the list ends with −1 at one that is no statistic."""
    found = []
    for row in rows:
        found.append(0.0)
        filled = np.flatnonzero(~np.isnan(row))
        for column in filled[np.argsort(-abs(row[filled]))]:  # zeros seldom disagree, so they come last
            digits = _agreement(above[:, column][~np.isnan(above[:, column])], float(row[column]))
            if digits < 0:
                return [-1.0]
            found[-1] += digits
    return found


def _agreement(column: np.ndarray, value: float) -> float:
    if len(column) < 2 or max(abs(column).max(), abs(value)) > 1e100:
        return -1.0
    # The statistic is rounded, and may have been taken before the column was.
    step, own = _last_digit(column), min(_last_digit(np.array([value])), 1.0)
    slack = 0.51 * (own if value or step >= 1 else step) + (step / 2 if step < 1 else 0.0)
    mean, total = column.mean(), column.sum()
    is_mean = abs(value - mean) <= slack
    is_sum = abs(value - total) <= slack + (step < 1) * step * math.sqrt(len(column)) / 2
    if not (is_mean or is_sum or min(abs(value - column.std(ddof=n)) for n in (0, 1)) <= slack):
        return 0.0 if value in (column.min(), column.max(), np.median(column)) else -1.0
    if not value or value in column:
        return 0.0
    grain = max(2 * slack, _last_digit(np.append(column, value)))
    digits = max(0.0, math.log10(max(np.ptp(column), abs(value - mean), grain) / grain) - 0.5)  # 3 statistics
    # The last corner of a lattice is a sum, and the centre of a ring is a mean.
    ordered = np.sort(np.append(column, value))
    if np.ptp(ordered + ordered[::-1]) <= 4 * min(slack, step):
        return min(digits, 0.7) if is_mean else 0.0
    return digits


def _last_digit(numbers: np.ndarray) -> float:
    """The greatest power of ten of which all are multiples."""
    steps = (10.0**power for power in range(3, -10, -1))
    return next((s for s in steps if np.allclose(numbers, np.round(numbers / s) * s, 1e-12, 0)), 1e-10)
