"""Files laid out as the manual of NISE says: a stamp, and then 4-byte floats, for each snapshot."""

import numpy as np
import pytest

FRAMES = 24  # with many divisors, so that wrong lengths of a snapshot divide the file too
STAMPS = {
    "zero": np.zeros(FRAMES, "<f4"),
    "count": np.arange(1, FRAMES + 1, dtype="<i4").view("<f4"),
    "time": np.arange(FRAMES, dtype="<f4") * 2,
    "box": np.linspace(87.3, 86.9, FRAMES, dtype="<f4"),
}


@pytest.fixture
def binary(tmp_path):
    def write(name, rows, stamps="zero", **keys):
        rows = np.reshape(rows, (len(rows), -1)).astype("<f4")
        np.column_stack([STAMPS[stamps][: len(rows)], rows]).tofile(tmp_path / name)
        return {"file": str(tmp_path / name), "snapshots": True, **keys}

    return write


def chain(sites, coupling=-80, frames=FRAMES):
    """The energies, and the upper triangles."""
    energies = 12000 + 100 * np.arange(sites) + np.random.default_rng(0).integers(-30, 30, (frames, sites))
    return energies, [
        (np.diag(row) + coupling * np.eye(sites, k=1))[np.triu_indices(sites)] for row in energies
    ]


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("sites, coupling", [(1, 0), (2, 0), (2, -80), (3, -80), (5, -80), (5, 0), (8, -80)])
def test_energies_dipoles_and_positions_come_back(job_with, binary, stamps, sites, coupling):
    energies, triangles = chain(sites, coupling)
    dipoles = np.tile([[0, 3, 4], [5, 0, 0]], (FRAMES, sites, 1))[:, :sites]
    positions = np.tile(np.arange(sites)[:, None] * [10, 0, 0] + [1, 2, 3], (FRAMES, 1, 1))
    job = job_with(
        system={
            "hamiltonian": binary("Energy.bin", triangles, stamps),
            "dipoles": binary("Dipole.bin", dipoles.swapaxes(1, 2), stamps),
            "positions": binary("Position.bin", positions.swapaxes(1, 2), stamps, layout="by_component"),
        }
    )
    found = job.system.snapshots
    assert found.energies.tolist() == energies.tolist()
    assert found.typical_couplings().diagonal(1).tolist() == [coupling] * (sites - 1)
    assert (found.dipoles.tolist(), found.positions.tolist()) == (dipoles.tolist(), positions.tolist())
    assert not [note for note in job.warnings if ".bin" in note]


def test_doubly_excited_states_are_passed_over(job_with, binary):
    energies, triangles = chain(2)
    system = {
        "hamiltonian": binary("Energy.bin", np.c_[triangles, chain(3)[1]], layout="triangle"),
        "dipoles": binary("Dipole.bin", np.tile([1, 0, 0, 1, 0, 0, *[2] * 18], (FRAMES, 1))),
    }
    found = job_with(system=system).system.snapshots
    assert (found.energies.tolist(), found.dipoles[-1].tolist()) == (energies.tolist(), np.eye(2, 3).tolist())


def test_site_energies_go_with_fixed_couplings(job_with, binary):
    energies, _ = chain(3)
    system = {"chain": {"sites": 3, "coupling": -80}, "energies": binary("SiteEnergy.bin", energies)}
    assert job_with(system=system).system.snapshots.energies.tolist() == energies.tolist()


def test_a_refusal_names_the_format(refusal, binary, table):
    source = binary("Energy.bin", chain(3)[1])
    assert "set snapshots: true" in refusal(system={"hamiltonian": source["file"]})
    assert "(GROBIN)" in refusal(system={"chain": {"sites": 3}, "dipoles": source})
    with open(source["file"], "r+b") as file:
        file.truncate(4 * (7 * FRAMES - 1))
    assert "may be cut short" in refusal(system={"hamiltonian": source})
    doubles = np.array([12000.0, -80, 12100]).tobytes()
    assert "8-byte floats" in refusal(system={"hamiltonian": table(doubles, snapshots=True)})
    spectron = table("SNAPSHOT 1\n12000 \n-80 12100 \nSNAPSHOT 2\n12010 \n-80 12090 \n", snapshots=True)
    assert "SPECTRON" in refusal(system={"hamiltonian": spectron})
    for name, text in ("MITTXT", "1 0 0 \n0.5 1 0 \n\n" * 3), ("MITASC", "1.0\t0.5\t\n" * 3):
        assert name in refusal(system={"chain": {"sites": 2}, "dipoles": table(text, snapshots=True)})
