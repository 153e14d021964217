"""Fits of curves against time. Each takes jackknife replicas, and says where the data do not support it."""

from dataclasses import dataclass

import numpy as np

from hopsfarm.analysis.resampling import Jackknife, Measured

_FEWEST_TIMES = 5  # an exponential with an offset has three parameters, and a misfit needs more points
_SIGMAS = 5  # the range of pure noise over many times is several errors
_LEAST_CHANGE = 0.02  # of the largest value; a flatter curve has no rate worth naming
_MISFIT = 0.03  # of the change, beyond the noise; more would show in a plot of the fit
_WIDEST_ERROR = 0.3  # of a fitted number, which is then still three errors from zero
_BEND = 0.05  # between the slopes of the last two quarters, beyond their noise
# Each refinement narrows the search 16 times, so the last is far below the noise.
_TRIED, _REFINEMENTS = 33, 4


@dataclass(frozen=True)
class Transfer:
    """y(t) = final + (y(0) − final) exp(−t/time). Where that is unsupported, `reason` says why."""

    name: str
    last: Measured  # the value at the last time
    time: Measured | None = None  # fs
    final: Measured | None = None
    reason: str = ""


@dataclass(frozen=True)
class Diffusion:
    """The mean square displacement of what survives tends to 2·dimensions·D·t."""

    units: str  # of the constant
    last: Measured  # that displacement at the last time
    dimensions: int
    constant: Measured | None = None
    reason: str = ""


def fit_transfer(name: str, times: np.ndarray, curves: np.ndarray, jackknife: Jackknife) -> Transfer:
    """`curves` is (replicas, T), at ascending times."""
    last, noise = jackknife.measured(curves[:, -1]), np.nan_to_num(jackknife.error(curves))
    change, times = np.ptp(curves[0]), times - times[0]
    if len(times) < _FEWEST_TIMES:
        return Transfer(name, last, reason=f"it needs {_FEWEST_TIMES} times or more")
    if change <= max(_SIGMAS * noise.max(), _LEAST_CHANGE * abs(curves[0]).max()):
        return Transfer(name, last, reason="it changes too little to tell from the noise")
    constants, finals, fitted = _exponentials(times, curves)
    residuals = curves - fitted
    misfit = np.sqrt(np.mean(residuals[0] ** 2))
    time = jackknife.measured(constants)
    if misfit > _MISFIT * change + 2 * np.sqrt(np.mean(np.nan_to_num(jackknife.error(residuals)) ** 2)):
        reason = f"it is not one exponential, which misses by {misfit / change:.0%} of the change"
    elif time.value > times[-1]:
        reason = "it is too slow for the times that were followed"
    elif time.value < times[1]:
        reason = "it is too fast for the spacing of the times"
    elif time.error is None or time.error > _WIDEST_ERROR * time.value:
        reason = "the time is lost in the noise"
    else:
        return Transfer(name, last, time, jackknife.measured(finals))
    return Transfer(name, last, reason=reason)


def _exponentials(times: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least-squares time, final value and curve of each row. For a given time the fit is linear."""
    centred, rows = curves - curves.mean(axis=1, keepdims=True), np.arange(len(curves))
    low, high = np.log(times[1] / 4), np.log(20 * times[-1])
    best, reach = np.full(len(curves), (low + high) / 2), (high - low) / 2
    for _ in range(_REFINEMENTS + 1):
        tried = best[:, None] + reach * np.linspace(-1, 1, _TRIED)
        shapes = np.exp(-times / np.exp(tried)[..., None])
        means = shapes.mean(axis=2)
        shapes -= means[..., None]
        overlaps = np.einsum("rkt,rt->rk", shapes, centred)
        amplitudes = overlaps / np.square(shapes).sum(axis=2)
        chosen = rows, (amplitudes * overlaps).argmax(axis=1)
        best, reach = tried[chosen], 2 * reach / (_TRIED - 1)
    finals = curves.mean(axis=1) - amplitudes[chosen] * means[chosen]
    return np.exp(best), finals, curves - centred + amplitudes[chosen][:, None] * shapes[chosen]


def fit_diffusion(
    times: np.ndarray, squares: np.ndarray, variances: np.ndarray, units: str, jackknife: Jackknife
) -> Diffusion:
    """From the slope over the later half. `variances` are the system's, along its principal axes."""
    last = jackknife.measured(squares[:, -1])
    # An axis that the excitation has filled, as around a tube, adds no more to the slope.
    dimensions = int(np.count_nonzero(variances > last.value))
    half, quarter, units = len(times) // 2, 3 * len(times) // 4, f"{units}/fs"
    if len(times) < 2 * _FEWEST_TIMES:
        return Diffusion(units, last, dimensions, reason=f"it needs {2 * _FEWEST_TIMES} times or more")
    slope, earlier, later = (
        np.polyfit(times[part], squares[:, part].T, 1)[0]
        for part in (slice(half, None), slice(half, quarter + 1), slice(quarter, None))
    )
    growth, bend = jackknife.measured(slope), jackknife.measured(later - earlier)
    if not dimensions:
        reason = "the excitation has filled the system"
    elif growth.error is None or growth.value * _WIDEST_ERROR <= growth.error:
        reason = "the growth is lost in the noise"
    elif abs(bend.value) > _BEND * growth.value + 3 * (bend.error or 0):
        reason = (
            "the displacement still grows faster than in proportion to the time: raise dynamics.t_max"
            if bend.value > 0
            else "the displacement grows ever more slowly, as near an edge or with strong disorder"
        )
    else:
        return Diffusion(units, last, dimensions, jackknife.measured(slope / (2 * dimensions)))
    return Diffusion(units, last, dimensions, reason=reason)
