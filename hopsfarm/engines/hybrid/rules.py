"""The settings of the hybrid that follow from the physics, with no trial."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hopsfarm.engines.hybrid.settings import Grid, HybridSettings, is_whole
from hopsfarm.model.problem import Problem, Strongest
from hopsfarm.propagation.split import bath_lags, kernel_choices
from hopsfarm.propagation.step import SLACK, longest_step, waiting_step
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.decomposition import choose_decomposition
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import lasting_points
from hopsfarm.scales.times import halvings, smallest_coupling, steps_within
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.units import HBAR

_LARGEST_INTERPOLATED = 0.8  # radians a step, of the bath's fastest mode
_MOST_KINDS = 16  # of bath; each takes a fit of its own, of half a second


def can_follow(problem: Problem) -> bool:
    """The IPR, and the ranking of a bra by absorption, need the paper's wave functions."""
    request, bra = problem.spectra.fluorescence, problem.sampling.bra
    ranked = problem.has_bra and isinstance(bra, Strongest) and bra.ranking == "absorption"
    everywhere = problem.dynamics and problem.dynamics.exciton is not None and problem.sites > WHOLE_PART
    return not (request and request.ipr or ranked or everywhere or len(problem.bath.kinds) > _MOST_KINDS)


def step_of(problem: Problem, scales: Scales, waits: np.ndarray, felt: Scales | None = None) -> float:
    """`felt` are the scales during the wait, where a stand-in has others."""
    longest, parts = waiting_step(problem, felt or scales), 2 ** halvings(problem.hops.tighten)
    if problem.dynamics:
        spacing = waits[1] if waits[0] == 0 else waits[0]
        return float(spacing / max(steps_within(spacing, SLACK * longest), 1) / parts)
    longest = min(longest, longest_step(problem, scales, problem.windows[FLUORESCENCE].end, True))
    return _dividing_step(problem, scales, waits.tolist(), longest) / parts


def _dividing_step(problem: Problem, scales: Scales, t2: list[float], longest: float) -> float:
    """One that divides the job's times if such a one comes close, since the others are interpolated."""
    window = problem.windows[FLUORESCENCE]
    least = steps_within(window.spacing, SLACK * longest)
    for step in (window.spacing / count for count in range(least, 2 * least + 1)):
        if all(is_whole(wait / step) for wait in t2) and step > longest / 2.5:
            return step
    fastest = max(scales.bath_frequency, scales.width / 2, 1e-9)
    longest = min(longest, _LARGEST_INTERPOLATED * HBAR / fastest, window.end / 8)
    if max(t2) < 2 * longest:
        return window.spacing / steps_within(window.spacing, longest)
    least = steps_within(max(t2), longest)
    steps = (max(t2) / count for count in range(least, math.ceil(1.5 * least)))
    return next((step for step in steps if all(is_whole(wait / step) for wait in t2)), max(t2) / least)


def plain_settings(
    problem: Problem, scales: Scales, waits: np.ndarray, felt: Scales | None = None
) -> HybridSettings:
    """With no kernels yet, on the whole system."""
    return HybridSettings(
        centre=scales.centre,
        step=step_of(problem, scales, waits, felt),
        points=1 if problem.dynamics else lasting_points(problem, FLUORESCENCE),
        period=0,
        kernels=(),
        decomposition=choose_decomposition(problem, scales),
        smallest_coupling=smallest_coupling(problem, scales) if problem.sites > WHOLE_PART else 0.0,
    )


def grid_of(problem: Problem, settings: HybridSettings, waits: np.ndarray) -> Grid:
    spacing = 0.0 if problem.dynamics else problem.windows[FLUORESCENCE].spacing
    return Grid(waits, spacing * np.arange(settings.points), settings)


def with_kernels(
    problem: Problem, scales: Scales, settings: HybridSettings, waits: np.ndarray
) -> Iterator[HybridSettings]:
    """For the real bath, with ever more modes."""
    steps = grid_of(problem, settings, waits).steps
    lags = [own for _, own in bath_lags(problem.bath, settings.step, steps)]
    for kernels, period in kernel_choices(lags, settings.step, steps, scales):
        yield replace(settings, kernels=kernels, period=period)
