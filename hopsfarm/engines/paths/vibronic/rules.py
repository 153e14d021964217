"""The contours of paths with explicit levels. They follow from the physics alone."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.engines.paths.rules import TILES, contours_of, path_settings
from hopsfarm.engines.paths.settings import Contour, PathSettings
from hopsfarm.engines.paths.vibronic.modes import Memory, coordinates, is_strong, line_of, self_traps
from hopsfarm.engines.paths.vibronic.settings import Mode
from hopsfarm.model.problem import Problem
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.excitons import lasting_points
from hopsfarm.signals import KINDS
from hopsfarm.units import HBAR

# In a step: of an oscillator, beyond which the noise would miss its motion; and of a trap's λ, for which
# the emission that it borrows changes by 0.3%.
_OSCILLATOR_ANGLE, _TRAP_ANGLE = 0.55, 0.15
_MOST_NARROWING = 0.7  # the Huang-Rhys factor up to which the step was measured to allow it
_TILE = 48  # sites; a path on each costs a hundred times the plain one's, and a run needs 128 trajectories


def pays(problem: Problem) -> bool:
    """Whether coupled sites have a strong mode, or emit from a trap. It takes about a millisecond.

    The plain paths absorb well enough beside a trap, since they hardly enter it.
    """
    steady = any(KINDS[name].process == "steady" for name in problem.spectra.requests)
    found = (is_strong(kind) or steady and self_traps(kind) for kind in problem.bath.kinds)
    return bool(problem.system.couplings.nnz) and any(found)


def without_modes(problem: Problem, modes: tuple[Mode, ...]) -> Problem:
    """With the rest of the bath, in the band that the explicit modes narrow."""
    bath, huang_rhys = problem.bath, np.zeros(len(problem.bath.kinds))
    for mode, one in zip(modes, coordinates(bath.kinds, bath.temperature, modes), strict=True):
        huang_rhys[mode.kind] += 0 if isinstance(one, Memory) else (one.coupling / one.frequency) ** 2

    def is_explicit(kind: int, line: tuple[float, ...] | None) -> bool:
        return bool(line and any(m.kind == kind and m.band[0] <= line[0] < m.band[1] for m in modes))

    kinds = tuple(
        tuple(part for part in parts if not is_explicit(kind, line_of(part)))
        for kind, parts in enumerate(bath.kinds)
    )
    narrowed = problem.system.couplings * math.exp(-min(huang_rhys.min(), _MOST_NARROWING))
    return problem.on(replace(problem.model.remade(couplings=narrowed), bath=replace(bath, kinds=kinds)))


def vibronic_contours(problem: Problem, modes: tuple[Mode, ...]) -> list[Contour]:
    """H holds the explicit modes, so the step is what the rest asks for."""
    rates = (
        abs(one.reorganization) / _TRAP_ANGLE
        if isinstance(one, Memory)
        else one.frequency / _OSCILLATOR_ANGLE
        for one in coordinates(problem.bath.kinds, problem.bath.temperature, modes)
    )
    rest, longest = without_modes(problem, modes), HBAR / (max(rates, default=0) + 1e-9)
    return [
        replace(contour, points=max(lasting_points(problem, name) for name in contour.signals))
        for contour in contours_of(rest, scales_of(rest), longest)
    ]


def on_patches(problem: Problem, contours: list[Contour]) -> PathSettings:
    """Raises InputError for contours that paths cannot follow."""
    return path_settings(problem, scales_of(problem), contours, (_TILE, *TILES))


def at_once(problem: Problem) -> PathSettings:
    """For a diagonalisation, which takes no steps."""
    scales = scales_of(problem)
    contours = (replace(c, substeps=1, slices=int(c.is_steady)) for c in contours_of(problem, scales))
    return PathSettings(tuple(contours), scales.centre, scales.radius, 0.0, None)
