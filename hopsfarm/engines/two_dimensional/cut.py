"""Whether a two-dimensional spectrum follows the whole system or patches, and how wide those must be."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm import multilevel
from hopsfarm.engines.protocol import operator_key
from hopsfarm.engines.two_dimensional import cost
from hopsfarm.engines.two_dimensional.outputs import map_part
from hopsfarm.engines.two_dimensional.patches import Patches
from hopsfarm.engines.two_dimensional.settings import Cut, MapSettings
from hopsfarm.engines.two_dimensional.travel import Travel, follow
from hopsfarm.errors import InputError
from hopsfarm.model.patches import strongly_coupled
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.clusters import Lottery
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.scales.aggregate import Scales, scales_of
from hopsfarm.scales.times import smallest_coupling, two_digits
from hopsfarm.signals.two_dimensional import PATHWAYS
from hopsfarm.units import HBAR

MOST_SITES, MOST_SITES_WITHOUT_PAIRS = 64, 128  # 2,016 pairs take seconds a trajectory
_CANCELLING_FROM = 20  # sites of a whole system; in fewer, the control variate costs more than it saves
_CLUSTER = 8  # detected sites; a quarter of a chain's patch, which balances variance and cost
_LEFT_OUT = 0.01  # of the signal, by the trial, which errs on the safe side
_PROBE_GAIN = 4  # by which the wider patch leaves out less
_MOST_ADDED = 24  # sites, by the probe and by hops.tighten each
_REGION = 3  # times the largest patch, so that little comes back from its edge


def most_sites(problem: Problem) -> int:
    """That one trajectory may follow."""
    pairs = "excited_absorption" in problem.maps.pathways
    return MOST_SITES if pairs else MOST_SITES_WITHOUT_PAIRS


def needs_patches(problem: Problem) -> bool:
    """Raises InputError where those are needed and cannot serve."""
    key = problem.maps.key
    request, sites, most = problem.spectra.two_dimensional, problem.sites, most_sites(problem)
    assert request
    if request.patch and min(request.patch, sites) > most:
        raise InputError(f"{key}.patch: is {request.patch:,} sites; the limit is {most}")
    if sites <= (request.patch or most):
        return False
    if problem.dynamics or not problem.bath.is_private:
        cause = "excitation" if problem.dynamics else operator_key(problem)
        raise InputError(
            f"{key}: with {cause} it follows all sites at once, and there are {sites:,}; the limit is "
            f"{most}. Take a smaller part of the aggregate{', with no patch' * bool(request.patch)}"
        )
    if request.pathways not in (PATHWAYS, ("stimulated_emission",)):
        raise InputError(
            f"{key}.pathways: {' with '.join(request.pathways)} grows as N², and so needs the whole system, "
            f"of up to {most} sites and with no patch. For {sites:,} sites in patches, ask for all three "
            "pathways, whose N² terms cancel, or for stimulated_emission alone"
        )
    return True


def with_cut(problem: Problem, scales: Scales, grid: MapSettings) -> tuple[MapSettings, list[str]]:
    """With the warnings. Raises InputError where an exciton outruns the largest patch."""
    cut, warnings = _chosen_cut(problem, scales, grid) if needs_patches(problem) else (None, [])
    grid = replace(grid, cut=cut)
    pays = bool(cut and cut.probe_sites) or grid.followed(problem.sites) >= _CANCELLING_FROM
    # Its mean is zero only where the bath alone changes an overlap.
    exact = problem.bath.is_private and not problem.model.traps.spread
    return replace(grid, cancelling=pays and exact and problem.maps.pathways == PATHWAYS), warnings


def with_probe_in_memory(problem: Problem, settings: MapSettings) -> MapSettings:
    """Once the engine is chosen. The probe runs at the first level's depth."""
    key = problem.maps.key
    if not (cut := settings.cut) or not cut.probe_sites:
        return settings
    modes, depth = map_part(problem, settings).modes, settings.levels[0].depth
    for sites in range(cut.probe_sites, cut.sites, -1):
        wider = replace(settings, cut=replace(cut, sites=sites))
        gigabytes = cost.gigabytes(problem, wider, math.ceil(modes * sites / cut.sites), depth)
        if problem.hops.fits(gigabytes):
            return replace(settings, cut=replace(cut, probe_sites=sites))
    raise InputError(
        f"{key}: the wider patch that measures the bias needs {gigabytes:.2g} GB, over hops.memory_limit"
    )


def wider_cut(problem: Problem, given: MapSettings) -> MapSettings:
    """For a job with tighter keys, on the clusters of `given`."""
    if not (cut := given.cut) or not cut.probe_sites:
        return given
    sites = problem.maps.patch or _chosen_cut(problem, scales_of(problem), given)[0].sites
    return replace(given, cut=replace(cut, sites=max(sites, cut.sites)))


