"""A two-dimensional spectrum on a finer grid than the stored one, and the numbers read off it, in cm⁻¹."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Literal

import numpy as np
from scipy.ndimage import maximum_filter

from hopsfarm.analysis.instrument import Laser
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.errors import InputError
from hopsfarm.results.result import Estimate, SeriesResult, SignalResult
from hopsfarm.results.transform import Transform
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.two_dimensional import PHASINGS, SPECTRUM, TWO_DIMENSIONAL, MapAxis, absorptive
from hopsfarm.task import Signal

_FINEST = 256  # frequencies along an axis, unless more are stored
# As for a curve, but a map's wings are wide and faint, so the floor is higher.
_VISIBLE, _SIGMAS, _MARGIN = 0.05, 4, 0.15

# Of the peak, and in errors; a map gives noise more chances than a curve does.
_LEAST_HEIGHT, _PEAK_SIGMAS = 0.1, 4.5
_MOST_PEAKS, _CROSSED = 6, 2  # they keep the report short; n diagonal peaks have n(n − 1) crossings
_FEWEST_SLICES = 3  # any two lie on a line
_LEAST_PASSED = 1e-3  # of the peak; a laser that leaves less shows only wings and noise


@dataclass(frozen=True, eq=False)
class Map:
    """At one waiting time. Arrays over frequency are (W₁, W)."""

    estimate: Estimate
    row: int
    laser: Laser | None = None

    def passed(self, first: np.ndarray, third: np.ndarray) -> np.ndarray:
        """(W₁, W) the laser's filter. Two fields excite, and two detect, so each axis has its intensity."""
        return np.outer(self.laser(first), self.laser(third)) if self.laser else np.ones((1, 1))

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
        series = (self.estimate.series[f"{TWO_DIMENSIONAL}/{name}"] for name in PHASINGS)
        return [self.jackknife.replicas(one.blocks[:, self.row]) for one in series]

    def replicas(self) -> np.ndarray:
        maps = np.array([absorptive(*self.axes, *both) for both in zip(*self._responses(), strict=True)])
        return maps * self.passed(*(axis.frequency for axis in self.axes)) if self.laser else maps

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
        passed = self.passed(np.array([excitation]), np.array([detection]))[0, 0]
        return passed * (nonrephasing @ third @ first + rephasing @ third @ first.conj()).real

    def pump_probe(self) -> tuple[np.ndarray, np.ndarray]:
        """With its error, over the detection frequency: t₁ = 0, as the mean of both phasings."""
        replicas = self.axes[1](np.mean(self._responses(), axis=0)[:, 0]).real
        return replicas[0], self.jackknife.error(replicas)


def maps_of(estimate: Estimate, t2: Sequence[float] | None = None, laser: Laser | None = None) -> list[Map]:
    """Of the given waiting times, or of all; ascending."""
    path = getattr(estimate, "path", None) or "the result"
    if SPECTRUM not in estimate.series:
        raise InputError(
            f"{path} holds no two-dimensional spectrum: a job asks under spectra.{TWO_DIMENSIONAL}"
            + f". Its {PUMP_PROBE} is shown by --kind ta-spectra" * (PUMP_PROBE in estimate.signals)
        )
    if not estimate.trajectories:
        raise InputError(f"{path} holds no trajectories yet")
    stored = estimate.series[SPECTRUM].coordinates["t2"].values
    for wanted in t2 or ():
        if not np.isclose(wanted, stored).any():
            listed = ", ".join(f"{time:g}" for time in stored)
            raise InputError(f"--t2: there is no waiting time of {wanted:g} fs, only {listed}")
    rows = [int(row) for row in np.argsort(stored) if not t2 or np.isclose(t2, stored[row]).any()]
    maps = [Map(estimate, row, laser) for row in rows]
    if laser:
        _require_light(maps[0])
    return maps


def _require_light(one: Map) -> None:
    first, third = (one.stored.coordinates[name].values for name in ("frequency1", "frequency"))
    size = abs(one.stored.value).max(axis=0)
    if (size * one.passed(first, third)).max() < _LEAST_PASSED * size.max():
        raise InputError(
            f"--laser: it misses the spectrum, which is near {third[size.max(axis=0).argmax()]:.0f} cm⁻¹. "
            "Give its unit with --axis or --measured-unit, or move the spectrum with --shift"
        )


def pump_probe_of(estimate: Estimate) -> SignalResult:
    """The signal that the maps hold at t₁ = 0: the mean of both phasings."""
    one = maps_of(estimate)[0]
    t2, time = (one.stored.coordinates[name].values for name in ("t2", "time"))
    about, jackknife = one.stored.attributes, one.jackknife
    window: Literal["cosine", "none"] = "cosine" if about["window"] == "cosine" else "none"
    signal = Signal(PUMP_PROBE, time, float(about["carrier"]), "dipole^4", t2, window)
    blocks = np.mean(
        [estimate.series[f"{TWO_DIMENSIONAL}/{name}"].blocks[:, :, 0] for name in PHASINGS], axis=0
    )
    transform, responses = Transform(signal), jackknife.replicas(blocks)
    spectra = transform(responses)
    return SignalResult(
        **vars(signal),
        response=responses[0],
        response_error=jackknife.error(responses),
        frequency=transform.frequency,
        spectrum=spectra[0],
        spectrum_error=jackknife.error(spectra),
        scalars={},
        blocks=blocks,
        error_history=np.empty((0, len(t2))),
    )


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


