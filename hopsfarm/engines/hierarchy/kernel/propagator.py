"""The compiled entry point that propagates a state, and adapts its basis on the way."""

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry
from hopsfarm.compiled.lanes import LANES, Narrow
from hopsfarm.engines.hierarchy.kernel.adaptive_auxiliaries import choose_auxiliaries
from hopsfarm.engines.hierarchy.kernel.adaptive_sites import choose_sites
from hopsfarm.engines.hierarchy.kernel.basis import make_basis, moved, visit
from hopsfarm.engines.hierarchy.kernel.equation import follow_populations, update_ell
from hopsfarm.engines.hierarchy.kernel.integrator import LARGEST_DEFECT, make_workspace, take_steps
from hopsfarm.engines.hierarchy.kernel.pseudomodes import whole_norm
from hopsfarm.engines.hierarchy.kernel.states import Solver, branch, copied
from hopsfarm.engines.hierarchy.kernel.structures import (
    CATCHING_UP,
    DIVERGED,
    FINISHED,
    OUTGROWN,
    PAUSED,
    SETTLED,
    SETTLING,
    TimeGrid,
)

# Elements times steps between two returns to Python: some tens of milliseconds.
_WORK_PER_CALL = 8_000_000


@entry
def propagate(
    solver: Solver,
    start: float,
    step: float,
    count: int,
    stride: int,
    readings: np.ndarray,
    done: int,
    until: int,
) -> tuple[int, int]:
    """Go on from step `done` of a TimeGrid to `until`, for a bounded time. Returns why it ended, and `done`.

    An unsettled state first tries the coming steps on a copy, and grows its basis for them, until
    that stops growing. A basis that has fallen behind does the same until it has caught up.
    """
    model, bounds, report, state = solver.model, solver.bounds, solver.report[0], solver.state
    times, status, effort = TimeGrid(start, step, count, stride, readings), state.status[0], 0
    while effort < _WORK_PER_CALL:
        trial = bounds.adaptive and status.unsettled > 0
        elements = state.ket.size // 2 + 16 * LANES
        steps = min((count if trial else until) - done, max(1, _WORK_PER_CALL // elements))
        if bounds.adaptive:
            steps = min(steps, bounds.update_every - status.since_update)
        ahead = branch(state, copied(state.bra), state.bra_is) if trial else state
        work = make_workspace(model, ahead, step)
        take_steps(model, solver.visited, ahead, work, times, done, done + steps)
        effort += elements * (steps + 1)
        if not ahead.status[0].defect < LARGEST_DEFECT:
            return DIVERGED, done + steps
        if not trial:
            done += steps
            status.since_update += steps
            report.steps += steps
            report.site_steps += steps * len(state.basis.site)
            report.auxiliary_steps += steps * len(state.ket)

        if trial or (bounds.adaptive and status.since_update >= bounds.update_every):
            time, visited, occupation = start + done * step, solver.visited, work.occupation
            norm = whole_norm(ahead.basis, ahead.ket, ahead.bra)
            follow_populations(ahead, 0.0, occupation)
            update_ell(ahead.ket, ahead.bra, ahead.bra_is, occupation, Narrow(as_int(0), ahead.ket.shape[2]))
            hierarchy, origin, missing = choose_auxiliaries(
                model, bounds, ahead, norm, occupation, visited.size, trial
            )
            sites = choose_sites(
                model.aggregate, bounds, visited, ahead, norm, occupation, hierarchy, time, trial
            )
            report.sites, report.auxiliaries = len(sites), len(hierarchy.key)
            if max(len(sites), LANES) * len(hierarchy.key) > bounds.elements:
                return OUTGROWN, done
            grown = len(hierarchy.key) > len(state.ket) or len(sites) > len(state.basis.site)
            if not (status.unsettled == SETTLING and grown):
                status.unsettled = (
                    CATCHING_UP if grown and missing > bounds.tolerated * bounds.auxiliary else SETTLED
                )
            status.since_update = 0
            visited, slots = visit(model, visited, sites)
            basis = make_basis(model, visited, sites, slots, hierarchy)
            state = moved(model, state, basis, origin, visited.size, time)
            solver.visited, solver.state = visited, state
        if done == until and not (bounds.adaptive and status.unsettled):
            return FINISHED, done
    return PAUSED, done
