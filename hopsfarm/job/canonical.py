"""A validated job as its canonical document: defaults spelled out, tables read, units converted.

Two jobs that mean the same have the same document. Sites count from 1, as in the job file.
"""

import math
import pickle
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import schema
from hopsfarm.job.bath.operators import operators_document
from hopsfarm.job.bath.tables import read_density, read_energy_trajectory, read_modes
from hopsfarm.job.correlation import correlation_document
from hopsfarm.job.document import TableStore, to_json
from hopsfarm.job.labels import Labels
from hopsfarm.job.schema.bath import (
    Bath,
    Brownian,
    Component,
    EnergyTrajectory,
    Exponential,
    Modes,
    Tabulated,
)
from hopsfarm.job.schema.kinetics import Cutoff, Kinetics
from hopsfarm.job.schema.spectra import Delayed, Oriented, Probed, Spectra, third_order_document
from hopsfarm.job.schema.system import Decay, Dynamics, Exciton
from hopsfarm.job.sites import SiteNames
from hopsfarm.job.system.canonical import system_document
from hopsfarm.job.system.states import states_document
from hopsfarm.model.geometry import site_name
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming
from hopsfarm.units import whole_steps

Document = dict[str, Any]

_INTERVALS = 100  # where time_step is omitted; enough for a smooth curve


# A job's `dynamics`, `system.decay` and `regions`, into the canonical document.


def with_dynamics(document: Document, job: schema.JobFile) -> Document:
    """The canonical document with these keys, of which it holds only those that the job has."""
    system = document["system"]
    for name in job.spectra.requested:
        if regions := document["spectra"][name].pop("regions", None):
            document["spectra"][name]["regions"] = SiteNames(system).lists(f"spectra.{name}.regions", regions)
    if job.system.decay:
        system["decay"] = [_decay(number, entry, system) for number, entry in enumerate(job.system.decay, 1)]
    if job.excitation:
        document = document | {"excitation": asdict(job.excitation.pump)}
    if job.kinetics:
        document = document | {"kinetics": _kinetics(job.kinetics, system)}
    return document | ({"dynamics": _dynamics(job.dynamics, system)} if job.dynamics else {})


def _decay(number: int, entry: Decay, system: Document) -> Document:
    sites = (
        [] if entry.sites == "all" else SiteNames(system).listed(f"system.decay[{number}].sites", entry.sites)
    )
    return {"sites": sites if 0 < len(sites) < system["sites"] else "all", "lifetime": entry.lifetime}


def _dynamics(dynamics: Dynamics, system: Document) -> Document:
    sites, start = system["sites"], dynamics.start
    if isinstance(start, int):
        SiteNames(system).listed("dynamics.start", [start])
    elif isinstance(start, list):
        group: Any = SiteNames(system).listed("dynamics.start", start)
        start = group if len(group) > 1 else group[0]
    elif isinstance(start, Exciton):
        if start.exciton > sites:
            raise InputError(f"dynamics.start: there is no exciton {start.exciton}; they are 1 to {sites}")
        with naming("dynamics.start"):
            advice = "an exciton involves every site, so start from a site or from the light"
            limits.require_within(sites, limits.EXCITON_SITES, "sites", advice)
    groups = dynamics.groups and SiteNames(system).lists("dynamics.groups", dynamics.groups)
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
        "start": dict(start) if isinstance(start, Exciton) else start,
        "t_max": dynamics.t_max,
        "time_step": step,
        "groups": groups,
    }


def _kinetics(kinetics: Kinetics, system: Document) -> Document:
    start, given, labels = kinetics.start, kinetics.domains, system.get("labels", ())
    with naming("kinetics"):
        limits.require_within(system["sites"], limits.KINETICS_SITES, "sites", "take a part of the system")
    if start != "light":
        if isinstance(start, str) and not labels:
            raise InputError(f"kinetics.start: should be a site's number or light, not {start[:40]!r}")
        start = SiteNames(system).one("kinetics.start", start)
    domains: Any = (
        dict(given) if isinstance(given, Cutoff) else SiteNames(system).lists("kinetics.domains", given)
    )
    if isinstance(domains, list):
        _disjoint("kinetics.domains", domains, system["sites"], labels)
        if missing := set(range(1, system["sites"] + 1)).difference(*domains):
            more = f", nor are {len(missing) - 1} more" * (len(missing) > 1)
            raise InputError(
                f"kinetics.domains: site {site_name(labels, min(missing) - 1)} is in no domain{more}; the "
                "domains must divide the system"
            )
    times = kinetics.times and sorted(set(kinetics.times))
    return {"domains": domains, "start": start, "times": times, "t_max": kinetics.t_max}


def canonical_document(
    job: schema.JobFile, reader: TableReader, store: TableStore, system: Document | None = None
) -> Document:
    """A `system` that is known already, and whose tables are in the store, is not read again."""
    if not system:
        system = system_document(job.system, reader, store)
        system |= states_document(job.system, SiteNames(system), store)
    document = {
        "system": system,
        "bath": _bath(job.bath, system, reader, store),
        "spectra": _spectra(job.spectra),
        "sampling": _sampling(job.sampling, system["sites"]),
        "hops": _hops(job.hops or schema.Hops()),
    }
    return with_dynamics(document, job)


