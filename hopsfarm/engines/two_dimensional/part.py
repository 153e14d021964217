"""The part of a job's trajectories that computes its two-dimensional spectrum."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.two_dimensional import cost
from hopsfarm.engines.two_dimensional.patches import PatchResponses
from hopsfarm.engines.two_dimensional.responses import Responses
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.job.spec import Job
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.signals.two_dimensional import (
    NAME,
    PATHWAYS,
    PHASINGS,
    SPECTRUM,
    MapAxis,
    absorptive,
    frequency_count,
)
from hopsfarm.task import BIAS, DRAW, PROBED, Coordinate, Poll, Sample, Series

_PROBED = PROBED.replace(BIAS, f"{BIAS}{NAME}/")


class MapPart:
    def __init__(self, job: Job, settings: MapSettings) -> None:
        assert job.spectra.two_dimensional
        self.job, self.settings, self._request = job, settings, job.spectra.two_dimensional
        self.pathways = self._request.pathways  # those that are stored apart
        self._axes = self._axis(settings.points1), self._axis(settings.points)
        self.modes = sum(len(settings.baths[k].g) for k in job.bath.kind_of_site) if settings.baths else 0

    def _axis(self, points: int) -> MapAxis:
        spectra, spacing = self.job.spectra, self.settings.spacing
        count = frequency_count(points, spacing, spectra.resolution)
        return MapAxis(spacing * np.arange(points), self.settings.carrier, spectra.fixed_window, count)

    @cached_property
    def responses(self) -> Responses | PatchResponses:
        return Responses(self.job, self.settings)

    @cached_property
    def _expenses(self) -> list[float]:
        """Of each level, over the mean cost of a trajectory."""
        levels = self.settings.levels
        seconds = np.array([cost.seconds(self.job, self.settings, self.modes, one.depth) for one in levels])
        return list(seconds / (seconds @ [level.chance for level in levels]))

    @property
    def series(self) -> tuple[Series, ...]:
        (first, third), t2 = self._axes, np.array(self._request.t2, float)
        coordinates = {
            "time1": Coordinate(first.time, "fs"),
            "t2": Coordinate(t2, "fs"),
            "time": Coordinate(third.time, "fs"),
            "frequency1": Coordinate(first.frequency, "cm-1"),
            "frequency": Coordinate(third.frequency, "cm-1"),
        }
        about: dict[str, float | str] = {
            "carrier": self.settings.carrier,
            "window": self.job.spectra.fixed_window,
        }
        times = len(t2), len(first.time), len(third.time)
        frequencies = len(t2), len(first.frequency), len(third.frequency)
        names = [*PHASINGS, *(f"{pathway}/{name}" for pathway in self.pathways for name in PHASINGS)]
        return (
            Series(
                f"{NAME}/spectrum",
                frequencies,
                "dipole^4 fs^2",
                coordinates,
                about,
                judged="relative",
                tails="watched",
            ),
            *(Series(f"{NAME}/{name}", times, "dipole^4", coordinates, about, True) for name in names),
        )

    def spectrum(self, maps: np.ndarray) -> np.ndarray:
        """Of the sum of the pathways."""
        return absorptive(*self._axes, *maps.sum(axis=0))

    def describe(self) -> list[str]:
        settings, levels = self.settings, self.settings.levels
        lines = [f"{NAME}: by the {settings.engine}, in steps of {settings.step:.3g} fs"]
        if self.modes and levels[-1].depth:
            parts = (
                f"{level.depth} ({auxiliaries(self.modes, level.depth):,} auxiliaries) "
                f"for {100 * level.chance:g}%"
                for level in levels
            )
            lines.append(f"{NAME}: depth {', '.join(parts)} of the trajectories")
        if settings.bias:
            lines.append(f"{NAME}: the pilot puts the bias of the last depth at {settings.bias:.2%}")
        return lines

    def warm_up(self) -> None:
        self.responses.load_kernels()

    def draw(self, start: int, stop: int) -> np.ndarray:
        """For a job with no other part. Every trajectory excites the whole system."""
        draws = np.zeros(stop - start, DRAW)
        draws["index"], draws["bra"], draws["weight"] = np.arange(start, stop), -1, 1.0
        stream = streams.derived(self.job.sampling.seed, streams.TRAJECTORIES)
        draws["seed"] = streams.derived(stream, draws["index"].astype(np.uint64))
        return draws

    def run(self, seed: int, poll: Poll) -> Sample:
        """Each deeper level that the seed reaches adds its difference from the last, over its chance."""
        settings, stream = self.settings, streams.derived(seed, streams.MAPS)
        reached = [level for level in settings.levels if streams.uniform(stream, 0) < level.chance]
        maps = previous = np.zeros(())
        for level in reached:
            own = self.responses(streams.derived(stream, 1), level.depth, poll)
            maps, previous = maps + (own - previous) / level.chance, own
        values = dict(zip(PHASINGS, maps.sum(axis=0), strict=True)) | {"spectrum": self.spectrum(maps)}
        for pathway, both in zip(self.pathways, maps, strict=False):
            values |= {f"{pathway}/{name}": one for name, one in zip(PHASINGS, both, strict=True)}
        record = {"sites": self.job.system.sites, "auxiliaries": auxiliaries(self.modes, reached[-1].depth)}
        expense = sum(self._expenses[: len(reached)])
        return Sample({}, {f"{NAME}/{name}": value for name, value in values.items()}, record, expense)


def map_part(job: Job, settings: MapSettings) -> MapPart:
    return (PatchPart if settings.cut else MapPart)(job, settings)


class PatchPart(MapPart):
    """A few trajectories also run in a wider patch, on the same noise, which measures the bias of the cut."""

    def __init__(self, job: Job, settings: MapSettings) -> None:
        super().__init__(job, settings)
        assert settings.cut
        self._cut = settings.cut
        if settings.baths:
            self.modes = min(self.modes, self._cut.sites * max(len(bath.g) for bath in settings.baths))
        if self.pathways == PATHWAYS:
            self.pathways = ()

    @cached_property
    def responses(self) -> PatchResponses:
        return PatchResponses(self.job, self.settings)

    @property
    def series(self) -> tuple[Series, ...]:
        more = {"patch": self._cut.sites}
        own = [replace(series, attributes={**series.attributes, **more}) for series in super().series]
        probe = Series(BIAS + SPECTRUM, own[0].shape, own[0].units), Series(_PROBED, (1,), "")
        return (*own, *probe) if self._cut.probe_chance else tuple(own)

    def describe(self) -> list[str]:
        cut, lines = self._cut, super().describe()
        if cut.probe_sites:
            lines.append(
                f"{NAME}: a trajectory detects {cut.cluster} sites in a patch of {cut.sites}; "
                f"{100 * cut.probe_chance:g}% also run in one of {cut.probe_sites}, to measure the bias"
            )
        else:
            lines.append(f"{NAME}: a trajectory follows one uncoupled part, of up to {cut.sites} sites")
        if self.pathways:
            return [
                *lines,
                f"{NAME}: coherent scattering from distant pigments, which grows as N², is left out",
            ]
        return [*lines, f"{NAME}: only the sum of the pathways is stored, since each alone grows as N²"]

    def run(self, seed: int, poll: Poll) -> Sample:
        sample, stream = super().run(seed, poll), streams.derived(seed, streams.MAPS)
        noise, cut, scalars = streams.derived(stream, 1), self._cut, dict(sample.scalars)
        if cut.probe_chance:
            probed, excess = streams.uniform(stream, 2) < cut.probe_chance, np.zeros_like(scalars[SPECTRUM])
            if probed:
                depth = self.settings.levels[0].depth
                narrow, wide = (self.responses(noise, depth, poll, n) for n in (cut.sites, cut.probe_sites))
                excess = self.spectrum(narrow - wide) / cut.probe_chance
            scalars |= {BIAS + SPECTRUM: excess, _PROBED: np.full(1, float(probed))}
        return replace(
            sample, scalars=scalars, record={**sample.record, "sites": len(self.responses.sites(noise))}
        )
