"""Records written by every rank through parallel HDF5."""

import signal
import sys

import h5py
import numpy as np
import pytest

import hopsfarm
from hopsfarm.results.storage import record_folder
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.kill_storm import storm
from tests.farm.processes import Running, complete, hanging, mpirun, run_here, saved_count, start

pytestmark = pytest.mark.skipif(
    not h5py.get_config().mpi, reason="this h5py has no MPI; docs/how-to/cluster.md says how to build one"
)


def drivers(output):
    found = []
    for path in sorted(record_folder(output).glob("*.h5")):
        with h5py.File(path, "r") as file:
            found.append(file.attrs["driver"].decode())
    return found


def test_every_rank_writes_its_records_in_the_serial_layout(tmp_path):
    job = FakeJob(keep_responses=True, log=str(tmp_path), gather=3)
    assert "parallel HDF5" in complete(job, tmp_path, "--checkpoint-every", "0.05", ranks=3)
    serial = run_here(FakeJob(keep_responses=True), tmp_path / "serial.h5")
    assert_identical(tmp_path / "job.h5", serial.path)
    parallel = hopsfarm.load(tmp_path / "job.h5")
    np.testing.assert_array_equal(parallel.responses("fluorescence"), serial.responses("fluorescence"))
    assert len(set(parallel.records()["process"])) == 3
    assert "mpio" in drivers(parallel.path)


def test_a_rank_may_have_nothing_to_write(tmp_path):
    complete(FakeJob(1), tmp_path, ranks=4)
    assert drivers(tmp_path / "job.h5") == ["mpio"]
    assert hopsfarm.load(tmp_path / "job.h5").records()["index"].tolist() == [0]


def test_either_driver_resumes_the_file_of_the_other(tmp_path, undisturbed):
    complete(FakeJob(70), tmp_path, ranks=2)
    assert "serial HDF5" in complete(FakeJob(150), tmp_path, ranks=2, environment={"HOPSFARM_HDF5": "serial"})
    complete(FakeJob(), tmp_path, ranks=3)
    assert drivers(tmp_path / "job.h5") == ["mpio", "serial", "mpio"]
    assert_identical(tmp_path / "job.h5", undisturbed)


@pytest.mark.parametrize("name", ["SIGUSR1", "SIGTERM"])
def test_a_stop_makes_no_collective_call_and_loses_no_record(name, tmp_path, undisturbed):
    with start(FakeJob(log=str(tmp_path), hang_from=100, gather=3), tmp_path, ranks=3) as run:
        hanging(tmp_path)
        run.send(signal.Signals[name], [run.process.pid])
        # After SIGTERM, Open MPI kills the ranks and reports a status of its own.
        assert run.finish() == 75 or name == "SIGTERM"
    assert "mpio" not in drivers(tmp_path / "job.h5")
    assert_identical(run_here(FakeJob(), tmp_path / "job.h5").path, undisturbed)


def test_the_records_of_a_frozen_rank_are_computed_again(tmp_path, undisturbed):
    job = FakeJob(log=str(tmp_path), hang_from=100, gather=3)
    with start(job, tmp_path, ranks=3) as run:
        ranks = hanging(tmp_path)
        first = read_log(tmp_path, "warm_up")[0][0]
        run.send(signal.SIGSTOP, [max(set(ranks) - {first})])
        run.send(signal.SIGUSR1, [first])
        assert run.finish() == 75
    assert saved_count(tmp_path / "job.h5") > 0
    assert_identical(run_here(FakeJob(), tmp_path / "job.h5").path, undisturbed)


def test_records_that_cannot_be_written_end_the_job_without_a_hang(tmp_path, undisturbed):
    blocker = record_folder(tmp_path / "job.h5")
    blocker.touch()
    with start(FakeJob(), tmp_path, ranks=3) as run:
        assert run.finish() == 1
        assert "what was saved before is intact" in run.stderr
    blocker.unlink()
    assert_identical(run_here(FakeJob(), tmp_path / "job.h5").path, undisturbed)


def test_a_rank_that_is_lost_within_a_collective_write_does_not_hang_the_job(tmp_path, undisturbed):
    job = FakeJob().write(tmp_path / "job.json")
    program = ["run", job, "--output", tmp_path / "job.h5"]
    freezing = (
        "import os, runpy, hopsfarm.farm.worker as worker; "
        f"worker.write_together = lambda *_: os.kill(os.getpid(), {signal.SIGSTOP:d}); "
        "runpy.run_module('tests.farm.program', run_name='__main__')"
    )
    command = [*mpirun(1), sys.executable, "-m", "tests.farm.program", *program]
    command += [":", "-n", "1", sys.executable, "-c", freezing, *program]
    with Running(command, tmp_path, {"HOPSFARM_TIMEOUT": "6"}) as run:
        assert run.finish() == 1
        assert "write_records_together" in run.stderr
    assert_identical(run_here(FakeJob(), tmp_path / "job.h5").path, undisturbed)


def test_kills_at_random_leave_the_same_bits(tmp_path):
    storm(tmp_path, 6, [("mpio", {"ranks": 2}), ("mpio", {"ranks": 3}), ("local", {"workers": 1})])
