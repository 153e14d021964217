"""The clusters that the detector sees in turn, and the patch of sites that is followed around each."""

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.noise import MapNoise
from hopsfarm.engines.two_dimensional.responses import Cutout, Responses
from hopsfarm.engines.two_dimensional.settings import Cut, MapSettings
from hopsfarm.model.patches import CEILING, Reach, nearest, strongly_coupled
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.clusters import Lottery, partition
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.sharing import shared
from hopsfarm.task import Poll

_KEPT_READY = 8  # patches. Those of a regular lattice are all alike, but for its edges


class Patches:
    """Of a job. Once it is made, no patch costs more in a larger system."""

    def __init__(self, problem: Problem, cut: Cut) -> None:
        self._strong, self._cut = strongly_coupled(problem.model, cut.smallest_coupling).system, cut
        self.clusters = partition(self._strong.links, cut.cluster, cut.whole)
        self.lottery = Lottery(self.clusters.sums(site_brightness(problem)))

    def around(self, cluster: int, count: int) -> np.ndarray:
        """The cluster's sites, and then the nearest. So a patch is the start of any wider one."""
        own = self.clusters[cluster]
        return nearest(self._strong, own, Reach(self._cut.width, CEILING), count=max(count, len(own)))


# The maps of a large aggregate, from one patch.
#
# The signal is a sum over the site at which it is detected. A trajectory draws a cluster of such sites, and
# lets the three pulses act on a whole patch around it. A pigment outside would add equal and opposite terms
# to the pathways, so their sum needs no more, whereas each alone would grow with the patch.


class PatchResponses:
    def __init__(self, problem: Problem, settings: MapSettings, kind: type[Responses]) -> None:
        assert settings.cut
        self._kind, self._noise = kind, MapNoise(problem, settings)
        self._problem, self._settings, self._cut = problem, settings, settings.cut
        self._patches = shared(Patches)(problem, settings.cut)
        self._ready: dict[tuple[bytes | int, ...], Responses] = {}
        system, regions = (
            problem.system,
            problem.spectra.fluorescence and problem.spectra.fluorescence.regions,
        )
        # Whether patches with the same H may still differ.
        self._differ = bool(regions) or any(
            own is not None for own in (system.exclusive, system.second_level)
        )
        self.unit = float(self._cut.sites * np.square(site_brightness(problem)).sum()) ** 0.25 or 1.0

    def _cluster(self, seed: int) -> int:
        return int(self._patches.lottery.pick(streams.uniform(seed, streams.KET)))

    def sites(self, seed: int) -> np.ndarray:
        return self._patches.around(self._cluster(seed), self._cut.sites)

    def _responses(self, seed: int, count: int) -> Responses:
        cluster, model = self._cluster(seed), self._problem.model
        sites = self._patches.around(cluster, count)
        problem = self._problem.on(
            model.snapshot(model.snapshot_number(seed)).patch(sites, self._cut.smallest_coupling)
        )
        system, detected = problem.system, len(self._patches.clusters[cluster])
        arrays = [system.energies, system.couplings.toarray(), system.dipoles]
        arrays += problem.bath.kind_of_site, problem.model.loss, *[sites] * self._differ
        key = detected, system.energy_disorder.key, *(array.tobytes() for array in arrays)
        if (found := self._ready.pop(key, None)) is None:
            cutout = Cutout(sites, detected if detected < system.sites else None, self._noise)
            found = self._kind(problem, self._settings, cutout)
        self._ready = dict([*self._ready.items(), (key, found)][-_KEPT_READY:])
        return found

    def load_kernels(self) -> None:
        self._responses(0, 1).load_kernels()

    def __call__(self, seed: int, depth: int, poll: Poll, sites: int | None = None) -> np.ndarray:
        """As from `Responses`, with the sum as the one pathway. A wider patch has the same noise."""
        maps = self._responses(seed, sites or self._cut.sites)(seed, depth, poll)
        maps = maps.sum(axis=0, keepdims=True) if self._kind is Responses else maps
        return maps * self._patches.lottery.weight(self._cluster(seed))
