"""MesoHOPS trajectories, in a process of their own: python -m benchmarks.peer WORKLOAD COUNT CAP

It prints the CPU seconds of each, the share of its time span that it covered within the cap, and its mean
number of auxiliaries if the basis adapts. A cap of 0 is none.
"""

import contextlib
import io
import signal
import sys
import time
from typing import Any

import numpy as np

from benchmarks.workloads import WORKLOADS, Workload, bounds


class Capped(BaseException):
    pass


def prepared(workload: Workload, seed: int) -> Any:
    from mesohops.trajectory import dyadic_spectra

    chain = np.diag(np.full(workload.sites - 1, float(workload.coupling)), 1)
    energies = np.random.default_rng(seed).normal(0, workload.disorder, workload.sites)
    with_ground_state = np.pad(chain + chain.T + np.diag(energies), (1, 0))
    along_z, excited = np.array([0, 0, 1]), np.array(workload.excited)
    renamed = {"update_every": "set_update_step", "discard": "set_f_discard"}
    experiment = dyadic_spectra.prepare_spectroscopy_input_dict(
        "FLUORESCENCE",
        {"t_2": workload.t2, "t_3": workload.t_max},
        {"E_1": along_z, "E_sig": along_z},
        {"list_ket_sites": excited, "list_bra_sites": excited},
    )
    pigments = dyadic_spectra.prepare_chromophore_input_dict(
        np.tile(along_z, (workload.sites, 1)),
        with_ground_state,
        {"list_modes": [number for mode in workload.modes for number in mode]},
    )
    numerics = dyadic_spectra.prepare_convergence_parameter_dict(
        workload.dt,
        workload.k_max,
        **{renamed.get(key, key): value for key, value in workload.adaptive.items()},
    )
    return dyadic_spectra.DyadicSpectra(experiment, pigments, numerics, seed)


def timed(workload: Workload, seed: int, cap: float) -> tuple[float, float, float]:
    began, share = time.process_time(), 1.0
    with contextlib.redirect_stdout(io.StringIO()):
        trajectory = prepared(workload, seed)
        signal.setitimer(signal.ITIMER_PROF, cap)
        try:
            trajectory.calculate_spectrum()
        except Capped:
            share = max(trajectory.storage.data["t_axis"], default=0) / (workload.t2 + workload.t_max)
        signal.setitimer(signal.ITIMER_PROF, 0)
    return time.process_time() - began, share, np.mean(trajectory.storage.data.get("list_nhier") or 0)


def _stop(*_: object) -> None:
    raise Capped


def main(name: str, count: int, cap: float) -> None:
    signal.signal(signal.SIGPROF, _stop)
    # Its own compilation is not counted.
    timed(Workload(3, (1,), 8, 4.0, 2, bounds(5e-4, 1e-3, 2), t_max=40), 0, 900)
    for seed in range(1, count + 1):
        print(*timed(WORKLOADS[name], seed, cap), flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3]))
