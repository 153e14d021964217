"""The part of a job's trajectories that paths compute. Each trajectory is a bundle of them."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from hopsfarm import streams
from hopsfarm.bath.complex_time import LineShape, shapes_of
from hopsfarm.engines.paths.bundle import Bundle, Patch, Sources, names_of
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.propagator import Stepper
from hopsfarm.engines.paths.settings import Contour, Halo, PathSettings
from hopsfarm.engines.protocol import Part
from hopsfarm.model.model import Model
from hopsfarm.model.patches import Reach, strongly_coupled
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.sampler import Decomposition, Sampler
from hopsfarm.sharing import shared
from hopsfarm.signals.fluorescence import emission_record
from hopsfarm.task import Poll, Sample, Tails
from hopsfarm.units import HBAR

_REMEMBERED_SITES = 2500  # in the clusters whose patches are kept ready, which take about 10 MB
_MOST_SHARED_PATCHES = 8  # with more, each is small beside the system, and a worker may as well cut it


def tiling(problem: Problem, settings: PathSettings) -> Decomposition:
    """The ket clusters of a linear response: the job's, or else as large as they pay."""
    ket, halo = problem.sampling.ket, settings.halo
    kind = "listed" if isinstance(ket, tuple) else ket or ("compact" if halo else "all")
    halo = halo or Halo(Reach(1.0, 1.0), 0.0, 0)
    return Decomposition(kind, "same", halo.tile, halo.reach, halo.least_share)


@shared
def _prepared(problem: Problem, settings: PathSettings, number: int, ket: int) -> tuple[Patch, Stepper]:
    """Of a system with few patches, each of which may be nearly as large as the system."""
    contour = settings.contours[number]
    patch = PathPart(problem, settings).patch(problem.model, contour, ket)
    return patch, Stepper(patch.hamiltonian, settings.radius, contour.segments(problem.bath.temperature))


