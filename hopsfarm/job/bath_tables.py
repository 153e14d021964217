"""Tables of a bath: a spectral density in any convention, or a list of modes."""

import math
import re
from collections.abc import Callable

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.bath_forms import table_huang_rhys, table_reorganization
from hopsfarm.job.fields import Rows
from hopsfarm.job.plausibility import PIGMENTS_REORGANIZATION
from hopsfarm.job.schema_bath import Modes, Tabulated
from hopsfarm.job.two_columns import spectral_density
from hopsfarm.tables.block import Block
from hopsfarm.tables.reader import TableReader
from hopsfarm.units import ENERGY_UNITS

_LARGEST_HUANG_RHYS = 5.0  # of one mode; a pigment's are far smaller, so more hints at another quantity
_LONGEST_LIST = 400  # rows; a chlorophyll has about so many normal modes, so more are a density
_FACTOR_HEADING = re.compile(r"\W*(huang\W*rhys|hr\b|s_?[ijk]?$)", re.I)

# The rows, and a warning that may be empty.
Found = tuple[np.ndarray, str]


def read_density(key: str, table: Tabulated, reader: TableReader) -> np.ndarray:
    """Rows of ω and W(ω), both in cm⁻¹."""
    return _read(key, table, reader, lambda block: _density(block, table))


def read_modes(key: str, table: Modes, reader: TableReader) -> np.ndarray:
    """Rows of frequency, Huang-Rhys factor and γ."""
    return _read(key, table, reader, lambda block: _modes(block, table.gamma))


def _read(key: str, table: Rows, reader: TableReader, interpret: Callable[[Block], Found]) -> np.ndarray:
    rows, warning = reader.read(key, table.source(), ENERGY_UNITS, interpret)
    reader.notes += [f"{key}: {warning}"] * bool(warning and not table.as_written)
    return rows


def _density(block: Block, table: Tabulated) -> Found:
    frequency, given = spectral_density(block).T
    factor = {"W": 1.0, "W/pi": math.pi, "huang_rhys": math.pi * (frequency / block.scale) ** 2}
    density = given * factor[table.convention]
    rescaled = table.reorganization is not None or table.huang_rhys is not None
    if rescaled:
        wanted, measure = table.reorganization, table_reorganization
        if wanted is None:
            wanted, measure = table.huang_rhys or 0.0, table_huang_rhys
        if not (found := measure(frequency, density)):
            raise InputError("is zero everywhere, or has one row above ω = 0, so it cannot be rescaled")
        density = density * (wanted / found)
    reorganization, warning = table_reorganization(frequency, density), ""
    lowest, highest = PIGMENTS_REORGANIZATION
    named = "convention" in table.model_fields_set
    if not (named and rescaled) and _is_a_list_of_modes(frequency, given / block.scale, block.names, named):
        warning = (
            f"this looks like a list of vibrations, but is read as a continuous density, with λ = "
            f"{reorganization:.3g} cm⁻¹. For rows of frequency and Huang-Rhys factor, write `modes` in place "
            "of `tabulated`; if it is a density, give its `convention` and `reorganization`"
        )
    elif _is_spikes(frequency, density):
        warning = (
            "this density is a few spikes, each one row wide, so its λ depends on the spacing of the rows. "
            "For rows of frequency and Huang-Rhys factor, write `modes` in place of `tabulated`; if it is a "
            "density, sample it more finely, or set as_written: true"
        )
    elif not rescaled and density.any() and not lowest <= reorganization <= highest:
        warning = (
            f"read as {table.convention}, this density has λ = {reorganization:.3g} cm⁻¹, far from any "
            "pigment's. Codes differ by factors of π and ω²: check `convention` (W, W/pi or huang_rhys) and "
            "`unit`. If that λ is meant, give it as `reorganization`"
        )
    return np.column_stack([frequency, density]), warning


def _is_a_list_of_modes(
    frequency: np.ndarray, values: np.ndarray, names: tuple[str, ...], named: bool
) -> bool:
    """A density is sampled on some regular grid, and varies smoothly or falls to zero. A list is not."""
    headed = bool(names and _FACTOR_HEADING.match(names[-1]))
    if headed and not named:
        return True
    if len(frequency) > _LONGEST_LIST or not frequency[0] or not values.all():
        return False
    if len(frequency) > 3 and np.median(abs(np.diff(np.log(np.diff(frequency))))) < 0.12:
        return False
    turns = np.count_nonzero(np.diff(np.sign(np.diff(values))))
    small = values.max() < _LARGEST_HUANG_RHYS / 2 and not named
    return bool(headed or small or turns > max(1, len(values) / 4))


def _is_spikes(frequency: np.ndarray, density: np.ndarray) -> bool:
    """Whether rows that tower over both their neighbours hold most of the area."""
    padded, areas = np.pad(density, 1), density * np.gradient(frequency)
    spikes = np.maximum(padded[:-2], padded[2:]) < density / 20
    return len(density) > 4 and areas[spikes].sum() > areas.sum() / 2


def _modes(block: Block, gamma: float | None) -> Found:
    block.require_layout(block.layout)
    if block.layout != "matrix":
        raise InputError(f"layout: {block.layout} is not for modes, which take one row each")
    values = np.atleast_2d(block.checked())
    if values.shape[1] not in (2, 3):
        raise InputError(
            f"has {block.size_in_words}, but needs rows of frequency, Huang-Rhys factor and, if you like, "
            "gamma; a table takes columns: [first, last]"
        )
    limits.require_within(len(values), limits.COMPONENTS, "modes", "give a dense spectrum as tabulated")
    if values.shape[1] == 2 and gamma is None:
        raise InputError("needs gamma, the damping of the modes in cm⁻¹ (0 is undamped), or a third column")
    widths = values[:, 2] * block.scale if values.shape[1] == 3 else np.full(len(values), gamma)
    frequency, huang_rhys = values[:, 0] * block.scale, values[:, 1]
    for wrong, problem in (
        (frequency <= 0, "has a frequency that is not positive"),
        (huang_rhys < 0, "has a negative Huang-Rhys factor"),
        (widths < 0, "has a negative gamma"),
    ):
        if wrong.any():
            raise InputError(f"{block.place(int(wrong.argmax()))} {problem}")
    warning = ""
    if huang_rhys.max() > _LARGEST_HUANG_RHYS:
        warning = (
            f"a Huang-Rhys factor of {huang_rhys.max():g} is far above any pigment's. The first column is "
            "the frequency and the second S = λ/frequency; a table takes columns: [first, last]"
        )
    elif frequency.max() < 1:
        warning = "frequencies below 1 look like eV, but are read in cm⁻¹; set unit: eV"
    elif values.shape[1] == 3 and gamma is not None:
        warning = f"the third column is read as each mode's gamma, so gamma: {gamma:g} is not used"
    return np.column_stack([frequency, huang_rhys, widths]), warning
