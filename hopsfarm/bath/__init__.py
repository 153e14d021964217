"""The physics of baths, with no numerics of HOPS."""

from hopsfarm.bath.cumulant import line_shape
from hopsfarm.bath.decompose import expand
from hopsfarm.bath.expansion import Expansion, memory_time, noise_spectra
from hopsfarm.bath.scales import BathScales, bath_scales

__all__ = ["BathScales", "Expansion", "bath_scales", "expand", "line_shape", "memory_time", "noise_spectra"]
