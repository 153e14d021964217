"""The engines of what follows a pump. Each asks for the maps whose sum over t₁ is its signal."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from hopsfarm.engines.protocol import Offer, Tightening
from hopsfarm.engines.two_dimensional import rules
from hopsfarm.engines.two_dimensional.engine import Maps
from hopsfarm.engines.two_dimensional.part import MapPart
from hopsfarm.engines.two_dimensional.pumping import EARLIEST
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.light import require_light
from hopsfarm.sampling.observables import stored_times
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import pump_misses, scales_of
from hopsfarm.scales.excitons import lifetime
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.signals.pump_probe import PUMP_PROBE, Probed
from hopsfarm.signals.two_dimensional import PULSES, TwoDimensional
from hopsfarm.units import HBAR

_SMALL_ANGLE = 0.45  # at the edge of the spectrum, between two t₁ that stand for a whole short pump
_EDGE = 4.0  # of the pump's spectrum, in units of ħ/τ; its intensity there is 10⁻⁷


class AfterAPump(Maps):
    def __init__(self, name: str, signal: str) -> None:
        self.name, self._signal = name, signal

    def computes(self, signal: str) -> bool:
        return signal == self._signal

    def obstacle(self, problem: Problem) -> str | None:
        """Dyads are faster where they can follow."""
        return None if problem.pump or self._signal == PUMP_PROBE else ""

    def is_asked_for(self, problem: Problem) -> bool:
        """`spectra.engine` then names its form."""
        return self.obstacle(problem) is None

    def offer(self, problem: Problem, budget: float) -> Offer:
        if problem.dynamics:
            require_light(problem)
        grid = _grid(problem)
        maps = _with_maps(problem, grid.spacing1 * (grid.points1 - 1))
        grid = replace(grid, substeps=rules.substeps(maps, scales_of(maps), grid.spacing, None, grid.parts1))
        return self._offer(
            maps, rules.within_steps(maps, grid), lambda own: [w for bath in own.baths for w in bath.warnings]
        )

    def build(self, problem: Problem, settings: MapSettings) -> MapPart:
        return super().build(_as_stored(problem, settings), settings)

    def again(self, problem: Problem, given: MapSettings, factor: float) -> MapSettings:
        return super().again(_as_stored(problem, given), given, factor)

    def tighter(self, problem: Problem, now: MapSettings, tight: MapSettings) -> Iterator[Tightening]:
        for own in super().tighter(_as_stored(problem, now), now, tight):
            yield own._replace(name=own.name.replace("2D", self.name))


def _as_stored(problem: Problem, settings: MapSettings) -> Problem:
    return (
        problem
        if problem.spectra.two_dimensional
        else _with_maps(problem, settings.spacing1 * (settings.points1 - 1))
    )


@lru_cache(4)
def _with_maps(problem: Problem, t1_max: float) -> Problem:
    (signal,), window = problem.signals, problem.windows[problem.signals[0]]
    emission = TwoDimensional(
        t1_max, (), window.end, PULSES["magic"], ("stimulated_emission",), None, f"spectra.{signal}"
    )
    if signal == DYNAMICS:
        maps = replace(emission, t2=tuple(stored_times(problem, window).tolist()), t_max=0.0, key=DYNAMICS)
    elif isinstance(own := problem.spectra.requests[signal], Probed):
        maps = replace(emission, t2=own.t2, pulses=own.pulses, pathways=own.pathways, patch=own.patch)
    else:
        maps = replace(emission, t2=problem.emission.t2)
    return replace(problem, spectra=replace(problem.spectra, two_dimensional=maps))


def _grid(problem: Problem) -> MapSettings:
    """With no step yet."""
    (signal,), pump = problem.signals, problem.pump
    window = problem.windows[signal]
    points, echo = (1, 0.0) if signal == DYNAMICS else (window.points, window.end)
    grid = MapSettings("paths", problem.carrier, window.spacing, 1, points, 1)
    if not pump:
        return grid
    # A column for each t₁ pays only where the common mode is all there is, or is wider than the pump.
    grid = replace(grid, driven=problem.sites > 1 and problem.model.common.variance < (pump.fwhm / 2) ** 2)
    maps = _with_maps(problem, 0.0)
    scales = scales_of(maps)
    # A sum over t₁ repeats the pump's spectrum, and each copy must miss the sample's.
    band, detuning = (
        times.spectral_extent(scales) + scales.bath_frequency,
        abs(pump.frequency - problem.carrier),
    )
    if (detuning - band) * pump.length / HBAR > _EDGE:
        raise pump_misses(maps)
    parts = math.ceil(window.spacing * ((band + detuning) / HBAR + _EDGE / pump.length) / (2 * math.pi))
    steps = math.ceil(window.spacing * times.spectral_extent(scales) / (HBAR * _SMALL_ANGLE))
    if parts > (steps := max(steps, rules.substeps(maps, scales, window.spacing))):
        return replace(grid, parts1=steps, points1=2)
    longest = min(pump.coherence, lifetime(problem) + echo)
    points1 = math.ceil(longest * parts / window.spacing) + 1
    return replace(grid, parts1=parts, points1=points1, early=times.two_digits(EARLIEST * pump.length))
