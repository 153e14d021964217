"""Rows go to the sites that their labels name, and summaries are no sites."""

import re
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from hopsfarm.job import load_job, physics_differences
from tests.job.structures import chlorin

INPUTS = Path(__file__).parents[1] / "inputs"
H = np.array([[14810, 80, 18, 4], [80, 14920, -30, 12], [18, -30, 15030, -45], [4, 12, -45, 15140]])
E = H.diagonal()
PLACES = np.array([[0.25, 1.5, 3], [9.5, 4.25, 2], [3.75, 11, 6.5], [14, 13.5, -1.25]])
DIPOLES = np.array([[4, 0, 0], [0, 4, 0], [0, 0, 4], [2.4, 3.2, 0]])
SHUFFLED = [3, 0, 2, 1]
NAMES = ["A_602", "A_603", "B_602", "B_603"]


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def labelled(names, values, heading=None, order=SHUFFLED):
    return [heading] * bool(heading) + [[names[n], *np.atleast_1d(values[n]).tolist()] for n in order]


def matrix(names, down=SHUFFLED, across=SHUFFLED, corner=""):
    return labelled(names, H[:, across], [corner, *(names[n] for n in across)], down)


def dense(job):
    return job.system.couplings.toarray() + np.diag(job.system.energies)


@pytest.fixture
def saved(tmp_path):
    def save(rows, workbook=False, **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.{'xlsx' if workbook else 'csv'}"
        if workbook:
            book = Workbook()
            for row in rows:
                book.active.append([None if cell == "" else cell for cell in row])
            book.save(path)
        else:
            path.write_text(lines(rows), encoding="utf-8")
        return {"file": str(path), **keys}

    return save


@pytest.fixture
def structure(tmp_path):
    def write(chains="AB", numbers=(602, 603)):
        residues = [(chain, number) for chain in chains for number in numbers]
        path = tmp_path / "frame.pdb"
        path.write_text("".join(chlorin("CLA", *r, place) for r, place in zip(residues, PLACES, strict=True)))
        return {"file": str(path), "pigments": {"CLA": {"dipole": 4}}}

    return write


def test_label_order():
    assert (dense(load_job(INPUTS / "label_order" / "job.yaml")) == H).all()


def test_digit_labels():
    job = load_job(INPUTS / "digit_labels" / "job.yaml")
    assert (job.system.energies == E).all() and not job.warnings


def test_mixed_digit_labels():
    job = load_job(INPUTS / "mixed_digit_labels" / "job.yaml")
    assert job.system.positions[:, 0].tolist() == [0.25, 9.75, 19.25, 28.75, 38.25] and not job.warnings


def test_summary_row():
    job = load_job(INPUTS / "summary_row" / "job.yaml")
    assert job.system.energies.tolist() == [12410, 12530, 12210]
    assert "left out line 5 (Total)" in job.warnings[0]


@pytest.mark.parametrize("workbook", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        ["1_602", "1_603", "2_602", "2_603"],
        ["1e602", "1e603", "2e602", "2e603"],
        ["1d2", "1d3", "2d2", "2d3"],
        ["1 602", "1 603", "2 602", "2 603"],
        ["nan", "inf", "car", "chl"],
        ["1h", "1i", "1j", "1k"],
        ["1c2", "1d2", "1e2", "1f2"],
        [601, 602, "603a", "603b"],
        [611, 602, 613, 604],
    ],
    ids=str,
)
def test_labels_that_read_as_numbers(job_with, saved, names, workbook):
    job = job_with(
        system={
            "hamiltonian": saved(matrix(names, range(4), corner="site"), workbook),
            "dipoles": saved(labelled(names, DIPOLES, ["pigment", "x", "y", "z"]), workbook),
            "positions": saved(labelled(names, PLACES, ["", "x", "y", "z"], [1, 2, 3, 0]), workbook),
            "disorder": {"sigma": saved(labelled(names, E / 100, ["name", "s"]), workbook, columns="s")},
        }
    )
    assert (dense(job) == H).all() and not job.warnings
    assert (job.system.dipoles == DIPOLES).all() and (job.system.positions == PLACES).all()
    assert (job.system.disorder == E / 100).all()


