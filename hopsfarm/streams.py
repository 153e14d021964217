"""Random numbers as pure functions of a seed and a counter, so that no order of work can change them."""

from functools import reduce
from typing import Any

import numpy as np

_GOLDEN = 0x9E3779B97F4A7C15
_MASK = 2**64 - 1

# What a seed is used for. Each use gets a stream of its own.
TRAJECTORIES, RANKINGS, KET, BRA, LINEAR_AXIS, FLUORESCENCE_AXIS, POLAR, AZIMUTH, SOURCE_SITE = range(9)
POSITIONS, PATHS, SNAPSHOT, DYNAMICS, LEVEL = 9, 10, 11, 15, 20
COUPLINGS, ENERGIES = 12, 13
MAPS, HYBRID = 30, 50
FIT, KINETICS = 70, 90


def derived(seed: Any, counter: Any) -> Any:
    """Output `counter` of SplitMix64 (Steele, Lea and Flood, 2014). Takes ints or arrays of uint64."""
    value = (seed + ((counter + 1) * _GOLDEN & _MASK)) & _MASK
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    value = (value ^ value >> 27) * 0x94D049BB133111EB & _MASK
    return value ^ value >> 31


def uniform(seed: Any, use: int) -> Any:
    """A number in [0, 1)."""
    return (derived(seed, use) >> 11) * 2.0**-53


def generator(seed: int, *uses: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(reduce(derived, uses, seed)))
