"""Emission of one excitation in equilibrium with its bath: Σ (μₘ·ε)* ⟨G(t − iβ)⟩ₘₙ (μₙ·ε) / Z.

Each realisation of the disorder has its own Z = Tr ⟨G(−iβ)⟩. Isotropic is the mean of three axes.
"""

from hopsfarm.signals.kind import Kind, Operator, Pigments, dipole_operator
from hopsfarm.signals.requests import Polarization, Request


def _operator(pigments: Pigments, _: Request, polarization: Polarization | None) -> Operator:
    return dipole_operator(pigments.dipoles, polarization.detect if polarization else None)


KIND = Kind(
    name="steady_fluorescence",
    summary="Emission of one excitation in thermal equilibrium with its bath.",
    units="dipole^2",
    process="steady",
    operator=_operator,
    side_band=-1,
)
