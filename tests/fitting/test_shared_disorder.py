"""Fits of jobs with a common shift and magnetic dipoles."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.job import load_job
from tests.fitting.jobs import FREQUENCY, measured, monomer, monomer_line
from tests.fitting.test_fit import assert_near

LINE = monomer_line(FREQUENCY, 12500, 65, 0.4, 77) * FREQUENCY


@pytest.mark.parametrize(("key", "other"), [("sigma", "common"), ("common", "sigma")])
def test_the_widths_of_a_monomer_add_in_squares(key, other):
    vary = {f"system.disorder.{key}": {"min": 10, "max": 150}}
    job = monomer([{"signal": "absorption", "rows": measured(LINE)}], vary, disorder={key: 80, other: 39})
    fit = hopsfarm.fit(job, workers=1)
    assert_near(fit, [52])
    assert load_job(fit.job).system.disorder == pytest.approx(65, abs=1.5)


def test_the_dichroism_of_a_magnetic_dipole_places_a_monomer():
    data = [{"signal": "circular_dichroism", "rows": measured(-LINE * FREQUENCY)}]
    keys = {"energies": 12560, "disorder": {"common": 65}, "magnetic_dipoles": np.array([1, 0, -2])}
    assert_near(hopsfarm.fit(monomer(data, {"system.energies": {"within": 200}}, **keys), workers=1), [12500])
