"""The hybrid as an engine, for fluorescence and populations over picoseconds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from hopsfarm.engines.hybrid import rules
from hopsfarm.engines.hybrid.long_wait import stand_in_offer
from hopsfarm.engines.hybrid.part import DynamicsPart, EmissionPart, HybridPart
from hopsfarm.engines.hybrid.pilot import best_offer
from hopsfarm.engines.hybrid.settings import HybridSettings, Level, LongWait
from hopsfarm.engines.hybrid.waiting import waits_of
from hopsfarm.engines.protocol import TIGHTER, Chosen, Engine, Offer, Tightening, operator_key, wider_halo
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.stand_in.choice import (
    AS_GOOD_AS_EXACT,
    SHORT_WAIT,
    TOO_ROUGH,
    Choice,
    rough_warnings,
)
from hopsfarm.sampling.decomposition import bra_warnings, larger_bra
from hopsfarm.scales.aggregate import Scales, scales_of
from hopsfarm.scales.times import halvings
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.signals.fluorescence import FLUORESCENCE

# The real bath is worth so many times the time, and any time below these seconds to a variance of 1.
_PRICE_OF_A_STAND_IN, _AFFORDABLE = 10, 0.01
_MOST_EXACT_STEPS = 1500  # no real bath that needs a stand-in has kept light tails for longer
_MOST_STEPS = 20_000  # in the real bath, whose line shape takes a minute for so many
# Such a Huang-Rhys factor needs depth, which only an adaptive basis affords on more sites.
_STRONG_MODE, _FEW_SITES = 0.4, 10
_PILOT = 0.4  # s, for FMO's few modes


class Hybrid(Engine[HybridSettings]):
    name, settings_type = "hybrid", HybridSettings
    signal, key = FLUORESCENCE, f"spectra.{FLUORESCENCE}"

    def computes(self, signal: str) -> bool:
        return signal == self.signal

    def obstacle(self, problem: Problem) -> str | None:
        return self.needs_instant_pump(problem)

    def is_asked_for(self, problem: Problem) -> bool:
        """In a measured bath, its few modes are the hierarchy that a job can have."""
        stands_in = problem.bath.is_measured and problem.model.moves and not problem.hops.given
        return _is_forced(problem) or problem.spectra.engine == "hierarchy" and stands_in

    def pilot_seconds(self, problem: Problem) -> float:
        return _PILOT

    def offer(self, problem: Problem, budget: float) -> Offer | str:
        able = rules.can_follow(problem) and (_is_forced(problem) or not problem.hops.given)
        if able and (offer := _best(problem, scales_of(problem), budget)):
            return offer
        if not problem.bath.is_private:
            return self._out_of_reach(problem)
        return (
            f"{'hops.stand_in' if problem.hops.stand_in else 'spectra.engine'}: the hybrid cannot follow "
            f"this {self.signal}. It gives no ipr, ranks no bra by absorption, and needs a bath that a few "
            "modes can stand for. Omit this key"
        )

    def _out_of_reach(self, problem: Problem) -> str:
        """With no hierarchy to step in."""
        if problem.hops.given or not rules.can_follow(problem):
            return (
                f"{operator_key(problem)}: it rules out the keys under hops that set the hierarchy, ipr, a "
                "bra that is ranked by absorption, a start from an exciton of over 64 sites, and over 16 "
                "different baths"
            )
        return (
            f"{self.key}: in these baths its variance grows too fast, and a stand-in cannot dress a bath "
            "that shakes couplings. Shorten the wait, or give the baths as a few broad components; "
            "steady_fluorescence gives the relaxed spectrum"
        )

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        settings = offers[0].draft
        rough = (
            rough_warnings(self.key, settings.long_wait.baths)
            if settings.long_wait and settings.long_wait.early
            else []
        )
        return Chosen(settings, rough + bra_warnings(problem, scales_of(problem), settings.decomposition))

    def build(self, problem: Problem, settings: HybridSettings) -> HybridPart:
        return (DynamicsPart if problem.dynamics else EmissionPart)(problem, settings)

    def again(self, problem: Problem, given: HybridSettings, factor: float) -> HybridSettings:
        doublings, waits = halvings(factor), waits_of(problem)
        plain, times = rules.plain_settings(problem, scales_of(problem), waits), 2**doublings
        deeper = (replace(given.levels[-1], depth=given.depth + doublings),) * bool(given.depth and doublings)
        if long := given.long_wait:
            baths = Choice(problem, float(waits.max())).finer(long.baths, doublings * (not long.throughout))
            long = replace(long, baths=baths, tail=min(long.tail * times, long.early_until))
            if not given.depth and any(bath.modes for bath in long.baths):
                deeper = (Level(1 + doublings, 1.0),)
        clusters = plain.decomposition
        return replace(
            given,
            step=given.step / times,
            period=given.period * times,
            levels=(*given.levels, *deeper),
            sites=math.ceil(given.sites * 1.5**doublings),
            long_wait=long,
            decomposition=replace(given.decomposition, bra=clusters.bra, least_share=clusters.least_share),
            smallest_coupling=plain.smallest_coupling,
        )

    def tighter(self, problem: Problem, now: HybridSettings, tight: HybridSettings) -> Iterator[Tightening]:
        def part(name: str, change: str, *fields: str) -> Tightening:
            return Tightening(
                name, change, None, replace(now, **{key: getattr(tight, key) for key in fields})
            )

        yield part("hybrid step", f"{now.step:.3g} → {tight.step:.3g} fs", "step", "period")
        if now.depth and tight.depth != now.depth:
            yield part("hybrid depth", f"{now.depth} → {tight.depth}", "levels")
        if tight.sites != now.sites or tight.smallest_coupling != now.smallest_coupling:
            change = f"{now.sites} → {tight.sites} sites" if now.sites else "fewer couplings dropped"
            yield part("patch", change, "sites", "smallest_coupling")
        if (loose := now.long_wait) and tight.long_wait and not loose.throughout:
            if (baths := tight.long_wait.baths) != loose.baths:
                change = "{} → {} modes".format(*(max(b.modes for b in own) for own in (loose.baths, baths)))
                levels = now.levels if now.depth else tight.levels
                yield Tightening(
                    "stand-in",
                    change,
                    None,
                    replace(now, long_wait=replace(loose, baths=baths), levels=levels),
                )
            if (tail := tight.long_wait.tail) != loose.tail:
                change = f"for the last {loose.tail:g} → {tail:g} fs of t2"
                yield Tightening("real bath", change, None, replace(now, long_wait=replace(loose, tail=tail)))
        if problem.has_bra and now.decomposition.bra == "halo":
            yield wider_halo(
                now, replace(now.decomposition, least_share=now.decomposition.least_share / TIGHTER)
            )
        if larger := larger_bra(problem, now.decomposition):
            yield Tightening("bra", *larger)

    def paired(self, versions: Sequence[HybridSettings]) -> list[HybridSettings]:
        return [
            replace(
                own,
                probe=None,
                noise_of=(versions[0].period, versions[0].sites),
                long_wait=_unprobed(own.long_wait),
            )
            for own in versions
        ]

    def untuned(self, settings: HybridSettings) -> HybridSettings:
        smoothing, clusters = settings.smoothing, replace(settings.decomposition, misplaced=0.0)
        settings = replace(
            settings, smoothing=smoothing and replace(smoothing, effect=0.0), decomposition=clusters
        )
        if long := _unprobed(settings.long_wait):
            long = replace(long, early=long.early and self.untuned(long.early), repeats=1)
        return replace(
            settings,
            levels=(Level(settings.depth, 1.0),),
            probe=None,
            variants=1,
            heavy_tails=False,
            long_wait=long,
        )

    def headline(self, problem: Problem, settings: HybridSettings) -> dict[str, Any]:
        own = {name: getattr(settings, name) for name in ("decomposition", "smallest_coupling")}
        return own | {"dt": settings.step, "k_max": settings.depth}


class HybridDynamics(Hybrid):
    """With settings of its own, since a job may ask for both signals."""

    name, signal, key = "hybrid dynamics", DYNAMICS, DYNAMICS

    def is_asked_for(self, problem: Problem) -> bool:
        return _is_forced(problem)

    def binds(self, signal: str) -> bool:
        return False

    def offer(self, problem: Problem, budget: float) -> Offer | str:
        return (
            "the keys under hops are the hierarchy's"
            if problem.hops.given and problem.bath.is_private
            else super().offer(problem, budget)
        )


def _is_forced(problem: Problem) -> bool:
    return problem.spectra.engine == Hybrid.name or bool(problem.hops.stand_in)


def _unprobed(long: LongWait | None) -> LongWait | None:
    return long and replace(long, finer=(), finer_chance=0.0, relaxed_from=None)


def _best(problem: Problem, scales: Scales, budget: float) -> Offer | None:
    """In the real bath where that is affordable, and else with a stand-in."""
    waits, allowed = waits_of(problem), problem.hops.stand_in
    strong = problem.sites > _FEW_SITES and any(bath.strongest_mode > _STRONG_MODE for bath in scales.baths)
    strong &= problem.bath.is_private  # or there is no adaptive basis to leave it to
    if strong and not (_is_forced(problem) or problem.bath.is_measured):
        return None
    first = allowed or allowed is None and waits.max() > SHORT_WAIT
    long = _priced(stand_in_offer(problem, scales)) if first else None
    plain = rules.plain_settings(problem, scales, waits)
    steps, exact = scales.span / plain.step, None
    if long and (allowed or steps > _MOST_EXACT_STEPS or not long.draft.long_wait.early):
        return long
    if steps <= _MOST_STEPS and (_is_forced(problem) or not strong):
        rival = min(budget, long.effort) if long else budget
        exact = best_offer(problem, scales, plain, rival, int(problem.spectra.engine == "hierarchy"))
    # A rival that can follow a short wait is exact, and only the hierarchy's rule errs in a measured bath.
    if not (exact or first) and allowed is None and (math.isinf(budget) or problem.bath.is_measured):
        return _priced(stand_in_offer(problem, scales))
    return exact or long


def _priced(offer: Offer | None) -> Offer | None:
    """An exact engine wins over a stand-in, unless it takes much longer."""
    if (
        not offer
        or (error := offer.draft.long_wait.error) <= AS_GOOD_AS_EXACT
        and not offer.draft.long_wait.early
    ):
        return offer
    price = _PRICE_OF_A_STAND_IN * max(1, (2 * error / TOO_ROUGH) ** 2)
    return offer._replace(effort=max(offer.effort * price, _AFFORDABLE))
