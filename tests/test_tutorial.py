"""The tutorial's commands, taken from its page and run as a reader would paste them."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

import hopsfarm

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "learn" / "tutorial.md").read_text(encoding="utf-8")
PATIENCE = 600  # s; the kernels may have to be compiled on a loaded machine


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)


def execute(command, folder):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr.decode()
    assert b"warning" not in done.stderr.lower(), done.stderr.decode()
    return done.stdout.decode()


def test_the_tutorial_leads_from_a_hamiltonian_to_a_figure(tmp_path):
    # One worker, however many cores the machine has.
    program = f"""hopsfarm() {{
        case $1 in run | converge) set -- "$@" --workers 1 ;; esac
        {shlex.quote(sys.executable)} -m hopsfarm "$@"
    }}"""
    execute(["sh", "-ec", "\n".join([program, *blocks("sh")])], tmp_path)
    printed = execute([sys.executable, "-c", "\n".join(blocks("python"))], tmp_path)

    result = hopsfarm.load(tmp_path / "trimer.h5")
    assert result.complete
    assert result.trajectories == 400
    excitons = np.linalg.eigvalsh([[12500, -120, 15], [-120, 12350, -80], [15, -80, 12200]])
    assert excitons[0] - 35 < float(printed.split()[0]) < excitons[1]
    assert (tmp_path / "trimer.png").read_bytes().startswith(b"\x89PNG")
    assert "nm" in (tmp_path / "trimer.csv").read_text(encoding="utf-8").splitlines()[0]
