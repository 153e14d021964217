"""The phases φ that a site's bath gives it in each step, as a stationary Gaussian series.

Beside a hierarchy, ket and bra share one series, with M[φ*φ] the bath's α and M[φφ] its classical part.
Without one they have a series each, which together have the whole covariance of the closed time contour.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from hopsfarm import streams
from hopsfarm.bath import Expansion, noise_spectra
from hopsfarm.bath.complex_time import LineShape
from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.model.bath import Component
from hopsfarm.propagation.gauge import steadied
from hopsfarm.propagation.kernel.structures import GAIN, GAIN_APART, MEASURED, TURN, TURN_APART
from hopsfarm.propagation.split import Steps, lag_spectrum, noise_filter
from hopsfarm.units import HBAR

_ALIASES = 3  # bands on either side that fold into a step's; the rest is under 3% and is added to the last


class Filter(NamedTuple):
    """φ(ω) = direct·w(ω) + mirrored·w*(−ω), for complex normals w. Both are (sides, sides, frequencies)."""

    direct: np.ndarray
    mirrored: np.ndarray


def shared_filter(
    components: Sequence[Component], temperature: float | None, fit: Expansion, step: float, points: int
) -> Filter:
    cycles = fft.fftfreq(points) + np.arange(-_ALIASES, _ALIASES + 1)[:, None]
    shares = np.sinc(cycles) ** 2
    shares[[0, -1]] += (1 - shares.sum(axis=0)) / 2
    omega = 2 * np.pi * HBAR / step * abs(cycles)
    spectra = noise_spectra(components, temperature, fit, omega.ravel())
    up, down, classical = np.reshape(spectra, (3, *omega.shape))
    parts = np.where(cycles >= 0, up, down), np.where(cycles >= 0, down, up), classical
    s, mirror, c = ((shares * part).sum(axis=0) * step / HBAR for part in parts)
    # The square root of [[S(ω), C], [C, S(−ω)]].
    root = np.sqrt(np.maximum(s * mirror - c**2, 0))
    divisor = np.sqrt(s + mirror + 2 * root) + 1e-150
    return Filter(((s + root) / divisor)[None, None], (c / divisor)[None, None])


def contour_spectrum(bath: LineShape, step: float, steps: int) -> np.ndarray:
    """(frequencies, 2, 2) of the ket's φ and the bra's φ*. Lags beyond `steps` are free, and fade out."""
    points = fft.next_fast_len(3 * steps + 4)
    lags = np.arange(points // 2 + 1)
    g = bath(step * np.arange(len(lags) + 1), np.zeros(1))[:, 0]
    fading = np.cos(np.pi / 2 * np.clip((lags - steps) / (lags[-1] - steps), 0, 1)) ** 2
    signed = np.rint(fft.fftfreq(points) * points).astype(int)
    ordered = (np.r_[2 * g[1], np.diff(g, 2)] * fading)[abs(signed)]
    across = ordered.real + 1j * np.sign(signed) * ordered.imag
    return fft.fft(np.array([[ordered, across.conj()], [across, ordered.conj()]])).transpose(2, 0, 1)


def _shifted(spectrum: np.ndarray, shift: float, step: float) -> np.ndarray:
    return spectrum + 2j * shift * step / HBAR * np.diag([1, -1])


def best_shift(bath: LineShape, step: float, steps: int, band: float) -> float:
    """The reorganization (cm⁻¹) to take out of the noise, so that it is nearest to real within ±`band`."""
    spectrum = contour_spectrum(bath, step, steps)
    omega = 2 * np.pi * HBAR / step * fft.fftfreq(len(spectrum))
    weights = 1 / (omega**2 + band**2 + (HBAR / (step * steps)) ** 2)
    shifts = np.linspace(0, 1.5, 31) * bath.reorganization
    sizes = [weights @ np.linalg.svdvals(_shifted(spectrum, shift, step)).sum(axis=1) for shift in shifts]
    return float(shifts[np.argmin(sizes)])


def contour_filter(bath: LineShape, shift: float, step: float, steps: int) -> Filter:
    """The smallest phases with that spectrum, in a form that is free of the signs of singular vectors."""
    left, values, right = np.linalg.svd(_shifted(contour_spectrum(bath, step, steps), shift, step))
    scaled = left * np.sqrt(values / 2)[:, None]
    mirrored = (scaled @ right)[-np.arange(len(values))]
    return Filter((scaled @ left.conj().swapaxes(1, 2)).transpose(1, 2, 0), mirrored.transpose(2, 1, 0))


def draw_phases(filters: Sequence[Filter], kinds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(sides, steps, sites), for a whole period."""
    sides, _, points = filters[0].direct.shape
    normals = random.standard_normal((len(kinds), 1, sides, 2 * points)).view(complex) / np.sqrt(2)
    mirror = normals[..., -np.arange(points)].conj()
    amplitudes = np.empty((len(kinds), sides, points), complex)
    for kind, (direct, mirrored) in enumerate(filters):
        own = kinds == kind
        amplitudes[own] = (direct * normals[own] + mirrored * mirror[own]).sum(axis=2)
    phases = fft.ifft(amplitudes, norm="ortho").transpose(1, 2, 0)
    phases[1:] = phases[1:].conj()
    return phases


