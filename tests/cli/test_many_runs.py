"""scan, compile, and a merge of runs from different CPUs."""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import hopsfarm
from hopsfarm.cli.main import main
from tests.farm.compare import assert_identical
from tests.farm.processes import Running, mpirun

JOB = """
system: {chain: {sites: 2, coupling: -100}}
bath: {temperature: 77, components: [drude_lorentz: {reorganization: 35, gamma: 50}]}
spectra: {absorption: {t_max: 200}}
hops: {k_max: 3}
sampling: {trajectories: 20}
"""
SCAN = ["--vary", "bath.temperature=150,300", "--vary", "system.energies=[0, 50],[0, 90]"]


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.yaml").write_text(JOB)
    return tmp_path / "job.yaml"


def test_a_scan_gives_each_point_the_result_of_its_own_run_and_resumes(job, tmp_path, capsys):
    assert main(["scan", "job.yaml", *SCAN, "--workers", "1", "--set", "sampling.trajectories=7"]) == 0
    command = [
        *mpirun(2),
        sys.executable,
        "-m",
        "hopsfarm",
        "scan",
        job,
        *SCAN,
        "--output",
        tmp_path / "job.scan",
    ]
    with Running(command, tmp_path) as run:
        assert run.finish() == 0
        assert run.stdout.count("resuming from 7 trajectories") == 4
    assert len(list(Path("job.scan").glob("*.h5"))) == 4
    for temperature, energy in (150, 90), (300, 50):
        point = [f"bath.temperature={temperature}", f"system.energies=[0, {energy}]"]
        alone = hopsfarm.run(job, "alone.h5", overrides=point, workers=1, overwrite=True)
        assert_identical(
            f"job.scan/bath.temperature={temperature},system.energies=_0_{energy}.h5", alone.path
        )
    capsys.readouterr()
    assert main(["scan", "job.yaml", *SCAN]) == 0
    assert capsys.readouterr().out.count("already holds 20 trajectories") == 4


def test_a_scan_stops_with_75_and_leaves_later_points_alone():
    endless = ["--set", "sampling.trajectories=1000000000", "--workers", "1", "--max-time", "1"]
    assert main(["scan", "job.yaml", "--vary", "bath.temperature=150,300", *endless]) == 75
    assert not Path("job.scan/bath.temperature=300.h5").exists()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--vary", "bath.temperature=300,-5"], "with bath.temperature=-5: job.yaml: bath.temperature"),
        (["--vary", "bath.temprature=300"], "temprature"),
        (["--vary", "bath.temperature"], "is not KEY=VALUE,VALUE"),
        (["--vary", "bath.temperature=77,,300"], "is not KEY=VALUE,VALUE"),
        (["--vary", "system.energies=[0, 1"], "is not KEY=VALUE,VALUE"),
        (["--vary", "bath.temperature=77, 77"], "list each value once"),
        (["--vary", "bath.temperature=77", "--vary", "bath.temperature=300"], "names bath.temperature twice"),
        (["--vary", "bath.temperature=77", "--output", "job.yaml"], "cannot make the folder job.yaml"),
    ],
)
def test_a_bad_scan_is_refused_before_any_point_runs(flags, complaint, capsys):
    assert main(["scan", "job.yaml", *flags]) == 2
    assert complaint in capsys.readouterr().err
    assert os.listdir() == ["job.yaml"]


def test_after_compile_a_run_adds_nothing_to_the_cache():
    def command(*words):
        environment = os.environ | {"NUMBA_DEBUG_CACHE": "1"}
        program = [sys.executable, "-m", "hopsfarm", *words]
        return subprocess.run(program, env=environment, check=True, capture_output=True, text=True).stdout

    assert "the kernels are in" in command("compile", "job.yaml")
    assert os.listdir() == ["job.yaml"]
    printed = command("run", "job.yaml", "--workers", "1")
    assert "data loaded" in printed and "data saved" not in printed


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it asks OpenBLAS for an older x86 CPU")
def test_runs_from_two_cpu_types_merge():
    table = [
        f"{omega},{2 * 40 * 150 * omega / (omega**2 + 150**2) * 0.999**omega:.6g}"
        for omega in range(0, 1500, 5)
    ]
    Path("w.csv").write_text("\n".join(table))
    for seed, cpu in (1, {}), (2, {"OPENBLAS_CORETYPE": "Sandybridge"}):
        command = [
            sys.executable,
            "-m",
            "hopsfarm",
            "run",
            "job.yaml",
            "--output",
            f"{seed}.h5",
            "--workers=1",
        ]
        command += [f"--set=sampling.seed={seed}", "--set=bath.components=[tabulated: w.csv]"]
        subprocess.run(command, env=os.environ | cpu, check=True, capture_output=True)
    assert main(["merge", "1.h5", "2.h5", "--output", "both.h5"]) == 0
    assert hopsfarm.load("both.h5").trajectories == 40


def test_another_fit_of_the_same_bath_merges_and_another_step_does_not(capsys):
    first, second = (
        hopsfarm.run("job.yaml", f"{s}.h5", overrides=[f"sampling.seed={s}"], workers=1) for s in "12"
    )

    def merge_with(**changes):
        with h5py.File(second.path, "r+") as file:
            file["provenance"].attrs["settings"] = json.dumps(first.settings | changes)
        return main(["merge", "1.h5", "2.h5", "--output", "both.h5", "--overwrite"])

    (bath,) = first.settings["baths"]
    other = bath | {"g": [*bath["g"], [1e-3, 0.0]], "gamma": [*bath["gamma"], [900.0, 0.0]], "error": 2e-4}
    assert merge_with(baths=[other], following=first.settings["following"] * (1 + 1e-8)) == 0
    assert merge_with(dt=first.settings["dt"] * 1.001) == 2
    assert "the chosen setting dt" in capsys.readouterr().err
