"""The hybrid as an engine, for fluorescence after picoseconds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from hopsfarm.engines.hybrid import rules
from hopsfarm.engines.hybrid.part import HybridPart
from hopsfarm.engines.hybrid.pilot import best_offer
from hopsfarm.engines.hybrid.settings import HybridSettings, Level
from hopsfarm.engines.protocol import TIGHTER, Chosen, Engine, Offer, Tightening, wider_halo
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.decomposition import bra_warnings, larger_bra
from hopsfarm.scales.aggregate import Scales, scales_of
from hopsfarm.scales.times import halvings
from hopsfarm.signals.fluorescence import FLUORESCENCE

# An exact bath is worth so many times the time, and any time below these seconds to a variance of 1.
_PRICE_OF_SMOOTHING, _AFFORDABLE = 20, 0.03
HARMLESS_SMOOTHING = 0.015  # its effect on the job; FMO's with 48 modes and disorder is 1%
_MOST_MODES = 8  # a site, for the whole hierarchy; the fourth depth of a dimer then has 5,000 auxiliaries
# Such a Huang-Rhys factor needs depth, which only an adaptive basis affords on more sites.
_STRONG_MODE, _FEW_SITES = 0.4, 10
_PILOT = 0.4  # s, for FMO's few modes


class Hybrid(Engine[HybridSettings]):
    name, settings_type = "hybrid", HybridSettings

    def computes(self, signal: str) -> bool:
        return signal == FLUORESCENCE

    def is_asked_for(self, problem: Problem) -> bool:
        """In a measured bath, its few modes are the hierarchy that a job can have."""
        stands_in = problem.bath.is_measured and problem.system.couplings.nnz and not problem.hops.given
        return problem.spectra.engine in (self.name, *["hierarchy"] * bool(stands_in))

    def pilot_seconds(self, problem: Problem) -> float:
        return _PILOT

    def offer(self, problem: Problem, budget: float) -> Offer | str:
        scales, forced = scales_of(problem), problem.spectra.engine == self.name
        strong = problem.sites > _FEW_SITES and any(b.strongest_mode > _STRONG_MODE for b in scales.baths)
        able = rules.can_follow(problem) and (forced or not (strong or problem.hops.given))
        plain = rules.plain_settings(problem, scales) if able else None
        return (_best(problem, scales, plain, budget) if plain else None) or (
            "spectra.engine: the hybrid cannot follow this fluorescence. It gives no ipr, ranks no bra by "
            "absorption, and needs a bath that a few weak modes can stand for. Omit this key"
        )

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        settings = offers[0].draft
        of_the_bra = bra_warnings(problem, scales_of(problem), settings.decomposition)
        return Chosen(settings, _smoothing_warnings(settings) + of_the_bra)

    def build(self, problem: Problem, settings: HybridSettings) -> HybridPart:
        return HybridPart(problem, settings)

    def again(self, problem: Problem, given: HybridSettings, factor: float) -> HybridSettings:
        doublings, plain = halvings(factor), rules.plain_settings(problem, scales_of(problem)) or given
        smoothing, times, clusters = given.smoothing, 2**doublings, plain.decomposition
        deeper = (replace(given.levels[-1], depth=given.depth + doublings),) * bool(given.depth and doublings)
        return replace(
            given,
            step=given.step / times,
            period=given.period * times,
            levels=(*given.levels, *deeper),
            sites=math.ceil(given.sites * 1.5**doublings),
            smoothing=smoothing
            and replace(smoothing, lead=smoothing.lead * times, tail=smoothing.tail * times),
            decomposition=replace(given.decomposition, bra=clusters.bra, least_share=clusters.least_share),
            smallest_coupling=plain.smallest_coupling,
        )

    def tighter(self, problem: Problem, now: HybridSettings, tight: HybridSettings) -> Iterator[Tightening]:
        def part(name: str, change: str, *fields: str) -> Tightening:
            return Tightening(
                name, change, None, replace(now, **{key: getattr(tight, key) for key in fields})
            )

        yield part("hybrid step", f"{now.step:.3g} → {tight.step:.3g} fs", "step", "period")
        if tight.depth != now.depth:
            yield part("hybrid depth", f"{now.depth} → {tight.depth}", "levels")
        if tight.sites != now.sites or tight.smallest_coupling != now.smallest_coupling:
            change = f"{now.sites} → {tight.sites} sites" if now.sites else "fewer couplings dropped"
            yield part("patch", change, "sites", "smallest_coupling")
        if now.smoothing and tight.smoothing:
            yield part(
                "smoothing",
                f"exact for the last {now.smoothing.tail:g} → {tight.smoothing.tail:g} fs",
                "smoothing",
            )
        if now.decomposition.bra == "halo":
            yield wider_halo(
                now, replace(now.decomposition, least_share=now.decomposition.least_share / TIGHTER)
            )
        if larger := larger_bra(problem, now.decomposition):
            yield Tightening("bra", *larger)

    def paired(self, versions: Sequence[HybridSettings]) -> list[HybridSettings]:
        return [
            replace(own, probe=None, noise_of=(versions[0].period, versions[0].sites)) for own in versions
        ]

    def untuned(self, settings: HybridSettings) -> HybridSettings:
        smoothing, clusters = settings.smoothing, replace(settings.decomposition, misplaced=0.0)
        settings = replace(
            settings, smoothing=smoothing and replace(smoothing, effect=0.0), decomposition=clusters
        )
        return replace(
            settings, levels=(Level(settings.depth, 1.0),), probe=None, variants=1, heavy_tails=False
        )

    def headline(self, problem: Problem, settings: HybridSettings) -> dict[str, Any]:
        own = {name: getattr(settings, name) for name in ("decomposition", "smallest_coupling")}
        return own | {"dt": settings.step, "k_max": settings.depth}


def _best(problem: Problem, scales: Scales, plain: HybridSettings, budget: float) -> Offer | None:
    """In the exact bath, or in a smoothed one where that is harmless and far cheaper, or the last resort."""
    least_modes = int(problem.spectra.engine == "hierarchy")
    exact = best_offer(problem, scales, plain, budget, least_modes)
    if exact and exact.effort < _AFFORDABLE or not (smoothed := rules.smoothed(problem, scales, plain)):
        return exact
    assert smoothed.smoothing
    alone = not exact and (math.isinf(budget) or problem.bath.modes_a_site > _MOST_MODES)
    if smoothed.smoothing.effect > HARMLESS_SMOOTHING and not alone:
        return exact
    offer = best_offer(
        problem, scales, smoothed, (exact.effort if exact else budget) / _PRICE_OF_SMOOTHING, least_modes
    )
    return offer._replace(effort=offer.effort * _PRICE_OF_SMOOTHING) if offer else exact


def _smoothing_warnings(settings: HybridSettings) -> list[str]:
    if not settings.smoothing:
        return []
    effect = settings.smoothing.effect
    more = " or more, since a line is in resonance with a gap" * (effect > 3 * HARMLESS_SMOOTHING)
    return [
        "spectra.fluorescence: the bath has too many narrow lines to follow exactly for so long, so they are "
        f"smoothed in the middle of t2. By a master equation, that moves this job's spectrum by {effect:.1%}"
        f"{more}. steady_fluorescence, and a t2 under 300 fs with spectra.engine: paths, are exact"
    ]
