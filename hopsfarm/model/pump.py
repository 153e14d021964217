"""A Gaussian pump of finite length, centred on time 0."""

import math
from dataclasses import dataclass

import numpy as np

from hopsfarm.units import HBAR

_OVER = 3  # lengths τ; all but 0.3% of the excitation has been made by then
_APART = 5.3  # lengths τ, where the overlap of two envelopes has fallen to 0.1%


@dataclass(frozen=True)
class Pump:
    """E(t) = exp(−t²/2τ² − i·frequency·t/ħ) / (τ√(2π))."""

    frequency: float  # cm⁻¹
    fwhm: float  # cm⁻¹, of its intensity

    @property
    def length(self) -> float:
        """τ, in fs."""
        return 2 * HBAR * math.sqrt(math.log(2)) / self.fwhm

    @property
    def end(self) -> float:
        """The earliest time (fs) that counts as after the pump."""
        return _OVER * self.length

    @property
    def coherence(self) -> float:
        """The longest time (fs) between its two actions that counts."""
        return _APART * self.length

    def envelope(self, times: np.ndarray) -> np.ndarray:
        return np.exp(-np.square(times / self.length) / 2) / (self.length * math.sqrt(2 * math.pi))

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """How much it excites a sharp line, against the instantaneous pump."""
        return np.exp(-np.square((frequencies - self.frequency) * self.length / HBAR))
