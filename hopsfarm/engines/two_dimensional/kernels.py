"""Time steps of many columns that share one noise. A step is the bath's, with H frozen, and then H's.

With x the coupling of an electronic state to a bath, ℓ the shift of the noise and m that of the
modes, the bath's step is exact. With p = (1 − exp(−γΔ))/γ and q = (Δ − p)/γ, each mode gives

    exp((x − m) (g/s) p a†) · exp(−γΔ a†a) · exp(−(x − ℓ) s p a) · exp(x (ξp* + g*q*ℓ) − (x − ℓ)(ηp + gqx))

Baths whose operators do not commute take their turns in layers, as in `propagation/layers.py`.
"""

import cmath
from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry, loop
from hopsfarm.compiled.lanes import COMPLEX, LANES, at, fill, load, padded, store, zero_lane_array
from hopsfarm.propagation.kernel.structures import Feedback, Ladder, Rotations


class Manifold(NamedTuple):
    """The states with one number of excitations."""

    coupling: np.ndarray  # (states, baths) x, in the basis of each bath's layer
    start: np.ndarray  # exp(−iHΔ), by compressed rows
    column: np.ndarray
    value: np.ndarray
    following: float  # the share of m by which its modes are displaced
    first: np.ndarray  # the first bath of each layer, and then the number of baths
    rotations: Rotations
    loss: np.ndarray  # by state: of the log of its amplitude in a step; or empty


class Modes(NamedTuple):
    """Of all baths, over one step. A `site` here is a bath."""

    site: np.ndarray
    lowering: np.ndarray  # s p
    raising: np.ndarray  # (g/s) p
    memory: np.ndarray  # p
    feeding: np.ndarray  # g p
    decay: np.ndarray  # exp(−γΔ)
    local: np.ndarray  # by site: Σ g q, and whatever has no memory
    lag: float  # the share of its way to ℓ that m goes in a step
    # Of a stand-in, and else empty: its kernel over all later steps by site, and what it feeds back.
    beyond: np.ndarray
    feedback: Feedback


class Guide(NamedTuple):
    """What the guiding columns decide at each step, and all others then follow."""

    shift: np.ndarray  # (steps, sites) ℓ
    displacement: np.ndarray  # (steps + 1, sites) m
    scale: np.ndarray  # (steps,) keeps the norm of the guiding columns at 1


