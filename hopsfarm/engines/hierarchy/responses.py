"""The emission of one trajectory after a pulse, before the weight of its clusters."""

from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.hierarchy.assembly import mean_brightness
from hopsfarm.engines.hierarchy.kernel.trajectory import Observer, Trajectory
from hopsfarm.model.problem import Problem, Window, emitting_zones
from hopsfarm.sampling.light import Excitation, Pulse
from hopsfarm.signals.kind import SiteEmission


class Emitted(NamedTuple):
    response: np.ndarray  # (K, T)
    parallel: np.ndarray  # (K,) at t₃ = 0, along the exciting field, on the scale of `response`
    ipr: np.ndarray  # (K,)
    regions: np.ndarray  # (regions, K, T)


class Responses:
    def __init__(self, problem: Problem, windows: dict[str, Window]) -> None:
        self._problem, self._windows = problem, windows
        spectra, polarization = problem.spectra, problem.spectra.polarization
        self._dipole = mean_brightness(problem.system) ** 0.5
        self._axes = polarization.detect.conj()[:, None] if polarization else np.eye(3, dtype=complex)
        detected = np.square(abs(problem.system.dipoles @ self._axes.conj())).sum(axis=1)
        # A lowered bra about as large as its ket gives the least variance.
        self._detected_dipole = float(np.sqrt(detected.sum() / max(1, np.count_nonzero(detected)))) or 1.0
        self._t2 = np.array(spectra.fluorescence.t2 if spectra.fluorescence else ())
        self._zones = emitting_zones(problem)
        self._emitting = len(spectra.fluorescence.regions) if spectra.fluorescence else 0  # the first regions

    def darkness(self) -> Emitted:
        count, regions = len(self._t2), self._emitting
        responses = np.zeros((1 + regions, count, self._windows["fluorescence"].points), complex)
        return Emitted(responses[0], np.zeros(count), np.full(count, np.nan), responses[1:])

    def _scaled(self, excitation: Excitation, size: float) -> tuple[Excitation, float]:
        """The state to start from, and the factor that it lacks. The paper normalises neither ket nor bra."""
        if self._problem.hops.equations == "plain":
            return excitation._replace(amplitudes=excitation.amplitudes * (size / self._dipole)), self._dipole
        return excitation, size

    def linear(self, trajectory: Trajectory, window: Window, pulse: Pulse, tensor: np.ndarray) -> np.ndarray:
        """(1 + regions of the absorption, T)"""
        ket, factor = self._scaled(pulse.ket, pulse.ket_size)
        emission = trajectory.absorption(ket, window)
        detection = tensor @ pulse.field.conj() * (factor * pulse.weight)
        parts = self._zones.members[self._emitting :] @ (emission.zones @ detection).T if self._zones else ()
        return emission.bra[:, 0].conj() * np.array([emission.dipole @ detection, *parts])

    def from_one_site(
        self, trajectory: Trajectory, window: Window, sites: np.ndarray, seed: int
    ) -> SiteEmission:
        """One site of the cluster, drawn by the size of its dipole."""
        system = self._problem.system
        sizes = np.linalg.norm(system.dipoles[sites], axis=1)
        if not sizes.any():
            dark = np.zeros((window.points, 3), complex)
            return SiteEmission(np.zeros(3), np.zeros(3), np.zeros(3), dark, dark, dark[:, 0], 0.0)
        edges = np.cumsum(sizes)
        chosen = (edges / edges[-1]).searchsorted(streams.uniform(seed, streams.SOURCE_SITE), side="right")
        dipole, position, magnetic = (
            np.zeros(3) if own is None else own[sites[chosen]] for own in system.pigments
        )
        emission = trajectory.absorption(Excitation(sites[chosen : chosen + 1], np.ones(1, complex)), window)
        bra, weight = emission.bra[:, 0].conj(), edges[-1] / sizes[chosen]
        moment = np.cross(position, dipole)
        return SiteEmission(dipole, moment, magnetic, emission.dipole, emission.moment, bra, weight)

    def fluorescence(self, trajectory: Trajectory, pulse: Pulse, observer: Observer | None = None) -> Emitted:
        window, emitted = self._windows["fluorescence"], self.darkness()
        ket, ket_factor = self._scaled(pulse.ket, pulse.ket_size)
        bra, bra_factor = self._scaled(pulse.bra, pulse.bra_size) if pulse.bra else (None, ket_factor)
        axes = self._axes.shape[1]
        factor = ket_factor * bra_factor * self._detected_dipole * pulse.weight / axes**2
        order = self._t2.argsort()
        emissions = trajectory.fluorescence(
            ket, bra, self._axes / self._detected_dipole, self._t2[order], window, observer
        )
        for row, (emission, ipr) in zip(order, emissions, strict=True):
            lowered = emission.bra[:, :axes].conj()
            emitted.response[row] = factor * (lowered * (emission.dipole @ self._axes)).sum(axis=1)
            emitted.ipr[row] = ipr
            if self._zones:
                by_zone = np.einsum("tza,ta->zt", emission.zones, lowered @ self._axes.T)
                emitted.regions[:, row] = factor * (self._zones.members[: self._emitting] @ by_zone)
            if axes == 3:
                emitted.parallel[row] = (
                    factor * ((lowered[0] @ pulse.field) * (emission.dipole[0] @ pulse.field)).real
                )
        return emitted

    def populations(
        self, pulse: Pulse, window: Window, trajectory: Trajectory
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """The sites and |cₙ|²|C| at each time of an absorption trajectory, for the ranking of bra sites."""
        size = pulse.weight * pulse.ket_size
        readings = [(pulse.ket.sites, size * pulse.ket_size * abs(pulse.ket.amplitudes) ** 2 / 4)]
        for sites, shares, emission in trajectory.absorption_steps(pulse.ket, window):
            response = emission.bra[0, 0] * (emission.dipole[0] @ pulse.field.conj())
            readings.append((sites, shares * size * abs(response)))
        return readings
