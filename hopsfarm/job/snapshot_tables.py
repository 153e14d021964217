"""Hamiltonians, energies and vectors out of a table of snapshots. The leading axis counts them."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.job.hamiltonian import ASYMMETRY, TRIANGLES, Hamiltonian, triangle_places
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
        diagonal, upper, lower = (
            np.arange(sites) * (sites + 1),
            first * sites + second,
            second * sites + first,
        )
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


def energies_of_snapshots(block: Block, sites: int | None) -> np.ndarray:
    if _is_from_nise(block):
        block = replace(block, values=nise.site_values(block.values, sites, 1))
    if block.layout not in ("matrix", "flat"):
        raise InputError(f"snapshots of energies do not take layout: {block.layout}")
    values = block.checked()
    if values.ndim != 2 or values.shape[1] != (sites or values.shape[1]):
        raise InputError(f"has {block.size_in_words}, but each snapshot needs one row of {sites} values")
    return values * block.scale


def vectors(block: Block, sites: int | None, real: bool) -> np.ndarray:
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
