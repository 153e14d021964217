"""An analysis as the lines that `analyze` prints."""

from collections.abc import Iterator, Sequence

from hopsfarm.analysis.excitons import EXCITON_TITLE, exciton_rows
from hopsfarm.analysis.kinetics import kinetics_sections
from hopsfarm.analysis.maps import map_rows
from hopsfarm.analysis.radiative import FS_PER_NS
from hopsfarm.analysis.resampling import Measured
from hopsfarm.analysis.summary import Analysis, Bands, SpectrumAnalysis
from hopsfarm.analysis.transport import (
    dynamics_rows,
    transfer_rows,
)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines whose cells line up. A row's last cell may be of any length."""
    columns = range(max(map(len, rows), default=0))
    widths = [max((len(row[i]) for row in rows if i < len(row) - 1), default=0) for i in columns]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def analysis_lines(analysis: Analysis) -> list[str]:
    lines = [f"{analysis.trajectories:,} trajectories; frequencies in cm⁻¹; ± is one standard error"]
    if (mode := analysis.vibration) and (mode.frequency or mode.huang_rhys):
        parts = [f"{mode.frequency:.0f} cm⁻¹"] if mode.frequency else []
        parts += [f"Huang-Rhys factor S = {mode.huang_rhys:.3g}"] if mode.huang_rhys else []
        lines.append(f"vibration: {', '.join(parts)}")
    for spectrum in analysis.spectra:
        when = "" if spectrum.t2 is None else f" at t2 = {spectrum.t2:g} fs"
        lines += ["", f"{spectrum.signal}{when} ({spectrum.units})", *aligned(list(_rows(spectrum)))]
    if analysis.excitons:
        lines += ["", EXCITON_TITLE, *aligned(exciton_rows(analysis.excitons))]
    if analysis.regions:
        title = "emission of the regions: R(t2, 0) at the longest t2, and a fit by one exponential"
        lines += ["", title, *aligned(list(transfer_rows(analysis.regions)))]
    if dynamics := analysis.dynamics:
        title = f"dynamics: populations at {dynamics.t_max:g} fs, and fits by one exponential"
        lines += ["", title, *aligned(list(dynamics_rows(dynamics)))]
    for title, table in kinetics_sections(analysis.kinetics) if analysis.kinetics else ():
        lines += ["", title, *aligned(table)]
    if maps := analysis.two_dimensional:
        lines += ["", f"two-dimensional spectrum ({maps.units})", *aligned(list(map_rows(maps)))]
    cost = analysis.cost
    rows = [("CPU time (s)", cost.cpu_time), ("sites", cost.sites), ("auxiliaries", cost.auxiliaries)]
    lines += ["", "per trajectory", *aligned([(name, str(value)) for name, value in rows if value])]
    if cost.ranking_cpu_time:
        lines.append(f"bra rankings took {cost.ranking_cpu_time:,.1f} s of CPU time in all")
    return lines + [f"note: {note}" for note in analysis.notes]


def _rows(spectrum: SpectrumAnalysis) -> Iterator[tuple[str, ...]]:
    for peak in spectrum.peaks:
        yield "peak" if peak.height.value > 0 else "trough", str(peak.position), f"height {peak.height}"
    if not spectrum.peaks:
        yield "peak", "none stands out of the noise"
    if spectrum.bands:
        yield from _band_rows(spectrum.bands)
    coherence = spectrum.coherence_number
    for name, value in (
        ("N_c = S I00/I01 (Spano)", coherence and coherence.spano),
        ("N_c = S² I00/I01 (paper)", coherence and coherence.paper),
        ("Stokes shift, tallest peaks", spectrum.stokes_shift),
        ("Stokes shift, 0-0 bands", spectrum.stokes_shift_00),
        ("IPR", spectrum.ipr),
        ("anisotropy", spectrum.anisotropy),
        ("emitting strength / monomer's", spectrum.emitting_strength),
        ("radiative rate / monomer's", spectrum.radiative_rate),
    ):
        if value:
            yield name, str(value)
    if fs := spectrum.radiative_lifetime:
        yield (
            "radiative lifetime (ns)",
            str(Measured(fs.value / FS_PER_NS, fs.error and fs.error / FS_PER_NS)),
        )


def _band_rows(bands: Bands) -> Iterator[tuple[str, ...]]:
    for name, band in ("0-0 band", bands.band_00), ("0-1 band", bands.band_01):
        if band:
            yield name, str(band.position), f"area {band.area}", f"σ {band.sigma}"
    if bands.status == "failed":
        yield "band fit", f"failed: {bands.reason}"
        return
    if bands.status == "no side band":
        yield "0-1 band", f"no side band: {bands.reason}"
    elif bands.reason:
        yield "band fit", bands.reason
    yield "misfit", f"{bands.misfit:.1%} of the height"
    if bands.ratio:
        yield "I00/I01", str(bands.ratio)
