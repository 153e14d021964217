"""What an instrument does to a signal: its response in time, and the spectrum of its laser."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr

from hopsfarm.analysis.axis import Axis
from hopsfarm.errors import InputError
from hopsfarm.units import NM_PER_CM

Laser = Callable[[np.ndarray], np.ndarray]  # its intensity, at most 1, at computed frequencies

_FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, over its σ
_UNKNOWN = 0.02  # the share of the response that may fall on times that were not computed
_HELD = 1.1  # times the last delay, up to which its spectrum stands for the later ones
_AROUND_ZERO = np.arange(-8, 9) / 2  # in σ: the delays that are added, to show the rise
_FINER, _COARSE = 8, 0.01  # points in each step of a smooth curve; its distance from the straight ones


class Response:
    """A Gaussian in time, on a signal that is 0 before time 0 and straight between its ascending delays."""

    def __init__(self, computed: np.ndarray, fwhm: float) -> None:
        if not 0 < fwhm < math.inf:
            raise InputError(f"--irf: should be a width above 0, not {fwhm:g}")
        if len(computed) < 2:
            raise InputError("--irf: this result has one delay, and a response needs a list of them under t2")
        self._computed, self._fwhm, self._sigma = computed, fwhm, fwhm / _FWHM

    def _unknown(self, times: np.ndarray) -> np.ndarray:
        zero, first, last = (
            ndtr((edge - times) / self._sigma) for edge in (0, self._computed[0], _HELD * self._computed[-1])
        )
        return first - zero + 1 - last > _UNKNOWN

    def delays(self, wanted: Sequence[float] | None) -> np.ndarray:
        """Those wanted, or else the computed ones and some around 0, as far as they are known."""
        added = self._sigma * _AROUND_ZERO
        apart = abs(added[:, None] - self._computed).min(axis=1) > self._sigma / 10
        times = np.union1d(self._computed, added[apart])
        # Of what precedes a gap or the end, a long response leaves only an empty baseline.
        runs = np.split(times, np.flatnonzero(np.diff(self._unknown(times))) + 1)
        known = [run for run in runs if not self._unknown(run[0]) and run[-1] > 0]
        span = f"the delays from {self._computed[0]:g} to {self._computed[-1]:g} fs"
        if not known:
            raise InputError(f"--irf: a response of {self._fwhm:g} fs reaches beyond {span} at every time")
        for time in wanted or ():
            if self._unknown(np.array(time)):
                raise InputError(
                    f"--t2: at {time:g} fs the response reaches beyond {span}; "
                    f"choose from {known[-1][0]:.4g} to {known[-1][-1]:.4g} fs"
                )
        return np.unique(wanted) if wanted else known[-1]

    def matrix(self, times: np.ndarray, knots: np.ndarray | None = None) -> np.ndarray:
        """(times, computed delays). A step at 0 and a ramp in each interval fold in closed form."""
        knots = self._computed if knots is None else knots
        z = (times[:, None] - knots) / self._sigma
        hinges = self._sigma * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))
        ramps = -np.diff(hinges) / np.diff(knots)
        return -np.diff(np.column_stack([ndtr(times / self._sigma), ramps, 0 * times]))

    def notes(self, times: np.ndarray, spectra: np.ndarray) -> list[str]:
        """Where the computed delays limit the folded `spectra`."""
        computed, notes = self._computed, []
        if (start := self.delays(None)[0]) > 0:
            notes.append(
                f"--irf: nothing was computed before {computed[0]:g} fs, so the folded signal has no rise, "
                f"and starts at {start:.4g} fs"
            )
        elif times[0] < computed[0] + self._sigma and computed[1] - computed[0] > self._fwhm:
            notes.append(
                f"--irf: the first two delays are {computed[1] - computed[0]:g} fs apart, which is more than "
                "the response, so the rise shows nothing that is faster than that"
            )
        fine = np.interp(np.arange(_FINER * (len(computed) - 1) + 1) / _FINER, range(len(computed)), computed)
        smooth = self.matrix(times, fine) @ PchipInterpolator(computed, spectra)(fine)
        moved = abs(smooth - self.matrix(times) @ spectra).max(axis=1) / (abs(spectra).max() or 1.0)
        if moved.max() > _COARSE:
            notes.append(
                f"--irf: the delays are coarse: a smooth curve through them, in place of straight lines, "
                f"moves the result by {moved.max():.0%} of its peak at {times[moved.argmax()]:.4g} fs"
            )
        return notes


def gaussian_laser(axis: Axis, centre: float, fwhm: float) -> Laser:
    """Both are in the unit of the axis."""
    return lambda frequency: np.nan_to_num(np.exp(-np.square((axis(frequency) - centre) * _FWHM / fwhm) / 2))


def tabulated_laser(axis: Axis, wavenumber: np.ndarray, intensity: np.ndarray, unit: str) -> Laser:
    """From ascending wavenumbers. A spectrometer's counts for each nm become those for each cm⁻¹."""
    density = intensity.clip(0) * (NM_PER_CM / wavenumber**2 if unit == "nm" else 1)
    if not density.any():
        raise InputError("--laser: the table has no positive intensity")
    return lambda frequency: np.interp(frequency + axis.shift, wavenumber, density / density.max(), 0, 0)
