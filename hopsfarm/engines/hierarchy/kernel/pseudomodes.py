"""Strong vibrations, kept in the Fock space of the damped oscillator itself.

Their noise is large and not unitary. It spreads the auxiliaries χ to high levels, where a truncation grows
unstable. So the state holds Φ, with χ = exp(b a) Φ and b = (s/g)(y + ξ), where y is the part of z* in the
mode's band. Any b(t) is exact. This one takes y + ξ off the site, and replaces the ℓ of the lowering by

    u = (1 - g*/g) ℓ + (γy - ∂y + 2 Re γ ξ) / g

which is weak. A pseudomode is not displaced. The physical wave function is Σₖ Πⱼ (bⱼᵏ/√kⱼ!) Φᵏ.
"""

import math
from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import as_int, kernel, loop
from hopsfarm.compiled.lanes import (
    COMPLEX,
    LANES,
    at,
    conjugate,
    fill,
    lane_array,
    load,
    store,
    zero_lane_array,
)
from hopsfarm.engines.hierarchy.kernel.equation import dyad_norm
from hopsfarm.engines.hierarchy.kernel.noise import MOMENTS, interpolate_drive
from hopsfarm.engines.hierarchy.kernel.structures import (
    DYAD,
    Basis,
    Equations,
    Hierarchy,
    Pseudomodes,
    State,
    Visited,
)

# Rows of `Pseudomodes.constants` for each mode: s/g, 1/g, 2 Re γ/g and 1 - g*/g.
_SCALE, _INVERSE, _DAMPING, _PHASE = range(4)
_CONSTANTS = 4


class Physical(NamedTuple):
    """The physical wave function, and what it is projected with."""

    ket: np.ndarray
    bra: np.ndarray
    b: np.ndarray  # lane array; row 1 + mode
    coefficient: np.ndarray  # of each term


@kernel
def make_pseudomodes(
    model: Equations, sites: np.ndarray, hierarchy: Hierarchy, mean_of_mode: np.ndarray, width: int
) -> Pseudomodes:
    count, modes = model.modes.pseudomodes, np.uint32(model.modes.g.shape[1])
    constants = zero_lane_array(count * _CONSTANTS, width)
    for mode in range(count):
        for place, site in enumerate(sites):
            bath = model.aggregate.bath[site]
            g, damping = model.modes.g[bath, mode], 2 * model.modes.gamma[bath, mode].real
            square = g.real**2 + g.imag**2
            inverse = g.conjugate() * (1 / square) if square else 0j
            values = inverse * square**0.25, inverse, inverse * damping, 1 - inverse * g.conjugate()
            for which in range(_CONSTANTS):
                row = mode * _CONSTANTS + which
                constants[row, 0, place], constants[row, 1, place] = values[which].real, values[which].imag

    rows = len(hierarchy.key)
    table, factor = np.zeros((4, rows), np.uint32), np.empty(rows, np.float32)
    term_of_row, row_of_term, parent, mean = table[0], table[1], table[2], table[3]
    terms = 1
    for row in range(1, rows):
        link = hierarchy.link_start[row]
        above, mode = hierarchy.parent[link], hierarchy.mode[link]
        if mode % modes < count and (above == 0 or term_of_row[above]):
            term_of_row[row], row_of_term[terms], parent[terms] = terms, row, term_of_row[above]
            mean[terms], factor[terms] = mean_of_mode[mode], 1 / math.sqrt(hierarchy.quanta[link])
            terms += 1
    return Pseudomodes(count, constants, row_of_term[:terms], parent, mean, factor)


@kernel
def no_pseudomodes(hierarchy: Hierarchy, lanes: np.ndarray) -> Pseudomodes:
    """Views, so that nothing is allocated. The one term is row 0, whose links start at 0."""
    zero = hierarchy.link_start[:1]
    return Pseudomodes(as_int(0), lanes[:0], zero, zero, zero, lanes.ravel()[:0])


