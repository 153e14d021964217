"""Gaussian noise with given spectra, and static disorder, from a stream keyed by seed and site.

    z(t) = Σ A(ω) exp(-iωt),    cov(A(ω), A(-ω)*) = [[S(ω), -C(ω)], [-C(ω), S(-ω)]] / period

Frequencies are drawn in ascending order, so a wider band adds to the same noise.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hopsfarm.compiled.compiler import as_int, inline, kernel, loop
from hopsfarm.compiled.hashing import GOLDEN, hashed, mix
from hopsfarm.compiled.lanes import LANES, REAL, load, store, zero_lane_array
from hopsfarm.engines.hierarchy.kernel.structures import Modes, NoiseGrid

# From frequencies ω ≥ 0 to S(ω), S(-ω) and C(ω).
Spectra = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]

# Rows of each channel of an interpolated drive: the start, middle and end of a step.
MOMENTS = 3


def transform_size(band: float, period: float) -> int:
    """Twice what the band needs, so that a cubic interpolates the noise well."""
    return max(2 * LANES, 2 ** math.ceil(math.log2(2 * band * period / np.pi + 4)))


def noise_grid(
    baths: Sequence[Spectra],
    band: float,
    period: float,
    span: float,
    modes: Modes | None = None,
    nodes: np.ndarray | None = None,
) -> NoiseGrid:
    """With `nodes` that resolve the spectra, each frequency takes its share of all that lies around it."""
    size = transform_size(band, period)
    omega = np.arange(int(band * period / (2 * np.pi)) + 1) * 2 * np.pi / period
    sampled = [
        np.array(spectra(omega)) if nodes is None else _binned(spectra, omega, nodes) for spectra in baths
    ]
    factors = np.array([_cholesky_factors(*spectra) for spectra in sampled]) / math.sqrt(period)
    # The cubic damps each frequency a little, by the transform of its kernel. Make up for it here.
    angle = omega * period / size
    factors /= (np.sinc(angle / (2 * np.pi)) ** 4 * (1 + angle**2 / 6))[:, None]
    roots = np.concatenate([[1], *(np.exp(-1j * np.pi * np.arange(h) / h) for h in _doublings(size))])
    reversal = np.zeros(1, np.uint32)
    for _ in _doublings(size):
        reversal = np.concatenate([2 * reversal, 2 * reversal + 1])
    spacing = period / size
    twiddle = np.array([[roots.real, roots.imag]], REAL)
    filters, count = np.zeros((0, 2, size), REAL), modes.pseudomodes if modes else 0
    if modes and count:
        rows = zip(sampled, modes.g[:, :count], modes.gamma[:, :count], strict=True)
        gains = np.concatenate([_channel_gains(*row, omega, size, nodes) for row in rows])
        filters = np.stack([gains.real, gains.imag], axis=1).astype(REAL)
    channels = len(filters) // len(baths) or 1
    return NoiseGrid(factors, twiddle, reversal, filters, spacing, int(span / spacing) + 5, channels)


def _binned(spectra: Callable[[np.ndarray], Any], omega: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(spectra, ω). A line between two frequencies is shared by them, which keeps its strength and mean."""
    edges = np.union1d(np.r_[omega, omega[-1] + omega[1]], nodes[nodes < omega[-1]])
    # Gauss's rule of two points.
    x = (
        edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + np.array([-1, 1]) / math.sqrt(12))
    ).ravel() / omega[1]
    below, masses = x.astype(int), np.array(spectra(x * omega[1])) * np.diff(edges).repeat(2) / (2 * omega[1])
    shared = [
        np.bincount(below, m * (1 + below - x), len(omega) + 1) + np.bincount(below + 1, m * (x - below))
        for m in masses
    ]
    return np.array(shared)[:, :-1] * np.where(omega, 1, 2)


def _lorentzians(gamma: np.ndarray, sign: int, omega: np.ndarray) -> np.ndarray:
    return (1 / (gamma.conj()[:, None] + sign * 1j * omega)).real


def _channel_gains(
    spectra: np.ndarray,
    g: np.ndarray,
    gamma: np.ndarray,
    omega: np.ndarray,
    size: int,
    nodes: np.ndarray | None,
) -> np.ndarray:
    """What turns A(ω) into each channel. A pseudomode's y gets its Lorentzian's share of the spectrum."""
    plus, minus, _ = spectra
    signed, spectrum = np.r_[omega, -omega[1:]], np.r_[plus, minus[1:]]
    detuned = gamma.conj()[:, None] + 1j * signed
    lorentzians = 2 * abs(g)[:, None] * (1 / detuned).real
    if nodes is not None:
        up, down = (_binned(partial(_lorentzians, gamma, s), omega, nodes) for s in (1, -1))
        lorentzians = 2 * abs(g)[:, None] * np.c_[up, down[:, 1:]]
    # γy - ∂y is white, and the cubic would misread it near the edge of the band.
    taper = np.cos(np.pi / 2 * (signed / omega[-1]) ** 2) ** 2
    shares = taper * lorentzians / np.maximum(np.maximum(spectrum, lorentzians.sum(axis=0)), 1e-300)
    gains = np.zeros((1 + 2 * len(g), size), complex)
    bins = np.r_[np.arange(len(omega)), -np.arange(1, len(omega))]
    gains[0, bins], gains[1::2, bins], gains[2::2, bins] = 1 - shares.sum(axis=0), shares, detuned * shares
    return gains


def _doublings(size: int) -> list[int]:
    return [2**level for level in range(size.bit_length() - 1)]


