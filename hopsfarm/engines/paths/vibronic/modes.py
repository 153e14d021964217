"""Which parts of a bath become explicit levels, and their strengths. Units are cm⁻¹.

Any choice is exact, since the noise takes whatever is left.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.engines.paths.vibronic.settings import Mode
from hopsfarm.model.bath import Bath, Brownian, Component, Exponential, Tabulated
from hopsfarm.units import BOLTZMANN, HBAR

Components = tuple[Component, ...]

# Huang-Rhys factors. Chlorophyll has at most 0.12 in any band, which the noise carries well.
_STRONG, _WORTH_A_LEVEL = 0.2, 0.08
_BAND = 0.12  # of its frequency on either side; lines so close beat only after a dye's response has died
_DISTINCT = 50.0  # two strong lines any closer are one oscillator
_QUANTUM = 300.0  # a slower mode is nearly classical, and so is real noise, unless its λ is as large
MOST_MODES = 3  # a site; each more multiplies the basis by about four
_SLOW, _TRAPPING = 500.0, 300.0  # so much λ below that frequency traps a site; chlorophyll has 90
_MEMORY_SPAN = 150.0  # fs; a stay on such a site is far shorter, or leaves no response
_MOST_NODES = 60  # of a memory; single precision holds no higher Newton polynomial
_STAGES = 8  # in which its variance grows. Each needs a matrix, and the noise takes what they miss
USUAL_QUANTA = 8  # the prices are such that about so many converge


class Oscillator(NamedTuple):
    """The bath α(t) = coupling² exp(−iωt − damping·t/2), at zero temperature."""

    frequency: float
    coupling: float
    damping: float

    @property
    def exponent(self) -> complex:
        return 1j * self.frequency + self.damping / 2

    @property
    def reorganization(self) -> float:
        """As the damped oscillator has it."""
        return -(self.coupling**2 / self.exponent).imag

    def line_shape(self, times: np.ndarray) -> np.ndarray:
        turned = self.exponent * times / HBAR
        return (self.coupling / self.exponent) ** 2 * (np.expm1(-turned) + turned)


class Memory(NamedTuple):
    """The bath α(t) = (variance − iλγ) exp(−γt): the classical part of an overdamped coordinate."""

    reorganization: float
    rate: float
    variance: float = 0.0

    def strength(self, share: Any = 1.0) -> Any:
        """α(0), with this share of the variance."""
        return share * self.variance - 1j * self.reorganization * self.rate

    def shares(self, spacing: float, intervals: int) -> np.ndarray:
        """After an imaginary leg, whose noise has fixed the coordinate at first: by stored interval."""
        free = -np.expm1(-2 * self.rate * spacing * (np.arange(intervals) + 0.5) / HBAR)
        return np.round(_STAGES * free) / _STAGES


def line_of(part: Component) -> tuple[float, float, float] | None:
    """The frequency, Huang-Rhys factor and damping of an underdamped component."""
    if isinstance(part, Brownian) and part.frequency > part.gamma:
        damping = 0.0 if part.undamped else part.gamma
        frequency = math.sqrt(part.frequency**2 - damping**2 / 4)
        return frequency, part.reorganization * part.frequency**2 / frequency**3, damping
    if isinstance(part, Exponential) and part.gamma.imag > 2 * part.gamma.real and part.g.real > 0:
        return part.gamma.imag, part.g.real / part.gamma.imag**2, 2 * part.gamma.real
    return None


def _lines(components: Components) -> np.ndarray:
    """(3, lines) by frequency. Each row of a table is an undamped one."""
    found = [np.reshape([line for part in components if (line := line_of(part))], (-1, 3))]
    for table in (part for part in components if isinstance(part, Tabulated) and len(part.frequency) > 1):
        kept = table.frequency > _QUANTUM
        omega, area = table.frequency[kept], (table.density * np.gradient(table.frequency))[kept]
        found.append(np.column_stack([omega, area.clip(0) / (np.pi * omega**2), 0 * omega]))
    lines = np.concatenate(found)
    return lines[np.argsort(lines[:, 0], kind="stable")].T


@lru_cache(16)
def bands_of(components: Components) -> list[tuple[float, tuple[float, float]]]:
    """The Huang-Rhys factor and the band of each oscillator that may pay, the strongest first."""
    omega, weights, _ = _lines(components)
    low, high, weights = omega * (1 - _BAND), omega * (1 + _BAND), weights.copy()
    found: list[tuple[float, tuple[float, float]]] = []
    for strong in omega[weights >= _STRONG]:
        middle = (omega + strong) / 2
        low = np.where(omega > strong + _DISTINCT, np.maximum(low, middle), low)
        high = np.where(omega < strong - _DISTINCT, np.minimum(high, middle), high)
    while len(found) < MOST_MODES and weights.any():
        sums = np.r_[0, np.cumsum(weights)]
        held = (sums[omega.searchsorted(high)] - sums[omega.searchsorted(low)]) * (weights > 0)
        held *= (omega >= _QUANTUM) | (held * omega >= _QUANTUM)
        if held[best := int(held.argmax())] < _WORTH_A_LEVEL:
            break
        first, last = float(low[best]), float(high[best])
        found.append((float(held[best]), (first, last)))
        weights[(omega >= first) & (omega < last)] = 0
        low, high = (
            np.where(omega >= last, low.clip(last), low),
            np.where(omega < first, high.clip(0, first), high),
        )
    return found


def is_strong(components: Components) -> bool:
    return any(huang_rhys >= _STRONG for huang_rhys, _ in bands_of(components))


@lru_cache(16)
def self_traps(components: Components) -> bool:
    """Whether its slow, smooth part has a reorganization energy like a charge-transfer state's."""
    omega, smooth = np.geomspace(0.01, _SLOW, 100), [part for part in components if not line_of(part)]
    density = bath_spectrum(smooth, 1.0, omega).odd  # which is the same at any temperature
    return bool(np.trapezoid(density / omega, omega) / np.pi >= _TRAPPING)


