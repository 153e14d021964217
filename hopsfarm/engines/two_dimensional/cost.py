"""What one noise costs, by a count of its operations. No clock is read, so that settings repeat."""

import math

from hopsfarm.compiled.lanes import LANES
from hopsfarm.engines.two_dimensional.amplitudes import column_count
from hopsfarm.engines.two_dimensional.manifolds import spanned_dipoles
from hopsfarm.engines.two_dimensional.noise import total_steps
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.dyads import auxiliaries

_MULTIPLY_ADDS_A_SECOND = 2e10  # of a typical core, with eight lanes
_SECONDS_A_CALL, _SECONDS_A_POINT = 5e-5, 1e-7  # of its work in NumPy
_HYBRID = 1.4  # its bra is propagated too, but makes no pairs
_OF_LAYERS = 12  # products for each state: two more layers, each turned, scaled and turned back
_COPIES = 4  # of the largest state: as NumPy has it, twice in lanes, and while the pulse makes it


def _sizes(problem: Problem, settings: MapSettings, modes: int, depth: int) -> tuple[int, int, int, int]:
    """Auxiliaries, pairs, columns, and the columns after the third pulse."""
    sites, axes = settings.followed(problem.sites), spanned_dipoles(problem.system.dipoles).shape[1]
    pairs = math.comb(sites + (problem.system.second_level is not None), 2)
    pairs *= "excited_absorption" in problem.maps.pathways
    columns = column_count(sites, axes, depth) if settings.points1 > 1 else axes
    return min(auxiliaries(modes, depth), 10**18), pairs, max(columns, LANES), max(columns * axes, LANES)


def seconds(problem: Problem, settings: MapSettings, modes: int, depth: int) -> float:
    count, pairs, columns, later = _sizes(problem, settings, modes, depth)
    sites, waits = settings.followed(problem.sites), len(problem.maps.t2)
    ladder = 4 + 6 * depth  # a term of the hierarchy costs three of H
    ladder += 0 if problem.bath.is_diagonal else _OF_LAYERS

    columns += sites * bool(depth) * (settings.points1 > 1)  # or the guides fit in the same lanes
    singles = sites * (sites + ladder)
    doubled = pairs * (min(pairs, 6 * sites) + ladder)
    last = waits * (settings.points - 1) * (singles * (columns + 2 * LANES) + (doubled + ladder) * later)
    work = singles * columns * total_steps(problem, settings) + settings.substeps * last
    work += singles * 2 * LANES * settings.grid.substeps1 * settings.points1
    calls = 2 * settings.points1 + 15 * waits
    points = waits * settings.points * (settings.points1 + pairs * later / 20)
    one_side = (
        4 * count * work / _MULTIPLY_ADDS_A_SECOND + calls * _SECONDS_A_CALL + points * _SECONDS_A_POINT
    )
    if settings.engine == "hybrid":
        return one_side * (1 if settings.stand_ins and not settings.real_bath else _HYBRID)
    return one_side * (2 if settings.engine == "paths" and not depth else 1)


def gigabytes(problem: Problem, settings: MapSettings, modes: int, depth: int) -> float:
    count, pairs, _, later = _sizes(problem, settings, modes, depth)
    states = max(pairs, settings.followed(problem.sites))
    return (
        8 * states * later * _COPIES * (count + settings.points) + 48 * pairs**2 + 300 * count * depth
    ) / 1e9
