"""Everything that shapes a trajectory of the hybrid, beside the job."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, kron

from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.split import Kernel
from hopsfarm.propagation.stand_in.bath import StandIn
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.scales.times import steps_within

_NODES_OF_A_WAIT, _NODES_OF_A_TIME = 4, 8  # populations turn slowly, and a response by 0.8 rad a step


@dataclass(frozen=True)
class Level:
    depth: int
    share: float  # of the dyads; they also run at every level before it


@dataclass(frozen=True)
class Smoothing:
    """Of a bath's fine structure, in the middle of t₂. Only stored runs have it."""

    broadening: float  # of a line, over its frequency
    top: float  # cm⁻¹; faster modes only dress the hops
    lead: float  # fs after the pulse, for which the bath is still exact
    tail: float  # fs before the emission, from which it is exact again
    effect: float = 0.0  # on this job's spectrum, over its peak, by a master equation


@dataclass(frozen=True)
class LongWait:
    """A stand-in for the bath, with what holds it to the real one."""

    baths: tuple[StandIn, ...]  # by kind
    throughout: bool = False  # whether the rest of the bath always acts too, which is then the real one
    tail: float = 0.0  # fs before the emission, from which it acts otherwise; 0 for never
    finer: tuple[StandIn, ...] = ()  # with one more mode, as a probe
    finer_chance: float = 0.0
    early: "HybridSettings | None" = None  # in the real bath
    early_until: float = 0.0  # fs; it gives the times up to this one, unless that is 0
    compared_until: float = 0.0  # fs; and is compared with the stand-in up to this one
    relaxed_from: float | None = None  # fs; later populations are compared with exact equilibrium
    repeats: int = 1  # of each emission, with other phases of the rest of the bath

    @property
    def error(self) -> float:
        return 0.0 if self.throughout else max(bath.error for bath in self.baths)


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
    long_wait: LongWait | None = None  # and then no `kernels`

    @property
    def depth(self) -> int:
        return self.levels[-1].depth


def is_whole(count: float) -> bool:
    return abs(count - round(count)) < 1e-6


def _interpolation(places: np.ndarray, order: int) -> tuple[list[int], csr_array]:
    """The steps that are needed, and Lagrange's weights of them for each place."""
    rows = []
    for place in places.tolist():
        first = max(math.floor(place) + 1 - order // 2, 0)
        nodes = [round(place)] if is_whole(place) else range(first, first + order)
        rows.append({n: math.prod((place - m) / (n - m) for m in nodes if m != n) for n in nodes})
    needed = sorted(set().union(*rows))
    starts, columns = np.cumsum([0, *map(len, rows)]), np.searchsorted(needed, [n for r in rows for n in r])
    return needed, csr_array(([weight for row in rows for weight in row.values()], columns, starts))


class Grid:
    """One course serves all waits, unless the bath is smoothed up to each."""

    def __init__(self, t2: np.ndarray, times: np.ndarray, settings: HybridSettings) -> None:
        self.times, step, smoothing = times, settings.step, settings.smoothing
        waits, self._of_waits = _interpolation(t2 / step, _NODES_OF_A_WAIT)
        self._readings, self._of_times = _interpolation(times / step, _NODES_OF_A_TIME)
        tail = steps_within(settings.long_wait.tail, step) if settings.long_wait else 0
        if (repeats := settings.long_wait.repeats if settings.long_wait and tail else 1) > 1:
            waits = np.repeat(waits, repeats).tolist()
            self._of_waits = csr_array(kron(self._of_waits, np.full((1, repeats), 1 / repeats)))
        self.courses = [Course(waits, self._readings[-1], 0, min(tail, waits[0]))]
        self.steps = self.courses[0].steps
        if smoothing:
            lead, tail = steps_within(smoothing.lead, step), steps_within(smoothing.tail, step)
            middles = [(lead, tail) if lead + tail < wait else (0, wait) for wait in waits]
            self.courses = [
                Course([w], self._readings[-1], *middle) for w, middle in zip(waits, middles, strict=True)
            ]

    def at_waits(self, values: np.ndarray) -> np.ndarray:
        """(waits of the courses, …) to (t₂, …)."""
        return (self._of_waits @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def at_times(self, values: np.ndarray) -> np.ndarray:
        """(waits of the courses, steps of t₃, …) to (t₂, stored times, …)."""
        values = self.at_waits(values[:, self._readings])
        if self._of_times.nnz == self._of_times.shape[0]:
            return values
        return np.moveaxis(np.tensordot(self._of_times.toarray(), values, (1, 1)), 0, 1)
