"""The dyads of one trajectory through some waits, in one bath: what they emit, or where they are.

All of them run at the first level, and a share of them at each deeper one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.engines.hybrid.bundle import Bundle, Extent, Pulses, Setup
from hopsfarm.engines.hybrid.noise import Drawn, noise_of
from hopsfarm.engines.hybrid.rules import grid_of
from hopsfarm.engines.hybrid.settings import HybridSettings
from hopsfarm.model.problem import Problem, emitting_zones
from hopsfarm.propagation.dyads import Passage, populations
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.layers import common_shares, has_fixed_operators
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.light import light_strengths
from hopsfarm.sampling.observables import Excitons, Observables
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.sharing import shared
from hopsfarm.signals.dynamics import DISPLACEMENT, DYNAMICS, EXCITONS, POPULATION, TRAPPED
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

Values = dict[str, np.ndarray]  # each has the waits as its first axis
# Beside what is stored: the emission along the exciting field, and the populations of all sites and of each.
PARALLEL, TOTAL, SITES = "parallel", "total", "sites"
_MOST_ELEMENTS = 2_000_000  # of the density matrices that are held at once, in 16 MB
_NEAREST = 12  # sites around the pulse: about its cluster, whose emptying tells the speed of the transfer
_REMEMBERED_BUNDLES = 4  # a trajectory takes up to three: its own, that of its noise, and its probe's


class Followed(NamedTuple):
    mean: Values
    first: list[Values]  # of the first eight dyads, at each level that they reached
    bundle: Bundle
    normals: np.ndarray  # of their disorder


class Waiting(ABC):
    def __init__(self, problem: Problem, settings: HybridSettings, waits: np.ndarray) -> None:
        self.problem, self.settings, self.waits = problem, settings, waits
        self.grid = grid_of(problem, settings, self.waits)

    @abstractmethod
    def _means(
        self, bundle: Bundle, drawn: list[Drawn], pulses: Pulses, depth: int, poll: Poll
    ) -> Values: ...

    @abstractmethod
    def by_dyad(
        self, bundle: Bundle, drawn: list[Drawn], pulses: Pulses, depth: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a pilot: the signal, as (waits, points, DYADS), and the amplitudes at the last wait."""

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.problem, self.settings.decomposition)

    @cached_property
    def setup(self) -> Setup:
        problem, settings = self.problem, self.settings
        # A patch shares its noise with a wider one, and so keeps its mean.
        model, whole = problem.model, not settings.sites
        noise = noise_of(problem.bath, settings, self.grid, whole and model.common.bath)
        centred = noise.centred or whole and not model.bath.is_private and has_fixed_operators(model)
        return Setup(settings, problem.spectra, noise, self.grid, shared(emitting_zones)(problem), centred)

    def _clusters(self, own: Problem, ket: int, bra: int) -> tuple[np.ndarray, np.ndarray]:
        return self.sampler.kets[ket], self.sampler.within(own).bra_sites(ket, bra)

    @cached_property
    def _bundles(self) -> Callable[[int, int, int, int], Bundle]:
        @lru_cache(_REMEMBERED_BUNDLES)
        def bundle(ket: int, bra: int, snapshot: int, sites: int) -> Bundle:
            own = self.problem.on(self.problem.model.snapshot(snapshot))
            return Bundle(own.model, self.setup, *self._clusters(own, ket, bra), sites)

        return bundle

    def _drawn(self, seed: int) -> tuple[int, int, float]:
        (draw,) = self.sampler.clusters_of(np.array([seed], np.uint64))
        return int(draw["ket"]), int(draw["bra"]), float(draw["weight"])

    def bundle(self, seed: int, sites: int) -> tuple[Bundle, float]:
        """Of the clusters that this seed draws, with their weight."""
        ket, bra, weight = self._drawn(seed)
        return self._bundles(ket, bra, self.problem.model.snapshot_number(seed), sites), weight

    def pulses(self, bundle: Bundle, seed: int, number: int, least: Extent) -> Pulses:
        return bundle.pulses(seed, number, least)

    def _prepared(self, seed: int, sites: int) -> tuple[Bundle, float, list[Drawn], Callable[[int], Pulses]]:
        """In a patch of so many sites, on the noise of this trajectory."""
        own, (bundle, weight) = streams.derived(seed, streams.HYBRID), self.bundle(seed, sites)
        period, fewest = self.settings.noise_of or (self.settings.period, self.settings.sites)
        least = min(self.bundle(seed, count)[0].extent for count in (fewest, self.settings.sites))
        drawn = self.setup.noise.draw(own, bundle.kinds, period, least.baths)
        return bundle, weight, drawn, lambda number: self.pulses(bundle, own, number, least)

    def follow(self, seed: int, poll: Poll) -> Followed:
        settings, chance = self.settings, streams.uniform(seed, streams.LEVEL)
        bundle, weight, drawn, pulses = self._prepared(seed, settings.sites)
        expected = [level.share * settings.variants for level in settings.levels]  # variants at each level
        values, variants = [], [pulses(number) for number in range(settings.variants)]
        for number, own in enumerate(variants):
            reached = (
                level
                for level, count in zip(settings.levels, expected, strict=True)
                if number + chance < count
            )
            values.append([self._means(bundle, drawn, own, level.depth, poll) for level in reached])
        sums = [multilevel.combined(reached, expected) for reached in values]
        bundle.forget(settings.levels[len(values[0]) - 1].depth)
        mean = {name: weight * np.sum([one[name] for one in sums], axis=0) for name in sums[0]}
        first = [{name: weight * value for name, value in own.items()} for own in values[0]]
        return Followed(mean, first, bundle, variants[0].normals)

    def first_dyads(self, seed: int, sites: int, depth: int, poll: Poll) -> Values:
        """For a probe."""
        bundle, weight, drawn, pulses = self._prepared(seed, sites)
        values = self._means(bundle, drawn, pulses(0), depth, poll)
        bundle.forget(depth)
        return {name: weight * value for name, value in values.items()}


