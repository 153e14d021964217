"""The rest of the real bath, beside a stand-in, at the two ends of a wait.

It acts on a path only when the excitation comes, hops or goes, through a phase φ that stays bounded. In the
middle of the wait the hops are given their average over φ. The pulse and the emission keep φ itself.
"""

import math
from collections.abc import Iterator

import numpy as np

from hopsfarm.compiled.lanes import REAL
from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.kernel.structures import GAIN, GAIN_APART, TURN, TURN_APART
from hopsfarm.propagation.noise import takagi


def phase_factors(correlation: np.ndarray, ket: np.ndarray, bra: np.ndarray) -> np.ndarray:
    """(2, steps of the ket, normals): φ of ket and bra at their steps, of which the bra's are the first.

    `correlation` is by lag.
    """

    def block(left: np.ndarray, right: np.ndarray, ordered: bool) -> np.ndarray:
        lags = np.subtract.outer(left, right)
        values = correlation[abs(lags)]
        return values if ordered else np.where(lags < 0, values.conj(), values)

    both = block(bra, ket, False)
    factors = takagi(np.block([[block(ket, ket, True), both.T], [both, block(bra, bra, True).conj()]]))
    phases = np.zeros((2, len(ket), len(factors)), complex)
    phases[0], phases[1, : len(bra)] = factors[: len(ket)], factors[len(ket) :].conj()
    return phases


def as_series(phases: np.ndarray, wait: int) -> np.ndarray:
    """(4, steps, normals) of the first four series. The bra is lowered at `wait`.

    φ belongs to the steps of H, and each step of the bath gets its increment.
    """
    own, other = np.diff(phases, axis=1)
    other[wait:] = 0
    series = np.empty((4, *own.shape), REAL)
    series[TURN], series[TURN_APART] = (other + own).real / 2, (other - own).real / 2
    series[GAIN], series[GAIN_APART] = (own + other).imag / 2, (own - other).imag / 2
    return series


def course_factors(correlation: np.ndarray, course: Course) -> np.ndarray:
    """(4, steps, normals), for a phase that acts in the lead and from the tail of the last wait on."""
    wait, times = course.waits[-1], np.arange(course.steps + 1)
    ket = times[(times <= course.lead) | (times > wait - course.tail)]
    factors = phase_factors(correlation, ket, ket[ket <= wait])
    phases = np.zeros((2, len(times), factors.shape[2]), complex)
    phases[:, ket] = factors
    return as_series(phases, wait)


class Ends:
    """Of one kind of bath. One set of normals serves the pulse and every wait.

    `rest` is the real g(t) less the stand-in's, from lag 0 on, and then over the end of each wait.
    """

    def __init__(self, huang_rhys: float, rest: np.ndarray, course: Course) -> None:
        tail, steps = course.tail, course.tail + course.emission
        # A site that absorbed still rings when it emits. Noise with no variance of its own carries that.
        ringing = (
            (rest[1:, 1:].mean(axis=1, keepdims=True) - rest[1:, 1:]).imag if steps else np.zeros((1, 1))
        )
        size = math.sqrt(np.sqrt(np.square(ringing).mean(axis=1)).max() / 2)
        first = np.zeros((2, 2, 3), complex)
        first[:, 0] = np.array([np.emath.sqrt(huang_rhys), size, 1j * size]) * [[1], [-1]]
        first[1, 0] = np.conj(first[1, 0] * [-1, 1, 1])
        self._first, self.normals = as_series(first, 1)[:, 0], 3
        if steps:
            self._last = course_factors(huang_rhys - rest[0], Course([tail], course.emission, -1, tail))
            rung = np.pad(ringing, [(0, 0), (1, 0)])[..., None] * np.array([1j, 1]) / (2 * size + 1e-30)
            self._rung = np.array([as_series(np.array([own, own.conj()]), tail) for own in rung])
            self._repeat = np.arange(len(course.waits)) - np.searchsorted(course.waits, course.waits)
            self.normals += self._last.shape[2] * (self._repeat.max() // 2 + 1)

    def first(self, normals: np.ndarray) -> np.ndarray:
        """(4, sites, lanes) for the first step, from (normals, sites, lanes)."""
        return np.tensordot(self._first, normals[:3], 1)

    def last(self, normals: np.ndarray) -> Iterator[np.ndarray]:
        """For each wait, (4, steps, sites, lanes) from its tail on. Its repeats come in opposite pairs."""
        pairs = normals[3:].reshape(-1, self._last.shape[2], *normals.shape[1:])
        own = [np.tensordot(self._last, pair, 1) for pair in pairs]
        for repeat, rung in zip(self._repeat, self._rung, strict=True):
            yield (-1) ** int(repeat) * own[repeat // 2] + np.tensordot(rung, normals[1:3], 1)
