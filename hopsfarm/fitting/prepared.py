"""A model that is prepared once, for users' own optimisers and samplers."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hopsfarm.errors import InputError
from hopsfarm.fitting.data import Grid, Match, matches, places
from hopsfarm.fitting.setup import Setup, Vary, load_setup
from hopsfarm.results.transform import Transform

if TYPE_CHECKING:
    from hopsfarm.fitting.frozen import FrozenSpectra

Values = ArrayLike | Mapping[str, float] | None

_USUAL_ERROR = 0.01  # of the peak: of the frozen spectra, and of a measurement that gives none
_FAR = 4.0  # line widths, by which the energies have spread; the step's bias may then have doubled
_UNFINISHED = 0.02  # of a response, that is left where it ends; the spectrum then ripples by about 1%


class PreparedModel:
    """Spectra for any values of the parameters, on frozen settings, noise and frequencies.

    `values` is an array in the order of `names`, or a mapping of some names; the rest stay at the `start`.

    Attributes:
        names: Of the parameters, such as `system.energies[3]`.
        start: Their values in the job.
        bounds: (2, P) the least and the largest values, as SciPy's `least_squares` takes them.
        frequency: In cm⁻¹, by the name of each spectrum. That is its signal, and where several measurements
            share one, also its number in `fit.data`, as in `absorption 2`.
    """

    def __init__(self, setup: Setup, frozen: "FrozenSpectra") -> None:
        self._setup, self._frozen, variation = setup, frozen, setup.variation
        self.names = tuple(parameter.name for parameter in variation.parameters)
        self.start = variation.start.clip(variation.low, variation.high)
        self.bounds = np.array([variation.low, variation.high])
        self.frequency = {grid.label: grid.frequency for grid in frozen.grids}
        self._warned = False

    def _by_name(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {
            name: points[place]
            for name, place in zip(self.frequency, places(self._frozen.grids), strict=True)
        }

    def _checked(self, values: Values) -> np.ndarray:
        vector = _vector(values, self.names, self.start, self.bounds)
        if not self._warned and (self._reach(vector) > self._farthest).any():
            self._warned = True
            warnings.warn(
                "these values are far from those for which the step and the length of the response were "
                "chosen, so the spectra may be off by 1% or more; prepare the model again, with `at`",
                stacklevel=3,
            )
        return vector

    def _reach(self, values: np.ndarray) -> np.ndarray:
        """By sample: the spread of the energies in line widths, and what is left of a response at its end."""
        variation, rows = self._setup.variation, []
        for n, sample in self._frozen.samples.items():
            energies = variation.jobs[n].system.energies + (values - variation.start) @ sample.directions
            responses = sample.responses(values, range(self._frozen.counts[n])).values()
            sizes = [abs(response[response != 0]) for response in responses if response.any()]
            left = max((size[-3:].max() / size.max() for size in sizes), default=0.0)
            rows.append([np.ptp(energies) / sample.line_width, left])
        return np.array(rows)

    @cached_property
    def _farthest(self) -> np.ndarray:
        return self._reach(self._frozen.anchor) * [1, 2] + [_FAR, _UNFINISHED]

    def spectra(self, values: Values = None) -> dict[str, np.ndarray]:
        """On `frequency`: line shapes, which for `fit.data` have an instrument's factors of ω/ω̄."""
        return self._by_name(self._frozen.spectra(self._checked(values)))

    def jacobian(self, values: Values = None) -> dict[str, np.ndarray]:
        """(W, P) the derivatives of each spectrum."""
        return self._by_name(
            self._frozen.jacobian(self._checked(values), range(len(self.names)), central=True)
        )

    def gradient(self, values: Values, weights: Mapping[str, ArrayLike]) -> np.ndarray:
        """(P,) of Σ weights × spectra. With the paths, all energies together cost about two spectra."""
        if unknown := set(weights) - set(self.frequency):
            raise InputError(f"weights: there is no {min(unknown)}, only {', '.join(self.frequency)}")
        rows = [
            np.zeros(len(grid)) + np.asarray(weights.get(name, 0.0)) for name, grid in self.frequency.items()
        ]
        return self._gradient(self._checked(values), np.concatenate(rows))

    def _gradient(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        swept, total = self._frozen.swept, self._frozen.swept_gradient(values, weights)
        if others := [n for n in range(len(values)) if n not in swept]:
            total += weights @ self._frozen.jacobian(values, others, central=True)
        return total

    def _matches(self, values: np.ndarray) -> list[tuple[Match, float]]:
        """Each with the weight of its squared residuals."""
        if not (data := self._setup.data):
            raise InputError("fit.data: this job has no measurements to compare with")
        weights = [one.weight / (_USUAL_ERROR**2 if one.error is None else 1) for one in data]
        return list(zip(matches(data, self._frozen.spectra(values)), weights, strict=True))

    def residuals(self, values: Values = None) -> np.ndarray:
        """Of all `fit.data` over their errors, at the best scales and baselines, and then of the priors.

        A measurement with no `error` counts with 1% of its peak. All points count as independent.
        """
        vector, variation = self._checked(values), self._setup.variation
        priors = ((vector - variation.start) / variation.prior)[np.isfinite(variation.prior)]
        return np.concatenate([*(m.residual * weight**0.5 for m, weight in self._matches(vector)), priors])

    def chi_square(self, values: Values = None) -> float:
        """The sum of the squared `residuals`."""
        return float(np.square(self.residuals(values)).sum())

    def chi_square_gradient(self, values: Values = None) -> np.ndarray:
        """(P,) its derivatives."""
        vector, variation = self._checked(values), self._setup.variation
        pulls = [weight * m.scale * m.residual / m.spectrum.sigma for m, weight in self._matches(vector)]
        return 2 * (
            self._gradient(vector, np.concatenate(pulls)) + (vector - variation.start) / variation.prior**2
        )

    def job(self, values: Values = None) -> dict[str, Any]:
        """An ordinary job with these values, for `run`."""
        from hopsfarm.fitting.fitted_job import fitted_job

        return fitted_job(self._setup, 0, _vector(values, self.names, self.start, self.bounds))


def _vector(values: Values, names: Sequence[str], start: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    if values is None or isinstance(values, Mapping):
        if unknown := set(values or ()) - set(names):
            raise InputError(f"{min(unknown)} is not varied; the parameters are {', '.join(names)}")
        values = [(values or {}).get(name, first) for name, first in zip(names, start, strict=True)]
    vector = np.array(values, float, ndmin=1)
    if vector.shape != start.shape:
        raise InputError(f"there are {len(names)} parameters, but the values have the shape {vector.shape}")
    for n in np.flatnonzero(~((bounds[0] <= vector) & (vector <= bounds[1]) & np.isfinite(vector))).tolist():
        raise InputError(f"{names[n]}: {vector[n]:g} is outside {bounds[0, n]:g} to {bounds[1, n]:g}")
    return vector


def prepare(
    job: str | PathLike[str] | Mapping[str, Any],
    vary: Vary | None = None,
    *,
    overrides: Sequence[str] = (),
    at: Values = None,
    trajectories: int | None = None,
) -> PreparedModel:
    """Freeze a job's settings, its noise and its frequencies. The model computes in this process alone.

    Args:
        job: A job file or a dictionary. With a `fit`, the spectra are those of its `data`, at their points.
        vary: Keys, such as `["system.energies"]`, or a mapping like `fit.vary`, which is the default.
        overrides: As for `run`. `sampling.seed` chooses the noise.
        at: The values for which the step and the length of the response are chosen; by default the start.
        trajectories: How many are frozen; by default, enough for an error of 1% of each peak.

    Raises:
        InputError: The job, a key or a measurement is refused.
    """
    if trajectories is not None and not (isinstance(trajectories, int | np.integer) and trajectories > 0):
        raise InputError(f"trajectories must be a whole number above 0, not {trajectories!r}")
    setup = load_setup(job, overrides, vary)
    from hopsfarm.fitting.frozen import FrozenSample, FrozenSpectra
    from hopsfarm.simulation import choose_settings

    variation, samples = setup.variation, {}
    bounds, names = np.array([variation.low, variation.high]), [p.name for p in variation.parameters]
    anchor = _vector(at, names, variation.start.clip(*bounds), bounds)
    for n in sorted({spectrum.sample for spectrum in setup.data}) or [0]:
        own = variation.job(n, anchor)
        samples[n] = FrozenSample(variation, n, anchor, choose_settings(own), own.sampling.seed)
    for warning in (*setup.warnings, *(w for sample in samples.values() for w in sample.simulation.warnings)):
        warnings.warn(warning, stacklevel=2)
    grids: Sequence[Grid] = setup.data
    if not grids:
        axes = {name: Transform(signal).frequency[1:] for name, signal in samples[0].signals.items()}
        grids = [Grid(name, name, 0, axis, np.ones(len(axis))) for name, axis in axes.items()]
    counts = {n: trajectories or sample.count_for(_USUAL_ERROR) for n, sample in samples.items()}
    return PreparedModel(setup, FrozenSpectra(samples, counts, grids))
