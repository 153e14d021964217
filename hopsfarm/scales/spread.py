"""How far the snapshots of a system spread its energies."""

from collections.abc import Callable

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.job.snapshots import Snapshots
from hopsfarm.units import HBAR

_DIAGONALISED = 256
_FEWEST_TO_DEPHASE = 64
_MOST_TO_DEPHASE = 512


def extreme_energies(
    snapshots: Snapshots, exact: Callable[[int], tuple[float, float]]
) -> tuple[float, float]:
    """Bounds on the eigenvalues of all snapshots.

    Gershgorin's discs bound each cheaply. Those that reach farthest are replaced by `exact` ranges.
    """
    from scipy.sparse import csr_array

    count, sites = len(snapshots.pairs), snapshots.energies.shape[1]
    ends = csr_array(
        (np.ones(2 * count), (snapshots.pairs.ravel(), np.arange(count).repeat(2))), shape=(sites, count)
    )
    reaches = np.empty((len(snapshots), 2))  # downwards and upwards
    for batch in snapshots.batches():
        if snapshots.couplings_vary or not batch.start:
            radii = (ends @ abs(snapshots.couplings(batch)).T).T
        energies = snapshots.energies[batch]
        reaches[batch] = np.column_stack([(radii - energies).max(axis=1), (radii + energies).max(axis=1)])
    found = np.full(2, -np.inf)
    for number in np.argsort(-reaches, axis=0, kind="stable")[:_DIAGONALISED].ravel():
        if (reaches[number] > found).any():
            lowest, highest = exact(int(number))
            reaches[number] = -lowest, highest
            found = np.maximum(found, reaches[number])
    return -float(reaches[:, 0].max()), float(reaches[:, 1].max())


def static_decay(snapshots: Snapshots, sites: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(excitons, TIMES): −ln |⟨exp(−iεt/ħ)⟩| over the snapshots, with ε = Σₙ shareₙ Eₙ.

    A few snapshots, or a few distinct ones, beat instead of decaying. What a finite number of them leaves
    by chance is taken to decay as a Gaussian.
    """
    if len(snapshots) < _FEWEST_TO_DEPHASE:
        return np.zeros((shares.shape[1], len(TIMES)))
    # Even steps could fall on every second snapshot of two that alternate.
    chosen = np.random.default_rng(0).permutation(len(snapshots))[:_MOST_TO_DEPHASE]
    energies = (snapshots.energies[np.ix_(chosen, sites)] @ shares).T / HBAR
    by_chance, rows = 3.5 / len(chosen) ** 0.5, []
    for energy in energies:
        gaussian = np.exp(-energy.var() * TIMES**2 / 2)
        phases = np.outer(TIMES, energy - energy.mean()).astype(np.float32)
        size = np.hypot(np.cos(phases).mean(axis=1), np.sin(phases).mean(axis=1))
        size = np.where(size > by_chance, size, np.minimum(gaussian, by_chance))
        rows.append(-np.log(np.maximum.accumulate(size[::-1])[::-1].clip(1e-300, 1)))
    return np.array(rows)
