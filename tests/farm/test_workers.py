"""What a worker holds and loads, and what happens when it never gets ready."""

import importlib
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import hopsfarm
from hopsfarm import InputError
from hopsfarm.api import plan_job
from hopsfarm.farm.coordinator import WarmUpQueue
from hopsfarm.farm.imports import light_imports
from hopsfarm.farm.parcel import Parcel, take_apart
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.processes import ROOT, Running, complete, mpirun, run_here

TEAMS = pytest.mark.parametrize("team", [{"workers": 3}, {"ranks": 3}], ids=["local", "mpi"])
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has /proc")


@linux
@TEAMS
def test_the_workers_of_a_host_map_one_copy_of_what_rank_0_derived(team, tmp_path, undisturbed):
    complete(FakeJob(log=str(tmp_path), ballast=10**5, gather=3), tmp_path, **team)
    own, first, second = (place for _, place in read_log(tmp_path, "memory"))
    assert own != first == second
    assert len(read_log(tmp_path, "derived")) == 1
    assert_identical(tmp_path / "job.h5", undisturbed)


@linux
def test_workers_that_cannot_map_a_copy_fetch_their_own(tmp_path, undisturbed):
    job = FakeJob(log=str(tmp_path), ballast=2 * 10**6, gather=4).write(tmp_path / "job.json")
    apart = (
        "import runpy; from hopsfarm.farm import coordinator, parcel; coordinator._MOST_IN_FLIGHT = 1; "
        "parcel.Parcel.at = lambda *_: None; runpy.run_module('tests.farm.program', run_name='__main__')"
    )
    command = [*mpirun(4), sys.executable, "-c", apart, "run", job, "--output", tmp_path / "job.h5"]
    with Running(command, tmp_path) as run:
        assert run.finish() == 0
    assert len({place for _, place in read_log(tmp_path, "memory")}) == 4
    assert_identical(tmp_path / "job.h5", undisturbed)


@pytest.mark.parametrize("engine", ["hierarchy", "paths"])
def test_shared_arrays_give_the_bits_of_one_worker(engine, tmp_path, monkeypatch):
    job, changes = (
        ROOT / "jobs" / "dimer.yaml",
        ["spectra={absorption: {t_max: 200}}", f"spectra.engine={engine}"],
    )
    changes += ["system={chain: {sites: 30000, coupling: -50}}", "sampling={trajectories: 6}"]
    alone = hopsfarm.run(job, tmp_path / "alone.h5", overrides=changes, workers=1)
    monkeypatch.setattr("hopsfarm.farm.coordinator.MOST_FOR_COMPUTING", 0)
    assert_identical(hopsfarm.run(job, tmp_path / "job.h5", overrides=changes, workers=2).path, alone.path)


def test_a_parcel_keeps_what_numba_and_the_bits_depend_on():
    arrays = [np.arange(9000.0), np.arange(9000.0).reshape(90, 100).T, np.ones(9000, complex), np.ones(3)]
    arrays[2].flags.writeable = False
    arrays.append(np.broadcast_to([1.0, 2.0, 3.0], (10**6, 3)))
    parcel = Parcel.of(take_apart(arrays))
    assert parcel.size < 2**19
    for sent, got in zip(arrays, parcel.open(), strict=True):
        np.testing.assert_array_equal(got, sent)
        assert (got.strides, got.flags.writeable) == (sent.strides, sent.flags.writeable)
        assert got.flags.aligned
    assert Parcel.at(parcel.address._replace(identity=(0, 0)), parcel.lengths) is None
    parcel.close()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["hierarchy", "paths"])
