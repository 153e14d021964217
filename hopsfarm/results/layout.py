"""Everything that is averaged, laid out as one row of real numbers for each trajectory."""

import math
from typing import NamedTuple

import numpy as np

from hopsfarm.results.moments import Moments
from hopsfarm.results.result import (
    Estimate,
    ScalarResult,
    SeriesResult,
    SignalResult,
    judged_error,
    relative_error,
)
from hopsfarm.results.tails import has_heavy_tails
from hopsfarm.results.transform import Transform
from hopsfarm.task import Scalar, Series, Signal

_HEAVY_TAILS_MARGIN = 3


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
        return rows[..., self.columns].view(self.dtype).reshape(*rows.shape[:-1], *self.shape)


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

    @classmethod
    def of(cls, estimate: Estimate) -> "Layout":
        return cls(tuple(estimate.signals.values()), (*_scalars(estimate), *estimate.series.values()))

    def matches(self, estimate: Estimate) -> bool:
        """Whether the rows behind `estimate` had this layout."""
        names = [signal.name for signal in self.signals]
        if names != sorted(estimate.signals) or set(self.scalars) != set(_scalars(estimate)):
            return False
        if {s.name: s.shape for s in self.series} != {s.name: s.shape for s in estimate.series.values()}:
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

    def nothing(self) -> Moments:
        return Moments(0, np.full(self.width, np.nan), np.zeros(self.width))

    def relative_error(self, moments: Moments) -> float:
        error = np.sqrt(moments.variance_of_mean())
        wholes = [self._spectra[signal.name] for signal in self.signals if not signal.is_part]
        errors = [relative_error(f.of(moments.mean), f.of(error)).max() for f in wholes]
        variance = moments.variance_of_mean()
        errors += [
            judged_error(s, self.values[s.name].of(moments.mean), self._error(s, variance))
            for s in self.series
        ]
        return float(np.max(errors))

    def _error(self, series: Series, variance: np.ndarray) -> np.ndarray:
        parts = self.values[series.name].of(variance)
        return np.sqrt(parts.real + parts.imag)

    def trusted_error(self, moments: Moments, blocks: np.ndarray, sizes: np.ndarray) -> float:
        """The relative error, with a margin on that of any signal whose tails are heavy."""
        error, worst = np.sqrt(moments.variance_of_mean()), 0.0
        for signal in (signal for signal in self.signals if not signal.is_part):
            field = self._spectra[signal.name]
            own = float(relative_error(field.of(moments.mean), field.of(error)).max())
            if signal.tails != "light":
                spectra = self._transforms[signal.name](self.responses[signal.name].of(blocks))
                own *= _HEAVY_TAILS_MARGIN if has_heavy_tails(signal, spectra, sizes) else 1
            worst = max(worst, own)
        return worst

    def largest_errors(self, moments: Moments) -> np.ndarray:
        """The largest standard error of each spectrum, signal after signal and t₂ after t₂."""
        error = np.sqrt(moments.variance_of_mean())
        return np.concatenate([[], *(f.of(error).max(axis=-1).ravel() for f in self._spectra.values())])

    def estimate(self, totals: Totals) -> Estimate:
        moments = totals.moments
        variance = moments.variance_of_mean()
        history = totals.history | {moments.size: self.largest_errors(moments)}
        widths = [math.prod(_waits(signal)) for signal in self.signals]
        errors = np.split(np.array(list(history.values())), np.cumsum(widths, dtype=int), axis=1)[:-1]
        signals = {}
        for signal, error_history in zip(self.signals, errors, strict=True):
            response, spectrum = self.responses[signal.name], self._spectra[signal.name]
            signals[signal.name] = SignalResult(
                **{key: getattr(signal, key) for key in Signal.__dataclass_fields__},
                response=response.of(moments.mean),
                response_error=np.sqrt(response.of(variance).real + response.of(variance).imag),
                frequency=self._transforms[signal.name].frequency,
                spectrum=spectrum.of(moments.mean),
                spectrum_error=np.sqrt(spectrum.of(variance)),
                scalars={s.name: self._scalar(s, totals) for s in self.scalars if s.signal == signal.name},
                blocks=response.of(totals.blocks),
                error_history=error_history.reshape(len(history), *_waits(signal)),
            )
        series = {
            s.name: SeriesResult(
                **{key: getattr(s, key) for key in Series.__dataclass_fields__},
                value=self.values[s.name].of(moments.mean),
                error=self._error(s, variance),
                blocks=self.values[s.name].of(totals.blocks),
            )
            for s in self.series
        }
        counts, cpu_times = np.array(list(history)), (totals.cpu_time, totals.ranking_cpu_time)
        return Estimate(moments.size, signals, totals.block_sizes, counts, *cpu_times, series=series)

    def totals(self, estimate: Estimate, moments: Moments) -> Totals:
        """The inverse of `estimate`, given the moments."""
        blocks = np.empty((len(estimate.block_sizes), self.sampled))
        for name, field in self.responses.items():
            field.of(blocks)[:] = estimate.signals[name].blocks
        for scalar in self.scalars:
            self.values[scalar.name].of(blocks)[:] = (
                estimate.signals[scalar.signal].scalars[scalar.name].blocks
            )
        for series in self.series:
            self.values[series.name].of(blocks)[:] = estimate.series[series.name].blocks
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
