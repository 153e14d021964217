"""The pigments in one model of a structure: where each sits and points, also across a periodic box."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.schema.system import Pigment
from hopsfarm.tables.coordinates import Atom, Residue

_AROUND = np.array(list(itertools.product((0, -1, 1), repeat=3)))
_NEIGHBOURS = 20.0  # Å; pigments so close belong together, since solvent keeps images farther apart
_CLEARLY = 1.5  # how many times nearer an image must be to count against the file
_MOST_GATHERED = 3000  # pigments; the search takes seconds here, and grows as the square
_JUMP = 15.0  # Å; less than any box, and more than a bound pigment moves
MOVED = 1e-3  # Å, the last digit of a coordinate

NITROGENS = ("NA", "NB", "NC", "ND")
CHLORIN_ATOMS = ("MG", *NITROGENS)
# Residue names of the Protein Data Bank.
_CHLOROPHYLLS = frozenset({"CLA", "CHL", "CL0", "CL7", "F6C", "KC1", "KC2", "BCL", "BCB"})
_PHEOPHYTINS = frozenset({"PHO", "BPH", "BPB"})
_RING = 3.0, 5.5  # Å between opposite nitrogens; a porphyrin has about 4.1
_SIDE = 2.4, 3.5  # Å between adjacent ones; the chlorins of the Protein Data Bank have 2.6 to 3.1
_SPLIT = 13.0  # Å; even an opened ring keeps its nitrogens within 12
_BOND = 1.7  # Å; carbon and nitrogen bond within 1.55, and second neighbours are 2.1 apart
_NO_PIGMENT = re.compile(r"FE\d*|CO|NI")  # the metals of hemes, cobalamins and F430
MAKE_WHOLE = (
    "make the complex whole across periodic boundaries (gmx trjconv -pbc cluster, or autoimage in cpptraj)"
)


def nearest_image(vectors: np.ndarray, box: np.ndarray) -> np.ndarray:
    """What to add to each of the (N, 3) vectors to make it shortest. The box has its edges as rows."""
    shifts = -np.round(vectors @ np.linalg.inv(box)) @ box
    if abs(np.tril(box, -1)).max() > MOVED:  # in a slanted box, rounding may miss by one cell
        around = _AROUND @ box
        shifts += around[(2 * (vectors + shifts) @ around.T + (around**2).sum(axis=1)).argmin(axis=1)]
    return shifts


def gathering_shifts(centres: np.ndarray, boxes: Sequence[np.ndarray], cut: np.ndarray) -> np.ndarray:
    """What to add to the (F, N, 3) centres to make one complex. `cut` marks pigments that a face has split.

    Each pigment stays by one neighbour, so the complex may be wider than half the box, and may turn.
    """
    shifts = np.zeros_like(centres)
    loose = cut.copy()
    for step, box in zip(np.diff(centres, axis=0), boxes[1:], strict=True):
        loose |= _length(step + nearest_image(step, box)) < _length(step) / _CLEARLY
    if centres.shape[1] > _MOST_GATHERED:  # as a rule an aggregate that fills its box: only undo the jumps
        for frame, box in enumerate(boxes[1:], 1):
            shifts[frame] = nearest_image(centres[frame] - centres[frame - 1] - shifts[frame - 1], box)
        return shifts
    sites, parents, bonds = _tree(centres[0], boxes[0], loose)
    # A long bond may have an image as short as itself, so it is kept near its first direction instead.
    expected = bonds * (_length(bonds) > _length(boxes[0]).min() / 3)[:, None]
    for frame, box in enumerate(boxes):
        shifts[frame, sites] = nearest_image(centres[frame, sites] - centres[frame, parents] - expected, box)
    for site, parent in zip(sites, parents, strict=True):
        shifts[:, site] += shifts[:, parent]
    # Most pigments stay where the file has them, and in a tie those that the box has not touched.
    for shift in shifts:
        place_of = np.unique(shift.round(6) + 0.0, axis=0, return_inverse=True)[1].ravel()
        votes = np.bincount(place_of, 2 - loose)[place_of]
        shift -= shift[votes.argmax()].copy()
    return shifts


def _tree(centres: np.ndarray, box: np.ndarray, loose: np.ndarray) -> tuple[np.ndarray, ...]:
    """The shortest tree through the pigments, from the first: each other one, its parent, and their bond."""
    count = len(centres)
    costs, parents, bonds = np.full(count, np.inf), np.zeros(count, int), np.zeros((count, 3))
    order, rest = [0], np.arange(1, count)
    while rest.size:
        written = centres[rest] - centres[last := order[-1]]
        image = written + nearest_image(written, box)
        across = _length(image)
        across = np.where(loose[rest] | loose[last], across, np.maximum(_CLEARLY * across, _NEIGHBOURS))
        cost = np.minimum(across, _length(written))
        better = cost < costs[rest]
        costs[rest[better]], parents[rest[better]] = cost[better], last
        bonds[rest[better]] = np.where((cost < _length(written))[:, None], image, written)[better]
        order.append(rest[nearest := costs[rest].argmin()])
        rest = np.delete(rest, nearest)
    sites = np.array(order[1:], int)
    return sites, parents[sites], bonds[sites]


def jumps(centres: np.ndarray) -> Iterator[tuple[int, int, float]]:
    """The frame, the pigment and the length of each move that no motion of the whole complex explains."""
    marks = centres[:, :1], centres.mean(axis=1, keepdims=True)
    changes = np.maximum(*(abs(np.diff(_length(centres - mark), axis=0)).max(axis=1) for mark in marks))
    for frame in np.flatnonzero(changes > _JUMP):
        moves = _length(centres[frame + 1] - centres[frame])
        yield int(frame) + 1, int(moves.argmax()), moves.max()


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


class Model(NamedTuple):
    residues: list[Residue]
    points: (
        np.ndarray
    )  # (N, 3 + A, 3): each pigment's centre, the tail and head of its axis, its charged atoms
    box: np.ndarray | None = None
    rejoined: tuple[int, ...] = ()  # the pigments that the box had split

    @property
    def centres(self) -> np.ndarray:
        return self.points[:, 0]

    @property
    def labels(self) -> list[str]:
        return [residue.label for residue in self.residues]


def charges_of(kind: Pigment) -> dict[str, float]:
    """Of one whose table has been read."""
    return kind.charges if isinstance(kind.charges, dict) else {}


def atoms_needed(kinds: Mapping[str, Pigment]) -> set[str]:
    lists = (names for kind in kinds.values() for names in (kind.axis, kind.center, charges_of(kind)))
    named = (name for names in lists for name in names or ())
    return {*CHLORIN_ATOMS, *(name.upper() for name in named)}


def is_tetrapyrrole(residue: Residue) -> bool:
    """A chlorin, a porphyrin or a bilin, whatever it and its atoms are called."""
    names = {atom.name for atom in residue.atoms}
    if residue.name in _CHLOROPHYLLS | _PHEOPHYTINS or names.issuperset(CHLORIN_ATOMS):
        return True
    if len(_of_element(residue, "N")) < 4 or any(map(_NO_PIGMENT.fullmatch, names)):
        return False
    return bool(ring_axes(residue)) or _count_pyrroles(residue) >= 4


def _of_element(residue: Residue, letter: str) -> list[Atom]:
    return [
        atom for atom in _one_location(residue.atoms, None) if atom.name.lstrip("0123456789")[:1] == letter
    ]


def ring_axes(residue: Residue) -> list[tuple[str, str]]:
    """The two diagonals of a square of nitrogens, if it has one."""
    nitrogens = _of_element(residue, "N")[:64]  # more are a polymer, and slow to search
    opposite = [
        (a, b) for a, b in combinations(nitrogens, 2) if _are_apart(a, b, (1.05 * _SIDE[1], _RING[1]))
    ]
    for one, other in combinations(opposite, 2):
        if all(_are_apart(a, b, _SIDE) for a in one for b in other):
            return [(a.name, b.name) for a, b in (one, other)]
    return []


def _are_apart(a: Atom, b: Atom, bounds: tuple[float, float]) -> bool:
    return bounds[0] < math.dist(a.position, b.position) < bounds[1]


def _count_pyrroles(residue: Residue) -> int:
    """Rings of one nitrogen and four carbons."""
    carbons = _of_element(residue, "C")[:256]

    def bonded(atom: Atom) -> list[Atom]:
        return [carbon for carbon in carbons if _are_apart(atom, carbon, (0, _BOND))]

    return sum(
        any(c in bonded(d) for a, b in combinations(bonded(n), 2) for c in bonded(a) for d in bonded(b))
        for n in _of_element(residue, "N")[:64]
    )


def find_pigments(
    residues: list[Residue], kinds: Mapping[str, Pigment], alternate: str | None, box: np.ndarray | None
) -> Model:
    kept = _one_at_each_place(residues, alternate)
    found = [_points(residue, kinds[residue.name], alternate, box) for residue in kept]
    rejoined = tuple(site for site, (_, was_split) in enumerate(found) if was_split)
    width = 3 + max(len(charges_of(kind)) for kind in kinds.values())
    padded = [points + points[-1:] * (width - len(points)) for points, _ in found]
    return Model(kept, np.array(padded).reshape(-1, width, 3), box, rejoined)


def _one_at_each_place(residues: list[Residue], alternate: str | None) -> list[Residue]:
    """Alternate locations may be different residues, as where chlorophylls a and b share a site."""
    places: dict[object, list[Residue]] = {}
    for count, residue in enumerate(residues):
        shared = residue.atoms and all(atom.alternate for atom in residue.atoms)
        place = residue.chain, residue.segment, residue.copy, residue.number
        places.setdefault(place if shared else count, []).append(residue)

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


def _points(
    residue: Residue, kind: Pigment, alternate: str | None, box: np.ndarray | None
) -> tuple[list[list[float]], bool]:
    """Its centre, tail, head and charged atoms, and whether the box had split it."""
    atoms = _one_location(residue.atoms, alternate)
    places = {atom.name: atom.position for atom in atoms}
    if len(places) < len(atoms):
        raise InputError(
            f"{residue.label} has two atoms of one name; give each pigment its own chain or residue number, "
            "and each snapshot its own MODEL"
        )
    axis = [name.upper() for name in kind.axis or ("NB", "ND")]
    center = [name.upper() for name in kind.center or _usual_center(residue, kind, places)]
    charged = list(charges_of(kind))
    if absent := [name for name in charged if not _is_there(places, name)]:
        listed = ", ".join(absent[:8]) + f" and {len(absent) - 8} more" * (len(absent) > 8)
        hydrogens = all(name.lstrip("0123456789").startswith("H") for name in absent)
        advice = "add each hydrogen's charge to the atom that bears it" if hydrogens else "name them alike"
        raise InputError(
            f"{residue.label} has no atom{'s' * (len(absent) > 1)} {listed}, to which "
            f"pigments.{residue.name}.charges gives a charge; complete the pigment, or {advice}"
        )
    for name in (*axis, *center):
        if not _is_there(places, name):
            key = "axis: [TAIL, HEAD]" if name in axis else "center: [ATOM, …]"
            raise InputError(
                f"{residue.label} has no atom {name}; mend the file, or name other atoms with {key} "
                f"under pigments.{residue.name}"
            )
    used = list(dict.fromkeys((*center, *axis, *charged)))
    was_split = False
    if box is not None and max(math.dist(places[used[0]], places[name]) for name in used) > _RING[1]:
        written = np.array([places[name] for name in used])
        shifts = nearest_image(written - written[0], box)
        was_split = bool(shifts.any())
        places = dict(zip(used, (written + shifts).tolist(), strict=True))
    tail, head = places[axis[0]], places[axis[1]]
    length = math.dist(tail, head)
    if not length > 0 or not (kind.axis or _RING[0] < length < _RING[1]):
        raise InputError(
            f"{residue.label} has {axis[0]} and {axis[1]} {length:.3g} Å apart, where a chlorin has 4.1; "
            f"{MAKE_WHOLE}, or name other atoms with axis: [TAIL, HEAD]"
        )
    if "MG" in used or not kind.axis:  # a bilin has the same nitrogens, but farther apart
        for a, b in combinations((name for name in used if name in CHLORIN_ATOMS), 2):
            if (length := math.dist(places[a], places[b])) > _SPLIT:
                raise InputError(
                    f"{residue.label} is split, with {a} and {b} {length:.3g} Å apart; {MAKE_WHOLE}"
                )
    middle = [sum(places[name][k] for name in center) / len(center) for k in range(3)]
    return [middle, tail, head, *(places[name] for name in charged)], was_split


def _is_there(places: Mapping[str, Sequence[float]], name: str) -> bool:
    return name in places and all(abs(x) <= limits.MAGNITUDE for x in places[name])


def _usual_center(residue: Residue, kind: Pigment, places: Mapping[str, object]) -> list[str]:
    if "MG" in places or residue.name in _CHLOROPHYLLS:
        return ["MG"]
    ring = residue.name in _PHEOPHYTINS or all(name in places for name in NITROGENS)
    return list(NITROGENS) if ring or not kind.axis else kind.axis
