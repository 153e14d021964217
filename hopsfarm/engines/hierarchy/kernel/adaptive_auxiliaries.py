"""The auxiliaries that keep the error of the derivative within δ_A.

A member costs its amplitude, the flux into it and its flux into its parents. A neighbour outside
costs the flux into it. The smallest are left out, as many as fit within δ_A².
"""

from typing import Any

import numpy as np

from hopsfarm.compiled.compiler import inline, kernel, loop
from hopsfarm.compiled.hashing import summand
from hopsfarm.compiled.lanes import LANES, REAL, abs2, load, store
from hopsfarm.engines.hierarchy.kernel.equation import squared_norm
from hopsfarm.engines.hierarchy.kernel.hierarchy import bucket_of, key_table, revised
from hopsfarm.engines.hierarchy.kernel.structures import (
    BRA,
    EXCITED,
    KET,
    Basis,
    Bounds,
    Equations,
    Hierarchy,
    State,
)
from hopsfarm.engines.hierarchy.kernel.threshold import exceeding

_NOT_A_NEIGHBOR = -1.0


@inline
def _deviation(population: Any, norm: Any, m: Any) -> Any:
    """‖(Lₙ - mₙ)χ‖² for each site n."""
    return population * (1.0 - 2.0 * m) + m * m * norm


