"""Jobs just past a rule that once gave them a wrong number in silence."""

from pathlib import Path

import numpy as np
import pytest

import hopsfarm
from benchmarks.sweep.judge import outcome_of
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.convergence.verdict import verdict_lines
from hopsfarm.job import load_job
from hopsfarm.results.bias import bias_lines, window_costs
from hopsfarm.simulation import choose_settings
from hopsfarm.units import HBAR
from tests.engines.paths.jobs import drude, in_the_laboratory, job_of
from tests.exact.solvers import ClassicalNoise, LineShape, Uncoupled, Vibronic
from tests.simulation.jobs import NO_BATH, assert_agrees, chain, samples, simulation_of

INPUTS = Path(__file__).parents[1] / "inputs"
pytestmark = pytest.mark.filterwarnings("ignore:.*optical dephasing", "ignore:.*raise its t_max")


def star(spokes, coupling):
    """A dark hub, which all the others feed."""
    matrix, dipoles = 12000 * np.eye(spokes + 1), np.tile([0.0, 0, 1], (spokes + 1, 1))
    matrix[0, 1:] = matrix[1:, 0] = coupling / spokes**0.5
    dipoles[0] = 0
    return {"hamiltonian": matrix, "dipoles": dipoles}


def sharp(*rows):
    return [{"modes": {"rows": list(rows), "gamma": 0}}]


def test_light_on_many_sites_feeds_their_acceptor(tmp_path):
    result = hopsfarm.run(INPUTS / "light_on_many_sites" / "job.yaml", tmp_path / "a.h5", workers=1)
    (hub,) = result.series["dynamics/population"].value
    assert hub == pytest.approx(np.sin(80 * np.arange(0, 101, 20) / HBAR) ** 2, abs=2e-3)


@pytest.mark.parametrize("spokes", [63, 64])
def test_so_it_does_in_a_bath(spokes):
    job = {
        "system": star(spokes, 80),
        "bath": {"components": [{"exponential": {"g": 60**2, "gamma": 100}}]},
        "dynamics": {"start": "light", "t_max": 100, "time_step": 25, "groups": [[1]]},
        "sampling": {"trajectories": 64},
    }
    found, mu = hopsfarm.run(job, workers=1).series["dynamics/population"], job["system"]["dipoles"]
    exact = ClassicalNoise(load_job(job), 0, 2000).populations(mu @ mu.T / spokes, 25.0 * np.arange(5))
    assert exact[0].max() > 0.5
    assert_agrees((found.value[0], found.error[0]), exact[0], widest=0.02)


@pytest.mark.parametrize("spokes", [63, 64, 500])
def test_the_emission_of_a_star_and_of_its_regions_is_that_of_all_its_sites(spokes):
    request = {"t2": 60, "t_max": 40, "regions": [[2, 3, 4]]}
    job = job_of(
        star(spokes, 80), 300, [], 40, "absorption", fluorescence=request, time_step=5, engine="auto"
    )
    task = simulation_of(job)
    found, exact = in_the_laboratory(task, 2), Vibronic(task.job)
    times, mu = found["absorption"][0], task.job.system.dipoles
    frame = np.exp(-1j * exact.centre * times / HBAR)
    whole, region = exact.emission(
        60, times, 1.0 * np.array([mu[:, 0] == 0, np.isin(range(len(mu)), [1, 2, 3])])
    )
    assert found["absorption"][1] == pytest.approx(
        exact.linear(mu, mu / 3, times) * frame, abs=0.003 * spokes
    )
    for name, curve in ("fluorescence", whole), ("fluorescence/regions/1", region):
        assert found[name][1][0] == pytest.approx(curve * frame, abs=0.01 * abs(curve).max())


def test_a_chain_keeps_its_halo_and_the_run_says_what_that_misplaces():
    job = job_of(chain(1000), 295, [drude(35, 50)], 80, "fluorescence", engine="auto")
    settings = choose_settings(load_job(job, ["spectra.fluorescence.t2=400", "system.disorder={sigma: 50}"]))
    assert settings["decomposition"]["bra"] == "halo" and settings["decomposition"]["misplaced"] < 0.01
    assert "coherent scattering" in settings["approximations"]


