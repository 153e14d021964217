"""The maps with a stand-in for the bath during t₂. The rest of the bath acts during t₁ and t₃, as a phase."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import shapes_of
from hopsfarm.compiled.lanes import REAL
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.kernel.structures import MEASURED, TURN
from hopsfarm.propagation.noise import SplitNoise
from hopsfarm.propagation.stand_in.bath import Stepped, rest_of_bath
from hopsfarm.propagation.stand_in.ends import phase_factors

_LAGS_AT_ONCE = 256  # a line shape is cheapest on a square of times and offsets
_WHITE = 0.07  # radians of a phase with no variance, through which the last end can follow any of the first


def margin_of(settings: MapSettings) -> int:
    """The intervals of t₁ at each end of a wait in which the rest of the bath acts. Any step divides one."""
    return math.ceil(settings.real_bath / settings.spacing1)


def middle_of(settings: MapSettings, t2: float) -> range:
    """The steps of a wait in which the stand-in acts alone."""
    margin, steps = margin_of(settings), settings.grid.substeps1
    first, stop = margin * steps, (math.floor(t2 / settings.spacing1) - margin) * steps
    return range(first, stop) if first < stop and margin else range(0)


class _Ends(NamedTuple):
    """Of one kind of bath. The factors are (ket and bra, steps, normals)."""

    first: np.ndarray
    last: np.ndarray
    inverse: np.ndarray  # turns the first's normals into noise whose covariance with its phases is 1


class StandInNoise:
    """On the steps of `settings`, for any H and any patch. Its phases φ are (ket and bra, steps, baths)."""

    def __init__(self, problem: Problem, settings: MapSettings, period: int) -> None:
        self._bath, self._settings = problem.bath, settings
        self.stepped = [
            Stepped(own, kind, problem.bath.temperature, settings.step, period)
            for own, kind in zip(settings.stand_ins, problem.bath.kinds, strict=True)
        ]
        self._split = SplitNoise([own.filter for own in self.stepped], period, period)
        grid, margin = settings.grid, margin_of(settings)
        self._first = grid.before + margin * grid.substeps1 + 1
        self._last = grid.after + (margin + 1) * grid.substeps1
        self._lags = self._first + self._last + settings.steps(max(problem.maps.t2))

    def shared(self, random: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
        """(steps, baths) of the stand-in. The first sites get the same in a wider patch."""
        sources, frequencies, _, parts = self._split.shape(len(kinds), 1)
        normals = random.standard_normal((len(kinds), sources, frequencies, parts), REAL)
        series = self._split.series(np.moveaxis(normals, 0, 2).copy(), kinds)[..., 0].astype(float)
        return series[TURN] + 1j * series[MEASURED]

    @cached_property
    def _correlations(self) -> list[np.ndarray]:
        """By kind and lag."""
        starts, step = range(0, self._lags, _LAGS_AT_ONCE), self._settings.step
        shapes = shapes_of(self._bath.kinds, self._bath.temperature, (starts[-1] + _LAGS_AT_ONCE) * step)
        return [
            own.huang_rhys - rest_of_bath(shape, stepped, starts, _LAGS_AT_ONCE - 1).ravel()
            for own, shape, stepped in zip(self._settings.stand_ins, shapes, self.stepped, strict=True)
        ]

    @staticmethod
    def _factor(correlation: np.ndarray, steps: int) -> np.ndarray:
        return phase_factors(correlation, np.arange(steps), np.arange(steps))

    @cached_property
    def _unbroken(self) -> list[np.ndarray]:
        return [self._factor(own, self._first + self._last) for own in self._correlations]

    @cached_property
    def _ends(self) -> list[_Ends]:
        found, white = [], _WHITE * np.eye(2 * self._first).reshape(2, self._first, -1)
        for own in self._correlations:
            first = np.concatenate([self._factor(own, self._first), white, 1j * white], axis=2)
            inverse = np.linalg.pinv(np.r_[first[0], first[1].conj()].T)
            found.append(_Ends(first, self._factor(own, self._last), inverse))
        return found

    def unbroken(self, random: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
        """From the longest t₁ on, for the waits that have no middle."""
        normals = random.standard_normal((len(kinds), self._unbroken[0].shape[2]))
        phases = np.zeros((2, self._first + self._last, len(kinds)), complex)
        for kind, factor in enumerate(self._unbroken):
            phases[..., kinds == kind] = factor @ normals[kinds == kind].T
        return phases

    def ends(self, random: np.random.Generator, kinds: np.ndarray, starts: list[int]) -> list[np.ndarray]:
        """Those of the first end, and then of each last end, which has a phase from the step after its start.

        All waits share the first. What a last end remembers of it comes as noise with no variance of its own.
        """
        early, late = (own.shape[2] for own in self._ends[0][:2])
        normals = random.standard_normal((len(kinds), 2 * early + late))
        found = [
            np.zeros((2, n, len(kinds)), complex) for n in (self._first + 1, *[self._last + 1] * len(starts))
        ]
        lags = np.subtract.outer(np.arange(self._last), np.arange(self._first)) + self._first - 1
        for kind, (first, last, inverse) in enumerate(self._ends):
            own = kinds == kind
            x, twin, fresh = np.split(normals[own].T, [early, 2 * early])
            found[0][:, :-1, own], later = first @ x, last @ fresh
            of_ket, of_bra = np.split(inverse @ (x + 1j * twin), 2)
            for phases, start in zip(found[1:], starts, strict=True):
                far = self._correlations[kind][start + 2 - self._first :][: self._first + self._last - 1]
                across = (far - far.mean())[lags]
                remembered = across @ of_ket + across.conj() @ of_bra
                phases[:, 1:, own] = later + np.array([remembered, remembered.conj()])
        return found
