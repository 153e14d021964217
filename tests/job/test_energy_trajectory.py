import numpy as np
import pytest
from scipy.signal import lfilter

from hopsfarm.units import BOLTZMANN, ENERGY_UNITS, HBAR

STEP, TEMPERATURE = 2.0, 300


def overdamped(count, reorganization=80, gamma=100):
    """The classical energy gap in a Drude-Lorentz bath: an Ornstein-Uhlenbeck process of variance 2λkT."""
    memory, variance = np.exp(-gamma * STEP / HBAR), 2 * reorganization * BOLTZMANN * TEMPERATURE
    kicks = np.random.default_rng(2).normal(0, np.sqrt(variance * (1 - memory**2)), count)
    return 12500 + lfilter([1], [1, -memory], kicks)


def bath(**keys):
    return {"temperature": TEMPERATURE, "components": [{"energy_trajectory": {"time_step": STEP, **keys}}]}


def lines(*columns):
    return "".join(" ".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def test_an_overdamped_trajectory_gives_back_its_density(job_with):
    job = job_with(bath=bath(rows=overdamped(400_000), max_lag=1000))
    ((density,),), omega = job.bath.kinds, np.array([30, 100, 300, 1000])
    assert job.bath.reorganizations[0] == pytest.approx(80, rel=0.05) and not job.warnings
    drude = 2 * 80 * 100 * omega / (omega**2 + 100**2)
    np.testing.assert_allclose(np.interp(omega, density.frequency, density.density), drude, rtol=0.1)


def test_a_vibration_is_found_at_its_frequency_with_the_temperature_of_the_dynamics(job_with):
    amplitude = np.sqrt(4 * 50 * BOLTZMANN * 77)
    gap = amplitude * np.cos(740 * STEP * np.arange(20_000) / HBAR)
    job = job_with(bath=bath(rows=gap, temperature=77, as_written=True))
    ((density,),) = job.bath.kinds
    assert job.bath.reorganizations[0] == pytest.approx(50, rel=0.005)
    assert density.frequency[density.density.argmax()] == pytest.approx(740, abs=2)


def test_times_frame_numbers_and_units_do_not_change_the_density(job_with, table):
    gap, count = overdamped(5000), np.arange(5000)
    expected = np.var(gap) / (2 * BOLTZMANN * TEMPERATURE)
    for content, keys in (
        (lines(gap), {}),
        (lines(count, gap), {}),
        ("@ title\n" + lines(count * STEP / 1000, gap / ENERGY_UNITS["eV"]), {"unit": "eV"}),
        ("t E1 E2\n" + lines(count * STEP, 2 * gap, gap), {"columns": "E2"}),
    ):
        job = job_with(bath=bath(**table(content, **keys)))
        assert job.bath.reorganizations[0] == pytest.approx(expected, rel=1e-4) and not job.warnings


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (lines(overdamped(5000) / 8065.5), {}, "`unit`"),
        (lines(overdamped(5000)), {"time_step": 0.002}, "looks like ps"),
        (lines(np.arange(5000) * 0.005, overdamped(5000)), {}, "rises by 0.005 a row"),
        (lines(np.r_[0:2000, 2100:5100], overdamped(5000)), {}, "jump at line 2001"),
        (lines(overdamped(5000, gamma=1e5)), {}, "aliased"),
        (lines(overdamped(500, gamma=20)), {}, "too short"),
    ],
    ids=range(6),
)
def test_a_doubtful_trajectory_is_warned_of(job_with, table, content, keys, words):
    (warning,) = job_with(bath=bath(**table(content, **keys))).warnings
    assert words in warning


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (lines(overdamped(99), overdamped(99)), {}, "the energies of one site"),
        (lines(np.arange(99) * 2, overdamped(99)), {"columns": [1, 1]}, "as times do"),
        (lines(overdamped(9)), {}, "has 9 energies"),
        (lines([12000] * 99), {}, "never changes"),
    ],
    ids=range(4),
)
def test_what_is_no_trajectory_is_refused(refusal, table, content, keys, words):
    assert words in refusal(bath=bath(**table(content, **keys)))
