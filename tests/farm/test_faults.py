"""Each fault gives its message, and loses nothing."""

import os
import resource
import shutil
import signal
import sys

import h5py
import pytest

import hopsfarm
from hopsfarm import InputError, TrajectoryError
from hopsfarm.farm import durable
from hopsfarm.farm.progress import Watcher
from hopsfarm.results.storage import record_folder
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.processes import Running, complete, hanging, mpirun, run_here, saved_count, start, wait_until


@pytest.fixture
def output(tmp_path, undisturbed):
    """A file with 100 trajectories, which must still resume to the undisturbed one after the test."""
    yield run_here(FakeJob(100), tmp_path / "job.h5").path
    assert saved_count(tmp_path / "job.h5") >= 100
    run_here(FakeJob(), tmp_path / "job.h5")
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_an_exception_on_one_rank_ends_the_job(output):
    with start(
        FakeJob(log=str(output.parent), fail_on_workers=True, gather=2), output.parent, ranks=3
    ) as run:
        assert run.finish() == 1
        assert run.stderr.count("KeyError: 'a bug'") == 1


@pytest.mark.parametrize(("failure", "advice"), [("diverged", "lower hops.dt"), ("nan", "150 diverged")])
def test_a_diverging_trajectory_stops_the_run_and_is_not_averaged_in(failure, advice, output):
    with pytest.raises(TrajectoryError, match=advice):
        run_here(FakeJob(fail_at=150, failure=failure), output)
    assert 100 < saved_count(output) <= 150


def test_a_killed_worker_ends_the_run(output):
    with start(FakeJob(log=str(output.parent), hang_from=150), output.parent, workers=2) as run:
        run.send(signal.SIGKILL, set(hanging(output.parent, 2)) - {run.process.pid})
        assert run.finish() == 1
        assert "worker 1 was killed by signal 9" in run.stderr


def test_a_disk_that_fills_up_keeps_the_last_checkpoint(output):
    with start(
        FakeJob(log=str(output.parent), hang_from=150), output.parent, "--checkpoint-every", "0.05"
    ) as run:
        wait_until(lambda: saved_count(output) > 100)
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
        assert run.finish() == 1
        assert f"cannot write {output}" in run.stderr
        assert "what was saved before is intact" in run.stderr
        assert "Traceback" not in run.stderr
    assert not list(output.parent.rglob("*.draft"))


def test_records_that_a_stop_could_not_write_are_computed_again(output):
    (record_folder(output) / "000002.h5.draft").mkdir()
    with pytest.raises(hopsfarm.HopsfarmError, match="cannot write .*000002.h5"):
        run_here(FakeJob(), output)
    (record_folder(output) / "000002.h5.draft").rmdir()
    assert (saved_count(output), len(hopsfarm.load(output).records())) == (300, 100)


def test_a_second_run_is_refused_and_a_restart_after_a_kill_is_not(output):
    with start(FakeJob(log=str(output.parent), hang_from=150), output.parent) as first:
        wait_until(lambda: read_log(output.parent, "hang"))
        with pytest.raises(InputError, match=rf"in use by another run \(process {first.process.pid} on"):
            run_here(FakeJob(), output, overwrite=True)
        first.process.kill()
        first.finish()


def test_a_reader_keeps_its_view_and_does_not_disturb_the_run(output):
    with h5py.File(output, "r") as reader:
        complete(FakeJob(), output.parent)
        assert reader["block_sizes"][()].sum() == 100
    assert saved_count(output) == 300


def test_a_launcher_of_another_mpi_is_refused(output):
    job = FakeJob().write(output.with_name("job.json"))
    program = [sys.executable, "-m", "tests.farm.program", "run", job, "--output", output]
    other = shutil.which("mpirun.openmpi")
    if other and other != mpirun(2)[0]:
        run = Running([other, "-n", "2", *program], output.parent)
    else:  # what such a launcher leaves to each of its processes
        run = Running(program, output.parent, {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"})
    with run:
        assert run.finish() == 2
        assert run.stderr.count("they belong to different MPIs") == 1


def test_other_physics_is_refused_by_name(output):
    with pytest.raises(InputError, match="differs in:\n  width\n"):
        run_here(FakeJob(width=50.0), output)


def test_a_run_of_a_newer_engine_is_refused(output):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match="a newer hopsfarm"):
        patch.setattr(durable, "ENGINE_VERSION", 0)
        run_here(FakeJob(), output)


def test_a_resume_uses_the_stored_settings_and_records_another_cpu(tmp_path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(durable, "cpu_type", lambda: "abacus")
        patch.setattr("hopsfarm.farm.coordinator.cpu_type", lambda: "abacus")
        patch.setattr(durable, "_as_stored", lambda settings: {"dt": 7.0})
        run_here(FakeJob(100), tmp_path / "job.h5")
    watcher, heard = Watcher(), []
    watcher.inform = watcher.warn = heard.append
    result = run_here(FakeJob(), tmp_path / "job.h5", watcher)
    assert "dt = 7.0 fs" in heard
    assert any("after abacus" in line and line in result.warnings for line in heard)
    assert result.starts[0]["cpus"] == ["abacus"] != result.starts[1]["cpus"]


def test_the_file_resumes_without_its_records(tmp_path, undisturbed):
    shutil.rmtree(record_folder(run_here(FakeJob(100), tmp_path / "job.h5").path))
    assert len(run_here(FakeJob(), tmp_path / "job.h5").records()) == 200
    assert_identical(tmp_path / "job.h5", undisturbed, records=False)


@pytest.mark.parametrize("name", ["missing/job.h5", "file/job.h5", "folder", "pipe"])
def test_an_unwritable_output_is_found_before_any_work(name, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=f"cannot write .*{name}"):
        run_here(FakeJob(log=str(tmp_path)), tmp_path / name, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "folder", "pipe"]


@pytest.mark.parametrize("kind", ["empty", "text", "truncated", "other HDF5"])
def test_a_damaged_or_foreign_file_is_replaced_only_on_request(kind, tmp_path, undisturbed):
    path = tmp_path / "job.h5"
    path.write_bytes({"text": b"my thesis", "truncated": undisturbed.read_bytes()[:50_000]}.get(kind, b""))
    if kind == "other HDF5":
        h5py.File(path, "w").close()
    before = path.read_bytes()
    with pytest.raises(InputError, match="not a hopsfarm result.*--overwrite"):
        run_here(FakeJob(), path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(run_here(FakeJob(), path, overwrite=True).path, undisturbed)


def test_overwriting_leaves_no_record_of_the_run_before(tmp_path, undisturbed):
    run_here(FakeJob(400, seed=2), tmp_path / "job.h5")
    assert_identical(run_here(FakeJob(), tmp_path / "job.h5", overwrite=True).path, undisturbed)
    assert len(list(record_folder(tmp_path / "job.h5").iterdir())) == 1
