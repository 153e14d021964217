"""The steps of a trajectory, and how the job's times follow from them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hopsfarm.hybrid.settings import Smoothing
from hopsfarm.scales.times import steps_within

_NODES_OF_A_WAIT, _NODES_OF_A_TIME = 4, 8


class Course(NamedTuple):
    """In steps. From `lead` to `tail` H is dressed, and the fine structure is left out."""

    waits: Sequence[int]  # ascending
    emission: int
    lead: int = 0
    tail: int = 0

    @property
    def steps(self) -> int:
        return self.waits[-1] + self.emission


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
