"""How long a response lasts: its t_max where the job omits it, and where a path may end."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.job.spec import Job
from hopsfarm.scales.excitons import excitons_of
from hopsfarm.scales.traps import traps_of
from hopsfarm.signals import KINDS

_DECAYED = 0.01
# The window of the transform broadens a line by a few per cent at this length, and by 13% at half of it.
_ROOM_FOR_WINDOW = 2
LONGEST_CHOSEN = 2000.0  # fs
_NEGLIGIBLE = 3e-4  # of the area under |R|


def with_spans(job: Job) -> Job:
    """The job with each omitted t_max filled in."""
    requests = {
        name: request if request.t_max else replace(request, t_max=_span(job, KINDS[name].emits))
        for name, request in job.spectra.requests.items()
    }
    return replace(job, spectra=replace(job.spectra, requests=requests))


def _span(job: Job, emits: bool) -> float:
    excitons = excitons_of(job.system, job.bath)
    envelope = excitons.weights(emits) @ np.exp(
        -excitons.decay - excitons.spread - traps_of(job).common * TIMES / 2
    )
    decayed = np.interp(-math.log(_DECAYED), -np.log(envelope + 1e-300), TIMES, right=np.inf)
    span = min(_ROOM_FOR_WINDOW * float(decayed), LONGEST_CHOSEN)
    unit = job.spectra.time_step or 10.0 ** math.floor(math.log10(span) - 0.7)
    return unit * max(math.ceil(span / unit), 2)


def envelope(job: Job, times: np.ndarray, emits: bool) -> np.ndarray:
    """A cautious bound on |R(t)/R(0)|: half the estimated rate, and no faster than a site alone."""
    excitons = excitons_of(job.system, job.bath)
    decay = np.minimum(excitons.decay, excitons.sites_decay) / 2
    if len(job.bath.kinds) == 1:  # the mean of the sites' energies dephases every state at least so fast
        decay = np.maximum(decay, excitons.sites_decay / job.system.sites)
    return np.exp(np.interp(times, TIMES, np.log(excitons.weights(emits) @ np.exp(-decay) + 1e-300)))


def lasting_points(job: Job, spacing: float, points: int, emits: bool, tighten: float) -> int:
    """After how many stored times all that is left of the response is negligible."""
    left = np.cumsum(envelope(job, spacing * np.arange(points), emits)[::-1])[::-1]
    return max(2, int(np.sum(left > _NEGLIGIBLE / tighten * left[0])))
