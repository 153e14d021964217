"""Rates, populations and emission against closed forms, exact solvers and invariants."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.units import BOLTZMANN, HBAR
from tests.engines.paths.jobs import CHLOROPHYLL, drude, mode
from tests.exact.forster import Forster
from tests.exact.solvers import Heom
from tests.kinetics.jobs import DIMERS, DIPOLES, PAIR, found, job, mean_of, with_draws, with_seed
from tests.simulation.jobs import samples, simulation_of

TRAPS = [{"lifetime": 2e6}, {"sites": [3], "lifetime": 40_000}]
STEADY = {"steady_fluorescence": {"t_max": 200}, "time_step": 5}


def in_the_frame(signal, centre):
    return signal.response * np.exp(1j * (centre - signal.carrier) * signal.time / HBAR)


def test_two_sites_in_a_slow_bath_have_the_rate_of_gaussian_lines():
    reorganization, kt = 2 * 300, BOLTZMANN * 300
    rate, _ = found(mean_of(job(PAIR, components=[drude(300, 0.2)]), 2), "rate")
    marcus = np.exp(-((np.array([150, -150]) - reorganization) ** 2) / (4 * reorganization * kt))
    np.testing.assert_allclose(
        rate[[0, 1], [1, 0]], 25 / HBAR * np.sqrt(np.pi / (reorganization * kt)) * marcus, 2e-3
    )


@pytest.mark.parametrize(
    ("gap", "temperature", "components"),
    [
        (150, 300, [drude(35, 100)]),
        (0, 77, [drude(35, 100)]),
        (2000, 77, [drude(35, 100)]),
        (700, 150, [drude(37, 30), mode(0.05, 740, 10)]),
        (3000, 300, [drude(200, 200), mode(1.0, 1400, 50)]),
    ],
)
def test_two_sites_have_forsters_rate(gap, temperature, components):
    source = job([[12000 + gap, 5], [5, 12000]], temperature, components)
    rate, _ = found(mean_of(source, 2), "rate")
    assert rate[0, 1] == pytest.approx(
        Forster(load_job(source), 100_000 / temperature, 1).rates[0, 1], rel=5e-3
    )
    assert rate[1, 0] / rate[0, 1] == pytest.approx(np.exp(-gap / (BOLTZMANN * temperature)), rel=1e-9)


def test_different_baths_a_trap_in_a_domain_and_the_summed_emission():
    matrix = np.array(DIMERS, float)
    matrix[0, 1] = matrix[1, 0] = 6
    baths = [{"sites": [3, 4], "components": []}, {"sites": [2], "components": [drude(120, 60)]}]
    source = job(matrix, 200, None, {"start": "light"}, STEADY, baths, dipoles=DIPOLES, decay=TRAPS)
    estimate, exact = mean_of(source, 2), Forster(load_job(source), 600)
    times, signal = load_job(source).kinetics.times, estimate.signals["steady_fluorescence"]
    np.testing.assert_allclose(found(estimate, "rate")[0], exact.rates, 5e-3)
    np.testing.assert_allclose(found(estimate, "population")[0], exact.domain_populations(times), atol=1e-3)
    np.testing.assert_allclose(found(estimate, "yield")[0], exact.loss @ exact.dwelling, atol=1e-3)
    np.testing.assert_allclose(found(estimate, "lifetime")[0], exact.dwelling.sum(), 3e-3)
    np.testing.assert_allclose(in_the_frame(signal, exact.centre), exact.steady(signal.time), atol=3e-3)
    emission = estimate.series["kinetics/emission"]
    waves = np.exp(1j * np.outer(signal.time, emission.coordinates["frequency"].values - exact.centre) / HBAR)
    weights = 5 * np.cos(np.pi / 2 * signal.time / 200) / np.r_[2, np.ones(40)]
    spectra = exact.domain_populations(times).T @ (exact.emitted(signal.time) * weights @ waves).real
    np.testing.assert_allclose(emission.value, spectra, atol=3e-3 * spectra.max())


@pytest.mark.slow
def test_a_long_chain_has_the_rates_of_its_own_realisation_of_the_disorder():
    matrix = 12000 * np.eye(41) - 100 * (np.eye(41, k=1) + np.eye(41, k=-1))
    matrix[0, 1] = matrix[1, 0] = matrix[0, 20] = matrix[20, 0] = 6
    bare = [{"sites": list(range(2, 42)), "components": []}]
    part = simulation_of(job(matrix, overrides=bare, disorder={"sigma": 80})).parts["golden_rule"]
    realisation = part.lines.realise(1, 1, lambda: None)
    exact = Forster(load_job(job(matrix + np.diag(realisation.offsets), overrides=bare)), 400, 2)
    assert np.std(realisation.offsets) == pytest.approx(80, rel=0.3)
    np.testing.assert_allclose(part.rates(realisation, lambda: None)[0], exact.rates, 5e-3)


def test_each_snapshot_counts_by_what_it_absorbs_and_by_how_long_it_lives():
    matrices = [PAIR, [[12000, 3], [3, 12300]]]
    dipoles, decay = [DIPOLES[:2], DIPOLES[2:]], [{"lifetime": 1e6}, {"sites": [2], "lifetime": 30_000}]

    def source(matrix, own):
        return job(matrix, kinetics={"start": "light"}, spectra=STEADY, dipoles=own, decay=decay)

    exact = [Forster(load_job(source(*pair)), 400) for pair in zip(matrices, dipoles, strict=True)]
    estimate, shares = mean_of(source(matrices, dipoles), 400), np.array([3, 6.25]) / 9.25
    signal, times = estimate.signals["steady_fluorescence"], exact[0].job.kinetics.times
    population, error = found(estimate, "population")
    expected = sum(share * own.domain_populations(times) for share, own in zip(shares, exact, strict=True))
    assert (abs(population - expected) <= 4 * error + 1e-3).all()
    steady = [own.steady(signal.time) * np.exp(-1j * own.centre * signal.time / HBAR) for own in exact]
    lived = np.average(steady, axis=0, weights=shares * [own.dwelling.sum() for own in exact])
    allowed = 4 * signal.response_error + 1e-3
    assert (abs(in_the_frame(signal, 0) - lived) <= allowed).all()
    assert (abs(in_the_frame(signal, 0) - shares @ steady) > 3 * allowed).any()


def test_uncoupled_parts_equilibrate_only_where_nothing_decays():
    def brightness(**system):
        source = job(np.diag([12600, 12000]), 77, spectra=STEADY, dipoles=[[0, 0, 1], [0, 0, 3]], **system)
        return mean_of(source, 2).signals["steady_fluorescence"].response[0].real

    assert brightness(decay=[{"lifetime": 1e6}]) == pytest.approx(1 / 3)
    assert brightness(decay=[{"sites": [2], "lifetime": 1e6}]) == pytest.approx(1 / 3)
    assert brightness() == pytest.approx(3, rel=0.02)


def test_the_rates_of_every_realisation_keep_detailed_balance():
    matrix = np.pad(DIMERS, (0, 1), constant_values=3)
    matrix[4, 4] = 12150
    task = simulation_of(job(matrix, 100, kinetics={"t_max": 1e9}, disorder={"sigma": 50}))
    part = task.parts["golden_rule"]
    for seed in range(3):
        realisation = part.lines.realise(seed, 1, lambda: None)
        lines, rates = realisation.estimates[0], part.rates(realisation, lambda: None)[0]
        weights = np.exp([own.log_partition for own in lines])
        np.testing.assert_allclose(weights[:, None] * rates, (weights[:, None] * rates).T, 1e-12)
        population, _ = part.network(lines, rates).evolve(np.eye(3)[0], np.array([1e9]))
        np.testing.assert_allclose(population[:, 0], weights / weights.sum(), 1e-8)


@pytest.mark.slow
def test_a_dimer_and_a_site_follow_heom_into_its_equilibrium():
    matrix = [[12200, 80, 9], [80, 12100, -6], [9, -6, 12050]]
    source = job(matrix, 300, [drude(60, 150)], {"start": 3, "t_max": None, "times": [0, 4000, 8000, 1e7]})
    population, error = found(mean_of(source, 64), "population")
    equations = Heom(load_job(source))._equations.excited.toarray()
    rates, modes = np.linalg.eig(equations)
    start = np.linalg.solve(modes, np.eye(len(rates))[8])
    exact = (modes[8] * start @ np.exp(np.outer(rates, [0, 4000, 8000, 1e7]))).real
    assert 0.3 < exact[2] < 0.7 and (abs(population[1] - exact) <= 4 * error[1] + 0.008).all()


def test_three_domains_in_the_modes_of_chlorophyll():
    """Against the golden rule on line shapes from 100,000 plain paths, computed apart from this program."""
    matrix = np.diag([15350.0, 15250, 15050, 14850, 14900])
    matrix[np.triu_indices(5, 1)] = 110, 12, 3, 1, -8, 2, 2, 9, -6, -80
    rate, error = found(mean_of(job(matrix + np.triu(matrix, 1).T, 150, CHLOROPHYLL), 48), "rate")
    pairs, exact = ([0, 1, 1, 2], [1, 0, 2, 1]), np.array([1.0824e-4, 2.665e-5, 9.473e-5, 7.62e-6])
    assert (abs(rate[pairs] - exact) <= 4 * error[pairs] + 0.01 * exact).all()
    assert (error[pairs] < 0.015 * exact).all()


@pytest.mark.slow
def test_the_jackknife_removes_the_bias_of_noisy_rates():
    """With far fewer paths than the pilot takes. The mean rates then stand for the exact ones."""
    task = with_draws(simulation_of(job(DIMERS, 77, [drude(100, 100)], {"t_max": None, "times": [1e5]})), 1)
    part, count = task.parts["golden_rule"], 2000
    corrected = np.mean([sample.scalars["kinetics/population"][0, 0] for sample in samples(task, count)])
    halves, rates = [], []
    for draw in task.draw(0, count):
        realisation = part.lines.realise(int(draw["seed"]), 1, lambda: None)
        whole, half, _ = part.rates(realisation, lambda: None)
        halves.append(
            part.network(realisation.estimates[1], half).evolve(np.eye(2)[0], np.array([1e5]))[0][0, 0]
        )
        rates.append(whole)
    (_, down), (up, _) = np.mean(rates, axis=0)
    exact = (up + down * np.exp(-(up + down) * 1e5)) / (up + down)
    assert abs(corrected - exact) < 0.2 * abs(np.mean(halves) - exact)


@pytest.mark.slow
def test_the_error_bars_are_the_scatter_between_seeds():
    spectra, rows = {"steady_fluorescence": {"t_max": 200}, "time_step": 10}, []
    task = simulation_of(
        job(DIMERS, 200, spectra=spectra, dipoles=DIPOLES, decay=TRAPS, disorder={"sigma": 80})
    )
    for seed in range(24):
        estimate = average(with_seed(task, seed), 64, workers=1)
        signal = estimate.signals["steady_fluorescence"]
        names = "population", "trapped", "rate", "emission"
        rows.append([*(found(estimate, name) for name in names), (signal.spectrum, signal.spectrum_error)])
    for column in zip(*rows, strict=True):
        values, errors = np.swapaxes(column, 0, 1)
        ratio = np.sqrt(values.var(axis=0, ddof=1).sum() / np.square(errors).mean(axis=0).sum())
        assert 0.75 < ratio < 1.25


@pytest.mark.slow
def test_weakly_linked_domains_with_disorder_follow_the_dynamics():
    matrix = [[12200, 80, 10, 3], [80, 12120, -4, 9], [10, -4, 12050, -70], [3, 9, -70, 12000]]
    times = np.arange(0, 6001, 1000)
    source = job(matrix, 300, [drude(35, 150)], {"t_max": None, "times": times}, disorder={"sigma": 80})
    source["dynamics"] = {"start": 1, "t_max": 6000, "time_step": 1000, "groups": [[1, 2], [3, 4]]}
    source |= {"sampling": {"trajectories": 1280, "seed": 1}, "hops": {"levels": False}}
    result = hopsfarm.run(source, workers=1)
    (population, error), exact = found(result, "population"), result.series["dynamics/population"]
    assert exact.error.max() < 0.015 and exact.value[0, -1] < 0.5
    assert (abs(population - exact.value) <= 3 * np.hypot(error, exact.error) + 0.01).all()
