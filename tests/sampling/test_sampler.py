"""Draws are a pure function of the index, and their weights undo their chances."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import kstest

from hopsfarm import streams
from hopsfarm.sampling.clusters import partition
from hopsfarm.sampling.sampler import Sampler
from tests.simulation.jobs import chain, simulation


def sampler(system, **sampling):
    task = simulation(system, **sampling)
    return Sampler(task.job, task.settings["hierarchy"].decomposition)


def test_the_stream_is_splitmix64_for_numbers_and_arrays_alike():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [streams.derived(1234567, counter) for counter in range(3)] == published
    assert streams.derived(1234567, np.arange(3, dtype=np.uint64)).tolist() == published


def test_a_draw_does_not_depend_on_its_batch():
    draws = sampler(chain(50), ket="sites", bra="sites")
    np.testing.assert_array_equal(draws.draw(0, 100)[37:61], draws.draw(37, 61))


def test_neighbouring_seeds_share_no_noise_and_draw_evenly():
    seeds = np.concatenate([sampler(chain(2), seed=seed).draw(0, 5000)["seed"] for seed in range(4)])
    assert len(np.unique(seeds)) == len(seeds)
    assert kstest(streams.uniform(seeds, streams.KET), "uniform").pvalue > 0.001


def test_the_weights_of_each_pair_of_clusters_average_to_one():
    draws = sampler(chain(3, dipoles=[[0, 0, 1], [0, 2, 0], [3, 0, 0]]), ket="sites", bra=[[1], [2, 3]]).draw(
        0, 400_000
    )
    totals = np.bincount(2 * draws["ket"] + draws["bra"], draws["weight"]) / len(draws)
    np.testing.assert_allclose(totals, np.ones(6), rtol=0.04)


@pytest.mark.parametrize(
    ("bra", "ket", "expected"),
    [
        ("same", 4, [4]),
        ({"neighbors": 2}, 4, [2, 3, 4, 5, 6]),
        ({"neighbors": 2}, 0, [0, 1, 2]),
        ({"neighbors": 10**6}, 4, list(range(9))),
        ({"strongest": 3, "ranking": "couplings"}, 4, [3, 4, 5]),
    ],
)
def test_a_local_bra_follows_the_couplings(bra, ket, expected):
    assert sampler(chain(9), ket="sites", bra=bra).bra_sites(ket, -1).tolist() == expected


def test_the_chosen_bra_holds_the_ket_and_grows_with_the_coupling():
    sizes = []
    for coupling in (10, 100, 300):
        draws = sampler(chain(500, coupling))
        ket = len(draws.kets) // 2
        assert np.isin(draws.kets[ket], bra := draws.bra_sites(ket, -1)).all()
        sizes.append(len(bra) - len(draws.kets[ket]))
    assert sizes[0] == 0 < sizes[1] < sizes[2]


def test_compact_clusters_cover_each_site_once_and_keep_small_parts_whole():
    bonds = np.r_[np.ones(199), 0, np.ones(39), 0, 0]  # chains of 200, 40, 1 and 1 sites
    order = np.random.default_rng(0).permutation(242)
    couplings = csr_array((np.diag(bonds, 1) + np.diag(bonds, -1))[order][:, order])
    clusters = partition(couplings, 8)
    members = [np.sort(order[clusters[index]]) for index in range(len(clusters))]
    assert sorted(np.concatenate(members)) == list(range(242))
    assert all((np.diff(sites) == 1).all() for sites in members)
    assert [sites.tolist() for sites in members if len(sites) > 8] == [list(range(200, 240))]
