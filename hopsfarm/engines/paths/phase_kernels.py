"""The noise of sixteen paths: their phases φ from normal numbers, and the factors exp(∓iφ)."""

from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import entry, loop
from hopsfarm.compiled.lanes import at, exponentials, fill, load, store, times_minus_i
from hopsfarm.engines.paths.kernels import NOISE_ROWS, _all


class Mixing(NamedTuple):
    """The phase of each state in each layer, from those of the baths: a real matrix, by compressed rows."""

    start: np.ndarray
    bath: np.ndarray
    weight: np.ndarray
    offset: np.ndarray  # by bath: what is taken off its weights in the first layer
    states: int
    gain: np.ndarray  # (3, rows) by leg: what multiplies a state in each segment, beside its noise


@loop
def _subtract_mean(normals: np.ndarray, sites: int) -> None:
    lanes, count = _all(), len(normals) // sites
    for normal in range(count):
        mean = fill(0.0, lanes)
        for site in range(sites):
            mean += load(normals, site * count + normal, lanes)
        mean = mean * (1 / sites)
        for site in range(sites):
            row = site * count + normal
            store(normals, row, lanes, load(normals, row, lanes) - mean)


@entry
def draw_phases(panels: np.ndarray, kinds: np.ndarray, normals: np.ndarray, phases: np.ndarray) -> None:
    """φ = A × normals, by segment and bath."""
    _phases(panels, kinds, normals, phases)


@loop
def _phases(panels: np.ndarray, kinds: np.ndarray, normals: np.ndarray, direct: np.ndarray) -> None:
    sites, count, lanes = len(kinds), panels.shape[2], _all()
    for site in range(sites):
        own = panels[kinds[site]]
        for panel in range(len(own)):
            first = second = third = fill(0j, lanes)
            for normal in range(count):
                x, place = load(normals, site * count + normal, lanes), (panel * count + normal) * NOISE_ROWS
                first += at(own, place) * x
                second += at(own, place + 1) * x
                third += at(own, place + 2) * x
            row = panel * NOISE_ROWS * sites + site
            store(direct, row, lanes, first)
            store(direct, row + sites, lanes, second)
            store(direct, row + 2 * sites, lanes, third)


@entry
def draw_factors(
    panels: np.ndarray, kinds: np.ndarray, alike: bool, normals: np.ndarray, factors: np.ndarray
) -> None:
    """factors[0] = exp(−iφ) and factors[1] = exp(iφ) by segment and site, for φ = A × normals."""
    sites, lanes, direct, opposite = len(kinds), _all(), factors[0], factors[1]
    if alike:
        _subtract_mean(normals, sites)
    _phases(panels, kinds, normals, direct)
    for row in range(panels.shape[1] * NOISE_ROWS * sites):
        plus, minus = exponentials(times_minus_i(load(direct, row, lanes)))
        store(direct, row, lanes, plus)
        store(opposite, row, lanes, minus)


@entry
def mix_factors(
    mixing: Mixing, order: np.ndarray, legs: np.ndarray, phases: np.ndarray, factors: np.ndarray
) -> None:
    """The same by segment, layer and state. By `order`, each bath takes the phases of another."""
    lanes, baths, rows, direct, opposite = _all(), len(order), len(mixing.start) - 1, factors[0], factors[1]
    for segment in range(len(legs)):
        common = fill(0j, lanes)
        for bath in range(len(mixing.offset)):
            common -= at(mixing.offset, bath) * load(phases, segment * baths + at(order, bath), lanes)
        for row in range(rows):
            phase = common if row < mixing.states else fill(0j, lanes)
            for link in range(at(mixing.start, row), at(mixing.start, row + 1)):
                source = segment * baths + at(order, at(mixing.bath, link))
                phase += at(mixing.weight, link) * load(phases, source, lanes)
            plus, minus = exponentials(times_minus_i(phase))
            gain = at(mixing.gain, at(legs, segment) * rows + row)
            store(direct, segment * rows + row, lanes, gain * plus)
            store(opposite, segment * rows + row, lanes, gain * minus)
