"""Per-site numbers and vectors out of a table, and Hamiltonians too out of a table of snapshots.

The leading axis of snapshots counts them. A result of one row stands for all sites.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.system.hamiltonian import ASYMMETRY, TRIANGLES, Hamiltonian, triangle_places
from hopsfarm.tables import nise
from hopsfarm.tables.block import Block

_VALUES_AT_ONCE = 1_000_000


def _is_from_nise(block: Block) -> bool:
    if isinstance(block.values, nise.Stream) and block.whole:
        raise InputError("is a binary file of NISE, which has no `columns`")
    return isinstance(block.values, nise.Stream)


def hamiltonians(block: Block) -> Hamiltonian:
    if _is_from_nise(block):
        block = replace(block, values=nise.triangles(block.values), layout="triangle")
    if block.layout not in ("matrix", "flat", *TRIANGLES):
        raise InputError(f"snapshots of a Hamiltonian do not take layout: {block.layout}")
    values = block.checked()
    if values.ndim == 2 and block.layout in TRIANGLES:
        places = triangle_places(values.shape[1], block.layout, " in each snapshot")
        first, second = np.triu_indices(len(places), 1)
        diagonal, upper, lower = places.diagonal(), places[first, second], None
    else:
        values, sites = _squares(block, values)
        filled = np.ravel(values.any(axis=0))
        first, second = np.triu_indices(sites, 1)
        diagonal = np.arange(sites) * (sites + 1)
        upper = first * sites + second
        lower = second * sites + first
        if block.layout in TRIANGLES and not (filled[upper].any() and filled[lower].any()):
            upper, lower = upper if filled[upper].any() else lower, None
    pairs = np.column_stack([first, second])
    if lower is not None:
        _require_symmetry(values, upper, lower, pairs)
    coupled = np.ravel(values.any(axis=0))[upper]
    couplings = values.take(upper[coupled], axis=1)
    couplings *= block.scale
    return Hamiltonian(values[:, diagonal] * block.scale, pairs[coupled], couplings)


def _squares(block: Block, values: np.ndarray) -> tuple[np.ndarray, int]:
    """Rows of N² values, and N. Matrices may also stand one below another."""
    rows, width = len(values), values.shape[-1]
    if values.ndim == 3:
        if values.shape[1] != width:
            raise InputError(f"has {block.size_in_words}, but needs snapshots × sites × sites")
        return values.reshape(rows, -1), width
    if width > 1 and rows % width == 0 and np.allclose(values[:width], values[:width].T, rtol=ASYMMETRY):
        return values.reshape(-1, width**2), width
    if math.isqrt(width) ** 2 != width:
        raise InputError(f"has {width} numbers in each snapshot, but a whole matrix has N² of them")
    return values, math.isqrt(width)


def _require_symmetry(values: np.ndarray, upper: np.ndarray, lower: np.ndarray, pairs: np.ndarray) -> None:
    size = max(1, _VALUES_AT_ONCE // values.shape[1])
    for start in range(0, len(values) if len(pairs) else 0, size):
        above, below = values[start : start + size, upper], values[start : start + size, lower]
        wrong = abs(above - below) > ASYMMETRY * abs(above).max(axis=1, keepdims=True)
        if wrong.any():
            row, pair = np.unravel_index(wrong.argmax(), wrong.shape)
            i, j = pairs[pair] + 1
            raise InputError(
                f"snapshot {start + row + 1} is not symmetric: H[{i}, {j}] is {above[row, pair]:.10g}, "
                f"but H[{j}, {i}] is {below[row, pair]:.10g}"
            )


def _energies_of_snapshots(block: Block, sites: int | None) -> np.ndarray:
    if _is_from_nise(block):
        block = replace(block, values=nise.site_values(block.values, sites, 1))
    if block.layout not in ("matrix", "flat"):
        raise InputError(f"snapshots of energies do not take layout: {block.layout}")
    values = block.checked()
    if values.ndim != 2 or values.shape[1] != (sites or values.shape[1]):
        raise InputError(f"has {block.size_in_words}, but each snapshot needs one row of {sites} values")
    return values * block.scale


def _vectors_of_snapshots(block: Block, sites: int | None, real: bool) -> np.ndarray:
    if _is_from_nise(block):
        block = replace(block, values=nise.site_values(block.values, sites, 3), layout="by_component")
    if block.layout not in ("matrix", "flat", "by_component"):
        raise InputError(f"layout: {block.layout} is for the Hamiltonian only")
    values, by_component = block.checked(real=real), block.layout == "by_component"
    count, width = len(values), values[0].size
    if values.ndim == 3 and values.shape[1 if by_component else 2] != 3:
        raise InputError(
            f"has {block.size_in_words}, but needs snapshots × sites × 3, "
            "or snapshots × 3 × sites with layout: by_component"
        )
    if width % 3 or width != 3 * (sites or width // 3):
        wanted = f"{sites} sites need {3 * sites}" if sites else "each site needs three"
        form = "MITTXT, with a row for each site" if width == 3 else "MITASC, with a file for each component"
        advice = f". If this is {form}, {nise.TRANSLATE}" if width in (3, sites) else ""
        raise InputError(f"has {width} numbers in each snapshot, but {wanted}; a snapshot is one row{advice}")
    arranged = values.reshape(count, 3, -1).swapaxes(1, 2) if by_component else values.reshape(count, -1, 3)
    return arranged * block.scale


def numbers(block: Block, sites: int | None) -> np.ndarray:
    block.require_layout("matrix", "flat")
    values = block.sequence() if block.layout == "flat" else block.checked()
    if values.ndim == 2 and min(values.shape) > 1:
        advice = ", or set snapshots: true if each row is one" * (values.shape[1] - (sites or 0) in (0, 1))
        raise InputError(
            f"has {block.size_in_words}, but needs one column; pick it with columns: [n, n]{advice}"
        )
    if values.ndim and values.size != (sites or values.size):
        raise InputError(f"has {values.size} values for {sites} sites")
    return values.ravel() * block.scale


def energies(block: Block, sites: int | None) -> np.ndarray:
    return _energies_of_snapshots(block, sites) if block.snapshots else numbers(block, sites)


def widths(block: Block, sites: int | None) -> np.ndarray:
    values = numbers(block, sites)
    if values.min() < 0:
        raise InputError(f"should be at least 0, not {values.min():g}")
    return values


def dipoles(block: Block, sites: int | None) -> np.ndarray:
    if block.snapshots:
        return _vectors_of_snapshots(block, sites, real=False)
    with _or_snapshots(block, sites):
        vectors = _vectors(block, real=False)
        # A list of one vector is more likely cut short than meant for all sites.
        shared = len(vectors) == 1 and (block.values.ndim == 1 or block.lines is not None)
        return vectors if shared or sites is None else _one_per_site(vectors, sites)


def positions(block: Block, sites: int | None) -> np.ndarray:
    if block.snapshots:
        return _vectors_of_snapshots(block, sites, real=True)
    with _or_snapshots(block, sites):
        vectors = _vectors(block, real=True)
        limits.require_within(len(vectors), limits.SITES, "sites")
        return vectors if sites is None else _one_per_site(vectors, sites)


@contextmanager
def _or_snapshots(block: Block, sites: int | None) -> Iterator[None]:
    """Where a row is as long as all the vectors, with or without a frame number, the advice is that key."""
    try:
        yield
    except InputError as refusal:
        rows, width = (1, block.values.size) if block.values.ndim < 2 else block.values.shape
        fits = width - 3 * sites in (0, 1) if sites else width > 9 and width % 3 < 2
        if not fits or width < 6 or (rows == 1 and width % 3 == 0) or not str(refusal).startswith("has "):
            raise
        raise InputError(
            f"{str(refusal).partition('; ')[0]}; if each row is a snapshot, set snapshots: true, and "
            "layout: by_component if it holds all x, then all y, then all z"
        ) from None


def _vectors(block: Block, real: bool) -> np.ndarray:
    block.require_layout("matrix", "flat", "by_component")
    if block.layout != "matrix":
        values = block.sequence(real)
        if values.size % 3:
            raise InputError(f"has {values.size} numbers, which do not make vectors of three")
    else:
        values = block.checked(real=real)
        if values.shape[-1:] != (3,):
            advice = "a table takes columns: [first, last]"
            if values.size % 3 == 0 and values.size in values.shape:
                advice = (
                    "for x, y, z in turn, set layout: flat; for all x, all y, all z, layout: by_component"
                )
            elif values.ndim == 2 and len(values) == 3:
                advice += ", or layout: by_component for a row each of x, y and z"
            raise InputError(f"has {block.size_in_words}, but needs rows of x, y, z; {advice}")
    return (
        values.reshape(3, -1).T if block.layout == "by_component" else values.reshape(-1, 3)
    ) * block.scale


def _one_per_site(vectors: np.ndarray, sites: int) -> np.ndarray:
    if len(vectors) != sites:
        raise InputError(f"has {len(vectors)} vector{'s' * (len(vectors) > 1)} for {sites} sites")
    return vectors
