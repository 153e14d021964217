"""Figs. 5 and 10: how many neighbours of the ket the bra needs, on a chain of 100 sites."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure
from measures import FREQUENCY, emission, error_of, measured, panels, replicas
from runs import Runs

_GRID = np.arange(-700.0, 301, 5)
_COLORS = {0: "grey", 1: "tab:green", 4: "black"}


def draw_normalised(runs: Runs) -> Figure:
    return _draw(runs, normalize=True)


def draw_absolute(runs: Runs) -> Figure:
    return _draw(runs, normalize=False)


def _centre(rows: np.ndarray) -> np.ndarray:
    return rows @ _GRID / rows.sum(axis=1)


def _width(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(rows @ _GRID**2 / rows.sum(axis=1) - _centre(rows) ** 2)


def _draw(runs: Runs, normalize: bool) -> Figure:
    spectra = {}
    for reach in _COLORS:
        # One seed and one count pair the runs block by block, so the errors of differences are smaller.
        bra = f"sampling.bra={{neighbors: {reach}}}" if reach else "sampling.bra=same"
        result = runs.run("chain", f"F{reach}", runs.choose(2000, 30_000), bra)
        spectra[reach] = replicas(result, emission(result), _GRID)
    top = spectra[0][0].argmax()
    if normalize:
        spectra = {reach: rows / rows[:, [rows[0].argmax()]] for reach, rows in spectra.items()}

    figure, (lines, differences) = panels(1, 2, width=5)
    shown = [(lines, rows, f"$F_{reach}$", _COLORS[reach]) for reach, rows in spectra.items()]
    for narrow, wide in [(0, 1), (0, 4)] if normalize else pairwise(spectra):
        gap = (spectra[wide] - spectra[narrow]) / spectra[wide][:, [spectra[wide][0].argmax()]]
        shown.append((differences, gap, f"$F_{wide} - F_{narrow}$", _COLORS[wide]))
        if normalize:
            shift, widening = (
                _centre(spectra[wide]) - _centre(spectra[narrow]),
                _width(spectra[wide]) / _width(spectra[narrow]),
            )
            numbers = {"shift of the centre": shift, "ratio of widths": widening}
        else:
            numbers = {
                "ratio of heights": spectra[wide][:, top] / spectra[narrow][:, top],
                "ratio of areas": spectra[wide].sum(axis=1) / spectra[narrow].sum(axis=1),
            }
        for name, values in numbers.items():
            print(f"  F{wide} against F{narrow}, {name}: {measured(result, values)}")
    for axes, rows, label, color in shown:
        error = error_of(result, rows)
        axes.plot(_GRID, rows[0], color=color, label=label)
        axes.fill_between(_GRID, rows[0] - error, rows[0] + error, color=color, alpha=0.2, linewidth=0)
        axes.legend(frameon=False)
    lines.set(xlabel=FREQUENCY, ylabel=f"fluorescence ({'normalised' if normalize else 'dipole⁴ fs'})")
    differences.set(xlabel=FREQUENCY, ylabel="difference / peak")
    differences.axhline(0, color="grey", linewidth=0.8)
    return figure
