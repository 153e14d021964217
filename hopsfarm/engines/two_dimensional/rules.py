"""The times, the step and the bath of a two-dimensional spectrum. They follow from the physics alone."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm import limits
from hopsfarm.bath import Expansion, expand, memory_time
from hopsfarm.engines.hybrid.pilot import light_kernels
from hopsfarm.engines.two_dimensional.responses import line_shapes, total_steps
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.propagation.noise import best_shift
from hopsfarm.propagation.step import longest_step, waiting_step
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales, job_scales
from hopsfarm.scales.excitons import windowed_span
from hopsfarm.signals.requests import Delayed, Request
from hopsfarm.signals.two_dimensional import NAME, frequency_count
from hopsfarm.units import HBAR, whole_steps

KEY = f"spectra.{NAME}"
_ROUND_SPACINGS = np.outer([0.01, 0.1, 1, 10, 100], [1, 1.25, 2, 2.5, 4, 5]).ravel()
_FEWEST_TIMES = 16
_MOST_STEPS = 200_000
_LONGEST_MEMORY = 2**20  # steps


def _asking(job: Job, name: str, request: Request) -> Job:
    return replace(job, spectra=replace(job.spectra, requests={name: request}), dynamics=None)


def spans(job: Job) -> tuple[float, float]:
    """t1_max and t_max. An omitted one is that of the absorption, less most of its room for the window."""
    request = job.spectra.two_dimensional
    assert request
    if request.t1_max and request.t_max:
        return request.t1_max, request.t_max
    unit = job.spectra.time_step or 10.0
    decayed = 0.6 * windowed_span(job, emits=False)
    chosen = unit * max(2, math.ceil(decayed / unit))
    return request.t1_max or chosen, request.t_max or chosen


def as_fluorescence(job: Job) -> Job:
    """One that lasts as long."""
    assert job.spectra.two_dimensional
    shorter, longer = sorted(spans(job))
    return _asking(job, "fluorescence", Delayed(longer, (max(job.spectra.two_dimensional.t2) + shorter,)))


def map_scales(job: Job) -> Scales:
    return job_scales(as_fluorescence(job))


def _spacing(job: Job, scales: Scales) -> float:
    """A round one that holds the spectrum, and that divides the job's times if such a one comes close."""
    assert job.spectra.two_dimensional
    extent, lengths = times.spectral_extent(scales), spans(job)
    longest = min(math.pi * HBAR / max(1.3 * extent, 1.0), max(lengths) / _FEWEST_TIMES, min(lengths))
    fitting = _ROUND_SPACINGS[longest >= _ROUND_SPACINGS][::-1].tolist() or [longest]
    return next((s for s in fitting[:3] if _divides(s, [*lengths])), fitting[0])


def _divides(step: float, lengths: list[float]) -> bool:
    return all(abs(length / step - round(length / step)) < 1e-6 for length in lengths)


def substeps(job: Job, scales: Scales, spacing: float) -> int:
    """A waiting time between two steps is less exact, so steps that divide all are worth some cost."""
    assert job.spectra.two_dimensional
    if job.hops.dt:
        return times.steps_within(spacing, job.hops.dt)
    step = (
        waiting_step(job, scales)
        if scales.coupling
        else longest_step(job, scales, scales.coherence_span, False)
    )
    least = times.steps_within(spacing, 1.1 * step)
    waits = list(job.spectra.two_dimensional.t2)
    count = next((n for n in range(least, 2 * least) if _divides(spacing / n, waits)), 2 * least)
    return count * 2 ** math.ceil(math.log(job.hops.tighten, 4) - 1e-9)


