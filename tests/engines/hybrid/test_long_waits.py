"""Picoseconds with a stand-in: against HEOM and equilibrium, with the reported bias and errors."""

import re
from dataclasses import replace

import numpy as np
import pytest

import hopsfarm
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.errors import InputError
from hopsfarm.farm.memory import average
from hopsfarm.farm.stopping import Deadline
from hopsfarm.job import load_job
from hopsfarm.results.bias import bias_lines, biases
from hopsfarm.simulation import Simulation, choose_settings
from hopsfarm.stages import stage
from hopsfarm.units import HBAR
from tests.engines.hybrid.long_waits import CASES, ENGINE, POPULATION, exact, job, task_of
from tests.engines.paths.jobs import CHLOROPHYLL, FMO, drude, in_the_laboratory, job_of, mode
from tests.exact.solvers import Uncoupled
from tests.simulation.jobs import assert_agrees, chain, simulation_of

QUICK = "warm trimer", "two modes"
PAIR = {
    "hamiltonian": [[12250, 90], [90, 12100]],
    "dipoles": [[1, 0, 0], [0.8, 0.6, 0]],
    "disorder": {"fwhm": 100},
}


def run_of(task, dyads):
    return average(task, max(dyads // (8 * task.settings[ENGINE].variants), 64), workers=1)


@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_the_reported_bias_is_the_distance_from_heom(name):
    run = run_of(task := task_of(name), 4000)
    found, reported = run.series[POPULATION], biases(run).get(POPULATION)
    assert_agrees((found.value, found.error), exact(name), bias=0.015, widest=0.012)
    size, error = reported or (task.settings.approximations.get("the fit of the stand-in", 0), 0)
    assert abs(abs(found.value - exact(name)).max() - size) <= 3 * np.hypot(error, found.error.max())


@pytest.mark.parametrize("name", ["two modes", pytest.param("resonance", marks=pytest.mark.slow)])
def test_a_stand_in_that_lacks_its_modes_is_found_out(name):
    run = run_of(task_of(name, crude=True), 6000)
    found, probed = run.series[POPULATION], run.series[f"bias/{POPULATION}"]
    true = abs(found.value - exact(name)).max()
    assert true > 0.025 and abs(abs(probed.value).max() - true) <= 0.2 * true + 3 * probed.error.max()


@pytest.mark.slow
def test_a_long_run_is_held_to_equilibrium_and_to_the_real_bath():
    source = job_of(PAIR, 77, CHLOROPHYLL, 1) | {"dynamics": {"start": 1, "t_max": 8000, "time_step": 400}}
    run = run_of(simulation_of(source, "spectra=null"), 512)
    relaxed = run.series[f"bias/relaxed/{POPULATION}"]
    assert (abs(relaxed.value) <= 0.01 + 3 * relaxed.error).all() and 0 < relaxed.error.max() < 0.01
    assert re.search("real bath at an early time.* against exact equilibrium", bias_lines(run)[0])


@pytest.mark.slow
@pytest.mark.parametrize("kelvin", [77, 300])
def test_in_48_modes_the_late_emission_is_the_steady_one(kelvin):
    source = job_of(PAIR, kelvin, CHLOROPHYLL, 120, "steady_fluorescence", time_step=4, engine="auto")
    source["spectra"]["fluorescence"] = {"t2": 6000, "t_max": 120}
    task = simulation_of(source)
    found = in_the_laboratory(task, 200 if kelvin < 100 else 100)
    (_, (late,), (error,)), (_, steady, own_error) = found["fluorescence"], found["steady_fluorescence"]
    absorbed = (task.job.system.dipoles**2).sum() / 3
    assert task.settings["hybrid"].long_wait.tail
    assert_agrees((late / absorbed, np.hypot(error / absorbed, own_error)), steady, bias=0.015, widest=0.025)


@pytest.mark.slow
def test_uncoupled_pigments_keep_the_ringing_of_their_own_modes():
    baths = {"overrides": [{"sites": [2], "components": [drude(20, 80)]}]}
    system = {"hamiltonian": [[12100, 0], [0, 12000]], "dipoles": [[1, 0, 0], [0, 1, 0]]}
    source = job_of(
        system, 150, [drude(30, 60), mode(0.25, 900, 10)], 60, "fluorescence", time_step=4, engine="auto"
    )
    source["bath"] |= baths
    task = simulation_of(source, "spectra.fluorescence.t2=[20, 700]", "hops.stand_in=true")
    solver, (times, mean, error) = Uncoupled(task.job), in_the_laboratory(task, 2000)["fluorescence"]
    for row, t2 in enumerate((20.0, 700.0)):
        curve = solver.emission(t2, times, np.ones((1, 2)))[0] * np.exp(-1j * solver.centre * times / HBAR)
        assert_agrees((mean[row], error[row]), curve, bias=0.005, widest=0.03)


@pytest.mark.slow
def test_the_error_bars_are_calibrated():
    task = task_of("two modes")
    stored = task.settings.to_dict()
    seeded = (replace(task.job, sampling=replace(task.job.sampling, seed=seed)) for seed in range(24))
    runs = [average(Simulation(own, stored), 32, workers=1).series[POPULATION] for own in seeded]
    values, errors = np.array([(run.value, run.error) for run in runs]).swapaxes(0, 1)
    assert np.sqrt(values.var(axis=0, ddof=1).sum() / np.mean(errors**2, axis=0).sum()) == pytest.approx(
        1, abs=0.25
    )


@pytest.mark.parametrize(
    ("t_max", "key", "stands_in"), [(200, "null", False), (200, "true", True), (9000, "null", True)]
)
def test_a_short_wait_keeps_the_real_bath(t_max, key, stands_in):
    keys = (
        f"dynamics={{start: 1, t_max: {t_max}, time_step: 50}}",
        f"hops.stand_in={key}",
        "spectra.engine=hybrid",
    )
    assert bool(simulation_of(job("warm trimer"), *keys).settings[ENGINE].long_wait) == stands_in


def test_tighten_gives_the_stand_in_another_mode_and_more_depth():
    loose, tight = (simulation_of(job("two modes"), f"hops.tighten={n}").settings[ENGINE] for n in (1, 4))
    assert tight.long_wait.baths[0].modes > loose.long_wait.baths[0].modes and tight.depth > loose.depth
    assert tight.long_wait.error < loose.long_wait.error and tight.step < loose.step


@pytest.mark.slow
def test_converge_tightens_the_stand_in():
    source = job_of(PAIR, 150, CASES["two modes"][2], 60, "fluorescence", time_step=6, engine="auto")
    keys = ["spectra.fluorescence.t2=600", "hops.stand_in=true"]
    (first,) = converge(source, keys, Options(trajectories=32, rounds=1, workers=1)).rounds
    assert {finding.setting for finding in first.findings} == {
        "hybrid step",
        "hybrid depth",
        "stand-in",
        "real bath",
    }


def test_the_bits_depend_on_neither_the_workers_nor_a_resume(tmp_path):
    keys = ["dynamics.t_max=1000", "dynamics.start=light"]
    once = hopsfarm.run(
        job("two modes"), tmp_path / "a.h5", overrides=[*keys, "sampling.trajectories=12"], workers=1
    )
    hopsfarm.run(job("two modes"), tmp_path / "b.h5", overrides=[*keys, "sampling.trajectories=5"], workers=1)
    twice = hopsfarm.run(
        job("two modes"), tmp_path / "b.h5", overrides=[*keys, "sampling.trajectories=12"], workers=2
    )
    assert np.array_equal(once.series[POPULATION].value, twice.series[POPULATION].value)


def test_a_stand_in_is_refused_beside_the_hierarchy_s_keys():
    with pytest.raises(InputError, match="hops.stand_in: only the hybrid"):
        load_job(job("two modes"), ["hops.k_max=4"])


@pytest.mark.slow
def test_a_dear_wait_is_told_its_cost_and_a_key_that_runs(monkeypatch):
    monkeypatch.setattr("hopsfarm.simulation.choice._LONG_RUN", 0.1)  # which spares a larger system's pilot
    source = job_of(FMO, 77, CHLOROPHYLL, 1) | {"dynamics": {"start": 1, "t_max": 1e6, "time_step": 5e4}}
    (warning,) = choose_settings(load_job(source, ["spectra=null"]))["warnings"]
    key = re.search(r"core-hours\. (dynamics.t_max): (\S+) takes", warning)
    assert not choose_settings(load_job(source, ["spectra=null", "=".join(key.groups())]))["warnings"]


def test_a_site_without_a_bath_gets_an_empty_stand_in():
    task = simulation_of(job("warm trimer"), "bath.overrides=[{sites: [2], components: []}]")
    assert [own.modes for own in task.settings[ENGINE].long_wait.baths] == [0, 0]


def test_a_long_chain_keeps_the_stand_in_in_a_patch():
    source = job_of(chain(10_000), 295, [drude(35, 50)], 100, "fluorescence", engine="auto")
    own = simulation_of(source, "spectra.fluorescence.t2=4000").settings["hybrid"]
    assert own.long_wait and 40 < own.sites < 300 and own.depth <= 1


def test_a_slow_preparation_tells_its_stage(monkeypatch):
    monkeypatch.setattr("hopsfarm.farm.stopping._TELL_EVERY", 0.0)
    told = []

    def prepare():
        stage("fitting")
        while not any(line.endswith("fitting") for line in told):
            pass

    Deadline(30).wait_for(prepare, inform=told.append)
    assert told[-1].startswith("preparing, for ")
