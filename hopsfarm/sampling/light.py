"""The field that excites one trajectory: the job's, or a draw from the orientational average."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem

# An axis that carries less than this share of a cluster's dipole strength is rounding error.
_ROUNDING = 1e-14


class Excitation(NamedTuple):
    sites: np.ndarray  # ascending
    amplitudes: np.ndarray


class Pulse(NamedTuple):
    """σ⁺|g⟩ = size × the normalised excitation. `weight` is one over the chance of this field."""

    field: np.ndarray
    ket: Excitation
    bra: Excitation | None  # None if it equals the ket
    ket_size: float
    bra_size: float
    weight: float


class Illumination:
    """The pulses for one ket cluster and one bra cluster.

    Without a field, the sum over any three orthonormal axes is wanted. The principal axes of the ket's
    dipoles make it the shortest: a single site has only one.
    """

    def __init__(
        self, dipoles: np.ndarray, ket: np.ndarray, bra: np.ndarray | None, field: np.ndarray | None
    ) -> None:
        self._ket, self._bra = ket, None if bra is None or np.array_equal(ket, bra) else bra
        self._ket_dipoles = dipoles[ket]
        self._bra_dipoles = self._ket_dipoles if self._bra is None else dipoles[self._bra]
        if field is not None:
            fields = [field]
        else:
            strength, axes = np.linalg.eigh(_gram(self._ket_dipoles))
            fields = list(axes.T[strength > _ROUNDING * strength[-1]])
        pulses = [pulse for axis in fields if (pulse := self._pulse(axis, 1.0))]
        # A linear response has no excited bra, and grows with the first power of the ket.
        sizes = np.array([pulse.ket_size * (1 if bra is None else pulse.bra_size) for pulse in pulses])
        self._pulses = [p._replace(weight=sizes.sum() / size) for p, size in zip(pulses, sizes, strict=True)]
        self._edges = (np.cumsum(sizes)[:-1] / sizes.sum()).tolist()

    def pulse(self, seed: int, use: int) -> Pulse | None:
        """None if the ket or the bra is dark."""
        if len(self._pulses) < 2:
            return self._pulses[0] if self._pulses else None
        return self._pulses[bisect_right(self._edges, streams.uniform(seed, use))]

    def oriented_pulse(self, seed: int) -> Pulse | None:
        """A real field e from the whole sphere, as the anisotropy needs, weighted to stand for three axes.

        The density is e·G·e, a mixture of cos² lobes around the principal axes of G.
        """
        # Orthogonal dipoles share no principal axis, yet an oblique field excites both.
        if not (self._ket_dipoles.any() and self._bra_dipoles.any()):
            return None
        grams = [_gram(dipoles).real for dipoles in (self._ket_dipoles, self._bra_dipoles)]
        gram = (grams[0] / grams[0].trace() + grams[1] / grams[1].trace()) / 2
        shares, axes = np.linalg.eigh(gram)
        lobe = bisect_right(np.cumsum(shares)[:2].tolist(), streams.uniform(seed, streams.FLUORESCENCE_AXIS))
        cosine = math.cbrt(1 - streams.uniform(seed, streams.POLAR))
        sine, azimuth = math.sqrt(1 - cosine**2), 2 * math.pi * streams.uniform(seed, streams.AZIMUTH)
        field = axes @ np.roll([cosine, sine * math.cos(azimuth), sine * math.sin(azimuth)], lobe)
        return self._pulse(field, 1 / (field @ gram @ field))

    def _pulse(self, field: np.ndarray, weight: float) -> Pulse | None:
        ket, bra = self._ket_dipoles @ field, self._bra_dipoles @ field
        ket_size, bra_size = float(np.linalg.norm(ket)), float(np.linalg.norm(bra))
        if not (ket_size and bra_size):
            return None
        other = None if self._bra is None else Excitation(self._bra, bra / bra_size)
        return Pulse(field, Excitation(self._ket, ket / ket_size), other, ket_size, bra_size, weight)


def _gram(dipoles: np.ndarray) -> np.ndarray:
    return dipoles.conj().T @ dipoles


# The paper's ranking of bra sites: Pₙ, the population of site n while the absorption response lasts.
#
#     Pₙ = M[ Σₜ |cₙ(t)|² |C(t)| ]
#
# The paper divides each trajectory's term by Σₜ C(t), which is complex and can vanish. One common
# divisor would not change the order, so there is none.


def strongest_sites(readings: Iterable[tuple[np.ndarray, np.ndarray]], count: int) -> np.ndarray:
    """From (sites, |cₙ|²|C|) at each time of each trajectory. A site that is never reached is left out."""
    sites, scores = (np.concatenate(column) for column in zip(*readings, strict=True))
    reached, index = np.unique(sites, return_inverse=True)
    totals = np.bincount(index, scores)
    order = np.argsort(-totals, kind="stable")[:count]
    return reached[order[totals[order] > 0]]


def light_strengths(problem: Problem) -> np.ndarray:
    """The population that the pulse puts on each site, up to a factor."""
    polarization, dipoles = problem.spectra.polarization, problem.system.dipoles
    if problem.system.snapshots:
        return problem.system.snapshots.brightness(polarization.excite if polarization else None)
    return abs(dipoles @ polarization.excite) ** 2 if polarization else np.square(abs(dipoles)).sum(axis=1)


def require_light(problem: Problem) -> None:
    if not light_strengths(problem).any():
        raise InputError(
            "dynamics.start: the light excites nothing, since no dipole lies along spectra.polarization"
        )
