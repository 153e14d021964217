"""One made-up spectrum, in the forms in which instruments and people save it."""

from pathlib import Path

import numpy as np
import pytest

from hopsfarm.errors import InputError
from hopsfarm.job import read_spectrum
from hopsfarm.job.two_columns import AXIS_UNITS, measurement
from hopsfarm.tables.block import TableFile
from hopsfarm.tables.measured import read_measurement
from hopsfarm.tables.reader import TableReader

X = [650.5, 655.5, 660.5, 665.5, 670.5, 675.5, 680.5]
Y = [0.02, 0.25, 0.75, 1.5, 0.5, -0.125, 0.01]


def rows(form="{},{}", x=X, y=Y, decimal="."):
    return "".join(form.format(*point) + "\n" for point in zip(x, y, strict=True)).replace(".", decimal)


OTHER = rows(y=[300] * 7)
JCAMP = "##TITLE= a\n##JCAMP-DX= 4.24 $$ remark\n##XUNITS= NANOMETERS\n"
EVEN = JCAMP + "##FIRSTX= 650.5\n##LASTX= 680.5\n##NPOINTS= 7\n##XFACTOR= 0.5\n##YFACTOR= 0.005\n"
EVEN += "##XYDATA= (X++(Y..Y))\n"
FORMS = {
    "jasco": "TITLE\ta, b; c\nDATE\t20/01/02\nXUNITS\tNANOMETERS\nYUNITS\tCD [mdeg]\nFIRSTX\t650,5\nXYDATA\n"
    + rows("{}\t{}\t310.2", decimal=",")
    + "\n##### Extended Information\n[Comments]\nRange\t650.5 - 680.5 nm\n1\t2\n",
    "cary": "a,,b,,\nWavelength (nm),Abs,Wavelength (nm),Abs,\n"
    + rows("{},{},700,0.5,")
    + ",,701,0.4,\n\na,\nCollection Time: 1/2/2020 10:00:00 AM\nStart (nm)   680.5\n",
    "ocean optics": "Date: Fri Aug 19 13:19:52 2016\nPixels: 7\n>>>>>Begin Spectral Data<<<<<\n"
    + rows("{}\t{}")
    + ">>>>>End Spectral Data<<<<<\n",
    "shimadzu": '"a - RawData"\n"Wavelength nm.","Abs."\n' + rows(),
    "perkinelmer": "PE UV  SPECTRUM  ASCII  PEDS\n-1\n20/01/02\n10:00:00.00\n650.5\n1\n0 0\n\n4\n#HDR\n-1\n"
    "#GR\nnm\nA\n1.0\n650.5\n5.0\n7\n#DATA\n" + rows("{}\t{}"),
    "horiba": "Wavelength\tS1c\nnm\tCPS\n" + rows("{}\t{}"),
    "chirascan": "ProDataCSV\nAvailable Dimensions:,1\nWavelength,650nm - 680nm,Step: 5nm\nData:\n\n"
    f"Wavelength,\nCircularDichroism\n{rows()}\nWavelength,\nHV\n{OTHER}\nHistory:\n",
    "digitizer": rows("{}; {}", decimal=","),
    "commas twice": "nm, A\n" + rows("{}, {}", decimal=","),
    "commas twice, unspaced": rows(decimal=","),
    "blocks with nothing between": rows() + OTHER,
    "blocks with a comment between": f"# one\n{rows()}\n# two\n{OTHER}",
    "there and back": rows() + rows(x=X[-2::-1], y=[300] * 6),
    "count above": "7 2\n" + rows("{} {}"),
    "numbered columns": "0,1\n" + rows(),
    "labels": "sample,nm,A\n" + rows("a,{},{}") + rows("b,{},{}", y=[300] * 7),
    "unknown values": "645.5,NaN\n" + rows() + "685.5,--\n690.5,\n",
    "empty lines": rows("{},{}\n"),
    "xypoints": JCAMP + "##XYPOINTS=(XY..XY)\n" + rows().replace("\n", "; ") + "\n##END=\n",
    "plain": EVEN + "1301 4 50 1.5E+02 300\n1341 100,-25,2\n##END=\n",
    "packed": EVEN + "1301+4+50+150+300\n1341+100-25+2\n##END=\n",
    "squeezed": EVEN + "1301DE0A50C00\n1341A00b5B\n##END=\n",
    "differences": EVEN + "1301DM6J00J50\n1331C00k00j25K7\n1361B\n##END=\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_points(table, form):
    frequency, intensity = read_spectrum(table(FORMS[form])["file"], "nm")
    assert 1e7 / frequency[::-1] == pytest.approx(X)
    assert intensity[::-1] == pytest.approx(Y)


@pytest.mark.parametrize("form", ["jasco", "cary", "shimadzu", "horiba", "chirascan", "packed"])
def test_the_file_gives_the_unit_unless_its_owner_does(table, form):
    path = table(FORMS[form])["file"]
    assert str(measurement(path)).startswith("7 points from 650.5 to 680.5 nm, peak 1.5 at 665.5 nm")
    assert "the file itself says nm" in str(measurement(path, unit="meV"))


@pytest.mark.parametrize("form", ["chirascan", "blocks with nothing between", "labels"])
def test_a_later_block_can_be_chosen_and_the_choice_is_told(table, form):
    path = table(FORMS[form])["file"]
    assert "block 1 of the 2 spectra" in str(measurement(path))
    assert measurement(path, block=2).intensity.tolist() == [300] * 7
    with pytest.raises(InputError, match="has no block 3"):
        measurement(path, block=3)


def test_a_repeat_count_repeats_a_value_or_a_difference(table):
    path = table(EVEN + "1301AUJU\n1351Dj\n1361C\n##END=\n")["file"]
    assert measurement(path).intensity / 0.005 == pytest.approx([1, 1, 1, 2, 3, 4, 3])


@pytest.mark.parametrize("form", ["{},{},{},{}", "{}\t{}\t{}\t{}", "{:>8}{:>8}{:>8}{:>8}"])
def test_each_pair_of_columns_has_its_own_length(table, form):
    short = [(x - 100, 9) for x in X[:4]] + [("", "")] * 3
    path = table("\n".join(form.format(*a, x, y) for a, x, y in zip(short, X, Y, strict=True)))["file"]
    assert measurement(path, columns=[1, 2]).intensity.tolist() == [9] * 4
    assert measurement(path, columns=[3, 4]).intensity.tolist() == Y


@pytest.mark.parametrize("first", ["ca. 645.5,0.1", "645.5,n/a", "7,2"])
def test_a_row_that_is_left_out_is_named(table, first):
    assert "left out line 2" in str(measurement(table(f"nm,A\n{first}\n{rows()}")["file"]))


def test_points_clicked_in_any_order_are_one_spectrum(table):
    order = [0, 2, 3, 6, 1, 4, 5]
    path = table(rows(x=np.take(X, order), y=np.take(Y, order)))["file"]
    assert read_spectrum(path, "nm")[1][::-1].tolist() == Y


@pytest.mark.parametrize("column", [3, "sigma"])
def test_a_column_of_errors_comes_with_its_points(table, column):
    source = TableFile(**table("nm,A,sigma\n645.5,,\n" + rows("{0},{1},{0}")))
    found = read_measurement(TableReader(Path()), "data", source, AXIS_UNITS, error=column)
    assert (found.intensity.tolist(), found.error.tolist()) == (Y, X)


def test_a_space_may_group_the_digits_of_a_wavenumber(table):
    assert measurement(table("12 000\t1\n12 100\t2\n")["file"]).axis.tolist() == [12000, 12100]


def test_an_array_is_a_spectrum_too(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[X, X, Y])
    assert read_spectrum(tmp_path / "a.npy", columns=(1, 3))[1].tolist() == Y


@pytest.mark.parametrize(
    "content, words",
    [
        (rows().replace("0.75", "0.7S"), "line 3, column 2: '0.7S' is not a number"),
        (rows().replace("0.01", "0.O1"), "line 7, column 2"),
        (rows().replace("665.5", "lamp change\n665.5"), "line 4: 'lamp change' is not a point"),
        ("nm,dark,A\n" + rows("{},3,{}"), "2 'dark', 3 'A'"),
        (rows(x=range(650, 657), decimal=","), "commas may both mark decimals and part columns"),
        (EVEN + "1301 4 50 150 300\n", "holds 4 points, but ##NPOINTS= says 7"),
        (FORMS["differences"].replace("C00", "C01"), "line 11 does not begin with the value"),
        (FORMS["packed"].replace("1341", "1441"), "line 11: its x does not fit"),
        (FORMS["packed"].replace("NANOMETERS", "SECONDS"), "its axis is in 'SECONDS'"),
        ("A,nm\n" + rows("{1},{0}"), "the axis must be the first column"),
        ("nothing\nhere\n", "needs two columns"),
    ],
    ids=range(11),
)
def test_a_doubtful_file_is_refused(table, content, words):
    with pytest.raises(InputError) as refusal:
        measurement(table(content)["file"])
    assert words in str(refusal.value)