class PathPart(Part[PathSettings]):
    splits_absorption = True

    @cached_property
    def sampler(self) -> Sampler:
        return shared(Sampler)(self.problem, tiling(self.problem, self.settings), linear=True)

    @cached_property
    def baths(self) -> list[LineShape]:
        bath, contours = self.problem.bath, (self.settings.noise_of or self.settings).contours
        span = max(c.spacing * c.points + (c.wait or 0) for c in contours)
        return shapes_of(bath.kinds, bath.temperature, span)

    @cached_property
    def _sources(self) -> list[Sources]:
        pairs = zip(self.settings.contours, (self.settings.noise_of or self.settings).contours, strict=True)
        return [Sources(self.problem.bath.temperature, self.baths, *pair) for pair in pairs]

    def patch(self, model: Model, contour: Contour, ket: int) -> Patch:
        """Emission is that of the whole system, whatever the ket."""
        settings, drawn = self.settings, self.settings.noise_of or self.settings
        if contour.slices:
            return Patch.around(model, np.arange(model.sites), settings.centre)
        near = strongly_coupled(model, drawn.smallest_coupling)
        least = drawn.halo.least_share if drawn.halo else 0.0
        cutoff = settings.smallest_coupling * (settings.smallest_coupling > drawn.smallest_coupling)
        return Patch.around(near, self.sampler.kets[ket], settings.centre, settings.halo, cutoff, least)

    def typical_patch(self, contour: Contour) -> Patch:
        return self.patch(
            self.problem.model.snapshot(0), contour, int(self.sampler.ket_lottery.pick(np.array(0.5)))
        )

    def bundle(self, model: Model, number: int, ket: int) -> Bundle:
        """Of a contour, on any model with these baths. Its noise is not factorised again."""
        contour, stepper = self.settings.contours[number], None
        if model is self.problem.model and ket in self._shared_kets(contour):
            patch, stepper = _prepared(self.problem, self.settings, number, ket)
        else:
            patch = self.patch(model, contour, ket)
        return Bundle(
            self.problem.spectra, contour, self._sources[number], patch, self.settings.radius, stepper
        )

    @cached_property
    def _bundle(self) -> Callable[[int, int, int], Bundle]:
        model, halo = self.problem.model, self.settings.halo
        remembered = lru_cache(max(4, _REMEMBERED_SITES // (halo.tile if halo else model.sites)))
        return remembered(lambda number, ket, snapshot: self.bundle(model.snapshot(snapshot), number, ket))

    def _shared_kets(self, contour: Contour) -> range:
        count = 1 if contour.slices else len(self.sampler.kets)
        fixed = contour.wait is None and not self.problem.system.varies
        return range(count if count <= _MOST_SHARED_PATCHES and fixed else 0)

    def warm_up(self) -> None:
        for number, contour in enumerate(self.settings.contours):
            for ket in self._shared_kets(contour):
                _prepared(self.problem, self.settings, number, ket)
            self._bundle(number, 0, 0).load_kernels()

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self.sampler.draw(start, stop)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        """Its ket is the one that `sampler` draws for this seed."""
        responses: dict[str, np.ndarray] = {}
        problem, seed, record, sites = self.problem, int(draw["seed"]), {}, 0
        drawn = int(self.sampler.ket_lottery.pick(streams.uniform(seed, streams.KET)))
        for number, contour in enumerate(self.settings.contours):
            ket, weight = (0, 1.0) if contour.slices else (drawn, self.sampler.ket_lottery.weight(drawn))
            bundle, tuning = self._bundle(number, ket, problem.model.snapshot_number(seed)), contour.tuning
            random = streams.generator(seed, streams.PATHS, number)
            total = sum(bundle.draw(random, tuning, poll) for _ in range(tuning.draws))
            for name, row in self.stored(contour, np.mean(total, axis=2), weight / tuning.draws).items():
                if contour.wait is None:
                    responses[name] = row
                else:
                    responses[name] = np.array([*responses.get(name, ()), row])
                    record = emission_record(responses[name], np.nan, contour.spacing)
            sites = max(sites, bundle.sites)
        return Sample(responses, {}, {**record, "sites": sites, "auxiliaries": 1})

    def stored(self, contour: Contour, means: np.ndarray, weight: float) -> dict[str, np.ndarray]:
        """From (points, signals) about the centre: each on all its stored times, about the carrier."""
        angle = (self.problem.carrier - self.settings.centre) * contour.spacing / HBAR
        frame = np.exp(1j * angle * np.arange(contour.points)) * weight
        names, windows = names_of(self.problem.spectra, contour.signals), self.problem.windows
        rows = {name: np.zeros(windows[name.partition("/")[0]].points, complex) for name in names}
        for row, mean in zip(rows.values(), means.T * frame, strict=True):
            row[: contour.points] = mean[: len(row)]
        return rows

    def tails(self, signal: str) -> Tails:
        return (
            "heavy"
            if any(c.tuning.heavy_tails for c in self.settings.contours if signal in c.signals)
            else "watched"
        )

    def _ends_early(self, contour: Contour) -> bool:
        return contour.points < max(self.problem.windows[name].points for name in contour.signals)

    def approximations(self) -> dict[str, float | bool]:
        contours = self.settings.contours
        return {
            "the step": True,
            "the early end of a response": any(map(self._ends_early, contours)),
            "the estimate of the partition function": any(contour.is_steady for contour in contours),
            "the halo of the paths": bool(self.settings.halo),
            "the weakest couplings": bool(self.settings.smallest_coupling),
        }

    def describe(self) -> list[str]:
        settings, lines = self.settings, []
        for contour in settings.contours:
            tuning = contour.tuning
            parts = [
                f"{tuning.draws * tuning.variants * PATHS:,} a trajectory, in steps of {contour.step:.3g} fs"
            ]
            if contour.is_steady:
                parts.append(f"{contour.slices} slices of imaginary time")
            if self._ends_early(contour):
                parts.append(
                    f"they end at {contour.spacing * (contour.points - 1):.4g} fs, "
                    "where the response has died"
                )
            when = "" if contour.wait is None else f" at t2 = {contour.wait:g} fs"
            lines.append(f"paths of {', '.join(contour.signals)}{when}: {'; '.join(parts)}")
        lines.append("the paths' steps aim at a bias under 0.3%, which `hopsfarm converge` measures")
        return lines + self.describe_patches()

    def describe_patches(self) -> list[str]:
        settings, lines = self.settings, []
        if halo := settings.halo:
            kets = (
                "the job's ket clusters"
                if self.problem.sampling.ket
                else f"clusters of up to {halo.tile} sites"
            )
            lines.append(f"paths start in {kets}, and go on in a halo around each, with a bias under 0.2%")
        if settings.smallest_coupling:
            lines.append(
                f"paths drop couplings below {settings.smallest_coupling:.2g} cm⁻¹, a bias under 0.2%"
            )
        return lines
