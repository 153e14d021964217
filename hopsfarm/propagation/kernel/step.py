"""Eight dyads side by side. A step is the bath's, which is exact while H is frozen, and then H's.

With x = 1 on a mode's own site, ℓ the shift of the noise and m that of the modes, each mode gives

    decay^(a†a) · exp((x − m) raising a†) · exp(−(x − ℓ) lowering a) · exp(x (ξ − η))

During t₂, ℓ is the dyad's population, as in non-linear HOPS. During t₃ it is the ground state's x, so that
a lowered bra stays as it is, and each half of the lanes is a ket. A stand-in also feeds ℓ back as a phase.
"""

import math

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry, inline, loop
from hopsfarm.compiled.lanes import WIDE_LANES, Wide, abs2, at, exponentials, fill, load, plus_product, store
from hopsfarm.propagation.kernel.structures import (
    DYADS,
    GAIN,
    GAIN_APART,
    MEASURED,
    TURN,
    TURN_APART,
    Drive,
    Feedback,
    Ladder,
    Modes,
    Scratch,
    Sites,
    State,
)

_NORM, _INVERSE, SCALE, _BEFORE = range(4)  # rows of Scratch.numbers


@inline
def all_lanes() -> Wide:
    return Wide(as_int(0), as_int(WIDE_LANES))


@loop
def set_exponents(sites: Sites, modes: Modes, drive: Drive, step: int, state: State, work: Scratch) -> None:
    lanes, series, apart = all_lanes(), drive.series, len(drive.series) // 5
    for site in range(len(sites.local)):
        row = step * drive.rows + at(drive.row_of_site, site)
        turn, twist = load(series, TURN * apart + row, 0), load(series, TURN_APART * apart + row, 0)
        gain, tilt = load(series, GAIN * apart + row, 0), load(series, GAIN_APART * apart + row, 0)
        measured = load(series, MEASURED * apart + row, 0)
        for half in range(2):
            own = (gain + tilt) * drive.sign - at(sites.loss, site)
            store(work.gain, site, half * DYADS, own)
            store(work.real_parts, 2 * site, half * DYADS, own + measured * drive.sign)
            angle = (twist - turn) * drive.sign - load(drive.disorder, site, half * DYADS)
            store(work.real_parts, 2 * site + 1, half * DYADS, angle)
            twist, tilt = twist * -1.0, tilt * -1.0
        local = at(sites.local, site) * (1 - sites.mean)
        store(work.exponents, site, lanes, load(work.exponents, site, lanes) - local)
    for mode in range(len(modes.site)):
        site = at(modes.site, mode)
        field = load(state.fields, 2 * mode, lanes) - load(state.fields, 2 * mode + 1, lanes)
        store(work.exponents, site, lanes, load(work.exponents, site, lanes) + field)


@loop
def normalise(populations: np.ndarray, paired: bool, numbers: np.ndarray) -> None:
    """With `paired`, ket and bra count as one. Their norm is left in `numbers`."""
    lanes = all_lanes()
    norm = fill(1e-30, lanes)
    for site in range(len(populations)):
        if paired:
            both = load(populations, site, 0) + load(populations, site, DYADS)
            store(populations, site, 0, both)
            store(populations, site, DYADS, both)
        norm += load(populations, site, lanes)
    store(numbers, _NORM, lanes, norm)
    for lane in range(WIDE_LANES):
        numbers[_INVERSE, lane] = 1 / numbers[_NORM, lane]
    for site in range(len(populations)):
        store(populations, site, lanes, load(populations, site, lanes) * load(numbers, _INVERSE, lanes))


@loop
def weigh(state: State, work: Scratch) -> None:
    """What the gains do to the norm goes into the weight. It leaves the populations after them in ℓ."""
    lanes, numbers = all_lanes(), work.numbers
    before = fill(1e-30, lanes)
    for site in range(len(work.gain)):
        population = abs2(load(state.chi, site, lanes))
        before += population
        store(work.shift, site, lanes, population * exponentials(load(work.gain, site, lanes) * 2.0)[0])
    store(numbers, _BEFORE, lanes, before)
    normalise(work.shift, len(state.weight) > 0, numbers)
    for lane in range(DYADS):
        state.weight[lane] *= numbers[_NORM, lane] / (numbers[_BEFORE, lane] + numbers[_BEFORE, lane + DYADS])
        numbers[SCALE, lane] = numbers[SCALE, lane + DYADS] = math.sqrt(numbers[_INVERSE, lane])


