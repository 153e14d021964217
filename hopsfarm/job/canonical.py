"""A validated job as its canonical document: defaults spelled out, tables read, units converted.

Two jobs that mean the same have the same document. Sites count from 1, as in the job file.
"""

import math
import sys
from functools import partial
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import schema, schema_bath, schema_system, shapes
from hopsfarm.job.bath_tables import read_density, read_modes
from hopsfarm.job.dynamics import with_dynamics
from hopsfarm.job.hamiltonian import read_hamiltonian
from hopsfarm.job.store import TableStore, to_json
from hopsfarm.tables.reader import TableReader
from hopsfarm.units import DIPOLE_UNITS, ENERGY_UNITS, LENGTH_UNITS

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

Document = dict[str, Any]


def canonical_document(job: schema.JobFile, reader: TableReader, store: TableStore) -> Document:
    system = _system(job.system, reader, store)
    document = {
        "system": system,
        "bath": _bath(job.bath, system["sites"], reader, store),
        "spectra": _spectra(job.spectra),
        "sampling": _sampling(job.sampling, system["sites"]),
        "hops": _hops(job.hops or schema.Hops()),
    }
    return with_dynamics(document, job)


def _system(system: schema_system.System, reader: TableReader, store: TableStore) -> Document:
    document: Document = {}
    sites, diagonal = None, None
    if system.chain:
        sites, document["chain"] = system.chain.sites, dict(system.chain)
    elif system.lattice:
        shape = system.lattice.shape
        sites = math.prod(shape)
        document["lattice"] = {
            key: np.broadcast_to(value, len(shape)).tolist() for key, value in system.lattice
        }
    elif system.point_dipoles:
        document["point_dipoles"] = dict(system.point_dipoles)
    else:
        diagonal, pairs, values = reader.read(
            "system.hamiltonian", system.hamiltonian, ENERGY_UNITS, read_hamiltonian
        )
        sites = len(diagonal)
        document["hamiltonian"] = {"pairs": store.add(pairs + 1), "couplings": store.add(values)}

    if system.positions is not None:
        positions = reader.read(
            "system.positions", system.positions, LENGTH_UNITS, partial(shapes.positions, sites=sites)
        )
        sites, document["positions"] = len(positions), store.add(positions)
    assert sites is not None
    document["sites"] = sites

    energies = diagonal if diagonal is not None else np.zeros(1)
    if system.energies is not None:
        energies = reader.read(
            "system.energies", system.energies, ENERGY_UNITS, partial(shapes.numbers, sites=sites)
        )
    # Energies are filed under the key that gave them, so that a change is reported under that key.
    if diagonal is not None and (energies == diagonal).all():
        document["hamiltonian"]["diagonal"] = store.per_site(diagonal)
    else:
        document["energies"] = store.per_site(energies)

    if system.energies_are != "vertical":
        document["energies_are"] = system.energies_are

    dipoles = np.array([0.0, 0.0, 1.0]) if system.dipoles is None else system.dipoles
    document["dipoles"] = store.per_site(
        reader.read("system.dipoles", dipoles, DIPOLE_UNITS, partial(shapes.dipoles, sites=sites))
    )
    document["disorder"] = store.per_site(_disorder(system.disorder, sites, reader))
    return document


def _disorder(disorder: schema_system.Disorder | None, sites: int, reader: TableReader) -> np.ndarray:
    if disorder is None:
        return np.zeros(1)
    key, per_sigma = ("sigma", 1.0) if disorder.sigma is not None else ("fwhm", _FWHM_PER_SIGMA)
    widths = partial(shapes.widths, sites=sites)
    return reader.read(f"system.disorder.{key}", getattr(disorder, key), ENERGY_UNITS, widths) / per_sigma


def _bath(bath: schema_bath.Bath, sites: int, reader: TableReader, store: TableStore) -> Document:
    known: dict[str, Document] = {}  # a table that many overrides share is read once

    def components(owner: str, parts: list[schema_bath.Component]) -> list[Document]:
        with np.printoptions(threshold=sys.maxsize, floatmode="unique"):  # inline rows, to the last digit
            texts = [repr(part) for part in parts]
        for number, (text, part) in enumerate(zip(texts, parts, strict=True), 1):
            if text not in known:
                known[text] = _component(f"{owner}.components[{number}]", part, reader, store)
        return [known[text] for text in texts]

    groups = _disjoint("bath.overrides", [override.sites for override in bath.overrides], sites)
    return {
        "temperature": bath.temperature,
        "components": components("bath", bath.components),
        "overrides": [
            {"sites": group, "components": components(f"bath.overrides[{n}]", override.components)}
            for n, (group, override) in enumerate(zip(groups, bath.overrides, strict=True), 1)
        ],
        "tolerance": bath.tolerance,
    }


def _component(key: str, part: schema_bath.Component, reader: TableReader, store: TableStore) -> Document:
    form, values = next((form, values) for form, values in part if values is not None)
    if isinstance(values, schema_bath.Tabulated):
        return {form: store.add(read_density(f"{key}.{form}", values, reader))}
    if isinstance(values, schema_bath.Modes):
        return {form: store.add(read_modes(f"{key}.{form}", values, reader))}
    if isinstance(values, schema_bath.Exponential):
        return {form: {name: to_json(value) for name, value in values}}
    numbers = dict(values)
    if isinstance(values, schema_bath.Brownian) and (huang_rhys := numbers.pop("huang_rhys")) is not None:
        numbers["reorganization"] = huang_rhys * values.frequency
    return {form: numbers}


def _disjoint(key: str, groups: list[list[int]], sites: int) -> list[list[int]]:
    """The groups of sites, each ascending."""
    seen: set[int] = set()
    for number, group in enumerate(groups, 1):
        for site in group:
            if site > sites:
                raise InputError(f"{key}[{number}]: there is no site {site}; the sites are 1 to {sites}")
            if site in seen:
                raise InputError(f"{key}[{number}]: site {site} is listed more than once")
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
    if maps := document.pop("two_dimensional"):
        document["two_dimensional"] = maps.canonical()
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
