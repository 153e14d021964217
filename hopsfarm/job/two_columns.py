"""Two-column tables: a spectral density, or a measured spectrum."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hopsfarm.errors import InputError
from hopsfarm.job.fields import Table
from hopsfarm.job.refusals import describe
from hopsfarm.tables.block import Block
from hopsfarm.tables.reader import TableReader
from hopsfarm.units import ENERGY_UNITS

_NM_PER_CM = 1e7
_AXIS_NAME = re.compile(r"\W*(freq|omega|ω|wave ?(number|length)|energy)", re.I)
_NEGATIVE_NOISE = 1e-9  # relative to the peak; a density that dips no lower is clipped


def read_spectrum(
    path: str | os.PathLike[str],
    unit: str | None = None,
    columns: Sequence[int] | Sequence[str] | None = None,
    **keys: Any,
) -> tuple[np.ndarray, np.ndarray]:
    """A measured spectrum as ascending frequencies in cm⁻¹, and the intensities as they are in the file.

    `unit` is that of the first column: an energy unit, or nm. Of the `columns` (first, last), from 1,
    the first is the axis and the last the intensity. `keys` are a table's other keys, such as sheet.
    """
    try:
        table = Table.model_validate({"file": path, "unit": unit, "columns": columns, **keys}).source()
    except ValidationError as failure:
        raise InputError(describe(failure, Table)) from None

    def spectrum(block: Block) -> tuple[np.ndarray, np.ndarray]:
        axis, intensity = _two_columns(block, outermost=columns is not None).T
        if table.unit == "nm" and axis.min() <= 0:
            raise InputError(f"{block.place(int(axis.argmin()))} has a wavelength that is not positive")
        frequency = _NM_PER_CM / axis if table.unit == "nm" else axis * block.scale
        order = np.argsort(frequency, kind="stable")
        return frequency[order], intensity[order]

    return TableReader(Path()).read("spectrum", table, ENERGY_UNITS | {"nm": 1.0}, spectrum)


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


def _two_columns(block: Block, outermost: bool = False) -> np.ndarray:
    block.require_layout("matrix", "flat")
    values = block.sequence() if block.layout == "flat" else block.checked()
    if block.layout == "flat" and values.size % 2 == 0:
        values = values.reshape(-1, 2)
    if outermost and values.ndim == 2 and values.shape[1] > 2:
        values = values[:, [0, -1]]
    if values.ndim != 2 or values.shape[1] != 2 or len(values) < 2:
        raise InputError(
            f"has {block.size_in_words}, but needs two columns and at least two rows; "
            "a table takes columns: [first, last]"
        )
    if block.names and _AXIS_NAME.match(block.names[-1]) and not _AXIS_NAME.match(block.names[0]):
        raise InputError(
            f"its header puts {block.names[-1][:40]!r} last, but the axis must be the first column"
        )
    return values
