"""A coloured pump and the pump-probe signal of the kinetics, against closed forms, HEOM and invariants."""

import numpy as np
import pytest
from scipy.sparse import lil_array
from scipy.sparse.linalg import spsolve

import hopsfarm
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.errors import InputError
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.signals.two_dimensional import PATHWAYS
from hopsfarm.units import BOLTZMANN, HBAR
from tests.engines.paths.jobs import drude, mode
from tests.exact.forster import Forster
from tests.exact.solvers import LineShape, phase
from tests.exact.third_order import Blocks, evolve
from tests.kinetics.jobs import DIMERS, DIPOLES, PAIR, found, job, mean_of, with_seed
from tests.simulation.jobs import simulation_of

LIGHT, CENTRE = {"start": "light"}, 12000
TRAPS = [{"lifetime": 2e6}, {"sites": [2], "lifetime": 40_000}]
LEVEL = {"anharmonicity": 180, "dipole_ratio": 1.2}
DIMER = [[12100, 90], [90, 11980]]
ONE_DOMAIN = {"start": "light", "domains": [[1, 2]]}


def probing(t2=50_000, **keys):
    return {"pump_probe": {"t2": t2, "t_max": 160, **keys}, "time_step": 8}


def pumped(source, frequency, fwhm):
    return source | {"excitation": {"frequency": frequency, "fwhm": fwhm}}


def response(estimate, name="pump_probe"):
    """Its times, its mean about CENTRE, and its error."""
    signal = estimate.signals[name]
    turned = signal.response * np.exp(1j * (CENTRE - signal.carrier) * signal.time / HBAR)
    return signal.time, turned, signal.response_error


def shape_of(source):
    bath = load_job(source).bath
    return LineShape(bath.kinds[0], bath.temperature)


def absorbed(shape, energies, frequency, fwhm):
    """The overlap of each site's spectrum with the pump's, as a sum over frequencies."""
    times, omega = np.arange(0.0, 1500, 2), np.linspace(-3, 3, 241) * fwhm
    line = np.exp(-shape(times)) / np.r_[2, np.ones(len(times) - 1)] * 2 / (np.pi * HBAR)
    spectra = (line * phase(np.asarray(energies) - frequency, times).T @ phase(-omega, times)).real
    return spectra @ 0.5 ** (2 * omega / fwhm) ** 2 * (omega[1] - omega[0])


def of_sites(shape, energies, times, level=None):
    """(pathways, sites, times), for dipoles of 1."""
    turning = phase(np.asarray(energies) - CENTRE, times).T
    bleach, emission = turning * np.exp(-shape(times)), turning * np.exp(-shape.relaxed(times))
    lowered = np.exp(1j * ((level or LEVEL)["anharmonicity"] + 2 * shape.reorganization) * times / HBAR)
    return np.array([bleach, emission, -(level["dipole_ratio"] ** 2 if level else 0) * bleach * lowered]) / 3


def test_a_sharp_line_half_a_width_from_the_pump_is_excited_half_as_much():
    source = job(np.diag([12000, 12050]), components=[], kinetics=LIGHT)
    estimate = mean_of(pumped(source, 12000, 100), 2)
    np.testing.assert_allclose(found(estimate, "population")[0][:, 0], [2 / 3, 1 / 3], 1e-4)
    assert found(estimate, "excited")[0] == pytest.approx(0.75, 1e-4)


def test_each_snapshot_counts_by_what_it_absorbs_of_a_polarised_pump():
    matrices, dipoles = [np.diag([12000, 12100]), np.diag([12050, 12000])], [DIPOLES[:2], DIPOLES[2:]]
    source = job(matrices, 300, [], LIGHT, {"polarization": [0.6, 0, 0.8]}, dipoles=dipoles)
    population, error = found(mean_of(pumped(source, 12000, 100), 200), "population")
    made = np.sum([[0.8**2, 0.8**2 / 16], [1.6**2 / 2, 0.6**2]], axis=0)
    assert error.max() < 0.01 and (abs(population[:, 0] - made / made.sum()) < 4 * error[:, 0]).all()


