"""Baths that couple through any operator, and several states on a molecule."""

import numpy as np
import pytest
from scipy.linalg import expm

from hopsfarm.errors import InputError
from hopsfarm.job import load_job
from hopsfarm.model.pairs import Pairs
from hopsfarm.propagation.layers import Layers, by_bath
from hopsfarm.propagation.stand_in.dressing import Dressing
from hopsfarm.units import HBAR
from tests.engines.models import (
    DIMER,
    MEASURED,
    TRIMER,
    assert_close,
    assert_right,
    drude,
    job_of,
    run,
    scatter_over_error,
)
from tests.exact.general import GeneralHeom, Shaken, Turned, turned
from tests.exact.solvers import LineShape, Uncoupled, Vibronic

EACH = [[1], [2], [3]]
PEIERLS = {"components": drude(15), "peierls": {"components": drude(10)}}
CORRELATED = {"components": drude(30), "correlation": {"length": 12}}
MIXED = {"shared": [{"sites": {1: 2, 2: -1}, "couplings": [[1, 3, 0.8]], "components": drude(6)}]}
MAPS = {"two_dimensional": {"t1_max": 60, "t2": [0, 120], "t_max": 60}, "time_step": 6}
OSCILLATORS = {**DIMER, "second_level": {}}
slow = pytest.mark.slow


def test_each_layer_gives_back_its_operators_for_one_excitation_and_for_two():
    system = {
        "chain": {"sites": 5, "coupling": 40},
        "molecules": [[2, 3]],
        "second_level": {"dipole_ratio": 0.7},
    }
    model = load_job(job_of(system, PEIERLS | MIXED, absorption={})).model
    layers, pairs, singles = Layers(model, False), Pairs(model.system), model.operators.elements
    for own, elements in (layers.singles, singles), (layers.doubles(pairs), pairs.lifted(singles)):
        weights = by_bath(own).toarray()
        for baths, _, rotation in own:
            turn = np.eye(len(weights)) if rotation is None else rotation.toarray()
            for bath in baths:
                row, column, _, weight = elements.where(elements.bath == bath)
                operator = np.zeros(turn.shape)
                np.add.at(operator, (row, column), weight)
                np.testing.assert_allclose(turn.T * weights[:, bath] @ turn, operator, atol=1e-9)


def test_a_wider_patch_lists_the_same_baths_first():
    system = {"chain": {"sites": 40, "coupling": 40}, "positions": np.outer(np.arange(40), [5, 0, 0])}
    model, sites = (
        load_job(job_of(system, PEIERLS | CORRELATED, absorption={})).model,
        20 + np.array([0, 1, -1, 2, -2, 3]),
    )
    narrow, wide = (by_bath(Layers(model.patch(sites[:n]), False).singles).toarray() for n in (4, 6))
    np.testing.assert_allclose(abs(wide[:4, : narrow.shape[1]]).sum(axis=0), abs(narrow).sum(axis=0))


@pytest.mark.parametrize("bath", [PEIERLS, CORRELATED, MIXED], ids=["Peierls", "correlated", "mixed"])
def test_the_paths_agree_with_heom(bath):
    short = {"t_max": 150}
    job = job_of(
        TRIMER,
        bath,
        40,
        absorption=short,
        circular_dichroism=short,
        fluorescence={"t2": 40, **short},
        engine="paths",
    )
    assert set(assert_right(job, GeneralHeom(job, 4), 0.02).settings["engines"].values()) == {"paths"}


def test_steady_emission_with_a_bath_on_the_coupling_agrees_with_heom():
    bath = {"shared": [{"sites": {1: 0.5}, "couplings": [[1, 2, 1]], "components": drude(30, hot=False)}]}
    job = job_of(DIMER, bath | {"temperature": 150}, steady_fluorescence={"t_max": 200})
    assert_right(job, GeneralHeom(job, 6, 2), 0.015)


@pytest.mark.parametrize(
    ("bath", "stand_in"),
    [
        (PEIERLS | CORRELATED, False),
        pytest.param(MIXED, False, marks=slow),
        pytest.param(CORRELATED, True, marks=slow),
    ],
    ids=["Peierls and correlated", "mixed", "a stand-in"],
)
def test_the_hybrid_agrees_with_heom(bath, stand_in):
    system = {**TRIMER, "decay": [{"sites": [3], "lifetime": 800}]}
    dynamics = {"start": 1, "t_max": 400, "time_step": 40, "groups": EACH}
    job = job_of(system, bath, 100, dynamics=dynamics, fluorescence={"t2": 300, "t_max": 90}, engine="hybrid")
    job["hops"] = {"stand_in": stand_in}
    assert_right(job, GeneralHeom(job, 4), 0.03, 0.01)


