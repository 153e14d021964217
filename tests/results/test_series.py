"""Arrays with no spectrum of their own: real series, and maps over two times."""

from functools import partial

import h5py
import numpy as np
import pytest

import hopsfarm
from hopsfarm.convergence.trial import run_trial
from hopsfarm.results.headlines import tail_warnings
from hopsfarm.results.merge import merge
from hopsfarm.task import Coordinate, Sample, Series
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, differences
from tests.farm.processes import run_here

TIME, TIME1 = Coordinate(np.arange(5.0), "fs"), Coordinate(np.arange(3.0), "fs")
MAP = np.exp(1j * np.add.outer(TIME1.values, TIME.values))


class SeriesJob(FakeJob):
    """A uniform number, whose standard deviation is 1/√12, times fixed arrays."""

    signals = ()
    scalars = (
        Series("decay/population", (5,), "", {"time": TIME}, judged="absolute"),
        Series("map/first/echo", (3, 5), "dipole^4", {"time1": TIME1, "time": TIME}, {"carrier": 9.0}, True),
    )

    def run(self, draw, ranking, poll):
        x = np.random.default_rng(int(draw["seed"])).random()
        values = {"decay/population": x * np.exp(-TIME.values), "map/first/echo": 100 * x * MAP}
        return Sample({}, values, {"energy": 0.0, "phase": np.zeros(2), "process": 0})


def test_series_are_stored_with_their_errors_and_coordinates(tmp_path):
    result = run_here(SeriesJob(4000), tmp_path / "a.h5")
    with h5py.File(result.path) as file:
        np.testing.assert_allclose(file["map/first/echo_error"], 100 / np.sqrt(12 * 4000), rtol=0.05)
        np.testing.assert_allclose(file["map/first/echo"], 50 * MAP, atol=2)
        np.testing.assert_allclose(file["decay/population"], np.exp(-file["decay/time"][()]) / 2, rtol=0.04)
        assert file["map"].attrs["carrier"] == 9 and file["map/time1"].shape == (3,)
    echo = hopsfarm.load(result.path).series["map/first/echo"]
    np.testing.assert_allclose(np.average(echo.blocks, axis=0, weights=result.block_sizes), echo.value)


def test_the_target_heeds_only_the_series_that_are_judged(tmp_path):
    result = run_here(SeriesJob(10**6, target_error=0.01), tmp_path / "a.h5")
    assert result.complete and result.relative_error <= 0.01
    assert 0.85 < result.trajectories * 12 * 0.01**2 < 1.15


def test_series_are_extended_and_merged(tmp_path):
    run_here(SeriesJob(100), tmp_path / "a.h5")
    first, other = run_here(SeriesJob(300), tmp_path / "a.h5"), run_here(SeriesJob(100, 2), tmp_path / "b.h5")
    assert_identical(first.path, run_here(SeriesJob(300), tmp_path / "whole.h5").path)
    merged = merge([first.path, other.path], tmp_path / "all.h5", partial(differences, ignore=["seed"]))
    values = [result.series["map/first/echo"].value for result in (first, other, merged)]
    np.testing.assert_allclose(values[2], (3 * values[0] + values[1]) / 4)


class MapsJob(SeriesJob):
    """A row of 1.1 MB, which takes several chunks in the file and several passes to combine."""

    scalars = (Series("map/wide", (3, 151, 151), "", is_complex=True, judged="relative"),)

    def run(self, draw, ranking, poll):
        return Sample(
            {}, {"map/wide": self.value(int(draw["seed"]))}, super().run(draw, ranking, poll).record
        )

    def value(self, seed):
        return np.random.default_rng(seed).random((3, 151, 302)).view(complex)


def test_a_wide_row_has_the_textbook_mean_and_error_and_the_same_bits_after_a_resume(tmp_path):
    job = MapsJob(11)
    run_here(MapsJob(5), tmp_path / "a.h5")
    result = run_here(job, tmp_path / "a.h5")
    assert_identical(result.path, run_here(job, tmp_path / "whole.h5").path)
    values = np.array([job.value(seed) for seed in job.draw(0, 11)["seed"].tolist()])
    found = result.series["map/wide"]
    np.testing.assert_array_equal(found.blocks, values)
    np.testing.assert_allclose(found.value, values.mean(axis=0))
    np.testing.assert_allclose(found.error, values.std(axis=0, ddof=1) / np.sqrt(11))


