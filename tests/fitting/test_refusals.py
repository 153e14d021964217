"""What cannot be fitted is refused by name, before anything is written."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.job import load_job
from tests.fitting.jobs import FREQUENCY, TRIMER, WARM, measured

DATA = {"signal": "absorption", "rows": measured(np.exp(-(((FREQUENCY - 12500) / 200) ** 2)))}
WITHIN = {"within": 10}
DRUDE = "bath.components[1].drude_lorentz"


@pytest.mark.parametrize(
    ("data", "vary", "words"),
    [
        ({"signal": "raman"}, {}, r"fit.data\[1\].signal: should be 'absorption'"),
        ({"range": [600, 700]}, {}, r"fit.data\[1\].range: holds 0 points.* from 11900 to 13300 cm-1"),
        ({"unit": "nm"}, {}, r"fit.data\[1\]: its points, read in nm, .* miss the model's absorption"),
        ({"rows": np.c_[FREQUENCY, 0 * FREQUENCY]}, {}, "the intensity is 0 everywhere"),
        ({"rows": None, "file": "none.csv"}, {}, r"fit.data\[1\]: none.csv"),
        ({"error": -1}, {}, r"fit.data\[1\].error: should be a number above 0"),
        ({"error": 3}, {}, r"fit.data\[1\].error: the table has no errors in a column 3"),
        ({"signal": "linear_dichroism"}, {}, r"fit.data\[1\].axis: is required"),
        (
            {"set": {"bath.temprature": 4}},
            {},
            r"fit.data\[1\].set: bath.temprature: unknown key; did you mean",
        ),
        ({"set": {"bath.temperature": 4}}, {"bath.temperature": WITHIN}, "every measurement has its own"),
        ({}, {"system.energys": WITHIN}, "fit.vary: system.energys: .*did you mean energies"),
        ({}, {"sampling.seed": WITHIN}, "is no part of the model"),
        ({}, {"system.energies[4]": WITHIN}, "there is no site 4"),
        ({}, {"system.couplings[1]": WITHIN}, "a coupling has two sites"),
        ({}, {"system.hamiltonian[1][2]": WITHIN}, r"system.couplings\[n,m\]"),
        ({}, {"system.energies": WITHIN, "system.energies[2]": WITHIN}, "is varied twice"),
        ({}, {"system.energies": WITHIN | {"groups": [[1, 2], [2]]}}, "site 2 is listed more than once"),
        ({}, {"system.energies": {"min": 1, "max": 2}}, r"system.energies\[1\] starts at 12400, outside"),
        ({}, {"shift": {"min": 1}}, "fit.vary.shift: needs both min and max"),
        ({}, {"shift": {"withn": 1}}, "did you mean within"),
        ({}, {"shift": WITHIN | {"sites": [1]}}, "only system.energies takes sites"),
        ({}, {f"{DRUDE}.gamma": {"min": -5, "max": 200}}, "at -5: .*should be greater than 0"),
        ({}, {f"{DRUDE}.high_temperature": WITHIN}, "is not one real number"),
        ({}, {"bath.components[2].modes.scale": WITHIN}, "the job has no such number"),
    ],
)
def test_a_bad_fit_is_refused(data, vary, words, tmp_path):
    job = {"system": TRIMER, "bath": WARM, "fit": {"data": [DATA | data], "vary": vary or {"shift": WITHIN}}}
    with pytest.raises(hopsfarm.InputError, match=words):
        hopsfarm.fit(job, tmp_path / "out", workers=1)
    assert not list(tmp_path.iterdir())


def test_other_commands_take_a_fit_for_its_start():
    job = load_job({"system": TRIMER, "bath": WARM, "fit": {"data": [DATA], "vary": {"shift": WITHIN}}})
    assert (job.signals, job.sampling.target_error) == (["absorption"], 0.005)


@pytest.mark.parametrize(
    ("form", "keys"),
    [
        ("drude_lorentz", {"reorganization": 30, "gamma": 100}),
        ("brownian", {"huang_rhys": 0.3, "frequency": 200, "gamma": 10}),
        ("exponential", {"g": "1000-500j", "gamma": 50}),
        ("modes", {"rows": [[100, 0.1], [200, 0.2]], "gamma": 5}),
        ("tabulated", {"rows": [[10, 5], [50, 40], [200, 0]], "reorganization": 20}),
        ("renger_marcus", {"huang_rhys": 0.5}),
        ("log_normal", {"huang_rhys": 0.5, "frequency": 40, "sigma": 0.7}),
        ("power_law", {"reorganization": 30, "cutoff": 100, "exponent": 2}),
        ("energy_trajectory", {"rows": 90 * np.sin(np.arange(400) / 3), "time_step": 2}),
    ],
)
def test_scale_multiplies_every_form_of_bath(form, keys):
    def job(**more):
        bath = {"temperature": 77, "components": [{form: keys | more}]}
        return load_job(
            {"system": TRIMER, "bath": bath, "spectra": {"absorption": {}}, "sampling": {"trajectories": 1}}
        )

    assert job(scale=0.25).bath.reorganizations == pytest.approx(job().bath.reorganizations / 4)
    assert job(scale=1).document == job().document
