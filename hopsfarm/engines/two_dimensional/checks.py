"""What holds the maps' stand-in to the real bath: the populations of the guiding columns during t₂.

The maps would show the same, but under far more noise.
"""

from dataclasses import replace

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.responses import Responses
from hopsfarm.engines.two_dimensional.rules import with_modes_of
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.stand_in.equilibrium import Equilibrium
from hopsfarm.task import FINER, RELAXED, Poll, Series

_STRETCHES = 6  # of the longest wait, over each of which the populations are averaged


def check_series(problem: Problem, settings: MapSettings, name: str) -> tuple[Series, ...]:
    """On behalf of the signal or series of this name."""
    if not settings.check_chance:
        return ()
    finer = Series(FINER + name, (_STRETCHES, len(problem.model.kind_of_bath)), "")
    relaxed = Series(RELAXED + name, (problem.sites,), "")
    return finer, *[relaxed] * (settings.relaxed_from is not None)


class Checks:
    """The probe is one deeper, and has the finer stand-in."""

    def __init__(self, problem: Problem, settings: MapSettings, own: Responses, name: str) -> None:
        self._problem, self._settings, self._own, self._name = problem, settings, own, name
        finer = with_modes_of(settings, [bath.kernel for bath in settings.finer])
        self._finer = type(own)(problem, replace(finer, stand_ins=settings.finer))

    def values(self, seed: int, poll: Poll) -> dict[str, np.ndarray]:
        settings, model = self._settings, self._problem.model
        found = {
            series.name: np.zeros(series.shape)
            for series in check_series(self._problem, settings, self._name)
        }
        if streams.uniform(seed, streams.LEVEL) >= settings.check_chance:
            return found
        own, offsets = self._own.relaxation(seed, depth := settings.levels[-1].depth, poll)
        excess = own - self._finer.relaxation(seed, depth + 1, poll)[0]
        found[FINER + self._name] = np.array(
            [part.mean(axis=0) for part in np.array_split(excess, _STRETCHES)]
        )
        if settings.relaxed_from is not None:
            late, exact = (
                own[round(settings.relaxed_from / settings.step) - 1 :],
                Equilibrium(model.bath, settings.step),
            )
            model, random = (
                model.snapshot(model.snapshot_number(seed)),
                streams.generator(seed, streams.PATHS),
            )
            found[RELAXED + self._name] = late.mean(axis=0) - exact.populations(
                model, offsets[:, None], random
            )
        return {name: value / settings.check_chance for name, value in found.items()}
