"""The excitation operator decomposition: from a trajectory's index to its ket, bra, noise seed and weight."""

from copy import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hopsfarm import streams
from hopsfarm.model.patches import Reach, nearest, within_steps
from hopsfarm.model.problem import Neighbors, Problem, Strongest
from hopsfarm.sampling.clusters import Clusters, Lottery, listed, partition, single_sites, whole
from hopsfarm.signals import KINDS
from hopsfarm.task import DRAW


@dataclass(frozen=True)
class Decomposition:
    """The clusters, with the job's omissions filled in."""

    ket: Literal["all", "sites", "listed", "compact"]
    bra: Literal["all", "sites", "listed", "same", "neighbors", "strongest", "halo"]
    cluster_sites: int  # of a compact ket
    reach: Reach
    least_share: float  # of a site in a halo
    misplaced: float = 0.0  # the share of the population that a trial found the halo to misplace

    @property
    def is_whole(self) -> bool:
        return self.ket == self.bra == "all"

    @property
    def is_independent(self) -> bool:
        """Whether the bra is drawn apart from the ket."""
        return self.bra in ("all", "sites", "listed")


WHOLE = Decomposition("all", "all", 0, Reach(1.0, 1.0), 0.0)


def site_brightness(problem: Problem) -> np.ndarray:
    """|μ·ε|², or |μ|² where some signal averages over directions."""
    spectra, dipoles = problem.spectra, problem.system.dipoles
    if spectra.polarization and all(KINDS[name].polarized for name in spectra.requests):
        if problem.system.snapshots:
            return problem.system.snapshots.brightness(spectra.polarization.excite)
        return abs(dipoles @ spectra.polarization.excite) ** 2
    return np.einsum("na,na->n", dipoles, dipoles.conj()).real


class Sampler:
    def __init__(self, problem: Problem, decomposition: Decomposition, linear: bool = False) -> None:
        self._problem, self._decomposition = problem, decomposition
        brightness = site_brightness(problem)
        self.kets = self._clusters(decomposition.ket, problem.sampling.ket)
        self.ket_lottery = Lottery(
            self.kets.sums(brightness), proportional=linear and not problem.sampling.ket
        )
        self._bras: Clusters | None = None
        if decomposition.is_independent:
            self._bras = self._clusters(decomposition.bra, problem.sampling.bra)
            self._bra_lottery = Lottery(self._bras.sums(brightness))

    def within(self, problem: Problem) -> "Sampler":
        """For one snapshot: the same clusters and chances, with the bras that follow its own couplings."""
        sampler = copy(self)
        sampler._problem = problem
        return sampler

    def _clusters(self, kind: str, given: object) -> Clusters:
        system = self._problem.system
        if kind == "compact":
            return partition(system.couplings, self._decomposition.cluster_sites)
        if isinstance(given, tuple):
            return listed(given)
        return whole(system.sites) if kind == "all" else single_sites(system.sites)

    def draw(self, start: int, stop: int, seed: int | None = None) -> np.ndarray:
        """A pilot gives a `seed` of its own."""
        draws = self.clusters_of(seeds_of(self._problem.sampling.seed if seed is None else seed, start, stop))
        draws["index"] = np.arange(start, stop)
        return draws

    def clusters_of(self, seeds: np.ndarray) -> np.ndarray:
        """The draws of the trajectories that have these seeds."""
        draws = np.zeros(len(seeds), DRAW)
        draws["seed"] = seeds
        draws["ket"] = self.ket_lottery.pick(streams.uniform(seeds, streams.KET))
        draws["bra"], draws["weight"] = -1, self.ket_lottery.weight(draws["ket"])
        if self._bras is not None:
            draws["bra"] = self._bra_lottery.pick(streams.uniform(seeds, streams.BRA))
            draws["weight"] *= self._bra_lottery.weight(draws["bra"])
        return draws

    def bra_sites(self, ket: int, bra: int) -> np.ndarray:
        """Ascending. Not for a bra that is ranked by absorption."""
        if self._bras is not None:
            return self._bras[bra]
        system, rule, sites = self._problem.system, self._problem.sampling.bra, self.kets[ket]
        if isinstance(rule, Neighbors):
            return within_steps(system, sites, rule.steps)
        if isinstance(rule, Strongest):
            return np.sort(nearest(system, sites, self._decomposition.reach, count=rule.count))
        if self._decomposition.bra == "halo":
            return np.sort(nearest(system, sites, self._decomposition.reach, self._decomposition.least_share))
        return sites


def seeds_of(seed: int, start: int, stop: int) -> np.ndarray:
    """Of the trajectories `start` to `stop` − 1."""
    return streams.derived(
        streams.derived(seed, streams.TRAJECTORIES), np.arange(start, stop).astype(np.uint64)
    )
