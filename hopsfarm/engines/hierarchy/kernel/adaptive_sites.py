"""The sites that keep the error of the derivative within δ_S.

Light sees the sum over all sites, so many tiny fluxes of one sign can matter though their squares do
not. They shift the bright state by Σ pₙ Jₙₓ μₙ·μₓ / |μ|², over the sites x left out, which has a
bound of its own.
"""

from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import inline, kernel, loop
from hopsfarm.compiled.lanes import LANES, REAL, abs2, load, store
from hopsfarm.engines.hierarchy.kernel.basis import index_in
from hopsfarm.engines.hierarchy.kernel.structures import (
    DYAD,
    EXCITED,
    Aggregate,
    Bounds,
    Hierarchy,
    State,
    Visited,
)
from hopsfarm.engines.hierarchy.kernel.threshold import exceeding

_FARTHEST_LOOK = 6


class Candidates(NamedTuple):
    """The members of the basis, then the sites near them."""

    site: np.ndarray
    error: np.ndarray
    shift: np.ndarray
    influx: np.ndarray
    coming: np.ndarray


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


@inline
def _listed(sites: np.ndarray, count: int, index_of: np.ndarray, site: int) -> tuple[int, int]:
    """The index of a site, which is appended if it is new, and the new count."""
    index = index_in(sites, count, index_of, site)
    if index >= 0:
        return index, count
    index_of[site], sites[count] = count, site
    return count, count + 1


@loop
def _measure(
    aggregate: Aggregate,
    members: np.ndarray,
    population: np.ndarray,
    ell: np.ndarray,
    index_of: np.ndarray,
    candidates: Candidates,
) -> int:
    """Append the neighbours to the members, and add up the fluxes and shifts of both."""
    sites, errors, shifts, influx, _ = candidates
    count = len(members)
    for place, site in enumerate(members):
        for entry in range(aggregate.row_start[site], aggregate.row_start[site + 1]):
            other, coupling = aggregate.neighbor[entry], aggregate.coupling[entry]
            index, count = _listed(sites, count, index_of, other)
            influx[index] += coupling**2 * population[place]
            if index < len(members):
                errors[place] += coupling**2 * population[place]
            shifts[index] += ell[place] * coupling * _overlap(aggregate, site, other)
    return count


@loop
def _look_ahead(
    aggregate: Aggregate, count: int, time: float, bound: float, index_of: np.ndarray, candidates: Candidates
) -> int:
    """Add the fluxes that will flow within `time`: term k of exp(-iHt) has a population (Jt)²ᵏ/k!²."""
    sites, errors, _, influx, coming = candidates
    for order in range(1, _FARTHEST_LOOK + 1):
        for index in range(count):
            errors[index] += influx[index]
            coming[index] = influx[index] * (time / order) ** 2 if influx[index] > bound else 0.0
            influx[index] = 0
        for source in range(count):
            site = sites[source]
            for entry in range(
                aggregate.row_start[site], aggregate.row_start[site + 1] if coming[source] else 0
            ):
                flux = aggregate.coupling[entry] ** 2 * coming[source]
                if flux > bound / 64 and count < len(sites):
                    index, count = _listed(sites, count, index_of, aggregate.neighbor[entry])
                    influx[index] += flux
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
    capacity = min(2 * capacity + 64, len(aggregate.energy))
    sites, table = np.empty(capacity, np.int64), np.zeros((4, capacity), np.float64)
    errors, shifts = table[0], table[1]
    candidates = Candidates(sites, errors, shifts, table[2], table[3])
    excited = np.zeros(visited.size, np.bool_)
    for mode in hierarchy.mode:
        excited[mode // np.uint32(len(state.basis.g))] = True
    for place, site in enumerate(members):
        sites[place], visited.scratch[site] = site, place
        stays = only_grow or excited[state.basis.slot[place]]
        errors[place] = np.inf if stays else population[0, place] * bounds.removal_rate**2
    count = _measure(aggregate, members, population[0], occupation[DYAD], visited.scratch, candidates)
    errors[np.argmax(population[0])] = np.inf

    # Until the bath has scrambled the phases, light sees the amplitude at the edge, not its square.
    bound = bounds.site / 900 if time < bounds.coherent_until else bounds.site
    count = _look_ahead(aggregate, count, bounds.look_ahead, bound, visited.scratch, candidates)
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
