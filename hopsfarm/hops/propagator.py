"""The compiled entry point that propagates a state, and adapts its basis on the way."""

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry
from hopsfarm.compiled.lanes import LANES, Narrow
from hopsfarm.hops.adaptive_auxiliaries import choose_auxiliaries
from hopsfarm.hops.adaptive_sites import choose_sites
from hopsfarm.hops.basis import make_basis, moved, visit
from hopsfarm.hops.equation import follow_populations, update_ell
from hopsfarm.hops.integrator import LARGEST_DEFECT, make_workspace, take_steps
from hopsfarm.hops.pseudomodes import whole_norm
from hopsfarm.hops.solver import Bench
from hopsfarm.hops.states import branch, copied
from hopsfarm.hops.structures import (
    AUXILIARIES,
    AUXILIARY_STEPS,
    CATCHING_UP,
    DEFECT,
    DIVERGED,
    FINISHED,
    OUTGROWN,
    PAUSED,
    SETTLED,
    SETTLING,
    SINCE_UPDATE,
    SITE_STEPS,
    SITES,
    STEPS,
    UNSETTLED,
    Leg,
)

# Elements times steps between two returns to Python: some tens of milliseconds.
_WORK_PER_CALL = 8_000_000


@entry
def propagate(
    bench: Bench, start: float, step: float, count: int, stride: int, readings: np.ndarray, done: int
) -> tuple[int, int]:
    """Go on with a Leg after `done` steps, for a bounded amount of work. Returns why it ended, and `done`.

    An unsettled state first rehearses the coming steps on a copy, and grows its basis for them, until
    that stops growing. A basis that has fallen behind does the same until it has caught up.
    """
    model, bounds, report, state = bench.model, bench.bounds, bench.report, bench.state
    leg, tally, effort = Leg(start, step, count, stride, readings), state.tally, 0
    while effort < _WORK_PER_CALL:
        rehearsal = bounds.adaptive and tally[UNSETTLED] > 0
        elements = state.ket.size // 2 + 16 * LANES
        steps = min(count - done, max(1, _WORK_PER_CALL // elements))
        if bounds.adaptive:
            steps = min(steps, bounds.update_every - int(tally[SINCE_UPDATE]))
        ahead = branch(state, copied(state.bra), state.bra_is) if rehearsal else state
        work = make_workspace(model, ahead, step)
        take_steps(model, bench.visited, ahead, work, leg, done, done + steps)
        effort += elements * (steps + 1)
        if not ahead.tally[DEFECT] < LARGEST_DEFECT:
            return DIVERGED, done + steps
        if not rehearsal:
            done += steps
            tally[SINCE_UPDATE] += steps
            report[STEPS] += steps
            report[SITE_STEPS] += steps * len(state.basis.site)
            report[AUXILIARY_STEPS] += steps * len(state.ket)

        if rehearsal or (bounds.adaptive and tally[SINCE_UPDATE] >= bounds.update_every):
            time, visited, occupation = start + done * step, bench.visited, work.occupation
            norm = whole_norm(ahead.basis, ahead.ket, ahead.bra)
            follow_populations(ahead, 0.0, occupation)
            update_ell(ahead.ket, ahead.bra, ahead.bra_is, occupation, Narrow(as_int(0), ahead.ket.shape[2]))
            hierarchy, origin, missing = choose_auxiliaries(
                model, bounds, ahead, norm, occupation, visited.size, rehearsal
            )
            sites = choose_sites(
                model.aggregate, bounds, visited, ahead, norm, occupation, hierarchy, time, rehearsal
            )
            report[SITES], report[AUXILIARIES] = len(sites), len(hierarchy.key)
            if max(len(sites), LANES) * len(hierarchy.key) > bounds.elements:
                return OUTGROWN, done
            grown = len(hierarchy.key) > len(state.ket) or len(sites) > len(state.basis.site)
            if not (tally[UNSETTLED] == SETTLING and grown):
                tally[UNSETTLED] = (
                    CATCHING_UP if grown and missing > bounds.tolerated * bounds.auxiliary else SETTLED
                )
            tally[SINCE_UPDATE] = 0
            visited, slots = visit(model, visited, sites)
            basis = make_basis(model, visited, sites, slots, hierarchy)
            state = moved(model, state, basis, origin, visited.size, time)
            bench.visited, bench.state = visited, state
        if done == count and not (bounds.adaptive and tally[UNSETTLED]):
            return FINISHED, done
    return PAUSED, done
