"""The stated errors against the scatter over many measurements, for a model that is linear."""

import numpy as np
import pytest

from hopsfarm.fitting.correction import Minimum
from hopsfarm.fitting.descent import Objective, Weights
from hopsfarm.fitting.setup import load_setup
from hopsfarm.fitting.uncertainty import Uncertainty
from tests.fitting.jobs import TRIMER, WARM

AXIS = np.linspace(12000, 13100, 280)
BANDS = np.exp(-(((AXIS[:, None] - [12400, 12550, 12700]) / 70) ** 2))
SLOPES = BANDS * 2 * (AXIS[:, None] - [12400, 12550, 12700]) / 70**2


def white(random):
    return random.standard_normal(280)


def running_mean(random):
    return np.convolve(random.standard_normal(289), np.ones(10) / 10**0.5, "valid")


def exponential(random):
    return np.convolve(random.standard_normal(379), 0.43 * np.exp(-np.arange(100) / 10), "valid")


def under_the_bands(random):
    return random.standard_normal(280) * BANDS.sum(axis=1)


@pytest.mark.parametrize(
    ("noise", "most"), [(white, 1.2), (running_mean, 1.4), (exponential, 1.4), (under_the_bands, 1.4)]
)
def test_the_errors_match_the_scatter(noise, most):
    rows, vary = np.c_[AXIS, BANDS.sum(axis=1)], {"system.energies": {"within": 300}}
    data = [{"signal": "absorption", "rows": rows, "weighted": False}]
    setup, random, pulls = (
        load_setup({"system": TRIMER, "bath": WARM, "fit": {"data": data, "vary": vary}}),
        np.random.default_rng(0),
        [],
    )
    (spectrum,), objective = setup.data, Objective(setup, Weights(np.array([1e4])))
    for _ in range(150):
        vars(spectrum)["target"] = spectrum.levelled(intensity := rows[:, 1] + 0.01 * noise(random))
        scale, *moves = np.linalg.lstsq(np.c_[rows[:, 1], SLOPES], intensity)[0]
        moves = np.array(moves) / scale
        exact = np.zeros((1, 280)), np.zeros((1, 1, 3)), np.zeros((1, 3, 3)), *np.array([0, 1, 1])
        minimum = Minimum(
            setup.variation.start + moves, np.full(3, 70.0), rows[:, 1] + SLOPES @ moves, SLOPES, *exact
        )
        pulls.append(moves / np.sqrt(Uncertainty(objective, minimum).covariance.diagonal()))
    assert 1 / most < np.sqrt(np.mean(np.square(pulls))) < most
