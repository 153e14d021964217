"""Whole pictures of a `kinetics`: the populations, the network of rates, and the emission against time."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from hopsfarm.analysis import plots
from hopsfarm.analysis.emission_decay import Emission
from hopsfarm.analysis.kinetics import decay_spectra, domain_histories, require_kinetics
from hopsfarm.analysis.plots import Results, View, literal, make_panels, time_in_words
from hopsfarm.analysis.time_figures import draw_histories, only_result
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result
from hopsfarm.signals import kinetics as names

_MOST_LINES = 10  # matplotlib's colours repeat after ten
_TIME_LABEL = "$t$ (fs)"
_DECADES_OF_TIME = 2  # from which the times get a logarithmic axis
_DECADES_OF_RATES = 3  # below the fastest, that get an arrow
_ARROWS_OF_A_DOMAIN, _MOST_LABELS = 3, 14  # more would cover each other
_SLOWEST = 1e-10  # fs⁻¹; a slower rate moves little within a microsecond
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5}
_BEND = 0.12  # of an arrow, so that it passes the domains between its ends


def _checked(results: Results) -> Results:
    for result in results.values():
        require_kinetics(result)
    return results


def _time_scale(axes: Axes, time: np.ndarray, which: str = "x") -> None:
    """Logarithmic from the first time after 0, where the times span decades."""
    later = time[time > 0]
    if len(later) > 2 and later[-1] > 10**_DECADES_OF_TIME * later[0] and np.ptp(np.diff(later)) > later[0]:
        axes.set(**{f"{which}scale": "log", f"{which}lim": (later[0], later[-1])})
    axes.set(**{f"{which}label": _TIME_LABEL})


def domain_figure(results: Results, view: View) -> Figure:
    """Of many domains, those that get fullest."""
    panels = {names.DOMAIN_POPULATION: "population", names.DOMAIN_TRAPPED: "trapped"}
    panels = {n: word for n, word in panels.items() if any(n in r.series for r in _checked(results).values())}
    figure, column = make_panels(len(panels), share_x=True)
    for axes, (name, word) in zip(column, panels.items(), strict=True):
        draw_histories(
            axes, {label: domain_histories(r, name, _MOST_LINES) for label, r in results.items()}, word
        )
    first = next(iter(results.values()))
    _time_scale(column[-1], first.series[names.DOMAIN_POPULATION].coordinates["time"].values)
    return figure


def decay_figure(results: Results, view: View) -> Figure:
    """The emission against time, at `view.at` or over all frequencies."""
    shown = {
        n: Emission(r, view.axis).histories(view.at, view.normalize) for n, r in _checked(results).items()
    }
    figure, (axes,) = make_panels(1)
    draw_histories(axes, shown, "emission")
    _time_scale(axes, next(iter(shown.values()))[0].time)
    return figure


def emission_figure(results: Results, view: View) -> Figure:
    """The spectrum against time, as a streak camera's image."""
    emission = Emission(only_result(_checked(results), "emission"), view.axis)
    limits, along = view.limits or emission.limits(), view.axis(emission.frequency)
    seen = (along >= min(limits)) & (along <= max(limits))
    if seen.sum() < 2:
        raise InputError("--range: the spectrum has no points there")
    if len(emission.time) < 2:
        raise InputError("this result has one time, and an image needs a list of them under kinetics.times")
    image, (figure, (axes,)) = emission.spectra()[0][:, seen], make_panels(1)
    image /= (abs(image).max() or 1.0) if view.normalize else 1.0
    mesh = axes.pcolormesh(
        along[seen], emission.time, image, shading="nearest", cmap="magma", vmin=0, rasterized=True
    )
    figure.colorbar(mesh, ax=axes, label=f"emission ({_units(emission, view)})")
    axes.set(xlabel=plots.typeset(view.axis.label), ylim=emission.time[[0, -1]])
    _time_scale(axes, emission.time, "y")
    return figure


def das_figure(results: Results, view: View) -> Figure:
    """The decay-associated spectra, in a panel for each result. A negative lobe is a rise."""
    figure, column = make_panels(len(results), share_x=True)
    for axes, (label, result) in zip(column, _checked(results).items(), strict=True):
        emission = Emission(result, view.axis)
        lifetimes, spectra, errors = decay_spectra(emission)
        scale = (abs(spectra).max() or 1.0) if view.normalize else 1.0
        for lifetime, spectrum, error in zip(lifetimes, spectra / scale, errors / scale, strict=True):
            words = time_in_words(lifetime.value) if lifetime else "lasting"
            plots.line_with_band(axes, view.axis(emission.frequency), spectrum, error, label=words)
        axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        axes.set(xlim=view.limits or emission.limits(), ylabel=f"amplitude ({_units(emission, view)})")
        axes.set_title(literal(label) * (len(results) > 1), fontsize="medium")
        axes.legend(frameon=False, fontsize="small")
    column[-1].set_xlabel(plots.typeset(view.axis.label))
    return figure


def _units(emission: Emission, view: View) -> str:
    return "normalised" if view.normalize else plots.typeset(emission.units)


