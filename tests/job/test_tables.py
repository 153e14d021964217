import io

import numpy as np
import pytest
import scipy.io
from scipy import constants, sparse

from hopsfarm.job import load_job, read_spectrum

H = [[12400, -87.5, 5], [-87.5, 12520, 30], [5, 30, 12200]]
CSV = "12400,-87.5,5\n-87.5,12520,30\n5,30,12200\n"
CHAIN = {"chain": {"sites": 3}}


def framed(header, labels, body=CSV):
    rows = [f"{label},{row}" for label, row in zip(labels, body.splitlines(), strict=True)]
    return "\n".join([header, *rows])


def saved(save, array):
    buffer = io.BytesIO()
    save(buffer, array)
    return buffer.getvalue()


SAME_MATRIX = {
    "title": "FMO, 3 sites; at 77 K\n\n" + CSV,
    "metadata": "version,2\nA,B,C\n" + CSV,
    "title with a year": "FMO 2005\n" + CSV.replace(",", " "),
    "units row": "a,b,c\n-,-,-\n" + CSV,
    "run together": "1.24D+04-8.75D+01 5.0\n-87.5 12520 30\n5 30 12200",
    "row count": "3\n" + CSV,
    "comments": "# H\n" + CSV.replace("5\n", "5  # first\n,,\n! next\n"),
    "sep line": "sep=;\n" + CSV.replace(",", ";"),
    "offset": ",,,\n" + framed("", ["", "", ""]),
    "thousands": '"12,400",-87.5,5\n-87.5,"12,520",30\n5,30,"12,200"',
    "thousands points": "12.400;-87,5;5\n-87,5;12.520;30\n5;30;12.200",
    "thousands spaces": "12 400;-87,5;5\n-87,5;12 520;30\n5;30;12 200",
    "aligned by tabs": "12400\t-87.5\t\t5\n-87.5\t12520\t30\n5\t\t30\t\t12200",
    "pandas": framed(",0,1,2", "012"),
    "pandas, named": framed(",a,b,c", "abc"),
    "pandas, named index": framed("site,1,2,3", "123"),
    "pandas, labels and numbers": framed("site,0,1,2", ["BChl 1", "BChl 2", "BChl 3"]),
    "pandas, residue numbers": framed(",601,602,610", [601, 602, 610]),
    "pandas, no index": "0,1,2\n" + CSV,
    "pandas, no header": framed("", "012"),
    "pandas, printed": framed(",0,1,2", "012").replace(",", "  "),
    "upper": "12400,-87.5,5\n,12520,30\n,,12200",
    "upper, labelled": framed(",a,b,c", "abc", "12400,-87.5,5\n,12520,30\n,,12200"),
    "upper, by tabs": "12400\t-87.5\t5\n\t12520\t30\n\t\t12200",
    "upper, ragged": "12400 -87.5 5\n 12520 30\n 12200",
    "lower": "12400,,\n-87.5,12520,\n5,30,12200",
    "lower, ragged": "12400\n-87.5 12520\n5 30 12200",
    "npy": saved(np.save, H),
    "npz": saved(np.savez, H),
    "sparse npz": saved(sparse.save_npz, sparse.coo_array(H)),
    "market": saved(scipy.io.mmwrite, sparse.coo_array(H)),
    "market, dense": saved(scipy.io.mmwrite, np.array(H)).decode().replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("form", SAME_MATRIX)
def test_a_matrix_reads_the_same_however_it_was_saved(matrix_of, table, form):
    assert matrix_of(hamiltonian=table(SAME_MATRIX[form])).tolist() == H


@pytest.mark.parametrize(
    ("layout", "content"),
    [
        ("flat", CSV.replace(",", "\n")),
        ("flat", CSV.replace(",", "\n").replace(".", ",")),
        ("flat", "12400 -87.5 5 -87.5\n12520 30 5 30\n12200"),
        ("triangle", "12400 -87.5 5 12520 30 12200"),
        ("triangle", "12400\n-87.5 12520\n5 30 12200"),
        ("triangle", saved(np.save, np.triu(H))),
        ("triangle", saved(sparse.save_npz, sparse.tril(H))),
        ("pairs", "i j H\n1 1 12400\n2 1 -87.5\n1 2 -87.5\n1 3 5\n3 2 30\n2 2 12520\n3 3 12200"),
    ],
    ids=range(8),
)
def test_every_layout_gives_the_matrix(matrix_of, table, layout, content):
    assert matrix_of(hamiltonian=table(content, layout=layout)).tolist() == H


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (CSV.replace("12520", "12S20"), {}, "line 2, column 2: '12S20' is not a number"),
        (CSV.replace("12400", "#N/A"), {}, "line 1, column 1"),
        (CSV.replace("12520", "NaN"), {}, "line 2, column 2 is NaN"),
        (CSV.replace("12520", ""), {}, "line 2, column 2 has no number"),
        (CSV + "Notes,1,2", {}, "line 4"),
        (",-87.5,5\n,,30\n,,", {}, "diagonal"),
        ("1,2\n0,3", {}, "layout: triangle"),
        (CSV.replace(",", "\n"), {}, "layout: flat"),
        ("12,400\t5\n5\t12,520", {}, "set decimal"),
        ("1,5;2.5\n2.5;3", {}, "mixes decimal marks"),
        ("a (eV),b (eV)\n1.5,0.1\n0.1,1.6", {}, "set unit: eV"),
        (framed("0,1,2,3", "123"), {}, "set header"),
        (CSV, {"columns": [2, 4]}, "columns reaches 4"),
        (CSV, {"unit": "nm"}, "the unit should be"),
        ("0 1 5\n1 2 5", {"layout": "pairs"}, "line 1 names the sites 0 and 1"),
        ("1 2 5\n2 1 6", {"layout": "pairs"}, "line 1 and line 2 give different values"),
        ("1 999999999 5", {"layout": "pairs"}, "sites exceed"),
        ("", {}, "holds no numbers"),
        (saved(np.save, np.array([None])), {}, "not an array of numbers"),
        (saved(np.save, H)[:-9], {}, "damaged"),
        (saved(np.save, np.full((2, 2), np.nan)), {}, "row 1, column 1 is NaN"),
        ("%%MatrixMarket matrix array real general\n99999 99999\n1", {}, "more than it holds"),
    ],
    ids=range(22),
)
def test_a_bad_or_ambiguous_table_is_refused_with_its_cause(refusal, table, content, keys, words):
    message = refusal(system={"hamiltonian": table(content, **keys)})
    assert message.startswith("system.hamiltonian: ") and "table.txt" in message
    assert words in message


