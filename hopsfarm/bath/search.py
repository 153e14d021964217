"""The search for the kernel with the fewest and weakest modes that meets a tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hopsfarm.bath.fit_error import GRID_STEP, BiasModel, Change
from hopsfarm.bath.kernel import Freedom, Kernel, Mode
from hopsfarm.bath.spectrum import Spectrum, mode_spectrum

MOST_STEPS = 25  # bounds the cost; the search refines again with each mode that it adds
MOST_RETRIES = 8  # each damps more, so by then the step is too short to matter
# Two steps in a row that lower the sum of squares by less than this share are the last.
STALLED = 5e-3

# A fit's largest row is about that of this many equal rows with the same sum of squares.
TYPICAL_ROWS = 16
FASTEST_RATE = 1e5  # cm⁻¹; such a mode lasts 0.05 fs, which is instant to any response

# How hard the fit presses on the hierarchy's weight: the first that meets the tolerance is taken.
THRIFTS = (1.0, 0.3, 0.1)
MOST_ADDED_MODES = 48  # only a backstop: the search ends once modes stop helping
LAST_THRIFT = 0.02  # once added modes have stopped helping
MOST_TRIAL_PEAKS = 60  # the largest misses; trying each costs time, and a small one is not chosen
PATIENCE = 6  # modes added with no progress; one may help only together with the next few
PROGRESS = 0.93  # of the best misfit; a smaller gain is not worth a mode of the hierarchy


# Levenberg–Marquardt within bounds. SciPy's takes longer to import than a typical fit takes to run.


def least_squares(
    residuals: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """A minimum of Σ residuals(x)² near x = 0, where the variables are scaled so that 1 is a long step."""
    x = np.zeros(len(lower))
    residual = residuals(x)
    damping, stalls = 1e-3 * float(residual @ residual) + 1e-12, 0
    for _ in range(MOST_STEPS):
        slopes, cost = jacobian(x), residual @ residual
        curvature = slopes.T @ slopes
        # Without a floor, rounding could make the matrix singular.
        damping = max(damping, 1e-14 * np.trace(curvature))
        for _ in range(MOST_RETRIES):
            damped = curvature + damping * np.eye(len(x))
            trial = x + _bounded_step(damped, residual @ slopes, lower - x, upper - x)
            outcome = residuals(trial)
            if not outcome @ outcome < cost:
                # The reorganization energy makes a narrow, curved valley. This leads back to its floor.
                surprise = outcome - residual - slopes @ (trial - x)
                trial = x + _bounded_step(damped, (residual + surprise) @ slopes, lower - x, upper - x)
                outcome = residuals(trial)
            if outcome @ outcome < cost:
                break
            damping *= 8
        else:
            break
        x, residual, damping = trial, outcome, damping / 5
        stalls = stalls + 1 if residual @ residual > (1 - STALLED) * cost else 0
        if stalls == 2:
            break
    return x


def _bounded_step(
    matrix: np.ndarray, gradient: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Newton's step. A variable that would pass its bound stops there, and the others allow for that."""
    step, free = np.zeros_like(gradient), np.ones(len(gradient), bool)
    while True:
        step[free] = 0
        step[free] = -np.linalg.solve(matrix[free][:, free], (gradient + matrix @ step)[free])
        outside = (step < lower) | (step > upper)
        if not outside.any():
            return step
        step, free = step.clip(lower, upper), free & ~outside


# Least-squares refinement of a kernel: a small bias against a light hierarchy.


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


def lean_kernel(model: BiasModel, poles: Kernel, tolerance: float, keep: float) -> Kernel:
    """Start from the poles, add modes until the tolerance is met, and drop those that it does not need."""
    objective = Objective(model, tolerance, _typical_weight(model, poles))
    kernel = _lightest(objective, poles)
    if objective.error(kernel) > tolerance:
        kernel = _grown(objective, kernel.loosened())
    kernel = _pruned(objective, kernel)
    return _with_classical_share(objective, kernel, keep) if keep > 0 else kernel


def _typical_weight(model: BiasModel, poles: Kernel) -> float:
    """About Σ |g|/|γ|² over the modes that W needs, whether or not they are known yet."""
    spectrum = abs(model.exact.odd if model.demands.split else model.exact.even)
    damped = np.trapezoid(spectrum / (model.omega**2 + model.slowest_rate**2), model.omega) / np.pi
    known = np.sum(abs(poles.g) / (abs(poles.gamma) ** 2 + model.slowest_rate**2))
    return float(max(damped, known, 0.05))


def _lightest(objective: Objective, kernel: Kernel) -> Kernel:
    """The lightest kernel of this structure within the tolerance, or else the most accurate."""
    for thrift in THRIFTS:
        kernel = refine(objective, kernel, thrift)
        if objective.error(kernel) <= objective.tolerance:
            break
    return kernel


def _grown(objective: Objective, kernel: Kernel) -> Kernel:
    """Add one mode at a time, until the tolerance is met or several in a row have brought little."""
    thrift = THRIFTS[-1]
    tried: list[complex] = []
    best = kernel = refine(objective, kernel, thrift)
    for _ in range(MOST_ADDED_MODES):
        idle = len(kernel.modes) - len(best.modes)
        if objective.error(best) <= objective.tolerance or idle >= PATIENCE:
            break
        if idle >= PATIENCE // 2:
            thrift = LAST_THRIFT
        modes = _promising_modes(objective, kernel, tried)
        tried += [mode.gamma for mode in modes]
        trials = [refine(objective, replace(kernel, modes=(*kernel.modes, mode)), thrift) for mode in modes]
        kernel = min(trials, key=objective.misfit)
        progress = objective.misfit(kernel) <= PROGRESS * objective.misfit(best)
        if progress or objective.error(kernel) <= objective.tolerance:
            best = kernel
    lighter = _lightest(objective, best)
    return lighter if objective.error(lighter) <= objective.tolerance else best


