"""The settings of the hybrid that follow from the physics, with no trial."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hopsfarm.engines.hybrid.noise import stepped_baths
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings, Smoothing, is_whole
from hopsfarm.engines.hybrid.smoothing import smoothing_effect, structured
from hopsfarm.model.problem import Problem, Strongest
from hopsfarm.propagation.split import kernel_choices
from hopsfarm.propagation.step import SLACK, longest_step, waiting_step
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.decomposition import choose_decomposition
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import lasting_points
from hopsfarm.scales.times import halvings, smallest_coupling, steps_within, two_digits
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.units import HBAR

_LARGEST_INTERPOLATED = 0.8  # radians a step, of the bath's fastest mode
_MOST_KINDS = 16  # of bath; each takes a fit of its own, of half a second
_MOST_STEPS = 20_000  # the noise of FMO then takes 70 MB a trajectory
_MOST_FACTORISED, _MOST_COURSES = 1200, 8  # so many phases take 3 s to factorise, and all courses 24 s
# Of a smoothed line, which three modes can then fit; and fs, about a period of the fastest modes at each end.
BROADENING, LEAD, TAIL = 0.3, 10.0, 24.0


def can_follow(problem: Problem) -> bool:
    """The IPR, and the ranking of a bra by absorption, need the paper's wave functions."""
    request, bra = problem.spectra.fluorescence, problem.sampling.bra
    ranked = isinstance(bra, Strongest) and bra.ranking == "absorption"
    return bool(request and not request.ipr and not ranked and len(problem.bath.kinds) <= _MOST_KINDS)


def _step(problem: Problem, scales: Scales) -> float:
    """One that divides the job's times if such a one comes close, since the others are interpolated."""
    window = problem.windows[FLUORESCENCE]
    t2 = problem.emission.t2
    longest = min(waiting_step(problem, scales), longest_step(problem, scales, window.end, True))
    least = steps_within(window.spacing, SLACK * longest)
    for step in (window.spacing / count for count in range(least, 2 * least + 1)):
        if all(is_whole(wait / step) for wait in t2) and step > longest / 2.5:
            return step
    fastest = max(scales.bath_frequency, scales.width / 2, 1e-9)
    longest = min(longest, _LARGEST_INTERPOLATED * HBAR / fastest, window.end / 8)
    if max(t2) < 2 * longest:
        return window.spacing / steps_within(window.spacing, longest)
    least = steps_within(max(t2), longest)
    steps = [max(t2) / count for count in range(least, math.ceil(1.5 * least))]
    return next((step for step in steps if all(is_whole(wait / step) for wait in t2)), steps[0])


def plain_settings(problem: Problem, scales: Scales) -> HybridSettings | None:
    """With no kernels yet, on the whole system. None if a trajectory would have too many steps."""
    step = _step(problem, scales) / 2 ** halvings(problem.hops.tighten)
    if scales.span / step > _MOST_STEPS:
        return None
    return HybridSettings(
        centre=scales.centre,
        step=step,
        points=lasting_points(problem, FLUORESCENCE),
        period=0,
        kernels=(),
        decomposition=choose_decomposition(problem, scales),
        smallest_coupling=smallest_coupling(problem, scales) if problem.sites > WHOLE_PART else 0.0,
    )


def grid_of(problem: Problem, settings: HybridSettings) -> Grid:
    times = problem.windows[FLUORESCENCE].spacing * np.arange(settings.points)
    return Grid(problem.emission.t2, times, settings.step, settings.smoothing)


def smoothed(problem: Problem, scales: Scales, settings: HybridSettings) -> HybridSettings | None:
    """None where there is nothing to smooth, or the phases of the fine structure are too many."""
    wider = math.sqrt(problem.hops.tighten)
    top = two_digits(1.2 * (scales.width + 2 * scales.disorder) + 1)
    smoothing = Smoothing(BROADENING, top, LEAD * wider, TAIL * wider)
    settings = replace(settings, smoothing=smoothing)
    courses = grid_of(problem, settings).courses
    sizes = [2 * (c.waits[0] - c.tail + c.lead) + c.emission for c in courses]
    affordable = (
        len(courses) <= _MOST_COURSES and max(sizes) * len(problem.bath.kinds) ** (1 / 3) <= _MOST_FACTORISED
    )
    useful = any(course.tail for course in courses) and any(map(structured, problem.bath.kinds))
    if not (affordable and useful):
        return None
    effect = two_digits(smoothing_effect(problem, scales, smoothing, settings.step))
    return replace(settings, smoothing=replace(smoothing, effect=effect))


def with_kernels(problem: Problem, scales: Scales, settings: HybridSettings) -> Iterator[HybridSettings]:
    steps = grid_of(problem, settings).steps
    lags = [bath.lags for bath in stepped_baths(problem.bath, settings.step, steps, settings.smoothing)]
    for kernels, period in kernel_choices(lags, settings.step, steps, scales):
        yield replace(settings, kernels=kernels, period=period)
