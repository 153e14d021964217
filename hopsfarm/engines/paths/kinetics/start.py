"""What the light puts into each domain, and how a pump's colour ties that to the lines that are seen later.

    w(t₃) = ∫ a(t₁) P(t₁) exp(−σ²(t₁ + t₃)²/2) dt₁,   over all t₁

a is a domain's absorption, P the transform of the pump's spectrum, and w(0) the start. σ is that of the
disorder which all sites share. It shifts what is pumped and what is seen alike, which narrows the lines.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hopsfarm.engines.paths.kinetics.lines import LineShapes, Realisation, alone, membership
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.light import light_strengths
from hopsfarm.signals.kind import dipole_operator
from hopsfarm.units import HBAR

_NEGLIGIBLE = 1e-7  # of a singular value, against the whole; each that is kept costs a master equation
_SNAPSHOTS = 32  # in an estimate; they reach two standard deviations of a line's position


class Excitation(NamedTuple):
    """w(t₃) = Σ start × profile. The first start is w(0), and the other profiles vanish at t₃ = 0."""

    starts: np.ndarray  # (terms, domains)
    profiles: np.ndarray  # (terms, times)

    def seen(self, populations: Iterable[np.ndarray], responses: np.ndarray) -> np.ndarray:
        """(delays, times), from (terms, domains, delays) and the responses (domains, times)."""
        terms = zip(populations, self.profiles, strict=True)
        return np.asarray(sum(own.T @ responses * profile for own, profile in terms))


class Start:
    """The instantaneous pump makes one excitation, as a mean over the snapshots. Others make less."""

    def __init__(self, problem: Problem, lines: LineShapes) -> None:
        self._problem, self._lines, self._members = problem, lines, membership(problem.network.domains)
        self._kernels: dict[tuple[float, int], tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def _strength(self) -> float:
        return float(light_strengths(self._problem).sum())

    def instantaneous(self, model: Model) -> np.ndarray:
        """By domain. A brighter snapshot absorbs more."""
        if (site := self._problem.network.site) is not None:
            return self._members[:, site]
        return self._members @ light_strengths(self._problem.on(model)) / self._strength

    def strength(self, model: Model) -> float:
        """What one excitation stands for, in dipole² of an isotropic sample."""
        if self._problem.network.site is None:
            return self._strength / 3
        return float(self.instantaneous(model) @ self._members @ light_strengths(self._problem.on(model))) / 3

    def excitation(self, realisation: Realisation, times: np.ndarray) -> Excitation:
        """For a response at these even times."""
        model, common = realisation.model, self._problem.model.common
        start, fading = self.instantaneous(model), np.exp(-common.cumulant(times))
        if not self._problem.pump:
            return Excitation(start[None], fading[None])
        pumped = start[:, None] * self._filter * self._absorption(realisation)
        even, odd = self._kernel(times)
        whole = pumped.real @ even + 1j * (pumped.imag @ odd)
        start = whole[:, 0].real
        left, sizes, right = np.linalg.svd((whole - np.outer(start, fading)).view(float), full_matrices=False)
        kept = sizes > _NEGLIGIBLE * np.linalg.norm(whole)
        profiles = np.ascontiguousarray(right[kept]).view(complex)
        return Excitation(np.vstack([start, (left * sizes).T[kept]]), np.vstack([fading, profiles]))

    def _seen_by_the_pump(self, dipoles: np.ndarray) -> np.ndarray:
        """(sites, sites), with the trace 1 unless they are dark."""
        polarization = self._problem.spectra.polarization
        sources, detectors = dipole_operator(dipoles, polarization.excite if polarization else None)
        operator = (detectors @ sources.T).real
        return operator / (operator.trace() or 1)

    def _absorption(self, realisation: Realisation) -> np.ndarray:
        """(domains, t₁): a(t₁)/a(0)."""
        dipoles = realisation.model.system.dipoles
        pairs = zip(self._problem.network.domains, realisation.pumped, strict=True)
        return np.array([np.tensordot(self._seen_by_the_pump(dipoles[sites]), own) for sites, own in pairs])

    @cached_property
    def _filter(self) -> np.ndarray:
        """P(t₁) dt₁ for t₁ ≥ 0. It is the field's correlation with itself."""
        pump, times = self._problem.pump, self._lines.pumped_sites.times
        assert pump
        turning = np.exp(1j * (pump.frequency - self._problem.carrier) * times / HBAR)
        found = times[1] * turning * pump.envelope(times / math.sqrt(2)) / math.sqrt(2)
        found[0] /= 2
        return found

    def _kernel(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(t₁, t₃), for the real and the imaginary part of a·P, which is conjugated at negative times."""
        if (key := (float(times[1]), len(times))) not in self._kernels:
            first, common = self._lines.pumped_sites.times[:, None], self._problem.model.common
            fading, echo = (np.exp(-common.cumulant(times + sign * first)) for sign in (1, -1))
            self._kernels[key] = fading + echo, fading - echo
        return self._kernels[key]

    @cached_property
    def estimated(self) -> np.ndarray:
        """The mean start under the pump, with no paths: each exciton has the line of its sites."""
        problem, lone = self._problem, self._lines.pumped_sites
        snapshots = problem.model.some_snapshots(_SNAPSHOTS)
        found, times = np.zeros(len(self._members)), lone.times / HBAR
        reorganization = max(problem.bath.reorganizations)
        for model in snapshots:
            for number, (sites, share) in enumerate(
                zip(problem.network.domains, self.instantaneous(model), strict=True)
            ):
                own = alone(model, sites)
                energies, states = np.linalg.eigh(own.hamiltonian(problem.carrier).toarray())
                # An exciton is reorganized less than a site, so its sharp lines lie elsewhere.
                unsure = min(np.ptp(energies), reorganization) / 4
                decay = lone.cumulants[own.bath.kind_of_site]
                decay = decay + np.outer(model.system.disorder[sites] ** 2 + unsure**2, times**2 / 2)
                lines = np.exp(-1j * np.outer(energies, times) - states.T**2 @ decay)
                strengths = (states.T @ self._seen_by_the_pump(own.system.dipoles) @ states).diagonal()
                found[number] += share * 2 * (strengths @ lines @ self._filter).real
        return found.clip(0) / len(snapshots)

    def typical(self, model: Model) -> np.ndarray:
        """One excitation, for a pilot, whose few realisations may all miss a narrow pump."""
        return self.estimated / self.estimated.sum() if self._problem.pump else self.instantaneous(model)
