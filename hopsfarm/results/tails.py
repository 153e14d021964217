"""Whether a few huge trajectories hold the variance, so that its estimate is likely too small.

With light tails each of 32 to 63 blocks holds a like share of it. One run in 400 then has a block
with over 40%, even where all frequencies move together.
"""

import numpy as np

from hopsfarm.results.moments import FEWEST_BLOCKS
from hopsfarm.task import Series, Signal

_LARGEST_SHARE = {"watched": 0.4, "heavy": 0.15}
# The huge ones that a pilot has met may be missing from a shorter run altogether.
_FEWEST_IF_HEAVY = 1024
_ROUNDING = 1e-5  # of the peak; a scatter so small is rounding, not noise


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
