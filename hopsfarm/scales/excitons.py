"""The excitons of a system, or of a sample of a large one, to second order in the bath.

These are estimates, for choosing times and steps. Exciton k keeps the share Σₙ cₖₙ⁴ of a site's dephasing,
and is joined to exciton l by the overlap Σₙ cₖₙ² cₗₙ² times the bath's self-energy at their gap.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.bath.spectrum import bath_spectrum, sparse_grid
from hopsfarm.bath.tabulated import thinned
from hopsfarm.job.spec import Bath, System
from hopsfarm.sampling.neighborhood import Reach, nearest
from hopsfarm.scales.aggregate import scales_of_baths
from hopsfarm.scales.spread import static_decay
from hopsfarm.units import BOLTZMANN, HBAR

_MOST_SITES = 128
_REALISATIONS = 4
_GAPS = 129
_BROADENING = 20.0  # cm⁻¹; of a gap, so that no sharp resonance decides


class Excitons(NamedTuple):
    """Those of a few realisations of the disorder, one after another."""

    population: np.ndarray  # (k,) thermal, within its realisation
    strength: np.ndarray  # (k,) of its dipole, over that of an average site
    decay: np.ndarray  # (k, TIMES) −ln |R|
    gap_squared: np.ndarray  # (k,) cm⁻²; Σₗ overlap × gap²
    stiffness: np.ndarray  # (k,) cm⁻³; Σₗ overlap × gap² × |self-energy|
    spread: np.ndarray  # (k, TIMES) what averaging over snapshots adds to `decay`
    sites_decay: np.ndarray  # (TIMES,) −ln |R| of the uncoupled site that lasts longest

    def weights(self, emits: bool) -> np.ndarray:
        """Their shares of a signal. Dark states borrow some strength, and an emitter may have no other."""
        weights = (self.strength + 1) * self.population if emits else self.strength + 0.02
        return weights / weights.sum()


@lru_cache(maxsize=1)
def excitons_of(system: System, bath: Bath) -> Excitons:
    sites = _sample(system)
    snapshots = system.some_snapshots(_REALISATIONS)
    hamiltonians = [
        one.couplings[sites][:, sites].toarray() + np.diag(one.energies[sites]) for one in snapshots
    ]
    kinds, disorder = bath.kind_of_site[sites], system.disorder[sites]
    # A revival counts against every earlier time.
    by_kind = np.array([np.minimum.accumulate(s.decay[::-1])[::-1] for s in scales_of_baths(bath)]).clip(0)
    static = (TIMES / HBAR) ** 2 / 2
    by_site = by_kind[kinds] + np.outer(disorder**2, static)
    widest = np.ptp(np.linalg.eigvalsh(hamiltonians)) + 6 * disorder.max() + 1
    omega = np.linspace(-widest, widest, _GAPS)
    spectra = {kind: _spectra(bath, kind, omega) for kind in np.unique(kinds)}

    random, found = np.random.default_rng(0), []
    for number in np.arange(_REALISATIONS if disorder.any() else len(snapshots)) % len(snapshots):
        hamiltonian, dipoles = hamiltonians[number], snapshots[number].dipoles[sites]
        energy, states = np.linalg.eigh(hamiltonian + np.diag(disorder * random.standard_normal(len(sites))))
        shares, gaps = states**2, energy[:, None] - energy
        decay = (shares**2).T @ by_site
        # The disorder is a bath too, whose self-energy is σ²/gap.
        stiffness = ((shares.T * disorder**2) @ shares * abs(gaps)).sum(axis=1)
        for kind, (spectrum, self_energy) in spectra.items():
            overlaps = shares[kinds == kind].T @ shares[kinds == kind] * (1 - np.eye(len(sites)))
            rates = (overlaps * np.interp(gaps, omega, spectrum).clip(0)).sum(axis=1) / HBAR
            # A slow bath reaches the golden rule's rate only after its own correlation time.
            onset = np.minimum(2 * HBAR * by_kind[kind] / (abs(spectrum[_GAPS // 2]) * TIMES + 1e-100), 1)
            decay += np.outer(rates / 2, TIMES * onset)
            stiffness += (overlaps * gaps**2 * np.interp(gaps, omega, self_energy)).sum(axis=1)
        boltzmann = np.exp(-(energy - energy[0]) / (BOLTZMANN * max(bath.temperature or 300, 1)))
        strength = (abs(states.T @ dipoles) ** 2).sum(axis=1)
        gap_squared = (shares.T @ shares * gaps**2).sum(axis=1)
        spread = static_decay(system.snapshots, sites, shares) if system.snapshots else np.zeros_like(decay)
        population, strength = boltzmann / boltzmann.sum(), strength / (strength.mean() or 1)
        found.append((population, strength, decay, gap_squared, stiffness, spread))

    least_disorder = np.full(len(by_kind), np.inf)
    np.minimum.at(least_disorder, bath.kind_of_site, system.disorder)
    slowest = (by_kind + np.outer(least_disorder**2, static)).min(axis=0)
    return Excitons._make([*map(np.concatenate, zip(*found, strict=True)), slowest])


def _sample(system: System) -> np.ndarray:
    """All sites, or some connected ones around each of two places."""
    if system.sites <= _MOST_SITES:
        return np.arange(system.sites)
    places = np.linspace(0, system.sites - 1, 4).astype(int)[1:-1, None]
    reach = Reach(float(abs(system.couplings.data).max(initial=1)), 1.0)
    return np.unique(np.concatenate([nearest(system, n, reach, count=_MOST_SITES // 2) for n in places]))


def _spectra(bath: Bath, kind: int, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S(ω), and the size of the self-energy ∫ S(ν)/(ω − ν) dν/2π."""
    components = [thinned(component, 1000) for component in bath.kinds[kind]]
    even, odd = bath_spectrum(components, bath.temperature, abs(omega))
    nodes = sparse_grid(components, 0.1)
    weights = np.gradient(nodes) * np.array(bath_spectrum(components, bath.temperature, nodes)) / (2 * np.pi)
    pole = (omega + 1j * (_BROADENING + abs(omega) / 10))[:, None]
    self_energy = 1 / (pole - nodes) @ (weights[0] + weights[1]) + 1 / (pole + nodes) @ (
        weights[0] - weights[1]
    )
    return even + np.sign(omega) * odd, abs(self_energy)
