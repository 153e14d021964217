"""The tables of a system, with their rows put on the sites that their labels name."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.job.labels import Labels, words_of
from hopsfarm.job.system import review, shapes
from hopsfarm.job.system.hamiltonian import TRIANGLES, Hamiltonian, reordered
from hopsfarm.tables.block import Block
from hopsfarm.tables.grid import counts_up
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import parse_number
from hopsfarm.units import DIPOLE_UNITS, ENERGY_UNITS, LENGTH_UNITS

_IN_ORDER = "as_written: true takes the rows in order"
_BY_NUMBER = "its rows were put in the order of their numbers"
_AXIS = re.compile(r"(?<![a-z])(mu|d)?_?x(?![a-z])|x$", re.I)
_LONGEST_PREFIX = 60  # characters; each word of it costs another search

Names = Sequence[str]
Finder = Callable[[str], list[int]]


class _Match(NamedTuple):
    names: Names
    sites: list[list[int]]  # that each name fits
    guess: str = ""  # what was assumed, beyond a shared prefix

    @property
    def score(self) -> tuple[int, int]:
        return len({found[0] for found in self.sites if len(found) == 1}), sum(map(bool, self.sites))

    @property
    def is_one_to_one(self) -> bool:
        return self.score[0] == len(self.names)


class _Placed(NamedTuple):
    value: Any
    labels: Sequence[Names] = ()  # of the sites, as this table spells them
    note: str = ""
    moved: bool = False


class _Known:
    """The labels of the sites, and the ways to look a name up among them."""

    def __init__(self, owner: str, spellings: Sequence[Names], structure: bool = False) -> None:
        self.owner, self.spellings, self.labels = owner, spellings, spellings[0]
        self.structure = Labels(self.labels) if structure else None

    def match(self, choices: Sequence[Names]) -> _Match:
        """The best among the ways in which a table names its rows."""
        best = _Match(choices[0], [[] for _ in choices[0]])
        for match in self._matches(choices):
            if match.is_one_to_one:
                return match
            best = match if match.score > best.score else best
        # a602 and b601 are no labels of a structure, but their numbers are.
        for names in choices if best.score[1] < len(best.names) else ():
            find = self._by_words([_number_in(label) for label in self.labels], str)
            match = _Match(names, [find(_number_in(name)) for name in names], "by their numbers alone")
            if match.is_one_to_one and not best.score[1]:
                return match
        return best

    def _matches(self, choices: Sequence[Names]) -> Iterator[_Match]:
        for names in choices:
            if names in self.spellings and len(set(names)) == len(names):
                yield _Match(names, [[site] for site in range(len(names))])
        for find in self._finders():
            for names in choices:
                for shortened in _shortened(names):
                    found = {name: find(name) for name in set(shortened)}
                    if self.structure and shortened != list(names):  # P1 does not mean chain 1
                        for name in filter(str.isdecimal, found):
                            found[name] = [
                                n for n in found[name] if _number_in(self.labels[n]) == words_of(name)[0]
                            ]
                    widely = shortened != list(names) and max(map(len, found.values())) > 1
                    yield _Match(names, [found[n] for n in shortened], "without their prefix" * widely)

    def _finders(self) -> Iterator[Finder]:
        if self.structure:
            yield self.structure.find
            return
        for case in (str, str.casefold):
            for labels in self.spellings:
                for shortened in _shortened(labels):
                    yield self._by_words(shortened, case)

    @staticmethod
    def _by_words(labels: Names, case: Callable[[str], str]) -> Finder:
        def key(label: str) -> tuple[str, ...]:
            return tuple(sorted(words_of(case(label)), key=str.isdecimal))  # 602A is A602

        sites: dict[tuple[str, ...], list[int]] = {}
        for site, label in enumerate(labels):
            sites.setdefault(key(label), []).append(site)
        return lambda name: sites.get(key(name), []) if words_of(name) else []


def _number_in(label: str) -> str:
    return next(filter(str.isdecimal, reversed(words_of(label))), "")


def _shortened(names: Names) -> Iterator[list[str]]:
    """The names, and then without more and more of what all of them share. No number is cut in two."""
    yield list(names)
    if len(set(names)) < 2:
        return
    prefix = os.path.commonprefix(list(names))[:_LONGEST_PREFIX].rstrip("0123456789")
    for word in re.finditer(r"(\d+|[^\W\d_]+)[\W_]*", prefix):
        yield [name[word.end() :] for name in names]
    words = [words_of(name) for name in names]
    shared = set(words[0]).intersection(*words)
    for dropped in (shared - set(words[0][:1]), shared) if shared else ():
        yield [" ".join(word for word in name if word not in dropped) for name in words]


def _counting(names: Names) -> list[int]:
    """From 0, if the names are the numbers of the sites in some order."""
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 9]
    is_count = len(numbers) == len(names) and counts_up(sorted(numbers))
    return (np.array(numbers) - min(numbers)).tolist() if is_count else []


def _some(names: Names) -> str:
    return ", ".join(repr(name[:40]) for name in names[:3]) + ", …" * (len(names) > 3)


class SiteTables:
    """The sites have the order and the labels of the structure, or else of the first table with labels."""

    def __init__(self, reader: TableReader, labels: Names = ()) -> None:
        self.reader = reader
        self._known = _Known("system.structure", [labels], structure=True) if labels else None
        self._sets_order = True  # whether the labels are those of the table that numbers the sites
        self._numbered = False  # whether the couplings count the sites from 1
        self._is_first = False  # whether the table being read is that one

    @property
    def labels(self) -> Names:
        return self._known.labels if self._known else ()

    def hamiltonian(self, source: Any, listing: "SiteTables | None") -> Hamiltonian:
        known = listing._known if listing else self._known

        def place(block: Block) -> _Placed:
            return _pairs(block, known) if block.layout == "pairs" else self._matrix(block)

        return self._read("system.hamiltonian", source, ENERGY_UNITS, place, review.review_hamiltonian, True)

    def positions(self, source: Any, sites: int | None) -> np.ndarray:
        place, check = partial(self._vectors, shapes.positions, sites), review.review_positions
        return self._read("system.positions", source, LENGTH_UNITS, place, check, sites is None)

    def dipoles(self, source: Any, sites: int | None) -> np.ndarray:
        place, check = partial(self._vectors, shapes.dipoles, sites), review.review_dipoles
        return self._read("system.dipoles", source, DIPOLE_UNITS, place, check, sites is None)

    def magnetic_dipoles(self, source: Any, sites: int) -> np.ndarray:
        place = partial(self._vectors, shapes.dipoles, sites)
        return self._read("system.magnetic_dipoles", source, {}, place, lambda *_: "", False)

    def energies(self, source: Any, sites: int | None, defaults: np.ndarray | None = None) -> np.ndarray:
        place, check = partial(self._numbers, shapes.energies, sites, defaults), review.review_energies
        return self._read("system.energies", source, ENERGY_UNITS, place, check, sites is None)

    def widths(self, key: str, source: Any, sites: int) -> np.ndarray:
        place = partial(self._numbers, shapes.widths, sites, None)
        return self._read(key, source, ENERGY_UNITS, place, review.review_widths, False)

    def _read(
        self,
        key: str,
        source: Any,
        units: Mapping[str, float],
        place: Callable[[Block], _Placed],
        check: Callable[[Block, Any], str],
        first: bool,
    ) -> Any:
        self._is_first = first
        placed = self.reader.read(key, source, units, place, lambda b, p: check(b, p.value), of_sites=True)
        if placed.note:
            self.reader.notes.append(f"{key}: {self.reader.locate(source.file)}: {placed.note}")
        if placed.moved:
            self.reader.rearranged.add(key)
        # A table that only counts its rows leaves it to another to name the sites.
        named = [names for names in placed.labels if not _is_row_count(names) and len(set(names)) > 1]
        self._numbered |= first and not named and any(names[0] == "1" for names in placed.labels)
        if named and not self._known:
            self._known, self._sets_order = _Known(key, placed.labels if first else named), first
        return placed.value

    def _matrix(self, block: Block) -> _Placed:
        block, note, turned = _with_columns_as_rows(block)
        found = review.interpret(block)
        sites, choices = found.diagonal.shape[-1], [*block.row_labels, block.names]
        if block.layout in TRIANGLES and not block.diagonal and block.row_labels and block.names:
            down, across = block.row_labels[0], block.names
            choices.append((*down, across[-1]) if block.layout == "triangle" else (across[0], *down))
        choices = [names for names in choices if len(names) == sites and not block.snapshots]
        if self._known and sites != len(self.labels):
            return _Placed(found)  # the caller says so
        rows, labels, doubt = self._rows(block, choices)
        return _Placed(
            found if rows is None else reordered(found, rows),
            labels,
            note or doubt,
            turned or rows is not None,
        )

    def _vectors(self, shape: Callable[..., np.ndarray], sites: int | None, block: Block) -> _Placed:
        values = shape(block, sites)
        count, across = values.shape[-2], block.layout == "by_component"
        choices: list[Names] = [] if across or block.snapshots else list(block.row_labels)
        if len(block.names) == 3 * count and (block.snapshots or len(block.values) == 1):
            choices = [
                [_AXIS.sub("", name) for name in (block.names[:count] if across else block.names[::3])]
            ]
        elif across:
            choices = [block.names]
        rows, labels, note = self._rows(block, [names for names in choices if len(names) == count])
        return _Placed(values if rows is None else values[..., rows, :], labels, note, rows is not None)

    def _numbers(
        self, shape: Callable[..., np.ndarray], sites: int | None, defaults: np.ndarray | None, block: Block
    ) -> _Placed:
        across = block.snapshots or (block.values.ndim == 2 and len(block.values) == 1 < block.values.size)
        count = block.values.shape[-1] if block.snapshots else block.values.size
        choices = [names for names in ([block.names] if across else block.row_labels) if len(names) == count]
        if not across and (placed := self._by_kind(shape, block, choices, defaults)):
            return placed
        values = shape(block, sites)
        rows, labels, note = self._rows(block, choices)
        return _Placed(values if rows is None else values[..., rows], labels, note, rows is not None)

    def _by_kind(
        self,
        shape: Callable[..., np.ndarray],
        block: Block,
        choices: Sequence[Names],
        defaults: np.ndarray | None,
    ) -> _Placed | None:
        """Beside a structure, one row may serve many sites, and energies may be given for only some."""
        known = self._known
        choices = [names for names in choices if not _is_row_count(names)]
        if not (known and known.structure and choices):
            return None
        find = known.structure.find
        # Energies that spell a structure's labels go by them, whatever `as_written` says.
        spelt = (
            defaults is not None
            and any(block.columns)
            and any(
                find(name, loosely=False)
                for name in choices[0]
                if name.isdecimal() or parse_number(name) is None
            )
        )
        names, found, guess = match = known.match(choices)
        whole = len(names) == len(known.labels)
        in_place = whole and all(row in sites for row, sites in enumerate(found))
        if not any(found) or (
            not spelt and (block.as_written or (whole and (match.is_one_to_one or not all(found))))
        ):
            return None
        values = shape(block, None)
        if in_place and len(set(names)) < len(names):
            return _Placed(values)
        result = np.zeros(len(known.labels)) + (np.nan if defaults is None else defaults)
        owners: dict[int, int] = {}
        for row in sorted(range(len(names)), key=lambda row: -len(found[row])):  # the narrowest counts
            if not found[row]:
                try:
                    known.structure.sites(names[row])
                except InputError as refusal:
                    raise InputError(f"{block.place(row)}: {refusal}") from None
            for site in found[row]:
                other = owners.get(site, row)
                if len(found[other]) == len(found[row]) and values[other] != values[row]:
                    raise InputError(
                        f"{block.place(row)}: {names[row][:40]!r} gives {known.labels[site]} a second value, "
                        f"after {block.place(other)}; add the chain to the labels"
                    )
                owners[site] = row
            result[..., found[row]] = values[row]
        if (unset := np.isnan(result).reshape(-1, len(known.labels)).any(axis=0)).any():
            raise InputError(f"has no row for {known.labels[int(unset.argmax())]}")
        note = guess and f"its labels, {_some(names)}, were matched to the structure's {guess}"
        if missing := [label for site, label in enumerate(known.labels) if site not in owners]:
            note = (
                f"has no row for {len(missing)} of the sites, {_some(missing)}, which keep the energies of "
                "their pigments or of the Hamiltonian. If it is meant, set as_written: true"
            )
        return _Placed(result, (), "" if block.as_written else note, not (spelt or in_place))

    def _rows(self, block: Block, choices: Sequence[Names]) -> tuple[np.ndarray | None, Sequence[Names], str]:
        """The row of each site, or None if they stay in order; the sites' labels; and a warning."""
        choices = sorted((names for names in choices if len(names) > 1 and any(names)), key=_is_row_count)
        if not choices:
            return None, (), ""
        try:
            sites, note = self._sites(choices)
        except InputError:
            if not block.as_written:
                raise
            sites, note = None, ""
        if sites is not None and sites == sorted(sites):
            return None, choices, "" if block.as_written else note
        if sites is None or block.as_written:
            return None, (), "as_written keeps its rows in order, although its labels give another"
        rows = sorted(range(len(sites)), key=sites.__getitem__)
        return np.array(rows), [tuple(names[row] for row in rows) for names in choices], note

    def _sites(self, choices: list[Names]) -> tuple[list[int], str]:
        """The site of each row, and a warning."""
        known, in_order, numbers = self._known, list(range(len(choices[0]))), _counting(choices[0])
        by_number = numbers, _BY_NUMBER * (numbers != in_order)
        if not known or len(known.labels) != len(in_order):
            if self._is_first or numbers:
                return (in_order, "") if self._is_first else by_number
            numbers = _counting(list(map(_number_in, choices[0]))) or in_order  # P3, P1, P2
            if numbers == in_order or self._numbered:
                return numbers, _BY_NUMBER * (numbers != in_order)
            return in_order, (
                f"its labels, {_some(choices[0])}, are out of order, but the couplings have none, so its "
                "rows are taken as they stand. If it is meant, set as_written: true"
            )
        names, found, guess = match = known.match([n for n in choices if not _is_row_count(n)] or choices)
        owner = f"those of {known.owner}, {_some(known.labels)}"
        if match.is_one_to_one:
            sites = [site for (site,) in found]
            if sites != in_order and numbers and not any(map(_counting, known.spellings)):
                if known.structure and numbers == in_order:
                    return in_order, (
                        "its rows are numbered, and are taken in order; if those are residues' numbers, "
                        "add their name, as in " + known.labels[0]
                    )
                guess = "by their numbers alone"
            note = guess and f"its labels, {_some(names)}, were matched {guess} to {owner}"
            if sites != in_order and not self._sets_order:
                note = (
                    f"its rows were put in the order of {known.owner}; check that the couplings, which have "
                    "no labels, have that order too"
                )
            return sites, note
        if numbers:
            return by_number
        if not any(found):
            return in_order, (
                f"its labels, {_some(names)}, are none of {owner}, so its rows are taken in order. "
                "If it is meant, set as_written: true"
            )
        strange = [name for name, sites in zip(names, found, strict=True) if not sites]
        if all(row in sites for row, sites in enumerate(found) if sites):
            note = (
                f"{known.owner} has no {_some(strange)}; the other labels fit, so the rows are taken in order"
            )
            return in_order, note * bool(strange)
        if strange:
            raise InputError(
                f"some of its labels are among {owner}, in another order, but not {_some(strange)}; "
                f"correct them, or else {_IN_ORDER}"
            )
        uses = Counter(site for sites in found for site in sites)
        vague = [
            name for name, sites in zip(names, found, strict=True) if len(sites) > 1 or uses[sites[0]] > 1
        ]
        raise InputError(
            f"its labels {_some(vague)} do not each name a site of their own among {owner}; "
            f"correct them, or else {_IN_ORDER}"
        )


