"""Sites out of a PDB or mmCIF file."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from itertools import islice
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import biological_assembly, periodic_box
from hopsfarm.job.pigments import MAKE_WHOLE, Model, atoms_needed, find_pigments, is_tetrapyrrole, ring_axes
from hopsfarm.job.plausibility import TOUCHING, nearest_neighbours
from hopsfarm.job.schema_system import Pigment, Structure
from hopsfarm.tables.coordinates import Coordinates, Generator, Residue, read_coordinates
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming

_IF_MEANT = "If it is meant, set as_written: true"
_LONGEST = 35.0  # Å; a carotenoid spans 30
_STRETCH = 10.0  # Å; pigments of one kind differ less in length
_EXAMINED = 8  # residues of each name, since some may be incomplete or split


class Sites(NamedTuple):
    """Positions and dipoles have a leading axis of snapshots. NaN is what `pigments` does not give."""

    labels: list[str]
    positions: np.ndarray
    dipoles: np.ndarray
    energies: np.ndarray


def read_structure(keys: Structure, reader: TableReader) -> Sites:
    path = reader.locate(keys.file)
    kinds = {name.upper(): kind for name, kind in keys.pigments.items() if kind}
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
    return Sites(models[0].labels, points[:, :, 0], dipoles, energies)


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
    if len(models) > 1 and (keys.models or biological_assembly.what_models_are(models)) == "copies":
        count = sum(len(model.residues) for model in models)
        limits.require_within(count, limits.PIGMENTS, "pigments")
        return [biological_assembly.joined(models)], True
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
    shifts = periodic_box.gathering_shifts(np.array([model.centres for model in models]), boxes, cut)
    moved = cut | (abs(shifts) > periodic_box.MOVED).any(axis=(0, 2))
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
    whole = biological_assembly.built(models, generators)
    held, count = len(models[0].residues), len(whole[0].residues)
    used = len(np.unique(np.concatenate([biological_assembly.members(models[0], g) for g in generators])))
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
    model, points = models[0], np.array([model.points for model in models])
    labels, names = model.labels, np.array([part.name for part in model.residues])
    spans = np.linalg.norm(points - np.roll(points, 1, axis=2), axis=3).max(axis=2)
    for name in dict.fromkeys(names):
        longest = np.where(names == name, spans.max(axis=0), 0)
        if longest.max() > min(_LONGEST, spans[:, names == name].min() + _STRETCH):
            yield (
                f"{labels[longest.argmax()]} looks split, with atoms {longest.max():.3g} Å apart; "
                f"{MAKE_WHOLE}. {_IF_MEANT}"
            )
    for frame, site, length in islice(periodic_box.jumps(points[:, :, 0]), 1):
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
