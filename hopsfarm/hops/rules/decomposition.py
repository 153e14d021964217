"""The ket and bra clusters for a job that leaves them open."""

import math

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.hops.rules.assembly import BYTES_PER_ELEMENT
from hopsfarm.hops.rules.dynamics import light_strengths
from hopsfarm.job.spec import Job, Neighbors, Strongest
from hopsfarm.sampling.neighborhood import Reach, nearest
from hopsfarm.sampling.partition import WHOLE_PART
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import two_digits
from hopsfarm.units import HBAR

_LEAST_SHARE = 0.15
_PROBED_SITES = 9
_CLUSTER_SITES = 4, 16


def choose_decomposition(job: Job, scales: Scales) -> Decomposition:
    ket, bra = job.sampling.ket, job.sampling.bra
    if job.dynamics and job.dynamics.from_light:
        if not light_strengths(job).any():
            raise InputError(
                "dynamics.start: the light excites nothing, since no dipole lies along spectra.polarization"
            )
    elif not job.spectra.requests:
        return Decomposition("all", "all", 0, Reach(1.0, 1.0), 0.0)  # the start is not cut into clusters
    small = job.system.sites <= WHOLE_PART
    local = isinstance(bra, Neighbors | Strongest)
    kinds = {tuple: "listed", Neighbors: "neighbors", Strongest: "strongest"}
    ket_kind = kinds.get(type(ket), ket or ("sites" if local else "all" if small else "compact"))
    bra_kind = kinds.get(type(bra), bra or ("all" if small or ket == "all" else "halo"))
    _require_room(job, "ket", ket_kind)
    if job.has_bra:
        _require_room(job, "bra", bra_kind)

    coherent = min(scales.dephasing_time, scales.span)
    farthest = 1 + 4 * scales.coupling * coherent / HBAR
    reach = Reach(two_digits(math.sqrt(2) * HBAR / coherent), round(_LEAST_SHARE ** (1 / farthest), 4))
    least = _LEAST_SHARE / job.hops.tighten
    size = _cluster_sites(job, reach, least) if ket_kind == "compact" else 0
    return Decomposition(ket_kind, bra_kind, size, reach, least)  # type: ignore[arg-type]


def _cluster_sites(job: Job, reach: Reach, least: float) -> int:
    """A bra much larger than its ket adds variance, and a large ket adds cost. They balance near a third."""
    probes = np.linspace(0, job.system.sites - 1, _PROBED_SITES + 2)[1:-1].astype(int)
    halo = np.median([len(nearest(job.system, np.array([site]), reach, least, count=64)) for site in probes])
    return int(np.clip(halo // 3, *_CLUSTER_SITES))


def _require_room(job: Job, key: str, kind: object) -> None:
    """Each excited site brings at least one auxiliary."""
    given = getattr(job.sampling, key)
    sites = job.system.sites if kind == "all" else max(map(len, given)) if kind == "listed" else 0
    if (gigabytes := sites**2 * BYTES_PER_ELEMENT / 1e9) > job.hops.memory_limit:
        raise InputError(
            f"sampling.{key}: a cluster of {sites:,} sites needs about {gigabytes:.2g} GB, over "
            f"hops.memory_limit of {job.hops.memory_limit:g} GB; omit ket and bra to get the total from "
            "small clusters"
        )
