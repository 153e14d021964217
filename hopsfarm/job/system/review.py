"""Whether the tables of a system can be what their keys say, and which other reading of them could."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import issparse

from hopsfarm.errors import InputError
from hopsfarm.job.labels import site_name
from hopsfarm.job.plausibility import OPTICAL, TOUCHING, if_meant, nearest_neighbours
from hopsfarm.job.system import shapes
from hopsfarm.job.system.geometry import DIPOLE_COUPLING
from hopsfarm.job.system.hamiltonian import TRIANGLES, Hamiltonian, beside_the_diagonal, read_hamiltonian
from hopsfarm.tables.block import Block
from hopsfarm.tables.frames import counts_frames, one_row_each
from hopsfarm.tables.grid import Grid
from hopsfarm.tables.margins import is_label_heading

_SAMPLED_SNAPSHOTS = 200  # a wrong layout shows in any of them, so the rest need not be read again
_LARGEST_RETRIED = 2_000_000  # values; trying the other layouts copies the table each time
_STRONGEST_COUPLING = 3_000.0  # cm⁻¹; even stacked dyes couple more weakly
_FEWEST_TO_TELL_ORDER = 7  # sites; among fewer, most pairs are neighbours in any order
_FAR = 1.7  # times the distance to the nearest pigment; dipoles there couple a fifth as strongly
_OUT_OF_CONTACT = 14.0  # Å; between closer pigments, overlap and their shapes add to the coupling
_NEGLIGIBLE = 10.0  # cm⁻¹; a wrong coupling so weak hardly shows in a spectrum
_BEYOND_DIPOLES = 2.5  # times the coupling of dipoles in line; a medium and extended charges give less
_CHLOROPHYLL, _BACTERIOCHLOROPHYLL = 16.0, 40.0  # their dipole strengths, in D²
_RELATIVE = 1.5  # dipoles that are no larger give only directions

_SPREAD_SNAPSHOTS = 50  # a wrong order shows in any of them, so a few spread over the file do
_ROUNDING = 2e-3  # of a dipole's size; about what three printed digits lose
_CHANCE = 0.003  # that a wrong order makes dipoles of unlike sizes as alike as is asked here
_SCATTER_BY_CHANCE = 0.4  # the rough relative scatter of the sizes of vectors with random components
_ATOMIC_UNITS = re.compile(r"(?<![^\W_])(a\.?u\.?|e\W?(a_?0|bohr))(?![^\W_])", re.I)


def interpret(block: Block) -> Hamiltonian:
    """A refusal gains the keys with which the table would make sense."""
    try:
        return _read(block)
    except InputError as refusal:
        keys = _better_keys(block)
        if not keys or keys in str(refusal):
            raise
        raise InputError(f"{str(refusal).partition('; ')[0]}; it makes a Hamiltonian with {keys}") from None


def review_hamiltonian(block: Block, found: Hamiltonian) -> str:
    flaw = _flaw(found)
    if not flaw and _is_optical(found):
        return ""
    # The symmetry of a whole matrix leaves no doubt about its layout.
    whole = block.layout == "matrix" and not block.snapshots
    keys = "" if whole else _better_keys(block, strict=not flaw)
    if flaw and keys:
        raise InputError(f"as it is read, {flaw}; it makes a Hamiltonian with {keys}. {if_meant(block)}")
    if not whole and (keys := keys or _keys_by_pattern(block) or _keys_by_diagonal(block, found)):
        return (
            f"it is read as {found.diagonal.shape[-1]} sites, but looks written for {keys}. {if_meant(block)}"
        )
    sites = found.diagonal.shape[-1]
    numbered = block.layout == "pairs" and not block.ends and block.values.shape[-1] == 3
    if numbered and 2 * (named := len(np.unique(block.checked()[..., :2]))) < sites:
        return (
            f"it names {named} sites, with numbers up to {sites}, so that all the others are sites too; "
            f"layout: pairs needs rows of i j value, with sites counted from 1. {if_meant(block)}"
        )
    # A site that is left at 0 has its own warning.
    if flaw and (block.snapshots or found.diagonal.min() or "coupling" in flaw):
        return f"{flaw}; check its layout and unit. {if_meant(block)}"
    return ""


def review_order(found: Hamiltonian, positions: np.ndarray, labels: list[str]) -> list[str]:
    """A pigment couples most strongly to a near one, unless the matrix has the sites in another order."""
    if len(labels) < _FEWEST_TO_TELL_ORDER or not len(found.pairs):
        return []
    sizes = abs(np.atleast_2d(found.couplings)[0])
    pairs = found.pairs[np.argsort(-sizes, kind="stable")[: len(labels) // 2]]
    distances = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    ratios = distances / (nearest_neighbours(positions)[0][pairs].min(axis=1) + 1e-9)
    if np.mean(ratios > _FAR) < 0.4:
        return []
    at = ratios.argmax()
    first, second = (labels[site] for site in pairs[at])
    return [
        f"system.hamiltonian: its strongest couplings join distant pigments, such as {first} and {second} at "
        f"{distances[at]:.3g} Å; its sites must be in the structure's order, which `check` lists. "
        "If it is meant, set as_written: true"
    ]


def review_distances(
    found: Hamiltonian, positions: np.ndarray, dipoles: np.ndarray, labels: Sequence[str], in_debye: bool
) -> list[str]:
    """No coupling is much stronger than that of two dipoles in line. Of snapshots, the first is tested."""
    if not len(found.pairs) or len(found.pairs) > _LARGEST_RETRIED:
        return []
    sites, (i, j), couplings = found.diagonal.shape[-1], found.pairs.T, np.atleast_2d(found.couplings)[0]
    places, moments = (np.broadcast_to(v[0] if v.ndim == 3 else v, (sites, 3)) for v in (positions, dipoles))
    r, sizes = places[j] - places[i], np.linalg.norm(moments, axis=1)
    distances = np.linalg.norm(r, axis=1).clip(1e-6)
    per_strength, strengths = DIPOLE_COUPLING / distances**3, sizes[i] * sizes[j]
    least = _CHLOROPHYLL
    if not (in_debye and sizes.max() > _RELATIVE):
        # The unit of the dipoles shows where most couplings are in one ratio to those of point dipoles.
        along = (moments[i] * r).sum(axis=1) * (moments[j].conj() * r).sum(axis=1) / distances**2
        expected = abs((moments[i] * moments[j].conj()).sum(axis=1) - 3 * along) * per_strength
        ratios = abs(couplings[expected > 0]) / expected[expected > 0]
        usual = np.median(ratios) if len(ratios) else 0.0
        if np.count_nonzero(abs(ratios - usual) < usual / 3) >= max(3, len(ratios) / 2):
            strengths = strengths * usual
        else:
            least = _BACTERIOCHLOROPHYLL
    most = 2 * per_strength * np.maximum(strengths, least)
    wrong = (abs(couplings) > np.maximum(_BEYOND_DIPOLES * most, _NEGLIGIBLE)) & (distances > _OUT_OF_CONTACT)
    if not wrong.any():
        return []
    at, others = (wrong * abs(couplings) / most).argmax(), np.count_nonzero(wrong) - 1
    return [
        f"system.hamiltonian: sites {site_name(labels, i[at])} and {site_name(labels, j[at])} have a "
        f"coupling of {couplings[at]:.3g} cm⁻¹ across {distances[at]:.3g} Å, where dipoles give at most "
        f"{most[at]:.2g}{f'; {others} more are too strong' * bool(others)}. Check the order of the sites, "
        "and the units. If it is meant, set as_written: true"
    ]


def _read(block: Block) -> Hamiltonian:
    found = shapes.hamiltonians(block) if block.snapshots else read_hamiltonian(block)
    return beside_the_diagonal(found) if block.layout in TRIANGLES and not block.diagonal else found


def _strongest(found: Hamiltonian) -> float:
    return max(found.couplings.max(initial=0.0), -found.couplings.min(initial=0.0))


def _flaw(found: Hamiltonian) -> str:
    strongest, lowest, highest = _strongest(found), found.diagonal.min(), found.diagonal.max()
    if strongest > max(_STRONGEST_COUPLING, lowest / 2):
        i, j = found.pairs[abs(found.couplings).argmax() % len(found.pairs)] + 1
        return f"sites {i} and {j} have a coupling of {strongest:.6g} cm⁻¹, as large as an optical gap"
    return mixed_scales(lowest, highest, "its diagonal")


def mixed_scales(lowest: float, highest: float, subject: str) -> str:
    if highest > OPTICAL > lowest and lowest < highest / 4:
        return (
            f"{subject} mixes optical energies, up to {highest:.6g} cm⁻¹, with numbers down to {lowest:.6g}"
        )
    return ""


def _is_optical(found: Hamiltonian) -> bool:
    """In any unit: every site lies far above the ground state, on the scale of the couplings."""
    return found.diagonal.min() > 4 * _strongest(found)


def _better_keys(block: Block, strict: bool = False) -> str:
    """Those of the first other reading that is physical. If `strict`, its energies must also be alike."""
    for keys, other in _other_readings(block):
        with suppress(InputError):
            found = _read(other)
            alike = found.diagonal.max() < 2 * found.diagonal.min()
            if len(found.pairs) and _is_optical(found) and not _flaw(found) and (alike or not strict):
                return keys
    return ""


def _other_readings(block: Block) -> Iterator[tuple[str, Block]]:
    if issparse(block.values) or block.values.ndim not in (1, 2):
        return
    layouts = ("triangle", "lower_triangle", "flat")
    if block.values.size <= _LARGEST_RETRIED:
        for layout in (*layouts, "pairs"):
            if block.snapshots or layout != block.layout:
                keys = f"layout: {layout}" + " and no snapshots" * block.snapshots
                yield keys, replace(block, layout=layout, snapshots=False)
    for rows in _frames(block):
        for layout in layouts:
            keys = f"layout: {layout}" if block.snapshots else f"snapshots: true and layout: {layout}"
            yield keys, replace(block, values=rows, layout=layout, snapshots=True)


def _frames(block: Block) -> list[np.ndarray]:
    """The first rows, without and with what may be frame numbers."""
    values = np.atleast_2d(block.values)
    if block.lines is not None and not block.snapshots:
        try:
            values = one_row_each(Grid(values, block.lines, (), frozenset())).values
        except InputError:
            return []
    values = values[:_SAMPLED_SNAPSHOTS]
    return [values[:, 1:], values] if values.shape[1] > 1 and counts_frames(values[:, 0]) else [values]


def _keys_by_diagonal(block: Block, found: Hamiltonian) -> str:
    """Couplings that go beside `energies` have zeros on the diagonal of the right triangle."""
    if block.layout not in TRIANGLES or found.diagonal.shape[-1] < 4 or np.count_nonzero(found.diagonal) < 2:
        return ""
    other = TRIANGLES[block.layout == TRIANGLES[0]]
    values = block.values[:_SAMPLED_SNAPSHOTS] if block.snapshots else block.values
    return "" if _read(replace(block, values=values, layout=other)).diagonal.any() else f"layout: {other}"


def _keys_by_pattern(block: Block) -> str:
    """Energies that count from some offset tell nothing, but the rows of a table still may."""
    values = block.values
    if block.snapshots or issparse(values) or values.ndim != 2 or block.layout == "pairs":
        return ""
    if len(values) < 3 or len(values) == values.shape[1] or np.isnan(values).any():
        return ""
    ends = values[:, :2].real
    if values.shape[1] == 3 and (ends == ends.round()).all() and 1 <= ends.min() <= ends.max() <= ends.size:
        return "layout: pairs"
    rows = _frames(block)[0]
    numbered = rows.shape[1] < values.shape[1] or bool(block.columns and not block.whole)
    if rows.shape[1] > 2 and (numbered or rows.std(axis=0).mean() < rows.mean(axis=0).std() / 3):
        with suppress(InputError):
            _read(replace(block, values=rows, snapshots=True))
            return "snapshots: true"
    return ""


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
