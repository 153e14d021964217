"""The period of the hierarchy's noise."""

import math

from hopsfarm.bath import Expansion, memory_time
from hopsfarm.errors import InputError
from hopsfarm.hops.noise import transform_size
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import noise_band
from hopsfarm.units import HBAR

LONGEST_NOISE = 2**24
# Trajectories in one period, at most. Binning the spectrum then changes α by 0.15% at the longest lag.
_LONGEST_PERIOD = 48


def noise_period(job: Job, scales: Scales, baths: tuple[Expansion, ...]) -> tuple[float, bool]:
    """The noise repeats, so its period exceeds a trajectory by as long as it remembers; or it is binned."""
    pairs = zip(job.bath.kinds, baths, strict=True)
    memory = max(memory_time(components, job.bath.temperature, expansion) for components, expansion in pairs)
    period = float(math.ceil(min(scales.span + memory, _LONGEST_PERIOD * scales.span) + 1))
    if (size := transform_size(noise_band(scales) / HBAR, period)) > LONGEST_NOISE:
        key = "bath" if memory > scales.span else "spectra" if job.spectra.requests else "dynamics"
        raise InputError(
            f"{key}: a trajectory of {scales.span:g} fs in a "
            f"bath that remembers {memory:.3g} fs needs {size:,} points of noise a site; the limit is "
            f"{LONGEST_NOISE:,}. Shorten the times, or give a nearly static mode as system.disorder"
        )
    return period, period < scales.span + memory
