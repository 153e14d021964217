"""The times, the step and the bath of a two-dimensional spectrum. They follow from the physics alone."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hopsfarm import limits
from hopsfarm.bath import Expansion, memory_time
from hopsfarm.engines.two_dimensional.noise import line_shapes, total_steps
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.noise import best_shift
from hopsfarm.propagation.split import Kernel, fitted_baths
from hopsfarm.propagation.stand_in.bath import StandIn, noise_period
from hopsfarm.propagation.stand_in.choice import TAIL, Choice, needs_the_rest
from hopsfarm.propagation.step import SLACK, longest_step, waiting_step
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL, frequency_count
from hopsfarm.tables.text import naming
from hopsfarm.units import HBAR, whole_steps

_ROUND_SPACINGS = np.outer([0.01, 0.1, 1, 10, 100], [1, 1.25, 2, 2.5, 4, 5]).ravel()
_FEWEST_TIMES = 16  # along an axis, so that a line spans a few points
_LATE = 30  # steps; H alone makes up the rest of a wait, and by then the bath has done its fastest work
_MOST_STEPS = 200_000  # the noise of 64 sites then takes 1 GB
_LONGEST_MEMORY = 2**20  # steps; each trajectory transforms so many for each site


def _spacing(problem: Problem, scales: Scales) -> float:
    """A round one that holds the spectrum, and that divides the job's times if such a one comes close."""
    extent, lengths = times.spectral_extent(scales), problem.maps.spans
    longest = min(math.pi * HBAR / max(1.3 * extent, 1.0), max(lengths) / _FEWEST_TIMES, min(lengths))
    fitting = _ROUND_SPACINGS[longest >= _ROUND_SPACINGS][::-1].tolist() or [longest]
    return next((s for s in fitting[:3] if _divides(s, [*lengths])), fitting[0])


def _divides(step: float, lengths: list[float]) -> bool:
    return all(abs(length / step - round(length / step)) < 1e-6 for length in lengths)


def substeps(
    problem: Problem, scales: Scales, spacing: float, felt: Scales | None = None, parts: int = 1
) -> int:
    """A waiting time between two steps is less exact, so steps that divide all are worth some cost.

    `felt` are the scales during the wait, where a stand-in has others. `parts` divides the count.
    """
    if problem.hops.dt:
        return parts * times.steps_within(spacing / parts, problem.hops.dt)
    step = longest_step(problem, scales, scales.coherence_span, False)
    if scales.coupling:
        step = min(step, waiting_step(problem, felt or scales))
    least = parts * times.steps_within(spacing / parts, SLACK * step)
    waits = list(problem.maps.t2)
    if problem.spectra.requests:  # many delays seldom have a common divisor, and a late one needs none
        waits = [t2 for t2 in waits if t2 < _LATE * step and not problem.pump]
    count = next((n for n in range(least, 2 * least, parts) if _divides(spacing / n, waits)), 2 * least)
    return count * 2 ** times.halvings(problem.hops.tighten)


def grid_settings(problem: Problem, scales: Scales) -> MapSettings:
    """With no engine's part yet. Raises InputError for a grid past the limits."""
    spacing = float(problem.spectra.time_step or _spacing(problem, scales))
    points = [whole_steps(length, spacing) + 1 for length in problem.maps.spans]
    for key, count in zip(("t1_max", "t_max"), points, strict=True):
        if count < 2:
            raise InputError(
                f"{problem.maps.key}.{key}: is shorter than spectra.time_step, which is {spacing:g} fs"
            )
    waits = len(problem.maps.t2)
    shape = f"{waits} × {points[0]:,} × {points[1]:,}, {spacing:g} fs apart"
    try:
        advice = "shorten t1_max or t_max, list fewer t2, or lengthen spectra.time_step"
        limits.require_within(waits * math.prod(points), limits.MAP_POINTS, f"times ({shape})", advice)
        counts = [frequency_count(count, spacing, problem.spectra.resolution) for count in points]
        advice = "raise spectra.resolution, or omit it"
        limits.require_within(waits * math.prod(counts), limits.MAP_FREQUENCIES, "frequencies", advice)
        settings = MapSettings(
            "paths", scales.centre, spacing, points[0], points[1], substeps(problem, scales, spacing)
        )
    except InputError as error:
        raise InputError(f"{problem.maps.key}: {error}") from None
    return within_steps(problem, settings)


