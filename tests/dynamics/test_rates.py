"""The fits, on curves whose answers are known."""

import numpy as np
import pytest

from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.analysis.transport import fit_diffusion, fit_transfer

TIMES, JACKKNIFE = np.linspace(0, 1000, 51), Jackknife(np.full(32, 10))


def noisy(curve, size, seed=0):
    """Its noise drifts, as that of a trajectory does."""
    steps = np.random.default_rng(seed).standard_normal((32, len(TIMES)))
    return JACKKNIFE.replicas(curve + size * steps.cumsum(axis=1))


def test_a_transfer_time_has_a_calibrated_error():
    curve = 0.3 + 0.7 * np.exp(-TIMES / 180)
    times = [fit_transfer("", TIMES, noisy(curve, 0.01, seed), JACKKNIFE).time for seed in range(40)]
    assert 0.7 < np.sqrt(np.mean([((time.value - 180) / time.error) ** 2 for time in times])) < 1.35


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        (0.5 + 0.5 * np.exp(-TIMES / 300) * np.cos(TIMES / 30), "not one exponential"),
        (np.exp(-TIMES / 5000), "too slow"),
        (np.exp(-TIMES / 3), "too fast"),
        (0.5 + 0 * TIMES, "too little"),
    ],
)
def test_an_unsupported_transfer_time_is_not_given(curve, words):
    fit = fit_transfer("", TIMES, noisy(curve, 0.001), JACKKNIFE)
    assert fit.time is None and words in fit.reason


def diffusion(curve, variances):
    return fit_diffusion(TIMES, noisy(curve, 0.1), np.array(variances), "spacing^2", JACKKNIFE)


def test_only_linear_growth_gives_a_diffusion_constant():
    film = diffusion(4 * 0.02 * (TIMES - 50 * (1 - np.exp(-TIMES / 50))), [1e4, 1e4, 3])
    assert film.dimensions == 2 and abs(film.constant.value - 0.02) < 4 * film.constant.error < 1e-3
    assert "faster" in diffusion(1e-4 * TIMES**2, [1e4]).reason
    assert "slowly" in diffusion(100 * (1 - np.exp(-TIMES / 600)), [1e4]).reason
    assert "filled" in diffusion(0.1 * TIMES, [50]).reason
