"""Our time and that of MesoHOPS on the same workloads, in the same run."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from benchmarks.measure import Trial, simulation_of, table, trial
from benchmarks.workloads import ONE_LEVEL, WORKLOADS

PEER_SPREAD = 0.7
_LONGEST, _CAPPED = "edge-paper", "pbi-paper"
# By workload: how we run it, and the trajectories that each side times.
COMPARISONS = {
    "tetramer-paper": ("same settings", 10, 1),
    "edge-paper": ("same settings", 40, 3),
    "tetramer-coarse": ("defaults, to equal error", 1500, 3),
    "middle-coarse": ("defaults, to equal error", 800, 3),
    "pbi-paper": ("the hierarchy in one level", 30, 1),
}


class Peer:
    """`edge-paper` varies so much in cost that it needs several seeds. They run on the second core."""

    def __init__(self, cap: float, workloads: list[str]) -> None:
        self.present, self._cap = importlib.util.find_spec("mesohops") is not None, cap
        self.workloads = workloads
        self._running = {_LONGEST: self._start(_LONGEST)} if self.present and _LONGEST in workloads else {}

    def _start(self, name: str) -> "subprocess.Popen[str]":
        cap = self._cap if name == _CAPPED else 0
        command = [sys.executable, "-m", "benchmarks.peer", name, str(COMPARISONS[name][2]), str(cap)]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[1])

    def seconds(self, name: str) -> np.ndarray:
        """By trajectory: the CPU time, the share of its span that this bought, and its auxiliaries."""
        process = self._running.pop(name, None) or self._start(name)
        lines = process.communicate()[0].splitlines()
        if process.returncode:
            raise RuntimeError(f"MesoHOPS failed on {name}")
        return np.loadtxt(lines, ndmin=2)

    def close(self) -> None:
        for process in self._running.values():
            process.kill()


def _by_auxiliaries(theirs: np.ndarray, ours: Trial) -> None:
    """The two codes draw other noise, so their bases differ. The time for an auxiliary allows for that."""
    runs = [(f"MesoHOPS, seed {seed}", row[0], row[2]) for seed, row in enumerate(theirs, 1)]
    runs.append((f"hopsfarm, mean of {len(ours.responses)}", ours.seconds, ours.auxiliaries))
    rows = (
        (name, f"{time:,.1f} s", f"{size:,.0f}", f"{1e3 * time / size:,.1f} ms") for name, time, size in runs
    )
    table(f"{_LONGEST}, against the size of the basis", ("run", "time", "auxiliaries", "for each"), *rows)


def compare(peer: Peer, axes: Axes) -> None:
    trials = {}
    for name in peer.workloads:
        workload, (mode, count, _) = WORKLOADS[name], COMPARISONS[name]
        own = workload.job(None if "equal error" in mode else ONE_LEVEL)
        trials[name] = trial(
            simulation_of(workload.same_settings() if mode == "same settings" else own), count
        )
    order = sorted(trials, key=lambda name: name == _LONGEST) if peer.present else []
    timed = {name: peer.seconds(name) for name in order}
    rows = []
    for position, (name, ours) in enumerate(trials.items()):
        mode = COMPARISONS[name][0]
        penalty = (ours.spread / PEER_SPREAD) ** 2 if "equal error" in mode else 1
        axes.barh(
            position + 0.2, ours.seconds * penalty, 0.4, color="C0", label=None if position else "hopsfarm"
        )
        theirs = ratio = "not importable"
        if peer.present:
            seconds, share, _ = timed[name].mean(axis=0)
            axes.barh(position - 0.2, seconds, 0.4, color="C7", label=None if position else "MesoHOPS")
            over = "over " if share < 1 else ""
            theirs, ratio = f"{over}{seconds:,.1f} s", f"{over}{seconds / ours.seconds / penalty:,.0f}×"
            theirs += f" (stopped at {share:.0%})" if over else ""
        spread = f"{ours.spread:.2f}" if penalty != 1 else ""
        basis = f"{ours.auxiliaries:,.0f} × {ours.sites:.0f}"
        rows.append((f"`{name}`", mode, theirs, f"{1e3 * ours.seconds:,.1f} ms", spread, basis, ratio))
    table(
        "MesoHOPS",
        ("workload", "ours", "MesoHOPS", "hopsfarm", "spread", "auxiliaries × sites", "ratio"),
        *rows,
    )
    if _LONGEST in timed:
        _by_auxiliaries(timed[_LONGEST], trials[_LONGEST])
    axes.set(
        xscale="log",
        xlabel="CPU s, for one MesoHOPS trajectory's worth",
        yticks=range(len(rows)),
        yticklabels=trials,
    )
    axes.invert_yaxis()
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
