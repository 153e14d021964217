"""The part of a job's trajectories that the hierarchy computes."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import TypeVar

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.bath import Expansion
from hopsfarm.engines.hierarchy.assembly import make_workspace, with_system
from hopsfarm.engines.hierarchy.description import describe
from hopsfarm.engines.hierarchy.disorder import damping, model_of_trajectory, without_common
from hopsfarm.engines.hierarchy.dynamics import Passages
from hopsfarm.engines.hierarchy.kernel.trajectory import (
    Diverged,
    Outgrown,
    Trajectory,
    Workspace,
    load_kernels,
)
from hopsfarm.engines.hierarchy.localisation import Measurements, coordinates
from hopsfarm.engines.hierarchy.responses import Emitted, Responses
from hopsfarm.engines.hierarchy.settings import HierarchySettings, Level
from hopsfarm.engines.protocol import Part
from hopsfarm.limits import BYTES_PER_ELEMENT
from hopsfarm.model.problem import Problem, Strongest, Window
from hopsfarm.propagation.split import fit_approximations
from hopsfarm.sampling.decomposition import bra_approximations
from hopsfarm.sampling.light import Illumination, strongest_sites
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.sharing import shared
from hopsfarm.signals import KINDS
from hopsfarm.signals.absorption import ABSORPTION
from hopsfarm.signals.dynamics import DYNAMICS, region_name
from hopsfarm.signals.fluorescence import emission_record
from hopsfarm.signals.kind import SiteEmission
from hopsfarm.task import Poll, Sample, Scalar, Series, Tails

_RANKING_READINGS = 16  # of an absorption trajectory; only the order of the sites is kept
_REMEMBERED_CLUSTERS = 256  # all of a small system, in under a megabyte
_MOST_SUBSTEPS = 16  # a path that still diverges then has an unstable basis

Value = TypeVar("Value")


class InBasis:
    """Trajectories in one basis. `elements` bounds its auxiliaries × sites."""

    def __init__(
        self, problem: Problem, settings: HierarchySettings, substeps: int = 1, elements: int | None = None
    ) -> None:
        self._substeps, self._elements = substeps, elements
        self._common, problem = problem.system.energy_disorder.common, without_common(problem)
        self.problem, self.settings = problem, settings
        fluorescence, bra = problem.spectra.fluorescence, problem.sampling.bra
        self._t2 = np.array(fluorescence.t2 if fluorescence else (), float)
        self.needs_ranking = bool(fluorescence) and isinstance(bra, Strongest) and bra.ranking == "absorption"
        self.scalars: tuple[Scalar | Series, ...] = tuple(
            Scalar("fluorescence", name, len(self._t2), ratio=True)
            for name in ("ipr", "anisotropy")
            if getattr(fluorescence, name, False)
        )
        self._dynamics = Passages(problem, settings.windows[DYNAMICS]) if problem.dynamics else None
        self.scalars += tuple(self._dynamics.series.values()) if self._dynamics else ()

    def warm_up(self) -> None:
        load_kernels(dynamics=bool(self._dynamics))
        _ = self.sampler, self._workspace, self._responses, self._observers

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.problem, self.settings.decomposition)

    @cached_property
    def _workspace(self) -> Workspace:
        return make_workspace(self.problem, self.settings, self._elements)

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.problem, self.settings.windows)

    @cached_property
    def _observers(self) -> Callable[[int], Measurements | None]:
        """By the seed of a trajectory."""
        if localisation := self.settings.localisation:
            return partial(Measurements, coordinates(self.problem, self.settings), localisation.interval)
        return lambda _: None

    @cached_property
    def _illumination(self) -> Callable[..., Illumination]:
        # Without `self`, so that the part of a snapshot is freed with its trajectory.
        sampler, dipoles = self.sampler, self.problem.system.dipoles

        @lru_cache(_REMEMBERED_CLUSTERS)
        def illumination(
            field: tuple[complex, ...] | None,
            ket: int,
            bra: int | None = None,
            ranked: tuple[int, ...] | None = None,
        ) -> Illumination:
            """A linear response has no `bra`."""
            bra_sites = None
            if bra is not None:
                bra_sites = sampler.bra_sites(ket, bra) if ranked is None else np.array(sorted(ranked), int)
            vector = None if field is None else np.array(field)
            return Illumination(dipoles, sampler.kets[ket], bra_sites, vector)

        return illumination

    @cached_property
    def _field(self) -> tuple[complex, ...] | None:
        polarization = self.problem.spectra.polarization
        return tuple(polarization.excite) if polarization else None

    def _drawn(self, seed: int) -> "InBasis":
        """With the snapshot of this trajectory as its system."""
        if (model := model_of_trajectory(self.problem.model, seed)) is self.problem.model:
            return self
        part = copy(self)
        part.problem = self.problem.on(model)
        for name in ("_responses", "_illumination"):
            vars(part).pop(name, None)
        part.sampler, part._observers = self.sampler.within(part.problem), self._observers
        part._workspace = with_system(self._workspace, part.problem, self.settings, self._elements)
        return part

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        rule, window = self.problem.sampling.bra, self.settings.windows["fluorescence"]
        assert isinstance(rule, Strongest)
        stream = streams.derived(streams.derived(self.problem.sampling.seed, streams.RANKINGS), int(ket))
        coarse = Window(window.spacing * (window.points - 1) / _RANKING_READINGS, _RANKING_READINGS + 1)

        readings = [(np.empty(0, np.int64), np.empty(0))]
        for index in range(rule.trajectories):
            seed = streams.derived(stream, index)
            part = self._drawn(seed)
            if pulse := part._illumination(self._field, int(ket)).pulse(seed, streams.LINEAR_AXIS):
                readings += part._along_path(seed, poll, partial(part._responses.populations, pulse, coarse))
            poll()
        return strongest_sites(readings, rule.count)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        part = self._drawn(seed := int(draw["seed"]))
        return part._along_path(seed, poll, partial(part._sample, draw, ranking))

    def attempt(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample | None:
        """None if it diverges or outgrows its own bound. The limit on memory must not decide that."""
        try:
            return self.run(draw, ranking, poll)
        except Diverged:
            return None
        except Outgrown:
            assert self._elements
            if self._elements * BYTES_PER_ELEMENT > self.problem.hops.memory_limit * 1e9:
                raise
            return None

    def _along_path(self, seed: int, poll: Poll, follow: Callable[[Trajectory], Value]) -> Value:
        """A rare path turns too fast for a chosen step. It is redone in shorter ones, on the same noise."""
        substeps = self._substeps
        while True:
            try:
                return follow(Trajectory(self._workspace, seed, poll, substeps))
            except Diverged:
                if self.problem.hops.dt or substeps >= _MOST_SUBSTEPS:
                    raise
                substeps *= 2

    def _sample(self, draw: np.void, ranking: np.ndarray | None, trajectory: Trajectory) -> Sample:
        spectra, reader = self.problem.spectra, _Reader(self, draw, ranking, trajectory)
        responses = {}
        for name in spectra.requests:
            contribution, reader.window = KINDS[name].contribution, self.settings.windows[name]
            assert contribution
            response = contribution(reader, spectra.requests[name], spectra.polarization)
            responses[name] = response * (reader.weight if KINDS[name].emits else reader.ket_weight)
            if name == ABSORPTION:
                responses.update(zip(spectra.absorbing, reader.absorbed[1:] * reader.ket_weight, strict=True))
        for number, response in enumerate(reader.regions, 1):
            responses[region_name(number)] = response * reader.weight
        for name in responses if self._common else ():
            window = self.settings.windows[name.partition("/")[0]]
            responses[name] = responses[name] * damping(self._common, window)
        reader.follow()
        reader.record["sites"], reader.record["auxiliaries"] = trajectory.mean_basis
        return Sample(responses, reader.scalars, reader.record)

    def _fluoresce(self, trajectory: Trajectory, light: Illumination, seed: int) -> tuple[Emitted, float]:
        """The emission, and the population that the pulse excites."""
        if getattr(self.problem.spectra.fluorescence, "anisotropy", False):
            pulse = light.oriented_pulse(seed)
        else:
            pulse = light.pulse(seed, streams.FLUORESCENCE_AXIS)
        if pulse is None:
            return self._responses.darkness(), 0.0
        emitted = self._responses.fluorescence(trajectory, pulse, self._observers(seed))
        return emitted, pulse.weight * pulse.ket_size**2

    def _scalars(self, emitted: Emitted, weight: float, excited: float) -> dict[str, np.ndarray]:
        values = {}
        for scalar in (scalar for scalar in self.scalars if isinstance(scalar, Scalar)):
            if scalar.name == "ipr":
                values["ipr"] = excited * np.array([np.nan_to_num(emitted.ipr), np.ones(scalar.size)])
            else:  # (I∥ - I⊥) / (I∥ + 2I⊥), where the divisor is the sum over the axes
                total = emitted.response[:, 0].real
                values["anisotropy"] = weight * np.array([3 * emitted.parallel - total, 2 * total])
        return values

    def _record(self, emitted: Emitted, window: Window) -> dict[str, float | np.ndarray]:
        # The split has wave functions of its own, whose IPR is not the paper's.
        ipr = emitted.ipr + (np.nan if self.settings.thermal_split else 0.0)
        return emission_record(emitted.response, ipr, window.spacing)


class _Reader:
    """What a signal may ask of one trajectory."""

    window: Window
    absorbed: np.ndarray  # by the latest `absorb`: the whole, and then the regions of the absorption

    def __init__(
        self, part: InBasis, draw: np.void, ranking: np.ndarray | None, trajectory: Trajectory
    ) -> None:
        self._part, self._trajectory = part, trajectory
        self._ranked = None if ranking is None else tuple(ranking.tolist())
        self._ket, self._bra, self._seed = (int(draw[field]) for field in ("ket", "bra", "seed"))
        self.weight = float(draw["weight"])
        self.ket_weight = self.weight if self._bra < 0 else part.sampler.ket_lottery.weight(self._ket)
        self.scalars: dict[str, np.ndarray] = {}
        self.record: dict[str, float | np.ndarray] = {}
        self.regions: Iterable[np.ndarray] = ()

    def absorb(self, tensor: np.ndarray, field: np.ndarray | None) -> np.ndarray:
        light = self._part._illumination(None if field is None else tuple(field), self._ket)
        if pulse := light.pulse(self._seed, streams.LINEAR_AXIS):
            self.absorbed = self._part._responses.linear(self._trajectory, self.window, pulse, tensor)
        else:
            self.absorbed = np.zeros(
                (1 + len(self._part.problem.spectra.absorbing), self.window.points), complex
            )
        return self.absorbed[0]

    def excite_one_site(self) -> SiteEmission:
        sites = self._part.sampler.kets[self._ket]
        return self._part._responses.from_one_site(self._trajectory, self.window, sites, self._seed)

    def fluoresce(self) -> np.ndarray:
        part = self._part
        light = part._illumination(part._field, self._ket, self._bra, self._ranked)
        emitted, excited = part._fluoresce(self._trajectory, light, self._seed)
        self.scalars = part._scalars(emitted, self.weight, self.ket_weight * excited)
        self.record, self.regions = part._record(emitted, self.window), emitted.regions
        return emitted.response

    def follow(self) -> None:
        """Add the job's dynamics, if it has any, to `scalars`."""
        part = self._part
        if not (part._dynamics and part.problem.dynamics):
            return
        path = self._trajectory, part.problem.model, part._observers(self._seed)
        if part.problem.dynamics.from_light:
            pulse = part._illumination(part._field, self._ket, self._bra).pulse(self._seed, streams.DYNAMICS)
            self.scalars |= part._dynamics.from_light(*path, pulse, self.weight)
        else:
            self.scalars |= part._dynamics.from_state(*path, self._seed)


