"""The one object that Python hands to the kernels, and the entry points that prepare and read its state.

Converting its arrays at each call would cost more than a small trajectory does. `model` and `bounds` serve
all trajectories, and `basis` is where one starts if every site is kept. `visited` has the sites that this one
has met, and their noise. `waiting` is the state at t₂, while its lowered copy is `state`.
Python reads `report`.
"""

import math
from typing import Any

import numpy as np
from numba.core import types
from numba.experimental import structref

from hopsfarm.compiled.compiler import as_int, entry, kernel
from hopsfarm.compiled.lanes import LANES, lane_array, real_lane_array, zero_lane_array
from hopsfarm.engines.hierarchy.kernel.basis import make_basis, visit
from hopsfarm.engines.hierarchy.kernel.equation import dyad_norm, follow_populations
from hopsfarm.engines.hierarchy.kernel.hierarchy import empty_hierarchy
from hopsfarm.engines.hierarchy.kernel.integrator import copy_scaled
from hopsfarm.engines.hierarchy.kernel.noise import static_normal
from hopsfarm.engines.hierarchy.kernel.pseudomodes import physical_columns
from hopsfarm.engines.hierarchy.kernel.structures import (
    EXCITED,
    GROUND,
    SETTLING,
    SHARED,
    SO_FAR,
    STATUS,
    Basis,
    Bounds,
    Equations,
    State,
    Visited,
)


@structref.register
class SolverType(types.StructRef):
    pass


class _Solver(structref.StructRefProxy):
    pass


structref.define_proxy(
    _Solver, SolverType, ["model", "bounds", "basis", "visited", "state", "waiting", "report"]
)
Solver: Any = _Solver  # its fields exist in compiled code alone


@kernel
def _unsettled() -> np.ndarray:
    status = np.zeros(1, STATUS)
    status[0].unsettled = SETTLING
    return status


@kernel
def _empty_state(basis: Basis, bra_is: int, traps: int) -> State:
    rows, width = len(basis.hierarchy.key), basis.g.shape[2]
    memory = zero_lane_array(3 * len(basis.g), width)
    bra = zero_lane_array(0 if bra_is == SHARED else rows, width if bra_is == EXCITED else LANES)
    parked, left_at = np.zeros((0, len(memory)), np.complex128), np.zeros(0, np.float64)
    ket, mean = zero_lane_array(rows, width), zero_lane_array(as_int(1), width)
    losses = np.zeros((2, 1 + traps), np.float64)
    return State(basis, ket, bra, bra_is, memory, mean, parked, left_at, _unsettled(), losses)


@kernel
def _smallest_basis(model: Equations, visited: Visited, sites: np.ndarray) -> tuple[Visited, Basis]:
    visited, slots = visit(model, visited, sites)
    return visited, make_basis(model, visited, sites, slots, empty_hierarchy(as_int(1), as_int(0)))


@entry
def open_solver(
    model: Equations, bounds: Bounds, visited: Visited, sites: np.ndarray, report: np.ndarray
) -> Solver:
    """`sites` are all of them if `bounds` keeps every site."""
    visited, basis = _smallest_basis(model, visited, sites)
    state = _empty_state(basis, as_int(SHARED), len(model.aggregate.decay))
    return Solver(model, bounds, basis, visited, state, state, report)


@entry
def fix_basis(solver: Solver, bounds: Bounds) -> None:
    """Start every later trajectory in the present basis, under these bounds."""
    solver.basis, solver.bounds = solver.state.basis, bounds


@entry
def excite(solver: Solver, new_seed: int, sites: np.ndarray, amplitudes: np.ndarray, bra_is: int) -> None:
    """The state at t = 0, from the rows ket and bra of `amplitudes` at these ascending sites.

    A ground-state bra has the amplitude 1. A negative `new_seed` keeps the noise.
    """
    visited, every_site = solver.visited, solver.bounds.site == 0
    if new_seed >= 0:
        visited = Visited(
            new_seed, as_int(0), visited.site, visited.drive, visited.slot_of_site, visited.scratch
        )
        report = solver.report[0]
        report.steps = report.site_steps = report.auxiliary_steps = report.sites = report.auxiliaries = 0
    if every_site:
        solver.visited, basis = visit(solver.model, visited, solver.basis.site)[0], solver.basis
    else:
        solver.visited, basis = _smallest_basis(solver.model, visited, sites)
    solver.state = state = _empty_state(basis, bra_is, len(solver.model.aggregate.decay))
    for row in range(2 if bra_is == EXCITED else 1):
        column = state.bra if row else state.ket
        for index in range(len(sites)):
            place, amplitude = sites[index] if every_site else index, amplitudes[row, index]
            column[0, 0, place], column[0, 1, place] = amplitude.real, amplitude.imag
    if bra_is == GROUND:
        state.bra[0, 0, 0] = 1
    if solver.model.modes.following:
        follow_populations(state, 1.0, real_lane_array(as_int(3), state.ket.shape[2]))


