from dataclasses import replace

import numpy as np
import pytest

from hopsfarm.farm.memory import average
from hopsfarm.results.headlines import decay_warnings, peak_positions
from hopsfarm.results.transform import Transform
from hopsfarm.task import Signal
from hopsfarm.units import HBAR
from tests.farm.fake import FakeJob

TIME = np.arange(201) * 5.0
SIGNAL = Signal("absorption", TIME, 12_000.0, "1", window="none", resolution=2.0)


def gaussian(shift, width):
    return np.exp(-1j * shift * TIME / HBAR - (width * TIME / HBAR) ** 2 / 2)


def test_a_gaussian_response_gives_a_gaussian_line_above_the_carrier():
    transform = Transform(SIGNAL)
    line = np.sqrt(np.pi / 2) * HBAR / 80 * np.exp(-(((transform.frequency - 12_300) / 80) ** 2) / 2)
    np.testing.assert_allclose(transform(gaussian(300, 80)), line, atol=1e-9)
    assert np.diff(transform.frequency).max() <= 2.0


def test_the_cosine_window_is_the_trapezoid_sum_of_its_definition():
    transform, response = Transform(replace(SIGNAL, window="cosine", resolution=None)), gaussian(-100, 5)
    phases = np.exp(1j * np.outer(transform.frequency - 12_000, TIME) / HBAR)
    expected = np.trapezoid(np.cos(np.pi / 2 * TIME / TIME[-1]) * response * phases, TIME).real
    np.testing.assert_allclose(transform(response), expected, atol=1e-9)


def test_peaks_are_found_between_grid_points_and_not_in_the_noise():
    transform = Transform(replace(SIGNAL, resolution=None))
    spectrum = transform(0.5 * gaussian(-403, 60) + gaussian(301, 60))
    error = np.full_like(spectrum, 1.0)
    found = peak_positions(transform.frequency, spectrum, error)
    assert found == pytest.approx([12_301, 11_597], abs=0.2)
    noisy = spectrum + np.random.default_rng(0).normal(size=len(spectrum))
    assert len(peak_positions(transform.frequency, noisy, error)) == 2
    assert peak_positions(transform.frequency, 0 * spectrum, 0 * error) == []


def test_only_a_response_that_has_not_decayed_is_warned_of():
    assert decay_warnings(average(FakeJob(), 100, workers=1)) == []
    absorption, _ = decay_warnings(average(FakeJob(width=10.0), 100, workers=1))
    assert "absorption response is still" in absorption
    assert "t_max = 256 fs" in absorption
