"""The minima of the frozen spectra, from the start or from the assignments that a sketch proposes."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, basinhopping
from scipy.stats import qmc

from hopsfarm import streams
from hopsfarm.farm.foreman import Errand, Foreman
from hopsfarm.farm.progress import Watcher
from hopsfarm.fitting.correction import Corrector
from hopsfarm.fitting.descent import Corrected, Objective, Patience, Weights
from hopsfarm.fitting.frozen import FrozenSpectra
from hopsfarm.fitting.setup import Setup
from hopsfarm.fitting.sketch import Sketch
from hopsfarm.fitting.steps import Steps, digest
from hopsfarm.task import Poll

_CHAINS, _HOPS, _MOST_HOPS = 8, 12, 250  # and hops for each energy: most chains then find FMO's assignment
_TEMPERATURE = 0.2  # on ln χ²; a chain then leaves a minimum for one that is a fifth worse
_FRESH = 0.25  # of the hops draw one energy anew, where the others exchange two
_FEWEST_PROPOSED, _PROPOSED = 6, 16  # assignments in each generation, which the exact spectra then rank
_GENERATIONS = 4  # at most; each sketches with the bath and the couplings that the last one found
_RIVALS = 10  # minima that are corrected
_WORSE, _FURTHER = 2.0, 100.0  # times the best χ², and so much more, are more than a sketch gets wrong
_SAME = 0.5  # widths, within which two rough minima are one
# Of a sketch, and of frozen spectra, whose own noise is worth tens of units.
_ROUGH, _FINE = Patience(5e-3, 0.1, 16), Patience(3e-3, 0.3, 25)
_BETTER = 0.8  # times the last generation's χ², below which another generation is worth its time


def distinct(
    rows: Iterable[np.ndarray], widths: np.ndarray, known: Sequence[np.ndarray] = ()
) -> list[np.ndarray]:
    """Rows of values and then χ², best first, each unlike the `known` and the better ones."""
    kept: list[np.ndarray] = []
    for row in sorted(rows, key=lambda row: row[-1]):
        others = np.array([*known, *kept]).reshape(-1, len(row))
        if math.isfinite(row[-1]) and (abs(others - row)[:, :-1] > _SAME * widths).any(axis=1).all():
            kept.append(row)
    return kept


def _hopeful(rows: Sequence[np.ndarray], fewest: int) -> list[np.ndarray]:
    return [row for n, row in enumerate(rows) if n < fewest or row[-1] <= _WORSE * rows[0][-1] + _FURTHER]


class _Descents:
    """From values to those of the nearest minimum of the frozen spectra, and its χ²."""

    def __init__(self, objective: Objective, frozen: FrozenSpectra) -> None:
        self._objective, self._frozen = objective, frozen
        self.shape: tuple[int, ...] = (len(frozen.anchor) + 1,)

    def warm_up(self) -> None:
        self._frozen.warm_up()

    def __call__(self, start: np.ndarray, poll: Poll) -> np.ndarray:
        objective, frozen, widths = self._objective, self._frozen, self._frozen.widths(start)
        frozen.listen(poll)
        values = objective.descend(Corrected(frozen), objective.inside(start, widths), widths, _FINE)
        return np.append(values, objective.chi_square(frozen.spectra(values), values))


class _Chains:
    """From a chain's number and its start to the best minima of the sketch that it meets. NaN is drawn."""

    def __init__(self, objective: Objective, frozen: FrozenSpectra) -> None:
        self._objective, self._frozen = objective, frozen
        self.shape: tuple[int, ...] = (_PROPOSED, len(frozen.anchor) + 1)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Chains, (self._objective, self._frozen)

    @cached_property
    def _sketch(self) -> Sketch:
        return Sketch(self._frozen)

    def warm_up(self) -> None:
        _ = self._sketch

    def _spread(self, random: np.random.Generator, count: int) -> np.ndarray:
        """Energies about their median, as the intensity of a measured spectrum lies about its own."""
        data = self._objective.setup.data
        spectrum = next((one for one in data if one.signal == "absorption"), data[0])
        area = np.cumsum(spectrum.intensity**2 * np.gradient(spectrum.frequency))
        median, *drawn = np.interp([0.5, *random.random(count)], area / area[-1], spectrum.frequency)
        return np.array(drawn) - median

    def __call__(self, argument: np.ndarray, poll: Poll) -> np.ndarray:
        objective, sketch, met = self._objective, self._sketch, []
        variation, energies = objective.variation, objective.variation.of_kind("energy")
        random = streams.generator(variation.jobs[0].sampling.seed, streams.FIT, 3, int(argument[0]))
        start = self._frozen.anchor.copy()
        start[sketch.free] = argument[1:][sketch.free]
        if np.isnan(start).any():
            start[energies] = (variation.low + variation.high)[energies] / 2 + self._spread(
                random, len(energies)
            )
            start = objective.aligned(sketch.spectra, objective.inside(start, sketch.widths), sketch.widths)

        def hop(values: np.ndarray) -> np.ndarray:
            pair, values = random.choice(energies, 2, replace=False), values.copy()
            values[pair] = values[pair[::-1]]
            if random.random() < _FRESH:
                values[pair[0]] = np.median(values[energies]) + self._spread(random, 1)[0]
            return values

        def cost(values: np.ndarray) -> float:
            met.append(np.append(values, objective.chi_square(sketch.spectra(values), values)))
            return math.log(met[-1][-1] + 1e-300)

        def descend(_: Any, values: np.ndarray, **__: Any) -> OptimizeResult:
            poll()
            values = objective.descend(
                sketch, objective.inside(values, sketch.widths), sketch.widths, _ROUGH, sketch.free
            )
            return OptimizeResult(x=values, fun=cost(values), success=True)

        hops = min(_HOPS * len(energies), _MOST_HOPS, 2 * math.factorial(len(energies)))
        basinhopping(
            cost, start, hops, _TEMPERATURE, take_step=hop, rng=random, minimizer_kwargs={"method": descend}
        )
        best, found = distinct(met, sketch.widths)[:_PROPOSED], np.full(self.shape, np.inf)
        found[: len(best)] = best
        return found


