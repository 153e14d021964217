"""The dyads of one ket and one bra cluster: their patch, their pulses, and what they emit."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.compiled.lanes import REAL, WIDE_LANES
from hopsfarm.engines.hybrid.cost import Size
from hopsfarm.engines.hybrid.noise import Drawn, Noise
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings
from hopsfarm.model.model import Model
from hopsfarm.model.patches import nearest, strongly_coupled
from hopsfarm.model.problem import Spectra
from hopsfarm.model.zones import Zones
from hopsfarm.propagation.dyads import Dyads, Passage, Stepper, Variant, populations, static_phases
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.noise import extended_normals
from hopsfarm.propagation.stand_in.dressing import Dressing
from hopsfarm.sampling.light import Illumination
from hopsfarm.task import Poll


class Setup(NamedTuple):
    """What all bundles of a job share. None of it depends on H."""

    settings: HybridSettings
    spectra: Spectra
    noise: Noise
    grid: Grid
    zones: Zones | None  # of the regions
    centred: bool  # whether what all sites share is left out, and averaged exactly


class Extent(NamedTuple):
    """Of a patch. A wider one lists the same sites and baths first."""

    sites: int
    baths: int


class Pulses(NamedTuple):
    """Of eight dyads."""

    variant: Variant
    sizes: np.ndarray  # what the normalised dyads lack, with their weights
    fields: np.ndarray  # (3, DYADS)
    normals: np.ndarray  # (sites, DYADS) of the disorder


class Emitted(NamedTuple):
    """By dyad, at the waits of the courses and at every step of t₃."""

    response: np.ndarray  # (waits, steps + 1, 1 + regions, DYADS)
    parallel: np.ndarray  # (waits, DYADS) at t₃ = 0, along the exciting field; empty unless it is wanted
    amplitudes: np.ndarray  # (waits, sites, lanes)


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
        """With an empty `bra` there is no light, and the ket is where the excitation starts."""
        settings, polarization, noise = setup.settings, setup.spectra.polarization, setup.noise
        self.model, self._settings = model, settings
        self._oriented = bool(setup.spectra.fluorescence and setup.spectra.fluorescence.anisotropy)
        model = strongly_coupled(model, settings.smallest_coupling)
        self.sites = sites = patch_around(model, settings, ket, bra, count)
        self.patch = patch = model.patch(sites)
        self.kinds = patch.kind_of_bath
        self.extent = Extent(len(sites), len(self.kinds))
        field = polarization.excite if polarization else None
        self._light = Illumination(model.system.dipoles, ket, bra, field) if len(bra) else None
        order = sites.argsort()
        self._places = [order[sites[order].searchsorted(cluster)] for cluster in (ket, bra)]
        # Either half of a dyad can emit, unless the noise of t₃ is for the ket alone.
        # A halo as the ket of its cluster is as good a cut of the total as the reverse.
        halo = settings.decomposition.ket == "compact" and settings.decomposition.bra == "halo"
        ends = settings.smoothing or (long := settings.long_wait) and (long.tail or long.throughout)
        self._symmetric = (halo or np.array_equal(ket, bra)) and not ends
        self.dressing = None
        if noise.dressing is not None:
            self.dressing = Dressing(patch, settings.centre, noise.dressing)
        dressed = self.dressing.hamiltonian if self.dressing else None
        self._stepper = Stepper(
            patch, noise.kernels, settings.centre, settings.step, setup.centred, dressed, noise.feedback
        )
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

    def size(self, grid: Grid) -> Size:
        links, on = len(self._stepper.bare.value), self._stepper.couplings
        if on:  # each layer is turned, scaled and turned back
            links += len(on.rotations.value) // 2 + 2 * on.local.size
        return Size.of(len(self.sites), links, self.modes, grid, len(self.kinds))

    @property
    def modes(self) -> int:
        return len(self._stepper.modes.site)

    def forget(self, depth: int) -> None:
        """Free the memory of the hierarchies, if that at this depth is large."""
        if self._dyads(depth)[0].auxiliaries * len(self.sites) > 50_000:
            self._dyads.cache_clear()

    def pulses(self, seed: int, number: int, shared: Extent) -> Pulses:
        """Every other variant takes the noise with the opposite sign, and each deals it to other sites."""
        count, own = len(self.sites), streams.derived(seed, 1000 + number)
        rows = np.arange(len(self.kinds))
        if number > 1:
            random, kinds = streams.generator(seed, 500 + number // 2), self.kinds[: shared.baths]
            for group in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
                rows[group] = random.permutation(group)
        disorder, normals = np.zeros((count, WIDE_LANES), REAL), np.zeros((count, DYADS), REAL)
        if self.patch.system.disorder.any():
            normals = extended_normals(own, 0, (count, DYADS), (shared.sites, DYADS))
            disorder = static_phases(self.patch, normals, self._settings.step, not self._settings.sites)
        start = np.zeros((count, WIDE_LANES), complex)
        sizes, fields = np.zeros(DYADS), np.zeros((3, DYADS), complex)
        variant = Variant(rows, -1.0 if number % 2 else 1.0, disorder, start)
        if not self._light:
            # The sites of a group take turns, from any of them.
            turns = (
                streams.derived(seed, streams.DYNAMICS) % len(self._places[0])
                + number * DYADS
                + np.arange(DYADS)
            )
            start[np.tile(self._places[0][turns % len(self._places[0])], 2), np.arange(WIDE_LANES)] = 1
            return Pulses(variant, sizes + 1, fields, normals)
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
        return Pulses(variant, sizes, fields, normals)

    def watch(self, drawn: Sequence[Drawn], pulses: Pulses, depth: int, poll: Poll) -> Passage:
        """The kets carry the sizes."""
        amplitudes, lost = self._dyads(depth)[0].watch(drawn[0].series, pulses.variant, poll)
        amplitudes[..., :DYADS] *= pulses.sizes
        return Passage(amplitudes, lost * pulses.sizes)

    def emit(self, drawn: Sequence[Drawn], pulses: Pulses, depth: int, poll: Poll) -> Emitted:
        emissions = [
            emission
            for dyads, (series, ends) in zip(self._dyads(depth), drawn, strict=True)
            for emission in dyads.follow(series, pulses.variant, poll, ends)
        ]
        both, amplitudes = (np.array(column) for column in zip(*emissions, strict=True))
        response = (both[..., :DYADS] + both[..., DYADS:]) / 2 if self._symmetric else both[..., :DYADS]
        parallel, sizes = np.zeros((0, DYADS)), pulses.sizes * self._factor
        if self._oriented:
            parallel = populations((np.tile(self._emitters @ pulses.fields, 2) * amplitudes).sum(axis=1))
        return Emitted(response * sizes, parallel * sizes, amplitudes)
