"""The hybrid in whole runs: its choice, its error bars, its reported bias, and its bits."""

from dataclasses import replace

import numpy as np
import pytest

import hopsfarm
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.engines.hybrid.settings import Level, Probe
from hopsfarm.errors import InputError
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.simulation import Simulation, choose_settings
from tests.engines.hybrid.test_exact import ALONE, PROTEIN
from tests.engines.paths.jobs import FMO, drude, job_of, mode
from tests.exact.stored import load_case
from tests.simulation.jobs import assert_agrees, chain, samples, simulation_of, with_settings

REAL_BATH = "spectra.engine=hybrid", "hops.stand_in=false"


def waiting(system, components, t2, **request):
    job = job_of(system, 300, components, 64, "fluorescence", time_step=8, engine="auto")
    job["spectra"]["fluorescence"] |= {"t2": t2, **request}
    return job


@pytest.mark.parametrize(
    ("job", "keys", "engine"),
    [
        (waiting(FMO, PROTEIN, 2000), [], "hybrid"),
        (waiting(chain(3), PROTEIN, 300), ["spectra.engine=hierarchy"], "hybrid"),
        (waiting(chain(10_000), [drude(35, 50)], 400), [], "hybrid"),
        (waiting(chain(3), [drude(35, 50)], 1000), ["spectra.engine=hierarchy"], "hierarchy"),
        (waiting(chain(3), [drude(35, 50)], 1000), ["hops.k_max=4"], "hierarchy"),
        (waiting(chain(3), [drude(35, 50)], 1000, ipr=True), [], "hierarchy"),
        (waiting(chain(12), [mode(0.7, 1400, 200)], 100, anisotropy=True), [], "hierarchy"),
    ],
)
def test_the_choice_of_engine(job, keys, engine):
    assert choose_settings(load_job(job, keys))["engines"] == {"fluorescence": engine}


def test_a_job_that_it_cannot_follow_is_refused_by_its_key():
    with pytest.raises(InputError, match=r"spectra.engine: the hybrid cannot .* ipr"):
        simulation_of(waiting(chain(3), PROTEIN, 300, ipr=True), "spectra.engine=hybrid")


@pytest.mark.slow
def test_short_runs_with_levels_have_true_error_bars():
    task = simulation_of(waiting(chain(4, disorder={"sigma": 40}), PROTEIN, 500), *REAL_BATH)
    hybrid = task.settings["hybrid"]
    assert hybrid.levels[-1].share < 0.2
    stored = with_settings(task, "hybrid", probe=None).settings.to_dict()
    seeded = (replace(task.job, sampling=replace(task.job.sampling, seed=seed)) for seed in range(30))
    runs = [average(Simulation(job, stored), 24, workers=1).fluorescence for job in seeded]
    values, errors = np.array([(run.spectrum, run.spectrum_error) for run in runs]).swapaxes(0, 1)
    assert np.sqrt(values.var(axis=0, ddof=1).sum() / np.mean(errors**2, axis=0).sum()) == pytest.approx(
        1, abs=0.25
    )


@pytest.mark.parametrize("name", ["cold_dimer", "energy_gap"])
@pytest.mark.slow
def test_the_reported_bias_of_a_shallow_hierarchy_is_its_distance_from_heom(name):
    case = load_case(name)
    task = simulation_of(case.job, *REAL_BATH, *ALONE)
    task = with_settings(task, "hybrid", levels=(Level(0, 1.0),), probe=Probe(4, 0, 1.0), variants=1)
    run = average(task, 600, workers=1)
    signal, reported = run.fluorescence, run.series["bias/fluorescence"]
    exact = case.response("fluorescence", signal.carrier)
    assert abs(signal.response - exact).max() > 0.02 * abs(exact).max()
    assert_agrees(
        (signal.response - reported.value, np.hypot(signal.response_error, reported.error)),
        exact,
        0.005,
        0.03,
    )


@pytest.mark.slow
def test_the_probe_finds_a_patch_that_is_too_small():
    job = waiting(chain(200), [drude(35, 50)], 300) | {
        "sampling": {"trajectories": 1, "ket": [[100]], "bra": "same"}
    }
    task = simulation_of(job)
    right = average(task, 60, workers=1).fluorescence
    run = average(with_settings(task, "hybrid", sites=2, probe=Probe(0, 40, 1.0), variants=1), 600, workers=1)
    signal, reported = run.fluorescence, run.series["bias/fluorescence"]
    assert abs(reported.value).max() > 0.15 * abs(right.response).max()
    error = np.sqrt(signal.response_error**2 + reported.error**2 + right.response_error**2)
    assert_agrees((signal.response - reported.value, error), right.response, widest=0.035)


def test_the_bits_depend_on_neither_the_workers_nor_a_resume(tmp_path):
    job = waiting(chain(100, disorder={"sigma": 50}), [drude(35, 50)], [200, 300], anisotropy=True)
    once = hopsfarm.run(job, tmp_path / "a.h5", overrides=["sampling.trajectories=24"], workers=1)
    hopsfarm.run(job, tmp_path / "b.h5", overrides=["sampling.trajectories=7"], workers=1)
    twice = hopsfarm.run(job, tmp_path / "b.h5", overrides=["sampling.trajectories=24"], workers=2)
    assert once.settings["engines"] == {"fluorescence": "hybrid"}
    assert np.array_equal(once.fluorescence.response, twice.fluorescence.response)


def test_a_trajectory_does_not_depend_on_those_before_it():
    task = simulation_of(waiting(chain(3), PROTEIN, [100, 300]), "spectra.engine=hybrid")
    last = samples(task, 5)[-1]
    alone = Simulation(task.job, task.settings.to_dict()).run(task.draw(4, 5)[0], None, lambda: None)
    assert np.array_equal(last.responses["fluorescence"], alone.responses["fluorescence"])


def test_converge_halves_the_step_on_the_same_noise():
    job = waiting(chain(3), PROTEIN, 300)
    study = converge(job, REAL_BATH, Options(trajectories=128, workers=1))
    findings = {finding.setting: finding.absolute for finding in study.rounds[0].findings}
    assert set(findings) == {"hybrid step", "hybrid depth"}
    assert study.verdict == "converged"
