"""Sites out of a PDB or mmCIF file, with the whole complex built from its models or its symmetry."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import islice
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.plausibility import TOUCHING, nearest_neighbours
from hopsfarm.job.schema.system import Pigment, Structure
from hopsfarm.job.system import pigments
from hopsfarm.job.system.charges import Charges, placed_charges, with_charges
from hopsfarm.job.system.pigments import (
    MAKE_WHOLE,
    Model,
    atoms_needed,
    find_pigments,
    is_tetrapyrrole,
    nearest_image,
    ring_axes,
)
from hopsfarm.tables.coordinates import Coordinates, Generator, Residue, read_coordinates
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming

_RIGID = 0.05  # Å; rounded coordinates and operators move a copy less, and dynamics moves it more
_SAME_PLACE = 0.5  # Å; far above the rounding of operators, and far below the spacing of pigments
_THERMAL_MOTION = 4.0  # Å; pigments do not come so close to each other

_IF_MEANT = "If it is meant, set as_written: true"
_LONGEST = 35.0  # Å; a carotenoid spans 30
_STRETCH = 10.0  # Å; pigments of one kind differ less in length
_EXAMINED = 8  # residues of each name, since some may be incomplete or split


def what_models_are(models: Sequence[Model]) -> str:
    """`copies` of an assembly, or `snapshots`. It asks where the coordinates leave that open."""
    first, second = models[:2]
    if any(model.labels != first.labels for model in models):
        if nearest_neighbours(np.concatenate([model.centres for model in models]))[0].min() > TOUCHING:
            return "copies"
        return "snapshots"  # which then names the pigment that one of them lacks
    moves = second.centres - first.centres
    if second.box is not None and np.ptp(moves, axis=0).max() > _RIGID:  # or it may be the next cell's copy
        moves += nearest_image(moves, second.box)
    if np.median(np.linalg.norm(moves, axis=1)) < _THERMAL_MOTION:
        return "snapshots"
    if _are_symmetry_mates(models):
        return "copies"
    raise InputError(
        f"has {len(models)} models, which neither stay in place nor close a symmetry; set models: copies "
        "if together they are one complex, or models: snapshots if each is the whole at another time"
    )


def _are_symmetry_mates(models: Sequence[Model]) -> bool:
    """Whether the rigid motion from the first model to the second takes each model onto another."""
    from scipy.spatial import KDTree

    start, end = (model.points[:, :3].reshape(-1, 3) for model in models[:2])
    left, _, right = np.linalg.svd((start - start.mean(axis=0)).T @ (end - end.mean(axis=0)))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right

    def moved(points: np.ndarray) -> np.ndarray:
        return (points - start.mean(axis=0)) @ rotation + end.mean(axis=0)

    if abs(moved(start) - end).max() > _RIGID:
        return False
    centres = np.concatenate([model.centres for model in models])
    # One pigment fixes the rotation only roughly, and the error grows with the distance.
    tolerance = _SAME_PLACE + 0.02 * np.ptp(centres, axis=0).max()
    return bool(KDTree(centres).query(moved(centres))[0].max() < tolerance)


def joined(copies: Sequence[Model]) -> Model:
    """Chain A becomes A-1, A-2, … if several copies hold it."""
    numbers: dict[str, list[int]] = {}
    for place, copy in enumerate(copies):
        for chain in dict.fromkeys(residue.chain for residue in copy.residues):
            numbers.setdefault(chain, []).append(place)
    names = {
        (chain, place): f"{chain}-{number}" if len(places) > 1 else chain
        for chain, places in numbers.items()
        for number, place in enumerate(places, 1)
    }
    residues = [
        residue._replace(chain=names[residue.chain, place])
        for place, copy in enumerate(copies)
        for residue in copy.residues
    ]
    starts = np.cumsum([0, *(len(copy.residues) for copy in copies)])
    rejoined = tuple(starts[place] + site for place, copy in enumerate(copies) for site in copy.rejoined)
    return Model(residues, np.concatenate([copy.points for copy in copies]), copies[0].box, rejoined)


def members(model: Model, generator: Generator) -> np.ndarray:
    return np.flatnonzero(
        [part.chain in generator.chains or part.subchain in generator.subchains for part in model.residues]
    )


def _assembled(models: Sequence[Model], generators: Sequence[Generator]) -> list[Model]:
    """The assembly of each snapshot. A pigment that an operator puts on another counts once."""
    from scipy.spatial import KDTree

    if fault := next(filter(None, (generator.fault for generator in generators)), ""):
        raise InputError(f"its assembly cannot be built, since {fault}; mend it, or set assembly: false")
    first = models[0]
    chosen = [members(first, generator) for generator in generators]
    count = sum(len(sites) * len(g.operators) for sites, g in zip(chosen, generators, strict=True))
    limits.require_within(count, limits.PIGMENTS, "pigments in the assembly", "set assembly: false")
    values = first.points[:1].size * count * len(models)
    limits.require_within(values, limits.SNAPSHOT_VALUES, "values", "keep fewer models")
    if not count:
        raise InputError("its assembly has none of the pigments; choose another, or set assembly: false")
    copies = [(sites, op) for sites, g in zip(chosen, generators, strict=True) for op in g.operators]
    points = np.array([model.points for model in models])
    placed = [points[:, sites] @ operator[:, :3].T + operator[:, 3] for sites, operator in copies]
    owner = np.repeat(np.arange(len(copies)), [len(sites) for sites, _ in copies])
    centres = np.concatenate([part[0, :, 0] for part in placed])
    near = KDTree(centres).query(centres, 8, distance_upper_bound=_SAME_PLACE)[1]
    fresh = np.append(owner, len(copies))[near].min(axis=1) == owner
    whole = joined(
        [
            Model([first.residues[site] for site in sites[kept]], part[0, kept])
            for number, ((sites, _), part) in enumerate(zip(copies, placed, strict=True))
            for kept in [fresh[owner == number]]
        ]
    )
    return [Model(whole.residues, frame) for frame in np.concatenate(placed, axis=1)[:, fresh]]


class Sites(NamedTuple):
    """Positions and dipoles have a leading axis of snapshots. NaN is what `pigments` does not give."""

    labels: list[str]
    positions: np.ndarray
    dipoles: np.ndarray
    energies: np.ndarray
    charges: Charges | None


def read_structure(keys: Structure, reader: TableReader) -> Sites:
    path = reader.locate(keys.file)
    kinds = {name.upper(): with_charges(name, kind, reader) for name, kind in keys.pigments.items() if kind}
    with naming(subject := f"system.structure: {path}"):
        wanted = {name.upper(): name.upper() in kinds for name in keys.pigments}
        file = read_coordinates(path, wanted, atoms_needed(kinds))
        models, are_copies = _chosen(_models(file, keys, kinds), keys)
        models, doubts = _across_the_box(models)
        notes: list[str] = []
        if not are_copies and (name := _assembly(file, keys)) is not None:
            models, notes = _built(models, file.assemblies[name], name, keys)
        if not keys.as_written:
            notes += [*doubts, *_left_out(file, keys), *_misplaced(models)]
            notes += () if are_copies else _missing_chains(file, keys)
    reader.notes += [f"{subject}: {note}" for note in notes]
    points = np.array([model.points for model in models])
    axes, of_site = points[:, :, 2] - points[:, :, 1], [kinds[part.name] for part in models[0].residues]
    sizes, energies = np.array([(kind.dipole, kind.energy) for kind in of_site], float).T
    dipoles = axes * (sizes / np.linalg.norm(axes, axis=2))[:, :, None]
    charges = placed_charges(kinds, [part.name for part in models[0].residues], points)
    if charges:
        dipoles = np.where(charges.sizes.any(axis=2, keepdims=True), charges.dipoles, dipoles)
    return Sites(models[0].labels, points[:, :, 0], dipoles, energies, charges)


def _models(file: Coordinates, keys: Structure, kinds: Mapping[str, Pigment]) -> list[Model]:
    if not any(file.models):
        raise InputError(_lacks(file, min(kinds)))
    if missing := sorted(set(keys.chains or ()) - file.chains - {part.segment for part in file.models[0]}):
        raise InputError(f"has no chain {missing[0]!r}, only {_listed(sorted(file.chains))}")
    letters = {atom.alternate for residue in file.models[0] for atom in residue.atoms} - {""}
    if keys.alternate and keys.alternate not in letters:
        raise InputError(f"no pigment has the alternate location {keys.alternate!r}")
    models = []
    for number, (residues, box) in enumerate(zip(file.models, file.boxes, strict=True), 1):
        limits.require_within(len(residues), limits.PIGMENTS, "pigments")
        with naming(f"model {number}") if len(file.models) > 1 else nullcontext():
            chosen = [part for part in residues if _is_chosen(part, keys)]
            models.append(find_pigments(chosen, kinds, keys.alternate, box))
    if not any(model.residues for model in models):
        raise InputError("none of the pigments is in these chains")
    return models


def _is_chosen(residue: Residue, keys: Structure) -> bool:
    return not keys.chains or residue.chain in keys.chains or residue.segment in keys.chains


def _chosen(models: list[Model], keys: Structure) -> tuple[list[Model], bool]:
    """The snapshots, and whether the models were copies, which now make one."""
    if isinstance(keys.models, int):
        if keys.models > len(models) or not models[keys.models - 1].residues:
            raise InputError(f"has no model {keys.models} with pigments; it has {len(models)} in all")
        models = [models[keys.models - 1]]
    if len(models) > 1 and (keys.models or what_models_are(models)) == "copies":
        count = sum(len(model.residues) for model in models)
        limits.require_within(count, limits.PIGMENTS, "pigments")
        return [joined(models)], True
    labels = models[0].labels
    for number, model in enumerate(models, 1):
        if model.labels != labels:
            odd = sorted(set(labels) ^ set(model.labels))
            problem = f"only one of them has {odd[0]}" if odd else "their pigments come in another order"
            raise InputError(f"models 1 and {number} are not snapshots of one complex: {problem}")
    return models, False


def _across_the_box(models: list[Model]) -> tuple[list[Model], list[str]]:
    """One frame that shows no cut may be a crystal's, with its header lost, and is only warned of."""
    boxes = [model.box for model in models if model.box is not None]
    if len(boxes) < len(models):
        return models, []
    cut = np.isin(np.arange(len(models[0].residues)), [site for model in models for site in model.rejoined])
    shifts = pigments.gathering_shifts(np.array([model.centres for model in models]), boxes, cut)
    moved = cut | (abs(shifts) > pigments.MOVED).any(axis=(0, 2))
    if not moved.any():
        return models, []
    names = _listed(label for label, is_moved in zip(models[0].labels, moved, strict=True) if is_moved)
    if len(models) == 1 and not cut.any():
        return models, [
            f"the nearest image of {names} is much closer to the other pigments, but the file is taken as it "
            f"is; if its box is a simulation's, {MAKE_WHOLE}. {_IF_MEANT}"
        ]
    whole = [m._replace(points=m.points + shift[:, None]) for m, shift in zip(models, shifts, strict=True)]
    return whole, [
        f"the periodic box cuts the complex, so the nearest image of {names} is taken; "
        "as_written: true silences this"
    ]


