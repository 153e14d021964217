"""The excitation operator decomposition: from a trajectory's index to its ket, bra, noise seed and weight."""

from copy import copy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hopsfarm import streams
from hopsfarm.job.spec import Job
from hopsfarm.model.patches import Reach, nearest, within_steps
from hopsfarm.model.problem import Neighbors, Strongest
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


def site_brightness(job: Job) -> np.ndarray:
    """|μ·ε|², or |μ|² where some signal averages over directions."""
    spectra, dipoles = job.spectra, job.system.dipoles
    if spectra.polarization and all(KINDS[name].polarized for name in spectra.requests):
        if job.system.snapshots:
            return job.system.snapshots.brightness(spectra.polarization.excite)
        return abs(dipoles @ spectra.polarization.excite) ** 2
    return np.einsum("na,na->n", dipoles, dipoles.conj()).real


class Sampler:
    def __init__(self, job: Job, decomposition: Decomposition, linear: bool = False) -> None:
        self._job, self._decomposition = job, decomposition
        brightness = site_brightness(job)
        self.kets = self._clusters(decomposition.ket, job.sampling.ket)
        self.ket_lottery = Lottery(self.kets.sums(brightness), proportional=linear and not job.sampling.ket)
        self._bras: Clusters | None = None
        if decomposition.bra in ("all", "sites", "listed"):
            self._bras = self._clusters(decomposition.bra, job.sampling.bra)
            self._bra_lottery = Lottery(self._bras.sums(brightness))

    def within(self, job: Job) -> "Sampler":
        """For one snapshot: the same clusters and chances, with the bras that follow its own couplings."""
        sampler = copy(self)
        sampler._job = job
        return sampler

    def _clusters(self, kind: str, given: object) -> Clusters:
        system = self._job.system
        if kind == "compact":
            return partition(system.couplings, self._decomposition.cluster_sites)
        if isinstance(given, tuple):
            return listed(given)
        return whole(system.sites) if kind == "all" else single_sites(system.sites)

    def draw(self, start: int, stop: int, seed: int | None = None) -> np.ndarray:
        """A pilot gives a `seed` of its own."""
        stream = streams.derived(self._job.sampling.seed if seed is None else seed, streams.TRAJECTORIES)
        draws = self.clusters_of(streams.derived(stream, np.arange(start, stop).astype(np.uint64)))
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
        system, rule, sites = self._job.system, self._job.sampling.bra, self.kets[ket]
        if isinstance(rule, Neighbors):
            return within_steps(system, sites, rule.steps)
        if isinstance(rule, Strongest):
            return np.sort(nearest(system, sites, self._decomposition.reach, count=rule.count))
        if self._decomposition.bra == "halo":
            return np.sort(nearest(system, sites, self._decomposition.reach, self._decomposition.least_share))
        return sites
