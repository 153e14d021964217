"""What a cut of the sites loses while the light's phases last, by a trial with no noise.

Many weak couplings add up as amplitudes, so that no single one tells. The trial follows the amplitudes in a
wide region, and lets their coherence fade as the absorption does. Under pure dephasing that is exact: later
populations depend on the first coherences only through those that they have moved by the time they fade.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.bath.scales import TIMES
from hopsfarm.model.patches import surroundings
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import estimate
from hopsfarm.units import HBAR

_FADED = 0.03  # of an amplitude; a coherence has then fallen to a thousandth
_READINGS = 24  # a few for each turn of the slow transfers that matter here
_DENSE_UP_TO = 700  # sites; diagonalising so many takes a tenth of a second
_MOST_RADIANS = 200.0  # across the band; the trial of a longer coherence ends there


class Spreading:
    """Of the light on a job's sites, in a region around one cluster."""

    def __init__(self, problem: Problem, scales: Scales, cluster: np.ndarray) -> None:
        self._radius, fading = scales.radius, estimate(problem, emits=False) ** scales.privacy
        end = min(
            float(TIMES[fading >= _FADED].max(initial=1)), scales.span, _MOST_RADIANS * HBAR / self._radius
        )
        self._times = np.linspace(0, end, _READINGS + 1)
        self._envelope = np.interp(self._times, TIMES, fading)
        # The fastest packet crosses so many couplings. The cluster comes first, and then the nearest sites.
        depth = math.ceil(1.5 * scales.coupling * end / HBAR) + 3
        self.sites = surroundings(problem.system.links, cluster, depth, _DENSE_UP_TO)
        self._size = len(cluster)
        self._order = self.sites.argsort()
        polarization = problem.spectra.polarization
        region = problem.model.patch(self.sites)
        dipoles = region.system.dipoles
        energies = region.system.energies
        self._hamiltonian = region.hamiltonian(scales.centre)
        self._light = (
            dipoles @ polarization.excite[:, None] if polarization else dipoles[:, dipoles.any(axis=0)]
        )
        brightness = np.sum(abs(self._light) ** 2, axis=1)
        above = (energies - energies.mean()) * end / HBAR, brightness / (brightness.mean() or 1) - 1
        self._contrasts = np.column_stack([np.ones(len(energies)), *above])[: self._size].clip(-1, 1)
        # H is symmetric, so this is also what arrives at each site of the cluster from the whole region.
        self._spread = self._followed(self._hamiltonian, np.eye(len(self.sites), self._size))

    def _followed(self, hamiltonian: csr_array, start: np.ndarray) -> np.ndarray:
        """From (sites, columns) to (times, sites, columns)."""
        evolution, found = Evolution(hamiltonian, self._radius, len(start) <= _DENSE_UP_TO), [start]
        for interval in np.diff(self._times):
            found.append(evolution.apply(interval / HBAR, found[-1]))
        return np.array(found)

    def _places(self, sites: np.ndarray) -> np.ndarray:
        """Of those that are in the region."""
        places = self._order[self.sites[self._order].searchsorted(sites) % len(self.sites)]
        return places[self.sites[places] == sites]

    def _arriving(self, sites: np.ndarray) -> np.ndarray:
        """(times, cluster, axes) from the light on these sites."""
        places = self._places(sites)
        return self._spread[:, places].swapaxes(1, 2) @ self._light[places]

    def misplaced(self, terms: Iterable[tuple[float, np.ndarray, np.ndarray]]) -> np.ndarray:
        """(times, 3): the share that the cluster's population is off, if the light is these kets and bras.

        The three are its sum, and that weighted by each site's energy and brightness among its neighbours.
        A dark acceptor needs no trial of its own: its donors keep what it misses.
        """
        whole, coherence = self._arriving(self.sites), self._envelope[:, None] ** 2
        moved = np.zeros(whole.shape[:2])
        for weight, ket, bra in terms:
            moved += weight * (self._arriving(ket) * (whole - self._arriving(bra)).conj()).real.sum(axis=2)
        wrong = moved[1:] * coherence[1:] + np.cumsum(
            (moved[1:] + moved[:-1]) * -np.diff(coherence / 2, axis=0), 0
        )
        return wrong @ self._contrasts / (np.sum(abs(self._light[: self._size]) ** 2) or 1)

    def missed(self, patch: np.ndarray) -> float:
        """By how much of its peak the cluster's absorption changes if only these sites are followed."""
        inside, own = np.sort(self._places(patch)), self._light[: self._size]
        cut = self._followed(self._hamiltonian[inside][:, inside], np.eye(len(inside), self._size) @ own)
        whole = np.tensordot(self._spread @ own, self._light.conj(), 2)
        both = np.array([whole - np.tensordot(cut, self._light[inside].conj(), 2), whole]) * self._envelope
        change, peak = abs(np.fft.fft(both, 4 * _READINGS)).max(axis=1)
        return float(change / (peak or 1))
