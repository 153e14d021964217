"""What `check` says of a model beyond one bath and one state a site."""

from types import SimpleNamespace

from hopsfarm.convergence.overview import job_lines
from hopsfarm.job import load_job
from tests.job.structures import RING, atoms

DRUDE = [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}]
MODE = [{"brownian": {"reorganization": 20, "frequency": 100, "gamma": 30}}]


def test_it_shows_each_part_of_the_model(tmp_path):
    (path := tmp_path / "ring.pdb").write_text(atoms(RING[:3]))
    pigment = {"dipole": 6, "energy": 12500, "charges": {"NB": 250, "ND": -250}}
    system = {
        "structure": {"file": str(path), "pigments": {"BCL": pigment}},
        "transition_charges": {},
        "disorder": {"sigma": 40, "common": 30, "correlation": {"length": 12}, "couplings": 5},
        "magnetic_dipoles": [0, 3, 4],
        "molecules": [[1, 2]],
        "second_level": {"anharmonicity": 150},
    }
    bath = {
        "temperature": 77,
        "components": DRUDE,
        "correlation": {"matrix": [[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]]},
        "shared": [{"components": DRUDE, "sites": [1, 3]}],
        "peierls": {"components": MODE, "pairs": [[1, 2], [2, 3]]},
    }
    rest = {"spectra": {"fluorescence": {"t2": 300}}, "sampling": {"trajectories": 1}}
    job = load_job({"system": system, "bath": bath, "excitation": {"wavelength": 800, "fwhm": 200}, **rest})
    text = "\n".join(job_lines(job, SimpleNamespace(settings=SimpleNamespace(windows={}), fits=())))
    for expected in (
        "2 charges of BCL give 4.92 D, at 180.0° to NB → ND; rescaled to 6 D",
        "magnetic dipoles of size 5",
        "disorder with σ = 40 cm⁻¹, correlated between sites over 12 Å",
        "all sites at once with σ = 30 cm⁻¹",
        "each coupling with σ = 5 cm⁻¹",
        "2 sites are states of 1 molecule, so 1 pair cannot",
        "second levels 150 cm⁻¹ below twice the energy, with 1.414 times",
        "bath 1, on 3 of the sites, and shared by 2 sites at 77 K",
        "correlated between sites by 0 to 0.5",
        "bath 2, as 2 independent ones on 2 couplings",
        "pump at 12500 cm⁻¹ (800 nm), with a fwhm of 200 cm⁻¹",
    ):
        assert expected in text, text
