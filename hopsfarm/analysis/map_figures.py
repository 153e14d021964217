"""Pictures of a two-dimensional spectrum. Excitation runs across and detection up; bleach is positive."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.map_tables import require_plain
from hopsfarm.analysis.maps import Map, analyze_maps, extent, maps_of
from hopsfarm.analysis.plots import T2_LABEL, Results, View, shades, typeset
from hopsfarm.analysis.resampling import Measured
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result

_LEVELS = np.linspace(-1.05, 1.05, 22)
_VEILED = 2  # standard errors, within which noise stays 95% of the time
_ACROSS, _MOST_PANELS = 4, 24  # more panels would be too small to read


def _one_result(results: Results, view: View) -> Result:
    if len(results) > 1 or view.measured:
        raise InputError("a picture of a two-dimensional spectrum takes one file, and no --measured")
    return next(iter(results.values()))


def _limits(maps: Sequence[Map], view: View) -> Sequence[float]:
    ends = extent(maps)
    require_plain(view.axis, ends[0])
    return view.limits or sorted(view.axis(np.array(ends)).tolist())


def _label(which: str, axis: Axis) -> str:
    return typeset(f"{which} {axis.label}")


def draw_map(axes: Axes, one: Map, axis: Axis, scale: float) -> ContourSet:
    """Contours at odd multiples of 5% of `scale`, greyed within two standard errors of zero."""
    first, third = (axis(along.frequency) for along in one.axes)
    shown = np.ix_(np.isfinite(first), np.isfinite(third))
    grid, height = (first[shown[0][:, 0]], third[shown[1][0]]), one.spectrum[shown].T / scale
    filled = axes.contourf(*grid, height, _LEVELS, cmap="RdBu_r")
    axes.contour(*grid, height, _LEVELS, colors="0.25", linewidths=0.35)
    margin = abs(height) - _VEILED * np.nan_to_num(one.error[shown].T) / scale
    if margin.min() < 0:
        axes.contourf(*grid, margin, [margin.min() - 1, 0], colors=["0.82"], alpha=0.75, zorder=2.5)
    axes.axline((grid[0][0], grid[0][0]), slope=1, color="0.2", linewidth=0.6, zorder=3)
    axes.set_title(f"$t_2$ = {one.t2:g} fs", fontsize="medium")
    return filled


def contour_figure(results: Results, view: View) -> Figure:
    """A panel for each waiting time, on one scale unless normalised."""
    maps = maps_of(_one_result(results, view), view.t2, view.laser)
    if len(maps) > _MOST_PANELS:
        raise InputError(f"--t2: choose at most {_MOST_PANELS} of the {len(maps)} waiting times")
    limits, across = _limits(maps, view), min(len(maps), _ACROSS)
    down, tallest = -(-len(maps) // across), max(one.peak for one in maps)
    figure = Figure(figsize=(1.9 + 3.1 * across, 0.8 + 3.2 * down), layout="compressed")
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for number, (axes, one) in enumerate(zip(panels, maps, strict=False)):
        filled = draw_map(axes, one, view.axis, one.peak if view.normalize else tallest)
        axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel=_label("excitation", view.axis))
        axes.set_ylabel(_label("detection", view.axis) * (number % across == 0))
        axes.locator_params(nbins=4)
    for axes in panels[len(maps) :]:
        axes.set_visible(False)
    units = "each panel's peak" if view.normalize else f"{tallest:.3g} {typeset(maps[0].stored.units)}"
    label = f"absorptive / {units}\ngrey: within {_VEILED} standard errors of 0"
    figure.colorbar(filled, ax=list(panels), ticks=np.linspace(-1, 1, 5), label=label)
    return figure


def _draw_curves(
    axes: Axes,
    maps: Sequence[Map],
    x: np.ndarray,
    curves: Sequence[tuple[np.ndarray, np.ndarray]],
    view: View,
) -> None:
    colors = shades(len(maps))
    for one, (y, error), color in zip(maps, curves, colors, strict=True):
        scale = (abs(y).max() or 1.0) if view.normalize else 1.0
        axes.plot(view.axis(x), y / scale, color=color, label=f"$t_2$ = {one.t2:g} fs")
        axes.fill_between(
            view.axis(x), (y - error) / scale, (y + error) / scale, color=color, alpha=0.25, lw=0
        )
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set_xlim(*_limits(maps, view))


def cut_figure(results: Results, view: View) -> Figure:
    """Along the diagonal, and along the detection at the excitation of the tallest peak."""
    maps = maps_of(_one_result(results, view), view.t2, view.laser)
    first, third = (axis.frequency for axis in maps[0].axes)
    count = min(len(first), len(third))
    diagonal = np.arange(count) * (len(first) // count), np.arange(count) * (len(third) // count)
    row = abs(max(maps, key=lambda one: one.peak).spectrum).max(axis=1).argmax()
    figure = Figure(figsize=(7, 6.8), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    _draw_curves(
        above, maps, third[diagonal[1]], [(m.spectrum[diagonal], m.error[diagonal]) for m in maps], view
    )
    _draw_curves(below, maps, third, [(one.spectrum[row], one.error[row]) for one in maps], view)
    units = "normalised" if view.normalize else typeset(maps[0].stored.units)
    excitation = typeset(f"{view.axis(first[row]):.5g} {view.axis.unit}")
    above.set_ylabel(f"diagonal ({units})")
    below.set(xlabel=_label("detection", view.axis), ylabel=f"excited at {excitation} ({units})")
    above.legend(frameon=False, fontsize="small")
    return figure


def pump_probe_figure(results: Results, view: View) -> Figure:
    maps = maps_of(_one_result(results, view), view.t2, view.laser)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    _draw_curves(axes, maps, maps[0].axes[1].frequency, [one.pump_probe() for one in maps], view)
    units = "normalised" if view.normalize else typeset("dipole^4 fs")
    axes.set(xlabel=_label("detection", view.axis), ylabel=f"pump-probe, −ΔA ({units})")
    axes.legend(frameon=False, fontsize="small")
    return figure


def _draw_against_t2(axes: Axes, t2: Sequence[float], values: Sequence[Measured | None], label: str) -> None:
    rows = np.array([(v.value, v.error or 0) if v else (np.nan, 0) for v in values])
    axes.errorbar(t2, rows[:, 0], rows[:, 1], marker="o", markersize=4, capsize=3, label=label)


def peak_figure(results: Results, view: View) -> Figure:
    """The amplitudes and the centre-line slope against t₂."""
    analysis = analyze_maps(result := _one_result(results, view), view.t2, view.laser)
    _limits(maps_of(result), view)  # refuses a result or an axis that does not fit
    assert analysis
    figure = Figure(figsize=(7, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    for peak in analysis.peaks:
        first, third = view.axis(np.array([peak.excitation, peak.detection]))
        _draw_against_t2(above, analysis.t2, peak.amplitudes, f"{first:.5g} → {third:.5g}")
    _draw_against_t2(below, analysis.t2, analysis.centre_line_slopes, "")
    above.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    above.set_ylabel(f"amplitude ({typeset(analysis.units)})")
    below.set(xlabel=T2_LABEL, ylabel="centre-line slope")
    if analysis.peaks:
        figure.legend(
            loc="outside right upper", frameon=False, fontsize="small", title=typeset(view.axis.unit)
        )
    return figure


MAP_FIGURES: dict[str, Callable[[Results, View], Figure]] = {
    "2d": contour_figure,
    "2d-cuts": cut_figure,
    "2d-peaks": peak_figure,
    "pump-probe": pump_probe_figure,
}
