"""Fig. 9: with the waiting time, emission moves to a site 500 cm⁻¹ below the others."""

import numpy as np
from matplotlib.figure import Figure
from measures import measured, panels, replicas
from runs import Runs

from hopsfarm.analysis import plots
from hopsfarm.analysis.curves import curves_of

_PEAKS = np.array([-580.0, -100.0])  # cm⁻¹: the defect's and the chain's, after their Stokes shifts


def draw(runs: Runs) -> Figure:
    result = runs.run("defect", "series", runs.choose(800, 10_000))
    curves = curves_of(result)
    figure, (axes,) = panels(1, 1, width=6)
    plots.draw_series(axes, curves, scale=1 / curves[0].peak)
    axes.set(xlim=(-1100, 500), ylabel="fluorescence / peak at 200 fs")
    axes.legend(frameon=False)
    first, last = (replicas(result, curve, _PEAKS) for curve in (curves[0], curves[-1]))
    for frequency, growth in zip(_PEAKS, (last / first).T, strict=True):
        print(f"  height at {frequency:.0f} cm-1, 2000 fs over 200 fs: {measured(result, growth)}")
    return figure
