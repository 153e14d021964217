"""The `system` of the canonical document. A table of snapshots is stored with one more axis."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.correlation import correlation_document
from hopsfarm.job.document import TableStore
from hopsfarm.job.labels import Labels
from hopsfarm.job.plausibility import OPTICAL
from hopsfarm.job.schema.system import Disorder, System
from hopsfarm.job.system import review, shapes
from hopsfarm.job.system.charges import charge_couplings
from hopsfarm.job.system.hamiltonian import TRIANGLES, Hamiltonian
from hopsfarm.job.system.matching import SiteTables
from hopsfarm.job.system.structure import Sites, read_structure
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming
from hopsfarm.units import ENERGY_UNITS

_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

Document = dict[str, Any]


def system_document(system: System, reader: TableReader, store: TableStore) -> Document:
    document: Document = {}
    counts = _Counts()
    structure = read_structure(system.structure, reader) if system.structure else None
    tables = SiteTables(reader, structure.labels if structure else ())
    sites, matrix = None, None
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
    elif system.transition_charges:
        assert structure and structure.charges
        with naming("system.transition_charges"):
            pairs, couplings = charge_couplings(
                structure.charges, structure.positions, structure.labels, system.transition_charges
            )
        couplings = counts.noted("system.structure", couplings, 1)
        document["transition_charges"] = dict(system.transition_charges)
        document["hamiltonian"] = {"pairs": store.add(pairs + 1), "couplings": store.add(couplings)}
    else:
        matrix = _hamiltonian(system, structure, tables)
        sites = matrix.diagonal.shape[-1]
        couplings = counts.noted("system.hamiltonian", matrix.couplings, 1)
        document["hamiltonian"] = {
            "pairs": store.add(matrix.pairs + 1),
            "couplings": store.add(couplings, fresh=True),
        }

    positions = structure.positions if structure else None
    if system.positions is not None:
        positions = tables.positions(system.positions, sites)
    if positions is not None:
        positions = counts.noted("system.structure" if structure else "system.positions", positions, 2)
        sites, document["positions"] = positions.shape[-2], store.add(positions)
    assert sites is not None
    document["sites"] = sites

    diagonal = counts.noted("system.hamiltonian", matrix.diagonal, 1) if matrix else None
    energies = counts.noted("system.energies", _energies(system, sites, diagonal, structure, tables), 1)
    # Energies are filed under the key that gave them, so that a change is reported under that key.
    if diagonal is not None and energies.ndim == diagonal.ndim and (energies == diagonal).all():
        document["hamiltonian"]["diagonal"] = store.per_site(diagonal, 1)
    else:
        document["energies"] = store.per_site(energies, 1)
    if system.energies_are != "vertical":
        document["energies_are"] = system.energies_are

    dipoles = counts.noted("system.dipoles", _dipoles(system, sites, structure, tables), 2)
    document["dipoles"] = store.per_site(dipoles, 2)
    document["disorder"] = store.per_site(_disorder(system.disorder, sites, tables), 1)
    if system.disorder:
        document |= _more_disorder(system.disorder, document, reader, store)
    if system.magnetic_dipoles is not None:
        key = "system.magnetic_dipoles"
        magnetic = counts.noted(key, tables.magnetic_dipoles(system.magnetic_dipoles, sites), 2)
        document["magnetic_dipoles"] = store.per_site(magnetic, 2)
        if dipoles.ndim > magnetic.ndim and key not in reader.as_written:
            reader.notes.append(
                f"{key}: they stay as they are while the dipoles move, though their angle to those sets the "
                "dichroism; give them for each snapshot. If it is meant, set as_written: true"
            )
    if counts.count:
        document["snapshots"] = counts.count
    if structure:
        document["labels"] = structure.labels
    if structure and structure.charges:
        document["charges"] = structure.charges.report
    if reader.rearranged:
        document["rearranged"] = sorted(reader.rearranged)
    if matrix and positions is not None and "system.hamiltonian" not in reader.as_written:
        labels, in_debye = tables.labels, system.dipoles is None
        doubts = review.review_order(matrix, structure.positions[0], structure.labels) if structure else []
        reader.notes += doubts or review.review_distances(matrix, positions, dipoles, labels, in_debye)
    reader.notes += _unlike_orders(system)
    return document


class _Counts:
    """All tables of snapshots must have equally many. A single snapshot is a plain table."""

    count, key = 0, ""

    def noted(self, key: str, values: np.ndarray, plain_axes: int) -> np.ndarray:
        if values.ndim == plain_axes:
            return values
        if len(values) == 1:
            return values[0]
        with naming(key):
            limits.require_within(len(values), limits.SNAPSHOTS, "snapshots", "keep every tenth")
            if self.count not in (0, len(values)):
                raise InputError(f"has {len(values):,} snapshots, but {self.key} has {self.count:,}")
        self.count, self.key = len(values), self.key or key
        return values


def _hamiltonian(system: System, structure: Sites | None, tables: SiteTables) -> Hamiltonian:
    reader, layout = tables.reader, getattr(system.hamiltonian, "layout", "")
    listing = _listing(system, reader) if layout == "pairs" and not structure else None
    matrix = tables.hamiltonian(system.hamiltonian, listing)
    sites = matrix.diagonal.shape[-1]
    wanted = len(structure.labels) if structure else sites
    if layout in TRIANGLES and matrix.diagonal.any() and matrix.diagonal.min() < OPTICAL:
        if (wanted if structure else _count_of_energies(system.energies, sites, reader)) == sites + 1:
            raise InputError(
                f"system.hamiltonian: has {sites} sites, but there are {sites + 1} energies; "
                "if the triangle holds only the couplings, set diagonal: false"
            )
    elif layout == "pairs" and not matrix.diagonal.any():
        # A list of couplings need not mention the last sites.
        wanted = wanted if structure else _count_of_energies(system.energies, sites, reader)
        matrix = matrix._replace(diagonal=np.zeros(sites := max(sites, wanted)))
    if structure and sites != wanted:
        raise InputError(
            f"system.hamiltonian: has {sites} sites, but system.structure has {wanted}; "
            "check its `pigments`, `chains` and `assembly`"
        )
    return matrix


def _listing(system: System, reader: TableReader) -> SiteTables:
    """A list of pairs has no order of its own, so the first other table with labels gives one."""
    trial = SiteTables(reader.on_trial())
    for read, source in (
        (trial.energies, system.energies),
        (trial.positions, system.positions),
        (trial.dipoles, system.dipoles),
    ):
        if getattr(source, "file", "") and not trial.labels:
            with suppress(InputError):  # the reading that counts will say why
                read(source, None)
    return trial


def _count_of_energies(source: Any, least: int, reader: TableReader) -> int:
    if source is None or isinstance(source, dict):
        return least
    for sites in (least, None):
        try:
            shaped = partial(shapes.energies, sites=sites)
            return reader.on_trial().read("", source, ENERGY_UNITS, shaped, of_sites=True).shape[-1]
        except InputError:
            continue  # the reading that counts will say why
    return least


def _energies(
    system: System, sites: int, diagonal: np.ndarray | None, structure: Sites | None, tables: SiteTables
) -> np.ndarray:
    """`energies` comes before a pigment's `energy`, and that before the Hamiltonian's diagonal."""
    energies = np.zeros(1) if diagonal is None else diagonal
    labels = Labels(structure.labels if structure else ())
    if structure:
        known = np.where(energies.any(), energies, np.nan) if diagonal is not None else np.nan
        energies = np.where(np.isnan(structure.energies), known, structure.energies)
        if diagonal is not None and diagonal.min() > OPTICAL and (energies != diagonal).any():
            tables.reader.notes.append(
                "system.structure.pigments: `energy` replaces the diagonal of system.hamiltonian; "
                "omit it to keep that diagonal"
            )
    if isinstance(system.energies, dict):
        with naming("system.energies"):
            energies = labels.assign(energies + np.zeros(sites), system.energies, numbered=True)
    elif system.energies is not None:
        energies = tables.energies(system.energies, sites, energies if structure else None)
    if structure and (unset := np.isnan(energies).reshape(-1, energies.shape[-1]).any(axis=0)).any():
        raise InputError(
            f"system.structure.pigments: {structure.labels[unset.argmax()]} has no `energy`; "
            "give it there, or in system.energies"
        )
    return energies


def _dipoles(system: System, sites: int, structure: Sites | None, tables: SiteTables) -> np.ndarray:
    if structure and system.dipoles is None:
        return structure.dipoles
    dipoles = np.array([0.0, 0.0, 1.0]) if system.dipoles is None else system.dipoles
    return tables.dipoles(dipoles, sites)


def _disorder(disorder: Disorder | None, sites: int, tables: SiteTables) -> np.ndarray:
    if disorder is None or disorder.sigma is None and disorder.fwhm is None:
        return np.zeros(1)
    key, per_sigma = ("sigma", 1.0) if disorder.sigma is not None else ("fwhm", _FWHM_PER_SIGMA)
    return tables.widths(f"system.disorder.{key}", getattr(disorder, key), sites) / per_sigma


def _more_disorder(disorder: Disorder, system: Document, reader: TableReader, store: TableStore) -> Document:
    """Only the keys that the job has."""
    found: Document = {"disorder.common": disorder.common, "disorder.couplings": disorder.couplings}
    if disorder.correlation:
        key = "disorder.correlation"
        found[key] = correlation_document(f"system.{key}", disorder.correlation, system, reader, store)
    return {key: value for key, value in found.items() if value}


def _unlike_orders(system: System) -> list[str]:
    """Positions have no equal sizes to show their order, but one program wrote them and the dipoles."""
    positions: Any = system.positions
    if getattr(system.dipoles, "layout", "") != "by_component" or not getattr(positions, "file", ""):
        return []
    in_a_line = positions.layout == "flat" or (positions.layout == "matrix" and positions.snapshots)
    if not in_a_line or positions.as_written or positions.file.endswith((".npy", ".npz")):
        return []
    return [
        "system.positions: they are read as x, y and z of each site in turn, but the dipoles as all x, "
        "all y, all z; set layout: by_component here too. If it is meant, set as_written: true"
    ]
