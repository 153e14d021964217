"""The clusters that the detector sees in turn, and the patch of sites that is followed around each."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.job.spec import Job, System
from hopsfarm.sampling.clusters import Lottery
from hopsfarm.sampling.neighborhood import Reach, nearest
from hopsfarm.sampling.partition import partition
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.scales.pruning import without_weak
from hopsfarm.third_order.settings import Cut

_CEILING = 0.7  # on the share that one coupling passes on


class Patches:
    """Of a job. Once it is made, no patch costs more in a larger system."""

    def __init__(self, job: Job, cut: Cut) -> None:
        system, self._cut = job.system, cut
        couplings = without_weak(system.couplings, cut.smallest_coupling)
        self._strong = replace(system, couplings=couplings, snapshots=None)
        self.clusters = partition(couplings, cut.cluster, cut.whole)
        self.lottery = Lottery(self.clusters.sums(site_brightness(job)))

    def around(self, cluster: int, count: int) -> np.ndarray:
        """The cluster's sites, and then the nearest. So a patch is the start of any wider one."""
        own = self.clusters[cluster]
        return nearest(self._strong, own, Reach(self._cut.width, _CEILING), count=max(count, len(own)))


def patch_job(job: Job, sites: np.ndarray, snapshot: int, smallest_coupling: float) -> Job:
    """The job of these sites alone, in their order."""
    system, order = job.system.snapshot(snapshot), np.argsort(sites)
    rows = system.couplings[sites].tocoo()
    columns = order[sites[order].searchsorted(rows.col) % len(sites)]
    kept = (sites[columns] == rows.col) & (abs(rows.data) >= smallest_coupling)
    couplings = csr_array((rows.data[kept], (rows.row[kept], columns[kept])), shape=(len(sites),) * 2)
    patch = System(system.energies[sites], couplings, system.dipoles[sites], None, system.disorder[sites])
    return replace(job, system=patch, bath=replace(job.bath, kind_of_site=job.bath.kind_of_site[sites]))
