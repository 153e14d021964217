"""The operators of a basis of sites and auxiliaries, and the move of a state from one basis to another."""

import cmath
import math

import numpy as np

from hopsfarm.compiled.compiler import as_int, inline, kernel, loop
from hopsfarm.compiled.lanes import (
    COMPLEX,
    LANES,
    REAL,
    WIDE_LANES,
    Narrow,
    lane_array,
    padded,
    store,
    zero_lane_array,
)
from hopsfarm.engines.hierarchy.kernel.banded import apply_bands, make_bands
from hopsfarm.engines.hierarchy.kernel.noise import draw_drive
from hopsfarm.engines.hierarchy.kernel.pseudomodes import make_pseudomodes, no_pseudomodes
from hopsfarm.engines.hierarchy.kernel.structures import (
    EXCITED,
    TO_ZEROS,
    Aggregate,
    Bands,
    Basis,
    Equations,
    Hierarchy,
    Links,
    State,
    Visited,
)


@inline
def index_in(members: np.ndarray, size: int, index_of: np.ndarray, site: int) -> int:
    """The index of a site among the first `size` members, or -1, from a map that may be stale."""
    index = as_int(index_of[site])
    return index if index < size and members[index] == site else -1


@kernel
def visit(model: Equations, visited: Visited, sites: np.ndarray) -> tuple[Visited, np.ndarray]:
    """The slots of these sites. Those met for the first time get their noise and their energy."""
    aggregate = model.aggregate
    size, known, drive = visited.size, visited.site, visited.drive
    slots = np.empty(len(sites), np.uint32)
    for place, site in enumerate(sites):
        slot = index_in(known, size, visited.slot_of_site, site)
        if slot < 0:
            if size == len(known):
                known, drive = _enlarged(known, drive, min(len(aggregate.energy), 2 * size + len(sites)))
            slot, known[size], visited.slot_of_site[site] = size, site, size
            size += 1
            energy, disorder = aggregate.energy[site], aggregate.disorder[site]
            draw_drive(model.noise, aggregate.bath[site], visited.seed, site, energy, disorder, drive[slot])
            for point in range(model.noise.points if len(aggregate.trap) else 0):
                drive[slot, point] -= aggregate.decay[aggregate.trap[site]] / 2
        slots[place] = slot
    return Visited(visited.seed, size, known, drive, visited.slot_of_site, visited.scratch), slots