def _chosen_cut(problem: Problem, scales: Scales, grid: MapSettings) -> tuple[Cut, list[str]]:
    key = problem.maps.key
    request, most = problem.spectra.two_dimensional, most_sites(problem)
    assert request
    cluster = min(_CLUSTER, math.ceil((request.patch or most) / 3))
    width = two_digits(HBAR / min(scales.line_time, scales.coherence_span))
    cut = Cut(cluster, cluster, cluster, width, smallest_coupling(problem, scales))
    parts = _part_sizes(problem, cut.smallest_coupling)
    if (largest := int(parts.max())) <= (request.patch or cluster):
        return replace(cut, sites=largest, whole=largest), []

    give_up = most, math.inf if request.patch else _LEFT_OUT
    patches = Patches(problem, cut)
    # Small parts lose nothing, and must not hide a large one.
    lottery = Lottery(patches.clusters.sums(site_brightness(problem) * (parts > cluster)))
    travel = follow(problem, scales, grid, patches, lottery, _REGION * most, give_up)
    left_out, warnings = travel.left_out(), []
    if request.patch:
        sites = request.patch
        if left_out[sites] > _LEFT_OUT:
            warnings.append(
                f"{key}.patch: an exciton travels beyond {sites} sites, and the bias can be as large as "
                f"{min(left_out[sites], 1):.0%}. Heed the bias that the run measures"
            )
    elif (sites := _enough(left_out, _LEFT_OUT)) > most:
        raise InputError(_too_far(problem, travel, sites))
    else:
        sites = max(cluster, min(_enough(left_out, _LEFT_OUT / problem.hops.tighten), most + _MOST_ADDED))
    # A cluster's patch would be most of its part, which is then better detected at once.
    if not request.patch and largest <= min(sites + cluster, most):
        return replace(cut, sites=largest, whole=largest), []
    _require_faded_scattering(problem, scales)
    wider = _enough(left_out, min(left_out[sites], _LEFT_OUT) / _PROBE_GAIN)
    wider = int(np.clip(wider, sites + cluster // 2 + 1, sites + _MOST_ADDED))
    chance = max(multilevel.probe_chance(sites**3, wider**3, 1.0), two_digits(multilevel.OFTEN))
    return replace(cut, sites=sites, whole=sites, probe_sites=wider, probe_chance=chance), warnings


def _part_sizes(problem: Problem, cutoff: float) -> np.ndarray:
    """By site: to how many the couplings join it."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(strongly_coupled(problem.model, cutoff).system.links, connection="strong")[
        1
    ]
    return np.bincount(labels)[labels]


def _enough(left_out: np.ndarray, share: float) -> int:
    return int(np.sum(left_out > share))


def _require_faded_scattering(problem: Problem, scales: Scales) -> None:
    """Two far sites add A(t₁ + t₂ + t₃)·A*(t₂) to stimulated emission, of which a patch would hold a part."""
    key = problem.maps.key
    request = problem.spectra.two_dimensional
    assert request
    faded = scales.faded
    if request.pathways != PATHWAYS and min(request.t2) < faded:
        ways = [f"keep t2 at {math.ceil(faded)} fs or more"] if math.isfinite(faded) else []
        ways.append("take a smaller part" if problem.spectra.fluorescence else "ask for all three pathways")
        later = ", or ".join(ways).capitalize()
        raise InputError(
            f"{key}.t2: at {min(request.t2):g} fs, stimulated emission alone still holds coherent "
            f"scattering, which grows as N² and does not fit in a patch. {later}"
        )


def _too_far(problem: Problem, travel: Travel, needed: int) -> str:
    key = problem.maps.key
    most, longest = most_sites(problem), max(problem.maps.t2)
    held = [wait for row, wait in enumerate(travel.waits) if travel.left_out(row)[most] <= _LEFT_OUT]
    if len(held) > 1:
        # With a margin, since another t2 gives the trial other noise.
        safe = two_digits(0.7 * held[-1])
        fault = f"from t2 = {two_digits(held[-1]):g} fs on, an exciton outruns the largest patch"
        fault += f"; at {longest:g} fs it would need about {most * math.sqrt(longest / held[-1]):.0f} sites"
        advice = f"Keep t2 at {safe:g} fs or less, or set"
    else:
        more = " or more" * (needed > 2 * most)
        fault, advice = f"at t2 = {travel.waits[-1]:g} fs a patch needs {needed} sites{more}", "Set"
    if problem.spectra.fluorescence:  # which has no patch to set
        return f"{key}: {fault}, and the limit is {most} sites. Shorten t2, or omit excitation"
    return (
        f"{key}: {fault}, and the limit is {most} sites. {advice} {key}.patch to {most // 2} or so, and "
        "heed the bias that the run measures"
    )
