"""Spectra of baths, as even and odd parts in ω, and grids that resolve them.

S(ω) = ∫ α(t) exp(+iωt/ħ) dt/ħ = S_s(ω) + W(ω). The odd part W is the spectral density; in thermal
equilibrium the even part is S_s = W coth(ω/2kT). Everything is in cm⁻¹.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.tabulated import missed_rows, tabulated_density
from hopsfarm.errors import InputError
from hopsfarm.model.bath import Brownian, Component, DrudeLorentz, Exponential, Tabulated
from hopsfarm.units import BOLTZMANN

# Stands in for ω = 0, where W coth(ω/2kT) is 0/0.
NEARLY_ZERO = 1e-9
HIGHEST_FREQUENCY = 1e7  # cm⁻¹; a Drude tail of γ = 1000 has only 10⁻⁴ of its λ beyond


class Spectrum(NamedTuple):
    """S(±ω) = even ± odd, at ω ≥ 0."""

    even: np.ndarray
    odd: np.ndarray


def thermal_energy(temperature: float | None) -> float:
    """kT in cm⁻¹."""
    if temperature is None:
        raise InputError("bath.temperature: needed unless every component is an exponential")
    return BOLTZMANN * temperature


def as_exponential(component: Component, temperature: float | None) -> Exponential | None:
    """The component as g·exp(−γt/ħ), if it is exactly that."""
    if isinstance(component, Exponential):
        return component
    if isinstance(component, DrudeLorentz) and component.high_temperature:
        g = component.reorganization * complex(2 * thermal_energy(temperature), -component.gamma)
        return Exponential(g, complex(component.gamma))
    return None


def mode_spectrum(g: np.ndarray, gamma: np.ndarray, markov: float, omega: np.ndarray) -> Spectrum:
    """2Γ + Σⱼ 2 Re[gⱼ/(γⱼ − iω)], the spectrum of a sum of exponentials and a Markovian term Γ."""
    resonance = 2 / (gamma**2 + omega[..., None] ** 2)
    return Spectrum((resonance @ (g * gamma)).real + 2 * markov, -omega * (resonance @ g).imag)


def spectral_density(component: DrudeLorentz | Brownian | Tabulated, omega: np.ndarray) -> np.ndarray:
    """W(ω) at ω ≥ 0."""
    if isinstance(component, Tabulated):
        return tabulated_density(component, omega)
    numerator = 2 * component.reorganization * component.gamma * omega
    if isinstance(component, DrudeLorentz):
        return numerator / (omega**2 + component.gamma**2)
    square = component.frequency**2
    return numerator * square / ((omega**2 - square) ** 2 + (omega * component.gamma) ** 2)


def bath_spectrum(components: Sequence[Component], temperature: float | None, omega: np.ndarray) -> Spectrum:
    """The exact spectrum of a sum of components, at ω ≥ 0."""
    omega = np.maximum(omega, NEARLY_ZERO)
    even, odd = np.zeros_like(omega), np.zeros_like(omega)
    for component in components:
        if mode := as_exponential(component, temperature):
            part = mode_spectrum(np.array([mode.g], complex), np.array([mode.gamma], complex), 0, omega)
        else:
            assert not isinstance(component, Exponential)
            density, kt = spectral_density(component, omega), thermal_energy(temperature)
            part = Spectrum(density / np.tanh(omega / (2 * kt)) if kt > 0 else density, density)
        even += part.even
        odd += part.odd
    return Spectrum(even, odd)


def resonances(components: Sequence[Component]) -> list[tuple[float, float]]:
    """(centre, half width) of each underdamped analytic component."""
    peaks = []
    for component in components:
        if isinstance(component, Exponential):
            peaks.append((abs(component.gamma.imag), component.gamma.real))
        elif isinstance(component, Brownian):
            peaks.append((component.frequency, component.gamma / 2))
    return [(centre, half_width) for centre, half_width in peaks if centre > half_width]


def frequency_grid(components: Sequence[Component], step: float, lowest: float = 1e-2) -> np.ndarray:
    """Ascending nodes from 0, between which the spectrum is nearly straight.

    The spacing is about `step` times the distance to the nearest pole; every row of a table is a node.
    """
    rates = [abs(c.gamma) for c in components if not isinstance(c, Tabulated)]
    rates += [c.frequency**2 / c.gamma for c in components if isinstance(c, Brownian)]
    lowest = min([lowest, *(rate / 4 for rate in rates)])
    nodes = lowest * np.sinh(np.arange(0, np.arcsinh(HIGHEST_FREQUENCY / lowest), step))
    for centre, half_width in resonances(components):
        reach = np.arcsinh(centre / half_width)
        offsets = half_width * np.sinh(np.arange(step - reach, reach, step))
        # Nodes are added only where those of the other peaks are too sparse, or their number would soar.
        needed = np.interp(centre + offsets, nodes, np.gradient(nodes)) > step * np.hypot(half_width, offsets)
        nodes = distinct_nodes(np.r_[nodes, centre + offsets[needed]])
    for table in components:
        if isinstance(table, Tabulated):
            nodes = np.r_[nodes, table.frequency, table.frequency[-1] * (1 + 1e-6)]
    return distinct_nodes(nodes)


def sparse_grid(components: Sequence[Component], step: float, lowest: float = 1e-2) -> np.ndarray:
    """A `frequency_grid` with only those rows of a table that its shape needs."""
    nodes = frequency_grid([c for c in components if not isinstance(c, Tabulated)], step, lowest)
    for table in components:
        if isinstance(table, Tabulated):
            ends = table.frequency[[0, -1, -1]] * [1, 1, 1 + 1e-6]
            nodes = distinct_nodes(np.r_[nodes, ends])
            nodes = distinct_nodes(np.r_[nodes, missed_rows(table, nodes, step**2)])
    return nodes


def distinct_nodes(nodes: np.ndarray) -> np.ndarray:
    """Sorted, and without near-duplicates, between which a slope would be rounding noise."""
    nodes = np.unique(nodes)
    return nodes[np.r_[True, np.diff(nodes) > 1e-7 * nodes[1:]]]
