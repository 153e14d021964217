"""Sites by the labels that a structure gave them, such as A/BCL/55, or by any part of one."""

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations, permutations

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.model.geometry import site_name

_PARTING = re.compile(r"[\s/:_]+")
_NAME_THEN_NUMBER = re.compile(r"([A-Za-z]+)(\d+)")
_COPY = re.compile(r"-\d+$")


def words_of(label: str) -> tuple[str, ...]:
    """Its runs of letters and of digits, the latter with no zeros in front."""
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+|['′*]+", label))


class Labels:
    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = labels

    @cached_property
    def _by_parts(self) -> dict[tuple[str, ...], list[int]]:
        found: dict[tuple[str, ...], list[int]] = {}
        for site, label in enumerate(self.labels):
            first, *rest = label.split("/")
            keys = {
                key
                for parts in ([first, *rest], [_COPY.sub("", first), *rest])
                for count in range(1, len(parts) + 1)
                for key in combinations(parts, count)
            }
            for key in keys:
                found.setdefault(key, []).append(site)
        return found

    def find(self, text: str, loosely: bool = True) -> list[int]:
        """From 0. `A/55`, `BCL 55` and `BCL55` all match A-2/BCL/55, the second copy of chain A."""
        parts = tuple(_PARTING.split(text.strip()))
        split = tuple(_PARTING.split(_NAME_THEN_NUMBER.sub(r"\1 \2", text.strip())))
        # Chains a and A differ, but residue names have one case.
        capitals = tuple(part.upper() if len(part) > 2 else part for part in split)
        swapped = (*capitals[1::-1], *capitals[2:])  # BCL A 55, as in a PDB file
        loose = [word.upper() if len(word) > 2 else word for word in words_of(text)]  # 55.A, BCL-55-A
        spellings = (
            parts,
            split,
            capitals,
            swapped,
            *(permutations(loose) if loosely and len(loose) < 4 else ()),
        )
        return next((self._by_parts[key] for key in spellings if key in self._by_parts), [])

    def sites(self, text: str) -> list[int]:
        if not self.labels:
            raise InputError(
                f"{text[:40]!r} is not a site number; only a system.structure gives sites labels"
            )
        if found := self.find(text):
            return found
        close = difflib.get_close_matches(text[:40].upper(), self.labels[:2000], n=3, cutoff=0)
        raise InputError(f"no site has the label {text[:40]!r}; the nearest are {', '.join(close)}")

    def assign(self, defaults: np.ndarray, values: Mapping[str, float], numbered: bool = False) -> np.ndarray:
        """Where several labels match a site, the one that matches the fewest sites counts.

        A number alone is a residue's, or if `numbered` a site's.
        """
        result = np.array(defaults, float)

        def matching(text: str) -> list[int]:
            if not (numbered and text.isdecimal()):
                return self.sites(text)
            if not 1 <= int(text) <= result.shape[-1]:
                raise InputError(f"there is no site {text}; write a residue with its name, as in CLA/{text}")
            return [int(text) - 1]

        matches = sorted(((matching(text), text) for text in values), key=lambda match: -len(match[0]))
        owners: dict[int, tuple[int, str]] = {}
        for sites, text in matches:
            for site in sites:
                count, other = owners.get(site, (0, text))
                if count == len(sites) and values[other] != values[text]:
                    raise InputError(
                        f"{other!r} and {text!r} give site {site_name(self.labels, site)} different values"
                    )
                owners[site] = len(sites), text
            result[..., sites] = values[text]
        return result
