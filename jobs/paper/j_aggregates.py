"""Fig. 8: PBI J-aggregates. The red shift, the Stokes shift, and the coherence number against the IPR."""

import pbi
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from measures import emission, measured, panels, quotient
from runs import Runs

from hopsfarm import Result
from hopsfarm.analysis import analyze, plots
from hopsfarm.analysis.curves import curves_of
from hopsfarm.analysis.resampling import Measured
from hopsfarm.analysis.summary import Analysis, Bands

# For each length, the trajectories of the spectra and of the IPR.
_QUICK = {1: (4000, 8), 2: (1000, 100), 4: (400, 100), 10: (700, 100), 100: (500, 40)}
_FULL = dict.fromkeys((1, 2, 3, 4, 6, 8, 10, 20, 50, 100), (10_000, 2000))
_COLORS = {1: "tab:green", 2: "darkslategrey", 10: "goldenrod", 100: "crimson"}
_STYLES = {
    "absorption 0-0": (0, "ko-"),
    "emission 0-0": (0, "ks--"),
    "Stokes shift": (1, "ko-"),
    "IPR": (2, "go-"),
    "S·I₀₀/I₀₁": (2, "b^-"),
    "S·I₀₀/I₀₁, windows": (2, "cv:"),
    "S²·I₀₀/I₀₁": (2, "ks-"),
}


def draw(runs: Runs) -> Figure:
    figure, axes = panels(2, 4, width=3.1)
    table = {}
    for sites, (for_spectra, for_ipr) in runs.choose(_QUICK, _FULL).items():
        result = pbi.spectra(runs, "j_aggregate", sites, for_spectra)
        ipr = emission(pbi.participation(runs, sites, for_ipr)).signal.scalars["ipr"]
        analysis = analyze(result, huang_rhys=pbi.HUANG_RHYS)
        table[sites] = row = _numbers(analysis, Measured.of(ipr.value[0], ipr.error[0]))
        if origin := row.get("emission 0-0"):
            row["S·I₀₀/I₀₁, windows"] = measured(
                result, pbi.HUANG_RHYS * pbi.window_ratio(result, origin.value)
            )
            row["the same over the IPR"] = quotient(row["S·I₀₀/I₀₁, windows"], row["IPR"])
        print(f"  N = {sites}: " + "; ".join(f"{name} {number}" for name, number in row.items()))
        if sites in _COLORS:
            _draw_spectra(axes[list(_COLORS).index(sites)], result, analysis, sites)
    for name, (panel, style) in _STYLES.items():
        known = {sites: row[name] for sites, row in table.items() if name in row}
        values, errors = [n.value for n in known.values()], [n.error or 0 for n in known.values()]
        axes[4 + panel].errorbar(list(known), values, errors, fmt=style, markersize=4, capsize=2, label=name)
    for panel, title in enumerate(("position (cm$^{-1}$)", "shift (cm$^{-1}$)", "sites")):
        axes[4 + panel].set(xscale="log", xlabel="sites in the chain", ylabel=title)
        axes[4 + panel].legend(frameon=False, fontsize="small")
    axes[6].get_legend().remove()
    axes[7].legend(*axes[6].get_legend_handles_labels(), frameon=False, loc="center left")
    axes[7].set_axis_off()
    return figure


def _origin(bands: Bands | None) -> Measured | None:
    return bands.band_00.position if bands and bands.band_00 else None


def _numbers(analysis: Analysis, ipr: Measured) -> dict[str, Measured]:
    """What a failed fit leaves unknown is left out."""
    absorbed, emitted = analysis.spectrum("absorption"), analysis.spectrum("fluorescence")
    row = {
        "absorption 0-0": _origin(absorbed.bands),
        "emission 0-0": _origin(emitted.bands),
        "Stokes shift": emitted.stokes_shift_00,
        "IPR": ipr,
    }
    if coherence := emitted.coherence_number:
        for name, form in ("S·I₀₀/I₀₁", coherence.spano), ("S²·I₀₀/I₀₁", coherence.paper):
            row |= {name: form, f"{name} over the IPR": quotient(form, ipr)}
    return {name: number for name, number in row.items() if number}


def _draw_spectra(axes: Axes, result: Result, analysis: Analysis, sites: int) -> None:
    absorbed, emitted = curves_of(result)
    plots.draw_spectrum(axes, absorbed, normalize=True, color=_COLORS[sites])
    plots.draw_spectrum(axes, emitted, normalize=True, color=_COLORS[sites], linestyle="--")
    if bands := analysis.spectrum("fluorescence").bands:
        plots.draw_bands(axes, bands, scale=1 / emitted.peak, color="grey")
    axes.set(title=f"N = {sites}", xlim=(-6000, 3500), ylim=(-0.15, 1.15), ylabel="normalised")
