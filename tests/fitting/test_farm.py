"""A fit gives the same bits on any number of processes, and after it was killed."""

import os
import subprocess
import sys

import pytest

from hopsfarm.fitting.fitted_job import job_text
from tests.farm.processes import ENVIRONMENT, PATIENCE, mpirun, wait_until
from tests.fitting.jobs import TRIMER, WARM, static_trimer

pytestmark = pytest.mark.slow


def test_workers_ranks_a_stop_and_a_kill_change_nothing(tmp_path):
    job = static_trimer(search=True) | {
        "system": TRIMER | {"energies": 12550},
        "sampling": {"trajectories": 128},
    }
    job["bath"] = WARM | {"components": [{"drude_lorentz": {"reorganization": 1, "gamma": 100}}]}
    job["fit"]["vary"]["bath.components[1].drude_lorentz.scale"] = {"min": 0.1, "max": 3}
    (path := tmp_path / "job.yaml").write_text(job_text(job, path))

    def start(output, *flags, launcher=()):
        command = [
            *launcher,
            sys.executable,
            "-m",
            "hopsfarm",
            "fit",
            path,
            "--output",
            tmp_path / output,
            *flags,
        ]
        return subprocess.Popen(command, env=os.environ | ENVIRONMENT, stdout=subprocess.PIPE, text=True)

    def report(output, *flags, launcher=()):
        process = start(output, *flags, launcher=launcher)
        said = process.communicate(timeout=2 * PATIENCE)[0]
        assert process.returncode == 0
        return (tmp_path / output / "report.json").read_text(), said

    alone, _ = report("alone", "--workers", "1")
    assert start("cut", "--max-time", "0", "--workers", "1").wait(PATIENCE) == 75
    killed = start("cut", "--workers", "2")
    wait_until(lambda: list((tmp_path / "cut").glob("steps/descent-*.npz")))
    killed.kill()
    killed.wait()
    assert not (tmp_path / "cut" / "report.json").exists()
    resumed, said = report("cut", launcher=mpirun(3))
    assert resumed == alone
    assert "resuming" in said and "2 of 8 chains" not in said.partition("search 2")[0]
