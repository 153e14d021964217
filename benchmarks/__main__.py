"""python -m benchmarks [SECTION]...: tables in Markdown, and a picture. It needs two idle cores."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.workloads import WORKLOADS
from hopsfarm.farm.machine import ONE_THREAD, cpu_type

# In this order, the peer's longest run has the second core to itself until the farm needs it.
SECTIONS = (
    "kernel",
    "scaling",
    "heom",
    "paths",
    "step",
    "dyes",
    "levels",
    "regret",
    "long-waits",
    "dynamics",
    "kinetics",
    "fit",
    "2d",
    "2d-large",
    "models",
    "pump-probe",
    "peer",
    "accuracy",
    "farm",
    "sweep",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)}; default all"
    )
    parser.add_argument("--peer-cap", type=float, default=900, help="CPU seconds for MesoHOPS on pbi-paper")
    parser.add_argument("--workload", action="append", choices=WORKLOADS, help="limits the section peer")
    parser.add_argument(
        "--accuracy-factor", type=int, default=1, help="multiplies that section's trajectories"
    )
    parser.add_argument("--seed", type=int, default=0, help="the sweep's first")
    parser.add_argument("--jobs", type=int, default=300, help="how many the sweep draws")
    parser.add_argument("--seconds", type=float, default=30, help="after which the sweep cuts a run off")
    parser.add_argument("--picture", type=Path, default=Path("speed.png"))
    arguments = parser.parse_args()
    chosen = arguments.sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}")

    os.environ.update(ONE_THREAD)
    from matplotlib.figure import Figure

    from benchmarks import (
        accuracy,
        against_heom,
        against_peer,
        dyes,
        dynamics,
        kernel,
        kinetics,
        levels,
        long_waits,
        models,
        path_step,
        paths,
        peer_chain,
        regret,
        scaling,
    )

    print(cpu_type())
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    peer_axes, scaling_axes, heom_axes = figure.subplots(1, 3)
    workloads = arguments.workload or list(WORKLOADS)
    peer = against_peer.Peer(arguments.peer_cap, workloads) if "peer" in chosen else None
    try:
        if "kernel" in chosen:
            kernel.rate()
            kernel.instructions()
            kernel.shares()
        if "scaling" in chosen:
            scaling.with_sites(scaling_axes)
            scaling.with_waiting_time()
            scaling.between_kets()
        if "heom" in chosen:
            against_heom.compare(heom_axes)
        if "paths" in chosen:
            paths.all_tables()
        if "dyes" in chosen:
            dyes.all_tables()
        if "levels" in chosen:
            levels.against_one_level()
        if "regret" in chosen:
            regret.against_forced()
        if "long-waits" in chosen:
            long_waits.against_exact()
            long_waits.speed()
        if "step" in chosen:
            path_step.on_halving()
        if "dynamics" in chosen:
            dynamics.all_tables()
        if "kinetics" in chosen:
            kinetics.with_temperature()
        if "fit" in chosen:
            from benchmarks import fit

            fit.all_tables()
        if "2d" in chosen:
            from benchmarks import two_dimensional

            two_dimensional.against_heom()
            two_dimensional.with_first_delay()
        if "2d-large" in chosen:
            from benchmarks import two_dimensional

            two_dimensional.with_sites()
        if "models" in chosen:
            models.baths_and_states()
            peer_chain.compare()
        if "pump-probe" in chosen:
            models.pump_probe()
        if peer:
            against_peer.compare(peer, peer_axes)
    finally:
        if peer:
            peer.close()
    if any(axes.has_data() for axes in figure.axes):
        figure.savefig(arguments.picture, dpi=110)
    if "accuracy" in chosen:
        accuracy.against_tighter(arguments.accuracy_factor)
    if "farm" in chosen:
        subprocess.run([sys.executable, Path(__file__).with_name("farm.py")], check=True)
    if "sweep" in chosen:
        from benchmarks.sweep.report import sweep

        sys.exit(not sweep(arguments.seed, arguments.jobs, arguments.seconds))


if __name__ == "__main__":
    main()
