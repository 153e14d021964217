"""The trajectories of a job's paths for other models. For its own, they are those that it runs."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.paths.bundle import Sources
from hopsfarm.engines.paths.frozen.bundle import Drawn, FrozenBundle
from hopsfarm.engines.paths.part import PathPart
from hopsfarm.engines.paths.settings import PathSettings
from hopsfarm.engines.protocol import Differentiable, Part
from hopsfarm.model.bath import Bath
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.sampler import seeds_of
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_MOST_KEPT = 1.5e8  # bytes of one contour's noise; more is drawn again each time, at twice the cost
_KEPT_MODELS = 3  # baths or disorders: a model's, and those on both sides of it
_GROWTH = 1.2  # of the radius, in steps, so that nearby models share their polynomial


def can_keep(part: Part[PathSettings]) -> bool:
    """Whether all trajectories follow the same sites with the same H, along contours with no wait."""
    if type(part) is not PathPart or part.problem.system.varies or part.settings.halo:
        return False
    return len(part.sampler.kets) == 1 and all(contour.wait is None for contour in part.settings.contours)


class Freezer:
    """Makes parts for other models, which share the noise as far as their baths and disorder allow."""

    def __init__(self, first: PathPart) -> None:
        self.first = first
        self.sources = lru_cache(_KEPT_MODELS)(self._sources)
        self._kept: dict[tuple[object, ...], list[Drawn]] = {}

    def __call__(self, problem: Problem) -> "FrozenPart":
        return FrozenPart(problem, self)

    def _sources(self, bath: Bath) -> list[Sources]:
        problem = self.first.problem
        return PathPart(
            problem.on(Model(problem.system, bath, problem.model.traps)), self.first.settings
        )._sources

    @cached_property
    def colors(self) -> np.ndarray:
        """Of the trace. They follow from H by jumps, so all models take the first one's."""
        number = next(n for n, contour in enumerate(self.first.settings.contours) if contour.is_steady)
        return self.first.bundle(self.first.problem.model, number, 0)._colors

    def radius(self, model: Model) -> float:
        """By Weyl's inequality, no eigenvalue has moved farther than the change of H reaches."""
        system, first, radius = model.system, self.first.problem.system, self.first.settings.radius
        moved = abs(system.energies - first.energies)
        if system.couplings is not first.couplings:
            moved = moved + abs(system.couplings - first.couplings).sum(axis=1)
        return radius * _GROWTH ** math.ceil(math.log(1 + moved.max() / radius, _GROWTH) - 1e-6)

    def draws(self, part: "FrozenPart", number: int, indices: range, poll: Poll) -> Iterator[Drawn]:
        model, bundle, tuning = (
            part.problem.model,
            part.bundles[number],
            part.settings.contours[number].tuning,
        )
        key = number, indices, model.bath, model.system.energy_disorder.key, model.loss.tobytes()
        kept = self._kept.pop(key, None)
        fresh = (
            bundle.drawn(random)
            for seed in seeds_of(part.problem.sampling.seed, indices.start, indices.stop)
            for random in [streams.generator(int(seed), streams.PATHS, number)] * tuning.draws
        )
        if kept or len(indices) * tuning.draws * bundle.bytes_a_draw <= _MOST_KEPT:
            kept = kept or list(fresh)
            self._kept = dict([*self._kept.items(), (key, kept)][-_KEPT_MODELS * len(part.bundles) :])
        for drawn in kept or fresh:
            poll()
            yield drawn


class FrozenPart(PathPart, Differentiable[PathSettings]):
    def __init__(self, problem: Problem, freezer: Freezer) -> None:
        super().__init__(problem, freezer.first.settings)
        self._freezer = freezer

    @cached_property
    def bundles(self) -> list[FrozenBundle]:
        freezer, model, bundles = self._freezer, self.problem.model, []
        for contour, sources in zip(self.settings.contours, freezer.sources(model.bath), strict=True):
            patch = freezer.first.patch(model, contour, 0)
            bundles.append(FrozenBundle(self.problem.spectra, contour, sources, patch, freezer.radius(model)))
            if contour.is_steady:
                bundles[-1]._colors = freezer.colors
        return bundles

    def _frame(self, number: int, indices: range) -> np.ndarray:
        """(points, 1): from the sum over the draws to their mean, about the job's carrier."""
        contour = self.settings.contours[number]
        angle = (self.problem.carrier - self.settings.centre) * contour.spacing / HBAR
        return np.exp(1j * angle * np.arange(contour.points))[:, None] / (len(indices) * contour.tuning.draws)

    def _by_signal(self, sums: list[np.ndarray], indices: range) -> dict[str, np.ndarray]:
        """From (..., points, signals) of each contour."""
        found = {}
        for number, (contour, total) in enumerate(zip(self.settings.contours, sums, strict=True)):
            means = np.moveaxis(total * self._frame(number, indices), -1, 0)
            for name, mean in zip(contour.signals, means, strict=True):
                points = self.problem.windows[name].points
                found[name] = np.zeros((*mean.shape[:-1], points), complex)
                found[name][..., : contour.points] = mean[..., :points]
        return found

    def mean(self, indices: range, poll: Poll) -> dict[str, np.ndarray]:
        draws = self._freezer.draws
        sums = [bundle.responses(draws(self, n, indices, poll)) for n, bundle in enumerate(self.bundles)]
        return self._by_signal(sums, indices)

    def slopes(self, indices: range, directions: np.ndarray, poll: Poll) -> dict[str, np.ndarray]:
        draws = self._freezer.draws
        sums = [b.slopes(draws(self, n, indices, poll), directions) for n, b in enumerate(self.bundles)]
        return self._by_signal(sums, indices)

    def gradient(self, indices: range, weights: Mapping[str, np.ndarray], poll: Poll) -> np.ndarray:
        total = np.zeros(self.problem.sites)
        for number, (contour, bundle) in enumerate(zip(self.settings.contours, self.bundles, strict=True)):
            pulls = np.zeros((contour.points, len(contour.signals)), complex)
            for column, name in zip(pulls.T, contour.signals, strict=True):
                column[: len(weights[name])] = weights[name][: contour.points]
            draws = self._freezer.draws(self, number, indices, poll)
            total += bundle.gradient(draws, pulls * self._frame(number, indices))
        return total
