"""The noise of a trajectory's baths, in each form of the engine. It depends on their kinds alone."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len

from hopsfarm.bath.complex_time import LineShape, shapes_of
from hopsfarm.engines.two_dimensional.long_wait import StandInNoise
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.noise import Filter, SplitNoise, contour_filter, draw_phases, shared_filter
from hopsfarm.propagation.split import Kernel, bath_lags, made_positive


def total_steps(problem: Problem, settings: MapSettings) -> int:
    return settings.grid.before + settings.grid.after + settings.steps(max(problem.maps.t2))


def line_shapes(problem: Problem, settings: MapSettings) -> list[LineShape]:
    span = (1 if settings.stand_ins else 1.6) * (total_steps(problem, settings) + 8) * settings.step
    return shapes_of(problem.bath.kinds, problem.bath.temperature, span)


class MapNoise:
    """It is drawn on the finest steps of a comparison, and then summed."""

    def __init__(self, problem: Problem, settings: MapSettings) -> None:
        self._problem, self._settings = problem, settings
        self._finest = fine = replace(settings, substeps=settings.substeps * settings.refinement)
        # In whole stored times, so that the noise's period is the same at any step.
        self._steps = -(-total_steps(problem, fine) // fine.substeps) * fine.substeps
        self._period = next_fast_len(self._steps + math.ceil(fine.memory / fine.step) + 1)

    @cached_property
    def line_shapes(self) -> list[LineShape]:
        return line_shapes(self._problem, self._finest)

    @cached_property
    def white(self) -> np.ndarray:
        """By kind: the part of the hierarchy's kernel that has no memory."""
        if self._settings.engine == "paths":
            return -1j * np.array(self._settings.shifts)
        return np.array(
            [k.markov for k in (self._kernels if self._settings.engine == "hybrid" else self._settings.baths)]
        )

    @cached_property
    def _kernels(self) -> list[Kernel]:
        """The hybrid's."""
        if self._settings.stand_ins:
            return [Kernel.of_steps(own.kernel, own.step) for own in self.stand_in.stepped]
        step, pairs = self._finest.step, zip(self._settings.baths, self._settings.shifts, strict=True)
        kernels = (Kernel(tuple(fit.g), tuple(fit.gamma), fit.markov - 1j * shift) for fit, shift in pairs)
        return [
            Kernel.of_steps(made_positive(kernel.in_steps(step), self._period), step) for kernel in kernels
        ]

    @cached_property
    def stand_in(self) -> StandInNoise:
        return StandInNoise(self._problem, self._finest, self._period)

    @cached_property
    def _split_noise(self) -> SplitNoise:
        step, steps = self._finest.step, self._steps
        lags = [own for _, own in bath_lags(self._problem.bath, step, steps)]
        return SplitNoise.exact(
            lags, [kernel.in_steps(step) for kernel in self._kernels], steps, self._period
        )

    @cached_property
    def filters(self) -> list[Filter]:
        bath, fine = self._problem.bath, self._finest
        if fine.engine == "paths":
            pairs = zip(self.line_shapes, fine.shifts, strict=True)
            return [contour_filter(shape, shift, fine.step, self._steps) for shape, shift in pairs]
        fits = zip(bath.kinds, fine.baths, strict=True)
        return [shared_filter(kind, bath.temperature, fit, fine.step, self._period) for kind, fit in fits]

    def draw(self, random: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
        """(sides, steps, baths), for a whole period. Of a stand-in, it is without the rest of the bath."""
        if self._settings.stand_ins:
            return self._coarsened(self.stand_in.shared(random, kinds)[None])
        if self._settings.engine == "hybrid":
            return self._coarsened(self._split_noise.phases(random, kinds))
        return self._coarsened(draw_phases(self.filters, kinds, random))

    def with_rest(self, shared: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """(3, steps, baths) of the ket, the bra and the guide. A step gets the increment of the rest's φ."""
        phases, added = shared.repeat(3, axis=0), np.diff(self.at_steps(rest), axis=1)[:, : shared.shape[1]]
        phases[:2, : added.shape[1]] += added
        return phases

    def at_steps(self, rest: np.ndarray) -> np.ndarray:
        """The last of its φ stays."""
        parts = self._settings.refinement
        return np.pad(rest, [(0, 0), (0, parts - 1), (0, 0)], "edge")[:, ::parts]

    def _coarsened(self, phases: np.ndarray) -> np.ndarray:
        parts = self._settings.refinement
        steps = phases.shape[1] // parts
        return phases[:, : steps * parts].reshape(len(phases), steps, parts, -1).sum(axis=2)
