"""A pump of finite length, as a sum over the maps.

Its second action comes at a time that each trajectory draws, and shortens t₂. The first comes t₁ earlier, and
the sum over t₁ is exact. So the guide starts at the second action, as it does for a map.
"""

import math

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.pump import Pump
from hopsfarm.units import HBAR

EARLIEST, _LATEST = 3.0, 4.0  # lengths τ from the centre; 3·10⁻⁵ of the second actions lie beyond


class Pumping:
    def __init__(self, pump: Pump | None, settings: MapSettings) -> None:
        self._times: np.ndarray = np.zeros(1)
        self._weights, self._edges = np.full((1, 1), 0.5 + 0j), np.zeros(0)
        if pump and settings.early:
            self._sum(pump, settings)
        elif pump:
            self._expand(pump, settings)

    def _sum(self, pump: Pump, settings: MapSettings) -> None:
        step, t1 = settings.step, settings.spacing1 * np.arange(settings.points1)
        first, last = -math.floor(settings.early / step), math.ceil(_LATEST * pump.length / step)
        self._times = step * np.arange(first, last + 1)
        weights = pump.envelope(self._times)[:, None] * pump.envelope(self._times[:, None] - t1)
        weights *= step * settings.spacing1 * np.where(t1, 1, 0.5)
        chances = weights.sum(axis=1) / weights.sum()
        self._weights = (
            weights / chances[:, None] * np.exp(1j * (pump.frequency - settings.carrier) * t1 / HBAR)
        )
        self._edges = np.cumsum(chances)[:-1]

    def _expand(self, pump: Pump, settings: MapSettings) -> None:
        """One that is shorter than a step has a spectrum so smooth that two t₁ give it, to second order."""
        ratio, height = pump.length / settings.spacing1, float(pump.spectrum(np.array(settings.carrier)))
        detuning = (pump.frequency - settings.carrier) * pump.length / HBAR
        later = height * (ratio**2 * (1 - 2 * detuning**2) + 1j * ratio * detuning)
        self._times[0] = pump.length / math.sqrt(math.pi)  # the mean of the later of two actions
        self._weights = np.array([[height / 2 - later.real, later]])

    def draw(self, seed: int) -> tuple[float, np.ndarray]:
        """The time of the second action, and by t₁ the weight of a first one on the ket."""
        place = int(
            self._edges.searchsorted(streams.uniform(streams.derived(seed, streams.MAPS), streams.DYNAMICS))
        )
        return float(self._times[place]), self._weights[place]
