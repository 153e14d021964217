"""A whole complex from the models of a structure, or from its symmetry operators."""

from collections.abc import Sequence

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.periodic_box import nearest_image
from hopsfarm.job.pigments import Model
from hopsfarm.job.plausibility import TOUCHING, nearest_neighbours
from hopsfarm.tables.coordinates import Generator

_RIGID = 0.05  # Å; rounded coordinates and operators move a copy less, and dynamics moves it more
_SAME_PLACE = 0.5  # Å; far above the rounding of operators, and far below the spacing of pigments
_THERMAL_MOTION = 4.0  # Å; pigments do not come so close to each other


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

    start, end = (model.points.reshape(-1, 3) for model in models[:2])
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


def built(models: Sequence[Model], generators: Sequence[Generator]) -> list[Model]:
    """The assembly of each snapshot. A pigment that an operator puts on another counts once."""
    from scipy.spatial import KDTree

    if fault := next(filter(None, (generator.fault for generator in generators)), ""):
        raise InputError(f"its assembly cannot be built, since {fault}; mend it, or set assembly: false")
    first = models[0]
    chosen = [members(first, generator) for generator in generators]
    count = sum(len(sites) * len(g.operators) for sites, g in zip(chosen, generators, strict=True))
    limits.require_within(count, limits.PIGMENTS, "pigments in the assembly", "set assembly: false")
    limits.require_within(9 * count * len(models), limits.SNAPSHOT_VALUES, "values", "keep fewer models")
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
