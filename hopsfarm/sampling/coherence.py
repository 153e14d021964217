"""What a cut of the sites loses while the light's phases last, by a trial with no noise.

Many weak couplings add up as amplitudes, so that no single one tells. The trial follows the amplitudes in a
wide region, and lets their coherence fade as the absorption does. Under pure dephasing that is exact: later
populations depend on the first coherences only through those that they have moved by the time they fade.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy.sparse import csr_array, diags_array

from hopsfarm.bath.scales import TIMES
from hopsfarm.job.spec import Job
from hopsfarm.propagation.evolution import series_step
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import estimate
from hopsfarm.units import HBAR

_FADED = 0.03  # of an amplitude; a coherence has then fallen to a thousandth
_READINGS = 24  # a few for each turn of the slow transfers that matter here
_DENSE_UP_TO = 700  # sites; diagonalising so many takes a tenth of a second
_MOST_LINKS = 300_000  # in a sparse region, which then takes about a second
_MOST_RADIANS = 200.0  # across the band; the trial of a longer coherence ends there


class Spreading:
    """Of the light on a job's sites, in a region around one cluster."""

    def __init__(self, job: Job, scales: Scales, cluster: np.ndarray) -> None:
        self._radius, fading = 0.53 * scales.width + 1, estimate(job, emits=False)
        end = min(
            float(TIMES[fading >= _FADED].max(initial=1)), scales.span, _MOST_RADIANS * HBAR / self._radius
        )
        self._times = np.linspace(0, end, _READINGS + 1)
        self._envelope = np.interp(self._times, TIMES, fading)
        # The fastest packet crosses so many couplings. The cluster comes first, and then the nearest sites.
        self.sites = _region(job.system.couplings, cluster, math.ceil(1.5 * scales.coupling * end / HBAR) + 3)
        self._size, self._order, polarization = len(cluster), self.sites.argsort(), job.spectra.polarization
        dipoles = job.system.dipoles[self.sites]
        self._light = (
            dipoles @ polarization.excite[:, None] if polarization else dipoles[:, dipoles.any(axis=0)]
        )
        energies = job.system.energies[self.sites] - (scales.lowest + scales.highest) / 2
        self._hamiltonian = csr_array(job.system.couplings[self.sites][:, self.sites] + diags_array(energies))
        brightness = np.sum(abs(self._light) ** 2, axis=1)
        above = (energies - energies.mean()) * end / HBAR, brightness / (brightness.mean() or 1) - 1
        self._contrasts = np.column_stack([np.ones(len(energies)), *above])[: self._size].clip(-1, 1)
        # H is symmetric, so this is also what arrives at each site of the cluster from the whole region.
        self._spread = self._evolution(self._hamiltonian)(np.eye(len(self.sites), self._size))

    def _evolution(self, hamiltonian: csr_array) -> Callable[[np.ndarray], np.ndarray]:
        """From (sites, columns) to (times, sites, columns)."""
        if hamiltonian.shape[0] <= _DENSE_UP_TO:
            energies, states = np.linalg.eigh(hamiltonian.toarray())
            phases = np.exp(-1j * np.outer(self._times, energies) / HBAR)[..., None]
            return lambda start: np.tensordot(states, phases * (states.T @ start), (1, 1)).swapaxes(0, 1)
        steps = math.ceil(self._times[1] * self._radius / HBAR / 2)

        def evolve(start: np.ndarray) -> np.ndarray:
            found = [start]
            for _ in range(steps * _READINGS):
                found.append(series_step(hamiltonian, self._radius, self._times[1] / HBAR / steps, found[-1]))
            return np.array(found[::steps])

        return evolve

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
        """The share of the peak by which the cluster's absorption changes if only these sites are followed."""
        inside, own = np.sort(self._places(patch)), self._light[: self._size]
        cut = self._evolution(self._hamiltonian[inside][:, inside])(np.eye(len(inside), self._size) @ own)
        whole = np.tensordot(self._spread @ own, self._light.conj(), 2)
        both = np.array([whole - np.tensordot(cut, self._light[inside].conj(), 2), whole]) * self._envelope
        change, peak = abs(np.fft.fft(both, 4 * _READINGS)).max(axis=1)
        return float(change / (peak or 1))


def _region(couplings: csr_array, cluster: np.ndarray, depth: int) -> np.ndarray:
    """The sites within so many couplings. Where they are too many, the most strongly coupled."""
    found = front = cluster
    for _ in range(depth):
        rows = couplings[front]
        reached, place = np.unique(rows.indices, return_inverse=True)
        front = reached[np.argsort(-np.bincount(place, abs(rows.data)), kind="stable")]
        front = front[~np.isin(front, found)]
        links = np.cumsum(np.diff(couplings.indptr[np.r_[found, front][:, None] + [0, 1]]))
        room = max(int(np.sum(links <= _MOST_LINKS)), _DENSE_UP_TO) - len(found)
        found = np.r_[found, front[: max(room, 0)]]
        if not 0 < len(front) <= room:
            break
    return found
