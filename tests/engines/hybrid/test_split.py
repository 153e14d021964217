"""The noise and the kernel add up to the bath, whatever the kernel is."""

import numpy as np
import pytest
from scipy import fft

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings
from hopsfarm.engines.hybrid.smoothing import fine_structure
from hopsfarm.job import load_job
from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.kernel.structures import GAIN, GAIN_APART, MEASURED, TURN, TURN_APART
from hopsfarm.propagation.split import Kernel, correlations, lag_spectrum, made_positive, noise_filter
from hopsfarm.propagation.stand_in.ends import course_factors
from hopsfarm.sampling.sampler import WHOLE
from hopsfarm.simulation.settings import decoded, encoded
from hopsfarm.units import HBAR
from tests.engines.paths.jobs import CHLOROPHYLL, FMO, job_of

STEP, STEPS, PERIOD = 4.0, 60, 400
BATH = load_job(job_of(FMO, 77, CHLOROPHYLL, 100)).bath


def phases(series):
    """The path of the ket has exp(-iφ), and that of the bra exp(+iφ')."""
    measured = series[MEASURED] if len(series) > MEASURED else 0
    ket = series[TURN] - series[TURN_APART] + 1j * (series[GAIN] + series[GAIN_APART] + measured)
    bra = series[TURN] + series[TURN_APART] - 1j * (series[GAIN] - series[GAIN_APART] + measured)
    return ket, bra


@pytest.mark.parametrize(
    "kernel", [Kernel((), (), -300j), Kernel((9000 - 4000j, 3e4 + 0j), (80 + 0j, 150 + 400j), 5 - 100j)]
)
def test_the_covariance_of_the_noise_is_the_bath_less_the_kernel(kernel):
    times = STEP * np.arange(2 * STEPS)
    lags = correlations(LineShape(BATH.kinds[0], 77, times[-1])(times, np.zeros(1))[:, 0])
    steps = made_positive(kernel.in_steps(STEP), PERIOD)
    ket, bra = phases(fft.irfft(noise_filter(lag_spectrum(lags, STEPS, PERIOD), steps, PERIOD), PERIOD))

    def covariance(later, earlier):
        return np.array([np.sum(np.roll(later, -lag, axis=1) * earlier) for lag in range(STEPS)])

    carried = np.r_[steps.local, steps.decay ** np.arange(STEPS - 1)[:, None] @ steps.amplitude]
    ordered, across = lags[:STEPS] - carried, lags[:STEPS].copy()
    ordered[0], across[0] = 2 * ordered[0], 2 * across[0].real
    assert covariance(ket, ket) == pytest.approx(ordered, abs=1e-7)
    assert covariance(bra, bra) == pytest.approx(ordered.conj(), abs=1e-7)
    assert covariance(bra, ket) == pytest.approx(across, abs=1e-7)


def test_a_kernel_survives_a_change_of_step():
    kernel = Kernel((9000 - 4000j,), (150 + 400j,), 5 - 100j)
    again = decoded(Kernel, encoded(Kernel.of_steps(kernel.in_steps(3.0), 3.0)))
    assert [*again.g, *again.gamma, again.markov] == pytest.approx([*kernel.g, *kernel.gamma, kernel.markov])


def test_a_pigment_that_never_hops_feels_all_of_the_fine_structure():
    course = Course([100], 20, 5, 12)
    c = fine_structure(BATH.kinds[0], 77, 600, 0.3, 700).correlation(STEP * np.arange(121))
    ket, bra = phases(course_factors(c, course).astype(float))
    total = np.cumsum(ket, axis=0)[99:] - bra[:100].sum(axis=0)
    g = c[0] - c
    cumulant = g[:21].conj() + 2j * (g[100:] - g[100]).imag
    assert (total**2).sum(axis=1) / 2 == pytest.approx(cumulant, abs=1e-5)


def test_broadening_leaves_a_smooth_density_as_it_is():
    smooth = load_job(job_of(FMO, 77, [{"renger_marcus": {"huang_rhys": 0.5}}], 100)).bath.kinds[0]
    structure, times = fine_structure(smooth, 77, 600, 0.3, 5000), np.arange(100.0)
    phases, g = structure.correlation(times), LineShape(smooth, 77, 100)(times, np.zeros(1))[:, 0]
    assert abs(phases[0] - phases).max() < 0.01 * abs(g).max()


def test_times_between_the_steps_are_interpolated():
    t2, times = [0, 1.3, 37.7, 120], 3.1 * np.arange(12)
    grid = Grid(np.array(t2), times, HybridSettings(0.0, 2.0, 12, 0, (), WHOLE))
    (course,) = grid.courses

    def wave(wait, time):
        return np.exp(-1j * np.add.outer(400 * np.array(wait), 1500 * time) / HBAR)

    on_steps = wave(2.0 * np.array(course.waits), 2.0 * np.arange(course.emission + 1))
    assert grid.at_times(on_steps) == pytest.approx(wave(t2, times), abs=3e-4)
