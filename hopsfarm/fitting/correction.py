"""One correction: spectra and slopes from fresh trajectories, and the minimum that they show."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.registry import ENGINES
from hopsfarm.errors import InputError
from hopsfarm.farm.foreman import Foreman, Numbered
from hopsfarm.farm.progress import Watcher
from hopsfarm.fitting.data import places
from hopsfarm.fitting.descent import Corrected, Objective, Patience
from hopsfarm.fitting.frozen import FrozenSample, FrozenSpectra, Responses
from hopsfarm.fitting.setup import Setup
from hopsfarm.fitting.steps import Arrays, Steps, digest
from hopsfarm.fitting.variation import with_seed
from hopsfarm.simulation import Simulation, choose_settings
from hopsfarm.simulation.choice import choose_again
from hopsfarm.task import Poll, Sample, Scalar, Series, Task

# Of each peak. The correction takes this noise out, so it need only leave the valleys where they are.
_FROZEN_ERROR = 0.035
_FEWEST_SLOPES = 8  # trajectories; their scatter is then known to a quarter
_FEWER, _FEWEST_PAIRS = 16, 16  # times as few give the bias of the step, at a third of the cost; the least
_PIECE, _MOST_PIECES = 1024, 8  # trajectories, and pieces of a correction; a resume keeps the finished ones
_PATIENCE = Patience(1e-5, 0.05, 20)  # the values are then good to a fraction of their errors


class Minimum(NamedTuple):
    """The rows of a deviation are independent, and their squares add up to the variance from sampling."""

    values: np.ndarray
    widths: np.ndarray
    spectra: np.ndarray  # (points,)
    jacobian: np.ndarray  # (points, P)
    deviations: np.ndarray  # (B, points) of the spectra
    pulls: np.ndarray  # (data, B, P) deviations of the gradient, from those of the slopes
    spurious: np.ndarray  # (data, P, P) the curvature that the noise of the slopes pretends
    frozen: np.ndarray  # the χ² by which the frozen noise may still matter, since the step was not short
    trajectories: np.ndarray  # the fresh ones
    tighten: np.ndarray  # the factor on hops.tighten that they had


class _Slopes(Numbered):
    """A trajectory's derivatives by all parameters."""

    def __init__(self, sample: FrozenSample) -> None:
        self._sample, count = sample, len(sample.anchor)
        self.scalars: tuple[Scalar | Series, ...] = tuple(
            Series(name, (count, len(signal.time)), "", is_complex=True)
            for name, signal in sample.signals.items()
        )

    def warm_up(self) -> None:
        self._sample.warm_up()

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        sample, index = self._sample, int(draw["index"])
        sample.poll, every = poll, range(len(sample.anchor))
        return Sample({}, sample.slopes(sample.anchor, range(index, index + 1), every, central=True), {})