@kernel
def make_physical(state: State) -> Physical:
    """Without pseudomodes it is never written, and borrows the arrays of the state."""
    pseudomodes, width = state.basis.pseudomodes, state.ket.shape[2]
    if not pseudomodes.modes:
        return Physical(state.ket, state.bra, state.ket[:0], state.basis.raising.factor[:0])
    return Physical(
        lane_array(as_int(1), width),
        lane_array(min(1, len(state.bra)), state.bra.shape[2]),
        lane_array(1 + pseudomodes.modes, width),
        np.ones(len(pseudomodes.row), COMPLEX),
    )


@loop
def project(
    pseudomodes: Pseudomodes,
    ket: np.ndarray,
    bra: np.ndarray,
    memory: np.ndarray,
    drive: np.ndarray,
    moment: int,
    physical: Physical,
) -> None:
    width, coefficient = ket.shape[2], physical.coefficient
    for mode in range(pseudomodes.modes):
        for place in range(0, width, LANES):
            y = load(drive, MOMENTS * (1 + 2 * mode) + moment, place)
            scale = load(pseudomodes.constants, mode * _CONSTANTS + _SCALE, place)
            store(physical.b, 1 + mode, place, scale * (y + conjugate(load(memory, mode, place))))
    for term in range(1, len(coefficient)):
        mean, factor = at(pseudomodes.mean, term), at(pseudomodes.factor, term)
        b = complex(factor * at(physical.b, mean), factor * at(physical.b, mean + width))
        coefficient[np.uint64(term)] = b * at(coefficient, at(pseudomodes.parent, term))
    for column, target in ((ket, physical.ket), (bra, physical.bra)):
        for place in range(0, column.shape[2] if len(column) else 0, LANES):
            result = fill(0j, place)
            for term in range(len(coefficient)):
                result += at(coefficient, term) * load(column, at(pseudomodes.row, term), place)
            store(target, 0, place, result)


@loop
def update_means(
    pseudomodes: Pseudomodes,
    memory: np.ndarray,
    drive: np.ndarray,
    moment: int,
    occupation: np.ndarray,
    means: np.ndarray,
) -> None:
    """Set what the lowering takes off Lₙ: ℓ in row 0, and then the u of each pseudomode."""
    for place in range(0, means.shape[2], LANES):
        ell = load(occupation, DYAD, place)
        store(means, 0, place, ell + 0j)
        for mode in range(pseudomodes.modes):
            constants, first = pseudomodes.constants, mode * _CONSTANTS
            u = (
                load(constants, first + _PHASE, place) * ell
                + load(constants, first + _INVERSE, place)
                * load(drive, MOMENTS * (2 + 2 * mode) + moment, place)
                + load(constants, first + _DAMPING, place) * conjugate(load(memory, mode, place))
            )
            store(means, 1 + mode, place, u)


@loop
def whole_norm(basis: Basis, ket: np.ndarray, bra: np.ndarray) -> float:
    """‖ket‖² + ‖bra‖² over all states of the pseudomodes."""
    norm = 0.0
    for row in basis.pseudomodes.row:
        norm += dyad_norm(ket, bra, row)
    return norm


@kernel
def physical_columns(
    model: Equations, visited: Visited, state: State, time: float
) -> tuple[np.ndarray, np.ndarray]:
    """Ket and bra, each with the physical wave function in row 0."""
    pseudomodes = state.basis.pseudomodes
    if not pseudomodes.modes:
        return state.ket, state.bra
    drive = zero_lane_array(MOMENTS * model.noise.channels, state.ket.shape[2])
    interpolate_drive(visited.drive, model.noise, state.basis.slot, time, drive, as_int(0))
    physical = make_physical(state)
    project(pseudomodes, state.ket, state.bra, state.memory, drive, as_int(0), physical)
    return physical.ket, physical.bra
