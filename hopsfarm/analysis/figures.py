"""Whole pictures of one result or several, as `hopsfarm plot` saves them. None needs a display."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hopsfarm.analysis import plots, time_figures
from hopsfarm.analysis.curves import SIGNALS, Curve, curves_of, waiting_curves
from hopsfarm.analysis.exciton_figure import WITH_STICKS, draw_excitons
from hopsfarm.analysis.histories import region_names
from hopsfarm.analysis.kinetics_figures import KINETICS_FIGURES
from hopsfarm.analysis.map_figures import MAP_FIGURES
from hopsfarm.analysis.plots import DASHES, Results, View, literal, make_panels
from hopsfarm.analysis.scan_figures import scan_figure
from hopsfarm.analysis.summary import analyze
from hopsfarm.analysis.transient_figures import TRANSIENT_FIGURES
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result
from hopsfarm.signals import KINDS


class _Trace(NamedTuple):
    result: Result
    curve: Curve
    label: str
    color: str


def spectra_figure(results: Results, view: View) -> Figure:
    """A panel for each signal; normalised, all but the dichroisms share one."""
    traces = list(_traces(results, view))
    groups = [[name] for name in SIGNALS]
    if view.normalize:
        positive = [name for name in SIGNALS if KINDS[name].side_band]
        groups = [positive, *(group for group in groups if group[0] not in positive)]
    panels = [shown for group in groups if (shown := [t for t in traces if t.curve.signal.name in group])]
    figure, column = make_panels(len(panels), share_x=True)
    analyses = {result: analyze(result) for result in results.values() if view.bands}
    for axes, shown in zip(column, panels, strict=True):
        shared = len({trace.curve.signal.name for trace in shown}) > 1
        for result, curve, label, color in shown:
            dashes = "--" if shared and curve.kind.emits else "-"
            plots.draw_spectrum(
                axes, curve, view.axis, normalize=view.normalize, label=label, color=color, ls=dashes
            )
            for name in region_names(result, curve.signal.name) if not view.normalize else ():
                part = Curve(result.signals[name], curve.row, view.axis.weigh(curve).weight)
                look = {"color": color, "ls": DASHES[1 + (int(name.rpartition("/")[2]) - 1) % 4], "lw": 1}
                along = view.axis(part.frequency)
                plots.line_with_band(axes, along, part.spectrum, part.error, label=part.name, **look)
            if view.bands and (bands := analyses[result].spectrum(curve.signal.name, curve.t2).bands):
                plots.draw_bands(
                    axes, bands, view.axis, scale=1 / curve.peak if view.normalize else 1, color=color
                )
        if shared:
            axes.set_ylabel("intensity (normalised)")
    _finish_spectra(column, [[trace.curve for trace in shown] for shown in panels], view)
    return figure


def series_figure(results: Results, view: View) -> Figure:
    """The fluorescence over t₂, in a panel for each result."""
    figure, column = make_panels(len(results), share_x=True)
    panels = [_emissions(result, view) for result in results.values()]
    for axes, label, curves in zip(column, results, panels, strict=True):
        plots.draw_series(axes, curves, view.axis, normalize=view.normalize)
        if len(results) > 1:
            axes.set_title(literal(label), fontsize="medium")
    _finish_spectra(column, panels, view)
    return figure


def response_figure(results: Results, view: View) -> Figure:
    traces = list(_traces(results, view))
    names = list(dict.fromkeys(trace.curve.signal.name for trace in traces))
    figure, column = make_panels(len(names))
    for _, curve, label, color in traces:
        carrier = f"{label}, carrier {curve.signal.carrier:g} {plots.typeset('cm-1')}"
        axes = column[names.index(curve.signal.name)]
        plots.draw_response(axes, curve, normalize=view.normalize, label=carrier, color=color)
    column[0].set_title("real part solid, imaginary part dashed", fontsize="medium")
    return _with_legends(figure)


def error_figure(results: Results, view: View) -> Figure:
    figure, (axes,) = make_panels(1)
    for result, curve, label, color in _traces(results, view):
        dashes = DASHES[SIGNALS.index(curve.signal.name) % len(DASHES)]
        plots.draw_error_history(axes, result, curve, label=label, color=color, ls=dashes)
    counts, errors = np.asarray(axes.lines[0].get_xydata()).T
    axes.plot(counts, errors[-1] * np.sqrt(counts[-1] / counts), color="0.7", zorder=0, label=r"$1/\sqrt{n}$")
    return _with_legends(figure)


def histogram_figure(results: Results, view: View) -> Figure:
    for result in results.values():
        if "fluorescence" not in result.signals:
            raise InputError(
                f"{result.path} holds no fluorescence against t2, which this kind of picture shows"
            )
    records = {result: result.records() for result in results.values()}
    traces = [trace for trace in _traces(results, view) if trace.curve.kind.process == "delayed"]
    amplitudes = [trace.curve.pick(records[trace.result]["amplitude"], 1) for trace in traces]
    # A few huge terms must not squeeze all the others into one bin.
    largest = 1.2 * max(
        (float(np.quantile(values, 0.995)) for values in amplitudes if len(values)), default=1
    )
    figure, (above, below) = make_panels(2)
    for result, curve, label, color in traces:
        plots.draw_amplitudes(above, records[result], curve, largest, label=label, color=color)
        plots.draw_phases(below, records[result], curve, color=color)
    return _with_legends(figure)


def scalar_figure(results: Results, view: View) -> Figure:
    """The IPR and the anisotropy against t₂."""
    signals = {
        label: _emissions(result, view, with_scalars=True)[0].signal for label, result in results.items()
    }
    names = sorted({name for signal in signals.values() for name in signal.scalars}, reverse=True)
    if not names:
        raise InputError("there is no ipr or anisotropy to plot: a job asks under spectra.fluorescence")
    figure, column = make_panels(len(names))
    for number, (label, signal) in enumerate(signals.items()):
        for name in signal.scalars:
            plots.draw_scalar(
                column[names.index(name)], signal, name, label=literal(label), color=f"C{number}"
            )
    return _with_legends(figure)


def exciton_figure(results: Results, view: View) -> Figure:
    """The spectra with a stick for each exciton, and below them the sites' shares."""
    shown = {
        label: replace(result, signals=signals)
        for label, result in results.items()
        if (signals := {n: s for n, s in result.signals.items() if n.partition("/")[0] in WITH_STICKS})
    }
    figure = spectra_figure(shown, view) if shown else make_panels(1)[0]
    draw_excitons(figure, list((shown or results).values()), view)
    return figure


