"""The excitons as sticks under the spectra, and the sites that they lie on."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hopsfarm.analysis.curves import Curve, curves_of
from hopsfarm.analysis.excitons import Averages, exciton_averages
from hopsfarm.analysis.plots import View, literal, typeset
from hopsfarm.results.result import Result

WITH_STICKS = "absorption", "circular_dichroism"

_HEIGHT = 0.7  # of the curve's peak, for the tallest stick
_MOST_NAMED = 30  # sites and excitons; more names would run together
_MOST_DOTS = 20_000  # of the largest shares


def draw_excitons(figure: Figure, results: Sequence[Result], view: View) -> None:
    """Into a figure with a panel for each of WITH_STICKS that they have, or one empty panel. It adds one."""
    column = list(figure.axes)
    names = [name for name in WITH_STICKS if any(name in result.signals for result in results)]
    grid = figure.add_gridspec(len(column) + 1, 1)
    for row, axes in enumerate(column):
        axes.set_subplotspec(grid[row])
        axes.set_xlabel("")
        axes.tick_params(labelbottom=False)
    figure.set_figheight(figure.get_figheight() + 2.6)
    below = figure.add_subplot(grid[-1], sharex=column[0])
    # The largest comes last, and names the rows.
    for number, result in sorted(enumerate(results), key=lambda pair: pair[1].job["system"]["sites"]):
        found, color = exciton_averages(result), f"C{number}" if len(results) > 1 else "0.25"
        for curve in curves_of(result, WITH_STICKS):
            _sticks(column[names.index(curve.signal.name)], found, curve, view, color)
        if not names:
            _sticks(column[0], found, None, view, color)
        _shares(below, found, view, color)


def _sticks(axes: Axes, found: Averages, curve: Curve | None, view: View, color: str) -> None:
    row = WITH_STICKS.index(curve.signal.name) if curve else 0
    places, strengths = view.axis(found.zero_phonon), found.mean[1 + row]
    if curve:
        peak = 1.0 if view.normalize else view.axis.weigh(curve).peak
        strengths = strengths * (_HEIGHT * peak / (abs(strengths).max() or 1))
    else:
        axes.set_ylabel("dipole strength")
    axes.vlines(places, 0, strengths, color=color, linewidth=1.5)
    for k in range(len(places) if len(places) <= _MOST_NAMED and not row else 0):
        axes.annotate(str(k + 1), (places[k], strengths[k]), ha="center", va="bottom", fontsize="small")


def _shares(axes: Axes, found: Averages, view: View, color: str) -> None:
    shares, sites = found.shares, found.model.sites
    exciton, site = np.unravel_index(np.argsort(-shares, axis=None)[:_MOST_DOTS], shares.shape)
    area = np.clip((220 / sites) ** 2, 5, 300) * shares[exciton, site] / shares.max()
    axes.scatter(view.axis(found.zero_phonon)[exciton], site + 1, area, color=color, linewidths=0)
    axes.set(xlabel=typeset(view.axis.label), ylabel="share of each site", ylim=(0.3, sites + 0.7))
    if sites <= _MOST_NAMED:
        names = found.model.system.labels or [str(n + 1) for n in range(sites)]
        axes.set_yticks(range(1, sites + 1), list(map(literal, names)), fontsize=min(10, 130 / sites))