@loop
def _foresee(sites: Sites, modes: Modes, state: State, work: Scratch) -> None:
    """Move ℓ to the middle of the step."""
    lanes, count = all_lanes(), len(sites.local)
    for site in range(count):
        store(work.rows, site, lanes, load(state.chi, site, lanes))
    for mode in range(len(modes.site) if len(state.chi) > count else 0):
        own, first, size = at(modes.site, mode), (1 + mode) * count, at(modes.lowering, mode)
        amount = load(work.shift, own, lanes) * size
        for site in range(count):
            added = amount * load(state.chi, first + site, lanes)
            store(work.rows, site, lanes, load(work.rows, site, lanes) + added)
        store(work.rows, own, lanes, load(work.rows, own, lanes) - size * load(state.chi, first + own, lanes))
    for site in range(count):
        pull = load(work.shift, site, lanes) * (2 * at(sites.local, site).real)
        growth = exponentials((load(work.real_parts, 2 * site, lanes) + pull) * 2.0)[0]
        store(work.populations, site, lanes, growth * abs2(load(work.rows, site, lanes)))
    normalise(work.populations, count > 0, work.numbers)
    for site in range(count):
        middle = (load(work.shift, site, lanes) + load(work.populations, site, lanes)) * 0.5
        store(work.shift, site, lanes, middle)


@loop
def _shear(
    ladder: Ladder,
    mode: int,
    own: int,
    size: complex,
    shifts: np.ndarray,
    up: bool,
    chi: np.ndarray,
    powers: np.ndarray,
) -> None:
    """exp((x − shift) size a†), or with a, in place. In this order no term reads what another has changed."""
    lanes, count = all_lanes(), len(shifts)
    elsewhere = load(shifts, own, lanes) * -size
    here, first, second = elsewhere + size, elsewhere, elsewhere + size
    for power in range(1, ladder.depth + 1):
        store(powers, 2 * power, lanes, first)
        store(powers, 2 * power + 1, lanes, second - first)
        first, second = first * elsewhere, second * here
    begin, last = at(ladder.start, mode), at(ladder.start, mode + 1) - 1
    for number in range(last + 1 - begin):
        term = last - number if up else begin + number
        lower, upper = at(ladder.lower, term) * count, at(ladder.upper, term) * count
        source, target = (lower, upper) if up else (upper, lower)
        row, factor = 2 * at(ladder.power, term), at(ladder.factor, term)
        amount = load(powers, row, lanes) * factor
        for site in range(count):
            store(
                chi,
                target + site,
                lanes,
                load(chi, target + site, lanes) + amount * load(chi, source + site, lanes),
            )
        amount = load(powers, row + 1, lanes) * factor
        store(
            chi, target + own, lanes, load(chi, target + own, lanes) + amount * load(chi, source + own, lanes)
        )


@loop
def _close(sites: Sites, ladder: Ladder, state: State, work: Scratch) -> None:
    """The last two tiers get what the missing ones would lower into them, were all modes at rest.

    So a site that the excitation has not yet chosen has its right energy at any depth.
    """
    lanes, count, chi = all_lanes(), len(sites.local), state.chi
    common = fill(0j, lanes)
    for site in range(count):
        both = load(work.shift, site, lanes) * load(state.displacement, site, lanes)
        common += both * at(sites.beyond, site)
    for site in range(count):
        own = load(work.shift, site, lanes) + load(state.displacement, site, lanes) - 1.0
        lowered = own * at(sites.beyond, site) - common
        second, last = lowered * lowered * 0.5 + 1.0, exponentials(lowered)[0]
        for row in range(ladder.below_top * count + site, ladder.top * count, count):
            store(chi, row, lanes, second * load(chi, row, lanes))
        for row in range(ladder.top * count + site, len(chi), count):
            store(chi, row, lanes, last * load(chi, row, lanes))


@loop
def _feed(feedback: Feedback, mean: float, state: State, work: Scratch) -> None:
    lanes, turn = all_lanes(), np.complex64(-2j)
    for site in range(len(feedback.local)):
        angle = (load(work.shift, site, lanes) - mean) * at(feedback.local, site)
        store(work.exponents, site, lanes, load(work.exponents, site, lanes) + angle * turn)
    parts = state.fed.reshape(2 * len(state.fed), WIDE_LANES)
    for term in range(len(feedback.site)):
        site = at(feedback.site, term)
        angle = load(parts, 2 * term + 1, lanes)
        store(work.exponents, site, lanes, load(work.exponents, site, lanes) + angle * turn)
        added = (load(work.shift, site, lanes) - mean) * at(feedback.amplitude, term)
        store(
            state.fed,
            term,
            lanes,
            plus_product(added, at(feedback.decay, term), load(state.fed, term, lanes)),
        )


