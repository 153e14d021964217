"""Jobs for the paths, and their means in this process."""

from pathlib import Path

import numpy as np

from hopsfarm.job import load_job
from hopsfarm.results.transform import Transform
from hopsfarm.simulation import Simulation
from hopsfarm.simulation.choice import choose_again
from hopsfarm.units import HBAR
from tests.simulation.jobs import mean_and_error, samples, with_settings

DATA = Path(__file__).resolve().parents[3] / "jobs" / "data"
FMO = {"hamiltonian": str(DATA / "fmo_sites.csv"), "dipoles": str(DATA / "fmo_dipoles.csv")}


def drude(reorganization, gamma):
    return {"drude_lorentz": {"reorganization": reorganization, "gamma": gamma}}


def mode(huang_rhys, frequency, gamma):
    return {"brownian": {"huang_rhys": huang_rhys, "frequency": frequency, "gamma": gamma}}


CHLOROPHYLL = [drude(37, 30), {"modes": {"file": str(DATA / "chlorophyll_modes.csv"), "gamma": 10}}]


def job_of(system, temperature, components, t_max, *signals, **spectra):
    wanted = {name: {"t_max": t_max} for name in signals or ("absorption", "steady_fluorescence")}
    return {
        "system": system,
        "bath": {"temperature": temperature, "components": components},
        "spectra": {**wanted, "engine": "paths", **spectra},
        "sampling": {"trajectories": 1, "seed": 1},
    }


def in_the_laboratory(task, count):
    """The times, the mean response and its error, by signal."""
    drawn, found = samples(task, count), {}
    for signal in task.signals:
        mean, error = mean_and_error(drawn, signal.name)
        found[signal.name] = signal.time, mean * np.exp(-1j * signal.carrier * signal.time / HBAR), error
    return found


def shifts_on_tightening(task, source, count):
    """By signal: how half the step moves each spectrum on the same noise, and the error, over its peak."""
    tight = choose_again(load_job(source, ["hops.tighten=4"]), task.settings)
    assert all(
        a.step == 2 * b.step
        for a, b in zip(task.settings["paths"].contours, tight["paths"].contours, strict=True)
    )
    coarse = with_settings(task, "paths", noise_of=tight["paths"]).settings
    drawn = [samples(Simulation(task.job, settings.to_dict()), count) for settings in (coarse, tight)]
    found = {}
    for signal in task.signals:
        spectra = np.array(
            [[Transform(signal)(sample.responses[signal.name]) for sample in run] for run in drawn]
        )
        moved, peak = spectra[0] - spectra[1], abs(spectra[1].mean(axis=0)).max()
        found[signal.name] = moved.mean(axis=0) / peak, moved.std(axis=0, ddof=1) / np.sqrt(count) / peak
    return found
