"""The kinetics between domains as an engine. No other follows an excitation for nanoseconds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.engines.paths.kinetics.part import RatePart
from hopsfarm.engines.paths.kinetics.pilot import run_pilot
from hopsfarm.engines.paths.kinetics.probe import request_of
from hopsfarm.engines.paths.kinetics.rules import Rules
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.paths.settings import Tuning
from hopsfarm.engines.protocol import Chosen, Engine, Offer, Tightening, operator_key
from hopsfarm.model.problem import Problem
from hopsfarm.signals.kinetics import KINETICS
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.two_dimensional import PULSES

_LEAST_SPREAD = 0.1  # a run has 128 trajectories at least, so a smaller one does not end it sooner


class GoldenRule(Engine[RateSettings]):
    name, settings_type = "golden_rule", RateSettings

    def computes(self, signal: str) -> bool:
        return signal == KINETICS

    def is_asked_for(self, problem: Problem) -> bool:
        return problem.kinetics is not None

    def obstacle(self, problem: Problem) -> str | None:
        if not problem.bath.is_private:
            return f"{operator_key(problem)}: kinetics needs independent baths on the sites. Use dynamics"
        if PUMP_PROBE not in problem.spectra.requests:
            return None
        request, key = request_of(problem), f"spectra.{PUMP_PROBE}"
        if request.anisotropy or not np.allclose(request.pulses, PULSES["magic"]):
            return (
                f"{key}.{'anisotropy' if request.anisotropy else 'pulses'}: with kinetics the signal is that "
                "at the magic angle. Omit this key, or kinetics"
            )
        if request.patch:
            return f"{key}.patch: kinetics follows every domain. Omit this key, or kinetics"
        if problem.pump and problem.network.site is not None:
            return f"kinetics.start: the excitation decides where {PUMP_PROBE} starts. Take start: light"
        return None

    def offer(self, problem: Problem, budget: float) -> Offer:
        pilot = run_pilot(problem)
        effort = pilot.seconds * max(pilot.spread, _LEAST_SPREAD) ** 2
        return Offer(effort, pilot.seconds, Chosen(pilot.settings, pilot.warnings))

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        return offers[0].draft

    def build(self, problem: Problem, settings: RateSettings) -> RatePart:
        return RatePart(problem, settings)

    def again(self, problem: Problem, given: RateSettings, factor: float) -> RateSettings:
        own = Rules(problem).settings(given.longest).tuned(given.tuning)
        return replace(own.with_draws(math.ceil(given.tuning.draws * factor)), probe_draws=given.probe_draws)

    def tighter(self, problem: Problem, now: RateSettings, tight: RateSettings) -> Iterator[Tightening]:
        change = f"step {now.step:.3g} → {tight.step:.3g} fs, over {now.span:.4g} → {tight.span:.4g} fs"
        yield Tightening("overlap", change, None, tight.tuned(now.tuning))
        if problem.network.has_aggregates:
            change = f"{tight.tuning.draws / now.tuning.draws:g} times the paths"
            yield Tightening("rates' noise", change, None, now.tuned(tight.tuning))

    def paired(self, versions: Sequence[RateSettings]) -> list[RateSettings]:
        finest = min(versions, key=lambda own: own.step)
        return [replace(own, noise_of=finest) for own in versions]

    def untuned(self, settings: RateSettings) -> RateSettings:
        return replace(settings.tuned(Tuning()), noise_bias=0.0, end_bias=0.0, probe_draws=1.0)

    def headline(self, problem: Problem, settings: RateSettings) -> dict[str, Any]:
        return {"dt": settings.step}
