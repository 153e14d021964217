"""A table that is read in the wrong layout is the same system, or is refused, or is warned of."""

import io
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hopsfarm.errors import InputError

repeatable = settings(max_examples=15, deadline=None, derandomize=True, database=None)
LAYOUTS = "matrix", "flat", "triangle", "lower_triangle", "pairs", "by_component"
CHAIN = {"chain": {"sites": 4, "coupling": -200}, "energies": 12500}
BY_COMPONENT = "0 0.6 0.6 0.6 0.6 0.8 0.8 0.8 0.8 0 0 0 0"
SITES = "ID E sigma\n701 15100 70\n702 14900 70\n703 14950 70\n"


def text_of(rows):
    return "".join(" ".join(f"{value:.10g}" for value in np.atleast_1d(row)) + "\n" for row in rows)


def in_lines(numbers, width):
    return [numbers[start : start + width] for start in range(0, len(numbers), width)]


def numbers_of(table, layout):
    if layout.endswith("triangle"):
        return table[(np.triu_indices if layout == "triangle" else np.tril_indices)(len(table))]
    return table.T.ravel() if layout == "by_component" else table.ravel()


def written(tables, layout, width, numbered):
    """Several tables are snapshots."""
    if len(tables) > 1:
        return text_of(np.r_[[n] * numbered, numbers_of(t, layout)] for n, t in enumerate(tables))
    if layout == "pairs":
        return text_of((i + 1, j + 1, tables[0][i, j]) for i, j in np.argwhere(np.triu(tables[0])))
    return text_of(tables[0] if layout == "matrix" else in_lines(numbers_of(tables[0], layout), width))


def hamiltonians(random, sites, count, style):
    couplings = random.uniform(-999, 999, (sites, sites)) * (random.random((sites, sites)) < style["filled"])
    matrices = np.triu(couplings * random.uniform(0.8, 1, (count, sites, sites)), 1)
    matrices += matrices.swapaxes(1, 2)
    energies = random.uniform(5001, style["highest"], sites) + random.uniform(0, 200, (count, sites))
    matrices[:, range(sites), range(sites)] = energies
    return (abs(matrices) if style["positive"] else matrices).round(style["digits"])


def silently_read(job_with, system, part):
    try:
        job = job_with(system=system)
    except InputError:
        return None
    return None if job.warnings else np.array([part(one.system) for one in job.model.some_snapshots(99)])


def dense(system):
    return system.couplings.toarray() + np.diag(system.energies)


STYLES = st.fixed_dictionaries(
    {
        "filled": st.sampled_from([1, 0.4]),
        "highest": st.sampled_from([5100, 19000]),
        "positive": st.booleans(),
        "digits": st.sampled_from([0, 3]),
    }
)
FORM = {
    "seed": st.integers(0, 2**32),
    "sites": st.integers(4, 9),
    "count": st.sampled_from([1, 1, 2, 6, 10, 36]),
    "width": st.sampled_from([1, 3, 4, 6, 999]),
    "numbered": st.booleans(),
}


@pytest.mark.parametrize("layout", LAYOUTS[:-1])
@repeatable
@given(style=STYLES, **FORM)
def test_no_layout_makes_another_hamiltonian_in_silence(
    job_with, table, layout, style, seed, sites, count, width, numbered
):
    matrices = hamiltonians(np.random.default_rng(seed), sites, 1 if layout == "pairs" else count, style)
    text = written(matrices, layout, width, numbered)
    for keys in product(LAYOUTS, (False, True)):
        found = silently_read(
            job_with, {"hamiltonian": table(text, layout=keys[0], snapshots=keys[1])}, dense
        )
        if found is not None or keys == (layout, len(matrices) > 1):
            np.testing.assert_allclose(found, matrices, rtol=1e-9, strict=True)


