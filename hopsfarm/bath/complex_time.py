"""The line-shape function at complex times z = t − iτ, with 0 ≤ τ ≤ β and ħ = 1:

    g(z) = (1/π) ∫ W/ω² [(n + 1)(1 − exp(−iωz) − iωz) + n (1 − exp(iωz) + iωz)] dω

Gauss's rule turns the integral into a sum over undamped modes. That is itself a physical bath, so the
differences of g that a covariance needs lose no accuracy.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hopsfarm.bath.cumulant import line_shape
from hopsfarm.bath.spectrum import as_exponential, frequency_grid, spectral_density, thermal_energy
from hopsfarm.model.bath import Brownian, Component, Exponential, Tabulated
from hopsfarm.units import HBAR

_PANEL = 0.5  # of the distance to the nearest pole
_NODES = 4  # of Gauss and Legendre in a panel, which is exact to the seventh degree
_RADIANS_IN_A_PANEL = 4.0  # at the longest time: one for each node
_UNRESOLVED_HUANG_RHYS = 1e-5  # above it; so little cannot show in a line
_ELEMENTS_PER_BLOCK = 250_000  # 2 MB, which stay in a core's cache
_FEW_TIMES = 200  # whose sines take a few milliseconds


class LineShape:
    """Good up to `span` (fs). Exponential components have no temperature, and allow only τ = 0."""

    def __init__(self, components: Sequence[Component], temperature: float | None, span: float) -> None:
        self._temperature = temperature
        self._exponentials = [mode for part in components if (mode := as_exponential(part, temperature))]
        densities = [part for part in components if not as_exponential(part, temperature)]
        self._omega, self._huang_rhys = discrete_modes(densities, span / HBAR)
        own = sum(-(mode.g / mode.gamma).imag for mode in self._exponentials)
        self.reorganization = float(self._omega @ self._huang_rhys + own)

    def __call__(self, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """g(t + offset) for each of `times` (rows) and `offsets` (columns), in fs.

        An offset is −iτ, or a real time.
        """
        t, z = times / HBAR, offsets / HBAR
        total = np.zeros((len(t), len(z)), complex)
        if self._exponentials:
            total += line_shape(self._exponentials, self._temperature, np.add.outer(times, offsets.real))
        each = 2 * math.isqrt(len(t)) * len(z) if _is_long(t, len(z)) else len(t) + len(z)
        block = max(1, _ELEMENTS_PER_BLOCK // each)
        for first in range(0, len(self._omega), block):
            omega, weight = self._omega[first : first + block], self._huang_rhys[first : first + block]
            kt = thermal_energy(self._temperature)
            boltzmann = -omega / kt if kt else np.full_like(omega, -np.inf)
            weight = weight / -np.expm1(boltzmann)  # S (n + 1)
            turn, depth = np.exp(-1j * np.outer(omega, z.real)), np.outer(omega, -z.imag)
            down = weight[:, None] * turn * np.exp(-depth)
            up = weight[:, None] * turn.conj() * np.exp(np.minimum(boltzmann[:, None] + depth, 0))
            total += weight @ (1 + np.exp(boltzmann))
            total -= oscillations(t, omega, down + up, -1j * (down - up))
        return total - 1j * (self._omega @ self._huang_rhys) * np.add.outer(t, z)


@lru_cache(2)
def shapes_of(kinds: tuple[tuple[Component, ...], ...], kelvin: float | None, span: float) -> list[LineShape]:
    """By value, so that jobs which differ only in H share them."""
    return [LineShape(components, kelvin, span) for components in kinds]


def _is_long(times: np.ndarray, columns: int) -> bool:
    """Whether they are evenly spaced from 0, and so many that the sines would outweigh the products."""
    return len(times) > _FEW_TIMES * columns**2 and np.allclose(
        times, times[1] * np.arange(len(times)), 1e-12, 0
    )


def oscillations(times: np.ndarray, omega: np.ndarray, even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """Σ even cos ωt + odd sin ωt, for amplitudes of shape (modes, columns).

    The modes that a bath needs grow with the times. So a long grid is cut into stretches, which share the
    sines within one, and the rest is a product of matrices.
    """
    if not _is_long(times, even.shape[1]):
        angle = np.outer(times, omega)
        return np.cos(angle) @ even + np.sin(angle) @ odd
    length = math.isqrt(len(times))
    start, within = np.outer(omega, times[::length])[..., None], np.outer(times[:length], omega)
    cosine, sine, even, odd = np.cos(start), np.sin(start), even[:, None], odd[:, None]
    sums = np.tensordot(np.cos(within), cosine * even + sine * odd, 1)
    sums += np.tensordot(np.sin(within), cosine * odd - sine * even, 1)
    return sums.swapaxes(0, 1).reshape(-1, sums.shape[2])[: len(times)]


def discrete_modes(components: Sequence[Component], span: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and Huang-Rhys factors that stand for the densities until the time `span`, in 1/cm⁻¹."""
    sharp = [part for part in components if isinstance(part, Brownian) and part.undamped]
    smooth = [part for part in components if not (isinstance(part, Brownian) and part.undamped)]
    omega = np.array([mode.frequency for mode in sharp], float)
    huang_rhys = np.array([mode.reorganization / mode.frequency for mode in sharp], float)
    if not smooth:
        return omega, huang_rhys
    edges = frequency_grid(smooth, _PANEL)
    above = np.cumsum(_gauss(smooth, edges)[1].sum(axis=1)[::-1])[::-1]
    pieces = np.where(above > _UNRESOLVED_HUANG_RHYS, np.ceil(np.diff(edges) * span / _RADIANS_IN_A_PANEL), 1)
    counted = np.r_[0, np.cumsum(pieces.clip(1))]
    nodes, weights = _gauss(smooth, np.interp(np.arange(counted[-1] + 1), counted, edges))
    return np.r_[omega, nodes[weights > 0]], np.r_[huang_rhys, weights[weights > 0]]


def _gauss(components: Sequence[Component], edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(panels, nodes) of ω, and of W dω/πω²."""
    # The rows of a long table make the panels narrow.
    rows = sum(len(part.frequency) for part in components if isinstance(part, Tabulated))
    places, shares = np.polynomial.legendre.leggauss(_NODES if rows < 20_000 else 2)
    half = np.diff(edges)[:, None] / 2
    omega = edges[:-1, None] + half * (1 + places)
    density = sum(spectral_density(part, omega) for part in components if not isinstance(part, Exponential))
    return omega, density * half * shares / (np.pi * omega**2)
