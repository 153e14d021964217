"""Derivatives of sixteen paths by the site energies.

An energy acts as the disorder does, beside the noise of each segment k, so with ψₖ the state after it

    ∂R/∂Eₙ = −i Σₖ Δₖ λₖₙ ψₖₙ,

where λ runs backwards from the detectors. That is the derivative of exp(−iHΔ) to the order of the splitting.
"""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.compiled.cache import cache_folder
from hopsfarm.compiled.compiler import as_int, entry, inline, loop
from hopsfarm.compiled.lanes import COMPLEX, abs2, aligned_zeros, at, fill, load, plus_product, store
from hopsfarm.engines.paths.kernels import (
    CORNER,
    PATHS,
    SLICE,
    STEP,
    Propagator,
    Variants,
    Workspace,
    _all,
    _detect,
    _segment,
    _set_static_factors,
    workspace,
)


class Sweep(NamedTuple):
    work: Workspace
    history: np.ndarray  # (segments, sites, 2, PATHS): ψ after each
    sizes: np.ndarray  # (slices + 1, PATHS): by which ψ was multiplied after each slice
    adjoint: np.ndarray  # like `work.states`, with λ first, and with static factors of 1
    ones: np.ndarray  # (sites, 2, PATHS): no noise
    overlaps: np.ndarray  # (2, sites, 2, PATHS): Σₖ λₖ ψₖ on the imaginary leg, and on the real one


def sweep(sites: int, slices: int, steps: int) -> Sweep:
    adjoint, ones = workspace(sites).states, aligned_zeros(sites, 2)
    adjoint[3:, :, 0] = ones[:, 0] = 1
    history = aligned_zeros(slices + steps, sites, 2)
    return Sweep(
        workspace(sites), history, aligned_zeros(slices + 1), adjoint, ones, aligned_zeros(2, sites, 2)
    )


def _entry(function: Callable[..., Any]) -> Callable[..., Any]:
    """It is cached under a name that changes with the paths' own kernels, which it calls."""
    folder = cache_folder(Path(__file__).parents[1])
    function.__qualname__ += f"_{folder.name if folder else ''}"
    return entry(function)


@inline
def _kind(segment: int, slices: int) -> int:
    return as_int(SLICE if segment < slices else CORNER if segment == slices else STEP)


@loop
def _resize(psi: np.ndarray, sites: int, sizes: np.ndarray, segment: int) -> None:
    lanes = _all()
    for site in range(sites):
        store(psi, site, lanes, load(sizes, segment, lanes) * load(psi, site, lanes))


@loop
def _forwards(
    h: Propagator, noise: np.ndarray, order: np.ndarray, segments: int, weights: np.ndarray, s: Sweep
) -> None:
    """Fill the history. ψ keeps a norm of 1 in imaginary time, and gets its size and `weights` at the end."""
    lanes, sites, psi, slices = _all(), len(order), s.work.states[0], len(s.sizes) - 1
    for lane in range(PATHS):
        s.work.scale[lane] = weights[lane]
    for segment in range(segments):
        _segment(h, _kind(segment, slices), s.work.states, noise[segment * sites :], order)
        if segment < slices:
            norm = fill(0.0, lanes)
            for site in range(sites):
                norm += abs2(load(psi, site, lanes))
            store(s.sizes, segment, lanes, norm)
            for lane in range(PATHS):
                last = segment == slices - 1
                size = s.work.scale[lane] if last else 1 / math.sqrt(s.sizes[segment, lane] + 1e-30)
                s.sizes[segment, lane] = size
                s.work.scale[lane] /= s.sizes[segment, lane] + 1e-300
            _resize(psi, sites, s.sizes, segment)
        kept = s.history[segment]
        for site in range(sites):
            store(kept, site, lanes, load(psi, site, lanes))


@loop
def _backwards(h: Propagator, noise: np.ndarray, order: np.ndarray, segment: int, s: Sweep) -> None:
    """Add this segment's overlap, and take λ to its start. H is symmetric, so it takes the same step."""
    lanes, sites, slices = _all(), len(order), len(s.sizes) - 1
    leg = as_int(segment >= slices)
    adjoint, psi, overlap, static = (
        s.adjoint[0],
        s.history[segment],
        s.overlaps[leg],
        s.work.states[3 + 2 * leg],
    )
    for site in range(sites):
        value = load(adjoint, site, lanes)
        store(overlap, site, lanes, load(overlap, site, lanes) + value * load(psi, site, lanes))
        factor = load(noise, segment * sites + at(order, site), lanes) * load(static, site, lanes)
        store(adjoint, site, lanes, factor * value)
    if segment < slices:
        _resize(adjoint, sites, s.sizes, segment)
    _segment(h, _kind(segment, slices), s.adjoint, s.ones, order)


