"""A bath as the kernel of a hierarchy, plus noise for all the rest. The split is exact for any kernel.

A spectrum here is Ã(θ) = Σₖ Aₖ exp(ikθ) over k ≥ 0, where Aₖ is the correlation function integrated over
two steps that are k apart. The hierarchy's K̃ needs a noise that ket and bra share. What is left has a
classical spectrum C, which may be negative, and a response X, for which ket and bra get different noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from hopsfarm.bath.complex_time import LineShape, shapes_of
from hopsfarm.bath.decompose import expand
from hopsfarm.bath.expansion import Expansion
from hopsfarm.model.bath import Bath
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.kernel.structures import GAIN, GAIN_APART, MEASURED, TURN, TURN_APART
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import noise_band, two_digits
from hopsfarm.units import HBAR

FIT = "the bath's fit"  # among the approximations of a run
_LEAST_MEASURED = 1e-9  # of the even spectrum of K in a step, by which the response is divided
_FORGOTTEN = 1e-3  # of a cumulant
_FREQUENCIES = 192  # on which a fit is judged: a few for each of 48 lines
_ITERATIONS = 60  # of a fit, whose last per cent change only the variance
_FASTEST = 2.0  # decay of a mode in one step; a faster one is the kernel's local part
_SLOWEST = 10.0  # cm⁻¹, of a mode; a slower one needs depth, and noise carries it as well
_THRIFT = 0.03  # what a strong kernel counts, against the harm that it removes
_FINITE = 1e-6  # step of the differences: about the root of the rounding of a harm
MOST_MODES = 3  # a site; with more, FMO has over 4,000 auxiliaries at depth 3
_GAIN_OF_A_MODE = 0.75  # of the harm, which it must leave at most to pay for its auxiliaries
_STRONGEST = 4.0  # Σ|g/γ²| of a kernel; beyond it, shallow hierarchies are no guide
BAND = 1.5  # to which H responds, in units of the coupling: about a chain's half width


class Steps(NamedTuple):
    """A kernel that is `local` within a step, and Σ amplitude × decay^(k − 1) at k steps."""

    amplitude: np.ndarray
    decay: np.ndarray
    local: complex

    def spectrum(self, angles: np.ndarray) -> np.ndarray:
        return self.local + (1 / (np.exp(-1j * angles)[..., None] - self.decay)) @ self.amplitude


@dataclass(frozen=True)
class Kernel:
    """K(t) = Σⱼ gⱼ exp(−γⱼt/ħ), and a part without memory whose integral is `markov`. In cm⁻¹."""

    g: tuple[complex, ...]
    gamma: tuple[complex, ...]
    markov: complex

    def in_steps(self, step: float) -> Steps:
        g, gamma, length = np.array(self.g, complex), np.array(self.gamma, complex), step / HBAR
        memory = -np.expm1(-gamma * length) / gamma
        local = self.markov * length + g @ ((length - memory) / gamma)
        return Steps(g * memory**2, np.exp(-gamma * length), complex(local))

    @classmethod
    def of_steps(cls, steps: Steps, step: float) -> Self:
        gamma = -np.log(steps.decay) * HBAR / step
        g = steps.amplitude * (gamma / (1 - steps.decay)) ** 2
        own = cls(tuple(g.tolist()), tuple(gamma.tolist()), 0j)
        return cls(own.g, own.gamma, (steps.local - own.in_steps(step).local) * HBAR / step)


def correlations(line_shape: np.ndarray) -> np.ndarray:
    """Aₖ, from g(t) at each step."""
    return np.r_[line_shape[1], np.diff(line_shape, 2)]


def lag_spectrum(lags: np.ndarray, steps: int, period: int) -> np.ndarray:
    """Ã at +θ and at −θ, for the angles of a real transform.

    Longer lags than period − steps would wrap into the trajectory. Those beyond `steps` are free, and fade.
    """
    count = min(period - steps, len(lags))
    fading = np.cos(np.pi / 2 * np.clip((np.arange(count) - steps) / max(count - steps, 1), 0, 1)) ** 2
    half = np.arange(period // 2 + 1)
    return fft.ifft(lags[:count] * fading, period, norm="forward")[[half, -half]]


def bath_memory(lags: np.ndarray, steps: int) -> int:
    """The lags beyond which the bath changes no cumulant within `steps`, or else room to fade."""
    for memory in range(8, steps, max(steps // 32, 1)):
        if abs(np.cumsum(np.cumsum(lags[memory:steps]))).max() < _FORGOTTEN:
            return memory
    return len(lags)


def kernel_memory(kernel: Steps) -> int:
    weights = abs(kernel.amplitude) / (1 - abs(kernel.decay)) ** 2 + _FORGOTTEN
    return int(np.max(np.log(_FORGOTTEN / weights) / np.log(abs(kernel.decay)), initial=0)) + 1


def angles_of(period: int) -> np.ndarray:
    return np.outer([1, -1], 2 * np.pi * fft.rfftfreq(period))


class Rest(NamedTuple):
    """By θ ≥ 0."""

    even: np.ndarray  # of the kernel's spectrum
    odd: np.ndarray
    classical: np.ndarray  # C
    response: np.ndarray  # X, the transform of twice the imaginary part of A − K


def rest_of(bath: np.ndarray, kernel: np.ndarray, least: float = _LEAST_MEASURED) -> Rest:
    """Of spectra at ±θ. The shared noise takes the least classical part with which it exists."""
    (up, down), (exact_up, exact_down) = kernel, bath
    even, odd = up.real + down.real, up.real - down.real
    classical = exact_up.real + exact_down.real - even / 2 - odd**2 / (2 * np.maximum(even, least))
    return Rest(even, odd, classical, -1j * (exact_up - up - (exact_down - down).conj()))


def made_positive(steps: Steps, period: int) -> Steps:
    """The shared noise needs an even spectrum above zero. White noise makes up for what is missing."""
    if not len(steps.decay):
        return steps
    even = steps.spectrum(angles_of(period)).real.sum(axis=0)
    return steps._replace(local=steps.local + max(0.0, 1e-3 * even.max() + _LEAST_MEASURED - even.min()) / 2)


def noise_filter(bath: np.ndarray, kernel: Steps, period: int) -> np.ndarray:
    """(series, 3, θ): the transforms of the series, from those of three white noises.

    Of all noises that have C and X, this one changes the norms least.
    """
    even, odd, classical, response = rest_of(bath, kernel.spectrum(angles_of(period)))
    size = (classical**2 + abs(response) ** 2 + 1e-60) ** 0.25
    delay = np.exp(-1j * np.angle(response))
    measured = np.sqrt(np.maximum(even, 0) / 2)
    filters = np.zeros((5, 3, len(size)), complex)
    filters[TURN, 0] = delay * (size + classical / size) / 2
    filters[GAIN_APART, 1] = -delay * (size - classical / size) / 2
    filters[GAIN, 0] = filters[TURN_APART, 1] = abs(response) / size / 2
    filters[MEASURED, 2] = measured
    filters[TURN, 2] = 0.5j * odd / np.maximum(measured, 1e-30)
    return filters


# The few modes that leave the least harmful noise. A poor fit costs variance, and causes no bias.
#
# The variance of a path grows at a rate of about √(C² + |X|²) − C, at the frequencies to which H responds.
# So a response X that the modes miss is harmless where much classical noise is left.


class Harm:
    """Of a kernel, per step. H responds within ±`band`, and no mode may be slower than `slowest`.

    A kernel's parameters are `local`, and for each mode its height, the log of its damping, and its angle.
    """

    def __init__(self, bath: np.ndarray, period: int, band: float, slowest: float) -> None:
        angles = angles_of(period)
        weights = 1 / (1 + (angles[0] / band) ** 2)
        # Every frequency where H responds, and a sample of the others.
        density = np.cumsum(np.sqrt(weights))
        bins = np.floor(density * min(_FREQUENCIES / density[-1], 1e3))
        _, first, counts = np.unique(bins, return_index=True, return_counts=True)
        chosen, self._weights = first + counts // 2, np.add.reduceat(weights, first) / weights.sum()
        self._bath, self._turns = bath[:, chosen], np.exp(-1j * angles[:, chosen])
        self._unit = float(self._weights @ abs(self._bath[0] - self._bath[1].conj())) + 1e-12
        self.band, self.slowest = band, min(slowest, _FASTEST / 2)

    def _parts(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        modes = rows[:, 2:].reshape(len(rows), -1, 4)
        decay = np.exp(-np.exp(modes[..., 2]) - 1j * self.band * modes[..., 3])
        amplitude = (modes[..., 0] + 1j * modes[..., 1]) * (1 - abs(decay)) * self._unit
        return amplitude, decay, (rows[:, 0] * bool(modes.size) + 1j * rows[:, 1]) * self._unit

    def kernel(self, row: np.ndarray) -> Steps:
        amplitude, decay, local = self._parts(row[None])
        return Steps(amplitude[0], decay[0], complex(local[0]))

    def __call__(self, rows: np.ndarray, thrift: float) -> np.ndarray:
        amplitude, decay, local = self._parts(rows)
        terms = amplitude[:, None] / (self._turns[:, None, :, None] - decay[:, None])
        even, _, classical, response = rest_of(
            self._bath, terms.sum(axis=3) + local[:, None], 1e-3 * self._unit
        )
        harm = np.sqrt(classical**2 + abs(response) ** 2 + (0.01 * self._unit) ** 2) - classical
        negative = np.square(np.minimum(even, 0)).mean(axis=1) / self._unit
        # Strong modes need depth, and so does a noise that measures much.
        weight = (
            abs(amplitude) * self.band / ((1 - abs(decay) + self.band / 3) * (abs(1 - decay) + self.band / 3))
        ).sum(axis=1)
        return ((harm + thrift * even) @ self._weights + 300 * negative + thrift * weight) / self._unit

    def lowest_near(self, start: np.ndarray) -> tuple[float, np.ndarray]:
        from scipy.optimize import minimize

        def with_gradient(row: np.ndarray) -> tuple[float, np.ndarray]:
            harms = self(np.vstack([row, row + _FINITE * np.eye(len(row))]), _THRIFT)
            values = np.log(harms + 1e-300)  # classical noise does none
            return values[0], (values[1:] - values[0]) / _FINITE

        free, damping = (None, None), (np.log(self.slowest), np.log(_FASTEST))
        bounds = [free, free, *[free, free, damping, (-3 / self.band, 3 / self.band)] * (len(start) // 4)]
        found = minimize(
            with_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": _ITERATIONS}
        )
        return float(found.fun), found.x


def fitted_kernels(harm: Harm) -> Iterator[tuple[Steps, float]]:
    """With no mode, with one, and so on. Each comes with its harm, as a share of the bath's response."""
    best = harm.lowest_near(np.zeros(2))[1]
    while True:
        yield harm.kernel(best), float(harm(best[None], 0.0)[0])
        starts = [
            np.r_[
                best + [0.1, *[0] * (len(best) - 1)],
                0.3,
                0,
                np.log(np.clip(damping * harm.band, harm.slowest, _FASTEST)),
                angle,
            ]
            for damping, angle in ((0.3, 0.1), (1, 1), (1.5, min(5, 2 / harm.band)))
        ]
        best = min(map(harm.lowest_near, starts), key=lambda pair: pair[0])[1]


