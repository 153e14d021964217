"""Several bases on one noise: the multilevel Monte Carlo estimator.

Every trajectory runs in the coarsest basis, X₀. Its seed takes it on to level l with the probability pₗ,
and it then adds (Xₗ − Xₗ₋₁)/pₗ. The mean is that of the finest level, and the samples stay independent.
A few go on to a probe, whose difference measures the bias of that finest level.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm.hops.rules.assembly import BYTES_PER_ELEMENT
from hopsfarm.hops.rules.part import HierarchyPart
from hopsfarm.hops.rules.settings import Level, Settings
from hopsfarm.job.spec import Job
from hopsfarm.sampling import streams
from hopsfarm.scales.times import Window
from hopsfarm.signals import KINDS
from hopsfarm.task import BIAS, PROBED, Poll, Sample, Series

Arrays = Mapping[str, np.ndarray]


def shortened(settings: Settings) -> Settings:
    """With each window ending where its response has died."""
    windows = {n: Window(w.spacing, settings.lasting.get(n, w.points)) for n, w in settings.windows.items()}
    return replace(settings, windows=windows)


class Levels(HierarchyPart):
    """It is itself the finest level."""

    def __init__(self, job: Job, settings: Settings) -> None:
        super().__init__(job, shortened(settings))
        self._points = {name: window.points for name, window in settings.windows.items()}
        if settings.coarser:  # a rare level adds its difference many times over
            self.scalars = tuple(
                replace(s, tails="watched") if isinstance(s, Series) else s for s in self.scalars
            )
        self._biases: list[Series] = []
        if settings.probe:
            for name, request in job.spectra.requests.items():
                waits = getattr(request, "t2", None)
                shape = (len(waits), self._points[name]) if waits else (self._points[name],)
                self._biases.append(Series(BIAS + name, shape, KINDS[name].units, is_complex=True))
            own = self.scalars
            judged = [series for series in own if isinstance(series, Series) and series.judged != "no"]
            self._biases += [Series(BIAS + s.name, s.shape, s.units, is_complex=s.is_complex) for s in judged]
            self.scalars = (*own, *self._biases, Series(PROBED, (1,), ""))

    def _part(self, level: Level) -> HierarchyPart:
        elements = int(self.job.hops.planned_memory * 1e9 / BYTES_PER_ELEMENT)
        return HierarchyPart(self.job, self.settings.in_basis(level), level.substeps, elements)

    @cached_property
    def _coarser(self) -> list[HierarchyPart]:
        return [self._part(level) for level in self.settings.coarser]

    @cached_property
    def _probe(self) -> HierarchyPart:
        assert self.settings.probe
        return self._part(self.settings.probe)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        settings, chance = self.settings, streams.uniform(int(draw["seed"]), streams.LEVEL)
        samples: list[Sample] = []
        for part, level in zip(self._coarser, settings.coarser, strict=True):
            if chance < level.probability:
                samples.append(self._or_nothing(part, draw, ranking, poll))
        if chance < settings.probability:
            samples.append(super().run(draw, ranking, poll))
        inverses = [1 / level.probability for level in settings.coarser] + [1 / settings.probability]
        weights = np.array(inverses[: len(samples)]) - [*inverses[1 : len(samples)], 0]
        responses = self._padded(_sum([sample.responses for sample in samples], weights))
        scalars = _sum([sample.scalars for sample in samples], weights)
        if settings.probe:
            scalars |= {series.name: np.zeros(series.shape) for series in self._biases} | {
                PROBED: np.zeros(1)
            }
            if chance < settings.probe.probability:
                scalars |= self._bias(samples[-1], draw, ranking, poll)
        return Sample(responses, scalars, samples[-1].record)

    def _or_nothing(
        self, part: HierarchyPart, draw: np.void, ranking: np.ndarray | None, poll: Poll
    ) -> Sample:
        """A coarse level cancels in the mean, so where it fails it may as well give zeros."""
        if sample := part.attempt(draw, ranking, poll):
            return sample
        finest = super().run(draw, ranking, poll)
        return Sample(
            _sum([finest.responses], np.zeros(1)), _sum([finest.scalars], np.zeros(1)), finest.record
        )

    def _bias(self, finest: Sample, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Arrays:
        assert self.settings.probe
        if not (probed := self._probe.attempt(draw, ranking, poll)):  # it is no part of the result
            return {}
        weights = np.array([1, -1]) / self.settings.probe.probability
        found = self._padded(_sum([finest.responses, probed.responses], weights))
        found |= _sum([finest.scalars, probed.scalars], weights)
        return {series.name: found[series.name.removeprefix(BIAS)] for series in self._biases} | {
            PROBED: np.ones(1)
        }

    def _padded(self, responses: Arrays) -> dict[str, np.ndarray]:
        padded = {}
        for name, response in responses.items():
            padded[name] = np.zeros((*response.shape[:-1], self._points[name.partition("/")[0]]), complex)
            padded[name][..., : response.shape[-1]] = response
        return padded


def _sum(terms: list[Arrays], weights: np.ndarray) -> dict[str, np.ndarray]:
    if len(terms) == 1 and weights[0] == 1:
        return dict(terms[0])
    return {name: np.tensordot(weights, [term[name] for term in terms], 1) for name in terms[0]}
