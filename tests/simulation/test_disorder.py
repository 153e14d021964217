"""Common, correlated and coupling disorder, in every engine."""

import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import norm, qmc

from hopsfarm.errors import InputError
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.simulation import Simulation
from hopsfarm.units import BOLTZMANN, HBAR
from tests.engines.two_dimensional import jobs as maps
from tests.kinetics import jobs as kinetics
from tests.simulation.jobs import (
    NO_BATH,
    WARM,
    assert_agrees,
    chain,
    mean_and_error,
    no_poll,
    samples,
    simulation,
    simulation_of,
)

H = np.array([[12100, -80, 0], [-80, 12000, 60], [0, 60, 11950]])
DIPOLES = np.array([[1, 0, 0], [0.6, 0.8, 0], [0, 0.6, 0.8]])
SIGMA, C = np.array([90, 60, 40]), np.array([[1, -0.6, 0.3], [-0.6, 1, 0.2], [0.3, 0.2, 1]])
DISORDER = {"sigma": SIGMA, "common": 45, "correlation": {"matrix": C}, "couplings": 35}
TRIMER = {"hamiltonian": H, "dipoles": DIPOLES, "disorder": DISORDER}
BATHLESS = {"temperature": 200, "components": []}
MODE = {"temperature": 200, "components": [{"modes": {"rows": [[1200, 0.5]], "gamma": 0}}]}


def matrices(count=4096):
    """The trimer's Hamiltonians, evenly spread over its disorder."""
    normals = norm.ppf(qmc.Sobol(6, rng=1).random(count))
    energies = normals[:, :3] @ np.linalg.cholesky(C).T * SIGMA + 45 * normals[:, 3:4]
    found = H + energies[:, None] * np.eye(3)
    for n in 0, 1:
        found[:, n, n + 1] = found[:, n + 1, n] = H[n, n + 1] + 35 * normals[:, 4 + n]
    return found


def model_of(system):
    sections = {"bath": NO_BATH, "spectra": {"absorption": {}}, "sampling": {"trajectories": 1}}
    return load_job({"system": system, **sections}).model


def in_frame(task, name, count):
    """About 12,000 cm⁻¹."""
    mean, error = mean_and_error(samples(task, count), name)
    return mean * np.exp(-1j * (task.settings.carrier - 12000) * task.signals[0].time / HBAR), error


