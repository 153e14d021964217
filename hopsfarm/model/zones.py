"""Lists of sites that may overlap, as zones that do not."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Zones(NamedTuple):
    """A zone holds the sites that are in the same lists."""

    of_site: np.ndarray  # (N,)
    members: np.ndarray  # (lists, zones): 1 where the list holds the zone


def zones_of(lists: Sequence[np.ndarray | None], sites: int) -> Zones:
    """A list of None holds every site."""
    labels, count = np.zeros(sites, np.int64), 1
    for listed in lists:
        if listed is not None:
            met, labels[listed] = np.unique(labels[listed], return_inverse=True)
            labels[listed] += count
            count += len(met)
    used = np.bincount(labels) > 0
    of_site = (np.cumsum(used) - 1).astype(np.int32)[labels]
    members = np.zeros((len(lists), np.count_nonzero(used)))
    for row, listed in zip(members, lists, strict=True):
        row[slice(None) if listed is None else of_site[listed]] = 1
    return Zones(of_site, members)
