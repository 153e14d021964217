"""The two-dimensional spectrum of a result, on a finer grid than the stored one, and cuts through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.errors import InputError
from hopsfarm.results.result import Estimate, SeriesResult
from hopsfarm.signals.two_dimensional import NAME, PHASINGS, SPECTRUM, MapAxis, absorptive

_FINEST = 256  # frequencies along an axis, unless more are stored
# As for a curve, but a map's wings are wide and faint, so the floor is higher.
_VISIBLE, _SIGMAS, _MARGIN = 0.05, 4, 0.15


@dataclass(frozen=True, eq=False)
class Map:
    """At one waiting time. Arrays over frequency are (W₁, W)."""

    estimate: Estimate
    row: int

    @property
    def stored(self) -> SeriesResult:
        return self.estimate.series[SPECTRUM]

    @property
    def t2(self) -> float:
        return float(self.stored.coordinates["t2"].values[self.row])

    @cached_property
    def jackknife(self) -> Jackknife:
        return Jackknife(self.estimate.block_sizes)

    @cached_property
    def axes(self) -> tuple[MapAxis, MapAxis]:
        coordinates, about = self.stored.coordinates, self.stored.attributes
        first, third = (
            MapAxis(
                coordinates[time].values, float(about["carrier"]), str(about["window"]), max(count, _FINEST)
            )
            for time, count in zip(("time1", "time"), self.stored.shape[1:], strict=True)
        )
        return first, third

    def _responses(self) -> list[np.ndarray]:
        """Replicas of both phasings."""
        series = (self.estimate.series[f"{NAME}/{name}"] for name in PHASINGS)
        return [self.jackknife.replicas(one.blocks[:, self.row]) for one in series]

    def replicas(self) -> np.ndarray:
        return np.array([absorptive(*self.axes, *both) for both in zip(*self._responses(), strict=True)])

    @cached_property
    def _measured(self) -> tuple[np.ndarray, np.ndarray]:
        replicas = self.replicas()
        return replicas[0].copy(), self.jackknife.error(replicas)

    @property
    def spectrum(self) -> np.ndarray:
        return self._measured[0]

    @property
    def error(self) -> np.ndarray:
        return self._measured[1]

    @property
    def peak(self) -> float:
        return float(abs(self.spectrum).max()) or 1.0

    def at(self, excitation: float, detection: float) -> np.ndarray:
        """Replicas of the spectrum at two frequencies."""
        first, third = (axis.row(at) for axis, at in zip(self.axes, (excitation, detection), strict=True))
        nonrephasing, rephasing = self._responses()
        return (nonrephasing @ third @ first + rephasing @ third @ first.conj()).real

    def pump_probe(self) -> tuple[np.ndarray, np.ndarray]:
        """With its error, over the detection frequency: t₁ = 0, as the mean of both phasings."""
        replicas = self.axes[1](np.mean(self._responses(), axis=0)[:, 0]).real
        return replicas[0], self.jackknife.error(replicas)


def maps_of(estimate: Estimate, t2: Sequence[float] | None = None) -> list[Map]:
    """Of the given waiting times, or of all; ascending."""
    path = getattr(estimate, "path", None) or "the result"
    if SPECTRUM not in estimate.series:
        raise InputError(f"{path} holds no two-dimensional spectrum: a job asks under spectra.{NAME}")
    if not estimate.trajectories:
        raise InputError(f"{path} holds no trajectories yet")
    stored = estimate.series[SPECTRUM].coordinates["t2"].values
    for wanted in t2 or ():
        if not np.isclose(wanted, stored).any():
            listed = ", ".join(f"{time:g}" for time in stored)
            raise InputError(f"--t2: there is no waiting time of {wanted:g} fs, only {listed}")
    return [
        Map(estimate, int(row)) for row in np.argsort(stored) if not t2 or np.isclose(t2, stored[row]).any()
    ]


def extent(maps: Sequence[Map]) -> tuple[float, float]:
    """One range of frequencies for both axes, around all that stands out."""
    low, high = math.inf, -math.inf
    for one in maps:
        floor = np.clip(_SIGMAS * np.nan_to_num(one.error), _VISIBLE * one.peak, one.peak / 2)
        for axis, places in zip(one.axes, np.nonzero(abs(one.spectrum) >= floor), strict=True):
            low, high = min([low, *axis.frequency[places]]), max([high, *axis.frequency[places]])
    band = maps[0].axes[1].frequency
    if not low < high:
        return float(band[0]), float(band[-1])
    margin = _MARGIN * (high - low)
    return float(max(low - margin, band[0])), float(min(high + margin, band[-1]))
