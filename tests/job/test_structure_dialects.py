"""Structures as simulation programs and the archive write them, beyond what the PDB format says."""

from pathlib import Path

import gemmi
import numpy as np
import pytest

from hopsfarm.job import load_job
from hopsfarm.job.system import pigments
from tests.job import structures as made
from tests.job.structures import RING, WITH_OPERATORS, atom_line, cell, chlorin
from tests.job.test_structures import BCL, PAIR, as_mmcif, system  # noqa: F401

# ruff: noqa: F811
WHOLE = np.array([centre for *_, centre, _ in RING])
BOXES = {
    "rectangular": ((95, 100, 60), (90, 90, 90)),
    "hexagonal": ((95, 95, 60), (90, 90, 120)),
    "dodecahedron": ((100, 100, 100), (60, 60, 90)),
    "octahedron": ((100, 100, 100), (109.47, 109.47, 109.47)),
}


def example(name):
    return load_job(Path(__file__).parents[1] / "inputs" / name / "job.yaml")


def test_an_atom_across_the_box_is_rejoined():
    job = example("wrapped_atom")
    assert job.system.couplings[0, 1] == pytest.approx(43.9, abs=0.05)
    assert "nearest image of A/CLA/1 is taken" in job.warnings[0]


@pytest.mark.parametrize("most", [1, 2], ids=["too many to gather", "gathered"])
def test_a_pigment_that_jumps_takes_its_nearest_image(monkeypatch, most):
    monkeypatch.setattr(pigments, "_MOST_GATHERED", most)
    job = example("wrapped_frame")
    frames = [job.system.snapshot(n) for n in range(4)]
    assert [one.positions[0, 0] for one in frames] == pytest.approx([69.735, 69.738, 70 - 0.168, 70 - 0.233])
    assert np.mean([one.couplings[0, 1] for one in frames]) == pytest.approx(-48, abs=1)
    assert "nearest image of A/CLA/1 is taken" in job.warnings[0]


@pytest.mark.parametrize(
    ("name", "labels", "energies"),
    [
        ("four_letter_residues", "A/CHLA/1 A/CHLB/2 A/CHLA/3", [14900, 15400, 14900]),
        (
            "segments_ignored",
            "H/MON1/CLA/1 H/MON1/CLA/2 H/MON2/CLA/1 H/MON2/CLA/2",
            [14900] * 2 + [15200] * 2,
        ),
        ("chloride_named_cla", "CLA/1 CLA/2", [14900] * 2),
        ("charges_after_xyz", "A/CLA/1 A/CLA/2", [14900] * 2),
    ],
)
def test_files_of_charmm_and_mcce_give_their_pigments(name, labels, energies):
    job = example(name)
    assert (job.system.labels, job.warnings) == (tuple(labels.split()), ())
    assert job.system.energies.tolist() == energies
    assert job.system.positions[:2].tolist() == [[10, 10, 10], [19, 13, 11]]


def written(*pigments, tail="  1.00  0.00", record="ATOM      1"):
    """Pigments 10 Å apart, from their columns 18 to 30, and perhaps those from 55 on. None is a TER."""
    text, count = "", 0
    for pigment in pigments:
        if pigment is None:
            text += "TER\n"
            continue
        middle, _, end = pigment.partition("|")
        for line in chlorin("BCL", "A", 1, [10 * count, 0, 0]).splitlines():
            text += f"{record}{line[11:17]}{middle:<13}{line[30:54]}{tail}{end}\n"
        count += 1
    return text


