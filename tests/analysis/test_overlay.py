"""What `plot --measured` understands, and the factor of a measured circular dichroism."""

from pathlib import Path

import numpy as np
import pytest

from hopsfarm.analysis import analyze
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.export import spectrum_columns
from hopsfarm.cli.main import main
from tests.analysis.synthetic import CARRIER, Line, synthetic

INPUTS = Path(__file__).parents[1] / "inputs"


@pytest.fixture(scope="module")
def result():
    lines = [Line(CARRIER, 300, 1)]
    names = "absorption", "steady_fluorescence", "circular_dichroism"
    return synthetic(dict.fromkeys(names, lines), trajectories=4, noise=0)


@pytest.fixture
def plot(result, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("hopsfarm.cli.plot.load_with_warning", lambda _: result)
    monkeypatch.chdir(INPUTS)

    def command(options):
        status = main(
            ["plot", "a.h5", "--shift", "-2000", "--output", str(tmp_path / "a.svg"), *options.split()]
        )
        return status, "".join(capsys.readouterr())

    return command


@pytest.mark.parametrize(
    "options, understood",
    [
        ("instrument_footer/scan.csv", "26 points from 620 to 720 nm, peak 0.8 at 668 nm"),
        (
            "unequal_columns/digitized.csv --measured-columns 1 2",
            "24 points from 630 to 699 nm, peak 1 at 666",
        ),
        ("jcamp_blocks_merged/scan.jdx", "21 points from 630 to 710 nm, peak 0.7 at 670 nm"),
        ("jcamp_blocks_merged/scan.jdx --measured-block 3", "21 points from 630 to 710 nm, peak 2.42e+04"),
        (
            "comma_twice/scan.jdx --measured-columns 1 2",
            "17 points from 640.25 to 704.25 nm, peak 0.9 at 672.25",
        ),
    ],
)
def test_an_instruments_file_is_overlaid_and_described(plot, options, understood):
    status, said = plot(f"--measured-unit nm --measured {options}")
    assert status == 0
    assert said.startswith(f"measured: {understood}")


@pytest.mark.parametrize("name", ["fluorescence", "steady-fluorescence", "Emission"])
def test_fluorescence_finds_the_steady_kind_and_each_table_has_its_columns(plot, name):
    path = "unequal_columns/digitized.csv"
    status, said = plot(
        f"--measured-unit nm --measured {path} --measured-columns 1 2 "
        f"--measured {name}={path} --measured-columns 3 4"
    )
    first, second, _ = said.splitlines()
    assert (status, first[:19], second[:19]) == (0, "measured: 24 points", "measured: 30 points")
    assert second.endswith("as steady fluorescence)")


def test_two_flags_are_not_shared_out_among_three_tables(plot):
    tables = "--measured a.csv --measured cd=b.csv --measured ld=c.csv"
    status, said = plot(f"{tables} --measured-unit nm --measured-unit eV")
    assert status == 2 and "once for each of the 3 tables" in said


def test_advice_is_in_flags_that_work(plot, tmp_path):
    (tmp_path / "a.txt").write_text("660\t1,250\n670\t2,500\n680\t1,125\n")
    options = f"--measured-unit nm --measured {tmp_path}/a.txt"
    assert '--measured-decimal ","' in plot(options)[1]
    assert "peak 2.5 at 670 nm" in plot(f"{options} --measured-decimal ,")[1]
    assert "florescence is none of absorption," in plot("--measured florescence=a.txt")[1]


def test_weighted_circular_dichroism_has_the_square_of_the_frequency(result):
    frequency, *_, plain, _ = spectrum_columns(result).values()
    *_, weighted, _ = spectrum_columns(result, Axis(weighted=True)).values()
    assert weighted.max() == pytest.approx(np.max(plain * frequency**2))
    # The factor ωⁿ moves a Gaussian's peak by nσ²/ω.
    peak = analyze(result, weighted=True).spectrum("circular_dichroism").peaks[0]
    assert peak.position.value == pytest.approx(CARRIER + 2 * 300**2 / CARRIER, abs=0.5)
