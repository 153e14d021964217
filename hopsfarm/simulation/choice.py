"""Which engine computes each signal: the one that offers the least effort.

The choice depends on the physics alone, never on the seed, the number of trajectories, the memory or a clock.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hopsfarm.engines.protocol import Engine, Offer
from hopsfarm.engines.registry import ENGINES
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.excitons import with_spans, without_window
from hopsfarm.signals import KINDS
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL
from hopsfarm.simulation.settings import Settings
from hopsfarm.task import FEWEST_FOR_TARGET

_USUAL_ERROR = 0.005  # of a published curve; a pilot is worth running if it costs less than such a run
_LONG_RUN = 1.0  # core-hours that are warned of
_LONG_WAIT = 5000.0  # fs; a tenth of a shorter one would save little
_SHORTER = 3, 10, 100  # times, by which a wait that is out of reach is tried again


def choose_settings(problem: Problem) -> dict[str, Any]:
    """Settings.to_dict() for a new run. Raises InputError for a job that cannot be run."""
    try:
        return _choose(problem).to_dict()
    except InputError:
        if problem.hops.memory_limit <= problem.hops.planned_memory:
            raise
    # A larger limit lets more jobs run. It does not choose for them, so all such limits give one result.
    return _choose(replace(problem, hops=replace(problem.hops, planned_memory=math.inf))).to_dict()


def best_offer(problem: Problem, without: Engine[Any] | None = None) -> tuple[Engine[Any], Offer]:
    """For signals that are computed together. Raises InputError with the reason if no engine offers."""
    signal = problem.signals[0]
    able = [engine for engine in ENGINES.values() if engine.computes(signal) and engine is not without]
    asked, reasons = [engine for engine in able if engine.is_asked_for(problem)], []
    obstacles = {engine: obstacle for engine in able if (obstacle := engine.obstacle(problem)) is not None}
    able = [engine for engine in able if engine not in obstacles]
    if asked and not set(asked) & set(able) and asked[0].binds(signal) and able:
        raise InputError(f"{obstacles[asked[0]]}. Omit spectra.engine, and the keys under hops that set it")
    asked = [engine for engine in asked if engine in able]
    for rivals in asked, [engine for engine in able if engine not in asked]:
        best: tuple[Engine[Any], Offer] | None = None
        for seconds, _, engine in sorted((e.pilot_seconds(problem), n, e) for n, e in enumerate(rivals)):
            budget = best[1].effort if best else math.inf
            if seconds > budget / _USUAL_ERROR**2:
                break
            if isinstance(offer := engine.offer(problem, budget), str):
                reasons.append(offer)
            elif offer.effort <= budget:
                best = engine, offer
        if best:
            return best
        if any(engine.binds(signal) for engine in rivals):
            break
    reasons.sort(key=lambda reason: ": " not in reason)  # one that names a key helps most
    raise InputError([*reasons, *filter(None, obstacles.values()), f"no engine computes {signal}"][0])


def with_times(problem: Problem) -> Problem:
    """With its lengths, its stored times and its carrier. They are the same whichever engine is chosen."""
    problem = with_spans(problem)
    timed = problem.limited_to(
        [name for name in problem.signals if name != TWO_DIMENSIONAL] or problem.signals
    )
    scales = scales_of(timed)
    step = float(problem.hops.dt or times.integrator_step(timed, scales, scales.span))
    windows = times.windows(timed, scales, step) if timed.signals != [TWO_DIMENSIONAL] else {}
    return replace(problem, windows=windows, carrier=scales.centre)


def _choose(given: Problem) -> Settings:
    problem = with_times(given)
    linear = [name for name in problem.spectra.requests if KINDS[name].process == "linear"]
    groups = [group for group in (linear, problem.kinetic_signals) if group]
    groups += [[name] for name in problem.signals if not any(name in group for group in groups)]
    taken = [(group, *best_offer(problem.limited_to(group))) for group in groups]
    by_signal = {name: engine.name for group, engine, _ in taken for name in group}
    engines = {name: by_signal[name] for name in problem.signals}
    timed = problem.limited_to(problem.windows)
    warnings = times.time_warnings(timed, scales_of(timed), dict(problem.windows)) if problem.windows else []
    warnings += [w for group, _, offer in taken for w in _forecast_warnings(problem, group[0], offer)]
    settings = Settings(problem.carrier, dict(problem.windows), engines, {}, tuple(without_window(given)))
    for name in (name for name in ENGINES if name in engines.values()):
        engine, own = ENGINES[name], settings.problem_of(problem, name)
        others = [offer for _, other, offer in taken if other is not engine]
        beside = max(others, key=lambda offer: offer.seconds, default=None)
        chosen = engine.settle(own, [offer for _, other, offer in taken if other is engine], beside)
        warnings += [*chosen.warnings, *(ways_out(own, engine) if chosen.out_of_reach else ())]
        made = engine.build(own, chosen.settings).approximations()
        settings = replace(
            settings.with_own(name, chosen.settings),
            headline=settings.headline or engine.headline(own, chosen.settings),
            approximations=settings.approximations
            | {key: None if size is True else round(size, 4) for key, size in made.items() if size},
        )
    return replace(settings, warnings=tuple(dict.fromkeys(warnings)))


def _longest_wait(problem: Problem, signal: str) -> tuple[str, float]:
    """The job's key for it, and its length in fs."""
    if signal == DYNAMICS:
        return f"{DYNAMICS}.t_max", problem.windows[DYNAMICS].end
    return f"spectra.{signal}.t2", max(
        getattr(problem.spectra.requests.get(signal), "t2", ()) or problem.maps.t2
    )


def ways_out(problem: Problem, failing: Engine[Any]) -> list[str]:
    """As a warning, for a wait in a measured bath that is left to a basis which no pilot could afford."""
    if not (problem.bath.is_measured and (problem.spectra.fluorescence or problem.dynamics)):
        return []
    name = FLUORESCENCE if problem.spectra.fluorescence else DYNAMICS
    key, longest = _longest_wait(problem, name)
    advice = "steady_fluorescence gives the relaxed spectrum, and kinetics the populations of domains"
    for wait in (times.two_digits(longest / factor) for factor in _SHORTER):
        with suppress(InputError):
            engine, _ = best_offer(with_times(problem.limited_to([name]).until(wait)), without=failing)
            advice = f"The {engine.name} can follow {key}: {wait:g}; {advice}"
            break
    return [f"{key}: a basis for so many modes may outgrow any memory. {advice}"]


def _forecast_warnings(problem: Problem, signal: str, offer: Offer) -> list[str]:
    """For a wait that can be followed, but hardly to its end."""
    if (
        signal not in (DYNAMICS, FLUORESCENCE, PUMP_PROBE, TWO_DIMENSIONAL)
        or (hours := offer.seconds * FEWEST_FOR_TARGET / 3600) < _LONG_RUN
    ):
        return []
    key, wait = _longest_wait(problem, signal)
    return [
        f"{key}: a trajectory of {wait:g} fs takes about {offer.seconds:.2g} s, and the shortest run "
        f"{hours:.2g} core-hours. {key}: {times.two_digits(wait / 10):g} takes a fraction of that, and "
        "kinetics follows weakly coupled domains to any time"
    ] * (wait >= _LONG_WAIT)


def choose_again(problem: Problem, given: Settings, given_tighten: float = 1.0) -> Settings:
    """For a job with tighter keys: on the engines, the times and the noise of `given`."""
    factor = problem.hops.tighten / given_tighten
    own = {n: ENGINES[n].again(given.problem_of(problem, n), one, factor) for n, one in given.own.items()}
    return replace(given, own=own)
