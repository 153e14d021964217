"""The ket and bra clusters for a job that leaves them open."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.errors import InputError
from hopsfarm.limits import BYTES_PER_ELEMENT
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.model.problem import Neighbors, Problem, Strongest
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.coherence import Spreading
from hopsfarm.sampling.light import require_light
from hopsfarm.sampling.sampler import WHOLE, Decomposition, Sampler
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import estimate
from hopsfarm.scales.times import two_digits
from hopsfarm.sharing import shared
from hopsfarm.units import HBAR

_LEAST_SHARE = 0.15  # of a site in a halo, at first; chains and films then misplace under 1%
_SAMPLED_SITES = 9  # whose median halo sets the size of the clusters
_CLUSTER_SITES = 4, 16  # the fewest halve the variance of single sites, and the most fill the vector lanes
MOST_MISPLACED = 0.01  # of the population
_UNSIGNED = 0.25  # counts errors that cancel between clusters, as those of their edges do in a uniform chain
_TRIED = 8  # clusters, so that an eighth of the aggregate cannot hide
_NEAREST_KETS, _FAR_KETS = 48, 16  # around each. The terms of near ones cancel, and far ones are alike
_WIDENING, _MOST_WIDENINGS = 2.0, 16  # of the least share; the last admits a path through a hub of 10⁵ sites
_WIDEST_HALO = 200  # sites; a wider one costs as much as the whole, and has more variance


def choose_decomposition(problem: Problem, scales: Scales) -> Decomposition:
    ket, bra = problem.sampling.ket, problem.sampling.bra
    if problem.dynamics and problem.dynamics.from_light:
        require_light(problem)
    elif not problem.spectra.requests:
        return WHOLE  # the start is not cut into clusters
    small = problem.sites <= WHOLE_PART
    local = isinstance(bra, Neighbors | Strongest)
    kinds = {tuple: "listed", Neighbors: "neighbors", Strongest: "strongest"}
    ket_kind = kinds.get(type(ket), ket or ("sites" if local else "all" if small else "compact"))
    bra_kind = kinds.get(type(bra), bra or ("all" if small or ket == "all" else "halo"))
    _require_room(problem, "ket", ket_kind)
    if problem.has_bra:
        _require_room(problem, "bra", bra_kind)

    coherent = min(scales.dephasing_time / max(scales.privacy, 1e-9), scales.span)
    farthest = 1 + 4 * scales.coupling * coherent / HBAR
    reach = Reach(two_digits(math.sqrt(2) * HBAR / coherent), round(_LEAST_SHARE ** (1 / farthest), 4))
    least = _LEAST_SHARE / problem.hops.tighten
    size = _cluster_sites(problem, reach, least) if ket_kind == "compact" else 0
    chosen = Decomposition(ket_kind, bra_kind, size, reach, least)  # type: ignore[arg-type]
    return _measured(problem, scales, chosen) if problem.has_bra and bra_kind == "halo" else chosen


@shared
def _measured(problem: Problem, scales: Scales, halo: Decomposition) -> Decomposition:
    """The narrowest halo that misplaces little. Coherence between far sites can feed one acceptor."""
    sampler, sites = Sampler(problem, halo), problem.sites
    tried, counts = np.unique(
        sampler.ket_lottery.pick((np.arange(_TRIED) + 0.5) / _TRIED), return_counts=True
    )
    trials = [Spreading(problem, scales, sampler.kets[ket]) for ket in tried]
    owners = sampler.kets.owners(sites)
    terms = [_some_kets(owners[trial.sites]) for trial in trials]
    parts_fit = _gigabytes(problem, sites) <= problem.hops.planned_memory
    best = replace(halo, misplaced=math.inf)
    for number in range(_MOST_WIDENINGS):
        least = two_digits(halo.least_share / _WIDENING**number) if number else halo.least_share
        around = cache(
            lambda k, least=least: nearest(
                problem.system, sampler.kets[k], halo.reach, least, _WIDEST_HALO + 1
            )
        )
        if number and max(len(around(k)) for k in tried) > min(
            sites / 2 if parts_fit else sites, _WIDEST_HALO
        ):
            break
        pairs = ([(weight, sampler.kets[k], around(k)) for k, weight in own.items()] for own in terms)
        wrong = np.array(list(map(Spreading.misplaced, trials, pairs))).T / _TRIED
        misplaced = float(max(abs(wrong @ counts).max(), _UNSIGNED * (abs(wrong) @ counts).max()))
        best = replace(halo, least_share=least, misplaced=round(misplaced, 4))
        if misplaced <= MOST_MISPLACED / problem.hops.tighten:
            return best
    if not parts_fit or best.misplaced <= MOST_MISPLACED:
        return best
    problem.hops.fits(_gigabytes(problem, sites))
    return replace(halo, ket="all" if halo.ket == "compact" else halo.ket, bra="all")


def _some_kets(owners: np.ndarray) -> dict[int, float]:
    """The nearest clusters of a region, and a sample of the others, with how many each stands for."""
    kets = [ket for ket in dict.fromkeys(owners.tolist()) if ket >= 0]
    near, far = kets[:_NEAREST_KETS], kets[_NEAREST_KETS:]
    some = far[:: math.ceil(len(far) / _FAR_KETS) or 1]
    return dict.fromkeys(near, 1.0) | {ket: len(far) / len(some) for ket in some}


def _gigabytes(problem: Problem, sites: int) -> float:
    """Each excited site that has a bath brings at least one auxiliary."""
    bathed = np.array([bool(kind) for kind in problem.bath.kinds])[problem.bath.kind_of_site]
    return sites * min(sites, 1 + int(bathed.sum())) * BYTES_PER_ELEMENT / 1e9


def _cluster_sites(problem: Problem, reach: Reach, least: float) -> int:
    """A bra much larger than its ket adds variance, and a large ket adds cost. They balance near a third."""
    sampled = np.linspace(0, problem.sites - 1, _SAMPLED_SITES + 2)[1:-1].astype(int)
    halo = np.median(
        [len(nearest(problem.system, np.array([site]), reach, least, count=64)) for site in sampled]
    )
    return int(np.clip(halo // 3, *_CLUSTER_SITES))


def _require_room(problem: Problem, key: str, kind: object) -> None:
    given = getattr(problem.sampling, key)
    sites = problem.sites if kind == "all" else max(map(len, given)) if kind == "listed" else 0
    if (gigabytes := _gigabytes(problem, sites)) > problem.hops.memory_limit:
        raise InputError(
            f"sampling.{key}: a cluster of {sites:,} sites needs about {gigabytes:.2g} GB, over "
            f"hops.memory_limit of {problem.hops.memory_limit:g} GB; omit ket and bra to get the total from "
            "small clusters"
        )


def _scattering_warnings(problem: Problem, scales: Scales, whole_bra: bool) -> list[str]:
    """A pair of far sites gives A(t₂ + t₃)·A*(t₂), which falls as exp(-2t₂²/τ²) or slower."""
    fluorescence = problem.spectra.fluorescence
    faded = scales.faded
    if fluorescence is None or problem.sites == 1 or min(fluorescence.t2) >= faded:
        return []
    early = f"spectra.fluorescence.t2: {min(fluorescence.t2):g} fs is not well past the optical dephasing"
    if math.isfinite(faded):
        early += f", as {faded:.0f} fs would be"
    if whole_bra:
        return [
            f"{early}, so the response holds coherent scattering, which grows as N², beside the fluorescence"
        ]
    dipoles = problem.system.dipoles
    pairs = np.linalg.norm(dipoles.conj().T @ dipoles) ** 2 / (
        np.sum(np.sum(abs(dipoles) ** 2, axis=1) ** 2) or 1
    )
    scattered = pairs * np.interp(min(fluorescence.t2), TIMES, estimate(problem, emits=False)) ** 2
    return [
        f"{early}. A bra near the ket leaves out the coherent scattering of far sites, which could add "
        f"{scattered:,.0%}, and its size then matters"
    ]


def bra_warnings(problem: Problem, scales: Scales, clusters: Decomposition | None) -> list[str]:
    """`clusters` are None where ket and bra hold every site."""
    found = _scattering_warnings(problem, scales, not clusters or clusters.is_independent)
    if clusters and clusters.misplaced > MOST_MISPLACED:
        found.append(
            "sampling.bra: sites far apart share their excitation, and the widest bra that is affordable "
            f"still misplaces about {clusters.misplaced:.0%} of it. Take a smaller part of the aggregate"
        )
    return found


def bra_approximations(problem: Problem, clusters: Decomposition) -> dict[str, float | bool]:
    halo = problem.has_bra and clusters.bra == "halo"
    return {
        "coherent scattering": halo and bool(problem.spectra.fluorescence),
        "the cut of the bra": clusters.misplaced,
    }


def larger_bra(problem: Problem, clusters: Decomposition) -> tuple[str, dict[str, Any]] | None:
    """In words, and as keys of the job. None where the bra holds every site, or those the user picked."""
    rule, system = problem.sampling.bra, problem.system
    if (
        not problem.spectra.fluorescence
        or not problem.model.moves
        or clusters.ket == "all"
        and rule == "same"
    ):
        return None
    if isinstance(rule, Neighbors) and rule.steps < system.sites - 1:
        steps = 2 * rule.steps + 1
        return f"neighbors {rule.steps} → {steps}", {"sampling.bra.neighbors": steps}
    if isinstance(rule, Strongest) and rule.count < system.sites:
        count = min(2 * rule.count + 1, system.sites)
        return f"strongest {rule.count} → {count}", {"sampling.bra.strongest": count}
    if rule == "same" and problem.sampling.ket is None:  # naming neighbours would change the chosen kets too
        return "same → chosen", {"sampling.bra": None}
    return ("same → neighbors 1", {"sampling.bra": {"neighbors": 1}}) if rule == "same" else None