def _assembly(file: Coordinates, keys: Structure) -> str | None:
    if keys.assembly is False or (keys.assembly is None and not file.assemblies):
        return None
    name = next(iter(file.assemblies), "1") if keys.assembly in (None, True) else str(keys.assembly)
    if name not in file.assemblies:
        raise InputError(f"defines no assembly {name}, but {_listed(file.assemblies) or 'none'}")
    return name


def _built(
    models: list[Model], generators: list[Generator], name: str, keys: Structure
) -> tuple[list[Model], list[str]]:
    """The assembly in each snapshot, and what was assumed on the way."""
    whole = _assembled(models, generators)
    held, count = len(models[0].residues), len(whole[0].residues)
    used = len(np.unique(np.concatenate([members(models[0], g) for g in generators])))
    if held == used == count and keys.assembly is None:
        return models, []
    if keys.assembly is not None:
        return whole, []
    built = f"it holds only part of its assembly, so {count} pigments were built from {used}" * (count > used)
    left = f"{held - used} of its {held} pigments are not in assembly {name}, and are left out" * (
        held > used
    )
    note = "; ".join(filter(None, (built, left)))
    return whole, [f"{note}. assembly: {name} confirms it, and assembly: false takes the file as it is"]


def _left_out(file: Coordinates, keys: Structure) -> Iterator[str]:
    named = {name.upper() for name in keys.pigments}
    present = {residue.name for residues in file.models for residue in residues}
    for name, kind in keys.pigments.items():
        if kind and name.upper() not in present:
            yield _lacks(file, name)
    others: dict[str, list[Residue]] = {}
    for part in file.others:
        if part.name not in named and (_is_chosen(part, keys) or part.subchain in (keys.chains or ())):
            others.setdefault(part.name, []).append(part)
    for name, parts in others.items():
        fullest = sorted(parts, key=lambda part: -len(part.atoms))[:_EXAMINED]
        if pigment := next(filter(is_tetrapyrrole, fullest), None):
            yield (
                f"its {len(parts)} {name} are left out; add {name} to pigments{_axis_advice(pigment)}, "
                f"or confirm it with {name}: false"
            )
    if file.merged:
        yield (
            f"{_listed(file.merged)} are all read as {file.merged[0][:3]}, with the fourth letter as part of "
            f"the chain; if they are kinds of pigment, name each in pigments. {_IF_MEANT}"
        )


