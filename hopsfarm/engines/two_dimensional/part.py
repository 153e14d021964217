"""The part of a job's trajectories that computes its two-dimensional spectrum."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.bath import Expansion
from hopsfarm.engines.protocol import Part
from hopsfarm.engines.two_dimensional import cost
from hopsfarm.engines.two_dimensional.checks import Checks, check_series
from hopsfarm.engines.two_dimensional.patches import PatchResponses
from hopsfarm.engines.two_dimensional.responses import Responses
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.dyads import auxiliaries
from hopsfarm.propagation.split import fit_approximations
from hopsfarm.propagation.stand_in.bath import stand_in_words
from hopsfarm.signals.two_dimensional import (
    PATHWAYS,
    PHASINGS,
    SPECTRUM,
    TWO_DIMENSIONAL,
    MapAxis,
    absorptive,
    frequency_count,
)
from hopsfarm.task import Coordinate, Poll, Sample, Series


class MapPart(Part[MapSettings]):
    def __init__(self, problem: Problem, settings: MapSettings) -> None:
        super().__init__(problem, settings)
        self._request = problem.maps
        self.pathways = self._request.pathways  # those that are stored apart
        self._axes = self._axis(settings.points1), self._axis(settings.points)
        self.modes = sum(len(settings.baths[k].g) for k in problem.bath.kind_of_site) if settings.baths else 0

    def _axis(self, points: int) -> MapAxis:
        spectra, spacing = self.problem.spectra, self.settings.spacing
        count = frequency_count(points, spacing, spectra.resolution)
        return MapAxis(spacing * np.arange(points), self.settings.carrier, spectra.fixed_window, count)

    @cached_property
    def responses(self) -> Responses | PatchResponses:
        return Responses(self.problem, self.settings)

    @cached_property
    def _expenses(self) -> list[float]:
        """Of each level, over the mean cost of a trajectory."""
        levels = self.settings.levels
        seconds = np.array(
            [cost.seconds(self.problem, self.settings, self.modes, one.depth) for one in levels]
        )
        return list(seconds / (seconds @ [level.chance for level in levels]))

    @cached_property
    def scalars(self) -> tuple[Series, ...]:  # type: ignore[override]
        return *self._series(), *check_series(self.problem, self.settings)

    @cached_property
    def _checks(self) -> Checks:
        assert isinstance(self.responses, Responses)
        return Checks(self.problem, self.settings, self.responses)

    def _series(self) -> tuple[Series, ...]:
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
            "window": self.problem.spectra.fixed_window,
        }
        times = len(t2), len(first.time), len(third.time)
        frequencies = len(t2), len(first.frequency), len(third.frequency)
        names = [*PHASINGS, *(f"{pathway}/{name}" for pathway in self.pathways for name in PHASINGS)]
        return (
            Series(
                f"{TWO_DIMENSIONAL}/spectrum",
                frequencies,
                "dipole^4 fs^2",
                coordinates,
                about,
                judged="relative",
                tails="watched",
            ),
            *(
                Series(f"{TWO_DIMENSIONAL}/{name}", times, "dipole^4", coordinates, about, True)
                for name in names
            ),
        )

    def spectrum(self, maps: np.ndarray) -> np.ndarray:
        """Of the sum of the pathways."""
        return absorptive(*self._axes, *maps.sum(axis=0))

    def describe(self) -> list[str]:
        settings, levels = self.settings, self.settings.levels
        lines = [f"{TWO_DIMENSIONAL}: by the {settings.engine}, in steps of {settings.step:.3g} fs"]
        if settings.stand_ins:
            lines.append(f"{TWO_DIMENSIONAL}: {stand_in_words(settings.stand_ins)}")
        if settings.real_bath:
            lines.append(
                f"{TWO_DIMENSIONAL}: t1, t3 and {settings.real_bath:g} fs at each end of t2 are exact"
            )
        if self.modes and levels[-1].depth:
            parts = (
                f"{level.depth} ({auxiliaries(self.modes, level.depth):,} auxiliaries) "
                f"for {100 * level.chance:g}%"
                for level in levels
            )
            lines.append(f"{TWO_DIMENSIONAL}: depth {', '.join(parts)} of the trajectories")
        if settings.bias:
            lines.append(
                f"{TWO_DIMENSIONAL}: the pilot puts the bias of the last depth at {settings.bias:.2%}"
            )
        return lines

    def warm_up(self) -> None:
        self.responses.load_kernels()

    @property
    def fits(self) -> tuple[Expansion, ...]:
        return () if self.settings.stand_ins else self.settings.baths

    def approximations(self) -> dict[str, float | bool]:
        settings, cut, fitted = self.settings, self.settings.cut, self.settings.engine == "hierarchy"
        return {
            "the step": True,
            "the window of the maps": True,
            "the depth of the maps": settings.bias or bool(settings.levels[-1].depth),
            **(fit_approximations(self.problem.bath, settings.baths) if fitted else {}),
            "the fit of the stand-in": max((own.error for own in settings.stand_ins), default=False),
            "the weakest couplings": bool(cut and cut.smallest_coupling),
            "coherent scattering": bool(cut and self.pathways),
        }

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        stream = streams.derived(int(draw["seed"]), streams.MAPS)
        reached = [level for level in self.settings.levels if streams.uniform(stream, 0) < level.chance]
        own = [{"maps": self.responses(streams.derived(stream, 1), level.depth, poll)} for level in reached]
        maps = multilevel.combined(own, [level.chance for level in reached])["maps"]
        values = dict(zip(PHASINGS, maps.sum(axis=0), strict=True)) | {"spectrum": self.spectrum(maps)}
        for pathway, both in zip(self.pathways, maps, strict=False):
            values |= {f"{pathway}/{name}": one for name, one in zip(PHASINGS, both, strict=True)}
        record = {"sites": self.problem.sites, "auxiliaries": auxiliaries(self.modes, reached[-1].depth)}
        expense = sum(self._expenses[: len(reached)])
        checked = self._checks.values(stream, poll) if self.settings.check_chance else {}
        named = {f"{TWO_DIMENSIONAL}/{name}": value for name, value in values.items()}
        return Sample({}, named | checked, record, expense)


def map_part(problem: Problem, settings: MapSettings) -> MapPart:
    return (PatchPart if settings.cut else MapPart)(problem, settings)


class PatchPart(MapPart):
    """A few trajectories also run in a wider patch, on the same noise, which measures the bias of the cut."""

    def __init__(self, problem: Problem, settings: MapSettings) -> None:
        super().__init__(problem, settings)
        assert settings.cut
        self._cut = settings.cut
        if settings.baths:
            self.modes = min(self.modes, self._cut.sites * max(len(bath.g) for bath in settings.baths))
        if self.pathways == PATHWAYS:
            self.pathways = ()

    @cached_property
    def responses(self) -> PatchResponses:
        return PatchResponses(self.problem, self.settings)

    @cached_property
    def _probed(self) -> multilevel.Probed:
        return multilevel.Probed(super()._series()[:1], self._cut.probe_chance, f"{TWO_DIMENSIONAL}/")

    def _series(self) -> tuple[Series, ...]:
        own = (replace(s, attributes={**s.attributes, "patch": self._cut.sites}) for s in super()._series())
        return *own, *self._probed.series * bool(self._cut.probe_chance)

    def describe(self) -> list[str]:
        cut, lines = self._cut, super().describe()
        if cut.probe_sites:
            lines.append(
                f"{TWO_DIMENSIONAL}: a trajectory detects {cut.cluster} sites in a patch of {cut.sites}; "
                f"{100 * cut.probe_chance:g}% also run in one of {cut.probe_sites}, to measure the bias"
            )
        else:
            lines.append(
                f"{TWO_DIMENSIONAL}: a trajectory follows one uncoupled part, of up to {cut.sites} sites"
            )
        apart = "coherent scattering from distant pigments, which grows as N², is left out"
        summed = "only the sum of the pathways is stored, since each alone grows as N²"
        return [*lines, f"{TWO_DIMENSIONAL}: {apart if self.pathways else summed}"]

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        sample, stream = super().run(draw, ranking, poll), streams.derived(int(draw["seed"]), streams.MAPS)
        noise, cut, scalars = streams.derived(stream, 1), self._cut, dict(sample.scalars)
        if cut.probe_chance:
            widths = (cut.sites, cut.probe_sites) * (streams.uniform(stream, 2) < cut.probe_chance)
            maps = (self.responses(noise, self.settings.levels[0].depth, poll, sites) for sites in widths)
            scalars |= self._probed.values(*({SPECTRUM: self.spectrum(own)} for own in maps))
        return replace(
            sample, scalars=scalars, record={**sample.record, "sites": len(self.responses.sites(noise))}
        )
