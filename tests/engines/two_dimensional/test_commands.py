"""A two-dimensional spectrum from the job to its pictures, and what is refused."""

import csv
import json

import h5py
import numpy as np
import pytest
import yaml

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.cli.main import main
from hopsfarm.units import HBAR
from tests.engines.two_dimensional.jobs import DIMER, job_of, task_of
from tests.farm.compare import assert_identical

MONOMER = {"hamiltonian": [[12000]]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    source = job_of(DIMER, t1_max=180, t2=[150, 0], t_max=210)
    source["sampling"]["trajectories"] = 96
    return hopsfarm.run(source, tmp_path_factory.mktemp("maps") / "dimer.h5", workers=1)


def test_the_stored_spectrum_is_the_transform_of_the_stored_maps(result):
    with h5py.File(result.path) as file:
        group = file["two_dimensional"]
        stored = {name: item[()] for name, item in group.items() if isinstance(item, h5py.Dataset)}
        carrier = group.attrs["carrier"]
        parts = sum(
            group[f"{name}/rephasing"][()] for name in ("bleach", "stimulated_emission", "excited_absorption")
        )

    def transform(time, frequency):
        weights = np.cos(np.pi / 2 * time / time[-1]) * np.where(time, 15, 7.5)
        return np.exp(1j * np.outer(frequency - carrier, time) / HBAR) * weights

    first, third = (
        transform(stored["time1"], stored["frequency1"]),
        transform(stored["time"], stored["frequency"]),
    )
    expected = ((first @ stored["nonrephasing"] + first.conj() @ stored["rephasing"]) @ third.T).real
    np.testing.assert_allclose(stored["spectrum"], expected, atol=1e-8 * abs(expected).max())
    np.testing.assert_allclose(parts, stored["rephasing"], atol=1e-12)
    assert stored["t2"].tolist() == [150, 0] and stored["spectrum_error"].shape == expected.shape


def test_the_bits_survive_a_resume_on_other_workers(tmp_path):
    source = job_of(DIMER, engine="hierarchy")
    more = ["sampling.trajectories=40"]
    hopsfarm.run(source, tmp_path / "a.h5", workers=1)
    hopsfarm.run(source, tmp_path / "a.h5", overrides=more, workers=2)
    hopsfarm.run(source, tmp_path / "b.h5", overrides=more, workers=1)
    assert_identical(tmp_path / "a.h5", tmp_path / "b.h5")


@pytest.mark.parametrize("kind", ["2d", "2d-cuts", "2d-peaks", "pump-probe"])
def test_each_picture_is_drawn(result, tmp_path, kind):
    picture = tmp_path / "a.svg"
    assert main(["plot", str(result.path), "--kind", kind, "--axis", "nm", "--output", str(picture)]) == 0
    assert ("(fs)" if kind == "2d-peaks" else "wavelength (nm)") in picture.read_text()


def test_the_default_table_is_the_stored_spectrum(result, tmp_path):
    assert main(["export", str(result.path), "--output", str(tmp_path / "a.csv")]) == 0
    rows = np.array(list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))[1:], float)
    stored = result.series["two_dimensional/spectrum"]
    np.testing.assert_allclose(rows[:, 3].reshape(stored.shape), stored.value[::-1], rtol=1e-8)
    assert rows[0, 0] == 0 and rows[1, 1] == rows[0, 1] and rows[1, 2] > rows[0, 2]


def test_the_error_of_a_peak_is_that_of_the_spectrum(result, capsys):
    assert main(["analyze", str(result.path), "--json"]) == 0
    peak = json.loads(capsys.readouterr().out)["two_dimensional"]["peaks"][0]
    stored = result.series["two_dimensional/spectrum"]
    axes = (stored.coordinates[name].values for name in ("frequency1", "frequency"))
    place = (
        1,
        *(
            abs(axis - peak[key]).argmin()
            for axis, key in zip(axes, ("excitation", "detection"), strict=True)
        ),
    )
    assert peak["amplitudes"][0]["value"] == pytest.approx(stored.value[place], rel=0.15)
    assert peak["amplitudes"][0]["error"] == pytest.approx(stored.error[place], rel=0.3)


def test_the_centre_line_slope_is_the_share_of_the_width_that_is_static():
    fast = {"exponential": {"g": 60**2, "gamma": 10}}
    source = job_of({**MONOMER, "disorder": {"sigma": 60}}, [fast], t1_max=450, t2=[6000], t_max=450)
    source["spectra"]["window"] = "none"
    (slope,) = analyze(hopsfarm.run(source, workers=1)).two_dimensional.centre_line_slopes
    assert slope.value == pytest.approx(0.5, abs=0.05)


def test_check_foresees_the_cost_and_converge_tightens_the_step(tmp_path, capsys):
    path = tmp_path / "job.yaml"
    path.write_text(yaml.safe_dump(job_of(DIMER, hops={"dt": 15, "k_max": 1}, t2=[300])))
    assert main(["check", str(path), "--trial", "0.3"]) == 0
    assert "for an error of about 1.0%" in capsys.readouterr().out
    assert (
        main(["converge", str(path), "--trajectories", "64", "--rounds", "1", "--workers", "1", "--json"])
        == 0
    )
    findings = {one["setting"]: one for one in json.loads(capsys.readouterr().out)["rounds"][0]["findings"]}
    # On one noise, half the step changes little.
    assert 0 < findings["step"]["absolute"]["error"] < 0.01 and findings["depth"]["absolute"]["size"] > 0


MANY_MODES = [{"modes": {"rows": [[100 + 25 * n, 0.05] for n in range(40)], "gamma": 10}}]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (job_of(DIMER, t1_max=9000, t_max=9000), "exceed the limit of 150,000; shorten t1_max"),
        (job_of(DIMER, t1_max=5), "two_dimensional.t1_max: is shorter than spectra.time_step"),
        (job_of(DIMER, pulses=[0, 90]), "two_dimensional.pulses: has 2 items"),
        (job_of(DIMER, pathways=["bleech"]), "two_dimensional.pathways"),
        ({**job_of(DIMER), "sampling": {"trajectories": 1, "ket": "sites"}}, "sampling.ket: two_dimensional"),
        (job_of({"chain": {"sites": 5, "coupling": -200}}, MANY_MODES, "paths", t2=[900]), "t2 below 900 fs"),
    ],
)
def test_what_cannot_be_done_is_refused_by_its_key(source, message):
    with pytest.raises(hopsfarm.InputError, match=message):
        task_of(source)