def _axis_advice(pigment: Residue) -> str:
    axes = ring_axes(pigment)
    if not axes:
        return "" if {"MG", "NB", "ND"} <= {atom.name for atom in pigment.atoms} else " with its axis"
    if any({"NB", "ND"} == set(axis) for axis in axes):
        return ""
    return " with " + " or ".join(f"axis: [{a}, {b}]" for a, b in axes) + ", whichever is its Qy"


def _missing_chains(file: Coordinates, keys: Structure) -> list[str]:
    if keys.assembly is False or keys.chains:
        return []
    generators = file.assemblies.get(_assembly(file, keys) or "", [])
    absent = {n for g in generators for n in (g.chains - file.chains) | (g.subchains - file.subchains)}
    if not absent and not (file.lacks_copies and all(len(g.operators) < 2 for g in generators)):
        return []
    lacks = f"the chains {_listed(sorted(absent))}" if absent else "its noncrystallographic copies"
    return [f"it holds only part of its assembly, and lacks {lacks}. {_IF_MEANT}"]


def _misplaced(models: list[Model]) -> Iterator[str]:
    model, points = models[0], np.array([model.points[:, :3] for model in models])
    labels, names = model.labels, np.array([part.name for part in model.residues])
    spans = np.linalg.norm(points - np.roll(points, 1, axis=2), axis=3).max(axis=2)
    for name in dict.fromkeys(names):
        longest = np.where(names == name, spans.max(axis=0), 0)
        if longest.max() > min(_LONGEST, spans[:, names == name].min() + _STRETCH):
            yield (
                f"{labels[longest.argmax()]} looks split, with atoms {longest.max():.3g} Å apart; "
                f"{MAKE_WHOLE}. {_IF_MEANT}"
            )
    for frame, site, length in islice(pigments.jumps(points[:, :, 0]), 1):
        yield f"{labels[site]} jumps by {length:.3g} Å in model {frame + 1}; {MAKE_WHOLE}. {_IF_MEANT}"
    if len(model.residues) > 1:
        distances, partners = nearest_neighbours(model.centres)
        if distances[site := int(distances.argmin())] < TOUCHING:
            yield (
                f"{labels[site]} and {labels[partners[site]]} are at one place ({distances[site]:.2g} Å "
                f"apart); check `models` and `assembly`, or look for a repeated pigment. {_IF_MEANT}"
            )


def _lacks(file: Coordinates, name: str) -> str:
    names = _listed(sorted({residue.name for residue in (*file.models[0], *file.others)})) or "none"
    return f"has no residue {name}; beside amino acids and water it has {names}"


def _listed(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:16]) + ", …" * (len(listed) > 16)