class Emitting(Waiting):
    @cached_property
    def _frame(self) -> np.ndarray:
        """(waits, times, 1): the average over what all sites share, in the frame of the carrier."""
        model, times, noise = self.problem.model, self.grid.times, self.setup.noise
        cumulant = np.zeros((len(self.waits), len(times)), complex)
        if not self.settings.sites:
            cumulant += model.common.cumulant(times)
        shares = common_shares(model, True) if self.setup.centred else np.zeros(0)
        for kind in np.flatnonzero(shares):
            g = noise.line_shapes[kind](times, np.r_[0, self.waits]).T
            cumulant += (g[0].conj() + 2j * (g[1:] - g[1:, :1]).imag) * shares[kind]
        return np.exp(1j * (self.problem.carrier - self.settings.centre) * times / HBAR - cumulant)[..., None]

    def _means(self, bundle: Bundle, drawn: list[Drawn], pulses: Pulses, depth: int, poll: Poll) -> Values:
        """The response is (waits, stored times, 1 + regions)."""
        emitted, grid = bundle.emit(drawn, pulses, depth, poll), self.grid
        values = {FLUORESCENCE: grid.at_times(emitted.response.mean(axis=-1)) * self._frame}
        if len(emitted.parallel):
            values[PARALLEL] = grid.at_waits(emitted.parallel.mean(axis=-1))
        if self.settings.long_wait and self.settings.long_wait.relaxed_from is not None:
            values[SITES] = grid.at_waits(populations(emitted.amplitudes) @ pulses.sizes / pulses.sizes.sum())
        return values

    def by_dyad(
        self, bundle: Bundle, drawn: list[Drawn], pulses: Pulses, depth: int
    ) -> tuple[np.ndarray, np.ndarray]:
        emitted = bundle.emit(drawn, pulses, depth, lambda: None)
        return self.grid.at_times(emitted.response[:, :, 0]) * self._frame, emitted.amplitudes[-1]


