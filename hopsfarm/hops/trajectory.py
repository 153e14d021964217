"""Absorption and fluorescence along one realisation of the noise.

Python only strings the legs together: the kernels take the steps, and come back for `poll`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hopsfarm.errors import TrajectoryError
from hopsfarm.hops.integrator import DIVERGED
from hopsfarm.hops.lanes import COMPLEX
from hopsfarm.hops.noise import noise_grid
from hopsfarm.hops.propagator import excite, lower, propagate, smallest_basis
from hopsfarm.hops.structures import (
    AUXILIARY_STEPS,
    DEFECT,
    EXCITED,
    GROUND,
    SHARED,
    SITE_STEPS,
    STEPS,
    UNSETTLED,
    Aggregate,
    Basis,
    Bounds,
    Leg,
    Model,
    Modes,
    State,
    Visited,
)

_NOTHING = np.empty(0, complex)
_NO_READINGS = np.empty((0, 9), complex)


class Excitation(NamedTuple):
    sites: np.ndarray  # ascending
    amplitudes: np.ndarray


class Emission(NamedTuple):
    """At each time, with the norm divided out of the ket: R = bra* × dipole, for a chosen pair of axes."""

    dipole: np.ndarray  # (T, 3): Σ μₙ* ketₙ
    moment: np.ndarray  # (T, 3): Σ Rₙ × μₙ* ketₙ
    bra: np.ndarray  # (T, 3): one ground-state amplitude for each detection axis


@dataclass(frozen=True)
class Window:
    """`points` readings, `spacing` fs apart."""

    spacing: float
    points: int


def steps_within(length: float, dt: float) -> int:
    return math.ceil(length / dt - 1e-9)


class Engine:
    """What the trajectories of one process share. One trajectory runs at a time."""

    def __init__(self, model: Model, bounds: Bounds, dt: float) -> None:
        self.model, self.bounds, self.dt = model, bounds, dt
        sites = len(model.aggregate.energy)
        self._maps = np.zeros(sites, np.uint32), np.zeros(sites, np.uint32)
        self._slots = np.empty(0, np.int64), np.empty((0, model.noise.points), COMPLEX)
        self.fixed_basis: Basis | None = None
        if bounds.site == 0:
            self.fixed_basis = self._full_basis(sites)

    def unvisited(self, seed: int) -> Visited:
        return Visited(int(seed) % 2**63, 0, *self._slots, *self._maps)

    def recycle(self, visited: Visited) -> None:
        self._slots = visited.site, visited.drive

    def _full_basis(self, sites: int) -> Basis:
        """Every site; and every auxiliary, as an adaptive basis that leaves nothing out, unless those adapt."""
        visited, basis = smallest_basis(self.model, self.unvisited(0), np.arange(sites))
        if self.bounds.adaptive:
            return basis
        visited, state = excite(self.model, visited, basis, np.ones(1, complex), _NOTHING, SHARED)
        everything = self.bounds._replace(adaptive=True, auxiliary=0.0, elements=2**60)
        while state.tally[UNSETTLED]:
            visited, state, _ = propagate(
                self.model, everything, visited, state, Leg(0.0, 1.0, 0, 1, _NO_READINGS), 0
            )
        return state.basis


class Trajectory:
    def __init__(self, engine: Engine, seed: int, poll: Callable[[], None]) -> None:
        self._engine, self._poll = engine, poll
        self._visited = engine.unvisited(seed)
        self._totals = np.zeros(3)

    @property
    def mean_basis(self) -> tuple[float, float]:
        """The numbers of sites and of auxiliaries, averaged over all steps so far."""
        steps, sites, auxiliaries = self._totals
        return sites / max(steps, 1), auxiliaries / max(steps, 1)

    def absorption(self, ket: Excitation, window: Window) -> Emission:
        """From the ket, and a ground-state bra of amplitude 1."""
        state = self._excite(ket, None, GROUND)
        return self._emit(state, 0.0, window, 1 + _squared_norm(ket))

    def absorption_steps(
        self, ket: Excitation, window: Window
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Emission]]:
        """The sites, the share of the norm on each, and the emission, at each later time of the window."""
        state = self._excite(ket, None, GROUND)
        for point in range(window.points - 1):
            leg = self._reading_leg(point * window.spacing, Window(window.spacing, 2))
            state = self._run(state, leg)
            shares = _populations(state)
            shares /= shares.sum() + np.square(state.bra[0], dtype=float).sum()
            yield state.basis.site, shares, _emission(leg.readings[1:], 1.0)

    def fluorescence(
        self, ket: Excitation, bra: Excitation | None, axes: np.ndarray, t2: Sequence[float], window: Window
    ) -> Iterator[tuple[Emission, float]]:
        """The emission and the IPR for each of the ascending waiting times, from one propagation.

        A bra of None equals the ket. It is lowered with Σ (μₙ* · axis) |g⟩⟨n|, for each column of `axes`.
        """
        engine = self._engine
        state = self._excite(ket, bra, SHARED if bra is None else EXCITED)
        initial_norm = _squared_norm(ket) + _squared_norm(bra or ket)
        now = 0.0
        for waiting_time in t2:
            if steps := steps_within(waiting_time - now, engine.dt):
                state = self._run(state, Leg(now, (waiting_time - now) / steps, steps, 1, _NO_READINGS))
            now = float(waiting_time)
            populations = _populations(state)
            ipr = populations.sum() ** 2 / (populations @ populations)
            lowered, ratio = lower(state, engine.model.aggregate.dipole[state.basis.site].conj() @ axes)
            yield self._emit(lowered, now, window, initial_norm * ratio), ipr

    def _excite(self, ket: Excitation, bra: Excitation | None, bra_is: int) -> State:
        model, basis = self._engine.model, self._engine.fixed_basis
        if basis is None:
            sites = ket.sites if bra is None else np.union1d(ket.sites, bra.sites)
            self._visited, basis = smallest_basis(model, self._visited, sites)
        bra_amplitudes = np.ones(int(bra_is == GROUND), complex) if bra is None else _spread(bra, basis)
        self._visited, state = excite(
            model, self._visited, basis, _spread(ket, basis), bra_amplitudes, bra_is
        )
        return state

    def _reading_leg(self, start: float, window: Window) -> Leg:
        stride = steps_within(window.spacing, self._engine.dt)
        readings = np.empty((window.points, 9), complex)
        return Leg(start, window.spacing / stride, stride * (window.points - 1), stride, readings)

    def _emit(self, state: State, start: float, window: Window, weight: float) -> Emission:
        leg = self._reading_leg(start, window)
        self._run(state, leg)
        return _emission(leg.readings, weight)

    def _run(self, state: State, leg: Leg) -> State:
        engine, bounds, done = self._engine, self._engine.bounds, 0
        while True:
            self._visited, state, done = propagate(engine.model, bounds, self._visited, state, leg, done)
            _check(state, bounds, leg.start + done * leg.step, leg.step)
            if done == leg.steps:
                break
            self._poll()
        self._totals += state.tally[STEPS : AUXILIARY_STEPS + 1]
        state.tally[[STEPS, SITE_STEPS, AUXILIARY_STEPS]] = 0
        engine.recycle(self._visited)
        return state


def _check(state: State, bounds: Bounds, time: float, step: float) -> None:
    if not state.tally[DEFECT] < DIVERGED:
        raise TrajectoryError(
            f"a trajectory diverged at {time:.4g} fs, with steps of {step:.3g} fs. Set hops.dt to "
            f"{step / 2:.3g} or less, or leave `hops` out; if that does not help, raise hops.k_max"
        )
    if state.ket.size > 2 * bounds.elements:
        raise TrajectoryError(
            f"the adaptive basis outgrew hops.memory_limit at {time:.4g} fs, with {len(state.ket):,} auxiliaries "
            f"on {len(state.basis.site):,} sites. Raise hops.memory_limit and resume, or start anew with "
            "smaller ket and bra clusters, or with larger delta_a and delta_s under hops.adaptive"
        )


def _emission(readings: np.ndarray, weight: float) -> Emission:
    return Emission(readings[:, :3], readings[:, 3:6], weight * readings[:, 6:])


def _squared_norm(excitation: Excitation) -> float:
    return float(np.vdot(excitation.amplitudes, excitation.amplitudes).real)


def _populations(state: State) -> np.ndarray:
    return np.square(state.ket[0, :, : len(state.basis.site)], dtype=float).sum(axis=0)


def _spread(excitation: Excitation, basis: Basis) -> np.ndarray:
    amplitudes = np.zeros(len(basis.site), complex)
    amplitudes[basis.site.searchsorted(excitation.sites)] = excitation.amplitudes
    return amplitudes


def load_kernels() -> None:
    """Compile every entry point, or read it from the cache, on a monomer without a bath."""
    none, zero, index = np.zeros(0), np.zeros(1), np.zeros(1, np.int32)
    aggregate = Aggregate(
        np.zeros(2, int), index[:0], none, zero, zero, index, np.ones((1, 3), complex), np.empty((0, 3)), 1.0
    )
    modes = Modes(np.zeros((1, 1), complex), np.ones((1, 1), complex), np.zeros((1, 1)), zero, True)
    noise = noise_grid([lambda omega: (0 * omega,) * 3], 1.0, 10.0, 2.0)
    bounds = Bounds(True, 1, 0.0, 0.0, 0.0, 0.0, 0.0, 1, 1.0, False, 1000)
    trajectory = Trajectory(Engine(Model(aggregate, modes, noise), bounds, 1.0), 0, lambda: None)
    ket = Excitation(np.zeros(1, int), np.ones(1, complex))
    next(trajectory.fluorescence(ket, None, np.eye(3), [0.0], Window(1.0, 2)))
