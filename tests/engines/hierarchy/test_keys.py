import numba
import numpy as np

from hopsfarm.compiled.hashing import summand


@numba.njit
def keys_of_modes(count):
    keys = np.empty(count, np.uint64)
    for mode in range(count):
        keys[mode] = summand(mode)
    return keys


def test_auxiliaries_have_distinct_keys():
    """With a plain SplitMix64, two quanta of mode 66 would be taken for one of mode 133."""
    single = keys_of_modes(20_000)
    first, second = np.triu_indices(1500, 1)
    keys = np.r_[np.outer(np.arange(1, 41, dtype=np.uint64), single).ravel(), single[first] + single[second]]
    assert len(np.unique(keys)) == len(keys)
