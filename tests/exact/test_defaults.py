"""With `hops` omitted, the trajectories average to what an exact solver gives."""

import numpy as np
import pytest

from tests.exact.heom import Truncation
from tests.exact.oracle import exact_responses as exact_from_heom
from tests.exact.oscillators import exact_responses
from tests.exact.stored import NAMES, load_case
from tests.simulation.jobs import (
    assert_agrees,
    chain,
    mean_and_error,
    ratio_and_error,
    samples,
    simulation,
    simulation_of,
)

DEAR = "vibronic_dimer", "strong_bath"


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in DEAR)) for n in NAMES])
def test_the_defaults_agree_with_heom(name):
    case = load_case(name)
    task = simulation_of(case.job, "spectra.engine=hierarchy")
    drawn = samples(task, 2000)
    for signal in task.signals:
        exact = np.atleast_2d(case.response(signal.name, signal.carrier))
        mean, error = map(np.atleast_2d, mean_and_error(drawn, signal.name))
        for row, curve in enumerate(exact):
            assert_agrees((mean[row], error[row]), curve, widest=0.08)
    if "anisotropy" in case.signals:
        assert_agrees(ratio_and_error(drawn, "anisotropy"), case.signals["anisotropy"], widest=0.02)


@pytest.mark.parametrize("hops", [{}, {"adaptive": False}, {"k_max": 20}])
@pytest.mark.slow
def test_a_very_strong_vibration_agrees_with_its_master_equation(hops):
    g, gamma = 1.5 * 1400**2, 100 + 1400j
    spectra = {"absorption": {"t_max": 40}, "fluorescence": {"t2": 60, "t_max": 40}, "time_step": 2}
    bath = {"components": [{"exponential": {"g": g, "gamma": gamma}}]}
    task = simulation(chain(2, -300), spectra | {"polarization": [0, 0, 1]}, bath, hops)
    drawn = samples(task, 1500)
    exact = exact_responses(-300 * (1 - np.eye(2)), g, gamma, 13, 60, 2, 21)
    for name, curve in zip(("absorption", "fluorescence"), exact, strict=True):
        assert_agrees(mean_and_error(drawn, name), curve, widest=0.03)


@pytest.mark.slow
def test_emission_in_a_strong_slow_bath_follows_the_populations_of_heom():
    system = chain(2, 20, energies=[100, 0], dipoles=[[1, 0, 0], [0, 1, 0]])
    drude = {"drude_lorentz": {"reorganization": 500, "gamma": 53.08, "high_temperature": True}}
    spectra = {"fluorescence": {"t2": 400, "t_max": 8}, "time_step": 8, "polarization": [1, 0, 0]}
    task = simulation(system, spectra, {"temperature": 300, "components": [drude]})
    exact = exact_from_heom(task.job, Truncation(50, 0, 0)).signals["fluorescence"][0, 0]
    mean, error = mean_and_error(samples(task, 100), "fluorescence")
    assert abs(mean[0, 0] - exact) < 4 * error[0, 0] + 0.01 and error[0, 0] < 0.03
