"""What all sites share, averaged exactly: a part of the baths, of the disorder and of the decay."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.two_dimensional.legs import Grid
from hopsfarm.model.model import Model

Cumulant = Callable[[np.ndarray], np.ndarray]

# The excitations of ket and bra during t₂ and during t₃.
_EXCITATIONS = {"bleach": (0, 1, 0), "stimulated_emission": (1, 1, 0), "excited_absorption": (1, 2, 1)}
_NODES = 2  # in a step, of a spline; a mode that turns by a radian in one is then right to 10⁻⁴


def summed(shapes: Sequence[LineShape], shares: np.ndarray) -> Cumulant:
    """g(t) of these shares of each kind of bath."""
    own = np.flatnonzero(shares).tolist()
    return lambda times: sum((shapes[k](times, np.zeros(1))[:, 0] * shares[k] for k in own), 0j * times)


def tabulated(cumulant: Cumulant, step: float, steps: int) -> Cumulant:
    """For times that differ in each trajectory."""
    from scipy.interpolate import CubicSpline

    times = step / _NODES * np.arange(_NODES * (steps + 2))
    return CubicSpline(times, cumulant(times))


class CommonFactors:
    """Each is (non-rephasing or rephasing, t₁, t₃). With `static`, the disorder's mean is among them."""

    def __init__(self, model: Model, bath: Cumulant, static: bool, grid: Grid, names: Sequence[str]) -> None:
        self._bath, self._grid, self._names, self._rate = bath, grid, names, model.traps.common
        self._static: Cumulant = lambda times: static * model.common.cumulant(times) + 0j
        self._first, self._third = np.arange(grid.points1)[:, None], grid.parts1 * np.arange(grid.points)
        self._times = grid.step * grid.substeps1 * np.arange(grid.points1 + self._third[-1])
        self._fading = -self._rate * (self._times[self._first] + self._times[self._third]) / 2
        self._g = bath(self._times) + self._static(self._times)
        self.remembered = cache(self.by_pathway)

    def left(self, t2: float) -> float:
        """Of an excitation."""
        return float(np.exp(-self._rate * t2))

    def by_pathway(self, t2: float) -> np.ndarray:
        """The bleach does not recover here."""
        waited = self._bath(t2 + self._times) + self._static(t2 + self._times)
        lasting: dict[str, Any] = {
            "bleach": 0.0,
            "stimulated_emission": t2,
            "excited_absorption": t2 + self._times[self._third],
        }
        return np.exp([self._logs(name, waited) - self._rate * lasting[name] for name in self._names])

    def after_jump(self, step: int) -> np.ndarray:
        """(t₃,) on excited absorption: from then on, one excitation less decays, and pulls at the bath."""
        later = (self._grid.substeps * np.arange(self._grid.points) - step).clip(0)
        return np.exp(self._rate * self._grid.step * later + 2j * self._by_step[later].imag)

    @cached_property
    def _by_step(self) -> np.ndarray:
        return self._bath(self._grid.step * np.arange(self._grid.after + 1))

    def refilled(self, t2: float) -> np.ndarray:
        """Of a bleach whose bath has forgotten the pump."""
        return np.exp(self._logs("bleach", self._static(t2 + self._times)))

    def first(self) -> np.ndarray:
        """(t₁,) of the first pulse's coherence alone."""
        return np.exp(self._fading[:, 0] - self._g[self._first[:, 0]])

    def memory(self, cumulant: Cumulant, t2: float) -> float:
        """The most by which such a bath, remembering t₁, changes the log of the bleach."""
        return float(abs(self._across(cumulant(t2 + self._times))).max())

    def _across(self, waited: np.ndarray) -> np.ndarray:
        return waited[self._first + self._third] - waited[self._first] - waited[self._third] + waited[0]

    def _logs(self, name: str, waited: np.ndarray) -> np.ndarray:
        """`waited` is g at t₂ plus the times, up to the longest t₁ + t₃."""
        (middle, ket, bra), first, third = _EXCITATIONS[name], self._g[self._first], self._g[self._third]
        after_wait, across = waited[self._third] - waited[0] - third, self._across(waited)
        common = ket * third - bra * third.conj() + 2j * middle * after_wait.imag
        return self._fading - np.array([common + first + across, common + (first - across).conj()])
