"""The errors at a minimum: from the data's noise as the residuals show it, and from the trajectories'."""

from collections.abc import Sequence

import numpy as np

from hopsfarm.fitting.correction import Minimum
from hopsfarm.fitting.data import places
from hopsfarm.fitting.descent import Objective, Weights
from hopsfarm.fitting.scatter import Scatter, modes_of, scatter_of

_RIDGE = 1e-10  # of a matrix's trace; single precision holds no smaller curvature
_LOOSE = 0.2  # what the sampling error of a value counts if the data do not fix it, since its error is rough
_WITHIN_THE_RANGE = 0.5  # of the error that the range alone would leave; the data have then added little


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, vectors = np.linalg.eigh(matrix)
    return (vectors * (sizes.clip(0) + _RIDGE * np.trace(matrix) + 1e-100) ** exponent) @ vectors.T


class Uncertainty:
    """Inside, parameters are counted in their widths. A range counts as a flat prior."""

    def __init__(
        self, objective: Objective, minimum: Minimum, scatter: Sequence[Scatter] | None = None
    ) -> None:
        """A rival of the best minimum is given the best one's `scatter`."""
        self.minimum, self._objective = minimum, objective
        variation, weights, widths = objective.variation, objective.weights, minimum.widths
        self.matches, where = objective.matches(minimum.spectra), places(objective.setup.data)
        self.chi_square = objective.chi_square(minimum.spectra, minimum.values)
        slopes = objective.change(self.matches, minimum.jacobian) * widths
        noise = objective.change(self.matches, minimum.deviations.T)
        self._ranges = 12 * (widths / (variation.high - variation.low)) ** 2
        known = np.diag(self._ranges + (widths / variation.prior) ** 2)
        curvature = slopes.T @ slopes
        root = _power(curvature + weights.unit * known, -0.5)
        hat = slopes @ root
        self.scatter = scatter or [
            scatter_of(match, hat[place], noise[place] / weight**0.5)
            for match, place, weight in zip(self.matches, where, weights.data, strict=True)
        ]
        self._leverage = np.array([np.square(hat[place]).sum() + 1e-12 for place in where])

        # The sandwich, with the curvature that only the noise of the slopes gives taken out.
        gradients = sum(
            weight * (modes := modes_of(slopes[place])).T * own.power @ modes
            for place, weight, own in zip(where, weights.data, self.scatter, strict=True)
        )
        spurious = np.tensordot(weights.data, minimum.spurious, 1) * np.outer(widths, widths)
        whiten, colour = _power(curvature, -0.5), _power(curvature, 0.5)
        false, axes = np.linalg.eigh(whiten @ spurious @ whiten)
        true = colour @ (axes * (1 - false).clip(0)) @ axes.T @ colour
        self._measured = np.linalg.inv(true @ _power(np.asarray(gradients), -1) @ true + known)
        pulls = np.vstack([noise.T @ slopes, np.tensordot(weights.data, minimum.pulls, 1) * widths])
        self._sampled = (moves := pulls @ root @ root).T @ moves

        noise -= hat @ (hat.T @ noise)
        residuals = objective.residuals(minimum.spectra, minimum.values)[: len(noise)]
        self.chi_square_bias = float(np.square(noise).sum())
        self.chi_square_error = float(
            np.sqrt(4 * np.square(residuals @ noise).sum() + 2 * np.square(noise.T @ noise).sum())
        )

    @property
    def covariance(self) -> np.ndarray:
        return (self._measured + self._sampled) * np.outer(self.minimum.widths, self.minimum.widths)

    @property
    def sampling_errors(self) -> np.ndarray:
        return np.sqrt(self._sampled.diagonal()) * self.minimum.widths

    @property
    def sampled(self) -> float:
        """The variance from the trajectories over that from the data, where it is largest."""
        ratios = self._sampled.diagonal() / self._measured.diagonal() * np.where(self.fixed, 1, _LOOSE)
        return float(max(ratios.max(), *(own.sampled / 2 for own in self.scatter)))

    @property
    def spectral_error(self) -> float:
        """The largest standard error of the fresh spectra, over their peaks."""
        errors, sizes = np.linalg.norm(self.minimum.deviations, axis=0), abs(self.minimum.spectra)
        return max(errors[p].max() / (sizes[p].max() or 1) for p in places(self._objective.setup.data))

    @property
    def significance(self) -> float:
        """The length of the data over their noise. A bias of the model, times this, bounds its harm."""
        pairs = zip(self._objective.setup.data, self.scatter, strict=True)
        return float(np.sqrt(sum(one.target @ one.target / own.level for one, own in pairs)))

    def unit(self, weights: np.ndarray) -> float:
        """The rise of χ² at one standard error, under these weights."""
        return float(np.average(weights * [own.level for own in self.scatter], weights=self._leverage))

    def weights(self) -> Weights:
        """Given errors count as they are. Estimated ones are put on the same footing."""
        data, levels = self._objective.setup.data, np.array([own.level for own in self.scatter])
        given = np.array([spectrum.error is not None for spectrum in data])
        if (misfits := ~given & [own.correlated for own in self.scatter]).any():
            # Halfway to equal shares, or the spectrum that fits best would gain weight, and fit better still.
            shares = np.log(levels / [spectrum.target @ spectrum.target for spectrum in data])[misfits]
            levels[misfits] *= np.exp((shares.mean() - shares) / 2)
        footing = np.average(levels[given], weights=self._leverage[given]) if given.any() else 1.0
        weights = np.array([spectrum.weight for spectrum in data]) * np.where(given, 1.0, footing / levels)
        return Weights(weights, self.unit(weights))

    def distance(self, values: np.ndarray) -> float:
        """In standard errors."""
        step = (values - self.minimum.values) / self.minimum.widths
        return float(np.sqrt(step @ np.linalg.solve(self._measured + self._sampled, step)))

    def _limits(self) -> np.ndarray:
        """Past one width a spectrum is no longer linear in a parameter, and an error bar means little."""
        return np.minimum(1.0, _WITHIN_THE_RANGE / np.sqrt(self._ranges))

    @property
    def fixed(self) -> np.ndarray:
        """By parameter: whether the data and the priors fix it."""
        return np.sqrt((self._measured + self._sampled).diagonal()) < self._limits()

    def loose_combinations(self) -> list[np.ndarray]:
        """The moves of one standard error, loosest first, that they leave open."""
        limits = self._limits()
        variances, axes = np.linalg.eigh((self._measured + self._sampled) / np.outer(limits, limits))
        moves = (axes * np.sqrt(variances.clip(0))).T[variances > 1][::-1] * limits * self.minimum.widths
        return [move * np.sign(move[abs(move / self.minimum.widths).argmax()]) for move in moves]
