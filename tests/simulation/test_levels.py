"""Several bases on one noise, and the bias that a run reports."""

from dataclasses import replace

import numpy as np
import pytest

import hopsfarm
from hopsfarm.engines.hierarchy.settings import Level
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.results.bias import biases
from hopsfarm.simulation import Simulation, choose_settings
from tests.engines.paths.jobs import FMO, in_the_laboratory, job_of
from tests.exact.stored import load_case
from tests.simulation.jobs import (
    assert_agrees,
    chain,
    mean_and_error,
    samples,
    simulation,
    simulation_of,
    with_settings,
)

PROTEIN = [{"renger_marcus": {"huang_rhys": 0.5}}]


def test_the_mean_is_that_of_the_finest_level_whatever_the_coarser_are():
    case = load_case("strong_bath")
    task = simulation_of(case.job, "spectra.engine=hierarchy", "spectra.absorption=null")
    coarser = Level(0, None), Level(1, None, 0.6)
    task = with_settings(task, "hierarchy", coarser=coarser, probability=0.4, probe=None)
    drawn = samples(task, 2000)
    assert np.mean([sample.record["auxiliaries"] == 1 for sample in drawn]) == pytest.approx(0.4, abs=0.04)
    assert_agrees(
        mean_and_error(drawn, "fluorescence"),
        case.response("fluorescence", task.settings.carrier),
        widest=0.025,
    )


def test_short_runs_with_levels_have_true_error_bars():
    task = simulation(chain(6), {"fluorescence": {"t2": 400, "t_max": 96}, "time_step": 8}, levels=True)
    assert task.settings["hierarchy"].coarser and task.settings["hierarchy"].probability < 0.2
    seeded = (replace(task.job, sampling=replace(task.job.sampling, seed=seed)) for seed in range(24))
    runs = [average(Simulation(job, task.settings.to_dict()), 64, workers=1).fluorescence for job in seeded]
    values, errors = np.array([(run.spectrum, run.spectrum_error) for run in runs]).swapaxes(0, 1)
    assert np.sqrt(values.var(axis=0, ddof=1).sum() / np.mean(errors**2, axis=0).sum()) == pytest.approx(
        1, abs=0.25
    )


@pytest.mark.parametrize(
    "name", ["strong_bath", "slow_bath", "cold_dimer", "energy_gap", "weak_coupling", "mixed_baths"]
)
def test_the_reported_bias_of_a_coarse_basis_is_its_distance_from_heom(name):
    case = load_case(name)
    task = simulation_of(case.job, "hops={k_max: 1, adaptive: false}", "spectra.absorption=null")
    often = replace(task.settings["hierarchy"].probe, probability=0.25)
    run = average(with_settings(task, "hierarchy", probe=often), 1500, workers=1)
    signal, reported = run.fluorescence, run.series["bias/fluorescence"]
    exact = case.response("fluorescence", signal.carrier)
    assert_agrees(
        (signal.response - reported.value, np.hypot(signal.response_error, reported.error)), exact, 0.005, 0.1
    )
    assert biases(run)["fluorescence"].error < 0.1


def test_a_coarse_run_warns_of_its_bias_and_the_chosen_basis_does_not(tmp_path, recwarn):
    job, few = load_case("slow_bath").job, ["sampling.trajectories=1000", "spectra.absorption=null"]
    result = hopsfarm.run(
        job, tmp_path / "chosen.h5", overrides=[*few, "spectra.engine=hierarchy"], workers=1
    )
    assert biases(result)["fluorescence"].size < 0.02
    assert not [warning for warning in recwarn if "has a bias" in str(warning.message)]
    with pytest.warns(UserWarning, match="the fluorescence has a bias of"):
        hopsfarm.run(
            job,
            tmp_path / "coarse.h5",
            overrides=[*few, "hops={k_max: 1, adaptive: false, thermal_split: false}"],
            workers=1,
        )


def test_a_bath_that_hardly_dephases_gets_a_small_basis_and_relaxes_to_the_steady_state():
    system = chain(3, -60, energies=[0, 40, 100], disorder={"sigma": 30})
    job = job_of(system, 300, PROTEIN, 120, "steady_fluorescence", time_step=8, engine="hierarchy")
    job["spectra"] |= {"fluorescence": {"t2": 1500, "t_max": 120}, "polarization": [0, 0, 1]}
    found = in_the_laboratory(task := simulation_of(job, "hops.equations=displaced"), 1500)
    assert task.settings["hierarchy"].coarser
    (_, relaxed, error), (_, steady, own_error) = found.values()
    assert_agrees((relaxed[0] / 3, np.hypot(error[0] / 3, own_error)), steady, widest=0.04)


@pytest.mark.slow
def test_a_hierarchy_that_cannot_converge_says_so_before_any_work():
    modes = [{"exponential": {"g": 0.2 * w**2, "gamma": 10 + 1j * w}} for w in range(300, 1600, 100)]
    job = job_of(FMO, 300, modes, 40, "fluorescence", engine="hierarchy")
    settings = choose_settings(load_job(job, ["spectra.fluorescence.t2=80", "hops.thermal_split=false"]))
    assert settings["depth_by_pilot"] and any(
        "has not converged" in warning for warning in settings["warnings"]
    )