@pytest.mark.parametrize("heading", [None, ["tag", "E"]])
@pytest.mark.parametrize("form", ["{}_{}", "{}e{}", "{}d{}", "{}j{}"])
def test_such_labels_need_no_heading(job_with, saved, form, heading):
    names = [form.format(chain, number) for chain in "12" for number in (2, 3)]
    system = {
        "hamiltonian": saved(matrix(names, range(4))),
        "energies": saved(labelled(names, E + 7, heading)),
    }
    assert (dense(job_with(system=system)) == H + 7 * np.eye(4)).all()


def test_such_labels_may_end_the_rows(job_with, saved, structure):
    rows = [[*row[1:], row[0]] for row in matrix(["1_602", "1_603", "2_602", "2_603"])]
    assert (dense(job_with(system={"structure": structure("12"), "hamiltonian": saved(rows)})) == H).all()


def test_numbers_in_those_spellings_stay_numbers(job_with, saved):
    job = job_with(system={"hamiltonian": saved([["12e3", "1d2"], ["1e2", "13_000"]])})
    assert dense(job).tolist() == [[12000, 100], [100, 13000]]


@pytest.mark.parametrize(
    "form", ["{}_{}", "Lhc_{}_CLA_{}", "6kig_{}{}", "CLA-{1}-{0}", "{}:{}_Qy", "Lhc{}{}"]
)
def test_every_table_follows_the_structure(job_with, saved, structure, form):
    names = [form.format(chain, number) for chain in "AB" for number in (602, 603)]
    job = job_with(
        system={
            "structure": structure(),
            "hamiltonian": saved(matrix(names, across=[1, 0, 3, 2])),
            "dipoles": saved(labelled(names, DIPOLES)),
            "disorder": {"sigma": saved([[names[n] for n in SHUFFLED], E[SHUFFLED] / 100])},
        }
    )
    assert (dense(job) == H).all() and not job.warnings
    assert (job.system.dipoles == DIPOLES).all() and (job.system.disorder == E / 100).all()


def test_snapshots_follow_their_headings(job_with, saved, structure):
    energies = [["frame", *np.take(NAMES, SHUFFLED)], *([n, *(E[SHUFFLED] + n * n)] for n in range(3))]
    heading = [f"{NAMES[n]}_{axis}" for n in SHUFFLED for axis in "xyz"]
    dipoles = [heading, *(DIPOLES[SHUFFLED].ravel() * size for size in (1, 1.1, 0.9))]
    tables = {"energies": saved(energies, snapshots=True), "dipoles": saved(dipoles, snapshots=True)}
    job = job_with(system={"structure": structure(), "point_dipoles": {}, **tables})
    assert (job.system.snapshots.energies[2] == E + 4).all()
    assert (job.system.snapshots.dipoles[0] == DIPOLES).all()


@pytest.mark.parametrize("beside", ["structure", "energies"])
@pytest.mark.parametrize("form", ["A_{}", "A,{}", "{}"])
def test_pairs_go_by_label(job_with, saved, structure, form, beside):
    names = [form.format(number) for number in (611, 602, 613, 604)]
    pairs = [[names[i], names[j], H[i, j]] for i in SHUFFLED for j in range(i)]
    heading = ["chain", "resid", "E"] if "," in form else ["pigment", "E"]
    system = {
        "hamiltonian": saved(pairs, layout="pairs"),
        "energies": saved(labelled(names, E, heading, range(4)), columns="E"),
    }
    if beside == "structure":
        system["structure"] = structure("A", (611, 602, 613, 604))
    job = job_with(system=system)
    assert (dense(job) == H).all() and not job.warnings


