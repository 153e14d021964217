"""Sparse coupling matrices from lattices, point dipoles and transition charges."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import limits
from hopsfarm.errors import InputError

DIPOLE_COUPLING = 5034.116567542709  # 1 D²/(4πε₀ Å³), in cm⁻¹
_CLOSEST_APPROACH = 1e-3  # Å; the last digit of a coordinate, so closer sites are at one place
_PAIRS_AT_ONCE = 200_000  # keeps each temporary to a few MB


def symmetric_matrix(sites: int, pairs: np.ndarray, values: np.ndarray) -> csr_array:
    """The matrix with `values` at the (P, 2) distinct `pairs` and at their mirror images."""
    first, second = pairs.astype(np.int32, copy=False).T
    half = csr_array((values, (first, second)), shape=(sites, sites))
    matrix = csr_array(half + half.T)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def lattice_couplings(shape: Sequence[int], coupling: Sequence[float], periodic: Sequence[bool]) -> csr_array:
    """Nearest neighbours on a grid whose last axis counts fastest."""
    sites = math.prod(shape)
    grid = np.arange(sites, dtype=np.int32).reshape(shape)
    pairs = []
    for axis, (length, closed) in enumerate(zip(shape, periodic, strict=True)):
        # Two sites are neighbours once, even on a closed axis.
        starts = np.arange(length if closed and length > 2 else length - 1, dtype=np.int32)
        ends = [grid.take(starts + step, axis, mode="wrap").ravel() for step in (0, 1)]
        pairs.append(np.column_stack(ends))
    values = np.repeat(np.array(coupling, float), [len(along_axis) for along_axis in pairs])
    joined = np.concatenate(pairs)
    del pairs, ends, starts, grid  # lowers the peak memory of a long chain by a third
    return symmetric_matrix(sites, joined, values)


def dipole_couplings(
    dipoles: np.ndarray,
    positions: np.ndarray,
    screening: float,
    cutoff: float | None,
    labels: Sequence[str] = (),
) -> csr_array:
    """J = screening · [μᵢ·μⱼ − 3 (μᵢ·r̂)(μⱼ·r̂)] / (4πε₀ r³), for r up to the cutoff."""
    pairs = _pairs_within(positions, np.inf if cutoff is None else cutoff)
    values = np.empty(len(pairs))
    _require_real(dipoles)
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        values[part] = _between(dipoles, positions, pairs[part], screening, labels)[0]
    return symmetric_matrix(len(positions), pairs, values)


def moving_pairs(positions: np.ndarray, cutoff: float | None) -> np.ndarray:
    """Those that may come within the cutoff in any of the (F, N, 3) snapshots."""
    reach, centres = np.inf, positions.mean(axis=0)
    if cutoff is not None:
        reach = cutoff + 2 * math.sqrt(_dot(moved := positions - centres, moved).max())
    pairs = _pairs_within(centres, reach)
    count = len(pairs) * len(positions)
    limits.require_within(count, limits.SNAPSHOT_VALUES, "couplings in all snapshots", "keep fewer of them")
    return pairs


def moving_couplings(
    dipoles: np.ndarray,
    positions: np.ndarray,
    pairs: np.ndarray,
    screening: float,
    cutoff: float | None,
    first: int,
) -> np.ndarray:
    """(F, P), for the snapshots from number `first` on."""
    _require_real(dipoles)
    values, squared = _between(dipoles, positions, pairs, screening, first=first)
    return values if cutoff is None else values * (squared <= (cutoff * (1 + 1e-9)) ** 2)


def charge_couplings(
    charges: np.ndarray, atoms: np.ndarray, pairs: np.ndarray, screening: float, labels: Sequence[str]
) -> np.ndarray:
    """J = screening · Σ qᵢqⱼ / (4πε₀ rᵢⱼ) over the atoms of each of the sorted (P, 2) pairs of sites.

    The charges are (N, A) in D/Å, and the atoms (N, A, 3).
    """
    from scipy.spatial.distance import cdist

    values, width = np.empty(len(pairs)), charges.shape[1]
    starts = np.union1d(
        pairs[:, 0].searchsorted(np.arange(len(charges) + 1)),
        np.arange(0, len(pairs), max(1, _PAIRS_AT_ONCE // width**2)),
    )
    for start, stop in pairwise(starts):
        site, others = pairs[start, 0], pairs[start:stop, 1]
        distances = cdist(atoms[site], atoms[others].reshape(-1, 3)).reshape(width, -1, width)
        if distances.min() < _CLOSEST_APPROACH:
            names = (site_name(labels, n) for n in (site, others[distances.min(axis=(0, 2)).argmin()]))
            raise InputError(f"system.structure puts atoms of sites {' and '.join(names)} at the same place")
        values[start:stop] = np.einsum("a,apb,pb->p", charges[site], 1 / distances, charges[others])
    return screening * DIPOLE_COUPLING * values


def _require_real(dipoles: np.ndarray) -> None:
    if np.iscomplexobj(dipoles):
        raise InputError("needs real dipoles, since the Hamiltonian is real")


def _between(
    dipoles: np.ndarray,
    positions: np.ndarray,
    pairs: np.ndarray,
    screening: float,
    labels: Sequence[str] = (),
    first: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """The couplings, and the squares of the distances."""
    i, j = pairs.T
    r, left, right = positions[..., j, :] - positions[..., i, :], dipoles[..., i, :], dipoles[..., j, :]
    squared = _dot(r, r)
    if squared.min(initial=np.inf) < _CLOSEST_APPROACH**2:
        snapshot, at = divmod(int(squared.argmin()), len(pairs))
        raise InputError(
            f"system.{'structure' if labels else 'positions'} puts sites {site_name(labels, i[at])} and "
            f"{site_name(labels, j[at])} at the same place"
            + f" in snapshot {first + snapshot + 1}"
            * (r.ndim > 2)
        )
    orientation = _dot(left, right) - 3 * _dot(left, r) * _dot(right, r) / squared
    return screening * DIPOLE_COUPLING * orientation / (squared * np.sqrt(squared)), squared


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1] + a[..., 2] * b[..., 2]


def _pairs_within(positions: np.ndarray, cutoff: float) -> np.ndarray:
    from scipy.spatial import KDTree

    reach = cutoff * (1 + 1e-9)  # rounding must not drop some of the pairs that lie at the cutoff
    tree = KDTree(positions)
    sample = positions[:: max(1, len(positions) // 100)]
    neighbours = tree.query_ball_point(sample, reach, return_length=True).mean() - 1
    estimate = neighbours * len(positions) / 2
    limits.require_within(estimate, limits.COUPLED_PAIRS, "coupled pairs", "set a shorter cutoff")
    return tree.query_pairs(reach, output_type="ndarray")


def site_name(labels: Sequence[str], site: int) -> str:
    """For a message; `site` counts from 0."""
    return f"{site + 1} ({labels[site]})" if labels else str(site + 1)
