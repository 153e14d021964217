"""Couplings from transition charges, and their tables as people have them."""

import numpy as np
import pytest
from openpyxl import Workbook

from hopsfarm.model.geometry import DIPOLE_COUPLING
from tests.job.structures import AS_MODELS, HALF_RING, WITH_OPERATORS, atom_line, cell, chlorin, models

CHARGES = {"MG": -0.02, "NA": 0.031, "NB": -0.162, "NC": 0.011, "ND": 0.14}
ROWS = [(name, charge, round(1000 * charge)) for name, charge in CHARGES.items()]
EXTENDED = {"NB": -0.3, "ND": 0.3}


def pair(distance, axis=(1, 0, 0), **more):
    return chlorin("CLA", "A", 1, np.zeros(3)) + chlorin(
        "CLA", "A", 2, np.array([0, 0, distance]), axis, **more
    )


@pytest.fixture
def system(tmp_path):
    def keys(text, charges, name="CLA", coupling="transition_charges", **more):
        (path := tmp_path / "complex.pdb").write_text(text)
        pigments = {name: {"dipole": 4, "energy": 15000, "charges": charges}}
        return {"structure": {"file": str(path), "pigments": pigments}, coupling: more}

    return keys


def stacked(distance):
    """Of two extended dipoles of 4 D, face to face."""
    length = 2 * HALF_RING
    return 2 * DIPOLE_COUPLING * (4 / length) ** 2 * (1 / distance - 1 / np.hypot(distance, length))


def test_two_charges_make_an_extended_dipole(system, job_with):
    job = job_with(system=system(pair(3.5), EXTENDED, screening=0.7))
    assert job.system.couplings[0, 1] == pytest.approx(0.7 * stacked(3.5))
    np.testing.assert_allclose(job.system.dipoles, [[4, 0, 0]] * 2)
    assert job.document["system"]["charges"]["CLA"]["dipole"][0] == pytest.approx(
        0.3 * 4.1 * 4.8032, abs=1e-3
    )


def test_at_a_distance_they_are_point_dipoles(system, matrix_of):
    text = pair(300, (1, 2, 0.5))
    found, expected = (
        matrix_of(**system(text, CHARGES, coupling=key)) for key in ("transition_charges", "point_dipoles")
    )
    assert found[0, 1] == pytest.approx(expected[0, 1], rel=0.01)


def test_each_model_has_its_couplings_within_the_cutoff(system, job_with):
    model = job_with(system=system(models(map(pair, (4, 5, 7))), EXTENDED, cutoff=6)).model
    found = [model.snapshot(number).system.couplings[0, 1] for number in range(3)]
    assert found == pytest.approx([stacked(4), stacked(5), 0])


def test_the_charges_follow_an_assembly(system, matrix_of):
    charges = {"MG": 0.1, "NB": -0.3, "ND": 0.2}
    built, whole = (matrix_of(**system(text, charges, "BCL")) for text in (WITH_OPERATORS, AS_MODELS))
    np.testing.assert_allclose(built, whole, atol=0.2)


def test_a_dye_needs_no_axis_and_is_rejoined_across_the_box(system, job_with):
    places = {"C1": (1, 0, 0), "C2": (1 - 2 * HALF_RING + 60, 0, 0)}
    lines = (
        atom_line(name, "DYE", "A", n, np.add(place, (0, 0, 4 * n)))
        for n in (1, 2)
        for name, place in places.items()
    )
    job = job_with(system=system(cell([60] * 3) + "".join(lines), {"C1": 1, "C2": -1}, "DYE"))
    assert job.system.couplings[0, 1] == pytest.approx(stacked(4))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("".join(f"{n} {q}\n" for n, q, _ in ROWS), {}),
        (
            "Table S1. Chl a, in 10⁻³ e\natom q\n"
            + "".join(f"{n[0]} {n[1]} {m}\n" for n, _, m in ROWS[1:])
            + "Mg −20\nsum 0",
            {},
        ),
        ("atom,q(0,0),q(1,1),q(1,0)\n" + "".join(f"{n[0]}_{n[1]},1,2,{q}\n" for n, q, _ in ROWS), {}),
        (
            "No.;Atom;Qy (e);Qx (e)\n"
            + "".join(f"{k};{n};{q};0\n".replace(".", ",") for k, (n, q, _) in enumerate(ROWS)),
            {"column": "Qy"},
        ),
        ("".join(f"{n}\t9\t{m}\n" for n, _, m in ROWS) + "H1\t1\t0\n", {"column": 2}),
        ("atom q atom q\nMG -20 NC 11\nNA 31 ND 140\nNB -162\n", {}),
        ("# atom x y z charge\n" + "".join(f"CLA {n} 1.0 2.0 3.0 {q}\n" for n, q, _ in ROWS), {}),
        ("".join(f"{n[0] if n != 'MG' else 'Mg'} {n} {q}\n" for n, q, _ in ROWS), {}),
        (
            "atom & $q$ \\\\\n\\hline\n"
            + "".join(f"{n[0]}$_{{\\rm {n[1]}}}$ & ${q}$ \\\\\n" for n, q, _ in ROWS),
            {},
        ),
        ("atom,ground,transition,note\n" + "".join(f"{n},0.5,{q},ring\n" for n, q, _ in ROWS), {}),
        ("charge,atom\n" + "".join(f"{q},{n}\n" for n, q, _ in ROWS), {}),
        ("| atom | q |\n|---|---|\n" + "".join(f"| {n} | {q} |\n" for n, q, _ in ROWS), {}),
    ],
)
def test_a_table_is_read_as_it_was_printed(system, job_with, table, text, keys):
    found, expected = (job_with(system=system(pair(5), given)) for given in (table(text, **keys), CHARGES))
    assert found.system.couplings[0, 1] == pytest.approx(expected.system.couplings[0, 1])
    assert found.document["system"]["charges"] == expected.document["system"]["charges"]


def test_a_workbook_is_read(system, matrix_of, tmp_path):
    book = Workbook()
    for row in [("atom", "ground", "transition"), *((name, 0.1, charge) for name, charge in CHARGES.items())]:
        book.active.append(row)
    book.save(path := tmp_path / "charges.xlsx")
    np.testing.assert_allclose(matrix_of(**system(pair(5), str(path))), matrix_of(**system(pair(5), CHARGES)))


@pytest.mark.parametrize(
    ("charges", "words"),
    [
        ({"NB": -0.3, "ND": 0.2}, "pigments.CLA.charges: the 2 charges add up to -0.1"),
        (EXTENDED | {"H1": 0.1, "H2": -0.1}, "A/CLA/1 has no atoms H1, H2, to which pigments.CLA.charges"),
        ({"NB": 1, "ND": 1, "MG": -2}, "they give no dipole"),
        ({"NB": -1, "N_B": 1}, "names an atom twice"),
        (None, "structure.pigments.CLA.charges is required with transition_charges"),
        ("atom Qy Qx\nNB -1 0\nND 1 0\n", "several columns of numbers (its columns are Qy, Qx)"),
        ("NB -1\nND 1\nNB 0\n", "lines 1 and 3 list NB twice"),
        ("NB -1\nNA O.1\nND 1\n", "line 2: 'NA O.1' is not an atom's name and its charge"),
        ("MG 0.00l\nNB -1\nND 1\n", "line 1: 'MG 0.00l' is not an atom's name"),
        ("1 2\n3 4\n", "has no row of an atom's name"),
    ],
)
def test_bad_charges_are_refused_by_name(system, refusal, table, charges, words):
    assert words in refusal(system=system(pair(5), table(charges) if isinstance(charges, str) else charges))
