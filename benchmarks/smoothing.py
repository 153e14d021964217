"""The hybrid's smoothed bath against exact answers: the paths early, and the steady state late."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.measure import simulation_of, table
from benchmarks.paths import CHLOROPHYLL, fmo, job_of
from hopsfarm.engines.hybrid.rules import with_kernels
from hopsfarm.engines.hybrid.settings import Level
from hopsfarm.job import load_job
from hopsfarm.results.transform import Transform
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.simulation import Simulation

TRIMER = {"chain": {"sites": 3, "coupling": -100}, "energies": [0, 150, 300], "disorder": {"fwhm": 100}}
SYSTEMS = {"FMO": fmo(disorder={"fwhm": 100}), "trimer": TRIMER}
EARLY, LATE = 200, 1500  # fs: the paths still have light tails, and the trimer should have relaxed
T_MAX = 160


def spectrum(task: Simulation, seconds: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its frequencies, values and errors, after so much CPU time."""
    (signal,), rows, began = task.signals, [], time.process_time()
    while time.process_time() - began < seconds:
        (draw,) = task.draw(len(rows), len(rows) + 1)
        rows.append(task.run(draw, None, lambda: None).responses[signal.name].ravel())
    transform = Transform(signal)
    spectra = transform(np.array(rows))
    return transform.frequency, spectra.mean(axis=0), spectra.std(axis=0, ddof=1) / np.sqrt(len(rows))


def difference(system: dict[str, Any], temperature: float, t2: float, seconds: float) -> str:
    def job(**spectra: Any) -> dict[str, Any]:
        return job_of(system, temperature, CHLOROPHYLL, time_step=4, **spectra)

    emission = {"t2": t2, "t_max": T_MAX}
    # A short wait alone would not be smoothed, so it takes the settings of a long one.
    long = simulation_of(job(fluorescence=emission | {"t2": max(t2, 1000)}, engine="hybrid"))
    hybrid = long.settings["hybrid"]
    assert hybrid and hybrid.smoothing
    own_job = load_job(job(fluorescence=emission))
    if t2 == EARLY:  # all noise is the faster then, and has no depth to be blamed
        plain = replace(hybrid, levels=(Level(0, 1.0),), probe=None, variants=8)
        problem = long.settings.problem_of(own_job, "hybrid")
        hybrid = next(with_kernels(problem, scales_of(problem), plain))
        exact, shares = job(fluorescence=emission, engine="paths"), (1, 1.5)
    else:
        exact, shares = job(steady_fluorescence={"t_max": T_MAX}), (5, 0.1)
    smoothed = Simulation(own_job, long.settings.with_own("hybrid", hybrid).to_dict())
    frequency, ours, error = spectrum(smoothed, seconds * shares[0])
    own, *theirs = spectrum(simulation_of(exact), seconds * shares[1])
    value, own_error = (np.interp(frequency, own, curve) for curve in theirs)
    scale = 1 if t2 == EARLY else ours @ value / (value @ value)
    change, error = abs(ours - scale * value), np.hypot(error, scale * own_error)
    return f"{change.max() / ours.max():.1%} ± {error.max() / ours.max():.1%}"


def against_exact(seconds: float = 80) -> None:
    cases = [(name, temperature, EARLY) for name in SYSTEMS for temperature in (300, 77)]
    rows = []
    for name, temperature, t2 in (*cases, ("trimer", 300, LATE)):
        against = "the paths" if t2 == EARLY else "the shape of `steady_fluorescence`"
        found = difference(SYSTEMS[name], temperature, t2, seconds)
        rows.append((name, f"{temperature} K", f"{t2} fs", against, found))
    table("A smoothed bath of 48 modes", ("system", "temperature", "t₂", "against", "difference"), *rows)
