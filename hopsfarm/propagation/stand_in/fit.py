"""Stand-ins with 0, 1, 2, … modes, each fitted by least squares to its `Target`."""

import math
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from hopsfarm.bath.spectrum import as_exponential
from hopsfarm.model.bath import DrudeLorentz, Exponential
from hopsfarm.propagation.split import Kernel
from hopsfarm.propagation.stand_in.bath import StandIn
from hopsfarm.propagation.stand_in.target import Target

MOST_MODES = 5  # a site; FMO then has 8,400 auxiliaries at depth 3
_THRIFT = 0.004  # of a population, for a quantum in the hierarchy: about the bias that its depth leaves
_RIDGE = 1e-4  # on the feedback's terms, so that they do not cancel each other past single precision
_EVALUATIONS = 50  # of a fit; more gain a few per cent of its error
_FINITE = 1e-6  # step of the differences: about the root of the rounding of a residual


class _Fit:
    """A row has the log of the white measurement, the feedback, and each mode's height, width and place."""

    def __init__(self, target: Target, kelvin: float | None) -> None:
        self._target, self._omega = target, np.outer([1, -1], target.omega)
        own = [as_exponential(part, kelvin) or part for part in target.components]
        exact = [complex(part.gamma) for part in own if isinstance(part, Exponential | DrudeLorentz)][:3]
        others = len(exact) < len(own)
        # An octave apart, they make any response that is as smooth as thermal noise lets it be.
        highest = min(max(4 * target.thermal, 50), 2 * target.top)
        octaves = highest / 2 ** np.arange(math.log2(highest / max(target.slowest, 4)) if others else 2)
        self._poles = np.r_[exact, octaves * (0.6 + 0.8j)]
        self._fed = 2 + 2 * len(self._poles)
        self._basis = abs(self._poles)[:, None, None] / (self._poles[:, None, None] - 1j * self._omega)
        self.unit = max(float(np.interp(abs(target.delta), target.omega, target.odd).mean()), 0.1)

    def _parts(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        modes = rows[:, self._fed :].reshape(len(rows), -1, 4)
        damping = np.exp(modes[..., 2])
        g = (modes[..., 0] + 1j * modes[..., 1]) * damping * self.unit
        fed = (rows[:, 2 : self._fed : 2] + 1j * rows[:, 3 : self._fed : 2]) * self.unit
        gamma = damping + 1j * modes[..., 3] * self._target.top
        return g, gamma, np.exp(rows[:, 0]), fed, rows[:, 1] * self.unit

    def _spectrum(self, rows: np.ndarray, soft: float) -> tuple[np.ndarray, np.ndarray]:
        g, gamma, white, fed, instant = self._parts(rows)
        detuning = gamma.imag[..., None, None] - self._omega
        g, damping = g[..., None, None], gamma.real[..., None, None]
        kernel = ((g.real * damping + g.imag * detuning) / (damping**2 + detuning**2)).sum(axis=1)
        feedback = np.tensordot(fed, self._basis, 1) + 1j * instant[:, None, None]
        return self._target.spectrum(
            (kernel + white[:, None, None]).swapaxes(0, 1), feedback.swapaxes(0, 1), soft
        )

    def _residuals(self, rows: np.ndarray) -> np.ndarray:
        g, gamma, *_ = self._parts(rows)
        quanta = _THRIFT * g / (abs(gamma) ** 2 + 1)
        errors = self._target.errors(*self._spectrum(rows, 0.02))
        return np.hstack([errors, quanta.real, quanta.imag, _RIDGE * rows[:, 1 : self._fed]])

    def first(self) -> np.ndarray:
        """With no mode: the feedback is the thermal part of the response."""
        target, omega = self._target, self._target.omega
        wanted = target.odd / (1 + (omega / target.thermal / 2) ** 2) / self.unit
        odd = [-(c * self._basis[:, 0] - c * self._basis[:, 1]).real for c in (-1, -1j)]
        columns, weights = (
            np.stack(odd, axis=1).reshape(-1, len(omega)),
            np.sqrt(np.gradient(omega) / omega**3),
        )
        weights = np.minimum(weights, np.interp(target.slowest * 10, omega, weights))
        ridge = 0.1 * np.linalg.norm(columns * weights, axis=1).mean() * np.eye(len(columns))
        fed = np.linalg.lstsq(np.r_[(columns * weights).T, ridge], np.r_[wanted * weights, 0 * ridge[0]])[0]
        return np.r_[math.log(self.unit / 4), 0, fed]

    def lowest_near(self, start: np.ndarray, evaluations: int) -> tuple[float, np.ndarray]:
        from scipy.optimize import least_squares

        def jacobian(row: np.ndarray) -> np.ndarray:
            values = self._residuals(np.vstack([row, row + _FINITE * np.eye(len(row))]))
            return (values[1:] - values[0]).T / _FINITE

        widths = math.log(self._target.narrowest), math.log(3 * self._target.top)
        free, count = (-np.inf, np.inf), (len(start) - self._fed) // 4
        bounds = np.array([(-12, 6), *[free] * (self._fed - 1), *[free, free, widths, (-0.2, 1)] * count]).T
        found = least_squares(
            lambda row: self._residuals(row[None])[0],
            np.clip(start, bounds[0] + 1e-6, bounds[1] - 1e-6),
            jacobian,
            bounds,
            ftol=1e-3,
            x_scale=1.0,
            max_nfev=evaluations,
        )
        return float(found.cost), found.x

    def stand_in(self, row: np.ndarray) -> StandIn:
        (g,), (gamma,), (white,), (fed,), (instant,) = self._parts(row[None])
        spectrum, odd = self._spectrum(row[None], 0.0)
        fed = fed * abs(self._poles)
        # The sites keep their relaxed energies.
        relaxation = (g / gamma).sum().imag + (fed / self._poles).sum().imag + instant
        kernel = Kernel(
            tuple(g.tolist()),
            tuple(gamma.tolist()),
            complex(white, -self._target.reorganization - relaxation),
        )
        feedback = Kernel(tuple(fed.tolist()), tuple(self._poles.tolist()), complex(0, instant))
        error = min(float(np.linalg.norm(self._target.errors(spectrum, odd))), 1.0)
        return StandIn(
            kernel, feedback, *self._target.dressing(spectrum[0]), error, self._target.line_error(spectrum[0])
        )


def stand_ins(target: Target, kelvin: float | None) -> Iterator[StandIn]:
    """With no mode, with one, and so on."""
    if not target.fluctuation:
        yield from repeat(StandIn(Kernel((), (), 0j), Kernel((), (), 0j), 0.0, 0.0))
    fit = _Fit(target, kelvin)
    first, top, widest = fit.first(), target.top, target.widest
    _, best = fit.lowest_near(first, _EVALUATIONS)
    broad = (widest / 3, widest / 2), (widest / 4, widest), (widest / 10, widest / 5)
    starts = [(1.0, 0, math.log(width), place / top) for width, place in broad]
    place, height = target.strongest_line()
    starts.append((height / fit.unit, 0, math.log(1.5 * target.narrowest), place / top))
    for _ in range(MOST_MODES):
        yield fit.stand_in(best)
        # What the feedback did for want of this mode may be a trap.
        bases = best - np.eye(len(best))[0], np.r_[first, best[len(first) :]]
        rows = (np.r_[base, *mode] for base in bases for mode in starts)
        tried = sorted((fit.lowest_near(row, _EVALUATIONS // 4) for row in rows), key=lambda pair: pair[0])
        _, best = min((fit.lowest_near(row, _EVALUATIONS) for _, row in tried[:2]), key=lambda pair: pair[0])
    yield fit.stand_in(best)