def _bath(bath: Bath, system: Document, reader: TableReader, store: TableStore) -> Document:
    known: dict[bytes, Document] = {}  # a table that many overrides share is read once

    def components(owner: str, parts: list[Component]) -> list[Document]:
        texts = [pickle.dumps(part.model_dump(exclude_unset=True)) for part in parts]
        for number, (text, part) in enumerate(zip(texts, parts, strict=True), 1):
            if text not in known:
                known[text] = _component(
                    f"{owner}.components[{number}]", part, bath.temperature, reader, store
                )
        return [known[text] for text in texts]

    labels = Labels(system.get("labels", ()))
    groups = [
        _numbers(f"bath.overrides[{n}].sites", o.sites, labels) for n, o in enumerate(bath.overrides, 1)
    ]
    groups = _disjoint("bath.overrides", groups, system["sites"], labels.labels)
    more = operators_document(bath, SiteNames(system), components)
    if bath.correlation:
        more["correlation"] = correlation_document(
            "bath.correlation", bath.correlation, system, reader, store
        )
    return {
        "temperature": bath.temperature,
        "components": components("bath", bath.components),
        "overrides": [
            {"sites": group, "components": components(f"bath.overrides[{n}]", override.components)}
            for n, (group, override) in enumerate(zip(groups, bath.overrides, strict=True), 1)
        ],
        "tolerance": bath.tolerance,
        **more,
    }


def _numbers(key: str, sites: list[int | str], labels: Labels) -> list[int]:
    with naming(key):
        return [
            n
            for site in sites
            for n in ([site] if isinstance(site, int) else [n + 1 for n in labels.sites(site)])
        ]


def _component(
    key: str, part: Component, temperature: float | None, reader: TableReader, store: TableStore
) -> Document:
    """Its `scale` goes into the numbers that it multiplies."""
    form, values = next((form, values) for form, values in part if values is not None)
    if isinstance(values, Tabulated):
        return {form: store.add(read_density(f"{key}.{form}", values, reader) * [1, values.scale])}
    if isinstance(values, Modes):
        return {form: store.add(read_modes(f"{key}.{form}", values, reader) * [1, values.scale, 1])}
    if isinstance(values, EnergyTrajectory):
        if not (temperature := values.temperature or temperature):
            raise InputError(f"{key}.{form}.temperature: is required, since bath.temperature is 0")
        found = read_energy_trajectory(f"{key}.{form}", values, temperature, reader)
        source = {"points": found.points, "time_step": values.time_step, "temperature": temperature}
        rows = store.add(found.rows * [1, values.scale])
        return {form: {"rows": rows, **source, "error": float(f"{found.error:.2g}")}}
    if isinstance(values, Exponential):
        return {form: {"g": to_json(values.g * values.scale), "gamma": to_json(values.gamma)}}
    numbers = dict(values)
    if isinstance(values, Brownian) and (huang_rhys := numbers.pop("huang_rhys")) is not None:
        numbers["reorganization"] = huang_rhys * values.frequency
    numbers["reorganization" if "reorganization" in numbers else "huang_rhys"] *= numbers.pop("scale")
    return {form: numbers}


def _disjoint(key: str, groups: list[list[int]], sites: int, labels: Sequence[str] = ()) -> list[list[int]]:
    """The groups of sites, each ascending."""
    seen: set[int] = set()
    for number, group in enumerate(groups, 1):
        for site in group:
            if site > sites:
                raise InputError(f"{key}[{number}]: there is no site {site}; the sites are 1 to {sites}")
            if site in seen:
                raise InputError(
                    f"{key}[{number}]: site {site_name(labels, site - 1)} is listed more than once"
                )
            seen.add(site)
    return [sorted(group) for group in groups]


def _unit_vector(vector: list[Any]) -> list[Any]:
    largest = max(map(abs, vector))  # dividing by it first gives every multiple the same digits
    scaled = [item / largest for item in vector]
    length = math.hypot(*map(abs, scaled))
    return to_json([item / length for item in scaled])


def _spectra(spectra: Spectra) -> Document:
    document = dict(spectra) | {name: dict(response) for name, response in spectra.requested.items()}
    for name, response in spectra.requested.items():
        if isinstance(response, Delayed):
            document[name]["t2"] = response.waiting_times
        if isinstance(response, Probed):
            document[name] = third_order_document(response)
        if isinstance(response, Oriented):
            document[name]["axis"] = _unit_vector(response.axis)
    if spectra.window == "auto" and all(response.t_max for response in spectra.requested.values()):
        document["window"] = "cosine"
    del document["two_dimensional"]
    if not document[PUMP_PROBE]:  # as in the documents of releases that lacked it
        del document[PUMP_PROBE]
    if spectra.two_dimensional:
        document["two_dimensional"] = third_order_document(spectra.two_dimensional)
    given = spectra.polarization
    if not isinstance(given, str):
        vectors = {"excite": given, "detect": given} if isinstance(given, list) else dict(given)
        document["polarization"] = {name: _unit_vector(vector) for name, vector in vectors.items()}
    return document


def _sampling(sampling: schema.Sampling, sites: int) -> Document:
    document = dict(sampling)
    document["trajectories"] = sampling.trajectories or limits.DEFAULT_TRAJECTORY_CAP
    for side in ("ket", "bra"):
        if isinstance(document[side], list):
            document[side] = _disjoint(f"sampling.{side}", document[side], sites)
    if isinstance(sampling.bra, schema.Neighbors | schema.Strongest):
        document["bra"] = dict(sampling.bra)
    return document


def _hops(hops: schema.Hops) -> Document:
    adaptive = schema.Adaptive() if hops.adaptive is True else hops.adaptive
    return dict(hops) | {"adaptive": dict(adaptive) if adaptive else adaptive, "given": hops.sets_hierarchy}
