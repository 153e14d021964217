"""How far around its ket cluster a linear response is followed."""

import math

import numpy as np
from scipy.sparse import diags_array

from hopsfarm.contour.patch import Cutter, Patch
from hopsfarm.contour.settings import Halo
from hopsfarm.job.spec import Job
from hopsfarm.sampling.clusters import Lottery, listed
from hopsfarm.sampling.neighborhood import Reach
from hopsfarm.sampling.partition import partition
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.coherence import series_step
from hopsfarm.scales.decay import envelope
from hopsfarm.scales.pruning import without_weak
from hopsfarm.scales.times import two_digits
from hopsfarm.signals import KINDS
from hopsfarm.units import HBAR

# Sites in a cluster. The larger serves where the smaller's halo would outweigh it, as in a film.
_TILES = 192, 1024
_WHOLE_UP_TO = 400
_WHOLE_FOR_SMALL_KETS = 64
_BIAS = 1e-3
_CEILING = 0.7
_NARROWING = 4  # of the least share, from one try to the next
_MOST_TRIES = 50.0
_PROBES = 3


def choose_halo(
    job: Job, scales: Scales, span: float, cutoff: float, centre: float, radius: float
) -> Halo | None:
    """The narrowest with which a wider one agrees, in a trial with static disorder in place of the bath."""
    system, ket = job.system, job.sampling.ket
    if ket == "all" or system.sites <= (_WHOLE_FOR_SMALL_KETS if ket else _WHOLE_UP_TO):
        return None
    cutter = Cutter(system, without_weak(system.couplings, cutoff), centre)
    reach = Reach(two_digits(HBAR / min(scales.line_time, span)), _CEILING)
    trial = _Trial(job, scales, span, radius)
    for most in _TILES:
        tile = math.ceil(system.sites / math.ceil(system.sites / most))
        kets = _probed_kets(job, tile)
        least, size = _narrowest(cutter, kets, reach, trial, system.sites // 2)
        if 2 * size > system.sites:
            return None
        if ket or size <= 1.5 * tile:
            break
    return Halo(reach, least / job.hops.tighten**2, max(map(len, kets)) if ket else tile)


def _probed_kets(job: Job, tile: int) -> list[np.ndarray]:
    """By their brightness, since many small clusters may hold it all."""
    if job.sampling.ket == "sites":
        return list(np.linspace(0, job.system.sites - 1, _PROBES + 2).astype(int)[1:-1, None])
    clusters = (
        listed(job.sampling.ket)
        if isinstance(job.sampling.ket, tuple)
        else partition(job.system.couplings, tile)
    )
    lottery = Lottery(clusters.sums(site_brightness(job)), proportional=True)
    return [clusters[n] for n in np.unique(lottery.pick((np.arange(_PROBES) + 0.5) / _PROBES))]


def _narrowest(
    cutter: Cutter, kets: list[np.ndarray], reach: Reach, trial: "_Trial", most: int
) -> tuple[float, int]:
    """The least share of a halo that is wide enough, and the sites in its largest patch."""
    tries: list[tuple[float, int, np.ndarray]] = []
    for least in 0.25 / _NARROWING ** np.arange(_MOST_TRIES):
        patches = [cutter.around(ket, reach, least) for ket in kets]
        size = max(len(patch.sites) for patch in patches)
        if tries and size == tries[-1][1]:  # a weak link may hide many sites, so this shows nothing
            continue
        if size > most and len(tries) < 2:
            return least, size
        tries.append((float(least), size, np.array([trial.run(patch) for patch in patches])))
        # Against two tries ahead, since a sum over distant sites converges slowly.
        if len(tries) > 2 and trial.agree(tries[-3][2], tries[-1][2]):
            return tries[-3][:2]
        if len(tries) > 2 and tries[-2][1] > most:
            break
    return tries[-1][:2]


class _Trial:
    def __init__(self, job: Job, scales: Scales, span: float, radius: float) -> None:
        self._job, self._names = job, [name for name in job.spectra.requests if not KINDS[name].emits]
        self._spread = min(scales.fluctuation, HBAR / min(scales.dephasing_time, span) * math.sqrt(2))
        self._radius = radius + 2 * self._spread
        self._step = min(2 / self._radius, span / HBAR / 8)
        self._envelope = envelope(job, np.arange(0, span, self._step * HBAR), emits=False)

    def run(self, patch: Patch) -> np.ndarray:
        """(signals, times). Each site has the same energy in every patch."""
        system, spectra = self._job.system, self._job.spectra
        energies = self._spread * math.sqrt(2) * np.cos(patch.sites.astype(float) ** 2)
        hamiltonian = patch.hamiltonian + diags_array(energies)
        pigments, rows = patch.pigments(system), []
        for name in self._names:
            sources, detectors = KINDS[name].measure(pigments, spectra.requests[name], spectra.polarization)
            psi, row = sources * patch.excited[:, None], []
            for weight in self._envelope:
                row.append(weight * np.sum(detectors * psi))
                psi = series_step(hamiltonian, self._radius, self._step, psi)
            # A dichroism may vanish. It is then judged against a hundredth of its terms' sizes.
            rows.append([*row, 0.01 * np.sum(abs(detectors * sources)[patch.excited])])
        return np.array(rows)

    def agree(self, narrow: np.ndarray, wide: np.ndarray) -> bool:
        peaks = [abs(np.fft.fft(r[..., :-1], 4 * r.shape[-1])).max(axis=-1) for r in (narrow - wide, wide)]
        return bool((peaks[0].sum(axis=0) <= _BIAS * (peaks[1] + abs(wide[..., -1])).sum(axis=0)).all())
