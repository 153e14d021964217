"""A kernel under construction, and its first form: the poles of the spectral density."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hopsfarm.bath.spectrum import Spectrum, as_exponential, mode_spectrum, thermal_energy
from hopsfarm.model.bath import Brownian, Component, DrudeLorentz, Exponential

# An oscillator's residues grow as χ/|ζ| towards critical damping, where its frequency ζ vanishes.
SMALLEST_SPLITTING = 0.3


class Freedom(IntEnum):
    """Which of a mode's numbers a fit may change."""

    NONE = 0
    EVEN = 1  # Re g if γ is real, which leaves the spectral density exact
    AMPLITUDE = 2  # g
    ALL = 3  # g and γ; a real γ stays real


@dataclass(frozen=True)
class Mode:
    g: complex
    gamma: complex
    freedom: Freedom


@dataclass(frozen=True)
class Kernel:
    modes: tuple[Mode, ...]
    markov: float = 0.0

    @property
    def g(self) -> np.ndarray:
        return np.array([mode.g for mode in self.modes], complex)

    @property
    def gamma(self) -> np.ndarray:
        return np.array([mode.gamma for mode in self.modes], complex)

    def spectrum(self, omega: np.ndarray) -> Spectrum:
        return mode_spectrum(self.g, self.gamma, self.markov, omega)

    def loosened(self) -> "Kernel":
        """With every mode that is not pinned free to move. A vibration keeps its place."""
        modes = []
        for mode in self.modes:
            if mode.freedom == Freedom.EVEN:
                underdamped = abs(mode.gamma.imag) > mode.gamma.real
                mode = replace(mode, freedom=Freedom.AMPLITUDE if underdamped else Freedom.ALL)
            modes.append(mode)
        return replace(self, modes=tuple(modes))


def pole_kernel(components: Sequence[Component], temperature: float | None, split: bool) -> Kernel:
    """The modes that give Im α of the analytic components. Tables contribute none."""
    modes = []
    for component in components:
        if given := as_exponential(component, temperature):
            movable = split and given.gamma.imag == 0
            modes.append(Mode(complex(given.g), complex(given.gamma), Freedom(int(movable))))
        elif isinstance(component, DrudeLorentz):
            g = -1j * component.reorganization * component.gamma
            modes.append(Mode(g, complex(component.gamma), Freedom.EVEN))
        elif isinstance(component, Brownian):
            modes += _oscillator_modes(component, 0 if split else thermal_energy(temperature))
        else:
            assert not isinstance(component, Exponential)
    modes = _merged(modes)
    if split:
        modes = _without_even_part(modes)
    return Kernel(tuple(mode for mode in modes if mode.g != 0))


def _oscillator_modes(oscillator: Brownian, kt: float) -> list[Mode]:
    """Im α = −(λχ²/ζ) exp(−γt/2ħ) sin(ζt/ħ) with ζ² = χ² − γ²/4, which one mode gives if ζ is real.

    A second mode, at −ζ, holds the thermal quanta if kt > 0.
    """
    frequency, damping = oscillator.frequency, oscillator.gamma / 2
    strength = oscillator.reorganization * frequency**2
    square = frequency**2 - damping**2
    freedom = Freedom.EVEN
    if abs(square) < (SMALLEST_SPLITTING * frequency) ** 2:
        square = (SMALLEST_SPLITTING * frequency) ** 2
        damping, freedom = np.sqrt(frequency**2 - square), Freedom.ALL
    zeta = float(np.sqrt(abs(square)))
    if square < 0:
        g, fast = 0.5j * strength / zeta, damping + zeta
        return [Mode(-g, complex(frequency**2 / fast), freedom), Mode(g, complex(fast), freedom)]
    quanta = 1 / np.expm1(frequency / kt) if frequency < 7 * kt and zeta > damping else 0.0
    g, gamma = complex(strength / zeta), complex(damping, zeta)
    return [Mode(g * (1 + quanta), gamma, freedom), Mode(g * quanta, gamma.conjugate(), freedom)]


def _merged(modes: list[Mode]) -> list[Mode]:
    by_rate: dict[complex, Mode] = {}
    for mode in modes:
        if same := by_rate.get(mode.gamma):
            mode = Mode(same.g + mode.g, mode.gamma, max(same.freedom, mode.freedom))
        by_rate[mode.gamma] = mode
    return [mode for mode in by_rate.values() if mode.g != 0]


def _without_even_part(modes: list[Mode]) -> list[Mode]:
    """The same Im K from less: real γ lose Re g, and a conjugate pair becomes the one mode g₊ − g₋*."""
    by_rate = {mode.gamma: mode for mode in modes}
    kept = []
    for mode in modes:
        partner = by_rate.get(mode.gamma.conjugate())
        if mode.gamma.imag == 0:
            kept.append(replace(mode, g=complex(0, mode.g.imag)))
        elif partner is None:
            kept.append(mode)
        elif mode.gamma.imag > 0:
            kept.append(Mode(mode.g - partner.g.conjugate(), mode.gamma, Freedom.EVEN))
    return kept
