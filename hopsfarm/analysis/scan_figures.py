"""One picture of the results of a scan: their spectra, and what is read off them against the varied key."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hopsfarm.analysis import plots
from hopsfarm.analysis.curves import Curve, curves_of
from hopsfarm.analysis.plots import Results, View, literal
from hopsfarm.analysis.summary import SpectrumAnalysis, analyze
from hopsfarm.errors import InputError

_NAMES = {"bath.temperature": "temperature (K)", "system.sites": "sites"}
_SECTIONS = "system", "bath", "excitation"
_MOST_FAMILIES = 4  # each has a column
_LOGARITHMIC = 15  # the span of the values, from which on a linear axis would crowd the small ones


def scan_figure(results: Results, view: View) -> Figure:
    """A column of spectra for each value of any other key that varies."""
    key, families = _families(results)
    held = {_row(curve) for result in results.values() for curve in curves_of(result)}
    banded = bool(held & {"absorbed", "emitted"})
    rows = ["absorbed", "emitted"] * banded + ["probed"] * ("probed" in held)
    if not rows:
        raise InputError(
            "--kind scan shows absorption, fluorescence and pump-probe, and these results have none"
        )
    height = 8 * (len(rows) + 1) / 3 if banded else 4.2
    figure = Figure(figsize=(max(7.5, 4.2 * len(families)), height), layout="constrained")
    # A signed spectrum has no bands, whose numbers would stand below.
    above, *below = figure.subfigures(
        1 + banded, squeeze=False, height_ratios=[len(rows), 1][: 1 + banded]
    ).flat
    grid = above.subplots(len(rows), len(families), sharex=True, squeeze=False)
    numbers = [axes for part in below for axes in part.subplots(1, 2, sharex=True)]
    shown: list[Curve] = []
    for number, (family, points) in enumerate(families.items()):
        colors, found = plots.shades(len(points)), defaultdict(list)
        for (value, label), color in zip(points, colors, strict=True):
            analysis = analyze(results[label], shift=view.axis.shift)
            # Of a signal after a wait, the longest t₂.
            for row, curve in {_row(c): c for c in curves_of(results[label], t2=view.t2) if _row(c)}.items():
                axes = grid[rows.index(row), number]
                plots.draw_spectrum(
                    axes, curve, view.axis, normalize=view.normalize, color=color, label=f"{value:g}"
                )
                axes.set_ylabel(axes.get_ylabel().replace(" (", "\n("))
                if curve.kind.side_band:
                    found[curve.kind.emits].append((value, analysis.spectrum(curve.signal.name, curve.t2)))
                shown.append(curve)
        grid[0, number].set_title(literal(family), fontsize="medium")
        for emits, spectra in found.items():
            _draw_numbers(numbers, spectra, emits, family, f"C{number}")
    grid[0, 0].set_xlim(*(view.limits or view.axis.limits(shown)))
    for axes in grid[:-1].flat:
        axes.set_xlabel("")
    values = [value for points in families.values() for value, _ in points]
    name, wide = _NAMES.get(key, key), min(values) > 0 and max(values) > _LOGARITHMIC * min(values)
    for axes, quantity in zip(numbers, ["$I_{00}/I_{01}$", ""], strict=False):
        axes.set(xlabel=name, ylabel=quantity or axes.get_ylabel(), xscale="log" if wide else "linear")
        # With room for the legend.
        axes.set_ylim(0, axes.get_ylim()[1] * (1 + 0.09 * len(axes.containers)))
    for axes in *grid.flat, *numbers:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(
                frameon=False,
                fontsize="x-small",
                title=name if axes in grid else None,
                title_fontsize="x-small",
            )
        axes.set_visible(axes.has_data())
    return figure


def _row(curve: Curve) -> str:
    """The dichroisms have none."""
    if curve.kind.side_band:
        return "emitted" if curve.kind.emits else "absorbed"
    return "probed" * curve.kind.waits


def _draw_numbers(
    panels: list[Axes],
    spectra: list[tuple[float, SpectrumAnalysis]],
    emits: bool,
    family: str,
    color: str,
) -> None:
    ratios, rates = panels
    with_frequency = all(one.radiative_rate for _, one in spectra)
    label = ", ".join(filter(None, ["emission" if emits else "absorption", literal(family)]))
    for axes, numbers in (
        (ratios, [one.bands.ratio if one.bands else None for _, one in spectra]),
        (rates, [one.radiative_rate if with_frequency else one.emitting_strength for _, one in spectra]),
    ):
        if rows := [(x, n.value, n.error or 0) for (x, _), n in zip(spectra, numbers, strict=True) if n]:
            (x, y, errors), look = np.transpose(rows), "o-" if emits else "s:"
            axes.errorbar(x, y, errors, fmt=look, color=color, markersize=4, capsize=2, label=label)
    if emits:
        rates.set_ylabel(f"{'radiative rate' if with_frequency else 'emitting strength'} / monomer's")


def _families(results: Results) -> tuple[str, dict[str, list[tuple[float, str]]]]:
    """The numeric key with the most values; and by the other keys that vary, its values with their labels."""
    jobs = {label: dict(_flat({k: own.job.get(k) for k in _SECTIONS})) for label, own in results.items()}
    values = {key: {job.get(key) for job in jobs.values()} for key in next(iter(jobs.values()))}
    values.pop("system.chain.sites", None)  # which system.sites repeats
    varied = [key for key, own in values.items() if len(own) > 1]
    numeric = [key for key in varied if all(isinstance(value, int | float) for value in values[key])]
    if not numeric:
        raise InputError(
            "--kind scan needs results that differ in a number under system, bath or excitation, such as "
            "bath.temperature: give the folder of `hopsfarm scan`, or use --kind spectra"
        )
    key = max(numeric, key=lambda own: (len(values[own]), own in _NAMES))
    # A key that only follows the scanned one, as a table of the sites does, makes no family.
    others = [
        own for own in varied if len({(job[key], job.get(own)) for job in jobs.values()}) > len(values[key])
    ]
    families = defaultdict(list)
    for label, job in sorted(jobs.items(), key=lambda item: item[1][key]):
        words = (f"{own.rpartition('.')[2]} = {str(job.get(own)).removesuffix('.0'):.16}" for own in others)
        families[", ".join(words)].append((job[key], label))
    if len(families) > _MOST_FAMILIES:
        raise InputError(
            f"--kind scan shows at most {_MOST_FAMILIES} values of {' and '.join(others)}: give fewer files"
        )
    return key, dict(sorted(families.items()))


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flat(item, f"{path}.{key}" if path else key)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _flat(item, f"{path}[{number}]")
    else:
        yield path, value
