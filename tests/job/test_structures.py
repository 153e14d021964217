import csv
import gzip
import io
import re
from pathlib import Path

import gemmi
import numpy as np
import pytest
import yaml
from scipy.signal import find_peaks

import hopsfarm
from hopsfarm import limits
from hopsfarm.analysis.export import csv_text, site_columns
from hopsfarm.job import physics_differences
from tests.job import structures as made
from tests.job.structures import AS_MODELS, RING, WITH_OPERATORS, chlorin

BCL = {"BCL": {"dipole": 6.1, "energy": 12000}}
PAIR = chlorin("BCL", "A", 1, [0, 0, 0]) + chlorin("BCL", "A", 2, [10, 0, 0])
DRUDE = [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}]


@pytest.fixture
def system(tmp_path):
    def keys(content, pigments=BCL, more=None, **structure):
        path = tmp_path / "entry"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        rest = more if more and "hamiltonian" in more else {"point_dipoles": {}, **(more or {})}
        return {"structure": {"file": str(path), "pigments": pigments, **structure}, **rest}

    return keys


def as_mmcif(text):
    structure = gemmi.read_pdb_string(text)
    structure.setup_entities()
    return structure.make_mmcif_document().as_string()


RINGS = {
    "operators": WITH_OPERATORS,
    "models": AS_MODELS,
    "models, with the operators kept": made.operators() + AS_MODELS,
    "mmCIF": as_mmcif(WITH_OPERATORS),
    "mmCIF models": as_mmcif(AS_MODELS),
    "gzip": gzip.compress(WITH_OPERATORS.encode()),
    "Windows": WITH_OPERATORS.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("form", RINGS)
def test_every_form_of_an_assembly_gives_all_its_sites(job_with, system, form):
    job = job_with(system=system(RINGS[form]))
    np.testing.assert_allclose(job.system.positions, [centre for *_, centre, _ in RING], atol=2e-3)
    np.testing.assert_allclose(job.system.dipoles, [6.1 * axis for *_, axis in RING], atol=5e-3)
    assert job.system.labels[10] == "A-2/BCL/56" and not job.system.snapshots
    assert len(job.warnings) == ("models" not in form)


def test_head_to_tail_pigments_couple_as_point_dipoles(job_with, system):
    job = job_with(system=system(PAIR))
    assert job.system.couplings[0, 1] == pytest.approx(-2 * 5034.1166 * 6.1**2 / 10**3)
    assert job.system.energies.tolist() == [12000, 12000] and not job.warnings


def test_a_part_of_an_assembly_is_warned_of_until_the_job_decides(job_with, system):
    (warning,) = job_with(system=system(WITH_OPERATORS)).warnings
    assert "only part of its assembly" in warning and "assembly: 1" in warning
    for assembly, sites in ((1, 27), (True, 27), (False, 9)):
        job = job_with(system=system(WITH_OPERATORS, assembly=assembly))
        assert (job.system.sites, job.warnings) == (sites, ())
    (warning,) = job_with(system=system(made.operators("A, C", turns=1) + PAIR)).warnings
    assert "lacks the chains C" in warning


def test_operators_do_not_repeat_what_the_file_holds_already(job_with, system):
    whole = [(chain, number + 100 * (n // 9), *rest) for n, (chain, number, *rest) in enumerate(RING)]
    job = job_with(system=system(made.operators() + made.atoms(whole)))
    assert (job.system.sites, job.warnings) == (27, ())


def test_a_crystal_with_two_complexes_gives_one(job_with, system):
    text = made.operators("A", 1) + made.operators("C", 1, name=2) + PAIR + chlorin("BCL", "C", 7, [50, 0, 0])
    assert "1 of its 3 pigments are not in assembly 1" in job_with(system=system(text)).warnings[0]
    assert job_with(system=system(text, assembly=2)).system.labels == ("C/BCL/7",)
    assert job_with(system=system(text, assembly=False, chains="C")).system.labels == ("C/BCL/7",)


@pytest.mark.parametrize("joined", [made.models, lambda frames: "END\n".join(frames)], ids=["MODEL", "END"])
def test_models_that_stay_in_place_are_snapshots(job_with, system, joined):
    frames = [chlorin("BCL", "A", 1, [0, 0, 0]) + chlorin("BCL", "A", 2, [r, 0, 0]) for r in (9, 10, 11)]
    built = job_with(system=system(joined(frames))).system
    couplings = [built.snapshot(n).couplings[0, 1] for n in range(3)]
    np.testing.assert_allclose(couplings, -2 * 5034.1166 * 6.1**2 / np.array([9, 10, 11]) ** 3, rtol=1e-6)
    assert job_with(system=system(joined(frames), models=2)).system.positions[1, 0] == 10


def test_models_that_could_be_either_are_asked_about(job_with, refusal, system):
    text = made.models(chlorin("BCL", "A", 1, [0, y, 0]) + chlorin("BCL", "A", 2, [9, y, 0]) for y in (0, 12))
    assert "models: copies" in refusal(system=system(text))
    assert job_with(system=system(text, models="copies")).system.sites == 4
    assert len(job_with(system=system(text, models="snapshots")).system.snapshots) == 2


def test_one_alternate_location_is_taken(job_with, system):
    text = chlorin("CLA", "A", 1, [0, 0, 0], alternate="A", occupancy=0.3)
    text += chlorin("CLA", "A", 1, [1, 0, 0], alternate="B", occupancy=0.7)
    text += chlorin("CLA", "A", 2, [0, 9, 0], alternate="A", occupancy=0.4)
    text += chlorin("CHL", "A", 2, [0, 9, 0], alternate="B", occupancy=0.6)
    kinds = {"CLA": {"dipole": 4, "energy": 14900}, "CHL": {"dipole": 3.4, "energy": 15400}}
    for keys, x, second in (({}, 1, "A/CHL/2"), ({"alternate": "A"}, 0, "A/CLA/2")):
        built = job_with(system=system(text, kinds, **keys)).system
        assert (built.positions[0, 0], built.labels) == (x, ("A/CLA/1", second))


def test_pheophytins_and_other_pigments_need_no_magnesium(job_with, system):
    text = chlorin("BPH", "L", 1, [1, 2, 3], without=["MG"])
    text += made.atom_line("C5", "LUT", "L", 2, [20, 0, 0]) + made.atom_line(
        "C25", "LUT", "L", 2, [20, 18, 0]
    )
    kinds = {
        "BPH": {"dipole": 5, "energy": 13200},
        "lut": {"dipole": 13, "energy": 2e4, "axis": ["C5", "C25"]},
    }
    built = job_with(system=system(text, kinds)).system
    np.testing.assert_allclose(built.positions, [[1, 2, 3], [20, 9, 0]], atol=1e-3)
    np.testing.assert_allclose(built.dipoles, [[5, 0, 0], [0, 13, 0]])


def test_a_chlorin_that_the_job_does_not_name_is_warned_of(job_with, system):
    text = PAIR + chlorin("BPH", "A", 3, [0, 12, 0], without=["MG"])
    (warning,) = job_with(system=system(text)).warnings
    assert "BPH: false" in warning and not job_with(system=system(text, BCL | {"BPH": False})).warnings


def test_two_pigments_at_one_place_are_named(job_with, system):
    text = PAIR + chlorin("BCL", "B", 2, [10.4, 0, 0])
    (warning,) = job_with(system=system(text)).warnings
    assert "A/BCL/2 and B/BCL/2 are at one place" in warning
    assert not job_with(system=system(text, as_written=True)).warnings


BROKEN = {
    "A/BCL/7 has no atom ND": PAIR + chlorin("BCL", "A", 7, [0, 9, 0], without=["ND"]),
    "A/BCL/7 has no atom MG": PAIR + chlorin("BCL", "A", 7, [0, 9, 0], without=["MG"]),
    "A/BCL/1 has two atoms of one name": PAIR + chlorin("BCL", "A", 1, [0, 9, 0]),
    "periodic boundaries": PAIR.replace("  12.050", "  92.050"),
    "line 6 does not have x, y and z": PAIR.replace("  10.000", "********", 1),
    "line 1 does not have x, y and z": PAIR.replace("A   1 ", "A   1  "),
    "only one of them has A/BCL/2": made.models([PAIR, chlorin("BCL", "A", 1, [0, 0, 0.1])]),
    "has no residue BCL; beside amino acids and water it has CLA": PAIR.replace("BCL", "CLA"),
    "holds no atoms": "1 2 3\n",
    "is not valid mmCIF": "data_x\nloop_\n_atom_site.id\n_atom_site.Cartn_x\n1 '2\n",
    "cut short": gzip.compress(PAIR.encode())[:-20],
}


@pytest.mark.parametrize("words", BROKEN)
def test_a_broken_structure_is_refused_with_its_cause(refusal, system, words):
    message = refusal(system=system(BROKEN[words]))
    assert message.startswith("system.structure: ") and words in message


def test_a_structure_past_the_limits_is_refused(refusal, system, monkeypatch):
    monkeypatch.setattr(limits, "PIGMENTS", 20)
    assert "27 pigments in the assembly exceed" in refusal(system=system(WITH_OPERATORS))
    monkeypatch.setattr(limits, "STRUCTURE_BYTES", 2000)
    assert "unpacks to more" in refusal(system=system(gzip.compress(WITH_OPERATORS.encode())))


def test_energies_and_baths_go_by_label(job_with, refusal, system):
    energies = {"A-2/56": 12700, "BCL 56": 12500, 4: 12100}
    bath = {"temperature": 77, "components": [], "overrides": [{"sites": ["B43", 1], "components": DRUDE}]}
    job = job_with(
        "system.energies_are=zero_phonon", system=system(AS_MODELS, more={"energies": energies}), bath=bath
    )
    expected = np.tile([12000, 12500, 12000], 9)
    expected[[10, 3]] = 12700, 12100
    expected[[0, 2, 11, 20]] += 35
    assert job.system.energies.tolist() == expected.tolist()
    assert "the nearest are A/BCL/" in refusal(system=system(PAIR, more={"energies": {"A/BCL/3": 1}}))
    bath["overrides"][0]["sites"] = ["A/2", 2]
    assert "site 2 (A/BCL/2) is listed more than once" in refusal(system=system(PAIR), bath=bath)
    assert "only a system.structure" in refusal(bath=bath)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("site,E\nA/BCL/602,12200\nA/BCL/601,12100\n", {}),
        ("Residue E\n602 12200\n601 12100\n", {}),
        ("chain resid E sigma\nA 602 12200 70\nA 601 12100 70\n", {"columns": "E"}),
        ("12100\n12200\n", {}),
    ],
)
def test_rows_of_energies_find_their_pigments(job_with, system, table, content, keys):
    text = chlorin("BCL", "A", 601, [0, 0, 0]) + chlorin("BCL", "A", 602, [10, 0, 0])
    job = job_with(system=system(text, {"BCL": {"dipole": 6}}, {"energies": table(content, **keys)}))
    assert job.system.energies.tolist() == [12100, 12200] and not job.warnings


def test_a_hamiltonian_must_have_the_sites_of_the_structure(job_with, refusal, system, matrix_of):
    matrix, kinds = matrix_of(**system(AS_MODELS)), {"BCL": {"dipole": 6.1}}
    job = job_with(system=system(AS_MODELS, kinds, {"hamiltonian": matrix}))
    assert (job.system.energies == 12000).all() and not job.warnings
    order = np.argsort(np.arange(27) % 3, kind="stable")
    (warning,) = job_with(system=system(AS_MODELS, kinds, {"hamiltonian": matrix[order][:, order]})).warnings
    assert "the structure's order" in warning
    assert "has 27 sites, but system.structure has 2" in refusal(
        system=system(PAIR, kinds, {"hamiltonian": matrix})
    )
    assert "A/BCL/1 has no `energy`" in refusal(system=system(PAIR, kinds))


def test_jobs_differ_by_their_coordinates_and_not_by_their_labels(job_with, system):
    first = job_with(system=system(PAIR)).document
    assert not physics_differences(first, job_with(system=system(PAIR.replace("BCL A", "BCL B"))).document)
    moved = chlorin("BCL", "A", 1, [0, 0, 0]) + chlorin("BCL", "A", 2, [11, 0, 0])
    assert physics_differences(first, job_with(system=system(moved)).document) == ["system.structure"]


def test_the_manuals_job_gives_two_bands_and_an_emission_below_them(tmp_path):
    page = (Path(__file__).parents[2] / "docs/how-to/from_a_structure.md").read_text(encoding="utf-8")
    job = yaml.safe_load(re.search(r"```yaml\n(.*?)```", page, re.S)[1])
    (tmp_path / "ring.pdb").write_text(WITH_OPERATORS.replace(" H ", " = ").replace("G, H", "G, ="))
    job["system"]["structure"]["file"] = tmp_path / "ring.pdb"
    result = hopsfarm.run(job | {"sampling": {"trajectories": 12}}, workers=1)

    absorption, emission = result.absorption, result.signals["steady_fluorescence"]
    peaks, _ = find_peaks(absorption.spectrum, prominence=0.2 * absorption.spectrum.max())
    ring, loose = absorption.frequency[peaks]
    assert loose == pytest.approx(job["system"]["energies"]["BCL/56"], abs=150)
    assert emission.frequency[emission.spectrum.argmax()] < ring < loose - 500

    rows = list(csv.DictReader(io.StringIO(csv_text(site_columns(result)))))
    assert result.site_labels[8] == "=-1/BCL/43" and rows[8]["label"] == "'=-1/BCL/43"


def test_a_misspelt_key_of_a_pigment_is_corrected(refusal, system):
    message = refusal(system=system(PAIR, {"BCL": {"dipol": 6}}))
    assert message == "system.structure.pigments.BCL.dipol: unknown key; did you mean dipole?"
