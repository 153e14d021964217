"""mpirun over three hosts, with the MPI and the HDF5 of this Python. All of it: pytest -m '' tests/farm"""

import sys
from collections import defaultdict

import h5py
import pytest

import hopsfarm
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.hosts import NODES, Hosts
from tests.farm.processes import ROOT, Running, complete, start, wait_until
from tests.farm.slurm import plugin

long = pytest.mark.long
parallel = pytest.mark.skipif(not h5py.get_config().mpi, reason="this h5py has no MPI")
DRIVERS = ["serial", pytest.param("mpio", marks=parallel)]


@pytest.fixture
def hosts(namespaces, tmp_path_factory):
    with Hosts(tmp_path_factory.mktemp("hosts")) as made:
        yield made


@pytest.mark.parametrize("driver", DRIVERS)
def test_three_hosts_give_the_bits_of_one_worker_and_hold_one_copy_each(driver, hosts, tmp_path, undisturbed):
    job = FakeJob(log=str(tmp_path), ballast=3_000_000, hang_from=100)
    with start(job, tmp_path, ranks=hosts.mpirun(2), environment={"HOPSFARM_HDF5": driver}) as run:
        wait_until(lambda: len(read_log(tmp_path, "hang")) == 6)
        (tmp_path / "release").touch()
        assert run.finish() == 0
    assert_identical(tmp_path / "job.h5", undisturbed)
    assert hopsfarm.load(tmp_path / "job.h5").starts[0]["hdf5"] == driver
    files = defaultdict(set)
    for _, place in read_log(tmp_path, "memory")[1:]:  # the first is rank 0, which has the original
        host, inode = place.split(":")
        files[host].add(int(inode))
    assert [len(files[node] - {0}) for node in NODES] == [len(files[node]) for node in NODES] == [1, 1, 1]
    assert len(read_log(tmp_path, "derived")) == 1


@parallel
@pytest.mark.parametrize("twin", [False, True], ids=["absent", "another folder of that name"])
def test_an_output_that_other_hosts_cannot_see_is_written_through_rank_0(twin, hosts, tmp_path, undisturbed):
    for node in NODES if twin else NODES[:1]:
        hosts.shell(node, "mkdir /mnt/scratch")
    printed = complete(FakeJob(), tmp_path, "--output", "/mnt/scratch/job.h5", ranks=hosts.mpirun())
    assert "cannot write to the /mnt/scratch of rank 0" in printed
    assert "by one process (serial HDF5)" in printed
    hosts.shell(NODES[0], f"cp -r /mnt/scratch/* {tmp_path}")
    assert_identical(tmp_path / "job.h5", undisturbed)


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize(
    ("fault", "node"),
    [
        ("kill", "node2"),
        pytest.param("freeze", "node2", marks=[long] if plugin() == "pmix" else []),
        pytest.param("cut", "node1", marks=[long] if plugin() == "pmix" else []),
        pytest.param("cut", "node2", marks=long),
        pytest.param("freeze", "node1", marks=long),
        pytest.param("kill", "node1", marks=long),
    ],
)
def test_a_lost_host_ends_the_job_and_the_same_command_finishes_it(
    fault, node, driver, hosts, tmp_path, undisturbed
):
    job = FakeJob(log=str(tmp_path), hang_from=100)
    environment = {"HOPSFARM_HDF5": driver, "HOPSFARM_TIMEOUT": "10"}
    # Open MPI's launcher outlives its ranks, and waits for the lost host until this time is up.
    limit = {"MPIEXEC_TIMEOUT": "45"} if plugin() == "pmix" else {}
    with start(job, tmp_path, ranks=hosts.mpirun(), environment=environment | limit) as run:
        wait_until(lambda: len(read_log(tmp_path, "hang")) == 3)
        getattr(hosts, fault)(node)
        (tmp_path / "release").touch()
        wait_until(lambda: not any(hosts.ranks(other) for other in NODES if other != node), every=0.1)
        assert "MPIEXEC_TIMEOUT" not in run.stderr
        run.process.wait(60)
        if fault != "kill" and node == "node1":
            assert "rank 0 has not answered" in run.stderr
        elif fault != "kill":
            assert hopsfarm.load(tmp_path / "job.h5").complete
        hosts.reboot(node)
    complete(job, tmp_path, ranks=hosts.mpirun(), environment={"HOPSFARM_HDF5": driver})
    assert_identical(tmp_path / "job.h5", undisturbed)


@long
def test_a_job_of_over_2_gib_reaches_every_host(hosts, tmp_path, undisturbed):
    job = FakeJob(log=str(tmp_path), ballast=2**27 + 2**20, hang_from=100)
    with start(job, tmp_path, ranks=hosts.mpirun()) as run:
        wait_until(lambda: len(read_log(tmp_path, "hang")) == 3)
        (tmp_path / "release").touch()
        assert run.finish() == 0
    assert_identical(tmp_path / "job.h5", undisturbed)


@long
def test_real_trajectories_from_three_kernel_caches_give_the_bits_of_one_worker(hosts, tmp_path):
    job, sizes = ROOT / "jobs" / "chain.yaml", ["system.chain.sites=20000", "sampling.trajectories=600"]
    alone = hopsfarm.run(job, tmp_path / "alone.h5", overrides=sizes, workers=1)
    command = [sys.executable, "-m", "hopsfarm", "run", job, "--output", tmp_path / "job.h5"]
    command += [f"--set={size}" for size in sizes]
    for node in NODES:  # or the first host would finish while the others compile
        fill = [*hosts.on(node), "env", "HOPSFARM_CACHE=/mnt/kernels", *command[:3], "compile", job]
        with Running(fill, tmp_path) as run:
            assert run.process.wait(600) == 0
    with Running([*hosts.mpirun(), *command], tmp_path) as run:
        assert run.process.wait(600) == 0
    assert_identical(tmp_path / "job.h5", alone.path)
