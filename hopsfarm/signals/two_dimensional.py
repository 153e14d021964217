"""Two-dimensional spectra: what a job asks for, and the transform from maps in time to a spectrum."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from hopsfarm.units import HBAR

TWO_DIMENSIONAL = "two_dimensional"
SPECTRUM = f"{TWO_DIMENSIONAL}/spectrum"
Pathway = Literal["bleach", "stimulated_emission", "excited_absorption"]
PATHWAYS: tuple[Pathway, ...] = get_args(Pathway)
PHASINGS = "nonrephasing", "rephasing"
_MAGIC = math.degrees(math.atan(math.sqrt(2)))
PULSES = {
    "parallel": (0.0, 0.0, 0.0, 0.0),
    "perpendicular": (0.0, 0.0, 90.0, 90.0),
    "magic": (0.0, 0.0, _MAGIC, _MAGIC),
    "cross": (45.0, -45.0, 90.0, 0.0),
}


@dataclass(frozen=True)
class TwoDimensional:
    """Times are in fs; a length of None is chosen from the physics."""

    t1_max: float | None
    t2: tuple[float, ...]  # distinct, in the user's order
    t_max: float | None
    pulses: tuple[float, ...]  # four angles, in degrees
    pathways: tuple[Pathway, ...]  # in the order of PATHWAYS
    patch: int | None = None  # sites that a trajectory follows; None is chosen
    key: str = f"spectra.{TWO_DIMENSIONAL}"  # of the job's signal, which may be one that follows from maps

    @property
    def lengths(self) -> str:
        """The keys that a user may shorten."""
        return "t1_max and t_max" if self.key.endswith(TWO_DIMENSIONAL) else "t_max"

    @property
    def spans(self) -> tuple[float, float]:
        """Once the omitted ones have been filled in."""
        assert self.t1_max is not None and self.t_max is not None
        return self.t1_max, self.t_max


def frequency_count(points: int, spacing: float, resolution: float | None) -> int:
    """Over the whole Nyquist band, and at least twice the times."""
    wanted = max(2 * (points - 1), 2 * math.pi * HBAR / spacing / (resolution or math.inf))
    return 1 << math.ceil(math.log2(wanted))


class MapAxis:
    """∫ ζ(t) exp(iωt/ħ) … dt along t₁ or t₃, by the trapezoid rule."""

    def __init__(self, time: np.ndarray, carrier: float, window: str, frequencies: int) -> None:
        self.time, self._count, step = time, frequencies, float(time[1])
        band = 2 * math.pi * HBAR / step
        self.frequency = carrier + (np.arange(frequencies) - frequencies // 2) * (band / frequencies)
        self._weights = step * (np.cos(math.pi / 2 * time / time[-1]) if window == "cosine" else time**0)
        self._weights[[0, -1]] /= 2
        self._weights[1::2] *= -1  # moves the carrier to the middle of the band

    def row(self, frequency: float) -> np.ndarray:
        """The weights of the times, for one frequency."""
        return self._weights * np.exp(1j * (frequency - self.frequency[0]) * self.time / HBAR)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Along the last axis."""
        return np.fft.ifft(values * self._weights, self._count, norm="forward")


def absorptive(first: MapAxis, third: MapAxis, nonrephasing: np.ndarray, rephasing: np.ndarray) -> np.ndarray:
    """From (..., T₁, T) to (..., W₁, W). A real part does not mind that one term is conjugated."""
    return first((third(nonrephasing) + third(rephasing).conj()).swapaxes(-1, -2)).real.swapaxes(-1, -2)
