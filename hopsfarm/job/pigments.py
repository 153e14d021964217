"""The pigments in one model of a structure: where each sits, and which way its dipole points."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.schema_system import Pigment
from hopsfarm.tables.coordinates import Atom, Residue

NITROGENS = ("NA", "NB", "NC", "ND")
CHLORIN_ATOMS = ("MG", *NITROGENS)
# Residue names of the Protein Data Bank.
_CHLOROPHYLLS = frozenset({"CLA", "CHL", "CL0", "CL7", "F6C", "KC1", "KC2", "BCL", "BCB"})
_PHEOPHYTINS = frozenset({"PHO", "BPH", "BPB"})
_RING = 3.0, 5.5  # Å between opposite nitrogens


class Model(NamedTuple):
    residues: list[Residue]
    points: np.ndarray  # (N, 3, 3): the centre of each pigment, and the tail and the head of its axis

    @property
    def centres(self) -> np.ndarray:
        return self.points[:, 0]

    @property
    def labels(self) -> list[str]:
        return [residue.label for residue in self.residues]


def atoms_needed(kinds: Mapping[str, Pigment]) -> set[str]:
    named = (name for kind in kinds.values() for name in (*(kind.axis or ()), *(kind.center or ())))
    return {*CHLORIN_ATOMS, *(name.upper() for name in named)}


def is_chlorin(residue: Residue) -> bool:
    names = {atom.name for atom in residue.atoms}
    return residue.name in _CHLOROPHYLLS | _PHEOPHYTINS or names.issuperset(CHLORIN_ATOMS)


def find_pigments(residues: list[Residue], kinds: Mapping[str, Pigment], alternate: str | None) -> Model:
    kept = _one_at_each_place(residues, alternate)
    points = [_points(residue, kinds[residue.name], alternate) for residue in kept]
    return Model(kept, np.array(points).reshape(-1, 3, 3))


def _one_at_each_place(residues: list[Residue], alternate: str | None) -> list[Residue]:
    """Alternate locations may be different residues, as where chlorophylls a and b share a site."""
    places: dict[object, list[Residue]] = {}
    for count, residue in enumerate(residues):
        shared = residue.atoms and all(atom.alternate for atom in residue.atoms)
        places.setdefault((residue.chain, residue.number) if shared else count, []).append(residue)

    def rank(residue: Residue) -> tuple[bool, float]:
        wanted = any(atom.alternate == alternate for atom in residue.atoms)
        return wanted, max((atom.occupancy for atom in residue.atoms), default=0.0)

    return [max(rivals, key=rank) for rivals in places.values()]


def _one_location(atoms: list[Atom], alternate: str | None) -> list[Atom]:
    """One letter for the whole pigment: the one asked for, or else the most occupied."""
    letters = dict.fromkeys(atom.alternate for atom in atoms if atom.alternate)
    if letters and alternate not in letters:
        alternate = max(letters, key=lambda key: max(a.occupancy for a in atoms if a.alternate == key))
    return [atom for atom in atoms if atom.alternate in ("", alternate)]


def _points(residue: Residue, kind: Pigment, alternate: str | None) -> list[list[float]]:
    atoms = _one_location(residue.atoms, alternate)
    places = {atom.name: atom.position for atom in atoms}
    if len(places) < len(atoms):
        raise InputError(
            f"{residue.label} has two atoms of one name; give each pigment its own chain or residue number, "
            "and each snapshot its own MODEL"
        )
    axis = [name.upper() for name in kind.axis or ("NB", "ND")]
    center = [name.upper() for name in kind.center or _usual_center(residue, kind, places)]
    for name in (*axis, *center):
        if name not in places or not all(abs(x) <= limits.MAGNITUDE for x in places[name]):
            key = "axis: [TAIL, HEAD]" if name in axis else "center: [ATOM, …]"
            raise InputError(
                f"{residue.label} has no atom {name}; mend the file, or name other atoms with {key} "
                f"under pigments.{residue.name}"
            )
    tail, head = places[axis[0]], places[axis[1]]
    length = sum((a - b) ** 2 for a, b in zip(tail, head, strict=True)) ** 0.5
    if not length > 0 or not (kind.axis or _RING[0] < length < _RING[1]):
        raise InputError(
            f"{residue.label} has {axis[0]} and {axis[1]} {length:.3g} Å apart, where a chlorin has 4.1; "
            "make molecules whole across periodic boundaries, or name other atoms with axis: [TAIL, HEAD]"
        )
    return [[sum(places[name][k] for name in center) / len(center) for k in range(3)], tail, head]


def _usual_center(residue: Residue, kind: Pigment, places: Mapping[str, object]) -> list[str]:
    if "MG" in places or residue.name in _CHLOROPHYLLS:
        return ["MG"]
    ring = residue.name in _PHEOPHYTINS or all(name in places for name in NITROGENS)
    return list(NITROGENS) if ring or not kind.axis else kind.axis
