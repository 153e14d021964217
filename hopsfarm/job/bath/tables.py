"""Tables of a bath: a site energy against time, a spectral density in any convention, or a list of modes."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.bath.forms import table_huang_rhys, table_reorganization
from hopsfarm.job.plausibility import PIGMENTS_REORGANIZATION
from hopsfarm.job.schema.bath import EnergyTrajectory, Modes, Tabulated
from hopsfarm.job.schema.fields import Rows
from hopsfarm.job.two_columns import spectral_density
from hopsfarm.tables.block import Block
from hopsfarm.tables.frames import counts_frames
from hopsfarm.tables.reader import TableReader
from hopsfarm.units import BOLTZMANN, ENERGY_UNITS, HBAR

_FEWEST_POINTS = 64  # fewer leave too few lags for a spectrum
_LONGEST_LAG = 5_000.0  # fs; it resolves about 8 cm⁻¹
_MOST_LAGS = 20_000  # bounds the work and the table where the time step is tiny
_TAIL = 2e-3  # of λ, at the highest frequencies; it is spread over the rest
_ALIASED = 0.1  # of λ, in the top fifth of the band, where uncorrelated points would put 0.2
_UNCERTAIN = 0.2  # of λ; an error so large changes a line's width by about a tenth

_LARGEST_HUANG_RHYS = 5.0  # of one mode; a pigment's are far smaller, so more hints at another quantity
_LONGEST_LIST = 400  # rows; a chlorophyll has about so many normal modes, so more are a density
_FACTOR_HEADING = re.compile(r"\W*(huang\W*rhys|hr\b|s_?[ijk]?$)", re.I)

# The rows, and a warning that may be empty.
Found = tuple[np.ndarray, str]


# A spectral density from a site energy against time.
# With the harmonic quantum correction, W(ω) = (ω/kT) ∫₀^∞ C(t) cos(ωt/ħ) dt/ħ for the classical
# autocorrelation C of the energy. Hence λ = C(0)/2kT.


class Density(NamedTuple):
    rows: np.ndarray  # ω and W(ω)
    points: int
    error: float  # the standard error of λ, as a share of it
    aliased: float


def read_energy_trajectory(
    key: str, keys: EnergyTrajectory, temperature: float, reader: TableReader
) -> Density:
    def interpret(block: Block) -> Density:
        return _estimate(_series(block) * block.scale, keys, temperature)

    # A column of times stays, so that its steps can be checked.
    table = keys.source()
    table = replace(table, index=False) if table.index is None and not table.columns else table
    return reader.read(key, table, ENERGY_UNITS, interpret, lambda b, found: _review(b, found, keys))


def _series(block: Block) -> np.ndarray:
    block.require_layout("matrix", "flat")
    values = block.sequence() if block.layout == "flat" else block.checked()
    limits.require_within(len(np.atleast_1d(values)), limits.TRAJECTORY_POINTS, "points")
    if _times(block) is not None:
        values = values[:, 1]
    if values.ndim == 2 and min(values.shape) > 1:
        raise InputError(
            f"has {block.size_in_words}, but needs the energies of one site, alone or after evenly spaced "
            "times; pick them with columns: [n, n], or by their heading"
        )
    if values.size < _FEWEST_POINTS:
        raise InputError(f"has {values.size} energies, but a spectral density needs {_FEWEST_POINTS} or more")
    if counts_frames(values.ravel()) and values.any():
        raise InputError("its numbers rise evenly, as times do; pick the energies with `columns`")
    return values.ravel()


def _times(block: Block) -> np.ndarray | None:
    values = block.values
    paired = block.layout == "matrix" and values.ndim == 2 and values.shape[1] == 2 < len(values)
    return values[:, 0] if paired and counts_frames(values[:, 0]) else None


def _estimate(energies: np.ndarray, keys: EnergyTrajectory, temperature: float) -> Density:
    from scipy.fft import irfft, next_fast_len, rfft

    count, step = len(energies), keys.time_step
    if not np.ptp(energies):
        raise InputError("its energy never changes")
    longest = keys.max_lag or min(_LONGEST_LAG, count * step / 4)
    lags = int(np.clip(longest / step, 4, min(count - 1, _MOST_LAGS)))
    size = next_fast_len(count + lags, real=True)
    correlation = irfft(abs(rfft(energies - energies.mean(), size)) ** 2, size)[:lags] / count
    # Parzen's window keeps W from going negative, and leaves C(0), and so λ, as it is.
    x = np.arange(lags) / lags
    windowed = correlation * np.where(x < 0.5, 1 - 6 * x**2 * (1 - x), 2 * (1 - x) ** 3)
    power = (2 * rfft(windowed, 4 * lags).real - windowed[0]).clip(0)
    omega = np.linspace(0, math.pi * HBAR / step, len(power))
    share = np.cumsum(power) / power.sum()
    kept = min(int(share.searchsorted(1 - _TAIL)) + 3, len(omega))
    shape = (omega * power)[:kept]
    shape[-1] = 0
    reorganization = correlation[0] / (2 * BOLTZMANN * temperature)
    density = shape * (reorganization / table_reorganization(omega[:kept], shape))
    error = math.sqrt(2 * (2 * np.sum((windowed / windowed[0]) ** 2) - 1) / count)
    rows = np.column_stack([omega[:kept], _rounded(density)])
    return Density(rows, count, error, float(1 - share[len(share) * 4 // 5]))


def _rounded(values: np.ndarray) -> np.ndarray:
    """So that the last bits of a transform, which differ between machines, do not make two jobs differ."""
    quantum = 2.0 ** (math.floor(math.log2(values.max())) - 22)
    return np.round(values / quantum) * quantum


def _review(block: Block, found: Density, keys: EnergyTrajectory) -> str:
    reorganization, step = table_reorganization(*found.rows.T), keys.time_step
    times, meant = _times(block), "If it is meant, set as_written: true"
    lowest, highest = PIGMENTS_REORGANIZATION
    if step < 0.1:
        return f"time_step: {step:g} looks like ps, but times are in fs. {meant}"
    if times is not None and times.any():
        steps = np.diff(times)
        usual = float(np.median(steps))
        if (uneven := abs(steps - usual) > usual / 4).any():
            return f"its times jump at {block.place(int(uneven.argmax()) + 1)}, but are read as even. {meant}"
        counted = usual == round(usual) and not any("t" in name.lower()[:1] for name in block.names[:1])
        if not counted and not any(math.isclose(usual * unit, step, rel_tol=0.02) for unit in (1, 1e3, 1e6)):
            return f"its first column rises by {usual:g} a row, but time_step is {step:g} fs. {meant}"
    if not lowest <= reorganization <= highest:
        return (
            f"it gives λ = {reorganization:.3g} cm⁻¹, far from any pigment's; check `columns`, and `unit`, "
            f"which is cm-1 when omitted. {meant}"
        )
    if found.aliased > _ALIASED:
        return (
            f"its energy changes faster than points {step:g} fs apart resolve, so W is aliased; sample it "
            f"every 4 fs or less, or give unrelated frames as snapshots of system.energies. {meant}"
        )
    if found.error > _UNCERTAIN:
        return f"it is too short for its slowest motion, and λ is uncertain by {found.error:.0%}. {meant}"
    return ""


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
