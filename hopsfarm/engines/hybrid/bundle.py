"""The dyads of one ket and one bra cluster: their patch, their pulses, and what they emit."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.compiled.lanes import REAL, WIDE_LANES
from hopsfarm.engines.hybrid.noise import SteppedBath
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings
from hopsfarm.engines.hybrid.smoothing import dressed
from hopsfarm.model.model import Model
from hopsfarm.model.patches import nearest, strongly_coupled
from hopsfarm.model.problem import Spectra
from hopsfarm.model.zones import Zones
from hopsfarm.propagation.dyads import Dyads, Stepper, Variant, static_phases
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.noise import extended_normals
from hopsfarm.propagation.split import Steps
from hopsfarm.sampling.light import Illumination
from hopsfarm.task import Poll


class Setup(NamedTuple):
    """What all bundles of a job share. None of it depends on H."""

    settings: HybridSettings
    spectra: Spectra
    baths: Sequence[SteppedBath]
    kernels: Sequence[Steps]
    grid: Grid
    zones: Zones | None  # of the regions


class Pulses(NamedTuple):
    """Of eight dyads."""

    variant: Variant
    sizes: np.ndarray  # what the normalised dyads lack, with their weights
    fields: np.ndarray  # (3, DYADS)


class Emitted(NamedTuple):
    """By dyad, at the waits of the courses and at every step of t₃."""

    response: np.ndarray  # (waits, steps + 1, 1 + regions, DYADS)
    parallel: np.ndarray  # (waits, DYADS) at t₃ = 0, along the exciting field; empty unless it is wanted
    amplitudes: np.ndarray  # (sites, lanes) at the last wait


def patch_around(
    model: Model, settings: HybridSettings, ket: np.ndarray, bra: np.ndarray, count: int
) -> np.ndarray:
    """Nearest first, so that a larger patch or a larger bra leaves each site its noise."""
    if not count:
        return np.arange(model.sites)
    sources = np.union1d(ket, bra) if settings.decomposition.is_independent else ket
    sites = nearest(model.system, sources, settings.decomposition.reach, count=max(count, len(sources)))
    return np.r_[sites, np.setdiff1d(bra, sites)]


class Bundle:
    def __init__(self, model: Model, setup: Setup, ket: np.ndarray, bra: np.ndarray, count: int) -> None:
        assert setup.spectra.fluorescence
        settings, polarization = setup.settings, setup.spectra.polarization
        self._settings, self._oriented = settings, setup.spectra.fluorescence.anisotropy
        model = strongly_coupled(model, settings.smallest_coupling)
        self.sites = sites = patch_around(model, settings, ket, bra, count)
        self._patch = patch = model.patch(sites)
        self.kinds = np.asarray(patch.bath.kind_of_site)
        self._light = Illumination(
            model.system.dipoles, ket, bra, polarization.excite if polarization else None
        )
        order = sites.argsort()
        self._places = [order[sites[order].searchsorted(cluster)] for cluster in (ket, bra)]
        # Either half of a dyad can emit, unless the noise of t₃ is for the ket alone.
        # A halo as the ket of its cluster is as good a cut of the total as the reverse.
        halo = settings.decomposition.ket == "compact" and settings.decomposition.bra == "halo"
        self._symmetric = (halo or np.array_equal(ket, bra)) and not settings.smoothing
        structures = [bath.structure for bath in setup.baths if bath.structure]
        smoothed = dressed(patch.hamiltonian(settings.centre), structures, self.kinds) if structures else None
        centred = not settings.sites and patch.common.bath
        self._stepper = Stepper(patch, setup.kernels, settings.centre, settings.step, centred, smoothed)
        axes = polarization.detect.conj()[:, None] if polarization else np.eye(3)
        emitters = patch.system.dipoles.conj() @ axes
        # Single precision then holds whatever unit the dipoles have.
        unit = float(np.linalg.norm(emitters)) or 1.0
        self._emitters, self._factor = emitters / unit, unit**2 / axes.shape[1] ** 2
        regions = np.ones((1, len(sites)))
        if setup.zones:
            regions = np.r_[regions, setup.zones.members[:, setup.zones.of_site[sites]]]
        stepper, courses, emitters = self._stepper, setup.grid.courses, self._emitters
        self._dyads = cache(lambda depth: [Dyads(stepper, depth, c, emitters, regions) for c in courses])

    @property
    def links(self) -> int:
        return len(self._stepper.bare.value)

    @property
    def modes(self) -> int:
        return len(self._stepper.modes.site)

    def forget(self, depth: int) -> None:
        """Free the memory of the hierarchies, if that at this depth is large."""
        if self._dyads(depth)[0].auxiliaries * len(self.sites) > 50_000:
            self._dyads.cache_clear()

    def pulses(self, seed: int, number: int, shared_sites: int) -> Pulses:
        """Every other variant takes the noise with the opposite sign, and each deals it to other sites."""
        count, own = len(self.sites), streams.derived(seed, 1000 + number)
        rows = np.arange(count)
        if number > 1:
            random, kinds = streams.generator(seed, 500 + number // 2), self.kinds[:shared_sites]
            for group in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
                rows[group] = random.permutation(group)
        disorder = np.zeros((count, WIDE_LANES), REAL)
        if self._patch.system.disorder.any():
            normals = extended_normals(own, 0, (count, DYADS), (shared_sites, DYADS))
            disorder = static_phases(self._patch, normals, self._settings.step, not self._settings.sites)
        start = np.zeros((count, WIDE_LANES), complex)
        sizes, fields = np.zeros(DYADS), np.zeros((3, DYADS), complex)
        for lane in range(DYADS):
            drawn = streams.derived(own, 2 + lane)
            pulse = (
                self._light.oriented_pulse(drawn)
                if self._oriented
                else self._light.pulse(drawn, streams.FLUORESCENCE_AXIS)
            )
            if pulse is None:
                start[0, lane::DYADS] = 1
                continue
            start[self._places[0], lane] = pulse.ket.amplitudes
            start[self._places[1], lane + DYADS] = (pulse.bra or pulse.ket).amplitudes
            sizes[lane], fields[:, lane] = pulse.ket_size * pulse.bra_size * pulse.weight, pulse.field
        return Pulses(
            Variant(rows, -1.0 if number % 2 else 1.0, disorder, start), sizes * self._factor, fields
        )

    def emit(self, series: Sequence[np.ndarray], pulses: Pulses, depth: int, poll: Poll) -> Emitted:
        pairs = zip(self._dyads(depth), series, strict=True)
        emissions = [emission for dyads, own in pairs for emission in dyads.follow(own, pulses.variant, poll)]
        both = np.array([emission.response for emission in emissions])
        response = (both[..., :DYADS] + both[..., DYADS:]) / 2 if self._symmetric else both[..., :DYADS]
        parallel = np.zeros((0, DYADS))
        if self._oriented:
            along = np.tile(self._emitters @ pulses.fields, 2)
            seen = np.array([(along * emission.amplitudes).sum(axis=0) for emission in emissions])
            parallel = (seen[:, :DYADS] * seen[:, DYADS:].conj()).real
        return Emitted(response * pulses.sizes, parallel * pulses.sizes, emissions[-1].amplitudes)