@pytest.mark.parametrize("form", ["{}_{}", "{}e{}", "{}d{}"])
def test_such_labels_may_head_the_columns(job_with, saved, form):
    names = [form.format(chain, number) for chain in "12" for number in (602, 603)]
    energies = saved([np.take(names, SHUFFLED), E[SHUFFLED] + 7])
    job = job_with(system={"hamiltonian": saved([names, *H]), "energies": energies})
    assert (dense(job) == H + 7 * np.eye(4)).all()


@pytest.mark.parametrize("form", ["{}", "P{}", "site {}"])
def test_numbered_rows_follow_numbered_couplings(job_with, saved, form):
    energies = saved(labelled([form.format(n) for n in range(1, 5)], E, ["site", "E"]))
    job = job_with(system={"hamiltonian": saved([[1, 2, 80]], layout="pairs"), "energies": energies})
    assert (job.system.energies == E).all() and "order of their numbers" in job.warnings[0]


def test_labels_that_name_no_site_are_taken_in_order(job_with, saved, structure):
    table = saved(matrix(["w", "x", "y", "z"], range(4), range(4)))
    job = job_with(system={"structure": structure(), "hamiltonian": table})
    assert (dense(job) == H).all() and "taken in order" in job.warnings[0]
    assert not job_with(
        system={"structure": structure(), "hamiltonian": table | {"as_written": True}}
    ).warnings


def test_a_partial_match_is_never_silent(job_with, refusal, saved, structure):
    names, system = [*NAMES[:3], "B_630"], {"structure": structure()}
    assert "but not 'B_630'" in refusal(system=system | {"hamiltonian": saved(matrix(names))})
    system["hamiltonian"] = saved(matrix(names, range(4), range(4)))
    assert "has no 'B_630'" in job_with(system=system).warnings[0]
    system = {
        "structure": structure(),
        "hamiltonian": H,
        "energies": saved([["A_603", 15000], ["A_602", 15100]]),
    }
    job = job_with(system=system)
    assert job.system.energies.tolist() == [15100, 15000, 15030, 15140] and "no row for 2" in job.warnings[0]
    twice = saved(labelled(["A_602", "A_602", "B_602", "B_603"], DIPOLES))
    assert "a site of their own" in refusal(system=system | {"dipoles": twice})


def test_one_row_may_serve_several_sites(job_with, saved, structure):
    disorder = {"sigma": saved([["CLA/603", 90], ["CLA/602", 60]])}
    job = job_with(system={"structure": structure(), "hamiltonian": H, "disorder": disorder})
    assert job.system.disorder.tolist() == [60, 90, 60, 90]


STATISTICS = {"sum": np.sum, "mean": np.mean, "std": np.std, "sd": lambda v, axis: np.std(v, axis, ddof=1)}


@pytest.mark.parametrize("kinds", [["sum"], ["mean"], ["sd"], ["mean", "std"]], ids=str)
@pytest.mark.parametrize("naming", ["named", "blank", "foreign", "numbered", "none"])
def test_summary_rows_are_no_sites(job_with, saved, kinds, naming):
    values = np.column_stack([E, PLACES])
    names = {"named": kinds, "foreign": ["Yhteensä", "Hajonta"], "numbered": kinds}.get(naming, ["", ""])
    rows = labelled(range(1, 5) if naming == "numbered" else NAMES, values, ["site", *"Exyz"], range(4))
    rows += [
        [name, *STATISTICS[kind](values, axis=0).round(2)] for name, kind in zip(names, kinds, strict=False)
    ]
    table = saved([row[naming == "none" :] for row in rows])
    system = {"energies": table | {"columns": "E"}, "positions": table | {"columns": ["x", "z"]}}
    job = job_with(system={**system, "dipoles": [0, 0, 4], "point_dipoles": {}})
    assert (job.system.energies == E).all() and "left out" in job.warnings[0]


