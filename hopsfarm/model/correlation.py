"""How alike the fluctuations of different sites are."""

from dataclasses import dataclass, replace

import numpy as np

_JITTER = 1e-10  # on the diagonal, so that sites which move as one have a factor too
_NEGLIGIBLE = 1e-4  # an element of a factor; its square is lost in single precision


@dataclass(frozen=True, eq=False)
class Correlation:
    """Cₙₘ = exp(−rₙₘ/length), or else the matrix."""

    length: float | None  # Å
    matrix: np.ndarray | None = None
    positions: np.ndarray | None = None  # (N, 3); where it has them, they hold for every snapshot

    def patch(self, sites: np.ndarray) -> "Correlation":
        if self.positions is not None:
            return replace(self, positions=self.positions[sites])
        return self if self.matrix is None else replace(self, matrix=self.matrix[np.ix_(sites, sites)])

    def between(self, first: np.ndarray, second: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
        """For arrays of sites that broadcast."""
        if self.matrix is not None:
            return self.matrix[first, second]
        positions = positions if self.positions is None else self.positions
        assert positions is not None and self.length
        return np.exp(-np.linalg.norm(positions[first] - positions[second], axis=-1) / self.length)

    def factor(self, sites: int, positions: np.ndarray | None) -> np.ndarray:
        """The lower triangle F with F Fᵀ = C. So more sites, listed later, leave the first their rows."""
        every = np.arange(sites)
        factor = np.linalg.cholesky(self.between(every[:, None], every, positions) + _JITTER * np.eye(sites))
        return np.where(abs(factor) > _NEGLIGIBLE, factor, 0)
