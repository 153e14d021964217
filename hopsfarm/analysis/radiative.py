"""How brightly an aggregate emits in equilibrium, beside one of its molecules or in absolute units."""

from typing import NamedTuple

import numpy as np

from hopsfarm.analysis.bands import shared_weights
from hopsfarm.analysis.curves import Curve, Weight
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.bath.cumulant import line_shape
from hopsfarm.model.problem import Problem
from hopsfarm.signals.kind import Pigments, Request
from hopsfarm.units import HBAR

_LEAST_ENERGY = 4000.0  # cm⁻¹; sites that emit below it are taken to count from an origin of the user's
_CLEAR = 3  # standard errors, by which a rate must exceed zero to get a time
FS_PER_NS = 1e6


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
    energies = system.energies - 2 * bath.felt(bath.reorganizations)
    if np.average(energies, weights=strengths) + shift < _LEAST_ENERGY:
        return Radiation(strength, None)
    times, g = (
        signal.time / HBAR,
        np.array([line_shape(kind, bath.temperature, signal.time) for kind in bath.kinds]),
    )
    exponents = 1j * np.outer(energies - signal.carrier, times) + np.outer(system.disorder, times) ** 2 / 2
    felt = g[bath.kind_of_site] + sum(np.outer(w, g[kind]) for kind, w in shared_weights(bath).items())
    monomer = strengths @ np.exp(-exponents - felt.conj())
    weights = Weight(3, shift=shift)(_near_the_bands(curve))
    rates, own = (signal.spectrum_of(one) @ weights for one in (responses, monomer))
    return Radiation(strength, jackknife.measured(rates / own))


def radiative_lifetime(curve: Curve, jackknife: Jackknife) -> Measured | None:
    """In fs, of an isotropic emission in absolute units: one over its area. None if it is too dark."""
    signal, frequency = curve.signal, _near_the_bands(Curve(curve.signal, curve.row))
    spectra = signal.spectrum_of(curve.pick(signal.blocks, 1))
    blocks = curve.weight.blocks(frequency, curve.pick(signal.spectrum), spectra).sum(axis=1)
    rates = jackknife.replicas(blocks) * (signal.frequency[1] - signal.frequency[0])
    return jackknife.measured(FS_PER_NS / rates) if jackknife.stands_out(rates, _CLEAR) else None


def _near_the_bands(curve: Curve) -> np.ndarray:
    """The stored frequencies, for ω³. Far from the bands there is only noise, which that would magnify."""
    return np.clip(curve.signal.frequency, *curve.extent(margin=1))
