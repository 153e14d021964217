"""The part of a job's trajectories that the hybrid computes. Each is a bundle of dyads.

All of them run at the first level, and a share of them at each deeper one.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.engines.hybrid.bundle import Bundle, Emitted, Setup
from hopsfarm.engines.hybrid.noise import Noise, stepped_baths
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings
from hopsfarm.engines.protocol import Part
from hopsfarm.model.problem import Problem, emitting_zones
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.split import made_positive
from hopsfarm.sampling.decomposition import bra_approximations
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.sharing import shared
from hopsfarm.signals.dynamics import region_name
from hopsfarm.signals.fluorescence import FLUORESCENCE, emission_record
from hopsfarm.task import Poll, Sample, Scalar, Tails
from hopsfarm.units import HBAR

_REMEMBERED_BUNDLES = 4  # a trajectory takes up to three: its own, that of its noise, and its probe's


class HybridPart(Part[HybridSettings]):
    def __init__(self, problem: Problem, settings: HybridSettings) -> None:
        super().__init__(problem, settings)
        self._request, self._window = problem.emission, problem.windows[FLUORESCENCE]
        self._times = self._window.spacing * np.arange(settings.points)
        self.scalars = (
            Scalar(FLUORESCENCE, "anisotropy", len(self._request.t2), ratio=True),
        ) * self._request.anisotropy
        if settings.probe:
            self._probed = multilevel.Probed(self.response_series(), settings.probe.chance)
            self.scalars += self._probed.series

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.problem, self.settings.decomposition)

    @cached_property
    def setup(self) -> Setup:
        problem, settings = self.problem, self.settings
        grid = Grid(self._request.t2, self._times, settings.step, settings.smoothing)
        baths = stepped_baths(problem.bath, settings.step, grid.steps, settings.smoothing)
        kernels = [
            made_positive(kernel.in_steps(settings.step), settings.period) for kernel in settings.kernels
        ]
        return Setup(settings, problem.spectra, baths, kernels, grid, shared(emitting_zones)(problem))

    @cached_property
    def noise(self) -> Noise:
        setup, centred = self.setup, not self.settings.sites and self.problem.model.common.bath
        return Noise(setup.baths, setup.kernels, setup.grid, self.settings.period, centred)

    @cached_property
    def frame(self) -> np.ndarray:
        """(t₂, times): the average over what all sites share, in the frame of the carrier."""
        model, times = self.problem.model, self._times
        cumulant = np.zeros((len(self._request.t2), len(times)), complex)
        if not self.settings.sites:  # a patch shares its noise with a wider one, and so keeps its mean
            cumulant += model.common.cumulant(times)
            if model.common.bath:
                g = self.setup.baths[0].exact(times, np.r_[0, self._request.t2]).T
                cumulant += (g[0].conj() + 2j * (g[1:] - g[1:, :1]).imag) / model.sites
        return np.exp(1j * (self.problem.carrier - self.settings.centre) * times / HBAR - cumulant)

    @cached_property
    def _bundles(self) -> Callable[[int, int, int, int], Bundle]:
        problem, setup, sampler = self.problem, self.setup, self.sampler

        @lru_cache(_REMEMBERED_BUNDLES)
        def bundle(ket: int, bra: int, snapshot: int, sites: int) -> Bundle:
            own = problem.on(problem.model.snapshot(snapshot))
            return Bundle(own.model, setup, sampler.kets[ket], sampler.within(own).bra_sites(ket, bra), sites)

        return bundle

    def bundle(self, seed: int, sites: int) -> tuple[Bundle, float]:
        """Of the clusters that this seed draws, with their weight."""
        (draw,) = self.sampler.clusters_of(np.array([seed], np.uint64))
        snapshot = self.problem.model.snapshot_number(seed)
        return self._bundles(int(draw["ket"]), int(draw["bra"]), snapshot, sites), float(draw["weight"])

    def warm_up(self) -> None:
        bundle, _ = self.bundle(0, self.settings.sites)
        series = self.noise.draw(0, bundle.kinds, self.settings.period, len(bundle.sites))
        bundle.emit(series, bundle.pulses(0, 0, len(bundle.sites)), 0, lambda: None)
        _ = self.frame

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self.sampler.draw(start, stop)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        settings, seed = self.settings, int(draw["seed"])
        own, chance = streams.derived(seed, streams.HYBRID), streams.uniform(seed, streams.LEVEL)
        bundle, weight = self.bundle(seed, settings.sites)
        period, sites = settings.noise_of or (settings.period, settings.sites)
        sites = min(len(self.bundle(seed, sites)[0].sites), len(bundle.sites))
        series = self.noise.draw(own, bundle.kinds, period, sites)
        expected = [level.share * settings.variants for level in settings.levels]  # variants at each level
        depths, values = [], []
        for number in range(settings.variants):
            pulses = bundle.pulses(own, number, sites)
            depths.append(
                [
                    level.depth
                    for level, count in zip(settings.levels, expected, strict=True)
                    if number + chance < count
                ]
            )
            values.append([_means(bundle.emit(series, pulses, depth, poll)) for depth in depths[-1]])
        sums = [multilevel.combined(reached, expected) for reached in values]
        response, parallel = (
            np.sum([one[name] for one in sums], axis=0) for name in ("response", "parallel")
        )
        bundle.forget(depth := depths[0][-1])

        rows = self._stored(response) * weight
        responses = dict(zip([FLUORESCENCE, *map(region_name, range(1, len(rows)))], rows, strict=True))
        scalars = {}
        if self._request.anisotropy:  # (I∥ − I⊥) / (I∥ + 2I⊥), where the divisor is the sum over the axes
            total = rows[0, :, 0].real
            scalars["anisotropy"] = np.array(
                [3 * weight * self.setup.grid.at_waits(parallel) - total, 2 * total]
            )
        if (probe := settings.probe) and chance < probe.chance:
            wider, _ = self.bundle(seed, probe.sites)
            series = self.noise.draw(own, wider.kinds, period, sites) if wider is not bundle else series
            finer = _means(wider.emit(series, wider.pulses(own, 0, sites), probe.depth, poll))
            wider.forget(probe.depth)
            scalars |= self._probed.values(
                *({FLUORESCENCE: self._stored(one["response"])[0] * weight} for one in (values[0][-1], finer))
            )
        elif probe:
            scalars |= self._probed.values()
        basis = {"sites": len(bundle.sites), "auxiliaries": auxiliaries(bundle.modes, depth)}
        return Sample(responses, scalars, emission_record(rows[0], math.nan, self._window.spacing) | basis)

    def _stored(self, response: np.ndarray) -> np.ndarray:
        """(1 + regions, t₂, stored times)."""
        rows = np.zeros((response.shape[2], len(self.frame), self._window.points), complex)
        rows[..., : len(self._times)] = np.moveaxis(self.setup.grid.at_times(response), 2, 0) * self.frame
        return rows

    def tails(self, signal: str) -> Tails:
        return "heavy" if self.settings.heavy_tails else "watched"

    def approximations(self) -> dict[str, float | bool]:
        settings, smoothing = self.settings, self.settings.smoothing
        return {
            "the step": True,
            "the basis": bool(settings.depth) and not settings.probe,
            "the patch": bool(settings.sites) and not settings.probe,
            "the smoothing": bool(smoothing) if not (smoothing and smoothing.effect) else smoothing.effect,
            "the early end of a response": settings.points < self._window.points,
            "the weakest couplings": bool(settings.smallest_coupling),
            **bra_approximations(self.problem, settings.decomposition),
        }

    def describe(self) -> list[str]:
        settings, modes = self.settings, max(len(kernel.g) for kernel in self.settings.kernels)
        where = f", on {settings.sites:,} sites around the pulse" * bool(settings.sites)
        dyads = DYADS * settings.variants
        lines = [f"hybrid: {dyads} dyads a trajectory, in steps of {settings.step:.3g} fs{where}"]
        if modes:
            shares = ", ".join(f"{level.depth} for {100 * level.share:.2g}%" for level in settings.levels[1:])
            depths = f"depth {settings.levels[0].depth}" + f", and {shares} of the dyads" * bool(shares)
            lines.append(f"hybrid: {modes} mode{'s' * (modes > 1)} a site at {depths}; the rest is noise")
        else:
            lines.append("hybrid: the whole bath is noise")
        if smoothing := settings.smoothing:
            lines.append(
                f"hybrid: from {smoothing.lead:g} fs after the pulse to {smoothing.tail:g} fs before t2, the "
                f"bath's lines are broadened by {smoothing.broadening:.0%}, and modes above "
                f"{smoothing.top:g} cm⁻¹ only weaken the couplings"
            )
        return lines


def _means(emitted: Emitted) -> dict[str, np.ndarray]:
    return {"response": emitted.response.mean(axis=-1), "parallel": emitted.parallel.mean(axis=-1)}
