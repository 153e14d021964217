"""Eight dyads on one patch of sites: from the pulse, through each waiting time, to the emission."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.compiled.lanes import COMPLEX, REAL, WIDE_LANES, aligned_zeros
from hopsfarm.model.model import Model
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.kernel.step import advance
from hopsfarm.propagation.kernel.structures import (
    DYADS,
    Drive,
    Ladder,
    Modes,
    Sites,
    State,
    blank_state,
    make_scratch,
)
from hopsfarm.propagation.split import Steps
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_WORK_BETWEEN_POLLS = 2e6  # rows × steps
_LAG = 50.0  # fs, of the displacement behind the populations


class Emission(NamedTuple):
    """At one waiting time, by lane. The second half of the lanes has ket and bra exchanged."""

    response: np.ndarray  # (steps + 1, detectors, lanes)
    amplitudes: np.ndarray  # (sites, lanes) at the waiting time, with the square root of the weight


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
    """In steps. From `lead` to `tail` H is dressed, and the fine structure is left out."""

    waits: Sequence[int]  # ascending
    emission: int
    lead: int = 0
    tail: int = 0

    @property
    def steps(self) -> int:
        return self.waits[-1] + self.emission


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
    ) -> None:
        """`kernels` are by kind of bath. If `centred`, the baths couple to Lₙ less its mean."""
        kernels, count = [kernels[kind] for kind in model.bath.kind_of_site], model.sites
        bare = Evolution(model.hamiltonian(centre))
        local = np.array([kernel.local for kernel in kernels], COMPLEX)
        self.half = bare.matrix(step / HBAR / 2)
        self.back, others = self.half.conj(), (local, (model.loss * step / 2).astype(REAL), centred / count)
        self.bare = Sites(*bare.rows(step / HBAR), *others)
        self.dressed = self.bare if dressed is None else Sites(*Evolution(dressed).rows(step / HBAR), *others)
        amplitude, decay = (np.concatenate([kernel[part] for kernel in kernels]) for part in (0, 1))
        size = np.sqrt(abs(amplitude)) + 1e-15
        site = np.repeat(np.arange(count), [len(kernel.decay) for kernel in kernels]).astype(np.int64)
        amplitude, decay, size, raising = np.array(
            [amplitude, decay, size, amplitude / (size * decay)], COMPLEX
        )
        self.modes = Modes(site, amplitude, decay, size, raising, -math.expm1(-step / _LAG))


class Dyads:
    """In a hierarchy of one depth. `emitters` is (sites, axes), and `regions` (detectors, sites)."""

    def __init__(
        self, stepper: Stepper, depth: int, course: Course, emitters: np.ndarray, regions: np.ndarray
    ) -> None:
        self._stepper, self._course, self._emitters, self._regions = stepper, course, emitters, regions
        self._ladder, _ = make_ladder(stepper.modes.decay, depth)
        sites, self.auxiliaries = len(emitters), len(self._ladder.decay)
        self._scratch = make_scratch(sites, depth)
        shape = sites, len(stepper.modes.site), self.auxiliaries
        self._trunk = blank_state(*shape)
        self._branch = blank_state(*shape) if len(course.waits) > 1 else self._trunk
        self._stride = max(1, int(_WORK_BETWEEN_POLLS / len(self._trunk.chi)))
        self._detectors = aligned_zeros(len(regions) * sites, 2)

    def _advance(
        self, sites: Sites, drive: Drive, span: range, state: State, poll: Poll, emits: bool = False
    ) -> np.ndarray:
        signals = len(self._regions) * emits
        readings = np.empty((len(span) * signals, 2, WIDE_LANES), REAL)
        fixed = (sites, self._stepper.modes, self._ladder, drive)
        detectors = self._detectors[: None if emits else 0]
        for first in span[:: self._stride]:
            stop, out = min(first + self._stride, span.stop), readings[(first - span.start) * signals :]
            advance(*fixed, first, stop, state, self._scratch, detectors, out)
            poll()
        return readings

    def follow(self, series: np.ndarray, variant: Variant, poll: Poll) -> list[Emission]:
        """For each wait. `series` is (series, steps, rows, DYADS)."""
        stepper, (waits, _, lead, tail), trunk = self._stepper, self._course, self._trunk
        trunk.chi[:], trunk.fields[:], trunk.weight[:] = 0, 0, 2.0
        _put(trunk.chi[: len(variant.start)], stepper.half @ variant.start)
        squares = abs(variant.start) ** 2
        trunk.displacement[:] = (squares + _exchanged(squares)) / 2
        drive, emissions, now = Drive(series.reshape(-1, DYADS), series.shape[2], *variant[:3]), [], tail
        self._advance(stepper.bare, drive, range(lead), trunk, poll)
        self._advance(stepper.dressed, drive, range(lead, tail), trunk, poll)
        for wait in waits:
            self._advance(stepper.bare, drive, range(now, wait), trunk, poll)
            now, state = wait, trunk if wait == waits[-1] else self._branch
            for copy, original in zip(state, trunk, strict=True) if state is not trunk else ():
                copy[:] = original
            emissions.append(self._emit(drive, wait, state, poll))
        return emissions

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
    return rows[:, 0] + 1j * rows[:, 1]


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
    return Ladder(start, lower, upper, power, factor, decay, depth), (quanta < len(decays)).sum(axis=1)


def log_sizes(amplitudes: np.ndarray) -> np.ndarray:
    """By dyad, from (..., sites, lanes). Where these scatter, a few dyads hold the mean."""
    norms = np.linalg.norm(amplitudes, axis=-2)
    return np.log((norms[..., :DYADS] * norms[..., DYADS:]).ravel() + 1e-30)
