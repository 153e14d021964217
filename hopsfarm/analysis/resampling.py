"""The jackknife over block means, which keeps every correlation between frequencies and signals.

A quantity is carried as its replicas, along the first axis: the value from all trajectories, and then
the value with each block left out. Any arithmetic on replicas gives the replicas of its result.
"""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Measured:
    """A `value` with its standard `error`, which is None where it is unknown."""

    value: float
    error: float | None

    @classmethod
    def of(cls, value: float, error: float) -> "Measured":
        return cls(float(value), float(error) if math.isfinite(error) else None)

    def __str__(self) -> str:
        """To the second digit of the error."""
        if not self.error or self.error < 1e-6 * abs(self.value):
            return f"{self.value:.6g}"
        decimals = 1 - math.floor(math.log10(self.error))
        if not -4 <= decimals <= 6:
            return f"{self.value:.4g} ± {self.error:.2g}"
        value, error = (f"{round(x, decimals):z.{max(decimals, 0)}f}" for x in (self.value, self.error))
        return f"{value} ± {error}"


class Jackknife:
    def __init__(self, block_sizes: np.ndarray) -> None:
        self._sizes = np.asarray(block_sizes, float)
        self._total = self._sizes.sum()
        self.degrees_of_freedom = len(block_sizes) - 1

    def replicas(self, blocks: np.ndarray) -> np.ndarray:
        """From block means (B, ...) to (1 + B, ...); a lone block gives only itself."""
        if not self.degrees_of_freedom:
            return blocks
        sizes = self._sizes.reshape(-1, *[1] * (blocks.ndim - 1))
        mean = (sizes * blocks).sum(axis=0, keepdims=True) / self._total
        return np.concatenate([mean, mean + (mean - blocks) * (sizes / (self._total - sizes))])

    def error(self, replicas: np.ndarray) -> np.ndarray:
        if not self.degrees_of_freedom:
            return np.full(replicas.shape[1:], np.nan)
        # These weights make the variance of a plain mean unbiased, however uneven the blocks.
        weights = (self._total - self._sizes) ** 2 / (self._sizes * self._total * self.degrees_of_freedom)
        return np.sqrt(np.tensordot(weights, abs(replicas[1:] - replicas[0]) ** 2, 1))

    def measured(self, replicas: np.ndarray) -> Measured:
        return Measured.of(replicas[0], float(self.error(replicas)))

    def stands_out(self, replicas: np.ndarray, sigmas: float) -> bool:
        """Whether a number is positive beyond its error, as far as that is known."""
        return bool(replicas[0] > sigmas * np.nan_to_num(self.error(replicas)))
