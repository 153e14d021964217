"""Time-resolved fluorescence: the emission along t₃, a waiting time t₂ after an instantaneous pulse."""

import numpy as np

from hopsfarm.signals.kind import Kind, Probe
from hopsfarm.signals.requests import Delayed


def _contribution(probe: Probe, *_: object) -> np.ndarray:
    return probe.fluoresce()


KIND = Kind(
    name="fluorescence",
    summary="Emission after one or several waiting times.",
    units="dipole^4",
    process="delayed",
    request=Delayed,
    contribution=_contribution,
    side_band=-1,
)
