"""Spectra of baths, as even and odd parts in ω, and grids that resolve them.

S(ω) = ∫ α(t) exp(+iωt/ħ) dt/ħ = S_s(ω) + W(ω). The odd part W is the spectral density; in thermal
equilibrium the even part is S_s = W coth(ω/2kT). Everything is in cm⁻¹.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.model.bath import Brownian, Component, DrudeLorentz, Exponential, Tabulated
from hopsfarm.units import BOLTZMANN

# Stands in for ω = 0, where W coth(ω/2kT) is 0/0.
NEARLY_ZERO = 1e-9
HIGHEST_FREQUENCY = 1e7  # cm⁻¹; a Drude tail of γ = 1000 has only 10⁻⁴ of its λ beyond
# Detail in a table's tails counts against this share of its highest value, not against the tail itself.
FLOOR = 0.02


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


def tabulated_density(table: Tabulated, omega: np.ndarray) -> np.ndarray:
    """W(ω): the rows joined by straight lines, starting from W(0) = 0, and zero past the last."""
    rows = table.frequency > 0
    return np.interp(omega, np.r_[0, table.frequency[rows]], np.r_[0, table.density[rows]], right=0)


def missed_rows(table: Tabulated, nodes: np.ndarray, tolerance: float) -> np.ndarray:
    """The frequencies to add to `nodes`, for straight lines to follow the table to a relative tolerance."""
    frequency, density = table.frequency, tabulated_density(table, table.frequency)
    allowed = tolerance * (abs(density) + FLOOR * abs(density).max()) + 1e-100
    added = np.zeros(len(frequency), bool)
    while True:
        grid = np.union1d(nodes, frequency[added])
        miss = abs(np.interp(frequency, grid, tabulated_density(table, grid)) - density) / allowed
        worst_first = np.argsort(-miss, kind="stable")[: np.count_nonzero(miss > 1)]
        if not len(worst_first):
            return frequency[added]
        one_per_cell = np.unique(np.searchsorted(grid, frequency[worst_first]), return_index=True)[1]
        added[worst_first[one_per_cell]] = True


def thinned(component: Component, rows: int) -> Component:
    """A table averaged down to at most `rows` rows, keeping the area of every peak; others unchanged."""
    if not isinstance(component, Tabulated) or len(component.frequency) <= rows:
        return component
    frequency, density = component.frequency, component.density
    wanted = frequency[-1] * np.linspace(0, 1, rows) ** 1.5
    kept = np.unique(np.searchsorted(frequency, wanted).clip(max=len(frequency) - 1))
    nodes = frequency[kept]
    # The area between each dropped row and the line through its neighbours goes to those neighbours.
    lost = (density - np.interp(frequency, nodes, density[kept])) * np.gradient(frequency)
    place = np.interp(frequency, nodes, np.arange(len(nodes)))
    left = np.minimum(place.astype(int), len(nodes) - 2)
    share = place - left
    gained = np.bincount(np.r_[left, left + 1], np.r_[lost * (1 - share), lost * share])
    return Tabulated(nodes, density[kept] + gained / np.gradient(nodes))
