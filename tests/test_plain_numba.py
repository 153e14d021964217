"""Without numba's private classes the kernels are built by plain njit, and give the same spectra."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hopsfarm

JOBS = Path(__file__).resolve().parents[1] / "jobs"
# numba keeps its own references to the class, so only we lose it.
HIDDEN = """
import numba.core.codegen
del numba.core.codegen.JITCodeLibrary
from hopsfarm.cli.main import program
program()
"""


SLOW = pytest.mark.skipif(
    not os.environ.get("HOPSFARM_SLOW_TESTS"),
    reason="plain njit takes minutes for the hierarchy; set HOPSFARM_SLOW_TESTS",
)


@pytest.mark.parametrize("name", ["fmo_77k", pytest.param("dimer", marks=SLOW)])
def test_an_example_runs_and_agrees(name, tmp_path):
    job, few = JOBS / f"{name}.yaml", "sampling={trajectories: 8}"
    command = ["run", job, "--set", few, "--workers", "1", "--output", tmp_path / "plain.h5"]
    done = subprocess.run(
        [sys.executable, "-c", HIDDEN, *command], capture_output=True, text=True, timeout=1200
    )
    assert done.returncode == 0 and "plain njit" in done.stderr, done.stderr
    plain, usual = (
        hopsfarm.load(tmp_path / "plain.h5"),
        hopsfarm.run(job, tmp_path / "usual.h5", overrides=[few], workers=1),
    )
    for ours, theirs in zip(plain.signals.values(), usual.signals.values(), strict=True):
        np.testing.assert_allclose(ours.response, theirs.response, atol=0.1 * theirs.response_error.max())
