"""Fig. 9: with the waiting time, emission moves to a site 500 cm⁻¹ below the others."""

import numpy as np
from matplotlib.figure import Figure
from measures import measured, panels, replicas
from runs import Runs

from hopsfarm.analysis import plots
from hopsfarm.analysis.curves import curves_of

_BANDS = {"defect": np.arange(-1000.0, -375, 5), "chain": np.arange(-375.0, 300, 5)}  # cm⁻¹


def draw(runs: Runs) -> Figure:
    result = runs.run("defect", "series", runs.choose(600, 10_000))
    curves = curves_of(result)
    figure, (axes,) = panels(1, 1, width=6)
    plots.draw_series(axes, curves, scale=1 / curves[0].peak)
    axes.set(xlim=(-1100, 500), ylabel="fluorescence / peak at 200 fs")
    axes.legend(frameon=False)
    for name, band in _BANDS.items():
        first, last = (replicas(result, curve, band).sum(axis=1) for curve in (curves[0], curves[-1]))
        print(f"  area of the {name}'s band, 2000 fs over 200 fs: {measured(result, last / first)}")
    return figure
