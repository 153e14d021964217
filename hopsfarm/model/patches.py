"""The sites near a ket, as told by the couplings. No search here touches more of H than it finds."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from hopsfarm.model.model import System


def within_steps(system: System, sites: np.ndarray, steps: int) -> np.ndarray:
    """The sites at most `steps` couplings away, ascending."""
    start, neighbor = system.couplings.indptr, system.couplings.indices
    found = front = sites
    for _ in range(steps):
        front = np.setdiff1d(np.concatenate([neighbor[start[n] : start[n + 1]] for n in front]), found)
        if not len(front):
            break
        found = np.union1d(found, front)
    return found


@dataclass(frozen=True)
class Reach:
    """How far a coherence spreads before the bath or the disorder scrambles it.

    A coupling passes on the share |J| / √(J² + width² + ΔE²/4) of an amplitude, and a path the product.
    """

    width: float  # cm⁻¹
    ceiling: float  # on the share of one coupling: it ends paths that no packet travels in time

    def shares(self, coupling: np.ndarray, gap: np.ndarray | float) -> np.ndarray:
        return np.minimum(abs(coupling) / np.sqrt(coupling**2 + self.width**2 + gap**2 / 4), self.ceiling)


def nearest(
    system: System, sources: np.ndarray, reach: Reach, least: float = 0.0, count: float = math.inf
) -> np.ndarray:
    """The sources, then the sites whose best path from them keeps a share above `least`, best first."""
    couplings, energies = system.couplings, system.energies
    best = dict.fromkeys(sources.tolist(), 1.0)
    queue = [(-1.0, site) for site in best]
    found: list[int] = []
    while queue and len(found) < count:
        negated, site = heapq.heappop(queue)
        if -negated < best[site]:
            continue
        found.append(site)
        row = slice(couplings.indptr[site], couplings.indptr[site + 1])
        others = couplings.indices[row]
        shares = -negated * reach.shares(couplings.data[row], energies[others] - energies[site])
        passing = shares > least
        for other, share in zip(others[passing].tolist(), shares[passing].tolist(), strict=True):
            if share > best.get(other, 0.0):
                best[other] = share
                heapq.heappush(queue, (-share, other))
    return np.array(found, np.int64)
