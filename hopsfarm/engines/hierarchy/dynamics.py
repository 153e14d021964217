"""What a trajectory adds to the populations, the yields of the traps and the mean square displacement.

Each is linear in |ket⟩⟨bra| of the normalised trajectory. Under the thermal split no single one is a state
of the system, but their mean is exactly its density matrix. With a bra that equals its ket, a trajectory's
populations lie between 0 and 1, so their variance stays under 1/4 at any time.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import streams
from hopsfarm.engines.hierarchy.kernel.trajectory import Observer, Passage, Trajectory
from hopsfarm.model.model import Model, System
from hopsfarm.model.problem import Problem, Window
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.light import Excitation, Pulse, light_strengths
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITONS, POPULATION, TRAPPED
from hopsfarm.task import Coordinate, Series

_DEGENERATE = 1e-6  # cm⁻¹; above the rounding of an eigenvalue


class _Excitons(NamedTuple):
    states: np.ndarray  # (N, N) as columns, from the lowest
    level: np.ndarray  # (N,) the same for those of one energy, which no basis tells apart


def _diagonalise(model: Model, normals: np.ndarray) -> _Excitons:
    energies, states = model.excitons(normals, model.system.energies.mean())
    return _Excitons(states, np.r_[0, np.cumsum(np.diff(energies) > _DEGENERATE)])


class Observables:
    """The series of a job's `dynamics`. The cost of a trajectory's values does not grow with N."""

    def __init__(self, problem: Problem, window: Window) -> None:
        assert problem.dynamics
        self._problem, self._request, self._window = problem, problem.dynamics, window
        request, system = problem.dynamics, problem.system
        self._rows = len(request.groups) or system.sites
        self._time = window.spacing * np.arange(window.points)
        time = {"time": Coordinate(self._time, "fs")}
        rows = {
            POPULATION: self._rows,
            EXCITONS: system.sites * (system.sites <= WHOLE_PART),
            TRAPPED: len(problem.model.traps.shares),
        }
        self.series = {
            name: Series(name, (count, window.points), "", time, judged="absolute")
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

    @cached_property
    def _fixed_excitons(self) -> _Excitons:
        return _diagonalise(self._problem.model, np.zeros(self._problem.sites))

    def _excitons(self, trajectory: Trajectory, model: Model) -> _Excitons:
        if model is self._problem.model and not model.system.disorder.any():
            return self._fixed_excitons
        return _diagonalise(model, trajectory.disorder(model.sites))

    def from_state(
        self, trajectory: Trajectory, model: Model, observer: Observer | None, seed: int
    ) -> dict[str, np.ndarray]:
        """From the job's site or exciton. `model` is that of this trajectory."""
        request, excitons = self._request, None
        if request.exciton is None:
            ket = Excitation(np.array([request.site]), np.ones(1))
        else:
            excitons = self._excitons(trajectory, model)
            alike = np.flatnonzero(excitons.level == excitons.level[request.exciton])
            state = excitons.states[:, alike[int(len(alike) * streams.uniform(seed, streams.DYNAMICS))]]
            sites = np.flatnonzero(abs(state) > 1e-8)
            ket = Excitation(sites, state[sites])
        passage = trajectory.passage(ket, None, self._window, observer)
        return self._values(passage, trajectory, model, excitons)[0]

    def from_light(
        self,
        trajectory: Trajectory,
        model: Model,
        observer: Observer | None,
        pulse: Pulse | None,
        weight: float,
    ) -> dict[str, np.ndarray]:
        """From the pulse on one ket and one bra cluster, which were drawn with this weight."""
        strength, at_first = self._light
        values, total = {name: np.zeros(s.shape) for name, s in self.series.items()}, np.zeros(1)
        if pulse:
            weight *= pulse.weight * pulse.ket_size * pulse.bra_size / strength
            passage = trajectory.passage(pulse.ket, pulse.bra, self._window, observer)
            values, total = self._values(passage, trajectory, model, None)
            values, total = {name: weight * value for name, value in values.items()}, weight * total
        if not (traps := self._problem.model.traps).spread:
            # The mean of the total is known, so what one cluster lacks of it adds nothing on average.
            lacking = np.exp(-traps.common * self._time) - total
            values[POPULATION] += np.outer(at_first, lacking)
        return values

    def _values(
        self, passage: Passage, trajectory: Trajectory, model: Model, excitons: _Excitons | None
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """With the population of the whole system."""
        point, site, dyad, trapped = passage
        points, shares = self._window.points, (dyad[:, 0] * dyad[:, 1].conj()).real
        values = {POPULATION: self._by_row(point, site, shares)}
        if EXCITONS in self.series:
            values[EXCITONS] = self._by_exciton(passage, excitons or self._excitons(trajectory, model))
        if TRAPPED in self.series:
            values[TRAPPED] = self._problem.model.traps.shares @ trapped.T
        if DISPLACEMENT in self.series:
            values[DISPLACEMENT] = np.bincount(
                point, shares * self._squared_distances(model.system, site), points
            )
        return values, np.bincount(point, shares, points)

    def _by_row(self, point: np.ndarray, row: np.ndarray, shares: np.ndarray) -> np.ndarray:
        if self._request.groups:
            groups = self._groups_of_site
            first = groups.indptr[row]
            counts = groups.indptr[row + 1] - first
            entries = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
            point, row, shares = point.repeat(counts), groups.indices[entries], shares.repeat(counts)
        points = self._window.points
        return (
            np.bincount(row * points + point, shares, self._rows * points).astype(float).reshape(-1, points)
        )

    def _by_exciton(self, passage: Passage, excitons: _Excitons) -> np.ndarray:
        """Those of one energy share their population evenly."""
        states, level = excitons
        dyad = np.zeros((len(states), self._window.points, 2), complex)
        dyad[passage.site, passage.point] = passage.dyad
        parts = (states.T @ dyad.view(float).reshape(len(states), -1)).reshape(len(states), -1, 2, 2)
        shares = np.einsum("ktp,ktp->kt", parts[:, :, 0], parts[:, :, 1])
        if level[-1] + 1 == len(level):
            return shares
        alike = level[:, None] == level
        return alike @ shares / alike.sum(axis=1, keepdims=True)

    def _squared_distances(self, system: System, sites: np.ndarray) -> np.ndarray:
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
