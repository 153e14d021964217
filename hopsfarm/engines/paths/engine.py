"""The paths as an engine. They need no fit of the bath, but their variance grows with time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.engines.paths.part import PathPart, tiling
from hopsfarm.engines.paths.pilot import Pilot, run_pilot
from hopsfarm.engines.paths.rules import can_wait, contours_of, least_seconds, obstacle, path_settings
from hopsfarm.engines.paths.settings import Contour, PathSettings, Tuning
from hopsfarm.engines.paths.vibronic.modes import self_traps
from hopsfarm.engines.protocol import (
    HEAVY_TAILS_PENALTY,
    TYPICAL_SPREAD,
    Chosen,
    Engine,
    Offer,
    Part,
    Tightening,
)
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.decomposition import bra_warnings
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.signals import KINDS

_SHORTEST_TRAJECTORY = 5e-4  # s; the farm's own work then counts for little
_LONGEST_BUNDLE = 0.05  # s, unless one draw takes longer; the fewest trajectories of a run then take 6 s
_LONGEST_TRAJECTORY = 10.0  # s; beyond it, even the fewest trajectories of a run take long
_SHARE_BESIDE = 0.15  # of another engine's trajectory, which the paths may add to it
_WIDEST_SPREAD = 4.0  # after a wait; a pilot that finds more has missed far larger paths
_FACTORISED = 230  # segments of a wait, whose pilot takes a tenth of a second and wins one time in ten


class Paths(Engine[PathSettings]):
    name, settings_type = "paths", PathSettings

    def computes(self, signal: str) -> bool:
        return signal in KINDS and bool(KINDS[signal].operator)

    def obstacle(self, problem: Problem) -> str | None:
        return self.needs_instant_pump(problem)

    def binds(self, signal: str) -> bool:
        return KINDS[signal].process != "delayed"

    def pilot_seconds(self, problem: Problem) -> float:
        steady = any(KINDS[name].process == "steady" for name in problem.spectra.requests)
        if not (steady or problem.spectra.fluorescence and can_wait(problem)):
            return 0.0
        contours = contours_of(problem, scales_of(problem))
        return (max(2 * c.slices + c.substeps * c.points for c in contours) / _FACTORISED) ** 3

    def offer(self, problem: Problem, budget: float) -> Offer | str:
        if not budget:
            return "another engine needs no sampling"
        waits = bool(problem.spectra.fluorescence)
        if waits and not can_wait(problem):
            return "the paths give only the total emission of a small system, at a few waiting times"
        scales = scales_of(problem)
        contours = contours_of(problem, scales)
        if math.isfinite(budget) and contours[0].is_steady and any(map(self_traps, problem.bath.kinds)):
            return "a pilot misses the few paths that hold the weight of a self-trapped state"
        if reason := next(filter(None, (obstacle(problem, scales, contour) for contour in contours)), None):
            return reason
        part, pilots, effort = PathPart(problem, path_settings(problem, scales, contours)), {}, 0.0
        # The likeliest to fail goes first.
        for contour in sorted(contours, key=lambda contour: -(contour.wait or 0)):
            if _least_seconds(part, contour) > max(_LONGEST_TRAJECTORY, _LONGEST_TRAJECTORY * budget):
                return "couplings of long range draw too many sites into each path"
            try:
                pilots[contour] = pilot = run_pilot(part, contour, scales)
            except InputError as refusal:  # another engine may step in
                return str(refusal)
            heavy = pilot.contour.tuning.heavy_tails
            # A signal that nearly cancels is as hard for any engine, so the easiest one decides.
            effort += pilot.seconds * pilot.least_spread**2 * (HEAVY_TAILS_PENALTY if heavy else 1)
            wild = pilot.spread >= _WIDEST_SPREAD or heavy and budget < _LONGEST_TRAJECTORY
            if effort > budget or waits and wild:
                return "the paths have too large a variance"
        found = [pilots[contour] for contour in contours]
        return Offer(effort, sum(pilot.seconds for pilot in found), (part.settings, found, budget))

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        drafts, pilots, budgets = zip(*(offer.draft for offer in offers), strict=True)
        linear = min(drafts, key=lambda draft: draft.contours[0].slices)  # which alone may have a halo
        settings = replace(linear, contours=bundled(sum(pilots, []), beside, sum(budgets)))
        return Chosen(settings, bra_warnings(problem, scales_of(problem), None))

    def build(self, problem: Problem, settings: PathSettings) -> PathPart:
        return PathPart(problem, settings)

    def again(self, problem: Problem, given: PathSettings, factor: float) -> PathSettings:
        scales = scales_of(problem)
        own: dict[tuple[Any, ...], Contour] = {}
        for names in dict.fromkeys(contour.signals for contour in given.contours):
            alone = problem.limited_to(names)
            own |= {(c.signals, c.wait): c for c in contours_of(alone, scales_of(alone))}
        return path_settings(
            problem, scales, [replace(own[c.signals, c.wait], tuning=c.tuning) for c in given.contours]
        )

    def tighter(self, problem: Problem, now: PathSettings, tight: PathSettings) -> Iterator[Tightening]:
        change = "step {:.3g} → {:.3g} fs".format(
            *(min(c.step for c in own.contours) for own in (now, tight))
        )
        yield Tightening(self.name, change + ", wider halo" * bool(now.halo), None, tight)

    def paired(self, versions: Sequence[PathSettings]) -> list[PathSettings]:
        finest = max(versions, key=lambda own: own.contours[0].substeps)
        return [replace(own, noise_of=finest) for own in versions]

    def freeze(self, problem: Problem, settings: PathSettings) -> Callable[[Problem], Part[PathSettings]]:
        from hopsfarm.engines.paths.frozen.part import Freezer, can_keep

        part = self.build(problem, settings)
        return (
            Freezer(part) if problem.bath.is_private and can_keep(part) else super().freeze(problem, settings)
        )

    def untuned(self, settings: PathSettings) -> PathSettings:
        return replace(settings, contours=tuple(replace(c, tuning=Tuning()) for c in settings.contours))

    def headline(self, problem: Problem, settings: PathSettings) -> dict[str, Any]:
        step = max(contour.step for contour in settings.contours)
        return {
            "dt": step,
            "decomposition": tiling(problem, settings),
            "smallest_coupling": settings.smallest_coupling,
        }


def _least_seconds(part: PathPart, contour: Contour) -> float:
    hamiltonian = part.typical_patch(contour).hamiltonian
    segments = contour.segments(part.problem.bath.temperature)
    return least_seconds(hamiltonian.shape[0], hamiltonian.nnz, part.settings.radius, segments)


def bundled(pilots: list[Pilot], beside: Offer | None, budget: float) -> tuple[Contour, ...]:
    """Draws in proportion to the variances, so that all signals reach an error together."""
    # A job that fixes its count should take no longer than with the engine that the paths beat.
    longest = float(np.clip(budget / TYPICAL_SPREAD**2, 4 * _SHORTEST_TRAJECTORY, _LONGEST_BUNDLE))
    variances = np.array([pilot.spread**2 for pilot in pilots]) + 1e-12
    seconds = float(variances @ [pilot.seconds for pilot in pilots])  # to a variance of 1
    wanted = max(1 / variances.min(), _SHORTEST_TRAJECTORY / seconds)  # the easiest needs one draw
    if beside:  # the paths may take a small share, and should not lag
        wanted = max(
            4 / TYPICAL_SPREAD**2,
            min(wanted, _SHARE_BESIDE * beside.seconds / seconds),
            beside.seconds / beside.effort,
        )
        longest = max(longest, beside.seconds)
    draws = variances * min(wanted, longest / seconds) if variances.max() > 1e-9 else 0 * variances
    return tuple(
        replace(pilot.contour, tuning=replace(pilot.contour.tuning, draws=max(1, math.floor(count + 0.5))))
        for pilot, count in zip(pilots, draws, strict=True)
    )
