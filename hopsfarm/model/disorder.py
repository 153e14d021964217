"""Static Gaussian disorder: of the site energies, with any correlation, and of the couplings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse import csr_array
from scipy.special import ndtri

from hopsfarm import limits, streams
from hopsfarm.model.correlation import Correlation
from hopsfarm.units import HBAR

_JITTER = 1e-10  # of the largest variance, so that sites which move as one have a factor too
_SAMPLED_SITES = 256  # whose correlation stands for that of all; they diagonalise in 10 ms
# Beyond 2√d, the edge of a large random matrix with d elements a row. No draw on a chain of 10⁶ comes so far.
_TAIL_OF_COUPLINGS = 5.0


@dataclass(frozen=True, eq=False)
class EnergyDisorder:
    """The covariance of two sites' energies is ownₙ Cₙₘ ownₘ + common², in cm⁻²."""

    own: np.ndarray  # (N,)
    common: float
    correlation: Correlation | None  # with its positions

    @property
    def is_independent(self) -> bool:
        return not (self.common or self.correlation)

    @property
    def key(self) -> bytes:
        """Equal only where the same normals give the same offsets."""
        return np.r_[self.own, self.common].tobytes() + (self._factor.tobytes() if self.correlation else b"")

    def offsets(self, normals: np.ndarray) -> np.ndarray:
        """From (..., sites, lanes). A site's depends on no later normal, so a wider patch leaves it alone."""
        if self.correlation:
            return self._factor @ normals
        if not self.common:
            return self.own[:, None] * normals
        spread, gain = self._steps
        learnt = gain[:, None] * normals
        return (spread - gain)[:, None] * normals + np.cumsum(learnt, axis=-2)

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Cholesky's factor of diag(own²) + common²: its diagonal, and the value below that in each column.

        Each site is drawn given those before it, which have told something of the common shift.
        """
        with np.errstate(divide="ignore"):
            unknown = 1 / np.cumsum(np.r_[self.common, self.own[:-1]] ** -2.0)
        spread = np.sqrt(self.own**2 + unknown)
        return spread, unknown / np.where(spread, spread, 1)

    @cached_property
    def _factor(self) -> np.ndarray:
        advice = "let the program choose the clusters, or take a part of the system"
        what = "sites with system.disorder.correlation, followed at once,"
        limits.require_within(len(self.own), limits.CORRELATED_SITES, what, advice)
        covariance = self._correlations(len(self.own)) * np.outer(self.own, self.own) + self.common**2
        return np.linalg.cholesky(covariance + _JITTER * covariance.max() * np.eye(len(self.own)))

    def _correlations(self, count: int) -> np.ndarray:
        assert self.correlation
        sites = np.arange(count)
        return self.correlation.between(sites[:, None], sites, None)

    @cached_property
    def mean(self) -> tuple[np.ndarray, float]:
        """The weights of the mean that is independent of all differences between sites, and its variance."""
        if self.correlation:
            precision = cho_solve((self._factor, True), np.ones(len(self.own)))
            return precision / precision.sum(), float(1 / precision.sum())
        if self.own.all():
            variance = 1 / (precision := self.own**-2.0).sum()
            return precision * variance, float(variance + self.common**2)
        # A site without disorder of its own shows the common shift.
        return (np.arange(len(self.own)) == self.own.argmin()) * float(self.common > 0), self.common**2

    @cached_property
    def independent(self) -> np.ndarray:
        """By site, the σ of the part that no other site shares. Every coherence decays at least by that."""
        if not self.correlation:
            return self.own
        count = min(len(self.own), _SAMPLED_SITES)
        return self.own * np.sqrt(max(np.linalg.eigvalsh(self._correlations(count))[0], 0))

    def bound(self, times: np.ndarray) -> np.ndarray:
        """On |R(t)/R(0)| of any optical response, from what the sites share beyond `independent`."""
        small = self.correlation and len(self.own) <= _SAMPLED_SITES
        return np.exp(-(self.mean[1] if small else self.common**2) * (times / HBAR) ** 2 / 2)


def drawn_couplings(mean: csr_array, sigma: float, seed: int, sites: np.ndarray | None = None) -> csr_array:
    """A pair's change is a hash of its sites, so a block among some `sites` gets that of the whole matrix."""
    ends = np.repeat(np.arange(mean.shape[0]), np.diff(mean.indptr)), mean.indices
    first, second = (own.astype(np.uint64) for own in (ends if sites is None else (sites[n] for n in ends)))
    bits = streams.derived(streams.derived(seed, np.minimum(first, second)), np.maximum(first, second))
    normals = ndtri(((bits >> 12) + 0.5) * 2.0**-52)
    return csr_array((mean.data + sigma * normals, mean.indices, mean.indptr), shape=mean.shape)


def reach_of_couplings(mean: csr_array, sigma: float) -> float:
    """How far a draw may move an eigenvalue of H."""
    most = np.diff(mean.indptr).max() if sigma else 0
    return sigma * float(2 * np.sqrt(most) + _TAIL_OF_COUPLINGS) if most else 0.0