def test_no_patch_of_a_two_dimensional_spectrum_is_taken_to_hold_a_star():
    job = {"system": star(1000, 80), "bath": {"temperature": 300, "components": [drude(20, 100)]}}
    job |= {
        "spectra": {"two_dimensional": {"t1_max": 80, "t2": 0, "t_max": 80}},
        "sampling": {"trajectories": 1},
    }
    with pytest.raises(hopsfarm.InputError, match="a patch needs"):
        choose_settings(load_job(job))


DIMER = {"hamiltonian": [[12500, 60], [60, 12000]], "dipoles": [[0, 0, 1], [0, 1, 0]]}
WEAK_LINES = sharp([350, 0.03], [515, 0.05], [750, 0.04])


@pytest.mark.parametrize(
    ("system", "modes", "t2", "solver", "count"),
    [
        (DIMER, WEAK_LINES, 1000, Vibronic, 500),
        (DIMER | {"hamiltonian": [[12000, 120], [120, 12000]]}, sharp([240, 0.13]), 1400, Vibronic, 700),
        (chain(2, 0), sharp([500, 1]), 100, Uncoupled, 3000),
    ],
    ids=["lines at a gap", "a weak mode that a gap pumps", "uncoupled sites with a strong mode"],
)
def test_sharp_modes_are_followed_exactly(system, modes, t2, solver, count):
    job = job_of(system, 77, modes, 60, "fluorescence", time_step=3, engine="auto")
    task = simulation_of(job, f"spectra.fluorescence.t2={t2}")
    (times, mean, error), exact = in_the_laboratory(task, count)["fluorescence"], solver(task.job)
    curve = exact.emission(t2, times, np.ones((1, 2))) * np.exp(-1j * exact.centre * times / HBAR)
    assert_agrees((mean, error), curve, widest=0.04)  # the faults were 17 to 60%


def test_a_stand_in_keeps_a_line_in_resonance_and_warns_where_nothing_broadens_it():
    keys = "spectra.fluorescence.t2=1000", "hops.stand_in=true"
    damped, bare = (
        simulation_of(job_of(DIMER, 77, bath, 60, "fluorescence", time_step=3, engine="auto"), *keys)
        for bath in ([drude(8, 150), *WEAK_LINES], WEAK_LINES)
    )
    (bath,) = damped.settings["hybrid"].long_wait.baths
    assert any(abs(rate.imag - 515) < 10 and rate.real < 10 for rate in bath.kernel.gamma)
    assert any("misses its rates" in warning for warning in bare.warnings)


@pytest.mark.parametrize("name", ["absorption", "steady_fluorescence", "fluorescence"])
@pytest.mark.parametrize("bath", [drude(100, 40), drude(30, 600), drude(10, 300)])
def test_a_response_that_dies_gives_the_true_line_shape(name, bath):
    job = job_of({"hamiltonian": [[0]]}, 300, [bath], None, name, engine="auto")
    keys = ["spectra.fluorescence.t2=500", "sampling.trajectories=4"] * (name == "fluorescence")
    signal = hopsfarm.run(job, overrides=keys, workers=1).signals[name]
    g, times = LineShape(load_job(job, keys).bath.kinds[0], 300), np.linspace(0, 3 * signal.time[-1], 1500)
    cumulant = {"absorption": g, "steady_fluorescence": g.relaxed}.get(name, lambda t: g.after(500, t))(times)
    exact = np.trapezoid(np.exp(1j * np.outer(signal.frequency, times) / HBAR - cumulant), times).real
    exact /= 9 if name == "fluorescence" else 3
    assert signal.window == "none" and abs(signal.spectrum - exact).max() < 0.003 * exact.max()


