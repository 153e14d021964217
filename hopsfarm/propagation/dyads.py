"""Eight dyads on one patch of sites: from the pulse, through each waiting time, to the emission."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX, REAL, WIDE_LANES, aligned_zeros
from hopsfarm.model.model import Model
from hopsfarm.model.operators import Elements
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.kernel.layered import advance_layers
from hopsfarm.propagation.kernel.step import advance
from hopsfarm.propagation.kernel.structures import (
    DYADS,
    Couplings,
    Drive,
    Feedback,
    Ladder,
    Modes,
    Sites,
    State,
    blank_state,
    make_scratch,
)
from hopsfarm.propagation.layers import Layers, by_bath, rotations_of
from hopsfarm.propagation.split import Steps
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_WORK_BETWEEN_POLLS = 2e6  # rows × steps
_LAG = 50.0  # fs, of the displacement behind the populations


class Emission(NamedTuple):
    """At one waiting time, by lane. The second half of the lanes has ket and bra exchanged."""

    response: np.ndarray  # (steps + 1, detectors, lanes)
    amplitudes: np.ndarray  # (sites, lanes) at the waiting time, with the square root of the weight


class Passage(NamedTuple):
    amplitudes: np.ndarray  # (waits, sites, lanes), with the square root of the weight
    lost: np.ndarray  # (waits, sites, DYADS) to decay so far


class Variant(NamedTuple):
    """One of the ways in which eight dyads use a draw of the noise."""

    row_of_site: np.ndarray
    sign: float
    disorder: np.ndarray  # (sites, lanes) phases in a step
    start: np.ndarray  # (sites, lanes), of norm 1 in each lane


def static_phases(model: Model, normals: np.ndarray, step: float, less_common: bool) -> np.ndarray:
    """(sites, lanes) in one step, from (sites, DYADS). Ket and bra share them."""
    return np.tile(model.realisation(normals, less_common) * (step / HBAR), 2).astype(REAL)


class Course(NamedTuple):
    """In steps. H is dressed, but for the first `lead` steps and from the last `tail` of each wait on."""

    waits: Sequence[int]  # ascending; one may be repeated
    emission: int
    lead: int = 0
    tail: int = 0

    @property
    def steps(self) -> int:
        return max(self.waits[-1] + self.emission, 1)


class Stepper:
    """H of a patch. States are kept half a step of it ahead, so that a step takes it once."""

    def __init__(
        self,
        model: Model,
        kernels: Sequence[Steps],
        centre: float,
        step: float,
        centred: bool,
        dressed: csr_array | None = None,
        feedback: Sequence[Steps] = (),
    ) -> None:
        """`kernels` and a stand-in's `feedback` are by kind of bath.

        If `centred`, the baths couple to L less what all sites share.
        """
        kernels, count = [kernels[kind] for kind in model.kind_of_bath], model.sites
        bare = Evolution(model.hamiltonian(centre))
        local = np.array([kernel.local for kernel in kernels], COMPLEX)
        self.half = bare.matrix(step / HBAR / 2)
        beyond = np.array([np.sum(k.amplitude / (1 - k.decay)) for k in kernels] * bool(feedback), COMPLEX)
        self.back, loss = self.half.conj(), (model.loss * step / 2).astype(REAL)
        others: dict[str, Any] = {"local": local, "loss": loss, "mean": centred / count, "beyond": beyond}
        self.baths = len(kernels)
        self._elements: Elements | None = None
        self.couplings: Couplings | None = None
        self.feedback = make_feedback(feedback, model.kind_of_bath)
        site, amplitude, decay = _terms_by_site(kernels)
        self.bare = Sites(*bare.rows(step / HBAR), **others)
        if not model.bath.is_private:
            by_bath = self.bare._replace(loss=np.zeros(self.baths, REAL))
            self.couplings = _couplings(Layers(model, centred), by_bath, site, self.feedback.site)
            self._elements, others["local"] = model.operators.elements, np.zeros(count, COMPLEX)
            self.bare = self.bare._replace(**others)
        self.dressed = (
            self.bare if dressed is None else Sites(*Evolution(dressed).rows(step / HBAR), **others)
        )
        size = np.sqrt(abs(amplitude)) + 1e-15
        amplitude, decay, size, raising = np.array(
            [amplitude, decay, size, amplitude / (size * decay)], COMPLEX
        )
        self.modes = Modes(site, amplitude, decay, size, raising, -math.expm1(-step / _LAG))

    def expectations(self, states: np.ndarray) -> np.ndarray:
        """(baths, lanes): ⟨L⟩ as the kernel counts it, from normalised (sites, lanes)."""
        if not (self._elements and self.couplings):
            return abs(states) ** 2
        row, column, bath, weight = self._elements
        summing = csr_array((weight, (bath, np.arange(len(bath)))), (self.baths, len(bath)))
        return summing @ (states[row].conj() * states[column]).real - self.couplings.offset[:, None]


def _couplings(layers: Layers, baths: Sites, modes: np.ndarray, fed: np.ndarray) -> Couplings:
    """`modes` and `fed` give the bath of each mode, and of each term of the feedback."""
    weights, every = csr_array(by_bath(layers.singles).T), np.arange(len(layers.kinds) + 1)
    local = []
    for own, x, _ in layers.singles:
        offsets, kernel = layers.offsets[own], baths.local[own]
        local.append(x.power(2) @ kernel - 2 * x @ (offsets * kernel) + offsets**2 @ kernel)
    return Couplings(
        # Their own part of the step goes with the square of x, and so is in `local`.
        baths._replace(mean=1.0),
        rotations_of(layers.singles),
        np.cumsum([0, *(len(layer.baths) for layer in layers.singles)]),
        np.concatenate([layer.baths for layer in layers.singles]),
        weights.indptr.astype(np.int64),
        weights.indices.astype(np.int64),
        weights.data.astype(REAL),
        layers.offsets.astype(REAL),
        modes.searchsorted(every),
        fed.searchsorted(every),
        np.array(local, COMPLEX),
        aligned_zeros(len(layers.kinds)),
    )


def _terms_by_site(kernels: Sequence[Steps]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    site = np.repeat(np.arange(len(kernels)), [len(kernel.decay) for kernel in kernels]).astype(np.int64)
    amplitude, decay = (np.concatenate([[], *(kernel[part] for kernel in kernels)]) for part in (0, 1))
    return site, amplitude, decay


def make_feedback(by_kind: Sequence[Steps], kinds: np.ndarray) -> Feedback:
    fed = [by_kind[kind] for kind in kinds] if by_kind else []
    site, amplitude, decay = _terms_by_site(fed)
    instant = np.array([own.local.imag for own in fed], REAL)
    return Feedback(site, amplitude.astype(COMPLEX), decay.astype(COMPLEX), instant)


class Dyads:
    """In a hierarchy of one depth. `emitters` is (sites, axes), and `regions` (detectors, sites)."""

    def __init__(
        self, stepper: Stepper, depth: int, course: Course, emitters: np.ndarray, regions: np.ndarray
    ) -> None:
        self._stepper, self._course, self._emitters, self._regions = stepper, course, emitters, regions
        self._ladder, _ = make_ladder(stepper.modes.decay, depth)
        sites, self.auxiliaries = len(emitters), len(self._ladder.decay)
        self._kernel, felt_by = advance, 1
        if on := stepper.couplings:
            self._kernel = partial(advance_layers, on, make_scratch(stepper.baths, 0))
            felt_by = int(np.diff(on.start).max())
        self._scratch = make_scratch(sites, depth, felt_by)
        shape = sites, stepper.baths, len(stepper.modes.site), self.auxiliaries, len(stepper.feedback.site)
        self._trunk = blank_state(*shape)
        self._branch = blank_state(*shape) if len(course.waits) > 1 else self._trunk
        self._stride = max(1, int(_WORK_BETWEEN_POLLS / len(self._trunk.chi)))
        self._detectors = aligned_zeros(len(regions) * sites, 2)

    def _stretches(
        self, sites: Sites, drive: Drive, span: range, state: State, poll: Poll, emits: bool, watched: bool
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The kernel's readings and weights, for a few steps at a time."""
        rows = len(self._regions) * emits + len(self._emitters) * watched
        fixed = (sites, self._stepper.modes, self._stepper.feedback, self._ladder, drive)
        detectors = self._detectors[: None if emits else 0]
        for first in span[:: self._stride]:
            count = min(self._stride, span.stop - first)
            out = np.empty((count * rows, 2, WIDE_LANES), REAL), np.empty((count * watched, DYADS))
            self._kernel(*fixed, first, first + count, state, self._scratch, detectors, *out)
            poll()
            yield out

    def _advance(
        self, sites: Sites, drive: Drive, span: range, state: State, poll: Poll, emits: bool = False
    ) -> np.ndarray:
        stretches = self._stretches(sites, drive, span, state, poll, emits, False)
        return np.concatenate([np.empty((0, 2, WIDE_LANES), REAL), *(readings for readings, _ in stretches)])

    def _excite(self, series: np.ndarray, variant: Variant) -> Drive:
        trunk = self._trunk
        trunk.chi[:], trunk.fields[:], trunk.fed[:], trunk.weight[:] = 0, 0, 0, 2.0
        _put(trunk.chi[: len(variant.start)], self._stepper.half @ variant.start)
        squares = self._stepper.expectations(variant.start)
        trunk.displacement[:] = (squares + _exchanged(squares)) / 2
        return Drive(series.reshape(-1, DYADS), series.shape[2], *variant[:3])

    def follow(
        self, series: np.ndarray, variant: Variant, poll: Poll, ends: Sequence[np.ndarray] = ()
    ) -> list[Emission]:
        """For each wait. `series` is (series, steps, rows, DYADS); `ends` replace it from each tail on."""
        stepper, (waits, _, lead, tail), trunk = self._stepper, self._course, self._trunk
        drive, emissions, now = self._excite(series, variant), [], lead
        self._advance(stepper.bare, drive, range(lead), trunk, poll)
        for number, wait in enumerate(waits):
            self._advance(stepper.dressed, drive, range(now, wait - tail), trunk, poll)
            now, state = wait - tail, trunk if number + 1 == len(waits) else self._branch
            for copy, original in zip(state, trunk, strict=True) if state is not trunk else ():
                copy[:] = original
            own, first = (drive._replace(series=ends[number].reshape(-1, DYADS)), 0) if ends else (drive, now)
            self._advance(stepper.bare, own, range(first, first + tail), state, poll)
            emissions.append(self._emit(own, first + tail, state, poll))
        return emissions

    def watch(self, series: np.ndarray, variant: Variant, poll: Poll) -> Passage:
        """At each wait, with no emission."""
        stepper, waits, count = self._stepper, np.array(self._course.waits), len(self._emitters)
        drive, now = self._excite(series, variant), 0
        ahead, lost = np.zeros((len(waits), count, WIDE_LANES), complex), np.zeros((len(waits), count, DYADS))
        last = _complex(self._trunk.chi[:count])
        ahead[waits == 0], so_far, losing = last, 0.0, -np.expm1(-2.0 * stepper.bare.loss)[:, None]
        for readings, weights in self._stretches(
            stepper.dressed, drive, range(waits[-1]), self._trunk, poll, False, True
        ):
            readings, inside = readings.reshape(len(weights), count, 2, -1), (waits > now)
            inside &= waits <= now + len(weights)
            read = waits[inside] - now - 1
            ahead[inside] = _weighted(readings[read], weights[read])
            if losing.any():  # each step takes its share of what the one before has left
                states = np.r_[last[None], _weighted(readings, weights)]
                sums = so_far + np.cumsum(populations(states[:-1]), axis=0) * losing
                last, so_far, lost[inside] = states[-1], sums[-1], sums[read]
            now += len(weights)
        back = stepper.back @ ahead.swapaxes(0, 1).reshape(count, -1)
        return Passage(back.reshape(count, len(waits), -1).swapaxes(0, 1), lost)

    def _emit(self, drive: Drive, wait: int, state: State, poll: Poll) -> Emission:
        stepper, emitters, steps = self._stepper, self._emitters, self._course.emission
        ahead = _complex(state.chi[: len(emitters)])
        squares = (abs(ahead) ** 2).sum(axis=0)
        scale = np.sqrt(np.tile(state.weight, 2) / (squares + _exchanged(squares)))
        amplitudes = stepper.back @ ahead * scale
        # The lowered bra stays as it is, so it is part of the detector.
        detectors = self._regions[:, :, None] * (emitters @ _exchanged(emitters.T @ amplitudes).conj())
        _put(self._detectors, np.concatenate([stepper.back @ detector for detector in detectors]))
        readings = self._advance(stepper.bare, drive, range(wait, wait + steps), state, poll, emits=True)
        response = np.empty((steps + 1, len(detectors), WIDE_LANES), complex)
        response[0] = (detectors * amplitudes).sum(axis=1)
        response[1:] = _complex(readings).reshape(response[1:].shape) * scale
        return Emission(response, amplitudes)


