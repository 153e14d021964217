"""The noise that goes with an expansion, and the scales of a bath."""

import numpy as np
import pytest

from hopsfarm.bath import bath_scales, expand, line_shape, memory_time, noise_spectra
from hopsfarm.model.bath import Brownian, DrudeLorentz, Exponential, Tabulated
from hopsfarm.units import BOLTZMANN, HBAR
from tests.bath.quadrature import OHMIC, ROWS, density, exact_line_shape, peaked_table, simulated_line_shape

JOB = {"span": 400, "coherence_span": 400, "band": 1500, "width": 200}
OMEGA = np.linspace(0, 1500, 601)
TIMES = np.linspace(0, 400, 21)
BATHS = [
    ([DrudeLorentz(35, 50, high_temperature=True)], 295),
    ([DrudeLorentz(35, 100)], 4),
    ([DrudeLorentz(20, 60), Brownian(60, 350, 40)], 77),
    ([Exponential(3000 - 5000j, 100)], None),
    ([Tabulated(ROWS[:301], OHMIC[:301])], 295),
]


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize(("components", "temperature"), BATHS)
def test_the_spectra_are_those_of_a_noise_that_exists(components, temperature, split):
    expansion = expand(components, temperature, split=split, **JOB)
    up, down, classical = noise_spectra(components, temperature, expansion, OMEGA)
    assert (up >= 0).all() and (down >= 0).all()
    assert (classical**2 <= up * down + 1e-12 * up.max() ** 2).all()
    assert split or not classical.any()


def test_a_warm_noise_obeys_detailed_balance():
    drude, omega = DrudeLorentz(35, 50), OMEGA[1:150]
    up, down, _ = noise_spectra([drude], 295, expand([drude], 295, split=True, **JOB), omega)
    quanta = 1 / np.expm1(omega / (BOLTZMANN * 295))
    np.testing.assert_allclose(up, 2 * density(drude, omega) * (quanta + 1), rtol=2e-3)
    np.testing.assert_allclose(down, 2 * density(drude, omega) * quanta, rtol=5e-3)


@pytest.mark.parametrize(("components", "temperature"), BATHS)
def test_a_period_longer_by_the_memory_time_leaves_the_line_shape_alone(components, temperature):
    expansion = expand(components, temperature, split=True, **JOB)
    spacing = 2 * np.pi * HBAR / (400 + memory_time(components, temperature, expansion))
    periodic, endless = (
        np.exp(-simulated_line_shape(components, temperature, expansion, TIMES, 1500, step))
        for step in (spacing, 0.1)
    )
    assert abs(periodic - endless).max() < 1e-3


@pytest.mark.parametrize(("components", "temperature"), [*BATHS, ([peaked_table(30)], 0)])
def test_the_line_shape_is_the_defining_integral(components, temperature):
    expected = exact_line_shape(components, temperature, TIMES)
    np.testing.assert_allclose(line_shape(components, temperature, TIMES), expected, rtol=2e-4, atol=2e-5)


@pytest.mark.parametrize(
    "component", [DrudeLorentz(35, 50), Brownian(35, 350, 5), Brownian(35, 200, 2000), Tabulated(ROWS, OHMIC)]
)
def test_the_scales_recover_the_reorganization_energy(component):
    assert bath_scales([component], 77).reorganization == pytest.approx(35, rel=0.01)


def test_a_static_bath_has_the_scales_of_a_gaussian():
    scales = bath_scales([Exponential(100**2, 0.5)], None)
    assert scales.fluctuation == pytest.approx(100, rel=0.02)
    assert scales.dephasing_time == pytest.approx(np.sqrt(2) * HBAR / 100, rel=0.02)


def test_an_empty_bath_has_no_noise_and_never_dephases():
    expansion = expand([], None, split=True, **JOB)
    assert not np.any(noise_spectra([], None, expansion, OMEGA))
    assert memory_time([], None, expansion) == 0
    assert bath_scales([], None).dephasing_time == np.inf
