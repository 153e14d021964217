"""What a job may ask of a signal. Times are in fs."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Request:
    t_max: float | None  # None is chosen from the physics


@dataclass(frozen=True, eq=False)
class Oriented(Request):
    axis: np.ndarray  # (3,) real unit vector


@dataclass(frozen=True)
class Delayed(Request):
    t2: tuple[float, ...]  # distinct, in the user's order
    ipr: bool = False
    anisotropy: bool = False  # needs isotropic polarization
    regions: tuple[tuple[int, ...], ...] = ()  # of sites from 0; they may overlap


@dataclass(frozen=True, eq=False)
class Polarization:
    excite: np.ndarray  # (3,) complex unit vectors
    detect: np.ndarray
