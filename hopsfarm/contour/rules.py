"""The settings of the paths that shape their mean. They follow from the physics alone."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hopsfarm.contour.bundle import MULTIPLY_ADDS_A_SECOND, PROBES
from hopsfarm.contour.covariance import Segments
from hopsfarm.contour.halo import choose_halo
from hopsfarm.contour.kernels import PATHS
from hopsfarm.contour.propagator import step_costs
from hopsfarm.contour.settings import Contour, PathSettings
from hopsfarm.contour.step import longest_step, waiting_step
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.sampling.partition import WHOLE_PART
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.decay import lasting_points
from hopsfarm.scales.pruning import smallest_coupling
from hopsfarm.scales.times import Window, steps_within
from hopsfarm.signals import KINDS
from hopsfarm.signals.requests import Delayed
from hopsfarm.units import BOLTZMANN, HBAR

# Factorising the covariance of so many takes about 20 s, and grows with their cube.
MOST_SEGMENTS = 2500
MOST_EMITTING_SITES = 2000
_LONGEST_EMITTING_DRAW = 120.0  # s
_FEWEST_SLICES = 8
_MOST_WAITS = 6  # each takes paths of its own, where one trajectory of the hierarchy serves all
_SLACK = 1.1  # on the step, since the next shorter one may be only half as long


def contours_of(job: Job, scales: Scales, windows: dict[str, Window]) -> list[Contour]:
    """Linear signals with the same spacing share one."""
    groups: dict[tuple[str, float], list[str]] = defaultdict(list)
    for name, window in windows.items():
        groups[KINDS[name].process, window.spacing].append(name)
    contours, refinement = [], 2 ** math.ceil(math.log(job.hops.tighten, 4) - 1e-9)
    for (process, spacing), names in groups.items():
        emits, points = process != "linear", max(windows[name].points for name in names)
        # After a short wait, the states that emit are still those that absorbed.
        cases = (False, True) if process == "delayed" else (emits,)
        step = min(longest_step(job, scales, spacing * (points - 1), case) for case in cases)
        points = max(lasting_points(job, spacing, points, case, job.hops.tighten) for case in cases)
        contour = Contour(
            tuple(names), spacing, points, refinement * max(1, steps_within(spacing, _SLACK * step)), 0
        )
        if process == "delayed":
            for wait in getattr(job.spectra.requests[names[0]], "t2", ()):
                contours.append(
                    replace(
                        contour,
                        wait=wait,
                        slices=refinement
                        * max(
                            steps_within(
                                wait, min(step, waiting_step(job, scales)) if scales.coupling else step
                            ),
                            1,
                        ),
                    )
                )
        elif emits and job.bath.temperature:
            slices = max(_FEWEST_SLICES, steps_within(HBAR / (BOLTZMANN * job.bath.temperature), step))
            contours.append(replace(contour, slices=refinement * slices))
        else:
            contours.append(contour)
    return contours


def can_wait(job: Job) -> bool:
    """Whether paths can give this job's time-resolved fluorescence: the total, of a small system."""
    request, sampling = job.spectra.fluorescence, job.sampling
    plain = request is not None and vars(request) == vars(Delayed(request.t_max, request.t2))
    everything = None, "all", (tuple(range(min(job.system.sites, WHOLE_PART))),)
    whole = (
        job.system.sites <= WHOLE_PART
        and sampling.ket in everything
        and sampling.bra in (*everything, "same")
    )
    return plain and whole and len(getattr(request, "t2", ())) <= _MOST_WAITS


def least_seconds(sites: int, elements: int, radius: float, segments: Segments) -> float:
    """Of the smallest bundle on so many sites, by a count of its operations."""
    columns = 3 * (segments.slices + segments.steps) + 2 * PROBES * segments.slices * (not segments.waits)
    return 2 * PATHS * columns * min(step_costs(sites, elements, radius, segments)) / MULTIPLY_ADDS_A_SECOND


def obstacle(job: Job, scales: Scales, contour: Contour) -> str | None:
    """Why paths cannot follow this contour."""
    segments, sites, name = contour.segments(job.bath.temperature), job.system.sites, contour.signals[0]
    count = segments.slices + segments.steps
    if contour.is_steady:
        seconds = least_seconds(sites, job.system.couplings.nnz + sites, scales.width / 2, segments)
        if sites > MOST_EMITTING_SITES or seconds > _LONGEST_EMITTING_DRAW:
            gigabytes = (64 * sites**2 + 320 * sites * count) / 1e9
            return (
                f"spectra.{name}: equilibrium involves all {sites:,} sites at once, which would take about "
                f"{seconds:.2g} s a trajectory and {gigabytes:.2g} GB; the limits are "
                f"{MOST_EMITTING_SITES:,} sites and {_LONGEST_EMITTING_DRAW:g} s. Take a smaller part, or "
                "fluorescence at a long t2"
            )
    if count * len(job.bath.kinds) ** (1 / 3) > MOST_SEGMENTS:
        cold = segments.slices > segments.steps
        advice = "raise bath.temperature, or take fluorescence at a long t2" if cold else "shorten its t_max"
        baths = f" in {len(job.bath.kinds)} different baths" if len(job.bath.kinds) > 1 else ""
        return (
            f"spectra.{name}: a path would have {count:,} segments of {contour.step:.2g} fs{baths}; the "
            f"limit is {MOST_SEGMENTS / len(job.bath.kinds) ** (1 / 3):,.0f}. To run it, {advice}"
        )
    return None


def path_settings(job: Job, scales: Scales, contours: list[Contour]) -> PathSettings:
    """Untuned. Raises InputError for contours that paths cannot follow."""
    for contour in contours:
        if reason := obstacle(job, scales, contour):
            raise InputError(reason)
    # The estimates of the extreme eigenvalues lie a little inside them.
    centre, radius = (
        float(round((scales.lowest + scales.highest) / 2)),
        float(np.ceil(0.53 * scales.width + 1)),
    )
    linear = [contour.spacing * (contour.points - 1) for contour in contours if not contour.slices]
    cutoff = smallest_coupling(job, scales) if linear and job.system.sites > WHOLE_PART else 0.0
    halo = choose_halo(job, scales, max(linear), cutoff, centre, radius) if linear else None
    return PathSettings(tuple(contours), centre, radius, cutoff, halo)
