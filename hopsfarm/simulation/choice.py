"""Which engine computes each signal, and how many paths make a trajectory.

The choice depends on the physics alone, never on the seed, the number of trajectories, or a clock.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.engines.hierarchy.basis import extra_depth, refined
from hopsfarm.engines.hierarchy.pilot import DEAR_BASIS, verified, with_levels
from hopsfarm.engines.hierarchy.rules import (
    TYPICAL_SPREAD,
    choose_hierarchy,
    chosen_step,
    halo_warnings,
    scattering_warnings,
    trajectory_seconds,
)
from hopsfarm.engines.hybrid.engine import choose_hybrid_again, hybrid_warnings
from hopsfarm.engines.hybrid.part import NAME as EMISSION
from hopsfarm.engines.hybrid.settings import HybridSettings
from hopsfarm.engines.paths.part import PathPart, tiling
from hopsfarm.engines.paths.pilot import Pilot, run_pilot
from hopsfarm.engines.paths.rules import can_wait, contours_of, least_seconds, obstacle, path_settings
from hopsfarm.engines.paths.settings import Contour, PathSettings
from hopsfarm.engines.two_dimensional.engine import choose_maps_again
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales, job_scales
from hopsfarm.scales.excitons import with_spans, without_window
from hopsfarm.signals import KINDS
from hopsfarm.signals.kind import Engine
from hopsfarm.simulation.approximations import approximations
from hopsfarm.simulation.emission import Contender
from hopsfarm.simulation.maps import with_maps
from hopsfarm.simulation.settings import Settings, limited_to, outputs

_SHORTEST_TRAJECTORY = 5e-4  # s; the farm's own work then counts for little
_LONGEST_BUNDLE = 0.05  # s, unless one draw takes longer
_LONGEST_TRAJECTORY = 10.0  # s; beyond it, even the fewest trajectories of a run take long
_RATIO_OF_TRAJECTORIES = 20  # that the hierarchy needs for 1%, to those fewest
_SHORT_WAIT, _LONGEST_WAIT = 150, 500  # slices
_QUICK = 1.5e-4  # s to a variance of 1; no other pilot could save its own time
_WIDEST_SPREAD = 4.0
_SHARE_BESIDE_HIERARCHY = 0.15
_HEAVY_TAILS_PENALTY = 30


def choose_settings(job: Job) -> dict[str, Any]:
    """Settings.to_dict() for a new run. Raises InputError for a job that cannot be run."""
    try:
        settings = _choose(job)
    except InputError:
        if job.hops.memory_limit <= job.hops.planned_memory:
            raise
        # A larger limit lets more jobs run. It does not choose for them, so all such limits give one result.
        settings = _choose(replace(job, hops=replace(job.hops, planned_memory=math.inf)))
    return replace(settings, approximations=approximations(job, settings)).to_dict()


def _choose(job: Job) -> Settings:
    if job.spectra.two_dimensional:
        return with_maps(job, _choose)
    job, unwindowed = with_spans(job), tuple(without_window(job))
    forced = job.spectra.engine or ("hierarchy" if job.hops.given else None)
    forced, contender = None if forced == "hybrid" else forced, Contender(job)
    names = [name for name in job.spectra.requests if _may_take_paths(job, name, forced)]
    # Those that may yet go to the hierarchy. A wait does so even if the paths are forced, should they fail.
    free = [n for n in names if len(KINDS[n].engines) > 1 and (not forced or KINDS[n].process == "delayed")]
    pilots: list[Pilot] = []
    paths, windows, warnings = None, {}, []
    if names:
        scales = job_scales(job)
        windows = {
            n: w for n, w in times.windows(job, scales, chosen_step(job, scales)).items() if n in names
        }
        paths, pilots = _pilots(limited_to(job, names), windows, free, contender)
        names = [name for name in names if any(name in pilot.contour.signals for pilot in pilots)]
        windows = {name: windows[name] for name in names}
        warnings = times.time_warnings(limited_to(job, names), scales, windows) if names else []
        warnings += scattering_warnings(limited_to(job, names), scales, whole_bra=True)

    engines: dict[str, Engine] = {name: "paths" if name in names else "hierarchy" for name in outputs(job)}
    hybrid = _hybrid(job, contender) if engines.get(EMISSION) == "hierarchy" else None
    if hybrid:
        engines[EMISSION], windows[EMISSION], own = "hybrid", contender.window, limited_to(job, [EMISSION])
        scales, whole_bra = job_scales(own), hybrid.decomposition.bra in ("all", "sites", "listed")
        warnings += times.time_warnings(own, scales, windows) + hybrid_warnings(hybrid)
        warnings += halo_warnings(hybrid.decomposition)
        warnings += scattering_warnings(own, scales, whole_bra)

    others = limited_to(job, [name for name, engine in engines.items() if engine == "hierarchy"])
    if paths:
        beside = trajectory_seconds(others, job_scales(others)) if outputs(others) else 0.0
        # A job that fixes its count should take no longer than the hierarchy would have.
        longest = _LONGEST_BUNDLE
        if all(len(KINDS[name].engines) > 1 for name in names):
            longest = float(np.clip(trajectory_seconds(job, scales), 4 * _SHORTEST_TRAJECTORY, longest))
        paths = replace(paths, contours=_bundled(pilots, beside, longest))
    if outputs(others):
        scales = job_scales(others)
        settings = Settings(
            **vars(with_levels(others, scales, verified(others, scales, choose_hierarchy(others))))
        )
        # That warning stands alone only where the ladder has no coarser basis to advise.
        if engines.get(EMISSION) == "hierarchy" and DEAR_BASIS in settings.warnings:
            warnings += contender.ways_out()
    else:
        settings = _without_hierarchy(job, paths, hybrid)
    windows |= settings.windows
    return replace(
        settings,
        windows={name: windows[name] for name in outputs(job)},
        unwindowed=unwindowed,
        engines=engines,
        hybrid=hybrid,
        paths=paths,
        warnings=tuple(dict.fromkeys([*settings.warnings, *warnings])),
    )


def _hybrid(job: Job, contender: Contender) -> HybridSettings | None:
    if not contender.offer and job.spectra.engine == "hybrid":
        raise InputError(
            "spectra.engine: the hybrid cannot follow this fluorescence. It gives no ipr, ranks no bra by "
            "absorption, and needs a bath that a few weak modes can stand for. Omit this key"
        )
    return contender.offer.settings if contender.offer else None


def _may_take_paths(job: Job, name: str, forced: Engine | None) -> bool:
    kind = KINDS[name]
    if "paths" not in kind.engines or len(kind.engines) == 1:
        return "paths" in kind.engines
    if kind.process == "delayed" and job.spectra.engine == "hybrid":
        return False
    return forced != "hierarchy" and (kind.process != "delayed" or can_wait(job))


def choose_again(job: Job, given: Settings, given_tighten: float = 1.0) -> Settings:
    """For a job with tighter keys: on the engines, times and tuning of `given`, and in one level."""
    given = replace(given, maps=given.maps and choose_maps_again(job, given.maps))
    job, settings = with_spans(job), given
    if names := given.signals_of("hierarchy"):
        chosen = refined(
            choose_hierarchy(limited_to(job, names), given.baths * bool(given.pseudomodes)), given.refinements
        )
        chosen = chosen if job.hops.dt else replace(chosen, dt=given.dt)
        if given.depth_by_pilot:
            depth = given.k_max + extra_depth(job.hops.tighten) - extra_depth(given_tighten)
            chosen = replace(
                chosen, k_max=depth, adaptive=given.adaptive and chosen.adaptive, depth_by_pilot=True
            )
        settings = replace(given, **vars(replace(chosen, windows=given.windows)))
    if given.hybrid:
        own, factor = limited_to(job, [EMISSION]), job.hops.tighten / given_tighten
        settings = replace(
            settings, hybrid=choose_hybrid_again(own, given.hybrid, given.windows[EMISSION], factor)
        )
    if given.paths:
        job = limited_to(job, given.signals_of("paths"))
        scales, tunings = job_scales(job), {(c.signals, c.wait): c.tuning for c in given.paths.contours}
        contours = contours_of(job, scales, {name: given.windows[name] for name in job.spectra.requests})
        tuned = [replace(contour, tuning=tunings[contour.signals, contour.wait]) for contour in contours]
        settings = replace(settings, paths=path_settings(job, scales, tuned))
    return settings


def _pilots(
    job: Job, windows: dict[str, times.Window], free: list[str], contender: Contender
) -> tuple[PathSettings | None, list[Pilot]]:
    """Of the contours that stay with the paths. Signals that are `free` may go to the hierarchy."""
    scales = job_scales(job)
    contours = contours_of(job, scales, windows)
    given_up = {
        c.signals for c in contours if c.signals[0] in free and _is_hopeless(job, scales, c, contender)
    }
    if not (contours := [contour for contour in contours if contour.signals not in given_up]):
        return None, []
    paths = path_settings(job, scales, contours)
    part, pilots = PathPart(job, paths, windows, paths.centre).in_snapshot(0), {}
    # The longest wait is the likeliest to fail, and takes the others with it.
    for contour in sorted(contours, key=lambda contour: -(contour.wait or 0)):
        is_free = contour.signals[0] in free
        if contour.signals not in given_up and not (is_free and _too_wide(part, scales, contour)):
            pilots[contour] = run_pilot(part, contour, scales, windows)
            if not is_free or _paths_are_faster(job, scales, pilots[contour], contender):
                continue
        given_up.add(contour.signals)
    kept = [pilots[contour] for contour in contours if contour.signals not in given_up]
    if len(kept) < len(contours):
        paths = path_settings(job, scales, [pilot.contour for pilot in kept])
    return paths if kept else None, kept


def _is_hopeless(job: Job, scales: Scales, contour: Contour, contender: Contender) -> bool:
    """A long wait is not worth a pilot, unless the others are dear or the job asks for paths."""
    waits = contour.wait and contour.slices > _SHORT_WAIT and job.spectra.engine != "paths"
    if waits and (offer := contender.offer) and (offer.is_sure or contour.slices > _LONGEST_WAIT / 2):
        return True
    long = contour.wait is not None and contour.slices > _LONGEST_WAIT and job.spectra.engine != "paths"
    return (
        bool(obstacle(job, scales, contour)) or long and trajectory_seconds(job, scales) < _LONGEST_TRAJECTORY
    )


def _too_wide(part: PathPart, scales: Scales, contour: Contour) -> bool:
    """Couplings of long range can draw thousands of sites into each path, and few into an adaptive basis."""
    job, hamiltonian = part.job, part.typical_patch(contour).hamiltonian
    segments = contour.segments(job.bath.temperature)
    seconds = least_seconds(hamiltonian.shape[0], hamiltonian.nnz, part.settings.radius, segments)
    return seconds > max(_LONGEST_TRAJECTORY, _RATIO_OF_TRAJECTORIES * trajectory_seconds(job, scales))


def _paths_are_faster(job: Job, scales: Scales, pilot: Pilot, contender: Contender) -> bool:
    penalty = _HEAVY_TAILS_PENALTY if pilot.contour.tuning.heavy_tails else 1
    hierarchy = trajectory_seconds(limited_to(job, list(pilot.contour.signals)), scales) * TYPICAL_SPREAD**2
    if pilot.contour.wait is not None:
        effort = pilot.seconds * pilot.spread**2 * penalty * len(getattr(job.spectra.fluorescence, "t2", ()))
        if effort > _QUICK and job.spectra.engine != "paths" and (offer := contender.offer):
            return effort <= offer.effort and pilot.spread < _WIDEST_SPREAD
        if pilot.contour.tuning.heavy_tails:  # the pilot's spread may then be far too small
            return hierarchy > _LONGEST_TRAJECTORY and pilot.spread < _WIDEST_SPREAD
        # One trajectory of the hierarchy serves every wait, and its levels make it cheaper than it seems.
        penalty = 0 if job.spectra.engine == "paths" else 4 * len(getattr(job.spectra.fluorescence, "t2", ()))
    # A signal that nearly cancels is as hard for the hierarchy, so the easiest one decides.
    return pilot.seconds * pilot.least_spread**2 * penalty <= hierarchy


def _bundled(pilots: list[Pilot], hierarchy_seconds: float, longest: float) -> tuple[Contour, ...]:
    """Draws in proportion to the variances, so that all signals reach an error together."""
    variances = np.array([pilot.spread**2 for pilot in pilots]) + 1e-12
    seconds = float(variances @ [pilot.seconds for pilot in pilots])  # to a variance of 1
    # The easiest needs one draw. Beside the hierarchy, paths may take a small share, and should not lag.
    wanted = max(1 / variances.min(), _SHORTEST_TRAJECTORY / seconds)
    if hierarchy_seconds:
        wanted = max(
            4 / TYPICAL_SPREAD**2, min(wanted, _SHARE_BESIDE_HIERARCHY * hierarchy_seconds / seconds)
        )
        longest = max(longest, hierarchy_seconds)
    draws = variances * min(wanted, longest / seconds) if variances.max() > 1e-9 else 0 * variances
    return tuple(
        replace(pilot.contour, tuning=replace(pilot.contour.tuning, draws=max(1, math.floor(count + 0.5))))
        for pilot, count in zip(pilots, draws, strict=True)
    )


def _without_hierarchy(job: Job, paths: PathSettings | None, hybrid: HybridSettings | None) -> Settings:
    """Scripts read the hierarchy's keys from every result, so they stay, and describe what stands in."""
    if hybrid:
        carrier, dt, depth, clusters = hybrid.centre, hybrid.step, hybrid.depth, hybrid.decomposition
    else:
        assert paths
        carrier, dt, depth, clusters = (
            paths.centre,
            max(c.step for c in paths.contours),
            0,
            tiling(job, paths),
        )
    return Settings(
        carrier=carrier,
        windows={},
        dt=dt,
        k_max=depth,
        adaptive=None,
        following=0.0,
        thermal_split=False,
        baths=(),
        noise_band=0.0,
        noise_period=0.0,
        smallest_coupling=max(part.smallest_coupling for part in (paths, hybrid) if part),
        decomposition=clusters,
        warnings=(),
    )
