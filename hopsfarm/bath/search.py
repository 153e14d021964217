"""The search for the kernel with the fewest and weakest modes that meets a tolerance."""

from dataclasses import replace

import numpy as np

from hopsfarm.bath.fit_error import BiasModel
from hopsfarm.bath.kernel import Freedom, Kernel, Mode
from hopsfarm.bath.refine import Objective, amplitude_derivatives, narrowest_width, refine

# How hard the fit presses on the hierarchy's weight: the first that meets the tolerance is taken.
THRIFTS = (1.0, 0.3, 0.1)
MOST_ADDED_MODES = 48  # only a backstop: the search ends once modes stop helping
LAST_THRIFT = 0.02  # once added modes have stopped helping
MOST_TRIAL_PEAKS = 60  # the largest misses; trying each costs time, and a small one is not chosen
PATIENCE = 6  # modes added with no progress; one may help only together with the next few
PROGRESS = 0.93  # of the best misfit; a smaller gain is not worth a mode of the hierarchy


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
