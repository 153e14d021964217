"""Whether a Hamiltonian as it was read can be one, and which other reading of its table could."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import issparse

from hopsfarm.errors import InputError
from hopsfarm.job import snapshot_tables
from hopsfarm.job.geometry import DIPOLE_COUPLING
from hopsfarm.job.hamiltonian import TRIANGLES, Hamiltonian, beside_the_diagonal, read_hamiltonian
from hopsfarm.job.labels import site_name
from hopsfarm.job.plausibility import OPTICAL, if_meant, nearest_neighbours
from hopsfarm.tables.block import Block
from hopsfarm.tables.frames import counts_frames, one_row_each
from hopsfarm.tables.grid import Grid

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


def interpret(block: Block) -> Hamiltonian:
    """A refusal gains the keys with which the table would make sense."""
    try:
        return _read(block)
    except InputError as refusal:
        keys = _better_keys(block)
        if not keys or keys in str(refusal):
            raise
        raise InputError(f"{str(refusal).partition('; ')[0]}; it makes a Hamiltonian with {keys}") from None


def review(block: Block, found: Hamiltonian) -> str:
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
    found = snapshot_tables.hamiltonians(block) if block.snapshots else read_hamiltonian(block)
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
