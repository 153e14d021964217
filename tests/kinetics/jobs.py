"""Small jobs with kinetics, and their means in this process."""

from dataclasses import replace

import numpy as np

from hopsfarm.farm.memory import average
from hopsfarm.simulation import Simulation
from tests.engines.paths.jobs import drude
from tests.simulation.jobs import simulation_of

PAIR = [[12150, 5], [5, 12000]]
DIMERS = [[12300, 90, 4, 1], [90, 12220, 2, 4], [4, 2, 12000, -70], [1, 4, -70, 11900]]
DIPOLES = [[0, 0, 1], [0, 1, 1], [2, 0, 0.5], [1, 1, 0]]


def job(hamiltonian, temperature=300, components=None, kinetics=None, spectra=None, overrides=(), **system):
    components = [drude(35, 100)] if components is None else components
    return {
        "system": {"hamiltonian": np.asarray(hamiltonian).tolist(), **system},
        "bath": {"temperature": temperature, "components": components, "overrides": list(overrides)},
        "kinetics": {"domains": {"cutoff": 20}, "start": 1, "t_max": 1e6, **(kinetics or {})},
        "sampling": {"trajectories": 64, "seed": 1},
    } | ({"spectra": spectra} if spectra else {})


def mean_of(source, count):
    return average(simulation_of(source), count, workers=1)


def found(estimate, name):
    series = estimate.series[f"kinetics/{name}"]
    return series.value, series.error


def with_draws(task, draws):
    settings = task.settings.with_own("golden_rule", task.settings["golden_rule"].with_draws(draws))
    return Simulation(task.job, settings.to_dict())


def with_seed(task, seed):
    return Simulation(
        replace(task.job, sampling=replace(task.job.sampling, seed=seed)), task.settings.to_dict()
    )
