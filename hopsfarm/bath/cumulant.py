"""The line-shape function g(t) = ∫₀ᵗ ds ∫₀ˢ du α(u)/ħ²; a monomer's absorption response is exp(−g)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hopsfarm.bath.spectrum import as_exponential, bath_spectrum, frequency_grid
from hopsfarm.job.spec import Component, Exponential
from hopsfarm.units import HBAR

ELEMENTS_PER_BLOCK = 500_000  # keeps each temporary to a few MB


def line_shape(
    components: Sequence[Component], temperature: float | None, times: ArrayLike, step: float = 0.005
) -> np.ndarray:
    """g(t) at `times` ≥ 0 (fs).

    Exponentials are integrated in closed form, and spectral densities by a quadrature whose relative
    error is about step²/2.
    """
    times = np.asarray(times, float)
    flat = times.ravel()
    total = np.zeros(len(flat), complex)
    densities = []
    for component in components:
        if mode := as_exponential(component, temperature):
            total += _mode_line_shape(mode, flat / HBAR)
        else:
            densities.append(component)
    if densities:
        omega = frequency_grid(densities, step)
        even, odd = bath_spectrum(densities, temperature, omega)
        block = max(1, ELEMENTS_PER_BLOCK // len(omega))
        for start in range(0, len(flat), block):
            real, imaginary = line_shape_weights(omega, flat[start : start + block])
            total[start : start + block] += real @ even + 1j * (imaginary @ odd)
    return total.reshape(times.shape)


def _mode_line_shape(mode: Exponential, time: np.ndarray) -> np.ndarray:
    x = complex(mode.gamma) * time
    small = abs(x) < 1e-4
    safe = np.where(small, 1, x)
    return mode.g * time**2 * np.where(small, 1 / 2 - x / 6, (np.expm1(-safe) + safe) / safe**2)


def line_shape_weights(omega: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices (times × nodes) that take S_s to Re g and W to Im g.

        Re g = (1/π) ∫ S_s (1 − cos ωt/ħ)/ω² dω        Im g = (1/π) ∫ W (sin ωt/ħ − ωt/ħ)/ω² dω

    They are exact for a spectrum that is straight between the nodes, however fast the kernel oscillates.
    """
    from scipy.special import sici

    t = times[:, None] / HBAR
    x = np.maximum(t * omega, 1e-100)
    si, ci = sici(x)
    cin = np.where(x < 1e-2, x**2 / 4 - x**4 / 96, np.euler_gamma + np.log(x) - ci)
    real = _hat_integrals(omega, t * (si - 2 * np.sin(x / 2) ** 2 / x), cin)
    imaginary = _hat_integrals(omega, t * (1 - np.sin(x) / x - cin), si - x)
    return real / np.pi, imaginary / np.pi


def _hat_integrals(omega: np.ndarray, zeroth: np.ndarray, first: np.ndarray) -> np.ndarray:
    """∫ k(ω) hatᵢ(ω) dω for each node i, from the antiderivatives of k and of ω·k."""
    area = np.diff(zeroth)
    rising = (np.diff(first) - omega[:-1] * area) / np.diff(omega)
    weights = np.zeros_like(zeroth)
    weights[:, 1:] += rising
    weights[:, :-1] += area - rising
    return weights
