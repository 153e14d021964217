"""The paths against answers that share no code with them."""

import numpy as np
import pytest
from scipy.linalg import expm

from hopsfarm.units import BOLTZMANN, HBAR
from tests.bath.published import FORMS, density
from tests.engines.paths.jobs import CHLOROPHYLL, drude, in_the_laboratory, job_of, mode
from tests.exact.stored import NAMES, load_case
from tests.simulation.jobs import assert_agrees, chain, mean_and_error, samples, simulation_of

# Midpoints in √ω, which tames a density that rises as √ω.
ROOTS = np.r_[np.arange(0, 60, 0.004), np.geomspace(60, 2000, 3000)]
OMEGA, WIDTHS = ((ROOTS[1:] + ROOTS[:-1]) / 2) ** 2, np.diff(ROOTS**2)


def line_shape(component, temperature, times):
    """g(t) and λ, by quadrature."""
    weights, phase = density(component, OMEGA) * WIDTHS / (np.pi * OMEGA**2), np.outer(times, OMEGA) / HBAR
    thermal = weights / np.tanh(OMEGA / (2 * BOLTZMANN * temperature))
    return 2 * np.sin(phase / 2) ** 2 @ thermal + 1j * ((np.sin(phase) - phase) @ weights), weights @ OMEGA


@pytest.mark.parametrize("name", FORMS)
def test_a_monomer_has_its_closed_form_in_each_bath(name):
    system = chain(1, energies=15000, dipoles=[0, 2, 0], disorder={"sigma": 20})
    found = in_the_laboratory(simulation_of(job_of(system, 77, [FORMS[name]], 200, time_step=4)), 2)
    times = found["absorption"][0]
    g, reorganization = line_shape(FORMS[name], 77, times)
    bare = 4 / 3 * np.exp(-15000j * times / HBAR - (20 * times / HBAR) ** 2 / 2)
    np.testing.assert_allclose(found["absorption"][1], bare * np.exp(-g), atol=1e-3)
    emission = bare * np.exp(-g.conj() + 2j * reorganization * times / HBAR)
    np.testing.assert_allclose(found["steady_fluorescence"][1], emission, atol=1e-3)


def test_an_undamped_mode_recurs_in_full():
    period = 2 * np.pi * HBAR / 500
    job = job_of(
        chain(1), 50, [{"modes": {"rows": [[500, 0.8]], "gamma": 0}}], 20 * period, time_step=period / 10
    )
    for _, response, _ in in_the_laboratory(simulation_of(job), 2).values():
        np.testing.assert_allclose(abs(response[::10]), 1 / 3, atol=1e-4)


def test_a_monomers_emission_is_in_detailed_balance_with_its_absorption():
    job = job_of(chain(1, energies=0, energies_are="zero_phonon"), 300, CHLOROPHYLL, 400, time_step=1)
    found, omega = in_the_laboratory(simulation_of(job), 2), np.linspace(-400, 400, 9)
    times = found["absorption"][0]
    transform = np.exp(1j * np.outer(omega, times) / HBAR) * np.r_[0.5, np.ones(len(times) - 1)]
    absorbed, emitted = ((transform @ response).real for _, response, _ in found.values())
    np.testing.assert_allclose(emitted / absorbed, np.exp(-omega / (BOLTZMANN * 300)), rtol=0.01)


@pytest.mark.parametrize("name", [name for name in NAMES if set(load_case(name).signals) - {"fluorescence"}])
def test_coupled_sites_agree_with_heom(name):
    case = load_case(name)
    task = simulation_of(case.job, "spectra.fluorescence=null", "spectra.engine=paths")
    drawn = samples(task, 600)
    for signal in task.signals:
        exact = case.response(signal.name, signal.carrier)
        assert_agrees(mean_and_error(drawn, signal.name), exact, bias=0.005, widest=0.02)


@pytest.mark.parametrize("name", ["circular_light", "energy_gap", "fast_bath", "mixed_baths", "weak_bath"])
def test_emission_after_a_wait_agrees_with_heom(name):
    case = load_case(name)
    task = simulation_of(case.job, "spectra.absorption=null", "spectra.engine=paths")
    assert task.settings.engines["fluorescence"] == "paths"
    exact = case.response("fluorescence", task.settings.carrier)
    assert_agrees(mean_and_error(samples(task, 150), "fluorescence"), exact, bias=0.005, widest=0.03)


def vibronic_dimer(energies, coupling, dipoles, modes, temperature, times, levels=12):
    """Absorption and steady emission with one undamped mode on each site, from the whole Hamiltonian."""
    lower, one = np.diag(np.sqrt(np.arange(1, levels)), 1), np.eye(levels)
    own = [np.kron(lower, one), np.kron(one, lower)]
    ground = sum(frequency * a.T @ a for a, (frequency, _) in zip(own, modes, strict=True))
    excited = np.kron(np.diag(energies) + coupling * (1 - np.eye(2)), np.eye(levels**2)) + np.kron(
        np.eye(2), ground
    )
    for site, (a, (frequency, huang_rhys)) in enumerate(zip(own, modes, strict=True)):
        excited += np.kron(np.diag(np.eye(2)[site]), frequency * np.sqrt(huang_rhys) * (a + a.T))
    upper, states = np.linalg.eigh(excited)
    strength = abs(states.T @ np.kron(np.array(dipoles)[:, None], np.eye(levels**2))) ** 2
    phases = np.exp(-1j * np.multiply.outer(times, upper[:, None] - ground.diagonal()) / HBAR)
    below, above = (np.exp(-e / (BOLTZMANN * temperature)) for e in (ground.diagonal(), upper))
    return [np.sum(phases * strength * p / p.sum(), axis=(1, 2)) for p in (below, above[:, None])]


