"""A validated job as its canonical document: defaults spelled out, tables read, units converted.

Two jobs that mean the same have the same document. Sites count from 1, as in the job file.
"""

import math
import pickle
from collections.abc import Sequence
from typing import Any

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import schema, schema_bath
from hopsfarm.job.bath_tables import read_density, read_modes
from hopsfarm.job.canonical_dynamics import with_dynamics
from hopsfarm.job.canonical_system import system_document
from hopsfarm.job.energy_trajectory import read_energy_trajectory
from hopsfarm.job.labels import Labels, site_name
from hopsfarm.job.store import TableStore, to_json
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming

Document = dict[str, Any]


def canonical_document(job: schema.JobFile, reader: TableReader, store: TableStore) -> Document:
    system = system_document(job.system, reader, store)
    document = {
        "system": system,
        "bath": _bath(job.bath, system, reader, store),
        "spectra": _spectra(job.spectra),
        "sampling": _sampling(job.sampling, system["sites"]),
        "hops": _hops(job.hops or schema.Hops()),
    }
    return with_dynamics(document, job)


def _bath(bath: schema_bath.Bath, system: Document, reader: TableReader, store: TableStore) -> Document:
    known: dict[bytes, Document] = {}  # a table that many overrides share is read once

    def components(owner: str, parts: list[schema_bath.Component]) -> list[Document]:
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
    return {
        "temperature": bath.temperature,
        "components": components("bath", bath.components),
        "overrides": [
            {"sites": group, "components": components(f"bath.overrides[{n}]", override.components)}
            for n, (group, override) in enumerate(zip(groups, bath.overrides, strict=True), 1)
        ],
        "tolerance": bath.tolerance,
    }


def _numbers(key: str, sites: list[int | str], labels: Labels) -> list[int]:
    with naming(key):
        return [
            n
            for site in sites
            for n in ([site] if isinstance(site, int) else [n + 1 for n in labels.sites(site)])
        ]


def _component(
    key: str, part: schema_bath.Component, temperature: float | None, reader: TableReader, store: TableStore
) -> Document:
    form, values = next((form, values) for form, values in part if values is not None)
    if isinstance(values, schema_bath.Tabulated):
        return {form: store.add(read_density(f"{key}.{form}", values, reader))}
    if isinstance(values, schema_bath.Modes):
        return {form: store.add(read_modes(f"{key}.{form}", values, reader))}
    if isinstance(values, schema_bath.EnergyTrajectory):
        if not (temperature := values.temperature or temperature):
            raise InputError(f"{key}.{form}.temperature: is required, since bath.temperature is 0")
        found = read_energy_trajectory(f"{key}.{form}", values, temperature, reader)
        source = {"points": found.points, "time_step": values.time_step, "temperature": temperature}
        return {form: {"rows": store.add(found.rows), **source, "error": float(f"{found.error:.2g}")}}
    if isinstance(values, schema_bath.Exponential):
        return {form: {name: to_json(value) for name, value in values}}
    numbers = dict(values)
    if isinstance(values, schema_bath.Brownian) and (huang_rhys := numbers.pop("huang_rhys")) is not None:
        numbers["reorganization"] = huang_rhys * values.frequency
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


def _spectra(spectra: schema.Spectra) -> Document:
    document = dict(spectra) | {name: dict(response) for name, response in spectra.requested.items()}
    for name, response in spectra.requested.items():
        if isinstance(response, schema.Delayed):
            document[name]["t2"] = response.waiting_times
        if isinstance(response, schema.Oriented):
            document[name]["axis"] = _unit_vector(response.axis)
    if spectra.window == "auto" and all(response.t_max for response in spectra.requested.values()):
        document["window"] = "cosine"
    del document["two_dimensional"]
    if spectra.two_dimensional:
        document["two_dimensional"] = spectra.two_dimensional.canonical()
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
