"""A fixed hierarchy: the modes of all sites, and every auxiliary up to a depth."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.third_order.kernels import Ladder, Modes
from hopsfarm.units import HBAR

# fs. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_LAG, _LAG_OF_VIBRATIONS = 30.0, 140.0
_IMPORTANCE = 0.5  # of an auxiliary's amplitude, for each of its quanta


def make_modes(baths: Sequence[Expansion], kinds: np.ndarray, white: np.ndarray, step: float) -> Modes:
    """`white` is the part of each kind of bath that has no memory, in cm⁻¹."""
    own = [baths[kind] for kind in kinds] if baths else []
    g, gamma = (np.concatenate([[], *(getattr(b, n) for b in own)]).astype(complex) for n in ("g", "gamma"))
    site = np.repeat(np.arange(len(own)), [len(bath.g) for bath in own]).astype(np.int64)
    length, size = step / HBAR, np.sqrt(abs(g)) + 1e-100
    memory = -np.expm1(-gamma * length) / gamma
    local = white[kinds].astype(complex) * length
    np.add.at(local, site, g * (length - memory) / gamma)
    lag = -math.expm1(-step / (_LAG_OF_VIBRATIONS if gamma.imag.any() else _LAG))
    return Modes(
        site, size * memory, g / size * memory, memory, g * memory, np.exp(-gamma * length), local, lag
    )


def auxiliaries(modes: int, depth: int) -> int:
    return math.comb(modes + depth, depth)


def make_ladder(modes: Modes, depth: int) -> tuple[Ladder, np.ndarray]:
    """With the importance of each auxiliary. Auxiliary 1 + j holds one quantum of mode j."""
    count = len(modes.site)
    members = [m for level in range(depth + 1) for m in combinations_with_replacement(range(count), level)]
    number = {member: index for index, member in enumerate(members)}
    terms = []
    for upper, member in enumerate(members):
        for mode, quanta in Counter(member).items():
            first = member.index(mode)
            for power in range(1, quanta + 1):
                factor = math.sqrt(math.perm(quanta, power)) / math.factorial(power)
                terms.append((mode, number[member[:first] + member[first + power :]], upper, power, factor))
    table = np.array(sorted(terms)).reshape(-1, 5).T
    mode_of_term, lower, upper_of_term, power_of_term = np.ascontiguousarray(table[:4], np.int64)
    rates = modes.decay.tolist()
    ladder = Ladder(
        np.searchsorted(mode_of_term, np.arange(count + 1)).astype(np.int64),
        lower,
        upper_of_term,
        power_of_term,
        table[4].astype(np.float32),
        np.array([math.prod(rates[mode] for mode in member) for member in members], complex),
        depth,
    )
    return ladder, np.array([_IMPORTANCE ** len(member) for member in members], np.float32)
