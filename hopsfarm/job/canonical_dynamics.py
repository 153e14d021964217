"""A job's `dynamics`, `system.decay` and `fluorescence.regions`, into the canonical document."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import schema, schema_dynamics
from hopsfarm.job.labels import Labels
from hopsfarm.tables.text import naming
from hopsfarm.units import whole_steps

Document = dict[str, Any]

_INTERVALS = 100  # where time_step is omitted; enough for a smooth curve


def with_dynamics(document: Document, job: schema.JobFile) -> Document:
    """The canonical document with these keys, of which it holds only those that the job has."""
    system, fluorescence = document["system"], document["spectra"].get("fluorescence") or {}
    if regions := fluorescence.pop("regions", None):
        fluorescence["regions"] = _lists("spectra.fluorescence.regions", regions, system)
    if job.system.decay:
        system["decay"] = [_decay(number, entry, system) for number, entry in enumerate(job.system.decay, 1)]
    return document | ({"dynamics": _dynamics(job.dynamics, system)} if job.dynamics else {})


def _sites(key: str, given: Sequence[int | str], system: Document) -> list[int]:
    sites, labels = [site for site in given if isinstance(site, int)], Labels(system.get("labels", ()))
    with naming(key):
        sites += [site + 1 for label in given if isinstance(label, str) for site in labels.sites(label)]
    sites.sort()
    if sites[-1] > system["sites"]:
        raise InputError(f"{key}: there is no site {sites[-1]}; the sites are 1 to {system['sites']}")
    if (twice := np.flatnonzero(np.diff(sites) == 0)).size:
        raise InputError(f"{key}: site {sites[twice[0]]} is listed more than once")
    return sites


def _lists(key: str, lists: Sequence[Sequence[int | str]], system: Document) -> list[list[int]]:
    return [_sites(f"{key}[{number}]", sites, system) for number, sites in enumerate(lists, 1)]


def _decay(number: int, entry: schema_dynamics.Decay, system: Document) -> Document:
    sites = [] if entry.sites == "all" else _sites(f"system.decay[{number}].sites", entry.sites, system)
    return {"sites": sites if 0 < len(sites) < system["sites"] else "all", "lifetime": entry.lifetime}


def _dynamics(dynamics: schema_dynamics.Dynamics, system: Document) -> Document:
    sites, start = system["sites"], dynamics.start
    if isinstance(start, int):
        _sites("dynamics.start", [start], system)
    elif isinstance(start, schema_dynamics.Exciton):
        if start.exciton > sites:
            raise InputError(f"dynamics.start: there is no exciton {start.exciton}; they are 1 to {sites}")
        with naming("dynamics.start"):
            advice = "an exciton involves every site, so start from a site or from the light"
            limits.require_within(sites, limits.EXCITON_SITES, "sites", advice)
    groups = dynamics.groups and _lists("dynamics.groups", dynamics.groups, system)
    step = dynamics.time_step or dynamics.t_max / _INTERVALS
    rows, times = len(groups or range(sites)), whole_steps(dynamics.t_max, step) + 1
    if (values := (rows + len(system.get("decay", ()))) * times) > limits.POPULATIONS:
        advice = (
            "list fewer groups" if groups else "list the sites that matter as groups, such as [[1], [2, 3]]"
        )
        raise InputError(
            f"dynamics.groups: the populations of {rows:,} {'groups' if groups else 'sites'} at {times:,} "
            f"times are {values:,} values, and need about {values * 8 * 64 / 1e9:.2g} GB with their blocks; "
            f"the limit is {limits.POPULATIONS:,}. To run it, {advice}, or lengthen dynamics.time_step"
        )
    return {
        "start": dict(start) if isinstance(start, schema_dynamics.Exciton) else start,
        "t_max": dynamics.t_max,
        "time_step": step,
        "groups": groups,
    }
