"""A job's `kinetics`, from its canonical document: the domains and the stored times."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.document import from_zero
from hopsfarm.model.model import System
from hopsfarm.model.problem import Kinetics, SiteLists
from hopsfarm.tables.text import naming

_IN_A_DECADE = 10  # times; an exponential then looks smooth
_FIRST_TIME = 10.0  # fs; no rate is faster where the golden rule holds
_FEWEST_DECADES = 2  # so that a short t_max still gives a curve


def restore_kinetics(document: Mapping[str, Any], system: System) -> Kinetics | None:
    if not (given := document.get("kinetics")):
        return None
    listed = isinstance(given["domains"], list)
    domains = from_zero(given["domains"]) if listed else _joined(system, given["domains"]["cutoff"])
    with naming("kinetics.domains"):
        advice = "join some" if listed else "lower the cutoff"
        limits.require_within(len(domains), limits.DOMAINS, "domains", advice)
        advice = "divide it" if listed else "raise the cutoff"
        limits.require_within(max(map(len, domains)), limits.DOMAIN_SITES, "sites in one domain", advice)
    if given["start"] == "light" and not system.dipoles.any():
        raise InputError("kinetics.start: every dipole is zero, so light excites nothing; start from a site")
    times = np.array(given["times"], float) if given["times"] else _logarithmic(given["t_max"])
    return Kinetics(domains, None if given["start"] == "light" else given["start"] - 1, times)


def _joined(system: System, cutoff: float) -> SiteLists:
    """In the order of their first sites. Snapshots share them, by their root-mean-square couplings."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(abs(system.couplings) > cutoff, directed=False)
    return tuple(np.flatnonzero(labels == label) for label in dict.fromkeys(labels))


def _logarithmic(t_max: float) -> np.ndarray:
    count = math.ceil(_IN_A_DECADE * max(math.log10(t_max / _FIRST_TIME), _FEWEST_DECADES) - 1e-9)
    earlier = (float(f"{t_max * 10 ** (-n / _IN_A_DECADE):.3g}") for n in range(count, 0, -1))
    return np.array([0.0, *earlier, t_max])


def kinetics_warnings(kinetics: Kinetics | None) -> Iterator[str]:
    if kinetics and 0 < (last := kinetics.times[-1]) <= 100:
        yield f"kinetics: the last time, {last:g}, looks like ps or ns, but times are in fs"
