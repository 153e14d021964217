"""The part of a bath that the hierarchy carries, and the spectra and the memory of the noise beside it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hopsfarm.bath.scales import bath_scales
from hopsfarm.bath.spectrum import Spectrum, bath_spectrum, mode_spectrum
from hopsfarm.job.spec import Component
from hopsfarm.units import HBAR

_FEWEST_RADIANS = 2  # within the lifetime of a mode; with fewer it relaxes rather than rings
_LEAST_HUANG_RHYS = 0.27  # weaker modes are cheaper when displaced, and stable unless a gap pumps them

# Raising S_s is preferred to clipping while it costs at most this many times the negative eigenvalue.
DEAREST_RAISE = 3.0
IMAGE_BIAS = 5e-4  # of the response, from periodic noise; a twentieth of the budget of bias
LONGEST_TRANSFORM = 2**20  # points; ends the search for a bath that hardly forgets


@dataclass(frozen=True, eq=False)
class Expansion:
    """The kernel K(t) = Σⱼ gⱼ exp(−γⱼt/ħ), plus an infinitely fast mode with g/γ = Γ."""

    g: np.ndarray  # (modes,) complex, cm⁻²
    gamma: np.ndarray  # (modes,) complex, cm⁻¹
    markov: float  # Γ ≥ 0, cm⁻¹; it adds 2Γ to the spectrum
    split: bool  # whether the noise carries a classical part C = α − K
    error: float  # estimated bias, as a share of max |R|
    warnings: tuple[str, ...] = ()
    least_huang_rhys: float = _LEAST_HUANG_RHYS  # of a pseudomode

    @property
    def strong_vibrations(self) -> np.ndarray:
        """Flags for the modes that would pay as pseudomodes."""
        g, gamma = self.g, self.gamma
        rings = gamma.imag > _FEWEST_RADIANS * gamma.real
        return rings & (g.real > self.least_huang_rhys * abs(gamma) ** 2) & (g.real > 2 * abs(g.imag))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values; a complex number is a pair [real, imaginary]."""
        return {
            "g": [[z.real, z.imag] for z in self.g.tolist()],
            "gamma": [[z.real, z.imag] for z in self.gamma.tolist()],
            "markov": self.markov,
            "split": self.split,
            "error": self.error,
            "warnings": list(self.warnings),
            "least_huang_rhys": self.least_huang_rhys,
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
            least_huang_rhys=data.get("least_huang_rhys", _LEAST_HUANG_RHYS),
        )


# The spectra of the noise that goes with an expansion, and how long that noise remembers.
# M[z z*] has the spectrum S and M[z z] has −C. Trajectories are exact for the bath S when S = K + C, and
# such a noise exists where the matrix [[S(ω), −C], [−C, S(−ω)]] has no negative eigenvalue.


