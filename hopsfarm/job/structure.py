"""Sites out of a PDB or mmCIF file."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import biological_assembly
from hopsfarm.job.pigments import Model, atoms_needed, find_pigments, is_chlorin
from hopsfarm.job.plausibility import TOUCHING, nearest_neighbours
from hopsfarm.job.schema_system import Pigment, Structure
from hopsfarm.tables.coordinates import Coordinates, read_coordinates
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming

_IF_MEANT = "If it is meant, set as_written: true"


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
        file = read_coordinates(path, kinds, atoms_needed(kinds))
        models, notes = _complex(_models(file, keys, kinds), file, keys)
        if not keys.as_written:
            notes += _doubts(models[0], file, keys)
    reader.notes += [f"{subject}: {note}" for note in notes]
    points = np.array([model.points for model in models])
    axes, of_site = points[:, :, 2] - points[:, :, 1], [kinds[part.name] for part in models[0].residues]
    sizes, energies = np.array([(kind.dipole, kind.energy) for kind in of_site], float).T
    dipoles = axes * (sizes / np.linalg.norm(axes, axis=2))[:, :, None]
    return Sites(models[0].labels, points[:, :, 0], dipoles, energies)


def _models(file: Coordinates, keys: Structure, kinds: Mapping[str, Pigment]) -> list[Model]:
    if not any(file.models):
        raise InputError(_lacks(file, min(kinds)))
    if missing := sorted(set(keys.chains or ()) - file.chains):
        raise InputError(f"has no chain {missing[0]!r}, only {_listed(sorted(file.chains))}")
    letters = {atom.alternate for residue in file.models[0] for atom in residue.atoms} - {""}
    if keys.alternate and keys.alternate not in letters:
        raise InputError(f"no pigment has the alternate location {keys.alternate!r}")
    models = []
    for number, residues in enumerate(file.models, 1):
        limits.require_within(len(residues), limits.PIGMENTS, "pigments")
        with naming(f"model {number}") if len(file.models) > 1 else nullcontext():
            chosen = [part for part in residues if not keys.chains or part.chain in keys.chains]
            models.append(find_pigments(chosen, kinds, keys.alternate))
    if not any(model.residues for model in models):
        raise InputError("none of the pigments is in these chains")
    return models


def _complex(models: list[Model], file: Coordinates, keys: Structure) -> tuple[list[Model], list[str]]:
    """The whole in each snapshot, and what was assumed on the way."""
    if isinstance(keys.models, int):
        if keys.models > len(models) or not models[keys.models - 1].residues:
            raise InputError(f"has no model {keys.models} with pigments; it has {len(models)} in all")
        models = [models[keys.models - 1]]
    if len(models) > 1 and (keys.models or biological_assembly.what_models_are(models)) == "copies":
        count = sum(len(model.residues) for model in models)
        limits.require_within(count, limits.PIGMENTS, "pigments")
        return [biological_assembly.joined(models)], []
    labels = models[0].labels
    for number, model in enumerate(models, 1):
        if model.labels != labels:
            odd = sorted(set(labels) ^ set(model.labels))
            problem = f"only one of them has {odd[0]}" if odd else "their pigments come in another order"
            raise InputError(f"models 1 and {number} are not snapshots of one complex: {problem}")
    if keys.assembly is False or (keys.assembly is None and not file.assemblies):
        return models, []
    name = next(iter(file.assemblies), "1") if keys.assembly in (None, True) else str(keys.assembly)
    if name not in file.assemblies:
        raise InputError(f"defines no assembly {name}, but {_listed(file.assemblies) or 'none'}")
    whole = biological_assembly.built(models, file.assemblies[name])
    held, count = len(labels), len(whole[0].residues)
    used = len(
        np.unique(np.concatenate([biological_assembly.members(models[0], g) for g in file.assemblies[name]]))
    )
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


def _doubts(model: Model, file: Coordinates, keys: Structure) -> Iterator[str]:
    named = {name.upper() for name in keys.pigments}
    present = {residue.name for residues in file.models for residue in residues}
    for name, kind in keys.pigments.items():
        if kind and name.upper() not in present:
            yield _lacks(file, name)
    seen = (part for part in file.others if not keys.chains or part.chain in keys.chains)
    for name, count in Counter(part.name for part in seen if is_chlorin(part)).items():
        if name not in named:
            yield f"its {count} {name} are left out; add {name} to pigments, or confirm it with {name}: false"
    if keys.assembly is None and not keys.chains and len(file.models) == 1:
        generators = next(iter(file.assemblies.values()), [])
        absent = {n for g in generators for n in (g.chains - file.chains) | (g.subchains - file.subchains)}
        if absent or (file.lacks_copies and all(len(g.operators) < 2 for g in generators)):
            lacks = f"the chains {_listed(sorted(absent))}" if absent else "its noncrystallographic copies"
            yield f"it holds only part of its assembly, and lacks {lacks}; assembly: false confirms it"
    if len(model.residues) > 1:
        distances, partners = nearest_neighbours(model.centres)
        if distances[site := distances.argmin()] < TOUCHING:
            labels = model.labels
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
