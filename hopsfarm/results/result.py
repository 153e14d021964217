"""What a run found, as typed and frozen objects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.results.storage import read_records
from hopsfarm.results.transform import Transform
from hopsfarm.task import Series, Signal

_DECAYED = 0.05  # of the largest |R|; so much left at t_max shows in the width of a line


@dataclass(frozen=True, eq=False)
class ScalarResult:
    """Numbers that were averaged beside a signal, such as the IPR at each t₂.

    Attributes:
        value: (size,)
        error: Its standard error.
        blocks: (B, size) block means; (B, 2, size) of numerator and denominator for a ratio.
    """

    value: np.ndarray
    error: np.ndarray
    blocks: np.ndarray

    @property
    def ratio(self) -> bool:
        return self.blocks.ndim == 3


@dataclass(frozen=True, eq=False, kw_only=True)
class SignalResult(Signal):
    """A mean response and its spectrum. Errors are standard errors, and NaN below two trajectories.

    Attributes:
        time: (T,) in fs, evenly spaced from 0.
        t2: (K,) the waiting times in fs, or None.
        carrier: The frequency that is removed from `response`, in cm⁻¹.
        units: Of the response.
        response: ((K,) T) complex, R(t)·exp(+i·carrier·t/ħ).
        response_error: Its error.
        frequency: (W,) in cm⁻¹, ascending and absolute.
        spectrum: ((K,) W) the line shape.
        spectrum_error: Its error.
        scalars: A `ScalarResult` for `ipr` and for `anisotropy`, where the job asked for them.
        blocks: (B, (K,) T) means of the response over `Result.block_sizes` trajectories.
        error_history: (H, (K)) the largest `spectrum_error` after `Result.history` trajectories.
    """

    response: np.ndarray
    response_error: np.ndarray
    frequency: np.ndarray
    spectrum: np.ndarray
    spectrum_error: np.ndarray
    scalars: Mapping[str, ScalarResult]
    blocks: np.ndarray
    error_history: np.ndarray
    undivided: np.ndarray | None = None  # with a `divisor`: the block means of the ratio's numerator

    def spectrum_of(self, response: np.ndarray) -> np.ndarray:
        """The spectra on `frequency` of responses (..., T), for instance of `blocks`."""
        return Transform(self)(response)

    @property
    def relative_error(self) -> np.ndarray:
        """((K)) the largest standard error of each spectrum, over its peak."""
        return relative_error(self.spectrum, self.spectrum_error)

    @property
    def left_at_end(self) -> float:
        """|R| near t_max over its maximum, or 0 unless that is clearly above _DECAYED."""
        size = abs(np.atleast_2d(self.response))
        tail = slice(-max(len(self.time) // 10, 1), None)  # since a beating response passes through zero
        late = (size - 4 * self.response_error)[:, tail].max(axis=1) > _DECAYED * size.max(axis=1)
        return float((size[late, tail].max(axis=1) / size[late].max(axis=1)).max(initial=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesResult(Series):
    """A mean array that has no spectrum of its own, such as the populations.

    Attributes:
        value: The mean.
        error: Its standard error, which is √(var Re + var Im) for a complex series.
        coordinates: The `values` and `units` of its axes, by name.
        blocks: (B, ...) means over `Result.block_sizes` trajectories.
    """

    value: np.ndarray
    error: np.ndarray
    blocks: np.ndarray
    undivided: np.ndarray | None = None  # with a `divisor`: the block means of the ratio's numerator

    @property
    def judged_error(self) -> float:
        return judged_error(self, self.value, self.error)


def judged_error(series: Series, value: np.ndarray, error: np.ndarray) -> float:
    """What `target_error` bounds of a series."""
    if series.judged != "relative":
        return float(error.max()) if series.judged == "absolute" else 0.0
    maps = math.prod(series.shape[:-2]), -1
    return float(relative_error(value.reshape(maps), error.reshape(maps)).max())


def relative_error(spectrum: np.ndarray, error: np.ndarray) -> np.ndarray:
    largest = error.max(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A spectrum that is zero in every trajectory is known exactly.
        return np.where(largest == 0, 0.0, largest / abs(spectrum).max(axis=-1))


@dataclass(frozen=True, eq=False)
class Estimate:
    """Averages over trajectories."""

    trajectories: int
    signals: Mapping[str, SignalResult]
    block_sizes: np.ndarray  # (B,) equal but for a last, smaller one; a merge leaves them uneven
    history: np.ndarray  # (H,) ascending counts of trajectories, ending with all of them
    cpu_time: float  # s, in trajectories
    ranking_cpu_time: float  # s, in ranking sites for the bra
    series: Mapping[str, SeriesResult] = field(default_factory=dict, kw_only=True)

    @property
    def absorption(self) -> SignalResult:
        """Short for `signals["absorption"]`."""
        return self._signal("absorption")

    @property
    def fluorescence(self) -> SignalResult:
        """Short for `signals["fluorescence"]`."""
        return self._signal("fluorescence")

    @property
    def relative_error(self) -> float:
        """That of the least certain spectrum, which is what `target_error` bounds."""
        errors = [signal.relative_error.max() for signal in self.signals.values() if not signal.is_part]
        return float(np.max([*errors, *(series.judged_error for series in self.series.values())]))

    def _signal(self, name: str) -> SignalResult:
        if name not in self.signals:
            raise AttributeError(
                f"this result has no {name}, only {', '.join([*self.signals, *self.series])}"
            )
        return self.signals[name]


@dataclass(frozen=True)
class Run:
    """The trajectories 0 to `trajectories` − 1 of one seed. A merged result has several."""

    identity: str  # ties record files to their run
    seed: int
    trajectories: int


@dataclass(frozen=True, eq=False)
class Provenance:
    """How a result came about."""

    job: dict[str, Any]  # the canonical document, in which arrays are named by their keys in `tables`
    tables: Mapping[str, np.ndarray]
    settings: dict[str, Any]  # everything that was chosen from the physics
    engine_version: int
    versions: dict[str, str]  # of the program and its libraries, at the latest start
    runs: tuple[Run, ...]
    starts: tuple[dict[str, Any], ...]  # one for the first start and for each resume: when, where and how
    warnings: tuple[str, ...]
    requested: int  # trajectories
    target_error: float | None
    complete: bool
    merged: bool

    @property
    def site_labels(self) -> tuple[str, ...]:
        """Chain, residue and number of each site, if a structure gave them."""
        return tuple(self.job["system"].get("labels", ()))


@dataclass(frozen=True, eq=False)
class Result(Provenance, Estimate):
    """The content of a result file.

    Attributes:
        signals: A `SignalResult` for each signal, by its name in the job.
        series: A `SeriesResult` for each other array, by its path, such as `dynamics/population`.
        trajectories: How many the means contain.
        complete: Whether the job's count or its target error was reached.
        job: The whole job, as a dictionary.
        settings: Everything that was chosen from the physics.
        warnings: Those given at any start.
        path: The file, or None for a run that kept none.
    """

    path: Path | None

    def plot(
        self, kind: str | None = None, axis: str = "cm-1", normalize: bool = False, weighted: bool = False
    ) -> Any:
        """The matplotlib figure that `hopsfarm plot` saves with these flags. A notebook shows it."""
        from hopsfarm.analysis.notebook import plot_result

        return plot_result(self, kind, axis, normalize, weighted)

    def _repr_html_(self) -> str:
        from hopsfarm.analysis.notebook import result_html

        return result_html(self)

    def records(self) -> np.ndarray:
        """A structured array with a row for each trajectory, ordered by run and index.

        It is read from the folder beside the file, and lacks the rows of any record file that is missing.
        """
        return self._read(None)

    def responses(self, signal: str) -> np.ndarray:
        """(n, (K,) T) each trajectory's weighted response, in the rows of `records`; NaN if not kept."""
        return self._read(signal)

    def _read(self, signal: str | None) -> np.ndarray:
        if self.path is None:
            raise InputError("this run kept no records: give it an output file")
        counts = {run.identity: run.trajectories for run in self.runs}
        return read_records(self.path, counts, signal)
