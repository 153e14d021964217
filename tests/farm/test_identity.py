"""The result does not depend on who computed it, or in how many goes."""

from dataclasses import replace

import numpy as np
import pytest

import hopsfarm
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.kill_storm import storm
from tests.farm.processes import complete, run_here


@pytest.mark.parametrize("team", [{"workers": 2}, {"ranks": 1}, {"ranks": 5}], ids=str)
def test_any_team_gives_the_same_bits_and_every_process_computes(team, tmp_path, undisturbed):
    (size,) = team.values()
    complete(FakeJob(log=str(tmp_path), gather=size), tmp_path, **team)
    assert_identical(tmp_path / "job.h5", undisturbed)
    assert len({process for process, _ in read_log(tmp_path, "run")}) == size


def test_an_extension_gives_the_same_bits_and_redoes_nothing(tmp_path):
    complete(FakeJob(101), tmp_path, ranks=3)
    complete(FakeJob(333, log=str(tmp_path)), tmp_path, workers=2)
    assert_identical(tmp_path / "job.h5", run_here(FakeJob(333), tmp_path / "whole.h5").path)
    assert {int(index) for _, index in read_log(tmp_path, "run")} == set(range(101, 333))


def test_a_smaller_count_loses_nothing(tmp_path, undisturbed):
    run_here(FakeJob(), tmp_path / "job.h5")
    assert run_here(FakeJob(10), tmp_path / "job.h5").complete
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_the_target_error_stops_at_the_same_count_for_any_team(tmp_path):
    job = FakeJob(10**9, target_error=0.04)
    alone = run_here(job, tmp_path / "alone.h5")
    run_here(replace(job, target_error=0.08), tmp_path / "job.h5")
    complete(job, tmp_path, ranks=4)
    assert_identical(tmp_path / "job.h5", alone.path)
    assert 0.035 < alone.relative_error <= 0.04


def test_each_ket_is_ranked_once_even_across_a_resume(tmp_path):
    job = FakeJob(40, ranked=True, kets=60, log=str(tmp_path))
    complete(replace(job, gather=3), tmp_path, ranks=3)
    complete(replace(job, trajectories=300), tmp_path)
    assert sorted(int(ket) for _, ket in read_log(tmp_path, "rank")) == list(range(60))
    assert hopsfarm.load(tmp_path / "job.h5").ranking_cpu_time > 0


def test_the_records_add_up_to_the_means(tmp_path):
    complete(FakeJob(keep_responses=True), tmp_path, "--checkpoint-every", "0.01", workers=2)
    result = hopsfarm.load(tmp_path / "job.h5")
    records, responses = result.records(), result.responses("fluorescence")
    np.testing.assert_array_equal(records["index"], np.arange(300))
    np.testing.assert_array_equal(records["ket"], np.arange(300) * 7 % 5 + 1)
    np.testing.assert_allclose(responses.mean(axis=0), result.fluorescence.response, atol=1e-14)


@pytest.mark.parametrize(("all_records", "count"), [(False, 128), (True, 300)])
def test_the_means_go_on_past_the_last_record(all_records, count, tmp_path, monkeypatch, undisturbed):
    monkeypatch.setattr("hopsfarm.farm.durable.MOST_RECORDED", 128)
    result = run_here(FakeJob(), tmp_path / "job.h5", workers=2, all_records=all_records)
    assert_identical(result.path, undisturbed, records=False)
    np.testing.assert_array_equal(result.records()["index"], np.arange(count))
    run_here(FakeJob(log=str(tmp_path)), tmp_path / "job.h5")
    assert not read_log(tmp_path, "run")


def test_kills_at_random_leave_the_same_bits(tmp_path):
    teams = [
        ("local", {"workers": 1}),
        ("local", {"workers": 2}),
        ("MPI", {"ranks": 2}),
        ("MPI", {"ranks": 3}),
    ]
    storm(tmp_path, 8, teams)
