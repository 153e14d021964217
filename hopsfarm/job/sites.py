"""Lists of sites as a job gives them, by number or by label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.job.labels import Labels
from hopsfarm.model.geometry import site_name
from hopsfarm.tables.text import naming


class SiteNames:
    """Of the `system` of a canonical document. The numbers count from 1."""

    def __init__(self, system: Mapping[str, Any]) -> None:
        self.count, self._labels = system["sites"], Labels(system.get("labels", ()))

    def listed(self, key: str, given: Sequence[int | str]) -> list[int]:
        """Ascending."""
        sites = [site for site in given if isinstance(site, int)]
        with naming(key):
            sites += [n + 1 for label in given if isinstance(label, str) for n in self._labels.sites(label)]
        sites.sort()
        if sites[-1] > self.count or sites[0] < 1:
            missing = sites[-1] if sites[-1] > self.count else sites[0]
            raise InputError(f"{key}: there is no site {missing}; the sites are 1 to {self.count}")
        if (twice := np.flatnonzero(np.diff(sites) == 0)).size:
            raise InputError(f"{key}: site {sites[twice[0]]} is listed more than once")
        return sites

    def lists(self, key: str, lists: Sequence[Sequence[int | str]]) -> list[list[int]]:
        return [self.listed(f"{key}[{number}]", sites) for number, sites in enumerate(lists, 1)]

    def one(self, key: str, given: int | str) -> int:
        site, *others = self.listed(key, [given])
        if others:
            some = " and ".join(site_name(self._labels.labels, n - 1) for n in (site, others[0]))
            raise InputError(f"{key}: {given!r} matches several sites, such as {some}")
        return site
