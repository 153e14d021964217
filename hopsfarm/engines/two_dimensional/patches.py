"""The clusters that the detector sees in turn, and the patch of sites that is followed around each."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.responses import Responses
from hopsfarm.engines.two_dimensional.settings import Cut, MapSettings
from hopsfarm.job.spec import Job
from hopsfarm.model.model import System
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.sampling.clusters import Lottery, partition
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.scales.times import without_weak
from hopsfarm.sharing import shared
from hopsfarm.task import Poll

_CEILING = 0.7  # on the share that one coupling passes on
_KEPT_READY = 8  # patches. Those of a regular lattice are all alike, but for its edges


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


# The maps of a large aggregate, from one patch.
#
# The signal is a sum over the site at which it is detected. A trajectory draws a cluster of such sites, and
# lets the three pulses act on a whole patch around it. A pigment outside would add equal and opposite terms to
# the pathways, so their sum needs no more, whereas each alone would grow with the patch.


class PatchResponses:
    def __init__(self, job: Job, settings: MapSettings) -> None:
        assert settings.cut
        self._job, self._settings, self._cut = job, settings, settings.cut
        self._patches = shared(Patches)(job, settings.cut)
        self._ready: dict[tuple[bytes | int, ...], Responses] = {}
        self.unit = float(self._cut.sites * np.square(site_brightness(job)).sum()) ** 0.25 or 1.0

    def _cluster(self, seed: int) -> int:
        return int(self._patches.lottery.pick(streams.uniform(seed, streams.KET)))

    def sites(self, seed: int) -> np.ndarray:
        return self._patches.around(self._cluster(seed), self._cut.sites)

    def _responses(self, seed: int, count: int) -> Responses:
        cluster, snapshots = self._cluster(seed), self._job.system.snapshots
        snapshot = streams.snapshot(seed, len(snapshots)) if snapshots else 0
        job = patch_job(
            self._job, self._patches.around(cluster, count), snapshot, self._cut.smallest_coupling
        )
        system, detected = job.system, len(self._patches.clusters[cluster])
        arrays = system.energies, system.couplings.toarray(), system.dipoles, system.disorder
        key = detected, job.bath.kind_of_site.tobytes(), *(array.tobytes() for array in arrays)
        if (found := self._ready.pop(key, None)) is None:
            found = Responses(job, self._settings, detected if detected < system.sites else None)
            if self._ready:
                found.share_bath(next(iter(self._ready.values())))
        self._ready = dict([*self._ready.items(), (key, found)][-_KEPT_READY:])
        return found

    def load_kernels(self) -> None:
        self._responses(0, 1).load_kernels()

    def __call__(self, seed: int, depth: int, poll: Poll, sites: int | None = None) -> np.ndarray:
        """As from `Responses`, with the sum as the one pathway. A wider patch has the same noise."""
        maps = self._responses(seed, sites or self._cut.sites)(seed, depth, poll)
        return maps.sum(axis=0, keepdims=True) * self._patches.lottery.weight(self._cluster(seed))