def test_a_very_short_pump_is_the_instantaneous_one():
    source = job(PAIR, kinetics=LIGHT, spectra=probing(), dipoles=DIPOLES[:2], disorder={"sigma": 60})
    short, instant = mean_of(pumped(source, 12000, 50_000), 4), mean_of(source, 4)
    np.testing.assert_allclose(found(short, "population")[0], found(instant, "population")[0], atol=1e-4)
    np.testing.assert_allclose(response(short)[1], response(instant)[1], atol=1e-3)


def test_a_pumped_pair_follows_forster_in_its_populations_its_emission_and_its_transient_absorption():
    delays, strengths = [3e5, 5000, 30_000], np.array([1, 2])
    spectra = probing(delays) | {"steady_fluorescence": {"t_max": 160}}
    source = job(PAIR, 150, None, LIGHT, spectra, dipoles=DIPOLES[:2], decay=TRAPS, second_level=LEVEL)
    estimate, exact, shape = (
        mean_of(pumped(source, 12170, 80), 2),
        Forster(load_job(source)),
        shape_of(source),
    )
    made = absorbed(shape, [12150, 12000], 12170, 80) * strengths / 3
    exact.start = made / made.sum()
    assert found(estimate, "excited")[0] == pytest.approx(made.sum(), 3e-3)
    np.testing.assert_allclose(
        found(estimate, "population")[0], exact.domain_populations(exact.job.kinetics.times), atol=2e-3
    )
    np.testing.assert_allclose(found(estimate, "yield")[0], exact.loss @ exact.dwelling, atol=1e-3)
    np.testing.assert_allclose(found(estimate, "lifetime")[0], exact.dwelling.sum(), 3e-3)
    times, steady, _ = response(estimate, "steady_fluorescence")
    np.testing.assert_allclose(
        steady, exact.steady(times) * phase([exact.centre - CENTRE], times)[:, 0], atol=2e-3
    )
    differences = strengths[:, None] * of_sites(shape, [12150, 12000], times, LEVEL).sum(axis=0)
    expected = made.sum() * exact.domain_populations(delays).T @ differences
    np.testing.assert_allclose(response(estimate)[1], expected, atol=4e-3 * abs(expected).max())


def test_a_narrow_pump_burns_a_hole_in_a_cold_disordered_monomer():
    source = job([[12000]], 20, [drude(8, 60), mode(0.2, 150, 30)], LIGHT, probing(), disorder={"sigma": 90})
    source["spectra"]["pump_probe"]["t_max"] = 800
    estimate, shape = mean_of(pumped(source, 11920, 40), 2), shape_of(source)
    times, measured, _ = response(estimate)
    energies = np.arange(11500, 12500, 4.0)
    weights = np.exp(-((energies - 12000) ** 2) / (2 * 90**2))
    made = weights * absorbed(shape, energies, 11920, 40) / weights.sum()
    expected = made @ of_sites(shape, energies, times).sum(axis=0) / 3
    assert abs(expected[times > 250]).max() > 0.1 * abs(expected[0])  # the whole band has died by then
    np.testing.assert_allclose(measured[0], expected, atol=1e-3 * abs(expected[0]))


def test_the_realisations_keep_the_weights_that_the_pump_gives_them():
    kinetics, sigma = {"start": "light", "t_max": None, "times": [0, 1e9]}, 100
    source = job([[12000, 5], [5, 12000]], 77, [drude(15, 100)], kinetics, disorder={"sigma": sigma})
    source["system"]["hamiltonian"][1][1] = 12100
    estimate, shape = mean_of(pumped(source, 11850, 100), 1000), shape_of(source)
    offsets = np.linspace(-4, 4, 81) * sigma
    chances = np.exp(-((offsets / sigma) ** 2) / 2) / (10 * np.sqrt(2 * np.pi))
    first, second = (absorbed(shape, energy + offsets, 11850, 100) for energy in (12000, 12100))
    weights = np.outer(chances, chances) * np.add.outer(first, second)
    lower = 1 / (1 + np.exp((offsets[:, None] - offsets - 100) / (BOLTZMANN * 77)))
    exact = np.array([chances @ first, (weights * lower).sum()]) / weights.sum()
    population, error = found(estimate, "population")
    assert (abs(population[0] - exact) < 4 * error[0]).all()
    assert abs(population[0, 1] - chances @ lower @ chances) > 4 * error[0, 1]