def kernel_choices(
    lags: list[np.ndarray], step: float, steps: int, scales: Scales
) -> Iterator[tuple[tuple[Kernel, ...], int]]:
    """By kind of bath, with the period of their noise. Each has one more mode a site, where that helps."""
    memory = max(bath_memory(own, steps) for own in lags)
    period = fft.next_fast_len(steps + memory, real=True)
    band = max(BAND * scales.coupling * step / HBAR, 3 / steps)
    slowest = max(_SLOWEST * step / HBAR, 3 / steps)
    fits = [fitted_kernels(Harm(lag_spectrum(own, steps, period), period, band, slowest)) for own in lags]
    best = [next(fit) for fit in fits]
    for _ in range(MOST_MODES + 1):
        longer = fft.next_fast_len(
            steps + max(memory, *(kernel_memory(kernel) for kernel, _ in best)), real=True
        )
        kernels = tuple(Kernel.of_steps(made_positive(kernel, longer), step) for kernel, _ in best)
        if any(np.sum(np.abs(k.g) / np.abs(k.gamma) ** 2) > _STRONGEST for k in kernels):
            return
        yield kernels, longer
        more = [next(fit) for fit in fits]
        helps = [new[1] < _GAIN_OF_A_MODE * old[1] for new, old in zip(more, best, strict=True)]
        if not any(helps):
            return
        best = [new if better else old for new, old, better in zip(more, best, helps, strict=True)]


