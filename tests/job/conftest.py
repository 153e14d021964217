import pytest

from hopsfarm.errors import InputError
from hopsfarm.job import load_job


@pytest.fixture(scope="session")
def job_with():
    """Loads a three-site job, after replacing whole sections and applying overrides."""

    def load(*overrides, **sections):
        job = {
            "system": {"chain": {"sites": 3, "coupling": -100}},
            "bath": {
                "temperature": 295,
                "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}],
            },
            "spectra": {"absorption": {"t_max": 250}},
            "sampling": {"trajectories": 10},
        }
        return load_job(job | sections, overrides)

    return load


@pytest.fixture(scope="session")
def refusal(job_with):
    """The message with which such a job is refused."""

    def message(*overrides, **sections):
        with pytest.raises(InputError) as caught:
            job_with(*overrides, **sections)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    """Writes text or bytes to a file, and returns the job's reference to it."""
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def write(content, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return {"file": str(path), **keys}

    return write


@pytest.fixture(scope="session")
def matrix_of(job_with):
    """The dense Hamiltonian of a job with the given `system` keys."""

    def matrix(**system):
        built = job_with(system=system).system
        dense = built.couplings.toarray()
        dense.flat[:: built.sites + 1] += built.energies
        return dense

    return matrix
