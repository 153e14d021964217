"""Couplings too weak to matter. Left in, a dense file's worth of them would make every update cost N."""

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales
from hopsfarm.units import HBAR

_BIAS = 1e-3
_SNAPSHOTS = 4


def largest_shift(scales: Scales) -> float:
    """The shift (cm⁻¹) of a line that changes its response by about 0.1%."""
    return 2 * _BIAS * HBAR / min(scales.dephasing_time, scales.coherence_span)


def smallest_coupling(job: Job, scales: Scales) -> float:
    """Those below it neither shift a bright state nor move population, by over 0.1% at any site."""
    if snapshots := job.system.snapshots:
        return min(smallest_coupling(job.in_snapshot(n), scales) for n in snapshots.spread_out(_SNAPSHOTS))
    system, shift = job.system, largest_shift(scales) / job.hops.tighten
    couplings = system.couplings
    typical_dipole = np.sqrt(np.mean(abs(system.dipoles) ** 2) * 3)
    # The golden rule moves 2 ΣJ² τ t / ħ² in a time t, with τ the dephasing time.
    squares = _BIAS * HBAR**2 / (2 * min(scales.dephasing_time, scales.span) * scales.span)
    cutoff = shift
    while couplings.nnz and cutoff > abs(couplings.data).min():
        weak = _where(couplings, abs(couplings.data) < cutoff)
        shifts = np.linalg.norm(weak @ system.dipoles, axis=1)
        if weak.power(2).sum(axis=1).max() <= squares and shifts.max() <= shift * typical_dipole:
            return cutoff
        cutoff, couplings = cutoff / 2, weak
    return 0.0


def without_weak(couplings: csr_array, cutoff: float) -> csr_array:
    return _where(couplings, abs(couplings.data) >= cutoff) if cutoff else couplings


def _where(couplings: csr_array, kept: np.ndarray) -> csr_array:
    start = np.r_[0, np.cumsum(kept)][couplings.indptr]
    return csr_array((couplings.data[kept], couplings.indices[kept], start), shape=couplings.shape)
