"""The maps of one noise and one realisation of the disorder."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.fft import next_fast_len

from hopsfarm import streams
from hopsfarm.bath.complex_time import LineShape, shapes_of
from hopsfarm.engines.two_dimensional.amplitudes import Amplitudes, Grid, Propagation, Wait
from hopsfarm.engines.two_dimensional.disconnected import ByMeanResponse, ByParts, Singles, bath_response
from hopsfarm.engines.two_dimensional.long_wait import StandInNoise, middle_of
from hopsfarm.engines.two_dimensional.manifolds import Manifolds, make_modes, weighted_ladder
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.noise import Filter, SplitNoise, contour_filter, draw_phases, shared_filter
from hopsfarm.propagation.split import Kernel, bath_lags, made_positive
from hopsfarm.task import Poll

# The excitations of ket and bra during t₂ and during t₃.
_EXCITATIONS = {"bleach": (0, 1, 0), "stimulated_emission": (1, 1, 0), "excited_absorption": (1, 2, 1)}


def total_steps(problem: Problem, settings: MapSettings) -> int:
    stored = settings.points1 + settings.points - 2
    return stored * settings.substeps + math.ceil(max(problem.maps.t2) / settings.step - 1e-9)


def line_shapes(problem: Problem, settings: MapSettings) -> list[LineShape]:
    span = (1 if settings.stand_ins else 1.6) * (total_steps(problem, settings) + 8) * settings.step
    return shapes_of(problem.bath.kinds, problem.bath.temperature, span)


class Responses:
    """The common mode is averaged exactly.

    Not so in a patch, whose first `detected` sites the detector sees: it shares its noise with a wider one.
    """

    def __init__(self, problem: Problem, settings: MapSettings, detected: int | None = None) -> None:
        self._problem, self._settings, self._request = problem, settings, problem.maps
        self._kinds, self._detected = np.array(problem.bath.kind_of_site), detected
        self._one_bath = problem.model.common.bath and not detected
        self.manifolds = self._manifolds_of(problem.model)
        self.unit = self.manifolds.unit  # no response exceeds its fourth power
        self._grid = Grid(settings.step, settings.substeps, settings.points1, settings.points)
        self._guided = settings.engine != "paths"
        white = [bath.markov for bath in settings.baths] if self._guided else -1j * np.array(settings.shifts)
        if settings.engine == "hybrid":
            white = [kernel.markov for kernel in self._kernels]
        feedback = [own.feedback.in_steps(settings.step) for own in settings.stand_ins]
        self.modes = make_modes(settings.baths, self._kinds, np.array(white), settings.step, feedback)
        self._ladder = cache(partial(weighted_ladder, self.modes))

    def _manifolds_of(self, model: Model) -> Manifolds:
        pairs = "excited_absorption" in self._request.pathways
        carrier, step = self._settings.carrier, self._settings.step
        by_kind = np.array([(own.huang_rhys, own.delay) for own in self._settings.stand_ins])
        dressing = by_kind[self._kinds].T if self._settings.real_bath else None
        return Manifolds(model, carrier, step, self._one_bath, pairs, self._detected, dressing)

    def share_bath(self, other: "Responses") -> None:
        """Take what depends on the kinds of bath alone from another patch of the same job."""
        if self._settings.stand_ins:
            self._stand_in = other._stand_in
        else:
            self._filters = other._filters
        self._line_shapes = other._line_shapes

    def load_kernels(self) -> None:
        self.propagation(self.manifolds, 0).load_kernels()

    def propagation(self, manifolds: Manifolds, depth: int) -> Propagation:
        return Propagation(manifolds, self.modes, *self._ladder(depth), self._grid, self._guided)

    @cached_property
    def _line_shapes(self) -> list[LineShape]:
        return line_shapes(self._problem, self._finest)

    @property
    def _finest(self) -> MapSettings:
        return replace(self._settings, substeps=self._settings.substeps * self._settings.refinement)

    @property
    def _whole_steps(self) -> int:
        """Of the finest, in whole stored times, so that the noise's period is the same at any step."""
        fine = self._finest
        return -(-total_steps(self._problem, fine) // fine.substeps) * fine.substeps

    @property
    def _period(self) -> int:
        fine = self._finest
        return next_fast_len(self._whole_steps + math.ceil(fine.memory / fine.step) + 1)

    @cached_property
    def _kernels(self) -> list[Kernel]:
        """The hybrid's."""
        if self._settings.stand_ins:
            return [Kernel.of_steps(own.kernel, own.step) for own in self._stand_in.stepped]
        step, pairs = self._finest.step, zip(self._settings.baths, self._settings.shifts, strict=True)
        kernels = (Kernel(tuple(fit.g), tuple(fit.gamma), fit.markov - 1j * shift) for fit, shift in pairs)
        return [
            Kernel.of_steps(made_positive(kernel.in_steps(step), self._period), step) for kernel in kernels
        ]

    @cached_property
    def _stand_in(self) -> StandInNoise:
        return StandInNoise(self._problem, self._finest, self._period)

    @cached_property
    def _split_noise(self) -> SplitNoise:
        step, steps = self._finest.step, self._whole_steps
        lags = [own for _, own in bath_lags(self._problem.bath, step, steps)]
        return SplitNoise.exact(
            lags, [kernel.in_steps(step) for kernel in self._kernels], steps, self._period
        )

    @cached_property
    def _filters(self) -> list[Filter]:
        bath, fine = self._problem.bath, self._finest
        if not self._guided:
            pairs = zip(self._line_shapes, fine.shifts, strict=True)
            return [contour_filter(shape, shift, fine.step, self._whole_steps) for shape, shift in pairs]
        fits = zip(bath.kinds, fine.baths, strict=True)
        return [shared_filter(kind, bath.temperature, fit, fine.step, self._period) for kind, fit in fits]

    @cached_property
    def _common(self) -> np.ndarray:
        """(pathway, 2, t₂, t₁, t₃): the average over what all sites share."""
        settings, model, request = self._settings, self._problem.model, self._request
        times = settings.spacing * np.arange(settings.points1 + settings.points - 1)
        times = np.add.outer([0.0, *request.t2], times)
        g = (not self._detected) * model.common.cumulant(times) + 0j
        if self._one_bath:
            g += (
                self._line_shapes[self._kinds[0]](times.ravel(), np.zeros(1)).reshape(times.shape)
                / model.sites
            )
        logs = [
            [cumulant_maps(name, g[0], waited, settings.points1, settings.points) for waited in g[1:]]
            for name in request.pathways
        ]
        return np.exp(np.swapaxes(logs, 1, 2))

    def _waits(self, share: float) -> list[Wait]:
        """A t₂ between two steps takes either, with the chances that make it right on average."""
        waits, step = [], self._settings.step
        for t2 in sorted(self._request.t2):
            steps = math.floor(round(t2 / step, 9) + share)
            waits.append(Wait(steps, round(t2 - steps * step, 6), middle_of(self._settings, t2)))
        return waits

    def __call__(self, seed: int, depth: int, poll: Poll) -> np.ndarray:
        """(pathway, non-rephasing or rephasing, t₂, t₁, t₃). A seed gives the same noise at every depth."""
        random, names = streams.generator(seed), self._request.pathways
        # With streams of their own, the sites of a patch get the same numbers in a wider one.
        disorder, noise = (
            (streams.generator(seed, streams.MAPS, 0), streams.generator(seed, streams.MAPS, 1))
            if self._detected
            else (random, random)
        )
        model = self._problem.model
        energies = model.realisation(disorder.standard_normal(model.sites), less_common=not self._detected)
        waits = self._waits(random.random())
        phases = self._draw(noise)[:, : total_steps(self._problem, self._settings)]
        own = model.snapshot(model.snapshot_number(seed))
        manifolds = self.manifolds if own is model else self._manifolds_of(own)
        propagation = self.propagation(manifolds, depth)
        tensor = orientation_tensor(self._request.pulses, manifolds.axes)

        def followed(own: np.ndarray, some: Sequence[Wait]) -> Iterator[tuple[Amplitudes, ...]]:
            parts = self._sides(own)
            sides = (
                propagation.amplitudes(side, energies, some, wanted, random, poll) for side, wanted in parts
            )
            return zip(*sides, strict=True)

        rows = np.argsort(self._request.t2)
        by_wait = followed(phases, waits)
        if self._settings.real_bath:  # its phases at the pulses depend on the wait
            pairs = zip(rows, waits, strict=True)
            by_wait = (next(followed(self._with_rest(seed, row, phases), [wait])) for row, wait in pairs)
        turns = 2 if self._settings.engine == "paths" else 1
        maps = np.zeros(self._common.shape, complex)
        remainder = None
        if self._settings.cancelling:
            singles = Singles(manifolds, self.modes.local, energies, self._grid)
            remainder = self._remainder(seed, singles, tensor, phases)
        for row, wait, both in zip(rows, waits, by_wait, strict=True):
            # Two paths take turns as the ket.
            for ket, bra in list(zip(both, both[::-1], strict=True))[:turns]:
                for number, name in enumerate(names):
                    maps[number, :, row] += pathway_maps(name, ket, bra, manifolds, tensor)
            if remainder:
                maps[names.index("excited_absorption"), :, row] += remainder(both, wait) * (turns / len(both))
        return maps * self._common * (manifolds.unit**4 / turns)

    def _sides(self, phases: np.ndarray) -> list[tuple[np.ndarray, Sequence[str]]]:
        """The phases of ket and bra, each with the pathways whose amplitudes it needs."""
        names = self._request.pathways
        if len(phases) < 3:
            return [(own[None], names) for own in phases]
        # Ket and bra differ little here, so they do not take turns, and the bra skips the pairs.
        return [(phases[[0, 2]], names), (phases[1:], ["stimulated_emission"] * (names != ("bleach",)))]

    def _draw(self, random: np.random.Generator) -> np.ndarray:
        """(sides, steps, sites), for a whole period."""
        if self._settings.stand_ins:
            return self._coarsened(self._stand_in.shared(random, self._kinds)[None])
        if self._settings.engine == "hybrid":
            return self._coarsened(self._split_noise.phases(random, self._kinds))
        return self._coarsened(draw_phases(self._filters, self._kinds, random))

    def _with_rest(self, seed: int, row: int, shared: np.ndarray) -> np.ndarray:
        """(3, steps, sites) of the ket, the bra and the guide."""
        rest = self._stand_in.rest(seed, row, self._kinds, shared.shape[1] * self._settings.refinement)
        return np.r_[shared + self._coarsened(rest), shared]

    def relaxation(self, seed: int, depth: int, poll: Poll) -> tuple[np.ndarray, np.ndarray]:
        """In a stand-in, from an even start: the populations at each step of t₂, and the disorder."""
        model = self._problem.model.snapshot(self._problem.model.snapshot_number(seed))
        random, settings = streams.generator(seed, streams.MAPS, 4), self._settings
        energies = model.realisation(random.standard_normal(model.sites))
        phases = self._draw(random)[0, : math.ceil(max(self._request.t2) / settings.step)]
        propagation = self.propagation(self._manifolds_of(model), depth)
        return propagation.relaxation(phases, energies, poll) + self._one_bath / model.sites, energies

    def _coarsened(self, phases: np.ndarray) -> np.ndarray:
        parts = self._settings.refinement
        steps = phases.shape[1] // parts
        return phases[:, : steps * parts].reshape(len(phases), steps, parts, -1).sum(axis=2)

    @cached_property
    def _bath_responses(self) -> np.ndarray:
        kinds = self._kinds if np.ptp(self._kinds) else self._kinds[:1]
        return np.array([bath_response(self._filters[kind], self._settings.refinement) for kind in kinds])

    def _remainder(
        self, seed: int, singles: Singles, tensor: np.ndarray, phases: np.ndarray
    ) -> ByParts | ByMeanResponse:
        """Integration by parts needs the whole bath to be in the noise of two paths."""
        if self._guided or len(self.modes.site):
            return ByMeanResponse(singles, tensor, self._draw(streams.generator(seed, streams.MAPS, 2))[0])
        later = phases[:, (self._grid.points1 - 1) * self._grid.substeps :]
        return ByParts(singles, tensor, later, self._bath_responses)


def orientation_tensor(angles: Sequence[float], axes: int) -> np.ndarray:
    """The mean of (e₁·a)(e₂·b)(e₃·c)(e₄·d) over all rotations."""
    cosine = np.cos(np.radians(np.subtract.outer(angles, angles)))
    pairings = cosine[0, [1, 2, 3]] * cosine[[2, 1, 1], [3, 3, 2]]
    weights = (5 * pairings - pairings.sum()) / 30
    paired = np.multiply.outer(np.eye(axes), np.eye(axes))
    return weights[0] * paired + weights[1] * paired.swapaxes(1, 2) + weights[2] * paired.swapaxes(1, 3)


def pathway_maps(
    name: str, ket: Amplitudes, bra: Amplitudes, manifolds: Manifolds, tensor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Non-rephasing and rephasing, each (t₁, t₃). The first pulse meets the ket, or else the bra."""
    axes, emit = manifolds.axes, manifolds.detect.conj()
    if name == "bleach":
        assert ket.probed is not None and ket.ground_mixing is not None
        emitted = np.tensordot(ket.probed, emit, (1, 0)).swapaxes(1, 2)  # (t₃, k, c, d)
        by_pulses = np.tensordot(emitted, tensor, ((2, 3), (2, 3)))  # (t₃, k, a, b)
        return (
            np.tensordot(ket.ground_mixing, by_pulses, ((0, 3, 1), (1, 2, 3))),
            np.tensordot(bra.returned.conj(), by_pulses[:, 0], ((2, 0), (1, 2))),
        )
    assert ket.excited is not None and bra.excited is not None
    if name == "stimulated_emission":
        assert bra.lowered is not None
        emitted, lowered = ket.excited.swapaxes(1, 2) @ emit, bra.lowered.conj().swapaxes(1, 2)
        # Both as (t₃, i, b, c, d).
        early_ket = emitted[:, :, None, None] * lowered[:, None, :axes, :, None]
        early_bra = emitted[:, None, :axes, None] * lowered[:, :, None, :, None]
    else:
        assert ket.doubled is not None
        times, pairs = ket.doubled.shape[:2]
        raised = (manifolds.detect_again.swapaxes(0, 1).reshape(-1, len(emit)) @ bra.excited).conj()
        raised = raised.reshape(times, pairs, axes, bra.excited.shape[2])
        early_ket = -_overlaps(ket.doubled, raised[..., :axes]).transpose(0, 2, 4, 1, 3)
        early_bra = -_overlaps(ket.doubled[..., :axes], raised).transpose(0, 4, 2, 1, 3)
    nonrephasing, rephasing = (
        np.tensordot(mixing, np.tensordot(early, tensor, ((2, 3, 4), (1, 2, 3))), ((0, 2), (1, 2)))
        for mixing, early in ((ket.mixing, early_ket), (bra.mixing.conj(), early_bra))
    )
    return nonrephasing, rephasing


def _overlaps(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(t₃, pair, c, i) and (t₃, pair, d, j) to (t₃, c, i, d, j)."""
    flat = [side.reshape(*side.shape[:2], side.shape[2] * side.shape[3]) for side in (left, right)]
    return (flat[0].swapaxes(1, 2) @ flat[1]).reshape(len(left), *left.shape[2:], *right.shape[2:])


def cumulant_maps(name: str, g: np.ndarray, waited: np.ndarray, points1: int, points: int) -> np.ndarray:
    """The log of both maps, for a line shape that every excitation feels alike.

    `g` is given at the stored times, and `waited` at t₂ plus those, up to the longest t₁ + t₃.
    """
    first, third = np.arange(points1)[:, None], np.arange(points)
    middle, ket, bra = _EXCITATIONS[name]
    after_wait = waited[third] - waited[0] - g[third]
    across = waited[first + third] - waited[first] - waited[third] + waited[0]
    common = ket * g[third] - bra * g[third].conj() + 2j * middle * after_wait.imag
    return -np.array([common + g[first] + across, common + (g[first] - across).conj()])