@pytest.mark.parametrize(
    "content",
    ["1.5\n2\n-3", "1.5,2,-3", "E\n1,5\n2\n-3", "1,5\n2,0\n-3,0", "0\n1.5\n2\n-3", ",0\n0,1.5\n1,2\n2,-3"],
)
def test_one_value_per_site_may_be_a_row_a_column_or_a_series(job_with, table, content):
    assert job_with(system=CHAIN | {"energies": table(content)}).system.energies.tolist() == [1.5, 2, -3]


def test_an_index_is_never_taken_for_data_unasked(job_with, refusal, table):
    assert "set decimal" in refusal(system=CHAIN | {"energies": table("1,100\n2,200\n3,300")})
    text = "site,x,y,z,w\n1,7,8,9,5\n2,7,8,9,5\n3,7,8,9,5"
    assert "set index" in refusal(system=CHAIN | {"dipoles": table(text, columns=[2, 4])})
    for index, expected in ((False, [7, 8, 9]), (True, [8, 9, 5])):
        job = job_with(system=CHAIN | {"dipoles": table(text, columns=[2, 4], index=index)})
        assert job.system.dipoles[0].tolist() == expected


@pytest.mark.parametrize("counted", [0, 1])
@pytest.mark.parametrize("corner", ["", "site"])
def test_tables_in_one_file_count_their_columns_alike(job_with, table, corner, counted):
    text = framed(f"{corner},a,b,c,x,y,z,w", "123", CSV.replace("\n", ",7,8,9,5\n"))
    spans = {"hamiltonian": (1, 3), "dipoles": (4, 6)}
    system = {key: table(text, columns=[n + counted for n in span]) for key, span in spans.items()}
    assert job_with(system=system).system.dipoles[0].tolist() == [7, 8, 9]


