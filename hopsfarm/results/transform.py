"""From a response in time to its spectrum."""

import math

import numpy as np

from hopsfarm.task import Signal
from hopsfarm.units import HBAR

# The FFT library puts rows side by side in vector lanes, and does the leftover rows with other code,
# which may round differently. Whole groups of rows leave none over.
_LANES = 8
_LEAST_PADDING = 3  # times the response's length; 2 just holds it and its mirror image, and more smooths


class Transform:
    """S(ω) = Re ∫ ζ(t) R(t) exp(+iωt/ħ) dt by the trapezoid rule, over the whole Nyquist band."""

    def __init__(self, signal: Signal) -> None:
        time = signal.time
        step = float(time[1] - time[0])
        band = 2 * math.pi * HBAR / step
        wanted = max(_LEAST_PADDING * (len(time) - 1), band / (signal.resolution or math.inf))
        self._points = 1 << math.ceil(math.log2(wanted))
        self.frequency = signal.carrier + (np.arange(self._points) - self._points // 2) * (
            band / self._points
        )

        window = np.cos(math.pi / 2 * time / time[-1]) if signal.window == "cosine" else np.ones(len(time))
        # The inverse real FFT counts t = 0 once and every other point twice, as the trapezoid rule does.
        self._weights = window * (step / 2)
        self._weights[-1] /= 2
        self._signal, self._trapezoid = signal, 2 * self._weights
        self._trapezoid[0] /= 2
        self._weights[1::2] *= -1  # moves the carrier to the middle of the band

    def matrix(self, frequency: np.ndarray) -> np.ndarray:
        """(W, T) for any frequencies in the band: the spectrum is the real part of this times a response."""
        detuning = frequency - self._signal.carrier
        return self._trapezoid * np.exp(1j * np.outer(detuning, self._signal.time) / HBAR)

    def __call__(self, response: np.ndarray) -> np.ndarray:
        """(..., T) complex to (..., W) real. A row's bits do not depend on the other rows."""
        rows = response.reshape(-1, len(self._weights))
        padded = np.zeros((-(-len(rows) // _LANES) * _LANES, self._points // 2 + 1), complex)
        np.multiply(rows, self._weights, out=padded[: len(rows), : rows.shape[1]])
        spectra = np.fft.irfft(padded, self._points, norm="forward")
        return spectra[: len(rows)].reshape(*response.shape[:-1], self._points)
