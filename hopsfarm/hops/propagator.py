"""The compiled entry points: excite, propagate and lower a dyadic state."""

import numpy as np

from hopsfarm.hops.adaptive_auxiliaries import choose_auxiliaries
from hopsfarm.hops.adaptive_sites import choose_sites
from hopsfarm.hops.basis import make_basis, moved, visit
from hopsfarm.hops.compiler import entry, kernel
from hopsfarm.hops.equation import update_occupations
from hopsfarm.hops.hierarchy import empty_hierarchy
from hopsfarm.hops.integrator import DIVERGED, copy_scaled, dyad_norm, make_workspace, take_steps
from hopsfarm.hops.lanes import LANES, REAL, lane_array, store
from hopsfarm.hops.structures import (
    AUXILIARY_STEPS,
    DEFECT,
    EXCITED,
    GROUND,
    SHARED,
    SINCE_UPDATE,
    SITE_STEPS,
    STEPS,
    TALLY_SIZE,
    UNSETTLED,
    Basis,
    Bounds,
    Leg,
    Model,
    State,
    Visited,
)

# Elements times steps between two returns to Python: some tens of milliseconds.
_WORK_PER_CALL = 4_000_000


@entry
def smallest_basis(model: Model, visited: Visited, sites: np.ndarray) -> tuple[Visited, Basis]:
    """These sites, ascending, and the physical wave function alone."""
    visited, slots = visit(model, visited, sites)
    return visited, make_basis(model, visited, sites, slots, empty_hierarchy(1, 0))


@kernel
def _column(rows: int, width: int, physical: np.ndarray) -> np.ndarray:
    column = lane_array(rows, width)
    for row in range(rows):
        for place in range(0, width, LANES):
            store(column, row, place, 0j)
    for place in range(len(physical)):
        column[0, 0, place], column[0, 1, place] = physical[place].real, physical[place].imag
    return column


@entry
def excite(
    model: Model, visited: Visited, basis: Basis, ket: np.ndarray, bra: np.ndarray, bra_is: int
) -> tuple[Visited, State]:
    """The state at t = 0, from the amplitudes at each place. The basis must have the slots of `visited`."""
    visited, _ = visit(model, visited, basis.site)
    rows, width = len(basis.hierarchy.key), basis.g.shape[2]
    memory = _column(3 * len(basis.g), width, ket[:0])
    bra_column = _column(0 if bra_is == SHARED else rows, width if bra_is == EXCITED else LANES, bra)
    parked, left_at = np.zeros((0, len(memory)), np.complex128), np.zeros(0, np.float64)
    tally = np.zeros(TALLY_SIZE, np.float64)
    tally[UNSETTLED] = 1
    return visited, State(
        basis, _column(rows, width, ket), bra_column, bra_is, memory, parked, left_at, tally
    )


@kernel
def _copy(array: np.ndarray) -> np.ndarray:
    copy = lane_array(len(array), array.shape[2])
    copy_scaled(array, 1.0, copy)
    return copy


@kernel
def _branch(state: State, bra: np.ndarray, bra_is: int) -> State:
    tally = np.zeros(TALLY_SIZE, np.float64)
    tally[UNSETTLED] = 1
    ket, memory = _copy(state.ket), _copy(state.memory)
    return State(state.basis, ket, bra, bra_is, memory, state.parked, state.left_at, tally)


@entry
def lower(state: State, detection: np.ndarray) -> tuple[State, float]:
    """A copy whose bra is Σₙ detection[n, axis] braₙ in every auxiliary, and the ratio of the norms."""
    bra = state.bra if state.bra_is == EXCITED else state.ket
    ground = _column(len(bra), LANES, np.empty(0, np.complex128))
    for row in range(len(bra)):
        for axis in range(detection.shape[1]):
            amplitude = 0j
            for place in range(len(detection)):
                amplitude += detection[place, axis] * complex(bra[row, 0, place], bra[row, 1, place])
            ground[row, 0, axis], ground[row, 1, axis] = amplitude.real, amplitude.imag
    lowered = _branch(state, ground, GROUND)
    return lowered, np.float64(dyad_norm(lowered)) / dyad_norm(state)


@entry
def propagate(
    model: Model, bounds: Bounds, visited: Visited, state: State, leg: Leg, done: int
) -> tuple[Visited, State, int]:
    """Go on with a leg after `done` steps, for a bounded amount of work.

    It also returns if the state diverges or outgrows `bounds.elements`. An unsettled state first
    rehearses the coming steps on a copy, and grows its basis for them, until that stops growing.
    """
    tally, work = state.tally, 0
    while work < _WORK_PER_CALL and tally[DEFECT] < DIVERGED and state.ket.size <= 2 * bounds.elements:
        rehearsal = bounds.adaptive and tally[UNSETTLED] > 0
        elements = state.ket.size // 2 + 8 * LANES
        steps = min(leg.steps - done, max(1, _WORK_PER_CALL // elements))
        if bounds.adaptive:
            steps = min(steps, bounds.update_every - int(tally[SINCE_UPDATE]))
        ahead = _branch(state, _copy(state.bra), state.bra_is) if rehearsal else state
        take_steps(model, visited, ahead, make_workspace(model, ahead, leg.step), leg, done, done + steps)
        work += elements * (steps + 1)
        tally[DEFECT] = ahead.tally[DEFECT]
        if not rehearsal:
            done += steps
            tally[STEPS] += steps
            tally[SINCE_UPDATE] += steps
            tally[SITE_STEPS] += steps * len(state.basis.site)
            tally[AUXILIARY_STEPS] += steps * len(state.ket)

        due = rehearsal or (bounds.adaptive and tally[SINCE_UPDATE] >= bounds.update_every)
        if due and tally[DEFECT] < DIVERGED:
            time = leg.start + done * leg.step
            occupation = np.empty((3, ahead.ket.shape[2]), REAL)
            norm = np.float64(
                update_occupations(ahead.ket, ahead.bra, ahead.bra_is, model.modes.displaced, occupation)
            )
            hierarchy, origin = choose_auxiliaries(
                model, bounds, ahead, norm, occupation, visited.size, rehearsal
            )
            sites = choose_sites(
                model.aggregate, bounds, visited, ahead, norm, occupation, hierarchy, time, rehearsal
            )
            grown = len(hierarchy.key) > len(state.ket) or len(sites) > len(state.basis.site)
            tally[UNSETTLED], tally[SINCE_UPDATE] = rehearsal and grown, 0
            visited, slots = visit(model, visited, sites)
            basis = make_basis(model, visited, sites, slots, hierarchy)
            state = moved(model, state, basis, origin, visited.size, time)
        if done == leg.steps and not (bounds.adaptive and tally[UNSETTLED]):
            break
    return visited, state, done
