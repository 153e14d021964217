"""The series of a job's `dynamics`, and how the populations of some sites enter them, in any engine."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import streams
from hopsfarm.model.model import Model, System
from hopsfarm.model.problem import Problem, Window
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.light import light_strengths
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITED, EXCITONS, POPULATION, TRAPPED
from hopsfarm.task import Coordinate, Series

_DEGENERATE = 1e-6  # cm⁻¹; above the rounding of an eigenvalue


class Excitons(NamedTuple):
    states: np.ndarray  # (N, N) as columns, from the lowest
    level: np.ndarray  # (N,) the same for those of one energy, which no basis tells apart

    def one_of(self, exciton: int, seed: int) -> np.ndarray:
        """That state, or any of its energy."""
        alike = np.flatnonzero(self.level == self.level[exciton])
        return self.states[:, alike[int(len(alike) * streams.uniform(seed, streams.DYNAMICS))]]

    def evenly(self, shares: np.ndarray) -> np.ndarray:
        """(excitons, times), with those of one energy sharing their population."""
        if self.level[-1] + 1 == len(self.level):
            return shares
        alike = self.level[:, None] == self.level
        return alike @ shares / alike.sum(axis=1, keepdims=True)


def _diagonalise(model: Model, normals: np.ndarray) -> Excitons:
    energies, states = model.excitons(normals, model.system.energies.mean())
    return Excitons(states, np.r_[0, np.cumsum(np.diff(energies) > _DEGENERATE)])


def stored_times(problem: Problem, window: Window) -> np.ndarray:
    """None lies within a pump."""
    times = window.spacing * np.arange(window.points)
    return times[times >= problem.pump.end * (1 - 1e-9)] if problem.pump else times


class Observables:
    """The cost of a trajectory's values does not grow with N."""

    def __init__(self, problem: Problem, window: Window) -> None:
        assert problem.dynamics
        self._problem, self._request, self._window = problem, problem.dynamics, window
        request, system = problem.dynamics, problem.system
        self._rows = len(request.groups) or system.sites
        self._time = stored_times(problem, window)
        divisor = EXCITED if problem.pump else None
        time = {"time": Coordinate(self._time, "fs")}
        rows = {
            POPULATION: self._rows,
            EXCITONS: system.sites * (system.sites <= WHOLE_PART),
            TRAPPED: len(problem.model.traps.shares),
        }
        self.series = {
            name: Series(name, (count, len(self._time)), "", time, judged="absolute", divisor=divisor)
            for name, count in rows.items()
            if count
        }
        if request.site is not None and (system.positions is not None or request.grid):
            units = "spacing^2" if system.positions is None else "angstrom^2"
            self.series[DISPLACEMENT] = Series(DISPLACEMENT, (window.points,), units, time)

    @cached_property
    def _groups_of_site(self) -> csr_array:
        groups = self._request.groups
        sites, owners = np.concatenate(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
        return csr_array((np.ones(len(sites)), (sites, owners)), shape=(self._problem.sites, len(groups)))

    @cached_property
    def _light(self) -> tuple[float, np.ndarray]:
        """The whole strength, and the share of it in each row."""
        strengths = light_strengths(self._problem)
        rows = strengths @ self._groups_of_site if self._request.groups else strengths
        return float(strengths.sum()), rows / strengths.sum()

    @property
    def strength(self) -> float:
        """What the light excites in all."""
        return self._light[0]

    def completed(self, rows: np.ndarray, total: np.ndarray) -> np.ndarray:
        """From one cluster's light. The mean total is known, so what it lacks adds nothing on average."""
        if (traps := self._problem.model.traps).spread:
            return rows
        return rows + np.outer(self._light[1], np.exp(-traps.common * self._time) - total)

    @cached_property
    def _fixed_excitons(self) -> Excitons:
        return _diagonalise(self._problem.model, np.zeros(self._problem.sites))

    def excitons(self, model: Model, normals: np.ndarray) -> Excitons:
        """Of the realisation that has these normals."""
        if model is self._problem.model and not model.system.disorder.any():
            return self._fixed_excitons
        return _diagonalise(model, normals)

    def by_row(self, point: np.ndarray, row: np.ndarray, shares: np.ndarray, points: int) -> np.ndarray:
        """(rows, points), from the shares of some sites at some points."""
        if self._request.groups:
            groups = self._groups_of_site
            first = groups.indptr[row]
            counts = groups.indptr[row + 1] - first
            entries = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
            point, row, shares = point.repeat(counts), groups.indices[entries], shares.repeat(counts)
        return (
            np.bincount(row * points + point, shares, self._rows * points).astype(float).reshape(-1, points)
        )

    def squared_distances(self, system: System, sites: np.ndarray) -> np.ndarray:
        """From the start. Along an axis that closes on itself, the shorter way round."""
        start, grid = self._request.site, self._request.grid
        assert start is not None
        if system.positions is not None:
            return np.square(system.positions[sites] - system.positions[start]).sum(axis=1)
        assert grid
        squares = np.zeros(len(sites))
        places = np.unravel_index(sites, grid.shape), np.unravel_index(start, grid.shape)
        for length, periodic, place, origin in zip(*grid, *places, strict=True):
            steps = abs(place - origin)
            squares += np.square(np.minimum(steps, length - steps) if periodic else steps)
        return squares
