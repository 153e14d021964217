"""A stand-in: a bath that needs no weights, so that its variance does not grow with the wait.

The noise that ket and bra share measures the sites. The bath's response to them is in part the kernel K of a
hierarchy, and in part a feedback B of what was measured, which needs no auxiliary. With M half the even
spectrum of K, and R the transform of Im B plus i/2 times the odd spectrum of K, such a noise exists where the
bath's even spectrum is at least M + |R|²/M. So thermal motion can be fed back, and cold modes cannot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.bath.spectrum import NEARLY_ZERO, as_exponential, bath_spectrum
from hopsfarm.model.bath import Component
from hopsfarm.propagation.kernel.structures import MEASURED, TURN
from hopsfarm.propagation.split import Kernel, Steps, angles_of, kernel_memory
from hopsfarm.units import BOLTZMANN, HBAR

LEAST_MEASURED = 1e-6  # cm⁻¹; R is divided by its root
_THERMAL_MEMORY = 1000.0  # fs; the thermal noise of 4 K has forgotten by then


@dataclass(frozen=True)
class StandIn:
    kernel: Kernel
    feedback: Kernel  # only its imaginary part acts
    huang_rhys: float  # that it lacks; a coupling is weakened by exp(−half that of each of its sites)
    delay: float  # 1/cm⁻¹; Σ S/ω of what it lacks, by which a hop and its return lower a site
    error: float = 0.0  # of a population, by the golden rule at the job's gaps
    line_error: float = 0.0  # of a response, were it to stand in there too

    @property
    def modes(self) -> int:
        return len(self.kernel.g)


class Balance:
    """The even spectrum that goes with an odd one, at some frequencies ω ≥ 0."""

    def __init__(self, components: Sequence[Component], temperature: float | None, omega: np.ndarray) -> None:
        self._coth = 1 / np.tanh(omega / (2 * BOLTZMANN * temperature)) if temperature else 1.0
        # An exponential is in no equilibrium, and keeps its own excess.
        even, odd = bath_spectrum(
            [c for c in components if as_exponential(c, temperature)], temperature, omega
        )
        self._excess = even - odd * self._coth

    def __call__(self, odd: np.ndarray) -> np.ndarray:
        return odd * self._coth + self._excess


def measured_and_fed(kernel: np.ndarray, feedback: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M and R, from the one-sided transforms of K and B at ±ω, which are the first axis."""
    (up, down), (fed_up, fed_down) = kernel.real, feedback
    return (up + down) / 2, 0.5j * (up - down) + (fed_down - fed_up.conj()) / 2j


class Stepped:
    """On the steps of a trajectory, whose noise has this period."""

    def __init__(
        self, own: StandIn, components: Sequence[Component], kelvin: float | None, step: float, period: int
    ) -> None:
        angles, length = angles_of(period), step / HBAR
        angles[:, 0] = NEARLY_ZERO * 1e3 * length * np.array([1, -1])  # where W coth is 0/0
        self.step, self.kernel, self.feedback = step, own.kernel.in_steps(step), own.feedback.in_steps(step)
        measured, fed = measured_and_fed(self.kernel.spectrum(angles), self.feedback.spectrum(angles))
        lacking = max(LEAST_MEASURED * length - measured.min(), 0.0)
        self.kernel = self.kernel._replace(local=self.kernel.local + lacking)
        self._measured, self._fed, self._period = measured + lacking, fed, period
        self._least = self._measured + abs(fed) ** 2 / self._measured
        balanced = Balance(components, kelvin, angles[0] / length)(2 * fed.imag / length) * length
        self._even = np.maximum(balanced, self._least)

    @property
    def filter(self) -> np.ndarray:
        """(series, 2, θ): the transforms of the series, from those of two white noises."""
        filters = np.zeros((5, 2, len(self._even)), complex)
        filters[MEASURED, 1] = np.sqrt(self._measured)
        filters[TURN] = np.sqrt(self._even - self._least), self._fed / filters[MEASURED, 1]
        return filters

    def line_shape(self, steps: int) -> np.ndarray:
        """g(t) of the bath that is simulated, at 0 to `steps` steps."""
        real = np.zeros(steps)
        known = min(steps, self._period // 2)
        real[:known] = fft.irfft(self._even, self._period)[:known]
        real[0] /= 2
        lags = real + 1j * (_lags(self.kernel, steps) + _lags(self.feedback, steps)).imag
        return np.r_[0, np.cumsum(np.cumsum(lags))]


def rest_of_bath(exact: LineShape, stepped: Stepped, starts: Sequence[int], steps: int) -> np.ndarray:
    """The real g(t) less the stand-in's: a row of `steps` + 1 from each of `starts`."""
    lags, step = np.arange(steps + 1), stepped.step
    own = stepped.line_shape(max(starts) + steps)[np.add.outer(starts, lags)]
    return exact(step * lags, step * np.array(starts, float)).T - own


def _lags(kernel: Steps, count: int) -> np.ndarray:
    return np.r_[kernel.local, kernel.decay ** np.arange(count - 1)[:, None] @ kernel.amplitude]


def noise_period(stand_ins: Sequence[StandIn], step: float, steps: int) -> int:
    """So that the end of a trajectory is not correlated with its start."""
    memory = max(kernel_memory(k.in_steps(step)) for own in stand_ins for k in (own.kernel, own.feedback))
    return fft.next_fast_len(max(steps, memory) + max(memory, round(_THERMAL_MEMORY / step)), real=True)


def stand_in_words(baths: Sequence[StandIn]) -> str:
    most = max(baths, key=lambda own: (own.modes, own.huang_rhys))
    modes = " and ".join(f"{rate.imag:.0f} ± {rate.real:.0f}" for rate in most.kernel.gamma)
    weakened = f"; it weakens the couplings by {math.exp(-most.huang_rhys):.2f}" * (most.huang_rhys > 0.01)
    own = f"modes at {modes} cm⁻¹" if modes else "no modes"
    return f"during the wait, a stand-in for the bath with {own}{weakened}"
