"""A fixed hierarchy: the modes of all sites, and every auxiliary up to a depth."""

import math
from collections.abc import Sequence

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.hybrid.kernel.structures import Ladder
from hopsfarm.hybrid.ladder import make_ladder
from hopsfarm.third_order.kernels import Modes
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


def weighted_ladder(modes: Modes, depth: int) -> tuple[Ladder, np.ndarray]:
    """With the importance of each auxiliary."""
    ladder, depths = make_ladder(modes.decay, depth)
    return ladder, (_IMPORTANCE**depths).astype(np.float32)
