"""Drawing on matplotlib axes. `style` goes to matplotlib, and a band is one standard error each way."""

import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import Curve
from hopsfarm.analysis.instrument import Laser
from hopsfarm.analysis.summary import Bands
from hopsfarm.results.result import Estimate, Result, SignalResult, relative_error
from hopsfarm.tables.transient import MeasuredTransient

WAVENUMBERS = Axis()
T2_LABEL = "$t_2$ (fs)"
_MOST_IN_A_LEGEND = 8  # more would cover the curves
_BINS = 60  # enough to show a tail, and still filled by a thousand trajectories

Results = Mapping[str, Result]  # by label
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


def typeset(units: str) -> str:
    """The units of a result file, as they are printed."""
    units = re.sub(r"(cm|\bM|\bns|\bnm|\beV)-(\d)", r"\1$^{-\2}$", units)
    for plain, printed in ("angstrom", "Å"), ("^2", "²"), ("^4", "⁴"):
        units = units.replace(plain, printed)
    return units


def time_in_words(fs: float) -> str:
    thousands = int(np.clip(math.log10(abs(fs) * 1.0005 or 1) // 3, 0, 3))
    return "−" * bool(fs < 0) + f"{abs(fs) / 1000**thousands:.3g} {('fs', 'ps', 'ns', 'µs')[thousands]}"


def shades(count: int) -> np.ndarray:
    """Colours for curves that have an order, from dark to light."""
    return colormaps["viridis"](np.linspace(0, 0.85, count))


def line_with_band(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **style: Any) -> Line2D:
    (line,) = axes.plot(x, y, **style)
    axes.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.25, linewidth=0)
    return line


def draw_spectrum(
    axes: Axes,
    curve: Curve,
    axis: Axis = WAVENUMBERS,
    *,
    normalize: bool = False,
    scale: float = 1.0,
    **style: Any,
) -> Line2D:
    """A spectrum with its band, times `scale`. `axis.limits(curves)` gives a range to show."""
    curve = axis.weigh(curve)
    factor = scale / curve.peak if normalize else scale
    name = curve.signal.name.replace("_", " ")
    if curve.kind.process == "probed":
        name += ", −Δε" if axis.absolute else ", −ΔA"
    axes.set_xlabel(typeset(axis.label))
    axes.set_ylabel(f"{name} ({'normalised' if normalize else typeset(curve.units)})")
    return line_with_band(
        axes, axis(curve.frequency), factor * curve.spectrum, abs(factor) * curve.error, **style
    )


def draw_series(
    axes: Axes, curves: Sequence[Curve], axis: Axis = WAVENUMBERS, *, normalize: bool = False, **style: Any
) -> None:
    """A signal at ascending waiting times, from dark to light. Many get a colour bar, few labels."""
    times = np.array([curve.t2 for curve in curves])
    colors = ListedColormap(shades(256))
    many = len(curves) > _MOST_IN_A_LEGEND
    shade = ScalarMappable(Normalize(times[0], times[-1]), colors)
    chosen = shade.to_rgba(times) if many else colors(np.linspace(0, 1, len(curves)))
    for curve, color in zip(curves, chosen, strict=True):
        label = None if many else f"$t_2$ = {curve.t2:g} fs"
        draw_spectrum(axes, curve, axis, normalize=normalize, **{"color": color, "label": label, **style})
    if many:
        axes.figure.colorbar(shade, ax=axes, label=T2_LABEL)


def draw_bands(
    axes: Axes, bands: Bands, axis: Axis = WAVENUMBERS, *, scale: float = 1.0, **style: Any
) -> None:
    """The fitted Gaussians, shaded. Under a normalised curve, `scale` is 1 / curve.peak."""
    z = np.linspace(-4, 4, 161)
    for band in filter(None, (bands.band_00, bands.band_01)):
        height = scale * band.area.value / (math.sqrt(2 * math.pi) * band.sigma.value)
        x = axis(band.position.value + band.sigma.value * z)
        axes.fill_between(x, height * np.exp(-z * z / 2), **{"alpha": 0.15, **style})


def draw_measured(
    axes: Axes, frequency: np.ndarray, intensity: np.ndarray, axis: Axis, height: float, **style: Any
) -> None:
    """A measured spectrum, as from `read_spectrum`, scaled so that its largest magnitude is `height`."""
    scaled = intensity * (height / (abs(intensity).max() or 1.0))
    dots = {"color": "black", "linestyle": "none", "marker": ".", "markersize": 3, "zorder": 1.5}
    axes.plot(Axis(axis.unit)(frequency), scaled, **{**dots, **style})


def draw_response(axes: Axes, curve: Curve, *, normalize: bool = False, **style: Any) -> None:
    """The real part, and dashed the imaginary one, of R·exp(+i·carrier·t/ħ)."""
    signal = curve.signal
    response, error = curve.pick(signal.response), curve.pick(signal.response_error)
    scale = (abs(response).max() or 1.0) if normalize else 1.0
    line = line_with_band(axes, signal.time, response.real / scale, error / scale, **style)
    line_with_band(axes, signal.time, response.imag / scale, error / scale, color=line.get_color(), ls="--")
    axes.set_xlabel("$t$ (fs)" if curve.t2 is None else "$t_3$ (fs)")
    axes.set_ylabel(f"response ({'normalised' if normalize else typeset(signal.units)})")
    axes.margins(x=0)


def draw_error_history(axes: Axes, estimate: Estimate, curve: Curve, **style: Any) -> None:
    """The largest standard error of the spectrum, over its final peak."""
    errors = relative_error(curve.spectrum, curve.pick(curve.signal.error_history, 1)[:, None])
    axes.plot(estimate.history, 100 * errors, **{"marker": "o", "markersize": 3, **style})
    axes.set(xscale="log", xlabel="trajectories", ylabel="largest standard error (% of the peak)")
    if (errors > 0).any():
        axes.set_yscale("log")


def draw_scalar(axes: Axes, signal: SignalResult, name: str, **style: Any) -> None:
    """The `ipr` or the `anisotropy` against t₂."""
    assert signal.t2 is not None
    scalar, order = signal.scalars[name], np.argsort(signal.t2)
    marks = {"marker": "o", "markersize": 4, "capsize": 3, **style}
    axes.errorbar(signal.t2[order], scalar.value[order], scalar.error[order], **marks)
    axes.set(xlabel=T2_LABEL, ylabel="IPR" if name == "ipr" else name)


def draw_amplitudes(
    axes: Axes, records: np.ndarray, curve: Curve, largest: float | None = None, **style: Any
) -> None:
    """A histogram of ∫|r| dt₃ over the trajectories, without their weights, from 0 to `largest`."""
    amplitudes = curve.pick(records["amplitude"], 1)
    _histogram(axes, amplitudes, (0, largest or float(amplitudes.max()) or 1.0), style)
    axes.set_xlabel(f"amplitude $\\int |r|\\,dt_3$ ({typeset(curve.signal.units)} fs)")


def draw_phases(axes: Axes, records: np.ndarray, curve: Curve, **style: Any) -> None:
    """A histogram of arg r(t₂, 0) over the trajectories that emit at all."""
    emitting = curve.pick(records["amplitude"], 1) > 0
    phases = np.clip(curve.pick(records["phase"], 1)[emitting].astype(float), -np.pi, np.pi)
    _histogram(axes, phases, (-np.pi, np.pi), style)
    axes.set_xticks(np.pi * np.array([-1, -0.5, 0, 0.5, 1]), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set_xlabel("phase arg $r(t_2, 0)$")


def _histogram(axes: Axes, values: np.ndarray, ends: tuple[float, float], style: dict[str, Any]) -> None:
    # An odd count of bins keeps a phase of zero in one of them.
    counts, edges = np.histogram(values, _BINS + 1, ends)
    axes.stairs(100 * counts / max(len(values), 1), edges, **{"fill": True, "alpha": 0.5, **style})
    axes.set_ylabel("trajectories (%)")


# What the whole pictures share.


@dataclass(frozen=True)
class View:
    axis: Axis = WAVENUMBERS
    limits: Sequence[float] | None = None  # on `axis`
    normalize: bool = False
    t2: Sequence[float] | None = None  # by default a series has all, and other pictures the longest
    bands: bool = False
    measured: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # by signal
    at: Sequence[float] | None = None  # on `axis`: where the kinetics are taken
    irf: float | None = None  # fs; the full width of an instrument's response
    linear_until: float | None = None  # fs; where an axis of delays turns logarithmic
    transient: MeasuredTransient | None = None
    laser: Laser | None = None
    note: Callable[[str], None] = warnings.warn


def literal(text: str) -> str:
    """Matplotlib reads $ as mathematics, and hides a label that starts with _."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def make_panels(count: int, share_x: bool = False) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7, 1.6 + 2.6 * count), layout="constrained")
    return figure, list(figure.subplots(count, sharex=share_x, squeeze=False)[:, 0])
