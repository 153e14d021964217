"""Our time and that of MesoHOPS on the same workloads, in the same run."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from benchmarks.measure import simulation_of, table, trial
from benchmarks.workloads import WORKLOADS

PEER_SPREAD = 0.7
# By workload: how we run it, and the trajectories that each side times.
COMPARISONS = {
    "tetramer-paper": ("same settings", 10, 1),
    "edge-paper": ("same settings", 10, 1),
    "tetramer-coarse": ("defaults, to equal error", 4000, 3),
    "middle-coarse": ("defaults, to equal error", 1500, 3),
    "pbi-paper": ("defaults", 6, 1),
}


class Peer:
    """Its slowest workload runs on the second core from the start."""

    def __init__(self, cap: float) -> None:
        self.present, self._cap = importlib.util.find_spec("mesohops") is not None, cap
        self._running = {"pbi-paper": self._start("pbi-paper")} if self.present else {}

    def _start(self, name: str) -> "subprocess.Popen[str]":
        command = [sys.executable, "-m", "benchmarks.peer", name, str(COMPARISONS[name][2]), str(self._cap)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[1])

    def seconds(self, name: str) -> tuple[float, float]:
        """The mean CPU time, and the share of a trajectory that it bought."""
        process = self._running.pop(name, None) or self._start(name)
        lines = process.communicate()[0].splitlines()
        if process.returncode:
            raise RuntimeError(f"MesoHOPS failed on {name}")
        seconds, share = np.loadtxt(lines, ndmin=2).mean(axis=0)
        return seconds, share

    def close(self) -> None:
        for process in self._running.values():
            process.kill()


def compare(peer: Peer, axes: Axes) -> None:
    trials = {}
    for name, (mode, count, _) in COMPARISONS.items():
        workload = WORKLOADS[name]
        trials[name] = trial(
            simulation_of(workload.same_settings() if mode == "same settings" else workload.job()), count
        )
    rows = []
    for position, (name, ours) in enumerate(trials.items()):
        mode = COMPARISONS[name][0]
        penalty = (ours.spread / PEER_SPREAD) ** 2 if "equal error" in mode else 1
        axes.barh(
            position + 0.2, ours.seconds * penalty, 0.4, color="C0", label=None if position else "hopsfarm"
        )
        theirs = ratio = "not importable"
        if peer.present:
            seconds, share = peer.seconds(name)
            axes.barh(position - 0.2, seconds, 0.4, color="C7", label=None if position else "MesoHOPS")
            over = "over " if share < 1 else ""
            theirs, ratio = f"{over}{seconds:.3g} s", f"{over}{seconds / ours.seconds / penalty:,.0f}×"
            theirs += f" (stopped at {share:.0%})" if over else ""
        spread = f"{ours.spread:.2f}" if penalty != 1 else ""
        basis = f"{ours.auxiliaries:,.0f} × {ours.sites:.0f}"
        rows.append((f"`{name}`", mode, theirs, f"{1e3 * ours.seconds:,.1f} ms", spread, basis, ratio))
    table(
        "MesoHOPS",
        ("workload", "ours", "MesoHOPS", "hopsfarm", "spread", "auxiliaries × sites", "ratio"),
        *rows,
    )
    axes.set(
        xscale="log",
        xlabel="CPU s, for one MesoHOPS trajectory's worth",
        yticks=range(len(rows)),
        yticklabels=trials,
    )
    axes.invert_yaxis()
    axes.legend()
