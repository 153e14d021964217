"""The noise has the correlations of its spectra, and belongs to the seed and the site alone."""

import numpy as np
import pytest

from hopsfarm.engines.hierarchy.kernel.noise import noise_grid
from hopsfarm.units import HBAR
from tests.engines.hierarchy.models import drive_of, make_engine, make_model, stored_drive

CENTRE, WIDTH, CLASSICAL = 0.05, 0.03, 0.3


def gaussians(omega):
    plus, minus = (np.exp(-((omega - sign * CENTRE) ** 2) / (2 * WIDTH**2)) for sign in (1, -1))
    return plus, minus, CLASSICAL * np.sqrt(plus * minus)


def engine_of(sites, disorder=0, band=1500 / HBAR, spectra=gaussians):
    model = make_model(np.zeros((sites, sites)), disorder=disorder)
    aggregate = model.aggregate._replace(energy=np.zeros(sites))
    return make_engine(model._replace(aggregate=aggregate, noise=noise_grid([spectra], band, 700, 400)), 0, 1)


@pytest.mark.parametrize("lag", [0.0, 13.7, 41.0, 300.0])
def test_both_correlations_are_the_transforms_of_their_spectra(lag):
    engine = engine_of(500)
    drives = [drive_of(engine, seed) for seed in range(40)]
    early, late = (np.concatenate([drive(time) for drive in drives]).conj() for time in (50.3, 50.3 + lag))
    variance = WIDTH / np.sqrt(2 * np.pi)
    envelope = variance * np.exp(-((WIDTH * lag) ** 2) / 2)
    pseudo = -CLASSICAL * np.exp(-(CENTRE**2) / (2 * WIDTH**2)) * envelope
    tolerance = 4 * variance / np.sqrt(len(early))
    assert np.mean(late * early.conj()) == pytest.approx(envelope * np.exp(-1j * CENTRE * lag), abs=tolerance)
    assert np.mean(late * early) == pytest.approx(pseudo, abs=tolerance)
    assert abs(np.mean(late[1:] * early[:-1].conj())) < tolerance


def test_disorder_is_static_and_gaussian():
    engine = engine_of(500, disorder=80, spectra=lambda omega: (0 * omega,) * 3)
    drive = np.concatenate([stored_drive(engine, seed, range(500)) for seed in range(20)])
    energies = -drive.imag * HBAR
    np.testing.assert_array_equal(energies[:, 0], energies[:, -1])
    assert energies[:, 0].std() == pytest.approx(80, rel=0.03)
    assert np.mean(energies[:, 0] ** 4) == pytest.approx(3 * 80**4, rel=0.12)


def test_a_wider_band_keeps_the_same_noise():
    narrow, wide = (drive_of(engine_of(4, band=band))(123.4) for band in (0.3, 1.2))
    np.testing.assert_allclose(wide, narrow, atol=1e-3)
