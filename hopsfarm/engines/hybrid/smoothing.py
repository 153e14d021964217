"""The smoothing that stored runs may have in place of a stand-in. It is kept so that they resume.

In the middle of t₂ the bath's lines were broadened and its fast modes dropped. What that left out is its
fine structure, which the pulse and the emission keep as a phase.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import discrete_modes, oscillations
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.model.bath import Brownian, Component, Tabulated
from hopsfarm.units import HBAR

_SLOW = 30.0  # cm⁻¹; slower motion traps an excitation, and is kept as it is
_STEEPNESS = 12  # of the edge above which modes are dropped
_NODES = 16  # in the width of a broadened line; a spline then follows it to 10⁻⁶
_REACH = 5  # of the broadening, in its widths


def structured(components: Sequence[Component]) -> list[Component]:
    """Those that can have narrow lines."""
    return [
        part
        for part in components
        if isinstance(part, Tabulated) or isinstance(part, Brownian) and part.gamma < part.frequency
    ]


class Structure(NamedTuple):
    """As undamped modes, some with a negative Huang-Rhys factor."""

    omega: np.ndarray
    huang_rhys: np.ndarray
    quanta: np.ndarray
    fast: np.ndarray  # the part of `huang_rhys` that was dropped, and not only broadened

    @property
    def dressing(self) -> tuple[float, float]:
        """The Huang-Rhys factor and the delay of the fast modes."""
        return self.fast @ (2 * self.quanta + 1), np.sum(self.fast / self.omega)

    def correlation(self, times: np.ndarray) -> np.ndarray:
        """M[φ(t)φ(0)]. The line-shape function is its fall from t = 0, less iλt."""
        even, odd = self.huang_rhys * (2 * self.quanta + 1) + 0j, -1j * self.huang_rhys
        return oscillations(times / HBAR, self.omega, even[:, None], odd[:, None])[:, 0]


def fine_structure(
    components: Sequence[Component], temperature: float | None, span: float, broadening: float, top: float
) -> Structure:
    """Good for `span` (fs). Lines get a width of `broadening` times their frequency, up to `top` (cm⁻¹)."""
    from scipy.interpolate import CubicSpline

    if not (parts := structured(components)):
        return Structure(*np.zeros((4, 0)))
    omega, huang_rhys = discrete_modes(parts, span / HBAR)
    huang_rhys = huang_rhys * omega**4 / (omega**4 + _SLOW**4)
    kept = huang_rhys * omega / (1 + np.minimum(omega / top, 100) ** _STEEPNESS)
    fast = huang_rhys - kept / omega
    spacing = min(2 * HBAR / span, broadening * _SLOW / 2)
    grid = np.arange(spacing, top * np.exp(_REACH * broadening), spacing)
    nodes = np.arange(
        np.log(spacing), np.log(max(top, spacing)) + (_REACH + 1) * broadening, broadening / _NODES
    )
    smooth = np.zeros(len(nodes))
    for block in np.array_split(np.flatnonzero(omega < 3 * top), 1 + len(omega) // 500):
        # Twice a Gaussian, less a wider one, leaves a smooth density as it is to fourth order.
        gauss = np.exp(-np.square((nodes[:, None] - np.log(omega[block])) / broadening) / 4)
        smooth += (2 * gauss**2 - gauss / np.sqrt(2)) @ kept[block]
    smooth = CubicSpline(nodes, smooth)(np.log(grid)) * spacing / (grid**2 * broadening * np.sqrt(2 * np.pi))
    omega, kt = np.r_[omega, grid], thermal_energy(temperature)
    quanta = 1 / np.expm1(np.minimum(omega / kt, 100)) if kt else np.zeros(len(omega))
    return Structure(omega, np.r_[huang_rhys, -smooth], quanta, np.r_[fast, 0 * grid])
