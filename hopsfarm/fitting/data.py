"""Measured spectra, and how a model is laid over them with a free scale and a baseline."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hopsfarm.analysis.axis import measured_power
from hopsfarm.errors import InputError
from hopsfarm.job.schema.fit import Measurement as Keys
from hopsfarm.job.two_columns import AXIS_UNITS, wavenumbers
from hopsfarm.signals import KINDS
from hopsfarm.tables.measured import Measurement, read_measurement
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming

_FEWEST_POINTS = 5  # beside those that a baseline takes; fewer cannot show their own noise
_MOST_POINTS = 4000  # no band has so many features; neighbours are averaged beyond it


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a sample's signal is wanted."""

    label: str
    signal: str
    sample: int
    frequency: np.ndarray  # cm⁻¹, ascending
    factor: np.ndarray  # on the line shape


@dataclass(frozen=True, eq=False)
class Spectrum(Grid):
    """A measured one. Residuals are counted in units of `sigma`."""

    key: str
    understood: str
    unit: str
    axis: np.ndarray  # in that unit
    intensity: np.ndarray
    error: np.ndarray | None
    weight: float
    degree: int  # of the baseline; −1 is none

    @property
    def peak(self) -> float:
        return float(abs(self.intensity).max())

    @cached_property
    def sigma(self) -> np.ndarray:
        return np.full(len(self.axis), self.peak) if self.error is None else self.error

    @cached_property
    def baselines(self) -> np.ndarray:
        """(points, degree + 1), orthonormal."""
        powers = np.vander((self.axis - self.axis.mean()) / np.ptp(self.axis), self.degree + 1)
        return np.linalg.qr(powers / self.sigma[:, None])[0] if self.degree >= 0 else powers

    def levelled(self, columns: np.ndarray) -> np.ndarray:
        """(points, ...) over `sigma`, and without what a baseline can take."""
        columns = (columns.T / self.sigma).T
        return columns - self.baselines @ (self.baselines.T @ columns) if self.degree >= 0 else columns

    @cached_property
    def target(self) -> np.ndarray:
        return self.levelled(self.intensity)

    def match(self, model: np.ndarray) -> "Match":
        shape = self.levelled(model)
        size = float(np.linalg.norm(shape)) or 1.0
        height = max(float(shape @ self.target) / size, 0.0)
        return Match(self, shape / size, height / size, shape * (height / size) - self.target)


class Match(NamedTuple):
    spectrum: Spectrum
    shape: np.ndarray  # the levelled model, of length 1
    scale: float
    residual: np.ndarray  # the fit less the data, over `sigma`

    def change(self, columns: np.ndarray) -> np.ndarray:
        """Of the residual, for changes (points, n) of the model, once the scale has followed."""
        levelled = self.spectrum.levelled(columns)
        return self.scale * (levelled - np.outer(self.shape, self.shape @ levelled))


def places(grids: Sequence[Grid]) -> list[slice]:
    """Of each, among the points of all."""
    ends = np.cumsum([len(grid.frequency) for grid in grids]).tolist()
    return [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]


def matches(data: Sequence[Spectrum], model: np.ndarray) -> list[Match]:
    return [spectrum.match(model[place]) for spectrum, place in zip(data, places(data), strict=True)]


def read_data(key: str, keys: Keys, reader: TableReader, label: str, sample: int) -> Spectrum:
    found, error, words = _read(key, keys, reader)
    understood = f"measured: {found}{words} ({keys.file or key}, as {keys.signal.replace('_', ' ')})"
    frequency = wavenumbers(found.axis, found.unit)
    rows = np.argsort(frequency, kind="stable")
    if keys.range:
        rows = rows[(found.axis[rows] >= min(keys.range)) & (found.axis[rows] <= max(keys.range))]
        understood += f"; {len(rows)} are in the range"
    with naming(f"{key}.range" if keys.range else key):
        if (count := len(set(frequency[rows]))) < (needed := _FEWEST_POINTS + keys.baseline + 1):
            raise InputError(
                f"holds {count} points, and a fit needs {needed} or more; the table runs from "
                f"{found.axis.min():g} to {found.axis.max():g} {found.unit}"
            )
        if not np.ptp(found.intensity[rows]):
            raise InputError(f"the intensity is {found.intensity[rows[0]]:g} everywhere")
        if keys.weighted and frequency[rows[0]] <= 0:
            raise InputError("has a frequency that is not positive; for a line shape, set weighted: false")
    starts = np.arange(0, len(rows), together := math.ceil(len(rows) / _MOST_POINTS))
    counts = np.diff(starts, append=len(rows))
    understood += f"; every {together} are averaged" * (together > 1)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[rows], starts) / counts

    frequency = mean(frequency)
    power = measured_power(KINDS[keys.signal], found.unit) if keys.weighted else 0
    factor = (frequency / (frequency.mean() or 1)) ** power
    error = None if error is None else np.sqrt(mean(error**2) / counts)
    measured = mean(found.axis), mean(found.intensity), error, keys.weight, keys.baseline
    return Spectrum(label, keys.signal, sample, frequency, factor, key, understood, found.unit, *measured)


def _read(key: str, keys: Keys, reader: TableReader) -> tuple[Measurement, np.ndarray | None, str]:
    def read(column: int | str | None) -> Measurement:
        return read_measurement(reader, key, keys.source(), AXIS_UNITS, column, keys.block)

    column = keys.error["column"] if isinstance(keys.error, dict) else None
    if type(keys.error) is int and keys.error > 2:  # a whole number is a column, if the table has it
        with suppress(InputError):
            table = replace(keys.source(), columns=[1, keys.error])
            read_measurement(reader.on_trial(), key, table, AXIS_UNITS, block=keys.block)
            column = keys.error
    found = read(column)
    if column is not None:
        return found, found.error, f"; errors from column {column!r}"
    if type(keys.error) is int and keys.error > max(abs(found.intensity).max(), 2):
        raise InputError(
            f"{key}.error: the table has no errors in a column {keys.error}, and as a number that exceeds "
            f"the peak. If the number is meant, write {keys.error}.0"
        )
    if keys.error is not None:
        return found, np.full(len(found.axis), float(keys.error)), f"; each has the error {keys.error:g}"
    return found, None, ""
