import io
import pickle

import numpy as np
import pytest

from hopsfarm import limits
from hopsfarm.job import physics_differences, restore_job
from hopsfarm.tables import frames

RANDOM = np.random.default_rng(5)
HALVES = RANDOM.uniform(-50, 50, (300, 3, 3)).round(2)
MATRICES = HALVES + HALVES.swapaxes(1, 2) + 12000 * np.eye(3)
UPPER = MATRICES[:, *np.triu_indices(3)]
DIPOLES = RANDOM.normal([6, 0, 0], 0.5, (300, 3, 3)).round(3)
POSITIONS = RANDOM.normal([[0, 0, 0], [10, 0, 0], [0, 14, 3]], 0.5, (300, 3, 3)).round(3)


def text(rows, first=range(300), delimiter=" ", **keys):
    rows = rows.reshape(len(rows), -1)
    rows = rows if first is None else np.c_[first[: len(rows)], rows]
    np.savetxt(buffer := io.StringIO(), rows, "%.8e", delimiter, **keys)
    return buffer.getvalue()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def matrices(system):
    return [
        one.couplings.toarray() + np.diag(one.energies)
        for one in map(system.snapshot, range(len(system.snapshots or [0])))
    ]


FORMS = {
    "NISE": (text(UPPER), "triangle"),
    "no frame numbers": (text(UPPER, None), "triangle"),
    "times": (text(UPPER, 20 + 0.5 * np.arange(300)), "triangle"),
    "two runs": (text(UPPER, np.arange(300) % 150), "triangle"),
    "lower": (text(MATRICES[:, *np.tril_indices(3)]), "lower_triangle"),
    "CSV": (text(UPPER, delimiter=",", header="frame,a,b,c,d,e,f", comments=""), "triangle"),
    "pandas": (text(UPPER, delimiter=",", header=",0,1,2,3,4,5", comments=""), "triangle"),
    "Fortran": (text(UPPER, header="frames").replace("e+", "D+"), "triangle"),
    "decimal commas": (text(UPPER, delimiter=";").replace(".", ","), "triangle"),
    "whole": (text(MATRICES), "matrix"),
    "one below another": (text(MATRICES.reshape(-1, 3), None), "matrix"),
    "numbers on their own lines": (
        "".join(f"{n}\n{text(m, None)}" for n, m in enumerate(MATRICES)),
        "matrix",
    ),
    "array": (npy(MATRICES), "matrix"),
    "array of triangles": (npy(np.tril(MATRICES)), "triangle"),
    "array of rows": (npy(UPPER), "triangle"),
}


@pytest.fixture(params=["small", "large", "huge"])
def any_size(request, monkeypatch):
    """Large files have a reader of their own."""
    if request.param != "small":
        monkeypatch.setattr(frames, "_STREAMED_FROM", 0)
    if request.param == "huge":
        monkeypatch.setattr(frames, "_REREAD_UP_TO", 0)


@pytest.mark.parametrize("form", FORMS)
def test_snapshots_read_the_same_however_they_were_saved(job_with, table, any_size, form):
    job = job_with(system={"hamiltonian": table(FORMS[form][0], layout=FORMS[form][1], snapshots=True)})
    np.testing.assert_allclose(matrices(job.system), MATRICES, atol=1e-9)
    assert not job.warnings


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text(UPPER)[:-20], "line 300"),
        (text(UPPER).replace("\n2.50000000e+02 ", "\n250 ***** "), "line 251, column 2"),
        (text(np.where(np.arange(300)[:, None] == 260, np.nan, UPPER)), "line 261, column 2 is NaN"),
        (text(UPPER).replace("\n2.50000000e+02 ", "\nrestart "), "line 251, column 1"),
        (text(UPPER[:, :4]), "4 numbers in each snapshot"),
        (text(UPPER[:, :5]), "counts like a frame number"),
        (npy(HALVES), "snapshot 1 is not symmetric"),
    ],
    ids=range(7),
)
def test_damaged_snapshots_are_refused_with_their_place(refusal, table, any_size, content, words):
    assert words in refusal(system={"hamiltonian": table(content, layout="triangle", snapshots=True)})


