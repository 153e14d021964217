"""The settings of the hybrid that follow from the physics, with no trial."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from hopsfarm.engines.hybrid.noise import stepped_baths
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings, Smoothing, is_whole
from hopsfarm.engines.hybrid.smoothing import smoothing_effect, structured
from hopsfarm.job.spec import Job
from hopsfarm.model.problem import Strongest
from hopsfarm.propagation.split import (
    Harm,
    Kernel,
    bath_memory,
    fitted_kernels,
    kernel_memory,
    lag_spectrum,
    made_positive,
)
from hopsfarm.propagation.step import longest_step, waiting_step
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.decomposition import choose_decomposition
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import lasting_points
from hopsfarm.scales.times import Window, smallest_coupling, steps_within, two_digits
from hopsfarm.units import HBAR

_LARGEST_INTERPOLATED = 0.8  # radians a step, of the bath's fastest mode
MOST_MODES = 3  # a site
_MOST_KINDS = 16
_MOST_STEPS = 20_000
_MOST_FACTORISED, _MOST_COURSES = 1200, 8
_SLOWEST = 10.0  # cm⁻¹, of a mode
_BAND = 1.5  # to which H responds, in units of the coupling
_GAIN_OF_A_MODE = 0.75
BROADENING, LEAD, TAIL = 0.3, 10.0, 24.0


def can_follow(job: Job) -> bool:
    """The IPR, and the ranking of a bra by absorption, need the paper's wave functions."""
    request, bra = job.spectra.fluorescence, job.sampling.bra
    ranked = isinstance(bra, Strongest) and bra.ranking == "absorption"
    return bool(request and not request.ipr and not ranked and len(job.bath.kinds) <= _MOST_KINDS)


def _step(job: Job, scales: Scales, window: Window) -> float:
    """One that divides the job's times if such a one comes close, since the others are interpolated."""
    assert job.spectra.fluorescence
    t2, longest = (
        job.spectra.fluorescence.t2,
        min(waiting_step(job, scales), longest_step(job, scales, window.end, True)),
    )
    least = steps_within(window.spacing, 1.1 * longest)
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


def stored_points(job: Job, window: Window) -> int:
    """After a short wait, the states that emit are still those that absorbed."""
    return max(
        lasting_points(job, window.spacing, window.points, emits, job.hops.tighten) for emits in (False, True)
    )


def plain_settings(job: Job, scales: Scales, window: Window) -> HybridSettings | None:
    """With no kernels yet, on the whole system. None if a trajectory would have too many steps."""
    step = _step(job, scales, window) / 2 ** math.ceil(math.log(job.hops.tighten, 4) - 1e-9)
    if scales.span / step > _MOST_STEPS:
        return None
    return HybridSettings(
        centre=float(round((scales.lowest + scales.highest) / 2)),
        step=step,
        points=stored_points(job, window),
        period=0,
        kernels=(),
        decomposition=choose_decomposition(job, scales),
        smallest_coupling=smallest_coupling(job, scales) if job.system.sites > WHOLE_PART else 0.0,
    )


def grid_of(job: Job, settings: HybridSettings, window: Window) -> Grid:
    assert job.spectra.fluorescence
    times = window.spacing * np.arange(settings.points)
    return Grid(job.spectra.fluorescence.t2, times, settings.step, settings.smoothing)


def smoothed(job: Job, scales: Scales, settings: HybridSettings, window: Window) -> HybridSettings | None:
    """None where there is nothing to smooth, or the phases of the fine structure are too many."""
    wider = math.sqrt(job.hops.tighten)
    top = two_digits(1.2 * (scales.width + 2 * scales.disorder) + 1)
    smoothing = Smoothing(BROADENING, top, LEAD * wider, TAIL * wider)
    settings = replace(settings, smoothing=smoothing)
    courses = grid_of(job, settings, window).courses
    sizes = [2 * (c.waits[0] - c.tail + c.lead) + c.emission for c in courses]
    affordable = (
        len(courses) <= _MOST_COURSES and max(sizes) * len(job.bath.kinds) ** (1 / 3) <= _MOST_FACTORISED
    )
    useful = any(course.tail for course in courses) and any(map(structured, job.bath.kinds))
    if not (affordable and useful):
        return None
    effect = two_digits(smoothing_effect(job, scales, smoothing, settings.step))
    return replace(settings, smoothing=replace(smoothing, effect=effect))


def kernel_choices(
    lags: list[np.ndarray], step: float, steps: int, scales: Scales
) -> Iterator[tuple[tuple[Kernel, ...], int]]:
    """By kind of bath, with the period of their noise. Each has one more mode a site, where that helps."""
    memory = max(bath_memory(own, steps) for own in lags)
    period, band = (
        next_fast_len(steps + memory, real=True),
        max(_BAND * scales.coupling * step / HBAR, 3 / steps),
    )
    slowest = max(_SLOWEST * step / HBAR, 3 / steps)
    fits = [fitted_kernels(Harm(lag_spectrum(own, steps, period), period, band, slowest)) for own in lags]
    best = [next(fit) for fit in fits]
    for _ in range(MOST_MODES + 1):
        longer = next_fast_len(steps + max(memory, *(kernel_memory(kernel) for kernel, _ in best)), real=True)
        yield tuple(Kernel.of_steps(made_positive(kernel, longer), step) for kernel, _ in best), longer
        more = [next(fit) for fit in fits]
        helps = [new[1] < _GAIN_OF_A_MODE * old[1] for new, old in zip(more, best, strict=True)]
        if not any(helps):
            return
        best = [new if better else old for new, old, better in zip(more, best, helps, strict=True)]


def with_kernels(
    job: Job, scales: Scales, settings: HybridSettings, window: Window
) -> Iterator[HybridSettings]:
    steps = grid_of(job, settings, window).steps
    lags = [bath.lags for bath in stepped_baths(job.bath, settings.step, steps, settings.smoothing)]
    for kernels, period in kernel_choices(lags, settings.step, steps, scales):
        yield replace(settings, kernels=kernels, period=period)
