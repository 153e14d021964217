"""Whole runs with dynamics, and the commands that read them."""

import json

import h5py
import numpy as np
import pytest

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.cli.main import main
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.results.bias import biases
from tests.dynamics.jobs import NO_BATH, TRIMER, follow, job, values
from tests.farm.compare import assert_identical

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DYNAMICS = {"start": 1, "t_max": 400, "time_step": 20}
EMISSION = {
    "fluorescence": {"t2": [0, 100, 200], "t_max": 120, "regions": [[1], [2, 3]]},
    "engine": "hierarchy",
}
TRAPPED = TRIMER | {"decay": [{"sites": [3], "lifetime": 200}], "positions": 9 * np.eye(3)}


def run(source, path, *overrides):
    return hopsfarm.run(source, path, overrides=overrides, workers=1)


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    source = job(TRAPPED, trajectories=96, dynamics=DYNAMICS, spectra=EMISSION)
    return source, run(source, tmp_path_factory.mktemp("dynamics") / "both.h5")


def test_the_file_has_the_documented_datasets(both):
    shapes = {
        "population": (3, 21),
        "exciton_population": (3, 21),
        "trapped": (1, 21),
        "mean_square_displacement": (21,),
    }
    with h5py.File(both[1].path) as file:
        for name, shape in shapes.items():
            assert file[f"dynamics/{name}"].shape == file[f"dynamics/{name}_error"].shape == shape
        np.testing.assert_allclose(
            file["dynamics/mean_square_displacement"], 162 * file["dynamics/population"][1:].sum(0)
        )
        parts = sum(file[f"fluorescence/regions/{number}/spectrum"][()] for number in (1, 2))
        np.testing.assert_allclose(parts, file["fluorescence/spectrum"], atol=1e-9)


def test_a_run_is_extended_and_merged(both, tmp_path):
    source, whole = both
    run(source, tmp_path / "a.h5", "sampling.trajectories=40")
    assert_identical(run(source, tmp_path / "a.h5").path, whole.path)
    other = run(source, tmp_path / "b.h5", "sampling.seed=2", "sampling.trajectories=32")
    assert main(["merge", str(whole.path), str(other.path), "--output", str(tmp_path / "all.h5")]) == 0
    found = [r.series["dynamics/trapped"].value for r in (whole, other, hopsfarm.load(tmp_path / "all.h5"))]
    np.testing.assert_allclose(found[2], (3 * found[0] + found[1]) / 4)


@pytest.mark.parametrize("kind", ["spectra", "populations", "map", "kinetics", "streak"])
def test_each_picture_is_drawn(both, tmp_path, kind):
    assert main(["plot", str(both[1].path), "--kind", kind, "--output", str(tmp_path / "a.svg")]) == 0
    assert ("population" if kind in ("populations", "map") else "region 2") in (tmp_path / "a.svg").read_text(
        "utf-8"
    )


def test_the_kinetics_are_a_cut_through_the_spectra(both, capsys):
    signal = both[1].signals["fluorescence/regions/2"]
    at = int(signal.spectrum[-1].argmax())
    place = ["--axis", "nm", "--at", str(1e7 / signal.frequency[at])]
    assert main(["export", str(both[1].path), "--kind", "kinetics", *place, "--output", "-"]) == 0
    table = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    np.testing.assert_allclose(table[:, 5], signal.spectrum[:, at], rtol=1e-4)


def test_two_lifetimes_of_one_site_share_its_population(tmp_path, capsys):
    system = {"chain": {"sites": 1}, "decay": [{"lifetime": 100}, {"lifetime": 300}]}
    result = run(job(system, NO_BATH, 32, dynamics={"start": 1, "t_max": 1500}), tmp_path / "a.h5")
    found = analyze(result).dynamics
    np.testing.assert_allclose([trap.trapped.value for trap in found.traps], [0.75, 0.25], atol=1e-5)
    np.testing.assert_allclose([found.transfers[0].time.value, found.traps[0].mean_time.value], 75, rtol=1e-3)
    assert main(["analyze", str(result.path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["dynamics"]["traps"][1]["name"] == "trap 2"


def test_a_poor_basis_is_reported_by_the_run_and_by_converge(tmp_path):
    source = job(TRIMER, trajectories=2400, dynamics=DYNAMICS, hops={"k_max": 1, "adaptive": False})
    bias = biases(run(source, tmp_path / "a.h5"))["dynamics/population"]
    assert bias.size > 0.02 and bias.size > 3 * bias.error
    assert converge(source, options=Options(trajectories=256, rounds=1, workers=1)).verdict == "not converged"


@pytest.mark.slow
def test_the_error_bars_are_calibrated():
    """Short runs scatter about their common mean as their errors say."""
    runs = values(follow(TRIMER, 1, 40 * 100, t_max=600, time_step=150)[1])[:, :, 1:].reshape(40, 100, -1)
    scores = (runs.mean(axis=1) - runs.mean(axis=(0, 1))) / (runs.std(axis=1, ddof=1) / 10)
    assert 0.85 < scores.std() < 1.2