def noise_spectra(
    components: Sequence[Component], temperature: float | None, expansion: Expansion, omega: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """S(ω), S(−ω) and C(ω) in cm⁻¹ at ω ≥ 0, with C² ≤ S(ω)S(−ω) and neither S negative."""
    omega = np.asarray(omega, float)
    kernel = mode_spectrum(expansion.g, expansion.gamma, expansion.markov, omega)
    even = kernel.even
    if expansion.split:
        even = simulated_even(bath_spectrum(components, temperature, omega), kernel)
        even = even + _consistent_raise(even, kernel)
    return _without_negative_eigenvalue(even, kernel.odd, even - kernel.even)


def simulated_even(exact: Spectrum, kernel: Spectrum) -> np.ndarray:
    """The S_s that a split aims at: it follows the kernel's W, so that S(−ω) stays exact.

    Above kT, S(−ω) is nearly zero. Against the exact S_s, every overshoot of a fitted W would turn it
    negative, and the repairs would add up; this way the misfits of either sign cancel.
    """
    return exact.even + kernel.odd - exact.odd


def repair_size(even: np.ndarray, kernel: Spectrum) -> np.ndarray:
    """By how much (cm⁻¹) the noise of a split departs from a bath whose even part is `even`."""
    deficit, divisor, scale = _shortfall(even, kernel)
    return deficit * scale / divisor


def _shortfall(even: np.ndarray, kernel: Spectrum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The size ν of the negative eigenvalue, K_s held away from zero, and s in the raise ν·s/K_s."""
    radius = np.hypot(kernel.odd, even - kernel.even)
    scale = (radius + even) / 2
    divisor = np.maximum(np.maximum(kernel.even, scale / DEAREST_RAISE), 1e-100)
    return np.maximum(radius - even, 0), divisor, scale


def _consistent_raise(even: np.ndarray, kernel: Spectrum) -> np.ndarray:
    """What lifts S_s to (W² + K_s²)/2K_s, the least for which a noise with S = K + C exists.

    That diverges as K_s → 0, so there it fades out and leaves the rest to clipping. The fade is
    continuous, because a jump in a spectrum is a long tail in time.
    """
    deficit, divisor, scale = _shortfall(even, kernel)
    return deficit * scale / divisor * np.maximum(kernel.even, 0) / divisor


def _without_negative_eigenvalue(
    even: np.ndarray, odd: np.ndarray, classical: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues are even ± radius, so clipping them rescales (odd, classical) along itself."""
    radius = np.hypot(odd, classical)
    upper, lower = np.maximum(even + radius, 0), np.maximum(even - radius, 0)
    mean = (upper + lower) / 2
    shrink = np.where(even >= radius, 1, upper / np.maximum(2 * radius, 1e-100))
    return np.maximum(mean + shrink * odd, 0), np.maximum(mean - shrink * odd, 0), shrink * classical


def memory_time(components: Sequence[Component], temperature: float | None, expansion: Expansion) -> float:
    """The lag (fs) beyond which the noise's correlations change a response by under 0.05%.

    A periodic noise correlates the start of a trajectory with its end. That adds to the cumulant the
    correlation integrated over two stretches, one at each end, each about a dephasing time long.
    """
    scales = bath_scales(components, temperature)
    if scales.fluctuation == 0:
        return 0.0
    stretch = float(np.clip(scales.dephasing_time, 50, 500))
    top = max(3 * scales.highest_frequency, 1000.0)
    dt = np.pi * HBAR / top
    points = 2 ** int(np.ceil(np.log2(16 * stretch / dt)))
    while True:
        size = _correlation_size(components, temperature, expansion, top, points)
        for _ in range(2):
            size = _running_sum(size, max(1, round(stretch / dt))) * dt / HBAR
        memory = float(np.flatnonzero(size > IMAGE_BIAS).max(initial=0) + 1) * dt
        if memory < points * dt / 4 or points >= LONGEST_TRANSFORM:
            return memory
        points *= 2


def _correlation_size(
    components: Sequence[Component], temperature: float | None, expansion: Expansion, top: float, points: int
) -> np.ndarray:
    """The larger of |M[z z*]| and |M[z z]| (cm⁻²) over half a period, at lags spaced by πħ/top."""
    omega = np.linspace(0, top, points // 2 + 1)
    # Tapering the upper half keeps the edge of this transform from ringing.
    taper = np.sin(np.pi * np.maximum(omega / top, 0.5)) ** 2
    up, down, classical = noise_spectra(components, temperature, expansion, omega)
    parts = np.array([(up + down) / 2, 1j * (up - down) / 2, classical]) * taper
    real, imaginary, pseudo = np.fft.irfft(parts)[:, : points // 2] * top / np.pi
    return np.maximum(np.hypot(real, imaginary), abs(pseudo))


def _running_sum(values: np.ndarray, count: int) -> np.ndarray:
    total = np.r_[0, np.cumsum(values)]
    return total[count:] - total[:-count]
