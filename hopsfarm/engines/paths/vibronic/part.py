"""The part of a job's trajectories that paths with explicit levels compute."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.engines.paths.bundle import Patch
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.part import PathPart
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.engines.paths.vibronic.bundle import Absorbing, Steady, Waiting
from hopsfarm.engines.paths.vibronic.diagonal import Diagonalised
from hopsfarm.engines.paths.vibronic.modes import Memory, coordinates
from hopsfarm.engines.paths.vibronic.noise import surroundings
from hopsfarm.engines.paths.vibronic.settings import Ladder, Size, VibronicSettings
from hopsfarm.engines.protocol import Part
from hopsfarm.model.problem import Problem
from hopsfarm.task import Poll, Sample, Tails

Bundle = Absorbing | Diagonalised
_REMEMBERED = 12  # bundles: the levels and the probes of two contours


def bundle_of(
    paths: PathPart, contour: Contour, ladder: Ladder, size: Size, patch: Patch, drawn: Contour | None = None
) -> Bundle:
    """Its noise is drawn on the segments of `drawn`."""
    spectra = paths.problem.spectra
    if ladder.diagonalised:
        return Diagonalised(spectra, contour, ladder.modes, size, patch)
    baths = surroundings(
        patch.model, paths.baths, ladder.modes, ladder.white_share, contour, drawn or contour
    )
    kind = Steady if contour.is_steady else Waiting if contour.slices else Absorbing
    return kind(spectra, contour, ladder, size, baths, patch)


class VibronicPart(Part[VibronicSettings]):
    """Its clusters, patches and stored times are those of the plain paths."""

    def __init__(self, problem: Problem, settings: VibronicSettings) -> None:
        super().__init__(problem, settings)
        self._paths, self._contours = PathPart(problem, settings.paths), settings.paths.contours
        self._probed = multilevel.Probed(self.response_series(), settings.probe_chance)
        self.scalars = self._probed.series if settings.probe_chance else ()

    @cached_property
    def _bundle(self) -> Callable[[int, int, int, Size], Bundle]:
        paths, drawn = self._paths, (self.settings.paths.noise_of or self.settings.paths).contours

        @lru_cache(_REMEMBERED)
        def patch(number: int, ket: int, snapshot: int) -> Patch:
            return paths.patch(self.problem.model.snapshot(snapshot), self._contours[number], ket)

        @lru_cache(_REMEMBERED)
        def bundle(number: int, ket: int, snapshot: int, size: Size) -> Bundle:
            own = self._contours[number], self.settings.ladders[number], size
            return bundle_of(paths, *own, patch(number, ket, snapshot), drawn[number])

        return bundle

    def warm_up(self) -> None:
        for number, ladder in enumerate(self.settings.ladders):
            self._bundle(number, 0, 0, ladder.sizes[0]).draw(np.random.default_rng(0), lambda: None)

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self._paths.draw(start, stop)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        seed, lottery = int(draw["seed"]), self._paths.sampler.ket_lottery
        chance, drawn = (
            streams.uniform(seed, streams.LEVEL),
            int(lottery.pick(streams.uniform(seed, streams.KET))),
        )
        snapshot, probed = self.problem.model.snapshot_number(seed), chance < self.settings.probe_chance
        responses, own, finer, record = {}, {}, {}, {"sites": 0.0, "auxiliaries": 0.0}
        for number, (contour, ladder) in enumerate(zip(self._contours, self.settings.ladders, strict=True)):
            ket, weight = (0, 1.0) if contour.slices else (drawn, lottery.weight(drawn))

            @lru_cache
            def respond(
                copy: int, size: Size, where: tuple[int, ...] = (number, ket, snapshot)
            ) -> np.ndarray:
                bundle = self._bundle(*where, size)
                record["sites"] = max(record["sites"], bundle.sites)
                record["auxiliaries"] = max(record["auxiliaries"], bundle.states / bundle.sites)
                return bundle.draw(streams.generator(seed, streams.PATHS, where[0], copy), poll).mean(axis=2)

            # The draws of a trajectory share out the levels, so that each is met as evenly as can be.
            expected, total = [share * contour.tuning.draws for share in ladder.chances], 0
            for copy in range(contour.tuning.draws):
                reached = [
                    n for n, count in zip(ladder.sizes, expected, strict=True) if copy + chance < count
                ]
                total += multilevel.combined([{"": respond(copy, size)} for size in reached], expected)[""]
            responses |= self._paths.stored(contour, np.asarray(total), weight)
            if probed:
                own |= self._paths.stored(contour, respond(0, ladder.sizes[-1]), weight)
                finer |= self._paths.stored(contour, respond(0, ladder.probe or ladder.sizes[-1]), weight)
        scalars = self._probed.values(*(own, finer) * probed) if self.scalars else {}
        return Sample(responses, scalars, record)

    def tails(self, signal: str) -> Tails:
        return self._paths.tails(signal)

    def approximations(self) -> dict[str, float | bool]:
        by_paths = any(not ladder.diagonalised for ladder in self.settings.ladders)
        made = self._paths.approximations() if by_paths else {}
        return made | {"the explicit levels": not self.settings.probe_chance}

    def describe(self) -> list[str]:
        bath, lines = self.problem.bath, []
        for contour, ladder in zip(self._contours, self.settings.ladders, strict=True):
            names, tuning, size = ", ".join(contour.signals), contour.tuning, ladder.sizes[-1]
            if ladder.diagonalised:
                lines.append(f"vibronic {names}: by diagonalisation, with up to {size.quanta} quanta")
                continue
            count = tuning.draws * PATHS * (tuning.partition_draws if contour.is_steady else 1)
            coarser = "".join(
                f", {own} for {100 * share:.2g}%"
                for own, share in zip(ladder.sizes[1:], ladder.chances[1:], strict=True)
            )
            lines.append(
                f"vibronic {names}: {count:,} paths a trajectory, in steps of {contour.step:.3g} fs; "
                f"{ladder.sizes[0]}{coarser}"
            )
            words = (
                f"a slow coordinate with λ = {one.reorganization:.0f} cm⁻¹"
                if isinstance(one, Memory)
                else f"a mode at {one.frequency:.0f} cm⁻¹ with S = {(one.coupling / one.frequency) ** 2:.2g}"
                for one in coordinates(bath.kinds, bath.temperature, ladder.modes)
            )
            lines.append(f"explicit levels: {', '.join(dict.fromkeys(words)) or 'none'}; the rest is noise")
        return list(dict.fromkeys(lines)) + self._paths.describe_patches()
