"""Per-site numbers and vectors out of a table. A result of one row stands for every site."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import snapshot_tables
from hopsfarm.tables.block import Block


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
    return snapshot_tables.energies_of_snapshots(block, sites) if block.snapshots else numbers(block, sites)


def widths(block: Block, sites: int | None) -> np.ndarray:
    values = numbers(block, sites)
    if values.min() < 0:
        raise InputError(f"should be at least 0, not {values.min():g}")
    return values


def dipoles(block: Block, sites: int | None) -> np.ndarray:
    if block.snapshots:
        return snapshot_tables.vectors(block, sites, real=False)
    with _or_snapshots(block, sites):
        vectors = _vectors(block, real=False)
        # A list of one vector is more likely cut short than meant for all sites.
        shared = len(vectors) == 1 and (block.values.ndim == 1 or block.lines is not None)
        return vectors if shared or sites is None else _one_per_site(vectors, sites)


def positions(block: Block, sites: int | None) -> np.ndarray:
    if block.snapshots:
        return snapshot_tables.vectors(block, sites, real=True)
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
