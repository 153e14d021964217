"""Random bits as a pure function of a counter."""

import numpy as np

from hopsfarm.compiled.compiler import inline

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def mix(value: np.uint64) -> np.uint64:
    """The SplitMix64 bijection (Steele, Lea and Flood, 2014)."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@inline
def hashed(number: int) -> np.uint64:
    return mix(np.uint64(number + 1) * GOLDEN)


@inline
def summand(number: int) -> np.uint64:
    """Bits whose sums tell multisets apart. Those of `hashed` do not: some are twice another's."""
    return mix(hashed(number) + GOLDEN)
