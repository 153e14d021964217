"""A bad job, through the real command: status 2, one message, and no file."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from hopsfarm.job import load_job

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 60  # s; a refusal takes a second or two on an idle machine

GOOD = {
    "system": "{chain: {sites: 2, coupling: -100}}",
    "bath": "{temperature: 295, components: [drude_lorentz: {reorganization: 35, gamma: 50}]}",
    "spectra": "{absorption: {t_max: 250}}",
    "sampling": "{trajectories: 2}",
}
TABLES = {"lopsided.csv": "12000,-100\n-60,12100\n", "nan.csv": "12000,nan\nnan,12100\n"}


def job(**blocks):
    return "".join(f"{name}: {block}\n" for name, block in (GOOD | blocks).items())


def alias_bomb():
    """10¹⁰ numbers, once expanded."""
    levels = ["&a0 [" + ", ".join(["1"] * 10) + "]"]
    levels += [f"&a{n} [" + ", ".join([f"*a{n - 1}"] * 10) + "]" for n in range(1, 10)]
    return job(system=f"{{hamiltonian: [{', '.join(levels)}]}}")


# The job, and what its message must hold.
REFUSALS = {
    "misspelt key": (job().replace("temperature", "temprature"), ["bath.temprature", "temperature"]),
    "duplicate key": (job(sampling="{trajectories: 2, seed: 1, seed: 2}"), ["duplicate", "sampling.seed"]),
    "negative temperature": (job().replace("295", "-5"), ["bath.temperature"]),
    "asymmetric Hamiltonian": (
        job(system="{hamiltonian: lopsided.csv}"),
        ["system.hamiltonian", "symmetric"],
    ),
    "NaN in a table": (job(system="{hamiltonian: nan.csv}"), ["nan.csv"]),
    "NaN inline": (job(system="{hamiltonian: [[0, .nan], [.nan, 0]]}"), ["system.hamiltonian"]),
    "too few dipoles": (
        job(system="{chain: {sites: 4}, dipoles: [[0, 0, 1], [0, 1, 0]]}"),
        ["system.dipoles"],
    ),
    "site 0": (job(sampling="{trajectories: 2, ket: [[0, 1]]}"), ["sampling.ket"]),
    "missing table": (job(system="{hamiltonian: absent.csv}"), ["absent.csv"]),
    "missing job": (None, ["job.yaml"]),
    "growing mode": (job(bath="{components: [exponential: {g: 1000, gamma: -50}]}"), ["exponential.gamma"]),
    "huge fixed basis": (
        job(system="{chain: {sites: 100, coupling: -100}}", hops="{k_max: 15, adaptive: false}"),
        ["hops.k_max", "GB"],
    ),
    "endless response": (job(spectra="{absorption: {t_max: 1e15}}"), ["spectra.absorption.t_max"]),
    "alias bomb": (alias_bomb(), ["job.yaml", "alias"]),
}


def run(folder):
    return subprocess.run(
        [sys.executable, "-m", "hopsfarm", "run", "job.yaml", "--workers", "1"],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        capture_output=True,
        encoding="utf-8",
        timeout=PATIENCE,
    )


@pytest.mark.parametrize("case", REFUSALS)
def test_a_bad_job_is_named_and_nothing_is_written(case, tmp_path):
    text, expected = REFUSALS[case]
    for name, content in (TABLES | ({"job.yaml": text} if text else {})).items():
        (tmp_path / name).write_text(content)
    before = sorted(tmp_path.iterdir())

    refused = run(tmp_path)

    assert refused.returncode == 2, refused.stderr
    assert "Traceback" not in refused.stderr
    assert refused.stderr.count("hopsfarm: error:") == 1
    for words in expected:
        assert words in refused.stderr
    assert sorted(tmp_path.iterdir()) == before


def test_the_job_that_they_spoil_is_good():
    assert load_job(yaml.safe_load(job())).system.sites == 2
