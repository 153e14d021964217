"""The default of hops.memory_limit under a limit of Slurm's or a container's, on a made-up /sys/fs/cgroup."""

import math

import pytest

import hopsfarm
from hopsfarm import InputError
from hopsfarm.farm import machine
from hopsfarm.job import load_job
from hopsfarm.job.memory_limit import within_memory

JOB = {
    "system": {"chain": {"sites": 2, "coupling": -100}},
    "bath": {"temperature": 295, "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}]},
    "spectra": {"absorption": {"t_max": 100}},
    "sampling": {"trajectories": 4},
}
VERSIONS = {
    1: ("5:cpu,cpuacct:/\n4:memory:/job/step/task\n0::/\n", "memory/{}/memory.limit_in_bytes", 2**63 - 4096),
    2: ("0::/job/step/task\n", "{}/memory.max", "max"),
}


@pytest.fixture(params=VERSIONS)
def two_gigabytes(request, tmp_path, monkeypatch):
    membership, file, unlimited = VERSIONS[request.param]
    (tmp_path / "membership").write_text(membership)
    for group, limit in {"job": 2 * 10**9, "job/step": 3 * 10**9, "job/step/task": unlimited}.items():
        (tmp_path / file.format(group)).parent.mkdir(parents=True)
        (tmp_path / file.format(group)).write_text(f"{limit}\n")
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "ROOT", tmp_path)


def test_the_processes_of_a_run_split_the_tightest_limit(two_gigabytes, capsys):
    result = hopsfarm.run(JOB, workers=2, progress=True)
    assert result.job["hops"]["memory_limit"] == 0.7
    assert "hops.memory_limit is 0.7 GB, since each process is allowed 1 GB" in capsys.readouterr().out


def test_a_basis_that_the_kernel_would_kill_is_refused_with_advice(two_gigabytes):
    large = [
        "system.chain.sites=40",
        "hops.adaptive=false",
        "hops.k_max=4",
        "bath.components.1.drude_lorentz.high_temperature=true",
    ]
    with pytest.raises(InputError, match="over hops.memory_limit of 0.7 GB"):
        hopsfarm.run(JOB, overrides=large, workers=2)


def test_a_limit_that_the_user_gave_stays_and_plenty_of_memory_changes_nothing():
    assert within_memory(load_job(JOB, ["hops.memory_limit=4"]), 1e9).hops.memory_limit == 4
    for share in 1e12, math.inf:
        assert within_memory(load_job(JOB), share).hops.memory_limit == 4


def test_the_fullest_host_decides():
    first, second = {("a", "job"): 8 * 10**9}, {("b", "job"): 6 * 10**9, ("b", "job/task"): 5 * 10**9}
    assert machine.smallest_share([first] * 8 + [second] * 2) == 1e9
    assert machine.smallest_share([{}, {}]) == math.inf
