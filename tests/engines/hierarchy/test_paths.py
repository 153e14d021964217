"""The kernels against the NumPy transcription, path by path, on the same noise."""

import numpy as np
import pytest

from hopsfarm.errors import TrajectoryError
from hopsfarm.model.problem import Window
from hopsfarm.units import HBAR
from tests.engines.hierarchy.models import (
    DRUDE,
    VIBRATION,
    chain,
    drive_of,
    excitation,
    make_engine,
    make_model,
    trajectory,
)
from tests.engines.hierarchy.transcription import Displaced, Paper

COUPLINGS = np.array([[0, -90, 25], [-90, 0, 60], [25, 60, 0.0]])
BATHS, KINDS = ([DRUDE], [DRUDE, VIBRATION]), [0, 1, 0]
DIPOLES = np.array([[1, 0.2j, 0], [0.5, -0.9, 0.4], [0, 0.3, 1 - 0.5j]])
AXIS = np.array([0.6, 0.8j, 0])
KET, BRA = np.array([1, 0.5j, 0]), np.array([0, 0.7, -0.4])
WINDOW = Window(10.0, 6)


def both(displaced, markov=0, couplings=COUPLINGS, baths=BATHS, kinds=KINDS, dipoles=DIPOLES, depth=3):
    engine = make_engine(make_model(couplings, baths, kinds, dipoles, markov, displaced), depth, 0.5)
    modes = [(n, g / HBAR**2, gamma / HBAR) for n, kind in enumerate(kinds) for g, gamma in baths[kind]]
    markovs = np.full(len(kinds), markov / HBAR)
    plain = (Displaced if displaced else Paper)(couplings / HBAR, modes, markovs, depth, drive_of(engine))
    return trajectory(engine), plain


@pytest.mark.parametrize("displaced", [False, True])
@pytest.mark.parametrize("markov", [0, 15])
def test_absorption_follows_the_transcription(displaced, markov):
    compiled, plain = both(displaced, markov)
    emission = compiled.absorption(excitation(KET), WINDOW)
    expected = plain.absorption(KET, DIPOLES.conj() @ AXIS, 10, 6, 0.5)
    np.testing.assert_allclose(emission.bra[:, 0].conj() * (emission.dipole @ AXIS), expected, atol=1e-5)


@pytest.mark.parametrize("displaced", [False, True])
@pytest.mark.parametrize("bra", [None, BRA])
def test_fluorescence_follows_the_transcription_at_each_waiting_time(displaced, bra):
    compiled, plain = both(displaced, markov=5)
    waiting_times = [0.0, 30.5, 80.0]
    other = None if bra is None else excitation(bra)
    emissions = compiled.fluorescence(excitation(KET), other, AXIS[:, None], waiting_times, WINDOW)
    for t2, (emission, _) in zip(waiting_times, emissions, strict=True):
        expected = plain.fluorescence(KET, KET if bra is None else bra, DIPOLES.conj() @ AXIS, t2, 10, 6, 0.5)
        np.testing.assert_allclose(emission.bra[:, 0].conj() * (emission.dipole @ AXIS), expected, atol=1e-5)


@pytest.mark.parametrize("sites", [12, 19, 30, 37])
def test_couplings_that_cross_vectors_of_lanes_follow_the_transcription(sites):
    rng = np.random.default_rng(1)
    couplings = np.triu(rng.normal(0, 40, (sites, sites)) * (rng.random((sites, sites)) < 0.3), 1)
    baths, kinds = ([], [DRUDE]), [0, 1, *[0] * (sites - 6), 1, 0, 1, 0]
    dipoles, ket = rng.normal(size=(sites, 3)), rng.normal(size=sites) / 4
    model = make_model(
        couplings + couplings.T, baths, kinds, dipoles, spectra=[lambda w: (0 * w + 0.01,) * 2 + (0 * w,)] * 2
    )
    engine = make_engine(model, 2, 0.5)
    modes = [(n, DRUDE[0] / HBAR**2, DRUDE[1] / HBAR) for n in np.flatnonzero(kinds)]
    plain = Displaced((couplings + couplings.T) / HBAR, modes, np.zeros(sites), 2, drive_of(engine))
    emission = trajectory(engine).absorption(excitation(ket), WINDOW)
    expected = plain.absorption(ket, dipoles[:, 0], 10, 6, 0.5)
    np.testing.assert_allclose(emission.bra[:, 0].conj() * emission.dipole[:, 0], expected, atol=5e-5)


