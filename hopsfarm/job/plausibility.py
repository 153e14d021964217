"""Warnings about valid input that was probably not meant."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hopsfarm.model.bath import Bath, Brownian, DrudeLorentz, Tabulated
from hopsfarm.model.geometry import site_name
from hopsfarm.model.model import System
from hopsfarm.model.problem import Spectra
from hopsfarm.tables.block import Block

_VISIBLE_IN_EV = (0.5, 10.0)  # from the near infrared to the far ultraviolet
OPTICAL = 5_000.0  # cm⁻¹; an electronic transition lies higher
PIGMENTS_REORGANIZATION = 1.0, 4000.0  # cm⁻¹; λ outside this is more likely a wrong unit or convention
TOUCHING = 2.5  # Å; the centres of two molecules are farther apart
_FROM_GEOMETRY = "point_dipoles", "transition_charges"
_MOST_MEASURED = 100_000  # sites; a mistake shows in the first so many, and the search stays quick


def if_meant(block: Block) -> str:
    return "If it is meant, " + (
        "set as_written: true" if block.from_file else "write {rows: …, as_written: true}"
    )


def nearest_neighbours(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distance to each site's nearest neighbour, and its number; of many sites, only the first."""
    from scipy.spatial import KDTree

    points = positions[:_MOST_MEASURED]
    # A tree is slow on points that coincide, so each place is in it once.
    places, first, place_of = np.unique(points, axis=0, return_index=True, return_inverse=True)
    place_of = place_of.ravel()  # NumPy 2.0.0 gives it a second axis
    distances, partners = (found[:, 1] for found in KDTree(places).query(places, 2))
    distances, partners = distances[place_of], np.append(first, 0)[partners[place_of]]
    repeats = np.flatnonzero(first[place_of] != np.arange(len(points)))
    originals = first[place_of[repeats]]
    distances[repeats] = distances[originals] = 0
    partners[repeats], partners[originals[::-1]] = originals, repeats[::-1]
    return distances, partners


def input_warnings(
    document: Mapping[str, Any], system: System, bath: Bath, spectra: Spectra
) -> Iterator[str]:
    yield from _energy_warnings(document["system"], system)
    yield from _geometry_warnings(document["system"], system)
    if system.coupling_disorder and not system.couplings.nnz:
        yield "system.disorder.couplings: it is of the couplings that are not 0, and there are none"
    yield from _bath_warnings(bath)
    for name, response in spectra.requests.items():
        if response.t_max and response.t_max < 5:
            yield f"spectra.{name}.t_max: {response.t_max:g} looks like ps, but times are in fs"
    if spectra.requests and not system.dipoles.any():
        yield "system.dipoles: every dipole is zero, so every spectrum is zero"


def _energy_warnings(document: Mapping[str, Any], system: System) -> Iterator[str]:
    key = "system.energies" if "energies" in document else "system.hamiltonian"
    lowest, highest = system.energies.min(), system.energies.max()
    strongest = _strongest_coupling(system)
    advice = "but energies are in cm⁻¹ (1 eV = 8065.54 cm⁻¹; a table takes unit: eV)"
    if _VISIBLE_IN_EV[0] <= lowest and highest <= _VISIBLE_IN_EV[1]:
        yield f"{key}: site energies of up to {highest:g} look like eV, {advice}"
    elif 0 < strongest < 0.5 and not document.keys() & set(_FROM_GEOMETRY):
        source = next(name for name in ("chain", "lattice", "hamiltonian") if name in document)
        yield f"system.{source}: couplings of at most {strongest:g} look like eV, {advice}"
    if highest > OPTICAL and (unset := np.flatnonzero(system.energies == 0)).size:
        site = site_name(system.labels, unset[0])
        yield f"{key}: site {site} has the energy 0, while others reach {highest:g} cm⁻¹"


def _strongest_coupling(system: System) -> float:
    values = system.couplings.data
    return max(values.max(initial=0.0), -values.min(initial=0.0))


def _geometry_warnings(document: Mapping[str, Any], system: System) -> Iterator[str]:
    if not (key := next((name for name in _FROM_GEOMETRY if name in document), None)):
        return
    strongest = _strongest_coupling(system)
    if document[key]["screening"] > 1.5:
        yield f"system.{key}.screening: it multiplies the couplings; for a permittivity give 1/ε"
    if system.sites > 1 and not strongest:
        yield f"system.{key}: no two sites are coupled; the cutoff and the positions are in Å"
    # Two sites that are close by themselves are a repeated pigment, which the table's reader has named.
    if strongest > OPTICAL and not system.labels and _is_crowded(system):
        yield (
            f"system.positions: they give a coupling of {strongest:.3g} cm⁻¹ and look like nm, "
            "but lengths are in Å (a table takes unit: nm)"
        )


def _is_crowded(system: System) -> bool:
    assert system.positions is not None
    distances = nearest_neighbours(system.positions)[0]
    return bool(distances.min() >= min(TOUCHING, distances.max() / 4))


def _bath_warnings(bath: Bath) -> Iterator[str]:
    components = [component for kind in bath.kinds for component in kind]
    analytic = [part for part in components if isinstance(part, DrudeLorentz | Brownian)]
    if any(0 < part.reorganization < 0.5 and part.gamma < 0.5 for part in analytic):
        yield "bath: a reorganization and a gamma below 0.5 look like eV, but they are in cm⁻¹"
    if any(isinstance(part, Tabulated) and part.frequency[-1] < 5 for part in components):
        yield "bath: a tabulated density that ends below ω = 5 looks like eV; the table takes unit: eV"
