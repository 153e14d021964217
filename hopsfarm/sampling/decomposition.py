"""The ket and bra clusters for a job that leaves them open."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from hopsfarm.engines.hierarchy.assembly import BYTES_PER_ELEMENT
from hopsfarm.engines.hierarchy.dynamics import light_strengths
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.model.problem import Neighbors, Strongest
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.coherence import Spreading
from hopsfarm.sampling.sampler import Decomposition, Sampler
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import two_digits
from hopsfarm.sharing import shared
from hopsfarm.units import HBAR

_LEAST_SHARE = 0.15
_PROBED_SITES = 9
_CLUSTER_SITES = 4, 16
MOST_MISPLACED = 0.01  # of the population
_UNSIGNED = (
    0.25  # counts errors that cancel between clusters, as those of their edges do in a uniform aggregate
)
_TRIED = 8  # clusters, so that an eighth of the aggregate cannot hide
_NEAREST_KETS, _FAR_KETS = (
    48,
    16,
)  # around each. The terms of near ones cancel, and those of far ones are alike
_WIDENING, _MOST_WIDENINGS = 2.0, 16  # of the least share; the last admits a path through a hub of 10⁵ sites
_WIDEST_HALO = 200  # sites; a wider one costs as much as the whole, and has more variance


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
    chosen = Decomposition(ket_kind, bra_kind, size, reach, least)  # type: ignore[arg-type]
    return _measured(job, scales, chosen) if job.has_bra and bra_kind == "halo" else chosen


@shared
def _measured(job: Job, scales: Scales, halo: Decomposition) -> Decomposition:
    """The narrowest halo that misplaces little. Coherence between far sites can feed one acceptor."""
    sampler, sites = Sampler(job, halo), job.system.sites
    tried, counts = np.unique(
        sampler.ket_lottery.pick((np.arange(_TRIED) + 0.5) / _TRIED), return_counts=True
    )
    trials = [Spreading(job, scales, sampler.kets[ket]) for ket in tried]
    owners = sampler.kets.owners(sites)
    terms = [_some_kets(owners[trial.sites]) for trial in trials]
    parts_fit = _gigabytes(job, sites) <= job.hops.planned_memory
    best = replace(halo, misplaced=math.inf)
    for number in range(_MOST_WIDENINGS):
        least = two_digits(halo.least_share / _WIDENING**number) if number else halo.least_share
        around = cache(
            lambda k, least=least: nearest(job.system, sampler.kets[k], halo.reach, least, _WIDEST_HALO + 1)
        )
        if number and max(len(around(k)) for k in tried) > min(
            sites / 2 if parts_fit else sites, _WIDEST_HALO
        ):
            break
        pairs = ([(weight, sampler.kets[k], around(k)) for k, weight in own.items()] for own in terms)
        wrong = np.array(list(map(Spreading.misplaced, trials, pairs))).T / _TRIED
        misplaced = float(max(abs(wrong @ counts).max(), _UNSIGNED * (abs(wrong) @ counts).max()))
        best = replace(halo, least_share=least, misplaced=round(misplaced, 4))
        if misplaced <= MOST_MISPLACED / job.hops.tighten:
            return best
    if not parts_fit or best.misplaced <= MOST_MISPLACED:
        return best
    job.hops.fits(_gigabytes(job, sites))
    return replace(halo, ket="all" if halo.ket == "compact" else halo.ket, bra="all")


def _some_kets(owners: np.ndarray) -> dict[int, float]:
    """The nearest clusters of a region, and a sample of the others, each with the number that it stands for."""
    kets = [ket for ket in dict.fromkeys(owners.tolist()) if ket >= 0]
    near, far = kets[:_NEAREST_KETS], kets[_NEAREST_KETS:]
    some = far[:: math.ceil(len(far) / _FAR_KETS) or 1]
    return dict.fromkeys(near, 1.0) | {ket: len(far) / len(some) for ket in some}


def _gigabytes(job: Job, sites: int) -> float:
    """Each excited site that has a bath brings at least one auxiliary."""
    bathed = np.array([bool(kind) for kind in job.bath.kinds])[job.bath.kind_of_site]
    return sites * min(sites, 1 + int(bathed.sum())) * BYTES_PER_ELEMENT / 1e9


def _cluster_sites(job: Job, reach: Reach, least: float) -> int:
    """A bra much larger than its ket adds variance, and a large ket adds cost. They balance near a third."""
    probes = np.linspace(0, job.system.sites - 1, _PROBED_SITES + 2)[1:-1].astype(int)
    halo = np.median([len(nearest(job.system, np.array([site]), reach, least, count=64)) for site in probes])
    return int(np.clip(halo // 3, *_CLUSTER_SITES))


def _require_room(job: Job, key: str, kind: object) -> None:
    given = getattr(job.sampling, key)
    sites = job.system.sites if kind == "all" else max(map(len, given)) if kind == "listed" else 0
    if (gigabytes := _gigabytes(job, sites)) > job.hops.memory_limit:
        raise InputError(
            f"sampling.{key}: a cluster of {sites:,} sites needs about {gigabytes:.2g} GB, over "
            f"hops.memory_limit of {job.hops.memory_limit:g} GB; omit ket and bra to get the total from "
            "small clusters"
        )
