"""Measured transient absorption, in the layouts in which set-ups save it."""

import numpy as np
import openpyxl
import pytest

from hopsfarm.errors import InputError
from hopsfarm.job.two_columns import AXIS_UNITS
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.transient import read_transient

DELAY, WAVELENGTH = np.array([-0.5, 0, 0.25, 1.5, 100]), np.array([650.5, 660.5, 670.5, 680.5])
VALUES = np.arange(20).reshape(5, 4) / -8 + 0.5


def lines(corner, across, down, values, delimiter=","):
    rows = [[*corner, *across], *([place, *row] for place, row in zip(down, values, strict=True))]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def by_wavelength(*corner, delimiter=","):
    return lines(corner, DELAY, WAVELENGTH, VALUES.T, delimiter)


def by_delay(*corner, delimiter=","):
    return lines(corner, WAVELENGTH, DELAY, VALUES, delimiter)


@pytest.fixture
def read(tmp_path):
    def call(text, columns=None, **told):
        (tmp_path / "scan.txt").write_text(text)
        return read_transient(TableFile(str(tmp_path / "scan.txt"), columns=columns), AXIS_UNITS, **told)

    return call


@pytest.mark.parametrize(
    "text",
    [
        by_wavelength(0) + "\nfile info\nPump wavelength: 400 nm\nTime zero: 1.2 ns\nTime units: ps\n",
        by_delay("Delay (ps)") + "Mean,1,2,3,4\n",
        by_wavelength("nm/ps", delimiter=";").replace(".", ","),
        "# delay in ps\n" + by_delay("", delimiter="\t"),
        "t [ps]\n4 5\n" + by_wavelength(delimiter=" "),
        "time/ps\n" + by_delay("NaN"),
        lines(["Wavelength"], ["-500 fs", "0 fs", "250 fs", "1.5 ps", "0.1 ns"], WAVELENGTH, VALUES.T),
        lines(["time (ps)"], [f"{nm} nm" for nm in WAVELENGTH], DELAY, VALUES),
        "1 2 3\ndelay (ps)\nTime explicit\nIntervalnr 5\n"
        + by_wavelength(delimiter="\t")
        + "Integrated fluorescence\n1\t2\t3\t4\t5\n",
        "delay (ps)\n\nWavelength explicit\nintervalnr 4\n" + by_delay("", delimiter=" "),
    ],
)
def test_every_layout_gives_the_same_matrix(read, text):
    found = read(text)
    assert (found.delay, found.axis, found.unit) == (
        pytest.approx(1e3 * DELAY),
        pytest.approx(WAVELENGTH),
        "nm",
    )
    assert found.values == pytest.approx(VALUES)


def test_workbooks_and_arrays_are_read_too(tmp_path):
    matrix, book = np.block([[np.zeros(1), WAVELENGTH], [DELAY[:, None], VALUES]]), openpyxl.Workbook()
    for row in matrix.tolist():
        book.active.append(row)
    book.save(tmp_path / "scan.xlsx")
    np.save(tmp_path / "scan.npy", matrix.T)
    for name in "scan.xlsx", "scan.npy":
        found = read_transient(TableFile(str(tmp_path / name)), AXIS_UNITS, time_unit="ns")
        assert (found.delay, found.values) == (pytest.approx(1e6 * DELAY), pytest.approx(VALUES))


def test_it_says_what_it_understood(read):
    said = str(read("Signal in mOD, wavenumber (cm-1)\n" + by_delay("t (fs)").replace(",0.375", ",NaN")))
    assert said.startswith("4 points from 650.5 to 680.5 cm-1, at 5 delays from -0.5 to 100 fs, peak -1.875")
    assert "in mOD" in said and "1 of its cells" in said


def test_two_columns_are_a_trace_with_all_its_delays(read):
    delay = [*range(-2, 8), 1000]
    for found in (
        read("Time (ps),dA (mOD)\n" + "".join(f"{t},{-t}\n" for t in delay)),
        read("Time (ps),error,dA\n" + "".join(f"{t},1,{-t}\n" for t in delay), columns=[1, 3]),
    ):
        assert found.axis is None and found.delay == pytest.approx(-1e3 * found.values[:, 0])
        assert len(found.delay) == len(delay)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (by_delay(0), "does not name the unit of its delays"),
        ("delay (fs)\n" + by_delay("time (ps)"), "names both fs and ps"),
        (lines([0], [100, 200, 300], [500, 600], np.ones((2, 3))), "leaves open which"),
        (by_delay("t/ps").replace("0.375", "0.3x5"), "line 2, column 3: '0.3x5' is not a number"),
        (by_delay("t/ps").replace("0.25,-0.5", "O.25,-0.5"), "line 4, column 1: 'O.25' is no delay"),
        (by_delay("t/ps").replace("\n1.5", "\nsecond scan\n1.5"), "line 6 begins a second matrix"),
        (by_delay("t/ps").replace("\n1.5", ",7\n1.5"), "line 4 has 6 cells, but line 1 has 5"),
        ("dA,time (ps)\n5,1\n4,2\n2,3\n", "put the delays first"),
        ("time (ps),dA,error\n1,5,6\n2,4,6\n3,2,1\n", "choose one cut with columns"),
        (
            "\n\nTime explicit\nIntervalnr 6\n" + by_wavelength(delimiter=" "),
            "line 5 has 5 numbers, but line 4 says 6",
        ),
    ],
)
def test_what_is_open_or_garbled_is_refused(read, text, advice):
    with pytest.raises(InputError, match=advice):
        read(text)
