"""Baths in the forms in which they are published."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.job import physics_differences, restore_job
from tests.bath.published import FORMS, density

OMEGA = np.linspace(0, 1500, 151)
OHMIC = np.pi * 35 / 150 * OMEGA * np.exp(-OMEGA / 150)


def bath(*components, **more):
    return {"temperature": 77, "components": list(components), **more}


def table_of(job):
    return np.column_stack([(part := job.bath.kinds[0][0]).frequency, part.density])


@pytest.mark.parametrize("name", FORMS)
def test_a_form_has_its_published_density_and_says_its_moments(job_with, name):
    job = job_with(bath=bath(FORMS[name]))
    omega = np.geomspace(1, 2000, 300)
    exact = density(FORMS[name], omega)
    np.testing.assert_allclose(
        bath_spectrum(job.bath.kinds[0], 77, omega).odd, exact, atol=2e-3 * exact.max()
    )

    def moment(power):
        def integrand(log):
            return density(FORMS[name], math.exp(log)) * math.exp(log * (1 - power)) / math.pi

        return sum(quad(integrand, a, a + 0.25)[0] for a in np.arange(-45, 20, 0.25))

    (summary,) = job.bath.summaries[0]
    assert summary.reorganization == pytest.approx(moment(1), rel=1e-4)
    if name in ("renger_marcus", "log_normal", "super_ohmic"):
        assert summary.huang_rhys == pytest.approx(moment(2), rel=1e-4)
    elif name in ("drude_lorentz", "ohmic", "sub_ohmic"):
        assert summary.huang_rhys is None
    assert not job.warnings


def test_modes_are_brownian_oscillators_from_a_file_or_rows(job_with, table):
    listed = [
        {"brownian": {"frequency": f, "huang_rhys": s, "gamma": 10}} for f, s in [(200, 0.1), (750, 0.05)]
    ]
    expected = job_with(bath=bath(*listed)).bath.kinds
    for modes in (
        {"rows": [[200, 0.1], [750, 0.05]], "gamma": 10},
        {"rows": np.array([[200, 0.1, 10], [750, 0.05, 10]])},
        table("frequency,S\n200,0.1\n750,0.05\n", gamma=10),
    ):
        assert job_with(bath=bath({"modes": modes})).bath.kinds == expected
    (mode,) = job_with(bath=bath({"modes": {"rows": [[25, 0.1, 1]], "unit": "meV"}})).bath.kinds[0]
    assert (mode.frequency, mode.reorganization, mode.gamma) == pytest.approx(
        (201.639, 20.1639, 8.06554), 1e-5
    )


def test_a_density_is_the_same_from_a_file_rows_or_an_array(job_with, table):
    rows = [[0, 0], [50, 40], [100, 50], [300, 20], [800, 0]]
    in_a_file = table("\n".join(f"{omega} {w}" for omega, w in rows))
    first = job_with(bath=bath({"tabulated": in_a_file}))
    for same in in_a_file["file"], rows, np.array(rows, float), {"rows": rows, "convention": "W"}:
        job = job_with(bath=bath({"tabulated": same}))
        assert not physics_differences(first.document, job.document) and not job.warnings


def test_long_inline_tables_that_differ_in_the_middle_stay_apart(job_with):
    omega = np.linspace(0, 1500, 3001)
    first = np.c_[omega, omega * np.exp(-omega / 150)]
    second = first * np.where(abs(omega - 300) < 100, 2, 1)[:, None] ** [0, 1]
    overrides = [{"sites": [2], "components": [{"tabulated": second}]}]
    low, high = job_with(bath=bath({"tabulated": first}, overrides=overrides)).bath.reorganizations
    assert high > 1.1 * low


@pytest.mark.parametrize("unit, size", [("cm-1", 1), ("meV", 8.065543937349212)])
def test_every_convention_gives_the_same_density(job_with, unit, size):
    columns = {
        "W": OHMIC / size,
        "W/pi": OHMIC / np.pi / size,
        "huang_rhys": OHMIC * size / np.pi / (OMEGA**2 + 1e-99),
    }
    for convention, column in columns.items():
        given = {"rows": np.c_[OMEGA / size, column], "convention": convention, "unit": unit}
        job = job_with(bath=bath({"tabulated": given}))
        np.testing.assert_allclose(table_of(job), np.c_[OMEGA, OHMIC], rtol=1e-12)
        assert not job.warnings


def test_a_table_is_rescaled_to_its_reorganization_or_huang_rhys_factor(job_with):
    rows = np.c_[OMEGA, 1e-4 * OHMIC]
    by_energy = table_of(job_with(bath=bath({"tabulated": {"rows": rows, "reorganization": 70}})))
    fine = np.arange(0.005, 1500, 0.01)
    assert np.sum(np.interp(fine, *by_energy.T) / fine) * 0.01 / np.pi == pytest.approx(70, rel=1e-6)
    omega, w = table_of(job_with(bath=bath({"tabulated": {"rows": rows, "huang_rhys": 0.5}})))[1:].T
    assert np.trapezoid(w / omega**2, omega) / np.pi == pytest.approx(0.5)


@pytest.mark.parametrize("column", [OHMIC / np.pi / (OMEGA**2 + 1e-99), OHMIC * OMEGA**2])
def test_a_density_in_another_convention_is_warned_of_and_the_advice_settles_it(job_with, column):
    rows = np.c_[OMEGA, column]
    (warning,) = job_with(bath=bath({"tabulated": rows})).warnings
    assert "components[1].tabulated" in warning and "`convention`" in warning
    assert not job_with(bath=bath({"tabulated": {"rows": rows, "reorganization": 35}})).warnings


@pytest.mark.parametrize(
    "text",
    [
        "frequency Huang-Rhys\n120 0.15\n260 0.1\n400 0.08\n740 0.05\n1460 0.05\n",
        "97 0.024\n138 0.029\n213 0.030\n260 0.027\n298 0.027\n342 0.060\n",
        "180 22\n215 4\n570 16\n745 30\n760 9\n1180 41\n1250 12\n1520 35\n",
    ],
)
def test_a_list_of_modes_given_as_a_density_is_warned_of(job_with, table, text):
    (warning,) = job_with(bath=bath({"tabulated": table(text)})).warnings
    assert "`modes`" in warning


@pytest.mark.parametrize(
    "component, words",
    [
        ({"modes": {"rows": [[200, 0.1]]}}, "modes: needs gamma"),
        (
            {"modes": {"rows": [[200, 0.1], [-5, 0.1]], "gamma": 5}},
            "row 2 has a frequency that is not positive",
        ),
        ({"modes": {"rows": [[200, -0.1]], "gamma": 5}}, "negative Huang-Rhys"),
        ({"modes": {"rows": [[1, 200, 0.1, 5]]}}, "columns: [first, last]"),
        ({"modes": {"gamma": 5}}, "exactly one of file, rows"),
        ({"modes": {"rows": [[200, 0.1]], "gamma": 5, "unit": "nm"}}, "not nm"),
        ({"tabulated": {"rows": [[0, 0], [9, 9]], "convention": "J"}}, "convention: should be"),
        ({"tabulated": {"rows": [[0, 0], [9, 9]], "reorganization": 1, "huang_rhys": 1}}, "not both"),
        ({"tabulated": {"rows": [[0, 0], [9, 0]], "reorganization": 1}}, "cannot be rescaled"),
        ({"tabulated": {"rows": [[0, 0], [9, 9]], "header": True}}, "header is for a file"),
        ({"tabulated": 5}, "two columns"),
        ({"log_normal": {"huang_rhys": 1, "frequency": 38, "sigma": 70}}, "sigma: should be at most 3"),
        ({"power_law": {"reorganization": 1, "cutoff": 38, "exponent": 0}}, "exponent: should be greater"),
    ],
)
def test_a_bad_component_is_refused_by_its_key(refusal, component, words):
    message = refusal(bath=bath(component))
    assert words in message and "bath.components[1]" in message


def test_zero_phonon_energies_gain_the_reorganization_of_each_site(job_with):
    mode = {"modes": {"rows": [[200, 0.1], [750, 0.04]], "gamma": 0}}
    overrides = [{"sites": [2], "components": [{"exponential": {"g": "9000-1750j", "gamma": 50}}]}]
    sections = {"bath": bath(mode, overrides=overrides)}
    job = job_with("system.energies=15000", "system.energies_are=zero_phonon", **sections)
    np.testing.assert_allclose(job.system.energies, [15050, 15035, 15050])
    np.testing.assert_array_equal(restore_job(job.document, job.tables).system.energies, job.system.energies)
    vertical = job_with("system.energies=15000", **sections)
    assert physics_differences(vertical.document, job.document) == ["system.energies_are"]


@pytest.mark.parametrize(
    "override, words",
    [
        ("bath.components[1].drude_lorentz.high_temperature=true", "omit high_temperature"),
        ("bath.components=[{exponential: {g: 9000, gamma: 50}}]", "exponential"),
        ("bath.temperature=0", "bath.temperature"),
    ],
)
def test_steady_emission_needs_a_true_equilibrium(refusal, override, words):
    message = refusal("spectra.steady_fluorescence={}", override)
    assert message.startswith("spectra.steady_fluorescence") and words in message
