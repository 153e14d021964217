"""The part of a job's trajectories that the hybrid computes. Each is a bundle of dyads.

All of them run at the first level. Each deeper level takes a share of them, on the same noise, and adds its
difference from the level before, over that share. So the mean is that of the last level.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.hierarchy.assembly import emitting_zones
from hopsfarm.engines.hybrid.bundle import Bundle, Model
from hopsfarm.engines.hybrid.noise import Noise, stepped_baths
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings
from hopsfarm.job.spec import Job
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.split import made_positive
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.scales.times import Window
from hopsfarm.sharing import shared
from hopsfarm.signals import KINDS
from hopsfarm.signals.dynamics import region_name
from hopsfarm.signals.fluorescence import emission_record
from hopsfarm.task import BIAS, PROBED, Poll, Sample, Scalar, Series
from hopsfarm.units import HBAR

NAME = "fluorescence"
_REMEMBERED_BUNDLES = 4


class HybridPart:
    """`job` holds the fluorescence alone."""

    def __init__(self, job: Job, settings: HybridSettings, window: Window, carrier: float) -> None:
        assert job.spectra.fluorescence
        self.job, self.settings, self._window, self._carrier = job, settings, window, carrier
        self._request, self._times = job.spectra.fluorescence, window.spacing * np.arange(settings.points)
        waits = len(self._request.t2)
        self.scalars: tuple[Scalar | Series, ...] = (
            Scalar(NAME, "anisotropy", waits, ratio=True),
        ) * self._request.anisotropy
        if settings.probe:
            bias = Series(BIAS + NAME, (waits, window.points), KINDS[NAME].units, is_complex=True)
            self.scalars += bias, Series(PROBED, (1,), "")

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.job, self.settings.decomposition)

    @cached_property
    def model(self) -> Model:
        job, settings = self.job, self.settings
        grid = Grid(self._request.t2, self._times, settings.step, settings.smoothing)
        baths = stepped_baths(job.bath, settings.step, grid.steps, settings.smoothing)
        kernels = [
            made_positive(kernel.in_steps(settings.step), settings.period) for kernel in settings.kernels
        ]
        whole = not settings.sites
        common = whole and len(baths) == 1, whole and bool(np.ptp(job.system.disorder) == 0)
        return Model(settings, baths, kernels, grid, shared(emitting_zones)(job), *common)

    @cached_property
    def noise(self) -> Noise:
        model = self.model
        return Noise(model.baths, model.kernels, model.grid, self.settings.period, model.common_bath)

    @cached_property
    def frame(self) -> np.ndarray:
        """(t₂, times): the average over what all sites share, in the frame of the carrier."""
        model, system, times = self.model, self.job.system, self._times
        cumulant = np.zeros((len(self._request.t2), len(times)), complex)
        if model.common_bath:
            g = model.baths[0].exact(times, np.r_[0, self._request.t2]).T
            cumulant += g[0].conj() + 2j * (g[1:] - g[1:, :1]).imag
        if model.common_disorder:
            cumulant += (system.disorder[0] * times / HBAR) ** 2 / 2
        return np.exp(1j * (self._carrier - self.settings.centre) * times / HBAR - cumulant / system.sites)

    @cached_property
    def _bundles(self) -> Callable[[int, int, int, int], Bundle]:
        job, model, sampler = self.job, self.model, self.sampler

        @lru_cache(_REMEMBERED_BUNDLES)
        def bundle(ket: int, bra: int, snapshot: int, sites: int) -> Bundle:
            own = job.in_snapshot(snapshot) if job.system.snapshots else job
            return Bundle(own, model, sampler.kets[ket], sampler.within(own).bra_sites(ket, bra), sites)

        return bundle

    def bundle(self, seed: int, sites: int) -> tuple[Bundle, float]:
        """Of the clusters that this seed draws, with their weight."""
        (draw,) = self.sampler.clusters_of(np.array([seed], np.uint64))
        snapshot = streams.snapshot(seed, len(self.job.system.snapshots or ()))
        return self._bundles(int(draw["ket"]), int(draw["bra"]), snapshot, sites), float(draw["weight"])

    def warm_up(self) -> None:
        bundle, _ = self.bundle(0, self.settings.sites)
        series = self.noise.draw(0, bundle.kinds, self.settings.period, len(bundle.sites))
        bundle.emit(series, bundle.pulses(0, 0, len(bundle.sites)), 0, lambda: None)
        _ = self.frame

    def run(self, seed: int, poll: Poll) -> Sample:
        settings, own, chance = (
            self.settings,
            streams.derived(seed, streams.HYBRID),
            streams.uniform(seed, streams.LEVEL),
        )
        bundle, weight = self.bundle(seed, settings.sites)
        period, sites = settings.noise_of or (settings.period, settings.sites)
        sites = min(len(self.bundle(seed, sites)[0].sites), len(bundle.sites))
        series = self.noise.draw(own, bundle.kinds, period, sites)
        wanted = [level.share * settings.variants for level in settings.levels]
        response = parallel = finest = np.zeros(())
        for number in range(settings.variants):
            pulses, before = bundle.pulses(own, number, sites), (0.0, 0.0)
            for level, expected in zip(settings.levels, wanted, strict=True):
                if number + chance >= expected:
                    break
                emitted = bundle.emit(series, pulses, level.depth, poll)
                now = emitted.response.mean(axis=-1), emitted.parallel.mean(axis=-1)
                response, parallel = (
                    response + (now[0] - before[0]) / expected,
                    parallel + (now[1] - before[1]) / expected,
                )
                before = now
                if not number:
                    finest, depth = now[0], level.depth
        bundle.forget(depth)

        rows = self._stored(response) * weight
        responses = dict(zip([NAME, *map(region_name, range(1, len(rows)))], rows, strict=True))
        scalars = {}
        if self._request.anisotropy:  # (I∥ − I⊥) / (I∥ + 2I⊥), where the divisor is the sum over the axes
            total = rows[0, :, 0].real
            scalars["anisotropy"] = np.array(
                [3 * weight * self.model.grid.at_waits(parallel) - total, 2 * total]
            )
        if probe := settings.probe:
            scalars |= {BIAS + NAME: np.zeros_like(rows[0]), PROBED: np.array([float(chance < probe.chance)])}
            if chance < probe.chance:
                wider, _ = self.bundle(seed, probe.sites)
                series = self.noise.draw(own, wider.kinds, period, sites) if wider is not bundle else series
                finer = wider.emit(series, wider.pulses(own, 0, sites), probe.depth, poll).response.mean(
                    axis=-1
                )
                wider.forget(probe.depth)
                scalars[BIAS + NAME] = self._stored(finest - finer)[0] * (weight / probe.chance)
        basis = {"sites": len(bundle.sites), "auxiliaries": auxiliaries(bundle.modes, depth)}
        return Sample(responses, scalars, emission_record(rows[0], math.nan, self._window.spacing) | basis)

    def _stored(self, response: np.ndarray) -> np.ndarray:
        """(1 + regions, t₂, stored times)."""
        rows = np.zeros((response.shape[2], len(self.frame), self._window.points), complex)
        rows[..., : len(self._times)] = np.moveaxis(self.model.grid.at_times(response), 2, 0) * self.frame
        return rows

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
