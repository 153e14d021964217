"""The maps of one noise and one realisation of the disorder."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.amplitudes import Propagation
from hopsfarm.engines.two_dimensional.common_mode import CommonFactors, Cumulant, summed
from hopsfarm.engines.two_dimensional.disconnected import ByMeanResponse, ByParts, Singles, bath_response
from hopsfarm.engines.two_dimensional.kernels import Modes
from hopsfarm.engines.two_dimensional.legs import Amplitudes, Jump, Wait
from hopsfarm.engines.two_dimensional.long_wait import middle_of
from hopsfarm.engines.two_dimensional.manifolds import Manifolds, make_modes, spanned_dipoles, weighted_ladder
from hopsfarm.engines.two_dimensional.noise import MapNoise, total_steps
from hopsfarm.engines.two_dimensional.pathways import Reading, fed_maps, orientation_tensor, pathway_maps
from hopsfarm.engines.two_dimensional.recovery import Refill, drawn_jump
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.kernel.structures import Ladder
from hopsfarm.propagation.layers import common_shares, has_fixed_operators
from hopsfarm.task import Poll

# What a trajectory's seed is used for, beside its own stream.
_DISORDER, _NOISE, _REMAINDER, _REST, _RELAXATION, _REFILL, _JUMP = range(7)
_PAIRS = "excited_absorption"
_FORGOTTEN = 2e-3  # of what is left of the bleach: a memory of the pump that is as small as a step's bias


class Cutout(NamedTuple):
    """Where a patch lies in its aggregate."""

    sites: np.ndarray
    detected: int | None  # the first so many; None if it is an uncoupled part, which is seen whole
    noise: MapNoise  # all patches share it


class Drawn(NamedTuple):
    """Of one trajectory."""

    seed: int
    model: Model
    manifolds: Manifolds
    propagation: Propagation
    normals: np.ndarray  # of the disorder
    energies: np.ndarray  # that it adds
    share: float  # by which a wait between two steps takes the later
    phases: np.ndarray  # (sides, steps, baths)
    random: np.random.Generator
    jump: Jump | None


class Responses:
    """The common mode is averaged exactly. Not so in a patch, which shares its noise with a wider one."""

    def __init__(self, problem: Problem, settings: MapSettings, cutout: Cutout | None = None) -> None:
        self._problem, self._settings, self._request, self._cutout = problem, settings, problem.maps, cutout
        self._detected = cutout.detected if cutout else None
        self._noise = cutout.noise if cutout else MapNoise(problem, settings)
        model, self._grid, self._guided = problem.model, settings.grid, settings.engine != "paths"
        shared = model.common.bath if model.bath.is_private else has_fixed_operators(model)
        self._averaged = not (self._detected or settings.driven)
        self._centred = shared and self._averaged
        self.manifolds = self._manifolds_of(model)
        self.unit = self.manifolds.unit  # no response exceeds its fourth power
        self._hierarchies = cache(self._hierarchy)
        self.modes = self._hierarchies(tuple(self.manifolds.kinds))[0]

    def _hierarchy(self, kinds: tuple[int, ...]) -> tuple[Modes, Callable[[int], tuple[Ladder, np.ndarray]]]:
        """The modes of some baths, and their ladder by depth."""
        settings = self._settings
        feedback = [own.feedback.in_steps(settings.step) for own in settings.stand_ins]
        modes = make_modes(settings.baths, np.array(kinds), self._noise.white, settings.step, feedback)
        return modes, cache(partial(weighted_ladder, modes))

    def _dipoles(self, model: Model) -> np.ndarray:
        return spanned_dipoles(model.system.dipoles)

    def _readings(self, manifolds: Manifolds) -> list[Reading]:
        return [Reading(orientation_tensor(self._request.pulses, manifolds.axes), manifolds.detect)]

    def _manifolds_of(self, model: Model) -> Manifolds:
        settings, pairs = self._settings, _PAIRS in self._request.pathways
        lacking = np.array([(own.huang_rhys, own.delay) for own in settings.stand_ins]).T
        own = self._dipoles(model), settings.carrier, settings.step, self._centred, pairs, self._detected
        return Manifolds(model, *own, lacking if settings.real_bath else None)

    def load_kernels(self) -> None:
        self.propagation(self.manifolds, 0).load_kernels()

    def propagation(self, manifolds: Manifolds, depth: int, drive: np.ndarray | None = None) -> Propagation:
        modes, ladder = self._hierarchies(tuple(manifolds.kinds))
        return Propagation(manifolds, modes, *ladder(depth), self._grid, self._guided, drive)

    def _common_bath(self) -> Cumulant:
        shares = common_shares(self._problem.model, self._centred)
        return summed(self._noise.line_shapes if shares.any() else (), shares)

    @cached_property
    def _common(self) -> CommonFactors:
        grid = self._grid._replace(points1=1) if self._settings.driven else self._grid
        return CommonFactors(
            self._problem.model, self._common_bath(), self._averaged, grid, self._request.pathways
        )

    @cached_property
    def _forgotten(self) -> list[bool]:
        """By t₂: whether the baths of the ground state no longer remember the pump."""
        if self._grid.points1 == 1:
            return [True] * len(self._request.t2)
        shapes = self._noise.line_shapes
        common = CommonFactors(self._problem.model, summed((), np.zeros(0)), False, self._grid, ())
        baths = [summed(shapes, own) for own in np.eye(len(shapes))]
        return [
            sum(common.memory(bath, max(t2 - self._settings.early, 0)) for bath in baths)
            <= _FORGOTTEN * common.left(t2)
            for t2 in self._request.t2
        ]

    def _drawn(self, seed: int, depth: int, drive: np.ndarray | None = None) -> Drawn:
        """A seed gives the same noise at every depth."""
        random, model = streams.generator(seed), self._problem.model
        # With streams of their own, the sites of a patch get the same numbers in a wider one.
        disorder, noise = (_stream(seed, use) if self._detected else random for use in (_DISORDER, _NOISE))
        normals, share = disorder.standard_normal(model.sites), random.random()
        own = model.snapshot(model.snapshot_number(seed))
        energies = own.realisation(normals, less_common=self._averaged)
        manifolds = self.manifolds if own is model else self._manifolds_of(own)
        phases = self._noise.draw(noise, manifolds.kinds)[:, : total_steps(self._problem, self._settings)]
        propagation = self.propagation(manifolds, depth, drive)
        loses = own.decays and manifolds.states.count
        jump = drawn_jump(own, self._grid, _stream(seed, _JUMP)) if loses else None
        return Drawn(seed, own, manifolds, propagation, normals, energies, share, phases, random, jump)

    def _wait(self, t2: float, share: float) -> Wait:
        """A t₂ between two steps takes either, with the chances that make it right on average."""
        step = self._settings.step
        steps = math.floor(round(t2 / step, 9) + share)
        return Wait(steps, round(t2 - steps * step, 6), middle_of(self._settings, t2))

    def __call__(self, seed: int, depth: int, poll: Poll) -> np.ndarray:
        """(pathway, non-rephasing or rephasing, t₂, t₁, t₃)."""
        t2 = self._request.t2
        found = dict(self._by_wait(self._drawn(seed, depth), t2, self._common.remembered, poll))
        return np.stack([found[row][0] for row in range(len(t2))], axis=2)

    def _by_wait(
        self, drawn: Drawn, t2: Sequence[float], common: Callable[[float], np.ndarray], poll: Poll
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The place of each t₂, and its (reading, pathway, non-rephasing or rephasing, t₁, t₃)."""
        names, grid, manifolds = self._request.pathways, self._grid, drawn.manifolds
        rows, readings = np.argsort(t2, kind="stable"), self._readings(manifolds)
        waits = [self._wait(t2[row], drawn.share) for row in rows]
        turns = 2 if self._settings.engine == "paths" else 1
        remainders = self._remainders(drawn, readings) if self._settings.cancelling else []
        refill = Refill(drawn.model, self._common, partial(self._absorption, drawn, poll))
        fed = jump.weights * self._common.after_jump(jump.step) if (jump := drawn.jump) else None
        for row, wait, both in zip(rows, waits, self._followed(drawn, waits, poll), strict=True):
            maps = np.zeros((len(readings), len(names), 2, both[0].mixing.shape[1], grid.points), complex)
            for own, reading in zip(maps, readings, strict=True):
                # Two paths take turns as the ket.
                for ket, bra in list(zip(both, both[::-1], strict=True))[:turns]:
                    own += [pathway_maps(name, ket, bra, reading) for name in names]
                    if fed is not None:
                        own[names.index(_PAIRS)] += fed * fed_maps(ket, bra, reading)
            for own, remainder in zip(maps, remainders, strict=False):
                own[names.index(_PAIRS)] += remainder(both, wait) * (turns / len(both))
            maps *= common(t2[row]) / turns
            if drawn.model.decays and "bleach" in names:
                for own, reading in zip(maps[:, names.index("bleach")], readings, strict=True):
                    refill.mend(own, both, reading, t2[row], self._forgotten[row])
            yield row, maps * manifolds.unit**4

    def _followed(self, drawn: Drawn, waits: list[Wait], poll: Poll) -> Iterator[tuple[Amplitudes, ...]]:
        """The amplitudes of the sides at each wait."""
        if not self._settings.real_bath:
            yield from self._amplitudes(drawn, drawn.phases, waits, [], poll)
            return
        noise, kinds, random = self._noise, drawn.manifolds.kinds, _stream(drawn.seed, _REST)
        before, shared = self._grid.before, drawn.phases
        if short := [wait for wait in waits if not wait.middle]:
            rest = noise.stand_in.unbroken(random, kinds)
            sides = self._amplitudes(drawn, noise.with_rest(shared, rest), short, [], poll)
            for wait, both in zip(short, sides, strict=True):
                yield self._in_phase(drawn, both, noise.at_steps(rest)[:, before + wait.steps :])
        if long := waits[len(short) :]:
            starts = [before + wait.middle.stop for wait in long]
            first, *last = noise.stand_in.ends(random, kinds, [s * self._settings.refinement for s in starts])
            ends = [
                noise.with_rest(shared[:, s : s + own.shape[1]], own)
                for s, own in zip(starts, last, strict=True)
            ]
            sides = self._amplitudes(drawn, noise.with_rest(shared, first), long, ends, poll)
            for wait, both, rest in zip(long, sides, last, strict=True):
                yield self._in_phase(drawn, both, noise.at_steps(rest)[:, wait.steps - wait.middle.stop :])

    def _in_phase(
        self, drawn: Drawn, sides: tuple[Amplitudes, ...], rest: np.ndarray
    ) -> tuple[Amplitudes, ...]:
        """An excitation that ket and bra still share at the end of t₃ has a φ on each.

        Their difference ν is correlated with nothing before it. So exp(iν) changes no mean, and takes that
        noise off the overlap.
        """
        ket, bra = sides
        if bra.excited is None:
            return sides
        own = rest[:, : self._grid.after + 1 : self._grid.substeps]
        apart = (own[0] - own[1].conj()) @ drawn.manifolds.singles.coupling.T
        factors = np.exp(1j * apart).conj()[..., None].astype(bra.excited.dtype)
        return ket, bra._replace(excited=bra.excited * factors)

    def _amplitudes(
        self, drawn: Drawn, phases: np.ndarray, waits: list[Wait], ends: list[np.ndarray], poll: Poll
    ) -> Iterator[tuple[Amplitudes, ...]]:
        names = self._request.pathways
        if names == ("bleach",) and drawn.model.traps.spread:  # it recovers as the excitation is lost
            names = "bleach", "stimulated_emission"
        # In the hybrid ket and bra differ little, so they do not take turns, and the bra skips the pairs.
        wanted = names, names if len(phases) < 3 else ["stimulated_emission"] * (names != ("bleach",))
        sides = (
            drawn.propagation.amplitudes(
                phases[rows],
                drawn.energies,
                waits,
                own,
                drawn.random,
                poll,
                [e[rows] for e in ends],
                drawn.jump,
            )
            for rows, own in zip(side_rows(phases), wanted, strict=False)
        )
        return zip(*sides, strict=True)

    def _absorption(self, drawn: Drawn, poll: Poll) -> np.ndarray:
        random, kinds = _stream(drawn.seed, _REFILL), drawn.manifolds.kinds
        phases = self._noise.draw(random, kinds)
        if self._settings.real_bath:
            phases = self._noise.with_rest(phases, self._noise.stand_in.unbroken(random, kinds))
        return drawn.propagation.absorption(phases[0], drawn.energies, poll)

    def relaxation(self, seed: int, depth: int, poll: Poll) -> tuple[np.ndarray, np.ndarray]:
        """In a stand-in, from the guide's start: ⟨L⟩ of each bath at each step of t₂, and the disorder."""
        model = self._problem.model.snapshot(self._problem.model.snapshot_number(seed))
        random, manifolds = _stream(seed, _RELAXATION), self._manifolds_of(model)
        energies = model.realisation(random.standard_normal(model.sites))
        steps = math.ceil(max(self._request.t2) / self._settings.step)
        phases = self._noise.draw(random, manifolds.kinds)[0, :steps]
        mean = (self._centred and model.bath.is_private) / model.sites
        return self.propagation(manifolds, depth).relaxation(phases, energies, poll) + mean, energies

    @cached_property
    def _bath_responses(self) -> np.ndarray:
        kinds = self.manifolds.kinds
        filters = (self._noise.filters[kind] for kind in (kinds if np.ptp(kinds) else kinds[:1]))
        return np.array([bath_response(own, self._settings.refinement) for own in filters])

    def _remainders(self, drawn: Drawn, readings: list[Reading]) -> Sequence[ByParts | ByMeanResponse]:
        """Integration by parts needs the whole bath to be in the noise of two paths."""
        singles = Singles(drawn.manifolds, self.modes.local, drawn.energies, self._grid)
        if self._guided or len(self.modes.site):
            other = self._noise.draw(_stream(drawn.seed, _REMAINDER), drawn.manifolds.kinds)[0]
            return [ByMeanResponse(singles, own.tensor, other) for own in readings]
        later = drawn.phases[:, self._grid.before :]
        return [ByParts(singles, own.tensor, later, self._bath_responses) for own in readings]


def side_rows(phases: np.ndarray) -> list[list[int]]:
    """Which of the phases the ket takes, and the bra if it has its own. Any third is their guide's."""
    return [[side, *[2] * (len(phases) > 2)] for side in range(min(len(phases), 2))]


def _stream(seed: int, use: int) -> np.random.Generator:
    return streams.generator(seed, streams.MAPS, use)