def test_a_bath_alone_moves_an_excitation_between_uncoupled_sites():
    """Its operator commutes with H, so the two eigenstates only dephase."""
    system = {"chain": {"sites": 2}, "energies": 12000}
    bath = {"peierls": {"components": drude(8, hot=False), "pairs": [[1, 2]]}}
    found = run(job := job_of(system, bath, dynamics={"start": 1, "t_max": 200, "time_step": 20}))
    series, g = found.series["dynamics/population"], LineShape(load_job(job).bath.kinds[1], 300)
    exact = (1 + np.exp(-4 * g(series.coordinates["time"].values).real)) / 2
    assert_close(series.value[0], series.error[0], exact, 0.02)


@pytest.mark.parametrize("signal", ["absorption", "steady_fluorescence", "fluorescence", "dynamics"])
def test_a_bath_that_all_sites_share_moves_nothing_and_multiplies_the_response(signal):
    keys = (
        {"start": 1, "groups": EACH}
        if signal == "dynamics"
        else {"t2": 900}
        if signal == "fluorescence"
        else {}
    )
    alone = job_of(TRIMER, {"temperature": 77}, 16, **{signal: {"t_max": 200, **keys}})
    job = alone | {"bath": alone["bath"] | {"shared": [{"sites": "all", "components": MEASURED}]}}
    solver = Shaken(Vibronic(load_job(alone)), LineShape(load_job(job).bath.kinds[1], 77))
    assert_right(job, solver, 0.03 if signal == "fluorescence" else 1e-3)  # whose dyads draw a polarization


@pytest.mark.parametrize("signal", ["absorption", pytest.param("steady_fluorescence", marks=slow)])
def test_a_model_in_another_basis_has_the_same_spectra(signal):
    system = {"hamiltonian": np.diag([12400, 12300, 12150]), "dipoles": TRIMER["dipoles"]}
    job = job_of(system, {"components": MEASURED}, 200, **{signal: {"t_max": 150}})
    matrix = expm(np.array([[0, 0.7, -0.3], [-0.7, 0, 0.5], [0.3, -0.5, 0]]))
    assert_right(turned(job, matrix), Turned(Uncoupled(load_job(job)), matrix), 0.02)


def test_modes_that_a_stand_in_lacks_dress_only_what_tells_two_sites_apart():
    """Against the lowest levels of the whole Hamiltonian, with one fast mode."""
    weights, huang_rhys, frequency = np.array([1, 0.4, -0.5]), 0.2, 4000.0
    bath = {"shared": [{"sites": dict(enumerate(weights.tolist(), 1)), "components": drude(1)}]}
    model = load_job(job_of(TRIMER, bath, absorption={})).model
    dressed = Dressing(model, 0.0, np.array([[0, huang_rhys], [0, huang_rhys / frequency]])).hamiltonian
    lower = np.diag(np.arange(1, 12) ** 0.5, 1)
    whole = np.kron(model.hamiltonian().toarray() + np.diag(weights**2) * huang_rhys * frequency, np.eye(12))
    whole += frequency * (
        np.kron(np.eye(3), lower.T @ lower) + huang_rhys**0.5 * np.kron(np.diag(weights), lower + lower.T)
    )
    np.testing.assert_allclose(
        np.linalg.eigvalsh(dressed.toarray()), np.linalg.eigvalsh(whole)[:3], atol=0.05
    )


def classical_chain(sites, start, times, count=400):
    """(times, sites, count) under Ornstein-Uhlenbeck noise: correlated on the sites, and on the links."""
    random, step, kept = np.random.default_rng(0), 1.0, np.exp(-200 / HBAR)
    mixing = np.linalg.cholesky(np.exp(-abs(np.subtract.outer(*[np.arange(sites)] * 2)) / 1.5))
    noise, state, found = random.normal(size=(2, sites, count)), start[:, None] + np.zeros(count, complex), []
    for now in range(round(times[-1]) + 1):
        found += [state] * (now in times)
        noise = kept * noise + (1 - kept**2) ** 0.5 * random.normal(size=noise.shape)
        energies, links, term = 100 * mixing @ noise[0], -20 + 60 * noise[1, 1:], state
        for order in 1, 2, 3:
            image = energies * term
            image[1:] += links * term[:-1]
            image[:-1] += links * term[1:]
            state = state + (term := image * (-1j * step / HBAR / order))
    return np.array(found)


