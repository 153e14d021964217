"""The paths as a task like any other, and the choice of engine."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm import InputError
from hopsfarm.cli.main import main
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.job import load_job
from hopsfarm.results.moments import has_heavy_tails
from hopsfarm.simulation import choose_settings
from hopsfarm.task import Signal
from tests.engines.paths.jobs import CHLOROPHYLL, FMO, drude, in_the_laboratory, job_of, mode
from tests.farm.compare import assert_identical
from tests.simulation.jobs import chain, samples, simulation_of

TRIMER = job_of(chain(3, -100, disorder={"sigma": 50}), 200, [drude(60, 80)], 200, engine="auto")
NARROW = job_of(chain(3, 250), 300, [drude(30, 60), mode(0.55, 1400, 60)], 200, engine="auto")


def engines(job, *overrides):
    return list(choose_settings(load_job(job, overrides))["engines"].values())


@pytest.mark.parametrize(
    "overrides, engine, after_a_wait",
    [
        ([], "paths", "hybrid"),
        (["hops.tighten=2", "hops.memory_limit=1"], "paths", "hybrid"),
        (["hops.k_max=4"], "hierarchy", "hierarchy"),
        (["hops.equations=displaced"], "hierarchy", "hierarchy"),
        (["spectra.engine=hierarchy"], "hierarchy", "hierarchy"),
        (["spectra.engine=paths", "hops.dt=2"], "paths", "hierarchy"),
    ],
)
def test_the_keys_choose_the_engines(overrides, engine, after_a_wait):
    both = "spectra.fluorescence={t2: 300, t_max: 100, anisotropy: true}", *overrides
    assert engines(TRIMER, *both) == [engine, after_a_wait, "paths"]


@pytest.mark.slow
def test_a_strong_narrow_mode_gets_explicit_levels_and_without_them_its_emission_warns():
    assert engines(NARROW) == ["vibronic", "vibronic"]
    plain = ["spectra.engine=paths", "spectra.absorption=null", "sampling.trajectories=40"]
    with pytest.warns(UserWarning) as caught:
        hopsfarm.run(NARROW, overrides=[*plain, "sampling.target_error=0.01"], workers=1)
    for words in "heavy tails", "far from its target":
        assert any(words in (said := str(one.message)) and "Omit spectra.engine" in said for one in caught)


def test_a_job_without_a_hierarchy_fits_no_exponentials(monkeypatch):
    monkeypatch.setattr("hopsfarm.propagation.split.expand", None)
    monkeypatch.setattr("hopsfarm.engines.hierarchy.part.load_kernels", None)
    task = simulation_of(job_of(FMO, 300, CHLOROPHYLL, 200, engine="auto"))
    task.warm_up()
    assert task.fits == () and task.record_type.names == ("sites", "auxiliaries")
    assert [signal.tails for signal in task.signals] == ["watched", "watched"]


def test_the_bits_survive_workers_a_resume_and_a_merge(tmp_path, recwarn):
    def run(name, count, *overrides, workers=1):
        return hopsfarm.run(
            TRIMER, tmp_path / name, overrides=[f"sampling.trajectories={count}", *overrides], workers=workers
        )

    run("parts.h5", 37)
    whole = run("whole.h5", 150, workers=2)
    assert_identical(whole.path, run("parts.h5", 150, "spectra.engine=paths").path)
    with pytest.raises(InputError, match="spectra.engine: the stored run computes absorption with the paths"):
        run("parts.h5", 200, "spectra.engine=hierarchy")
    other = run("other.h5", 50, "sampling.seed=2")
    assert main(["merge", str(whole.path), str(other.path), "--output", str(tmp_path / "all.h5")]) == 0
    means = [
        r.signals["steady_fluorescence"].response for r in (whole, other, hopsfarm.load(tmp_path / "all.h5"))
    ]
    np.testing.assert_allclose(means[2], (3 * means[0] + means[1]) / 4)
    assert not [warning for warning in recwarn if warning.category is UserWarning]


def test_the_error_bars_are_calibrated():
    overrides = "sampling={target_error: 0.03, seed: %d}"
    results = [hopsfarm.run(TRIMER, overrides=[overrides % seed], workers=1) for seed in range(12)]
    for name in results[0].signals:
        spectra, errors = np.array(
            [(r.signals[name].spectrum, r.signals[name].spectrum_error) for r in results]
        ).swapaxes(0, 1)
        assert np.sqrt(spectra.var(axis=0, ddof=1).sum() / np.mean(errors**2, axis=0).sum()) == pytest.approx(
            1, abs=0.25
        )


def test_one_huge_block_is_a_heavy_tail_and_normal_blocks_are_not():
    signal, sizes = Signal("absorption", np.arange(2.0), 0, "", tails="watched"), np.full(32, 8)
    blocks = 10 + np.random.default_rng(0).standard_normal((200, 32, 1))
    assert sum(has_heavy_tails(signal, spectra, sizes) for spectra in blocks) <= 2
    blocks[:, 5] += 12
    assert all(has_heavy_tails(signal, spectra, sizes) for spectra in blocks)


def test_converge_halves_the_step_on_the_same_noise():
    study = converge(TRIMER, options=Options(workers=1, trajectories=256))
    (finding,) = study.rounds[0].findings
    assert study.verdict == "converged" and finding.setting == "paths" and finding.keys == {"hops.tighten": 4}
    assert 0 < finding.absolute.error < 0.001


@pytest.mark.parametrize("system", [chain(1), chain(5, -200), chain(2, 100, disorder={"sigma": 80})])
def test_an_omitted_t_max_outlasts_the_response(system):
    job = job_of(system, 150, [drude(60, 80)], None)
    for times, response, error in in_the_laboratory(simulation_of(job), 100).values():
        size = (abs(response) - 3 * error) / abs(response[0])
        assert size[times > 0.7 * times[-1]].max() < 0.01 < size[times > 0.2 * times[-1]].max()


def test_an_omitted_t_max_outlasts_a_photon_that_leaks():
    hamiltonian = np.zeros((9, 9))
    hamiltonian[0, 1:] = hamiltonian[1:, 0] = 200
    system = {"hamiltonian": hamiltonian, "dipoles": np.eye(9, 1) * [1, 0, 0]}
    job = job_of(
        system | {"decay": [{"sites": [1], "lifetime": 30}]}, 300, [drude(80, 100)], None, "absorption"
    )
    job["bath"]["overrides"] = [{"sites": [1], "components": []}]
    task = simulation_of(job)
    times, response, _ = in_the_laboratory(task, 8)["absorption"]
    assert task.signals[0].window == "none"
    assert abs(response[times > 0.7 * times[-1]]).max() < 0.01 * abs(response[0])


def test_paths_end_where_the_response_has_died_and_lose_nothing():
    job = job_of(chain(3, -100), 300, [drude(100, 60)], 2000, "absorption", time_step=8)
    task = simulation_of(job)
    (contour,) = task.settings["paths"].contours
    assert contour.points < 100
    _, response, error = in_the_laboratory(task, 200)["absorption"]
    assert (abs(response) + error)[contour.points - 1] < 3e-4 * abs(response[0])
    assert not samples(task, 1)[0].responses["absorption"][contour.points :].any()


def test_steady_emission_past_its_limit_is_refused_with_an_estimate():
    with pytest.raises(InputError, match=r"steady_fluorescence: .* 50,000 sites .* s a trajectory and .* GB"):
        choose_settings(load_job(job_of(chain(50_000), 300, [drude(35, 50)], 200)))


def test_a_contour_of_too_many_segments_goes_to_the_hierarchy_or_is_refused():
    job = job_of(chain(2, -500), 77, [drude(0.5, 50)], 40_000, "absorption", engine="auto")
    assert engines(job) == ["hierarchy"]
    with pytest.raises(InputError, match="spectra.absorption: a path would have .* segments"):
        engines(job, "spectra.engine=paths")


def test_parallel_dipoles_have_no_circular_dichroism_at_all():
    system = chain(3, dipoles=[0.3, 1, 2], positions=[[0, 0, 0], [9, 1, 0], [17, 5, 3]])
    task = simulation_of(job_of(system, 300, [drude(60, 80)], 100, "absorption", "circular_dichroism"))
    assert not samples(task, 1)[0].responses["circular_dichroism"].any()
