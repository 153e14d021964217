"""Whole pictures against time: populations, a map of the excitation, and the emission against t₂."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from hopsfarm.analysis import plots
from hopsfarm.analysis.curves import curves_of
from hopsfarm.analysis.histories import History, emission_histories, emitters, histories_of, require_dynamics
from hopsfarm.analysis.plots import DASHES, Results, View, literal, make_panels
from hopsfarm.errors import InputError
from hopsfarm.job import restore_job
from hopsfarm.results.result import Result
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITONS, POPULATION, TRAPPED

_MOST_LINES = 10  # matplotlib's colours repeat after ten
_FRAMES = 6  # the start, the end, and as many between as stay readable
_VISIBLE = 1e-4  # the population from which a site is within a map
_TIME_LABEL = "$t$ (fs)"
_QUANTITIES = {
    POPULATION: "population",
    EXCITONS: "exciton population",
    TRAPPED: "trapped",
    DISPLACEMENT: "mean square displacement",
}


def population_figure(results: Results, view: View) -> Figure:
    """A panel for each series. Of many sites, those that get fullest."""
    for result in results.values():
        require_dynamics(result)
    names = [name for name in _QUANTITIES if any(name in result.series for result in results.values())]
    figure, column = make_panels(len(names), share_x=True)
    for axes, name in zip(column, names, strict=True):
        shown = {label: histories_of(result, name, _MOST_LINES) for label, result in results.items()}
        draw_histories(axes, shown, _QUANTITIES[name], named=name != DISPLACEMENT)
    column[-1].set_xlabel(_TIME_LABEL)
    return figure


def kinetics_figure(results: Results, view: View) -> Figure:
    """The emission against t₂, of the whole and of each region, at `view.at` or over all frequencies."""
    shown = {
        label: emission_histories(result, view.axis, view.at, view.normalize)
        for label, result in results.items()
    }
    figure, (axes,) = make_panels(1)
    draw_histories(axes, shown, "emission", marker="o", markersize=3)
    axes.set_xlabel(plots.T2_LABEL)
    return figure


def draw_histories(
    axes: Axes, shown: dict[str, list[History]], quantity: str, named: bool = True, **style: object
) -> None:
    """Rows differ in colour, and results in their dashes."""
    names = list(dict.fromkeys(history.name for histories in shown.values() for history in histories))
    for number, (label, histories) in enumerate(shown.items()):
        for history in histories:
            words = ": ".join([literal(label)] * (len(shown) > 1) + [history.name] * named)
            look = {"color": f"C{names.index(history.name)}", "ls": DASHES[number % len(DASHES)], **style}
            plots.line_with_band(
                axes, history.time, history.value, history.error, label=plots.typeset(words), **look
            )
            axes.set_ylabel(quantity + f" ({plots.typeset(history.units)})" * bool(history.units))
    axes.margins(x=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def streak_figure(results: Results, view: View) -> Figure:
    """The spectrum against t₂ as an image, for the whole and for each region."""
    result = only_result(results, "streak")
    names = emitters(result)
    whole = curves_of(result, names[:1], view.t2)
    if len(whole) < 2:
        raise InputError(f"{result.path} has one waiting time, and a streak needs a list of them under t2")
    weight = view.axis.weigh(max(whole, key=lambda curve: curve.peak)).weight
    frequency, limits = whole[0].frequency, view.limits or view.axis.limits(whole)
    along, times = view.axis(frequency), np.array([curve.t2 for curve in whole])
    seen = (along >= min(limits)) & (along <= max(limits))
    if seen.sum() < 2:
        raise InputError("--range: the spectrum has no points there")
    figure, column = make_panels(len(names), share_x=True)
    for axes, name in zip(column, names, strict=True):
        curves = curves_of(result, [name], view.t2)
        image = (np.array([curve.spectrum for curve in curves]) * weight(frequency))[:, seen]
        if view.normalize:
            image /= abs(image).max() or 1.0
        mesh = axes.pcolormesh(
            along[seen], times, image, shading="nearest", cmap="magma", vmin=0, rasterized=True
        )
        units = "normalised" if view.normalize else plots.typeset(weight.units_of(curves[0].units))
        figure.colorbar(mesh, ax=axes, label=f"{curves[0].name} ({units})")
        axes.set(ylabel=plots.T2_LABEL, ylim=(times[0], times[-1]))
    column[-1].set_xlabel(plots.typeset(view.axis.label))
    return figure


def map_figure(results: Results, view: View) -> Figure:
    """Sites against time. A film is shown from above, at some of the times."""
    result = only_result(results, "map")
    require_dynamics(result)
    series, grouped = result.series[POPULATION], result.job["dynamics"]["groups"]
    time, population = series.coordinates["time"].values, series.value.clip(0)
    reached = np.flatnonzero(population.max(axis=1) >= _VISIBLE * population.max())
    if not grouped and (plane := _plane(result)):
        return _frames(time, population[reached], plane[0][reached], *plane[1:])
    rows = np.arange(reached[0], reached[-1] + 1)
    figure, (axes,) = make_panels(1)
    shade = PowerNorm(0.5, 0, population[:, 1:].max() or 1.0)
    mesh = axes.pcolormesh(
        time, rows + 1, population[rows], shading="nearest", cmap="magma", norm=shade, rasterized=True
    )
    axes.set(xlabel=_TIME_LABEL, ylabel="group" if grouped else "site", xlim=(time[0], time[-1]))
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    figure.colorbar(mesh, ax=axes, label="population")
    return figure


def _plane(result: Result) -> tuple[np.ndarray, Sequence[str], bool] | None:
    """Two coordinates of each site, their names, and whether they are whole numbers. None for a line."""
    system = result.job["system"]
    if "lattice" in system:
        shape = np.array(system["lattice"]["shape"])
        axes = np.sort(np.argsort(-shape, kind="stable")[:2])
        places = np.indices(tuple(shape)).reshape(len(shape), -1)[axes].T + 1
        return (
            (places, [f"axis {axis + 1} (sites)" for axis in axes], True) if shape[axes].min() > 1 else None
        )
    if "chain" in system or "positions" not in system:
        return None
    positions = restore_job(result.job, result.tables).system.positions
    assert positions is not None
    axes = np.sort(np.argsort(-positions.std(axis=0), kind="stable")[:2])
    sizes = np.linalg.svd(positions[:, axes] - positions[:, axes].mean(axis=0), compute_uv=False)
    return (
        (positions[:, axes], [f"{'xyz'[axis]} (Å)" for axis in axes], False)
        if sizes[-1] > sizes[0] / 20
        else None
    )


def _frames(
    time: np.ndarray, population: np.ndarray, places: np.ndarray, labels: Sequence[str], cells: bool
) -> Figure:
    """Each has its own scale, since the excitation thins out. Sites behind each other add up."""
    points = np.unique(np.linspace(0, len(time) - 1, _FRAMES).round().astype(int))
    places, merged = np.unique(places.round(2), axis=0, return_inverse=True)
    figure = Figure(figsize=(10, 2.8 * math.ceil(len(points) / 3)), layout="constrained")
    for number, point in enumerate(points, 1):
        axes = figure.add_subplot(math.ceil(len(points) / 3), 3, number)
        values = np.bincount(merged.ravel(), population[:, point], len(places))
        shown: Collection
        if cells:
            x, y = (np.arange(ends.min(), ends.max() + 1) for ends in places.T)
            image = np.zeros((len(y), len(x)))
            image[places[:, 1] - y[0], places[:, 0] - x[0]] = values
            shown = axes.pcolormesh(x, y, image, shading="nearest", cmap="magma", vmin=0, rasterized=True)
        else:
            order, size = values.argsort(), min(9000 / len(places), 150)
            x, y = places[order].T
            shown = axes.scatter(x, y, size, values[order], cmap="magma", vmin=0)
        axes.set(xlabel=labels[0], ylabel=labels[1], aspect="equal")
        axes.set_title(f"{time[point]:g} fs", fontsize="medium")
        figure.colorbar(shown, ax=axes, label="population", shrink=0.8)
    return figure


def only_result(results: Results, kind: str) -> Result:
    if len(results) > 1:
        raise InputError(f"--kind {kind} shows one result at a time")
    return next(iter(results.values()))
