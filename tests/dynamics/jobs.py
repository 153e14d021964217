"""Small jobs with dynamics, and the means of their trajectories."""

import numpy as np

from tests.simulation.jobs import samples, simulation_of

TRIMER = {
    "hamiltonian": [[12200, 70, -15], [70, 12080, 45], [-15, 45, 12000]],
    "dipoles": [[1, 0, 0], [0.6, 0.8, 0], [0.2, -0.5, 1.1]],
}
NO_BATH = {"components": []}


def drude(reorganization, gamma, temperature=300, high_temperature=True):
    keys = {"reorganization": reorganization, "gamma": gamma, "high_temperature": high_temperature}
    return {"temperature": temperature, "components": [{"drude_lorentz": keys}]}


WARM = drude(35, 80)


def job(system, bath=WARM, trajectories=1, seed=1, **sections):
    return {
        "system": system,
        "bath": bath,
        "sampling": {"trajectories": trajectories, "seed": seed},
        **sections,
    }


def follow(system, start, count, bath=WARM, t_max=400, time_step=20, groups=None, engine="auto", **sections):
    """The simulation, and so many of its samples."""
    sections["spectra"] = {"engine": engine, **sections.get("spectra", {})}
    dynamics = {"start": start, "t_max": t_max, "time_step": time_step, "groups": groups}
    task = simulation_of(job(system, bath, dynamics=dynamics, **sections))
    return task, samples(task, count)


def values(drawn, name="population"):
    return np.array([sample.scalars[f"dynamics/{name}"] for sample in drawn])


def assert_mean(found, exact, bias=0.01, widest=0.02):
    """Within four standard errors and the bias, and the errors are small enough to tell."""
    error = found.std(axis=0, ddof=1) / np.sqrt(len(found))
    assert (abs(found.mean(axis=0) - exact) <= 4 * error + bias).all()
    assert error.max() <= widest
