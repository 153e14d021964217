"""The step of `step.py` for baths with any operators, one layer after another.

In the basis of its layer, a bath couples to each state by a number x, which takes the place of the 1 on its
own site. Here ℓ and m count from the bath's offset. `baths` is a second scratch, with a row for each.
"""

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry, loop
from hopsfarm.compiled.lanes import abs2, at, exponentials, fill, load, plus_product, store
from hopsfarm.propagation.kernel.step import (
    SCALE,
    all_lanes,
    electronic_step,
    normalise,
    read,
    remember,
    set_exponents,
    weigh,
)
from hopsfarm.propagation.kernel.structures import (
    Couplings,
    Drive,
    Feedback,
    Ladder,
    Modes,
    Rotations,
    Scratch,
    Sites,
    State,
)


@loop
def rotate(rotations: Rotations, number: int, count: int, source: np.ndarray, target: np.ndarray) -> None:
    """The first `count` rows, by one of the matrices."""
    lanes = all_lanes()
    for state in range(count):
        total, row = fill(0j, lanes), number * count + state
        for link in range(at(rotations.start, row), at(rotations.start, row + 1)):
            total += at(rotations.value, link) * load(source, at(rotations.column, link), lanes)
        store(target, state, lanes, total)


@loop
def _rotate_all(rotations: Rotations, number: int, chi: np.ndarray, work: Scratch) -> None:
    lanes, count = all_lanes(), len(work.gain)
    for first in range(0, len(chi), count):
        for state in range(count):
            store(work.rows, state, lanes, load(chi, first + state, lanes))
        rotate(rotations, number, count, work.rows, chi[first:])


@loop
def _set_gains(on: Couplings, layer: int, sites: Sites, baths: Scratch, work: Scratch) -> None:
    lanes, common = all_lanes(), fill(0.0, all_lanes())
    for place in range(on.first[layer], on.first[layer + 1]):
        common -= load(baths.gain, at(on.bath, place), lanes) * at(on.offset, at(on.bath, place))
    for state in range(len(work.gain)):
        store(work.gain, state, lanes, common - at(sites.loss, state) * np.float32(layer == 0))
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        gain = load(baths.gain, bath, lanes)
        for entry_ in range(at(on.start, bath), at(on.start, bath + 1)):
            state = at(on.state, entry_)
            store(work.gain, state, lanes, load(work.gain, state, lanes) + gain * at(on.weight, entry_))


@loop
def _set_state_exponents(
    on: Couplings, layer: int, sites: Sites, drive: Drive, baths: Scratch, work: Scratch
) -> None:
    """From those of the baths, and their ℓ."""
    lanes, count, common = all_lanes(), len(work.gain), fill(0j, all_lanes())
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        pull = load(baths.shift, bath, lanes) * (2 * at(on.sites.local, bath).real)
        store(baths.rows, bath, lanes, load(baths.exponents, bath, lanes) + pull)
        common -= load(baths.rows, bath, lanes) * at(on.offset, bath)
    for state in range(count):
        own = common - at(on.local, layer * count + state)
        if layer == 0:
            own += load(drive.disorder, state, lanes) * np.complex64(-1j) - at(sites.loss, state)
        store(work.exponents, state, lanes, own)
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        field = load(baths.rows, bath, lanes)
        for entry_ in range(at(on.start, bath), at(on.start, bath + 1)):
            state = at(on.state, entry_)
            added = field * at(on.weight, entry_)
            store(work.exponents, state, lanes, load(work.exponents, state, lanes) + added)


@loop
def _expect(on: Couplings, layer: int, populations: np.ndarray, out: np.ndarray) -> None:
    lanes = all_lanes()
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        mean = fill(-at(on.offset, bath), lanes)
        for entry_ in range(at(on.start, bath), at(on.start, bath + 1)):
            mean += load(populations, at(on.state, entry_), lanes) * at(on.weight, entry_)
        store(out, bath, lanes, mean)