def test_a_header_inferred_from_the_shape_is_reported(job_with, table):
    (note,) = job_with(system={"hamiltonian": table("0,1,2\n" + CSV)}).warnings
    assert "header: true" in note
    assert not job_with(system={"hamiltonian": table("0,1,2\n" + CSV, header=True)}).warnings


@pytest.mark.parametrize("content", ["1+2j,0,-1j", "(1+2j) (0+0j) (-0-1j)", "(1.0,2.0) (0,0) (0,-1D0)"])
def test_dipoles_may_be_complex(job_with, table, content):
    dipoles = job_with(system=CHAIN | {"dipoles": table(content)}).system.dipoles
    assert dipoles.tolist() == [[1 + 2j, 0, -1j]] * 3


def test_units_follow_the_physical_constants(job_with, table):
    joules = {"eV": constants.e, "meV": constants.e / 1e3, "THz": constants.h * 1e12}
    for unit, energy in (joules | {"hartree": constants.value("Hartree energy")}).items():
        system = job_with(system={"hamiltonian": table("2", unit=unit)}).system
        assert system.energies[0] == pytest.approx(2 * energy / (constants.h * constants.c * 100), rel=1e-9)
    for unit, metres in {"nm": 1e-9, "bohr": constants.value("Bohr radius")}.items():
        system = job_with(system={"chain": {"sites": 1}, "positions": table("1 0 0", unit=unit)}).system
        assert system.positions[0, 0] == pytest.approx(metres * 1e10, rel=1e-8)


def test_tables_are_found_beside_the_job(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "w.csv").write_text("omega,W\n20,0\n10,3\n0,0\n")
    (tmp_path / "job.yaml").write_text(
        "system: {chain: {sites: 1}}\nspectra: {absorption: {t_max: 99}}\nsampling: {trajectories: 1}\n"
        "bath: {temperature: 77, components: [tabulated: {file: data\\w.csv, unit: meV}]}"
    )
    ((density,),) = load_job(tmp_path / "job.yaml").bath.kinds
    np.testing.assert_allclose(density.frequency, [0, 80.65544, 161.31088])
    np.testing.assert_allclose(density.density, [0, 24.196632, 0])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0 0\n5 1\n5 2", "line 3 repeats"),
        ("0 0\n5 -1\n9 2", "line 2 has a negative"),
        ("5 1", "two rows"),
        ("w,W\n,0\n5,1\n9,2", "line 2, column 1 has no number"),
        ("w,W\nabout 0,0\n5,1\n9,2", "line 2, column 1"),
        ("W,frequency\n0,0\n1,5\n2,9", "the axis must be the first column"),
    ],
)
def test_an_impossible_spectral_density_is_refused(refusal, table, content, words):
    assert words in refusal(bath={"temperature": 77, "components": [{"tabulated": table(content)}]})


def test_a_measured_spectrum_comes_in_ascending_wavenumbers(table):
    path = table("λ (nm);dark;A\n500;0;0,25\n800;0;-0,5\n")["file"]
    frequency, intensity = read_spectrum(path, "nm", columns=(1, 3))
    assert (frequency.tolist(), intensity.tolist()) == ([12500, 20000], [-0.5, 0.25])