def _is_row_count(names: Names) -> bool:
    return names[0] in ("0", "1") and _counting(names) == list(range(len(names)))


def _with_columns_as_rows(block: Block) -> tuple[Block, str, bool]:
    """A matrix with its columns in the order of its rows; a warning; and whether any has moved."""
    size = len(block.names)
    down = [names for names in block.row_labels if len(names) == size]
    if size < 2 or not down or block.snapshots or block.as_written or block.values.shape != (size, size):
        return block, "", False
    match = _Known("", down).match([block.names])
    if not match.is_one_to_one:
        strange = [name for row, name in enumerate(block.names) if row not in match.sites[row]]
        if not strange or not any(match.sites) or _is_row_count(block.names) or _is_row_count(down[0]):
            return block, "", False
        return (
            block,
            f"its columns {_some(strange)} are not labelled as their rows are; they are taken in order",
            False,
        )
    order = np.argsort(np.ravel(match.sites)).tolist()
    if order == sorted(order) or (
        down[0] != block.names and _counting(down[0]) == [] != _counting(block.names)
    ):
        return block, "", False
    if _is_row_count(down[0]) and not _counting(block.names):
        return block, "", False
    columns, names = (tuple(given[n] for n in order) for given in (block.columns or range(size), block.names))
    return replace(block, values=block.values[:, order], columns=columns, names=names), "", True


