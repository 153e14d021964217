"""From a bath's components to the modes of the hierarchy."""

from collections.abc import Sequence

import numpy as np

from hopsfarm.bath.expansion import Expansion
from hopsfarm.bath.fit_error import BiasModel, Demands, bias_model
from hopsfarm.bath.kernel import Freedom, pole_kernel
from hopsfarm.bath.search import lean_kernel
from hopsfarm.bath.spectrum import as_exponential, thermal_energy
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Component, DrudeLorentz, Tabulated

DEFAULT_TOLERANCE = 3e-3  # of max |R|; about a third of the budget, which leaves room for other biases
HOPELESS_ERROR = 0.1  # of max |R|; ten times the budget is no exact spectrum any more
BIAS_BUDGET = 0.01  # of max |R|; the accuracy at which the defaults aim
MOST_FITS = 2  # the second mends what the first hid between the nodes of its grid


def expand(
    components: Sequence[Component],
    temperature: float | None,
    *,
    span: float,
    coherence_span: float,
    band: float,
    width: float,
    split: bool,
    keep: float = 0.0,
    tolerance: float | None = None,
    coupling: float = np.inf,
) -> Expansion:
    """The fewest and weakest modes K(t) = Σⱼ gⱼ exp(−γⱼt/ħ) that simulate a bath within a tolerance.

    Args:
        components: the parts of one site's bath.
        temperature: K.
        span: fs; the longest t₂ + t_max.
        coherence_span: fs; the longest t_max.
        band: cm⁻¹; the noise has no frequencies beyond ±band.
        width: cm⁻¹; the largest gap between states that exchange population, 0 for uncoupled sites.
        split: whether the noise may carry the classical part of the bath. If not, K ≈ α, and components
            that are exponentials are kept as they are.
        keep: with a split, the share (0 to 1) of the removable classical part that stays in K.
        tolerance: the bias allowed, as a share of max |R|.
        coupling: cm⁻¹; the largest |J|. It limits the transfer across wide gaps, and with it their share
            of the error. Without it the error assumes that all states mix strongly.
    """
    components = [component for component in components if not _is_silent(component, temperature)]
    if any(not isinstance(c, Tabulated) and c.gamma.real <= 0 for c in components):
        raise InputError("bath.components: every gamma needs a positive real part, or the bath never forgets")
    if not components:
        return Expansion(np.zeros(0, complex), np.zeros(0, complex), 0.0, split, 0.0)

    demands = Demands(max(span, 1.0), coherence_span, band, width, coupling, split)
    model = bias_model(components, temperature, demands)
    # Where the bath itself forces a bias, no mode is spent on a much smaller one.
    goal = tolerance or float(
        np.clip(model.size(model.unavoidable()) / 3, DEFAULT_TOLERANCE, BIAS_BUDGET / 2)
    )
    kernel = pole_kernel(components, temperature, split)
    if split or not all(as_exponential(component, temperature) for component in components):
        for _ in range(MOST_FITS):
            kernel = lean_kernel(model, kernel, goal, keep if split else 0.0)
            if all(mode.freedom < Freedom.ALL for mode in kernel.modes):
                break
            # A fit is judged on a finer grid than its own, in case it has hidden a peak between the nodes.
            model = bias_model(components, temperature, demands, kernel.gamma)
            if model.size(model.change(kernel.spectrum(model.omega))) <= goal:
                break

    change = model.change(kernel.spectrum(model.omega))
    defects = (*_high_temperature_warnings(components, temperature), *_negative_spectrum_warnings(model))
    warnings = (*_fit_warnings(model.size(change), goal, len(kernel.modes)), *defects)
    # The populations' error assumes the worst gap, so it is no ground for a refusal.
    if not model.sizes(change)[0] <= max(HOPELESS_ERROR, goal):
        raise InputError("; ".join(warnings))
    error = model.size(change._replace(repair=change.repair + model.negative_part))
    return Expansion(kernel.g, kernel.gamma, kernel.markov, split, error, warnings)


def _is_silent(component: Component, temperature: float | None) -> bool:
    if isinstance(component, Tabulated):
        return not component.density[component.frequency > 0].any()
    return not getattr(component, "reorganization", None) and not getattr(component, "g", None)


def _fit_warnings(error: float, goal: float, modes: int) -> list[str]:
    if error <= goal:
        return []
    return [
        f"bath.tolerance: the best fit found, with {modes} exponentials, may bias the response by "
        f"{error:.2%}, against a tolerance of {goal:.2%}; a smoother spectral density or shorter times help"
    ]


def _high_temperature_warnings(components: Sequence[Component], temperature: float | None) -> list[str]:
    return [
        f"bath: high_temperature needs gamma well below 2kT, but gamma is {component.gamma:g} cm⁻¹ and 2kT "
        f"is {2 * thermal_energy(temperature):.0f} cm⁻¹; omit high_temperature to get the full coth"
        for component in components
        if isinstance(component, DrudeLorentz)
        and component.high_temperature
        and component.gamma > thermal_energy(temperature)
    ]


def _negative_spectrum_warnings(model: BiasModel) -> list[str]:
    bias = model.size(model.unavoidable())
    if bias <= BIAS_BUDGET:
        return []
    onset = model.omega[np.argmax(model.negative_part > 0)]
    return [
        f"bath: its spectrum turns negative beyond |ω| = {onset:.0f} cm⁻¹, which no noise can reproduce; "
        f"the response may differ from that correlation function's by up to {bias:.1%}. A drude_lorentz "
        "or brownian component with the full coth (no high_temperature) has no such defect"
    ]
