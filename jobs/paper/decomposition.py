"""Fig. 3: the decompositions of a tetramer's fluorescence add up to the total."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from measures import FREQUENCY, emission, error_of, panels, replicas
from runs import Runs

from hopsfarm import Result
from hopsfarm.analysis.resampling import Measured

_GRID = np.arange(-800.0, 501, 5)


class Spectrum(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def _sum(weight: float, *results: Result) -> Spectrum:
    """Of runs with different seeds."""
    parts = [replicas(result, emission(result), _GRID) for result in results]
    variance = sum(error_of(result, part) ** 2 for result, part in zip(results, parts, strict=True))
    return Spectrum(weight * sum(part[0] for part in parts), weight * np.sqrt(variance))


def _term(runs: Runs, ket: int, bra: str, trajectories: int) -> Result:
    seed = 10 * ket + (bra == "sites")
    sampling = [f"sampling.ket=[[{ket}]]", f"sampling.bra={bra}", f"sampling.seed={seed}"]
    return runs.run("tetramer", f"{ket}-{bra}", trajectories, *sampling)


def draw(runs: Runs) -> Figure:
    total = _sum(1, runs.run("tetramer", "total", runs.choose(4000, 10_000)))
    kets = [_term(runs, ket, "all", runs.choose(4000, 20_000)) for ket in (1, 2)]
    pairs = [_term(runs, ket, "sites", runs.choose(6000, 200_000)) for ket in (1, 2)]
    # Sites 4 and 3 mirror sites 1 and 2.
    edge = _sum(2, kets[0])
    lines = [
        ("total", total, None, "black", "-"),
        ("kets", _sum(2, *kets), total, "deepskyblue", "-"),
        ("kets and bras", _sum(2, *pairs), total, "navy", "--"),
        ("edge kets", edge, None, "limegreen", "-"),
        ("edge kets and bras", _sum(2, pairs[0]), edge, "darkgreen", "--"),
    ]
    top = total.value.argmax()
    peak = total.value[top]
    figure, (spectra, differences) = panels(1, 2, width=5)
    for label, spectrum, whole, color, dashes in lines:
        shown = [(spectra, spectrum.value / peak, spectrum.error / peak)]
        if whole:
            gap, error = (spectrum.value - whole.value) / peak, np.hypot(spectrum.error, whole.error) / peak
            shown.append((differences, gap, error))
            print(
                f"  {label}, less the whole, in % of the peak: {Measured(100 * gap[top], 100 * error[top])} "
                f"at the peak; at most {100 * abs(gap).max():.1f}, and {abs(gap / error).max():.1f} errors"
            )
        for axes, y, band in shown:
            axes.plot(_GRID, y, color=color, linestyle=dashes, label=label)
            axes.fill_between(_GRID, y - band, y + band, color=color, alpha=0.2, linewidth=0)
    spectra.set(xlabel=FREQUENCY, ylabel="fluorescence / peak of the total")
    differences.set(xlabel=FREQUENCY, ylabel="sum of the parts − the whole")
    differences.axhline(0, color="black", linewidth=0.8)
    spectra.legend(frameon=False, fontsize="small")
    return figure