@kernel
def _enlarged(site: np.ndarray, drive: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    new_site, new_drive = np.empty(slots, np.int64), np.empty((slots, drive.shape[1]), COMPLEX)
    for slot in range(len(site)):
        new_site[slot] = site[slot]
        for point in range(drive.shape[1]):
            new_drive[slot, point] = drive[slot, point]
    return new_site, new_drive


@kernel
def _couplings(aggregate: Aggregate, sites: np.ndarray, place_of: np.ndarray) -> Bands:
    capacity = 0
    for place, site in enumerate(sites):
        place_of[site] = place
        capacity += min(len(sites), aggregate.row_start[site + 1] - aggregate.row_start[site])
    target = np.empty(capacity, np.int64)
    source = np.empty(capacity, np.int64)
    value = np.empty(capacity, np.float64)
    count = 0
    for place, site in enumerate(sites):
        for entry in range(aggregate.row_start[site], aggregate.row_start[site + 1]):
            other = index_in(sites, len(sites), place_of, aggregate.neighbor[entry])
            if other >= 0:
                target[count], source[count], value[count] = place, other, aggregate.coupling[entry]
                count += 1
    return make_bands(
        target[:count], source[:count], value[:count], padded(len(sites)), len(sites), as_int(WIDE_LANES)
    )


@loop
def _fill_links(
    hierarchy: Hierarchy,
    place_of_mode: np.ndarray,
    m_of_mode: np.ndarray,
    u_of_mode: np.ndarray,
    g: np.ndarray,
    s: np.ndarray,
    raising: Links,
    lowering: Links,
) -> None:
    rows = len(hierarchy.key)
    for parent in hierarchy.parent:
        lowering.start[parent] += 1
    for row in range(rows):
        lowering.start[row + 1] += lowering.start[row]
    # Filling each row's links from the back turns its end into its start.
    for row in range(rows - 1, 0, -1):
        for link in range(hierarchy.link_start[row], hierarchy.link_start[row + 1]):
            mode, parent = hierarchy.mode[link], hierarchy.parent[link]
            root = math.sqrt(hierarchy.quanta[link])
            raising.place[link], raising.factor[link] = place_of_mode[mode], g[mode] * (root / s[mode])
            lowering.start[parent] -= 1
            back = lowering.start[parent]
            lowering.source[back], lowering.place[back] = row, place_of_mode[mode]
            lowering.factor[back] = s[mode] * root
            raising.mean[link], lowering.mean[back] = m_of_mode[mode], u_of_mode[mode]


@kernel
def make_basis(
    model: Equations, visited: Visited, sites: np.ndarray, slots: np.ndarray, hierarchy: Hierarchy
) -> Basis:
    modes, width, links = model.modes.g.shape[1], padded(len(sites)), len(hierarchy.parent)
    g_lanes, markov = zero_lane_array(modes, width), np.zeros((1, width), REAL)
    numbers = visited.size * modes
    by_mode = np.empty((3, numbers), np.uint32)
    place_of_mode, m_of_mode, u_of_mode = by_mode[0], by_mode[1], by_mode[2]
    g, s = np.empty(numbers, np.complex128), np.empty(numbers, np.float64)
    for place, site in enumerate(sites):
        bath = model.aggregate.bath[site]
        markov[0, place] = model.modes.markov[bath]
        for mode in range(modes):
            number, value = slots[place] * modes + mode, model.modes.g[bath, mode]
            place_of_mode[number], g[number] = place, value
            pseudo = mode < model.modes.pseudomodes
            m_of_mode[number] = place + pseudo * TO_ZEROS * width
            u_of_mode[number] = place + pseudo * (1 + mode) * 2 * width
            s[number] = math.sqrt(math.sqrt(value.real**2 + value.imag**2))
            g_lanes[mode, 0, place], g_lanes[mode, 1, place] = value.real, value.imag

    by_link = np.empty((5, links), np.uint32)
    raising = Links(hierarchy.link_start, hierarchy.parent, by_link[0], by_link[1], np.empty(links, COMPLEX))
    start = np.zeros(len(hierarchy.link_start), np.uint32)
    lowering = Links(start, by_link[2], by_link[3], by_link[4], np.empty(links, REAL))
    _fill_links(hierarchy, place_of_mode, m_of_mode, u_of_mode, g, s, raising, lowering)
    if model.modes.pseudomodes:
        pseudomodes = make_pseudomodes(model, sites, hierarchy, u_of_mode, width)
    else:
        pseudomodes = no_pseudomodes(hierarchy, g_lanes)
    projector = np.zeros((1, 2 * width), REAL)
    projector[0, width] = 1
    couplings = _couplings(model.aggregate, sites, visited.scratch)
    return Basis(
        sites, slots, hierarchy, raising, lowering, pseudomodes, couplings, g_lanes, markov, projector
    )


@kernel
def _place_map(old: np.ndarray, new: np.ndarray) -> Bands:
    """The matrix that takes each site in both ascending lists from its old place to its new one."""
    target = np.empty(len(new), np.int64)
    source = np.empty(len(new), np.int64)
    value = np.empty(len(new), np.float64)
    count = before = 0
    for place in range(len(new)):
        while before < len(old) - 1 and old[before] < new[place]:
            before += 1
        if old[before] == new[place]:
            target[count], source[count], value[count] = place, before, 1.0
            count += 1
    return make_bands(
        target[:count], source[:count], value[:count], padded(len(new)), len(old), as_int(LANES)
    )


@loop
def _move_rows(old: np.ndarray, origin: np.ndarray, places: Bands, new: np.ndarray) -> None:
    for row in range(len(new)):
        for vector in range(new.shape[2] // LANES):
            if row < len(origin):
                store(
                    new,
                    row,
                    vector * LANES,
                    apply_bands(places, old, origin[row], vector, Narrow(as_int(0), old.shape[2])),
                )
            else:
                store(new, row, vector * LANES, 0j)


@kernel
def _moved_memory(
    model: Equations, state: State, basis: Basis, slots: int, time: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Park the memory of every site of the old basis, and fetch that of the new one, decayed."""
    rows, modes = len(state.memory), len(basis.g)
    parked, left_at = np.zeros((slots, rows), np.complex128), np.zeros(slots, np.float64)
    for slot in range(len(state.left_at)):
        left_at[slot] = state.left_at[slot]
        for row in range(rows):
            parked[slot, row] = state.parked[slot, row]
    for place, slot in enumerate(state.basis.slot):
        left_at[slot] = time
        for row in range(rows):
            parked[slot, row] = complex(state.memory[row, 0, place], state.memory[row, 1, place])
    memory = zero_lane_array(rows, basis.g.shape[2])
    for row in range(rows):
        for place, slot in enumerate(basis.slot):
            value = parked[slot, row]
            if left_at[slot] != time:
                gamma = model.modes.gamma[model.aggregate.bath[basis.site[place]], row % modes]
                value *= cmath.exp(gamma * (left_at[slot] - time))
            memory[row, 0, place], memory[row, 1, place] = value.real, value.imag
    return memory, parked, left_at


@kernel
def moved(model: Equations, state: State, basis: Basis, origin: np.ndarray, slots: int, time: float) -> State:
    """The state in another basis, whose first auxiliaries are the rows `origin` of the old one."""
    rows, width = len(basis.hierarchy.key), basis.g.shape[2]
    places = _place_map(state.basis.site, basis.site)
    ket = lane_array(rows, width)
    _move_rows(state.ket, origin, places, ket)
    mean = lane_array(as_int(1), width)
    _move_rows(state.mean, origin, places, mean)
    if state.bra_is != EXCITED:
        axes = np.arange(3)
        places, width = _place_map(axes, axes), LANES
    bra = lane_array(rows if len(state.bra) else 0, width)
    _move_rows(state.bra, origin, places, bra)
    memory, parked, left_at = _moved_memory(model, state, basis, slots, time)
    return State(basis, ket, bra, state.bra_is, memory, mean, parked, left_at, state.status, state.losses)