@pytest.mark.parametrize("name", ["Total", "", None])
def test_a_matrix_loses_its_margins(job_with, saved, name):
    framed = np.block([[H, H.sum(axis=1)[:, None]], [H.sum(axis=0), H.sum()]])
    rows = framed if name is None else labelled([*NAMES, name], framed, ["", *NAMES, name], range(5))
    job = job_with(system={"hamiltonian": saved(rows)})
    assert (dense(job) == H).all() and "left out" in job.warnings[0]


@pytest.mark.parametrize(
    "places",
    [
        [[0, 0, 0], [5.123, 6.234, 7.345], [10.246, 12.468, 14.69], [15.369, 18.702, 22.035]],
        [[0, 0, 0], [8.123, 1.234, 0.5], [2.345, 9.876, 1.25], [10.468, 11.11, 1.75]],
        [[10, 0, 0], [-5, 8.66, 0], [-5, -8.66, 0], [0, 0, 0]],
    ],
    ids=["line", "cell", "star"],
)
def test_a_regular_shape_keeps_its_last_site(job_with, saved, places):
    job = job_with(system={"positions": saved(places), "dipoles": [0, 0, 4], "point_dipoles": {}})
    assert job.system.sites == 4 and not job.warnings


@pytest.mark.parametrize("size", [1, 1.6, 4, 6.3])
def test_a_coupling_must_fit_its_distance(job_with, size):
    def warnings(distance):
        places = [[0, 0, 0], [distance, 0, 0]]
        system = {"hamiltonian": [[14800, 72], [72, 14900]], "positions": places, "dipoles": [size, 0, 0]}
        return job_with(system=system).warnings

    assert "72 cm⁻¹ across 26 Å" in warnings(26)[0] and not warnings(16)


def test_strong_dipoles_in_any_unit_explain_their_couplings(job_with):
    system = {"positions": 2 * PLACES, "dipoles": 4 * DIPOLES, "energies": E, "point_dipoles": {}}
    strong = dense(job_with(system=system))
    assert not job_with(
        system={"hamiltonian": strong, "positions": 2 * PLACES, "dipoles": DIPOLES / 4}
    ).warnings


def test_a_run_on_the_rows_as_they_stand_can_be_resumed(job_with, saved, structure):
    system, table = {"structure": structure()}, saved(matrix(NAMES))
    stored = job_with(system=system | {"hamiltonian": H[SHUFFLED][:, SHUFFLED]}).document
    (difference,) = physics_differences(stored, job_with(system=system | {"hamiltonian": table}).document)
    assert difference.startswith("system.hamiltonian") and "as_written: true" in difference
    advised = job_with(system=system | {"hamiltonian": table | {"as_written": True}})
    assert not physics_differences(stored, advised.document) and "labels give another" in advised.warnings[0]


def test_a_chain_that_is_a_digit_names_a_site_under_every_key(job_with, refusal, structure):
    system = {"structure": structure("12"), "point_dipoles": {}, "energies": {"CLA": 15000, "2_602": 14000}}
    keys = (
        "bath.overrides=[{sites: [1_603], components: [{drude_lorentz: {reorganization: 5, gamma: 50}}]}]",
        "system.decay=[{sites: 2_602, lifetime: 1000}]",
        "dynamics={start: 1, t_max: 100, groups: [['1_602', 2_603]]}",
        "spectra.fluorescence={t2: 100, t_max: 100, regions: [[2_603]]}",
    )
    numbers = {"1_602": "1", "1_603": "2", "2_602": "[3]", "2_603": "4"}
    numbered = [re.sub(r"\d_\d+", lambda label: numbers[label[0]], key) for key in keys]
    job = job_with(*keys, system=system)
    assert job.document == job_with(*numbered, system=system).document
    assert job.system.energies.tolist() == [15000, 15000, 14000, 15000]
    # These take only numbers, and 0_2 is not 2.
    assert "not '0_2'" in refusal("sampling.ket=[[1], [0_2], [3]]")
    assert "dynamics.start" in refusal("dynamics={start: 0_2, t_max: 100}")