def _pairs(block: Block, known: _Known | None) -> _Placed:
    """Rows of two labels, or of two residues' numbers, as rows of two sites."""
    values, ends = block.values, block.ends
    if not isinstance(values, np.ndarray) or values.ndim != 2 or block.snapshots or not block.from_file:
        return _Placed(review.interpret(block))
    numbered = values.shape[1] == 3 and bool(np.isfinite(values[:, :2]).all())
    if numbered and known and not ends and values[:, :2].real.max() > len(known.labels):
        ends = tuple((f"{i:.12g}", f"{j:.12g}") for i, j in values[:, :2].real)
    elif known and known.structure and not ends and values.shape[1] == 5:  # chains that are numbers
        ends = tuple((f"{a:g} {i:g}", f"{b:g} {j:g}") for a, i, b, j in values[:, :4].real)
    names = tuple(dict.fromkeys([*(i for i, j in ends if i == j), *(name for pair in ends for name in pair)]))
    match = known.match([names]) if known and ends else _Match(names, [[n] for n in range(len(names))])
    strange = [name for name, sites in zip(names, match.sites, strict=True) if len(sites) != 1]
    if not ends or (numbered and (strange or not known or block.as_written)):
        return _Placed(review.interpret(block), [("1", "2")])  # it counts the sites from 1
    if known and strange:
        row = next(row for row, pair in enumerate(ends) if strange[0] in pair)
        raise InputError(
            f"{block.place(row)}: {strange[0][:40]!r} names no single site among those of {known.owner}, "
            f"{_some(known.labels)}"
        )
    site = {name: sites[0] + 1 for name, sites in zip(names, match.sites, strict=True)}
    rows = np.column_stack([[(site[i], site[j]) for i, j in ends], values[:, -1]])
    columns = (*[0, 1], block.columns[-1] if block.columns else values.shape[1] - 1)
    found = review.interpret(replace(block, values=rows, columns=columns, names=()))
    if known:
        diagonal = np.pad(found.diagonal, (0, len(known.labels) - len(found.diagonal)))
        note = match.guess and f"its labels, {_some(names)}, were matched {match.guess}"
        return _Placed(found._replace(diagonal=diagonal), known.spellings, note, numbered)
    note = f"no other table has labels, so the sites are in the order in which it names them: {_some(names)}"
    return _Placed(found, [names], "" if found.diagonal.all() or block.as_written else note)
