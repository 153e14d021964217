"""An engine that the package does not know goes through every command."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import hopsfarm
from hopsfarm.engines.registry import ENGINES
from hopsfarm.units import HBAR

SIGMA, TOY = 80, [Path(__file__).with_name("toy.py")]
JOB = {
    "system": {"hamiltonian": [[15000, 0], [0, 15000]], "disorder": {"sigma": SIGMA}},
    "bath": {"components": []},
    "spectra": {"absorption": {"t_max": 300}, "time_step": 10},
    "sampling": {"trajectories": 2000},
}


@pytest.fixture
def command(tmp_path):
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(JOB))

    def run(name, *more, program=TOY):
        words = [sys.executable, *program, name, "job.yaml", *more]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        return done.returncode, done.stdout + done.stderr

    return run


def test_check_describes_it_and_a_bath_goes_to_another(command):
    status, text = command("check")
    assert status == 0 and "engine: toy for absorption" in text and "rounded to 16 cm⁻¹" in text
    bath = "bath={temperature: 300, components: [{drude_lorentz: {reorganization: 35, gamma: 100}}]}"
    assert "engine: paths for absorption" in command("check", "--set", bath)[1]


def test_it_runs_and_resumes_on_its_stored_settings(command, tmp_path):
    fine, more = ["--set", "hops.tighten=64"], ["--set", "sampling.trajectories=4000"]
    assert command("run", *fine)[0] == command("run", *fine, *more)[0] == 0
    assert command("run", *fine, *more, "--output", "once.h5")[0] == 0
    resumed, once = (hopsfarm.load(tmp_path / name) for name in ("job.h5", "once.h5"))
    assert resumed.trajectories == 4000 and resumed.settings["toy"] == {"rounding": 0.25}
    signal = resumed.absorption
    np.testing.assert_allclose(signal.response, once.absorption.response, atol=1e-12)
    exact = (
        np.exp((1j * (signal.carrier - 15000) - SIGMA**2 * signal.time / HBAR / 2) * signal.time / HBAR) / 3
    )
    assert (abs(signal.response - 2 * exact) < 4 * signal.response_error + 1e-3).all()

    status, text = command("run", *fine, "--set", "sampling.trajectories=5000", program=["-m", "hopsfarm"])
    assert status == 2 and "an engine that this program lacks: toy" in text


def test_converge_finds_its_bias_and_the_key_that_ends_it(command):
    _, text = command("converge")
    assert "rounding" in text and "hops.tighten" in text


def test_few_files_outside_the_engines_hold_their_names():
    package, names = Path(hopsfarm.__file__).parent, re.compile(f"[\"']({'|'.join(ENGINES)})[\"']")
    outside = [path for path in package.rglob("*.py") if package / "engines" not in path.parents]
    assert len([path for path in outside if names.search(path.read_text(encoding="utf-8"))]) <= 4
