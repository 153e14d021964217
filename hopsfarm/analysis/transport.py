"""The numbers that are read off the dynamics: transfer times, yields and the diffusion constant."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hopsfarm.analysis.histories import History, emission_histories, histories_of, region_names
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.job import restore_job
from hopsfarm.results.result import Result
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITONS, POPULATION, TRAPPED

_FEWEST_TIMES = 5  # an exponential with an offset has three parameters, and a misfit needs more points
_SIGMAS = 5  # the range of pure noise over many times is several errors
_LEAST_CHANGE = 0.02  # of the largest value; a flatter curve has no rate worth naming
_MISFIT = 0.03  # of the change, beyond the noise; more would show in a plot of the fit
_WIDEST_ERROR = 0.3  # of a fitted number, which is then still three errors from zero
_BEND = 0.05  # between the slopes of the last two quarters, beyond their noise
# Each refinement narrows the search 16 times, so the last is far below the noise.
_TRIED, _REFINEMENTS = 33, 4

_MOST_FITS = 12  # keeps the report to one screen
_FINISHED = 0.01  # the population that may be left for yields and times to count as final
_CLEAR = 4  # standard errors, which noise seldom reaches


# Fits of curves against time. Each takes jackknife replicas, and says where the data do not support it.


@dataclass(frozen=True)
class Transfer:
    """y(t) = final + amplitude × exp(−t/time). Where that is unsupported, `reason` says why."""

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


@dataclass(frozen=True)
class Trap:
    """One entry of `system.decay`, up to the last time."""

    name: str
    trapped: Measured  # its yield
    mean_time: Measured | None  # fs; None where next to nothing has arrived


@dataclass(frozen=True)
class DynamicsAnalysis:
    t_max: float  # fs
    transfers: tuple[Transfer, ...]  # of the sites or groups, and the excitons, that get fullest
    traps: tuple[Trap, ...]
    survival: Measured  # the population that is left at t_max
    diffusion: Diffusion | None


def analyze_dynamics(result: Result) -> DynamicsAnalysis | None:
    if POPULATION not in result.series:
        return None
    jackknife, time = Jackknife(result.block_sizes), result.series[POPULATION].coordinates["time"].values
    rows = [row for name in (POPULATION, EXCITONS) for row in histories_of(result, name, _MOST_FITS)]
    traps = histories_of(result, TRAPPED)
    blocks = 1 - sum((trap.blocks for trap in traps), np.zeros((len(result.block_sizes), len(time))))
    survival, diffusion = jackknife.replicas(blocks), None
    for squares in histories_of(result, DISPLACEMENT):
        # What is left of a decayed excitation is rounding error, whose spread means nothing.
        known = np.logical_and.accumulate((survival > 1e-4).all(axis=0))
        of_survivors = jackknife.replicas(squares.blocks)[:, known] / survival[:, known]
        diffusion = fit_diffusion(time[known], of_survivors, _variances(result), squares.units, jackknife)
    return DynamicsAnalysis(
        float(time[-1]),
        tuple(_transfer(row, jackknife) for row in rows),
        tuple(_trap(trap, jackknife) for trap in traps),
        jackknife.measured(survival[:, -1]),
        diffusion,
    )


def analyze_regions(result: Result) -> tuple[Transfer, ...]:
    """The emission of each region over all frequencies, against t₂."""
    if not region_names(result):
        return ()
    jackknife = Jackknife(result.block_sizes)
    return tuple(_transfer(history, jackknife) for history in emission_histories(result)[1:])


def _transfer(history: History, jackknife: Jackknife) -> Transfer:
    return fit_transfer(history.name, history.time, jackknife.replicas(history.blocks), jackknife)


def _trap(history: History, jackknife: Jackknife) -> Trap:
    """The mean time is ∫ t dY / Y, where Y(t) is what has been trapped."""
    from scipy.integrate import simpson

    trapped, time = jackknife.replicas(history.blocks), history.time
    last, mean_time = trapped[:, -1], None
    if jackknife.stands_out(last, _CLEAR) and (last > 0).all():
        early = trapped[:, 0] * time[0] / 2  # after a pump of finite length, the times start late
        mean_time = jackknife.measured(time[-1] - (early + simpson(trapped, x=time)) / last)
    return Trap(history.name, jackknife.measured(last), mean_time)


def _variances(result: Result) -> np.ndarray:
    """Of the sites' places, along the axes in which the excitation can move."""
    system = result.job["system"]
    if "positions" in system:
        positions = restore_job(result.job, result.tables).system.positions
        assert positions is not None
        centred = positions - positions.mean(axis=0)
        variances = np.linalg.eigvalsh(centred.T @ centred / len(positions))[::-1]
    elif "chain" in system:
        return np.array([system["sites"] ** 2 - 1]) / 12
    else:
        variances = np.where(system["lattice"]["coupling"], np.square(system["lattice"]["shape"]) - 1, 0) / 12
        return np.asarray(variances)
    return variances[: np.count_nonzero(system["lattice"]["coupling"]) if "lattice" in system else 3]


def transfer_rows(transfers: tuple[Transfer, ...]) -> Iterator[tuple[str, ...]]:
    for fit in transfers:
        found = f"time {fit.time} fs, towards {fit.final}" if fit.time else f"no time: {fit.reason}"
        yield fit.name, str(fit.last), found


def dynamics_rows(dynamics: DynamicsAnalysis) -> Iterator[tuple[str, ...]]:
    yield from transfer_rows(dynamics.transfers)
    for trap in dynamics.traps:
        when = f"mean trapping time {trap.mean_time} fs" if trap.mean_time else "too little for a mean time"
        yield f"yield of {trap.name}", str(trap.trapped), when
    if dynamics.traps:
        unfinished = dynamics.survival.value > _FINISHED
        advice = "so yields and times are lower bounds: raise dynamics.t_max" * unfinished
        yield "not yet trapped", str(dynamics.survival), advice
    if fit := dynamics.diffusion:
        yield "mean square displacement", str(fit.last), fit.units.removesuffix("/fs")
        axes = f"{fit.units}, in {fit.dimensions} dimension{'s' * (fit.dimensions > 1)}"
        yield "diffusion constant", str(fit.constant or "none"), axes if fit.constant else fit.reason
