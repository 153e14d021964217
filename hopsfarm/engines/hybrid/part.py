"""The part of a job's trajectories that the hybrid computes, with its probes and its exact checks."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.engines.hybrid.checks import Checks
from hopsfarm.engines.hybrid.cost import expense
from hopsfarm.engines.hybrid.settings import HybridSettings
from hopsfarm.engines.hybrid.waiting import PARALLEL, TOTAL, Followed, Values, waiting, waits_of
from hopsfarm.engines.protocol import Part
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.stand_in.bath import stand_in_words
from hopsfarm.sampling.decomposition import bra_approximations
from hopsfarm.sampling.observables import Observables
from hopsfarm.signals.dynamics import DISPLACEMENT, DYNAMICS, POPULATION, region_name
from hopsfarm.signals.fluorescence import FLUORESCENCE, emission_record
from hopsfarm.task import Poll, Sample, Scalar, Series, Tails

_NEAR = 1.25  # the bias of a population is smooth in time, so its probe is averaged over this factor each way


class HybridPart(Part[HybridSettings]):
    """With a stand-in, the first waits are followed in the real bath."""

    def __init__(self, problem: Problem, settings: HybridSettings) -> None:
        super().__init__(problem, settings)
        self._waits, long, means = waits_of(problem), settings.long_wait, self._means()
        self._late = self._waits > (long and long.early_until or -1)
        self.main = waiting(problem, settings, later := self._waits[self._late])
        self._early = self._checks = self._finer = None
        if long and long.early:
            self._checks = Checks(problem, settings, means[0].name, later)
            self.scalars += self._checks.series
            if not self._late.all():
                self._early = waiting(problem, long.early, self._waits[~self._late])
        chances = [settings.probe.chance] if settings.probe else []
        if long and long.finer_chance and problem.dynamics:
            self._finer = waiting(
                problem, replace(settings, long_wait=replace(long, baths=long.finer)), later
            )
            chances.append(long.finer_chance)
        self._probes = [multilevel.Probed(means, chance) for chance in chances]
        self.scalars += self._probes[0].series if chances else ()

    @abstractmethod
    def _means(self) -> list[Series]:
        """Those that a probe compares."""

    @abstractmethod
    def _for_a_probe(self, values: Values) -> Values:
        """Their values, from those at the job's waits."""

    @abstractmethod
    def _sample(self, values: Values) -> Sample: ...

    def warm_up(self) -> None:
        for own in filter(None, (self.main, self._early, self._finer)):
            own.first_dyads(0, own.settings.sites, 0, lambda: None)
        if self._checks:
            self._checks.warm_up()

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self.main.sampler.draw(start, stop)

    def _joined(self, later: Values, early: Values) -> Values:
        """At the job's waits. What `early` lacks is left at 0."""
        if not self._early:
            return later
        joined = {name: np.zeros((len(self._late), *own.shape[1:]), own.dtype) for name, own in later.items()}
        for name, own in joined.items():
            own[self._late], own[~self._late] = later[name], early.get(name, 0)
        return joined

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        followed = self.main.follow(seed := int(draw["seed"]), poll)
        sample = self._sample(
            self._joined(followed.mean, self._early.follow(seed, poll).mean if self._early else {})
        )
        checked = self._checks.values(seed, followed, poll) if self._checks else {}
        scalars = {**sample.scalars, **self._probed(seed, followed, poll), **checked}
        depth = self.settings.levels[len(followed.first) - 1].depth
        bundle = followed.bundle
        basis = {"sites": len(bundle.sites), "auxiliaries": auxiliaries(bundle.modes, depth)}
        size = bundle.size(self.main.grid)
        own = expense(size, self.settings, streams.uniform(seed, streams.LEVEL))
        return Sample(sample.responses, scalars, {**sample.record, **basis}, own)

    def _probed(self, seed: int, followed: Followed, poll: Poll) -> Values:
        """A deeper and wider basis, and a finer stand-in. What each changes is added up."""
        settings, chance, found = self.settings, streams.uniform(seed, streams.LEVEL), []
        ways = [(self.main, probe.sites, probe.depth) for probe in filter(None, [settings.probe])]
        ways += [(own, settings.sites, max(settings.depth, 1)) for own in filter(None, [self._finer])]
        for probed, (own, sites, depth) in zip(self._probes, ways, strict=True):
            pair = (
                [followed.first[-1], own.first_dyads(seed, sites, depth, poll)]
                if chance < probed.chance
                else []
            )
            found.append(probed.values(*(self._for_a_probe(self._joined(one, {})) for one in pair)))
        return multilevel.added(found)

    def tails(self, signal: str) -> Tails:
        heavy = self.settings.heavy_tails or self._early and self._early.settings.heavy_tails
        return "heavy" if heavy else "watched"

    def approximations(self) -> dict[str, float | bool]:
        settings, smoothing, long = self.settings, self.settings.smoothing, self.settings.long_wait
        return {
            "the step": True,
            "the basis": bool(settings.depth) and not settings.probe,
            "the patch": bool(settings.sites) and not settings.probe,
            "the smoothing": bool(smoothing) if not (smoothing and smoothing.effect) else smoothing.effect,
            "the fit of the stand-in": long.error if long else False,
            "the weakest couplings": bool(settings.smallest_coupling),
            **bra_approximations(self.problem, settings.decomposition),
        }

    def describe(self) -> list[str]:
        settings, long = self.settings, self.settings.long_wait
        modes = max(len(k.g) for k in ([bath.kernel for bath in long.baths] if long else settings.kernels))
        where = f", on {settings.sites:,} sites around the pulse" * bool(settings.sites)
        lines = [f"{DYADS * settings.variants} dyads a trajectory, in steps of {settings.step:.3g} fs{where}"]
        if long and not long.throughout:
            lines.append(stand_in_words(long.baths))
        if modes:
            shares = ", ".join(f"{level.depth} for {100 * level.share:.2g}%" for level in settings.levels[1:])
            depths = f"depth {settings.levels[0].depth}" + f", and {shares} of the dyads" * bool(shares)
            each = "site" if self.problem.bath.is_private else "bath"
            lines.append(f"{modes} mode{'s' * (modes > 1)} a {each} at {depths}; the rest is noise")
        elif not long or long.throughout:
            lines.append("the whole bath is noise")
        if long and long.early_until:
            emission = f", and each emission from {long.tail:g} fs before t2," * bool(long.tail)
            lines.append(f"the times up to {long.early_until:.0f} fs{emission} have the real bath")
        if settings.smoothing:
            lines.append("in the middle of t2 the bath's lines are smoothed")
        return [f"hybrid{' dynamics' * bool(self.problem.dynamics)}: {line}" for line in lines]