def _put(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows[:, 0], rows[:, 1] = values.real, values.imag
    return rows


def _complex(rows: np.ndarray) -> np.ndarray:
    return rows[..., 0, :] + 1j * rows[..., 1, :]


def _weighted(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(steps, sites, lanes), from the kernel's rows and its (steps, DYADS) weights."""
    squares = np.square(rows).sum(axis=(1, 2))
    return _complex(rows) * np.sqrt(np.tile(weights, 2) / (squares + _exchanged(squares) + 1e-30))[:, None]


def populations(amplitudes: np.ndarray) -> np.ndarray:
    """(..., DYADS) from (..., lanes)."""
    return (amplitudes[..., :DYADS] * amplitudes[..., DYADS:].conj()).real


_OTHER_HALF = np.roll(np.arange(2 * DYADS), DYADS)


def _exchanged(values: np.ndarray) -> np.ndarray:
    return values[..., _OTHER_HALF]


def auxiliaries(modes: int, depth: int) -> int:
    return math.comb(modes + depth, depth)


@lru_cache(16)
def _terms(modes: int, depth: int) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """With the modes of each auxiliary's quanta, where `modes` itself stands for none."""
    members = [m for level in range(depth + 1) for m in combinations_with_replacement(range(modes), level)]
    number = {member: index for index, member in enumerate(members)}
    terms = []
    for upper, member in enumerate(members):
        for mode, quanta in Counter(member).items():
            first = member.index(mode)
            for power in range(1, quanta + 1):
                factor = math.sqrt(math.perm(quanta, power)) / math.factorial(power)
                terms.append((mode, number[member[:first] + member[first + power :]], upper, power, factor))
    table = np.array(sorted(terms)).reshape(-1, 5).T
    mode_of_term, *indices = np.ascontiguousarray(table[:4], np.int64)
    start = np.searchsorted(mode_of_term, np.arange(modes + 1)).astype(np.int64)
    quanta_of = np.array([member + (modes,) * (depth - len(member)) for member in members], int)
    return (start, *indices, table[4].astype(np.float32)), quanta_of


def make_ladder(decays: np.ndarray, depth: int) -> tuple[Ladder, np.ndarray]:
    """With the depth of each auxiliary. Auxiliary 1 + j holds one quantum of mode j."""
    (start, lower, upper, power, factor), quanta = _terms(len(decays), depth)
    decay = np.append(decays, 1)[quanta].prod(axis=1).astype(decays.dtype)
    depths = (quanta < len(decays)).sum(axis=1)
    top, below_top = (int(first) for first in depths.searchsorted([depth, depth - 1]))
    return Ladder(start, lower, upper, power, factor, decay, depth, top, below_top), depths


def log_sizes(amplitudes: np.ndarray) -> np.ndarray:
    """By dyad, from (..., sites, lanes). Where these scatter, a few dyads hold the mean."""
    norms = np.linalg.norm(amplitudes, axis=-2)
    return np.log((norms[..., :DYADS] * norms[..., DYADS:]).ravel() + 1e-30)