@pytest.mark.parametrize("layout", ["matrix", "flat", "by_component"])
@repeatable
@given(**FORM)
def test_no_layout_makes_other_dipoles_in_silence(
    job_with, table, layout, seed, sites, count, width, numbered
):
    vectors = np.random.default_rng(seed).normal(size=(count, sites, 3))
    vectors = (6.1 * vectors / np.linalg.norm(vectors, axis=2, keepdims=True)).round(4)
    text = written(vectors, layout, width, numbered)
    for keys in product(LAYOUTS, (False, True)):
        system = {"chain": {"sites": sites}, "dipoles": table(text, layout=keys[0], snapshots=keys[1])}
        found = silently_read(job_with, system, lambda one: one.dipoles)
        if found is not None or keys == (layout, count > 1):
            np.testing.assert_allclose(found, vectors, rtol=1e-9, strict=True)


@pytest.mark.parametrize("keys", [{}, {"index": True}])
def test_dipoles_by_component_are_read_or_named(job_with, table, keys):
    job = job_with(system=CHAIN | {"dipoles": table(BY_COMPONENT, layout="flat", **keys)})
    assert "layout: by_component" in job.warnings[0]
    job = job_with(system=CHAIN | {"dipoles": table(BY_COMPONENT, layout="by_component", **keys)})
    assert job.document == job_with(system=CHAIN | {"dipoles": [0.6, 0.8, 0]}).document and not job.warnings


def test_positions_by_component_are_named(job_with, table):
    angles = np.arange(9) * 2 * np.pi / 9
    text = text_of([np.r_[15 * np.cos(angles), 15 * np.sin(angles), 0 * angles + 20]])
    (warning,) = job_with(system={"chain": {"sites": 9}, "positions": table(text, layout="flat")}).warnings
    assert "layout: by_component" in warning


@pytest.mark.parametrize("offset", [12000, 1650, 0])
@pytest.mark.parametrize("numbered", [True, False])
def test_snapshots_are_not_one_matrix(job_with, table, offset, numbered):
    rows = np.random.default_rng(1).normal([offset, -120, offset + 150], [7, 5, 7], (100, 3))
    text = text_of(np.c_[range(100), rows] if numbered else rows)
    try:
        (message, *_) = job_with(system={"hamiltonian": table(text, layout="triangle")}).warnings
        assert offset < 5000
    except InputError as refusal:
        message = str(refusal)
    assert "snapshots: true" in message
    job = job_with(system={"hamiltonian": table(text, layout="triangle", snapshots=True)})
    np.testing.assert_allclose(job.system.snapshots.energies, rows[:, ::2], rtol=1e-9)
    assert not job.warnings


@pytest.mark.parametrize(
    "content",
    [
        SITES,
        SITES.replace("ID", "Residue").replace("702", "710"),
        SITES.replace("ID", "# ID"),
        SITES.partition("\n")[2],
        SITES.partition("\n")[2].replace("702", "710"),
    ],
    ids=range(5),
)
def test_labels_are_not_energies(job_with, refusal, table, content):
    chain = {"chain": {"sites": 3}}
    assert "set index: true" in refusal(system=chain | {"energies": table(content, columns=[1, 1])})
    job = job_with(system=chain | {"energies": table(content, columns=[1, 1], index=True)})
    assert job.system.energies.tolist() == [15100, 14900, 14950] and not job.warnings


def test_labels_are_no_coordinate_and_no_width(refusal, table):
    text = "ID x y z\n701 0 0 0\n702 9 0 0\n703 0 9 0\n"
    assert "'ID' labels the rows" in refusal(
        system={"chain": {"sites": 3}, "positions": table(text, columns=[1, 3])}
    )
    disorder = {"sigma": table(SITES, columns=[1, 1])}
    assert "'ID' labels the rows" in refusal(system={"chain": {"sites": 3}, "disorder": disorder})