@steadied
def takagi(matrix: np.ndarray) -> np.ndarray:
    """With the columns by ascending size."""
    size = len(matrix)
    values, vectors = eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]), driver="evd")
    values, vectors = values[size:], vectors[:, size:]
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    vectors = vectors * np.sign(np.cos(np.arange(2 * size) ** 2) @ vectors + 1e-300)
    return (vectors[:size] + 1j * vectors[size:]) * np.sqrt(values.clip(0))


def extended_normals(seed: int, use: int, shape: tuple[int, ...], shared: tuple[int, ...]) -> np.ndarray:
    """The corner of the shape `shared` is the same whatever the `shape`."""
    corner = streams.generator(seed, 2 * use).standard_normal(shared, REAL)
    if shape == shared:
        return corner
    normals = streams.generator(seed, 2 * use + 1).standard_normal(shape, REAL)
    normals[tuple(map(slice, shared))] = corner
    return normals


class SplitNoise:
    """The five real series that go with a kernel on each kind of bath. They do not depend on H."""

    def __init__(self, filters: Sequence[np.ndarray], steps: int, period: int) -> None:
        """`filters` are by kind, each (series, white noises, θ)."""
        self._steps, self.period = steps, period
        # At θ = 0 and π a real transform drops the imaginary half of a normal.
        scale = np.full(period // 2 + 1, np.sqrt(0.5))
        scale[0] = scale[0 if period % 2 else -1] = 1
        self._filters = [(own * scale).astype(COMPLEX) for own in filters]
        self._sources = max(own.shape[1] for own in filters)

    @classmethod
    def exact(cls, lags: Sequence[np.ndarray], kernels: Sequence[Steps], steps: int, period: int) -> Self:
        """For all of the bath that the kernels leave. Without modes, nothing is measured."""
        filters = [
            noise_filter(lag_spectrum(own, steps, period), kernel, period)
            for own, kernel in zip(lags, kernels, strict=True)
        ]
        sources = 2 + any(len(kernel.decay) for kernel in kernels)
        return cls([own[:, :sources] for own in filters], steps, period)

    def shape(self, sites: int, lanes: int, period: int | None = None) -> tuple[int, ...]:
        """Of the real normals that a draw takes."""
        return self._sources, (period or self.period) // 2 + 1, sites, 2 * lanes

    def series(self, normals: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """(series, steps, sites, lanes)."""
        white = normals.view(COMPLEX)
        series = np.zeros((5, self._steps, *white.shape[2:]), REAL)
        for kind, filters in enumerate(self._filters):
            sites = slice(None) if len(self._filters) == 1 else np.flatnonzero(kinds == kind)
            for out, row in zip(series, filters, strict=True):
                pairs = zip(row, white, strict=False)
                if terms := [own[:, None, None] * one[:, sites] for own, one in pairs if own.any()]:
                    out[:, sites] = fft.irfft(sum(terms[1:], terms[0]), self.period, axis=0, norm="ortho")[
                        : len(out)
                    ]
        return series

    def phases(self, random: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
        """(3, steps, sites) of the ket, the bra, and a guide that has only what they share."""
        series = self.series(random.standard_normal(self.shape(len(kinds), 1), REAL), kinds)[..., 0].astype(
            float
        )
        guide, gain = series[TURN] + 1j * series[MEASURED], 1j * series[GAIN]
        apart = 1j * series[GAIN_APART] - series[TURN_APART]
        return np.array([guide + gain + apart, guide + gain - apart, guide])