@pytest.mark.parametrize("sigma", [SIGMA, [90, 0, 40], 0])
@pytest.mark.parametrize(("common", "correlation"), [(45, None), (45, C), (0, C), (0, np.ones((3, 3)))])
def test_a_realisation_has_the_covariance_and_its_common_mode_is_apart(sigma, common, correlation):
    keys = {
        "sigma": sigma,
        "common": common,
        "correlation": correlation is not None and {"matrix": correlation},
    }
    model = model_of(chain(3, disorder={key: value for key, value in keys.items() if value is not False}))
    sigma = np.broadcast_to(sigma, 3)
    covariance = (np.eye(3) if correlation is None else correlation) * np.outer(sigma, sigma) + common**2
    whole, rest = (model.realisation(np.eye(3), less) for less in (False, True))
    np.testing.assert_allclose(whole @ whole.T, covariance, atol=0.01)
    np.testing.assert_allclose(rest @ rest.T + model.common.variance, covariance, atol=0.01)
    np.testing.assert_allclose(np.ptp(whole - rest, axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(model.system.disorder**2, covariance.diagonal())
    narrow = model.patch(np.arange(2))
    np.testing.assert_allclose(narrow.realisation(np.eye(2)), whole[:2, :2], atol=0.01)


def test_a_patch_has_the_couplings_of_its_draw_without_making_the_others():
    model = model_of(chain(2000, disorder={"couplings": 20}))
    drawn, sites = model.snapshot(model.snapshot_number(7)), np.array([901, 900, 903, 902])
    patch = drawn.remade(snapshots=None).patch(sites).hamiltonian().toarray()
    assert "couplings" not in vars(drawn.system)
    whole = pickle.loads(pickle.dumps(drawn)).hamiltonian()
    np.testing.assert_array_equal(patch, whole[sites][:, sites].toarray())
    assert (whole != whole.T).nnz == 0 and whole.nnz == 2 * 1999
    assert (whole.data.mean(), whole.data.std()) == pytest.approx((-100, 20), abs=1.5)


@pytest.mark.parametrize(
    ("engine", "name", "count"),
    [
        ("hierarchy", "absorption", 700),
        ("hierarchy", "fluorescence", 700),
        ("paths", "absorption", 300),
        ("paths", "steady_fluorescence", 300),
        ("paths", "fluorescence", 300),
        ("hybrid", "fluorescence", 300),
    ],
)
def test_without_a_bath_the_response_is_the_mean_over_hamiltonians(engine, name, count):
    request = {"t_max": 160} | ({"t2": 48} if name == "fluorescence" else {})
    spectra = {name: request, "time_step": 8, "polarization": [1, 0, 0]}
    task = simulation(TRIMER, spectra, BATHLESS, engine=engine)
    assert task.settings.engines[name] == engine
    energies, states = np.linalg.eigh(matrices() - 12000 * np.eye(3))
    weights = (DIPOLES[:, 0] @ states) ** 2 + 0j
    if name == "steady_fluorescence":
        boltzmann = np.exp(-energies / (BOLTZMANN * 200))
        weights *= boltzmann / boltzmann.sum(axis=1, keepdims=True)
    elif name == "fluorescence":
        weights *= np.exp(-48j * energies / HBAR)
        weights *= weights.sum(axis=1, keepdims=True).conj()
    phases = np.exp(-1j * energies[..., None] * task.signals[0].time / HBAR)
    exact = np.einsum("fk,fkt->t", weights, phases) / len(weights)
    assert_agrees(in_frame(task, name, count), exact, bias=0.005, widest=0.03)


@pytest.mark.parametrize(
    ("engine", "name", "bath"),
    [
        ("hierarchy", "absorption", WARM),
        ("hierarchy", "fluorescence", WARM),
        ("vibronic", "absorption", MODE),
        ("vibronic", "steady_fluorescence", MODE),
    ],
)
def test_a_common_shift_is_averaged_exactly(engine, name, bath):
    request = {"t_max": 96} | ({"t2": 48} if name == "fluorescence" else {})
    plain, shifted = (
        simulation(
            chain(2, energies=12000, disorder=disorder), {name: request, "time_step": 2}, bath, engine=engine
        )
        for disorder in (None, {"common": 70})
    )
    shifted = Simulation(shifted.job, plain.settings.to_dict())
    expected, found = (samples(task, 1)[0].responses[name] for task in (plain, shifted))
    damping = np.exp(-((70 * plain.signals[0].time / HBAR) ** 2) / 2)
    np.testing.assert_allclose(found, expected * damping, atol=1e-6)


@pytest.mark.parametrize("engine", ["hierarchy", "hybrid"])
def test_the_couplings_of_a_dimer_dephase_its_beats_and_a_shared_shift_does_not(engine):
    disorder = {"couplings": 20, "common": 60, "sigma": 50, "correlation": {"matrix": np.ones((2, 2))}}
    job = {
        "system": chain(2, 80, disorder=disorder),
        "bath": BATHLESS,
        "dynamics": {"start": 1, "t_max": 300, "time_step": 10},
        "spectra": {"engine": engine},
        "sampling": {"trajectories": 1, "seed": 1},
    }
    found = average(simulation_of(job), 300, workers=1).series["dynamics/population"]
    angle = 2 * np.arange(0, 301, 10) / HBAR
    exact = (1 + np.cos(80 * angle) * np.exp(-((20 * angle) ** 2) / 2)) / 2
    assert_agrees((found.value[0], found.error[0]), exact, bias=0.005, widest=0.03)


def test_the_kinetics_averages_its_rates_over_the_couplings_and_ignores_a_shared_shift():
    disorder = {"couplings": 4, "common": 60, "sigma": 50, "correlation": {"matrix": np.ones((2, 2))}}
    plain = kinetics.found(kinetics.mean_of(kinetics.job(kinetics.PAIR), 2), "rate")[0]
    found = kinetics.found(kinetics.mean_of(kinetics.job(kinetics.PAIR, disorder=disorder), 600), "rate")
    assert_agrees(found, plain * (1 + (4 / 5) ** 2), bias=0.005, widest=0.06)


@pytest.mark.slow
def test_a_map_is_that_of_snapshots_of_the_disorder():
    found = []
    for system in TRIMER, {"hamiltonian": matrices(), "dipoles": DIPOLES}:
        task = maps.task_of(maps.job_of(system, (), t1_max=60, t2=45, t_max=60))
        mean, error = maps.mean_and_error(maps.samples(task, 600)["nonrephasing"])
        times = 15 * np.add.outer(np.arange(5), np.arange(5))
        found.append((mean * np.exp(-1j * (task.settings.carrier - 12000) * times / HBAR), error))
    assert_agrees((found[0][0], np.hypot(found[0][1], found[1][1])), found[1][0], widest=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["absorption", "steady_fluorescence"])
@pytest.mark.parametrize("rest", [[], WARM["components"]], ids=["diagonalised", "paths"])
def test_explicit_levels_give_what_they_give_for_snapshots_of_the_disorder(name, rest):
    rest = [{"drude_lorentz": {"reorganization": 35, "gamma": 100}}] * len(rest)
    bath, spectra = MODE | {"components": MODE["components"] + rest}, {name: {"t_max": 96}, "time_step": 2}
    found = [
        in_frame(simulation(system, spectra, bath, engine="vibronic"), name, 200)
        for system in (TRIMER, {"hamiltonian": matrices(), "dipoles": DIPOLES})
    ]
    assert_agrees((found[0][0], np.hypot(found[0][1], found[1][1])), found[1][0], widest=0.05)


def test_patches_of_a_long_chain_keep_the_correlation():
    """A length far beyond the coherence shifts the line of a chain as one."""
    sites, spectra = 20_000, {"absorption": {"t_max": 160}, "time_step": 8}
    disorder = {"sigma": 40, "common": 30, "correlation": {"length": 1e7}}
    system = chain(sites, energies=12200, positions=np.outer(range(sites), [10, 0, 0]), disorder=disorder)
    task = simulation(system, spectra, BATHLESS, engine="paths")
    exact = sites / 3 * np.exp(-((50 * task.signals[0].time / HBAR) ** 2) / 2)
    assert_agrees(in_frame(task, "absorption", 3), exact)
    with pytest.raises(InputError, match=r"system\.disorder\.correlation: the hierarchy"):
        simulation(system, spectra, BATHLESS, engine="hierarchy")


def test_patches_of_a_map_that_differ_only_in_their_correlation_are_told_apart():
    """Of dimers that are far from each other. A seed's map must not depend on those that came before it."""
    pairs = np.kron(np.eye(20), [[12000, 90], [90, 12000]])
    matrix = block_diag(*([[1, c], [c, 1]] for c in np.linspace(-1, 1, 20)))
    system = {"hamiltonian": pairs, "disorder": {"sigma": 90, "correlation": {"matrix": matrix}}}
    task = maps.task_of(maps.job_of(system, (), t1_max=30, t2=15, t_max=30, patch=2))
    draws, again = task.draw(0, 4), Simulation(task.job, task.settings.to_dict())
    last = [task.run(draw, None, no_poll).scalars for draw in draws][-1]
    for name, alone in again.run(draws[-1], None, no_poll).scalars.items():
        np.testing.assert_array_equal(last[name], alone)


@pytest.mark.parametrize("system", [chain(2), chain(200), {"hamiltonian": np.full((60, 60), 0.01)}])
def test_the_range_of_energies_covers_the_draws_of_the_couplings(system):
    job = simulation(
        system | {"disorder": {"couplings": 30}}, {"absorption": {"t_max": 50}}, WARM, engine="paths"
    ).job
    scales = scales_of(job)
    energies = [np.linalg.eigvalsh(one.hamiltonian().toarray()) for one in job.model.some_snapshots(20)]
    assert scales.radius / 3 < abs(np.array(energies) - scales.centre).max() < scales.radius


@pytest.mark.parametrize(
    ("disorder", "sigma"),
    [({"common": 80}, 80), ({"sigma": 80, "correlation": {"matrix": np.ones((4, 4))}}, 80)],
)
def test_an_omitted_length_follows_a_shared_shift_to_its_end(disorder, sigma):
    task = simulation(chain(4, disorder=disorder), {"absorption": {}}, BATHLESS, engine="paths")
    assert 3 < task.signals[0].time[-1] * sigma / HBAR < 6


def test_opposite_shifts_do_not_end_a_narrow_line_early():
    disorder = {"sigma": 60, "correlation": {"matrix": [[1, -1], [-1, 1]]}}
    spectra = {"absorption": {"t_max": 1500}, "time_step": 5}
    task = simulation(chain(2, -400, energies=12400, disorder=disorder), spectra, BATHLESS, engine="paths")
    shifts = 60 * norm.ppf((np.arange(999) + 0.5) / 999)[:, None]
    gaps, time = np.hypot(400, shifts), task.signals[0].time / HBAR
    exact = (
        2 / 3 * np.exp(-400j * time) * (np.cos(gaps * time) + 400j / gaps * np.sin(gaps * time)).mean(axis=0)
    )
    assert_agrees(in_frame(task, "absorption", 60), exact, widest=0.05)


@pytest.mark.parametrize(
    ("disorder", "words"),
    [
        ({}, "system.disorder: needs sigma or fwhm, common, or couplings"),
        ({"common": -1}, "system.disorder.common: should be at least 0"),
        ({"common": 9, "correlation": {"length": 9}}, "so it needs sigma or fwhm"),
        (
            {"sigma": 9, "correlation": {"length": 9}},
            "system.disorder.correlation.length: needs system.positions",
        ),
        ({"sigma": 9, "correlation": {"matrix": 2 * np.eye(3) - 1}}, "correlation.matrix: is not positive"),
    ],
)
def test_bad_disorder_is_refused_by_name(disorder, words):
    with pytest.raises(InputError, match=words):
        model_of(chain(3, disorder=disorder))
