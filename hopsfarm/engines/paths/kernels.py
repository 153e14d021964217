"""Sixteen paths side by side, one in each vector lane: ψ ← exp(−iφₖ) exp(−iHΔₖ) ψ.

The half steps at the ends of the contour are already in the sources and the detectors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import as_int, entry, inline, loop
from hopsfarm.compiled.lanes import (
    COMPLEX,
    WIDE_LANES,
    Wide,
    abs2,
    aligned_zeros,
    at,
    exponentials,
    fill,
    load,
    plus_product,
    store,
)
from hopsfarm.compiled.lanes import total as sum_of_lanes
from hopsfarm.propagation.kernel.structures import Rotations

PATHS = WIDE_LANES
# As many rows of a product at once as the registers hold.
NOISE_ROWS, DENSE_ROWS = 3, 2
# The steps of a propagator. Those of the three legs come first: a slice of imaginary time or of the bra, one
# of the ket's wait, and a step of the last leg. TURN excites the ket, and CORNER enters the last leg.
SLICE, WAIT, STEP, TURN, CORNER = range(5)
_SLICES_BETWEEN_RESCALINGS = 8  # so few cannot overflow single precision


class Propagator(NamedTuple):
    """exp(−iHΔ) for each kind of step, as dense matrices or as polynomials in a sparse H."""

    dense: np.ndarray  # (5, panels, sites, DENSE_ROWS); empty if sparse
    coefficients: np.ndarray  # (5, degree + 1), from the highest power down
    row_start: np.ndarray
    neighbor: np.ndarray
    element: np.ndarray
    rotations: Rotations  # for baths that shake the couplings


class Variants(NamedTuple):
    """Paths that share one draw of the noise. The odd ones take it with the opposite sign."""

    noise_of_site: np.ndarray  # (variants, sites)
    disorder: np.ndarray  # (variants or 1, sites, PATHS) energies
    # By leg: exp(gain + turn × disorder) multiplies a site in each segment, beside its noise.
    gain: np.ndarray  # (3, sites)
    turn: np.ndarray  # (3,)


class Workspace(NamedTuple):
    states: np.ndarray  # (6, sites + 1, 2, PATHS): three wave functions, and the static factors of each leg
    lanes: np.ndarray  # (1, PATHS)
    scale: np.ndarray  # (PATHS,) doubles: what the wave function has been divided by


def in_panels(matrices: np.ndarray, rows: int) -> np.ndarray:
    """(count, m, n) as (count, ⌈m/rows⌉, n, rows), the order in which a product reads them."""
    count, height, width = matrices.shape
    padded = np.pad(matrices.astype(COMPLEX), [(0, 0), (0, -height % rows), (0, 0)])
    return np.ascontiguousarray(padded.reshape(count, -1, rows, width).swapaxes(2, 3))


def workspace(sites: int) -> Workspace:
    return Workspace(aligned_zeros(6, sites + 1, 2), aligned_zeros(1), np.ones(PATHS))


@inline
def _all() -> Wide:
    return Wide(as_int(0), as_int(PATHS))


@loop
def _dense_product(matrix: np.ndarray, psi: np.ndarray, image: np.ndarray) -> None:
    lanes, sites = _all(), matrix.shape[1]
    for panel in range(len(matrix)):
        first = second = fill(0j, lanes)
        for site in range(sites):
            value, place = load(psi, site, lanes), (panel * sites + site) * DENSE_ROWS
            first = plus_product(first, at(matrix, place), value)
            second = plus_product(second, at(matrix, place + 1), value)
        store(image, DENSE_ROWS * panel, lanes, first)
        store(image, DENSE_ROWS * panel + 1, lanes, second)


@loop
def _horner_stage(
    h: Propagator, factor: Any, inner: np.ndarray, term: complex, psi: np.ndarray, image: np.ndarray
) -> None:
    """image = factor × H inner + term × ψ."""
    lanes = _all()
    for site in range(len(h.row_start) - 1):
        total = fill(0j, lanes)
        for link in range(at(h.row_start, site), at(h.row_start, site + 1)):
            total += at(h.element, link) * load(inner, at(h.neighbor, link), lanes)
        if factor != 1:
            total = factor * total
        store(image, site, lanes, plus_product(total, term, load(psi, site, lanes)))


@inline
def evolve(h: Propagator, kind: int, psi: np.ndarray, image: np.ndarray, spare: np.ndarray) -> None:
    """image = exp(−iHΔ) ψ."""
    if len(h.dense):
        _dense_product(h.dense[kind], psi, image)
    else:
        terms = h.coefficients[kind]
        if len(terms) % 2:  # so that the last stage writes into the image
            image, spare = spare, image
        _horner_stage(h, terms[0], psi, terms[1], psi, image)
        for power in range(2, len(terms)):
            image, spare = spare, image
            _horner_stage(h, COMPLEX(1), spare, terms[power], psi, image)


@loop
def _segment(
    h: Propagator, kind: int, states: np.ndarray, noise: np.ndarray, noise_of_site: np.ndarray
) -> None:
    """Take states[0] through one segment, whose noise starts at the first row of `noise`."""
    lanes, psi, image = _all(), states[0], states[1]
    evolve(h, kind, psi, image, states[2])
    static = states[3 + (kind if kind <= STEP else kind - 2)]
    for site in range(len(noise_of_site)):
        factor = load(noise, at(noise_of_site, site), lanes) * load(static, site, lanes)
        store(psi, site, lanes, factor * load(image, site, lanes))


@loop
def _rotate(rotations: Rotations, number: int, sites: int, psi: np.ndarray, image: np.ndarray) -> None:
    lanes = _all()
    for site in range(sites):
        total, row = fill(0j, lanes), number * sites + site
        for link in range(at(rotations.start, row), at(rotations.start, row + 1)):
            total += at(rotations.value, link) * load(psi, at(rotations.column, link), lanes)
        store(image, site, lanes, total)


@loop
def _in_layers(
    h: Propagator, kind: int, states: np.ndarray, noise: np.ndarray, sites: int, back: bool
) -> None:
    """As `_segment`. The layers act in turn, or `back` from the last."""
    lanes, psi, image, last = _all(), states[0], states[1], h.rotations.layers
    evolve(h, kind, psi, image, states[2])
    for site in range(sites):
        store(psi, site, lanes, load(image, site, lanes))
    static = states[3 + (kind if kind <= STEP else kind - 2)]
    for turn in range(last + 1):
        layer = last - turn if back else turn
        if layer:
            _rotate(h.rotations, 2 * layer - 2, sites, psi, image)
            for site in range(sites):
                store(image, site, lanes, load(noise, layer * sites + site, lanes) * load(image, site, lanes))
            _rotate(h.rotations, 2 * layer - 1, sites, image, psi)
        else:
            for site in range(sites):
                factor = load(noise, site, lanes) * load(static, site, lanes)
                store(psi, site, lanes, factor * load(psi, site, lanes))


@inline
def _step(
    h: Propagator, kind: int, states: np.ndarray, noise: np.ndarray, segment: int, order: np.ndarray
) -> None:
    first = segment * len(order) * (1 + h.rotations.layers)
    if h.rotations.layers:
        _in_layers(h, kind, states, noise[first:], len(order), segment % 2 > 0)
    else:
        _segment(h, kind, states, noise[first:], order)


@loop
def _set_static_factors(variants: Variants, variant: int, states: np.ndarray) -> None:
    lanes, disorder = _all(), variants.disorder[variant % len(variants.disorder)]
    for leg in range(3):
        static = states[3 + leg]
        for site in range(len(disorder)):
            exponent = variants.gain[leg, site] + variants.turn[leg] * load(disorder, site, lanes)
            store(static, site, lanes, exponentials(exponent)[0])


@loop
def _multiply_lanes(work: Workspace, sites: int) -> None:
    lanes, psi = _all(), work.states[0]
    for site in range(sites):
        store(psi, site, lanes, load(work.lanes, 0, lanes) * load(psi, site, lanes))


@loop
def _lead_in(
    h: Propagator, slices: int, turn: int, noise: np.ndarray, order: np.ndarray, work: Workspace
) -> None:
    """Boltzmann factors outrun single precision, so each path's size is moved into `work.scale`."""
    lanes, sites, psi = _all(), len(order), work.states[0]
    for lane in range(PATHS):
        work.scale[lane] = 1.0
    for segment in range(slices):
        kind = SLICE if segment < turn else TURN if segment == turn else WAIT
        _step(h, as_int(kind), work.states, noise, segment, order)
        if segment % _SLICES_BETWEEN_RESCALINGS == 0:
            norm = fill(0.0, lanes)
            for site in range(sites):
                norm += abs2(load(psi, site, lanes))
            store(work.lanes, 0, lanes, norm)
            for lane in range(PATHS):
                work.lanes[0, lane] = 1 / math.sqrt(work.lanes[0, lane] + 1e-30)
                work.scale[lane] /= work.lanes[0, lane]
            _multiply_lanes(work, sites)


