"""The part of a job's trajectories that follows maps: their levels, their probes and their checks."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.bath import Expansion
from hopsfarm.engines.protocol import Part
from hopsfarm.engines.two_dimensional import cost
from hopsfarm.engines.two_dimensional.checks import Checks, check_series
from hopsfarm.engines.two_dimensional.patches import PatchResponses
from hopsfarm.engines.two_dimensional.responses import Responses
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.split import fit_approximations
from hopsfarm.propagation.stand_in.bath import stand_in_words
from hopsfarm.signals.two_dimensional import PATHWAYS, TWO_DIMENSIONAL
from hopsfarm.task import Poll, Sample, Scalar, Series


class MapPart(Part[MapSettings]):
    """In a large aggregate, a few trajectories also run in a wider patch, to measure the cut's bias."""

    kind = Responses

    def __init__(self, problem: Problem, settings: MapSettings) -> None:
        super().__init__(problem, settings)
        self._request, self._signal = problem.maps, problem.maps.key.rpartition(".")[2]
        counts = np.array([len(bath.g) for bath in settings.baths])
        self.modes = int(counts[problem.model.kind_of_bath].sum()) if settings.baths else 0
        if settings.cut and settings.baths:
            self.modes = min(self.modes, settings.cut.sites * int(counts.max()))

    @abstractmethod
    def spectrum(self, maps: np.ndarray) -> np.ndarray:
        """(t₂, ·, ·): what `target_error` judges, for a pilot."""

    @abstractmethod
    def _own(self) -> tuple[Scalar | Series, ...]:
        """What it stores beside its responses."""

    @abstractmethod
    def _sample(self, maps: np.ndarray) -> Sample: ...

    @abstractmethod
    def _mean(self) -> Series:
        """The one whose bias is measured."""

    def _for_a_probe(self, maps: np.ndarray) -> multilevel.Arrays:
        sample = self._sample(maps)
        return {**sample.responses, **sample.scalars}

    @cached_property
    def responses(self) -> Responses | PatchResponses:
        if self.settings.cut:
            return PatchResponses(self.problem, self.settings, self.kind)
        return self.kind(self.problem, self.settings)

    @cached_property
    def _expenses(self) -> list[float]:
        """Of each level, over the mean cost of a trajectory."""
        levels = self.settings.levels
        seconds = np.array(
            [cost.seconds(self.problem, self.settings, self.modes, one.depth) for one in levels]
        )
        return list(seconds / (seconds @ [level.chance for level in levels]))

    @cached_property
    def scalars(self) -> tuple[Scalar | Series, ...]:  # type: ignore[override]
        probes = self._probed.series if self._probed else ()
        return *self._own(), *probes, *check_series(self.problem, self.settings, self._mean().name)

    @cached_property
    def _probed(self) -> multilevel.Probed | None:
        chance = self.settings.cut.probe_chance if self.settings.cut else 0.0
        group = f"{self._signal}/" * (self._signal == TWO_DIMENSIONAL)  # a signal's bias is no group
        return multilevel.Probed([self._mean()], chance, group) if chance else None

    @cached_property
    def _checks(self) -> Checks:
        assert isinstance(self.responses, Responses)
        return Checks(self.problem, self.settings, self.responses, self._mean().name)

    def describe(self) -> list[str]:
        settings, levels = self.settings, self.settings.levels
        lines = [f"by the {settings.engine}, in steps of {settings.step:.3g} fs"]
        if settings.stand_ins:
            lines.append(stand_in_words(settings.stand_ins))
        if settings.real_bath:
            lines.append(f"t1, t3 and the last {settings.real_bath:g} fs of t2 have the real bath")
        if self.modes and levels[-1].depth:
            parts = (
                f"{level.depth} ({auxiliaries(self.modes, level.depth):,} auxiliaries) "
                f"for {100 * level.chance:g}%"
                for level in levels
            )
            lines.append(f"depth {', '.join(parts)} of the trajectories")
        if settings.bias:
            lines.append(f"the pilot puts the bias of the last depth at {settings.bias:.2%}")
        return [f"{self._signal}: {line}" for line in lines + self._describe_cut()]

    def _describe_cut(self) -> list[str]:
        if not (cut := self.settings.cut):
            return []
        where = f"a trajectory follows one uncoupled part, of up to {cut.sites} sites"
        if cut.probe_sites:
            where = (
                f"a trajectory detects {cut.cluster} sites in a patch of {cut.sites}; "
                f"{100 * cut.probe_chance:g}% also run in one of {cut.probe_sites}, to measure the bias"
            )
        apart = "coherent scattering from distant pigments, which grows as N², is left out"
        summed = "only the sum of the pathways is stored, since each alone grows as N²"
        return [where, summed if self._request.pathways == PATHWAYS else apart]

    def warm_up(self) -> None:
        self.responses.load_kernels()

    @property
    def fits(self) -> tuple[Expansion, ...]:
        return () if self.settings.stand_ins else self.settings.baths

    def approximations(self) -> dict[str, float | bool]:
        settings, cut, fitted = self.settings, self.settings.cut, self.settings.engine == "hierarchy"
        return {
            "the step": True,
            "the depth of the maps": settings.bias or bool(settings.levels[-1].depth),
            **(fit_approximations(self.problem.bath, settings.baths) if fitted else {}),
            "the fit of the stand-in": max((own.error for own in settings.stand_ins), default=False),
            "the weakest couplings": bool(cut and cut.smallest_coupling),
            "coherent scattering": bool(cut) and self._request.pathways != PATHWAYS,
        }

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        settings, responses = self.settings, self.responses
        noise = streams.derived(stream := streams.derived(int(draw["seed"]), streams.MAPS), 1)
        reached = [level for level in settings.levels if streams.uniform(stream, 0) < level.chance]
        own = [{"maps": responses(noise, level.depth, poll)} for level in reached]
        sample = self._sample(multilevel.combined(own, [level.chance for level in reached])["maps"])
        scalars = {**sample.scalars, **(self._checks.values(stream, poll) if settings.check_chance else {})}
        basis = {"sites": self.problem.sites, "auxiliaries": auxiliaries(self.modes, reached[-1].depth)}
        if settings.cut and isinstance(responses, PatchResponses):
            basis["sites"] = len(responses.sites(noise))
            if self._probed:
                pair = []
                # Probes that share their count are drawn alike.
                use = (stream, 2) if self._signal == TWO_DIMENSIONAL else (int(draw["seed"]), streams.LEVEL)
                if streams.uniform(*use) < self._probed.chance:
                    pair = [
                        own[0]["maps"],
                        responses(noise, reached[0].depth, poll, settings.cut.probe_sites),
                    ]
                scalars |= self._probed.values(*map(self._for_a_probe, pair))
        expense = sum(self._expenses[: len(reached)])
        return replace(sample, scalars=scalars, record={**sample.record, **basis}, expense=expense)