@pytest.mark.parametrize("number, pathway", list(enumerate(PATHWAYS)))
def test_each_pathway_of_a_monomer_with_three_levels(number, pathway):
    source = job([[12000]], spectra=probing(pathways=pathway), dipoles=[[0, 2, 0]], second_level=LEVEL)
    times, measured, _ = response(mean_of(source, 2))
    assert measured[0, 0] == pytest.approx(16 / 9 * [1, 1, -1.44][number])
    exact = 16 / 3 * of_sites(shape_of(source), [12000], times, LEVEL)[number]
    np.testing.assert_allclose(measured, exact, atol=3e-3)


def test_uncoupled_sites_in_one_domain_have_the_spectra_of_their_equilibrium():
    energies, baths = (
        np.array([12100, 12000]),
        [{"sites": [2], "components": [drude(20, 60), mode(0.1, 300, 30)]}],
    )
    source = job(
        np.diag(energies), 200, None, ONE_DOMAIN, probing(), baths, dipoles=DIPOLES[:2], second_level=LEVEL
    )
    times, measured, error = response(mean_of(source, 96))
    shapes = [LineShape(kind, 200) for kind in load_job(source).bath.kinds]
    shares = np.exp(-(energies - CENTRE - [own.reorganization for own in shapes]) / (BOLTZMANN * 200))
    lines = [
        of_sites(own, [energy], times, LEVEL).sum(axis=0)[0]
        for own, energy in zip(shapes, energies, strict=True)
    ]
    exact = shares / shares.sum() * [1, 2] @ np.array(lines)
    assert error.max() < 0.015 and (abs(measured - exact) < 4 * error + 1e-3).all()


def test_a_molecule_in_two_domains_is_bleached_in_both():
    energies = [12300, 12000, 12150]
    source = job(np.diag(energies), spectra=probing(), dipoles=DIPOLES[:3], molecules=[[1, 2]])
    times, measured, error = response(mean_of(source, 16))
    bleach, emission, _ = of_sites(shape_of(source), energies, times)
    exact = (bleach[0] + 2 * bleach[1] + emission[0]) / 3
    assert error.max() < 0.01 and (abs(measured - exact) < 4 * error + 1e-3).all()


@pytest.mark.slow
def test_a_pump_selects_among_disordered_dimers_with_no_bath():
    source = job(DIMER, 150, [], ONE_DOMAIN, probing(), dipoles=DIPOLES[:2], disorder={"sigma": 80})
    times, measured, error = response(mean_of(pumped(source, 11850, 120), 128))
    nodes, chances = np.polynomial.hermite_e.hermegauss(40)
    mu, exact = np.array(DIPOLES[:2], float), 0
    for first, second in np.ndindex(40, 40):
        energies, states = np.linalg.eigh(DIMER + np.diag(80 * nodes[[first, second]] - CENTRE))
        up, further = (np.square(states.T @ own).sum(axis=1) / 3 for own in (mu, mu[::-1]))
        shares = np.exp(-energies / (BOLTZMANN * 150))
        shares /= shares.sum()
        lines = phase(energies, times) @ (up * (1 + shares) - (further * shares)[::-1])
        exact += (
            chances[first] * chances[second] / (2 * np.pi) * up @ 0.5 ** ((energies + 150) / 60) ** 2 * lines
        )
    size = abs(exact).max()
    assert error.max() < 0.07 * size and (abs(measured - exact) < 4 * error + 2e-3 * size).all()