def within_steps(problem: Problem, settings: MapSettings) -> MapSettings:
    what, advice = f"steps of {settings.step:.2g} fs", "shorten t2"
    if problem.signals[0] != TWO_DIMENSIONAL:
        advice = "shorten the wait, or add kinetics"
    with naming(problem.maps.key):
        limits.require_within(total_steps(problem, settings), _MOST_STEPS, what, advice)
    return settings


def grid_warnings(problem: Problem, scales: Scales, settings: MapSettings) -> list[str]:
    found = times.time_warnings(problem, scales, {})
    for key, length, points in zip(
        ("t1_max", "t_max"), problem.maps.spans, (settings.points1, settings.points), strict=True
    ):
        if problem.spectra.time_step and not math.isclose(
            end := settings.spacing * (points - 1), length, rel_tol=1e-4
        ):
            found.append(
                f"{problem.maps.key}.{key}: {length:g} fs is no multiple of time_step; the map ends at "
                f"{end:g} fs"
            )
    return found + [warning for bath in settings.baths for warning in bath.warnings]


def for_paths(problem: Problem, scales: Scales, grid: MapSettings) -> MapSettings:
    steps = total_steps(problem, grid)
    shifts = (
        best_shift(bath, grid.step, steps, 1.5 * scales.coupling) for bath in line_shapes(problem, grid)
    )
    return replace(grid, engine="paths", shifts=tuple(map(times.two_digits, shifts)))


def for_hierarchy(problem: Problem, scales: Scales, grid: MapSettings) -> MapSettings:
    """Of depth 0. A lone site is its own mean, and needs no modes."""
    bath = problem.bath
    fits = fitted_baths(problem, scales, problem.hops.thermal_split is not False)
    memory = max(memory_time(kind, bath.temperature, fit) for kind, fit in zip(bath.kinds, fits, strict=True))
    if memory / grid.step > _LONGEST_MEMORY:
        raise InputError(f"bath: it remembers {memory:.3g} fs; give a nearly static mode as system.disorder")
    return replace(grid, engine="hierarchy", baths=fits, memory=float(math.ceil(memory)))


def with_modes_of(settings: MapSettings, kernels: Sequence[Kernel]) -> MapSettings:
    fits = tuple(
        Expansion(np.array(k.g, complex), np.array(k.gamma, complex), k.markov.real, True, 0.0)
        for k in kernels
    )
    return replace(settings, engine="hybrid", baths=fits, shifts=tuple(-k.markov.imag for k in kernels))


def for_hybrid(problem: Problem, grid: MapSettings, kernels: Sequence[Kernel], period: int) -> MapSettings:
    """Of depth 0."""
    memory = float(math.ceil((period - total_steps(problem, grid)) * grid.step))
    return replace(with_modes_of(grid, kernels), memory=memory)


def choice_of(problem: Problem) -> Choice:
    return Choice(problem, max(*problem.maps.t2, *problem.maps.spans))


def for_stand_in(
    problem: Problem, grid: MapSettings, choice: Choice, baths: Sequence[StandIn]
) -> MapSettings:
    """Of depth 0."""
    finer = choice.finer(baths) if needs_the_rest(baths, problem.hops.tighten) else ()
    period = noise_period([*baths, *finer], grid.step, total_steps(problem, grid))
    settings = for_hybrid(problem, grid, [own.kernel for own in baths], period)
    real_bath = TAIL * math.sqrt(problem.hops.tighten) * bool(finer)
    relaxed = choice.relaxed_from(max(problem.maps.t2), grid.step) if finer else None
    return replace(settings, stand_ins=tuple(baths), real_bath=real_bath, finer=finer, relaxed_from=relaxed)
