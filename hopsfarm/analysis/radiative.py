"""How brightly an aggregate emits in equilibrium, beside one of its molecules."""

from typing import NamedTuple

import numpy as np

from hopsfarm.analysis.curves import Curve
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.bath.cumulant import line_shape
from hopsfarm.model.problem import Problem
from hopsfarm.signals.kind import Pigments, Request
from hopsfarm.units import HBAR

_LEAST_ENERGY = 4000.0  # cm⁻¹; sites that emit below it are taken to count from an origin of the user's


class Radiation(NamedTuple):
    """Over the mean of the sites that have a dipole, each alone in its bath and its disorder."""

    strength: Measured | None  # of the line shape's area
    rate: Measured | None  # of that area with ω³


def radiation(problem: Problem, curve: Curve, jackknife: Jackknife, shift: float = 0.0) -> Radiation:
    """Of a steady emission. ω is the frequency plus `shift`."""
    system, bath, signal = problem.system, problem.bath, curve.signal
    pigments = Pigments(system.dipoles, system.positions)
    sources, detectors = curve.kind.measure(pigments, Request(None), problem.spectra.polarization)
    strengths = (sources * detectors).sum(axis=1).real / max(np.count_nonzero(system.dipoles.any(axis=1)), 1)
    if not strengths.any():
        return Radiation(None, None)
    responses = jackknife.replicas(signal.blocks)
    strength = jackknife.measured(responses[:, 0].real / strengths.sum())
    energies = system.energies - 2 * bath.reorganizations[bath.kind_of_site]
    if np.average(energies, weights=strengths) + shift < _LEAST_ENERGY:
        return Radiation(strength, None)
    times, g = (
        signal.time / HBAR,
        np.array([line_shape(kind, bath.temperature, signal.time) for kind in bath.kinds]),
    )
    exponents = 1j * np.outer(energies - signal.carrier, times) + np.outer(system.disorder, times) ** 2 / 2
    monomer = strengths @ np.exp(-exponents - g.conj()[bath.kind_of_site])
    # Far from the bands there is only noise, which ω³ would magnify.
    low, high = curve.extent(margin=1)
    weights = np.clip(signal.frequency, max(low, -shift), high) + shift
    rates, own = (signal.spectrum_of(one) @ weights**3 for one in (responses, monomer))
    return Radiation(strength, jackknife.measured(rates / own))
