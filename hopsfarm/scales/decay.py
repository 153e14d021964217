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
# The cosine window broadens a line by a few per cent at this length, and by 13% at half of it.
_ROOM_FOR_WINDOW = 2
LONGEST_CHOSEN = 2000.0  # fs; a response that has not died by then is cut there, under the window
# Of the area under |R|, which bounds a peak. It has died once the first is left, as the estimate has it.
# With no window it is followed down to the second, which holds 0.3% even if it lasts 1.5 times as long.
_DEAD, _NEGLIGIBLE = 1e-2, 3e-4
_ROOM_FOR_ESTIMATE = 1.15


def with_spans(job: Job) -> Job:
    """The job with each omitted t_max filled in."""
    requests = {
        name: request if request.t_max else replace(request, t_max=chosen_span(job, name))
        for name, request in job.spectra.requests.items()
    }
    return replace(job, spectra=replace(job.spectra, requests=requests))


def without_window(job: Job) -> list[str]:
    """The signals that are followed until they have died, and so give the true line shape."""
    omitted = [name for name, request in job.spectra.requests.items() if not request.t_max]
    return [n for n in omitted if job.spectra.window != "cosine" and _end(job, n, _DEAD) <= LONGEST_CHOSEN]


def chosen_span(job: Job, name: str) -> float:
    span = windowed_span(job, KINDS[name].emits)
    if name in without_window(job):
        span = min(_ROOM_FOR_ESTIMATE * _end(job, name, _NEGLIGIBLE), _ROOM_FOR_WINDOW * LONGEST_CHOSEN)
    return _rounded(job, span)


def windowed_span(job: Job, emits: bool) -> float:
    decayed = np.interp(-math.log(_DECAYED), -np.log(estimate(job, emits) + 1e-300), TIMES, right=np.inf)
    return _rounded(job, min(_ROOM_FOR_WINDOW * float(decayed), LONGEST_CHOSEN))


def _rounded(job: Job, span: float) -> float:
    unit = job.spectra.time_step or 10.0 ** math.floor(math.log10(span) - 0.7)
    return unit * max(math.ceil(span / unit - 1e-9), 2)


def estimate(job: Job, emits: bool, cautious: bool = False) -> np.ndarray:
    """|R(t)/R(0)| at TIMES, to second order in the bath.

    If `cautious`, it is no faster than a site alone: a sharp mode at a gap splits a line, and damps nothing.
    """
    excitons = excitons_of(job.system, job.bath)
    decay = np.minimum(excitons.decay, excitons.sites_decay) if cautious else excitons.decay
    return excitons.weights(emits) @ np.exp(-decay - excitons.spread - traps_of(job).common * TIMES / 2)


def _end(job: Job, name: str, share: float) -> float:
    """The time past which this share of the area is left. After a short wait, what absorbed still emits."""
    ends = []
    for emits in {KINDS[name].emits, KINDS[name].process == "steady"}:
        left = np.cumsum((estimate(job, emits, cautious=True) * TIMES)[::-1])[
            ::-1
        ]  # the times are spaced geometrically
        ends.append(np.interp(-math.log(share), -np.log(left / left[0] + 1e-300), TIMES, right=np.inf))
    return float(max(ends))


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
