"""A job as work for the farm: each trajectory joins what the engines compute from its seed."""

from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.compiled.compiler import build_warnings
from hopsfarm.engines.hierarchy.part import Levels
from hopsfarm.engines.hybrid.part import HybridPart
from hopsfarm.engines.paths.part import PathPart, describe
from hopsfarm.engines.two_dimensional.part import MapPart, map_part
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.signals import KINDS
from hopsfarm.signals.dynamics import region_name
from hopsfarm.signals.fluorescence import RECORD_FIELDS
from hopsfarm.signals.requests import Delayed
from hopsfarm.simulation.settings import Settings, limited_to
from hopsfarm.task import PROBED, Poll, Sample, Signal


class Simulation:
    def __init__(self, job: Job, settings: dict[str, Any]) -> None:
        self.job, self.settings = job, Settings.from_dict(settings)
        self._refuse_another_engine()
        self.warnings = (*self.settings.warnings, *build_warnings())
        windows, hierarchy, paths = self.settings.windows, self.settings.hierarchy, self.settings.paths
        requests = {n: replace(r, t_max=r.t_max or windows[n].end) for n, r in job.spectra.requests.items()}
        job = replace(job, spectra=replace(job.spectra, requests=requests))
        self.hierarchy = Levels(limited_to(job, list(hierarchy.windows)), hierarchy) if hierarchy else None
        own = limited_to(job, self.settings.signals_of("paths"))
        self.paths = PathPart(own, paths, windows, self.settings.carrier) if paths else None
        own, hybrid = limited_to(job, self.settings.signals_of("hybrid")), self.settings.hybrid
        self.hybrid = (
            HybridPart(own, hybrid, windows["fluorescence"], self.settings.carrier) if hybrid else None
        )
        self.maps = map_part(job, self.settings.maps) if self.settings.maps else None

        self.signals = tuple(self._signal(name) for name in requests)
        for number in range(len(job.spectra.fluorescence.regions) if job.spectra.fluorescence else 0):
            self.signals += (replace(self._signal("fluorescence"), name=region_name(number + 1)),)
        self.scalars = self.hierarchy.scalars if self.hierarchy else ()
        self.scalars += (
            tuple(s for s in self.hybrid.scalars if s.name not in {own.name for own in self.scalars})
            if self.hybrid
            else ()
        )
        self.scalars += self.maps.series if self.maps else ()
        self.needs_ranking = bool(self.hierarchy and self.hierarchy.needs_ranking)
        emission = job.spectra.fluorescence
        more = [(name, "f4", (len(emission.t2),)) for name in RECORD_FIELDS] if emission else []
        self.record_type = np.dtype([("sites", "f4"), ("auxiliaries", "f4"), *more])

    def __reduce__(self) -> tuple[Any, ...]:
        # The job of each part goes along, for the arrays that `shared` has kept on it.
        return Simulation, (self.job, self.settings.to_dict()), [part.job for part in self._parts]

    def __setstate__(self, jobs: list[Job]) -> None:
        for part, job in zip(self._parts, jobs, strict=True):
            part.job = job

    @property
    def _parts(self) -> list[Levels | HybridPart | PathPart | MapPart]:
        return [part for part in (self.hybrid, self.hierarchy, self.paths, self.maps) if part]

    def _refuse_another_engine(self) -> None:
        """A stored run keeps its engines."""
        wanted, maps = self.job.spectra.engine, self.settings.maps
        if maps and wanted not in (None, maps.engine) and (wanted, maps.engine) != ("hierarchy", "hybrid"):
            raise InputError(
                f"spectra.engine: the stored run computes two_dimensional with the {maps.engine}. Omit this "
                "key to resume it, choose another --output, or start again with --overwrite"
            )
        for name, engine in self.settings.engines.items():
            if name not in KINDS:
                continue
            declined = wanted == "paths" and KINDS[name].process == "delayed"
            declined |= wanted == "hierarchy" and engine == "hybrid"
            if wanted in KINDS[name].engines and wanted != engine and not declined:
                raise InputError(
                    f"spectra.engine: the stored run computes {name} with the {engine}, not the {wanted}. "
                    "Omit this key to resume it, choose another --output, or start again with --overwrite"
                )

    def _signal(self, name: str) -> Signal:
        window, spectra, request = (
            self.settings.windows[name],
            self.job.spectra,
            self.job.spectra.requests[name],
        )
        contours = [
            c for c in (self.settings.paths.contours if self.settings.paths else ()) if name in c.signals
        ]
        heavy = any(contour.tuning.heavy_tails for contour in contours)
        hybrid = self.settings.hybrid if self.settings.engines[name] == "hybrid" else None
        heavy |= bool(hybrid and hybrid.heavy_tails)
        return Signal(
            name=name,
            time=np.arange(window.points) * window.spacing,
            carrier=self.settings.carrier,
            units=KINDS[name].units,
            t2=np.array(request.t2, float) if isinstance(request, Delayed) else None,
            window="none" if name in self.settings.unwindowed else spectra.fixed_window,
            resolution=spectra.resolution,
            tails="heavy" if heavy else "watched" if contours or hybrid or self.settings.coarser else "light",
        )

    def describe(self) -> list[str]:
        """What was chosen, in words."""
        windows = self.settings.windows
        lines = [
            f"engine: {', '.join(f'{engine} for {name}' for name, engine in self.settings.engines.items())}"
        ]
        lines = lines * bool(self.settings.engines) + (self.maps.describe() if self.maps else [])
        if omitted := [name for name, request in self.job.spectra.requests.items() if not request.t_max]:
            lines.append(f"t_max: {', '.join(f'{windows[name].end:g} fs for {name}' for name in omitted)}")
        if unwindowed := self.settings.unwindowed:
            lines.append(f"window: none for {', '.join(unwindowed)}, since the response dies before t_max")
        if self.paths:
            lines += describe(self.job, self.paths.settings, windows)
        lines += self.hybrid.describe() if self.hybrid else []
        return lines + (self.hierarchy.describe() if self.hierarchy else [])

    def warm_up(self) -> None:
        for part in self._parts:
            part.warm_up()

    def draw(self, start: int, stop: int) -> np.ndarray:
        part = self.hierarchy or self.hybrid or self.paths
        if self.maps and not part:
            return self.maps.draw(start, stop)
        assert part
        return part.sampler.draw(start, stop)

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        assert self.hierarchy
        return self.hierarchy.rank(ket, poll)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        sample = self._responses(draw, ranking, poll)
        if not self.maps:
            return sample
        maps = self.maps.run(int(draw["seed"]), poll)
        scalars, record = {**sample.scalars, **maps.scalars}, {**maps.record, **sample.record}
        return Sample(sample.responses, scalars, record, maps.expense)

    def _responses(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        samples = [part.run(int(draw["seed"]), poll) for part in (self.paths, self.hybrid) if part]
        samples += [self.hierarchy.run(draw, ranking, poll)] if self.hierarchy else []
        if len(samples) == 1:
            return samples[0]
        responses, scalars, record = (
            {k: v for s in samples for k, v in getattr(s, part).items()}
            for part in ("responses", "scalars", "record")
        )
        if PROBED in scalars:  # the seeds of the rarer probe are among those of the other
            scalars[PROBED] = np.min(
                [sample.scalars[PROBED] for sample in samples if PROBED in sample.scalars], axis=0
            )
        return Sample(responses, scalars, record)
