"""The kinetics of an antenna with a trap, to 5 ns and an error of 0.01, with its preparation."""

import time
from pathlib import Path

from benchmarks.measure import table
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.simulation import Simulation, choose_settings

_JOB = Path(__file__).parents[1] / "jobs/antenna_decay.yaml"


def with_temperature() -> None:
    rows = []
    for temperature in 300, 77:
        began = time.process_time()
        job = load_job(_JOB, [f"bath.temperature={temperature}", "spectra=null"])
        estimate = average(Simulation(job, choose_settings(job)), 10**6, target_error=0.01, workers=1)
        rows.append((f"{temperature} K", estimate.trajectories, f"{time.process_time() - began:.2g} s"))
    table("The kinetics of 14 chlorophylls", ("temperature", "trajectories", "CPU time"), *rows)
