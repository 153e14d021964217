"""Two-column tables: a spectral density, or a measured spectrum."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hopsfarm.errors import InputError
from hopsfarm.job.schema.fields import Table
from hopsfarm.job.schema.refusal import describe
from hopsfarm.tables.block import Block
from hopsfarm.tables.measured import AXIS_NAME, Measurement, read_measurement
from hopsfarm.tables.reader import TableReader
from hopsfarm.units import ENERGY_UNITS, NM_PER_CM

AXIS_UNITS = (*ENERGY_UNITS, "nm")
_NEGATIVE_NOISE = 1e-9  # relative to the peak; a density that dips no lower is clipped


def read_spectrum(
    path: str | os.PathLike[str],
    unit: str | None = None,
    columns: Sequence[int] | Sequence[str] | None = None,
    **keys: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """A measured spectrum as ascending frequencies in cm⁻¹, and the intensities as they are in the file.

    `unit` is that of the axis: an energy unit, or nm. The `columns` are those of the axis and the
    intensity, from 1. `keys` are `block` and a table's other keys, such as sheet.
    """
    return in_wavenumbers(measurement(path, unit=unit, columns=columns, **keys))


def measurement(path: str | os.PathLike[str], block: int | None = None, **keys: Any) -> Measurement:
    try:
        table = Table.model_validate({"file": path, **keys}).source()
    except ValidationError as failure:
        raise InputError(describe(failure, Table)) from None
    return read_measurement(TableReader(Path()), "spectrum", table, AXIS_UNITS, block=block)


def wavenumbers(axis: np.ndarray, unit: str) -> np.ndarray:
    return NM_PER_CM / axis if unit == "nm" else axis * ENERGY_UNITS[unit]


def in_wavenumbers(found: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """Ascending, with their intensities."""
    frequency = wavenumbers(found.axis, found.unit)
    order = np.argsort(frequency, kind="stable")
    return frequency[order], found.intensity[order]


def spectral_density(block: Block) -> np.ndarray:
    """Rows of ω and W(ω), both in cm⁻¹, with ω ascending."""
    rows = _two_columns(block) * block.scale
    frequency, density = rows.T
    steps = np.diff(frequency) * (1 if frequency[-1] > frequency[0] else -1)
    for wrong, problem in (
        (frequency < 0, "has a negative frequency"),
        (np.r_[False, steps <= 0], "repeats a frequency, or is out of order"),
        (density < -_NEGATIVE_NOISE * density.max(), "has a negative spectral density"),
    ):
        if wrong.any():
            raise InputError(f"{block.place(int(wrong.argmax()))} {problem}")
    return np.maximum(rows[np.argsort(frequency)], 0)


def _two_columns(block: Block) -> np.ndarray:
    values = block.in_rows()
    if values.ndim != 2 or values.shape[1] != 2 or len(values) < 2:
        raise InputError(
            f"has {block.size_in_words}, but needs two columns and at least two rows; "
            "a table takes columns: [first, last]"
        )
    if block.names and AXIS_NAME.match(block.names[-1]) and not AXIS_NAME.match(block.names[0]):
        raise InputError(
            f"its header puts {block.names[-1][:40]!r} last, but the axis must be the first column"
        )
    return values
