"""A fixed hierarchy: every auxiliary up to a depth."""

import math
from collections import Counter
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from hopsfarm.hybrid.kernel.structures import Ladder


def auxiliaries(modes: int, depth: int) -> int:
    return math.comb(modes + depth, depth)


@lru_cache(16)
def _terms(modes: int, depth: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """With the modes of each auxiliary's quanta, where `modes` itself stands for none."""
    members = [m for level in range(depth + 1) for m in combinations_with_replacement(range(modes), level)]
    number = {member: index for index, member in enumerate(members)}
    terms = []
    for upper, member in enumerate(members):
        for mode, quanta in Counter(member).items():
            first = member.index(mode)
            for power in range(1, quanta + 1):
                factor = math.sqrt(math.perm(quanta, power)) / math.factorial(power)
                terms.append((mode, number[member[:first] + member[first + power :]], upper, power, factor))
    table = np.array(sorted(terms)).reshape(-1, 5).T
    mode_of_term, *indices = np.ascontiguousarray(table[:4], np.int64)
    start = np.searchsorted(mode_of_term, np.arange(modes + 1)).astype(np.int64)
    quanta_of = np.array([member + (modes,) * (depth - len(member)) for member in members], int)
    return (start, *indices, table[4].astype(np.float32)), quanta_of


def make_ladder(decays: np.ndarray, depth: int) -> tuple[Ladder, np.ndarray]:
    """With the depth of each auxiliary. Auxiliary 1 + j holds one quantum of mode j."""
    (start, lower, upper, power, factor), quanta = _terms(len(decays), depth)
    decay = np.append(decays, 1)[quanta].prod(axis=1).astype(decays.dtype)
    return Ladder(start, lower, upper, power, factor, decay, depth), (quanta < len(decays)).sum(axis=1)
