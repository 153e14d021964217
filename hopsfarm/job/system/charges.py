"""Transition charges on the atoms of a structure, and the dipoles and couplings that they give."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.schema.system import ChargeTable, Pigment, PointDipoles
from hopsfarm.job.system.pigments import charges_of
from hopsfarm.model import geometry
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.charges import atom_name, read_charges
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming
from hopsfarm.units import DIPOLE_UNITS, LENGTH_UNITS

_DEBYE = DIPOLE_UNITS["au"] / LENGTH_UNITS["bohr"]  # of 1 e·Å
_NET = 0.01  # of Σ|q|; rounding a hundred charges to 10⁻³ e leaves a fifth of it
_MOST_IN_E = 2.0  # a transition moves under one electron, so larger numbers are in 10⁻³ e
_LEAST_DIPOLE = 1e-3  # Å, over Σ|q|; the last digit of a coordinate would set its direction
_DECIMALS = 7  # of a coupling in cm⁻¹, so that no library's last bits reach the document
_CHLORIN_AXIS = ["NB", "ND"]


class Charges(NamedTuple):
    """Rescaled, so that each site has its pigment's dipole in each snapshot."""

    sizes: np.ndarray  # (F, N, A) in D/Å; 0 pads a pigment with fewer
    atoms: np.ndarray  # (F, N, A, 3)
    dipoles: np.ndarray  # (F, N, 3)
    report: dict[str, Any]  # by kind of pigment: what they gave as they were written


def with_charges(name: str, kind: Pigment, reader: TableReader) -> Pigment:
    """With its table as a mapping in e, whose sum is 0. Beside a chlorin's, the charges supply an axis."""
    if kind.charges is None:
        return kind
    with naming(f"system.structure.pigments.{name}.charges"):
        if isinstance(table := kind.charges, ChargeTable):
            with naming(path := reader.locate(table.file)):
                source = TableFile(table.file, sheet=table.sheet, decimal=table.decimal)
                listed = read_charges(path, source, table.column)
                charges = _neutral(listed)
        else:
            assert isinstance(kind.charges, dict)
            listed = {atom_name(atom): charge for atom, charge in kind.charges.items()}
            if len(listed) < len(kind.charges):
                raise InputError("names an atom twice, in two spellings")
            charges = _neutral(listed)
    changes: dict[str, Any] = {"charges": charges}
    if not kind.axis and not listed.keys() >= set(_CHLORIN_AXIS):
        ends = [extreme(charges, key=charges.__getitem__) for extreme in (min, max)]
        changes |= {"axis": ends, "center": kind.center or list(charges)}
    return kind.model_copy(update=changes)


def _neutral(listed: Mapping[str, float]) -> dict[str, float]:
    """What rounding has left of a net charge would couple at long range, so it is spread over the atoms."""
    limits.require_within(len(listed), limits.CHARGED_ATOMS, "atoms")
    if not (charges := {atom: charge for atom, charge in sorted(listed.items()) if charge}):
        raise InputError("has no charge but 0")
    net, size = sum(charges.values()), sum(map(abs, charges.values()))
    if abs(net) > _NET * size:
        raise InputError(
            f"the {len(listed)} charges add up to {net:.3g}, which is {abs(net) / size:.1%} of their sizes, "
            "but those of a transition add up to 0; look for a missing atom or a lost sign"
        )
    unit = 1e-3 if max(map(abs, charges.values())) > _MOST_IN_E else 1.0
    return {atom: unit * (charge - net * abs(charge) / size) for atom, charge in charges.items()}


def placed_charges(kinds: Mapping[str, Pigment], names: Sequence[str], points: np.ndarray) -> Charges | None:
    """`names` has the kind of each site, and `points` is (F, N, 3 + A, 3), as the models have them."""
    atoms, report = points[:, :, 3:], {}
    sizes, dipoles = np.zeros(atoms.shape[:3]), np.zeros_like(points[:, :, 0])
    for name, kind in kinds.items():
        sites = np.flatnonzero(np.array(names) == name)
        if not (len(charges := np.array([*charges_of(kind).values()])) and len(sites)):
            continue
        own = points[:, sites]
        given = (charges[:, None] * (own[:, :, 3 : 3 + len(charges)] - own[:, :, :1])).sum(axis=2)
        lengths, axes = np.linalg.norm(given, axis=2), own[:, :, 2] - own[:, :, 1]
        if lengths.min() < _LEAST_DIPOLE * abs(charges).sum():
            raise InputError(
                f"system.structure.pigments.{name}.charges: they give no dipole, so they cannot be rescaled "
                "to one; give the couplings of a dark state in system.hamiltonian"
            )
        assert kind.dipole is not None
        factors = (kind.dipole / lengths)[:, :, None]
        sizes[:, sites, : len(charges)], dipoles[:, sites] = factors * charges, factors * given
        cosines = (given * axes).sum(axis=2) / (lengths * np.linalg.norm(axes, axis=2))
        report[name] = {
            "atoms": len(charges),
            "dipole": _extremes(lengths * _DEBYE),
            "rescaled": kind.dipole,
            "angle": _extremes(np.degrees(np.arccos(cosines.clip(-1, 1)))),
            "axis": [atom.upper() for atom in kind.axis or _CHLORIN_AXIS],
        }
    return Charges(sizes, atoms, dipoles, report) if report else None


def _extremes(values: np.ndarray) -> list[float]:
    return [round(float(value), 3) for value in (values.min(), values.max())]


def charge_couplings(
    charges: Charges, centres: np.ndarray, labels: Sequence[str], keys: PointDipoles
) -> tuple[np.ndarray, np.ndarray]:
    """The (P, 2) pairs, and their (F, P) couplings. The cutoff is on the distance of the centres."""
    pairs = geometry.moving_pairs(centres, keys.cutoff)
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    work = len(centres) * len(pairs) * charges.sizes.shape[2] ** 2
    limits.require_within(work, limits.CHARGE_PAIRS, "pairs of atoms", "set a cutoff, or keep fewer models")
    values = np.zeros((len(centres), len(pairs)))
    for row, sizes, atoms, places in zip(values, charges.sizes, charges.atoms, centres, strict=True):
        distances = np.linalg.norm(places[pairs[:, 0]] - places[pairs[:, 1]], axis=1)
        near = distances <= (keys.cutoff or np.inf) * (1 + 1e-9)
        row[near] = geometry.charge_couplings(sizes, atoms, pairs[near], keys.screening, labels)
    values = values.round(_DECIMALS)
    return pairs[coupled := values.any(axis=0)], values[:, coupled]
