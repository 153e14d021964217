"""The noise of a patch, for eight dyads: stationary series, and the phases of the fine structure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.contour.covariance import takagi
from hopsfarm.hybrid.kernel.structures import DYADS, GAIN, GAIN_APART, TURN, TURN_APART


class Course(NamedTuple):
    """In steps. From `lead` to `tail` H is dressed, and the fine structure is left out."""

    waits: Sequence[int]  # ascending
    emission: int
    lead: int = 0
    tail: int = 0

    @property
    def steps(self) -> int:
        return self.waits[-1] + self.emission


def draw_normals(random: np.random.Generator, count: int, frequencies: int, sites: int) -> np.ndarray:
    """Complex, with a variance of 2."""
    return random.standard_normal((count, frequencies, sites, 2 * DYADS), REAL).view(COMPLEX)


def series_of(
    filters: Sequence[np.ndarray], kinds: np.ndarray, normals: np.ndarray, period: int, steps: int
) -> np.ndarray:
    """(series, steps, sites, DYADS), from the `filters` of each kind of bath."""
    spectra = np.zeros((len(filters[0]), *normals.shape[1:]), COMPLEX)
    for kind, own in enumerate(filters):
        sites = slice(None) if len(filters) == 1 else np.flatnonzero(kinds == kind)
        for series, source in zip(*np.nonzero(own.any(axis=2)), strict=True):
            spectra[series][:, sites] += own[series, source, :, None, None] * normals[source][:, sites]
    return fft.irfft(spectra, period, axis=1, norm="ortho", overwrite_x=True)[:, :steps]


def for_normals(filters: np.ndarray, period: int) -> np.ndarray:
    """At θ = 0 and π a real transform drops the imaginary half of a normal."""
    scale = np.full(filters.shape[2], np.sqrt(0.5))
    scale[0] = scale[-1 if period % 2 == 0 else 0] = 1
    return (filters * scale).astype(COMPLEX)


def structure_factors(correlation: np.ndarray, course: Course) -> np.ndarray:
    """(series × steps, normals): from real normals to what the phase φ adds to the first four series.

    φ belongs to the steps of H, and each step of the bath gets its increment. There is one wait.
    """
    times = np.arange(course.steps + 1)
    ket = times[(times <= course.lead) | (times > course.tail)]
    bra = ket[ket <= course.waits[-1]]

    def block(left: np.ndarray, right: np.ndarray, ordered: bool) -> np.ndarray:
        lags = np.subtract.outer(left, right)
        values = correlation[abs(lags)]
        return values if ordered else np.where(lags < 0, values.conj(), values)

    across = block(bra, ket, False)
    factors = takagi(np.block([[block(ket, ket, True), across.T], [across, block(bra, bra, True).conj()]]))
    phases = np.zeros((2, len(times), len(factors)), complex)
    phases[0, ket], phases[1, bra] = factors[: len(ket)], factors[len(ket) :].conj()
    phases[1, course.waits[-1] :] = phases[1, course.waits[-1]]
    own, other = np.diff(phases, axis=1)
    series = np.empty((4, *own.shape), REAL)
    series[TURN], series[TURN_APART] = (other + own).real / 2, (other - own).real / 2
    series[GAIN], series[GAIN_APART] = (own + other).imag / 2, (own - other).imag / 2
    return series.reshape(-1, len(factors))
