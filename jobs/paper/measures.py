"""Numbers read off spectra, with errors that keep the correlation between frequencies."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hopsfarm import Result
from hopsfarm.analysis.curves import Curve, curves_of
from hopsfarm.analysis.resampling import Jackknife, Measured

FREQUENCY = "frequency (cm$^{-1}$)"


def panels(rows: int, columns: int, width: float = 4.2) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 3.3 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def emission(result: Result) -> Curve:
    return curves_of(result, ["fluorescence"])[-1]


def replicas(result: Result, curve: Curve, frequency: np.ndarray) -> np.ndarray:
    """The spectrum at `frequency`: from all trajectories, then with each block left out."""
    blocks = [np.interp(frequency, curve.frequency, block) for block in curve.block_spectra]
    return Jackknife(result.block_sizes).replicas(np.array(blocks))


def error_of(result: Result, values: np.ndarray) -> np.ndarray:
    return Jackknife(result.block_sizes).error(values)


def measured(result: Result, values: np.ndarray) -> Measured:
    return Jackknife(result.block_sizes).measured(values)


def mean(values: np.ndarray) -> Measured:
    values = values.astype(float)
    return Measured.of(values.mean(), values.std(ddof=1) / math.sqrt(len(values)))


def quotient(above: Measured, below: Measured) -> Measured:
    """Of two independent numbers."""
    value = above.value / below.value
    return Measured.of(value, math.hypot(above.error or 0, value * (below.error or 0)) / abs(below.value))
