"""The oracle against closed forms, and the stored cases against the oracle."""

import numpy as np
import pytest

from hopsfarm.job import load_job
from hopsfarm.units import BOLTZMANN, HBAR
from tests.exact.stored import NAMES, load_case

pytest.importorskip("qutip")

from tests.exact.heom import Truncation  # noqa: E402
from tests.exact.oracle import exact_responses  # noqa: E402
from tests.exact.regenerate import CONVERGED  # noqa: E402

TIMES = np.arange(0, 201, 4.0)


def job_of(system, reorganization, **spectra):
    drude = {"reorganization": reorganization, "gamma": 80, "high_temperature": True}
    bath = {"temperature": 295, "components": [{"drude_lorentz": drude}] if reorganization else []}
    spectra = {"time_step": 4, **spectra}
    return load_job({"system": system, "bath": bath, "spectra": spectra, "sampling": {"trajectories": 10}})


def test_a_monomer_follows_the_cumulant_expansion():
    def g(time):
        x = 80 * time / HBAR
        return 35 * (2 * BOLTZMANN * 295 - 80j) / 80**2 * (np.exp(-x) + x - 1)

    job = job_of(
        {"chain": {"sites": 1}, "energies": 500, "dipoles": [1, "1j", 0]},
        35,
        absorption={"t_max": 200},
        fluorescence={"t2": [150], "t_max": 200, "anisotropy": True},
    )
    signals = exact_responses(job, Truncation(20), carrier=0).signals
    phase = np.exp(-500j * TIMES / HBAR)
    emission = np.exp(-g(TIMES).conj() - 2j * (g(150 + TIMES) - g(150)).imag)
    np.testing.assert_allclose(signals["absorption"], 2 / 3 * phase * np.exp(-g(TIMES)), atol=1e-5)
    np.testing.assert_allclose(signals["fluorescence"][0], 4 / 9 * phase * emission, atol=1e-5)
    assert signals["anisotropy"] == pytest.approx([0.1])  # that of any dipole that turns in a plane


def test_a_twisted_dimer_without_a_bath_has_the_textbook_signals():
    job = job_of(
        {
            "chain": {"sites": 2, "coupling": 100},
            "dipoles": [[1, 0, 0], [0, 1, 0]],
            "positions": [[0, 0, 0], [0, 0, 5]],
        },
        0,
        circular_dichroism={"t_max": 200},
        linear_dichroism={"axis": [0, 0, 1], "t_max": 200},
        fluorescence={"t2": [0, 30], "t_max": 200, "anisotropy": True},
    )
    signals = exact_responses(job, Truncation(1)).signals
    angle = 100 * TIMES / HBAR
    np.testing.assert_allclose(signals["circular_dichroism"], 10j * np.sin(angle), atol=1e-4)
    np.testing.assert_allclose(signals["linear_dichroism"], -np.cos(angle), atol=1e-4)
    beat = np.cos(200 * np.array([0, 30]) / HBAR)
    np.testing.assert_allclose(signals["anisotropy"], 0.4 + 0.3 * beat, atol=1e-4)  # coherence adds to 0.4


def test_the_oracle_reproduces_a_stored_case():
    case = load_case("circular_light")
    exact = exact_responses(load_job(case.job), Truncation(*case.truncation), carrier=12000)
    for name, signal in exact.signals.items():
        np.testing.assert_allclose(signal, case.response(name, 12000), atol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_stored_case_is_converged_and_fits_its_job(name):
    case = load_case(name)
    spectra = load_job(case.job).spectra
    points = round(spectra.fluorescence.t_max / spectra.time_step) + 1
    assert case.change <= CONVERGED
    assert case.signals["fluorescence"].shape == (len(spectra.fluorescence.t2), points)
