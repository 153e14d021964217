"""Signals and the time limit. Trajectories here never end, so a stop that waited for one would hang."""

import signal
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.processes import Running, hanging, run_here, saved_count, start, wait_until


def assert_resumes(folder, undisturbed):
    run_here(FakeJob(), folder / "job.h5")
    assert_identical(folder / "job.h5", undisturbed)


@pytest.mark.parametrize("team", [{"workers": 3}, {"ranks": 3}], ids=["local", "mpi"])
@pytest.mark.parametrize(
    ("name", "whom"), [("SIGUSR1", "first"), ("SIGTERM", "first"), ("SIGTERM", "one"), ("SIGINT", "all")]
)
def test_a_signal_saves_and_gives_75(name, whom, team, tmp_path, undisturbed):
    with start(FakeJob(log=str(tmp_path), hang_from=100), tmp_path, **team) as run:
        workers = hanging(tmp_path)
        run.send(
            signal.Signals[name], {"first": [run.process.pid], "one": workers[-1:], "all": workers}[whom]
        )
        assert run.finish() == 75
        assert run.stderr.count(f"stopped by {name}") == 1
    assert saved_count(tmp_path / "job.h5") > 0
    assert_resumes(tmp_path, undisturbed)


@pytest.mark.parametrize("team", [{"workers": 2}, {"ranks": 2}], ids=["local", "mpi"])
def test_the_time_limit_saves_and_gives_75(team, tmp_path, undisturbed):
    with start(FakeJob(log=str(tmp_path), hang_from=100), tmp_path, "--max-time", "0:00:01", **team) as run:
        assert run.finish() == 75
        assert "stopped by the time limit" in run.stderr
    assert_resumes(tmp_path, undisturbed)


@pytest.mark.parametrize("team", [{"workers": 3}, {"ranks": 3}], ids=["local", "mpi"])
def test_one_process_compiles_and_a_signal_does_not_wait_for_it(team, tmp_path):
    with start(FakeJob(log=str(tmp_path), hang_in_warm_up=True), tmp_path, **team) as run:
        wait_until(lambda: read_log(tmp_path, "warm_up"))
        run.send(signal.SIGUSR1, [run.process.pid])
        assert run.finish() == 75
    assert len(read_log(tmp_path, "warm_up")) == 1


@pytest.mark.parametrize("status", [0, 75])
def test_ranks_that_are_still_compiling_do_not_spoil_the_status(status, tmp_path):
    job = FakeJob(
        log=str(tmp_path), workers_warm_up_late=True, hang_from=100 if status else None, seconds=0.005
    )
    with start(job, tmp_path, ranks=3) as run:
        if status:
            run.send(signal.SIGUSR1, hanging(tmp_path, 1))
        else:
            wait_until(lambda: "result:" in run.stdout)
            (tmp_path / "release").touch()
        assert run.finish() == status


def test_a_stop_file_saves_and_gives_75(tmp_path, undisturbed):
    job, stop = FakeJob(log=str(tmp_path), hang_from=100), tmp_path / "stop"
    with start(job, tmp_path, "--stop-file", stop, ranks=3) as run:
        hanging(tmp_path)
        stop.touch()
        assert run.finish() == 75
        assert f"stopped by the file {stop}; the same command resumes, once that file is gone" in run.stderr
    assert_resumes(tmp_path, undisturbed)


def test_a_frozen_rank_does_not_hold_up_a_stop(tmp_path, undisturbed):
    with start(FakeJob(log=str(tmp_path), hang_from=100), tmp_path, ranks=3) as run:
        workers, first = hanging(tmp_path), read_log(tmp_path, "warm_up")[0][0]
        run.send(signal.SIGSTOP, [next(worker for worker in workers if worker != first)])
        run.send(signal.SIGTERM, [first])
        assert run.finish() == 75
    assert_resumes(tmp_path, undisturbed)


def test_the_others_do_the_work_of_a_frozen_worker(tmp_path, undisturbed):
    with start(FakeJob(log=str(tmp_path), hang_from=100), tmp_path, workers=2) as run:
        run.send(signal.SIGSTOP, set(hanging(tmp_path, 2)) - {run.process.pid})
        (tmp_path / "release").touch()
        assert run.finish() == 0
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_no_worker_outlives_a_killed_coordinator(tmp_path):
    with start(FakeJob(log=str(tmp_path), hang_from=0), tmp_path, workers=3) as run:
        hanging(tmp_path)
        run.process.kill()
        assert run.finish() == -signal.SIGKILL


@pytest.mark.parametrize("victim", ["launcher", "parent of the ranks"])
def test_no_rank_outlives_a_killed_launcher(victim, tmp_path, undisturbed):
    with start(FakeJob(log=str(tmp_path), hang_from=100), tmp_path, ranks=2) as run:
        ranks = hanging(tmp_path, 2)
        parent = int(Path(f"/proc/{ranks[0]}/stat").read_text().split()[3])
        run.send(signal.SIGKILL, [run.process.pid if victim == "launcher" else parent])
        wait_until(lambda: not set(ranks) & set(run.family()))
    assert_resumes(tmp_path, undisturbed)


def test_from_python_a_signal_saves_and_raises(tmp_path, undisturbed):
    job = replace(FakeJob(), log=str(tmp_path), hang_from=100).write(tmp_path / "job.json")
    script = (
        "import hopsfarm.api, tests.farm.fake as fake; hopsfarm.api.plan_job = fake.plan_from_file\n"
        f"hopsfarm.run({str(job)!r}, {str(tmp_path / 'job.h5')!r}, workers=1)"
    )
    with Running([sys.executable, "-c", script], tmp_path) as run:
        run.send(signal.SIGINT, hanging(tmp_path, 1))
        assert run.finish() == 1
        assert "Stopped: stopped by SIGINT" in run.stderr
    assert_resumes(tmp_path, undisturbed)
