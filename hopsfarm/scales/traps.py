"""The rates, in fs⁻¹, at which `system.decay` empties the sites."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm.job.spec import Job
from hopsfarm.model.model import Decay
from hopsfarm.model.zones import zones_of


class Traps(NamedTuple):
    """Sites of one kind are in the same entries of `decay`."""

    kind_of_site: np.ndarray  # (N,)
    rate: np.ndarray  # (kinds,)
    shares: np.ndarray  # (entries, kinds) of that rate

    @property
    def common(self) -> float:
        """The part that all sites have. It only scales the state."""
        return float(self.rate.min())

    @property
    def spread(self) -> float:
        return float(np.ptp(self.rate))


def traps_of(job: Job) -> Traps:
    return _traps(job.decay, job.system.sites)


@lru_cache(maxsize=1)
def _traps(decay: tuple[Decay, ...], sites: int) -> Traps:
    if not decay:
        return Traps(np.broadcast_to(np.int32(0), sites), np.zeros(1), np.zeros((0, 1)))
    zones = zones_of([entry.sites for entry in decay], sites)
    rates = zones.members / np.array([entry.lifetime for entry in decay])[:, None]
    total = rates.sum(axis=0)
    return Traps(zones.of_site, total, rates / np.where(total, total, 1))
