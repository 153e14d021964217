"""Columns by the words above them."""

import re
from collections.abc import Callable, Sequence

from hopsfarm.errors import InputError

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
