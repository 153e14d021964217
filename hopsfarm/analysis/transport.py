"""The numbers that are read off the dynamics: transfer times, yields and the diffusion constant."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hopsfarm.analysis.histories import History, emission_histories, histories_of
from hopsfarm.analysis.rates import Diffusion, Transfer, fit_diffusion, fit_transfer
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.job import restore_job
from hopsfarm.results.result import Result
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITONS, POPULATION, TRAPPED

_MOST_FITS = 12  # keeps the report to one screen
_FINISHED = 0.01  # the population that may be left for yields and times to count as final
_CLEAR = 4  # standard errors, which noise seldom reaches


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
    if not any(signal.is_part for signal in result.signals.values()):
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
        mean_time = jackknife.measured(time[-1] - simpson(trapped, x=time) / last)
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
