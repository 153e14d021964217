"""Linear absorption: Σ (μₘ·ε)* Gₘₙ (μₙ·ε), or ⅓ Σ μₘ*·μₙ Gₘₙ for an isotropic sample."""

import numpy as np

from hopsfarm.signals.kind import (
    Kind,
    Operator,
    Pigments,
    Polarization,
    Reader,
    Regional,
    Request,
    dipole_operator,
)

ABSORPTION = "absorption"


def _operator(pigments: Pigments, _: Request, polarization: Polarization | None) -> Operator:
    return dipole_operator(pigments.dipoles, polarization.excite if polarization else None)


def _contribution(reader: Reader, _: Request, polarization: Polarization | None) -> np.ndarray:
    return (
        reader.absorb(np.eye(3), polarization.excite) if polarization else reader.absorb(np.eye(3) / 3, None)
    )


KIND = Kind(
    name=ABSORPTION,
    summary="Linear absorption.",
    units="dipole^2",
    process="linear",
    request=Regional,
    operator=_operator,
    contribution=_contribution,
    side_band=1,
)