def is_sharp(bath: Bath) -> bool:
    """Whether it has undamped modes alone."""
    return all(isinstance(part, Brownian) and part.undamped for kind in bath.kinds for part in kind)


def _quanta(huang_rhys: float) -> float:
    """That a mode needs: an excitation swings it out to a Poisson distribution of mean 4S."""
    return 4 * huang_rhys + 5 * math.sqrt(huang_rhys) + 1.2


def _priced(needs: Sequence[tuple[float, int, tuple[float, float], float]]) -> tuple[Mode, ...]:
    unit = min(USUAL_QUANTA, max((need[0] for need in needs), default=0))
    return tuple(Mode(kind, round(unit / quanta, 3), band, rate) for quanta, kind, band, rate in needs)


def sharp_modes(bath: Bath) -> tuple[Mode, ...]:
    """One for each component, in their order."""
    lines = [(kind, line) for kind, parts in enumerate(bath.kinds) for line in map(line_of, parts) if line]
    return _priced([(_quanta(line[1]), kind, (line[0], line[0]), 0.0) for kind, line in lines])


def choose_modes(bath: Bath, count: int) -> tuple[Mode, ...]:
    """Up to so many oscillators on each site, and a memory where it traps itself."""
    needs = []
    for kind, components in enumerate(bath.kinds):
        bands = bands_of(components)[:count]
        needs += [(_quanta(huang_rhys), kind, band, 0.0) for huang_rhys, band in bands]
        if self_traps(components):
            from scipy.optimize import minimize_scalar  # slow to import, which every rank would pay

            lag = _lag(components, bath.temperature, [_oscillator(components, band) for _, band in bands])
            best = minimize_scalar(lambda x, lag=lag: _fit(lag, math.exp(x))[1], bounds=(1.0, 8.0))
            memory = _memory(components, bath.temperature, lag, rate := round(math.exp(best.x), 2))
            # Chebyshev's degrees for the phase exp(iλy/γ), and for the damping, with y from 0 to 1.
            angle, size = abs(memory.reorganization) / (2 * rate), abs(memory.strength()) / rate**2
            degree = 2 + max(angle + 2.5 * angle ** (1 / 3), 3 * math.sqrt(size))
            needs.append((min(degree, _MOST_NODES), kind, (0.0, 0.0), rate))
    return _priced(needs)


def _oscillator(components: Components, band: tuple[float, float]) -> Oscillator:
    omega, weights, damping = (lines := _lines(components))[:, (lines[0] >= band[0]) & (lines[0] < band[1])]
    if not weights.any():
        return Oscillator(sum(band) / 2, 0.0, 0.0)
    mean = float(np.average(omega, weights=weights))
    spread = math.sqrt(np.average((omega - mean) ** 2, weights=weights))
    # Lines that beat are a damped one, for as long as a response lasts.
    width = float(np.average(damping, weights=weights)) + (spread if len(omega) > 1 else 0.0)
    return Oscillator(mean, mean * math.sqrt(weights.sum()), width)


_TIMES = np.linspace(0, _MEMORY_SPAN, 76)


def _lag(components: Components, temperature: float | None, oscillators: Sequence[Oscillator]) -> np.ndarray:
    """Im g at _TIMES, less the oscillators'."""
    whole = LineShape(components, temperature, _MEMORY_SPAN)(_TIMES, np.zeros(1))[:, 0]
    return (whole - sum(one.line_shape(_TIMES) for one in oscillators)).imag


def _fit(lag: np.ndarray, rate: float) -> tuple[float, float]:
    """The λ of a memory, and its misfit. A shift of the energy is free, since white noise carries it."""
    terms = np.column_stack([-np.expm1(-rate * _TIMES / HBAR) / rate, _TIMES / HBAR])
    strengths = np.linalg.lstsq(terms, lag)[0]
    return float(strengths[0]), float(np.linalg.norm(terms @ strengths - lag))


def _memory(components: Components, temperature: float | None, lag: np.ndarray, rate: float) -> Memory:
    strength = _fit(lag, rate)[0]
    if temperature:
        return Memory(strength, rate, 2 * max(strength, 0) * BOLTZMANN * temperature)
    given = (part.g.real for part in components if isinstance(part, Exponential) and not line_of(part))
    return Memory(strength, rate, sum(given))


@lru_cache(4)
def coordinates(
    kinds: tuple[Components, ...], temperature: float | None, modes: tuple[Mode, ...]
) -> list[Oscillator | Memory]:
    """What each of the modes is in these baths."""
    oscillators = {mode: _oscillator(kinds[mode.kind], mode.band) for mode in modes if not mode.rate}

    def memory(mode: Mode) -> Memory:
        beside = [one for own, one in oscillators.items() if own.kind == mode.kind]
        return _memory(kinds[mode.kind], temperature, _lag(kinds[mode.kind], temperature, beside), mode.rate)

    return [memory(mode) if mode.rate else oscillators[mode] for mode in modes]
