"""The paper's ranking of bra sites: Pₙ, the population of site n while the absorption response lasts.

    Pₙ = M[ Σₜ |cₙ(t)|² |C(t)| ]

The paper divides each trajectory's term by Σₜ C(t), which is complex and can vanish. One common
divisor would not change the order, so there is none.
"""

from collections.abc import Iterable

import numpy as np


def strongest_sites(readings: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    """From (sites, |cₙ|²|C|) at each time of each trajectory. A site that is never reached is left out."""
    sites, scores = (np.concatenate(column) for column in zip(*readings, strict=True))
    reached, index = np.unique(sites, return_inverse=True)
    totals = np.bincount(index, scores)
    order = np.argsort(-totals, kind="stable")[:count]
    return reached[order[totals[order] > 0]]
