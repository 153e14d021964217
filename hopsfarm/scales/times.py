"""The stored times, and the steps and the band of frequencies that a job's scales ask for."""

import math

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.model.patches import couplings_where
from hopsfarm.model.problem import Problem, Window
from hopsfarm.scales.aggregate import Scales, signal_spans
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.units import HBAR, whole_steps

MOST_TIMES = 10**6  # of a response, which then takes 16 MB
_FEWEST_TIMES = 32  # so that a line spans a few points
_PRUNING_BIAS = 1e-3  # a third of the step's
_SNAPSHOTS = 4  # that are looked at, since weak couplings vary little between them


def steps_within(length: float, dt: float) -> int:
    return math.ceil(length / dt - 1e-9)


def halvings(tighten: float) -> int:
    """Of a step, or the levels that are added to a depth. A bias falls about fourfold with each."""
    return max(math.ceil(math.log(tighten, 4) - 1e-9), 0)


def two_digits(value: float) -> float:
    """Rounded settings read well, and the last bits of an eigenvalue do not reach them."""
    return float(f"{value:.2g}")


def noise_band(scales: Scales) -> float:
    """Wide enough for the bath's sidebands, and for every transition that it can drive."""
    return two_digits(max(2 * scales.bath_frequency, 1.5 * scales.width + 3 * scales.fluctuation, 500))


def accurate_step(scales: Scales, span: float) -> float:
    """A step of θ radians damps a population by θ⁶/72. The sum over `span` must stay small."""
    exchange = scales.width if scales.coupling else scales.width / 2
    rate = max(math.hypot(exchange, 2 * scales.fluctuation) / HBAR, scales.trapping / HBAR, 1 / span)
    angle = min(0.62, (5 / (rate * span)) ** (1 / 5))
    return two_digits(min(angle / rate, math.pi * HBAR / noise_band(scales)))


def beating_step(scales: Scales, span: float) -> float:
    """A step of θ radians misses θ⁵/120 of a phase. The sum over the populations' beats must stay small."""
    rate = max(math.hypot(scales.width if scales.coupling else 0, 2 * scales.fluctuation) / HBAR, 1 / span)
    return two_digits((2.5 / (rate * min(span, 2 * scales.line_time))) ** (1 / 4) / rate)


def integrator_step(problem: Problem, scales: Scales, span: float) -> float:
    """Of Runge-Kutta's scheme, whose errors add up for `span`. The stored times are whole numbers of it."""
    step = accurate_step(scales, span)
    return min(step, beating_step(scales, problem.dynamics.t_max)) if problem.dynamics else step


def spectral_extent(scales: Scales) -> float:
    """How far (cm⁻¹) from the carrier the spectrum has any weight."""
    reorganization = max(bath.reorganization for bath in scales.baths)
    return scales.width / 2 + 3.5 * scales.fluctuation + reorganization + scales.anharmonicity


def windows(problem: Problem, scales: Scales, dt: float) -> dict[str, Window]:
    if scales.span / dt > limits.STEPS:
        key = "hops.dt" if problem.hops.dt else "spectra" if problem.spectra.requests else DYNAMICS
        key = "system.decay" if scales.trapping > scales.width and not problem.hops.dt else key
        raise InputError(
            f"{key}: {scales.span:g} fs in steps of {dt:g} fs are {scales.span / dt:.2g} steps a "
            f"trajectory; the limit is {limits.STEPS:.0e}. The energies span {scales.width:.6g} cm⁻¹"
        )
    roomy = (
        math.pi
        * HBAR
        / max(2 * spectral_extent(scales), spectral_extent(scales) + scales.bath_frequency, 1.0)
    )
    chosen = {}
    for name, t_max in signal_spans(problem.spectra).items():
        if step := problem.spectra.time_step:
            chosen[name] = Window(float(step), whole_steps(t_max, step) + 1)
        else:
            step = _spacing_in_steps(min(roomy, t_max / _FEWEST_TIMES), dt, t_max)
            intervals = math.ceil(t_max / step - 1e-9)
            chosen[name] = Window(t_max / intervals, intervals + 1)
        if not 2 <= chosen[name].points <= MOST_TIMES + 1:
            raise InputError(
                f"spectra.{name}.t_max: {t_max:g} fs, stored every {step:.3g} fs, give "
                f"{chosen[name].points:,} time points; there must be 2 to {MOST_TIMES:,}"
            )
    if problem.dynamics:
        chosen[DYNAMICS] = Window(float(problem.dynamics.time_step), problem.dynamics.points)
    return chosen


def _spacing_in_steps(longest: float, dt: float, t_max: float) -> float:
    """A spacing of whole steps, which also divides t_max if one does, so that no step is shortened."""
    most, steps = int(longest // dt), round(t_max / dt, 6)
    dividing = (count for count in range(most, most // 3, -1) if steps % count == 0)
    return dt * next(dividing, most) if most else longest


def time_warnings(problem: Problem, scales: Scales, chosen: dict[str, Window]) -> list[str]:
    found, step, extent = [], problem.spectra.time_step, spectral_extent(scales)
    if step and problem.signals != [DYNAMICS] and step * extent > math.pi * HBAR:
        found.append(
            f"spectra.time_step: {step:g} fs resolves ±{math.pi * HBAR / step:.0f} cm⁻¹ around the "
            f"carrier, but the spectrum reaches about ±{extent:.0f} cm⁻¹ and will alias; use "
            f"{math.pi * HBAR / extent:.2g} fs or less"
        )
    for name, t_max in signal_spans(problem.spectra).items():
        if not math.isclose(end := chosen[name].end, t_max, rel_tol=1e-4):
            found.append(
                f"spectra.{name}.t_max: {t_max:g} fs is no multiple of time_step; the response ends at "
                f"{end:g} fs"
            )
    return found


def largest_shift(scales: Scales) -> float:
    """The shift (cm⁻¹) of a line that changes its response by about 0.1%."""
    return 2 * _PRUNING_BIAS * HBAR / min(scales.dephasing_time, scales.coherence_span)


def smallest_coupling(problem: Problem, scales: Scales) -> float:
    """Those below it neither shift a bright state nor move population, by over 0.1% at any site."""
    if problem.system.coupling_disorder:
        return 0.0  # any of them may be drawn as large as their σ
    if snapshots := problem.system.snapshots:
        return min(
            smallest_coupling(problem.on(problem.model.snapshot(n)), scales)
            for n in snapshots.spread_out(_SNAPSHOTS)
        )
    system, shift = problem.system, largest_shift(scales) / problem.hops.tighten
    couplings = system.couplings
    typical_dipole = np.sqrt(np.mean(abs(system.dipoles) ** 2) * 3)
    # The golden rule moves 2 ΣJ² τ t / ħ² in a time t, with τ the dephasing time.
    squares = _PRUNING_BIAS * HBAR**2 / (2 * min(scales.dephasing_time, scales.span) * scales.span)
    cutoff = shift
    while couplings.nnz and cutoff > abs(couplings.data).min():
        weak = couplings_where(couplings, abs(couplings.data) < cutoff)
        shifts = np.linalg.norm(weak @ system.dipoles, axis=1)
        if weak.power(2).sum(axis=1).max() <= squares and shifts.max() <= shift * typical_dipole:
            return cutoff
        cutoff, couplings = cutoff / 2, weak
    return 0.0
