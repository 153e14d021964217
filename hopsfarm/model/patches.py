"""The sites near a cluster, as told by the couplings. No search here touches more of H than it finds."""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.model.model import Model, System
from hopsfarm.model.sparse import entries_of
from hopsfarm.sharing import shared

CEILING = 0.7  # on one coupling's share, where no time bounds the way: a halo then grows 2 sites an octave
_MOST_LINKS = 300_000  # in sparse surroundings, which a trial then follows in about a second


def within_steps(system: System, sites: np.ndarray, steps: int) -> np.ndarray:
    """The sites at most `steps` couplings away, ascending."""
    start, neighbor = system.links.indptr, system.links.indices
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
    couplings, energies = system.links, system.energies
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


def reached(system: System, sources: np.ndarray, reach: Reach, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The sites that keep a share above `least`, ascending, and those shares. It is fast for thousands."""
    couplings, best, front, found = system.links, np.zeros(system.sites, np.float32), sources, [sources]
    best[sources] = 1
    while len(front):
        owner, links = entries_of(couplings.indptr, front)
        others = couplings.indices[links]
        # Site energies are left out, since a vibration can bridge any gap.
        shares = (best[front][owner] * reach.shares(couplings.data[links], 0.0)).astype(best.dtype)
        better = shares > np.maximum(best[others], least)
        np.maximum.at(best, others[better], shares[better])
        found.append(front := np.unique(others[better]))
    sites = np.unique(np.concatenate(found))
    return sites, best[sites]


def surroundings(couplings: csr_array, cluster: np.ndarray, depth: int, least: int) -> np.ndarray:
    """The sites within so many couplings. If too many, the `least` most strongly coupled, or more."""
    found = front = cluster
    for _ in range(depth):
        rows = couplings[front]
        reached, place = np.unique(rows.indices, return_inverse=True)
        front = reached[np.argsort(-np.bincount(place, abs(rows.data)), kind="stable")]
        front = front[~np.isin(front, found)]
        links = np.cumsum(np.diff(couplings.indptr[np.r_[found, front][:, None] + [0, 1]]))
        room = max(int(np.sum(links <= _MOST_LINKS)), least) - len(found)
        found = np.r_[found, front[: max(room, 0)]]
        if not 0 < len(front) <= room:
            break
    return found


def without_weak(couplings: csr_array, cutoff: float) -> csr_array:
    return couplings_where(couplings, abs(couplings.data) >= cutoff) if cutoff else couplings


def couplings_where(couplings: csr_array, kept: np.ndarray) -> csr_array:
    start = np.r_[0, np.cumsum(kept)][couplings.indptr]
    return csr_array((couplings.data[kept], couplings.indices[kept], start), shape=couplings.shape)


@shared
def strongly_coupled(model: Model, cutoff: float) -> Model:
    """Without the weaker couplings, so that they make no site near. Of snapshots, it is the typical one."""
    if not cutoff:  # drawn couplings then stay unmade, but for those of a patch
        return model.remade(snapshots=None)
    return model.remade(couplings=without_weak(model.system.couplings, cutoff), snapshots=None)
