"""What a job may ask of a signal, what its module says of it, and what the engines offer it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

# Where the response starts: in the ground state, in the excited state's equilibrium, or t₂ after a pulse,
# by emission or by a probe.
Process = Literal["linear", "steady", "delayed", "probed"]


@dataclass(frozen=True)
class Request:
    t_max: float | None  # fs, as all times here; None is chosen from the physics


@dataclass(frozen=True)
class Regional(Request):
    regions: tuple[tuple[int, ...], ...] = ()  # of sites from 0; they may overlap


@dataclass(frozen=True, eq=False)
class Oriented(Request):
    axis: np.ndarray  # (3,) real unit vector


@dataclass(frozen=True)
class Delayed(Request):
    t2: tuple[float, ...]  # distinct, in the user's order
    ipr: bool = False
    anisotropy: bool = False  # needs isotropic polarization
    regions: tuple[tuple[int, ...], ...] = ()  # of sites from 0; they may overlap


@dataclass(frozen=True, eq=False)
class Polarization:
    excite: np.ndarray  # (3,) complex unit vectors
    detect: np.ndarray


class Pigments(NamedTuple):
    """Some sites of the aggregate."""

    dipoles: np.ndarray  # (n, 3)
    positions: np.ndarray | None  # (n, 3) from an origin among them
    magnetic_dipoles: np.ndarray | None = None  # (n, 3) intrinsic ones


class Operator(NamedTuple):
    """The response is Σ detectors[m, c] Gₘₙ sources[n, c], with G the propagator of an excitation."""

    sources: np.ndarray  # (n, C)
    detectors: np.ndarray  # (n, C)


class SiteEmission(NamedTuple):
    """What follows the excitation of one site n, which stands for its whole cluster."""

    dipole: np.ndarray  # (3,) μₙ
    moment: np.ndarray  # (3,) Rₙ × μₙ
    magnetic_dipole: np.ndarray  # (3,) the intrinsic one
    emitted_dipole: np.ndarray  # (T, 3) Σₘ μₘ* ketₘ
    emitted_moment: np.ndarray  # (T, 3) Σₘ Rₘ × μₘ* ketₘ
    bra: np.ndarray  # (T,) the ground state's amplitude, conjugated
    weight: float


class Reader(Protocol):
    """One trajectory of the hierarchy, on the stored times of one signal."""

    def absorb(self, tensor: np.ndarray, field: np.ndarray | None) -> np.ndarray:
        """Σ μₘ*·tensor·μₙ Gₘₙ, with μₙ projected on `field` if there is one."""

    def excite_one_site(self) -> SiteEmission: ...

    def fluoresce(self) -> np.ndarray:
        """The emission at each waiting time."""


@dataclass(frozen=True)
class Kind:
    name: str  # the key under `spectra`, and the group in the result
    summary: str  # for editors
    units: str  # of the response
    process: Process
    request: type[Request] = Request
    # What a path adds, and what a trajectory of the hierarchy adds. Each is given the signal's request.
    operator: Callable[[Pigments, Any, Polarization | None], Operator] | None = None
    contribution: Callable[[Reader, Any, Polarization | None], np.ndarray] | None = None
    needs_positions: bool = False  # or else magnetic dipoles
    polarized: bool = True  # whether it heeds spectra.polarization
    side_band: int = 0  # +1 where the vibrational progression lies above the 0-0 band, −1 below, 0 if signed
    strength_power: int = 0  # of ω in the strength of a transition, which the response leaves out

    def measure(self, pigments: Pigments, request: Request, polarization: Polarization | None) -> Operator:
        assert self.operator, self.name
        return self.operator(pigments, request, polarization)

    @property
    def emits(self) -> bool:
        return self.process in ("steady", "delayed")

    @property
    def waits(self) -> bool:
        """Whether its request has a t₂."""
        return self.process in ("delayed", "probed")

    @property
    def frequency_power(self) -> int:
        """A measurement is the line shape times this power of ω: a photon count, or an extinction."""
        return (3 if self.emits else 1) + self.strength_power


def dipole_operator(dipoles: np.ndarray, field: np.ndarray | None) -> Operator:
    """Σ (μₘ·ε)* Gₘₙ (μₙ·ε), or with no field its mean over three axes."""
    if field is None:
        return Operator(dipoles, dipoles.conj() / 3)
    projected = (dipoles @ field)[:, None]
    return Operator(projected, projected.conj())


def emission_operator(pigments: Pigments, _: Request, polarization: Polarization | None) -> Operator:
    return dipole_operator(pigments.dipoles, polarization.detect if polarization else None)
