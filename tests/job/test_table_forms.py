"""Columns by heading, workbooks, atomic units, and couplings without a diagonal."""

import io

import numpy as np
import pytest
from openpyxl import Workbook
from scipy import constants

from hopsfarm import limits

H = [[12400, -87.5, 5], [-87.5, 12520, 30], [5, 30, 12200]]
ENERGIES = [12400, 12520, 12200]
CHAIN = {"chain": {"sites": 3}}
SITES = [
    ["Residue", "E (cm-1)", "mu_z", "mu_x", "mu_y", "x", "y", "z"],
    [701, 12400, 0, 6, 0, 0, 0, 0],
    [702, 12520, 0, 0, 6, 9, 0, 0],
    [710, 12200, 6, 0, 0, 0, 9, 1],
]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def joined(delimiter):
    return "\n".join(delimiter.join(map(str, row)) for row in SITES)


@pytest.mark.parametrize(
    "content",
    [joined(","), joined(" "), "# " + joined("  "), "Sites\n\n" + joined(";"), workbook(a=SITES)],
    ids=range(5),
)
def test_columns_are_found_by_their_headings(job_with, table, content):
    columns = {"energies": "e", "dipoles": ["mu_x", "mu_y", "mu_z"], "positions": ["x", "z"]}
    job = job_with(system=CHAIN | {key: table(content, columns=names) for key, names in columns.items()})
    assert job.system.energies.tolist() == ENERGIES and not job.warnings
    assert job.system.dipoles.tolist() == (6 * np.eye(3)).tolist()
    assert job.system.positions[2].tolist() == [0, 9, 1]


@pytest.mark.parametrize(
    ("content", "columns", "words"),
    [
        (joined(","), "energy", "its headings are 'Residue', 'E (cm-1)'"),
        ("E,E\n1,2\n3,4\n5,6", "E", "2 columns headed 'E'"),
        ("1,2\n3,4\n5,6", "E", "no line has one heading for each column"),
        (joined(",").replace("cm-1", "eV"), "E", "set unit: eV"),
        (joined(",").replace("12520", ""), "E", "line 3, column 2 has no number"),
        (joined(","), ["E", 2], "numbers or headings"),
    ],
    ids=range(6),
)
def test_a_heading_that_does_not_settle_the_column_is_refused(refusal, table, content, columns, words):
    assert words in refusal(system=CHAIN | {"energies": table(content, columns=columns)})


@pytest.mark.parametrize(
    "rows",
    [
        H,
        [
            ["FMO"],
            [],
            [None, None, "a", "b", "c"],
            *([None, n, *row] for n, row in zip("abc", H, strict=True)),
        ],
        [[12400, "-87,5", "5"], [None, 12520, 30], [None, None, 12200], ["# upper triangle"]],
    ],
    ids=["plain", "titled", "pasted as text"],
)
def test_a_workbook_gives_its_matrix(matrix_of, table, rows):
    assert matrix_of(hamiltonian=table(workbook(notes=[["from the paper"]], H=rows))).tolist() == H


def test_one_of_several_sheets_is_chosen_by_name_or_place(matrix_of, refusal, table):
    content = workbook(sites=SITES, H=H)
    assert "'sites', 'H'; choose one with sheet" in refusal(system={"hamiltonian": table(content)})
    assert "no sheet 'J'" in refusal(system={"hamiltonian": table(content, sheet="J")})
    for sheet in ("H", 2):
        assert matrix_of(hamiltonian=table(content, sheet=sheet)).tolist() == H


def test_a_workbook_that_cannot_be_trusted_is_refused(refusal, table, monkeypatch):
    def message(content):
        return refusal(system={"hamiltonian": table(content)})

    assert "line 2, column 2 is a formula with no stored result" in message(workbook(H=[[1, 2], [2, "=A1"]]))
    assert "line 2, column 2: '#DIV/0!'" in message(workbook(H=[[1, 2], [2, "#DIV/0!"]]))
    assert "damaged" in message(workbook(H=H)[:-300])
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 8)
    assert "9 cells exceed" in message(workbook(H=H))


def test_an_atomic_unit_of_dipole_is_a_charge_times_a_bohr(job_with, table):
    debye = constants.e * constants.value("Bohr radius") / (1e-21 / constants.c)
    for unit in ("au", "a.u."):
        dipoles = job_with(system=CHAIN | {"dipoles": table("1 0 0", unit=unit)}).system.dipoles
        assert dipoles[0, 0] == pytest.approx(debye, rel=1e-8)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("1 2 -87.5\n1 3 5\n2 3 30", {"layout": "pairs"}),
        ("-87.5 5 30", {"layout": "triangle", "diagonal": False}),
        ("-87.5\n5 30", {"layout": "lower_triangle", "diagonal": False}),
    ],
)
def test_couplings_without_a_diagonal_go_beside_energies(matrix_of, table, content, keys):
    assert matrix_of(hamiltonian=table(content, **keys), energies=ENERGIES).tolist() == H


def test_a_list_of_couplings_need_not_name_the_last_site(matrix_of, table):
    matrix = matrix_of(hamiltonian=table("1 2 50", layout="pairs"), energies=ENERGIES)
    assert matrix.tolist() == [[12400, 50, 0], [50, 12520, 0], [0, 0, 12200]]


def test_a_triangle_that_is_one_site_short_asks_about_its_diagonal(matrix_of, refusal, table):
    energies, text = [12100, 12200, 12300, 12400], "12 13 14 23 24 34"
    assert "diagonal: false" in refusal(
        system={"hamiltonian": table(text, layout="triangle"), "energies": energies}
    )
    matrix = matrix_of(hamiltonian=table(text, layout="triangle", diagonal=False), energies=energies)
    assert matrix[np.triu_indices(4, 1)].tolist() == [12, 13, 14, 23, 24, 34]
