"""What each signal stores of its maps."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm.engines.two_dimensional.part import MapPart
from hopsfarm.engines.two_dimensional.pumped import Pumped, PumpedPopulations
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.observables import Observables
from hopsfarm.signals.dynamics import DYNAMICS, EXCITED, EXCITONS, POPULATION, TRAPPED, region_name
from hopsfarm.signals.fluorescence import FLUORESCENCE, emission_record
from hopsfarm.signals.two_dimensional import (
    PATHWAYS,
    PHASINGS,
    SPECTRUM,
    TWO_DIMENSIONAL,
    MapAxis,
    Pathway,
    absorptive,
    frequency_count,
)
from hopsfarm.task import Coordinate, Sample, Scalar, Series


class TwoDimensionalPart(MapPart):
    @property
    def pathways(self) -> tuple[Pathway, ...]:
        """Those that are stored apart."""
        return () if self.settings.cut and self._request.pathways == PATHWAYS else self._request.pathways

    @cached_property
    def _axes(self) -> tuple[MapAxis, MapAxis]:
        return self._axis(self.settings.points1), self._axis(self.settings.points)

    def _axis(self, points: int) -> MapAxis:
        spectra, spacing = self.problem.spectra, self.settings.spacing
        count = frequency_count(points, spacing, spectra.resolution)
        return MapAxis(spacing * np.arange(points), self.settings.carrier, spectra.fixed_window, count)

    def _own(self) -> tuple[Series, ...]:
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
            **({"patch": self.settings.cut.sites} if self.settings.cut else {}),
        }
        times = len(t2), len(first.time), len(third.time)
        frequencies = len(t2), len(first.frequency), len(third.frequency)
        names = [*PHASINGS, *(f"{pathway}/{name}" for pathway in self.pathways for name in PHASINGS)]
        return (
            Series(
                SPECTRUM, frequencies, "dipole^4 fs^2", coordinates, about, judged="relative", tails="watched"
            ),
            *(
                Series(f"{TWO_DIMENSIONAL}/{name}", times, "dipole^4", coordinates, about, True)
                for name in names
            ),
        )

    def _mean(self) -> Series:
        return self._own()[0]

    def spectrum(self, maps: np.ndarray) -> np.ndarray:
        """Of the sum of the pathways."""
        return absorptive(*self._axes, *maps.sum(axis=0))

    def _sample(self, maps: np.ndarray) -> Sample:
        values = dict(zip(PHASINGS, maps.sum(axis=0), strict=True)) | {"spectrum": self.spectrum(maps)}
        for pathway, both in zip(self.pathways, maps, strict=False):
            values |= {f"{pathway}/{name}": one for name, one in zip(PHASINGS, both, strict=True)}
        return Sample({}, {f"{TWO_DIMENSIONAL}/{name}": value for name, value in values.items()}, {})

    def approximations(self) -> dict[str, float | bool]:
        return super().approximations() | {"the window of the maps": True}


class SpectrumPart(MapPart):
    """Transient absorption, or the fluorescence after a pump of finite length."""

    kind = Pumped

    def __init__(self, problem: Problem, settings: MapSettings) -> None:
        super().__init__(problem, settings)
        request, self._points = problem.spectra.requests[self._signal], problem.windows[self._signal].points
        regions = map(region_name, range(1, len(getattr(request, "regions", ())) + 1))
        self._names = [self._signal, *regions, *getattr(request, "parts", ())]
        self._anisotropy = getattr(request, "scalar", "anisotropy")
        self._oriented = getattr(request, "anisotropy", False)

    def _own(self) -> tuple[Scalar, ...]:
        return (Scalar(self._signal, self._anisotropy, len(self._request.t2), ratio=True),) * self._oriented

    def _mean(self) -> Series:
        return self.response_series()[0]

    def spectrum(self, maps: np.ndarray) -> np.ndarray:
        points, spacing = self.settings.points, self.settings.spacing
        return MapAxis(spacing * np.arange(points), 0.0, "cosine", 2 * points)(maps[0, 0]).real

    def _sample(self, maps: np.ndarray) -> Sample:
        rows = np.pad(maps[:, 0, :, 0], [(0, 0), (0, 0), (0, self._points - self.settings.points)])
        scalars, emits = {}, self._signal == FLUORESCENCE
        if self._oriented:
            parallel, perpendicular = rows[-2:, :, 0].real
            scalars[self._anisotropy] = np.array([parallel - perpendicular, parallel + 2 * perpendicular])
        record = emission_record(rows[0], math.nan, self.settings.spacing) if emits else {}
        return Sample(dict(zip(self._names, rows, strict=False)), scalars, record)

    def approximations(self) -> dict[str, float | bool]:
        return super().approximations() | {"the early end of a response": self.settings.points < self._points}


class PopulationPart(MapPart):
    """The dynamics after a pump of finite length."""

    kind = PumpedPopulations

    @cached_property
    def _observables(self) -> Observables:
        return Observables(self.problem, self.problem.windows[DYNAMICS])

    def _own(self) -> tuple[Series, ...]:
        own = (replace(series, tails="watched") for series in self._observables.series.values())
        return *own, Series(EXCITED, (1,), "")

    def _mean(self) -> Series:
        return self._observables.series[POPULATION]

    def spectrum(self, maps: np.ndarray) -> np.ndarray:
        return maps[0, 0].real

    def _sample(self, maps: np.ndarray) -> Sample:
        sites, traps, values = self.problem.sites, self.problem.model.traps, maps[0, 0, :, 0].real
        shares, lost, excitons, made = np.split(
            values / self.responses.unit**4, [sites, 2 * sites, -1], axis=1
        )
        point, site = np.indices(shares.shape).reshape(2, -1)
        found = {
            POPULATION: self._observables.by_row(point, site, shares.ravel(), len(shares)),
            EXCITONS: excitons.T,
            TRAPPED: traps.shares[:, traps.kind_of_site] @ lost.T,
        }
        return Sample({}, {name: found[name] for name in self._observables.series} | {EXCITED: made[0]}, {})


def map_part(problem: Problem, settings: MapSettings) -> MapPart:
    kind = (
        PopulationPart
        if problem.dynamics
        else SpectrumPart
        if problem.spectra.requests
        else TwoDimensionalPart
    )
    return kind(problem, settings)