@pytest.mark.parametrize("coupling, temperature", [(-150, 200), (120, 300), (-80, 20)])
def test_unlike_sites_with_complex_dipoles_agree_with_diagonalisation(coupling, temperature):
    modes, dipoles = [(400, 0.3), (600, 0.1)], np.array([[1, 0.5j, 0], [0.3, 1, 0.2]])
    field = np.array([1, 1j, 0]) / np.sqrt(2)
    first, second = ([{"modes": {"rows": [row], "gamma": 0}}] for row in modes)
    polarization = {"excite": field, "detect": field}
    system = chain(2, coupling, energies=[0, 120], dipoles=dipoles)
    job = job_of(system, temperature, first, 60, time_step=4, polarization=polarization)
    job["bath"]["overrides"] = [{"sites": [2], "components": second}]
    found = in_the_laboratory(simulation_of(job), 150)
    exact = vibronic_dimer([0, 120], coupling, dipoles @ field, modes, temperature, found["absorption"][0])
    for (_, *measured), curve in zip(found.values(), exact, strict=True):
        assert_agrees(measured, curve, bias=0.004, widest=0.02)


@pytest.mark.parametrize("sites, temperature, sigma", [(3, 77, [150, 60, 100]), (12, 30, 80), (2, 4, 100)])
@pytest.mark.slow
def test_each_realisation_of_the_disorder_has_its_own_equilibrium(sites, temperature, sigma):
    job = job_of(chain(sites, -60, disorder={"sigma": sigma}), temperature, [], 80, time_step=8)
    found = in_the_laboratory(simulation_of(job), 200)
    shifts = np.random.default_rng(0).standard_normal((30_000, sites)) * sigma
    hamiltonians = -60 * (np.eye(sites, k=1) + np.eye(sites, k=-1)) + shifts[:, None] * np.eye(sites)
    energies, states = np.linalg.eigh(hamiltonians)
    boltzmann = np.exp(-(energies - energies[:, :1]) / (BOLTZMANN * temperature))
    for (times, *measured), weights in zip(
        found.values(), (1, boltzmann / boltzmann.sum(axis=1)[:, None]), strict=True
    ):
        lines = weights * states.sum(axis=1) ** 2 / 3
        exact = np.array([np.sum(lines * np.exp(-1j * energies * t / HBAR), axis=1).mean() for t in times])
        assert_agrees(measured, exact, widest=0.02)


def test_steady_emission_is_what_the_hierarchy_reaches_after_a_long_wait():
    # With parallel dipoles and one field, the excited population is 2 and every axis but one is dark.
    job = job_of(
        chain(2, -70, energies=[0, 100]), 200, [drude(50, 120), mode(0.1, 300, 150)], 120, time_step=8
    )
    job["spectra"] |= {
        "absorption": None,
        "fluorescence": {"t2": 1500, "t_max": 120},
        "polarization": [0, 0, 1],
    }
    task = simulation_of(job, "spectra.engine=hierarchy")
    assert task.settings.engines == {"fluorescence": "hierarchy", "steady_fluorescence": "paths"}
    found = in_the_laboratory(task, 2500)
    _, relaxed, error = found["fluorescence"]
    _, steady, own_error = found["steady_fluorescence"]
    assert_agrees((relaxed[0] / 2, np.hypot(error[0] / 2, own_error)), steady, widest=0.025)


def test_a_long_ring_in_clusters_is_a_short_ring_many_times():
    def per_site(sites, **sampling):
        job = job_of(chain(sites, -150), 295, [drude(35, 50)], 160, "absorption", time_step=8)
        job["system"]["chain"]["periodic"] = True
        task = simulation_of(job | {"sampling": job["sampling"] | sampling})
        _, response, error = in_the_laboratory(task, 40 if not sampling else 400)["absorption"]
        return task.settings["paths"].halo, response / sites, error / sites

    whole, exact, own_error = per_site(40)
    assert whole is None
    for sampling in {}, {"ket": "sites"}:
        halo, response, error = per_site(100_000, **sampling)
        assert halo
        assert_agrees((response, np.hypot(error, own_error)), exact, bias=0.003, widest=0.01)


def test_without_a_bath_listed_kets_give_their_part_of_the_propagator():
    sites, random = 700, np.random.default_rng(1)
    dipoles, positions = random.standard_normal((2, sites, 3)) + [[[1, 0, 0]], [[1000, 0, 0]]]
    system = chain(sites, -200, energies=random.normal(0, 100, sites), dipoles=dipoles, positions=positions)
    job = job_of(system, 300, [], 96, "absorption", "circular_dichroism", time_step=8)
    job["sampling"]["ket"] = [ket := [300, 301, 350]]
    task = simulation_of(job)
    found, ket = in_the_laboratory(task, 2), np.array(ket) - 1
    assert samples(task, 1)[0].record["sites"] < 300
    hamiltonian = task.job.system.couplings.toarray() + np.diag(system["energies"])
    step, columns = expm(-8j * hamiltonian / HBAR), [np.eye(sites)[:, ket]]
    for _ in range(12):
        columns.append(step @ columns[-1])
    twists = np.sum((positions[:, None] - positions[ket]) * np.cross(dipoles[:, None], dipoles[ket]), axis=2)
    for (_, response, _), weights in zip(found.values(), (dipoles @ dipoles[ket].T / 3, twists), strict=True):
        exact = np.sum(np.array(columns) * weights, axis=(1, 2))
        np.testing.assert_allclose(response, exact, atol=3e-3 * abs(exact).max())
