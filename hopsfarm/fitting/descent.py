"""χ², and the way down to its nearest minimum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import least_squares

from hopsfarm.errors import TrajectoryError
from hopsfarm.fitting.data import Match, matches, places
from hopsfarm.fitting.frozen import FrozenSpectra
from hopsfarm.fitting.setup import Setup

# Before there are residuals, a spectrum counts as so many points, each with this share of its peak as error.
_FEATURES, _FIRST_ERROR = 40, 0.03
_INSIDE = 0.05  # of a width, by which a start keeps off its bounds; the optimiser creeps along them
_SLIVER = 1e-8  # of a width
_NEAR = 0.15  # widths; within so little, the slopes of a spectrum change by about a tenth
_FEWEST_SWEPT = 4  # energies, below which their slopes cost no more than one sweep
_MOST_SHIFTS = 200  # that are tried, half a line width apart


class Weights(NamedTuple):
    data: np.ndarray  # by spectrum, on its squared residuals
    unit: float = 1.0  # the rise of χ² at one standard error

    @classmethod
    def first(cls, setup: Setup) -> "Weights":
        """Whatever their errors, since the frozen noise is as large at first."""
        found = []
        for spectrum in setup.data:
            variance = np.mean((_FIRST_ERROR * spectrum.peak / spectrum.sigma) ** 2)
            variance *= max(1, len(spectrum.axis) / _FEATURES)
            found.append(spectrum.weight / max(float(variance), spectrum.error is not None))
        return cls(np.array(found))


class Patience(NamedTuple):
    """A descent ends once a step gains less than a share of χ² plus so many of its units."""

    share: float
    units: float
    steps: int


class Spectra(Protocol):
    def spectra(self, values: np.ndarray) -> np.ndarray: ...

    def jacobian(self, values: np.ndarray, pull: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """`pull` is the derivative of χ²/2 by the spectra, and `misfit` their excess over the data."""


class Corrected:
    """Frozen spectra, moved and tilted to agree with `exact` ones and their slopes at the anchor."""

    def __init__(self, frozen: FrozenSpectra, exact: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self._frozen, self._all = frozen, range(len(frozen.anchor))
        self._latest: tuple[np.ndarray, np.ndarray] | None = None
        self.offset, self._tilt = np.zeros(1), np.zeros((1, len(self._all)))
        if exact:
            self.offset = exact[0] - frozen.spectra(frozen.anchor)
            self._tilt = exact[1] - self._own_jacobian(frozen.anchor)

    def spectra(self, values: np.ndarray) -> np.ndarray:
        return self._frozen.spectra(values) + self.offset + self._tilt @ (values - self._frozen.anchor)

    def _own_jacobian(self, values: np.ndarray) -> np.ndarray:
        self._latest = values, self._frozen.jacobian(values, self._all)
        return self._latest[1]

    def whole_jacobian(self, values: np.ndarray) -> np.ndarray:
        return self._own_jacobian(values) + self._tilt

    def jacobian(self, values: np.ndarray, pull: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        """After a short step, the old slopes by the energies serve. One sweep makes their gradient exact."""
        frozen, swept = self._frozen, self._frozen.swept
        if not self._latest or len(swept) < _FEWEST_SWEPT or not pull @ misfit:
            return self.whole_jacobian(values)
        if (abs(values - self._latest[0]) > _NEAR * frozen.widths(values)).any():
            return self.whole_jacobian(values)
        jacobian, old = (
            frozen.jacobian(values, [n for n in self._all if n not in swept]),
            self._latest[1][:, swept],
        )
        missing = frozen.swept_gradient(values, pull)[swept] - pull @ old
        jacobian[:, swept] = old + np.outer(misfit, missing / (pull @ misfit))
        return jacobian + self._tilt


class Objective:
    def __init__(self, setup: Setup, weights: Weights) -> None:
        self.setup, self.weights, self.variation = setup, weights, setup.variation
        self._roots, self._places = np.sqrt(weights.data), places(setup.data)
        self._priors = weights.unit**0.5 / self.variation.prior

    def residuals(self, model: np.ndarray, values: np.ndarray) -> np.ndarray:
        rows = [root * match.residual for root, match in zip(self._roots, self.matches(model), strict=True)]
        return np.concatenate([*rows, self._priors * (values - self.variation.start)])

    def matches(self, model: np.ndarray) -> list[Match]:
        return matches(self.setup.data, model)

    def chi_square(self, model: np.ndarray, values: np.ndarray) -> float:
        return float(np.square(self.residuals(model, values)).sum())

    def change(self, found: Sequence[Match], columns: np.ndarray) -> np.ndarray:
        """Of the data's residuals, for changes (points, n) of the model."""
        parts = zip(self._roots, found, self._places, strict=True)
        return np.vstack([root * match.change(columns[place]) for root, match, place in parts])

    def inside(self, values: np.ndarray, widths: np.ndarray) -> np.ndarray:
        return values.clip(self.variation.low + _INSIDE * widths, self.variation.high - _INSIDE * widths)

    def aligned(
        self, spectra: Callable[[np.ndarray], np.ndarray], values: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """With the common shift that fits best. A descent cannot find a band that it does not touch."""
        variation = self.variation
        moving = variation.of_kind("shift")[:1] or variation.of_kind("energy")
        if not moving or not variation.directions(0)[moving].sum(axis=0).all():
            return values
        low, high = ((end - values)[moving].mean() for end in (variation.low, variation.high))
        count = int(np.clip(2 * (high - low) / widths[moving].min(), 2, _MOST_SHIFTS))
        tried = np.tile(values, (count + 1, 1))
        tried[1:, moving] += np.linspace(low, high, count)[:, None]
        return min(self.inside(tried, widths), key=lambda own: self.chi_square(spectra(own), own))

    def descend(
        self,
        model: Spectra,
        start: np.ndarray,
        widths: np.ndarray,
        patience: Patience,
        free: Sequence[int] | None = None,
        doubt: float = 0.0,
    ) -> np.ndarray:
        """`doubt` is the residual that the model's own noise leaves one width from the start."""
        variation, moving = self.variation, list(range(len(start)) if free is None else free)
        scale, shares = widths[moving], self.shares()[moving]
        # Crossing a whole range costs a few units, so that a descent does not wander along a flat valley.
        drag = (12 * self.weights.unit) ** 0.5 * scale / (variation.high - variation.low)[moving]
        latest: dict[bytes, np.ndarray] = {}
        floor = (self.weights.unit * patience.units / patience.share) ** 0.5  # SciPy's tolerance is relative

        def at(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values = start.copy()
            values[moving] += step * scale
            values = values.clip(variation.low, variation.high)
            if (key := step.tobytes()) not in latest:
                latest.clear()
                latest[key] = model.spectra(values)
            return latest[key], values

        def residuals(step: np.ndarray) -> np.ndarray:
            return np.concatenate([self.residuals(*at(step)), drag * step, [doubt * shares @ step**2, floor]])

        def jacobian(step: np.ndarray) -> np.ndarray:
            spectra, values = at(step)
            found = self.matches(spectra)
            pull = [
                a * m.scale * m.residual / m.spectrum.sigma
                for a, m in zip(self.weights.data, found, strict=True)
            ]
            misfit = [m.residual * m.spectrum.sigma / (m.scale or np.inf) for m in found]
            slopes = model.jacobian(values, np.concatenate(pull), np.concatenate(misfit))[:, moving]
            rows = np.vstack([self.change(found, slopes), np.diag(self._priors)[:, moving]])
            return np.vstack([rows * scale, np.diag(drag), 2 * doubt * shares * step, 0 * step])

        if not np.isfinite(residuals(first := np.zeros(len(moving)))).all():
            raise TrajectoryError(
                "a trajectory diverged at the start of a descent: narrow the ranges of fit.vary"
            )
        low, high = ((end - start)[moving] / scale for end in (variation.low, variation.high))
        # SciPy would move a start off its bound, and take that tiny move for the size of its first step.
        bounds = low - _SLIVER, high + _SLIVER
        found = least_squares(
            residuals, first, jacobian, bounds, ftol=patience.share, xtol=1e-3, max_nfev=patience.steps
        )
        return at(found.x)[1]

    def shares(self) -> np.ndarray:
        """Of the frozen noise that each parameter changes: an energy changes only that of its sites."""
        sites = self.variation.jobs[0].sites
        return np.array([len(p.sites) / sites or 1.0 for p in self.variation.parameters])
