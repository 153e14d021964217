"""The hybrid's settings for a job, if it can follow it."""

import math
from dataclasses import replace

from hopsfarm.hybrid import rules
from hopsfarm.hybrid.pilot import Offer, best_offer
from hopsfarm.hybrid.settings import HybridSettings, Level
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import job_scales
from hopsfarm.scales.times import Window

# An exact bath is worth so many times the time, and any time below these seconds to a variance of 1.
PRICE_OF_SMOOTHING, _AFFORDABLE = 20, 0.03


def offer_hybrid(job: Job, window: Window, rival: float, least_modes: int = 0) -> Offer | None:
    """None unless its effort is below that of the `rival`. `job` holds the fluorescence alone."""
    scales = job_scales(job)
    if not (plain := rules.plain_settings(job, scales, window)):
        return None
    exact = best_offer(job, scales, plain, window, rival, least_modes)
    if exact and exact.effort < _AFFORDABLE or not (smoothed := rules.smoothed(job, scales, plain, window)):
        return exact
    rival = exact.effort if exact else rival
    offer = best_offer(job, scales, smoothed, window, rival / PRICE_OF_SMOOTHING, least_modes)
    return offer._replace(effort=offer.effort * PRICE_OF_SMOOTHING) if offer else exact


def hybrid_warnings(settings: HybridSettings) -> list[str]:
    if not settings.smoothing:
        return []
    return [
        "spectra.fluorescence: the bath has too many narrow lines to follow exactly for so long, so they are "
        "smoothed in the middle of t2. For FMO that moves the spectrum by about 1% at most, and the run's "
        "own bias leaves it out. To test it, compare a short t2 with spectra.engine: paths"
    ]


def choose_hybrid_again(job: Job, given: HybridSettings, window: Window, factor: float) -> HybridSettings:
    """For a job whose hops.tighten is `factor` times as large: with the kernels and the noise of `given`."""
    doublings = math.ceil(math.log(factor, 4) - 1e-9)
    if doublings <= 0:
        return given
    plain = rules.plain_settings(job, job_scales(job), window) or given
    smoothing, times = given.smoothing, 2**doublings
    return replace(
        given,
        step=given.step / times,
        period=given.period * times,
        levels=(Level(given.depth + doublings * bool(given.depth), 1.0),),
        sites=math.ceil(given.sites * 1.5**doublings),
        smoothing=smoothing and replace(smoothing, lead=smoothing.lead * times, tail=smoothing.tail * times),
        decomposition=replace(given.decomposition, least_share=plain.decomposition.least_share),
        smallest_coupling=plain.smallest_coupling,
        noise_of=(given.period, given.sites),
    )
