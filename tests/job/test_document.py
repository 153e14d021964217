import dataclasses
import json
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from hopsfarm.job import physics_differences, restore_job

MATRIX = np.array([[100.0, -5, 0], [-5, 200, 7], [0, 7, 300]])


def assert_same(left, right):
    if dataclasses.is_dataclass(left):
        for field in dataclasses.fields(left):
            if field.init:
                assert_same(getattr(left, field.name), getattr(right, field.name))
    elif isinstance(left, tuple):
        for pair in zip(left, right, strict=True):
            assert_same(*pair)
    elif sparse.issparse(left):
        np.testing.assert_equal(left.toarray(), right.toarray())
    else:
        np.testing.assert_equal(left, right)


@pytest.fixture
def full_job(job_with):
    return job_with(
        "bath.overrides=[{sites: [2], components: [{exponential: {g: 5-2j, gamma: 3+9j}}]}]",
        "spectra.linear_dichroism={axis: [0, 0, 2], t_max: 80}",
        "spectra.circular_dichroism.t_max=80",
        "spectra.polarization={excite: [1, 1j, 0], detect: [0, 0, 1]}",
        "sampling.bra={neighbors: 0}",
        "hops={adaptive: {delta_a: 1e-3}, k_max: 4, memory_limit: 2}",
        system={"hamiltonian": MATRIX, "dipoles": [1, 1j, 0], "positions": np.eye(3)},
    )


def test_a_job_survives_storage_as_json(full_job):
    stored = json.loads(json.dumps(full_job.document, sort_keys=True, allow_nan=False))
    assert_same(full_job, restore_job(stored, full_job.tables))


def test_a_job_survives_pickling_even_when_altered(full_job):
    assert_same(full_job, pickle.loads(pickle.dumps(full_job)))
    altered = dataclasses.replace(full_job.system, energies=np.ones(3))
    assert pickle.loads(pickle.dumps(altered)).energies.tolist() == [1, 1, 1]


def test_a_million_site_chain_stays_small(job_with):
    tracemalloc.start()
    job = job_with("system.chain.sites=1000000", "system.disorder.sigma=50")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert job.system.couplings.nnz == 2 * 999_999
    assert peak < 100e6
    assert not job.tables
    assert len(pickle.dumps(job)) < 5000


@pytest.mark.parametrize(
    "override",
    [
        "sampling.trajectories=99",
        "sampling.target_error=0.1",
        "hops.memory_limit=1",
        "hops={equations: displaced}",
        "system.chain={sites: 3.0, coupling: -1e2, periodic: false}",
        "system.dipoles=[[0, 0, 1], [0, 0, 1], [-0.0, 0, 1]]",
        "system.energies=[0, 0, 0]",
        "system.disorder.fwhm=0",
        "spectra.polarization=isotropic",
    ],
)
def test_what_shapes_no_trajectory_is_no_difference(job_with, override):
    assert physics_differences(job_with().document, job_with(override).document) == []


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("system.chain.sites", 4),
        ("system.energies", [0, 0, 1]),
        ("bath.temperature", 77),
        ("bath.components[1].drude_lorentz.gamma", 51),
        ("spectra.polarization", [0, 0, 1]),
        ("sampling.seed", 1),
        ("hops.k_max", 3),
    ],
)
def test_a_difference_is_named_unless_ignored(job_with, key, value):
    before, after = job_with().document, job_with(f"{key}={value}").document
    assert physics_differences(before, after) == [key]
    assert physics_differences(before, after, ignore=[key]) == []


def test_a_table_counts_by_its_content(job_with, table):
    def differences(before, after):
        return physics_differences(*(job_with(system={"hamiltonian": h}).document for h in (before, after)))

    assert differences(MATRIX, table("100 -5 0 200 7 300", layout="triangle")) == []
    assert differences(MATRIX, sparse.csc_array(MATRIX)) == []
    assert differences(MATRIX, MATRIX + np.eye(3)) == ["system.hamiltonian"]
    assert differences(np.zeros((2, 2)), np.zeros((3, 3))) == ["system.hamiltonian"]
