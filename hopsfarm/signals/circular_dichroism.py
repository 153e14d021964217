"""Circular dichroism: Σ (Mₘ*·μₙ + μₘ*·Mₙ) Gₘₙ, where M is R × μ plus the site's own magnetic dipole.

Without those it is Σ (Rₘ − Rₙ)·(μₘ* × μₙ) Gₘₙ. Each sample, like the mean, is free of the origin.
"""

import numpy as np

from hopsfarm.signals.kind import Kind, Operator, Pigments, Reader


def _operator(pigments: Pigments, *_: object) -> Operator:
    dipoles, positions, magnetic = pigments
    terms = []
    if positions is not None:
        moments = np.cross(positions, dipoles)
        terms += [(dipoles, moments.conj()), (moments, dipoles.conj())]
    if magnetic is not None:
        # The mean of G is symmetric, so both terms can start where the light is drawn: on the bright sites.
        terms += [(dipoles, magnetic.conj()), (dipoles.conj(), magnetic)]
    return Operator(*map(np.hstack, zip(*terms, strict=True)))


def _contribution(reader: Reader, *_: object) -> np.ndarray:
    """A trajectory emits by electric dipoles alone. Where those are real, the symmetry of G does the rest."""
    site = reader.excite_one_site()
    moment = site.moment + 2 * site.magnetic_dipole.real
    return site.bra * (site.emitted_moment @ site.dipole + site.emitted_dipole @ moment) * site.weight


KIND = Kind(
    name="circular_dichroism",
    summary="Circular dichroism. Needs system.positions or system.magnetic_dipoles.",
    units="angstrom dipole^2",
    process="linear",
    operator=_operator,
    contribution=_contribution,
    needs_positions=True,
    polarized=False,
    strength_power=1,  # a rotational strength is ω (Rₘ − Rₙ)·(μₘ × μₙ)
)
