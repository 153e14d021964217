"""The curves against time that a result holds: populations, and the emission against t₂."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import Curve, curves_of
from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITONS, POPULATION, TRAPPED


class History(NamedTuple):
    name: str
    units: str
    time: np.ndarray  # (T,) fs, ascending
    value: np.ndarray
    error: np.ndarray
    blocks: np.ndarray  # (B, T)


def require_dynamics(result: Result) -> None:
    if POPULATION not in result.series:
        raise InputError(f"{result.path} holds no populations: a job asks for them under dynamics")
    if not result.trajectories:
        raise InputError(f"{result.path} holds no trajectories yet")


def histories_of(result: Result, name: str, most: int | None = None) -> list[History]:
    """The rows of one series of the dynamics, if the result has it: all, or those that get fullest."""
    if (series := result.series.get(name)) is None:
        return []
    time = series.coordinates["time"].values
    if name == DISPLACEMENT:
        return [
            History("mean square displacement", series.units, time, series.value, series.error, series.blocks)
        ]
    grouped = result.job["dynamics"]["groups"]
    word = {POPULATION: "group" if grouped else "site", EXCITONS: "exciton", TRAPPED: "trap"}[name]
    rows = np.sort(np.argsort(-series.value.max(axis=1), kind="stable")[:most])
    return [
        History(f"{word} {row + 1}", "", time, series.value[row], series.error[row], series.blocks[:, row])
        for row in rows
    ]


def emitters(result: Result) -> list[str]:
    """The fluorescence, and then its regions."""
    if "fluorescence" not in result.signals:
        raise InputError(f"{result.path} holds no fluorescence, which is what a streak camera would see")
    return ["fluorescence", *region_names(result)]


def region_names(result: Result, signal: str = "fluorescence") -> list[str]:
    parts = [name for name in result.signals if name.startswith(f"{signal}/regions/")]
    return sorted(parts, key=lambda name: int(name.rpartition("/")[2]))


def part_names(result: Result, signal: str) -> list[str]:
    """Its regions, or its polarizations."""
    return region_names(result, signal) or sorted(n for n in result.signals if n.startswith(f"{signal}/"))


def emission_histories(
    result: Result, axis: Axis | None = None, at: Sequence[float] | None = None, normalize: bool = False
) -> list[History]:
    """The emission of the whole and of each region, at these places of the axis, or over all frequencies."""
    axis, jackknife, found = axis or Axis(), Jackknife(result.block_sizes), []
    if axis.weighted and not at:
        raise InputError(f"{axis.flag}: name a place in the spectrum with --at")
    places: Sequence[float | None] = at or ()
    for place in places or [None]:
        for name in emitters(result):
            curves = curves_of(result, [name])
            time, label = np.array([curve.t2 for curve in curves]), curves[0].name
            if place is None:
                units = curves[0].signal.units
                blocks = np.array([curve.pick(curve.signal.blocks, 1)[:, 0].real for curve in curves]).T
            else:
                if name == "fluorescence":  # a dark region could not tell whether the frequencies are real
                    weight = axis.weigh(max(curves, key=lambda curve: curve.peak)).weight
                curves = [Curve(curve.signal, curve.row, weight) for curve in curves]
                units, label = curves[0].units, f"{label} at {place:g} {axis.unit}"
                blocks = np.array([axis.at(place, c.frequency, c.block_spectra) for c in curves]).T
            if normalize:
                units, blocks = "normalised", blocks / (abs(jackknife.replicas(blocks)[0]).max() or 1.0)
            replicas = jackknife.replicas(blocks)
            found.append(History(label, units, time, replicas[0], jackknife.error(replicas), blocks))
    return found


def history_columns(histories: Sequence[History], time_heading: str) -> dict[str, np.ndarray]:
    """For a table. They share their times."""
    columns = {time_heading: histories[0].time}
    for history in histories:
        units = f" ({history.units})" * bool(history.units)
        columns |= {history.name + units: history.value, f"{history.name} error{units}": history.error}
    return columns


def population_columns(result: Result) -> dict[str, np.ndarray]:
    require_dynamics(result)
    names = POPULATION, EXCITONS, TRAPPED, DISPLACEMENT
    return history_columns([history for name in names for history in histories_of(result, name)], "time (fs)")