@loop
def _detect(detectors: np.ndarray, psi: np.ndarray, point: int, readings: np.ndarray) -> None:
    lanes, (signals, sites) = _all(), detectors.shape
    for signal in range(signals):
        total = load(readings, point * signals + signal, lanes)
        for site in range(sites):
            total = plus_product(total, at(detectors, signal * sites + site), load(psi, site, lanes))
        store(readings, point * signals + signal, lanes, total)


@entry
def follow(
    h: Propagator,
    variants: Variants,
    first: int,
    stop: int,
    factors: np.ndarray,
    slices: int,
    turn: int,
    substeps: int,
    weights: np.ndarray,
    sources: np.ndarray,
    detectors: np.ndarray,
    work: Workspace,
    readings: np.ndarray,
) -> None:
    """Add some variants to `readings`, by stored time and signal.

    weights: by lane, after a lead-in. sources: (columns, sites).
    detectors: (2, columns, signals, sites), for t = 0 and for later times.
    """
    lanes, psi, sites = _all(), work.states[0], sources.shape[1]
    points = len(readings) // detectors.shape[2]
    for variant in range(first, stop):
        noise, order = factors[variant % 2], variants.noise_of_site[variant]
        _set_static_factors(variants, variant, work.states)
        for column in range(len(sources)):
            for site in range(sites):
                store(psi, site, lanes, sources[column, site])
            if slices:
                _lead_in(h, slices, turn, noise, order, work)
                for lane in range(PATHS):
                    work.lanes[0, lane] = work.scale[lane] * weights[lane]
                _multiply_lanes(work, sites)
            _detect(detectors[0, column], psi, as_int(0), readings)
            segment = slices
            for point in range(1, points):
                for _ in range(substeps):
                    kind = CORNER if segment == slices else STEP
                    _step(h, as_int(kind), work.states, noise, segment, order)
                    segment += 1
                _detect(detectors[1, column], psi, point, readings)


