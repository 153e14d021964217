"""The cost against the number of sites and against t₂, and what stratified kets would save."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from benchmarks.measure import in_turns, simulation_of, table, trial
from benchmarks.workloads import ONE_LEVEL, WORKLOADS


def disordered_chain(sites: int, t2: float = 400) -> dict[str, Any]:
    job = replace(WORKLOADS["middle-coarse"], sites=sites, disorder=50, t2=t2, t_max=250).job()
    job["sampling"] |= {"ket": "sites", "bra": {"neighbors": 1}}
    return job


def command_cost(job: dict[str, Any]) -> tuple[float, float]:
    """The wall time (s) and the peak memory (MB) of `hopsfarm run` on one trajectory."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.yaml").write_text(json.dumps(job, default=str))
        began = time.perf_counter()
        command = [sys.executable, "-m", "hopsfarm", "run", "job.yaml", "--workers", "1"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        # Linux would count this large process in the child's rusage, so its own high-water mark is read.
        peak = 0.0
        while process.poll() is None:
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak = max([peak, *(int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM"))])
            time.sleep(0.01)
    if process.returncode != os.EX_OK:
        raise RuntimeError(f"hopsfarm run ended with {process.returncode}")
    return time.perf_counter() - began, peak


def with_sites(axes: Axes) -> None:
    rows, sizes, seconds = [], (10, 100, 200, 10**4, 10**6), []
    for sites, measured in zip(
        sizes, in_turns([simulation_of(disordered_chain(n)) for n in sizes], each=15), strict=True
    ):
        wall, memory = command_cost(disordered_chain(sites))
        seconds.append(measured.seconds)
        each, total = f"{1e3 * measured.seconds:.3g} ms", f"{measured.seconds_to(0.02):.2g} s"
        rows.append((f"{sites:,}", each, total, f"{wall:.1f} s", f"{memory:.0f} MB"))
    table("Sites", ("sites", "a trajectory", "to 2%", "whole command, one trajectory", "peak memory"), *rows)
    axes.semilogx(sizes, 1e3 * np.array(seconds), "o-")
    axes.set(xlabel="sites", ylabel="CPU ms for a trajectory", ylim=0)


def with_waiting_time() -> None:
    rows = []
    for name, sites in (("tetramer", 4), ("chain", 10**4)):
        jobs = {t2: disordered_chain(sites, t2) for t2 in (400, 4000)}
        trials = in_turns([simulation_of(job) for job in jobs.values()], each=10)
        for (t2, job), measured in zip(jobs.items(), trials, strict=True):
            memory = command_cost(job)[1]
            total = f"{measured.seconds_to(0.02):.2g} s"
            rows.append((name, f"{t2} fs", total, f"{measured.sites:.0f}", f"{memory:.0f} MB"))
    table("Waiting time", ("system", "t₂", "to 2%", "sites followed", "peak memory"), *rows)


def between_kets() -> None:
    """Stratifying the kets would remove the variance between their means, and no more."""
    measured = trial(simulation_of(disordered_chain(4) | {"hops": ONE_LEVEL}), 4000)
    means = np.array([measured.responses[measured.kets == ket].mean(axis=0) for ket in range(4)])
    share = means.var(axis=0).sum() / measured.responses.var(axis=0).sum()
    table("Stratified kets", ("system", "variance between kets"), ("tetramer", f"{share:.1%}"))