@loop
def electronic_step(sites: Sites, ladder: Ladder, chi: np.ndarray, work: Scratch) -> None:
    """Two auxiliaries at a time, so that their sums do not wait for each other."""
    lanes, count, auxiliaries = all_lanes(), len(sites.local), len(ladder.decay)
    for auxiliary in range(0, auxiliaries, 2):
        first, pair = auxiliary * count, auxiliary + 1 < auxiliaries
        for other in range(2 if pair else 1):
            decay = at(ladder.decay, auxiliary + other)
            for site in range(count):
                value = load(work.exponents, site, lanes) * load(chi, first + other * count + site, lanes)
                store(work.rows, other * count + site, lanes, decay * value)
        for site in range(count):
            total = second = fill(0j, lanes)
            if pair:
                for link in range(at(sites.start, site), at(sites.start, site + 1)):
                    element, column = at(sites.value, link), at(sites.column, link)
                    total = plus_product(total, element, load(work.rows, column, lanes))
                    second = plus_product(second, element, load(work.rows, count + column, lanes))
                store(chi, first + count + site, lanes, second)
            else:
                for link in range(at(sites.start, site), at(sites.start, site + 1)):
                    element, column = at(sites.value, link), at(sites.column, link)
                    total = plus_product(total, element, load(work.rows, column, lanes))
            store(chi, first + site, lanes, total)


@loop
def remember(modes: Modes, mean: float, followed: np.ndarray, state: State, work: Scratch) -> None:
    lanes, fields = all_lanes(), state.fields
    for mode in range(len(modes.site)):
        site, decay, amplitude = at(modes.site, mode), at(modes.decay, mode), at(modes.amplitude, mode)
        shift = load(work.shift, site, lanes) - mean
        displacement = load(state.displacement, site, lanes) - mean
        xi = decay.conjugate() * load(fields, 2 * mode, lanes) + amplitude.conjugate() * shift
        store(fields, 2 * mode, lanes, xi)
        store(
            fields, 2 * mode + 1, lanes, decay * load(fields, 2 * mode + 1, lanes) + amplitude * displacement
        )
    for site in range(len(followed)):
        now = load(state.displacement, site, lanes)
        store(state.displacement, site, lanes, now + (load(followed, site, lanes) - now) * modes.lag)


@inline
def read(
    state: State, count: int, step: int, detectors: np.ndarray, readings: np.ndarray, weights: np.ndarray
) -> None:
    lanes, signals = all_lanes(), len(detectors) // count
    for signal in range(signals):
        total = fill(0j, lanes)
        for site in range(count):
            total += load(detectors, signal * count + site, lanes) * load(state.chi, site, lanes)
        store(readings, step * signals + signal, lanes, total)
    if len(weights):
        for site in range(count):
            store(readings, step * count + site, lanes, load(state.chi, site, lanes))
        for lane in range(DYADS):
            weights[step, lane] = state.weight[lane]


@entry
def advance(
    sites: Sites,
    modes: Modes,
    feedback: Feedback,
    ladder: Ladder,
    drive: Drive,
    first: int,
    stop: int,
    state: State,
    work: Scratch,
    detectors: np.ndarray,
    readings: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Through some steps of t₂ or, if there are `detectors`, of t₃. Each step then fills a row of `readings`.

    detectors: (signals × sites, 2, lanes). readings: (steps × signals, 2, lanes). If t₂ has `weights` to
    fill, (steps, DYADS), its readings are the amplitudes of the sites.
    """
    lanes, count = all_lanes(), len(sites.local)
    linked = len(modes.site) if len(ladder.decay) > 1 else 0
    waiting, measured = len(detectors) == 0, len(modes.site) + len(feedback.local) > 0
    for step in range(first, stop):
        set_exponents(sites, modes, drive, step, state, work)
        if waiting:
            weigh(state, work)
            if measured:
                _foresee(sites, modes, state, work)
        else:
            store(work.numbers, SCALE, lanes, 1.0)
            for site in range(count):
                store(work.shift, site, lanes, sites.mean)
                store(work.populations, site, lanes, abs2(load(state.chi, site, lanes)))
            if len(modes.site):
                normalise(work.populations, waiting, work.numbers)
        _feed(feedback, sites.mean, state, work)
        for site in range(count):
            pull = (load(work.shift, site, lanes) - sites.mean) * (2 * at(sites.local, site).real)
            factor = exponentials(load(work.exponents, site, lanes) + pull)[0]
            store(work.exponents, site, lanes, factor * load(work.numbers, SCALE, lanes))
        for turn in range(2 * linked):
            mode, up = turn % linked, turn >= linked
            if turn == linked and len(sites.beyond):
                _close(sites, ladder, state, work)
            size = at(modes.raising, mode) if up else -at(modes.lowering, mode) + np.complex64(0)
            shifts = state.displacement if up else work.shift
            _shear(ladder, mode, at(modes.site, mode), size, shifts, up, state.chi, work.powers)
        electronic_step(sites, ladder, state.chi, work)
        if len(modes.site):
            remember(modes, sites.mean, work.populations, state, work)
        read(state, count, step - first, detectors, readings, weights)
