import numpy as np
import pytest

from hopsfarm.analysis.resampling import Jackknife, Measured


def test_equal_blocks_give_the_textbook_error_of_a_mean():
    blocks = np.random.default_rng(0).normal(size=(40, 3))
    jackknife = Jackknife(np.full(40, 8))
    replicas = jackknife.replicas(blocks)
    assert replicas[0] == pytest.approx(blocks.mean(axis=0))
    assert jackknife.error(replicas) == pytest.approx(blocks.std(axis=0, ddof=1) / np.sqrt(40))


def test_uneven_blocks_give_the_variance_of_the_mean_on_average():
    sizes = np.array([256, 256, 64, 16, 16, 3, 1])
    blocks = np.random.default_rng(0).normal(size=(len(sizes), 20_000)) / np.sqrt(sizes)[:, None]
    jackknife = Jackknife(sizes)
    assert np.mean(jackknife.error(jackknife.replicas(blocks)) ** 2) == pytest.approx(
        1 / sizes.sum(), rel=0.02
    )


def test_a_common_factor_leaves_a_ratio_no_error():
    factor = np.random.default_rng(0).uniform(1, 2, 32)
    jackknife = Jackknife(np.ones(32))
    ratio = jackknife.measured(jackknife.replicas(3 * factor) / jackknife.replicas(factor))
    assert (ratio.value, ratio.error) == pytest.approx((3, 0))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (2.34567, 0.0512, "2.346 ± 0.051"),
        (17312.0, 768.0, "17310 ± 770"),
        (1.0, 0.0, "1"),
        (2.5, None, "2.5"),
    ],
)
def test_a_number_is_printed_to_the_second_digit_of_its_error(value, error, text):
    assert str(Measured(value, error)) == text
