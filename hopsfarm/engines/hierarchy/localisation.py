"""A weak measurement of position, which keeps the wave function compact through a long t₂.

Under the thermal split a wave function spreads far beyond the length over which the average is coherent.
Multiplying ket and bra by exp(-2t|xₙ - y|²), with y drawn by the Born rule, leaves every population of the
average as it is, and only dephases sites n and m, at the rate |xₙ - xₘ|². The coordinates x hold that rate
to a small share of those at which the bath moves energy across each coupling.
"""

import math
from statistics import NormalDist

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import streams
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.engines.hierarchy.settings import HierarchySettings, Localisation
from hopsfarm.model.patches import without_weak
from hopsfarm.model.problem import Adaptive, Problem
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.scales.aggregate import Scales, bright_height
from hopsfarm.scales.times import two_digits
from hopsfarm.sharing import shared
from hopsfarm.units import HBAR

_SHARE = 0.015  # of the bath's rates, which changes a chain's emission by under 0.3%
_SHARE_FOR_DYNAMICS = 0.01  # a diffusion constant can feel all of it
# The first intervals are left alone: light still sees the phases of the excitation.
_UNMEASURED_INTERVALS = 2
_FEWEST_SITES = 33  # in a part; fewer fill only two vectors, so a narrower state saves nothing
_LEAST_DEPHASING = 2e-3  # within t₂; less would not narrow the wave function
_LANDMARKS = 4  # axes of distance, which tell apart the directions of a lattice
_FREQUENCIES = 256  # gaps on a logarithmic grid, a few per cent apart


def choose_localisation(problem: Problem, scales: Scales, split: bool) -> Localisation | None:
    """None where the job asks for a basis of its own, or the wave function cannot spread far."""
    hops, fluorescence = problem.hops, problem.spectra.fluorescence
    chosen_sites = hops.adaptive is not False and (hops.adaptive or Adaptive()).delta_s is None
    if not (split and chosen_sites and (fluorescence or problem.dynamics) and scales.coupling):
        return None
    t2 = max(*(fluorescence.t2 if fluorescence else (0,)), problem.dynamics.t_max if problem.dynamics else 0)
    interval = 2 * scales.line_time
    gap = math.hypot(scales.coupling, math.sqrt(2) * scales.fluctuation)
    dephasing = _SHARE * exchange_rates(problem, gap, np.array([gap]))[0] * t2
    if t2 <= (_UNMEASURED_INTERVALS + 1) * interval or dephasing < _LEAST_DEPHASING:
        return None
    sizes = np.bincount(_parts(problem.system.couplings))
    # Uncoupled parts that are excited together never relax, which the step of such a job counts on.
    if sizes.max() < _FEWEST_SITES or len(sizes) > 1 and problem.sites <= WHOLE_PART:
        return None
    share = (
        (_SHARE_FOR_DYNAMICS if problem.dynamics else _SHARE)
        / (1 + _activation(problem, scales, gap))
        / hops.tighten
    )
    return Localisation(two_digits(share), two_digits(interval), two_digits(gap))


def _activation(problem: Problem, scales: Scales, gap: float) -> float:
    """How many kT the bright states lie above the lowest. Their emission feels any heating that much more."""
    spectra = (
        bath_spectrum(components, problem.bath.temperature, np.array([gap]))
        for components in problem.bath.kinds
    )
    balance = max(math.log((even[0] + odd[0]) / (even[0] - odd[0])) for even, odd in spectra)
    return float(abs(balance) / gap * bright_height(problem, scales))


def exchange_rates(problem: Problem, least: float, gaps: np.ndarray) -> np.ndarray:
    """The slowest rate (fs⁻¹) at which any bath gives least/2 to a gap, or takes up to twice as much."""
    omega = np.geomspace(least / 2, gaps.max(), _FREQUENCIES)
    slowest = np.full(_FREQUENCIES, np.inf)
    for components in problem.bath.kinds:
        up, down = (bath_spectrum(components, problem.bath.temperature, k * omega) for k in (1, 2))
        slowest = np.min([slowest, up.even - up.odd, down.even + down.odd], axis=0)
    return np.interp(gaps, omega, np.minimum.accumulate(slowest.clip(0))) / HBAR


def coordinates(problem: Problem, settings: HierarchySettings) -> np.ndarray:
    """x, in fs^-½: the distances along the couplings from some far-flung sites. It needs no positions."""
    assert settings.localisation
    return _coordinates(problem, settings.localisation, settings.smallest_coupling)


@shared
def _coordinates(problem: Problem, localisation: Localisation, smallest_coupling: float) -> np.ndarray:
    from scipy.sparse.csgraph import dijkstra

    lengths = _lengths(problem, localisation, smallest_coupling)
    part = _parts(lengths)
    x, nearest = np.empty((problem.sites, _LANDMARKS)), np.zeros(problem.sites)
    for axis in range(-1, _LANDMARKS):  # the first search only finds an edge of each part
        distance = dijkstra(lengths, indices=_farthest(nearest, part), min_only=True)
        nearest = np.minimum(nearest, distance) if axis > 0 else distance
        x[:, axis] = distance / math.sqrt(_LANDMARKS)
    x[np.bincount(part)[part] < _FEWEST_SITES] = 0
    return x


def _lengths(problem: Problem, localisation: Localisation, smallest_coupling: float) -> csr_array:
    """For each coupling, the root of the dephasing rate that it bears. So a deep trap is not measured."""
    share, least = localisation.share, localisation.gap
    lengths = abs(without_weak(problem.system.couplings, smallest_coupling))
    lengths.eliminate_zeros()
    if lengths.nnz:
        rows, columns = np.repeat(np.arange(problem.sites), np.diff(lengths.indptr)), lengths.indices
        gaps = np.hypot(least, problem.system.energies[rows] - problem.system.energies[columns])
        strongest = lengths.max(axis=1).toarray().ravel()
        # A weak coupling carries little, so it may be as long as it would be between dipoles.
        stretch = np.cbrt(np.minimum(strongest[rows], strongest[columns]) / lengths.data)
        lengths.data = stretch * np.sqrt(share * exchange_rates(problem, least, gaps) + 1e-30)
    return lengths


def _parts(couplings: csr_array) -> np.ndarray:
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(couplings, connection="strong")[1])


def _farthest(distance: np.ndarray, part: np.ndarray) -> np.ndarray:
    """One site of each part."""
    longest = np.zeros(part.max() + 1)
    np.maximum.at(longest, part, distance)
    sites = np.flatnonzero(distance == longest[part])
    return sites[np.unique(part[sites], return_index=True)[1]]


class Measurements:
    """Those of one trajectory."""

    def __init__(self, x: np.ndarray, interval: float, seed: int) -> None:
        self.interval, self.start = interval, _UNMEASURED_INTERVALS * interval
        self._x, self._stream, self._count = x, streams.derived(seed, streams.POSITIONS), 0

    def window(self, sites: np.ndarray, shares: np.ndarray, duration: float) -> np.ndarray:
        """The factors for the amplitudes on these sites, which keep the norm."""
        first, *others = (streams.uniform(self._stream, self._count + use) for use in range(1 + _LANDMARKS))
        self._count += 1 + _LANDMARKS
        x, edges = self._x[sites], np.cumsum(shares)
        found = x[(edges / edges[-1]).searchsorted(first, side="right")]
        normals = np.array([NormalDist().inv_cdf(uniform or 0.5) for uniform in others])
        outcome = found + normals / math.sqrt(8 * duration)
        factors = np.exp(-2 * duration * np.square(x - outcome).sum(axis=1))
        return np.asarray(factors / math.sqrt(shares @ factors**2))
