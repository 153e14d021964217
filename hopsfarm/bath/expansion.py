"""The part of a bath that the hierarchy carries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_FEWEST_RADIANS = 2  # within the lifetime of a mode; with fewer it relaxes rather than rings
_LEAST_HUANG_RHYS = 0.27  # weaker modes are stable, and cheaper when displaced


@dataclass(frozen=True, eq=False)
class Expansion:
    """The kernel K(t) = Σⱼ gⱼ exp(−γⱼt/ħ), plus an infinitely fast mode with g/γ = Γ."""

    g: np.ndarray  # (modes,) complex, cm⁻²
    gamma: np.ndarray  # (modes,) complex, cm⁻¹
    markov: float  # Γ ≥ 0, cm⁻¹; it adds 2Γ to the spectrum
    split: bool  # whether the noise carries a classical part C = α − K
    error: float  # estimated bias, as a share of max |R|
    warnings: tuple[str, ...] = ()

    @property
    def strong_vibrations(self) -> np.ndarray:
        """Flags for the modes that would pay as pseudomodes."""
        g, gamma = self.g, self.gamma
        rings = gamma.imag > _FEWEST_RADIANS * gamma.real
        return rings & (g.real > _LEAST_HUANG_RHYS * abs(gamma) ** 2) & (g.real > 2 * abs(g.imag))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values; a complex number is a pair [real, imaginary]."""
        return {
            "g": [[z.real, z.imag] for z in self.g.tolist()],
            "gamma": [[z.real, z.imag] for z in self.gamma.tolist()],
            "markov": self.markov,
            "split": self.split,
            "error": self.error,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Expansion":
        """The inverse of `to_dict`, to the last bit."""
        return cls(
            g=np.array([complex(*pair) for pair in data["g"]], complex),
            gamma=np.array([complex(*pair) for pair in data["gamma"]], complex),
            markov=float(data["markov"]),
            split=bool(data["split"]),
            error=float(data["error"]),
            warnings=tuple(data["warnings"]),
        )