@dataclass(frozen=True)
class MapPeak:
    kind: Literal["diagonal", "cross"]
    excitation: float
    detection: float
    amplitudes: tuple[Measured, ...]  # at these two frequencies, for each waiting time


@dataclass(frozen=True)
class MapAnalysis:
    units: str
    t2: tuple[float, ...]  # ascending
    peaks: tuple[MapPeak, ...]
    # Of the tallest peak at the first waiting time: the slope of its ridge, d(detection)/d(excitation).
    centre_line_slopes: tuple[Measured | None, ...]


def analyze_maps(
    estimate: Estimate, t2: Sequence[float] | None = None, laser: Laser | None = None
) -> MapAnalysis | None:
    if SPECTRUM not in estimate.series:
        return None
    maps = maps_of(estimate, t2, laser)
    peaks = tuple(
        MapPeak(kind, first, third, tuple(one.jackknife.measured(one.at(first, third)) for one in maps))
        for kind, first, third in _places(maps)
    )
    top = np.unravel_index(maps[0].spectrum.argmax(), maps[0].spectrum.shape)
    slopes = tuple(_centre_line_slope(one, int(top[0]), int(top[1])) for one in maps)
    return MapAnalysis(maps[0].stored.units, tuple(one.t2 for one in maps), peaks, slopes)


def _half_height(line: np.ndarray, top: int) -> tuple[int, int]:
    """The first and the last point around `top` that are over half its height."""
    below = np.r_[-1, np.flatnonzero(line * np.sign(line[top]) < abs(line[top]) / 2), len(line)]
    after = below.searchsorted(top)
    return int(below[after - 1]) + 1, int(below[after]) - 1


def _places(maps: Sequence[Map]) -> Iterator[tuple[Literal["diagonal", "cross"], float, float]]:
    """The extrema that stand out at any waiting time, and where the tallest diagonal ones cross."""
    first, third = (axis.frequency for axis in maps[0].axes)
    found = []
    for one in maps:
        size = abs(one.spectrum)
        clear = size > np.maximum(_LEAST_HEIGHT * one.peak, _PEAK_SIGMAS * np.nan_to_num(one.error))
        for row, column in np.argwhere(clear & (size == maximum_filter(size, 5))).tolist():
            (left, right), (low, high) = _half_height(size[:, column], row), _half_height(size[row], column)
            width = min(first[right] - first[left], third[high] - third[low]) / 2
            found.append((-size[row, column], float(first[row]), float(third[column]), width))
    kept: list[tuple[float, float, float]] = []

    def is_new(x: float, y: float) -> bool:
        return all(max(abs(x - other_x), abs(y - other_y)) > width for other_x, other_y, width in kept)

    for _, x, y, width in sorted(found):
        if len(kept) < _MOST_PEAKS and is_new(x, y):
            kept.append((x, y, width))
    diagonal = [(x, y) for x, y, width in kept if abs(x - y) <= width]
    yield from (("diagonal", x, y) for x, y in sorted(diagonal))
    crossings = [(x, y) for (x, _), (_, y) in permutations(diagonal[:_CROSSED], 2) if is_new(x, y)]
    others = [(x, y) for x, y, _ in kept if (x, y) not in diagonal]
    yield from (("cross", x, y) for x, y in sorted(others + crossings))


def _climbed(line: np.ndarray, place: int) -> int:
    while 0 < place < len(line) - 1 and line[place] < max(line[place - 1], line[place + 1]):
        place += 1 if line[place + 1] > line[place - 1] else -1
    return place


def _centre_line_slope(one: Map, row: int, column: int) -> Measured | None:
    """Through the maxima along the detection, over the excitations within the peak's half height."""
    spectrum, (first, third) = one.spectrum, (axis.frequency for axis in one.axes)
    for _ in range(len(first)):  # the peak moves as the bath relaxes
        column = _climbed(spectrum[row], column)
        row = _climbed(spectrum[:, column], row)
    if not spectrum[row, column] > _PEAK_SIGMAS * np.nan_to_num(one.error[row, column]):
        return None
    low, high = _half_height(spectrum[:, column], row)
    rows = np.arange(low, high + 1)
    ridge = np.array([_climbed(spectrum[each], column) for each in rows])
    if len(rows) < _FEWEST_SLICES or ridge.min() < 1 or ridge.max() > len(third) - 2:
        return None
    left, middle, right = one.replicas()[:, rows, ridge + np.array([[-1], [0], [1]])].swapaxes(0, 1)
    centres = third[ridge] + (third[1] - third[0]) * (left - right) / (2 * (left - 2 * middle + right))
    offsets = first[rows] - first[rows].mean()
    return one.jackknife.measured(centres @ offsets / (offsets @ offsets))


def map_rows(analysis: MapAnalysis) -> Iterator[tuple[str, ...]]:
    yield "", "excitation", "detection", *(f"t2 = {t2:g} fs" for t2 in analysis.t2)
    for peak in analysis.peaks:
        yield (
            f"{peak.kind} peak",
            f"{peak.excitation:z.0f}",
            f"{peak.detection:z.0f}",
            *map(str, peak.amplitudes),
        )
    yield (
        "centre-line slope",
        "",
        "",
        *(str(slope or "no clear peak") for slope in analysis.centre_line_slopes),
    )
