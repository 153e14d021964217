"""The part of a job's trajectories that paths compute. Each trajectory is a bundle of them."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import streams
from hopsfarm.bath.complex_time import LineShape
from hopsfarm.engines.paths.bundle import Bundle, Sources
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.patch import Cutter, Patch
from hopsfarm.engines.paths.propagator import Stepper
from hopsfarm.engines.paths.settings import Contour, Halo, PathSettings
from hopsfarm.job.spec import Job
from hopsfarm.model.patches import Reach
from hopsfarm.sampling.sampler import Decomposition, Sampler
from hopsfarm.scales.times import Window, without_weak
from hopsfarm.sharing import shared
from hopsfarm.signals.fluorescence import emission_record
from hopsfarm.task import Poll, Sample
from hopsfarm.units import HBAR

_REMEMBERED_SITES = 20_000  # in the patches that are kept ready
_MOST_SHARED_PATCHES = 8


def tiling(job: Job, settings: PathSettings) -> Decomposition:
    """The ket clusters of a linear response: the job's, or else as large as they pay."""
    ket, halo = job.sampling.ket, settings.halo
    kind = "listed" if isinstance(ket, tuple) else ket or ("compact" if halo else "all")
    halo = halo or Halo(Reach(1.0, 1.0), 0.0, 0)
    return Decomposition(kind, "same", halo.tile, halo.reach, halo.least_share)


@shared
def strong_couplings(job: Job, cutoff: float) -> csr_array:
    return without_weak(job.system.couplings, cutoff)


@shared
def _prepared(job: Job, settings: PathSettings, number: int, ket: int) -> tuple[Patch, Stepper]:
    """Of a system with few patches, each of which may be nearly as large as the system."""
    contour = settings.contours[number]
    patch = PathPart(job, settings, {}, settings.centre).patch(contour, ket)
    return patch, Stepper(patch.hamiltonian, settings.radius, contour.segments(job.bath.temperature))