class EmissionPart(HybridPart):
    def __init__(self, problem: Problem, settings: HybridSettings) -> None:
        self._window = problem.windows[FLUORESCENCE]
        anisotropy = Scalar(FLUORESCENCE, "anisotropy", len(problem.emission.t2), ratio=True)
        self.scalars = (anisotropy,) * problem.emission.anisotropy
        super().__init__(problem, settings)

    def _means(self) -> list[Series]:
        return self.response_series()

    def _rows(self, values: Values) -> np.ndarray:
        """(1 + regions, waits, stored times)."""
        response = np.moveaxis(values[FLUORESCENCE], 2, 0)
        return np.pad(response, [(0, 0), (0, 0), (0, self._window.points - response.shape[2])])

    def _for_a_probe(self, values: Values) -> Values:
        return {FLUORESCENCE: self._rows(values)[0]}

    def _sample(self, values: Values) -> Sample:
        rows, scalars = self._rows(values), {}
        responses = dict(zip([FLUORESCENCE, *map(region_name, range(1, len(rows)))], rows, strict=True))
        if PARALLEL in values:  # (I∥ − I⊥) / (I∥ + 2I⊥), where the divisor is the sum over the axes
            total = rows[0, :, 0].real
            scalars["anisotropy"] = np.array([3 * values[PARALLEL] - total, 2 * total])
        return Sample(responses, scalars, emission_record(rows[0], math.nan, self._window.spacing))

    def approximations(self) -> dict[str, float | bool]:
        early_end = {"the early end of a response": self.settings.points < self._window.points}
        return super().approximations() | early_end


class DynamicsPart(HybridPart):
    def __init__(self, problem: Problem, settings: HybridSettings) -> None:
        self._observables = Observables(problem, problem.windows[DYNAMICS])
        super().__init__(problem, settings)
        tails: Tails = "heavy" if self.tails(DYNAMICS) == "heavy" else "light"
        self.scalars = (*(replace(s, tails=tails) for s in self._observables.series.values()), *self.scalars)

    def _means(self) -> list[Series]:
        means = (s for s in self._observables.series.values() if s.name != DISPLACEMENT)
        return [Series(s.name, s.shape, s.units) for s in means]

    def _stored(self, values: Values) -> Values:
        return {name: values[name].T for name in self._observables.series if name in values}

    def _for_a_probe(self, values: Values) -> Values:
        first = self._waits.searchsorted(self._waits / _NEAR).clip(self._late.argmax())
        stop = self._waits.searchsorted(self._waits * _NEAR, "right").clip(first + 1)
        sums = {n: np.insert(own.cumsum(axis=-1), 0, 0, axis=-1) for n, own in self._stored(values).items()}
        return {
            name: (own[..., stop] - own[..., first]) / (stop - first) * self._late
            for name, own in sums.items()
        }

    def _sample(self, values: Values) -> Sample:
        scalars = self._stored(values)
        if self.problem.has_bra:
            scalars[POPULATION] = self._observables.completed(scalars[POPULATION], values[TOTAL])
        return Sample({}, scalars, {})