@_entry
def add_overlaps(
    h: Propagator,
    variants: Variants,
    factors: np.ndarray,
    substeps: int,
    weights: np.ndarray,
    sources: np.ndarray,
    pulls: np.ndarray,
    s: Sweep,
) -> None:
    """Of Σ pulls × ψ over the stored times. `pulls` is (columns, points, sites)."""
    lanes, sites, slices = _all(), sources.shape[1], len(s.sizes) - 1
    psi, adjoint = s.work.states[0], s.adjoint[0]
    for variant in range(len(variants.noise_of_site)):
        noise, order = factors[variant % 2], variants.noise_of_site[variant]
        _set_static_factors(variants, variant, s.work.states)
        for column in range(len(sources)):
            for site in range(sites):
                store(psi, site, lanes, sources[column, site])
                store(adjoint, site, lanes, COMPLEX(0))
            _forwards(h, noise, order, len(s.history), weights, s)
            point = pulls.shape[1] - 1
            for segment in range(len(s.history) - 1, -1, -1):
                if point >= 0 and segment + 1 == slices + point * substeps:
                    for site in range(sites):
                        store(adjoint, site, lanes, load(adjoint, site, lanes) + pulls[column, point, site])
                    point -= 1
                _backwards(h, noise, order, segment, s)


@_entry
def add_trace_overlaps(
    h: Propagator,
    variants: Variants,
    factors: np.ndarray,
    color: np.ndarray,
    signs: np.ndarray,
    weights: np.ndarray,
    s: Sweep,
) -> None:
    """Of what the paths' `trace` adds, times `weights`."""
    lanes, order, slices = _all(), variants.noise_of_site[0], len(s.sizes) - 1
    psi, adjoint = s.work.states[0], s.adjoint[0]
    _set_static_factors(variants, as_int(0), s.work.states)
    for sign in range(2):
        for probe in range(color.max() + 1):
            for site in range(len(color)):
                value = load(signs, site, lanes) * COMPLEX(color[site] == probe)
                store(psi, site, lanes, value)
                store(adjoint, site, lanes, value)
            _forwards(h, factors[sign], order, slices, weights, s)
            for segment in range(slices - 1, -1, -1):
                _backwards(h, factors[sign], order, segment, s)


@_entry
def add_slopes(
    h: Propagator,
    variants: Variants,
    factors: np.ndarray,
    substeps: int,
    weights: np.ndarray,
    sources: np.ndarray,
    detectors: np.ndarray,
    kicks: np.ndarray,
    s: Sweep,
    readings: np.ndarray,
) -> None:
    """The derivative of every reading along each direction. `kicks` is −iΔ × (directions, legs, sites)."""
    lanes, sites, slices, psi = _all(), sources.shape[1], len(s.sizes) - 1, s.work.states[0]
    for variant in range(len(variants.noise_of_site)):
        noise, order = factors[variant % 2], variants.noise_of_site[variant]
        _set_static_factors(variants, variant, s.work.states)
        for column in range(len(sources)):
            for site in range(sites):
                store(psi, site, lanes, sources[column, site])
            _forwards(h, noise, order, len(s.history), weights, s)
            for direction in range(len(kicks)):
                for site in range(sites):
                    store(psi, site, lanes, COMPLEX(0))
                point = as_int(slices == 0)
                for segment in range(len(s.history)):
                    _segment(h, _kind(segment, slices), s.work.states, noise[segment * sites :], order)
                    if segment < slices:
                        _resize(psi, sites, s.sizes, segment)
                    kick, kept = kicks[direction, as_int(segment >= slices)], s.history[segment]
                    for site in range(sites):
                        if at(kick, site) != 0:
                            kicked = plus_product(
                                load(psi, site, lanes), at(kick, site), load(kept, site, lanes)
                            )
                            store(psi, site, lanes, kicked)
                    if segment + 1 == slices + point * substeps:
                        _detect(detectors[min(point, 1), column], psi, point, readings[direction])
                        point += 1