class PathPart:
    def __init__(self, job: Job, settings: PathSettings, windows: dict[str, Window], carrier: float) -> None:
        self.job, self.settings, self._windows, self._carrier = job, settings, windows, carrier

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.job, tiling(self.job, self.settings), linear=True)

    @cached_property
    def baths(self) -> list[LineShape]:
        span = max(
            c.spacing * c.points + (c.wait or 0) for c in (self.settings.noise_of or self.settings).contours
        )
        return [LineShape(kind, self.job.bath.temperature, span) for kind in self.job.bath.kinds]

    @cached_property
    def _cutter(self) -> Cutter:
        system, settings = self.job.system, self.settings
        couplings = strong_couplings(self.job, (settings.noise_of or settings).smallest_coupling)
        return Cutter(system, couplings, settings.centre, settings.smallest_coupling)

    def patch(self, contour: Contour, ket: int) -> Patch:
        """Emission is that of the whole system, whatever the ket."""
        system, halo, tighter = self.job.system, self.settings.halo, self.settings.noise_of
        if contour.slices:
            return Cutter(system, system.couplings, self.settings.centre).whole(np.arange(system.sites))
        if halo is None:
            return self._cutter.whole(self.sampler.kets[ket])
        drawn = tighter.halo.least_share if tighter and tighter.halo else None
        return self._cutter.around(self.sampler.kets[ket], halo.reach, halo.least_share, drawn)

    def typical_patch(self, contour: Contour) -> Patch:
        return self.patch(contour, int(self.sampler.ket_lottery.pick(np.array(0.5))))

    def in_snapshot(self, number: int) -> "PathPart":
        """With that snapshot as its system, and the same clusters and baths."""
        if not self.job.system.snapshots:
            return self
        part = PathPart(self.job.in_snapshot(number), self.settings, self._windows, self._carrier)
        part.sampler, part.baths = self.sampler, self.baths
        return part

    @cached_property
    def _sources(self) -> list[Sources]:
        pairs = zip(self.settings.contours, (self.settings.noise_of or self.settings).contours, strict=True)
        return [Sources(self.job, self.baths, *pair) for pair in pairs]

    @cached_property
    def _bundle(self) -> Callable[[int, int, int], Bundle]:
        contours, halo = self.settings.contours, self.settings.halo

        @lru_cache(max(4, _REMEMBERED_SITES // (halo.tile if halo else self.job.system.sites) // 8))
        def bundle(number: int, ket: int, snapshot: int) -> Bundle:
            contour, part = contours[number], self.in_snapshot(snapshot)
            if ket in self._shared_kets(contour):
                patch, stepper = _prepared(self.job, self.settings, number, ket)
            else:
                patch, stepper = part.patch(contour, ket), None
            return Bundle(part.job, contour, self._sources[number], patch, self.settings.radius, stepper)

        return bundle

    def _shared_kets(self, contour: Contour) -> range:
        count = 1 if contour.slices else len(self.sampler.kets)
        fixed = contour.wait is None and not self.job.system.snapshots
        return range(count if count <= _MOST_SHARED_PATCHES and fixed else 0)

    def warm_up(self) -> None:
        for number, contour in enumerate(self.settings.contours):
            for ket in self._shared_kets(contour):
                _prepared(self.job, self.settings, number, ket)
            self._bundle(number, 0, 0).load_kernels()

    def run(self, seed: int, poll: Poll) -> Sample:
        """Its ket is the one that `sampler` draws for this seed."""
        responses: dict[str, np.ndarray] = {}
        record, sites = {}, 0
        drawn = int(self.sampler.ket_lottery.pick(streams.uniform(seed, streams.KET)))
        snapshot = streams.snapshot(seed, len(self.job.system.snapshots or ()))
        for number, contour in enumerate(self.settings.contours):
            ket, weight = (0, 1.0) if contour.slices else (drawn, self.sampler.ket_lottery.weight(drawn))
            bundle, tuning = self._bundle(number, ket, snapshot), contour.tuning
            random = np.random.Generator(
                np.random.SFC64(streams.derived(streams.derived(seed, streams.PATHS), number))
            )
            total = sum(bundle.draw(random, tuning, poll) for _ in range(tuning.draws))
            angle = (self._carrier - self.settings.centre) * contour.spacing / HBAR
            frame = np.exp(1j * angle * np.arange(contour.points)) * (weight / tuning.draws)
            for name, mean in zip(contour.signals, np.mean(total, axis=2).T * frame, strict=True):
                row = np.zeros(self._windows[name].points, complex)
                row[: contour.points] = mean[: len(row)]
                if contour.wait is None:
                    responses[name] = row
                else:
                    responses[name] = np.array([*responses.get(name, ()), row])
                    record = emission_record(responses[name], np.nan, contour.spacing)
            sites = max(sites, bundle.sites)
        return Sample(responses, {}, {**record, "sites": sites, "auxiliaries": 1})


def describe(job: Job, settings: PathSettings, windows: dict[str, Window]) -> list[str]:
    lines = []
    for contour in settings.contours:
        tuning = contour.tuning
        parts = [
            f"{tuning.draws * tuning.variants * PATHS:,} a trajectory, in steps of {contour.step:.3g} fs"
        ]
        if contour.is_steady:
            parts.append(f"{contour.slices} slices of imaginary time")
        if contour.points < max(windows[name].points for name in contour.signals):
            parts.append(
                f"they end at {contour.spacing * (contour.points - 1):.4g} fs, where the response has died"
            )
        when = "" if contour.wait is None else f" at t2 = {contour.wait:g} fs"
        lines.append(f"paths of {', '.join(contour.signals)}{when}: {'; '.join(parts)}")
    lines.append("the paths' steps aim at a bias under 0.3%, which `hopsfarm converge` measures")
    if halo := settings.halo:
        kets = "the job's ket clusters" if job.sampling.ket else f"clusters of up to {halo.tile} sites"
        lines.append(f"paths start in {kets}, and go on in a halo around each, with a bias under 0.2%")
    if settings.smallest_coupling:
        lines.append(f"paths drop couplings below {settings.smallest_coupling:.2g} cm⁻¹, a bias under 0.2%")
    return lines