@loop
def _foresee(on: Couplings, layer: int, modes: Modes, chi: np.ndarray, baths: Scratch, work: Scratch) -> None:
    """Move ℓ to the middle of the step."""
    lanes, count = all_lanes(), len(work.gain)
    for state in range(count):
        store(work.rows, state, lanes, load(chi, state, lanes))
    for place in range(on.first[layer], on.first[layer + 1] if len(chi) > count else 0):
        bath = at(on.bath, place)
        for mode in range(at(on.first_mode, bath), at(on.first_mode, bath + 1)):
            first, size = (1 + mode) * count, at(modes.lowering, mode)
            amount = (load(baths.shift, bath, lanes) + at(on.offset, bath)) * size
            for state in range(count):
                added = amount * load(chi, first + state, lanes)
                store(work.rows, state, lanes, load(work.rows, state, lanes) + added)
            for entry_ in range(at(on.start, bath), at(on.start, bath + 1)):
                state = at(on.state, entry_)
                taken = size * at(on.weight, entry_) * load(chi, first + state, lanes)
                store(work.rows, state, lanes, load(work.rows, state, lanes) - taken)
    for state in range(count):
        growth = exponentials(load(work.real_parts, 2 * state, lanes) * 2.0)[0]
        store(work.populations, state, lanes, growth * abs2(load(work.rows, state, lanes)))
    normalise(work.populations, count > 0, work.numbers)
    _expect(on, layer, work.populations, baths.populations)
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        middle = (load(baths.shift, bath, lanes) + load(baths.populations, bath, lanes)) * 0.5
        store(baths.shift, bath, lanes, middle)


@loop
def _feed(on: Couplings, layer: int, feedback: Feedback, state: State, baths: Scratch) -> None:
    lanes, parts = all_lanes(), state.fed.reshape(2 * len(state.fed), state.fed.shape[2])
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        shift = load(baths.shift, bath, lanes)
        angle = shift * at(feedback.local, bath)
        for term in range(at(on.first_fed, bath), at(on.first_fed, bath + 1)):
            angle += load(parts, 2 * term + 1, lanes)
            added, memory = shift * at(feedback.amplitude, term), load(state.fed, term, lanes)
            store(state.fed, term, lanes, plus_product(added, at(feedback.decay, term), memory))
        store(baths.exponents, bath, lanes, load(baths.exponents, bath, lanes) + angle * np.complex64(-2j))


@loop
def _shear(
    on: Couplings,
    ladder: Ladder,
    bath: int,
    mode: int,
    size: complex,
    shifts: np.ndarray,
    up: bool,
    chi: np.ndarray,
    work: Scratch,
) -> None:
    """exp((x − shift) size a†), or with a, in place. Most states have x = 0."""
    lanes, count, powers, depth = all_lanes(), len(work.gain), work.powers, ladder.depth
    first, stop = at(on.start, bath), at(on.start, bath + 1)
    elsewhere = (load(shifts, bath, lanes) + at(on.offset, bath)) * -size
    value = elsewhere
    for power in range(depth):
        store(powers, power, lanes, value)
        value = value * elsewhere
    for entry_ in range(first, stop):
        value = here = elsewhere + size * at(on.weight, entry_)
        for power in range(depth):
            store(powers, (1 + entry_ - first) * depth + power, lanes, value - load(powers, power, lanes))
            value = value * here
    begin, last = at(ladder.start, mode), at(ladder.start, mode + 1) - 1
    for number in range(last + 1 - begin):
        term = last - number if up else begin + number
        lower, upper = at(ladder.lower, term) * count, at(ladder.upper, term) * count
        source, target = (lower, upper) if up else (upper, lower)
        power, factor = at(ladder.power, term) - 1, at(ladder.factor, term)
        amount = load(powers, power, lanes) * factor
        for state in range(count):
            added = amount * load(chi, source + state, lanes)
            store(chi, target + state, lanes, load(chi, target + state, lanes) + added)
        for entry_ in range(first, stop):
            state, row = at(on.state, entry_), (1 + entry_ - first) * depth + power
            added = load(powers, row, lanes) * factor * load(chi, source + state, lanes)
            store(chi, target + state, lanes, load(chi, target + state, lanes) + added)