def relaxed_dimer(source, times, depth):
    """By HEOM: its absorption, and its emission less its excited absorption in the steady state."""
    loaded = load_job(source)
    blocks, mu = Blocks(loaded, depth, 1, CENTRE), loaded.system.dipoles
    if level := source["system"].get("second_level"):
        ratio, matrix = level["dipole_ratio"], blocks.hamiltonians[1]
        blocks.occupied[2] = np.array([[2.0, 0], [1, 1], [0, 2]])
        blocks.raising[1] = np.array([[[ratio, 0], [0, 1], [0, 0]], [[0, 0], [1, 0], [0, ratio]]])
        energies = blocks.occupied[2] @ matrix.diagonal() - level["anharmonicity"] * np.array([1, 0, 1])
        blocks.hamiltonians[2] = np.diag(energies) + ratio * matrix[0, 1] * (np.eye(3, k=1) + np.eye(3, k=-1))
    equations = lil_array(blocks.generator(1, 1))
    equations[0] = np.r_[1, 0, 0, 1, np.zeros(equations.shape[0] - 4)]
    state = spsolve(equations.tocsc(), np.eye(1, equations.shape[0])[0]).reshape(-1, 2, 2)
    up = np.einsum("na,npk->pka", mu, blocks.raising[1])

    def follow(ket, start, detector, times):
        columns = evolve(blocks.generator(ket, ket - 1), start.reshape(-1, 3), times)
        return np.array([own.ravel()[: detector.size] @ detector.ravel() for own in columns]) / 3

    ground = np.multiply.outer(np.eye(1, len(state))[0], mu)
    excited = follow(1, state @ mu, mu, times) - follow(2, np.einsum("pka,xkl->xpla", up, state), up, times)
    return lambda times: follow(1, ground, mu, times), excited


@pytest.mark.parametrize("level", [None, pytest.param(LEVEL, marks=pytest.mark.slow)])
def test_a_pumped_dimer_has_the_transient_absorption_of_heom_in_its_steady_state(level):
    more = {"second_level": level} if level else {}
    source = job(DIMER, 250, [drude(30, 120)], ONE_DOMAIN, probing(), dipoles=DIPOLES[:2], **more)
    estimate = mean_of(pumped(source, 11950, 200), 96)
    times, measured, error = response(estimate)
    absorption, excited = relaxed_dimer(source, times, 5)
    first, length = np.arange(0.0, 300, 3), 2 * HBAR * np.sqrt(np.log(2)) / 200
    field = np.exp(-((first / length) ** 2) / 4 - 50j * first / HBAR) / (2 * length * np.sqrt(np.pi))
    made = 2 * np.trapezoid(absorption(first) * field, first).real
    share, share_error = found(estimate, "excited")
    assert abs(share - made) < 4 * share_error + 2e-3 * made
    exact = made * (absorption(times) + excited)
    size = abs(exact).max()
    assert error.max() < 0.01 * size and (abs(measured - exact) < 4 * error + 4e-3 * size).all()


@pytest.mark.slow
def test_the_error_bars_under_a_pump_are_the_scatter_between_seeds():
    spectra, rows = probing([5000, 100_000]) | {"steady_fluorescence": {"t_max": 160}}, []
    source = job(DIMERS, 200, None, LIGHT, spectra, dipoles=DIPOLES, decay=TRAPS, disorder={"sigma": 80})
    task = simulation_of(pumped(source, 12300, 120))
    for seed in range(16):
        estimate = average(with_seed(task, seed), 24, workers=1)
        rows.append([found(estimate, name) for name in ("population", "trapped", "emission")])
        rows[-1] += [(signal.spectrum, signal.spectrum_error) for signal in estimate.signals.values()]
    for column in zip(*rows, strict=True):
        values, errors = np.swapaxes(column, 0, 1)
        assert 0.7 < np.sqrt(values.var(axis=0, ddof=1).sum() / np.square(errors).mean(axis=0).sum()) < 1.3


@pytest.mark.slow
def test_converge_tightens_the_paths_of_the_pump_and_of_the_probe_on_one_noise():
    source = pumped(job(DIMER, kinetics=LIGHT, spectra=probing(), dipoles=DIPOLES[:2]), 12100, 200)
    study = converge(source, options=Options(workers=1, trajectories=64, rounds=1))
    step = study.rounds[0].findings[0]
    assert 0 < step.absolute.size < 0.005 and step.absolute.error < 0.001


def test_the_target_heeds_the_emission():
    source = job([[[11800]], [[12200]]]) | {"sampling": {"target_error": 0.04, "seed": 1}}
    emission = hopsfarm.run(source, workers=1).series["kinetics/emission"]
    assert 0.03 < emission.error.max() / emission.value.max() <= 0.04


