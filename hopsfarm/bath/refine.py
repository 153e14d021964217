"""Least-squares refinement of a kernel: a small bias against a light hierarchy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hopsfarm.bath.fit_error import GRID_STEP, BiasModel, Change
from hopsfarm.bath.kernel import Freedom, Kernel, Mode
from hopsfarm.bath.marquardt import least_squares
from hopsfarm.bath.spectrum import Spectrum, mode_spectrum

# A fit's largest row is about that of this many equal rows with the same sum of squares.
TYPICAL_ROWS = 16
FASTEST_RATE = 1e5  # cm⁻¹; such a mode lasts 0.05 fs, which is instant to any response


@dataclass(frozen=True, eq=False)
class Objective:
    """Σ (bias/tolerance)² + thrift² Σⱼ |gⱼ·costⱼ|², where the second sum is about 1 for a lean kernel."""

    model: BiasModel
    tolerance: float
    typical_weight: float  # Σ |g|/|γ|² of a lean kernel

    @property
    def row_scale(self) -> float:
        return 1 / (self.tolerance * np.sqrt(TYPICAL_ROWS))

    def error(self, kernel: Kernel) -> float:
        return self.model.size(self.model.change(kernel.spectrum(self.model.omega)))

    @cached_property
    def repair_weights(self) -> np.ndarray:
        """The rows add up the repairs, and a solver stalls on the kinks of that sum.

        So each node's repair is a residual of its own, weighted as if it extended over an octave or so.
        """
        model = self.model
        nodes_per_octave = (model.omega + model.slowest_rate) / np.gradient(model.omega)
        return np.linalg.norm(model.even_rows, axis=0) * np.sqrt(2 * nodes_per_octave)

    def residuals(self, kernel: Spectrum) -> np.ndarray:
        return self._scaled(self.model.change(kernel))

    def _scaled(self, change: Change) -> np.ndarray:
        repairs = (change.repair.T * self.repair_weights).T
        return self.row_scale * np.concatenate([self.model.signed_rows(change), repairs])

    def misfit(self, kernel: Kernel) -> float:
        """Unlike the error, it falls with every peak that is fitted, and not with the worst one alone."""
        return float(np.linalg.norm(self.residuals(kernel.spectrum(self.model.omega))))

    def cost(self, gamma: np.ndarray) -> np.ndarray:
        """The hierarchy's weight per unit |g|."""
        return 1 / ((abs(gamma) ** 2 + self.model.slowest_rate**2) * self.typical_weight)

    def sensitivity(self, kernel: Spectrum, direction: Spectrum) -> np.ndarray:
        """The derivative of the residuals along each column of `direction`."""
        model = self.model
        step = 1e-7 * (abs(model.exact.even) + abs(kernel.even) + abs(kernel.odd)) + 1e-30
        base = np.array(model.change(kernel))
        by_even = (model.change(Spectrum(kernel.even + step, kernel.odd)) - base) / step
        by_odd = (model.change(Spectrum(kernel.even, kernel.odd + step)) - base) / step
        change = Change(*by_even[..., None] * direction.even + by_odd[..., None] * direction.odd)
        return self._scaled(change)


def amplitude_derivatives(gamma: np.ndarray, omega: np.ndarray) -> Spectrum:
    """∂(K_s, W)/∂(Re g of every mode, then Im g of every mode), as columns."""
    resonance = 2 / (gamma**2 + omega[:, None] ** 2)
    return Spectrum(_real_pair(gamma * resonance), _real_pair(1j * omega[:, None] * resonance))


def _rate_derivatives(g: np.ndarray, gamma: np.ndarray, omega: np.ndarray) -> Spectrum:
    inverse = 1 / (gamma**2 + omega[:, None] ** 2)
    even = 2 * g * inverse * (1 - 2 * gamma**2 * inverse)
    return Spectrum(_real_pair(even), _real_pair(-4j * omega[:, None] * g * gamma * inverse**2))


def _real_pair(derivative: np.ndarray) -> np.ndarray:
    """From f′(z) to the derivatives of Re f by Re z and by Im z."""
    return np.hstack([derivative.real, -derivative.imag])