@pytest.mark.parametrize("names", ["1_602,1_603,2_602", "1e602,1e603,2e602", "A_602,A_603,B_602"])
@pytest.mark.parametrize("above", ["", "Site energies\n", "sep=,\n"])
@pytest.mark.parametrize("summaries", [(), ("Mean", "SD")])
def test_labels_and_summaries_of_snapshots_are_read_at_any_size(
    job_with, table, tmp_path, any_size, names, above, summaries
):
    energies, order = MATRICES.diagonal(axis1=1, axis2=2), [2, 0, 1]
    rows = zip(names.split(","), MATRICES[0].tolist(), strict=True)
    (tmp_path / "H").write_text(f",{names}\n" + "".join(f"{name},{str(row)[1:-1]}\n" for name, row in rows))
    header = ",".join(["frame", *np.array(names.split(","))[order]])
    content = above + text(energies[:, order], delimiter=",", header=header, comments="")
    content += "".join(f"{name},12001,12002,12003\n" for name in summaries)
    job = job_with(system={"hamiltonian": tmp_path / "H", "energies": table(content, snapshots=True)})
    np.testing.assert_allclose([one.system.energies for one in job.model.some_snapshots(400)], energies)
    assert ["(Mean)" in warning for warning in job.warnings] == [True] * bool(summaries)


def test_headings_in_a_comment_name_the_columns_of_snapshots(job_with, table, any_size):
    content = text(UPPER, header="frame a b c d e f")
    source = table(content, layout="triangle", snapshots=True, columns=list("abcdef"))
    np.testing.assert_allclose(matrices(job_with(system={"hamiltonian": source}).system), MATRICES)


def test_snapshots_past_the_limit_are_refused(refusal, table, monkeypatch):
    monkeypatch.setattr(frames, "_STREAMED_FROM", 0)
    monkeypatch.setattr(limits, "SNAPSHOT_VALUES", 1000)
    for content in (text(UPPER), npy(UPPER)):
        system = {"hamiltonian": table(content, layout="triangle", snapshots=True)}
        assert "exceed the limit of 1,000" in refusal(system=system)


def test_tables_have_equally_many_snapshots_or_one(job_with, refusal):
    message = refusal(system={"hamiltonian": MATRICES, "dipoles": DIPOLES[:7]})
    assert message == "system.dipoles: has 7 snapshots, but system.hamiltonian has 300"
    plain = job_with(system={"hamiltonian": MATRICES[0], "dipoles": DIPOLES[0]}).document
    assert job_with(system={"hamiltonian": MATRICES[:1].tolist(), "dipoles": DIPOLES[:1]}).document == plain


@pytest.mark.parametrize("cutoff", [None, 14.5])
def test_each_snapshot_has_the_couplings_of_its_own_geometry(job_with, matrix_of, tmp_path, cutoff):
    keys = {"point_dipoles": {"cutoff": cutoff, "screening": 0.7}, "energies": 12000}
    tables = {}
    for key, vectors in (("dipoles", DIPOLES), ("positions", POSITIONS)):
        (tmp_path / key).write_text(text(vectors.swapaxes(1, 2)))
        tables[key] = {"file": tmp_path / key, "layout": "by_component", "snapshots": True}
    job = job_with(system=keys | tables)
    expected = [matrix_of(**keys, dipoles=DIPOLES[n], positions=POSITIONS[n]) for n in range(20)]
    np.testing.assert_allclose(matrices(job.system)[:20], expected, rtol=1e-12)
    assert not job.warnings


def test_snapshots_outlive_storing_and_pickling_with_their_zero_phonon_shift(job_with):
    job = job_with(system={"hamiltonian": MATRICES, "energies_are": "zero_phonon"})
    pickled = [pickle.loads(pickle.dumps(job, protocol)) for protocol in (4, 5)]
    for copy in (job, restore_job(job.document, job.tables), *pickled):
        np.testing.assert_allclose(matrices(copy.system), MATRICES + 35 * np.eye(3))
    fewer = job_with(system={"hamiltonian": MATRICES[1:], "energies_are": "zero_phonon"})
    assert physics_differences(job.document, fewer.document) == ["system.hamiltonian"]


@pytest.mark.parametrize("protocol", [4, 5])
def test_what_all_snapshots_share_travels_once(job_with, protocol):
    energies = RANDOM.normal(12000, 100, (2000, 30))
    job = job_with(
        system={"hamiltonian": np.ones((30, 30)), "energies": {"rows": energies, "snapshots": True}}
    )
    assert len(pickle.dumps(job, protocol)) < 2.2 * energies.nbytes