@pytest.mark.parametrize(
    ("key", "content", "keys", "words"),
    [
        ("hamiltonian", "12000 9000\n9000 12000", {}, "as large as an optical gap"),
        ("hamiltonian", "12000 90\n90 30", {}, "mixes optical energies"),
        ("hamiltonian", "601 602 50\n602 603 40", {"layout": "pairs"}, "counted from 1"),
        ("energies", "701\n702\n703\n704", {}, "steps of one"),
        ("energies", "E,w\n12000,7\n12001,9\n12002,7\n12003,9", {"columns": "E"}, "steps of one"),
        ("energies", "4\n12000\n12100\n12200", {}, "mixes optical energies"),
        ("energies", "0\n12000\n12100\n12200", {"header": False}, "has the energy 0"),
        ("positions", "0 0 0\n9 0 0\n9.3 0 0\n0 9 0", {}, "sites 2 and 3 are at one place"),
        ("dipoles", "x (a.u.),y (a.u.),z (a.u.)\n2,0,0", {}, "unit: au"),
    ],
    ids=range(9),
)
def test_what_is_only_unusual_runs_with_a_warning_unless_it_is_meant(
    job_with, table, key, content, keys, words
):
    others = {} if key == "hamiltonian" else CHAIN
    (warning,) = job_with(system=others | {key: table(content, **keys)}).warnings
    assert warning.startswith(f"system.{key}: ") and words in warning
    assert not job_with(system=others | {key: table(content, as_written=True, **keys)}).warnings


def test_a_refused_reading_can_be_meant(job_with, refusal, table):
    lower = "12400 -87.5 12520 5 30 12200"
    assert "layout: lower_triangle" in refusal(system={"hamiltonian": table(lower, layout="triangle")})
    job = job_with(system={"hamiltonian": table(lower, layout="triangle", as_written=True)})
    assert job.system.energies.tolist() == [12400, 5, 12200] and not job.warnings
    matrix = [[12000, 9000], [9000, 12000]]
    assert "{rows: …, as_written: true}" in job_with(system={"hamiltonian": matrix}).warnings[0]
    assert not job_with(system={"hamiltonian": {"rows": matrix, "as_written": True}}).warnings


def test_a_density_of_a_few_spikes_is_taken_for_modes(job_with, table):
    rows = np.c_[np.arange(0, 1600, 20), np.zeros(80)]
    rows[[6, 13, 37, 73], 1] = 900
    bath = {"temperature": 77, "components": [{"tabulated": table(text_of(rows))}]}
    (warning,) = job_with(bath=bath).warnings
    assert "a few spikes" in warning and "`modes`" in warning


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("delimiter", ",;\t")
def test_an_empty_cell_in_the_first_row_is_named(refusal, table, column, delimiter):
    rows = [["12400", "-87.5", "5"], ["-87.5", "12520", "30"], ["5", "30", "12200"]]
    rows[0][column] = ""
    text = "\n".join(map(delimiter.join, rows))
    assert f"line 1, column {column + 1} has no number" in refusal(system={"hamiltonian": table(text)})


def test_an_empty_corner_above_whole_couplings_is_warned_of(job_with, table):
    (warning,) = job_with(system={"hamiltonian": table(",87,5\n87,12520,30\n5,30,12200")}).warnings
    assert "its first cell is empty" in warning


def test_an_array_of_snapshots_asks_for_the_key(refusal, table):
    np.save(buffer := io.BytesIO(), np.ones((5, 2, 2)))
    assert "snapshots: true" in refusal(system={"hamiltonian": table(buffer.getvalue())})


def test_a_diagonal_of_zeros_shows_which_triangle_is_meant(job_with, table):
    system = {"energies": 12000, "hamiltonian": table("0 12 0 13 23 0 14 24 34 0", layout="triangle")}
    (warning,) = job_with(system=system).warnings
    assert "layout: lower_triangle" in warning


@pytest.mark.parametrize("width", [3, 12])
def test_snapshots_of_positions_are_not_more_sites(job_with, table, width):
    places = np.random.default_rng(0).normal([[0, 0, 0], [9, 0, 0], [0, 9, 0], [9, 9, 2]], 0.3, (5, 4, 3))
    positions = table(text_of(places.reshape(-1, width)), layout="flat")
    job = job_with(system={"point_dipoles": {}, "dipoles": [0, 0, 6], "positions": positions})
    assert "the same 4 places" in job.warnings[0] and "snapshots: true" in job.warnings[0]


def test_whole_widths_before_the_energies_are_no_labels(job_with, table):
    sigma = table("60 15100\n70 14900\n90 14950", columns=[1, 1])
    job = job_with(system={"chain": {"sites": 3}, "disorder": {"sigma": sigma}})
    assert job.system.disorder.tolist() == [60, 70, 90] and not job.warnings
