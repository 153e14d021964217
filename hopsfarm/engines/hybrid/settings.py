"""Everything that shapes a trajectory of the hybrid, beside the job."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.split import Kernel
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.scales.times import steps_within

_NODES_OF_A_WAIT, _NODES_OF_A_TIME = 4, 8  # populations turn slowly, and a response by 0.8 rad a step


@dataclass(frozen=True)
class Level:
    depth: int
    share: float  # of the dyads; they also run at every level before it


@dataclass(frozen=True)
class Smoothing:
    """Of a bath's fine structure, in the middle of t₂."""

    broadening: float  # of a line, over its frequency
    top: float  # cm⁻¹; faster modes only dress the hops
    lead: float  # fs after the pulse, for which the bath is still exact
    tail: float  # fs before the emission, from which it is exact again
    effect: float = 0.0  # on this job's spectrum, over its peak, by a master equation


@dataclass(frozen=True)
class Probe:
    """A finer calculation on the same noise. It measures the bias, and is no part of the mean."""

    depth: int
    sites: int
    chance: float  # that a trajectory runs it


@dataclass(frozen=True)
class HybridSettings:
    centre: float  # cm⁻¹
    step: float  # fs
    points: int  # stored times before the response has died
    period: int  # steps, of the noise
    kernels: tuple[Kernel, ...]  # by kind of bath
    decomposition: Decomposition
    sites: int = 0  # in a patch around ket and bra; 0 is the whole system
    smallest_coupling: float = 0.0  # cm⁻¹; weaker ones are dropped
    smoothing: Smoothing | None = None
    levels: tuple[Level, ...] = (Level(0, 1.0),)  # the mean is that of the last
    probe: Probe | None = None
    variants: int = 1  # times that eight dyads use a trajectory's noise
    heavy_tails: bool = False
    noise_of: tuple[int, int] | None = None  # period and sites of looser settings, whose noise this extends

    @property
    def depth(self) -> int:
        return self.levels[-1].depth


def is_whole(count: float) -> bool:
    return abs(count - round(count)) < 1e-6


def _interpolation(places: np.ndarray, order: int) -> tuple[list[int], np.ndarray]:
    """The steps that are needed, and Lagrange's weights of them for each place."""
    rows = []
    for place in places.tolist():
        first = max(math.floor(place) + 1 - order // 2, 0)
        nodes = [round(place)] if is_whole(place) else range(first, first + order)
        rows.append({n: math.prod((place - m) / (n - m) for m in nodes if m != n) for n in nodes})
    needed = sorted(set().union(*rows))
    return needed, np.array([[row.get(node, 0.0) for node in needed] for row in rows])


class Grid:
    """One course serves all waits, unless the bath is smoothed up to each."""

    def __init__(
        self, t2: Sequence[float], times: np.ndarray, step: float, smoothing: Smoothing | None
    ) -> None:
        waits, self._of_waits = _interpolation(np.array(t2) / step, _NODES_OF_A_WAIT)
        self._readings, self._of_times = _interpolation(times / step, _NODES_OF_A_TIME)
        self.courses = [Course(waits, self._readings[-1])]
        self.steps = self.courses[0].steps
        if smoothing:
            lead, tail = steps_within(smoothing.lead, step), steps_within(smoothing.tail, step)
            middles = [(lead, wait - tail) if lead + tail < wait else (0, 0) for wait in waits]
            self.courses = [
                Course([w], self._readings[-1], *middle) for w, middle in zip(waits, middles, strict=True)
            ]

    def at_waits(self, values: np.ndarray) -> np.ndarray:
        """(waits of the courses, …) to (t₂, …)."""
        return np.tensordot(self._of_waits, values, 1)

    def at_times(self, values: np.ndarray) -> np.ndarray:
        """(waits of the courses, steps of t₃, …) to (t₂, stored times, …)."""
        values = self.at_waits(values[:, self._readings])
        if np.count_nonzero(self._of_times) == len(self._of_times):
            return values
        return np.moveaxis(np.tensordot(self._of_times, values, (1, 1)), 0, 1)
