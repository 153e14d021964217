"""Each form of bath that a job may name, as the few kinds of component that the engines know."""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.model.bath import Brownian, Component, DrudeLorentz, Exponential, Summary, Tabulated
from hopsfarm.units import ENERGY_UNITS

Tables = Mapping[str, np.ndarray]

# Straight lines between this many rows follow a smooth density to a few parts in 10⁴.
_ROWS = 800
# cm⁻¹. The hierarchy's stand-in for no damping: a side band then fades by 1% in a picosecond.
_LEAST_DAMPING = 0.1
_STATIC = 1e-2  # cm⁻¹; slower motion stands still for 100 ps


class Form(NamedTuple):
    components: tuple[Component, ...]
    summary: Summary


def build(component: Mapping[str, Any], tables: Tables) -> Form:
    """From its entry in the canonical document. A table is named there by its digest."""
    ((name, values),) = component.items()
    if isinstance(values, str):
        return _FORMS[name](tables[values])
    return _FORMS[name](**{key: tables[value] if key == "rows" else value for key, value in values.items()})


def scaled(form: Form, factor: float) -> Form:
    """With its spectral density times a factor."""

    def own(part: Component) -> Component:
        if isinstance(part, Tabulated):
            return replace(part, density=part.density * factor)
        if isinstance(part, Exponential):
            return replace(part, g=part.g * factor)
        return replace(part, reorganization=part.reorganization * factor)

    if factor == 1:
        return form
    words, reorganization, huang_rhys = astuple(form.summary)
    summary = Summary(f"{factor:.3g} × {words}", reorganization * factor, huang_rhys and huang_rhys * factor)
    return Form(tuple(map(own, form.components)), summary)


def table_reorganization(frequency: np.ndarray, density: np.ndarray) -> float:
    """λ = (1/π) ∫ W/ω dω, for straight lines between the rows, from W(0) = 0."""
    omega, w = frequency[frequency > 0], density[frequency > 0]
    intercepts = w[:-1] - omega[:-1] * np.diff(w) / np.diff(omega)
    return float(w[-1] + intercepts @ np.log(omega[1:] / omega[:-1])) / math.pi


def table_huang_rhys(frequency: np.ndarray, density: np.ndarray) -> float:
    """S = (1/π) ∫ W/ω² dω, as the trapezoid sum over the rows with ω > 0."""
    omega = frequency[frequency > 0]
    return float(np.trapezoid(density[frequency > 0] / omega**2, omega)) / math.pi


def _drude_lorentz(reorganization: float, gamma: float, high_temperature: bool) -> Form:
    words = f"Drude-Lorentz, γ = {gamma:g} cm⁻¹" + ", in the high-temperature form" * high_temperature
    component = DrudeLorentz(reorganization, gamma, high_temperature)
    return Form((component,), Summary(words, reorganization, None))


def _brownian(reorganization: float, frequency: float, gamma: float) -> Form:
    words = f"Brownian, frequency {frequency:g}, γ = {gamma:g} cm⁻¹"
    component = Brownian(reorganization, frequency, gamma)
    return Form((component,), Summary(words, reorganization, reorganization / frequency))


def _exponential(g: Any, gamma: Any) -> Form:
    g, gamma = complex(g), complex(gamma)
    words = f"exponential, g = {g:g} cm⁻², γ = {gamma:g} cm⁻¹"
    return Form((Exponential(g, gamma),), Summary(words, -(g / gamma).imag, None))


def _tabulated(rows: np.ndarray) -> Form:
    frequency, density = np.ascontiguousarray(rows.T)
    words = f"tabulated, {len(rows):,} rows up to {frequency[-1]:g} cm⁻¹"
    summary = Summary(words, table_reorganization(frequency, density), table_huang_rhys(frequency, density))
    return Form((Tabulated(frequency, density),), summary)


def _energy_trajectory(
    rows: np.ndarray, points: int, time_step: float, temperature: float, error: float
) -> Form:
    frequency, density = np.ascontiguousarray(rows.T)
    words = (
        f"energy trajectory of {points * time_step / 1000:.4g} ps at {temperature:g} K, with W up to "
        f"{frequency[-1]:.0f} cm⁻¹ and highest at {frequency[density.argmax()]:.0f}, λ known to {error:.1%}"
    )
    return Form(
        (Tabulated(frequency, density),), Summary(words, table_reorganization(frequency, density), None)
    )


def _modes(rows: np.ndarray) -> Form:
    modes = tuple(
        Brownian(huang_rhys * frequency, frequency, gamma or _LEAST_DAMPING, undamped=not gamma)
        for frequency, huang_rhys, gamma in rows.tolist()
    )
    frequency, huang_rhys, _ = rows.T
    words = f"{len(rows)} mode{'s' * (len(rows) > 1)} from {frequency.min():g} to {frequency.max():g} cm⁻¹"
    return Form(modes, Summary(words, float(frequency @ huang_rhys), float(huang_rhys.sum())))


def _sampled(omega: np.ndarray, shape: np.ndarray, summary: Summary) -> Form:
    """A smooth density as a table with exactly its λ."""
    density = shape * (summary.reorganization / table_reorganization(omega, shape))
    return Form((Tabulated(omega, density),), summary)


def _renger_marcus(huang_rhys: float) -> Form:
    """The protein bath of the B777 complex."""
    shares, scales = np.array([0.8, 0.5]) / 1.3, np.array([0.069, 0.24]) * ENERGY_UNITS["meV"]
    omega = np.geomspace(0.05, 2500, _ROWS)
    shape = omega**5 * (np.exp(-np.sqrt(omega[:, None] / scales)) @ (shares / scales**4))
    reorganization = huang_rhys * 72 * float(shares @ scales)  # 9!/7!
    return _sampled(omega, shape, Summary("Renger-Marcus", reorganization, huang_rhys))


def _log_normal(huang_rhys: float, frequency: float, sigma: float) -> Form:
    deviation = np.linspace(-5.5, 5.5 + sigma, _ROWS)
    omega = frequency * np.exp(sigma * deviation)
    words = f"log-normal, frequency {frequency:g} cm⁻¹, σ = {sigma:g}"
    summary = Summary(words, huang_rhys * frequency * math.exp(sigma**2 / 2), huang_rhys)
    return _sampled(omega, omega * np.exp(-(deviation**2) / 2), summary)


def _power_law(reorganization: float, cutoff: float, exponent: float) -> Form:
    lowest = max(min(_STATIC / cutoff, 1e-3), exponent * 1e-8 ** (1 / exponent) / 3)
    x = np.geomspace(lowest, exponent + 7 * math.sqrt(exponent) + 12, _ROWS)
    shape = np.exp(exponent * np.log(x / exponent) - x + exponent)
    # The line from 0 to the first row holds the λ of all below it, which is large where W rises steeply.
    shape[0] /= min(exponent, 1)
    huang_rhys = reorganization / (cutoff * (exponent - 1)) if exponent > 1 else None
    words = f"power law, exponent {exponent:g}, cutoff {cutoff:g} cm⁻¹"
    return _sampled(x * cutoff, shape, Summary(words, reorganization, huang_rhys))


_FORMS: dict[str, Callable[..., Form]] = {
    "drude_lorentz": _drude_lorentz,
    "brownian": _brownian,
    "exponential": _exponential,
    "tabulated": _tabulated,
    "modes": _modes,
    "energy_trajectory": _energy_trajectory,
    "renger_marcus": _renger_marcus,
    "log_normal": _log_normal,
    "power_law": _power_law,
}