CHLORIDE = atom_line("CLA", "CLA", "I", 1, [30, 0, 0])
DIALECTS = {
    "CHARMM": (written("BCL     1|      PIGA", "BCL     1|      PIGB") + CHLORIDE, "PIGA/BCL/1 PIGB/BCL/1"),
    "five digits": (written("BCL  10001", "BCL  10002"), "BCL/10001 BCL/10002"),
    "VMD": (written("BCL X   1|      P1  MG", "BCL X   1|      P2  MG"), "X/P1/BCL/1 X/P2/BCL/1"),
    "needless segments": (written("BCL A   1|      P1", "BCL A   2|      P2"), "A/BCL/1 A/BCL/2"),
    "GROMACS": (written("BCL     1", "BCL     2", "BCL     1"), "X-1/BCL/1 BCL/2 X-2/BCL/1"),
    "TER": (written("BCL A   1", None, "BCL A   1"), "A-1/BCL/1 A-2/BCL/1"),
    "AMBER": (written("BCL     1", None, "BCL     2", record="ATOM 100000", tail=""), "BCL/1 BCL/2"),
    "hybrid-36": (written("BCL A9999", "BCL AA000"), "A/BCL/9999 A/BCL/10000"),
    "chains of two letters": (written("ALAAA   1", "BCLAA   2", "BCLBA   2"), "AA/BCL/2 BA/BCL/2"),
    "late charges": (PAIR.replace(" 20.00           N", " 20.00         -0.41"), "A/BCL/1 A/BCL/2"),
    "old atom names": (PAIR.replace(" NB ", " N B").replace(" ND ", " N D"), "A/BCL/1 A/BCL/2"),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_keeps_its_pigments_apart(job_with, system, name):
    text, labels = DIALECTS[name]
    job = job_with(system=system(text))
    assert (job.system.labels, job.warnings) == (tuple(labels.split()), ())
    assert job.system.couplings[0, 1] == pytest.approx(-2 * 5034.1166 * 6.1**2 / 10**3)


def test_segments_conformers_and_kinds_can_be_chosen(job_with, system):
    assert job_with(system=system(DIALECTS["VMD"][0], chains="P2")).system.labels == ("X/P2/BCL/1",)
    text = written("BCL A0001_001", "BCL A0001_002", tail="   1.500      -0.410      01O000M000")
    for keys, x in (({}, 0), ({"alternate": 2}, 10)):
        assert job_with(system=system(text, **keys)).system.positions.tolist() == [[x, 0, 0]]
    text = written("BCLAA   1", "BCLBA   2")
    assert "BCLA, BCLB are all read as BCL" in job_with(system=system(text)).warnings[0]
    assert "1 BCLB are left out" in job_with(system=system(text, {"BCLA": BCL["BCL"]})).warnings[0]


def frame(box, offset, by_atom, turn=0.0):
    """The ring, turned and moved, and then wrapped into the box."""
    edges = np.array(gemmi.UnitCell(*box[0], *box[1]).orth.mat.tolist()).T
    text = cell(*box)
    for number, (*_, centre, axis) in enumerate(RING):
        centre = made.turned(turn) @ centre + offset
        for line in chlorin("BCL", "A", number, centre, made.turned(turn) @ axis).splitlines(True):
            place = np.array([float(line[k : k + 8]) for k in (30, 38, 46)])
            place -= np.floor((place if by_atom else centre) @ np.linalg.inv(edges)) @ edges
            text += line[:30] + "".join(f"{x:8.3f}" for x in place) + line[54:]
    return text


def distances(centres):
    return np.linalg.norm(centres[:, None] - centres, axis=2)


@pytest.mark.parametrize("by_atom", [True, False])
@pytest.mark.parametrize("shape", BOXES)
def test_a_ring_wider_than_half_its_box_is_put_together(job_with, system, shape, by_atom):
    edges, angles = BOXES[shape]
    boxes = [(np.array(edges) + n, angles) for n in range(4)]  # at constant pressure
    text = "END\n".join(frame(box, [n, 1, 0.5], by_atom, turn=0.1 * n**3) for n, box in enumerate(boxes))
    job = job_with(system=system(text, models="snapshots"))
    for n in range(4):
        np.testing.assert_allclose(distances(job.system.snapshot(n).positions), distances(WHOLE), atol=0.01)
    assert len(job.warnings) == 1 and "nearest image" in job.warnings[0]


def test_the_nearest_image_in_a_slanted_box_is_the_shortest():
    box = np.array(gemmi.UnitCell(*BOXES["octahedron"][0], *BOXES["octahedron"][1]).orth.mat.tolist()).T
    vectors = np.random.default_rng(1).uniform(-100, 100, (300, 3))
    images = vectors[:, None] + (np.array(list(np.ndindex(7, 7, 7))) - 3) @ box
    found = np.linalg.norm(vectors + pigments.nearest_image(vectors, box), axis=1)
    np.testing.assert_allclose(found, np.linalg.norm(images, axis=2).min(axis=1))


FAR = chlorin("BCL", "A", 1, [3, 0, 0]) + chlorin("BCL", "A", 2, [53, 0, 0])


@pytest.mark.parametrize(
    ("header", "is_doubted"),
    [
        (cell((60, 60, 60), group="P 21 21 21"), False),
        ("EXPDTA    X-RAY DIFFRACTION\n" + cell((60, 60, 60)), False),
        (made.operators("A", 1) + cell((60, 60, 60)), False),
        (cell((1, 1, 1)), False),
        (cell((0, 0, 0), (0, 0, 0)), False),
        (cell((95, 60, 60)), False),
        (cell((60, 60, 60)), True),
    ],
)
@pytest.mark.parametrize("form", [str, as_mmcif])
def test_one_frame_of_whole_pigments_is_never_moved(job_with, system, form, header, is_doubted):
    job = job_with(system=system(form(header + FAR)))
    assert job.system.positions[:, 0].tolist() == [3, 53]
    assert ["nearest image of A/BCL/2" in warning for warning in job.warnings] == [True] * is_doubted


def test_without_a_box_a_cut_is_refused_or_warned_of(job_with, refusal, system):
    assert "A/BCL/2 is split, with MG and NB" in refusal(
        system=system(PAIR.replace("  10.000", "  70.000", 1))
    )
    jumped = chlorin("BCL", "A", 1, [0, 0, 0]) + chlorin("BCL", "A", 2, [-50, 0, 0])
    (warning,) = job_with(system=system(made.models([PAIR, PAIR, jumped]))).warnings
    assert "A/BCL/2 jumps by 60 Å in model 3" in warning
    text = atom_line("C5", "LUT", "L", 2, [55, 0, 0]) + atom_line("C25", "LUT", "L", 2, [13, 0, 0])
    kinds = {"LUT": {"dipole": 13, "energy": 2e4, "axis": ["C5", "C25"]}}
    assert "L/LUT/2 looks split" in job_with(system=system(text, kinds)).warnings[0]
    assert job_with(system=system(cell((60, 60, 60)) + text, kinds)).system.dipoles.tolist() == [[13, 0, 0]]


def with_assembly(expression, subchains="{}", details="author_defined_assembly"):
    """A third of the ring, 40 Å off its axis. Operator X0 brings it back, and 1 to 3 turn it."""
    moved = [
        (chain, n, np.add(centre, [40, 0, 0]), axis) for chain, n, centre, axis in made.third_of_a_ring()
    ]
    text = as_mmcif(made.atoms(moved))
    names = sorted(set(gemmi.cif.read_string(text)[0].find_values("_atom_site.label_asym_id")))
    tags = [f"matrix[{i}][{j}]" for i in "123" for j in "123"] + [f"vector[{i}]" for i in "123"]
    rows = [[n + 1, *made.turned(2 * np.pi * n / 3).ravel(), 0, 0, 0] for n in range(3)]
    rows.append(["X0", *np.eye(3).ravel(), -40, 0, 0])
    listed = subchains.format(",".join(names[:3]) + ",\n" + ", ".join(names[3:]))
    lines = [
        f"_pdbx_struct_assembly.id 1\n_pdbx_struct_assembly.details '{details}'",
        f"_pdbx_struct_assembly_gen.assembly_id 1\n_pdbx_struct_assembly_gen.oper_expression '{expression}'",
        f"_pdbx_struct_assembly_gen.asym_id_list\n;{listed}\n;\nloop_",
        *(f"_pdbx_struct_oper_list.{tag}" for tag in ("id", *tags)),
        *(" ".join(map(str, row)) for row in rows),
    ]
    return text + "\n".join(lines) + "\n"


@pytest.mark.parametrize("expression", ["(1-3)(X0)", "(1, 2-3) (X0)", "(1)(X0),(2,3)(X0)", "(1)(1,2,3)(X0)"])
def test_a_product_of_operators_acts_from_the_right(job_with, system, expression):
    job = job_with(system=system(with_assembly(expression, details="the whole ring"), assembly=1))
    np.testing.assert_allclose(job.system.positions, WHOLE, atol=2e-3)
    assert not job.warnings


def test_an_assembly_that_cannot_be_whole_says_so(job_with, refusal, system):
    for text in (with_assembly("(1-3)(X0)", "{},Z"), WITH_OPERATORS.replace("G, H   ", "G, H, Z")):
        (warning,) = job_with(system=system(text, assembly=1)).warnings
        assert "lacks the chains Z" in warning
        assert not job_with(system=system(text, assembly=1, as_written=True)).warnings
    for text, words in (
        (with_assembly("1-4"), "needs the operator 4"),
        (WITH_OPERATORS.replace("BIOMT2", "", 1), "BIOMT records are incomplete"),
    ):
        assert words in refusal(system=system(text))
        assert job_with(system=system(text, assembly=False)).system.sites == 9


def renamed(text):
    for old, new in ((" NA ", " N10"), (" NB ", " N11"), (" NC ", " N12"), (" ND ", " N13")):
        text = text.replace(old, new)
    return text


def bilin():
    """Four regular pentagons in a row."""
    corners = [1.19 * made.turned(2 * np.pi * k / 5)[:, 0] for k in range(5)]
    return "".join(
        atom_line(f"{'C' if k else 'N'}{ring}{k}", "XYZ", "A", 3, corner + np.array([4.5 * ring, 12, 0]))
        for ring in range(4)
        for k, corner in enumerate(corners)
    )


FREE_BASE = chlorin("XYZ", "A", 3, [0, 12, 0], without=["MG"])
UNLISTED = {
    "08I": FREE_BASE.replace("XYZ", "08I"),
    "A1LZP": as_mmcif(PAIR + renamed(FREE_BASE)).replace("XYZ", "A1LZP"),
    "A1L0F": as_mmcif(PAIR + renamed(chlorin("XYZ", "A", 3, [0, 12, 0]))).replace("XYZ", "A1L0F"),
    "XYZ": bilin(),
}


@pytest.mark.parametrize("name", UNLISTED)
def test_an_unlisted_pigment_is_known_by_its_atoms(job_with, system, name):
    text = UNLISTED[name] if len(name) > 3 else PAIR + UNLISTED[name]
    (warning,) = job_with(system=system(text)).warnings
    assert f"its 1 {name} are left out" in warning
    if len(name) > 3:
        assert "axis: [N11, N13]" in warning
        job = job_with(system=system(text, BCL | {name: BCL["BCL"] | {"axis": ["N11", "N13"]}}))
        assert (job.system.positions[2].tolist(), job.warnings) == ([0, 12, 0], ())


def test_a_heme_is_no_pigment(job_with, system):
    assert not job_with(system=system(PAIR + FREE_BASE + atom_line("FE", "XYZ", "A", 3, [0, 12, 0]))).warnings
