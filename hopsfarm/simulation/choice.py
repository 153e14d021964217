"""Which engine computes each signal, and how many paths make a trajectory.

The choice depends on the physics alone, never on the seed, the number of trajectories, or a clock.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.contour.part import PathPart, tiling
from hopsfarm.contour.pilot import Pilot, run_pilot
from hopsfarm.contour.rules import contours_of, least_seconds, obstacle, path_settings
from hopsfarm.contour.settings import Contour, PathSettings
from hopsfarm.hops.rules.cost import TYPICAL_SPREAD, trajectory_seconds
from hopsfarm.hops.rules.defaults import choose_hierarchy, chosen_step
from hopsfarm.job.spec import Job
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales, job_scales
from hopsfarm.scales.decay import with_spans
from hopsfarm.signals import KINDS
from hopsfarm.simulation.maps import with_maps
from hopsfarm.simulation.settings import Settings, limited_to
from hopsfarm.third_order.choice import choose_maps_again

_SHORTEST_TRAJECTORY = 5e-4  # s; the farm's own work then counts for little
_LONGEST_BUNDLE = 0.05  # s, unless one draw takes longer
_LONGEST_TRAJECTORY = 10.0  # s; beyond it, even the fewest trajectories of a run take long
_RATIO_OF_TRAJECTORIES = 20  # that the hierarchy needs for 1%, to those fewest
_SHARE_BESIDE_HIERARCHY = 0.15
_HEAVY_TAILS_PENALTY = 30


def choose_settings(job: Job) -> dict[str, Any]:
    """Settings.to_dict() for a new run. Raises InputError for a job that cannot be run."""
    if job.spectra.two_dimensional:
        return with_maps(job, choose_settings).to_dict()
    job = with_spans(job)
    forced = job.spectra.engine or ("hierarchy" if job.hops.given else None)
    either = [name for name in job.spectra.requests if len(KINDS[name].engines) > 1]
    names = [
        n
        for n in job.spectra.requests
        if (forced if n in either and forced else KINDS[n].engines[0]) == "paths"
    ]
    pilots: list[Pilot] = []
    paths, windows, warnings = None, {}, []
    if names:
        scales = job_scales(job)
        windows = {
            n: w for n, w in times.windows(job, scales, chosen_step(job, scales)).items() if n in names
        }
        paths, pilots = _pilots(limited_to(job, names), windows, [] if forced else either)
        names = [name for pilot in pilots for name in pilot.contour.signals]
        windows = {name: windows[name] for name in names}
        warnings = times.time_warnings(limited_to(job, names), scales, windows) if names else []

    others = limited_to(job, [name for name in job.spectra.requests if name not in names])
    if paths:
        beside = trajectory_seconds(others, job_scales(others)) if others.spectra.requests else 0.0
        paths = replace(paths, contours=_bundled(pilots, beside))
    if others.spectra.requests:
        settings = Settings(**vars(choose_hierarchy(others)))
    else:
        assert paths
        settings = _without_hierarchy(job, paths)
    windows |= settings.windows
    return replace(
        settings,
        windows={name: windows[name] for name in job.spectra.requests},
        engines={name: "paths" if name in names else "hierarchy" for name in job.spectra.requests},
        paths=paths,
        warnings=tuple(dict.fromkeys([*settings.warnings, *warnings])),
    ).to_dict()


def choose_again(job: Job, given: Settings) -> Settings:
    """For a job with tighter keys: on the engines, the times and the tuning of `given`."""
    given = replace(given, maps=given.maps and choose_maps_again(job, given.maps))
    job, settings = with_spans(job), given
    if names := given.signals_of("hierarchy"):
        chosen = choose_hierarchy(limited_to(job, names))
        settings = replace(given, **vars(replace(chosen, windows=given.windows)))
    if given.paths:
        job = limited_to(job, given.signals_of("paths"))
        scales, tunings = job_scales(job), {c.signals: c.tuning for c in given.paths.contours}
        contours = contours_of(job, scales, {name: given.windows[name] for name in job.spectra.requests})
        tuned = [replace(contour, tuning=tunings[contour.signals]) for contour in contours]
        settings = replace(settings, paths=path_settings(job, scales, tuned))
    return settings


def _pilots(
    job: Job, windows: dict[str, times.Window], free: list[str]
) -> tuple[PathSettings | None, list[Pilot]]:
    """Of the contours that stay with the paths. Signals that are `free` may go to the hierarchy."""
    scales = job_scales(job)
    contours = [
        c
        for c in contours_of(job, scales, windows)
        if c.signals[0] not in free or not obstacle(job, scales, c)
    ]
    if not contours:
        return None, []
    paths = path_settings(job, scales, contours)
    part = PathPart(job, paths, windows, paths.centre)
    affordable = [c for c in contours if c.signals[0] not in free or not _too_wide(part, scales, c)]
    pilots = [run_pilot(part, contour, scales, windows) for contour in affordable]
    kept = [p for p in pilots if p.contour.signals[0] not in free or _paths_are_faster(job, scales, p)]
    if len(kept) < len(contours):
        paths = path_settings(job, scales, [pilot.contour for pilot in kept])
    return paths if kept else None, kept


def _too_wide(part: PathPart, scales: Scales, contour: Contour) -> bool:
    """Couplings of long range can draw thousands of sites into each path, and few into an adaptive basis."""
    job, hamiltonian = part.job, part.typical_patch(contour).hamiltonian
    segments = contour.segments(job.bath.temperature)
    seconds = least_seconds(hamiltonian.shape[0], hamiltonian.nnz, part.settings.radius, segments)
    return seconds > max(_LONGEST_TRAJECTORY, _RATIO_OF_TRAJECTORIES * trajectory_seconds(job, scales))


def _paths_are_faster(job: Job, scales: Scales, pilot: Pilot) -> bool:
    penalty = _HEAVY_TAILS_PENALTY if pilot.contour.tuning.heavy_tails else 1
    hierarchy = trajectory_seconds(limited_to(job, list(pilot.contour.signals)), scales) * TYPICAL_SPREAD**2
    # A signal that nearly cancels is as hard for the hierarchy, so the easiest one decides.
    return pilot.seconds * pilot.least_spread**2 * penalty <= hierarchy


def _bundled(pilots: list[Pilot], hierarchy_seconds: float) -> tuple[Contour, ...]:
    """Draws in proportion to the variances, so that all signals reach an error together."""
    variances = np.array([pilot.spread**2 for pilot in pilots]) + 1e-12
    seconds = float(variances @ [pilot.seconds for pilot in pilots])  # to a variance of 1
    # The easiest needs one draw. Beside the hierarchy, paths may take a small share, and should not lag.
    wanted = max(1 / variances.min(), _SHORTEST_TRAJECTORY / seconds)
    longest = _LONGEST_BUNDLE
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


def _without_hierarchy(job: Job, paths: PathSettings) -> Settings:
    """Scripts read the hierarchy's keys from every result, so they stay, and describe one of no depth."""
    return Settings(
        carrier=paths.centre,
        windows={},
        dt=max(contour.step for contour in paths.contours),
        k_max=0,
        adaptive=None,
        following=0.0,
        thermal_split=False,
        baths=(),
        noise_band=0.0,
        noise_period=0.0,
        smallest_coupling=paths.smallest_coupling,
        decomposition=tiling(job, paths),
        warnings=(),
    )
