"""Whether energies, dipoles and positions as they were read can be what their key says."""

import re

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.job.plausibility import OPTICAL, TOUCHING, if_meant, nearest_neighbours
from hopsfarm.job.review_hamiltonian import mixed_scales
from hopsfarm.tables.block import Block
from hopsfarm.tables.headings import is_label_heading

_SPREAD_SNAPSHOTS = 50  # a wrong order shows in any of them, so a few spread over the file do
_ROUNDING = 2e-3  # of a dipole's size; about what three printed digits lose
_CHANCE = 0.003  # that a wrong order makes dipoles of unlike sizes as alike as is asked here
_SCATTER_BY_CHANCE = 0.4  # the rough relative scatter of the sizes of vectors with random components
_ATOMIC_UNITS = re.compile(r"(?<![^\W_])(a\.?u\.?|e\W?(a_?0|bohr))(?![^\W_])", re.I)


def review_energies(block: Block, energies: np.ndarray) -> str:
    if warning := _review_labels(block, "energies"):
        return warning
    # A site that is left at 0 has its own warning.
    flaw = mixed_scales(energies.min(), energies.max(), "it") if energies.min() or block.snapshots else ""
    return flaw and f"{flaw}; check for labels, a count or couplings among them. {if_meant(block)}"


def review_widths(block: Block, _: np.ndarray) -> str:
    return _review_labels(block, "widths")


def _review_labels(block: Block, kind: str) -> str:
    """A column that surely labels the rows is refused, if the table has others to take."""
    if not block.from_file or block.snapshots or not isinstance(block.values, np.ndarray):
        return ""
    values = np.atleast_2d(block.values) if kind == "vectors" else block.values.reshape(-1, 1)
    names = block.names if len(block.names) == values.shape[1] else ("",) * values.shape[1]
    whole = block.whole.values if block.whole else block.values
    spare = isinstance(whole, np.ndarray) and whole.size > block.values.size
    for place, (name, column) in enumerate(zip(names[:3], values.T[:3].real, strict=False)):
        if not (column == column.round()).all():
            continue
        leading = spare and block.columns[place] == 0
        counts, small = len(column) > 2 and (np.diff(column) == 1).all(), column.max() < OPTICAL
        unnamed = leading and not name
        if is_label_heading(name) and (spare or small):
            cause, sure = f"the column headed {name!r} labels the rows", small or counts
        elif counts and (kind != "vectors" or unnamed):
            cause = f"{column[0]:g}, {column[1]:g}, {column[2]:g}, … count in steps of one, as labels do"
            sure = unnamed and kind == "energies"  # sites on a line may well be at 5, 6, 7, …
        elif kind == "energies" and leading and small and (whole.real > OPTICAL).all(axis=0).any():
            cause = f"{column[0]:g}, … look like labels, since another column has optical energies"
            sure = unnamed and column.min() > 0 and len(set(column)) == len(column)
        else:
            continue
        if spare:
            cause += "; set index: true to count `columns` from after it" if leading else "; change `columns`"
            cause += ", or give headings in `columns`" * bool(name)
        if spare and sure:
            raise InputError(f"{cause}. {if_meant(block)}")
        return f"{cause}. {if_meant(block)}"
    return ""


def review_dipoles(block: Block, dipoles: np.ndarray) -> str:
    if warning := _review_labels(block, "vectors"):
        return warning
    if block.scale == 1 and (name := next(filter(_ATOMIC_UNITS.search, block.names), "")):
        return f"its header says {name[:40]!r}, but they are read in debye; set unit: au. {if_meant(block)}"
    if not _order_is_open(block, dipoles):
        return ""
    given = _sample(dipoles)
    other, sites, sizes = _in_other_order(block, given), given.shape[1], np.linalg.norm(given, axis=2)
    if np.allclose(given, other, rtol=0, atol=_ROUNDING * sizes.max()):
        return ""
    scatter, others = _scatter(given), _scatter(other)
    # Few dipoles come out alike by chance, so they must agree more closely.
    alike = _SCATTER_BY_CHANCE * _CHANCE ** (1 / ((sites - 1) * min(len(np.unique(sizes, axis=0)), 3)))
    advice = f"{_other_order(block)}. {if_meant(block)}"
    if others <= alike and scatter > max(2 * others, _ROUNDING):
        return (
            f"the dipoles have sizes from {sizes.min():.3g} to {sizes.max():.3g}, "
            f"but alike ones if the file holds {advice}"
        )
    parallel = np.linalg.matrix_rank(given[0], _ROUNDING * sizes.max()) < 2
    if max(scatter, others) <= _ROUNDING and not parallel and not _in_rows_of_three(block):
        return f"the sizes of the dipoles do not show their order; they are also alike if it is {advice}"
    return ""