def test_a_worker_derives_nothing_of_the_size_of_the_couplings(engine):
    matrix = np.random.default_rng(0).normal(0, 1, (1000, 1000))
    bath = {"temperature": 295, "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}]}
    spectra = {"absorption": {"t_max": 50}, "engine": engine}
    job = {"system": {"hamiltonian": matrix + matrix.T}, "bath": bath, "spectra": spectra}
    plan = plan_job(job | {"sampling": {"trajectories": 1}}, [])
    task = plan.build(plan.choose_settings()).task
    task.warm_up()
    parcel = Parcel.of(take_apart(task))
    tracemalloc.start()
    copy = parcel.open()
    mapped = tracemalloc.get_traced_memory()[1]
    copy.warm_up()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    parcel.close()
    assert max(mapped, held) < parcel.size / 4


@TEAMS
@pytest.mark.parametrize("ballast", [0, 10**5])
def test_the_others_go_on_without_the_first_to_compile(ballast, team, tmp_path, undisturbed):
    job = FakeJob(log=str(tmp_path), stuck_warm_up=1, ballast=ballast, gather=2)
    complete(job, tmp_path, environment={"HOPSFARM_TIMEOUT": "10"}, **team)
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_a_worker_that_never_ends_its_warm_up_does_not_keep_the_job_alive(tmp_path, undisturbed):
    complete(FakeJob(log=str(tmp_path), stuck_warm_up=2, gather=2), tmp_path, ranks=3)
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_an_overdue_pioneer_is_relieved_by_one_rank_of_another_host():
    now = [0.0]
    turns = WarmUpQueue(lambda: now[0])
    assert [turns.arrive(rank, host, "zen") for rank, host in enumerate("aabbc")] == [[0], [], [], [], []]
    now[0] = 80
    assert turns.overdue(90) == []
    now[0] = 100
    assert (turns.overdue(90), turns.overdue(90)) == ([2], [])
    assert turns.finish(2) == [3, 4]
    assert turns.overdue(90) == [1]


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_a_bad_timeout_is_refused_before_anything_is_written(text, tmp_path, monkeypatch):
    monkeypatch.setenv("HOPSFARM_TIMEOUT", text)
    with pytest.raises(InputError, match="HOPSFARM_TIMEOUT must be"):
        run_here(FakeJob(), tmp_path / "job.h5")
    assert not list(tmp_path.iterdir())


def test_a_worker_loads_nothing_that_reads_or_draws(tmp_path):
    command = [sys.executable, "-m", "hopsfarm", "run", ROOT / "jobs" / "dimer.yaml"]
    command += ["--set", "sampling.trajectories=20"]
    verbose = [sys.executable, "-v", *command[1:]]
    with Running(
        [*mpirun(1), *command, ":", "-n", "1", *verbose], tmp_path, {"HOPSFARM_HDF5": "serial"}
    ) as run:
        assert run.process.wait(600) == 0
        loaded = {line.split("'")[1] for line in run.stderr.splitlines() if line.startswith("import '")}
    assert "numba" in loaded
    assert not loaded & {"yaml", "pydantic", "matplotlib", "h5py", "threadpoolctl", "tqdm"}


def test_the_blas_of_numpy_is_held_to_one_thread():
    script = (
        "import numpy, threadpoolctl; from hopsfarm.farm.machine import one_thread; one_thread(); "
        "print({p['num_threads'] for p in threadpoolctl.threadpool_info() if p['user_api'] == 'blas'})"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}
    threads = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip()
    assert threads == "{1}" or sys.platform == "darwin"  # Apple's BLAS cannot be asked


def test_light_imports_find_what_python_finds(tmp_path, monkeypatch):
    files = [
        "a/one.py",
        "b/one.py",
        "a/two.py",
        "a/two/__init__.py",
        "a/three/data",
        "b/three.py",
        "b/four/part.py",
    ]
    for name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.setattr("sys.path", [str(tmp_path / name) for name in ("absent", "a", "b")])

    def found():
        specs = [importlib.util.find_spec(name) for name in ("one", "two", "three", "four", "five")]
        return [spec and (spec.origin, list(spec.submodule_search_locations or ())) for spec in specs]

    usual, finders = found(), list(sys.meta_path)
    with light_imports():
        assert found() == usual
        assert type(importlib.util.find_spec("one").loader).__module__ == "hopsfarm.farm.imports"
    assert sys.meta_path == finders


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("import runpy; runpy.run_module('hopsfarm', run_name='__main__')", 1),
        ("import hopsfarm; hopsfarm.run", 1),
        ("import hopsfarm, hopsfarm.analysis; hopsfarm.load(sys.argv[1])", 0),
    ],
)
def test_windows_is_told_what_works_there(line, status, undisturbed):
    # Libraries look at the platform too, and would then want its modules.
    windows = (
        "import h5py, signal, sys, scipy.optimize, scipy.signal; "
        "sys.platform = 'win32'; sys.modules['fcntl'] = None; del signal.SIGUSR1; "
    )
    done = subprocess.run([sys.executable, "-c", windows + line, undisturbed], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert ("install hopsfarm under WSL 2" in done.stderr) == bool(status)
