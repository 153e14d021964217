"""What a change of the bath's spectrum does to the response, as a share of max |R|.

To first order that is linear in the change, so it is a matrix on a frequency grid. Each row is one
thing that can go wrong: the line shape at one time, or the populations across one energy gap.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.cumulant import line_shape_weights
from hopsfarm.bath.expansion import repair_size, simulated_even
from hopsfarm.bath.spectrum import Spectrum, bath_spectrum, distinct_nodes, sparse_grid, thinned
from hopsfarm.model.bath import Component, Exponential
from hopsfarm.units import HBAR

# Σₙ |cₙᵃ|²|cₙᵇ|², which turns S(gap) into the rate between two excitons; a symmetric dimer has ½.
MIXING = 0.25
MOST_GAPS = 120  # across the exciton band; each is a row of the fit, so this bounds its cost
TABLE_ROWS = 800  # a longer table is thinned, since its rows set the cost of the fit
GRID_STEP = 0.08  # of the distance to the nearest pole, so that each peak has many nodes
# The waiting times that are checked, as shares of the longest, each with its stride through the times.
WAITS = ((0.04, 3), (0.12, 3), (0.25, 3), (0.5, 2), (0.75, 3), (1.0, 1))


class Demands(NamedTuple):
    """What a job asks of a bath; see `expand`."""

    span: float
    coherence_span: float
    band: float
    width: float
    coupling: float
    split: bool


class Change(NamedTuple):
    """How the simulated bath departs from the exact one (cm⁻¹), at each node or along each column."""

    even: np.ndarray
    odd: np.ndarray
    # What a negative eigenvalue of the noise forces on S_s. A noise that was clipped belongs to no
    # bath, so the sign of its effect is unknown, and it must not cancel the other changes.
    repair: np.ndarray


@dataclass(frozen=True, eq=False)
class BiasModel:
    omega: np.ndarray
    exact: Spectrum
    negative_part: np.ndarray  # how far the exact spectrum dips below zero at ±ω, inside the band
    demands: Demands
    slowest_rate: float  # cm⁻¹; a mode slower than this is static while the response lasts
    even_rows: np.ndarray  # on S_s: the decay at each time, then the populations
    phase_rows: np.ndarray  # on W
    time_of_phase: np.ndarray  # for each phase row, the decay row at the same time
    balance_rows: np.ndarray  # on W; they add to the last of the even rows

    @property
    def times(self) -> int:
        return int(self.time_of_phase.max()) + 1

    def change(self, kernel: Spectrum) -> Change:
        """The kernel's doing, which leaves out the `negative_part`: no kernel can mend that."""
        inside = self.omega <= self.demands.band
        if self.demands.split:
            even = np.where(inside, simulated_even(self.exact, kernel), kernel.even)
            repair = repair_size(even, kernel)
        else:
            even, repair = kernel.even, abs(kernel.odd) - kernel.even
        repair = inside * np.maximum(repair - self.negative_part, 0)
        return Change(even - self.exact.even, kernel.odd - self.exact.odd, repair)

    def signed_rows(self, change: Change) -> np.ndarray:
        """The bias without the repair: the even rows, then the phases."""
        even = self.even_rows @ change.even
        even[len(even) - len(self.balance_rows) :] += self.balance_rows @ change.odd
        return np.concatenate([even, self.phase_rows @ change.odd])

    def sizes(self, change: Change) -> tuple[float, float]:
        """The largest bias of the line shape, and that of the populations."""
        rows, count = abs(self.signed_rows(change)), len(self.even_rows)
        even = rows[:count] + abs(self.even_rows @ change.repair)
        line = np.hypot(even[self.time_of_phase], rows[count:])
        return float(line.max()), float(even[self.times :].max(initial=0))

    def size(self, change: Change) -> float:
        """One figure for all rows. The two kinds of error peak at different times, so they do not add."""
        return max(self.sizes(change))

    def unavoidable(self) -> Change:
        """Lifting a negative spectrum to zero."""
        nothing = np.zeros_like(self.omega)
        return Change(nothing, nothing, self.negative_part)


