"""Jobs for two-dimensional spectra, and their samples in this process."""

import numpy as np

from hopsfarm.job import load_job
from hopsfarm.simulation import Simulation, choose_settings

HOT = {"drude_lorentz": {"reorganization": 35, "gamma": 70, "high_temperature": True}}
DIMER = {"hamiltonian": [[12400, 70], [70, 12550]], "dipoles": [[1, 0, 0], [0.5, 0.8, 0]]}
TRIMER = {
    "hamiltonian": [[12450, -80, 20], [-80, 12350, 70], [20, 70, 12250]],
    "dipoles": [[1, 0, 0], [0.2, 0.9, 0], [0, 0.6, 0.8]],
}


def job_of(system, components=(HOT,), engine="auto", hops=None, **request):
    maps = {"t1_max": 90, "t2": [0, 150], "t_max": 105, **request}
    return {
        "system": system,
        "bath": {"temperature": 295, "components": list(components)},
        "spectra": {"two_dimensional": maps, "time_step": 15, "engine": engine},
        "sampling": {"trajectories": 8, "seed": 3},
        "hops": hops or {},
    }


def task_of(source):
    job = load_job(source)
    return Simulation(job, choose_settings(job))


def samples(task, count):
    """By dataset, with the trajectories along the first axis."""
    drawn = [task.run(draw, None, lambda: None).scalars for draw in task.draw(0, count)]
    return {
        name.removeprefix("two_dimensional/"): np.array([one[name] for one in drawn]) for name in drawn[0]
    }


def mean_and_error(values):
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