def refine(objective: Objective, kernel: Kernel, thrift: float, anchor: np.ndarray | float = 0.0) -> Kernel:
    """The nearest minimum of the objective. `anchor` is the g that the thrift pulls towards."""
    omega, count = objective.model.omega, len(kernel.modes)
    start = np.r_[kernel.g.real, kernel.g.imag, kernel.gamma.real, kernel.gamma.imag, kernel.markov]
    free = _free_parameters(kernel)
    lower, upper = _bounds(kernel, objective.model)
    unit = _units(objective, kernel)[free]

    def unpack(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        values = start.copy()
        values[free] += x * unit
        parts = values[:-1].reshape(4, count)
        return parts[0] + 1j * parts[1], parts[2] + 1j * parts[3], max(float(values[-1]), 0.0)

    # The cost is held at the starting rates, so that a mode cannot shed weight by running away.
    pull = thrift * np.tile(objective.cost(kernel.gamma), 2)
    pull_jacobian = np.eye(2 * count, len(start))[:, free] * pull[:, None]

    def residuals(x: np.ndarray) -> np.ndarray:
        g, gamma, markov = unpack(x)
        rows, excess = objective.residuals(mode_spectrum(g, gamma, markov, omega)), g - anchor
        return np.concatenate([rows, pull * np.concatenate([excess.real, excess.imag])])

    def jacobian(x: np.ndarray) -> np.ndarray:
        g, gamma, markov = unpack(x)
        by_g, by_gamma = amplitude_derivatives(gamma, omega), _rate_derivatives(g, gamma, omega)
        even = np.column_stack([by_g.even, by_gamma.even, np.full_like(omega, 2)])[:, free]
        odd = np.column_stack([by_g.odd, by_gamma.odd, np.zeros_like(omega)])[:, free]
        rows = objective.sensitivity(mode_spectrum(g, gamma, markov, omega), Spectrum(even, odd))
        return np.vstack([rows, pull_jacobian]) * unit

    limits = ((limit - start)[free] / unit for limit in (lower, upper))
    g, gamma, markov = unpack(least_squares(residuals, jacobian, *limits))
    modes = (Mode(complex(g[j]), complex(gamma[j]), mode.freedom) for j, mode in enumerate(kernel.modes))
    return Kernel(tuple(modes), markov)


def _free_parameters(kernel: Kernel) -> np.ndarray:
    """A mask over (Re g, Im g, Re γ, Im γ, Γ)."""
    freedom = np.array([mode.freedom for mode in kernel.modes], int)
    real = kernel.gamma.imag == 0
    amplitude, rate = freedom >= Freedom.AMPLITUDE, freedom == Freedom.ALL
    return np.r_[amplitude | (real & (freedom == Freedom.EVEN)), amplitude, rate, rate & ~real, True]


def _bounds(kernel: Kernel, model: BiasModel) -> tuple[np.ndarray, np.ndarray]:
    """Γ ≥ 0, and rates stay near enough to their start for the grid to resolve their peaks."""
    gamma, unbounded = kernel.gamma, np.full(2 * len(kernel.modes), np.inf)
    reach = 2 * gamma.real
    places = abs(gamma.imag + reach * np.linspace(-1, 1, 9)[:, None] * (gamma.imag != 0))
    resolved = narrowest_width(model, places).max(axis=0, initial=0)
    narrowest = np.maximum(np.minimum(resolved, gamma.real), gamma.real / 5)
    widest = np.maximum(np.minimum(5 * abs(gamma), FASTEST_RATE), 2 * gamma.real)
    return (
        np.r_[-unbounded, narrowest, gamma.imag - reach, 0],
        np.r_[unbounded, widest, gamma.imag + reach, np.inf],
    )


def narrowest_width(model: BiasModel, centre: np.ndarray) -> np.ndarray:
    """The least Re γ of a fitted mode: the grid must resolve it, and the job must be able to tell."""
    return np.maximum(
        np.interp(centre, model.omega, np.gradient(model.omega)), 2 * model.omega[1] / GRID_STEP
    )


def _units(objective: Objective, kernel: Kernel) -> np.ndarray:
    """A natural step for each of (Re g, Im g, Re γ, Im γ, Γ)."""
    model = objective.model
    height = np.maximum(abs(model.exact.even), abs(model.exact.odd))
    nearby = np.interp(abs(kernel.gamma), model.omega, height) * kernel.gamma.real
    amplitude = np.maximum(abs(kernel.g), nearby / 10) + 1e-6 / objective.cost(kernel.gamma)
    rate = kernel.gamma.real / 3
    return np.r_[amplitude, amplitude, rate, rate, abs(model.exact.odd).max() / 20 + height.max() / 1000]
