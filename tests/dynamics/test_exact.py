"""Populations, traps and regions against the HEOM and closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.linalg import expm

from hopsfarm.units import BOLTZMANN, HBAR
from tests.dynamics import jobs
from tests.dynamics.jobs import NO_BATH, TRIMER, assert_mean, drude, job, values
from tests.exact.heom import Truncation
from tests.exact.transport import densities, entry_rates, regional_emission
from tests.simulation.jobs import assert_agrees, mean_and_error, samples, simulation_of

TIMES = np.arange(21) * 20.0
TRAPS = [{"sites": [3], "lifetime": 150}, {"lifetime": 2000}]


@pytest.fixture(params=["auto", pytest.param("hierarchy", marks=pytest.mark.slow)])
def follow(request):
    return partial(jobs.follow, engine=request.param)


def diagonal(matrices):
    return np.einsum("tnn->nt", matrices).real


def in_excitons(system, matrices):
    states = np.linalg.eigh(system.couplings.toarray() + np.diag(system.energies))[1]
    return diagonal(states.T @ matrices @ states)


@pytest.mark.parametrize(
    ("coupling", "reorganization", "depth", "count"),
    [(100, 2, 5, 1000), (100, 100, 20, 1000), (20, 200, 30, 400)],
)
def test_the_dimer_of_ishizaki_and_fleming(follow, coupling, reorganization, depth, count):
    system = {"hamiltonian": [[100, coupling], [coupling, 0]]}
    task, drawn = follow(system, 1, count, drude(reorganization, 53.08), t_max=600, time_step=30)
    exact = densities(task.job, Truncation(depth), np.diag([1.0, 0]), 1.5 * TIMES)
    assert_mean(values(drawn), diagonal(exact), widest=0.025)
    np.testing.assert_allclose(values(drawn).sum(axis=1), 1, atol=1e-5)


def test_a_cold_dimer_relaxes_from_its_upper_exciton(follow):
    system = {"hamiltonian": [[120, 80], [80, 0]]}
    task, drawn = follow(system, {"exciton": 2}, 800, drude(35, 106, 77, high_temperature=False))
    upper = np.linalg.eigh(system["hamiltonian"])[1][:, 1]
    exact = densities(task.job, Truncation(6, 2, 2), np.outer(upper, upper), TIMES)
    assert_mean(values(drawn), diagonal(exact))
    assert_mean(values(drawn, "exciton_population"), in_excitons(task.job.system, exact))


@pytest.mark.parametrize(("engine", "count"), [("hierarchy", 800), ("hybrid", 200)])
def test_traps_gather_what_the_light_excites(engine, count):
    sections = {"spectra": {"engine": engine}, "hops": {"stand_in": engine == "hybrid" or None}}
    task, drawn = jobs.follow(TRIMER | {"decay": TRAPS}, "light", count, **sections)
    dipoles, fine = task.job.system.dipoles, np.arange(201) * 2.0
    exact = diagonal(densities(task.job, Truncation(7), dipoles @ dipoles.T / np.sum(dipoles**2), fine))
    trapped = cumulative_simpson(entry_rates(task.job) @ exact, x=fine, initial=0)
    assert_mean(values(drawn), exact[:, ::10])
    assert_mean(values(drawn, "trapped"), trapped[:, ::10])
    kept = values(drawn).sum(axis=1) + values(drawn, "trapped").sum(axis=1)
    np.testing.assert_allclose(
        kept if engine == "hierarchy" else kept.mean(axis=0), 1, atol=1e-5 if engine == "hierarchy" else 2e-3
    )


def propagators(task, times, carrier=12000):
    system = task.job.system
    hamiltonian = system.couplings.toarray() + np.diag(system.energies - carrier)
    generator = -1j * hamiltonian / HBAR - np.diag(entry_rates(task.job).sum(axis=0)) / 2
    return np.array([expm(generator * time) for time in times])


@pytest.mark.parametrize("lifetime", [2, 30, 500])
def test_a_trap_of_any_speed_follows_the_complex_hamiltonian(follow, lifetime):
    task, drawn = follow(TRIMER | {"decay": [{"sites": [2], "lifetime": lifetime}]}, 2, 1, NO_BATH)
    np.testing.assert_allclose(values(drawn)[0], abs(propagators(task, TIMES)[:, :, 1].T) ** 2, atol=3e-3)


@pytest.mark.parametrize("engine", ["hierarchy", "paths"])
@pytest.mark.parametrize("lifetime", [5, 60])
def test_traps_act_in_the_absorption(engine, lifetime):
    system = TRIMER | {"decay": [{"sites": [2], "lifetime": lifetime}, {"lifetime": 300}]}
    spectra = {"absorption": {"t_max": 400}, "time_step": 20, "polarization": [1, 1, 1], "engine": engine}
    task = simulation_of(job(system, NO_BATH, spectra=spectra))
    seen = task.job.system.dipoles.sum(axis=1) / np.sqrt(3)
    exact = propagators(task, TIMES, task.settings.carrier) @ seen @ seen
    np.testing.assert_allclose(samples(task, 1)[0].responses["absorption"], exact, atol=0.005 * exact[0].real)


def test_traps_act_during_the_wait_of_the_paths():
    spectra = {"fluorescence": {"t2": 100, "t_max": 400}, "time_step": 20, "engine": "paths"}
    task = simulation_of(job(TRIMER | {"decay": TRAPS}, NO_BATH, spectra=spectra))
    dipoles, carrier = task.job.system.dipoles, task.settings.carrier
    ket, bra = propagators(task, 100 + TIMES, carrier), propagators(task, [100], carrier)[0]
    exact = np.einsum("tab,ab->t", dipoles.T @ ket @ dipoles, (dipoles.T @ bra @ dipoles).conj()) / 9
    assert task.settings.engines["fluorescence"] == "paths"
    np.testing.assert_allclose(
        samples(task, 1)[0].responses["fluorescence"][0], exact, atol=0.005 * exact[0].real
    )


def test_a_shared_lifetime_only_scales_the_populations():
    lasting, decaying = (
        jobs.follow(TRIMER | more, 1, 4, hops={"levels": False})[1]
        for more in ({}, {"decay": [{"lifetime": 250}]})
    )
    np.testing.assert_allclose(values(decaying), values(lasting) * np.exp(-TIMES / 250), atol=2e-3)
    np.testing.assert_allclose(values(decaying).sum(axis=1) / np.exp(-TIMES / 250), 1, atol=1e-5)


# The hybrid sums over the sites in single precision.
@pytest.mark.parametrize(("engine", "rounding"), [("hierarchy", 1e-10), ("hybrid", 1e-6)])
def test_regions_add_up_and_agree_with_the_heom(engine, rounding):
    emission = {"t2": [0, 100, 300], "t_max": 96, "regions": [[1], [2, 3], [3]]}
    spectra = {"fluorescence": emission, "time_step": 8, "engine": engine}
    task = simulation_of(job(TRIMER | {"decay": TRAPS}, spectra=spectra))
    drawn, names = samples(task, 1200), [f"fluorescence/regions/{number}" for number in (1, 2, 3)]
    exact = regional_emission(task.job, Truncation(7), task.settings.carrier, np.arange(13) * 8.0)
    for name, part in zip(names, exact, strict=True):
        assert_agrees(mean_and_error(drawn, name), part, widest=0.035)
    for sample in drawn[:20]:
        parts = sample.responses[names[0]] + sample.responses[names[1]]
        np.testing.assert_allclose(parts, sample.responses["fluorescence"], atol=rounding)


def test_disorder_has_excitons_of_its_own(follow):
    """Without a bath, a trajectory stays in the exciton of its realisation."""
    system = {"chain": {"sites": 2, "coupling": 50}, "disorder": {"sigma": 60}, "energies": [80, 0]}
    drawn = follow(system, {"exciton": 1}, 600, NO_BATH, t_max=100)[1]
    np.testing.assert_allclose(values(drawn, "exciton_population")[:, 0], 1, atol=1e-3)
    normals, weights = np.polynomial.hermite_e.hermegauss(60)
    gaps = 80 + 60 * np.sqrt(2) * normals
    assert_mean(values(drawn)[:, 0], np.average(1 - gaps / np.hypot(gaps, 100), weights=weights) / 2, bias=0)


def test_light_weighs_snapshots_by_their_brightness(follow, tmp_path):
    np.save(tmp_path / "h.npy", [[[0, 60], [60, 0]], [[0, 20], [20, 0]]])
    np.save(tmp_path / "mu.npy", [[[2.0, 0, 0], [0, 1, 0]], [[1, 1, 0], [0, 1, 0]]])
    files = {"hamiltonian": "h.npy", "dipoles": "mu.npy"}
    system = {key: {"file": str(tmp_path / name), "snapshots": True} for key, name in files.items()}
    drawn = follow(system, "light", 500, NO_BATH, spectra={"polarization": [1, 0, 0]})[1]
    exact = 0.8 * np.sin(60 * TIMES / HBAR) ** 2 + 0.2 * np.sin(20 * TIMES / HBAR) ** 2
    assert_mean(values(drawn)[:, 1], exact, bias=0.003, widest=0.04)


def test_degenerate_excitons_start_as_their_mixture(follow):
    drawn = follow({"chain": {"sites": 6, "coupling": 50, "periodic": True}}, {"exciton": 2}, 200, NO_BATH)[1]
    assert_mean(values(drawn), 1 / 6, bias=0)
    np.testing.assert_allclose(values(drawn, "exciton_population")[:, 1:3], 0.5, atol=1e-3)


def test_a_free_excitation_spreads_ballistically_around_a_torus(follow):
    system = {"lattice": {"shape": [31, 31], "coupling": [40, 20], "periodic": True}}
    drawn = follow(system, 1, 1, NO_BATH, groups=[[1], range(1, 962)])[1]
    exact = 2 * (40**2 + 20**2) * (TIMES / HBAR) ** 2
    np.testing.assert_allclose(values(drawn, "mean_square_displacement")[0], exact, rtol=0.01)
    np.testing.assert_allclose(values(drawn)[0, 1], 1, atol=1e-5)


def test_a_fast_hot_bath_gives_the_diffusion_of_haken_and_strobl(follow):
    coupling, reorganization, gamma, temperature = 20, 0.7, 1000, 10_000
    system = {"chain": {"sites": 10_001, "coupling": coupling}}
    bath = drude(reorganization, gamma, temperature)
    drawn = follow(system, 5001, 500, bath, t_max=2000, time_step=1000, groups=[[5001]])[1]
    squares = values(drawn, "mean_square_displacement")
    exact = coupling**2 * gamma / (2 * HBAR * reorganization * BOLTZMANN * temperature)
    assert_mean((squares[:, 2] - squares[:, 1]) / 2000 / exact, 1, bias=0.02, widest=0.03)


def test_light_on_a_large_system_is_summed_over_clusters(follow):
    """Forty equal dimers, coupled too weakly to matter, behave as one."""
    pair, dipoles = np.array([[150.0, 60], [60, 0]]), np.array([[1, 0, 0], [0.3, 0.6, 0]])
    hamiltonian = np.kron(np.eye(40), pair) + 0.5 * np.kron(np.eye(40, k=1) + np.eye(40, k=-1), np.eye(2))
    system = {"hamiltonian": hamiltonian, "dipoles": np.tile(dipoles, (40, 1))}
    drawn = follow(system, "light", 300, t_max=200, groups=[range(1, 81, 2), range(2, 81, 2)])[1]
    single = follow({"hamiltonian": pair}, 1, 0)[0].job
    exact = densities(single, Truncation(7), dipoles @ dipoles.T / np.sum(dipoles**2), TIMES[:11])
    assert_mean(values(drawn), diagonal(exact), widest=0.03)
    np.testing.assert_allclose(values(drawn).sum(axis=1), 1, atol=1e-6)
