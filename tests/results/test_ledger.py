import random

import numpy as np
import pytest

from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.moments import largest_node, reduce_rows
from hopsfarm.task import Signal

LAYOUT = Layout((Signal("absorption", np.arange(5.0), 0.0, "1"),), ())


def make_rows(count, offset=0.0):
    rows = offset + np.random.default_rng(0).normal(size=(count, LAYOUT.width))
    LAYOUT.derive(rows)
    return rows


def estimate_in_random_order(rows, seed):
    chance, nodes, start = random.Random(seed), [], 0
    while start < len(rows):
        size = largest_node(start, chance.randint(1, len(rows) - start))
        nodes.append({start: reduce_rows(rows[start : start + size])})
        start += size
    chance.shuffle(nodes)
    ledger = Ledger(LAYOUT, Goal(len(rows)))
    for node in nodes:
        ledger.add(node)
    return ledger.estimate()


@pytest.mark.parametrize("count", [2, 63, 64, 65, 333, 1024, 2047])
def test_any_batching_and_order_give_the_same_bits_and_the_textbook_values(count):
    rows = make_rows(count)
    first, *others = (estimate_in_random_order(rows, seed) for seed in range(6))
    for other in others:
        for name in ("response", "response_error", "spectrum", "spectrum_error", "blocks", "error_history"):
            assert getattr(other.absorption, name).tobytes() == getattr(first.absorption, name).tobytes()

    responses, found = LAYOUT.responses["absorption"].of(rows), first.absorption
    np.testing.assert_allclose(found.response, responses.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(found.response_error, responses.std(axis=0, ddof=1) / count**0.5)
    spectra = found.spectrum_of(responses)
    errors = [spectra[:n].std(axis=0, ddof=1).max() / n**0.5 for n in first.history]
    np.testing.assert_allclose(found.error_history, errors)
    blocks = np.split(responses, np.cumsum(first.block_sizes)[:-1])
    np.testing.assert_allclose(found.blocks, [block.mean(axis=0) for block in blocks], atol=1e-14)
    assert min(count, 32) <= len(blocks) <= 64


def test_a_small_variance_survives_a_large_mean():
    error = estimate_in_random_order(make_rows(1000, offset=1e9), 0).absorption.response_error
    np.testing.assert_allclose(error, (2 / 1000) ** 0.5, rtol=0.1)
