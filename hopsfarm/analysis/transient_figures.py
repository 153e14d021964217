"""Pictures of transient absorption: its map, spectra, traces and anisotropy, and a measurement over them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hopsfarm.analysis import plots
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.histories import History
from hopsfarm.analysis.plots import DASHES, Results, View, literal, make_panels, time_in_words, typeset
from hopsfarm.analysis.time_figures import draw_histories, only_result
from hopsfarm.analysis.transient import Transient, anisotropies, transient_absorption
from hopsfarm.errors import InputError
from hopsfarm.job.two_columns import wavenumbers
from hopsfarm.results.headlines import percent
from hopsfarm.results.result import Result
from hopsfarm.tables.transient import MeasuredTransient

_MOST_SPECTRA = 8  # that are shown unasked
_LEAST_SPAN = 3  # times the linear part, from which the delays get a logarithmic one
_LINEAR_STEPS = 3  # of the first ones, that the linear part holds at least
_CONTOURS = np.array([-0.8, -0.6, -0.4, -0.2, 0.2, 0.4, 0.6, 0.8])  # of the peak


def _transient(result: Result, view: View, t2: Sequence[float] | None) -> Transient:
    transient = transient_absorption(result, view.axis, t2, view.irf)
    for note in transient.notes:
        view.note(note)
    return transient


def _label(transient: Transient, view: View) -> str:
    return f"{transient.name} ({'normalised' if view.normalize else typeset(transient.units)})"


def _linear_part(delays: np.ndarray) -> float | None:
    """A power of ten, which holds the first steps and any rise. None if the delays span no decades."""
    later = delays[delays > 0]
    if len(later) < 3:
        return None
    steps = np.diff(later)
    even = later[np.argmax(steps > 1.5 * steps[0])]  # where a linear scan gave way to wider steps
    least = max(later[0], -delays[0], _LINEAR_STEPS * steps[0], even / 3)
    linear = 10.0 ** math.ceil(math.log10(least))
    return linear if later[-1] >= _LEAST_SPAN * linear else None


def _delay_axis(axes: Axes, delays: np.ndarray, view: View, which: str) -> None:
    """Linear, and then logarithmic."""
    linear, along = view.linear_until or _linear_part(delays), getattr(axes, f"{which}axis")
    axes.set(**{f"{which}label": "delay (fs)"})
    if linear and linear < delays[-1]:
        getattr(axes, f"set_{which}scale")("symlog", linthresh=linear, linscale=1)
        decades = 10.0 ** np.arange(math.floor(math.log10(linear)), math.log10(delays[-1]) + 1)
        named = np.outer(decades, [1, 2, 5] if delays[-1] < 30 * linear else [1]).ravel()
        along.set_ticks([*linear * np.array([-1, -0.5, 0, 0.5, 1]), *named[named >= 2 * linear]])
        minor = np.outer(decades, range(2, 10)).ravel()
        along.set_ticks([*linear * np.arange(-10, 10) / 10, *minor[minor > linear]], minor=True)
        along.set_major_formatter(FuncFormatter(lambda fs, _: time_in_words(fs)))
        along.set_label_text("delay")
        (axes.axvline if which == "x" else axes.axhline)(linear, color="0.6", linewidth=0.6, linestyle=":")
    if delays[0] < delays[-1]:
        axes.set(**{f"{which}lim": (delays[0], delays[-1])})


# A measurement.


def _between(known: np.ndarray, values: np.ndarray, wanted: Sequence[float] | np.ndarray) -> np.ndarray:
    """Along the first axis, by straight lines; NaN outside."""
    order = np.argsort(known)[: np.isfinite(known).sum()]
    return np.array([np.interp(wanted, known[order], own[order], np.nan, np.nan) for own in values.T]).T


def _places(measured: MeasuredTransient, axis: Axis) -> np.ndarray:
    assert measured.axis is not None
    return Axis(axis.unit)(wavenumbers(measured.axis, measured.unit))


def _factor(measured: np.ndarray, computed: np.ndarray, view: View) -> float:
    """What gives the measurement the root mean square of the computed values at its points."""
    both = np.isfinite(measured + computed)
    if both.sum() < 2 or not measured[both].any():
        raise InputError(
            f"--measured: the table has {view.transient}, and nothing of it lies where this picture does. "
            "Check --measured-unit and --measured-time-unit, or move the computed spectrum with --shift"
        )
    if measured[both] @ computed[both] < 0:
        view.note("--measured: the table has the opposite sign to the computed ΔA; is it ΔT/T, or −ΔA?")
    return float(np.linalg.norm(computed[both]) / np.linalg.norm(measured[both]))


def _draw_points(
    axes: Axes, x: np.ndarray, measured: np.ndarray, computed: np.ndarray, colors: Sequence, view: View
) -> None:
    """A column for each curve. All share one factor, unless each is normalised."""
    factor = _factor(measured, computed, view)
    for own, curve, color in zip(measured.T, computed.T, colors, strict=True):
        if view.normalize and np.isfinite(own + curve).sum() > 1:
            factor = _factor(own, curve, view)
        axes.plot(x, factor * own, ".", color=color, markersize=3, alpha=0.7)
    words = "measured, scaled" if view.normalize else f"measured × {factor:.3g}"
    axes.plot([], [], ".", color="0.3", markersize=3, label=words)


def _require_one(curves: int, flag: str) -> None:
    if curves > 1:
        raise InputError(f"--measured: the table is one curve, so say with one {flag} where it was taken")


# The pictures.


def map_figure(results: Results, view: View) -> Figure:
    """A measured map lies over it as contours."""
    transient = _transient(only_result(results, "ta-map"), view, view.t2)
    if len(transient.delay) < 2:
        raise InputError("--kind ta-map needs several delays: use --kind ta-spectra")
    limits, along = view.limits or transient.limits(), view.axis(transient.frequency)
    seen = (along >= min(limits)) & (along <= max(limits))
    if seen.sum() < 2:
        raise InputError("--range: the spectrum has no points there")
    scale = (abs(transient.value).max() or 1.0) if view.normalize else 1.0
    image, (figure, (axes,)) = transient.value[:, seen] / scale, make_panels(1)
    peak = abs(image).max() or 1.0
    look = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak, "rasterized": True}
    mesh = axes.pcolormesh(along[seen], transient.delay, image, shading="nearest", **look)  # type: ignore[arg-type]
    figure.colorbar(mesh, ax=axes, label=_label(transient, view))
    words = f"largest standard error: {percent(transient.error[:, seen].max() / scale / peak)} of the peak"
    if measured := view.transient:
        if measured.delay is None or measured.axis is None or min(measured.values.shape) < 2:
            raise InputError("--measured: a map needs a matrix; one curve goes with ta-traces or ta-spectra")
        places = _places(measured, view.axis)
        computed = _between(transient.delay, _between(along[seen], image.T, places).T, measured.delay)
        factor = _factor(measured.values, computed, view)
        rows, columns = np.argsort(measured.delay), np.argsort(places)
        scaled = factor * measured.values[np.ix_(rows, columns)]
        axes.contour(
            places[columns], measured.delay[rows], scaled, peak * _CONTOURS, colors="k", linewidths=0.6
        )
        words += f"\nlines: measured × {factor:.3g}, at each fifth of the peak"
    axes.set(xlabel=typeset(view.axis.label), xlim=limits)
    axes.set_title(words, fontsize="small")
    _delay_axis(axes, transient.delay, view, "y")
    return figure


def spectra_figure(results: Results, view: View) -> Figure:
    """At `view.t2`, or at some of all delays. Results differ in their dashes."""
    figure, (axes,) = make_panels(1)
    t2 = view.t2
    ends: list[float] = []
    for number, (label, result) in enumerate(results.items()):
        if not t2:
            delays = transient_absorption(result, view.axis, None, view.irf).delay
            later = delays[delays >= 0]
            t2 = later[np.unique(np.linspace(0, len(later) - 1, _MOST_SPECTRA).round().astype(int))].tolist()
        transient = _transient(result, view, t2)
        peaks = abs(transient.value).max(axis=1, keepdims=True)
        scale = np.where(peaks, peaks, 1) if view.normalize else 1.0
        along, values, colors = (
            view.axis(transient.frequency),
            transient.value / scale,
            plots.shades(len(peaks)),
        )
        dashes = DASHES[number % len(DASHES)]
        for delay, y, error, color in zip(
            transient.delay, values, transient.error / scale, colors, strict=True
        ):
            words = None if number else time_in_words(delay)
            plots.line_with_band(axes, along, y, error, color=color, ls=dashes, label=words)
        if len(results) > 1:
            axes.plot([], [], color="0.3", ls=dashes, label=literal(label))
        ends += transient.limits()
    limits = view.limits or (min(ends), max(ends))
    if measured := view.transient:
        if measured.delay is None:
            _require_one(len(values), "--t2")
        cuts = (
            measured.values
            if measured.delay is None
            else _between(measured.delay, measured.values, transient.delay)
        )
        places = _places(measured, view.axis)
        seen = (places >= min(limits)) & (places <= max(limits))
        _draw_points(
            axes, places[seen], cuts.T[seen], _between(along, values.T, places[seen]), list(colors), view
        )
    axes.set(xlabel=typeset(view.axis.label), xlim=limits, ylabel=_label(transient, view))
    return _finished(figure, axes)


def trace_figure(results: Results, view: View) -> Figure:
    """At `view.at`, or where the first result is strongest."""
    transients = {label: _transient(result, view, view.t2) for label, result in results.items()}
    first = next(iter(transients.values()))
    first.limits()  # refuses a spectrum that this axis cannot show
    at = view.at or first.strongest()
    shown = {label: transient.traces(at, view.normalize) for label, transient in transients.items()}
    figure, axes, delays = _against_the_delay(shown, first.name, view)
    if measured := view.transient:
        assert measured.delay is not None
        if measured.axis is None:
            _require_one(len(at), "--at")
        cuts = (
            measured.values
            if measured.axis is None
            else _between(_places(measured, view.axis), measured.values.T, at).T
        )
        traces = list(shown.values())[-1]
        computed = _between(traces[0].time, np.transpose([trace.value for trace in traces]), measured.delay)
        seen = measured.delay <= delays[-1]
        _draw_points(
            axes, measured.delay[seen], cuts[seen], computed[seen], [f"C{n}" for n in range(len(at))], view
        )
    return _finished(figure, axes)


def anisotropy_figure(results: Results, view: View) -> Figure:
    if view.transient:
        raise InputError("--measured is not for --kind ta-anisotropy")
    shown = {
        label: anisotropies(result, _transient(result, view, view.t2), view.at)
        for label, result in results.items()
    }
    return _finished(*_against_the_delay(shown, "anisotropy", view)[:2])


def _against_the_delay(
    shown: dict[str, list[History]], quantity: str, view: View
) -> tuple[Figure, Axes, np.ndarray]:
    figure, (axes,) = make_panels(1)
    draw_histories(axes, shown, quantity, marker="" if view.transient else "o", markersize=2.5)
    delays = np.unique(np.concatenate([histories[0].time for histories in shown.values()]))
    _delay_axis(axes, delays, view, "x")
    return figure, axes, delays


def _finished(figure: Figure, axes: Axes) -> Figure:
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.set_figwidth(8.5)
    return figure


TRANSIENT_FIGURES: dict[str, Callable[[Results, View], Figure]] = {
    "ta-map": map_figure,
    "ta-spectra": spectra_figure,
    "ta-traces": trace_figure,
    "ta-anisotropy": anisotropy_figure,
}