def bias_model(
    components: Sequence[Component],
    temperature: float | None,
    demands: Demands,
    rates: Iterable[complex] = (),
) -> BiasModel:
    """The model on a grid that resolves the bath, and modes with these `rates` too."""
    components = [thinned(component, TABLE_ROWS) for component in components]
    features = [*components, *(Exponential(1, rate) for rate in rates)]
    omega = sparse_grid(features, GRID_STEP, lowest=0.2 * HBAR / demands.span)
    if demands.band < omega[-1]:
        omega = distinct_nodes(np.r_[omega, demands.band, demands.band * (1 + 1e-4)])
    exact = bath_spectrum(components, temperature, omega)
    negative_part = np.where(omega <= demands.band, np.maximum(abs(exact.odd) - exact.even, 0), 0)

    # Every peak that the grid resolves is a beat in time, which a fit must not hide between the samples.
    samples = int(np.clip(len(omega) / 3, 90, 240))
    times = np.geomspace(min(1.0, demands.span / 30), demands.span, samples)
    real, imaginary = line_shape_weights(omega, times)
    decay = np.maximum(real @ exact.even, 0)
    survival = _survival(decay, coupled=demands.width > 0)
    slowest_rate = HBAR / times[np.flatnonzero(decay < 1).max(initial=0)]

    even_rows, balance_rows = survival[:, None] * real, np.empty((0, len(omega)))
    if demands.width > 0:
        population_rows, balance_rows = _population_rows(omega, exact, demands, broadening=slowest_rate)
        even_rows = np.vstack([even_rows, population_rows])
    phases, time_of_phase = _phases(omega, times, imaginary, survival, demands)
    phase_rows = survival[time_of_phase, None] * phases
    return BiasModel(
        omega, exact, negative_part, demands, slowest_rate, even_rows, phase_rows, time_of_phase, balance_rows
    )


def _survival(decay: np.ndarray, coupled: bool) -> np.ndarray:
    """|δR/δg|. An exciton spread over N sites has R = exp(−g/N), and the worst N is max(1, Re g)."""
    spread = np.maximum(decay, 1) if coupled else 1
    return np.exp(-decay / spread) / spread


def _phases(
    omega: np.ndarray, times: np.ndarray, imaginary: np.ndarray, survival: np.ndarray, demands: Demands
) -> tuple[np.ndarray, np.ndarray]:
    """Rows for a monomer's phase, and the index of each one's time.

    That is Im g(t) in absorption, and Im[2g(t₂ + t) − 2g(t₂) − g(t)] in fluorescence, at a few t₂.
    """
    rows, indices = [imaginary], [np.arange(len(times))]
    longest_wait = demands.span - demands.coherence_span
    if longest_wait > 0:
        visible = np.flatnonzero((times <= demands.coherence_span) & (survival > 1e-3))[::-1]
        for share, stride in WAITS:
            chosen = visible[: 2 * len(visible) // 3 : stride]  # the earliest phases are too small to matter
            later = line_shape_weights(omega, share * longest_wait + np.r_[0, times[chosen]])[1]
            rows.append(2 * (later[1:] - later[0]) - imaginary[chosen])
            indices.append(chosen)
    return np.vstack(rows), np.concatenate(indices)


def _population_rows(
    omega: np.ndarray, exact: Spectrum, demands: Demands, broadening: float
) -> tuple[np.ndarray, np.ndarray]:
    """Errors in the populations of two states with the rates mixing·S(±gap), for gaps up to the width.

    They relax as exp(−x) with x = 2·mixing·S_s·t/ħ, towards the difference W/S_s. One set of rows is the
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
    # States further apart than their coupling barely mix.
    mixing = np.minimum(MIXING, 2 * (demands.coupling / np.maximum(gaps, 1e-9)) ** 2)
    x = 2 * mixing * even * demands.span / HBAR
    steepest = np.minimum(x, 1)
    speed = steepest * np.exp(-steepest) * (1 + abs(balance)) / (2 * even)
    settled = -np.expm1(-x) / (2 * even)
    return np.vstack([speed * to_even, -settled * balance * to_even]), settled * to_odd
