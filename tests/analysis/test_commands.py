"""analyze, plot and export on real runs of a monomer, whose spectra have closed forms."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import hopsfarm
from hopsfarm.analysis import analyze, plots
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import curves_of
from hopsfarm.analysis.figures import FIGURES
from hopsfarm.analysis.kinetics_figures import KINETICS_FIGURES
from hopsfarm.analysis.map_figures import MAP_FIGURES
from hopsfarm.analysis.plots import View
from hopsfarm.analysis.transient_figures import TRANSIENT_FIGURES
from hopsfarm.cli.main import main
from hopsfarm.errors import InputError
from hopsfarm.job import job_schema
from hopsfarm.units import HBAR

ENERGY, TRAJECTORIES = 12_500, 200
JOB = {
    "system": {"chain": {"sites": 1}, "energies": ENERGY},
    "bath": {"temperature": 295, "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}]},
    "spectra": {
        "absorption": {"t_max": 250},
        "linear_dichroism": {"t_max": 290, "axis": [1, 0, 0]},
        "fluorescence": {"t2": [300, 50], "t_max": 320, "ipr": True, "anisotropy": True},
    },
    "sampling": {"trajectories": TRAJECTORIES},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return hopsfarm.run(JOB, tmp_path_factory.mktemp("run") / "monomer.h5", workers=1)


@pytest.fixture
def command(result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(name, *arguments, file=result.path):
        status = main([name, str(file), *arguments])
        return status, *capsys.readouterr()

    return call


def table(text):
    headings, *rows = csv.reader(text.splitlines())
    return dict(
        zip(headings, np.array([[float(cell or "nan") for cell in row] for row in rows]).T, strict=True)
    )


def test_a_monomer_has_one_site_an_ipr_of_one_and_a_negative_dichroism_across_its_dipole(command):
    status, out, _ = command("analyze", "--json")
    found = json.loads(out)
    *_, late, dichroism = found["spectra"]
    assert (status, late["t2"], late["ipr"]["value"]) == (0, 300, pytest.approx(1))
    assert abs(late["anisotropy"]["value"] - 0.4) < 4 * late["anisotropy"]["error"]
    assert dichroism["peaks"][0]["height"]["value"] < 0
    assert (found["cost"]["records"], found["cost"]["sites"]["value"]) == (TRAJECTORIES, 1)
    assert "Stokes shift" in command("analyze")[1]


def test_without_records_only_what_needs_them_is_lost(command, result):
    alone = shutil.copy(result.path, "alone.h5")
    assert "note: no basis sizes" in command("analyze", file=alone)[1]
    for name, kind in ("plot", "histograms"), ("export", "records"):
        status, _, err = command(name, "--kind", kind, file=alone)
        assert (status, "no records" in err) == (2, True)


def test_an_unfinished_result_is_called_that_and_an_empty_one_is_refused(result):
    assert "200 of 900" in analyze(replace(result, complete=False, requested=900)).notes[0]
    with pytest.raises(InputError, match="no trajectories"):
        analyze(replace(result, trajectories=0))


def test_exported_spectra_obey_the_sum_rule_on_their_common_grid(command, result):
    columns = table(command("export", "--output", "-")[1])
    frequency = columns["wavenumber (cm-1)"]
    for curve in curves_of(result):
        spectrum = columns[f"{curve.title} ({curve.signal.units} fs)"]
        area = np.nansum(spectrum) * (frequency[1] - frequency[0])
        assert area == pytest.approx(np.pi * HBAR * curve.pick(curve.signal.response)[0].real, rel=2e-3)


@pytest.mark.parametrize(("unit", "heading", "place"), [("nm", "wavelength", 800), ("eV", "energy", 1.5498)])
def test_the_axis_ascends_in_its_own_unit(command, unit, heading, place):
    columns = table(command("export", "--output", "-", "--axis", unit, "--normalize")[1])
    axis, spectrum = columns[f"{heading} ({unit})"], columns["absorption (normalised)"]
    assert (np.diff(axis) > 0).all()
    assert (axis[np.nanargmax(spectrum)], np.nanmax(spectrum)) == pytest.approx((place, 1), rel=0.01)


def test_the_other_tables_hold_what_the_result_does(command, result):
    response, scalars, records = (
        table(command("export", "--output", "-", "--kind", kind)[1])
        for kind in ("response", "scalars", "records")
    )
    real = response["fluorescence at t2 = 50 fs real (dipole^4)"]
    assert real[np.isfinite(real)] == pytest.approx(result.fluorescence.response[1].real)
    assert scalars["t2 (fs)"].tolist() == [50, 300]
    assert records["index"].tolist() == list(range(TRAJECTORIES))


@pytest.mark.parametrize("label", ["=1+1", " +A1", "\t-2", "@SUM(A1)", 'a";=1', "a\n=1"])
def test_a_label_never_starts_a_formula(command, label):
    text = command("export", "--output", "-", f"--label={label}")[1]
    for delimiter in ",;\t":
        cells = next(csv.reader(text.splitlines(), delimiter=delimiter))
        assert not [cell for cell in cells if cell.strip()[0] in "=+-@"]


# This result has no dynamics, no kinetics and no maps, and is no scan. Those have their own tests.
@pytest.mark.parametrize(
    "kind",
    sorted(
        set(FIGURES)
        - {"populations", "map", "streak", "scan", *KINETICS_FIGURES, *MAP_FIGURES, *TRANSIENT_FIGURES}
    ),
)
def test_every_kind_of_picture_overlays_two_files(command, result, tmp_path, kind):
    assert command("plot", str(result.path), "--kind", kind, "--label", "$a_{$", "--label", "_b")[0] == 0
    assert (tmp_path / f"monomer-{kind}.png").read_bytes().startswith(b"\x89PNG")


def test_a_measurement_in_nm_lands_on_its_wavenumber_at_the_computed_height(command, result, tmp_path):
    wavelength = np.arange(740.0, 860.0)
    intensity = 3000 * np.exp(-(((wavelength - 800) / 10) ** 2))
    np.savetxt("measured.csv", np.column_stack([wavelength, intensity]), delimiter=",")
    status, _, err = command("plot", "--measured", "measured.csv")
    assert (status, "--measured-unit" in err) == (2, True)
    options = "--measured", "fluorescence=measured.csv", "--measured-unit", "nm", "--bands", "--normalize"
    assert command("plot", *options, "--output", "a.svg")[0] == 0
    assert "<svg" in (tmp_path / "a.svg").read_text()

    view = View(Axis(shift=50), measured={"absorption": (1e7 / wavelength[::-1], intensity[::-1])})
    computed, measured = (
        line.get_xydata() for line in FIGURES["spectra"]({"": result}, view).axes[0].lines[:2]
    )
    assert measured[measured[:, 1].argmax()] == pytest.approx([ENERGY, computed[:, 1].max()])


def test_a_monomers_phases_all_fall_in_the_bin_at_zero(result):
    axes = Figure().subplots()
    plots.draw_phases(axes, result.records(), curves_of(result, ["fluorescence"])[0])
    shares, edges, _ = axes.patches[0].get_data()
    assert shares[edges.searchsorted(0) - 1] == 100


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plot --t2 77", "only 300, 50"),
        ("plot --output a.gif", ".png, .pdf or .svg"),
        ("plot --output nowhere/a.png", "cannot write"),
        ("plot --measured missing.csv", "missing.csv"),
        ("plot --kind error --axis nm", "--kind spectra"),
        ("export --axis nm --shift -12500", "no wavelength"),
        ("export --output other.h5", "another --output"),
        ("analyze --huang-rhys -1", "not above 0"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, tmp_path, arguments, cause):
    status, _, err = command(*arguments.split())
    assert (status, cause in err, list(tmp_path.iterdir())) == (2, True, [])


def test_schema_prints_the_schema(capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == job_schema()