class Corrector:
    def __init__(self, setup: Setup, foreman: Foreman, steps: Steps, watcher: Watcher) -> None:
        self._setup, self._foreman, self._steps, self._watcher = setup, foreman, steps, watcher
        self._measured = sorted({spectrum.sample for spectrum in setup.data})

    def _seed(self, *uses: int) -> int:
        seed = streams.derived(self._setup.variation.jobs[0].sampling.seed, streams.FIT)
        for use in uses:
            seed = streams.derived(seed, use)
        return int(seed)

    def freeze(self, values: np.ndarray) -> FrozenSpectra:
        """On the settings that a run would choose at these values."""

        def prepare() -> FrozenSpectra:
            variation, samples = self._setup.variation, {}
            for n in self._measured:
                settings = choose_settings(variation.job(n, values))
                samples[n] = FrozenSample(variation, n, values, settings, self._seed(0, n))
            counts = {n: sample.count_for(_FROZEN_ERROR, fading=True) for n, sample in samples.items()}
            return FrozenSpectra(samples, counts, self._setup.data)

        self._foreman.deadline.stop_if_due()
        frozen = self._foreman.deadline.wait_for(prepare)
        frozen.listen(self._foreman.deadline.stop_if_due)
        return frozen

    def correct(
        self,
        objective: Objective,
        values: np.ndarray,
        turn: int,
        count: int,
        tighten: int,
    ) -> Minimum:
        """Each `turn` has trajectories of its own."""
        name = f"correction-{turn}-{digest(values, *objective.weights, count, tighten)}"

        def compute() -> Arrays:
            frozen = self.freeze(values)
            means, slopes, reached = {}, {}, tighten
            for n, sample in frozen.samples.items():
                tight, own = _tightened(sample, tighten)
                means[n] = self._means(f"{name}+{n}", sample.simulation, tight, count, (turn, n))
                reached = min(reached, own)
                fresh = [_Slopes(sample.with_seed(self._seed(2, turn, n)))]
                # A third as dear as the spectra themselves. Their noise counts only in the second order.
                few = max(count // (4 * len(values)), _FEWEST_SLOPES)
                slopes[n] = self._blocks(f"{name}+{n}-slopes", fresh, few, list(sample.signals))
            found = _minimum(
                objective, frozen, frozen.read(_stacked(means), values), frozen.read(slopes, values)
            )
            return *found, np.array(count), np.array(reached)

        return Minimum(*self._steps.once(name, compute))

    def _means(
        self, name: str, loose: Simulation, tight: Simulation, count: int, uses: tuple[int, int]
    ) -> Responses:
        """On the tight settings. Where both can share their noise, few trajectories give the difference."""

        def run(part: str, simulation: Simulation, count: int, use: int) -> Responses:
            pieces, settings = min(math.ceil(count / _PIECE), _MOST_PIECES), simulation.settings.to_dict()
            jobs = [with_seed(simulation.job, self._seed(use, *uses, k)) for k in range(pieces)]
            tasks = [Simulation(job, settings) for job in jobs]
            return self._blocks(f"{name}-{part}", tasks, count // pieces, [s.name for s in loose.signals])

        if tight is not loose and (few := count // _FEWER) >= _FEWEST_PAIRS:
            below, above = (
                run(*own, few, 4) for own in zip(("below", "above"), _paired(loose, tight), strict=True)
            )
            step = {signal: above[signal] - below[signal] for signal in above}
            if all(
                np.linalg.norm(step[s][1:]) ** 2 * _FEWER <= np.linalg.norm(above[s][1:]) ** 2 for s in step
            ):
                means = run("loose", loose, count, 1)
                return {s: np.r_[means[s][:1] + step[s][:1], means[s][1:], step[s][1:]] for s in step}
        return run("tight", tight, count, 1)

    def _blocks(self, name: str, tasks: Sequence[Task], count: int, signals: Sequence[str]) -> Responses:
        """The mean, and then its deviations."""

        def piece(task: Task) -> Arrays:
            estimate = self._foreman.average(task, count, self._watcher if task.signals else Watcher())
            shares, found = estimate.block_sizes / count, []
            for signal in signals:
                blocks = (estimate.signals.get(signal) or estimate.series[signal]).blocks
                mean = np.tensordot(shares, blocks, 1)
                found.append(np.r_[mean[None], ((blocks - mean).T * np.sqrt(shares / (len(shares) - 1))).T])
            return found

        pieces = [self._steps.once(f"{name}-{k}", partial(piece, task)) for k, task in enumerate(tasks)]
        return {signal: np.mean([own[n] for own in pieces], axis=0) for n, signal in enumerate(signals)}


def _tightened(sample: FrozenSample, factor: int) -> tuple[Simulation, int]:
    """As tight as the engine allows, up to this factor."""
    job, settings = sample.simulation.job, sample.simulation.settings
    while factor > 1:
        with suppress(InputError):
            tight = replace(job, hops=replace(job.hops, tighten=job.hops.tighten * factor))
            return Simulation(tight, choose_again(tight, settings, job.hops.tighten).to_dict()), factor
        factor //= 4
    return sample.simulation, 1


def _paired(*versions: Simulation) -> list[Simulation]:
    settings = [version.settings for version in versions]
    for name in settings[0].own:
        pairs = zip(settings, ENGINES[name].paired([own[name] for own in settings]), strict=True)
        settings = [whole.with_own(name, own) for whole, own in pairs]
    return [Simulation(version.job, own.to_dict()) for version, own in zip(versions, settings, strict=True)]


def _stacked(samples: Mapping[int, Responses]) -> dict[int, Responses]:
    """Padded with deviations of 0, so that all have as many."""
    rows = max(len(blocks) for own in samples.values() for blocks in own.values())
    return {
        n: {s: np.pad(b, [(0, rows - len(b)), (0, 0)]) for s, b in own.items()} for n, own in samples.items()
    }


def _minimum(objective: Objective, frozen: FrozenSpectra, means: np.ndarray, slopes: np.ndarray) -> Arrays:
    """The fields of a Minimum, up to `frozen`."""
    start, model = frozen.anchor, Corrected(frozen, (means[0], slopes[0].T))
    widths = frozen.widths(start)
    # To first order the frozen noise has cancelled. What is left grows with the square of the step.
    doubt = float(np.linalg.norm(objective.change(objective.matches(means[0]), model.offset[:, None])))
    values = objective.descend(model, start, widths, _PATIENCE, doubt=doubt)
    spectra, pulls, spurious = model.spectra(values), [], []
    for match, place in zip(objective.matches(spectra), places(objective.setup.data), strict=True):
        noise = np.array([match.change(block[:, place].T) for block in slopes[1:]])
        pulls.append(match.residual @ noise)
        spurious.append(np.tensordot(noise, noise, ((0, 1), (0, 1))))
    left = (doubt * objective.shares() @ ((values - start) / widths) ** 2) ** 2
    jacobian = model.whole_jacobian(values)
    return values, widths, spectra, jacobian, means[1:], np.array(pulls), np.array(spurious), np.array(left)
