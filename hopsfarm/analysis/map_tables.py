"""A two-dimensional spectrum as columns, with a row for each point."""

from collections.abc import Callable

import numpy as np

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.export import Columns, points
from hopsfarm.analysis.instrument import Laser
from hopsfarm.analysis.maps import extent, maps_of
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result
from hopsfarm.signals.two_dimensional import SPECTRUM, TWO_DIMENSIONAL


def require_plain(axis: Axis, lowest: float) -> None:
    if axis.weighted:
        raise InputError(f"{axis.flag}: is not for a two-dimensional spectrum")
    if np.isnan(axis(np.array(lowest))):
        raise InputError(
            f"--axis nm: the spectrum reaches down to {lowest + axis.shift:.0f} cm⁻¹, which has no "
            "wavelength. Where the site energies are relative, add the real one with --shift"
        )


def spectrum_columns(result: Result, axis: Axis, normalize: bool, laser: Laser | None = None) -> Columns:
    """On the stored grid. Normalised, each waiting time has a largest magnitude of 1."""
    maps = maps_of(result, laser=laser)
    stored, rows = maps[0].stored, [one.row for one in maps]
    t2, first, third = (stored.coordinates[name].values for name in ("t2", "frequency1", "frequency"))
    require_plain(axis, first[0])
    along = {
        "t2 (fs)": t2[rows],
        f"excitation {axis.label}": axis(first),
        f"detection {axis.label}": axis(third),
    }
    value, error = (part[rows] * maps[0].passed(first, third) for part in (stored.value, stored.error))
    peaks = abs(value).max(axis=(1, 2), keepdims=True)
    scale, units = (np.where(peaks, peaks, 1), "normalised") if normalize else (1.0, stored.units)
    return points(**along) | {
        f"absorptive ({units})": (value / scale).ravel(),
        f"absorptive error ({units})": (error / scale).ravel(),
    }


def response_columns(result: Result, axis: Axis, normalize: bool) -> Columns:
    """Both phasings of the sum and of each pathway, with the carrier taken out."""
    if axis != Axis() or normalize:
        raise InputError(f"--axis, --shift, {axis.flag} and --normalize are not for a response in time")
    maps = maps_of(result)
    stored, rows = maps[0].stored, [one.row for one in maps]
    t2, first, third = (stored.coordinates[name].values for name in ("t2", "time1", "time"))
    columns = points(**{"t2 (fs)": t2[rows], "t1 (fs)": first, "t3 (fs)": third})
    columns["carrier (cm-1)"] = np.full(len(columns["t2 (fs)"]), stored.attributes["carrier"])
    for name, series in sorted(result.series.items(), key=lambda item: (item[0].count("/"), item[0])):
        if name.startswith(f"{TWO_DIMENSIONAL}/") and name != SPECTRUM:
            title = name.removeprefix(f"{TWO_DIMENSIONAL}/").replace("/", " ").replace("_", " ")
            parts = {"real": series.value.real, "imaginary": series.value.imag, "error": series.error}
            columns |= {f"{title} {part} ({series.units})": v[rows].ravel() for part, v in parts.items()}
    return columns


def pump_probe_columns(result: Result, axis: Axis, normalize: bool) -> Columns:
    maps = maps_of(result)
    require_plain(axis, extent(maps)[0])
    along, order = axis(maps[0].axes[1].frequency), axis.order(maps[0].axes[1].frequency)
    columns = {axis.label: along[order]}
    for one in maps:
        spectrum, error = one.pump_probe()
        scale, units = (abs(spectrum).max() or 1.0, "normalised") if normalize else (1.0, "dipole^4 fs")
        columns[f"pump-probe at t2 = {one.t2:g} fs ({units})"] = spectrum[order] / scale
        columns[f"pump-probe at t2 = {one.t2:g} fs error ({units})"] = error[order] / scale
    return columns


MAP_TABLES: dict[str, Callable[[Result, Axis, bool], Columns]] = {
    "2d": spectrum_columns,
    "2d-response": response_columns,
    "pump-probe": pump_probe_columns,
}
