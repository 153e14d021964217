"""The excitons as sticks under the spectra, and the sites that they lie on."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from matplotlib.figure import Figure

from hopsfarm.analysis.curves import Curve
from hopsfarm.analysis.excitons import Averages
from hopsfarm.analysis.plots import View, literal, typeset

WITH_STICKS = "absorption", "circular_dichroism"

_HEIGHT = 0.7  # of the curve's peak, for the tallest stick
_MOST_NAMED = 30  # sites and excitons; more names would run together
_MOST_DOTS = 20_000  # of the largest shares


def draw_excitons(figure: Figure, found: Averages, curves: Sequence[Curve], view: View) -> None:
    """Into a figure that has a panel for each curve, or one empty panel. It adds the panel of the shares."""
    column, sites = list(figure.axes), found.model.sites
    places = view.axis(found.zero_phonon)
    for axes, curve in zip_longest(column, curves):
        strengths = found.mean[1 + WITH_STICKS.index(curve.signal.name) if curve else 1]
        if curve:
            peak = 1.0 if view.normalize else view.axis.weigh(curve).peak
            strengths = strengths * (_HEIGHT * peak / (abs(strengths).max() or 1))
        else:
            axes.set_ylabel("dipole strength")
        axes.vlines(places, 0, strengths, color="0.25", linewidth=1.5)
        axes.set_xlabel("")
        axes.tick_params(labelbottom=False)
        for k in range(sites if sites <= _MOST_NAMED and axes is column[0] else 0):
            axes.annotate(str(k + 1), (places[k], strengths[k]), ha="center", va="bottom", fontsize="small")
    grid = figure.add_gridspec(len(column) + 1, 1)
    for row, axes in enumerate(column):
        axes.set_subplotspec(grid[row])
    figure.set_figheight(figure.get_figheight() + 2.6)
    below = figure.add_subplot(grid[-1], sharex=column[0])
    exciton, site = np.unravel_index(np.argsort(-found.shares, axis=None)[:_MOST_DOTS], found.shares.shape)
    area = min(300, (220 / sites) ** 2) * found.shares[exciton, site] / found.shares.max()
    below.scatter(places[exciton], site + 1, area * max(1, sites / 100) ** 2, color="0.25", linewidths=0)
    below.set(xlabel=typeset(view.axis.label), ylabel="share of each site", ylim=(0.3, sites + 0.7))
    if sites <= _MOST_NAMED:
        names = found.model.system.labels or [str(n + 1) for n in range(sites)]
        below.set_yticks(range(1, sites + 1), list(map(literal, names)), fontsize=min(10, 130 / sites))