def response(engine, ket, bra=None, t2=100.0):
    run = trajectory(engine)
    ((emission, _),) = run.fluorescence(
        excitation(ket), bra and excitation(bra), np.eye(3), [t2], Window(10.0, 11)
    )
    return (emission.bra.conj() * emission.dipole).sum(axis=1), run.mean_basis


def test_displacing_the_hierarchy_leaves_the_physical_path_as_it_is():
    plain, displaced = (
        response(make_engine(make_model(chain(2), displaced=flag), 22, 0.5), [1, 0], [1, 1])[0]
        for flag in (False, True)
    )
    np.testing.assert_allclose(displaced, plain, atol=2e-4)


@pytest.mark.parametrize("bra", [None, [1, 1]])
@pytest.mark.parametrize("pseudomodes", [1, 2])
def test_pseudomodes_leave_the_physical_path_as_it_is(bra, pseudomodes):
    baths = ([(4e4 + 5e3j, 30 + 300j), (1e4, 60 + 200j), (1000 - 300j, 80)], [VIBRATION])
    usual, transformed = (
        response(make_engine(make_model(chain(2), baths, [0, 1], pseudomodes=count), 12, 0.5), [1, 0], bra)[0]
        for count in (0, pseudomodes)
    )
    np.testing.assert_allclose(transformed, usual, atol=2e-3 * abs(usual).max())


def test_pseudomodes_leave_the_populations_as_they_are():
    def along_path(pseudomodes):
        run = trajectory(make_engine(make_model(chain(3), ([VIBRATION],), pseudomodes=pseudomodes), 12, 0.5))
        ket = excitation([1, 0, 0])
        shares = [shares for _, shares, _ in run.absorption_steps(ket, WINDOW)]
        return np.r_[*shares, [ipr for _, ipr in run.fluorescence(ket, None, np.eye(3), [40, 90], WINDOW)]]

    np.testing.assert_allclose(along_path(1), along_path(0), atol=2e-3)


@pytest.mark.parametrize("bra", [None, [0] * 9 + [1, 1, 1] + [0] * 8])
def test_the_adaptive_path_converges_to_the_fixed_one(bra):
    model, ket = make_model(chain(20), disorder=50), np.eye(20)[10]
    fixed, (_, auxiliaries) = response(make_engine(model, 3, 2), ket, bra)
    runs = [response(make_engine(model, 3, 2, delta, delta), ket, bra) for delta in (1e-3, 1e-6, 1e-9)]
    errors = [abs(path - fixed).max() for path, _ in runs]
    assert auxiliaries == 1771
    assert errors[0] > 10 * errors[1] and errors[2] < 2e-5
    assert runs[0][1][0] < 16 and runs[0][1][1] < auxiliaries / 10


def test_a_path_does_not_depend_on_sites_that_it_never_reaches():
    short, long = (
        response(make_engine(make_model(chain(sites), disorder=80), 6, 4, 1e-3, 1e-3), np.eye(sites)[0])
        for sites in (40, 400)
    )
    np.testing.assert_array_equal(short[0], long[0])
    assert short[1] == long[1]


def test_the_error_falls_with_the_fourth_power_of_the_step():
    model = make_model(chain(2, 500), ([VIBRATION],), displaced=False)
    paths = [response(make_engine(model, 6, dt), [1, 0])[0] for dt in (5, 2.5, 0.5)]
    assert 10 < abs(paths[0] - paths[2]).max() / abs(paths[1] - paths[2]).max() < 24


def test_a_step_that_is_too_long_is_reported_as_divergence():
    with pytest.raises(TrajectoryError, match=r"diverged.*hops\.dt"):
        response(make_engine(make_model(chain(4, 1000)), 2, 10), [1, 1, 1, 1], t2=200.0)


def test_a_basis_that_outgrows_its_memory_is_reported():
    with pytest.raises(TrajectoryError, match=r"hops\.memory_limit"):
        response(make_engine(make_model(chain(30)), 15, 2, 1e-8, 1e-8, elements=5000), np.ones(30))
