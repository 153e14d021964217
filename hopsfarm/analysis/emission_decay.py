"""The emission of a `kinetics` against time, and its decay-associated spectra."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import Weight
from hopsfarm.analysis.histories import History
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.errors import InputError
from hopsfarm.propagation.master import LEAST_LOSS
from hopsfarm.results.result import Result
from hopsfarm.signals import KINDS
from hopsfarm.signals.kinetics import EMISSION, LIFETIME
from hopsfarm.signals.steady_fluorescence import STEADY
from hopsfarm.units import HBAR

_REFINEMENT = 4  # points for each stored one, to draw smooth peaks
_VISIBLE, _MARGIN = 0.02, 0.1  # of the peak, above the noise of most runs; of the range
_NEVER = 1e-3  # the share that has not decayed in 10 ms, from which there is no mean lifetime

_MOST_LIFETIMES = 6  # no measurement tells more apart
_MISFIT = 0.002  # of the peak; a fit that is so close needs no further lifetime
_APART = 1.5  # the least ratio of two lifetimes; closer ones get huge spectra that cancel
_WIDEST_ERROR = 0.3  # of a lifetime, which is then still three errors from zero
_SHAPES = 12  # singular vectors that stand for the spectra in the search
_TRIED = 40  # first guesses of a new lifetime, a few in each decade
_BEYOND = 30  # times the last time; a longer lifetime changes the emission by under 3%


class Decays(NamedTuple):
    """emission(t, ω) = Σ spectrum(ω) exp(−t/lifetime), with the lifetimes ascending. None lasts for ever."""

    lifetimes: list[Measured | None]  # fs
    spectra: np.ndarray  # (replicas, lifetimes, stored frequencies)
    misfit: float  # the largest residual, over the peak


def never_decays(result: Result) -> bool:
    """Whether a part of the excitation lasts for ever."""
    return LIFETIME not in result.series or bool(LEAST_LOSS * result.series[LIFETIME].value[0] > _NEVER)


class Emission:
    """With the weight of an axis. `frequency` is finer than the stored one."""

    def __init__(self, result: Result, axis: Axis | None = None) -> None:
        series, self.axis, self._lasts = result.series[EMISSION], axis or Axis(), never_decays(result)
        self._series, self.jackknife = series, Jackknife(result.block_sizes)
        self.time, stored = (series.coordinates[name].values for name in ("emission_time", "frequency"))
        self._spacing = stored[1] - stored[0]
        self.frequency = stored[0] + self._spacing * np.arange(_REFINEMENT * len(stored)) / _REFINEMENT
        self._weight = Weight()
        if self.axis.weighted:
            self._weight = self.axis.weight(KINDS[STEADY], "emission", self._extent(0.5, 0))
        self.units = self._weight.units_of(series.units)

    def refined(self, spectra: np.ndarray) -> np.ndarray:
        """From the stored frequencies. A spectrum is the transform of a finite response, so this is exact."""
        fine = _REFINEMENT * np.fft.irfft(np.fft.rfft(spectra), len(self.frequency))
        return fine * self._weight(self.frequency)

    def refined_error(self, errors: np.ndarray) -> np.ndarray:
        rows = [np.interp(self.frequency, self.frequency[::_REFINEMENT], row) for row in errors]
        return np.array(rows) * self._weight(self.frequency)

    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """(times, frequencies), and the errors."""
        return self.refined(self._series.value), self.refined_error(self._series.error)

    def total(self, spectra: np.ndarray) -> np.ndarray:
        """R(0) of stored spectra: their emission over all frequencies."""
        return spectra.sum(axis=-1) * self._spacing / (math.pi * HBAR)

    def _extent(self, visible: float, margin: float) -> tuple[float, float]:
        size = abs(self._series.value).max(axis=0)
        low, high = self.frequency[::_REFINEMENT][size >= visible * size.max()][[0, -1]]
        return float(low - margin * (high - low + self._spacing)), float(
            high + margin * (high - low + self._spacing)
        )

    def limits(self) -> tuple[float, float]:
        """Ascending on the axis, around all that is visible."""
        return self.axis.ends(np.array(self._extent(_VISIBLE, _MARGIN)))

    def histories(self, at: Sequence[float] | None, normalize: bool) -> list[History]:
        """At these places of the axis, or over all frequencies."""
        if self.axis.weighted and not at:
            raise InputError(f"{self.axis.flag}: name a place in the spectrum with --at")
        curves = [("emission", KINDS[STEADY].units, self.total(self._series.blocks))]
        if at:
            each = self.refined(np.eye(self._series.shape[1]))
            curves = [
                (
                    f"emission at {place:g} {self.axis.unit}",
                    self.units,
                    self._series.blocks @ self.axis.at(place, self.frequency, each),
                )
                for place in at
            ]
        found = []
        for name, units, blocks in curves:
            if normalize:
                units, blocks = "normalised", blocks / (abs(self.jackknife.replicas(blocks)[0]).max() or 1.0)
            replicas = self.jackknife.replicas(blocks)
            found.append(History(name, units, self.time, replicas[0], self.jackknife.error(replicas), blocks))
        return found

    def decays(self) -> Decays:
        """A global fit, as of a measurement: the fewest lifetimes that serve all frequencies."""
        replicas = self.jackknife.replicas(self._series.blocks)
        peak, fit = abs(replicas[0]).max() or 1.0, _GlobalFit(self.time, self._lasts)
        shapes = replicas @ np.linalg.svd(replicas[0], full_matrices=False)[2][:_SHAPES].T / peak
        logs = np.empty((len(replicas), 0))

        def misfit() -> float:
            return float(abs(fit.residuals(logs[0], replicas[0])).max() / peak)

        while logs.shape[1] < min(_MOST_LIFETIMES, (len(self.time) - 1) // 2) and misfit() > _MISFIT:
            best = fit.with_one_more(logs[0], shapes[0])
            if np.diff(best).min(initial=np.inf) < math.log(_APART):
                break
            more = np.array([fit.improved(best, own) for own in shapes])
            if (self.jackknife.error(more) > _WIDEST_ERROR).any():
                break
            logs = more
        lifetimes = [
            self.jackknife.measured(np.exp(column)) if fit.is_seen(column[0]) else None for column in logs.T
        ]
        spectra = np.array(
            [np.linalg.pinv(fit.curves(row)) @ own for row, own in zip(logs, replicas, strict=True)]
        )
        return Decays(lifetimes + [None] * fit.lasting, spectra, misfit())


class _GlobalFit:
    """Of the logarithms of the lifetimes. For given ones the spectra are linear (variable projection)."""

    def __init__(self, time: np.ndarray, lasting: bool) -> None:
        self._time, self.lasting, later = time, lasting, time[time > 0] if time.any() else np.ones(1)
        self._bounds = math.log(later[0] / 4), math.log(_BEYOND * later[-1])

    def is_seen(self, log: float) -> bool:
        return log < self._bounds[1] - 0.01

    def curves(self, logs: np.ndarray) -> np.ndarray:
        return np.exp(-np.outer(self._time, np.r_[np.exp(-logs), [0] * self.lasting]))

    def residuals(self, logs: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        curves = self.curves(logs)
        return (spectra - curves @ (np.linalg.pinv(curves) @ spectra)).ravel()

    def improved(self, logs: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        from scipy.optimize import least_squares

        return np.sort(
            least_squares(self.residuals, logs, bounds=self._bounds, args=(spectra,), gtol=1e-12).x
        )

    def with_one_more(self, logs: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        guesses = (np.r_[logs, guess] for guess in np.linspace(*self._bounds, _TRIED + 2)[1:-1])
        return self.improved(
            min(guesses, key=lambda own: np.square(self.residuals(own, spectra)).sum()), spectra
        )
