"""Explicit levels, against solvers that share no code with them."""

import csv
from dataclasses import replace
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from hopsfarm.bath.cumulant import line_shape
from hopsfarm.convergence.tightenings import Setups, tightenings
from hopsfarm.engines.paths.vibronic import rules, waits
from hopsfarm.engines.paths.vibronic.settings import Size
from hopsfarm.engines.registry import ENGINES
from hopsfarm.job import load_job
from hopsfarm.results.transform import Transform
from hopsfarm.simulation import Simulation
from hopsfarm.simulation.choice import with_times
from hopsfarm.units import BOLTZMANN, HBAR
from tests.engines.paths.jobs import CHLOROPHYLL, FMO, drude, in_the_laboratory, job_of, mode
from tests.exact.oscillators import exact_responses
from tests.simulation.jobs import assert_agrees, chain, mean_and_error, samples, simulation_of, with_settings

REFERENCES = Path(__file__).parent / "references"
TWISTED = {
    "hamiltonian": [[100, 450], [450, -100]],
    "dipoles": [[1, 0, 0], [0.8, 0.6, 0]],
    "positions": [[0, 0, 0], [0, 0, 4]],
}
DYE = [drude(100, 100), mode(0.6, 1400, 40)]


def vibronic(*arguments, **spectra):
    return job_of(*arguments, engine="vibronic", **spectra)


def by_diagonalisation(system, temperature, modes, times):
    """`modes` are (site, frequency, Huang-Rhys factor, levels), each in a space of its own."""
    h, mu, place = (np.array(system[key], float) for key in ("hamiltonian", "dipoles", "positions"))
    sizes, ground, coupling = [levels for *_, levels in modes], 0, 0
    for number, (site, frequency, huang_rhys, levels) in enumerate(modes):
        ladder = np.diag(np.sqrt(np.arange(1, levels)), 1)
        a = reduce(np.kron, [ladder if n == number else np.eye(size) for n, size in enumerate(sizes)])
        ground = ground + frequency * (a.T @ a).diagonal()
        coupling = coupling + frequency * huang_rhys**0.5 * np.kron(np.diag(np.eye(len(h))[site]), a + a.T)
    energies, states = np.linalg.eigh(
        np.kron(h, np.eye(len(ground))) + np.diag(np.tile(ground, len(h))) + coupling
    )
    states = states.reshape(len(h), len(ground), -1)
    twist = np.einsum("mna,mna->mn", place[:, None] - place, np.cross(mu[:, None], mu))
    warm, relaxed = (np.exp(-(e - e.min()) / (BOLTZMANN * temperature)) for e in (ground, energies))

    def response(tensor, weights):
        strengths = (np.tensordot(tensor, states, 1) * states).sum(axis=0) * weights
        lower, upper = (np.exp(-1j * np.outer(e, times) / HBAR) for e in (-ground, energies))
        return (strengths @ upper * lower).sum(axis=0)

    return {
        "absorption": response(mu @ mu.T / 3, warm[:, None] / warm.sum()),
        "circular_dichroism": response(twist, warm[:, None] / warm.sum()),
        "steady_fluorescence": response(mu @ mu.T / 3, relaxed / relaxed.sum()),
    }


SIGNALS = "absorption", "circular_dichroism", "steady_fluorescence"


@pytest.mark.parametrize("temperature", [10, 295])
def test_two_undamped_modes_are_diagonalised(temperature):
    job = job_of(
        TWISTED,
        temperature,
        [{"modes": {"rows": [[1400, 0.3], [700, 0.1]], "gamma": 0}}],
        60,
        *SIGNALS,
        engine="auto",
    )
    task = simulation_of(job)
    assert all(ladder.diagonalised for ladder in task.settings["vibronic"].ladders)
    found = in_the_laboratory(task, 2)
    modes = [(site, *line) for site in (0, 1) for line in ((1400, 0.3, 6), (700, 0.1, 4))]
    for name, exact in by_diagonalisation(TWISTED, temperature, modes, found["absorption"][0]).items():
        assert_agrees(found[name][1:], exact, bias=0.01, widest=1e-12)


