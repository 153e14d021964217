"""What a change of the bath's spectrum does to the response, as a share of max |R|.

To first order that is linear in the change (δS_s, δW), so it is a matrix on a frequency grid. Each row
is one thing that can go wrong: the line shape at one time, or the populations across one energy gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hopsfarm.job.spec import Component
from hopsfarm.model.cumulant import line_shape_weights
from hopsfarm.model.noise import repair_size
from hopsfarm.model.spectrum import Spectrum, bath_spectrum, distinct_nodes, frequency_grid, thinned
from hopsfarm.units import HBAR

# Σₙ |cₙᵃ|²|cₙᵇ|², which turns S(gap) into the rate between two excitons; a symmetric dimer has ½.
MIXING = 0.25
MOST_GAPS = 120
TABLE_ROWS = 800


class Demands(NamedTuple):
    """What a job asks of a bath; see `expand`."""

    span: float
    coherence_span: float
    band: float
    width: float
    split: bool


@dataclass(frozen=True, eq=False)
class BiasModel:
    omega: np.ndarray
    exact: Spectrum
    demands: Demands
    slowest_rate: float  # cm⁻¹; a mode slower than this is static while the response lasts
    even_rows: np.ndarray  # the bias is even_rows @ δS_s + odd_rows @ δW
    odd_rows: np.ndarray
    line_rows: int  # the first so many rows are the line shape's; the rest are the populations'

    @property
    def negative_part(self) -> np.ndarray:
        """How far the exact spectrum dips below zero at +ω or −ω, inside the noise's band."""
        dip = np.maximum(abs(self.exact.odd) - self.exact.even, 0)
        return np.where(self.omega <= self.demands.band, dip, 0)

    def even_change(self, kernel: Spectrum) -> np.ndarray:
        """δS_s of the simulated bath, leaving out the `negative_part`, which no kernel can mend."""
        even = self.exact.even
        if self.demands.split:
            inside = repair_size(even, kernel) - self.negative_part
        else:
            clipped = np.maximum(abs(kernel.odd) - kernel.even - self.negative_part, 0)
            inside = kernel.even - even + clipped
        return np.where(self.omega <= self.demands.band, inside, kernel.even - even)

    def rows(self, kernel: Spectrum) -> np.ndarray:
        """The signed bias in every row that is the kernel's doing."""
        return self.even_rows @ self.even_change(kernel) + self.odd_rows @ (kernel.odd - self.exact.odd)

    def unavoidable_rows(self) -> np.ndarray:
        """The signed bias in every row from lifting a negative spectrum to zero."""
        return self.even_rows @ self.negative_part

    def size(self, rows: np.ndarray) -> float:
        """One figure for all rows. The two kinds of error peak at different times, so they do not add."""
        line, populations = abs(rows[: self.line_rows]), abs(rows[self.line_rows :])
        return float(max(line.max(), populations.max(initial=0)))


def bias_model(components: Sequence[Component], temperature: float | None, demands: Demands) -> BiasModel:
    components = [thinned(component, TABLE_ROWS) for component in components]
    omega = frequency_grid(components, 0.08, lowest=0.2 * HBAR / demands.span)
    if demands.band < omega[-1]:
        omega = distinct_nodes(np.r_[omega, demands.band, demands.band * (1 + 1e-4)])
    exact = bath_spectrum(components, temperature, omega)

    times = np.geomspace(min(1.0, demands.span / 30), demands.span, 90)
    real, imaginary = line_shape_weights(omega, times)
    decay = np.maximum(real @ exact.even, 0)
    survival = _survival(decay, coupled=demands.width > 0)
    slowest_rate = HBAR / times[np.flatnonzero(decay < 1).max(initial=0)]

    emission = _emission_rows(omega, times, imaginary, survival, demands)
    zero = np.zeros_like(real)
    even_rows = [survival[:, None] * real, zero, np.zeros_like(emission)]
    odd_rows = [zero, survival[:, None] * imaginary, emission]
    line_rows = 2 * len(times) + len(emission)
    if demands.width > 0:
        even, odd = _population_rows(omega, exact, demands, broadening=slowest_rate)
        even_rows.append(even)
        odd_rows.append(odd)
    return BiasModel(omega, exact, demands, slowest_rate, np.vstack(even_rows), np.vstack(odd_rows), line_rows)


def _survival(decay: np.ndarray, coupled: bool) -> np.ndarray:
    """|δR/δg|. An exciton spread over N sites has R = exp(−g/N), and the worst N is max(1, Re g)."""
    spread = np.maximum(decay, 1) if coupled else 1
    return np.exp(-decay / spread) / spread


def _emission_rows(
    omega: np.ndarray, times: np.ndarray, imaginary: np.ndarray, survival: np.ndarray, demands: Demands
) -> np.ndarray:
    """The phase of a monomer's fluorescence, Im[2g(t₂ + t₃) − 2g(t₂) − g(t₃)], at a few waiting times."""
    longest_wait = demands.span - demands.coherence_span
    if longest_wait <= 0:
        return np.empty((0, len(omega)))
    chosen = np.flatnonzero((times <= demands.coherence_span) & (survival > 1e-3))[::-3]
    rows = []
    for wait in longest_wait * np.array([0.04, 0.15, 0.45, 1]):
        later = line_shape_weights(omega, wait + np.r_[0, times[chosen]])[1]
        rows.append(survival[chosen, None] * (2 * (later[1:] - later[0]) - imaginary[chosen]))
    return np.vstack(rows)


def _population_rows(
    omega: np.ndarray, exact: Spectrum, demands: Demands, broadening: float
) -> tuple[np.ndarray, np.ndarray]:
    """Errors in the populations of two states with the rates MIXING·S(±gap), for gaps up to the width.

    They relax as exp(−x) with x = 2·MIXING·S_s·t/ħ, towards the difference W/S_s. One set of rows is the
    error of the speed, and one is that of the balance. The states' own width blurs the spectrum.
    """
    broadening = max(broadening, demands.width / MOST_GAPS)
    gaps = np.linspace(0, demands.width, int(np.ceil(demands.width / broadening)) + 2)[1:, None]
    cells = np.gradient(omega)
    blur = np.maximum(broadening, np.interp(gaps, omega, cells))
    near, mirrored = (cells * np.exp(-(((omega - centre) / blur) ** 2) / 2) for centre in (gaps, -gaps))
    norm = (near + mirrored).sum(axis=1, keepdims=True)
    to_even, to_odd = (near + mirrored) / norm, (near - mirrored) / norm

    even = np.maximum(to_even @ np.maximum(exact.even, abs(exact.odd)), 1e-30)[:, None]
    balance = (to_odd @ exact.odd)[:, None] / even
    x = 2 * MIXING * even * demands.span / HBAR
    steepest = np.minimum(x, 1)
    speed = steepest * np.exp(-steepest) * (1 + abs(balance)) / (2 * even)
    settled = -np.expm1(-x) / (2 * even)
    return (
        np.vstack([speed * to_even, -settled * balance * to_even]),
        np.vstack([np.zeros_like(to_odd), settled * to_odd]),
    )
