"""Time-resolved fluorescence: the emission along t₃, a waiting time t₂ after an instantaneous pulse."""

import numpy as np

from hopsfarm.signals.kind import Delayed, Kind, Reader, emission_operator

FLUORESCENCE = "fluorescence"
RECORD_FIELDS = "ipr", "amplitude", "phase"  # each by waiting time


def emission_record(
    response: np.ndarray, ipr: np.ndarray | float, spacing: float
) -> dict[str, float | np.ndarray]:
    """What is kept of one trajectory's (K, T) response."""
    size, start = abs(response), response[:, 0]
    amplitude = (size.sum(axis=1) - (size[:, 0] + size[:, -1]) / 2) * spacing
    return dict(zip(RECORD_FIELDS, (ipr, amplitude, np.arctan2(start.imag, start.real)), strict=True))


def _contribution(reader: Reader, *_: object) -> np.ndarray:
    return reader.fluoresce()


KIND = Kind(
    name=FLUORESCENCE,
    summary="Emission after one or several waiting times.",
    units="dipole^4",
    process="delayed",
    request=Delayed,
    operator=emission_operator,
    contribution=_contribution,
    side_band=-1,
)
