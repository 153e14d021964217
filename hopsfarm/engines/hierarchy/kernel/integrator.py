"""Time steps in a basis that stays as it is."""

import math
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import as_int, inline, kernel, loop
from hopsfarm.compiled.lanes import (
    COMPLEX,
    LANES,
    WIDE_LANES,
    Narrow,
    Place,
    Wide,
    abs2,
    fill,
    lane_array,
    length,
    load,
    real_lane_array,
    starting,
    store,
    total,
    zero_lane_array,
)
from hopsfarm.engines.hierarchy.kernel.equation import (
    add_stage,
    dyad_norm,
    end_step,
    excited_derivative,
    follow_populations,
    ground_derivative,
    update_diagonal,
    update_ell,
)
from hopsfarm.engines.hierarchy.kernel.noise import MOMENTS, interpolate_drive
from hopsfarm.engines.hierarchy.kernel.pseudomodes import Physical, make_physical, project, update_means
from hopsfarm.engines.hierarchy.kernel.stages import (
    Stages,
    absorb,
    make_stages,
    memory_weights,
    stage_input,
    step_weights,
)
from hopsfarm.engines.hierarchy.kernel.structures import (
    BRA,
    DYAD,
    EXCITED,
    GROUND,
    KET,
    SO_FAR,
    TO_ZEROS,
    Aggregate,
    Basis,
    Equations,
    State,
    TimeGrid,
    Visited,
)

# The running mean of the squared gap between a step and its last stage. A sound step gives about
# 10⁻⁵, and one at the edge of stability about 1.
LARGEST_DEFECT = 0.1


class Workspace(NamedTuple):
    ket: Stages
    bra: Stages
    memory: Stages
    weights: np.ndarray
    memory_weights: np.ndarray
    drive: np.ndarray  # at the start, middle and end of a step
    occupation: np.ndarray
    diagonal: np.ndarray
    u: np.ndarray
    physical: Physical
    trap: np.ndarray  # as in the Aggregate
    decay: np.ndarray


@kernel
def make_workspace(model: Equations, state: State, step: float) -> Workspace:
    basis, width = state.basis, state.ket.shape[2]
    occupation = real_lane_array(as_int(BRA + TO_ZEROS + 1), width)
    for place in range(0, width, LANES):
        for column in (KET, BRA):
            store(occupation, column + TO_ZEROS, place, 0.0)
    return Workspace(
        make_stages(state.ket),
        make_stages(state.bra),
        make_stages(state.memory),
        step_weights(basis.hierarchy.decay, step),
        memory_weights(model.modes.gamma, model.aggregate.bath, basis.site, width, step),
        zero_lane_array(MOMENTS * model.noise.channels, width),
        occupation,
        lane_array(as_int(3), width),
        lane_array(1 + basis.pseudomodes.modes, width),
        make_physical(state),
        model.aggregate.trap,
        model.aggregate.decay,
    )


@inline
def _advance_vector(
    basis: Basis,
    work: Workspace,
    stages: Stages,
    stage: int,
    column: int,
    uniform: Any,
    row: int,
    vector: int,
    place: Place,
) -> None:
    chi, m, ell = stage_input(stages, stage).value, work.occupation[column], work.occupation[DYAD]
    diagonal = load(work.diagonal, column, place) + uniform
    slope = excited_derivative(basis, chi, diagonal, m, ell, work.u, row, vector, place)
    absorb(stages, stage, row, place, slope, work.weights, row)


@inline
def _advance_excited(
    basis: Basis, work: Workspace, stages: Stages, stage: int, column: int, uniform: Any, lanes: Place
) -> None:
    """Each row as wide vectors, and a narrow one for what is left."""
    whole = lanes.width // WIDE_LANES
    for row in range(len(stages.value)):
        for vector in range(whole):
            wide = Wide(vector * WIDE_LANES, lanes.width)
            _advance_vector(basis, work, stages, stage, column, uniform, row, vector, wide)
        if lanes.width % WIDE_LANES:
            rest = Narrow(whole * WIDE_LANES, lanes.width)
            _advance_vector(basis, work, stages, stage, column, uniform, row, whole, rest)


@inline
def _advance_ground(basis: Basis, work: Workspace, stage: int, uniform: Any) -> None:
    chi, axes = stage_input(work.bra, stage).value, Narrow(0, LANES)
    for row in range(len(chi)):
        slope = ground_derivative(basis, chi, uniform, work.occupation[DYAD], work.u, row, axes)
        absorb(work.bra, stage, row, axes, slope, work.weights, row)


@inline
def _advance_memory(basis: Basis, work: Workspace, stage: int, lanes: Place) -> None:
    modes = len(basis.g)
    for field in range(3):
        for mode in range(0 if field == DYAD else basis.pseudomodes.modes, modes):
            for first in range(0, lanes.width, length(lanes)):
                place = starting(lanes, first)
                slope = load(basis.g, mode, place) * load(work.occupation, field, place)
                absorb(work.memory, stage, field * modes + mode, place, slope, work.memory_weights, mode)


@inline
def _mean_diagonal(work: Workspace, uniform: Any) -> Any:
    weighted, excited = fill(0j, 0), fill(0.0, 0)
    for place in range(0, work.diagonal.shape[2], LANES):
        ell = load(work.occupation, DYAD, place)
        weighted += ell * load(work.diagonal, KET, place)
        excited += ell
    mean = total(weighted)
    return COMPLEX(complex(mean.real, mean.imag / (total(excited) + 1e-30))) + uniform


