"""The phases φ that a site's bath gives it in each step, as a stationary Gaussian series.

Beside a hierarchy, ket and bra share one series, with M[φ*φ] the bath's α and M[φφ] its classical part.
Without one they have a series each, which together have the whole covariance of the closed time contour.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from hopsfarm.bath import Expansion, noise_spectra
from hopsfarm.bath.complex_time import LineShape
from hopsfarm.model.bath import Component
from hopsfarm.propagation.kernel.structures import GAIN, GAIN_APART, MEASURED, TURN, TURN_APART
from hopsfarm.units import HBAR

_ALIASES = 3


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


def hybrid_phases(
    filters: Sequence[np.ndarray], period: int, kinds: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """(3, steps, sites) of the ket, the bra and the guide, from the hybrid's filters of white noise."""
    white = fft.rfft(random.standard_normal((len(kinds), 3, period)))
    series = fft.irfft(np.einsum("nsif,nif->sfn", np.array(filters)[kinds], white), period, axis=1)
    guide, gain = series[TURN] + 1j * series[MEASURED], 1j * series[GAIN]
    apart = 1j * series[GAIN_APART] - series[TURN_APART]
    return np.array([guide + gain + apart, guide + gain - apart, guide])


def takagi(matrix: np.ndarray) -> np.ndarray:
    """With the columns by ascending size."""
    size = len(matrix)
    values, vectors = eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]), driver="evd")
    values, vectors = values[size:], vectors[:, size:]
    # Libraries differ in the signs of eigenvectors, and a seed should not.
    vectors = vectors * np.sign(np.cos(np.arange(2 * size) ** 2) @ vectors + 1e-300)
    return (vectors[:size] + 1j * vectors[size:]) * np.sqrt(values.clip(0))
