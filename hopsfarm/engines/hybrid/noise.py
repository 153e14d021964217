"""A job's baths on the steps of a trajectory, and their noise for eight dyads. Neither depends on H."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import LineShape, shapes_of
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings, Smoothing
from hopsfarm.engines.hybrid.smoothing import Structure, fine_structure
from hopsfarm.model.bath import Bath
from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.noise import SplitNoise, extended_normals
from hopsfarm.propagation.split import Steps, bath_lags, correlations, made_positive
from hopsfarm.propagation.stand_in.bath import Stepped, rest_of_bath
from hopsfarm.propagation.stand_in.ends import Ends, course_factors


class Drawn(NamedTuple):
    """For one course. Each array is (series, steps, sites, DYADS)."""

    series: np.ndarray
    ends: Sequence[np.ndarray] = ()  # by wait, from its tail on


@lru_cache(2)
def _smoothed(
    bath: Bath, step: float, steps: int, smoothing: Smoothing
) -> list[tuple[Structure, np.ndarray]]:
    """By kind: the fine structure, and the correlation of its phase."""
    times = step * np.arange(len(bath_lags(bath, step, steps)[0][1]) + 1)
    structures = (
        fine_structure(kind, bath.temperature, times[-1], smoothing.broadening, smoothing.top)
        for kind in bath.kinds
    )
    return [(structure, structure.correlation(times)) for structure in structures]


class Noise:
    """Of the real bath. With `centred`, the mean over the sites is left out."""

    kernels: Sequence[Steps]  # by kind, like the next two
    feedback: Sequence[Steps] = ()
    dressing: np.ndarray | None = None  # (2, kinds): the Huang-Rhys factor and the delay that are left out
    _factors: Sequence[Sequence[np.ndarray]] = ()  # of a phase beside the series, by course and kind

    def __init__(self, bath: Bath, settings: HybridSettings, grid: Grid, centred: bool) -> None:
        self._bath, self._settings, self._grid, self.centred = bath, settings, grid, centred
        self._set_up()

    def _set_up(self) -> None:
        settings, grid = self._settings, self._grid
        lags = [own for _, own in bath_lags(self._bath, settings.step, grid.steps)]
        self.kernels = [made_positive(k.in_steps(settings.step), settings.period) for k in settings.kernels]
        if settings.smoothing:
            structures, phases = zip(
                *_smoothed(self._bath, settings.step, grid.steps, settings.smoothing), strict=True
            )
            lags = [own - correlations(phase[0] - phase) for own, phase in zip(lags, phases, strict=True)]
            self.dressing = np.array([structure.dressing for structure in structures]).T
            self._factors = [[course_factors(phase, course) for phase in phases] for course in grid.courses]
        self._split = SplitNoise.exact(lags, self.kernels, grid.steps, settings.period)

    @cached_property
    def line_shapes(self) -> list[LineShape]:
        """Of the real bath, by kind."""
        return [shape for shape, _ in bath_lags(self._bath, self._settings.step, self._grid.steps)]

    def _normals(self, seed: int, use: int, shape: tuple[int, ...], shared: tuple[int, ...]) -> np.ndarray:
        normals = extended_normals(seed, use, shape, shared)
        if self.centred:
            normals -= normals.mean(axis=-2, keepdims=True)
        return normals

    def draw(self, seed: int, kinds: np.ndarray, shared_period: int, shared_sites: int) -> list[Drawn]:
        """For each course. The first frequencies and sites are shared."""
        shapes = self._split.shape(len(kinds), DYADS), self._split.shape(shared_sites, DYADS, shared_period)
        series = self._split.series(self._normals(seed, 0, *shapes), kinds)
        return self._with_phases(series, seed, kinds, shared_sites)

    def _by_kind(
        self, seed: int, use: int, count: int, kinds: np.ndarray, shared: int
    ) -> list[tuple[Any, np.ndarray]]:
        """The sites of each kind, and `count` normals for them."""
        normals = self._normals(seed, use, (count, len(kinds), DYADS), (count, shared, DYADS))
        many = len(self._bath.kinds) > 1
        sites = [
            np.flatnonzero(kinds == kind) if many else slice(None) for kind in range(len(self._bath.kinds))
        ]
        return [(own, normals[:, own]) for own in sites]

    def _with_phases(self, series: np.ndarray, seed: int, kinds: np.ndarray, shared: int) -> list[Drawn]:
        found = []
        for number, factors in enumerate(self._factors, 1):
            found.append(Drawn(own := series[:, : factors[0].shape[1]].copy()))
            drawn = self._by_kind(seed, number, factors[0].shape[2], kinds, shared)
            for factor, (sites, normals) in zip(factors, drawn, strict=True):
                own[:4, :, sites] += np.tensordot(factor, normals, 1)
        return found or [Drawn(series)]


class StandInNoise(Noise):
    """Its set-up grows only in proportion to the wait."""

    def _set_up(self) -> None:
        settings, bath, (course,) = self._settings, self._bath, self._grid.courses
        assert settings.long_wait
        stand_ins = settings.long_wait.baths
        self._stepped = [
            Stepped(own, kind, bath.temperature, settings.step, settings.period)
            for own, kind in zip(stand_ins, bath.kinds, strict=True)
        ]
        self.kernels, self.feedback = [s.kernel for s in self._stepped], [s.feedback for s in self._stepped]
        self._split = SplitNoise([own.filter for own in self._stepped], course.steps, settings.period)
        if not settings.long_wait.throughout:
            self.dressing = np.array([(own.huang_rhys, own.delay) for own in stand_ins]).T
            return
        kinds = zip(stand_ins, self.line_shapes, self._stepped, strict=True)
        rests = (own.huang_rhys - rest_of_bath(g, on, [0], course.steps)[0] for own, g, on in kinds)
        self._factors = [[course_factors(rest, course._replace(lead=course.steps)) for rest in rests]]

    @cached_property
    def line_shapes(self) -> list[LineShape]:
        return shapes_of(self._bath.kinds, self._bath.temperature, self._settings.step * self._grid.steps)

    @cached_property
    def _ends(self) -> list[Ends]:
        (course,), found = self._grid.courses, []
        assert self.dressing is not None
        for kind, huang_rhys in enumerate(self.dressing[0]):
            if course.tail:
                starts = [0, *(wait - course.tail for wait in course.waits)]
                rest = rest_of_bath(
                    self.line_shapes[kind], self._stepped[kind], starts, course.tail + course.emission
                )
                found.append(Ends(huang_rhys, rest, course))
            else:
                found.append(Ends(huang_rhys, np.zeros((0, 0)), Course(course.waits, 0)))
        return found

    def _with_phases(self, series: np.ndarray, seed: int, kinds: np.ndarray, shared: int) -> list[Drawn]:
        if self.dressing is None:
            return super()._with_phases(series, seed, kinds, shared)
        (course,) = self._grid.courses
        starts = [wait - course.tail for wait in course.waits] * bool(course.tail)
        drawn = self._by_kind(seed, 1, self._ends[0].normals, kinds, shared)
        for own, (sites, normals) in zip(self._ends, drawn, strict=True):
            series[:4, 0][:, sites] += own.first(normals)
        ends = [series[:, start : start + course.tail + course.emission].copy() for start in starts]
        for own, (sites, normals) in zip(self._ends, drawn, strict=True) if ends else ():
            for end, phases in zip(ends, own.last(normals), strict=True):
                end[:4, :, sites] += phases
        return [Drawn(series, ends)]


def noise_of(bath: Bath, settings: HybridSettings, grid: Grid, centred: bool) -> Noise:
    return (StandInNoise if settings.long_wait else Noise)(bath, settings, grid, centred)