def grid_settings(job: Job, scales: Scales) -> MapSettings:
    """With no engine's part yet. Raises InputError for a grid past the limits."""
    assert job.spectra.two_dimensional
    spacing = float(job.spectra.time_step or _spacing(job, scales))
    points = [whole_steps(length, spacing) + 1 for length in spans(job)]
    for key, count in zip(("t1_max", "t_max"), points, strict=True):
        if count < 2:
            raise InputError(f"{KEY}.{key}: is shorter than spectra.time_step, which is {spacing:g} fs")
    waits = len(job.spectra.two_dimensional.t2)
    shape = f"{waits} × {points[0]:,} × {points[1]:,}, {spacing:g} fs apart"
    try:
        advice = "shorten t1_max or t_max, list fewer t2, or lengthen spectra.time_step"
        limits.require_within(waits * math.prod(points), limits.MAP_POINTS, f"times ({shape})", advice)
        counts = [frequency_count(count, spacing, job.spectra.resolution) for count in points]
        advice = "raise spectra.resolution, or omit it"
        limits.require_within(waits * math.prod(counts), limits.MAP_FREQUENCIES, "frequencies", advice)
        carrier = float(round((scales.lowest + scales.highest) / 2))
        settings = MapSettings(
            "paths", carrier, spacing, points[0], points[1], substeps(job, scales, spacing)
        )
        what = f"steps of {settings.step:.2g} fs"
        limits.require_within(total_steps(job, settings), _MOST_STEPS, what, "shorten t2")
    except InputError as error:
        raise InputError(f"{KEY}: {error}") from None
    return settings


def grid_warnings(job: Job, scales: Scales, settings: MapSettings) -> list[str]:
    found = times.time_warnings(
        replace(job, spectra=replace(job.spectra, requests={}), dynamics=None), scales, {}
    )
    for key, length, points in zip(
        ("t1_max", "t_max"), spans(job), (settings.points1, settings.points), strict=True
    ):
        if job.spectra.time_step and not math.isclose(
            end := settings.spacing * (points - 1), length, rel_tol=1e-4
        ):
            found.append(
                f"{KEY}.{key}: {length:g} fs is no multiple of time_step; the map ends at {end:g} fs"
            )
    return found + [warning for bath in settings.baths for warning in bath.warnings]


def for_paths(job: Job, scales: Scales, grid: MapSettings) -> MapSettings:
    steps = total_steps(job, grid)
    shifts = (best_shift(bath, grid.step, steps, 1.5 * scales.coupling) for bath in line_shapes(job, grid))
    return replace(grid, engine="paths", shifts=tuple(map(times.two_digits, shifts)))


def for_hierarchy(job: Job, scales: Scales, grid: MapSettings) -> MapSettings:
    """Of depth 0. A lone site is its own mean, and needs no modes."""
    bath = job.bath
    fits = tuple(
        expand(
            components,
            bath.temperature,
            span=scales.span,
            coherence_span=scales.coherence_span,
            band=times.noise_band(scales),
            width=times.two_digits(scales.width + 3 * scales.disorder) if scales.coupling else 0.0,
            split=job.hops.thermal_split is not False,
            coupling=float(abs(job.system.couplings.data).max(initial=0)),
            tolerance=bath.tolerance,
        )
        for components in bath.kinds
    )
    memory = max(memory_time(kind, bath.temperature, fit) for kind, fit in zip(bath.kinds, fits, strict=True))
    if memory / grid.step > _LONGEST_MEMORY:
        raise InputError(f"bath: it remembers {memory:.3g} fs; give a nearly static mode as system.disorder")
    return replace(grid, engine="hierarchy", baths=fits, memory=float(math.ceil(memory)))


def for_hybrid(job: Job, scales: Scales, grid: MapSettings) -> MapSettings | None:
    """Of depth 0, with the fewest modes that leave light tails. None if no few modes do."""
    steps = total_steps(job, grid)
    if not (found := light_kernels(as_fluorescence(job), scales, grid.step, steps)):
        return None
    fits = tuple(
        Expansion(np.array(k.g, complex), np.array(k.gamma, complex), k.markov.real, True, 0.0)
        for k in found.kernels
    )
    shifts = tuple(-kernel.markov.imag for kernel in found.kernels)
    memory = float(math.ceil((found.period - steps) * grid.step))
    return replace(grid, engine="hybrid", baths=fits, shifts=shifts, memory=memory)
