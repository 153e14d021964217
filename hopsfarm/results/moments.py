"""Means and variances, reduced over a fixed binary tree of trajectory indices.

Floating-point sums depend on their order. Here only siblings of one tree are ever combined, so the
bits of a node depend on its trajectories alone, not on who computed them or when.
"""

from typing import NamedTuple

import numpy as np

from hopsfarm.task import Series, Signal

FEWEST_BLOCKS = 32  # an error from so many is itself good to an eighth
_NUMBERS_AT_ONCE = 2**13  # of a wide row, so that the temporaries stay in the processor's cache

_LARGEST_SHARE = {"watched": 0.4, "heavy": 0.15}
# The huge ones that a pilot has met may be missing from a shorter run altogether.
_FEWEST_IF_HEAVY = 1024
_ROUNDING = 1e-5  # of the peak; a scatter so small is rounding, not noise


class Moments(NamedTuple):
    size: int  # trajectories
    mean: np.ndarray
    squares: np.ndarray  # Σ (x − mean)², which unlike Σ x² loses no digits when the variance is small

    def of(self, columns: slice) -> "Moments":
        return Moments(self.size, self.mean[columns], self.squares[columns])

    def variance_of_mean(self) -> np.ndarray:
        if self.size < 2:
            return np.full_like(self.mean, np.nan)
        return self.squares / (self.size * (self.size - 1))


def combine(first: Moments, second: Moments) -> Moments:
    size = first.size + second.size
    share, weight = second.size / size, first.size * second.size / size
    mean, squares = np.empty((2, *first.mean.shape))
    step = _NUMBERS_AT_ONCE if mean.ndim == 1 else len(mean)
    for start in range(0, len(mean), step):
        part = slice(start, start + step)
        shift = second.mean[part] - first.mean[part]
        np.add(first.mean[part], shift * share, out=mean[part])
        shift *= shift
        shift *= weight
        np.add(first.squares[part] + second.squares[part], shift, out=squares[part])
    return Moments(size, mean, squares)


def reduce_rows(rows: np.ndarray) -> Moments:
    """The node above 2ᵏ trajectories, one in each row."""
    size, mean, squares = 1, rows, np.zeros((len(rows), 1))
    while len(mean) > 1:
        left, right = Moments(size, mean[::2], squares[::2]), Moments(size, mean[1::2], squares[1::2])
        size, mean, squares = combine(left, right)
    return Moments(size, mean[0], np.broadcast_to(squares[0], mean[0].shape))


def block_size(count: int) -> int:
    """The power of two that cuts `count` trajectories into 32 to 63 whole blocks, or 1 for fewer."""
    return floor_power_of_two(max(count // FEWEST_BLOCKS, 1))


def floor_power_of_two(number: int) -> int:
    return 1 << (number.bit_length() - 1)


def largest_node(start: int, most: int) -> int:
    """The size of the largest node that begins at `start`, holds at most `most` and lies within a block."""
    return floor_power_of_two(min(most, block_size(start), start & -start or 1))


def insert(nodes: dict[int, Moments], start: int, node: Moments) -> None:
    """Add a node to `nodes`, keyed by first index, and join siblings up to the size of a block."""
    while node.size < block_size(start):
        other = start ^ node.size
        if other not in nodes or nodes[other].size != node.size:
            break
        sibling = nodes.pop(other)
        node = combine(node, sibling) if start < other else combine(sibling, node)
        start = min(start, other)
    nodes[start] = node


# Whether a few huge trajectories hold the variance, so that its estimate is likely too small.
# With light tails each of 32 to 63 blocks holds a like share of it. One run in 400 then has a block
# with over 40%, even where all frequencies move together.


def has_heavy_tails(signal: Signal | Series, spectra: np.ndarray, sizes: np.ndarray) -> bool:
    """From the mean `spectra` (B, ...) of blocks of `sizes` trajectories, or the means of a series."""
    if signal.tails == "heavy" and sizes.sum() < _FEWEST_IF_HEAVY:
        return True
    if signal.tails == "light" or len(sizes) < FEWEST_BLOCKS:
        return False
    mean = np.average(spectra, axis=0, weights=sizes)
    deviations = abs(spectra - mean).reshape(len(sizes), -1)
    if deviations.max() <= _ROUNDING * abs(mean).max():
        return False
    squares = sizes * np.square(deviations).sum(axis=1)
    return bool(squares.max() > _LARGEST_SHARE[signal.tails] * squares.sum())
