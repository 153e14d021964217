"""Everything that is averaged, laid out as one row of real numbers for each trajectory."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from hopsfarm.results.moments import Moments, combine, has_heavy_tails
from hopsfarm.results.result import (
    Estimate,
    ScalarResult,
    SeriesResult,
    SignalResult,
    judged_error,
    relative_error,
)
from hopsfarm.results.transform import Transform
from hopsfarm.task import HEAVY_TAILS_MARGIN, Scalar, Series, Signal


class Totals(NamedTuple):
    """The averages in the form in which they can still be combined with others."""

    moments: Moments
    block_sizes: np.ndarray  # (B,)
    blocks: np.ndarray  # (B, Layout.sampled)
    history: dict[int, np.ndarray]  # Layout.largest_errors, by the count of trajectories
    cpu_time: float
    ranking_cpu_time: float


class _Field(NamedTuple):
    columns: slice
    shape: tuple[int, ...]
    dtype: type

    def of(self, rows: np.ndarray) -> np.ndarray:
        """A view of this field in one row or in many."""
        return self.shaped(rows[..., self.columns])

    def shaped(self, columns: np.ndarray) -> np.ndarray:
        return columns.view(self.dtype).reshape(*columns.shape[:-1], *self.shape)


class Layout:
    """A row holds what a trajectory gives, responses and scalars, and then what is derived from those."""

    def __init__(self, signals: tuple[Signal, ...], scalars: tuple[Scalar | Series, ...]) -> None:
        self.signals = tuple(sorted(signals, key=lambda signal: signal.name))
        by_name = sorted(scalars, key=lambda scalar: scalar.name)
        self.scalars = tuple(scalar for scalar in by_name if isinstance(scalar, Scalar))
        self.series = tuple(series for series in by_name if isinstance(series, Series))
        self._transforms = {signal.name: Transform(signal) for signal in self.signals}
        self.width = 0
        self.responses = {s.name: self._add((*_waits(s), len(s.time)), complex) for s in self.signals}
        self.values = {s.name: self._add((2, s.size) if s.ratio else (s.size,)) for s in self.scalars}
        self.values |= {s.name: self._add(s.shape, complex if s.is_complex else float) for s in self.series}
        self.sampled = self.width
        # The variance of a sum gives the covariance of its terms, which the error of a ratio needs.
        self._sums = {s.name: self._add((s.size,)) for s in self.scalars if s.ratio}
        self._spectra = {
            s.name: self._add((*_waits(s), len(self._transforms[s.name].frequency))) for s in self.signals
        }
        # Likewise for whatever has a divisor: a response, its spectrum or a series, each with that sum.
        divided = [(of[s.name], s.divisor) for s in self.signals for of in (self.responses, self._spectra)]
        divided += [(self.values[s.name], s.divisor) for s in self.series]
        self._ratios = [
            (field, self._add(field.shape, field.dtype).columns, self.values[divisor].columns)
            for field, divisor in divided
            if divisor
        ]
        self._judged: tuple[Signal | Series, ...] = (
            *(signal for signal in self.signals if not signal.is_part),
            *(series for series in self.series if series.judged != "no"),
        )

    @property
    def node_bytes(self) -> int:
        """Of a mean and its squares."""
        return 2 * 8 * self.width

    @classmethod
    def of(cls, estimate: Estimate) -> "Layout":
        return cls(tuple(estimate.signals.values()), (*_scalars(estimate), *estimate.series.values()))

    def matches(self, estimate: Estimate) -> bool:
        """Whether the rows behind `estimate` had this layout."""
        names = [signal.name for signal in self.signals]
        if names != sorted(estimate.signals) or set(self.scalars) != set(_scalars(estimate)):
            return False
        forms = {s.name: (s.shape, s.divisor) for s in estimate.series.values()}
        if {s.name: (s.shape, s.divisor) for s in self.series} != forms:
            return False
        return all(
            _same_grid(coordinate.values, estimate.series[series.name].coordinates[name].values)
            for series in self.series
            for name, coordinate in series.coordinates.items()
        ) and all(
            signal.window == (other := estimate.signals[signal.name]).window
            and _same_grid(signal.time, other.time)
            and _same_grid(signal.t2, other.t2)
            and _same_grid(self._transforms[signal.name].frequency, other.frequency)
            for signal in self.signals
        )

    def _add(self, shape: tuple[int, ...], dtype: type = float) -> _Field:
        start = self.width
        self.width += math.prod(shape) * (2 if dtype is complex else 1)
        return _Field(slice(start, self.width), shape, dtype)

    def derive(self, rows: np.ndarray) -> None:
        """Fill in the columns after the sampled ones."""
        for name, field in self._sums.items():
            field.of(rows)[:] = self.values[name].of(rows).sum(axis=-2)
        for name, field in self._spectra.items():
            field.of(rows)[:] = self._transforms[name](self.responses[name].of(rows))
        for field, sums, divisor in self._ratios:
            rows[..., sums] = rows[..., field.columns] + rows[..., divisor]

    def _divided(self, moments: Moments) -> Moments:
        """With each ratio of two means in place of its numerator, and its squares to first order."""
        if not self._ratios:
            return moments
        mean, squares = moments.mean.copy(), moments.squares.copy()
        for (own, *_), sums, divisor in self._ratios:
            below, scatter = _nonzero(moments.mean[divisor]), moments.squares[divisor]
            mean[own] /= below
            covariance = (squares[sums] - squares[own] - scatter) / 2
            squares[own] += mean[own] * (mean[own] * scatter - 2 * covariance)
            squares[own] = np.maximum(squares[own], 0) / below**2
        return Moments(moments.size, mean, squares)

    def _linearised(self, blocks: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Blocks whose plain mean is each ratio, and that scatter as it does. `mean` is undivided."""
        linear = blocks.copy() if self._ratios else blocks
        for (own, *_), _, divisor in self._ratios:
            if own.stop <= self.sampled:
                below = _nonzero(mean[divisor])
                linear[:, own] = (blocks[:, own] - mean[own] / below * (blocks[:, divisor] - below)) / below
        return linear

    def nothing(self) -> Moments:
        return Moments(0, np.full(self.width, np.nan), np.zeros(self.width))

    def relative_error(self, nodes: Sequence[Moments]) -> float:
        """That of the least certain spectrum or series, over all the trajectories of `nodes`."""
        return float(np.max([0.0, *(self._judged_error(judged, nodes) for judged in self._judged)]))

    def trusted_error(
        self, nodes: Sequence[Moments], blocks: Sequence[np.ndarray], sizes: np.ndarray
    ) -> float:
        """The same, with a margin on the error of whatever has heavy tails."""
        worst = 0.0
        if self._ratios:
            blocks = list(self._linearised(np.array(blocks), reduce(combine, nodes).mean))
        for judged in self._judged:
            heavy = judged.tails != "light" and has_heavy_tails(judged, self._by_block(judged, blocks), sizes)
            worst = max(worst, self._judged_error(judged, nodes) * (HEAVY_TAILS_MARGIN if heavy else 1))
        return worst

    def _judged_error(self, judged: Signal | Series, nodes: Sequence[Moments]) -> float:
        # Only its own columns are combined, which are a small part of a row of maps.
        field = (self.values if isinstance(judged, Series) else self._spectra)[judged.name]
        if judged.divisor and nodes:
            nodes = [self._divided(reduce(combine, nodes))]
        moments = reduce(combine, [node.of(field.columns) for node in nodes or [self.nothing()]])
        mean, error = field.shaped(moments.mean), _error(field.shaped(moments.variance_of_mean()))
        if isinstance(judged, Series):
            return judged_error(judged, mean, error)
        return float(relative_error(mean, error).max())

    def _by_block(self, judged: Signal | Series, blocks: Sequence[np.ndarray]) -> np.ndarray:
        if isinstance(judged, Series):
            return np.array([self.values[judged.name].of(block) for block in blocks])
        return self._transforms[judged.name](np.array([self.responses[judged.name].of(b) for b in blocks]))

    def largest_errors(self, moments: Moments) -> np.ndarray:
        """The largest standard error of each spectrum, signal after signal and t₂ after t₂."""
        error = np.sqrt(self._divided(moments).variance_of_mean())
        return np.concatenate([[], *(f.of(error).max(axis=-1).ravel() for f in self._spectra.values())])

    def estimate(self, totals: Totals) -> Estimate:
        moments = self._divided(totals.moments)
        variance = moments.variance_of_mean()
        history = totals.history | {moments.size: self.largest_errors(totals.moments)}
        blocks = self._linearised(totals.blocks, totals.moments.mean)
        widths = [math.prod(_waits(signal)) for signal in self.signals]
        errors = np.split(np.array(list(history.values())), np.cumsum(widths, dtype=int), axis=1)[:-1]
        signals = {}
        for signal, error_history in zip(self.signals, errors, strict=True):
            response, spectrum = self.responses[signal.name], self._spectra[signal.name]
            signals[signal.name] = SignalResult(
                **{key: getattr(signal, key) for key in Signal.__dataclass_fields__},
                response=response.of(moments.mean),
                response_error=_error(response.of(variance)),
                frequency=self._transforms[signal.name].frequency,
                spectrum=spectrum.of(moments.mean),
                spectrum_error=np.sqrt(spectrum.of(variance)),
                scalars={s.name: self._scalar(s, totals) for s in self.scalars if s.signal == signal.name},
                blocks=response.of(blocks),
                undivided=response.of(totals.blocks) if signal.divisor else None,
                error_history=error_history.reshape(len(history), *_waits(signal)),
            )
        series = {
            s.name: SeriesResult(
                **{key: getattr(s, key) for key in Series.__dataclass_fields__},
                value=self.values[s.name].of(moments.mean),
                error=_error(self.values[s.name].of(variance)),
                blocks=self.values[s.name].of(blocks),
                undivided=self.values[s.name].of(totals.blocks) if s.divisor else None,
            )
            for s in self.series
        }
        counts, cpu_times = np.array(list(history)), (totals.cpu_time, totals.ranking_cpu_time)
        return Estimate(moments.size, signals, totals.block_sizes, counts, *cpu_times, series=series)

    def totals(self, estimate: Estimate, moments: Moments) -> Totals:
        """The inverse of `estimate`, given the moments."""
        blocks = np.empty((len(estimate.block_sizes), self.sampled))
        for name, field in self.responses.items():
            own = estimate.signals[name]
            field.of(blocks)[:] = own.blocks if own.undivided is None else own.undivided
        for scalar in self.scalars:
            self.values[scalar.name].of(blocks)[:] = (
                estimate.signals[scalar.signal].scalars[scalar.name].blocks
            )
        for series in self.series:
            found = estimate.series[series.name]
            self.values[series.name].of(blocks)[:] = (
                found.blocks if found.undivided is None else found.undivided
            )
        histories = [estimate.signals[signal.name].error_history for signal in self.signals]
        errors = np.column_stack([np.empty((len(estimate.history), 0)), *histories])
        history = dict(zip(estimate.history.tolist(), errors, strict=True))
        return Totals(
            moments, estimate.block_sizes, blocks, history, estimate.cpu_time, estimate.ranking_cpu_time
        )

    def _scalar(self, scalar: Scalar, totals: Totals) -> ScalarResult:
        field, variances = self.values[scalar.name], totals.moments.variance_of_mean()
        value, variance = field.of(totals.moments.mean), field.of(variances)
        if scalar.ratio:
            (numerator, denominator), (above, below) = value, variance
            covariance = (self._sums[scalar.name].of(variances) - above - below) / 2
            with np.errstate(divide="ignore", invalid="ignore"):
                value = numerator / denominator
                variance = np.maximum(above - 2 * value * covariance + value**2 * below, 0) / denominator**2
        return ScalarResult(value, np.sqrt(variance), field.of(totals.blocks))


def _error(variance: np.ndarray) -> np.ndarray:
    """A complex `variance` holds that of the real part and that of the imaginary part."""
    return np.sqrt(variance.real + variance.imag)


def _nonzero(divisor: np.ndarray) -> np.ndarray:
    """A ratio is unknown for as long as no trajectory has had any weight."""
    return np.where(divisor == 0, np.nan, divisor)


def _waits(signal: Signal) -> tuple[int, ...]:
    return () if signal.t2 is None else (len(signal.t2),)


def _scalars(estimate: Estimate) -> tuple[Scalar, ...]:
    return tuple(
        Scalar(signal.name, name, len(scalar.value), scalar.ratio)
        for signal in estimate.signals.values()
        for name, scalar in signal.scalars.items()
    )


def _same_grid(first: np.ndarray | None, second: np.ndarray | None) -> bool:
    if first is None or second is None:
        return first is second
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-9, atol=1e-6)
