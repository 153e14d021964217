"""The hybrid's settings for a job, if it can follow it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from hopsfarm.engines.hybrid import rules
from hopsfarm.engines.hybrid.pilot import Offer, best_offer
from hopsfarm.engines.hybrid.settings import HybridSettings
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import job_scales
from hopsfarm.scales.times import Window

# An exact bath is worth so many times the time, and any time below these seconds to a variance of 1.
PRICE_OF_SMOOTHING, _AFFORDABLE = 20, 0.03
HARMLESS_SMOOTHING = 0.015  # its effect on the job; FMO's with 48 modes and disorder is 1%


def offer_hybrid(
    job: Job, window: Window, rival: float, least_modes: int = 0, most_effect: float = HARMLESS_SMOOTHING
) -> Offer | None:
    """None unless its effort is below that of the `rival`. `job` holds the fluorescence alone."""
    scales = job_scales(job)
    if not (plain := rules.plain_settings(job, scales, window)):
        return None
    exact = best_offer(job, scales, plain, window, rival, least_modes)
    if exact and exact.effort < _AFFORDABLE or not (smoothed := rules.smoothed(job, scales, plain, window)):
        return exact
    assert smoothed.smoothing
    if smoothed.smoothing.effect > (HARMLESS_SMOOTHING if exact else most_effect):
        return exact
    rival = exact.effort if exact else rival
    offer = best_offer(job, scales, smoothed, window, rival / PRICE_OF_SMOOTHING, least_modes)
    return offer._replace(effort=offer.effort * PRICE_OF_SMOOTHING) if offer else exact


def hybrid_warnings(settings: HybridSettings) -> list[str]:
    if not settings.smoothing:
        return []
    effect = settings.smoothing.effect
    more = " or more, since a line is in resonance with a gap" * (effect > 3 * HARMLESS_SMOOTHING)
    return [
        "spectra.fluorescence: the bath has too many narrow lines to follow exactly for so long, so they are "
        f"smoothed in the middle of t2. By a master equation, that moves this job's spectrum by {effect:.1%}"
        f"{more}. steady_fluorescence, and a t2 under 300 fs with spectra.engine: paths, are exact"
    ]


def choose_hybrid_again(job: Job, given: HybridSettings, window: Window, factor: float) -> HybridSettings:
    """For a job whose hops.tighten is `factor` times as large: with the kernels and the noise of `given`."""
    doublings = max(math.ceil(math.log(factor, 4) - 1e-9), 0)
    plain = rules.plain_settings(job, job_scales(job), window) or given
    smoothing, times, clusters = given.smoothing, 2**doublings, plain.decomposition
    deeper = (replace(given.levels[-1], depth=given.depth + doublings),) * bool(given.depth and doublings)
    return replace(
        given,
        step=given.step / times,
        period=given.period * times,
        levels=(*given.levels, *deeper),
        sites=math.ceil(given.sites * 1.5**doublings),
        smoothing=smoothing and replace(smoothing, lead=smoothing.lead * times, tail=smoothing.tail * times),
        decomposition=replace(given.decomposition, bra=clusters.bra, least_share=clusters.least_share),
        smallest_coupling=plain.smallest_coupling,
        probe=None,
        noise_of=(given.period, given.sites),
    )


def tighter_parts(now: HybridSettings, tight: HybridSettings) -> Iterator[tuple[str, str, HybridSettings]]:
    """Each difference by itself: its name, the change in words, and `now` with it."""
    if tight.step != now.step:
        yield (
            "hybrid step",
            f"{now.step:.3g} → {tight.step:.3g} fs",
            replace(now, step=tight.step, period=tight.period),
        )
    if tight.depth != now.depth:
        yield "hybrid depth", f"{now.depth} → {tight.depth}", replace(now, levels=tight.levels)
    if tight.sites != now.sites or tight.smallest_coupling != now.smallest_coupling:
        change = f"{now.sites} → {tight.sites} sites" if now.sites else "fewer couplings dropped"
        yield "patch", change, replace(now, sites=tight.sites, smallest_coupling=tight.smallest_coupling)
    if now.smoothing and tight.smoothing:
        change = f"exact for the last {now.smoothing.tail:g} → {tight.smoothing.tail:g} fs"
        yield "smoothing", change, replace(now, smoothing=tight.smoothing)
    if now.decomposition.bra == "halo" and tight.decomposition != now.decomposition:
        change = f"halo share {now.decomposition.least_share:.2g} → {tight.decomposition.least_share:.2g}"
        yield "bra", change, replace(now, decomposition=tight.decomposition)