@loop
def _close(on: Couplings, layer: int, ladder: Ladder, state: State, baths: Scratch, work: Scratch) -> None:
    """As in `step.py`, for the modes of one layer."""
    lanes, count, chi, common = all_lanes(), len(work.gain), state.chi, fill(0j, all_lanes())
    for own in range(count):
        store(work.rows, own, lanes, common)
    for place in range(on.first[layer], on.first[layer + 1]):
        bath = at(on.bath, place)
        offset, beyond = at(on.offset, bath), at(on.sites.beyond, bath)
        shift, moved = load(baths.shift, bath, lanes) + offset, load(state.displacement, bath, lanes) + offset
        common += shift * moved * beyond
        for entry_ in range(at(on.start, bath), at(on.start, bath + 1)):
            own, x = at(on.state, entry_), at(on.weight, entry_)
            store(work.rows, own, lanes, load(work.rows, own, lanes) + (shift + moved - x) * (beyond * x))
    for own in range(count):
        lowered = load(work.rows, own, lanes) - common
        second, last = lowered * lowered * 0.5 + 1.0, exponentials(lowered)[0]
        for row in range(ladder.below_top * count + own, len(chi), count):
            store(chi, row, lanes, (second if row < ladder.top * count else last) * load(chi, row, lanes))


@loop
def _shear_layer(
    on: Couplings, layer: int, modes: Modes, ladder: Ladder, state: State, baths: Scratch, work: Scratch
) -> None:
    for turn in range(2):
        up = turn > 0
        if up and len(on.sites.beyond):
            _close(on, layer, ladder, state, baths, work)
        shifts = state.displacement if up else baths.shift
        for place in range(on.first[layer], on.first[layer + 1]):
            bath = at(on.bath, place)
            for mode in range(at(on.first_mode, bath), at(on.first_mode, bath + 1)):
                size = at(modes.raising, mode) if up else -at(modes.lowering, mode) + np.complex64(0)
                _shear(on, ladder, bath, mode, size, shifts, up, state.chi, work)


@entry
def advance_layers(
    on: Couplings,
    baths: Scratch,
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
    """As `advance`. The rows of `drive` are by bath, but its disorder is by site."""
    lanes, count, layers, chi = all_lanes(), len(work.gain), len(on.first) - 1, state.chi
    waiting, measured = len(detectors) == 0, len(modes.site) + len(feedback.local) > 0
    noise = Drive(drive.series, drive.rows, drive.row_of_site, drive.sign, on.still)
    for step in range(first, stop):
        set_exponents(on.sites, modes, noise, as_int(step), state, baths)
        for turn in range(layers):
            layer = as_int(layers - 1 - turn if step % 2 else turn)
            if layer:
                _rotate_all(on.rotations, 2 * layer - 2, chi, work)
            if waiting:
                _set_gains(on, layer, sites, baths, work)
                weigh(state, work)
                _expect(on, layer, work.shift, baths.shift)
                if measured:
                    _set_state_exponents(on, layer, sites, drive, baths, work)
                    _foresee(on, layer, modes, chi, baths, work)
            else:
                store(work.numbers, SCALE, lanes, 1.0)
                for place in range(on.first[layer], on.first[layer + 1]):
                    store(baths.shift, at(on.bath, place), lanes, 0.0)
                for own in range(count):
                    store(work.populations, own, lanes, abs2(load(chi, own, lanes)))
                normalise(work.populations, waiting, work.numbers)
                _expect(on, layer, work.populations, baths.populations)
            if len(feedback.local):
                _feed(on, layer, feedback, state, baths)
            _set_state_exponents(on, layer, sites, drive, baths, work)
            if len(chi) > count:
                _shear_layer(on, layer, modes, ladder, state, baths, work)
            for own in range(count):
                factor = exponentials(load(work.exponents, own, lanes))[0] * load(work.numbers, SCALE, lanes)
                for row in range(own, len(chi), count):
                    store(chi, row, lanes, factor * load(chi, row, lanes))
            if layer:
                _rotate_all(on.rotations, 2 * layer - 1, chi, work)
        for own in range(count):
            store(work.exponents, own, lanes, fill(1 + 0j, lanes))
        electronic_step(sites, ladder, chi, work)
        if len(modes.site):
            remember(modes, np.float64(0), baths.populations, state, baths)
        read(state, count, step - first, detectors, readings, weights)