@entry
def trace(
    h: Propagator,
    variants: Variants,
    factors: np.ndarray,
    slices: int,
    color: np.ndarray,
    signs: np.ndarray,
    work: Workspace,
    traces: np.ndarray,
) -> None:
    """Add the imaginary leg's trace, for the noise and its opposite, probed by the signs of each colour."""
    lanes, psi, order = _all(), work.states[0], variants.noise_of_site[0]
    _set_static_factors(variants, as_int(0), work.states)
    for sign in range(2):
        for probe in range(color.max() + 1):
            for site in range(len(color)):
                store(psi, site, lanes, load(signs, site, lanes) * COMPLEX(color[site] == probe))
            _lead_in(h, slices, slices, factors[sign], order, work)
            for site in range(len(color)):
                for lane in range(PATHS if color[site] == probe else 0):
                    traces[lane] += signs[site, lane] * psi[site, 0, lane] * work.scale[lane]


@entry
def follow_all(
    h: Propagator,
    variants: Variants,
    factors: np.ndarray,
    slices: int,
    sources: np.ndarray,
    work: Workspace,
    sums: np.ndarray,
) -> None:
    """Add every site's amplitude after each step to `sums` (columns, sites, points), over all paths.

    It is in double precision, so the size that an imaginary leg gives a path needs no estimate of Z.
    """
    lanes, psi, sites = _all(), work.states[0], sources.shape[1]
    for variant in range(len(variants.noise_of_site)):
        noise, order = factors[variant % 2], variants.noise_of_site[variant]
        _set_static_factors(variants, variant, work.states)
        for column in range(len(sources)):
            for site in range(sites):
                store(psi, site, lanes, sources[column, site])
            _lead_in(h, slices, slices, noise, order, work)
            largest = work.scale.max()
            for lane in range(PATHS):
                work.lanes[0, lane] = work.scale[lane] / largest
            _multiply_lanes(work, sites)
            for point in range(sums.shape[2]):
                if point:
                    kind = CORNER if point == 1 else STEP
                    _segment(h, as_int(kind), work.states, noise[(slices + point - 1) * sites :], order)
                for site in range(sites):
                    sums[column, site, point] += largest * sum_of_lanes(load(psi, site, lanes))
