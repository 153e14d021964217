"""The part of a job's trajectories that computes the two-dimensional spectrum of a large aggregate."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hopsfarm.job.spec import Job
from hopsfarm.sampling import streams
from hopsfarm.signals.two_dimensional import NAME, PATHWAYS, SPECTRUM
from hopsfarm.task import BIAS, PROBED, Poll, Sample, Series
from hopsfarm.third_order.part import MapPart
from hopsfarm.third_order.patch_responses import PatchResponses
from hopsfarm.third_order.settings import MapSettings

_PROBED = PROBED.replace(BIAS, f"{BIAS}{NAME}/")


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