def _cholesky_factors(plus: np.ndarray, minus: np.ndarray, classical: np.ndarray) -> np.ndarray:
    first = np.sqrt(plus)
    mixed = np.divide(-classical, first, out=np.zeros_like(first), where=first > 0)
    factors = np.column_stack([first, mixed, np.sqrt(np.maximum(minus - mixed**2, 0))])
    # At ω = 0 the pair is (A, A*), so these scale the real and the imaginary part of A.
    factors[0] = np.sqrt(np.maximum([plus[0] - classical[0], plus[0] + classical[0], 0], 0))
    return factors


@loop
def _complex_normals(counter: np.uint64, normals: np.ndarray) -> None:
    """Fill with M|x|² = 1, by Marsaglia's polar method. A rejected point is overwritten, not branched on."""
    filled = 0
    while filled < len(normals):
        counter += GOLDEN
        bits = mix(counter)
        x = (as_int(bits >> np.uint64(32)) + 0.5) / 2.0**31 - 1
        y = (as_int(bits & np.uint64(0xFFFFFFFF)) + 0.5) / 2.0**31 - 1
        normals[filled] = complex(x, y)
        filled += x * x + y * y < 1
    for index in range(len(normals)):
        x, y = normals[index].real, normals[index].imag
        square = x * x + y * y
        radius = math.sqrt(-math.log(square) / square)
        normals[index] = complex(x * radius, y * radius)


@loop
def _transform(signal: np.ndarray, twiddle: np.ndarray) -> None:
    """Σ A(k) exp(-2πikn/size) in place, by decimation in frequency: n ends up bit-reversed."""
    size = signal.shape[2]
    half = size // 2
    while half >= LANES:
        for first in range(0, size, 2 * half):
            for offset in range(0, half, LANES):
                low, high = load(signal, 0, first + offset), load(signal, 0, first + half + offset)
                store(signal, 0, first + offset, low + high)
                store(signal, 0, first + half + offset, (low - high) * load(twiddle, 0, half + offset))
        half //= 2
    while half >= 1:
        for offset in range(half):
            cosine, sine = twiddle[0, 0, half + offset], twiddle[0, 1, half + offset]
            for index in range(offset, size, 2 * half):
                i, j = np.uint64(index), np.uint64(index + half)
                real, imag = signal[0, 0, i] - signal[0, 0, j], signal[0, 1, i] - signal[0, 1, j]
                signal[0, 0, i] += signal[0, 0, j]
                signal[0, 1, i] += signal[0, 1, j]
                signal[0, 0, j], signal[0, 1, j] = real * cosine - imag * sine, real * sine + imag * cosine
        half //= 2


@loop
def _fill_amplitudes(factors: np.ndarray, normals: np.ndarray, signal: np.ndarray) -> None:
    size = signal.shape[2]
    signal[0, 0, 0], signal[0, 1, 0] = factors[0, 0] * normals[1].real, factors[0, 1] * normals[1].imag
    for k in range(1, len(factors)):
        x, y = normals[2 * k], normals[2 * k + 1]
        signal[0, 0, k], signal[0, 1, k] = factors[k, 0] * x.real, factors[k, 0] * x.imag
        signal[0, 0, size - k] = factors[k, 1] * x.real + factors[k, 2] * y.real
        signal[0, 1, size - k] = -factors[k, 1] * x.imag - factors[k, 2] * y.imag


@kernel
def static_normal(seed: int, site: int) -> float:
    """The number that `draw_drive` multiplies the site's disorder with."""
    normals = np.empty(1, np.complex128)
    _complex_normals(mix(np.uint64(seed) ^ hashed(site)), normals)
    return math.sqrt(2.0) * normals[0].real


@kernel
def draw_drive(
    grid: NoiseGrid, bath: int, seed: int, site: int, energy: float, disorder: float, drive: np.ndarray
) -> None:
    """Fill `drive` with the channels of one site."""
    size = len(grid.reversal)
    normals = np.empty(2 * grid.factors.shape[1], np.complex128)
    _complex_normals(mix(np.uint64(seed) ^ hashed(site)), normals)
    energy += disorder * math.sqrt(2.0) * normals[0].real
    for channel in range(grid.channels):
        signal = zero_lane_array(as_int(1), size)
        _fill_amplitudes(grid.factors[bath], normals, signal)
        for first in range(0, size if len(grid.filters) else 0, LANES):
            gain = load(grid.filters, bath * grid.channels + channel, first)
            store(signal, 0, first, gain * load(signal, 0, first))
        _transform(signal, grid.twiddle)
        values, offset = drive[channel * grid.points :], 0.0 if channel else energy
        for point in range(grid.points):
            index = grid.reversal[(point - 1) & (size - 1)]
            values[point] = complex(signal[0, 0, index], -signal[0, 1, index] - offset)


@inline
def interpolate_drive(
    drive: np.ndarray, grid: NoiseGrid, slot: np.ndarray, time: float, values: np.ndarray, moment: int
) -> None:
    """The cubic through the four stored points around `time`, for each site of the basis."""
    point = np.uint64(time / grid.spacing)
    x = time / grid.spacing - point
    w0, w1 = REAL(x * (1 - x) * (x - 2) / 6), REAL((x + 1) * (x - 1) * (x - 2) / 2)
    w2, w3 = REAL((x + 1) * x * (2 - x) / 2), REAL((x + 1) * x * (x - 1) / 6)
    row = np.uint64(moment)
    while row < np.uint64(len(values)):
        for place in range(len(slot)):
            z = drive[slot[place], point:]
            values[row, 0, place] = w0 * z[0].real + w1 * z[1].real + w2 * z[2].real + w3 * z[3].real
            values[row, 1, place] = w0 * z[0].imag + w1 * z[1].imag + w2 * z[2].imag + w3 * z[3].imag
        row += np.uint64(MOMENTS)
        point += np.uint64(grid.points)
