"""Emission of one excitation in equilibrium with its bath: Σ (μₘ·ε)* ⟨G(t − iβ)⟩ₘₙ (μₙ·ε) / Z.

Each realisation of the disorder has its own Z = Tr ⟨G(−iβ)⟩. Isotropic is the mean of three axes.
"""

from hopsfarm.signals.kind import Kind, emission_operator

STEADY = "steady_fluorescence"
KIND = Kind(
    name=STEADY,
    summary="Emission of one excitation in thermal equilibrium with its bath.",
    units="dipole^2",
    process="steady",
    operator=emission_operator,
    side_band=-1,
)
