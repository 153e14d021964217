"""Spectra as smooth functions of the parameters: on fixed settings, fixed seeds and a fixed grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.engines.protocol import Differentiable, Part
from hopsfarm.engines.registry import ENGINES
from hopsfarm.fitting.data import Grid, places
from hopsfarm.fitting.variation import Variation, with_seed
from hopsfarm.propagation.gauge import Gauge
from hopsfarm.results.transform import Transform
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.excitons import estimate
from hopsfarm.signals import KINDS
from hopsfarm.simulation import Simulation
from hopsfarm.task import Poll, Signal
from hopsfarm.units import HBAR

Responses = dict[str, np.ndarray]  # (..., T) by signal

_STEP = 0.01  # of a parameter's width; single precision and the curvature then both leave about 10⁻⁴
_TRIAL = 16  # trajectories, which give a spread to a fifth
_COUNTS = [round(2 ** (n / 2)) for n in range(25)]  # of trajectories that are frozen unasked
_CHEAP = 8  # trajectories; where many more are needed, more noise and one more correction cost less
_ROOM = 2.0  # over the estimated size of a response; a dichroism starts from 0, and peaks late


class FrozenSample:
    """The responses of one sample near `anchor`, the values for which the settings were chosen.

    A shift of all energies only turns the phase. So the engines see the mean energy of the anchor, and their
    band of frequencies moves along.
    """

    def __init__(
        self, variation: Variation, sample: int, anchor: np.ndarray, settings: dict[str, Any], seed: int
    ) -> None:
        self.variation, self.sample, self.anchor, self._seed = variation, sample, anchor, seed
        self._recipe = variation, sample, anchor, settings, seed
        job = with_seed(variation.job(sample, anchor), seed)
        self.simulation = simulation = Simulation(job, settings)
        self.signals = {signal.name: signal for signal in simulation.signals}
        self._tapers: Mapping[str, np.ndarray | float] = dict.fromkeys(self.signals, 1.0)
        self.poll: Poll = lambda: None
        self.directions, self._mean = variation.directions(sample), float(job.system.energies.mean())
        scales = scales_of(next(iter(simulation.parts.values())).problem)
        self.line_width = HBAR / min(scales.dephasing_time, scales.coherence_span / 4)
        self._makers = {n: ENGINES[n].freeze(p.problem, p.settings) for n, p in simulation.parts.items()}
        self._gauge, self._gauged, self._warm = Gauge(), False, False
        self._parts = lru_cache(2 * len(anchor) + 2)(self._make)
        self._means = lru_cache(2)(self._mean_of)

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenSample, self._recipe, {"_tapers": self._tapers}

    def with_seed(self, seed: int) -> "FrozenSample":
        return FrozenSample(*self._recipe[:-1], seed)

    def warm_up(self) -> None:
        """Load the kernels, by using each on one trajectory."""
        if self.swept and not self._warm:
            self.slopes(self.anchor, range(1), self.swept[:1], central=True)
            self.gradient(self.anchor, range(1), self.responses(self.anchor, range(1)))
        self._warm = True

    def widths(self, values: np.ndarray) -> np.ndarray:
        pairs = zip(self.variation.parameters, values, strict=True)
        return np.array([parameter.width(value, self.line_width) for parameter, value in pairs])

    def _split(self, values: np.ndarray) -> tuple[float, tuple[bytes, bytes]]:
        """The common shift, and all else."""
        offsets = (values - self.variation.start) @ self.directions
        energies = self.variation.by_keys(self.sample, values).system.energies
        shift = float(energies.mean() + offsets.mean()) - self._mean
        others = np.where(self.directions.any(axis=1), 0.0, values)
        return shift, (others.tobytes(), ((offsets - shift).round(7) + 0.0).tobytes())

    def shift(self, values: np.ndarray) -> float:
        return self._split(values)[0]

    def _make(self, key: tuple[bytes, bytes]) -> list[Part[Any]]:
        job = with_seed(self.variation.job(self.sample, *map(np.frombuffer, key)), self._seed)
        return [make(self.simulation.settings.problem_of(job, name)) for name, make in self._makers.items()]

    def _ask(self, key: tuple[bytes, bytes], question: Callable[[Any], Any]) -> list[Any]:
        if not self._gauged:
            with self._gauge.held(first=True):
                for part in self._parts(self._split(self.anchor)[1]):
                    part.mean(range(1), self.poll)
            self._gauged = True
        with self._gauge.held():
            return [question(part) for part in self._parts(key)]

    def _mean_of(self, key: tuple[bytes, bytes], indices: range) -> list[Responses]:
        return self._ask(key, lambda part: part.mean(indices, self.poll))

    def _turned(self, parts: Sequence[Mapping[str, np.ndarray]], shift: float) -> Responses:
        found = {name: response for part in parts for name, response in part.items()}
        return {
            n: found[n] * self._tapers[n] * np.exp(-1j * shift / HBAR * signal.time)
            for n, signal in self.signals.items()
        }

    def responses(self, values: np.ndarray, indices: range) -> Responses:
        shift, key = self._split(values)
        return self._turned(self._means(key, indices), shift)

    @property
    def swept(self) -> list[int]:
        """The parameters whose derivatives the engines give."""
        able = self._ask(self._split(self.anchor)[1], lambda part: isinstance(part, Differentiable))
        return self.variation.of_kind("energy", sample=self.sample) if all(able) else []

    def slopes(self, values: np.ndarray, indices: range, wanted: Sequence[int], central: bool) -> Responses:
        """(parameters, T), with zeros for those that are not `wanted`."""
        slopes = {n: np.zeros((len(values), len(s.time)), complex) for n, s in self.signals.items()}
        variation, steps = self.variation, _STEP * self.widths(values)
        if swept := [n for n in self.swept if n in wanted]:
            shift, key = self._split(values)
            found = self._ask(key, lambda part: part.slopes(indices, self.directions[swept], self.poll))
            for name, rows in self._turned(found, shift).items():
                slopes[name][swept] = rows
        others = [n for n in wanted if n not in swept and self.sample in variation.parameters[n].samples]
        shifts = variation.of_kind("shift")
        here = self.responses(values, indices) if others and (shifts or not central) else {}
        for n in others:
            if n in shifts:
                for name, signal in self.signals.items():
                    slopes[name][n] = -1j * signal.time / HBAR * here[name]
                continue
            above, below = values.copy(), values.copy()
            above[n] = min(values[n] + steps[n], variation.high[n])
            below[n] = max(above[n] - steps[n] * (1 + central), variation.low[n])
            upper, lower = (
                here if here and end[n] == values[n] else self.responses(end, indices)
                for end in (above, below if central or above[n] == variation.high[n] else values)
            )
            distance = above[n] - (values[n] if lower is here else below[n])
            for name in slopes:
                slopes[name][n] = (upper[name] - lower[name]) / distance
        return slopes

    def gradient(self, values: np.ndarray, indices: range, weights: Responses) -> np.ndarray:
        """Of Re Σ weights × responses, by the parameters that are `swept`, in one sweep."""
        shift, key = self._split(values)
        turned = self._turned([weights], shift)
        return self.directions[self.swept] @ sum(
            self._ask(key, lambda p: p.gradient(indices, turned, self.poll))
        )

    def count_for(self, error: float, fading: bool = False) -> int:
        """The trajectories whose spectra have this error, as a share of their peaks.

        The noise outlasts the response. With `fading`, later responses fade out where it takes over, as by
        Wiener's filter. That needs several times fewer trajectories, and is for spectra that get corrected.
        """
        trial = [self.responses(self.anchor, range(n, n + 1)) for n in range(_TRIAL)]
        problem, needed, tapers = next(iter(self.simulation.parts.values())).problem, 1, {}
        for name, signal in self.signals.items():
            responses, transform = np.nan_to_num([one[name] for one in trial]), Transform(signal)
            mean = responses.mean(axis=0)
            size = (
                _ROOM * abs(mean).max() * np.interp(signal.time, TIMES, estimate(problem, KINDS[name].emits))
            )
            noise = np.maximum.accumulate(responses.var(axis=0)) / (size**2 + 1e-100) * fading
            for count in _COUNTS:
                spectra = transform(responses / np.sqrt(1 + noise / count))  # the root counts the bias too
                allowed = error * abs(spectra.mean(axis=0)).max() * max(fading * count / _CHEAP, 1) ** 0.25
                if spectra.var(axis=0, ddof=1).max() <= count * allowed**2:
                    break
            needed, tapers[name] = max(needed, count), noise
        self._tapers = {name: 1 / (1 + noise / needed) for name, noise in tapers.items()}
        return needed


class Readout:
    """From a response to its spectrum on a grid. Outside the band that its times resolve, that is zero."""

    def __init__(self, signal: Signal, grid: Grid) -> None:
        self._matrix = Transform(signal).matrix(grid.frequency) * grid.factor[:, None]
        self._detuning, self._band = grid.frequency - signal.carrier, math.pi * HBAR / signal.time[1]

    def __call__(self, responses: np.ndarray, shift: float = 0.0) -> np.ndarray:
        return (responses @ self._matrix.T).real * (abs(self._detuning - shift) < self._band)

    def transposed(self, weights: np.ndarray, shift: float) -> np.ndarray:
        return (weights * (abs(self._detuning - shift) < self._band)) @ self._matrix


class FrozenSpectra:
    """The points of all grids in one vector, each from the first `counts` trajectories of its sample."""

    def __init__(
        self, samples: Mapping[int, FrozenSample], counts: Mapping[int, int], grids: Sequence[Grid]
    ) -> None:
        self.samples, self.counts, self.grids = samples, counts, grids
        first = next(iter(samples.values()))
        self.variation, self.anchor = first.variation, first.anchor
        self.readouts = [Readout(samples[grid.sample].signals[grid.signal], grid) for grid in grids]

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenSpectra, (self.samples, self.counts, self.grids)

    def warm_up(self) -> None:
        for sample in self.samples.values():
            sample.warm_up()

    def listen(self, poll: Poll) -> None:
        for sample in self.samples.values():
            sample.poll = poll

    def widths(self, values: np.ndarray) -> np.ndarray:
        return np.min([sample.widths(values) for sample in self.samples.values()], axis=0)

    @property
    def swept(self) -> list[int]:
        """Those that every sample either sweeps or lacks."""
        energies = self.variation.of_kind("energy")
        able = all(s.swept == self.variation.of_kind("energy", sample=n) for n, s in self.samples.items())
        return energies if able else []

    def read(self, responses: Mapping[int, Responses], values: np.ndarray) -> np.ndarray:
        """(..., points), from the responses of each sample at these values."""
        shifts = {n: sample.shift(values) for n, sample in self.samples.items()}
        pairs = zip(self.readouts, self.grids, strict=True)
        return np.concatenate(
            [read(responses[g.sample][g.signal], shifts[g.sample]) for read, g in pairs], -1
        )

    def spectra(self, values: np.ndarray) -> np.ndarray:
        return self.read(
            {n: s.responses(values, range(self.counts[n])) for n, s in self.samples.items()}, values
        )

    def jacobian(self, values: np.ndarray, wanted: Sequence[int], central: bool = False) -> np.ndarray:
        """(points, parameters), with zeros for those that are not `wanted`."""
        slopes = {
            n: s.slopes(values, range(self.counts[n]), wanted, central) for n, s in self.samples.items()
        }
        return self.read(slopes, values).T

    def swept_gradient(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of weights · spectra, with zeros for the parameters that are not `swept`."""
        total = np.zeros(len(values))
        for n, sample in self.samples.items():
            pulls = {name: np.zeros(len(signal.time), complex) for name, signal in sample.signals.items()}
            for grid, readout, place in zip(self.grids, self.readouts, places(self.grids), strict=True):
                if grid.sample == n:
                    pulls[grid.signal] += readout.transposed(weights[place], sample.shift(values))
            if self.swept and sample.swept:
                total[sample.swept] += sample.gradient(values, range(self.counts[n]), pulls)
        return total