@lru_cache(2)
def bath_lags(bath: Bath, step: float, steps: int) -> list[tuple[LineShape, np.ndarray]]:
    """By kind: its line shape, and the Aₖ that a trajectory of `steps` needs, with room for them to fade."""
    times = step * np.arange(steps + steps // 4 + 9)
    shapes = shapes_of(bath.kinds, bath.temperature, times[-1])
    return [(shape, correlations(shape(times, np.zeros(1))[:, 0])) for shape in shapes]


def fitted_baths(problem: Problem, scales: Scales, split: bool) -> tuple[Expansion, ...]:
    """By kind: the modes that carry the whole bath, but for classical noise if it is `split`."""
    return tuple(
        expand(
            components,
            problem.bath.temperature,
            span=scales.span,
            coherence_span=scales.coherence_span,
            band=noise_band(scales),
            width=two_digits(scales.width + 3 * scales.disorder) if scales.coupling else 0.0,
            split=split,
            coupling=float(abs(problem.system.couplings.data).max(initial=0)),
            tolerance=problem.bath.tolerance,
        )
        for components in problem.bath.kinds
    )


def fit_approximations(bath: Bath, fits: Sequence[Expansion]) -> dict[str, float | bool]:
    undamped = any(getattr(component, "undamped", False) for kind in bath.kinds for component in kind)
    return {FIT: max(fit.error for fit in fits), "a slight damping of undamped modes": undamped}
