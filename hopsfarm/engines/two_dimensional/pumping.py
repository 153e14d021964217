"""A pump of finite length, as a sum over the maps.

Its second action comes at a time that each trajectory draws, and shortens t₂. The first comes t₁ earlier, and
the sum over t₁ is exact. So the guide starts at the second action, as it does for a map.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.pump import Pump
from hopsfarm.units import HBAR

EARLIEST, _LATEST = 3.0, 4.0  # lengths τ from the centre; under 10⁻⁴ of the second actions lie beyond


class Pumping:
    def __init__(self, pump: Pump | None, settings: MapSettings) -> None:
        self._pump, self._settings = pump, settings

    def draw(self, seed: int) -> tuple[float, np.ndarray]:
        """The time of the second action, and by t₁ the weight of a first one on the ket."""
        pump, settings = self._pump, self._settings
        if not pump:
            return 0.0, np.full(1, 0.5 + 0j)
        if not settings.early:
            return _expanded(pump, settings)
        times, chances, edges = self._lottery
        place = edges.searchsorted(streams.uniform(streams.derived(seed, streams.MAPS), streams.DYNAMICS))
        t1, time = settings.spacing1 * np.arange(settings.points1), times[place]
        weights = pump.envelope(time - t1) * np.exp(1j * (pump.frequency - settings.carrier) * t1 / HBAR)
        weights[0] /= 2
        return float(time), weights * (
            pump.envelope(time) * settings.step * settings.spacing1 / chances[place]
        )

    @cached_property
    def _lottery(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps of the pump, each as likely as its weights are large."""
        pump, settings, step = self._pump, self._settings, self._settings.step
        assert pump
        times = step * np.arange(
            -math.floor(settings.early / step), math.ceil(_LATEST * pump.length / step) + 1
        )
        earliest = times - settings.spacing1 * settings.points1
        chances = pump.envelope(times) * (ndtr(times / pump.length) - ndtr(earliest / pump.length))
        chances /= chances.sum()
        return times, chances, np.cumsum(chances)[:-1]


def _expanded(pump: Pump, settings: MapSettings) -> tuple[float, np.ndarray]:
    """One that is shorter than a step has a spectrum so smooth that two t₁ give it, to second order."""
    ratio, height = pump.length / settings.spacing1, float(pump.spectrum(np.array(settings.carrier)))
    detuning = (pump.frequency - settings.carrier) * pump.length / HBAR
    later = height * (ratio**2 * (1 - 2 * detuning**2) + 1j * ratio * detuning)
    # The later of two actions comes at this time, on average.
    return pump.length / math.sqrt(math.pi), np.array([height / 2 - later.real, later])
