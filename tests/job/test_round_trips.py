"""Whatever is written in a common style reads back exactly."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hopsfarm.errors import InputError

repeatable = settings(max_examples=150, deadline=None, derandomize=True, database=None)

SPELLINGS = [
    "{:.6f}".format,
    "{:+.16e}".format,
    lambda value: f"{value:.16E}".replace("E", "D"),
    lambda value: f"{value:.4f}".replace("-", "−"),
]
DIALECTS = [
    (",", "."),
    (", ", "."),
    (";", ","),
    (";", "."),
    ("\t", "."),
    ("\t", ","),
    ("  ", "."),
    (" ", ","),
]


def sixteenths(shape):
    """Exact in four decimals, and never 0, 1, 2, …, which could be an index."""
    return arrays(int, shape, elements=st.integers(-200_000, 200_000)).map(lambda n: (2 * n + 1) / 16)


@st.composite
def saved(draw, values):
    delimiter, decimal = draw(st.sampled_from(DIALECTS))
    spell = draw(st.sampled_from(SPELLINGS))
    rows = [["" if np.isnan(v) else spell(v).replace(".", decimal) for v in row] for row in values]
    names = draw(st.sampled_from([None, "{}", "site{}"]))
    if names:
        rows.insert(0, [names.format(n) for n in range(values.shape[1])])
        if draw(st.booleans()):
            rows = [[names.format(n - 1) if n else "", *row] for n, row in enumerate(rows)]
    lines = draw(st.lists(st.sampled_from(["", "# 1, 2; 3", "Données du complexe"]), max_size=2))
    lines += [delimiter.join(row) for row in rows] + draw(st.sampled_from([[], [""], ["", " ", ""]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    encodings = ["utf-8", "utf-8-sig", "utf-16"] + ([] if "−" in text else ["cp1252"])
    return text.encode(draw(st.sampled_from(encodings)))


@repeatable
@given(data=st.data(), sites=st.integers(2, 6), half=st.sampled_from([None, np.triu, np.tril]))
def test_a_hamiltonian_reads_back(matrix_of, table, data, sites, half):
    values = data.draw(sixteenths((sites, sites)))
    matrix = np.triu(values) + np.triu(values, 1).T
    written = np.where(half(matrix) != 0, matrix, np.nan) if half else matrix
    np.testing.assert_array_equal(matrix_of(hamiltonian=table(data.draw(saved(written)))), matrix)


@repeatable
@given(data=st.data(), sites=st.integers(2, 6))
def test_vectors_read_back(job_with, table, data, sites):
    vectors = data.draw(sixteenths((sites, 3)))
    system = {"chain": {"sites": sites}, "positions": table(data.draw(saved(vectors)))}
    np.testing.assert_array_equal(job_with(system=system).system.positions, vectors)


@repeatable
@given(
    text=st.lists(st.sampled_from([*'01,;.\t \n\n"#ej-', "12", "nan", "x"]), max_size=30).map("".join),
    key=st.sampled_from(["hamiltonian", "energies", "dipoles"]),
    layout=st.sampled_from(["matrix", "flat", "triangle", "pairs"]),
)
def test_any_text_is_either_finite_numbers_or_an_input_error(job_with, table, text, key, layout):
    try:
        system = job_with(system={"hamiltonian": np.eye(2), key: table(text, layout=layout)}).system
    except InputError:
        return
    assert all(np.isfinite(part).all() for part in (system.energies, system.couplings.data, system.dipoles))
