"""Two-dimensional spectra as an engine, which takes the form of the paths, the hierarchy or the hybrid."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.engines.protocol import (
    STORED_ENGINE,
    TYPICAL_SPREAD,
    Chosen,
    Engine,
    Offer,
    Tightening,
    halved_step,
)
from hopsfarm.engines.two_dimensional import cost, pilot, rules
from hopsfarm.engines.two_dimensional.cut import most_sites, wider_cut, with_cut, with_probe_in_memory
from hopsfarm.engines.two_dimensional.outputs import map_part
from hopsfarm.engines.two_dimensional.part import MapPart
from hopsfarm.engines.two_dimensional.settings import Level, MapSettings
from hopsfarm.errors import InputError, TooLittleMemory
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.stand_in.choice import SHORT_WAIT, rough_warnings
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.scales.aggregate import Scales, scales_of
from hopsfarm.scales.times import halvings
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL

# Of the log of a map's size. Up to the first, the paths' error bars hold; beyond the second, nothing does.
_LIGHT_TAILS, _HOPELESS_TAILS = 0.5, 0.8
_LONGEST_EXACT = 1200.0  # fs; no real bath that needs a stand-in has kept light tails for longer
_LEAST_VARIANCE = 0.3  # of a trajectory of the hierarchy


class Maps(Engine[MapSettings]):
    """The maps of a two-dimensional spectrum. `spectra.engine` names the form that their bath takes."""

    name, settings_type = "maps", MapSettings

    def computes(self, signal: str) -> bool:
        return signal == TWO_DIMENSIONAL

    def obstacle(self, problem: Problem) -> str | None:
        return None

    def offer(self, problem: Problem, budget: float) -> Offer:
        scales = scales_of(problem)
        grid = rules.grid_settings(problem, scales)
        return self._offer(problem, grid, lambda settings: rules.grid_warnings(problem, scales, settings))

    def _offer(
        self, problem: Problem, grid: MapSettings, doubts: Callable[[MapSettings], list[str]]
    ) -> Offer:
        scales = scales_of(problem)
        grid, narrow = with_cut(problem, scales, grid)
        settings, warnings = _through_the_wait(problem, scales, grid)
        settings = with_probe_in_memory(problem, settings)
        seconds = cost.seconds(problem, settings, map_part(problem, settings).modes, settings.levels[0].depth)
        chosen = Chosen(settings, [*doubts(settings), *narrow, *warnings])
        return Offer(seconds * TYPICAL_SPREAD**2, seconds, chosen)

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        return offers[0].draft

    def build(self, problem: Problem, settings: MapSettings) -> MapPart:
        wanted = _asked_form(problem)
        if wanted not in (None, settings.engine) and (wanted, settings.engine) != ("hierarchy", "hybrid"):
            raise InputError(STORED_ENGINE.format(problem.signals[0], settings.engine, wanted))
        return map_part(problem, settings)

    def again(self, problem: Problem, given: MapSettings, factor: float) -> MapSettings:
        given = wider_cut(problem, given)
        scales, choice = scales_of(problem), rules.choice_of(problem) if given.stand_ins else None
        felt = choice.scales(scales) if choice else None
        settings = replace(given, substeps=rules.substeps(problem, scales, given.spacing, felt, given.parts1))
        if choice:
            finer = rules.for_stand_in(
                problem, settings, choice, choice.finer(given.stand_ins, halvings(factor))
            )
            return pilot.stand_in_levels(
                problem, replace(finer, memory=given.memory, real_bath=given.real_bath)
            )
        return settings if given.engine == "paths" else _hierarchy(problem, settings, math.inf) or settings

    def tighter(self, problem: Problem, now: MapSettings, tight: MapSettings) -> Iterator[Tightening]:
        hops, request, depth = problem.hops, problem.spectra.two_dimensional, now.levels[-1].depth
        if hops.dt:
            yield halved_step(now.step)
        if hops.k_max and depth:
            yield Tightening("depth", f"{hops.k_max} → {hops.k_max + 1}", {"hops.k_max": hops.k_max + 1})
        if now.cut and now.cut.probe_sites and request and request.patch:
            wider = max(min(3 * request.patch // 2, most_sites(problem)), request.patch + 1)
            yield Tightening(
                "patch", f"{request.patch} → {wider} sites", {f"{problem.maps.key}.patch": wider}
            )
        if tight.substeps != now.substeps:
            change = f"{now.step:.3g} → {tight.step:.3g} fs"
            yield Tightening("2D step", change, None, replace(now, substeps=tight.substeps))
        if tight.stand_ins != now.stand_ins:
            change = "{} → {} modes".format(*(max(b.modes for b in own.stand_ins) for own in (now, tight)))
            finer = replace(
                tight, substeps=now.substeps, cut=now.cut, levels=now.levels if depth else tight.levels
            )
            yield Tightening("2D stand-in", change, None, finer)
        if (deeper := tight.levels[-1].depth) > depth and (depth or not now.stand_ins):
            levels = (*now.levels, replace(now.levels[-1], depth=deeper))
            yield Tightening("2D depth", f"{depth} → {deeper}", None, replace(now, levels=levels))
        if now.cut and tight.cut and tight.cut.sites > now.cut.sites:
            yield Tightening(
                "2D patch", f"{now.cut.sites} → {tight.cut.sites} sites", None, replace(now, cut=tight.cut)
            )

    def paired(self, versions: Sequence[MapSettings]) -> list[MapSettings]:
        finest = math.lcm(*(own.substeps for own in versions))
        return [
            replace(
                own,
                check_chance=0.0,
                refinement=finest // own.substeps,
                cut=own.cut and replace(own.cut, probe_chance=0.0),
            )
            for own in versions
        ]

    def untuned(self, settings: MapSettings) -> MapSettings:
        levels = (Level(settings.levels[-1].depth, 1.0),)
        shifts = settings.shifts * (settings.engine == "hybrid")
        cut = settings.cut and replace(settings.cut, probe_chance=float(bool(settings.cut.probe_chance)))
        return replace(
            settings, levels=levels, shifts=shifts, bias=0.0, check_chance=0.0, cancelling=False, cut=cut
        )

    def headline(self, problem: Problem, settings: MapSettings) -> dict[str, Any]:
        split = any(bath.split for bath in settings.baths)
        return {
            "dt": settings.step,
            "k_max": settings.levels[-1].depth,
            "baths": settings.baths,
            "thermal_split": split,
        }


def _hierarchy(problem: Problem, settings: MapSettings, rival: float) -> MapSettings | None:
    if not problem.hops.k_max:
        found = pilot.choose_levels(problem, settings, rival)
        return found and found[0]
    modes = map_part(problem, settings).modes
    if (
        gigabytes := cost.gigabytes(problem, settings, modes, problem.hops.k_max)
    ) > problem.hops.memory_limit:
        raise InputError(
            f"a hops.k_max of {problem.hops.k_max} on {modes:,} modes needs {gigabytes:.2g} GB, over "
            f"hops.memory_limit of {problem.hops.memory_limit:g} GB"
        )
    return replace(settings, levels=(Level(problem.hops.k_max if modes else 0, 1.0),))


def _with_modes(problem: Problem, scales: Scales, grid: MapSettings) -> MapSettings:
    """The hybrid needs fewer than a fit of a measured bath has."""
    asked, measured = problem.spectra.engine == "hybrid", problem.bath.is_measured and not problem.hops.given
    whole = scales.coupling and not grid.cut and problem.sites <= WHOLE_PART
    if (asked or measured) and whole and (found := pilot.light_kernels(problem, scales, grid)):
        return rules.for_hybrid(problem, grid, *found)
    if asked:
        raise InputError("the hybrid needs up to 64 coupled sites, in a bath that a few modes can stand for")
    return rules.for_hierarchy(problem, scales, grid)


def _asked_form(problem: Problem) -> str | None:
    """Maps have no explicit levels, so they choose for themselves beside those."""
    return None if problem.spectra.engine == "vibronic" else problem.spectra.engine


def _through_the_wait(problem: Problem, scales: Scales, grid: MapSettings) -> tuple[MapSettings, list[str]]:
    """In the real bath, unless a stand-in is as good, or the only way."""
    hops, wait = problem.hops, max(problem.maps.t2)
    free = hops.stand_in is None and not hops.given and _asked_form(problem) in (None, "hybrid")
    if not ((hops.stand_in or free and wait > SHORT_WAIT) and any(own.fluctuation for own in scales.baths)):
        return _form(problem, scales, grid)
    settings = pilot.with_stand_in(problem, scales, grid)
    if settings.real_bath and not problem.bath.is_diagonal:  # what it lacks would dress those baths too
        return _form(problem, scales, grid)
    if settings.real_bath and not hops.stand_in and wait <= _LONGEST_EXACT:
        try:
            if not (exact := _form(problem, scales, grid))[1]:
                return exact
        except TooLittleMemory:
            raise
        except InputError:
            pass
    return pilot.stand_in_levels(problem, settings), rough_warnings(problem.maps.key, settings.stand_ins)


def _form(problem: Problem, scales: Scales, grid: MapSettings) -> tuple[MapSettings, list[str]]:
    key = problem.maps.key
    forced = _asked_form(problem) or ("hierarchy" if problem.hops.given else None)
    if forced in ("hierarchy", "hybrid"):
        try:
            return _hierarchy(problem, _with_modes(problem, scales, grid), math.inf) or grid, []
        except TooLittleMemory:
            raise
        except InputError as error:
            advice = "Omit spectra.engine and the keys under hops, so that the paths may be tried"
            raise InputError(f"{key}: {error}. {advice}") from None

    paths = rules.for_paths(problem, scales, grid)
    seconds, gigabytes = cost.seconds(problem, paths, 0, 0), cost.gigabytes(problem, paths, 0, 0)
    if seconds > pilot.LONGEST_TRIED or gigabytes > problem.hops.memory_limit:
        raise InputError(
            f"{key}: even without a hierarchy, a trajectory would take {seconds:.2g} s and {gigabytes:.2g} "
            f"GB; the limits are {pilot.LONGEST_TRIED:g} s and hops.memory_limit. List fewer t2, or "
            "shorten t_max"
        )
    trial = pilot.try_paths(problem, paths)
    light, obstacle = trial.scatter.max() <= _LIGHT_TAILS, "spectra.engine rules out the hierarchy"
    # The fit takes long for many modes, and gives about one for each component.
    modes = sum(len(problem.bath.kinds[kind]) for kind in problem.model.kind_of_bath)
    modes = modes * grid.followed(problem.sites) // problem.sites
    shallowest = cost.seconds(problem, grid, modes, 2)
    if not forced and shallowest > 2 * pilot.LONGEST_TRIED:
        obstacle = (
            f"a hierarchy on about {modes:,} modes would take {shallowest:.2g} s a trajectory at depth 2"
        )
    elif not forced and not (light and trial.seconds <= shallowest * _LEAST_VARIANCE):
        try:
            rival = trial.seconds if light else math.inf
            return _hierarchy(problem, _with_modes(problem, scales, grid), rival) or paths, []
        except TooLittleMemory:
            raise
        except InputError as error:
            obstacle = str(error)
    return paths, [] if light else [_heavy_tails(problem, trial, obstacle)]


def _heavy_tails(problem: Problem, trial: pilot.PathTrial, obstacle: str) -> str:
    """A warning, if not a refusal."""
    key = problem.maps.key
    waits, hopeless = np.array(problem.maps.t2), trial.scatter.max() > _HOPELESS_TAILS
    bad = waits[trial.scatter > (_HOPELESS_TAILS if hopeless else _LIGHT_TAILS)].min()
    advice = f"Shorten {problem.maps.lengths}" + f", or keep t2 below {bad:g} fs" * bool(bad)
    if not hopeless:
        return (
            f"{key}: from t2 = {bad:g} fs the paths have heavy tails, so the error bar of a short run may "
            f"be too small; compare two seeds. {advice}"
        )
    raise InputError(
        f"{key}: at t2 = {bad:g} fs the paths grow too large for a true error bar (the log of their size "
        f"scatters by {trial.scatter[waits == bad][0]:.2g}; the limit is {_HOPELESS_TAILS}), and {obstacle}. "
        f"{advice}, or take a bath with fewer modes"
    )
