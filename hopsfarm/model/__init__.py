"""The physics of baths, with no numerics of HOPS."""

from hopsfarm.model.cumulant import line_shape
from hopsfarm.model.decompose import expand
from hopsfarm.model.expansion import Expansion
from hopsfarm.model.noise import memory_time, noise_spectra
from hopsfarm.model.scales import BathScales, bath_scales

__all__ = ["BathScales", "Expansion", "bath_scales", "expand", "line_shape", "memory_time", "noise_spectra"]