def test_a_gaussian_keeps_its_width_unless_a_window_is_asked_for(tmp_path):
    job, sigma = INPUTS / "window_bias" / "job.yaml", 200 / np.sqrt(8 * np.log(2))
    plain = hopsfarm.run(job, tmp_path / "a.h5", workers=1)
    windowed = hopsfarm.run(job, tmp_path / "b.h5", overrides=["spectra.window=cosine"], workers=1)
    for result, lowered in (plain, 0), (windowed, 0.033):
        gauss = np.exp(-((result.absorption.frequency - 15000) ** 2) / (2 * sigma**2))
        exact = gauss * HBAR / sigma * np.sqrt(np.pi / 2) / 3
        assert abs(result.absorption.spectrum - exact).max() / exact.max() == pytest.approx(lowered, abs=2e-3)
        assert window_costs(result)["absorption"].size == pytest.approx(lowered, abs=3e-3)
    (line,) = bias_lines(windowed)
    assert "in absorption from the cosine window" in line and "it leaves out the step" in line
    study = converge(job, ["spectra.window=cosine"], Options(trajectories=64, workers=1))
    assert any(": 3.3" in line and "from the cosine window" in line for line in verdict_lines(study))


def test_a_response_that_does_not_die_keeps_the_window():
    job = job_of(chain(1), 300, [drude(0.3, 300)], None, "absorption")
    result = hopsfarm.run(job, overrides=["sampling.trajectories=4"], workers=1)
    assert result.absorption.window == "cosine" and result.absorption.time[-1] == pytest.approx(2000)
    assert "or more in absorption from the cosine window" in bias_lines(result)[0]


@pytest.mark.parametrize("step", [50 / 48.999999997, 1.02041])
def test_a_length_that_is_a_whole_number_of_steps_keeps_its_last_point(step):
    job = job_of(chain(2), 300, [], 50, "absorption", time_step=step) | {"bath": NO_BATH}
    job["spectra"]["two_dimensional"] = {"t1_max": 50, "t2": 0, "t_max": 50}
    settings = choose_settings(load_job(job | {"dynamics": {"start": 1, "t_max": 50, "time_step": step}}))
    points = [window["points"] for window in settings["windows"].values()]
    assert [*points, settings["maps"]["points1"], settings["maps"]["points"]] == [50] * 4
    assert not settings["warnings"]


PROTEIN = [{"renger_marcus": {"huang_rhys": 0.5}}]
MAPS = {"two_dimensional": {"t1_max": 40, "t2": 300, "t_max": 40}, "time_step": 10}
WAIT = {"fluorescence": {"t2": 600, "t_max": 48}, "time_step": 8}


@pytest.mark.parametrize(
    "spectra", [WAIT | {"engine": "hybrid"}, WAIT | {"engine": "hierarchy"}, MAPS | {"engine": "hierarchy"}]
)
def test_a_limit_on_memory_refuses_a_job_or_leaves_its_bits(spectra):
    bath = {"temperature": 77, "components": PROTEIN if spectra["engine"] == "hybrid" else [drude(35, 100)]}
    job = {"system": chain(4, -60), "bath": bath, "spectra": spectra, "sampling": {"trajectories": 1}}

    def outcome(limit):
        try:
            drawn = samples(task := simulation_of(job, f"hops.memory_limit={limit}"), 4)
        except hopsfarm.HopsfarmError as refusal:
            assert "hops.memory_limit" in str(refusal)
            return None
        return task.settings.to_dict(), [[*s.responses.values(), *s.scalars.values()] for s in drawn]

    ample, *others, least = map(outcome, (4, 50, 3e-3, 3e-4, 1e-6))
    assert least is None and others[0]
    for found in filter(None, others):
        np.testing.assert_equal(found, ample)


@pytest.mark.parametrize("seed", [3, 4, 10, 12, 13, 14, 17, 19, 26, 28, 93, 94, 117, 2018])
def test_a_handful_of_the_sweep_is_right(seed):
    assert outcome_of(seed).verdict == "right"