@inline
def _take_step(state: State, work: Workspace, step: float, start: int, lanes: Place) -> None:
    """One step, in a frame that follows the mean of the diagonal.

    Its real part only holds the norm. Its imaginary part is a carrier for the excited states, whose
    phase is kept apart, so the step need only resolve the spread of the energies.
    """
    basis = state.basis
    frame = COMPLEX(0)
    for stage in range(4):
        moment = start if stage == 0 else 2 - start if stage == 3 else 1
        ket, bra = stage_input(work.ket, stage).value, stage_input(work.bra, stage).value
        memory = stage_input(work.memory, stage).value
        if basis.pseudomodes.modes:
            project(basis.pseudomodes, ket, bra, memory, work.drive, moment, work.physical)
            update_ell(work.physical.ket, work.physical.bra, state.bra_is, work.occupation, lanes)
            update_means(basis.pseudomodes, memory, work.drive, moment, work.occupation, work.u)
        else:
            update_ell(ket, bra, state.bra_is, work.occupation, lanes)
        if len(work.trap):
            seen = (work.physical.ket, work.physical.bra) if basis.pseudomodes.modes else (ket, bra)
            share = step / 3 if moment == 1 else step / 6
            add_stage(work.trap, work.decay, state, seen[0], seen[1], work.occupation, share)
        for column in range(KET, BRA + 1 if len(bra) else BRA):
            uniform = update_diagonal(
                basis, work.drive, moment, memory, work.occupation, column, work.diagonal, lanes
            )
            if stage == 0 and column == KET:
                frame = _mean_diagonal(work, uniform)
            if column == KET or state.bra_is == EXCITED:
                stages = work.ket if column == KET else work.bra
                _advance_excited(basis, work, stages, stage, column, uniform - frame, lanes)
            else:
                _advance_ground(basis, work, stage, uniform - frame.real)
        _advance_memory(basis, work, stage, lanes)
    state.status[0].phase += frame.imag * step


@inline
def _defect(stages: Stages) -> float:
    squares = fill(0.0, 0)
    if len(stages.value):
        for place in range(0, stages.value.shape[2], LANES):
            squares += abs2(load(stages.value, 0, place) - load(stages.odd, 0, place))
    return total(squares)


@loop
def copy_scaled(source: np.ndarray, factor: float, target: np.ndarray) -> None:
    for row in range(len(source)):
        for place in range(0, source.shape[2], LANES):
            store(target, row, place, factor * load(source, row, place))


@inline
def _take_reading(
    aggregate: Aggregate, state: State, ket: np.ndarray, bra: np.ndarray, reading: np.ndarray
) -> None:
    norm = np.float64(dyad_norm(ket, bra))
    if len(aggregate.trap):
        norm *= math.exp(state.losses[SO_FAR, 0])
    for index in range(len(reading)):
        reading[index] = 0
    for place in range(len(state.basis.site)):
        site = state.basis.site[place]
        amplitude = complex(np.float64(ket[0, 0, place]), ket[0, 1, place])
        for axis in range(3):
            emitted = aggregate.dipole[site, axis].conjugate() * amplitude
            reading[axis] += emitted
            if len(reading) > 9:
                reading[9 + 3 * aggregate.zone[site] + axis] += emitted
            if len(aggregate.position):
                second, third = (axis + 1) % 3, (axis + 2) % 3
                reading[3 + second] += aggregate.position[site, third] * emitted
                reading[3 + third] -= aggregate.position[site, second] * emitted
    phase = complex(math.cos(state.status[0].phase) / norm, math.sin(state.status[0].phase) / norm)
    for index in range(6):
        reading[index] *= phase
    for index in range(9, len(reading)):
        reading[index] *= phase
    for axis in range(3):
        reading[6 + axis] = complex(bra[0, 0, axis], bra[0, 1, axis])


@loop
def take_steps(
    model: Equations, visited: Visited, state: State, work: Workspace, times: TimeGrid, first: int, stop: int
) -> None:
    """Steps `first` to `stop` - 1 of a time grid, in place. It ends early if the state diverges."""
    noise, slot, pseudomodes = model.noise, state.basis.slot, state.basis.pseudomodes
    width, share = state.ket.shape[2], -math.expm1(-model.modes.following * times.step)
    start = as_int(0)  # the rows for the start and the end of a step take turns
    interpolate_drive(visited.drive, noise, slot, times.start + first * times.step, work.drive, start)
    for index in range(first, stop + 1):
        if state.bra_is == GROUND and index % times.stride == 0:
            ket, bra = state.ket, state.bra
            if pseudomodes.modes:
                project(pseudomodes, ket, bra, state.memory, work.drive, start, work.physical)
                ket, bra = work.physical.ket, work.physical.bra
            _take_reading(model.aggregate, state, ket, bra, times.readings[index // times.stride])
        if index == stop or not state.status[0].defect < LARGEST_DEFECT:
            return
        time = times.start + index * times.step
        interpolate_drive(visited.drive, noise, slot, time + times.step / 2, work.drive, as_int(1))
        interpolate_drive(visited.drive, noise, slot, time + times.step, work.drive, 2 - start)
        follow_populations(state, share, work.occupation)
        if width == LANES:  # compiled apart, with the width as a constant
            _take_step(state, work, times.step, start, Narrow(as_int(0), as_int(LANES)))
        else:
            _take_step(state, work, times.step, start, Narrow(as_int(0), width))
        start = 2 - start
        if len(work.trap):
            end_step(state.losses)
        norm = np.float64(dyad_norm(state.ket, state.bra))
        defect = (_defect(work.ket) + _defect(work.bra)) / norm
        state.status[0].defect += (defect - state.status[0].defect) / 8 + 0 * norm
        if not 1e-2 < norm < 1e2:
            copy_scaled(state.ket, norm**-0.5, state.ket)
            copy_scaled(state.bra, norm**-0.5, state.bra)