@kernel
def copied(array: np.ndarray) -> np.ndarray:
    copy = lane_array(len(array), array.shape[2])
    copy_scaled(array, 1.0, copy)
    return copy


@kernel
def branch(state: State, bra: np.ndarray, bra_is: int) -> State:
    """An unsettled copy, with this bra."""
    ket, memory, mean = copied(state.ket), copied(state.memory), copied(state.mean)
    losses = np.zeros(state.losses.shape, np.float64)
    losses[SO_FAR, 0] = state.losses[SO_FAR, 0]
    return State(
        state.basis, ket, bra, bra_is, memory, mean, state.parked, state.left_at, _unsettled(), losses
    )


@entry
def lower(solver: Solver, axes: np.ndarray, time: float) -> float:
    """Go on with a copy whose bra is Σₙ (μₙ*·axis) braₙ in every auxiliary. Returns the norms' ratio."""
    state, dipole = solver.state, solver.model.aggregate.dipole
    bra = state.bra if state.bra_is == EXCITED else state.ket
    ground = zero_lane_array(len(bra), as_int(LANES))
    for place, site in enumerate(state.basis.site):
        for axis in range(axes.shape[1]):
            detection = 0j
            for component in range(3):
                detection += dipole[site, component].conjugate() * axes[component, axis]
            for row in range(len(bra)):
                amplitude = detection * complex(bra[row, 0, place], bra[row, 1, place])
                ground[row, 0, axis] += amplitude.real
                ground[row, 1, axis] += amplitude.imag
    solver.waiting, solver.state = state, branch(state, ground, as_int(GROUND))
    ket, before = physical_columns(solver.model, solver.visited, state, time)
    after = physical_columns(solver.model, solver.visited, solver.state, time)[1]
    return np.float64(dyad_norm(ket, after)) / dyad_norm(ket, before)


@entry
def go_on_waiting(solver: Solver) -> None:
    """Back to the state before the lowering."""
    solver.state = solver.waiting


@entry
def populations(solver: Solver, time: float) -> tuple[np.ndarray, np.ndarray]:
    """The sites of the basis, and the shares of ‖ket‖² + ‖bra‖² on each: a row for the ket and the bra."""
    state = solver.state
    ket, bra = physical_columns(solver.model, solver.visited, state, time)
    sites, norm = state.basis.site, dyad_norm(ket, bra)
    shares = np.zeros((2, len(sites)), np.float64)
    for row in range(1 if state.bra_is == GROUND else 2):
        psi = bra if row and state.bra_is == EXCITED else ket
        for place in range(len(sites)):
            shares[row, place] = (
                np.float64(psi[0, 0, place]) ** 2 + np.float64(psi[0, 1, place]) ** 2
            ) / norm
    return sites, shares


@entry
def attenuate(solver: Solver, factors: np.ndarray) -> None:
    """Multiply an excited ket and bra, in every auxiliary, by one factor for each site of the basis."""
    for column in (solver.state.ket, solver.state.bra):
        for row in range(len(column)):
            for place in range(len(factors)):
                column[row, 0, place] *= factors[place]
                column[row, 1, place] *= factors[place]


@entry
def read_dyad(solver: Solver, time: float, trapped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites of the basis, and the excited ket and bra on them as two columns. Fills `trapped`.

    They are scaled so that the mean of |ket⟩⟨bra| is the density matrix, if each started normalised.
    """
    state = solver.state
    ket, bra = physical_columns(solver.model, solver.visited, state, time)
    scale = math.sqrt(2 * math.exp(-state.losses[SO_FAR, 0]) / np.float64(dyad_norm(ket, bra)))
    sites = state.basis.site
    dyad = np.empty((len(sites), 2), np.complex128)
    for column in range(2):
        psi = bra if column and len(bra) else ket
        for place in range(len(sites)):
            dyad[place, column] = complex(scale * psi[0, 0, place], scale * psi[0, 1, place])
    for kind in range(len(trapped)):
        trapped[kind] = state.losses[SO_FAR, 1 + kind]
    return sites, dyad


@entry
def static_normals(seed: int, sites: int) -> np.ndarray:
    """The disorder that a trajectory gives each of the first sites, in standard deviations."""
    normals = np.empty(sites, np.float64)
    for site in range(sites):
        normals[site] = static_normal(seed, site)
    return normals
