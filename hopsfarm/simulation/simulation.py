"""A job as work for the farm: each trajectory joins what the engines compute from its seed."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.compiled.compiler import build_warnings
from hopsfarm.engines.protocol import STORED_ENGINE, Engine, Part
from hopsfarm.engines.registry import ENGINES, register
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.signals import KINDS
from hopsfarm.signals.absorption import ABSORPTION
from hopsfarm.signals.dynamics import region_name
from hopsfarm.signals.fluorescence import FLUORESCENCE, RECORD_FIELDS
from hopsfarm.signals.kind import Delayed
from hopsfarm.signals.pump_probe import Probed
from hopsfarm.simulation.settings import Settings
from hopsfarm.task import PROBED, Poll, Sample, Signal


class Simulation:
    def __init__(self, job: Problem, settings: dict[str, Any]) -> None:
        chosen = Settings.from_dict(settings)
        self._set_up(job, chosen, {name: chosen.problem_of(job, name) for name in chosen.own})

    def _set_up(self, job: Problem, settings: Settings, problems: dict[str, Problem]) -> None:
        self.job, self.settings = job, settings
        self._refuse_another_engine()
        self.warnings = (*settings.warnings, *build_warnings())
        self.parts: dict[str, Part[Any]] = {
            n: ENGINES[n].build(own, settings[n]) for n, own in problems.items()
        }
        self.signals = tuple(self._signal(name) for name in job.spectra.requests)
        emission = job.spectra.fluorescence
        for number in range(len(emission.regions) if emission else 0):
            self.signals += (replace(self._signal(FLUORESCENCE), name=region_name(number + 1)),)
        for name, request in job.spectra.requests.items():
            self.signals += tuple(
                replace(self._signal(name), name=part) for part in getattr(request, "parts", ())
            )
        for name in job.spectra.absorbing:
            if not self.parts[engine := settings.engines[ABSORPTION]].splits_absorption:
                raise InputError(
                    f"spectra.absorption.regions: the {engine} has none; set spectra.engine: paths"
                )
            self.signals += (replace(self._signal(ABSORPTION), name=name),)
        self.scalars = tuple({s.name: s for part in self.parts.values() for s in part.scalars}.values())
        self._first = next(iter(self.parts.values()))
        self.needs_ranking = self._first.needs_ranking
        more = [(name, "f4", (len(emission.t2),)) for name in RECORD_FIELDS] if emission else []
        self.record_type = np.dtype([("sites", "f4"), ("auxiliaries", "f4"), *more])

    def __getstate__(self) -> tuple[Any, ...]:
        """With each part's engine, and its problem, on which `shared` has kept arrays."""
        problems = {name: part.problem for name, part in self.parts.items()}
        return [ENGINES[name] for name in problems], self.job, self.settings, problems

    def __setstate__(self, state: tuple[list[Engine[Any]], Problem, Settings, dict[str, Problem]]) -> None:
        for engine in state[0]:
            register(engine)
        self._set_up(*state[1:])

    def _refuse_another_engine(self) -> None:
        """A stored run keeps its engines."""
        if not (wanted := ENGINES.get(self.job.spectra.engine or "")):
            return
        for signal, name in self.settings.engines.items():
            if wanted.computes(signal) and wanted.binds(signal) and not ENGINES[name].is_asked_for(self.job):
                raise InputError(STORED_ENGINE.format(signal, name, wanted.name))

    def _signal(self, name: str) -> Signal:
        window = self.settings.windows[name]
        spectra = self.job.spectra
        request = self.job.spectra.requests[name]
        return Signal(
            name=name,
            time=np.arange(window.points) * window.spacing,
            carrier=self.settings.carrier,
            units=KINDS[name].units,
            t2=np.array(request.t2, float) if isinstance(request, Delayed | Probed) else None,
            window="none" if name in self.settings.unwindowed else spectra.fixed_window,
            resolution=spectra.resolution,
            tails=self.parts[self.settings.engines[name]].tails(name),
            divisor=self.parts[self.settings.engines[name]].divisor(name),
        )

    @property
    def fits(self) -> tuple[Expansion, ...]:
        """Of the baths, by kind."""
        return next((part.fits for part in self.parts.values() if part.fits), ())

    def describe(self) -> list[str]:
        """What was chosen, in words."""
        windows, engines = self.settings.windows, self.settings.engines
        lines = [f"engine: {', '.join(f'{engines[name]} for {name}' for name in windows)}"] * bool(windows)
        if omitted := [name for name, request in self.job.spectra.requests.items() if not request.t_max]:
            lines.append(f"t_max: {', '.join(f'{windows[name].end:g} fs for {name}' for name in omitted)}")
        if unwindowed := self.settings.unwindowed:
            lines.append(f"window: none for {', '.join(unwindowed)}, since the response dies before t_max")
        return lines + [line for part in reversed(self.parts.values()) for line in part.describe()]

    def warm_up(self) -> None:
        for part in self.parts.values():
            part.warm_up()

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self._first.draw(start, stop)

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        return self._first.rank(ket, poll)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        samples = [part.run(draw, ranking, poll) for part in reversed(self.parts.values())]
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
        return Sample(responses, scalars, record, math.prod(sample.expense for sample in samples))
