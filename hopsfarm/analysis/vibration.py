"""The vibration that makes a side band, as far as the bath names one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from hopsfarm.job.spec import Bath, Brownian, Component, Exponential, Tabulated


@dataclass(frozen=True)
class Vibration:
    frequency: float | None  # cm⁻¹
    huang_rhys: float | None


def bath_vibration(bath: Bath) -> Vibration | None:
    """The underdamped mode with the largest reorganization energy. What the bath leaves open is None."""
    found = {_strongest_mode(components) for components in bath.kinds}
    if len(found) == 1:
        return found.pop()
    frequencies = {mode.frequency for mode in found if mode}
    return Vibration(frequencies.pop() if len(frequencies) == 1 else None, None)


def _strongest_mode(components: Sequence[Component]) -> Vibration | None:
    # Summed by frequency, since a warm mode is two exponentials, whose thermal parts cancel here.
    reorganization: dict[float, float] = defaultdict(float)
    for part in components:
        if isinstance(part, Brownian) and part.frequency > part.gamma:
            reorganization[part.frequency] += part.reorganization
        elif isinstance(part, Exponential) and abs(part.gamma.imag) > 2 * part.gamma.real:
            reorganization[abs(part.gamma.imag)] -= (part.g / part.gamma).imag
    if modes := [(energy, frequency) for frequency, energy in reorganization.items() if energy > 0]:
        energy, frequency = max(modes)
        # Among a pigment's dozens of modes, no one's Huang-Rhys factor is that of the side band.
        alone = len(modes) <= 3 or 2 * energy > sum(energy for energy, _ in modes)
        return Vibration(frequency, energy / frequency if alone else None)
    return Vibration(None, None) if any(isinstance(part, Tabulated) for part in components) else None
