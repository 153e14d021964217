"""Per-site numbers and vectors out of a table. A result of one row stands for every site."""

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.tables.block import Block


def numbers(block: Block, sites: int) -> np.ndarray:
    values = block.sequence() if _is_flat(block) else block.checked()
    if values.ndim == 2 and min(values.shape) > 1:
        raise InputError(f"has {block.size_in_words}, but needs one column; pick it with columns: [n, n]")
    if values.ndim and values.size != sites:
        raise InputError(f"has {values.size} values for {sites} sites")
    return values.ravel() * block.scale


def widths(block: Block, sites: int) -> np.ndarray:
    values = numbers(block, sites)
    if values.min() < 0:
        raise InputError(f"should be at least 0, not {values.min():g}")
    return values


def dipoles(block: Block, sites: int) -> np.ndarray:
    vectors = _vectors(block, real=False)
    # A list of one vector is more likely cut short than meant for all sites.
    shared = len(vectors) == 1 and (block.values.ndim == 1 or block.lines is not None)
    return vectors if shared else _one_per_site(vectors, sites)


def positions(block: Block, sites: int | None) -> np.ndarray:
    vectors = _vectors(block, real=True)
    limits.require_within(len(vectors), limits.SITES, "sites")
    return vectors if sites is None else _one_per_site(vectors, sites)


def _is_flat(block: Block) -> bool:
    if block.layout not in ("matrix", "flat"):
        raise InputError(f"layout: {block.layout} is for the Hamiltonian only")
    return block.layout == "flat"


def _vectors(block: Block, real: bool) -> np.ndarray:
    if _is_flat(block):
        values = block.sequence(real)
        if values.size % 3:
            raise InputError(f"has {values.size} numbers, which do not make vectors of three")
    else:
        values = block.checked(real=real)
        if values.shape[-1:] != (3,):
            in_a_line = values.size % 3 == 0 and values.size in values.shape
            advice = (
                "for x, y, z in turn, set layout: flat"
                if in_a_line
                else "a table takes columns: [first, last]"
            )
            raise InputError(f"has {block.size_in_words}, but needs rows of x, y, z; {advice}")
    return values.reshape(-1, 3) * block.scale


def _one_per_site(vectors: np.ndarray, sites: int) -> np.ndarray:
    if len(vectors) != sites:
        raise InputError(f"has {len(vectors)} vector{'s' * (len(vectors) > 1)} for {sites} sites")
    return vectors