class Search:
    def __init__(
        self, setup: Setup, corrector: Corrector, foreman: Foreman, steps: Steps, watcher: Watcher
    ) -> None:
        self._objective, self._corrector = Objective(setup, Weights.first(setup)), corrector
        self._foreman, self._steps, self._watcher = foreman, steps, watcher

    def _each(
        self, kind: str, errand: Errand, anchor: np.ndarray, arguments: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        names = [f"{kind}-{digest(anchor, argument)}" for argument in arguments]
        found = {name: stored[0] for name in names if (stored := self._steps.get(name))}
        wanted = [n for n, name in enumerate(names) if name not in found]

        def deliver(number: int, result: np.ndarray) -> None:
            found[name := names[wanted[number]]] = result
            self._steps.put(name, [result])
            if len(names) > 1 and 4 * len(found) // len(names) > 4 * (len(found) - 1) // len(names):
                self._watcher.inform(f"  {len(found)} of {len(names)} {kind}s")

        if wanted:
            self._foreman.each(errand, [arguments[n] for n in wanted], deliver)
        return [found[name] for name in names]

    def _proposals(
        self, frozen: FrozenSpectra, generation: int, best: Sequence[np.ndarray]
    ) -> list[np.ndarray]:
        """Rows of values and then χ². Where no two energies can change places, they cover the ranges."""
        variation = self._objective.variation
        if len(energies := variation.of_kind("energy")) < 2:
            points = qmc.Halton(len(variation.start), scramble=False).random(_PROPOSED + 1)[1:]
            return (
                []
                if generation
                else [np.append(row, 0) for row in qmc.scale(points, variation.low, variation.high)]
            )
        drawn = frozen.anchor.copy()
        drawn[energies] = np.nan
        starts = [*(row[:-1] for row in best[: _CHAINS // 2]), *[drawn] * _CHAINS][:_CHAINS]
        arguments = [np.r_[generation * _CHAINS + n, start] for n, start in enumerate(starts)]
        self._watcher.inform(
            f"search {generation + 1}: {_CHAINS} chains exchange energies in approximate spectra"
        )
        return list(
            np.vstack(self._each("chain", _Chains(self._objective, frozen), frozen.anchor, arguments))
        )

    def minima(self, frozen: FrozenSpectra) -> tuple[list[np.ndarray], int]:
        """Best first, and how many trajectories to freeze there. `frozen` is anchored at the start."""
        objective, search = self._objective, self._objective.setup.search
        widths = frozen.widths(frozen.anchor)
        first = np.append(objective.aligned(frozen.spectra, frozen.anchor, widths), np.inf)
        best, tried = [first], list[np.ndarray]()
        for generation in range(_GENERATIONS):
            proposed = distinct(self._proposals(frozen, generation, best), widths) if search else []
            proposed = distinct(_hopeful(proposed, _FEWEST_PROPOSED), widths, tried)[:_PROPOSED]
            tried += proposed
            if proposed and not generation and proposed[0][-1]:
                frozen = self._corrector.freeze(proposed[0][:-1])
            starts, last = [row[:-1] for row in (*best, *proposed)], best[0]
            self._watcher.inform(f"descending from {len(starts)} start{'s' * (len(starts) > 1)}")
            found = self._each("descent", _Descents(objective, frozen), frozen.anchor, starts)
            widths = frozen.widths(frozen.anchor)
            # The runner-up stays, however hopeless, so that the report can say how far behind it is.
            best = _hopeful(distinct(found, widths), 2)[:_RIVALS]
            stayed = not distinct(best[:1], widths, [last]) or best[0][-1] > _BETTER * last[-1]
            if stayed and (generation or not search):
                break
            frozen = self._corrector.freeze(best[0][:-1])
        return [row[:-1] for row in best], max(frozen.counts.values())
