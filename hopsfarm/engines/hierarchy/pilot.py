"""The levels of a job, from a pilot with a seed of its own. Costs are counted, and no clock is read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm import multilevel
from hopsfarm.compiled.lanes import LANES, WIDE_LANES
from hopsfarm.engines.hierarchy.basis import DEEPEST, chosen_adaptivity, needs_depth, refined
from hopsfarm.engines.hierarchy.kernel.trajectory import Outgrown
from hopsfarm.engines.hierarchy.part import InBasis, shortened
from hopsfarm.engines.hierarchy.rules import choose_hierarchy
from hopsfarm.engines.hierarchy.settings import Adaptivity, HierarchySettings, Level
from hopsfarm.limits import BYTES_PER_ELEMENT
from hopsfarm.model.bath import FEW_MODES
from hopsfarm.model.problem import Problem
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import accurate_step, halvings, steps_within, two_digits
from hopsfarm.signals.dynamics import DYNAMICS

_SEED = 20_080_607
# Seconds of a typical core: for a trajectory, for a step, and for a step of one auxiliary on one site.
_EACH, _FIXED, _ADAPTIVE = 1e-4, (1.2e-6, 7e-9), (5e-6, 1.4e-8)
_PILOT = 0.6  # s for each level, as far as the fewest trajectories allow
_FEWEST, _MOST = 3, 12  # trajectories: a root mean square to 40%, and to 20%
_LARGEST_TRIED = 2.0  # GB; half of what a process is planned with, since it holds several levels
_AFFORDABLE, _DEAREST, _DEAREST_PROBE = 1.0, 3.0, 10.0  # s a trajectory; at the first, 2% takes 20 min
_CONVERGED = 0.04  # the root mean square that one more level would add; the mean moves by a sixth of that
_OFTEN_FOR_DYNAMICS = 1 / 4  # paths that part differ by a whole population
# The root mean square by which a finer basis changes a trajectory. The mean moves by up to half of that.
_SETTLED, _DOUBTFUL = 0.025, 0.05
_MOST_REFINEMENTS, _MOST_HALVINGS = 4, 2  # what has not converged by then has lost its precision
_IF_COARSE = 4  # times the usual share of the time goes to the probe of a given basis that it changes much
_CHEAPER = 0.7  # of the finest level; a coarser one that costs more can gain nothing
_MOST_MODES = 6  # a site; with more, no second basis is affordable


class _Tried(NamedTuple):
    level: Level
    seconds: float
    auxiliaries: float
    values: list[np.ndarray]  # by signal or series: (trajectories, numbers)

    def apart(self, other: "_Tried") -> float:
        """The mean square of their difference over that of a trajectory, in the worst signal."""
        count = min(len(self.values[0]), len(other.values[0]))
        pairs = [(a[:count], b[:count]) for a, b in zip(self.values, other.values, strict=True)]
        return max(float(np.sum(abs(a - b) ** 2) / (np.sum(abs(a) ** 2) + 1e-300)) for a, b in pairs)


class _Pilot:
    def __init__(self, problem: Problem, scales: Scales, settings: HierarchySettings) -> None:
        self.problem, self.scales, self.settings = problem, scales, shortened(settings)
        self.modes = np.array([len(bath.g) for bath in settings.baths])[problem.bath.kind_of_site]
        emission = problem.spectra.fluorescence
        ends = [
            w.end * len(getattr(problem.spectra.requests.get(n), "t2", [0]))
            for n, w in self.settings.windows.items()
        ]
        self._steps = max(sum(ends) + (max(emission.t2) if emission else 0), settings.dt) / settings.dt
        self._steps = self._steps if ends else scales.span / settings.dt

    def seconds(self, level: Level, auxiliaries: float, sites: float) -> float:
        step, element = _ADAPTIVE if level.adaptive else _FIXED
        return _EACH + self._steps * level.substeps * (step + element * auxiliaries * max(sites, LANES))

    def _fixed_auxiliaries(self, level: Level) -> int:
        return min(math.comb(int(self.modes.sum()) + level.k_max, level.k_max), 10**18)

    def _fixed_gigabytes(self, level: Level) -> float:
        return self._fixed_auxiliaries(level) * max(self.problem.sites, LANES) * BYTES_PER_ELEMENT / 1e9

    def fixed_seconds(self, level: Level) -> float:
        """Infinite where the basis would be too large to try."""
        if self._fixed_gigabytes(level) > _LARGEST_TRIED:
            return math.inf
        return self.seconds(level, self._fixed_auxiliaries(level), self.problem.sites)

    def run(self, level: Level, dearest: float) -> _Tried | None:
        """None if a trajectory fails, or would take longer than `dearest`."""
        if not level.adaptive and self.fixed_seconds(level) > dearest:
            return None
        if not level.adaptive:
            self.problem.hops.fits(self._fixed_gigabytes(level))
        elements = 2 * dearest / (self._steps * level.substeps * _ADAPTIVE[1]) if level.adaptive else math.inf
        elements = min(elements, _LARGEST_TRIED * 1e9 / BYTES_PER_ELEMENT)
        part = InBasis(self.problem, self.settings.in_basis(level), level.substeps, int(elements))
        samples, seconds = [], 0.0
        for draw in part.sampler.draw(0, _MOST, _SEED):
            try:
                if not (sample := part.attempt(draw, None, lambda: None)):
                    return None
            except Outgrown:
                self.problem.hops.fits(elements * BYTES_PER_ELEMENT / 1e9)
                raise
            samples.append(sample)
            seconds += self.seconds(level, float(sample.record["auxiliaries"]), float(sample.record["sites"]))
            if seconds > _PILOT and len(samples) >= _FEWEST or seconds > 2 * dearest:
                break
        rows = [{**sample.responses, **sample.scalars} for sample in samples]
        values = [np.array([np.ravel(row[name]) for row in rows]) for name in rows[0]]
        auxiliaries = sum(float(sample.record["auxiliaries"]) for sample in samples) / len(samples)
        return _Tried(level, seconds / len(samples), auxiliaries, values)

    def coarser(self) -> Iterator[Level]:
        """Ever finer."""
        adaptive = self.settings.adaptive
        if self.settings.pseudomodes:  # their ladders are long, so they are thinned and not cut
            yield from (Level(DEEPEST, _scaled(adaptive, factor)) for factor in (4, 2) if adaptive)
            return
        for depth in range(1, min(self.settings.k_max, 9)):
            yield Level(depth, adaptive if self.problem.sites > WIDE_LANES else None)


def _scaled(adaptive: Adaptivity, factor: float) -> Adaptivity:
    return replace(
        adaptive, delta_a=two_digits(adaptive.delta_a * factor), delta_s=two_digits(adaptive.delta_s * factor)
    )


def with_levels(problem: Problem, scales: Scales, settings: HierarchySettings) -> HierarchySettings:
    """`settings` has the job's own basis, or the empirical one."""
    if problem.hops.levels is False or not settings.k_max or not any(len(bath.g) for bath in settings.baths):
        return settings
    pilot, own = _Pilot(problem, scales, settings), Level(settings.k_max, settings.adaptive)
    if problem.hops.gives_basis:
        return replace(settings, probe=_probe_of_a_given_basis(pilot, own))
    if needs_depth(problem, scales, settings.baths):  # a shallow basis is no guide there
        deeper = Level(own.k_max + 2 + own.k_max // 8, own.adaptive and _scaled(own.adaptive, 1 / 3))
        return replace(settings, probe=replace(deeper, probability=multilevel.OFTEN))
    trusted = pilot.modes.max() <= FEW_MODES or settings.pseudomodes or settings.refinements
    finest = pilot.run(own, _DEAREST if trusted else _AFFORDABLE)
    tried: list[_Tried] = []
    for level in pilot.coarser():
        if not (found := pilot.run(level, finest.seconds * _CHEAPER if finest else _DEAREST)):
            break
        tried.append(found)
        if not finest and not trusted and _next_difference(tried) <= _CONVERGED:
            break
    if finest:
        cheaper = [own for own in tried if own.seconds < _CHEAPER * finest.seconds]
        settings, seconds = _cheapest(settings, cheaper, finest)
        dearer = (16 if settings.pseudomodes else 4) * finest.seconds
        return _with_probe(settings, _finer(pilot), seconds, dearer)
    if trusted or len(tried) < 2:
        return _with_a_dear_basis(settings, tried)
    return _with_a_measured_depth(pilot, settings, tried)


def _next_difference(tried: list[_Tried]) -> float:
    """The root mean square that a further level would add, if the last two go on shrinking as they did."""
    steps = [math.sqrt(fine.apart(coarse)) for coarse, fine in zip(tried, tried[1:], strict=False)]
    if len(steps) < 2:
        return steps[0] if steps else math.inf
    return steps[-1] * float(np.clip(steps[-1] / (steps[-2] + 1e-300), 0.2, 1))


def _cheapest(
    settings: HierarchySettings, coarser: list[_Tried], finest: _Tried
) -> tuple[HierarchySettings, float]:
    """With the coarser levels that reach an error soonest, and the mean cost of a trajectory."""
    tried = [*coarser, finest]
    often = _OFTEN_FOR_DYNAMICS if DYNAMICS in settings.windows else multilevel.OFTEN
    plan = multilevel.plan([own.seconds for own in tried], lambda a, b: tried[b].apart(tried[a]), often)
    levels = [replace(tried[n].level, probability=p) for n, p in zip(plan.levels, plan.chances, strict=True)]
    return replace(settings, coarser=tuple(levels[:-1]), probability=plan.chances[-1]), plan.seconds


def _with_probe(
    settings: HierarchySettings, level: Level, seconds: float, own_seconds: float
) -> HierarchySettings:
    chance = multilevel.probe_chance(seconds, own_seconds, min(settings.probability, multilevel.OFTEN))
    return replace(settings, probe=replace(level, probability=chance))


def _finer(pilot: _Pilot) -> Level:
    """Three times as tight as the empirical basis, and in shorter steps than a given hops.dt."""
    settings = pilot.settings
    if settings.refinements or settings.pseudomodes and settings.adaptive and not pilot.problem.hops.dt:
        finer = refined(settings)
        return Level(finer.k_max, finer.adaptive, substeps=2)
    adaptive = chosen_adaptivity(pilot.problem, pilot.scales, settings, 3 * pilot.problem.hops.tighten)
    advised = accurate_step(pilot.scales, pilot.scales.span) / 2 if pilot.problem.hops.dt else settings.dt
    return Level(DEEPEST, adaptive, substeps=steps_within(settings.dt, advised))


def _probe_of_a_given_basis(pilot: _Pilot, own: Level) -> Level | None:
    if not (given := pilot.run(own, _AFFORDABLE)):
        return None
    finer = _finer(pilot)
    deeper = Level(
        own.k_max + 1 + (own.k_max > 2), own.adaptive and _scaled(own.adaptive, 1 / 4), 1, finer.substeps
    )
    dearest = max(_AFFORDABLE, 10 * given.seconds)
    for level in finer, deeper:
        found = pilot.run(level, dearest)
        if found and (level is deeper or found.auxiliaries > given.auxiliaries):
            coarse = found.apart(given) > _CONVERGED**2
            chance = multilevel.probe_chance(given.seconds * _IF_COARSE**coarse, found.seconds, 0.25)
            return replace(level, probability=max(chance, coarse * multilevel.OFTEN))
    return None


def _with_a_measured_depth(
    pilot: _Pilot, settings: HierarchySettings, tried: list[_Tried]
) -> HierarchySettings:
    """Where the empirical basis is too large, the depth at which the trajectories have stopped changing."""
    *coarser, finest = tried
    left = _next_difference(tried)
    settings, seconds = _cheapest(settings.in_basis(finest.level), coarser, finest)
    settings = replace(
        settings, k_max=settings.k_max + halvings(pilot.problem.hops.tighten), depth_by_pilot=True
    )
    deeper = Level(settings.k_max + 1, settings.adaptive)
    growth = finest.seconds / coarser[-1].seconds
    dearer = finest.seconds * growth if deeper.adaptive else pilot.fixed_seconds(deeper)
    if dearer <= _DEAREST_PROBE:
        settings = _with_probe(settings, deeper, seconds, dearer)
    if left <= 2 * _CONVERGED:
        return settings
    change = math.sqrt(finest.apart(coarser[-1]))
    warning = (
        f"hops: the hierarchy has not converged at depth {finest.level.k_max}, and a deeper one is out of "
        f"reach with {pilot.modes.max()} modes a site. A trajectory still changes by {change:.0%} from one "
        "depth to the next, so the result may be far off. Take a bath with fewer modes, a larger "
        "bath.tolerance, a short t2 with spectra.engine: paths, or steady_fluorescence"
    )
    return replace(settings, warnings=(*settings.warnings, warning))


def _with_a_dear_basis(settings: HierarchySettings, tried: list[_Tried]) -> HierarchySettings:
    """The empirical basis stays, though the pilot could not afford it."""
    warning = f"hops: a trajectory takes over {_DEAREST:g} s; `hopsfarm check --trial 60` estimates how long"
    if len(tried) > 1 and not settings.pseudomodes:
        coarse, fine = tried[-2:]
        keys = f"{{k_max: {coarse.level.k_max}, thermal_split: {str(settings.thermal_split).lower()}}}"
        warning += (
            f". With hops: {keys} it takes about {coarse.seconds:.1g} s, and differs by "
            f"{math.sqrt(fine.apart(coarse)):.0%} from the next depth, which moves the mean by about a sixth "
            "of that"
        )
    if len(tried) > 1 and _next_difference(tried) < 0.2:
        # The last level stands in for the finest, which is at least twice as dear.
        finest = tried[-1]._replace(seconds=max(2 * tried[-1].seconds, _DEAREST))
        settings = _cheapest(settings, tried[:-1], finest)[0]
    return replace(settings, warnings=(*settings.warnings, warning), out_of_reach=len(tried) < 2)


def verified(problem: Problem, scales: Scales, settings: HierarchySettings) -> HierarchySettings:
    """With a basis that a finer one does not change, or with a warning."""
    every = tuple(replace(bath, least_huang_rhys=0.0) for bath in settings.baths)
    hops, rings = problem.hops, max(bath.strong_vibrations.sum() for bath in every)
    chosen = not hops.gives_basis and hops.levels is not False
    if not (chosen and settings.k_max and 0 < rings <= _MOST_MODES and problem.sites <= WIDE_LANES):
        return settings
    weak = any(
        (a.strong_vibrations != b.strong_vibrations).any() for a, b in zip(every, settings.baths, strict=True)
    )
    change, best = _converged(problem, scales, settings, 1 if weak else _MOST_REFINEMENTS)
    if change > _SETTLED and weak and hops.equations == "displaced":
        other = _converged(problem, scales, choose_hierarchy(problem, every), _MOST_REFINEMENTS)
        change, best = other if other[0] < change or _DOUBTFUL < change < math.inf else (change, best)
    best = best if hops.dt else _with_short_steps(problem, scales, best)
    if not _DOUBTFUL < change < math.inf:
        return best
    warning = (
        f"hops: the basis has not converged for these sharp vibrations. A finer one changes a trajectory by "
        f"{change:.0%}, and the result may be off by half of that. Shorten the times, or give the modes the "
        "damping that they have in a real sample"
    )
    return replace(best, warnings=(*best.warnings, warning))


def _with_short_steps(problem: Problem, scales: Scales, settings: HierarchySettings) -> HierarchySettings:
    """The high levels of a strong mode turn faster than any energy of H."""
    pilot, own = _Pilot(problem, scales, settings), Level(settings.k_max, settings.adaptive)
    tried, substeps = pilot.run(own, _AFFORDABLE), 1
    while tried and substeps < 2**_MOST_HALVINGS:
        finer = pilot.run(replace(own, substeps=2 * substeps), 2 * _AFFORDABLE)
        if not finer or math.sqrt(finer.apart(tried)) <= _SETTLED:
            break
        tried, substeps = finer, 2 * substeps
    return replace(settings, dt=settings.dt / substeps)


def _converged(
    problem: Problem, scales: Scales, settings: HierarchySettings, most: int
) -> tuple[float, HierarchySettings]:
    """With the last change that was measured, which is infinite if none could be."""
    pilot, change = _Pilot(problem, scales, settings), math.inf
    tried = pilot.run(Level(settings.k_max, settings.adaptive), _AFFORDABLE)
    for _ in range(most if tried else 0):
        finer = refined(settings)
        if not (tried and (found := pilot.run(Level(finer.k_max, finer.adaptive), _AFFORDABLE))):
            break
        if (change := math.sqrt(found.apart(tried))) <= _SETTLED:
            break
        settings, tried = finer, found
    return change, settings
