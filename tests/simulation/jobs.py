"""Small jobs, and their trajectories in this process."""

from dataclasses import replace

import numpy as np

from hopsfarm.job import load_job
from hopsfarm.simulation import Simulation, choose_settings
from hopsfarm.units import HBAR

DRUDE = {"drude_lorentz": {"reorganization": 35, "gamma": 50, "high_temperature": True}}
WARM = {"temperature": 295, "components": [DRUDE]}
NO_BATH = {"components": []}
BOTH = {"absorption": {"t_max": 96}, "fluorescence": {"t2": 240, "t_max": 96}, "time_step": 8}


def chain(sites, coupling=-100, **more):
    return {"chain": {"sites": sites, "coupling": coupling}, **more}


def simulation(system, spectra=BOTH, bath=WARM, hops=None, engine="hierarchy", levels=False, **sampling):
    hops = {"levels": False, **(hops or {})} if engine == "hierarchy" and not levels else hops
    spectra = {**spectra, "engine": engine}
    sampling = {"trajectories": 1, "seed": 1, **sampling}
    return simulation_of(
        {"system": system, "bath": bath, "spectra": spectra, "sampling": sampling, "hops": hops or {}}
    )


def simulation_of(source, *overrides):
    job = load_job(source, overrides)
    return Simulation(job, choose_settings(job))


def with_settings(task, engine, **changes):
    settings = task.settings.with_own(engine, replace(task.settings[engine], **changes))
    return Simulation(task.job, settings.to_dict())


def no_poll():
    pass


def samples(task, count):
    return [task.run(draw, None, no_poll) for draw in task.draw(0, count)]


def mean_and_error(drawn, name):
    responses = np.array([sample.responses[name] for sample in drawn])
    return responses.mean(axis=0), responses.std(axis=0, ddof=1) / np.sqrt(len(drawn))


def ratio_and_error(drawn, name):
    top, bottom = np.array([sample.scalars[name] for sample in drawn]).swapaxes(0, 1)
    ratio = top.mean(axis=0) / bottom.mean(axis=0)
    return ratio, (top - ratio * bottom).std(axis=0, ddof=1) / abs(bottom.mean(axis=0)) / np.sqrt(len(drawn))


def assert_agrees(measured, exact, bias=0.01, widest=0.01):
    """Within four standard errors and the bias. Unless a test states a wider error, that is within 5%."""
    (mean, error), peak = measured, abs(exact).max()
    assert (abs(mean - exact) <= 4 * error + bias * peak).all()
    assert error.max() <= widest * peak


def propagators(task, times):
    """exp(-iHt) of a job without a bath, in the frame of its carrier."""
    system = task.job.system
    energies, states = np.linalg.eigh(system.couplings.toarray() + np.diag(system.energies))
    phases = np.exp(-1j * np.multiply.outer(times, energies - task.settings.carrier) / HBAR)
    return np.einsum("mk,...k,nk->...mn", states, phases, states)
