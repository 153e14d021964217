"""Linear dichroism of a sample oriented about the axis u: Σ μₘ*·M·μₙ Gₘₙ, with M = (3uuᵀ − 1)/2."""

import numpy as np

from hopsfarm.signals.kind import Kind, Operator, Oriented, Pigments, Reader


def _tensor(request: Oriented) -> np.ndarray:
    return (3 * np.outer(request.axis, request.axis) - np.eye(3)) / 2


def _operator(pigments: Pigments, request: Oriented, _: object) -> Operator:
    return Operator(pigments.dipoles, pigments.dipoles.conj() @ _tensor(request))


def _contribution(reader: Reader, request: Oriented, _: object) -> np.ndarray:
    return reader.absorb(_tensor(request), None)


KIND = Kind(
    name="linear_dichroism",
    summary="Linear dichroism about an axis.",
    units="dipole^2",
    process="linear",
    request=Oriented,
    operator=_operator,
    contribution=_contribution,
    polarized=False,
)