@pytest.mark.parametrize("by_paths", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_sites_with_different_modes_one_of_them_warm(by_paths, monkeypatch):
    if by_paths:
        monkeypatch.setattr("hopsfarm.engines.paths.vibronic.engine._MOST_DIAGONALISED", 0)
    job = vibronic(TWISTED, 295, [{"modes": {"rows": [[1300, 0.5]], "gamma": 0}}], 40, *SIGNALS)
    job["bath"]["overrides"] = [{"sites": [2], "components": [{"modes": {"rows": [[400, 0.4]], "gamma": 0}}]}]
    task = simulation_of(job)
    assert all(ladder.diagonalised != by_paths for ladder in task.settings["vibronic"].ladders)
    found = in_the_laboratory(task, 100 if by_paths else 2)
    modes = (0, 1300, 0.5, 12), (1, 400, 0.4, 14)
    for name, exact in by_diagonalisation(TWISTED, 295, modes, found["absorption"][0]).items():
        assert_agrees(found[name][1:], exact, bias=0.007, widest=0.012)


@pytest.mark.parametrize(
    "components",
    [[drude(80, 100), mode(0.7, 1400, 200)], [drude(40, 100), mode(0.6, 450, 80)], [drude(800, 106)]],
)
def test_uncoupled_unlike_sites_have_a_monomers_closed_form(components):
    """The second site is dark and far above. It keeps the first one's noise from being averaged by hand."""
    job = vibronic(
        {"hamiltonian": [[0, 0], [0, 3000]], "dipoles": [[1, 1, 1], [0, 0, 0]]},
        200,
        components,
        40,
        time_step=1,
    )
    job["bath"]["overrides"] = [{"sites": [2], "components": []}]
    task = simulation_of(job)
    found, bath = in_the_laboratory(task, 60), task.job.bath
    times, kind = found["absorption"][0], bath.kind_of_site[0]
    g = line_shape(bath.kinds[kind], 200, times)
    assert_agrees(found["absorption"][1:], np.exp(-g), 0.005, 0.025)
    emission = np.exp(2j * bath.reorganizations[kind] * times / HBAR - g.conj())
    assert_agrees(found["steady_fluorescence"][1:], emission, 0.005, 0.025)


@pytest.mark.slow
def test_a_damped_oscillator_leaves_no_noise_and_is_lindblads():
    bath = [{"exponential": {"g": 1.2e6, "gamma": "100+1500j"}}]
    task = simulation_of(
        vibronic(chain(3, 400), None, bath, 60, "absorption", time_step=2, polarization=[0, 0, 1])
    )
    times, mean, error = in_the_laboratory(task, 200)["absorption"]
    hamiltonian = task.job.system.couplings.toarray()
    exact, _ = exact_responses(hamiltonian, 1.2e6, 100 + 1500j, 7, 0, 2, len(times), step=0.5)
    assert_agrees((mean, error), exact, 0.005, 0.005)


@pytest.mark.slow
def test_the_fluorescence_after_a_wait_is_lindblads():
    job = vibronic(
        chain(2, 400),
        None,
        [{"exponential": {"g": 1.2e6, "gamma": "100+1500j"}}],
        40,
        "fluorescence",
        time_step=2,
        polarization=[0, 0, 1],
    )
    job["spectra"]["fluorescence"]["t2"] = [0, 100]
    task = simulation_of(job)
    times, mean, error = in_the_laboratory(task, 300)["fluorescence"]
    for row, t2 in enumerate((0, 100)):
        _, exact = exact_responses(
            task.job.system.couplings.toarray(), 1.2e6, 100 + 1500j, 9, t2, 2, len(times)
        )
        assert_agrees((mean[row], error[row]), exact, 0.01, 0.012)


@pytest.mark.slow
def test_the_clusters_of_a_pulse_add_up_to_the_whole():
    """Any pair of the three sites is within two steps."""
    job = vibronic(
        chain(3, -300, disorder={"sigma": 200}),
        295,
        [drude(30, 100), mode(0.4, 1400, 200)],
        24,
        "fluorescence",
        time_step=2,
    )
    job["spectra"]["fluorescence"]["t2"] = 80
    whole, cut = simulation_of(job), simulation_of(job, "sampling.ket=sites", "sampling.bra={neighbors: 2}")
    assert cut.settings["vibronic"].pulse.halo and not whole.settings["vibronic"].pulse.halo
    (mean, error), (other, its_error) = (
        mean_and_error(samples(task, 400), "fluorescence") for task in (cut, whole)
    )
    assert_agrees((mean, np.hypot(error, its_error)), other, 0.01, 0.025)


@pytest.mark.parametrize(("t2", "offers"), [(400, True), (450, False)])
def test_it_waits_only_while_the_rest_stays_tame(t2, offers):
    job = vibronic(chain(20), 295, [drude(50, 50), mode(0.6, 1400, 200)], 60, "fluorescence")
    job["spectra"]["fluorescence"]["t2"] = t2
    assert waits.can_wait(load_job(job)) == offers


def test_converge_tightens_the_step_and_the_levels_on_one_noise():
    setups = Setups(lambda keys: load_job(vibronic(chain(2, 400), 295, DYE, 24, time_step=2), keys))
    found, refused = tightenings(setups, {})
    assert [one.name for one in found] == ["vibronic step", "explicit levels"] and not refused
    given, *tighter = (
        samples(task, 1)[0].responses for task in setups.tasks([setups.given, *(one.setup for one in found)])
    )
    for name, own in product(given, tighter):
        assert 0 < abs(own[name] - given[name]).max() < 0.02 * abs(given[name]).max()


@pytest.mark.slow
def test_a_damped_trimer_agrees_with_the_hierarchy():
    job = vibronic(chain(3, 350), 295, [drude(60, 100), mode(0.5, 1400, 150)], 60, "absorption", time_step=2)
    _, mean, error = in_the_laboratory(simulation_of(job), 300)["absorption"]
    _, other, its_error = in_the_laboratory(simulation_of(job, "spectra.engine=hierarchy"), 400)["absorption"]
    assert_agrees((mean, np.hypot(error, its_error)), other, 0.005, 0.04)


def reference(name):
    rows = list(csv.DictReader((REFERENCES / f"{name}.csv").read_text(encoding="utf-8").splitlines()[1:]))
    rows = np.array(
        [[r["real"], r["imag"], r["error"]] for r in rows if r["signal"] == "steady_fluorescence"], float
    )
    return rows[:, 0] + 1j * rows[:, 1], rows[:, 2]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dye_h_dimer", "charge_transfer"])
def test_an_emission_agrees_with_its_reference_and_its_error_bars_are_calibrated(name):
    task, runs, each = simulation_of(REFERENCES / f"{name}.yaml", "spectra.absorption=null"), 40, 64
    assert task.settings.engines == {"steady_fluorescence": "vibronic"}
    (signal,), (exact, own) = task.signals, reference(name)
    drawn = samples(task, runs * each)
    mean, error = mean_and_error(drawn, signal.name)
    assert_agrees(
        (mean * np.exp(-1j * signal.carrier * signal.time / HBAR), np.hypot(error, own)), exact, 0.004, 0.012
    )
    spectra = Transform(signal)(np.array([one.responses[signal.name] for one in drawn])).reshape(
        runs, each, -1
    )
    whole = spectra.mean(axis=(0, 1))
    scores = ((spectra.mean(axis=1) - whole) / spectra.std(axis=1, ddof=1) * each**0.5)[
        :, whole > whole.max() / 10
    ]
    assert 0.8 < scores.std() < 1.2 and np.mean(abs(scores) < 2) > 0.9


def in_bases(task, sizes, probe=None):
    (ladder,) = task.settings["vibronic"].ladders
    ladders = (replace(ladder, sizes=(sizes,), chances=(1.0,), probe=probe),)
    return with_settings(task, "vibronic", ladders=ladders, probe_chance=float(bool(probe)))


@pytest.mark.parametrize(
    ("sites", "coupling", "name"),
    [
        pytest.param(4, 500, "steady_fluorescence", marks=pytest.mark.slow),
        pytest.param(5, -500, "steady_fluorescence", marks=pytest.mark.long),
        pytest.param(6, 500, "absorption", marks=pytest.mark.long),
    ],
)
def test_the_reported_bias_is_that_against_the_full_basis(sites, coupling, name):
    task = simulation_of(vibronic(chain(sites, coupling, disorder={"sigma": 150}), 295, DYE, 60, name))
    (ladder,), (signal,) = task.settings["vibronic"].ladders, task.signals
    probed = samples(in_bases(task, ladder.sizes[-1], ladder.probe), 12)
    full = samples(in_bases(task, Size(ladder.probe.quanta + 1, 99)), 12)
    own, exact, reported = (
        Transform(signal)(np.mean(rows, axis=0))
        for rows in (
            [s.responses[name] for s in probed],
            [s.responses[name] for s in full],
            [s.scalars["bias/" + name] for s in probed],
        )
    )
    true = abs(own - exact).max()
    assert true < 0.01 * exact.max() and abs(own - exact - reported).max() < 0.35 * true


def test_clusters_with_halos_add_up_to_the_whole_chain():
    job = vibronic(
        chain(150, -200, disorder={"sigma": 300}), 295, [mode(0.3, 1400, 200)], 24, "absorption", time_step=2
    )
    cut, whole = simulation_of(job), simulation_of(job, "sampling.ket=all")
    assert cut.settings["vibronic"].paths.halo and not whole.settings["vibronic"].paths.halo
    (mean, error), (other, its_error) = (
        mean_and_error(samples(task, 40), "absorption") for task in (cut, whole)
    )
    assert_agrees((mean, np.hypot(error, its_error)), other, 0.005)


def test_at_fixed_settings_a_trajectory_is_smooth_in_the_model():
    def job(x):
        system = {
            "hamiltonian": [[100 * x, 400 + 100 * x], [400 + 100 * x, 0]],
            "disorder": {"sigma": 100 + 50 * x},
        }
        return vibronic(system, 77, [drude(100, 100), mode(0.5 + 0.1 * x, 1400, 60)], 30, time_step=2)

    settings = simulation_of(job(0)).settings.to_dict()
    drawn = [samples(Simulation(load_job(job(x)), settings), 1)[0].responses for x in np.linspace(0, 0.2, 6)]
    for name in drawn[0]:
        rows = np.array([one[name] for one in drawn])
        assert abs(np.diff(rows, 2, axis=0)).max() < 0.1 * abs(np.diff(rows, axis=0)).max()


@pytest.mark.parametrize(
    ("components", "pays"),
    [
        (CHLOROPHYLL, False),
        ([{"renger_marcus": {"huang_rhys": 1.0}}], False),
        ([mode(0.19, 1400, 30)], False),
        ([mode(0.21, 1400, 30)], True),
        ([{"modes": {"rows": [[1350, 0.1], [1420, 0.1], [1480, 0.1]], "gamma": 10}}], True),
        ([{"log_normal": {"huang_rhys": 0.6, "frequency": 1400, "sigma": 0.05}}], True),
        ([mode(1.0, 100, 20)], False),
        ([mode(4.0, 100, 20)], True),
        ([drude(330, 106)], False),
        ([drude(360, 106)], True),
    ],
)
def test_it_offers_only_for_a_strong_mode_or_a_trap(components, pays):
    problem = with_times(load_job(job_of(FMO, 300, components, 100, "steady_fluorescence", engine="auto")))
    assert rules.pays(problem) == pays
    assert pays or isinstance(ENGINES["vibronic"].offer(problem, np.inf), str)