def tailed(tails, spike=0.0, judged="absolute"):
    """The class of a job whose trajectory 7 has `spike` more, in an imaginary part."""

    class Tailed(SeriesJob):
        scalars = (Series("decay/x", (1,), "", is_complex=True, judged=judged, tails=tails),)

        def run(self, draw, ranking, poll):
            sample = super().run(draw, ranking, poll)
            value = sample.scalars["decay/population"][:1] + 1j * spike * (draw["index"] == 7)
            return Sample({}, {"decay/x": value}, sample.record)

    return Tailed


@pytest.mark.parametrize(
    "tails, spike, count",
    [
        # The error is √(n/12 + spike²)/n, and its target 0.05.
        ("light", 20, 417),
        ("watched", 20, 1359),  # where three times the error meets it
        ("watched", 0, 128),
        ("heavy", 0, 300),
    ],
)
def test_the_target_has_a_margin_on_a_series_with_heavy_tails(tmp_path, tails, spike, count):
    result = run_here(tailed(tails, spike)(10**5, target_error=0.05), tmp_path / "a.h5")
    assert result.series["decay/x"].tails == tails
    assert result.trajectories == pytest.approx(count, rel=0.1)
    assert bool(tail_warnings(result)) == (tails == "heavy" or (tails == "watched" and spike > 0))


def test_a_series_that_is_not_judged_is_not_warned_of(tmp_path):
    assert not tail_warnings(run_here(tailed("heavy", 20, "no")(64), tmp_path / "a.h5"))


def test_a_merge_is_watched_if_any_of_its_runs_was(tmp_path):
    first = run_here(tailed("light", 20)(64, seed=1), tmp_path / "a.h5")
    other = run_here(tailed("watched")(64, seed=2), tmp_path / "b.h5")
    assert not tail_warnings(first) and not tail_warnings(other)
    merged = merge([first.path, other.path], tmp_path / "all.h5", partial(differences, ignore=["seed"]))
    (warning,) = tail_warnings(merged)
    assert warning.startswith("the decay/x has heavy tails")


class RatioJob(SeriesJob):
    """A uniform x with the weight x. The mean of x is then 2/3, with the variance 8/(135 n)."""

    scalars = (
        Series("decay/weight", (1,), ""),
        Series("decay/x", (2,), "", judged="absolute", divisor="decay/weight"),
        Series("decay/y", (1,), "", is_complex=True, divisor="decay/x_alone"),
        Series("decay/x_alone", (1,), "", divisor="decay/weight"),
    )

    def run(self, draw, ranking, poll):
        sample = super().run(draw, ranking, poll)
        x = sample.scalars["decay/population"][:1]
        values = {"weight": x, "x": np.r_[x**2, x], "y": 1j * x**3, "x_alone": x**2}
        return Sample({}, {f"decay/{name}": value for name, value in values.items()}, sample.record)


def test_a_ratio_of_means_has_its_error_in_its_blocks_its_target_and_its_forecast(tmp_path):
    result = hopsfarm.load(run_here(RatioJob(10**6, target_error=0.005), tmp_path / "a.h5").path)
    found, count, spread = result.series["decay/x"], result.trajectories, np.sqrt(8 / 135)
    assert count == pytest.approx((spread / 0.005) ** 2, rel=0.15)
    np.testing.assert_allclose(found.value, [2 / 3, 1], atol=0.015)
    np.testing.assert_allclose(found.error, [spread / np.sqrt(count), 0], rtol=0.06, atol=1e-8)
    np.testing.assert_allclose(np.average(found.blocks, axis=0, weights=result.block_sizes), found.value)
    scatter = np.sqrt(np.mean(result.block_sizes * (found.blocks[:, 0] - found.value[0]) ** 2))
    assert scatter == pytest.approx(spread, rel=0.25)
    assert result.series["decay/y"].value == pytest.approx(0.75j, abs=0.015)  # ⟨x³⟩/⟨x²⟩
    assert run_trial(RatioJob(), 10).pace.spread == pytest.approx(spread, rel=0.1)


def test_a_ratio_of_means_is_extended_and_merged(tmp_path):
    run_here(RatioJob(100), tmp_path / "a.h5")
    runs = run_here(RatioJob(300), tmp_path / "a.h5"), run_here(RatioJob(100, 2), tmp_path / "b.h5")
    assert_identical(runs[0].path, run_here(RatioJob(300), tmp_path / "whole.h5").path)
    merged = merge([run.path for run in runs], tmp_path / "all.h5", partial(differences, ignore=["seed"]))
    weights = [run.trajectories * run.series["decay/weight"].value[0] for run in runs]
    found = merged.series["decay/x"]
    expected = np.average([run.series["decay/x"].value for run in runs], axis=0, weights=weights)
    np.testing.assert_allclose(found.value, expected)
    np.testing.assert_allclose(np.average(found.blocks, axis=0, weights=merged.block_sizes), expected)
