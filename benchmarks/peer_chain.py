"""Populations on a Peierls chain by MesoHOPS, if that is importable, against ours to an equal error."""

import contextlib
import importlib.util
import io
import time

import numpy as np
from scipy.sparse import coo_matrix, diags

from benchmarks.measure import table
from benchmarks.models import pace, peierls_chain
from hopsfarm.units import BOLTZMANN

_SITES, _TRAJECTORIES = 200, 6
# The step in fs, the depth, and the bound on both errors of the basis. All are held to the last.
_SETTINGS = (10.0, 2, 1e-2), (5.0, 3, 2e-3)


def _populations(seed: int, step: float, depth: int, bound: float) -> np.ndarray:
    from mesohops.trajectory.exp_noise import bcf_exp
    from mesohops.trajectory.hops_trajectory import HopsTrajectory

    def operator(rows: list[int], columns: list[int]) -> coo_matrix:
        return coo_matrix((np.ones(len(rows)), (rows, columns)), (_SITES, _SITES))

    operators = [operator([n], [n]) for n in range(_SITES)]
    operators += [operator([n, n + 1], [n + 1, n]) for n in range(_SITES - 1)]
    modes = [[own * (2 * BOLTZMANN * 300 - 200j), 200.0] for own in [30] * _SITES + [6] * (_SITES - 1)]
    system = {
        "HAMILTONIAN": diags([-60.0, -60.0], [-1, 1], (_SITES, _SITES)).tocsr(),
        **dict.fromkeys(("GW_SYSBATH", "PARAM_NOISE1"), modes),
        **dict.fromkeys(("L_HIER", "L_NOISE1"), operators),
        "ALPHA_NOISE1": bcf_exp,
    }
    noise = {"SEED": seed, "MODEL": "FFT_FILTER", "TLEN": 800.0, "TAU": 2.5}
    equation = {"EQUATION_OF_MOTION": "NORMALIZED NONLINEAR"}
    with contextlib.redirect_stdout(io.StringIO()):
        hops = HopsTrajectory(system, equation, noise, hierarchy_param={"MAXHIER": depth})
        hops.make_adaptive(bound, bound, 2, adaptive_noise=False)
        hops.initialize(np.eye(_SITES)[_SITES // 2] + 0j)
        hops.propagate(500.0, step)
    return abs(np.array(hops.storage["psi_traj"])[:: round(10 / step)]) ** 2


def compare() -> None:
    if not importlib.util.find_spec("mesohops"):
        return
    _populations(0, *_SETTINGS[0])  # its own compilation is not counted
    ours, runs = pace(peierls_chain(_SITES)), []
    for settings in _SETTINGS:
        began = time.process_time()
        found = np.array([_populations(seed, *settings) for seed in range(1, _TRAJECTORIES + 1)])
        runs.append((found, (time.process_time() - began) / _TRAJECTORIES))
    rows = []
    for settings, (found, seconds) in zip(_SETTINGS, runs, strict=True):
        # The highest of so few samples would overstate the spread.
        spread = np.sqrt(found.var(axis=0, ddof=1)[2:10, _SITES // 2].mean())
        apart, ratio = abs((found - runs[-1][0]).mean(axis=0)).max(), seconds / ours.seconds
        rows.append(
            (*settings, f"{apart:.3f}", f"{seconds:.2g} s", f"{ratio * (spread / ours.spread) ** 2:,.0f}×")
        )
    header = "step", "depth", "bounds", "from the last", "a trajectory", "against ours"
    table(f"MesoHOPS on a Peierls chain, where ours takes {1e3 * ours.seconds:.0f} ms", header, *rows)