def network_figure(results: Results, view: View) -> Figure:
    """Each domain stands at its free energy, and is the larger the fuller it gets."""
    result = only_result(_checked(results), "network")
    rate, energy = result.series[names.RATE].value.clip(0), result.series[names.FREE_ENERGY].value
    count, fullest = len(rate), result.series[names.DOMAIN_POPULATION].value.max(axis=1).clip(0)
    places, room = np.column_stack([_side_by_side(rate), energy]), 0.12 * np.ptp(energy) + 10
    diameters = (16 + 18 * np.sqrt(fullest / (fullest.max() or 1))) * min(1, (12 / count) ** 0.25)  # points
    figure = Figure(figsize=(min(7 + count / 8, 14), min(5 + count / 16, 9)), layout="constrained")
    axes = figure.add_subplot(xticks=[], ylabel=plots.typeset("free energy (cm-1)"))
    axes.set(xlim=(-0.6, count - 0.4), ylim=(energy.min() - room, energy.max() + room))
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    _draw_arrows(axes, rate, places, diameters)
    traps = _trapping(result)
    colors = ["#f4b6a8" if trap else "#bcd7ee" for trap in traps]
    axes.scatter(places[:, 0], energy, diameters**2, colors, edgecolors="0.3", zorder=4)
    for number, (place, diameter, trap) in enumerate(zip(places, diameters, traps, strict=True), 1):
        axes.annotate(str(number), place, fontsize="small", **_CENTRED)
        if trap > 0:
            words, below = f"trap: {time_in_words(1 / trap)}", (0, -diameter / 2 - 7)
            axes.annotate(words, place, below, textcoords="offset points", color="C3", **_CENTRED)
    return figure


def _draw_arrows(axes: Axes, rate: np.ndarray, places: np.ndarray, diameters: np.ndarray) -> None:
    """The fastest get a label, wherever along them is farthest from the domains and the other labels."""
    arrows, taken = _arrows(rate), axes.transData.transform(places)
    few = 0 < len(arrows) <= _MOST_LABELS // 2
    axes.set_title("domains and transfer times" + " (and those back)" * few, fontsize="medium")
    for rank, (a, b) in enumerate(arrows):
        strength = 1 + math.log10(rate[a, b] / rate.max()) / _DECADES_OF_RATES
        style: dict[str, Any] = {"lw": 0.4 + 2.6 * strength**4, "color": str(0.8 - 0.55 * strength**2)}
        style |= {"shrinkA": diameters[a] / 2, "shrinkB": diameters[b] / 2 + 1, "zorder": 1 + strength}
        style |= {"arrowstyle": "-|>", "mutation_scale": 12, "connectionstyle": f"arc3,rad={_BEND}"}
        axes.add_artist(FancyArrowPatch(places[a], places[b], **style))
        if rank < _MOST_LABELS:
            way, share = taken[b] - taken[a], np.linspace(0.25, 0.75, 11)[:, None]
            along = taken[a] + share * way + 2 * share * (1 - share) * _BEND * way[::-1] * [1, -1]
            free = np.linalg.norm((along[:, None] - taken) * [1, 2], axis=2).min(axis=1)  # labels are wide
            taken = np.vstack([taken, along[free.argmax()]])
            back = f"\n({time_in_words(1 / rate[b, a])})" if few and rate[b, a] > _SLOWEST else ""
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.9}
            place = tuple(axes.transData.inverted().transform(taken[-1]))
            axes.annotate(
                time_in_words(1 / rate[a, b]) + back, place, fontsize="x-small", bbox=box, **_CENTRED
            )


def _side_by_side(rate: np.ndarray) -> np.ndarray:
    """Even places, in the order of the network's slowest mode, so that close partners are neighbours."""
    links = np.sqrt(np.maximum(rate, rate.T))
    mode = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)[1][:, min(1, len(rate) - 1)]
    return (mode * (-1 if mode[0] > 0 else 1)).argsort().argsort()


def _arrows(rate: np.ndarray) -> list[tuple[int, int]]:
    """Donor and acceptor, fastest first: each domain's fastest exchanges, in their faster direction."""
    both = np.maximum(rate, rate.T)
    pairs = {
        (a, b) if (rate[a, b], b) > (rate[b, a], a) else (b, a)
        for a, row in enumerate(both)
        for b in np.argsort(-row)[:_ARROWS_OF_A_DOMAIN].tolist()
        if row[b] > max(rate.max() / 10**_DECADES_OF_RATES, _SLOWEST)
    }
    return sorted(pairs, key=lambda pair: (-rate[pair], pair))


def _trapping(result: Result) -> np.ndarray:
    """By domain, the rate of the entries of `decay` that name some sites."""
    some = [entry["sites"] != "all" for entry in result.job["system"].get("decay", ())]
    return (
        result.series[names.LOSS].value[some].sum(axis=0)
        if some
        else 0 * result.series[names.FREE_ENERGY].value
    )


KINETICS_FIGURES = {
    "domains": domain_figure,
    "network": network_figure,
    "decay": decay_figure,
    "emission": emission_figure,
    "das": das_figure,
}
