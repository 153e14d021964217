"""The few numbers that say how strong and how fast a bath is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hopsfarm.bath.cumulant import line_shape_weights
from hopsfarm.bath.spectrum import bath_spectrum, sparse_grid, thinned
from hopsfarm.model.bath import Component
from hopsfarm.units import HBAR

# Sidebands that hold less than this share of a monomer's spectrum have no real weight.
NEGLIGIBLE_SIDEBAND = 3e-3
TIMES = np.geomspace(0.05, 1e6, 120)  # fs


@dataclass(frozen=True)
class BathScales:
    reorganization: float  # cm⁻¹; λ = (1/π) ∫ W/ω dω
    fluctuation: float  # cm⁻¹; the σ of a static Gaussian that starts to dephase as fast
    highest_frequency: float  # cm⁻¹; the one-quantum sidebands beyond it are negligible
    dephasing_time: float  # fs; a monomer's |R| stays below 1/e from then on, and below 1/e³ from thrice that
    decay: tuple[float, ...] = (0.0,) * len(TIMES)  # Re g at TIMES
    strongest_mode: float = 0.0  # the largest Huang-Rhys factor within any one peak above 300 cm⁻¹


def bath_scales(components: Sequence[Component], temperature: float | None) -> BathScales:
    """Scales of the exact bath, good to a few per cent; they need no expansion in exponentials."""
    components = [thinned(component, 1000) for component in components]
    omega = sparse_grid(components, 0.04)[1:]
    even, odd = bath_spectrum(components, temperature, omega)
    if not even.any() and not odd.any():
        return BathScales(0.0, 0.0, 0.0, np.inf)

    sideband = np.maximum(even, abs(odd)) / (np.pi * omega**2)
    weight_above = np.cumsum((np.diff(omega) * (sideband[1:] + sideband[:-1]) / 2)[::-1])[::-1]
    coarse = sparse_grid(components, 0.1, lowest=1e-3)
    decay = line_shape_weights(coarse, TIMES)[0] @ bath_spectrum(components, temperature, coarse).even
    return BathScales(
        reorganization=float(np.trapezoid(odd / omega, omega) + odd[0]) / np.pi,
        fluctuation=_fluctuation(TIMES, decay),
        highest_frequency=float(omega[np.count_nonzero(weight_above > NEGLIGIBLE_SIDEBAND)]),
        dephasing_time=_dephasing_time(TIMES, decay),
        decay=tuple(decay.tolist()),
        strongest_mode=float(
            np.max(
                weight_above - np.interp(omega + 200, omega, np.r_[weight_above, 0])[:-1],
                where=omega[:-1] > 300,
                initial=0,
            )
        ),
    )


def _fluctuation(times: np.ndarray, decay: np.ndarray) -> float:
    """σ from Re g = σ²t²/2ħ² where the response has lost a tenth; α(0) itself may be infinite."""
    first = int(np.argmax(decay >= min(0.1, decay.max() / 2)))
    return float(HBAR * np.sqrt(2 * max(decay[first], 0)) / times[first])


def _dephasing_time(times: np.ndarray, decay: np.ndarray) -> float:
    """A strong vibration takes |R| below 1/e at once, but leaves a 0-0 line, which the later fall sees."""
    first, later = (_last_time_below(times, decay, level) for level in (1, 3))
    return max(first, later / 3)


def _last_time_below(times: np.ndarray, decay: np.ndarray, level: float) -> float:
    if decay[-1] < level:
        return np.inf
    last = int(np.flatnonzero(decay < level).max(initial=0))
    return float(np.interp(level, decay[last : last + 2], times[last : last + 2]))
