"""The jobs that ship as examples, and the one that the README shows."""

import re
from pathlib import Path

import numpy as np
import pytest

from hopsfarm.job import load_job
from hopsfarm.simulation import choose_settings

ROOT = Path(__file__).resolve().parents[1]
JOBS = ROOT / "jobs"


@pytest.mark.parametrize("path", sorted(JOBS.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_loads_and_gets_its_settings_without_a_warning(path):
    job = load_job(path)
    assert not job.warnings
    assert not choose_settings(job)["warnings"]


def test_the_job_in_the_readme_is_its_example():
    shown = re.search(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    assert shown[1] in (JOBS / "fmo_77k.yaml").read_text(encoding="utf-8")


def test_the_ring_has_nine_equal_pairs():
    system = load_job(JOBS / "ring.yaml").system
    hamiltonian = system.couplings.toarray() + np.diag(system.energies)
    np.testing.assert_allclose(np.roll(hamiltonian, 2, axis=(0, 1)), hamiltonian, atol=0.2)
