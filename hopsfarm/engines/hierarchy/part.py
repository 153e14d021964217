"""The part of a job's trajectories that the hierarchy computes."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import TypeVar

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.hierarchy.assembly import BYTES_PER_ELEMENT, make_engine, with_system
from hopsfarm.engines.hierarchy.description import describe
from hopsfarm.engines.hierarchy.dynamics import Observables
from hopsfarm.engines.hierarchy.kernel.trajectory import Diverged, Engine, Outgrown, Trajectory, load_kernels
from hopsfarm.engines.hierarchy.localisation import Measurements, coordinates
from hopsfarm.engines.hierarchy.responses import Emitted, Responses
from hopsfarm.engines.hierarchy.settings import Level, Settings
from hopsfarm.job.spec import Job
from hopsfarm.model.problem import Strongest
from hopsfarm.sampling.light import Illumination, strongest_sites
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.scales.times import Window
from hopsfarm.sharing import shared
from hopsfarm.signals import KINDS
from hopsfarm.signals.dynamics import DYNAMICS, region_name
from hopsfarm.signals.fluorescence import emission_record
from hopsfarm.signals.kind import SiteEmission
from hopsfarm.task import BIAS, PROBED, Poll, Sample, Scalar, Series

_RANKING_READINGS = 16
_REMEMBERED_CLUSTERS = 256
_MOST_SUBSTEPS = 16

Value = TypeVar("Value")
Arrays = Mapping[str, np.ndarray]


class HierarchyPart:
    """`job` and `settings` hold only the signals that this engine computes."""

    def __init__(self, job: Job, settings: Settings, substeps: int = 1, elements: int | None = None) -> None:
        self._substeps, self._elements = substeps, elements
        self.job, self.settings = job, settings
        fluorescence, bra = job.spectra.fluorescence, job.sampling.bra
        self._t2 = np.array(fluorescence.t2 if fluorescence else (), float)
        self.needs_ranking = bool(fluorescence) and isinstance(bra, Strongest) and bra.ranking == "absorption"
        self.scalars: tuple[Scalar | Series, ...] = tuple(
            Scalar("fluorescence", name, len(self._t2), ratio=True)
            for name in ("ipr", "anisotropy")
            if getattr(fluorescence, name, False)
        )
        self._dynamics = Observables(job, settings.windows[DYNAMICS]) if job.dynamics else None
        self.scalars += tuple(self._dynamics.series.values()) if self._dynamics else ()

    def describe(self) -> list[str]:
        """What was chosen, in words."""
        return describe(self.job, self.settings)

    def warm_up(self) -> None:
        load_kernels(dynamics=bool(self._dynamics))
        _ = self.sampler, self._engine, self._responses, self._observers

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.job, self.settings.decomposition)

    @cached_property
    def _engine(self) -> Engine:
        return make_engine(self.job, self.settings, self._elements)

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.job, self.settings.windows)

    @cached_property
    def _observers(self) -> Callable[[int], Measurements | None]:
        """By the seed of a trajectory."""
        if localisation := self.settings.localisation:
            return partial(Measurements, coordinates(self.job, self.settings), localisation.interval)
        return lambda _: None

    @cached_property
    def _illumination(self) -> Callable[..., Illumination]:
        # Without `self`, so that the part of a snapshot is freed with its trajectory.
        sampler, dipoles = self.sampler, self.job.system.dipoles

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
        polarization = self.job.spectra.polarization
        return tuple(polarization.excite) if polarization else None

    def _drawn(self, seed: int) -> "HierarchyPart":
        """With the snapshot of this trajectory as its system."""
        if not (snapshots := self.job.system.snapshots):
            return self
        part = copy(self)
        part.job = self.job.in_snapshot(streams.snapshot(seed, len(snapshots)))
        for name in ("_responses", "_illumination"):
            vars(part).pop(name, None)
        part.sampler, part._observers = self.sampler.within(part.job), self._observers
        part._engine = with_system(self._engine, part.job, self.settings, self._elements)
        return part

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        rule, window = self.job.sampling.bra, self.settings.windows["fluorescence"]
        assert isinstance(rule, Strongest)
        stream = streams.derived(streams.derived(self.job.sampling.seed, streams.RANKINGS), int(ket))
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
            if self._elements * BYTES_PER_ELEMENT > self.job.hops.memory_limit * 1e9:
                raise
            return None

    def _along_path(self, seed: int, poll: Poll, follow: Callable[[Trajectory], Value]) -> Value:
        """A rare path turns too fast for a chosen step. It is redone in shorter ones, on the same noise."""
        substeps = self._substeps
        while True:
            try:
                return follow(Trajectory(self._engine, seed, poll, substeps))
            except Diverged:
                if self.job.hops.dt or substeps >= _MOST_SUBSTEPS:
                    raise
                substeps *= 2

    def _sample(self, draw: np.void, ranking: np.ndarray | None, trajectory: Trajectory) -> Sample:
        spectra, probe = self.job.spectra, _Probe(self, draw, ranking, trajectory)
        responses = {}
        for name in spectra.requests:
            contribution, probe.window = KINDS[name].contribution, self.settings.windows[name]
            assert contribution
            response = contribution(probe, spectra.requests[name], spectra.polarization)
            responses[name] = response * (probe.weight if KINDS[name].emits else probe.ket_weight)
        for number, response in enumerate(probe.regions, 1):
            responses[region_name(number)] = response * probe.weight
        probe.follow()
        probe.record["sites"], probe.record["auxiliaries"] = trajectory.mean_basis
        return Sample(responses, probe.scalars, probe.record)

    def _fluoresce(self, trajectory: Trajectory, light: Illumination, seed: int) -> tuple[Emitted, float]:
        """The emission, and the population that the pulse excites."""
        if getattr(self.job.spectra.fluorescence, "anisotropy", False):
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


class _Probe:
    """What a signal may ask of one trajectory."""

    window: Window

    def __init__(
        self, part: HierarchyPart, draw: np.void, ranking: np.ndarray | None, trajectory: Trajectory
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
            return self._part._responses.linear(self._trajectory, self.window, pulse, tensor)
        return np.zeros(self.window.points, complex)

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
        part, system = self._part, self._part.job.system
        if not (part._dynamics and part.job.dynamics):
            return
        path = self._trajectory, system, part._observers(self._seed)
        if part.job.dynamics.from_light:
            pulse = part._illumination(part._field, self._ket, self._bra).pulse(self._seed, streams.DYNAMICS)
            self.scalars |= part._dynamics.from_light(*path, pulse, self.weight)
        else:
            self.scalars |= part._dynamics.from_state(*path, self._seed)


# Several bases on one noise: the multilevel Monte Carlo estimator.
#
# Every trajectory runs in the coarsest basis, X₀. Its seed takes it on to level l with the probability pₗ,
# and it then adds (Xₗ − Xₗ₋₁)/pₗ. The mean is that of the finest level, and the samples stay independent.
# A few go on to a probe, whose difference measures the bias of that finest level.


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
