"""Ranks that are asked for different things, on purpose or by mistake."""

import sys

import numpy as np
import pytest
from scipy.sparse import eye_array

import hopsfarm
from hopsfarm import InputError
from hopsfarm.farm.team import check_agreement, describe_call
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, read_log
from tests.farm.processes import Running, mpirun, run_here

PREAMBLE = """
import os, sys
from mpi4py import MPI
import hopsfarm.api, tests.farm.fake as fake
hopsfarm.api.plan_job = fake.plan_from_file
rank = MPI.COMM_WORLD.rank
os.chdir(sys.argv[1])
say = lambda *words: os.write(1, (" ".join(map(str, words)) + "\\n").encode())
"""


def script(ranks, text, folder):
    with Running([*mpirun(ranks), sys.executable, "-c", PREAMBLE + text, folder], folder) as run:
        assert run.finish() == 0
        return sorted(run.stdout.splitlines())


def test_every_rank_is_refused_if_one_differs_and_may_then_go_on(tmp_path, undisturbed):
    for folder in tmp_path, tmp_path / "0", tmp_path / "1":
        folder.mkdir(exist_ok=True)
        FakeJob().write(folder / "job.json")
    lines = script(
        2,
        """
def attempt(*arguments, **keywords):
    try:
        hopsfarm.run(*arguments, **keywords)
    except hopsfarm.InputError as error:
        say(str(error).split(":")[0].split(" on ")[0])
attempt(f"{rank}/job.json", "out.h5")
attempt("job.json", f"{rank}.h5")
attempt("job.json", "out.h5", overrides=[f"seed={rank}"])
attempt({"seed": rank})
os.chdir(str(rank))
attempt("job.json")
os.chdir("..")
assert hopsfarm.run(None if rank else "job.json").complete
""",
        tmp_path,
    )
    names = ["job", "job", "job file", "output", "overrides"]
    assert lines == sorted(2 * [f"the ranks differ in their {name}" for name in names])
    assert list(tmp_path.rglob("*.h5.records")) == [tmp_path / "job.h5.records"]
    assert_identical(tmp_path / "job.h5", undisturbed)


def test_different_command_lines_are_refused_once(tmp_path):
    program = [sys.executable, "-m", "tests.farm.program", "run", FakeJob().write(tmp_path / "job.json")]
    first, second = ([*program, "--output", tmp_path / name] for name in ("a.h5", "b.h5"))
    with Running([*mpirun(1), *first, ":", "-n", "1", *second], tmp_path) as run:
        assert run.finish() == 2
        assert run.stderr.count("the ranks differ in their command line") == 1
    assert not list(tmp_path.glob("*.h5"))


@pytest.mark.parametrize("kind", [np.diag, lambda row: eye_array(len(row)).multiply(row), np.ndarray.tolist])
def test_jobs_are_told_apart_by_every_number(kind):
    def call(middle):
        row = np.ones(2000)
        row[1000] = middle
        return describe_call({"system": {"hamiltonian": kind(row)}})

    check_agreement([call(1.0), call(1.0)])
    with pytest.raises(InputError, match="rank 0 has .* and rank 2 has"):
        check_agreement([call(1.0), call(1.0), call(1 + 1e-15)])


def test_each_communicator_runs_its_own_job(tmp_path):
    for seed in 0, 1:
        (tmp_path / str(seed)).mkdir()
        FakeJob(seed=seed, log=str(tmp_path / str(seed)), gather=2 - seed).write(tmp_path / f"{seed}.json")
    text = """
result = hopsfarm.run(f"{rank % 2}.json", comm=MPI.COMM_WORLD.Split(rank % 2))
say(rank, result.job["seed"], result.starts[-1]["processes"])
try:
    hopsfarm.run("0.json", comm=MPI.COMM_NULL)
except hopsfarm.InputError as error:
    assert "comm must be" in str(error)
"""
    assert script(3, text, tmp_path) == ["0 0 2", "1 1 1", "2 0 2"]
    for seed in 0, 1:
        assert_identical(
            tmp_path / f"{seed}.h5", run_here(FakeJob(seed=seed), tmp_path / f"alone{seed}.h5").path
        )
        assert len(dict(read_log(tmp_path / str(seed), "run"))) == 2 - seed


def test_a_value_of_many_calls_reaches_every_rank(tmp_path):
    text = """
import numpy as np
from hopsfarm.farm import mpi, team
mpi._LARGEST_CALL = 100_001
say(np.array_equal(team.lead(lambda: {"table": np.arange(300_000)})["table"], np.arange(300_000)))
"""
    assert script(3, text, tmp_path) == 3 * ["True"]


@pytest.mark.long
def test_a_value_of_over_2_gib_reaches_every_rank(tmp_path):
    text = """
import numpy as np
from hopsfarm.farm.team import lead
say(lead(lambda: np.ones(2**31 + 5, np.uint8)).sum())
"""
    assert script(2, text, tmp_path) == 2 * [str(2**31 + 5)]


def test_something_else_as_a_communicator_is_refused(tmp_path):
    with pytest.raises(InputError, match="comm must be"):
        hopsfarm.run("job.yaml", comm="world")