@loop
def _measure(
    state: State,
    bounds: Bounds,
    norm: float,
    occupation: np.ndarray,
    strength: np.ndarray,
    flux: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Set the error of each member, and the squared flux from it through each (mode, site)."""
    hierarchy, raising, slot = state.basis.hierarchy, state.basis.raising, state.basis.slot
    modes, width = strength.shape
    copies = 1 if len(state.bra) else 2
    for row in range(len(hierarchy.key)):
        ket_norm = squared_norm(state.ket, row)
        bra_norm = squared_norm(state.bra, row) if len(state.bra) else REAL(0)
        scale = hierarchy.weight[row] * copies / norm
        for place in range(0, width, LANES):
            population = abs2(load(state.ket, row, place))
            deviation = _deviation(population, ket_norm, load(occupation, KET, place))
            if state.bra_is == EXCITED:
                in_bra = abs2(load(state.bra, row, place))
                deviation += _deviation(in_bra, bra_norm, load(occupation, BRA, place))
                population += in_bra
            for mode in range(modes):
                moving = population if mode < state.basis.pseudomodes.modes else deviation
                store(flux, row * modes + mode, place, scale * moving * load(strength, mode, place))
        if hierarchy.depth[row] == bounds.depth:
            for mode in range(modes):
                for place in range(0, width, LANES):
                    store(flux, row * modes + mode, place, _NOT_A_NEIGHBOR)

        rate = hierarchy.weight[row] * bounds.removal_rate**2
        influx = 0.0
        for link in range(hierarchy.link_start[row], hierarchy.link_start[row + 1]):
            parent, place, factor = hierarchy.parent[link], raising.place[link], raising.factor[link]
            mode, quanta = hierarchy.mode[link] - slot[place] * np.uint32(modes), hierarchy.quanta[link] + 1
            flux[row * modes + mode, place] *= quanta**2 if bounds.factorial else quanta
            influx += flux[parent * modes + mode, place]
            flux[parent * modes + mode, place] = _NOT_A_NEIGHBOR
            rate += hierarchy.weight[parent] * (factor.real**2 + factor.imag**2)
        errors[row] = influx + rate * (ket_norm + bra_norm) * copies / norm


@loop
def _sum_below(flux: np.ndarray, cutoff: float) -> tuple[float, int]:
    """The sum of the fluxes below the cutoff, and the number of the others."""
    below, others, limit = REAL(0), np.int32(0), REAL(cutoff)
    for index in range(len(flux)):
        below += flux[index] if REAL(0) < flux[index] < limit else REAL(0)
        others = np.int32(others + (flux[index] >= limit))
    return float(below), int(others)


@kernel
def _discard(flux: np.ndarray, allowance: float) -> tuple[float, float, int]:
    """A cutoff below which the fluxes fit within the allowance, their sum, and how many remain."""
    cutoff = allowance / (len(flux) + 1)
    spent, remaining = _sum_below(flux, cutoff)
    while remaining and cutoff > 0:
        more, fewer = _sum_below(flux, 4 * cutoff)
        if not more <= allowance or cutoff > allowance:
            break
        cutoff, spent, remaining = 4 * cutoff, more, fewer
    return cutoff, spent, remaining


@loop
def _gather_neighbors(
    basis: Basis,
    strength: np.ndarray,
    flux: np.ndarray,
    cutoff: float,
    table: np.ndarray,
    keys: np.ndarray,
    neighbors: np.ndarray,
    errors: np.ndarray,
) -> int:
    """List each neighbour once, as (row, mode), with the sum of the fluxes into it."""
    modes, count, limit = len(strength), 0, REAL(cutoff)
    for row in range(len(basis.hierarchy.key)):
        for mode in range(modes):
            outflow = flux[row * modes + mode]
            for place in range(len(basis.site)):
                if outflow[place] >= limit and strength[mode, place] > 0:
                    number = basis.slot[place] * modes + mode
                    key = basis.hierarchy.key[row] + summand(number)
                    bucket = bucket_of(table, keys, key)
                    if not table[bucket]:
                        keys[count], errors[count], table[bucket] = key, 0.0, count + 1
                        neighbors[count, 0], neighbors[count, 1] = row, number
                        count += 1
                    errors[table[bucket] - 1] += outflow[place]
    return count


@kernel
def choose_auxiliaries(
    model: Equations,
    bounds: Bounds,
    state: State,
    norm: float,
    occupation: np.ndarray,
    slots: int,
    only_grow: bool,
) -> tuple[Hierarchy, np.ndarray, float]:
    """The next hierarchy, the old rows of its first members, and the error of lacking the others."""
    basis = state.basis
    rows, modes, width = len(state.ket), len(basis.g), basis.g.shape[2]
    strength = np.zeros((modes, width), REAL)
    gamma, importance = np.empty(slots * modes, np.complex128), np.empty(slots * modes, np.float64)
    for place, site in enumerate(basis.site):
        bath = model.aggregate.bath[site]
        for mode in range(modes):
            number, g = basis.slot[place] * modes + mode, model.modes.g[bath, mode]
            gamma[number] = model.modes.gamma[bath, mode]
            importance[number] = model.modes.importance[bath, mode]
            strength[mode, place] = (g.real**2 + g.imag**2) ** 0.5 * importance[number]

    all_flux, member_errors = np.empty(rows * modes * width, REAL), np.empty(rows, np.float64)
    flux = all_flux.reshape(rows * modes, width)
    _measure(state, bounds, norm, occupation, strength, flux, member_errors)
    cutoff, spent, remaining = _discard(all_flux, bounds.discard * bounds.auxiliary)
    errors, neighbors = np.empty(rows + remaining, np.float64), np.empty((remaining, 2), np.int64)
    for row in range(rows):
        errors[row] = np.inf if only_grow else member_errors[row]
    keys = np.empty(remaining, np.uint64)
    count = _gather_neighbors(
        basis, strength, flux, cutoff, key_table(remaining), keys, neighbors, errors[rows:]
    )

    keep = exceeding(errors[: rows + count], bounds.auxiliary - spent, errors[:0], 0.0)
    requests, missing = 0, 0.0
    for index in range(count):
        if keep[rows + index]:
            neighbors[requests, 0], neighbors[requests, 1] = neighbors[index, 0], neighbors[index, 1]
            requests += 1
            missing += errors[rows + index]
    hierarchy, origin = revised(
        basis.hierarchy, keep[:rows], neighbors[:requests], gamma, importance, bounds.factorial
    )
    return hierarchy, origin, missing
