"""The part of a job's trajectories that paths with explicit levels compute."""

from collections.abc import Callable
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.engines.paths.bundle import Patch
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.part import PathPart
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.engines.paths.vibronic.bundle import Absorbing, Steady
from hopsfarm.engines.paths.vibronic.diagonal import Diagonalised
from hopsfarm.engines.paths.vibronic.modes import Memory, coordinates
from hopsfarm.engines.paths.vibronic.noise import surroundings
from hopsfarm.engines.paths.vibronic.settings import Ladder, Size, VibronicSettings
from hopsfarm.engines.paths.vibronic.waits import Pulses, Waiting
from hopsfarm.engines.protocol import Part
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.decomposition import bra_approximations
from hopsfarm.signals.fluorescence import FLUORESCENCE, emission_record
from hopsfarm.task import Poll, Sample, Tails

Bundle = Absorbing | Diagonalised
_REMEMBERED = 12  # bundles: the levels and the probes of two contours


def bundle_of(
    paths: PathPart,
    contour: Contour,
    ladder: Ladder,
    size: Size,
    patch: Patch,
    pulsed: np.ndarray | None = None,
    drawn: Contour | None = None,
) -> Bundle:
    """`pulsed` flags the ket and the bra of a wait. The noise is drawn on the segments of `drawn`."""
    spectra = paths.problem.spectra
    if ladder.diagonalised:
        return Diagonalised(spectra, contour, ladder.modes, size, patch)
    baths = surroundings(
        patch.model, paths.baths, ladder.modes, ladder.white_share, contour, drawn or contour
    )
    if pulsed is not None:
        return Waiting(pulsed, spectra, contour, ladder, size, baths, patch)
    return (Steady if contour.is_steady else Absorbing)(spectra, contour, ladder, size, baths, patch)


class Place(NamedTuple):
    """Where a trajectory follows one contour."""

    number: int
    snapshot: int = 0
    ket: int = 0
    bra: int = 0


class VibronicPart(Part[VibronicSettings]):
    """Its stored times, and the patches of its linear responses, are those of the plain paths."""

    splits_absorption = True

    def __init__(self, problem: Problem, settings: VibronicSettings) -> None:
        super().__init__(problem, settings)
        self._paths, self._contours = PathPart(problem, settings.paths), settings.paths.contours
        self._probed = multilevel.Probed(self.response_series(), settings.probe_chance)
        self.scalars = self._probed.series if settings.probe_chance else ()

    @cached_property
    def _pulses(self) -> Pulses:
        assert self.settings.pulse
        return Pulses(self.problem, self.settings.paths.centre, self.settings.pulse, self.settings.noise_of)

    @cached_property
    def _bundle(self) -> Callable[[Place, Size], Bundle]:
        paths, drawn = self._paths, (self.settings.paths.noise_of or self.settings.paths).contours

        @lru_cache(_REMEMBERED)
        def patch(place: Place) -> tuple[Patch, np.ndarray | None]:
            model, contour = self.problem.model.snapshot(place.snapshot), self._contours[place.number]
            if contour.wait is None:
                return paths.patch(model, contour, place.ket), None
            return self._pulses.patch(model, place.ket, place.bra)

        @lru_cache(max(_REMEMBERED, 5 * len(self._contours)))
        def bundle(place: Place, size: Size) -> Bundle:
            contour, ladder = self._contours[place.number], self.settings.ladders[place.number]
            own = bundle_of(paths, contour, ladder, size, *patch(place), drawn[place.number])
            if isinstance(own, Waiting) and size != ladder.sizes[-1]:
                own.leader = cast(Waiting, bundle(place, ladder.sizes[-1]))
            return own

        return bundle

    def warm_up(self) -> None:
        for number, ladder in enumerate(self.settings.ladders):
            self._bundle(Place(number), ladder.sizes[0]).draw(np.random.default_rng(0), lambda: None)

    def draw(self, start: int, stop: int) -> np.ndarray:
        return (
            self._pulses.sampler.draw(start, stop) if self.settings.pulse else self._paths.draw(start, stop)
        )

    def _place(self, number: int, seed: int) -> tuple[Place, float]:
        """With its weight."""
        contour, snapshot = self._contours[number], self.problem.model.snapshot_number(seed)
        if contour.is_steady:
            return Place(number, snapshot), 1.0
        sampler = self._paths.sampler if contour.wait is None else self._pulses.sampler
        (draw,) = sampler.clusters_of(np.array([seed], np.uint64))
        return Place(number, snapshot, int(draw["ket"]), max(int(draw["bra"]), 0)), float(draw["weight"])

    def _respond(self, place: Place, seed: int, record: dict[str, Any], poll: Poll) -> list[np.ndarray]:
        """The estimate; and if the seed is probed, one draw in the finest basis and in the probe's."""
        ladder, draws = self.settings.ladders[place.number], self._contours[place.number].tuning.draws
        chance = streams.uniform(seed, streams.LEVEL)

        @cache
        def respond(copy: int, size: Size) -> np.ndarray:
            bundle = self._bundle(place, size)
            record["sites"] = max(record["sites"], bundle.sites)
            record["auxiliaries"] = max(record["auxiliaries"], bundle.states / bundle.sites)
            return bundle.draw(streams.generator(seed, streams.PATHS, place.number, copy), poll).mean(axis=2)

        # The draws of a trajectory share out the levels, so that each is met as evenly as can be.
        expected, terms = [share * draws for share in ladder.chances], []
        for copy in range(draws):
            reached = [
                size for size, count in zip(ladder.sizes, expected, strict=True) if copy + chance < count
            ]
            terms.append(multilevel.combined([{"": respond(copy, size)} for size in reached], expected)[""])
        probed = (ladder.sizes[-1], ladder.probe or ladder.sizes[-1]) * (chance < self.settings.probe_chance)
        return [np.sum(terms, axis=0), *(respond(0, size) for size in probed)]

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        seed, found = int(draw["seed"]), list[dict[str, np.ndarray]](({}, {}, {}))
        record: dict[str, Any] = {"sites": 0, "auxiliaries": 0}
        for number, contour in enumerate(self._contours):
            place, weight = self._place(number, seed)
            for rows, means in zip(found, self._respond(place, seed, record, poll), strict=False):
                for name, row in self._paths.stored(contour, means, weight).items():
                    rows[name] = row if contour.wait is None else np.array([*rows.get(name, ()), row])
        responses, own, finer = found
        if self.settings.pulse:
            record |= emission_record(
                responses[FLUORESCENCE], np.nan, self.problem.windows[FLUORESCENCE].spacing
            )
        return Sample(responses, self._probed.values(own or None, finer) if self.scalars else {}, record)

    def tails(self, signal: str) -> Tails:
        return self._paths.tails(signal)

    def approximations(self) -> dict[str, float | bool]:
        by_paths = any(not ladder.diagonalised for ladder in self.settings.ladders)
        made = self._paths.approximations() if by_paths else {}
        if pulse := self.settings.pulse:
            made |= {"the patch": bool(pulse.halo), **bra_approximations(self.problem, pulse.clusters)}
        return made | {"the explicit levels": not self.settings.probe_chance}

    def describe(self) -> list[str]:
        bath, lines = self.problem.bath, []
        for contour, ladder in zip(self._contours, self.settings.ladders, strict=True):
            names, tuning, size = ", ".join(contour.signals), contour.tuning, ladder.sizes[-1]
            names += "" if contour.wait is None else f" at t2 = {contour.wait:g} fs"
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
