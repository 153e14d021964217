"""A job's baths on the steps of a trajectory."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.hybrid.settings import Smoothing
from hopsfarm.hybrid.split import correlations
from hopsfarm.hybrid.structure import Structure, fine_structure
from hopsfarm.job.spec import Bath


class SteppedBath(NamedTuple):
    exact: LineShape
    structure: Structure | None
    phases: np.ndarray  # the correlation of the fine structure's phase, by lag
    lags: np.ndarray  # Aₖ of the rest


@lru_cache(2)
def stepped_baths(bath: Bath, step: float, steps: int, smoothing: Smoothing | None) -> list[SteppedBath]:
    """By kind, with the lags that a trajectory of `steps` needs, and room for them to fade."""
    times, found = step * np.arange(steps + steps // 4 + 9), []
    for components in bath.kinds:
        exact, structure, phases = (
            LineShape(components, bath.temperature, times[-1]),
            None,
            np.zeros(len(times)),
        )
        if smoothing:
            structure = fine_structure(
                components, bath.temperature, times[-1], smoothing.broadening, smoothing.top
            )
            phases = structure.correlation(times)
        line_shape = exact(times, np.zeros(1))[:, 0] - (phases[0] - phases)
        found.append(SteppedBath(exact, structure, phases, correlations(line_shape)))
    return found
