"""A real Slurm over three hosts. Those marked `long` run with: pytest -m long tests/farm"""

import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest

import hopsfarm
from tests.farm import slurm as slurms
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.hosts import LOGIN, Hosts
from tests.farm.processes import PATIENCE, mpirun, run_here, saved_count, wait_until

THREE_RANKS = {r"--ntasks=\d+": "--ntasks=3 --nodes=3"}


@pytest.fixture(scope="module")
def slurm(namespaces, tmp_path_factory):
    if reason := slurms.obstacle():
        pytest.skip(reason)
    with Hosts(tmp_path_factory.mktemp("slurm")) as hosts:
        yield slurms.Slurm(hosts)


def type_into_a_shell(slurm, folder, line, mpi="pmi2"):
    """In `srun --pty bash` of three tasks. Gives what the terminal showed."""
    ours, theirs = pty.openpty()
    command = ["timeout", "--foreground", str(PATIENCE), "srun", f"--mpi={mpi}", "-N3", "-n3"]
    command += ["--pty", "bash", "--norc"]
    with subprocess.Popen(
        [*slurm.hosts.on(LOGIN), *command],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        cwd=folder,
        env=os.environ | slurm.environment,
    ) as shell:
        os.close(theirs)
        shown, typed = b"", False
        with suppress(OSError):  # the terminal has closed
            while more := os.read(ours, 4096):
                shown += more
                if b"bash" in shown and not typed:
                    typed = os.write(ours, f"{line}; exit\n".encode())
    os.close(ours)
    assert shell.returncode == 0, shown.decode()
    return shown.decode()


@pytest.mark.parametrize(
    ("shell", "launcher", "team"),
    [
        ("pmi2", "", "2 local processes"),
        ("none", "srun --mpi={plugin} -N2 -n2", "2 MPI ranks"),
        ("pmi2", "srun --mpi={plugin} -N2 -n2", "2 MPI ranks"),
        ("pmi2", "{mpirun} -n 2", "2 MPI ranks"),
    ],
)
def test_commands_in_an_interactive_step(shell, launcher, team, slurm, tmp_path, undisturbed):
    FakeJob().write(tmp_path / "job.json")
    line = f"{launcher.format(plugin=slurms.plugin(), mpirun=mpirun(2)[0])} hopsfarm run job.json --workers 2"
    assert type_into_a_shell(slurm, tmp_path, f"export SLURM_OVERLAP=1; {line}", shell).count(team) == 1
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_a_batch_job_from_an_interactive_step_is_no_launch(slurm, tmp_path, undisturbed):
    FakeJob().write(tmp_path / "job.json")
    type_into_a_shell(slurm, tmp_path, "sbatch -N1 -n1 --wrap 'exec hopsfarm run job.json --workers 2'")
    slurm.drain()
    assert_identical(tmp_path / "job.h5", undisturbed)


def freeze_the_rank_on(slurm, node):
    (rank,) = slurm.hosts.ranks(node)
    os.kill(rank, signal.SIGSTOP)


def all_hang(folder):
    wait_until(lambda: len(read_log(folder, "hang")) >= 3)


def test_a_frozen_rank_at_the_warning_leaves_status_75(slurm, tmp_path, undisturbed):
    FakeJob(log=str(tmp_path), hang_from=100).write(tmp_path / "job.json")
    job = slurm.submit("many_ranks", tmp_path, THREE_RANKS)
    all_hang(tmp_path)
    freeze_the_rank_on(slurm, "node2")
    slurm.ask(f"scancel --batch --signal=USR1 {job}")
    slurm.drain()
    assert slurm.show(job)["ExitCode"] == "75:0"
    assert saved_count(tmp_path / "result.h5") > 0
    assert not list(tmp_path.glob("*.stop"))
    assert_identical(run_here(FakeJob(), tmp_path / "result.h5").path, undisturbed)


@pytest.mark.long
@pytest.mark.parametrize("frozen", ["node2", "node1"], ids=["worker", "rank 0"])
def test_requeue_finishes_across_two_wall_times_with_a_rank_frozen_at_the_first(
    frozen, slurm, tmp_path, undisturbed
):
    FakeJob(log=str(tmp_path), hang_from=100).write(tmp_path / "job.json")
    # Slurm looks at the clock every 30 s, and may send the warning that much early.
    short = {"--time=04:00:00": "--time=00:02:00", "USR1@120": "USR1@45", "GRACE=90": "GRACE=15"}
    job = slurm.submit("requeue", tmp_path, THREE_RANKS | short)
    all_hang(tmp_path)
    freeze_the_rank_on(slurm, frozen)
    for restarts in "12":
        wait_until(lambda: slurm.show(job)["Restarts"] == restarts, every=0.5)  # noqa: B023
    (tmp_path / "release").touch()
    slurm.drain()
    assert slurm.show(job)["JobState"] == "COMPLETED"
    assert_identical(tmp_path / "result.h5", undisturbed)


TEAMS = {
    "one_node": {r"--cpus-per-task=\d+": "--cpus-per-task=2"},
    "many_ranks": THREE_RANKS,
    "requeue": THREE_RANKS,
}


@pytest.mark.long
@pytest.mark.parametrize("template", TEAMS)
def test_a_template_saves_on_scancel_and_finishes_when_submitted_again(
    template, slurm, tmp_path, undisturbed
):
    FakeJob(log=str(tmp_path), hang_from=100).write(tmp_path / "job.json")
    job = slurm.submit(template, tmp_path, TEAMS[template])
    wait_until(lambda: len(read_log(tmp_path, "hang")) >= 2)
    slurm.ask(f"scancel {job}")
    slurm.drain()
    assert saved_count(tmp_path / "result.h5") > 0
    (tmp_path / "release").touch()
    job = slurm.submit(template, tmp_path, TEAMS[template])
    slurm.drain()
    assert slurm.show(job)["JobState"] == "COMPLETED"
    assert_identical(tmp_path / "result.h5", undisturbed)


@pytest.mark.long
def test_an_array_compiles_once_and_merges_its_seeds(slurm, tmp_path):
    (tmp_path / "job.json").write_text(
        """
        system: {chain: {sites: 2, coupling: -100}}
        bath: {temperature: 295, components: [drude_lorentz: {reorganization: 35, gamma: 50}]}
        spectra: {absorption: {t_max: 250}}
        sampling: {trajectories: 100}
        """
    )
    real = f"hopsfarm() {{ python -m hopsfarm $@; }}; export HOPSFARM_CACHE={tmp_path}/kernels"
    changes = {
        "=1-16": "=1-3",
        "=32": "=1",
        "# Make `hopsfarm`.*": real,
        "exec hopsfarm": "exec python -m hopsfarm",
    }
    slurm.submit("array", tmp_path, changes)
    wait_until(lambda: len(list(tmp_path.glob("result.seeds/*.h5"))) == 3, every=0.5, patience=5 * PATIENCE)
    slurm.drain()
    assert hopsfarm.load(tmp_path / "result.h5").trajectories == 300
    logs = [path.read_text() for path in tmp_path.glob("slurm-*.out")]
    assert sum("waiting for another process" in log for log in logs) == 2
