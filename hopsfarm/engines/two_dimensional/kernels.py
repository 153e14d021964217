"""Time steps of many columns that share one noise. A step is the bath's, with H frozen, and then H's.

With x the coupling of an electronic state to a site's bath, ℓ the shift of the noise and m that of the
modes, the bath's step is exact. With p = (1 − exp(−γΔ))/γ and q = (Δ − p)/γ, each mode gives

    exp((x − m) (g/s) p a†) · exp(−γΔ a†a) · exp(−(x − ℓ) s p a) · exp(x (ξp* + g*q*ℓ) − (x − ℓ)(ηp + gqx))
"""

import cmath
from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry, loop
from hopsfarm.compiled.lanes import COMPLEX, LANES, at, fill, load, padded, store, zero_lane_array
from hopsfarm.propagation.kernel.structures import Feedback, Ladder


class Manifold(NamedTuple):
    """The states with one number of excitations."""

    coupling: np.ndarray  # (states, sites) x
    start: np.ndarray  # exp(−iHΔ), by compressed rows
    column: np.ndarray
    value: np.ndarray
    following: float  # the share of m by which its modes are displaced


class Modes(NamedTuple):
    """Of all sites, over one step."""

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
def _electronic_step(manifold: Manifold, state: np.ndarray, out: np.ndarray) -> None:
    first, length = as_int(0), state.shape[2]
    while first < length:
        wide = first + 4 * LANES <= length
        for row in range(len(state)):
            a = b = c = d = fill(0j, first)
            for entry_ in range(manifold.start[row], manifold.start[row + 1]):
                value, other = at(manifold.value, entry_), at(manifold.column, entry_)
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
    local: np.ndarray,
    drive: np.ndarray,
    shift: np.ndarray,
    static: np.ndarray,
    out: np.ndarray,
) -> None:
    """`drive` holds −iφ + Σ ξp*, and Σ ηp."""
    for row in range(len(x)):
        total = -1j * static[row]
        for site in range(x.shape[1]):
            own, ell = x[row, site], shift[site]
            total += own * (drive[0, site] + local[site].conjugate() * ell)
            total -= (own - ell) * (drive[1, site] + local[site] * own)
        out[row] = total


@loop
def _occupations(
    x: np.ndarray,
    modes: Modes,
    state: np.ndarray,
    width: int,
    guides: int,
    exponents: np.ndarray,
    shift: np.ndarray,
    ahead: bool,
    out: np.ndarray,
) -> None:
    """⟨x⟩ of the guiding columns: now, or as foreseen for the end of the bath's step."""
    norm, linked = 1e-300, ahead and state.shape[2] > width
    for site in range(len(out)):
        out[site] = 0
    for row in range(len(x)):
        population = 0.0
        for column in range(guides):
            value = complex(state[row, 0, column], state[row, 1, column]) + 0j
            for mode in range(len(modes.site) if linked else 0):
                site, place = modes.site[mode], (1 + mode) * width + column
                above = complex(state[row, 0, place], state[row, 1, place])
                value -= (x[row, site] - shift[site]) * modes.lowering[mode] * above
            population += value.real**2 + value.imag**2
        population *= np.exp(2 * exponents[row].real) if ahead else 1.0
        norm += population
        for site in range(len(out)):
            out[site] += population * x[row, site]
    for site in range(len(out)):
        out[site] /= norm


@entry
def advance(
    columns: np.ndarray,
    manifold: Manifold,
    modes: Modes,
    ladder: Ladder,
    static: np.ndarray,
    phases: np.ndarray,
    guide: Guide,
    guides: int,
    fields: np.ndarray,
    every: int,
    readings: np.ndarray,
) -> None:
    """Take `columns` (states, auxiliaries, columns) through the steps of `phases` (steps, sites), in place.

    The first `guides` columns write `guide`; with none it is read. `fields` holds ξ and η of each mode,
    and then the feedback's memory. `static` has each state's phase from disorder. `readings` gets
    auxiliary 0 after `every` so many steps.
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
    linked, fed = len(modes.site) if auxiliaries > 1 else 0, modes.feedback

    for step in range(len(phases)):
        shift, displacement = guide.shift[step], guide.displacement[step]
        for site in range(sites):
            drive[0, site], drive[1, site] = -1j * phases[step, site], 0
        for mode in range(len(modes.site)):
            drive[0, modes.site[mode]] += fields[0, mode] * modes.memory[mode].conjugate()
            drive[1, modes.site[mode]] += fields[1, mode] * modes.memory[mode]
        for ahead in range(2 if guides else 0):  # ℓ of the middle of the step
            _occupations(x, modes, state, width, guides, exponents, shift, ahead > 0, foreseen)
            for site in range(sites):
                shift[site] = (shift[site] + foreseen[site]) / 2 if ahead else foreseen[site]
                lagged = displacement[site] + modes.lag * (shift[site] - displacement[site])
                guide.displacement[step + 1, site] = lagged
            if not ahead:
                _exponents(x, modes.local, drive, shift, static, exponents)
        for site in range(len(fed.local)):
            drive[0, site] -= 2j * fed.local[site] * shift[site]
        for term in range(len(fed.site)):
            place, site = len(modes.site) + term, fed.site[term]
            drive[0, site] -= 2j * fields[0, place].imag
            fields[0, place] = fields[0, place] * fed.decay[term] + fed.amplitude[term] * shift[site]
        _exponents(x, modes.local, drive, shift, static, exponents)

        for row in range(states):
            for mode in range(linked):
                amount = x[row, modes.site[mode]] - shift[modes.site[mode]]
                if amount != 0:
                    _shear(ladder, mode, -amount * modes.lowering[mode], row < 0, state, row, powers)
        if guides:
            norm = 1e-300
            for row in range(states):
                growth = np.exp(2 * exponents[row].real)
                for column in range(guides):
                    norm += growth * (state[row, 0, column] ** 2 + state[row, 1, column] ** 2)
            guide.scale[step] = 1 / np.sqrt(norm)
        for row in range(states):
            common, lowered = cmath.exp(exponents[row]) * guide.scale[step], 0j
            for site in range(
                len(modes.beyond) if linked else 0
            ):  # the closure of propagation/kernel/step.py
                moved = x[row, site] - manifold.following * displacement[site]
                lowered -= (x[row, site] - shift[site]) * moved * modes.beyond[site]
            second, last = common * (1 + lowered**2 / 2), common * cmath.exp(lowered)
            for auxiliary in range(auxiliaries):
                if auxiliary >= ladder.below_top:
                    common = second if auxiliary < ladder.top else last
                factor = fill(common * ladder.decay[auxiliary], row)
                for lane in range(auxiliary * width, (auxiliary + 1) * width, LANES):
                    store(state, row, lane, factor * load(state, row, lane))
            for mode in range(linked):
                amount = x[row, modes.site[mode]] - manifold.following * displacement[modes.site[mode]]
                if amount != 0:
                    _shear(ladder, mode, amount * modes.raising[mode], row >= 0, state, row, powers)
        for mode in range(len(modes.site)):
            site, decay, feeding = modes.site[mode], modes.decay[mode], modes.feeding[mode]
            fields[0, mode] = fields[0, mode] * decay.conjugate() + feeding.conjugate() * shift[site]
            fields[1, mode] = fields[1, mode] * decay + feeding * manifold.following * displacement[site]

        _electronic_step(manifold, state, spare)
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