class Relaxing(Waiting):
    """The populations of the sites alone, from the job's start. In a patch, those of the nearest few."""

    @property
    def rows(self) -> int:
        return _NEAREST if self.problem.sites > WHOLE_PART else self.problem.sites

    @cached_property
    def observables(self) -> Observables:
        return Observables(self.problem, self.problem.windows[DYNAMICS])

    def _clusters(self, own: Problem, ket: int, bra: int) -> tuple[np.ndarray, np.ndarray]:
        if not own.dynamics or own.dynamics.from_light:
            return super()._clusters(own, ket, bra)
        if (group := own.dynamics.group) is None:
            return np.array([own.dynamics.site or 0]), np.zeros(0, int)
        return group[[ket]] if self.settings.sites else group, np.zeros(0, int)

    def _drawn(self, seed: int) -> tuple[int, int, float]:
        """A patch lies around one site of a group."""
        if self.problem.dynamics and (group := self.problem.dynamics.group) is not None:
            return (
                int(len(group) * streams.uniform(seed, streams.DYNAMICS)) * bool(self.settings.sites),
                -1,
                1.0,
            )
        return super()._drawn(seed)

    def pulses(self, bundle: Bundle, seed: int, number: int, least: Extent) -> Pulses:
        pulses, request = bundle.pulses(seed, number, least), self.problem.dynamics
        if not request or request.from_light:
            return pulses._replace(sizes=pulses.sizes / self._strength)
        for lane, normals in enumerate(pulses.normals.T):
            if request.exciton is not None:
                own = streams.derived(seed, 2000 + DYADS * number + lane)
                state = self.observables.excitons(bundle.model, normals).one_of(request.exciton, own)
                pulses.variant.start[:, lane::DYADS] = state[:, None]
        return pulses

    @cached_property
    def _strength(self) -> float:
        return float(light_strengths(self.problem).sum()) or 1.0

    def _means(self, bundle: Bundle, drawn: list[Drawn], pulses: Pulses, depth: int, poll: Poll) -> Values:
        passage = bundle.watch(drawn, pulses, depth, poll)
        shares = self.grid.at_waits(populations(passage.amplitudes).mean(axis=2))
        values = {SITES: np.pad(shares, [(0, 0), (0, self.rows)])[:, : self.rows], TOTAL: shares.sum(axis=1)}
        values |= self._observed(bundle, passage, shares, pulses)
        traps, whole = bundle.patch.traps, not self.problem.has_bra or self.settings.decomposition.is_whole
        if whole and not (self.waits[0] or traps.spread):
            # Weights let the total stray from its known mean, and at first most of it is where it started.
            lacking = np.exp(-traps.common * self.waits) - values[TOTAL] / (values[TOTAL][0] or 1)
            for name in {SITES, TOTAL, POPULATION, EXCITONS} & set(values):
                values[name] = values[name] + np.multiply.outer(lacking, values[name][0])
        return values

    def _observed(self, bundle: Bundle, passage: Passage, shares: np.ndarray, pulses: Pulses) -> Values:
        return {}

    def by_dyad(
        self, bundle: Bundle, drawn: list[Drawn], pulses: Pulses, depth: int
    ) -> tuple[np.ndarray, np.ndarray]:
        amplitudes, _ = bundle.watch(drawn, pulses._replace(sizes=np.ones(DYADS)), depth, lambda: None)
        return self.grid.at_waits(populations(amplitudes)), amplitudes[-1]


class Watching(Relaxing):
    """With all that a job's `dynamics` stores."""

    def _observed(self, bundle: Bundle, passage: Passage, shares: np.ndarray, pulses: Pulses) -> Values:
        (amplitudes, lost), observables, sites = passage, self.observables, bundle.sites
        point, site = np.arange(len(shares)).repeat(len(sites)), np.tile(sites, len(shares))
        values = {POPULATION: observables.by_row(point, site, shares.ravel(), len(shares)).T}
        if EXCITONS in observables.series:
            excitons = [observables.excitons(bundle.model, normals) for normals in pulses.normals.T]
            pieces = np.array_split(amplitudes, 1 + amplitudes.size * len(sites) // _MOST_ELEMENTS)
            values[EXCITONS] = self.grid.at_waits(
                np.concatenate([self._by_exciton(bundle, own, excitons) for own in pieces])
            )
        if TRAPPED in observables.series:
            traps = bundle.patch.traps
            values[TRAPPED] = self.grid.at_waits(lost.mean(axis=2)) @ traps.shares[:, traps.kind_of_site].T
        if DISPLACEMENT in observables.series:
            values[DISPLACEMENT] = shares @ observables.squared_distances(bundle.model.system, sites)
        return values

    def _by_exciton(self, bundle: Bundle, amplitudes: np.ndarray, excitons: list[Excitons]) -> np.ndarray:
        """(waits, excitons), from (waits, sites, lanes). Each dyad has its own excitons."""
        ket, bra = np.split(np.moveaxis(amplitudes, 2, 0), 2)
        density = (ket[..., None] * bra[..., None, :].conj()).real
        if bundle.dressing and self.settings.long_wait and self.settings.long_wait.early_until:
            density = bundle.dressing.undressed((density + density.swapaxes(2, 3)) / 2)
        states = np.array([own.states for own in excitons])[:, None]
        shares = np.sum(density @ states * states, axis=2)
        return np.mean([own.evenly(one.T).T for own, one in zip(excitons, shares, strict=True)], axis=0)


def waits_of(problem: Problem) -> np.ndarray:
    """Of a problem with either fluorescence or dynamics."""
    if problem.dynamics:
        return problem.dynamics.time_step * np.arange(problem.dynamics.points, dtype=float)
    return np.array(problem.emission.t2, float)


def waiting(problem: Problem, settings: HybridSettings, waits: np.ndarray) -> Waiting:
    return (Watching if problem.dynamics else Emitting)(problem, settings, waits)
