"""Absorption and fluorescence along one realisation of the noise.

Python only strings the stages together: the kernels take the steps, and come back for `poll`.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from hopsfarm.compiled.lanes import COMPLEX
from hopsfarm.engines.hierarchy.kernel.noise import noise_grid
from hopsfarm.engines.hierarchy.kernel.propagator import propagate
from hopsfarm.engines.hierarchy.kernel.states import (
    attenuate,
    excite,
    fix_basis,
    go_on_waiting,
    lower,
    open_solver,
    populations,
    read_dyad,
    static_normals,
)
from hopsfarm.engines.hierarchy.kernel.structures import (
    DIVERGED,
    EXCITED,
    FINISHED,
    GROUND,
    OUTGROWN,
    PAUSED,
    REPORT,
    SHARED,
    Aggregate,
    Bounds,
    Equations,
    Modes,
    TimeGrid,
    Visited,
)
from hopsfarm.errors import TrajectoryError
from hopsfarm.model.problem import Window
from hopsfarm.sampling.light import Excitation
from hopsfarm.scales.times import steps_within

_NO_READINGS = np.empty((0, 9), complex)
_SAME_NOISE = -1


class Diverged(TrajectoryError):
    """The steps were too long for this path."""


class Outgrown(TrajectoryError):
    """The adaptive basis passed its bound on the elements."""


class Emission(NamedTuple):
    """At each time, with the norm divided out of the ket: R = bra* × dipole, for a chosen pair of axes."""

    dipole: np.ndarray  # (T, 3): Σ μₙ* ketₙ
    moment: np.ndarray  # (T, 3): Σ Rₙ × μₙ* ketₙ
    bra: np.ndarray  # (T, 3): one ground-state amplitude for each detection axis
    zones: np.ndarray  # (T, zones, 3): the parts of `dipole`


class Passage(NamedTuple):
    """An excitation at the stored times, with a row for each site that was in the basis at each."""

    point: np.ndarray  # (rows,) which time
    site: np.ndarray  # (rows,)
    dyad: np.ndarray  # (rows, 2): ket and bra, whose mean product is the density matrix
    trapped: np.ndarray  # (T, kinds of trap)


class Observer(Protocol):
    """Measures the excitation during t₂: from `start` on, in stretches of at most `interval` (fs)."""

    start: float
    interval: float

    def window(self, sites: np.ndarray, shares: np.ndarray, duration: float) -> np.ndarray: ...


class Workspace:
    """What the trajectories of one process share. One trajectory runs at a time."""

    def __init__(self, model: Equations, bounds: Bounds, dt: float) -> None:
        self.model, self.dt, self.report = model, dt, np.zeros(1, REPORT)
        # Once glibc has freed so large a block, it stops unmapping the basis at each update.
        np.empty(30 * 2**20, np.uint8)
        sites = len(model.aggregate.energy)
        self.zones = int(model.aggregate.zone.max(initial=-1)) + 1
        maps = np.zeros(sites, np.uint32), np.zeros(sites, np.uint32)
        drive = np.empty((0, model.noise.channels * model.noise.points), COMPLEX)
        visited = Visited(0, 0, np.empty(0, np.int64), drive, *maps)
        # A fixed basis is grown once, as an adaptive one that leaves nothing out.
        growth = bounds if bounds.adaptive else bounds._replace(adaptive=True, auxiliary=0.0, elements=2**60)
        self.solver = open_solver(model, growth, visited, np.arange(1 if bounds.site else sites), self.report)
        if not bounds.adaptive:
            excite(self.solver, 0, np.zeros(1, np.int64), np.ones((1, 1), complex), SHARED)
            while propagate(self.solver, *TimeGrid(0.0, 1.0, 0, 1, _NO_READINGS), 0, 0)[0] == PAUSED:
                pass
            fix_basis(self.solver, bounds)


class Trajectory:
    def __init__(self, workspace: Workspace, seed: int, poll: Callable[[], None], substeps: int = 1) -> None:
        self._workspace = workspace
        self._solver = workspace.solver
        self._poll = poll
        self._substeps = substeps
        self._seed = self._new_seed = int(seed) % 2**63

    @property
    def mean_basis(self) -> tuple[float, float]:
        """The numbers of sites and of auxiliaries, averaged over all steps so far."""
        if self._new_seed != _SAME_NOISE:
            return 0.0, 0.0
        steps, sites, auxiliaries, *_ = self._workspace.report.item()
        return sites / steps, auxiliaries / steps

    def absorption(self, ket: Excitation, window: Window) -> Emission:
        """From the ket, and a ground-state bra of amplitude 1."""
        return self._emit(0.0, window, 1 + self._excite(ket, None, GROUND), self._workspace.zones)

    def absorption_steps(
        self, ket: Excitation, window: Window
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Emission]]:
        """The sites, the share of the norm on each, and the emission, at each later time of the window."""
        self._excite(ket, None, GROUND)
        for point in range(window.points - 1):
            emission = self._emit(point * window.spacing, Window(window.spacing, 2), 1.0)
            sites, shares = populations(self._solver, (point + 1) * window.spacing)
            yield sites, shares[0], Emission(*(part[1:] for part in emission))

    def fluorescence(
        self,
        ket: Excitation,
        bra: Excitation | None,
        axes: np.ndarray,
        t2: Iterable[float],
        window: Window,
        observer: Observer | None = None,
    ) -> Iterator[tuple[Emission, float]]:
        """The emission and the IPR for each of the ascending waiting times, from one propagation.

        A bra of None equals the ket. It is lowered with Σ (μₙ* · axis) |g⟩⟨n|, for each column of `axes`.
        """
        initial_norm = self._excite(ket, bra, EXCITED) if bra else 2 * self._excite(ket, None, SHARED)
        now, axes = 0.0, np.array(axes, complex, order="C")
        for number, waiting_time in enumerate(map(float, t2)):
            if number:
                go_on_waiting(self._solver)
            self._wait(now, waiting_time - now, observer)
            now = waiting_time
            shares = populations(self._solver, now)[1][0]
            ipr = shares.sum() ** 2 / (shares @ shares) if shares.any() else math.nan
            weight = initial_norm * lower(self._solver, axes, now)
            yield self._emit(now, window, weight, self._workspace.zones), ipr

    def passage(
        self, ket: Excitation, bra: Excitation | None, window: Window, observer: Observer | None = None
    ) -> Passage:
        """From a normalised ket and bra. A bra of None equals the ket."""
        self._excite(ket, bra, EXCITED if bra else SHARED)
        # The times of the measurements must not depend on the step, so each ends a stretch.
        per_reading = max(1, steps_within(window.spacing, observer.interval)) if observer else 1
        duration, stretches = window.spacing / per_reading, per_reading * (window.points - 1)
        per_measurement = max(1, int(observer.interval / duration)) if observer else 1
        stride = self._substeps * max(1, steps_within(duration, self._workspace.dt))
        times = TimeGrid(0.0, duration / stride, stride * stretches, stride, _NO_READINGS)
        trapped, found = np.empty((window.points, len(self._workspace.model.aggregate.decay))), []
        for number in range(stretches + 1):
            self._run(times, max(number - 1, 0) * stride, number * stride)
            time = number * duration
            if number % per_reading == 0:
                found.append(read_dyad(self._solver, time, trapped[number // per_reading]))
            if observer and time >= observer.start and number % per_measurement == 0:
                self._measure(observer, time, per_measurement * duration)
        sites, dyads = zip(*found, strict=True)
        points = np.repeat(np.arange(window.points), list(map(len, sites)))
        return Passage(points, np.concatenate(sites), np.concatenate(dyads), trapped)

    def disorder(self, sites: int) -> np.ndarray:
        """Of the first sites, in standard deviations."""
        return static_normals(self._seed, sites)

    def _excite(self, ket: Excitation, bra: Excitation | None, bra_is: int) -> float:
        """Returns the squared norm of the amplitudes."""
        sites = ket.sites if bra is None else np.union1d(ket.sites, bra.sites)
        amplitudes = np.zeros((2, len(sites)), complex)
        for row, excitation in enumerate([ket, bra] if bra else [ket]):
            amplitudes[row, sites.searchsorted(excitation.sites)] = excitation.amplitudes
        excite(self._solver, self._new_seed, sites, amplitudes, bra_is)
        self._new_seed = _SAME_NOISE
        return float(np.vdot(amplitudes, amplitudes).real)

    def _wait(self, start: float, length: float, observer: Observer | None) -> None:
        """A measurement opens each stretch. It heats a little, so the last has none, and a lone one half."""
        stretches = max(1, steps_within(length, observer.interval)) if observer else 1
        duration = length / stretches
        steps = self._substeps * steps_within(duration, self._workspace.dt)
        for number in range(stretches if steps else 0):
            time = start + number * duration
            if observer and time >= observer.start and number < max(1, stretches - 1):
                self._measure(observer, time, min(duration, length / 2))
            self._run(TimeGrid(time, duration / steps, steps, 1, _NO_READINGS))

    def _measure(self, observer: Observer, time: float, duration: float) -> None:
        sites, shares = populations(self._solver, time)
        attenuate(self._solver, observer.window(sites, shares.sum(axis=0), duration))

    def _emit(self, start: float, window: Window, weight: float, zones: int = 0) -> Emission:
        stride = self._substeps * max(1, steps_within(window.spacing, self._workspace.dt))
        readings = np.empty((window.points, 9 + 3 * zones), complex)
        self._run(TimeGrid(start, window.spacing / stride, stride * (window.points - 1), stride, readings))
        parts = readings[:, 9:].reshape(window.points, zones, 3)
        return Emission(readings[:, :3], readings[:, 3:6], weight * readings[:, 6:9], parts)

    def _run(self, times: TimeGrid, done: int = 0, until: int | None = None) -> None:
        until = times.steps if until is None else until
        outcome, done = propagate(self._solver, *times, done, until)
        while outcome == PAUSED:
            self._poll()
            outcome, done = propagate(self._solver, *times, done, until)
        if outcome == FINISHED:
            return
        time, report = times.start + done * times.step, self._workspace.report[0]
        if outcome == DIVERGED:
            raise Diverged(
                f"a trajectory diverged at {time:.4g} fs, with steps of {times.step:.3g} fs. Set hops.dt to "
                f"{times.step / 2:.3g} or less, or leave `hops` out; if that does not help, raise hops.k_max"
            )
        if outcome == OUTGROWN:
            raise Outgrown(
                f"the adaptive basis outgrew hops.memory_limit at {time:.4g} fs, with "
                f"{report['auxiliaries']:,.0f} auxiliaries on {report['sites']:,.0f} sites. "
                "Raise hops.memory_limit and resume, or start anew with "
                "smaller ket and bra clusters, or with larger delta_a and delta_s under hops.adaptive"
            )


def load_kernels(dynamics: bool = False) -> None:
    """Compile every entry point, or read it from the cache, on a monomer without a bath."""
    none, zero, index = np.zeros(0), np.zeros(1), np.zeros(1, np.int32)
    aggregate = Aggregate(
        np.zeros(2, int), index[:0], none, zero, zero, index, np.ones((1, 3), complex), np.empty((0, 3)), 1.0
    )
    modes = Modes(np.zeros((1, 1), complex), np.ones((1, 1), complex), np.zeros((1, 1)), zero, 0.0)
    noise = noise_grid([lambda omega: (0 * omega,) * 3], 1.0, 10.0, 2.0)
    bounds = Bounds(False, 1, 1000)
    workspace = Workspace(Equations(aggregate, modes, noise), bounds, 1.0)
    trajectory = Trajectory(workspace, 0, lambda: None)
    ket = Excitation(np.zeros(1, int), np.ones(1, complex))
    list(trajectory.fluorescence(ket, None, np.eye(3), [0.0, 1.0], Window(1.0, 2)))
    attenuate(workspace.solver, np.ones(1))
    if dynamics:
        trajectory.passage(ket, None, Window(1.0, 2))
        trajectory.disorder(1)
