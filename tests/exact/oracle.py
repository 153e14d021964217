"""The exact responses of a job without disorder, with every site in both the ket and the bra.

Light raises with V⁺ = Σₙ (μₙ·ε) |n⟩⟨g| and lowers with its adjoint.
"""

import time
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from hopsfarm.job.spec import Job
from hopsfarm.units import HBAR
from tests.exact.heom import Generators, Truncation, evolve, generators


@dataclass(frozen=True)
class Exact:
    """Signals have the names of the job's `spectra`; `anisotropy` is one more, with one value per t₂."""

    carrier: float  # cm⁻¹; each response is R(t)·exp(+i·carrier·t/ħ)
    time_step: float  # fs
    signals: dict[str, np.ndarray] = field(default_factory=dict)  # (T,), or (t₂, T) for fluorescence


def exact_responses(job: Job, truncation: Truncation, carrier: float | None = None) -> Exact:
    """All that `job.spectra` asks for, at 0, time_step, …, t_max.

    The carrier defaults to the mean site energy; 0 gives the laboratory frame.
    """
    spectra, system = job.spectra, job.system
    if system.disorder.any() or spectra.time_step is None:
        raise NotImplementedError("the oracle needs a job with a time_step and no disorder")
    step, centre = spectra.time_step, float(system.energies.mean())
    carrier = centre if carrier is None else carrier
    lengths = {name: round(wanted.t_max / step) + 1 for name, wanted in spectra.requests.items()}
    times = step * np.arange(max(lengths.values()))

    equations = generators(job, truncation, centre)
    excite, detect = _field_amplitudes(job)
    readout = _Readout(equations, times)
    signals = {}
    if spectra.requests.get("absorption"):
        signals["absorption"] = np.mean([readout.physical(ket) @ ket for ket in excite], axis=0)
    if spectra.requests.get("circular_dichroism") or spectra.requests.get("linear_dichroism"):
        propagator = np.array([readout.physical(site) for site in np.eye(system.sites)])
        for name, weights in _dichroic_weights(job).items():
            signals[name] = np.einsum("mn,mtn->t", weights, propagator)
    if spectra.fluorescence:
        waits = np.array(spectra.fluorescence.t2, float)
        states = _after_waiting(equations, excite.T @ excite.conj() / len(excite), waits)
        signals["fluorescence"] = np.mean([readout.emission(states, axis) for axis in detect], axis=0)

    shift = np.exp(1j * (carrier - centre) * times / HBAR)
    signals = {name: (signal * shift)[..., : lengths[name]] for name, signal in signals.items()}
    if spectra.fluorescence and spectra.fluorescence.anisotropy:
        signals["anisotropy"] = _anisotropy(equations, system.dipoles, waits)
    return Exact(carrier, step, signals)


def timed_responses(job: Job, truncation: Truncation) -> tuple[Exact, float]:
    """The responses, and the CPU seconds that building and solving the hierarchy took."""
    start = time.process_time()
    exact = exact_responses(job, truncation)
    return exact, time.process_time() - start


class _Readout:
    """⟨v|G(t) as a row over the optical block. Evolved backwards once, it serves every initial state."""

    def __init__(self, equations: Generators, times: np.ndarray) -> None:
        self._adjoint, self._times = equations.optical.T.tocsr(), times
        self._known: dict[bytes, np.ndarray] = {}

    def rows(self, vector: np.ndarray) -> np.ndarray:
        key = vector.astype(complex).tobytes()
        if key not in self._known:
            self._known[key] = evolve(self._adjoint, vector.conj(), self._times)
        return self._known[key]

    def physical(self, vector: np.ndarray) -> np.ndarray:
        """Σₘ vₘ* Gₘₙ(t), shaped (T, N)."""
        return self.rows(vector)[:, : len(vector)]

    def emission(self, states: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """Lower the bra of every auxiliary, evolve, and lower the ket."""
        lowered = np.einsum("wamn,m->wan", states, vector).reshape(len(states), -1)
        return lowered @ self.rows(vector).T


def _field_amplitudes(job: Job) -> tuple[np.ndarray, np.ndarray]:
    """μₙ·ε, with one row for each field to average over: for excitation, and for detection."""
    dipoles, polarization = job.system.dipoles, job.spectra.polarization
    if polarization is None:
        return dipoles.T, dipoles.T
    return (dipoles @ polarization.excite)[None], (dipoles @ polarization.detect)[None]


def _dichroic_weights(job: Job) -> dict[str, np.ndarray]:
    """wₘₙ in Σ wₘₙ Gₘₙ(t)."""
    dipoles, positions = job.system.dipoles, job.system.positions
    weights = {}
    if job.spectra.requests.get("circular_dichroism"):
        assert positions is not None
        twists = np.cross(dipoles.conj()[:, None], dipoles[None])
        weights["circular_dichroism"] = np.sum((positions[:, None] - positions[None]) * twists, axis=2)
    if linear := job.spectra.requests.get("linear_dichroism"):
        order = (3 * np.outer(linear.axis, linear.axis) - np.eye(3)) / 2
        weights["linear_dichroism"] = dipoles.conj() @ order @ dipoles.T
    return weights


def _after_waiting(equations: Generators, density: np.ndarray, waits: np.ndarray) -> np.ndarray:
    """The hierarchy [t₂, auxiliary, bra, ket] that grows from the density matrix [ket, bra]."""
    ascending, order = np.unique(waits, return_inverse=True)
    states = evolve(equations.excited, density.T, ascending)[order]
    return states.reshape(len(waits), -1, *density.shape)


def _anisotropy(equations: Generators, dipoles: np.ndarray, waits: np.ndarray) -> np.ndarray:
    """(I∥ − I⊥)/(I∥ + 2I⊥) at t₃ = 0, from the isotropic average of a tensor of rank four."""
    tensor = np.zeros((len(waits), 3, 3, 3, 3))  # two axes of detection, then two of excitation
    for c, d in combinations_with_replacement(range(3), 2):
        density = np.outer(dipoles[:, c], dipoles[:, d].conj())
        states = _after_waiting(equations, (density + density.conj().T) / 2, waits)[:, 0]
        emitted = np.einsum("wmn,na,mb->wab", states, dipoles.conj(), dipoles).real
        tensor[..., c, d] = tensor[..., d, c] = emitted
    unpaired, paired = np.einsum("waacc->w", tensor), 2 * np.einsum("wabab->w", tensor)
    parallel, perpendicular = (unpaired + paired) / 15, (4 * unpaired - paired) / 30
    return (parallel - perpendicular) / (parallel + 2 * perpendicular)