FIGURES: dict[str, Callable[[Results, View], Figure]] = {
    "spectra": spectra_figure,
    "excitons": exciton_figure,
    "series": series_figure,
    "response": response_figure,
    "error": error_figure,
    "histograms": histogram_figure,
    "scalars": scalar_figure,
    "scan": scan_figure,
    "populations": time_figures.population_figure,
    "map": time_figures.map_figure,
    "kinetics": time_figures.kinetics_figure,
    "streak": time_figures.streak_figure,
    **KINETICS_FIGURES,
    **MAP_FIGURES,
    **TRANSIENT_FIGURES,
}


def _traces(results: Results, view: View) -> Iterator[_Trace]:
    """One result's curves differ in colour. Of several results each has its own, for each waiting time."""
    several, waits = len(results) > 1, len(view.t2 or [None])
    for number, (name, result) in enumerate(results.items()):
        curves = curves_of(result, t2=view.t2)
        if not view.t2:
            curves = list({curve.signal.name: curve for curve in curves}.values())
        times = sorted({curve.t2 for curve in curves if curve.t2 is not None})
        for place, curve in enumerate(curves):
            wait = times.index(curve.t2) if view.t2 and curve.t2 is not None else 0
            label = (f"{literal(name)}: " if several else "") + curve.title.replace("t2", "$t_2$")
            yield _Trace(result, curve, label, f"C{number * waits + wait if several else place}")


def _emissions(result: Result, view: View, with_scalars: bool = False) -> list[Curve]:
    if curves := waiting_curves(result, view.t2, with_scalars):
        return curves
    raise InputError(f"{result.path} holds no fluorescence against t2, which this kind of picture shows")


def _with_legends(figure: Figure) -> Figure:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
    return figure


def _finish_spectra(column: Sequence[Axes], panels: Sequence[Sequence[Curve]], view: View) -> None:
    limits = view.axis.limits(curve for curves in panels for curve in curves)
    unused = dict(view.measured)
    for axes, curves in zip(column, panels, strict=True):
        latest = {curve.signal.name: curve for curve in curves}
        for name in [name for name in view.measured if name in latest]:
            _overlay(axes, latest[name], view)
            unused.pop(name, None)
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axes.set_xlim(*(view.limits or limits))
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + (high - low) * 0.07 * len(axes.get_legend_handles_labels()[0]))
        if axes is not column[-1]:
            axes.set_xlabel("")
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small", loc="upper left")
    if unused:
        raise InputError(f"--measured: this picture has no {next(iter(unused))} to compare with")


def _overlay(axes: Axes, curve: Curve, view: View) -> None:
    if curve.kind.process == "probed":
        raise InputError("--measured: this picture shows −ΔA, so lay a transient over --kind ta-spectra")
    name, curve = curve.signal.name, view.axis.weigh(curve)
    frequency, intensity = view.measured[name]
    low, high = (end + view.axis.shift for end in curve.extent(margin=1))
    # Only what lies near the computed bands sets the scale: a measurement may hold others.
    near = (frequency >= low) & (frequency <= high)
    if near.sum() < 2:
        raise InputError(
            f"--measured: the table covers {frequency[0]:.6g} to {frequency[-1]:.6g} cm⁻¹, and the computed "
            f"{name} lies around {(low + high) / 2:.0f} cm⁻¹. Give the table's unit with --measured-unit, "
            "or move the computed spectrum with --shift"
        )
    if near.sum() < len(near) and view.limits is None:
        frequency, intensity = frequency[near], intensity[near]
    excess = abs(view.measured[name][1][near]).max()
    height = (1.0 if view.normalize else curve.peak) * abs(intensity).max() / (excess or 1.0)
    color = "0.5" if view.normalize and curve.kind.emits and len(view.measured) > 1 else "black"
    label = f"measured {name.replace('_', ' ')}, scaled"
    plots.draw_measured(axes, frequency, intensity, view.axis, height, label=label, color=color)
