"""Fig. 4: the amplitude and phase of single population and coherence trajectories of a dimer."""

import numpy as np
from matplotlib.figure import Figure
from measures import emission, mean, panels
from runs import Runs

from hopsfarm.analysis import plots

_TERMS = {1: ("population {1|1}", "black"), 2: ("coherence {1|2}", "tab:green")}


def draw(runs: Runs) -> Figure:
    figure, axes = panels(2, 2)
    for column, coupling in enumerate((0, -100)):
        amplitudes, phases = axes[column], axes[2 + column]
        count, system = runs.choose(1000, 100_000), f"system.chain.coupling={coupling}"
        results = {
            bra: runs.run("pair", f"J{-coupling}-bra{bra}", count, system, f"sampling.bra=[[{bra}]]")
            for bra in _TERMS
        }
        largest = max(np.quantile(result.records()["amplitude"], 0.998) for result in results.values())
        for bra, (label, color) in _TERMS.items():
            records, curve = results[bra].records(), emission(results[bra])
            plots.draw_amplitudes(amplitudes, records, curve, float(largest), label=label, color=color)
            plots.draw_phases(phases, records, curve, color=color)
            print(
                f"  J = {coupling}, {label}: amplitude {mean(records['amplitude'][:, 0])} fs, "
                f"mean cos(phase) {mean(np.cos(records['phase'][:, 0]))}"
            )
        amplitudes.set_title(f"J = {coupling} cm$^{{-1}}$")
        phases.set_yscale("log")
    axes[1].legend(frameon=False)
    return figure
