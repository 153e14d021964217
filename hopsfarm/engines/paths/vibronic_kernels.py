"""The steps of sixteen paths that carry explicit levels.

This file stands beside the kernels that it calls, since a folder's own files name its cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry, inline, loop
from hopsfarm.compiled.lanes import COMPLEX, REAL, abs2, at, conjugate, fill, load, plus_product, store
from hopsfarm.engines.paths.kernels import PATHS, SLICE, STEP, Propagator, _all, _detect, evolve

_SLICES_BETWEEN_RESCALINGS = 4  # so few cannot underflow single precision, though H spans many quanta


class Rows(NamedTuple):
    """A sparse matrix. In a lowering operator, each element also names its oscillator."""

    start: np.ndarray
    column: np.ndarray
    element: np.ndarray
    oscillator: np.ndarray


class Leg(NamedTuple):
    """What a state meets along one leg of the contour."""

    whole: Propagator
    half: Propagator  # of half the length
    first_state: np.ndarray  # (sites + 1,) the states are sorted by their excited site
    kick: Rows  # the damping and the memories, in one step
    lowering: Rows


class Ground(NamedTuple):
    """The levels that an emission leaves behind."""

    of_state: np.ndarray
    turn: np.ndarray  # of each in a step, with its damping
    lowering: Rows
    detectors: np.ndarray  # (columns, sites)


@loop
def _kicked(leg: Leg, noise: np.ndarray, static: np.ndarray, image: np.ndarray, psi: np.ndarray) -> None:
    """ψ = the site's factor × kick · image."""
    lanes, kick = _all(), leg.kick
    for site in range(len(leg.first_state) - 1):
        factor = load(noise, site, lanes) * load(static, site, lanes)
        for state in range(at(leg.first_state, site), at(leg.first_state, site + 1)):
            total = fill(0j, lanes)
            for link in range(at(kick.start, state), at(kick.start, state + 1)):
                total = plus_product(total, at(kick.element, link), load(image, at(kick.column, link), lanes))
            store(psi, state, lanes, factor * total)


@loop
def _plus_lowered(
    lowering: Rows, jumps: np.ndarray, share: Any, inner: np.ndarray, psi: np.ndarray, image: np.ndarray
) -> None:
    """image = ψ + share × Σ ξ a inner."""
    lanes = _all()
    for state in range(len(lowering.start) - 1):
        total = load(psi, state, lanes)
        for link in range(at(lowering.start, state), at(lowering.start, state + 1)):
            jump = (share * at(lowering.element, link)) * load(jumps, at(lowering.oscillator, link), lanes)
            total += jump * load(inner, at(lowering.column, link), lanes)
        store(image, state, lanes, total)


@inline
def _jump(lowering: Rows, jumps: np.ndarray, psi: np.ndarray, spare: np.ndarray) -> None:
    """ψ ← exp(Σ ξ a) ψ, to the second order."""
    if len(jumps):
        _plus_lowered(lowering, jumps, REAL(0.5), psi, psi, spare)
        _plus_lowered(lowering, jumps, REAL(1), spare, psi, psi)


@loop
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    lanes = _all()
    for state in range(len(source)):
        store(target, state, lanes, load(source, state, lanes))


@loop
def _rescale(psi: np.ndarray, states: int, numbers: np.ndarray, logs: np.ndarray) -> None:
    """To a norm of 1. `logs` gathers what each lane was divided by."""
    lanes, norm = _all(), fill(0.0, _all())
    for state in range(states):
        norm += abs2(load(psi, state, lanes))
    store(numbers, 0, lanes, norm)
    for lane in range(PATHS):
        numbers[0, lane] = 1 / math.sqrt(numbers[0, lane] + 1e-30)
        logs[lane] -= math.log(numbers[0, lane])
    for state in range(states):
        store(psi, state, lanes, load(numbers, 0, lanes) * load(psi, state, lanes))


