"""Fig. 11: PBI H-aggregates, whose 0-0 emission is suppressed."""

import pbi
from matplotlib.figure import Figure
from measures import emission, measured, panels, replicas
from runs import Runs

from hopsfarm.analysis import analyze, plots
from hopsfarm.analysis.curves import curves_of

ORIGINS = {2: -1300.0, 10: -1450.0}  # cm⁻¹, one vibration above the 0-1 emission
_CHAINS = {2: (2000, "black"), 10: (700, "tab:green")}


def draw(runs: Runs) -> Figure:
    figure, (both, emitted) = panels(1, 2, width=5)
    scale = None
    for sites, (quick, color) in _CHAINS.items():
        count = runs.choose(quick, 20_000)
        result = pbi.spectra(runs, "h_aggregate", sites, count)
        absorption, fluorescence = curves_of(result)
        scale = scale or sites / absorption.peak
        plots.draw_spectrum(both, absorption, scale=scale / sites, color=color, label=f"N = {sites}")
        plots.draw_spectrum(both, fluorescence, scale=scale / sites, color=color, linestyle="--")
        plots.draw_spectrum(emitted, fluorescence, normalize=True, color=color, linestyle="--")

        grid = pbi.band_grid(ORIGINS[sites])
        heights = replicas(result, emission(result), grid.mean(axis=1))
        bands = analyze(result).spectrum("fluorescence").bands
        print(
            f"  N = {sites}, 0-0 over 0-1: heights {measured(result, heights[:, 0] / heights[:, 1])}; "
            f"windows {measured(result, pbi.window_ratio(result, ORIGINS[sites]))}; "
            f"Gaussians {bands and bands.ratio}"
        )
    sampling = ("system.chain.sites=2", "sampling.ket=sites")
    populations = runs.run("h_aggregate", "2-populations", runs.choose(600, 20_000), *sampling)
    ratio = measured(populations, pbi.window_ratio(populations, ORIGINS[2]))
    print(f"  N = 2, population terms alone: windows {ratio}")
    for name, centre in zip(("0-0", "0-1"), grid.mean(axis=1), strict=True):
        emitted.text(centre, 1.13, name, horizontalalignment="center")
    both.set(xlim=(-7000, 5000), ylabel="per site / dimer's absorption peak")
    emitted.set(xlim=(-7000, 1000), ylim=(-0.1, 1.25))
    both.legend(frameon=False)
    return figure