@slow
@pytest.mark.parametrize("signal", ["absorption", "dynamics"])
def test_patches_of_a_long_chain_agree_with_classical_noise(signal):
    sites, times = 1000, np.arange(0, 201, 20)
    system = {"chain": {"sites": sites, "coupling": -20}, "positions": np.outer(np.arange(sites), [2, 0, 0])}
    bath = {"components": [{"exponential": {"g": 100**2, "gamma": 200}}], "correlation": {"length": 3}}
    bath["peierls"] = {"components": [{"exponential": {"g": 60**2, "gamma": 200}}]}
    request = {"t_max": 200}
    if signal == "absorption":
        result = run(job_of(system, bath, 24, absorption=request, time_step=20))
        assert result.settings["paths"]["halo"]
        found, samples = result.signals[signal], classical_chain(200, np.ones(200), times, 100).mean(axis=1)
        frame = np.exp(-1j * found.carrier * times / HBAR) * 3 / sites
        value, error = found.response * frame, found.response_error * 3 / sites
    else:
        request |= {"start": 500, "time_step": 20, "groups": [[500], [499, 501], [498, 502]]}
        result = run(job_of(system, bath, 100, dynamics=request))
        assert 0 < result.settings["hybrid dynamics"]["sites"] < 100
        shares = abs(classical_chain(31, np.eye(31)[15], times, 3000)) ** 2
        samples = np.array([shares[:, 15], shares[:, 14] + shares[:, 16], shares[:, 13] + shares[:, 17]])
        value, error = result.series["dynamics/population"].value, result.series["dynamics/population"].error
    error = np.hypot(error, samples.std(axis=-1) / samples.shape[-1] ** 0.5)
    assert_close(value, error, samples.mean(axis=-1), 0.015)


def test_coupled_oscillators_have_no_third_order_signal_without_a_bath():
    system = {**TRIMER, "second_level": {}, "disorder": {"sigma": 80, "couplings": 20}}
    series = run(job_of(system, {}, 4, **MAPS)).series
    bleach = abs(series["two_dimensional/bleach/rephasing"].value).max()
    for name in "rephasing", "nonrephasing":
        assert abs(series[f"two_dimensional/{name}"].value).max() < 1e-4 * bleach


@pytest.mark.parametrize(
    ("system", "bath", "engine"),
    [
        (OSCILLATORS, {"components": drude(60)}, "auto"),
        ({**DIMER, "second_level": {"anharmonicity": [150, -80], "dipole_ratio": 0.9}}, PEIERLS, "hierarchy"),
        pytest.param({**TRIMER, "molecules": [[1, 3]]}, MIXED | CORRELATED, "paths", marks=slow),
        pytest.param({**TRIMER, "molecules": [[1, 2], [2, 3]]}, PEIERLS, "hybrid", marks=slow),
    ],
    ids=["oscillators with a Stokes shift", "three levels", "one molecule", "a charge-transfer state"],
)
def test_maps_agree_with_heom(system, bath, engine):
    job = job_of(system, bath, 400, **MAPS, engine=engine)
    assert_right(
        job, GeneralHeom(job, 7 if system is OSCILLATORS else 4), 0.1 if system is OSCILLATORS else 0.04, 0.01
    )


def test_a_three_level_monomer_has_its_closed_form():
    anharmonicity, ratio = 180, 1.2
    system = {
        "chain": {"sites": 1},
        "energies": 12000,
        "second_level": {"anharmonicity": anharmonicity, "dipole_ratio": ratio},
    }
    job = job_of(system, {"components": MEASURED}, 2, **MAPS)
    series, g = run(job).series, LineShape(load_job(job).bath.kinds[0], 300)
    a, b, c = np.arange(11)[:, None] * 6.0, np.array([0, 120.0])[:, None, None], np.arange(11) * 6.0
    # The pair's coherence with one excitation feels the bath once, as the emission does.
    cumulants = {
        "nonrephasing": g(a) + g(b).conj() + g(c) - g(a + b) - g(b + c).conj() + g(a + b + c),
        "rephasing": g(a).conj() - g(b) + g(c) + g(a + b).conj() + g(b + c) - g(a + b + c).conj(),
    }
    for name, cumulant in cumulants.items():
        exact = -(ratio**2) / 5 * np.exp(1j * anharmonicity * c / HBAR - cumulant)
        np.testing.assert_allclose(
            series[f"two_dimensional/excited_absorption/{name}"].value, exact, atol=1e-3
        )


@slow
@pytest.mark.parametrize("signal", ["absorption", "dynamics"])
def test_the_error_bars_are_calibrated(signal):
    keys = {"start": 1, "time_step": 30} if signal == "dynamics" else {}
    job = job_of(TRIMER, PEIERLS | CORRELATED, 32, **{signal: {"t_max": 300, **keys}})

    def read(result):
        if own := result.signals.get(signal):
            return own.spectrum, own.spectrum_error
        return result.series["dynamics/population"].value, result.series["dynamics/population"].error

    assert scatter_over_error(job, read) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"absorption": {}, "engine": "hierarchy"},
            "the hierarchy needs independent baths.*Omit spectra.engine",
        ),
        ({"absorption": {}, "engine": "vibronic"}, "bath.shared or bath.peierls: the vibronic needs"),
        ({"fluorescence": {"t2": 100, "ipr": True}}, "bath.shared or bath.peierls: it rules out .* ipr"),
        ({"dynamics": {"start": 1, "t_max": 100}, "hops": {"k_max": 3}}, "the keys under hops that set it"),
    ],
)
def test_what_needs_private_baths_is_refused_by_name(sections, message):
    with pytest.raises(InputError, match=message):
        run(job_of(DIMER, PEIERLS, **sections))
