"""Formulas as programs store them, and Strict Open XML."""

import io
import zipfile
from pathlib import Path

import pytest

from hopsfarm.errors import InputError
from hopsfarm.job import load_job

FOLDER = Path(__file__).parents[1] / "inputs" / "script_formulas"
H = [[12400, -88, 5], [-88, 12500, 30.4], [5, 30.4, 12200]]
SAVED = ' fullCalcOnLoad="1"', ""
COMPUTED = "</f><v>0</v>", "</f><v>30.4</v>"


def edited(*replacements):
    copy = io.BytesIO()
    with zipfile.ZipFile(FOLDER / "one_formula.xlsx") as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            part = old.read(name).decode()
            for pair in replacements:
                part = part.replace(*pair)
            new.writestr(name, part)
    return copy.getvalue()


@pytest.mark.parametrize("overrides", [[], ["system.hamiltonian=[[12400]]"]])
def test_the_zeros_that_a_script_stores_for_formulas_are_refused(overrides):
    with pytest.raises(InputError, match="open the workbook in a spreadsheet program, and save it"):
        load_job(FOLDER / "job.yaml", overrides)


def test_a_true_result_is_read_even_if_it_is_zero(matrix_of, table):
    assert matrix_of(hamiltonian=table(edited(COMPUTED))).tolist() == H
    assert matrix_of(hamiltonian=table(edited(SAVED)))[1].tolist() == [-88, 12500, 0]


@pytest.mark.parametrize("result", ["<v></v>", "<v/>", ""])
def test_an_empty_string_is_an_empty_cell_but_a_missing_result_is_not(matrix_of, refusal, table, result):
    cell = "<v>5</v></c></row>", f'<v>5</v></c><c r="D1" t="str"><f>IF(A1&gt;0,"",1)</f>{result}</c></row>'
    source = table(edited(SAVED, COMPUTED, cell))
    if result:
        assert matrix_of(hamiltonian=source).tolist() == H
    else:
        assert "line 1, column 4 is a formula with no stored" in refusal(system={"hamiltonian": source})


def test_strict_open_xml_is_read(matrix_of, table):
    spaces = [
        (f"schemas.openxmlformats.org/{part}/2006/", f"purl.oclc.org/ooxml/{part}/")
        for part in ("spreadsheetml", "officeDocument", "drawingml")
    ]
    marks = (
        ("<workbook ", '<workbook conformance="strict" '),
        ("<workbookPr ", '<workbookPr dateCompatibility="0" '),
    )
    assert matrix_of(hamiltonian=table(edited(SAVED, COMPUTED, *spaces, *marks))).tolist() == H
