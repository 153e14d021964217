import itertools

import numpy as np
import pytest
from scipy import constants

DEBYE = 1e-21 / constants.c
JOULES_PER_WAVENUMBER = constants.h * constants.c * 100
UNIT_COUPLING = DEBYE**2 / (4 * np.pi * constants.epsilon_0 * 1e-30) / JOULES_PER_WAVENUMBER


def band(sites, coupling, periodic):
    k = np.arange(1, sites + 1)
    return 2 * coupling * np.cos(2 * np.pi * k / sites if periodic else np.pi * k / (sites + 1))


@pytest.mark.parametrize("periodic", [False, True])
def test_a_chain_has_its_cosine_band(matrix_of, periodic):
    matrix = matrix_of(chain={"sites": 5, "coupling": -70, "periodic": periodic})
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix), np.sort(band(5, -70, periodic)), atol=1e-9)


def test_a_lattice_adds_the_bands_of_its_axes(matrix_of):
    axes = {"shape": [3, 4, 5], "coupling": [10, -20, 30], "periodic": [True, False, True]}
    matrix = matrix_of(lattice=axes)
    sums = [sum(levels) for levels in itertools.product(*map(band, *axes.values()))]
    np.testing.assert_allclose(np.linalg.eigvalsh(matrix), np.sort(sums), atol=1e-9)
    assert matrix[0, [1, 5, 20]].tolist() == [30, -20, 10]


@pytest.mark.parametrize(("sites", "expected"), [(1, [[0]]), (2, [[0, 9], [9, 0]])])
def test_closing_a_short_chain_adds_no_coupling(matrix_of, sites, expected):
    assert matrix_of(chain={"sites": sites, "coupling": 9, "periodic": True}).tolist() == expected


@pytest.mark.parametrize("degrees", [0, 30, 90])
def test_parallel_dipoles_follow_the_closed_form_up_to_the_cutoff(matrix_of, degrees):
    angle = np.radians(degrees)
    matrix = matrix_of(
        point_dipoles={"screening": 0.8, "cutoff": 20.2},
        dipoles=[6 * np.cos(angle), 0, 6 * np.sin(angle)],
        positions=np.outer(np.arange(4) * 10.1, [1, 0, 0]),
    )
    nearest = 0.8 * UNIT_COUPLING * 36 * (1 - 3 * np.cos(angle) ** 2) / 10.1**3
    np.testing.assert_allclose(matrix[3], [0, nearest / 8, nearest, 0], rtol=1e-8)
    np.testing.assert_array_equal(matrix, matrix.T)


def test_a_large_film_has_four_neighbours_per_site_and_needs_a_cutoff(job_with, refusal):
    positions = 10.0 * np.indices((200, 200, 1)).reshape(3, -1).T
    system = {"point_dipoles": {}, "dipoles": [0, 0, 5], "positions": positions}
    couplings = job_with("system.point_dipoles.cutoff=10", system=system).system.couplings
    assert couplings.nnz == 4 * 200 * 199
    assert couplings.has_sorted_indices
    assert "set a shorter cutoff" in refusal(system=system)


def test_point_dipoles_must_be_real_and_apart(refusal):
    system = {"point_dipoles": {}, "dipoles": [0, 0, 1], "positions": [[0, 0, 0], [9, 0, 0], [0, 0, 0]]}
    assert "sites 1 and 3 at the same place" in refusal(system=system)
    assert "needs real dipoles" in refusal("system.dipoles=[1, 1j, 0]", system=system)
