"""Factors of a covariance that change smoothly with the bath.

A Aᵀ fixes A only up to a real rotation. Eigenvectors choose one that jumps wherever two eigenvalues pass each
other, and the noise of a seed jumps with it. Within a `Gauge`, a factor is rotated as close as it comes to
the one that the first bath had. The covariance stays exact.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy.linalg import orthogonal_procrustes

Factorise = Callable[[np.ndarray], np.ndarray]

_REMEMBERED = 8  # factors; a few contours in a few kinds of bath
_current: ContextVar["tuple[Gauge, bool] | None"] = ContextVar("gauge", default=None)


class Gauge:
    def __init__(self) -> None:
        self._first: list[tuple[np.ndarray, np.ndarray]] = []
        self._latest: dict[bytes, np.ndarray] = {}

    @contextmanager
    def held(self, first: bool = False) -> Iterator[None]:
        """The factors that are made while it is the `first` bath's turn set the gauge."""
        token = _current.set((self, first))
        try:
            yield
        finally:
            _current.reset(token)

    def factor(self, matrix: np.ndarray, factorise: Factorise, first: bool) -> np.ndarray:
        alike = [(float(abs(m - matrix).sum()), a) for m, a in self._first if m.shape == matrix.shape]
        distance, nearest = min(alike, key=lambda pair: pair[0], default=(np.inf, matrix))
        if not distance:
            return nearest
        if first or not alike:
            self._first.append((matrix, factorise(matrix)))
            return self._first[-1][1]
        if (key := hashlib.sha256(matrix.tobytes()).digest()) not in self._latest:
            own = factorise(matrix)
            rotation, _ = orthogonal_procrustes(*(np.r_[a.real, a.imag] for a in (own, nearest)))
            self._latest = dict([*self._latest.items(), (key, own @ rotation)][-_REMEMBERED:])
        return self._latest[key]


def steadied(factorise: Factorise) -> Factorise:
    """It heeds the gauge that is held, and is unchanged where none is."""

    @functools.wraps(factorise)
    def in_gauge(matrix: np.ndarray) -> np.ndarray:
        held = _current.get()
        return held[0].factor(matrix, factorise, held[1]) if held else factorise(matrix)

    return in_gauge
