"""The keys of shared, correlated and Peierls baths, and of several states on a molecule."""

import pickle

import numpy as np
import pytest

from hopsfarm.errors import InputError
from hopsfarm.job import load_job
from hopsfarm.job.document import physics_differences
from hopsfarm.job.restore import restore_job
from tests.engines.models import TRIMER, drude, job_of


def loaded(bath=(), system=(), **sections):
    return load_job(
        job_of(TRIMER | dict(system), {"components": drude(30)} | dict(bath), absorption={}, **sections)
    )


def shared(**operator):
    return {"shared": [{"components": drude(10), **operator}]}


def covariance(model):
    """Σ λ Lₙₘ Lₖₗ over the baths."""
    row, column, bath, weight = model.operators.elements
    operators = np.zeros((len(model.kind_of_bath), 3, 3))
    np.add.at(operators, (bath, row, column), weight)
    return np.einsum("b,bnm,bkl->nmkl", model.bath.reorganizations[model.kind_of_bath], operators, operators)


def test_every_form_adds_its_operators_and_survives_storage_and_pickling():
    matrix = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])
    bath = shared(sites={1: 3, 3: -1}, couplings=[[2, 1, 0.5]]) | {"peierls": {"components": drude(4)}}
    job = loaded(bath | {"correlation": {"matrix": matrix}})
    own, links = np.array([[3, 0.5, 0], [0.5, 0, 0], [0, 0, -1]]), np.zeros((2, 3, 3))
    links[[0, 0, 1, 1], [0, 1, 1, 2], [1, 0, 2, 1]] = 1
    exact = 10 * np.multiply.outer(own, own) + 4 * np.einsum("bnm,bkl->nmkl", links, links)
    exact += 30 * np.einsum("nk,nm,kl->nmkl", matrix, np.eye(3), np.eye(3))
    for one in job, restore_job(job.document, job.tables), pickle.loads(pickle.dumps(job)):
        np.testing.assert_allclose(covariance(one.model), exact, atol=1e-6)


def test_zero_phonon_energies_rise_by_the_reorganization_in_every_bath():
    job = loaded(shared(sites={1: 2, 2: -1}), {"energies_are": "zero_phonon"})
    np.testing.assert_allclose(job.system.energies - np.diag(TRIMER["hamiltonian"]), [70, 40, 30])


def test_jobs_are_compared_by_meaning():
    first, same, other = (loaded(shared(sites=own)).document for own in ([3, 1], {1: 1, 3: 1.0}, [1, 2]))
    assert physics_differences(first, same) == []
    assert physics_differences(first, other) == ["bath.shared[1].sites"]
    assert not {"shared", "peierls", "correlation"} & set(loaded().document["bath"])


@pytest.mark.parametrize("matrix", [np.ones((3, 3)), np.full((3, 3), -0.5004) + 1.5004 * np.eye(3)])
def test_a_correlation_on_the_edge_of_positive_is_taken(matrix):
    np.testing.assert_allclose(
        np.einsum("nnkk->nk", covariance(loaded({"correlation": {"matrix": matrix}}).model)),
        30 * matrix,
        atol=0.05,
    )


@pytest.mark.parametrize(
    ("bath", "system", "message"),
    [
        (
            {"correlation": {"matrix": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}},
            {},
            "bath.correlation.matrix: is not positive",
        ),
        (
            {"correlation": {"matrix": [[1, 0.9, 0], [0.1, 1, 0], [0, 0, 1]]}},
            {},
            "not symmetric: row 1, column 2",
        ),
        ({"correlation": {"matrix": 2 * np.eye(3)}}, {}, "has 2 on the diagonal of row 1"),
        ({"correlation": {"matrix": np.eye(2)}}, {}, "is 2 × 2, but there are 3 sites"),
        (
            {"correlation": {"length": 5}},
            {"positions": None},
            "bath.correlation.length: needs system.positions",
        ),
        (
            {"correlation": {"length": 5}, "components": []},
            {},
            "bath.correlation: .* bath.components is empty",
        ),
        (
            {"correlation": {"length": 5}, "overrides": [{"sites": [1], "components": []}]},
            {},
            "must be alike",
        ),
        (shared(sites=[1, 4]), {}, r"bath.shared\[1\].sites: there is no site 4"),
        (shared(sites={0: 1}), {}, r"bath.shared\[1\].sites: there is no site 0"),
        (shared(), {}, r"bath.shared\[1\]: needs sites or couplings"),
        (shared(couplings=[[1, 2]]), {}, r"couplings\[1\]: should be two sites and a weight"),
        (shared(couplings=[[2, 2, 1]]), {}, r"couplings\[1\]: names site 2 twice"),
        (
            shared(couplings=[[1, 2, 1], [2, 1, 1]]),
            {},
            r"couplings\[2\]: sites 1 and 2 are listed more than once",
        ),
        (
            {"peierls": {"components": drude(5), "pairs": [[1, 7]]}},
            {},
            r"peierls.pairs\[1\]: there is no site 7",
        ),
        (
            {"peierls": {"components": drude(5)}},
            {"hamiltonian": np.eye(3)},
            "no two sites are coupled; list its pairs",
        ),
        ({}, {"molecules": [[1, 5]]}, r"system.molecules\[1\]: there is no site 5"),
        ({}, {"molecules": [[2, 2]]}, "site 2 is listed more than once"),
        ({}, {"second_level": {"anharmonicity": 24000}}, "second level of site 1 no higher than its first"),
        (
            {},
            {"second_level": {"dipole_ratio": [1, 1]}},
            "dipole_ratio: has 2 numbers, but there are 3 sites",
        ),
    ],
)
def test_a_model_that_cannot_be_is_refused_by_name(bath, system, message):
    with pytest.raises(InputError, match=message):
        loaded(bath, system)
