"""Circular dichroism: Σ (Rₘ − Rₙ)·(μₘ* × μₙ) Gₘₙ. Each sample, like the mean, is free of the origin."""

import numpy as np

from hopsfarm.signals.kind import Kind, Operator, Pigments, Reader


def _operator(pigments: Pigments, *_: object) -> Operator:
    assert pigments.positions is not None
    dipoles, moments = pigments.dipoles, np.cross(pigments.positions, pigments.dipoles)
    return Operator(np.c_[dipoles, moments], np.c_[moments, dipoles].conj())


def _contribution(reader: Reader, *_: object) -> np.ndarray:
    site = reader.excite_one_site()
    moment = np.cross(site.position, site.dipole)
    return site.bra * (site.emitted_moment @ site.dipole + site.emitted_dipole @ moment) * site.weight


KIND = Kind(
    name="circular_dichroism",
    summary="Circular dichroism. Needs system.positions.",
    units="angstrom dipole^2",
    process="linear",
    operator=_operator,
    contribution=_contribution,
    needs_positions=True,
    polarized=False,
    strength_power=1,  # a rotational strength is ω (Rₘ − Rₙ)·(μₘ × μₙ)
)