@loop
def _multiply(
    start: np.ndarray, column: np.ndarray, values: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    """By a matrix of compressed rows."""
    first, length = as_int(0), state.shape[2]
    while first < length:
        wide = first + 4 * LANES <= length
        for row in range(len(state)):
            a = b = c = d = fill(0j, first)
            for entry_ in range(start[row], start[row + 1]):
                value, other = at(values, entry_), at(column, entry_)
                a += value * load(state, other, first)
                if wide:
                    b += value * load(state, other, first + LANES)
                    c += value * load(state, other, first + 2 * LANES)
                    d += value * load(state, other, first + 3 * LANES)
            store(out, row, first, a)
            if wide:
                store(out, row, first + LANES, b)
                store(out, row, first + 2 * LANES, c)
                store(out, row, first + 3 * LANES, d)
        first += 4 * LANES if wide else LANES


@loop
def _shear(
    ladder: Ladder, mode: int, amount: complex, up: bool, state: np.ndarray, row: int, powers: np.ndarray
) -> None:
    """exp(amount·a†) or exp(amount·a) in place. In this order no term reads what another has changed."""
    width, value = state.shape[2] // len(ladder.decay), amount
    for power in range(1, ladder.depth + 1):
        powers[power], value = value, value * amount
    first, last = ladder.start[mode], ladder.start[mode + 1] - 1
    for count in range(last + 1 - first):
        term = last - count if up else first + count
        factor = at(powers, at(ladder.power, term))
        lower, upper = at(ladder.lower, term) * width, at(ladder.upper, term) * width
        source, target = (lower, upper) if up else (upper, lower)
        weight = fill(factor, first) * at(ladder.factor, term)
        for lane in range(0, width, LANES):
            added = weight * load(state, row, source + lane)
            store(state, row, target + lane, load(state, row, target + lane) + added)


@loop
def _exponents(
    x: np.ndarray,
    baths: range,
    local: np.ndarray,
    drive: np.ndarray,
    shift: np.ndarray,
    static: np.ndarray,
    out: np.ndarray,
) -> None:
    """`drive` holds −iφ + Σ ξp*, and Σ ηp."""
    for row in range(len(x)):
        total = -1j * static[row]
        for site in baths:
            own, ell = x[row, site], shift[site]
            total += own * (drive[0, site] + local[site].conjugate() * ell)
            total -= (own - ell) * (drive[1, site] + local[site] * own)
        out[row] = total


@loop
def _occupations(
    x: np.ndarray,
    baths: range,
    own: range,
    modes: Modes,
    state: np.ndarray,
    width: int,
    guides: int,
    exponents: np.ndarray,
    shift: np.ndarray,
    ahead: bool,
    out: np.ndarray,
) -> None:
    """⟨x⟩ of the guiding columns: now, or as foreseen for the end of the step of a layer."""
    norm, linked = 1e-300, ahead and state.shape[2] > width
    for site in baths:
        out[site] = 0
    for row in range(len(x)):
        population = 0.0
        for column in range(guides):
            value = complex(state[row, 0, column], state[row, 1, column]) + 0j
            for mode in range(own.start, own.stop if linked else 0):
                site, place = modes.site[mode], (1 + mode) * width + column
                above = complex(state[row, 0, place], state[row, 1, place])
                value -= (x[row, site] - shift[site]) * modes.lowering[mode] * above
            population += value.real**2 + value.imag**2
        population *= np.exp(2 * exponents[row].real) if ahead else 1.0
        norm += population
        for site in baths:
            out[site] += population * x[row, site]
    for site in baths:
        out[site] /= norm


@loop
def _feed(modes: Modes, baths: range, shift: np.ndarray, fields: np.ndarray, drive: np.ndarray) -> None:
    fed = modes.feedback
    for site in range(baths.start, baths.stop if len(fed.local) else 0):
        drive[0, site] -= 2j * fed.local[site] * shift[site]
    for term in range(len(fed.site)):
        place, site = len(modes.site) + term, fed.site[term]
        if baths.start <= site < baths.stop:
            drive[0, site] -= 2j * fields[0, place].imag
            fields[0, place] = fields[0, place] * fed.decay[term] + fed.amplitude[term] * shift[site]


@loop
def _norm(state: np.ndarray, guides: int, exponents: np.ndarray, power: float) -> float:
    """Of the guiding columns, with each state times this power of its exponential."""
    norm = 1e-300
    for row in range(len(state) if guides else 0):
        growth = np.exp(power * exponents[row].real)
        for column in range(guides):
            norm += growth * (state[row, 0, column] ** 2 + state[row, 1, column] ** 2)
    return norm


@entry
def advance(
    columns: np.ndarray,
    manifold: Manifold,
    modes: Modes,
    ladder: Ladder,
    static: np.ndarray,
    phases: np.ndarray,
    now: int,
    guide: Guide,
    guides: int,
    fields: np.ndarray,
    every: int,
    readings: np.ndarray,
) -> None:
    """Take `columns` (states, auxiliaries, columns) through the steps of `phases` (steps, baths), in place.

    The first `guides` columns write `guide`; with none it is read. `fields` holds ξ and η of each mode,
    and then the feedback's memory. `static` has each state's phase from disorder. `readings` gets
    auxiliary 0 after `every` so many steps. `now` counts the steps before these.
    """
    states, auxiliaries, count = columns.shape
    width, x, sites = padded(count), manifold.coupling, phases.shape[1]
    state, spare = zero_lane_array(states, auxiliaries * width), zero_lane_array(states, auxiliaries * width)
    for row in range(states):
        for auxiliary in range(auxiliaries):
            for column in range(count):
                value, place = columns[row, auxiliary, column], auxiliary * width + column
                state[row, 0, place], state[row, 1, place] = value.real, value.imag
    drive, exponents = np.empty((2, sites), np.complex128), np.empty(states, np.complex128)
    powers, foreseen = np.empty(ladder.depth + 1, COMPLEX), np.empty(sites)
    linked, layers, turns = auxiliaries > 1, len(manifold.first) - 1, manifold.rotations
    closed, none = linked and len(modes.beyond) > 0, np.zeros(states)
    first_mode = np.searchsorted(modes.site, manifold.first)

    for step in range(len(phases)):
        shift, displacement = guide.shift[step], guide.displacement[step]
        for site in range(sites):
            drive[0, site], drive[1, site] = -1j * phases[step, site], 0
        for mode in range(len(modes.site)):
            drive[0, modes.site[mode]] += fields[0, mode] * modes.memory[mode].conjugate()
            drive[1, modes.site[mode]] += fields[1, mode] * modes.memory[mode]
        for turn in range(layers):
            layer, ends = layers - 1 - turn if (now + step) % 2 else turn, turn == layers - 1
            baths, fixed = range(manifold.first[layer], manifold.first[layer + 1]), none if layer else static
            own = range(first_mode[layer], first_mode[layer + 1] if linked else 0)
            if layer:
                _multiply(turns.start[(2 * layer - 2) * states :], turns.column, turns.value, state, spare)
                state, spare = spare, state
            for ahead in range(2 if guides else 0):  # ℓ of the middle of the step
                _occupations(
                    x, baths, own, modes, state, width, guides, exponents, shift, ahead > 0, foreseen
                )
                for site in baths:
                    shift[site] = (shift[site] + foreseen[site]) / 2 if ahead else foreseen[site]
                    lagged = displacement[site] + modes.lag * (shift[site] - displacement[site])
                    guide.displacement[step + 1, site] = lagged
                if not ahead:
                    _exponents(x, baths, modes.local, drive, shift, fixed, exponents)
            _feed(modes, baths, shift, fields, drive)
            _exponents(x, baths, modes.local, drive, shift, fixed, exponents)

            # The norm of the guiding columns is what the traps have left.
            left = _norm(state, guides, exponents, 0.0) if len(manifold.loss) else 1.0
            for row in range(states):
                for mode in own:
                    amount = x[row, modes.site[mode]] - shift[modes.site[mode]]
                    if amount != 0:
                        _shear(ladder, mode, -amount * modes.lowering[mode], row < 0, state, row, powers)
            scale = guide.scale[step] if ends else 1.0
            if guides:
                scale = np.sqrt(left) / np.sqrt(_norm(state, guides, exponents, 2.0))
                guide.scale[step] = guide.scale[step] * scale if turn else scale
            for row in range(states):
                lost = manifold.loss[row] if len(manifold.loss) and not layer else 0.0
                common, lowered = cmath.exp(exponents[row] - lost) * scale, 0j
                for site in range(
                    baths.start, baths.stop if closed else 0
                ):  # as in propagation/kernel/step.py
                    moved = x[row, site] - manifold.following * displacement[site]
                    lowered -= (x[row, site] - shift[site]) * moved * modes.beyond[site]
                second, last = common * (1 + lowered**2 / 2), common * cmath.exp(lowered)
                for auxiliary in range(auxiliaries):
                    if auxiliary >= ladder.below_top:
                        common = second if auxiliary < ladder.top else last
                    factor = fill(common * ladder.decay[auxiliary] if ends else common, row)
                    for lane in range(auxiliary * width, (auxiliary + 1) * width, LANES):
                        store(state, row, lane, factor * load(state, row, lane))
                for mode in own:
                    amount = x[row, modes.site[mode]] - manifold.following * displacement[modes.site[mode]]
                    if amount != 0:  # all modes decay in the last layer, which comes too late for the others
                        size = modes.raising[mode] if ends else modes.raising[mode] / modes.decay[mode]
                        _shear(ladder, mode, amount * size, row >= 0, state, row, powers)
            if layer:
                _multiply(turns.start[(2 * layer - 1) * states :], turns.column, turns.value, state, spare)
                state, spare = spare, state
        for mode in range(len(modes.site)):
            site, decay, feeding = modes.site[mode], modes.decay[mode], modes.feeding[mode]
            fields[0, mode] = fields[0, mode] * decay.conjugate() + feeding.conjugate() * shift[site]
            fields[1, mode] = fields[1, mode] * decay + feeding * manifold.following * displacement[site]

        _multiply(manifold.start, manifold.column, manifold.value, state, spare)
        state, spare = spare, state
        if every and (step + 1) % every == 0:
            for row in range(states):
                for column in range(count):
                    readings[step // every, row, column] = complex(
                        state[row, 0, column], state[row, 1, column]
                    )

    for row in range(states):
        for auxiliary in range(auxiliaries):
            for column in range(count):
                place = auxiliary * width + column
                columns[row, auxiliary, column] = complex(state[row, 0, place], state[row, 1, place])