def _promising_modes(objective: Objective, kernel: Kernel, tried: list[complex]) -> list[Mode]:
    """The real, broad and narrow rates whose modes would, to first order, lower the objective most."""
    model = objective.model
    rates = _trial_rates(model, kernel)
    # A promise that the refinement did not keep would be made again and again.
    rates = rates[~np.isin(rates, tried[-3 * PATIENCE :])]
    spectrum = kernel.spectrum(model.omega)
    residual = objective.residuals(spectrum)
    columns = objective.sensitivity(spectrum, amplitude_derivatives(rates, model.omega))
    # What the present modes can do by changing their amplitudes is no merit of a new one.
    movable = np.array([mode.gamma for mode in kernel.modes if mode.freedom != Freedom.NONE], complex)
    if len(movable):
        basis = np.linalg.qr(objective.sensitivity(spectrum, amplitude_derivatives(movable, model.omega)))[0]
        columns -= basis @ (basis.T @ columns)
    pairs = columns.T.reshape(2, len(rates), -1).swapaxes(0, 1)
    ridge = (THRIFTS[-1] * objective.cost(rates))[:, None, None] ** 2 + 1e-10 * np.sum(
        pairs**2, axis=(1, 2), keepdims=True
    )
    slope = pairs @ residual
    step = np.linalg.solve(pairs @ pairs.swapaxes(1, 2) + ridge * np.eye(2), slope[..., None])[..., 0]
    gain = np.sum(slope * step, axis=1)

    family = (rates.imag != 0).astype(int) + (abs(rates.imag) > 4 * rates.real)
    winners = [int(np.argmax(np.where(family == kind, gain, -1))) for kind in np.unique(family)]
    partners = kernel.gamma.conjugate()
    return [
        Mode(0j, complex(rates[index]), Freedom.AMPLITUDE if rates[index] in partners else Freedom.ALL)
        for index in winners
        if gain[index] >= gain.max() / 3
    ]


def _trial_rates(model: BiasModel, kernel: Kernel) -> np.ndarray:
    """Real rates, broad peaks on either side of ω = 0, narrow ones where W is missed, and conjugates."""
    slowest = max(model.slowest_rate / 10, float(narrowest_width(model, np.zeros(1))[0]))
    ladder = np.geomspace(slowest, max(3 * min(model.demands.band, 1e4), 10 * slowest), 28)
    broad = np.outer([1 + 1j, 1 - 1j, 0.3 + 1j, 0.3 - 1j], ladder).ravel()

    miss = abs(kernel.spectrum(model.omega).odd - model.exact.odd) / (model.omega + model.slowest_rate)
    peaks = 1 + np.flatnonzero((miss[1:-1] > miss[:-2]) & (miss[1:-1] >= miss[2:]))
    centres = model.omega[peaks[np.argsort(-miss[peaks], kind="stable")[:MOST_TRIAL_PEAKS]]]
    narrow = (np.outer([1, 3, 9, 27], narrowest_width(model, centres)) + 1j * centres).ravel()

    partners = [rate for rate in kernel.gamma.conjugate() if rate not in kernel.gamma]
    return np.r_[ladder, broad, narrow, partners]


def _pruned(objective: Objective, kernel: Kernel) -> Kernel:
    """Drop the least missed mode, and let the others make up for it, while the tolerance holds."""
    while kernel.modes:
        rests = [
            replace(kernel, modes=kernel.modes[:j] + kernel.modes[j + 1 :])
            for j, mode in enumerate(kernel.modes)
            if objective.model.demands.split or mode.freedom != Freedom.NONE
        ]
        if not rests:
            break
        rest = min(rests, key=objective.error)
        if objective.error(rest) > objective.tolerance and any(mode.freedom for mode in rest.modes):
            rest = _lightest(objective, rest.loosened())
        if objective.error(rest) > objective.tolerance:
            break
        kernel = rest
    return kernel


def _with_classical_share(objective: Objective, kernel: Kernel, keep: float) -> Kernel:
    """Give the real-γ modes back the share `keep` of what they could carry of C = S_s − K_s."""
    from scipy.optimize import nnls

    model = objective.model
    real = np.array([mode.gamma.imag == 0 for mode in kernel.modes], bool)
    if not real.any():
        return kernel
    weight = np.sqrt(np.gradient(model.omega) / (model.omega**2 + model.slowest_rate**2))
    shapes = amplitude_derivatives(kernel.gamma[real], model.omega).even[:, : real.sum()]
    classical = model.exact.even - kernel.spectrum(model.omega).even + 2 * kernel.markov
    anchor = kernel.g
    anchor[real] += keep * nnls(weight[:, None] * shapes, weight * classical)[0]

    modes = (
        Mode(complex(g), mode.gamma, min(mode.freedom, Freedom.EVEN))
        for g, mode in zip(anchor, kernel.modes, strict=True)
    )
    start = replace(kernel, modes=tuple(modes))
    for thrift in (10.0, *THRIFTS):
        candidate = refine(objective, start, thrift, anchor)
        if objective.error(candidate) <= max(objective.tolerance, objective.error(kernel)):
            return candidate
    return kernel
