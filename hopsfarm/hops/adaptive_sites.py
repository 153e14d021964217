"""The sites that keep the error of the derivative within δ_S.

Light sees the sum over all sites, so many tiny fluxes of one sign can matter though their squares do
not. They shift the bright state by Σ pₙ Jₙₓ μₙ·μₓ / |μ|², over the sites x left out, which has a
bound of its own.
"""

import numpy as np

from hopsfarm.hops.basis import index_in
from hopsfarm.hops.compiler import inline, kernel, loop
from hopsfarm.hops.lanes import LANES, REAL, abs2, load, store
from hopsfarm.hops.structures import DYAD, EXCITED, Aggregate, Bounds, Hierarchy, State, Visited
from hopsfarm.hops.threshold import exceeding


@loop
def _add_populations(column: np.ndarray, weight: np.ndarray, scale: float, population: np.ndarray) -> None:
    for row in range(len(column)):
        for place in range(0, column.shape[2], LANES):
            weighted = weight[row] * scale * abs2(load(column, row, place))
            store(population, 0, place, load(population, 0, place) + weighted)


@inline
def _overlap(aggregate: Aggregate, first: int, second: int) -> float:
    overlap = 0.0
    for axis in range(3):
        overlap += (aggregate.dipole[first, axis].conjugate() * aggregate.dipole[second, axis]).real
    return overlap / aggregate.brightness


@loop
def _measure(
    aggregate: Aggregate,
    members: np.ndarray,
    population: np.ndarray,
    ell: np.ndarray,
    index_of: np.ndarray,
    sites: np.ndarray,
    errors: np.ndarray,
    shifts: np.ndarray,
) -> int:
    """Append the neighbours to the members in `sites`, and add up the fluxes and shifts of both."""
    count = len(members)
    for place, site in enumerate(members):
        for entry in range(aggregate.row_start[site], aggregate.row_start[site + 1]):
            other, coupling = aggregate.neighbor[entry], aggregate.coupling[entry]
            index = index_in(sites, count, index_of, other)
            if index < 0:
                index, index_of[other], sites[count] = count, count, other
                count += 1
            errors[index] += coupling**2 * population[place]
            if index < len(members):
                errors[place] += coupling**2 * population[place]
            shifts[index] += ell[place] * coupling * _overlap(aggregate, site, other)
    return count


@kernel
def choose_sites(
    aggregate: Aggregate,
    bounds: Bounds,
    visited: Visited,
    state: State,
    norm: float,
    occupation: np.ndarray,
    hierarchy: Hierarchy,
    time: float,
    only_grow: bool,
) -> np.ndarray:
    """The next sites, ascending. A site stays while an auxiliary of `hierarchy` excites one of its modes."""
    members, weight = state.basis.site, state.basis.hierarchy.weight
    if bounds.site == 0:
        return members
    population = np.zeros((1, state.ket.shape[2]), REAL)
    _add_populations(state.ket, weight, (1 if len(state.bra) else 2) / norm, population)
    if state.bra_is == EXCITED:
        _add_populations(state.bra, weight, 1 / norm, population)

    capacity = len(members)
    for site in members:
        capacity += aggregate.row_start[site + 1] - aggregate.row_start[site]
    capacity = min(capacity, len(aggregate.energy))
    sites, errors, shifts = (
        np.empty(capacity, np.int64),
        np.zeros(capacity, np.float64),
        np.zeros(capacity, np.float64),
    )
    excited = np.zeros(visited.size, np.bool_)
    for mode in hierarchy.mode:
        excited[mode // np.uint32(len(state.basis.g))] = True
    for place, site in enumerate(members):
        sites[place], visited.scratch[site] = site, place
        stays = only_grow or excited[state.basis.slot[place]]
        errors[place] = np.inf if stays else population[0, place] * bounds.removal_rate**2
    count = _measure(
        aggregate, members, population[0], occupation[DYAD], visited.scratch, sites, errors, shifts
    )
    errors[np.argmax(population[0])] = np.inf

    # Until the bath has scrambled the phases, light sees the amplitude at the edge, not its square.
    bound = bounds.site / 100 if time < bounds.coherent_until else bounds.site
    keep = exceeding(errors[:count], bound, shifts[:count], bounds.shift)
    kept = 0
    for index in range(count):
        if keep[index]:
            site, place = sites[index], kept
            while place > 0 and sites[place - 1] > site:
                sites[place] = sites[place - 1]
                place -= 1
            sites[place] = site
            kept += 1
    return sites[:kept]