@entry
def absorb(
    leg: Leg,
    noise: np.ndarray,
    static: np.ndarray,
    substeps: int,
    detectors: np.ndarray,
    work: np.ndarray,
    readings: np.ndarray,
) -> None:
    """Follow work[0], which lies half a step back, and add to `readings`. So do `detectors`, half ahead."""
    psi, image, sites = work[0], work[1], len(static)
    for segment in range(substeps * (len(readings) // len(detectors))):
        evolve(leg.whole, as_int(STEP), psi, image, work[2])
        _kicked(leg, noise[segment * sites :], static, image, psi)
        if (segment + 1) % substeps == 0:
            _detect(detectors, psi, segment // substeps, readings)


@entry
def cool(
    leg: Leg,
    noise: np.ndarray,
    static: np.ndarray,
    slices: np.ndarray,
    work: np.ndarray,
    numbers: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Take work[0] through these slices of imaginary time."""
    psi, image, sites = work[0], work[1], len(static)
    for number in range(len(slices)):
        evolve(leg.whole if number else leg.half, as_int(SLICE), psi, image, work[2])
        _kicked(leg, noise[slices[number] * sites :], static, image, psi)
        if number % _SLICES_BETWEEN_RESCALINGS == 0:
            _rescale(psi, leg.first_state[-1], numbers, logs)
    evolve(leg.half, as_int(SLICE), psi, image, work[2])
    _copy(image, psi)


@loop
def _add_displacements(lowering: Rows, psi: np.ndarray, sums: np.ndarray) -> None:
    """Add ⟨ψ|a|ψ⟩* of each oscillator."""
    lanes = _all()
    for state in range(len(lowering.start) - 1):
        own = load(psi, state, lanes)
        for link in range(at(lowering.start, state), at(lowering.start, state + 1)):
            above = at(lowering.element, link) * conjugate(load(psi, at(lowering.column, link), lanes))
            row = at(lowering.oscillator, link)
            store(sums, row, lanes, load(sums, row, lanes) + own * above)


@entry
def wait(
    leg: Leg,
    noise: np.ndarray,
    static: np.ndarray,
    jumps: np.ndarray,
    chances: np.ndarray,
    work: np.ndarray,
    numbers: np.ndarray,
    logs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Take the ket, work[0], and the bra, work[3], through the steps of `noise` (2, rows) together.

    Their jumps (steps, oscillators) are steered towards the oscillators' displacements, or their sizes
    would spread exponentially. `chances` are the jumps' variances; with none, the jumps stay as they are.
    """
    lanes, sites, states = _all(), static.shape[1], leg.first_state[-1]
    for step in range(len(jumps)):
        for oscillator in range(len(chances)):
            store(sums, oscillator, lanes, COMPLEX(0))
        for side in range(2):
            psi, image = work[3 * side], work[3 * side + 1]
            evolve(leg.whole if step else leg.half, as_int(STEP), psi, image, work[2])
            _rescale(image, states, numbers, logs)
            if len(chances):
                _add_displacements(leg.lowering, image, sums)
        own = jumps[step]
        for oscillator in range(len(chances)):
            shift = (0.5 * at(chances, oscillator)) * load(sums, oscillator, lanes)
            store(own, oscillator, lanes, load(own, oscillator, lanes) + shift)
        for side in range(2):
            psi, image = work[3 * side], work[3 * side + 1]
            # To the third order, since a wait adds up what is missed. A state lies before those above it, so
            # the middle stage can write over what it reads.
            if len(own):
                _plus_lowered(leg.lowering, own, REAL(1 / 3), image, image, work[2])
                _plus_lowered(leg.lowering, own, REAL(1 / 2), work[2], image, work[2])
                _plus_lowered(leg.lowering, own, REAL(1), work[2], image, image)
            _kicked(leg, noise[side, step * sites :], static[side], image, psi)
    for side in range(2):
        evolve(leg.half, as_int(STEP), work[3 * side], work[3 * side + 1], work[2])
        _copy(work[3 * side + 1], work[3 * side])


@loop
def _read(leg: Leg, ground: Ground, psi: np.ndarray, bras: np.ndarray, reading: np.ndarray) -> None:
    lanes, total = _all(), fill(0j, _all())
    for column in range(len(ground.detectors)):
        bra = bras[column]
        for site in range(len(leg.first_state) - 1):
            overlap = fill(0j, lanes)
            for state in range(at(leg.first_state, site), at(leg.first_state, site + 1)):
                overlap += load(bra, at(ground.of_state, state), lanes) * load(psi, state, lanes)
            total = plus_product(total, ground.detectors[column, site], overlap)
    store(reading, 0, lanes, total)


@entry
def emit(
    leg: Leg,
    ground: Ground,
    noise: np.ndarray,
    static: np.ndarray,
    jumps: np.ndarray,
    substeps: int,
    work: np.ndarray,
    bras: np.ndarray,
    readings: np.ndarray,
) -> None:
    """Follow the ket, work[0], beside the lowered `bras`. Each side has its `jumps` (steps, oscillators)."""
    lanes, psi, image, spare, sites = _all(), work[0], work[1], work[2], len(static)
    _read(leg, ground, psi, bras, readings)
    for segment in range(substeps * (len(readings) - 1)):
        evolve(leg.whole if segment % substeps else leg.half, as_int(STEP), psi, image, spare)
        _jump(leg.lowering, jumps[0, segment], image, spare)
        _kicked(leg, noise[segment * sites :], static, image, psi)
        for column in range(len(bras)):
            bra = bras[column]
            _jump(ground.lowering, jumps[1, segment], bra, spare)
            for level in range(len(bra)):
                store(bra, level, lanes, at(ground.turn, level) * load(bra, level, lanes))
        if (segment + 1) % substeps == 0:
            evolve(leg.half, as_int(STEP), psi, image, spare)
            _copy(image, psi)
            _read(leg, ground, psi, bras, readings[(segment + 1) // substeps :])
