"""`run`, `status` and `merge` as a user calls them, on a real job."""

import argparse
import os
import pty
import re
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

import hopsfarm
from hopsfarm.cli.arguments import duration
from hopsfarm.cli.main import main
from hopsfarm.farm import progress
from hopsfarm.farm.progress import Progress
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob
from tests.farm.processes import ENVIRONMENT, Running, mpirun, saved_count, start, wait_until

JOB = """
system: {chain: {sites: 2, coupling: -100}, energies: 12000}
bath:
  temperature: 295
  components: [drude_lorentz: {reorganization: 35, gamma: 50, high_temperature: true}]
spectra: {absorption: {t_max: 250}, fluorescence: {t2: 400, t_max: 250}}
sampling: {trajectories: 333, seed: 1}
"""
PROGRAM = [sys.executable, "-m", "hopsfarm"]
# As with many ranks. Otherwise rank 0 could finish so small a job before its workers are ready.
DELEGATING = [
    sys.executable,
    "-c",
    "import hopsfarm.farm.coordinator as c, hopsfarm.cli.main as m; c.MOST_FOR_COMPUTING = 0; m.program()",
]


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dimer.yaml").write_text(JOB)
    return tmp_path / "dimer.yaml"


def run_alone(*arguments):
    return main(["run", "dimer.yaml", "--workers", "1", *arguments])


def test_one_worker_two_workers_five_ranks_and_an_extension_are_identical(job, tmp_path, capsys):
    assert run_alone() == 0
    printed = capsys.readouterr().out
    # The bright exciton of a J-dimer lies J below the sites, and the bath skews its line a little.
    assert float(re.search(r"absorption: peak at (\d+)", printed)[1]) == pytest.approx(11_900, abs=50)
    assert f"result: {tmp_path / 'dimer.h5'}" in printed
    assert run_alone("--output", "extended.h5", "--set", "sampling.trajectories=101") == 0
    for output, program, flags in [
        ("two.h5", DELEGATING, ["--workers", "2"]),
        ("five.h5", [*mpirun(5), *DELEGATING], []),
        ("extended.h5", [*mpirun(2), *PROGRAM], []),
    ]:
        with Running([*program, "run", job, "--output", tmp_path / output, *flags], tmp_path) as run:
            assert run.finish() == 0
        assert_identical(output, "dimer.h5")


def test_python_gives_what_the_command_gives(job):
    run_alone()
    result = hopsfarm.run(yaml.safe_load(JOB), workers=1)
    assert isinstance(result, hopsfarm.Result)
    assert result.path is None
    np.testing.assert_array_equal(result.absorption.spectrum, hopsfarm.load("dimer.h5").absorption.spectrum)
    assert hopsfarm.run(job, overrides=["sampling.trajectories=340"], workers=1).trajectories == 340


def test_a_bad_job_is_refused_once_and_nothing_is_written(job, tmp_path):
    command = [
        *mpirun(3),
        *PROGRAM,
        "run",
        job,
        "--output",
        tmp_path / "x.h5",
        "--set",
        "bath.temperature=-1",
    ]
    with Running(command, tmp_path) as run:
        assert run.finish() == 2
        assert run.stderr.count("bath.temperature") == 1
        assert "Traceback" not in run.stderr
    assert list(tmp_path.iterdir()) == [job]


def test_a_resume_with_other_physics_names_the_key(capsys):
    run_alone("--set", "sampling.trajectories=5")
    assert run_alone("--set", "bath.temperature=200") == 2
    assert "bath.temperature" in capsys.readouterr().err
    assert run_alone("--output", "dimer.yaml", "--overwrite") == 2
    assert Path("dimer.yaml").read_text() == JOB


def test_an_absurd_number_of_workers_is_refused(job, tmp_path, capsys):
    assert main(["run", "dimer.yaml", "--workers", "1000000"]) == 2
    assert "workers must be between 1 and" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [job]


def test_a_cap_below_the_target_and_a_short_window_are_warned_of(capsys):
    assert run_alone("--set", "sampling.target_error=1e-4", "--set", "spectra.absorption.t_max=20") == 0
    warnings = capsys.readouterr().err
    assert "above sampling.target_error" in warnings
    assert "the absorption response is still" in warnings


def test_seeds_merge_and_each_counts_once(capsys):
    for seed in 1, 2:
        run_alone("--output", f"{seed}.h5", "--set", f"sampling.seed={seed}")
    assert main(["merge", "1.h5", "2.h5", "--output", "all.h5"]) == 0
    assert main(["status", "all.h5"]) == 0
    assert "666 of 666 trajectories" in capsys.readouterr().out
    assert main(["merge", "all.h5", "2.h5", "--output", "more.h5"]) == 2
    assert "both hold seed 2" in capsys.readouterr().err


def test_status_tells_a_running_job_from_a_dead_one(tmp_path, capsys):
    with start(FakeJob(log=str(tmp_path), hang_from=100), tmp_path, "--checkpoint-every", "0.05") as run:
        wait_until(lambda: saved_count(tmp_path / "job.h5") == 100)
        wait_until(lambda: main(["status", "job.h5"]) == 0 and "job.h5: running" in capsys.readouterr().out)
        run.process.kill()
        run.finish()
    assert main(["status", "job.h5"]) == 0
    assert "job.h5: stopped, not complete\n  100 of 300 trajectories" in capsys.readouterr().out
    assert main(["status", "missing.h5"]) == 2


def test_a_log_gets_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_FIRST_LINE", 0.0)
    progress.Console().update(Progress(1_000, 10_000, 2.0, 0.0312))
    assert capsys.readouterr().out == "1,000 of 10,000 trajectories, 2/s, error 3.12%, 01:15:00 left\n"


def test_a_terminal_gets_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = [sys.executable, "-m", "tests.farm.program", "run", FakeJob().write(tmp_path / "job.json")]
    shown = b""
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=os.environ | ENVIRONMENT):
        os.close(theirs)
        with suppress(OSError):  # how a terminal tells that its other end has closed
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert b"%|" in shown


@pytest.mark.parametrize(
    ("text", "seconds"), [("0.5", 0.5), ("90", 90), ("1:02:03", 3723), ("2-00:00:01", 172801)]
)
def test_a_time_is_seconds_or_a_clock(text, seconds):
    assert duration(text) == seconds


@pytest.mark.parametrize("text", ["-1", "nan", "10:00", "1h", "1:75:00", ""])
def test_any_other_time_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError):
        duration(text)