def review_positions(block: Block, positions: np.ndarray) -> str:
    if warning := _review_labels(block, "vectors"):
        return warning
    if positions.shape[-2] < 2:
        return ""
    if not block.snapshots and (sites := _sites_that_recur(block, positions)):
        return (
            f"the same {sites} places come again and again; if they are snapshots, give each one row, and "
            f"set snapshots: true. {if_meant(block)}"
        )
    given = _sample(positions)[:1]
    distances, partners = nearest_neighbours(given[0])
    closest = int(distances.argmin())
    if distances[closest] < TOUCHING and _order_is_open(block, positions) and len(distances) > 2:
        apart = nearest_neighbours(_in_other_order(block, given)[0])[0].min()
        if (
            apart > max(TOUCHING, 2 * distances[closest])
            and np.linalg.matrix_rank(given[0] - given[0, 0]) > 1
        ):
            return (
                f"two sites are {distances[closest]:.2g} Å apart, but all are {apart:.3g} Å or more if the "
                f"file holds {_other_order(block)}. {if_meant(block)}"
            )
    # Sites that are all close together are on some other scale, such as a lattice's.
    if distances[closest] < min(TOUCHING, distances.max() / 4) or not distances[closest]:
        first, second = sorted((closest + 1, int(partners[closest]) + 1))
        return (
            f"sites {first} and {second} are at one place ({distances[closest]:.2g} Å apart); look for a "
            f"row that is repeated, or for alternate locations of one pigment. {if_meant(block)}"
        )
    return ""


def _sites_that_recur(block: Block, positions: np.ndarray) -> int:
    """How many, if the table goes through a few distinct places several times."""
    values = block.values
    if isinstance(values, np.ndarray) and values.ndim == 2 and len(values) > 1 and values.shape[1] > 5:
        alike = values.shape[1] % 3 == 0 and abs(values[1] - values[0]).max() * block.scale < TOUCHING
        return values.shape[1] // 3 if alike and np.ptp(values[0]) * block.scale > 2 * TOUCHING else 0
    sites = int(np.argmax(np.linalg.norm(positions[1:] - positions[0], axis=1) < TOUCHING)) + 1
    if sites < 2 or len(positions) % sites or nearest_neighbours(positions[:sites])[0].min() < 2 * TOUCHING:
        return 0
    return sites if np.linalg.norm(positions[sites:] - positions[:-sites], axis=1).max() < TOUCHING else 0


def _sample(vectors: np.ndarray) -> np.ndarray:
    """(snapshots, sites, 3)"""
    return vectors[None] if vectors.ndim == 2 else vectors[:: max(1, len(vectors) // _SPREAD_SNAPSHOTS)]


def _in_rows_of_three(block: Block) -> bool:
    return block.layout == "matrix" and block.values.shape[-1] == 3 or bool(block.values.ndim == 3)


def _order_is_open(block: Block, vectors: np.ndarray) -> bool:
    """Headings, picked columns, the axes of an array and vectors typed into the job all settle it."""
    if vectors.shape[-2] < 2 or not vectors.any():
        return False
    if block.values.ndim == 3 or (block.layout == "matrix" and not block.snapshots and block.lines is None):
        return vectors.shape[-2] == 3 and block.from_file
    return not (_in_rows_of_three(block) and (block.names or block.whole))


def _in_other_order(block: Block, vectors: np.ndarray) -> np.ndarray:
    if block.layout == "by_component":
        return vectors.swapaxes(1, 2).reshape(vectors.shape)
    return vectors.reshape(len(vectors), 3, -1).swapaxes(1, 2)


def _other_order(block: Block) -> str:
    if block.layout == "by_component":
        return "x, y and z of each site in turn: set layout: flat"
    return "all x, then all y, then all z: set layout: by_component"


def _scatter(dipoles: np.ndarray) -> float:
    sizes = np.linalg.norm(dipoles, axis=2)
    return float(sizes.std(axis=1).mean() / (sizes.mean() or 1))
