"""The extrema of a spectrum that stand clear of its noise."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.signal import find_peaks

from hopsfarm.analysis.resampling import Jackknife

_LEAST_HEIGHT, _LEAST_PROMINENCE = 0.03, 0.01  # of the tallest; less may be a ripple from the cut at t_max
_SIGMAS = 4  # noise seldom reaches so many errors, even among hundreds of frequencies
_CAP = 0.7  # the part of a peak above this share of its height locates it
_DEGREE = 4  # of the polynomial through that cap; a parabola would misplace a skewed peak


class Extremum(NamedTuple):
    """Replicas. The height of a trough is negative."""

    position: np.ndarray
    height: np.ndarray


def extrema(frequency: np.ndarray, spectra: np.ndarray, jackknife: Jackknife) -> list[Extremum]:
    """From the replicas of a spectrum; tallest first."""
    found = []
    for sign in (1, -1):
        upright = sign * spectra
        tops = _tops(upright, jackknife)
        valleys = [a + int(upright[0, a:b].argmin()) for a, b in zip(tops, tops[1:], strict=False)]
        edges = [0, *valleys, len(frequency) - 1]
        for top, first, last in zip(tops, edges, edges[1:], strict=False):
            cap = _cap(upright[0], top, first, last)
            position, height = _summits(frequency[cap], upright[:, cap])
            found.append(Extremum(position, sign * height))
    return sorted(found, key=lambda extremum: -abs(extremum.height[0]))


def _tops(spectra: np.ndarray, jackknife: Jackknife) -> list[int]:
    mean, tallest = spectra[0], abs(spectra[0]).max()
    tops, shape = find_peaks(mean, height=_LEAST_HEIGHT * tallest, prominence=_LEAST_PROMINENCE * tallest)
    bases = np.where(
        mean[shape["left_bases"]] > mean[shape["right_bases"]], shape["left_bases"], shape["right_bases"]
    )
    return [
        int(top)
        for top, base in zip(tops, bases, strict=True)
        if jackknife.stands_out(spectra[:, top], _SIGMAS)
        and jackknife.stands_out(spectra[:, top] - spectra[:, base], _SIGMAS)
    ]


def _cap(spectrum: np.ndarray, top: int, first: int, last: int) -> slice:
    high = first + np.flatnonzero(spectrum[first : last + 1] >= _CAP * spectrum[top])
    # A lopsided cap has a shoulder in it, which would drag the peak along.
    reach = max(_DEGREE, 2 * min(top - high[0], high[-1] - top))
    low_end, high_end = max(high[0], top - reach), min(high[-1], top + reach)
    return slice(max(min(low_end, top - _DEGREE), 0), max(high_end, top + _DEGREE) + 1)


def _summits(frequency: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The maxima of polynomials through the cap. The highest point itself jumps about with the noise."""
    fits = polynomial.polyfit(np.linspace(-1, 1, len(frequency)), spectra.T, _DEGREE)
    slope, curvature = polynomial.polyder(fits), polynomial.polyder(fits, 2)
    grid = np.linspace(-1, 1, 201)
    at = np.full(len(spectra), grid[polynomial.polyval(grid, fits[:, 0]).argmax()])
    for _ in range(8):
        bend = np.maximum(abs(polynomial.polyval(at, curvature, tensor=False)), np.finfo(float).tiny)
        at = np.clip(at + polynomial.polyval(at, slope, tensor=False) / bend, -1, 1)
    return np.interp(at, [-1, 1], frequency[[0, -1]]), polynomial.polyval(at, fits, tensor=False)
