"""Arrays with no spectrum of their own: real series, and maps over two times."""

from functools import partial

import h5py
import numpy as np

import hopsfarm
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