def shortened(settings: HierarchySettings) -> HierarchySettings:
    """With each window ending where its response has died."""
    windows = {n: Window(w.spacing, settings.lasting.get(n, w.points)) for n, w in settings.windows.items()}
    return replace(settings, windows=windows)


class HierarchyPart(Part[HierarchySettings]):
    """A trajectory in each basis that its seed reaches."""

    splits_absorption = True

    def __init__(self, problem: Problem, settings: HierarchySettings) -> None:
        super().__init__(problem, settings)
        self.needs_ranking, self.scalars = self._finest.needs_ranking, self._finest.scalars
        if settings.coarser:  # a rare level adds its difference many times over
            self.scalars = tuple(
                replace(s, tails="watched") if isinstance(s, Series) else s for s in self.scalars
            )
        if settings.probe:
            judged = [s for s in self.scalars if isinstance(s, Series) and s.judged != "no"]
            self._probed = multilevel.Probed([*self.response_series(), *judged], settings.probe.probability)
            self.scalars += self._probed.series

    @cached_property
    def _finest(self) -> InBasis:
        return InBasis(self.problem, shortened(self.settings))

    def _in(self, level: Level) -> InBasis:
        elements = int(self.problem.hops.planned_memory * 1e9 / BYTES_PER_ELEMENT)
        return InBasis(self.problem, shortened(self.settings.in_basis(level)), level.substeps, elements)

    @cached_property
    def _others(self) -> dict[Level, InBasis]:
        return {level: self._in(level) for level in (*self.settings.coarser, self.settings.probe) if level}

    def warm_up(self) -> None:
        self._finest.warm_up()

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self._finest.sampler.draw(start, stop)

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        return self._finest.rank(ket, poll)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        settings, chance = self.settings, streams.uniform(int(draw["seed"]), streams.LEVEL)
        reached = (level for level in settings.coarser if chance < level.probability)
        tried = [self._others[level].attempt(draw, ranking, poll) for level in reached]
        tried += [self._finest.run(draw, ranking, poll)] if chance < settings.probability else []
        # A coarse level cancels in the mean, so where it fails it may as well give zeros.
        last = tried[-1] or self._finest.run(draw, ranking, poll)
        values = [
            self._values(sample) if sample else {n: 0 * v for n, v in self._values(last).items()}
            for sample in tried
        ]
        chances = [*(own.probability for own in settings.coarser), settings.probability]
        found = multilevel.combined(values, chances)
        if probe := settings.probe:  # it is no part of the result, and must not end the run
            finer = self._others[probe].attempt(draw, ranking, poll) if chance < probe.probability else None
            found |= self._probed.values(values[-1], self._values(finer) if finer else None)
        return Sample({name: found.pop(name) for name in last.responses}, found, last.record)

    def _values(self, sample: Sample) -> dict[str, np.ndarray]:
        """With zeros after a response has died."""
        values = dict(sample.scalars)
        for name, response in sample.responses.items():
            points = self.problem.windows[name.partition("/")[0]].points
            values[name] = np.zeros((*response.shape[:-1], points), complex)
            values[name][..., : response.shape[-1]] = response
        return values

    def tails(self, signal: str) -> Tails:
        return "watched" if self.settings.coarser else "light"

    @property
    def fits(self) -> tuple[Expansion, ...]:
        return self.settings.baths

    def describe(self) -> list[str]:
        return describe(self.problem, self.settings)

    def approximations(self) -> dict[str, float | bool]:
        settings = self.settings
        return {
            "the step": True,
            "the basis": bool(settings.k_max) and not settings.probe,
            **fit_approximations(self.problem.bath, settings.baths),
            "the band of the noise": True,
            "the early end of a response": bool(settings.lasting),
            "the weakest couplings": bool(settings.smallest_coupling),
            "the localisation": bool(settings.localisation),
            **bra_approximations(self.problem, settings.decomposition),
        }