def test_a_pumped_run_is_stored_and_extended(tmp_path):
    source = job(DIMERS, 300, None, LIGHT, probing(), dipoles=DIPOLES, decay=TRAPS, disorder={"sigma": 50})
    source = pumped(source, 12300, 200)
    for count in 4, 8:
        result = hopsfarm.run(source | {"sampling": {"trajectories": count}}, tmp_path / "a.h5", workers=1)
    whole = mean_of(source | {"sampling": {"trajectories": 8}}, 8)
    np.testing.assert_allclose(response(hopsfarm.load(result.path))[1], response(whole)[1], atol=1e-7)
    population, trapped = (found(result, name)[0].sum(axis=0) for name in ("population", "trapped"))
    np.testing.assert_allclose(population + trapped, 1)


@pytest.mark.parametrize(
    "source, key",
    [
        (pumped(job(PAIR, kinetics=LIGHT), 800, 100), "excitation: a pump at 800 cm⁻¹ misses"),
        (pumped(job(DIMERS, 77, kinetics=LIGHT), 11200, 100), "excitation: a pump at 11,200 cm⁻¹ misses"),
        (pumped(job(PAIR, components=[], kinetics=LIGHT), 12000, 1), "excitation.fwhm"),
        (pumped(job(PAIR, spectra=probing()), 12000, 100), "kinetics.start"),
        (job(PAIR, spectra=probing(pulses="parallel")), "pump_probe.pulses"),
        (job(PAIR, spectra=probing(anisotropy=True)), "pump_probe.anisotropy"),
        (job(PAIR, spectra=probing(patch=1)), "pump_probe.patch"),
        (job(DIMER, components=[drude(0.1, 500)], spectra=probing(t_max=20_000)), "pump_probe.t_max"),
        (
            job(12000 * np.eye(50) + 50 * (np.eye(50, k=1) + np.eye(50, k=-1)), spectra=probing()),
            "smaller domains",
        ),
    ],
)
def test_what_kinetics_cannot_do_is_refused_by_name(source, key):
    with pytest.raises(InputError, match=key):
        simulation_of(source)


def test_only_kinetics_takes_a_delay_of_a_microsecond():
    source = job([[12000]], spectra=probing([5000, 1e9]), decay=[{"lifetime": 5e8}])
    np.testing.assert_allclose(response(mean_of(source, 2))[1][:, 0], 2 / 9 * np.exp([-1e-5, -2]), 1e-6)
    with pytest.raises(InputError, match=r"pump_probe\.t2: .* needs kinetics"):
        load_job({key: value for key, value in source.items() if key != "kinetics"})


def test_the_summed_emission_is_followed_for_as_long_as_a_narrowed_line_lasts():
    keys = {"disorder": {"sigma": 150}, "decay": [{"lifetime": 1e6}]}
    source = job([[12000]], 20, [drude(8, 60)], LIGHT, {"steady_fluorescence": {}}, **keys)
    _, steady, _ = response(mean_of(pumped(source, 11950, 40), 2), "steady_fluorescence")
    assert abs(steady[-1]) < 0.01 * abs(steady[0])


def test_a_shared_bath_is_refused_by_name():
    source = job(PAIR)
    source["bath"]["shared"] = [{"components": [drude(10, 50)], "sites": [1, 2]}]
    with pytest.raises(InputError, match=r"bath\.shared"):
        simulation_of(source)


@pytest.mark.parametrize(
    "matrix, gamma, early, late", [([[12000]], 5, 1000, 10_000), (DIMER, 200, 100, 5000)]
)
def test_a_delay_before_the_equilibrium_is_warned_of(matrix, gamma, early, late):
    for delay in early, late:
        task = simulation_of(job(matrix, components=[drude(35, gamma)], spectra=probing([delay, 1e5])))
        assert any("pump_probe.t2" in warning for warning in task.warnings) == (delay == early)


def test_a_pump_that_outlasts_the_transfer_is_warned_of():
    warnings = [simulation_of(pumped(job(PAIR, kinetics=LIGHT), 12100, fwhm)).warnings for fwhm in (0.2, 100)]
    assert [any("excitation.fwhm" in one for one in own) for own in warnings] == [True, False]
