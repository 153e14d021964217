"""A result as CSV, with the units in the header."""

import csv
import io
import math

import numpy as np
from scipy.interpolate import CubicSpline

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import SIGNALS, Curve, curves_of, waiting_curves
from hopsfarm.analysis.histories import part_names
from hopsfarm.errors import InputError
from hopsfarm.job import restore_job
from hopsfarm.results.result import Result

Columns = dict[str, np.ndarray]  # by heading

_RECORD_UNITS = {"cpu_time": " (s)", "phase": " (rad)", "amplitude": " (dipole^4 fs)"}
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def spectrum_columns(result: Result, axis: Axis | None = None, normalize: bool = False) -> Columns:
    """Every spectrum and its error, on the finest of their grids, along the ascending axis."""
    axis = axis or Axis()
    curves = [axis.weigh(curve) for curve in curves_of(result)]
    axis.limits(curves)  # refuses a spectrum that this axis cannot show
    for signal in SIGNALS:
        wholes = [curve for curve in curves if curve.signal.name == signal]
        curves += [
            Curve(result.signals[n], c.row, c.weight) for n in part_names(result, signal) for c in wholes
        ]
    frequency = min((curve.signal.frequency for curve in curves), key=lambda grid: grid[1] - grid[0])
    order = axis.order(frequency)
    columns = {axis.label: axis(frequency)[order]}
    for curve in curves:
        scale, units = (curve.peak, "normalised") if normalize else (1.0, curve.units)
        spectrum, error = _on_grid(curve, frequency)
        columns[f"{curve.title} ({units})"] = spectrum[order] / scale
        columns[f"{curve.title} error ({units})"] = error[order] / scale
    return columns


def _on_grid(curve: Curve, frequency: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    signal = curve.signal
    if np.array_equal(signal.frequency, frequency):
        stored, error = curve.pick(signal.spectrum), curve.pick(signal.spectrum_error)
        return stored * curve.weight(frequency), curve.weight.error(frequency, stored, error)
    spectrum = CubicSpline(curve.frequency, curve.spectrum, extrapolate=False)(frequency)
    return spectrum, np.interp(frequency, curve.frequency, curve.error, np.nan, np.nan)


def response_columns(result: Result) -> Columns:
    """Every response as it is stored, with the carrier taken out; blank at the times that it lacks."""
    curves = curves_of(result)
    names = [name for signal in SIGNALS for name in part_names(result, signal)]
    curves += [curve for name in names for curve in curves_of(result, [name])]
    times = np.unique(np.concatenate([curve.signal.time.round(9) for curve in curves]))
    columns = {"time (fs)": times, "carrier (cm-1)": np.full(len(times), curves[0].signal.carrier)}
    for curve in curves:
        signal = curve.signal
        parts = {
            "real": signal.response.real,
            "imaginary": signal.response.imag,
            "error": signal.response_error,
        }
        for part, values in parts.items():
            column = columns[f"{curve.title} {part} ({signal.units})"] = np.full(len(times), np.nan)
            column[times.searchsorted(signal.time.round(9))] = curve.pick(values)
    return columns


def scalar_columns(result: Result) -> Columns:
    """The IPR and the anisotropy against t₂."""
    curves = waiting_curves(result, with_scalars=True)
    if not curves or not curves[0].signal.scalars:
        raise InputError(f"{result.path} holds no ipr or anisotropy: a job asks under spectra.fluorescence")
    rows = np.array([curve.row for curve in curves])
    columns = {"t2 (fs)": np.array([curve.t2 for curve in curves])}
    for name, scalar in curves[0].signal.scalars.items():
        columns |= {name: scalar.value[rows], f"{name} error": scalar.error[rows]}
    return columns


def record_columns(result: Result) -> Columns:
    """A row for each trajectory."""
    records, emissions = result.records(), curves_of(result, ["fluorescence"])
    columns = {}
    for field in sorted(records.dtype.names or (), key=lambda field: field != "index"):
        values, units = records[field], _RECORD_UNITS.get(field, "")
        if values.ndim == 1:
            columns[field + units] = values
        else:
            columns |= {f"{field} at t2 = {c.t2:g} fs{units}": c.pick(values, 1) for c in emissions}
    return columns


def site_columns(result: Result) -> Columns:
    """A row for each site, as the job was understood; with snapshots, in the first."""
    system = restore_job(result.job, result.tables).system.snapshot(0)
    columns = {"site": np.arange(1, system.sites + 1)}
    if system.labels:
        columns["label"] = np.array(system.labels)
    columns["energy (cm-1)"] = system.energies
    vectors = {"dipole {}": system.dipoles.real}
    if np.iscomplexobj(system.dipoles):
        vectors["dipole {} imaginary"] = system.dipoles.imag
    if system.positions is not None:
        vectors["{} (angstrom)"] = system.positions
    for heading, values in vectors.items():
        columns |= {heading.format(axis): column for axis, column in zip("xyz", values.T, strict=True)}
    return columns


def points(**axes: np.ndarray) -> Columns:
    """A row for each point of a grid."""
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {heading: grid.ravel() for heading, grid in zip(axes, grids, strict=True)}


def csv_text(columns: Columns, label: str = "") -> str:
    """`label` goes before every heading but the first. What is unknown is left blank."""
    first, *others = columns
    headings = [first, *(f"{label} {heading}" if label else heading for heading in others)]
    text = io.StringIO()
    # Quoted, so that no choice of delimiter in a spreadsheet starts a cell inside the user's text.
    csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(map(_as_text, headings))
    rows = zip(*(map(_cell, column.tolist()) for column in columns.values()), strict=True)
    text.writelines(",".join(row) + "\n" for row in rows)
    return text.getvalue()


def _as_text(heading: str) -> str:
    heading = " ".join(heading.replace(";", ",").split())
    return f"'{heading}" if heading.startswith(_FORMULA_STARTS) else heading


def _cell(value: float | int | str) -> str:
    if isinstance(value, str):
        return '"' + _as_text(value).replace('"', '""') + '"'
    return str(value) if isinstance(value, int) else f"{value:.10g}" if math.isfinite(value) else ""
