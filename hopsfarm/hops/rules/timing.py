"""The step of the integrator, the stored times and the band of the noise."""

import math

from hopsfarm.bath import Expansion, memory_time
from hopsfarm.errors import InputError
from hopsfarm.hops.noise import transform_size
from hopsfarm.hops.trajectory import Window
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales, signal_spans
from hopsfarm.units import HBAR

MOST_STEPS = 10**8
MOST_TIMES = 10**6
LONGEST_NOISE = 2**24
_FEWEST_TIMES = 32


def two_digits(value: float) -> float:
    """Rounded settings read well, and the last bits of an eigenvalue do not reach them."""
    return float(f"{value:.2g}")


def noise_band(scales: Scales) -> float:
    """Wide enough for the bath's sidebands, and for every transition that it can drive."""
    return two_digits(max(2 * scales.bath_frequency, 1.5 * scales.width + 3 * scales.fluctuation, 500))


def accurate_step(scales: Scales, span: float) -> float:
    """A step of θ radians damps a population by θ⁶/72. The sum over `span` must stay small."""
    exchange = scales.width if scales.coupling else scales.width / 2
    rate = max(math.hypot(exchange, 2 * scales.fluctuation) / HBAR, 1 / span)
    angle = min(0.62, (5 / (rate * span)) ** (1 / 5))
    return two_digits(min(angle / rate, math.pi * HBAR / noise_band(scales)))


def spectral_extent(scales: Scales) -> float:
    """How far (cm⁻¹) from the carrier the spectrum has any weight."""
    reorganization = max(bath.reorganization for bath in scales.baths)
    return scales.width / 2 + 3.5 * scales.fluctuation + reorganization


def windows(job: Job, scales: Scales, dt: float) -> dict[str, Window]:
    if scales.span / dt > MOST_STEPS:
        key = "hops.dt" if job.hops.dt else "spectra"
        raise InputError(
            f"{key}: {scales.span:g} fs in steps of {dt:g} fs are {scales.span / dt:.2g} steps a "
            f"trajectory; the limit is {MOST_STEPS:.0e}. The energies span {scales.width:.6g} cm⁻¹"
        )
    roomy = (
        math.pi
        * HBAR
        / max(2 * spectral_extent(scales), spectral_extent(scales) + scales.bath_frequency, 1.0)
    )
    chosen = {}
    for name, t_max in signal_spans(job.spectra).items():
        if step := job.spectra.time_step:
            chosen[name] = Window(float(step), math.floor(t_max / step + 1e-9) + 1)
        else:
            step = _whole_steps(min(roomy, t_max / _FEWEST_TIMES), dt, t_max)
            intervals = math.ceil(t_max / step - 1e-9)
            chosen[name] = Window(t_max / intervals, intervals + 1)
        if not 2 <= chosen[name].points <= MOST_TIMES + 1:
            raise InputError(
                f"spectra.{name}.t_max: {t_max:g} fs, stored every {step:.3g} fs, give "
                f"{chosen[name].points:,} time points; there must be 2 to {MOST_TIMES:,}"
            )
    return chosen


def _whole_steps(longest: float, dt: float, t_max: float) -> float:
    """A spacing of whole steps, which also divides t_max if one does, so that no step is shortened."""
    most, steps = int(longest // dt), round(t_max / dt, 6)
    dividing = (count for count in range(most, most // 3, -1) if steps % count == 0)
    return dt * next(dividing, most) if most else longest


def noise_period(job: Job, scales: Scales, baths: tuple[Expansion, ...]) -> float:
    """The noise repeats, so its period exceeds a trajectory by as long as it remembers."""
    pairs = zip(job.bath.kinds, baths, strict=True)
    memory = max(memory_time(components, job.bath.temperature, expansion) for components, expansion in pairs)
    period = float(math.ceil(scales.span + memory + 1))
    if (size := transform_size(noise_band(scales) / HBAR, period)) > LONGEST_NOISE:
        raise InputError(
            f"{'bath' if memory > scales.span else 'spectra'}: a trajectory of {scales.span:g} fs in a "
            f"bath that remembers {memory:.3g} fs needs {size:,} points of noise a site; the limit is "
            f"{LONGEST_NOISE:,}. Shorten the times, or give a nearly static mode as system.disorder"
        )
    return period
