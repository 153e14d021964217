"""The single spectra of a result: one for each signal and waiting time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.results.result import Estimate, SignalResult
from hopsfarm.results.transform import Transform
from hopsfarm.signals import KINDS
from hopsfarm.signals.dynamics import POPULATION
from hopsfarm.signals.kind import Kind
from hopsfarm.signals.kinetics import DOMAIN_POPULATION
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.two_dimensional import SPECTRUM

SIGNALS = tuple(KINDS)
# Points for each stored one, to draw smooth peaks; a long grid is smooth already.
_REFINEMENT, _MOST_REFINED = 4, 2**14
# Of the peak, about a line's thickness; of the range; errors that noise seldom reaches.
_VISIBLE, _MARGIN, _SIGMAS = 0.01, 0.1, 4


class Weight(NamedTuple):
    """What turns a line shape into a measured spectrum: scale × (ω + shift)^power."""

    power: int = 0
    scale: float = 1.0
    shift: float = 0.0  # cm⁻¹
    units: str = ""  # what it adds to the line shape's, or with `absolute` all of them
    absolute: bool = False
    # Of a sampled divisor within the scale: by what share it is off in each block, and its relative error.
    excess: np.ndarray | None = None
    uncertainty: float = 0.0

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        return self.scale * np.maximum(frequency + self.shift, 0) ** self.power

    def units_of(self, line_shape: str) -> str:
        return self.units if self.absolute else line_shape + self.units

    def error(self, frequency: np.ndarray, line_shape: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Of the weighted spectrum. A divisor's error counts as independent."""
        return np.hypot(error, self.uncertainty * line_shape) * self(frequency)

    def blocks(self, frequency: np.ndarray, line_shape: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """The weighted block means, which scatter as the ratio to any divisor does."""
        if self.excess is not None:
            blocks = blocks - np.multiply.outer(self.excess, line_shape)
        return blocks * self(frequency)


@dataclass(frozen=True, eq=False)
class Curve:
    """One spectrum. Its `frequency`, `spectrum` and `error` are on a finer grid than the stored one."""

    signal: SignalResult
    row: int | None  # into `signal.t2`
    weight: Weight = Weight()
    source: Estimate | None = None  # whose pump sets the scale of absolute units

    @property
    def kind(self) -> Kind:
        return KINDS[self.signal.name.partition("/")[0]]

    @property
    def units(self) -> str:
        """Of the spectrum."""
        return self.weight.units_of(f"{self.signal.units} fs")

    @property
    def t2(self) -> float | None:
        return None if self.signal.t2 is None else float(self.signal.t2[self.row])

    @property
    def name(self) -> str:
        name = self.signal.name.replace("_", " ").replace("fluorescence/regions/", "region ")
        return name.replace("/regions/", " of region ").replace("/", " ")

    @property
    def title(self) -> str:
        return self.name + ("" if self.t2 is None else f" at t2 = {self.t2:g} fs")

    def pick(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """This curve's part of an array that has the waiting times, if there are any, along `axis`."""
        return values if self.row is None else values.take(self.row, axis)

    @cached_property
    def transform(self) -> Transform:
        stored = self.signal.frequency
        factor = max(1, min(_REFINEMENT, _MOST_REFINED // len(stored)))
        # The slack keeps rounding from doubling the grid once more.
        return Transform(replace(self.signal, resolution=1.001 * (stored[1] - stored[0]) / factor))

    @property
    def frequency(self) -> np.ndarray:
        return self.transform.frequency

    @cached_property
    def _line_shape(self) -> np.ndarray:
        return self.transform(self.pick(self.signal.response))

    @cached_property
    def spectrum(self) -> np.ndarray:
        return self._line_shape * self.weight(self.frequency)

    @cached_property
    def error(self) -> np.ndarray:
        error = np.interp(self.frequency, self.signal.frequency, self.pick(self.signal.spectrum_error))
        return self.weight.error(self.frequency, self._line_shape, error)

    @property
    def block_spectra(self) -> np.ndarray:
        blocks = self.transform(self.pick(self.signal.blocks, 1))
        return self.weight.blocks(self.frequency, self._line_shape, blocks)

    @property
    def peak(self) -> float:
        """What a normalised spectrum is divided by: its largest magnitude, or 1 if it is all zero."""
        return float(abs(self.spectrum).max()) or 1.0

    def extent(self, visible: float = _VISIBLE, margin: float = _MARGIN) -> tuple[float, float]:
        """The frequencies between which the spectrum exceeds the noise and a share of its peak."""
        size = abs(self.spectrum)
        floor = np.clip(_SIGMAS * np.nan_to_num(self.error), visible * size.max(), size.max() / 2)
        low, high = self.frequency[size >= floor][[0, -1]]
        return float(low - margin * (high - low)), float(high + margin * (high - low))


def curves_of(
    estimate: Estimate, signals: Sequence[str] | None = None, t2: Sequence[float] | None = None
) -> list[Curve]:
    """The spectra of the given signals and waiting times, or of all; by ascending t₂."""
    if not estimate.trajectories:
        raise InputError(f"{getattr(estimate, 'path', None) or 'the result'} holds no trajectories yet")
    if not estimate.signals and not signals:
        path = getattr(estimate, "path", None) or "the result"
        raise InputError(f"{path} holds no spectra: choose another --kind")
    held = [estimate.signals[name] for name in signals or SIGNALS if name in estimate.signals]
    if waits := [signal.t2 for signal in held if signal.t2 is not None]:
        _require_times(np.concatenate(waits), t2 or ())
    return [Curve(signal, row, source=estimate) for signal in held for row in _rows(signal, t2)]


def waiting_curves(
    result: Estimate, t2: Sequence[float] | None = None, with_scalars: bool = False
) -> list[Curve]:
    """Of the fluorescence against t₂, or else of the pump-probe signal."""
    names = [name for name in SIGNALS if KINDS[name].waits]
    held = [name for name in names if name in result.signals]
    held.sort(key=lambda name: with_scalars and not result.signals[name].scalars)
    return curves_of(result, held[:1] or names, t2)


def kind_for(result: Estimate, asked: str | None) -> str:
    """Of picture or table: the one asked for, or else the spectra if there are any."""
    kind = asked or (
        "populations"
        if {POPULATION, DOMAIN_POPULATION} & set(result.series) and not result.signals
        else "spectra"
    )
    if SPECTRUM in result.series and not result.signals and kind in ("spectra", "series"):
        kind = "2d"
    if not asked and {name.partition("/")[0] for name in result.signals} == {PUMP_PROBE}:
        kind = "ta-spectra"
    return kind


def _rows(signal: SignalResult, t2: Sequence[float] | None) -> Sequence[int | None]:
    if signal.t2 is None:
        return [None]
    rows = np.argsort(signal.t2).tolist()
    return [row for row in rows if not t2 or any(_same_time(wanted, signal.t2[row]) for wanted in t2)]


def _require_times(stored: np.ndarray, t2: Sequence[float]) -> None:
    for wanted in t2:
        if not any(_same_time(wanted, time) for time in stored):
            listed = ", ".join(dict.fromkeys(f"{time:g}" for time in stored))
            raise InputError(f"--t2: there is no waiting time of {wanted:g} fs, only {listed}")


def _same_time(typed: float, stored: float) -> bool:
    return math.isclose(typed, stored, rel_tol=1e-5)
