"""The noise of one measured spectrum, from its residuals.

Only the slow part of the noise looks like a change of the parameters. So its power is estimated mode by mode
of a cosine transform, allowing for the share of each mode that the fit itself has taken up. That counts
interpolated or smoothed points as the few that they are, and counts a misfit as noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import isotonic_regression
from scipy.special import fdtrc

from hopsfarm.fitting.data import Match

_BAND = 0.9  # of what the fit takes up lies in the modes that count as slow
_BY_CHANCE = 0.005  # that one of the two tests takes white noise for correlated
_FREEDOM = 6.0  # degrees of it in each estimate of the power, which then gives an error to 30%
_UNEVEN = 1.3  # times the mean square, where the fit is sensitive; white noise rarely gets so far
_FINEST = 1e-4  # of a spectrum: the bias that the shortest steps leave


class Scatter(NamedTuple):
    """Variances are in units of the spectrum's `sigma`."""

    power: np.ndarray  # by mode
    level: float  # that of independent points which would mislead the fit as much
    variance: float  # of a point
    rapid: float  # the part of that which changes from point to point
    correlated: bool
    sampled: float  # the power of the trajectories' own noise, over `level`

    @property
    def together(self) -> float:
        """How many points count as one."""
        return max(self.level / self.variance, 1.0) if self.correlated else 1.0


def modes_of(columns: np.ndarray) -> np.ndarray:
    return dct(columns, norm="ortho", axis=0)


def scatter_of(match: Match, hat: np.ndarray, deviations: np.ndarray) -> Scatter:
    """`hat` (points, P) times its transpose takes the noise to the fit. `deviations` are (points, B)."""
    spectrum, count = match.spectrum, len(match.residual)
    basis = np.column_stack([hat, match.shape, spectrum.baselines])
    squares, taken = modes_of(match.residual) ** 2, np.square(modes_of(basis)).sum(axis=1).clip(0, 0.999)
    left, own = 1 - taken, np.square(modes_of(deviations)).sum(axis=1)
    slow = max(np.cumsum(taken).searchsorted(_BAND * taken.sum()), np.cumsum(left).searchsorted(_FREEDOM)) + 1

    def stands_out(modes: int) -> bool:
        rapid, freedom = squares[modes:].sum() / left[modes:].sum(), left[:modes].sum()
        ratio = squares[:modes].sum() / (left[:modes] @ (rapid + own[:modes]) + 1e-300)
        return bool(fdtrc(freedom, left[modes:].sum(), ratio) < _BY_CHANCE)

    correlated = stands_out(min(int(slow), count // 2)) or stands_out(count // 2)
    variance = max(squares.sum() / left.sum(), 1e-300)
    rapid = squares[count // 2 :].sum() / left[count // 2 :].sum()
    power = np.full(count, max(variance - own @ left / left.sum(), min(rapid, variance)))
    if correlated:  # the best guess that does not rise with the mode
        bins = np.minimum((np.cumsum(left) - left) // _FREEDOM, max(left.sum() // _FREEDOM - 1, 0)).astype(
            int
        )
        freedom = np.bincount(bins, left)
        power = isotonic_regression(
            np.bincount(bins, squares) / freedom, weights=freedom, increasing=False
        ).x[bins]
    # A misfit, or the noise of a photon count, is largest under the bands and not in the flat baseline.
    leverage = np.square(basis).sum(axis=1).clip(0, 0.999)
    uneven = leverage @ match.residual**2 / (leverage @ (1 - leverage) + 1e-300) / variance
    least = max(_FINEST**2 * spectrum.target @ spectrum.target, spectrum.error is not None)
    power = np.maximum(power * (uneven if uneven > _UNEVEN else 1), least)
    level = float(np.average(power, weights=taken + 1e-12))
    sampled = float(np.average(own, weights=taken + 1e-12)) / level
    return Scatter(power, level, float(variance), float(rapid), correlated, sampled)
