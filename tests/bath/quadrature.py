"""Line shapes by plain quadrature of the defining integrals, and the baths that the tests share."""

import numpy as np

from hopsfarm.bath import noise_spectra
from hopsfarm.model.bath import Brownian, DrudeLorentz, Exponential, Tabulated
from hopsfarm.units import BOLTZMANN, HBAR

# Midpoints of cells that are even up to 4000 cm⁻¹ and grow beyond.
EDGES = np.r_[np.arange(0, 4000, 0.5), np.geomspace(4000, 4e6, 1500)]
OMEGA, WIDTHS = (EDGES[1:] + EDGES[:-1]) / 2, np.diff(EDGES)

ROWS = np.linspace(0, 2000, 2001)
OHMIC = np.pi * 35 / 150 * ROWS * np.exp(-ROWS / 150)  # λ = 35 cm⁻¹


def density(component, omega):
    if isinstance(component, Tabulated):
        return np.interp(omega, component.frequency, component.density, right=0)
    strength, gamma = component.reorganization, component.gamma
    if isinstance(component, DrudeLorentz):
        return 2 * strength * gamma * omega / (omega**2 + gamma**2)
    chi = component.frequency
    return 2 * strength * gamma * chi**2 * omega / ((omega**2 - chi**2) ** 2 + omega**2 * gamma**2)


def peaked_table(peaks):
    """An Ohmic background with narrow vibrations, as in a pigment's measured density."""
    random = np.random.default_rng(1)
    centres, huang_rhys = random.uniform(50, 1700, peaks), random.uniform(0.002, 0.02, peaks)
    modes = [Brownian(s * centre, centre, 10) for centre, s in zip(centres, huang_rhys, strict=True)]
    return Tabulated(ROWS, OHMIC + sum(density(mode, ROWS) for mode in modes))


def mode_line_shape(g, gamma, times):
    x = gamma * times / HBAR
    return g / gamma**2 * (np.exp(-x) + x - 1)


def exact_line_shape(components, temperature, times):
    total, phase = np.zeros(len(times), complex), np.outer(times, OMEGA) / HBAR
    kt = BOLTZMANN * (temperature or 0)
    for part in components:
        if isinstance(part, Exponential):
            total += mode_line_shape(part.g, part.gamma, times)
        elif isinstance(part, DrudeLorentz) and part.high_temperature:
            total += mode_line_shape(part.reorganization * (2 * kt - 1j * part.gamma), part.gamma, times)
        else:
            weights = density(part, OMEGA) * WIDTHS / (np.pi * OMEGA**2)
            coth = 1 / np.tanh(OMEGA / (2 * kt)) if kt else 1
            total += (1 - np.cos(phase)) @ (weights * coth) + 1j * ((np.sin(phase) - phase) @ weights)
    return total


def simulated_line_shape(components, temperature, expansion, times, band, spacing=0.25):
    """That of K + C, where the classical noise has the frequencies 0, spacing, … up to the band."""
    total = expansion.markov * times / HBAR + 0j
    for g, gamma in zip(expansion.g, expansion.gamma, strict=True):
        total += mode_line_shape(g, gamma, times)
    omega = np.arange(0, band, spacing)
    classical = noise_spectra(components, temperature, expansion, omega)[2]
    classical[0] /= 2
    t = times[:, None] / HBAR
    return total + (t * np.sinc(omega * t / (2 * np.pi))) ** 2 / 2 @ classical * spacing / np.pi


def monomer_responses(line_shape, times, wait):
    """Absorption, and fluorescence after `wait`, from a function g(times)."""
    now, later = line_shape(times), line_shape(wait + times)
    return np.array([np.exp(-now), np.exp(-now.conj() - 2j * (later - later[0]).imag)])
