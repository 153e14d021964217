"""What is worth saying about a result in a few lines."""

import numpy as np

from hopsfarm.results.bias import bias_lines, bias_warnings
from hopsfarm.results.moments import FEWEST_BLOCKS, has_heavy_tails
from hopsfarm.results.remedies import distance_warnings, remedy
from hopsfarm.results.result import Estimate, SignalResult
from hopsfarm.task import Series, Signal

_LEAST_PEAK = 0.05  # of the tallest
_MOST_PEAKS, _SIGMAS = 4, 4  # fit on one line; noise alone rarely makes such a peak


def peak_positions(frequency: np.ndarray, spectrum: np.ndarray, error: np.ndarray) -> list[float]:
    """Of the tallest extrema that stand clear of the noise and of their neighbours, tallest first."""
    height = abs(spectrum)
    if not height.max() > 0:
        return []
    floor = np.maximum(_LEAST_PEAK * height.max(), _SIGMAS * np.nan_to_num(error))
    inner = height[1:-1]
    tops = np.flatnonzero(
        (inner > height[:-2]) & (inner >= height[2:]) & (inner > _LEAST_PEAK * height.max())
    )
    kept: list[int] = []
    for top in sorted((tops + 1).tolist(), key=lambda top: -height[top]):
        valleys = (height[min(top, other) : max(top, other)].min() for other in kept)
        if len(kept) < _MOST_PEAKS and all(height[top] - valley > floor[top] for valley in valleys):
            kept.append(top)
    return [_vertex(frequency, height, top) for top in kept]


def _vertex(frequency: np.ndarray, height: np.ndarray, top: int) -> float:
    """Of the parabola through three points."""
    left, middle, right = height[top - 1 : top + 2]
    shift = (left - right) / (2 * (left - 2 * middle + right))
    return float(frequency[top] + shift * (frequency[1] - frequency[0]))


def summary_lines(estimate: Estimate) -> list[str]:
    lines = []
    for signal in _wholes(estimate) if estimate.trajectories else ():
        rows = zip(np.atleast_2d(signal.spectrum), np.atleast_2d(signal.spectrum_error), strict=True)
        for label, (spectrum, error), relative in zip(
            _labels(signal), rows, np.atleast_1d(signal.relative_error), strict=True
        ):
            peaks = [f"{peak:z.0f}" for peak in peak_positions(signal.frequency, spectrum, error)]
            where = f"peak{'s' * (len(peaks) > 1)} at {', '.join(peaks)} cm⁻¹" if peaks else "no peak"
            lines.append(f"{label}: {where}; error {percent(relative)} of the maximum")
        for name, scalar in signal.scalars.items():
            values = (f"{v:.4g} ± {e:.2g}" for v, e in zip(scalar.value, scalar.error, strict=True))
            lines.append(f"{name}: {', '.join(values)}")
    for series in estimate.series.values() if estimate.trajectories else ():
        if series.judged != "no":
            scale = " of the maximum" * (series.judged == "relative")
            lines.append(f"{series.name}: error {percent(series.judged_error)}{scale}")
    return lines + bias_lines(estimate)


def early_warnings(estimate: Estimate, target: float | None) -> list[str]:
    """Those that are worth hearing before a run is complete."""
    if estimate.trajectories < FEWEST_BLOCKS:
        return []
    return [*tail_warnings(estimate), *distance_warnings(estimate, target)]


def result_warnings(estimate: Estimate) -> list[str]:
    return [
        *tail_warnings(estimate),
        *distance_warnings(estimate, getattr(estimate, "target_error", None)),
        *bias_warnings(estimate, getattr(estimate, "target_error", None)),
        *decay_warnings(estimate),
    ]


def tail_warnings(estimate: Estimate) -> list[str]:
    if not estimate.trajectories:
        return []
    watched: list[tuple[Signal | Series, np.ndarray]] = [
        *((s, s.spectrum_of(s.blocks)) for s in estimate.signals.values() if s.tails != "light"),
        *((s, s.blocks) for s in estimate.series.values() if s.judged != "no"),
    ]
    return [
        f"the {mean.name} has heavy tails: a few huge samples decide its error bar, which may be too small "
        f"by a factor of three or more. {remedy(estimate, mean.name)}Run more trajectories, or shorten its "
        "t_max, and compare two seeds"
        for mean, blocks in watched
        if has_heavy_tails(mean, blocks, estimate.block_sizes)
    ]


def decay_warnings(estimate: Estimate) -> list[str]:
    return [
        f"the {signal.name} response is still {left:.0%} of its maximum near t_max = {signal.time[-1]:g} fs, "
        "which broadens the spectrum: raise its t_max"
        for signal in _wholes(estimate)
        if estimate.trajectories > 1 and (left := signal.left_at_end)
    ]


def percent(fraction: float) -> str:
    return f"{fraction:.2%}" if np.isfinite(fraction) else "unknown"


def _wholes(estimate: Estimate) -> list[SignalResult]:
    return [signal for signal in estimate.signals.values() if not signal.is_part]


def _labels(signal: SignalResult) -> list[str]:
    return [signal.name] if signal.t2 is None else [f"{signal.name} at t2 = {t2:g} fs" for t2 in signal.t2]
