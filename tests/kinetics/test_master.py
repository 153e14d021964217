"""The master equation, for rates that are given."""

import numpy as np
from scipy.linalg import expm

from hopsfarm.propagation.master import Network


def test_it_is_the_exponential_of_the_rates_with_no_need_of_detailed_balance():
    random = np.random.default_rng(0)
    network = Network(random.random((4, 4)) * (1 - np.eye(4)) * 1e-3, random.random((2, 4)) * 1e-4)
    start, times = np.array([0.5, 0, 0.3, 0.2]), np.array([0, 3.0, 777, 20_000])
    generator = network.rate.T - np.diag(network.rate.sum(axis=1) + network.loss.sum(axis=0))
    exact = np.transpose([expm(generator * time) @ start for time in times])
    population, trapped = network.evolve(start, times)
    np.testing.assert_allclose(population, exact, atol=1e-12)
    np.testing.assert_allclose(
        trapped, network.loss @ np.linalg.solve(generator, exact - start[:, None]), atol=1e-12
    )
    np.testing.assert_allclose((network.loss @ network.summed(start)).sum(), 1, 1e-7)


def test_a_microsecond_of_rates_that_differ_by_sixty_decades():
    fast, slow = 0.1, 1e-9
    rate = np.array([[0, fast, 0], [fast, 0, slow], [0, 1e-60, 0]])
    population, _ = Network(rate, np.zeros((0, 3))).evolve(np.eye(3)[0], np.array([1e9]))
    np.testing.assert_allclose(population[:, 0], [np.exp(-0.5) / 2, np.exp(-0.5) / 2, -np.expm1(-0.5)], 1e-7)
