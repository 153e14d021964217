"""The displaced non-linear hierarchy, term by term. With n the site of mode j, and s = √|g|:

    ∂χ = [-iH + Σₙ Lₙ (z*ₙ + ξₙ + Γℓₙ) - Σₙ (Lₙ - ℓₙ)(ηₙ + ΓLₙ)] χ          (diagonal, and couplings)
       + Σⱼ (gⱼ/sⱼ)(Lₙ - mₙ) aⱼ† χ                                          (raised)
       - Σⱼ sⱼ (Lₙ - ℓₙ) aⱼ χ                                               (lowered)
       - Σⱼ γⱼ aⱼ†aⱼ χ                                                      (integrated exactly)
    ∂ξⱼ* = gⱼ ℓₙ - γⱼ ξⱼ*        ∂ηⱼ = gⱼ mₙ - γⱼ ηⱼ

Ket and bra each have their own m and η. Any m(t) is exact, and m = 0 gives the paper's equations. Here
m follows the populations with a lag, and is constant within a step. The populations themselves ring
with an underdamped mode, and would drive its η at resonance. pseudomodes.py says what changes for those.
"""

import math
from typing import Any

import numpy as np

from hopsfarm.compiled.compiler import inline, loop
from hopsfarm.compiled.lanes import (
    LANES,
    REAL,
    Narrow,
    Place,
    abs2,
    at,
    conjugate,
    fill,
    length,
    load,
    starting,
    store,
    times_minus_i,
    total,
)
from hopsfarm.engines.hierarchy.kernel.banded import apply_bands
from hopsfarm.engines.hierarchy.kernel.structures import (
    DYAD,
    EXCITED,
    GROUND,
    KET,
    SHARED,
    SO_FAR,
    THIS_STEP,
    Basis,
    State,
)

_TINY = REAL(1e-30)


@inline
def squared_norm(column: np.ndarray, row: int) -> Any:
    squares = fill(0.0, 0)
    for place in range(0, column.shape[2], LANES):
        squares += abs2(load(column, row, place))
    return total(squares)


@inline
def dyad_norm(ket: np.ndarray, bra: np.ndarray, row: int = 0) -> Any:
    """‖ket‖² + ‖bra‖², by default of the physical wave function."""
    ket_norm = squared_norm(ket, row)
    return ket_norm + (squared_norm(bra, row) if len(bra) else ket_norm)


@inline
def update_ell(ket: np.ndarray, bra: np.ndarray, bra_is: int, occupation: np.ndarray, lanes: Place) -> None:
    to_share = REAL(2 if bra_is == SHARED else 1) / dyad_norm(ket, bra)
    for first in range(0, lanes.width, length(lanes)):
        place = starting(lanes, first)
        population = abs2(load(ket, 0, place))
        if bra_is == EXCITED:
            population += abs2(load(bra, 0, place))
        store(occupation, DYAD, place, population * to_share)


@inline
def follow_populations(state: State, share: float, occupation: np.ndarray) -> None:
    """Move each column's m this share of the way to its populations, and copy it to `occupation`."""
    mean = state.mean[0]
    for part in range(2):
        column = state.bra if part and state.bra_is == EXCITED else state.ket
        scale = REAL(1) / (squared_norm(column, 0) + _TINY)
        for place in range(0, column.shape[2], LANES):
            m = load(mean, part, place)
            m += share * (abs2(load(column, 0, place)) * scale - m)
            if part and state.bra_is == GROUND:
                m = fill(0.0, place)
            store(mean, part, place, m)
            store(occupation, KET + part, place, m)


@inline
def update_diagonal(
    basis: Basis,
    drive: np.ndarray,
    moment: int,
    memory: np.ndarray,
    occupation: np.ndarray,
    column: int,
    diagonal: np.ndarray,
    lanes: Place,
) -> Any:
    """Set z*ₙ - iEₙ + ξₙ - ηₙ + Γ(2ℓₙ - 1) for each site. Returns Σ ℓₙηₙ, which acts on every state."""
    modes, uniform = len(basis.g), fill(0j, lanes)
    for first in range(0, lanes.width, length(lanes)):
        place = starting(lanes, first)
        xi = eta = fill(0j, place)
        for mode in range(basis.pseudomodes.modes, modes):
            xi += conjugate(load(memory, DYAD * modes + mode, place))
            eta += load(memory, column * modes + mode, place)
        ell = load(occupation, DYAD, place)
        markov = load(basis.markov, 0, place) * (2.0 * ell - 1.0)
        store(diagonal, column, place, load(drive, moment, place) + xi - eta + markov)
        uniform += ell * eta
    return total(uniform)


@inline
def _projector(basis: Basis, n: int, place: Place) -> Any:
    """Lₙ."""
    return load(basis.projector, 0, starting(place, place.width + place.first - n))


@inline
def _raised(basis: Basis, chi: np.ndarray, m: np.ndarray, row: int, place: Place) -> Any:
    links, result = basis.raising, fill(0j, place)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        deviation = _projector(basis, at(links.place, link), place) - at(m, at(links.mean, link))
        result += at(links.factor, link) * (deviation * load(chi, at(links.source, link), place))
    return result


@inline
def _lowered(basis: Basis, chi: np.ndarray, ell: np.ndarray, row: int, place: Place) -> Any:
    links, result = basis.lowering, fill(0j, place)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        n = at(links.place, link)
        deviation = _projector(basis, n, place) - at(ell, n)
        result += at(links.factor, link) * deviation * load(chi, at(links.source, link), place)
    return result


@inline
def _lowered_with_pseudomodes(basis: Basis, chi: np.ndarray, u: np.ndarray, row: int, place: Place) -> Any:
    """The same with a complex u in place of ℓ, which costs more."""
    links, result, turned = basis.lowering, fill(0j, place), fill(0j, place)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        mean, factor = at(links.mean, link), at(links.factor, link)
        source = load(chi, at(links.source, link), place)
        result += factor * (_projector(basis, at(links.place, link), place) - at(u, mean)) * source
        turned += factor * at(u, mean + place.width) * source
    return result + times_minus_i(turned)


@inline
def excited_derivative(
    basis: Basis,
    chi: np.ndarray,
    diagonal: Any,
    m: np.ndarray,
    ell: np.ndarray,
    u: np.ndarray,
    row: int,
    vector: int,
    place: Place,
) -> Any:
    """∂χ + k·γ χ for one vector of lanes of one auxiliary."""
    if basis.pseudomodes.modes:
        lowered = _lowered_with_pseudomodes(basis, chi, u, row, place)
    else:
        lowered = _lowered(basis, chi, ell, row, place)
    return (
        diagonal * load(chi, row, place)
        + times_minus_i(apply_bands(basis.couplings, chi, row, vector, place))
        + _raised(basis, chi, m, row, place)
        - lowered
    )


@inline
def ground_derivative(
    basis: Basis, chi: np.ndarray, uniform: Any, ell: np.ndarray, u: np.ndarray, row: int, axes: Narrow
) -> Any:
    """The same for a ground-state bra, on which Lₙ and mₙ vanish."""
    links = basis.lowering
    result = uniform * load(chi, row, axes)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        factor, source = at(links.factor, link), load(chi, at(links.source, link), axes)
        if basis.pseudomodes.modes:
            mean = at(links.mean, link)
            result += complex(factor * at(u, mean), factor * at(u, mean + u.shape[2])) * source
        else:
            result += factor * at(ell, at(links.place, link)) * source
    return result


# Sites that lose their population at a rate κ, so that H gains −iκ/2 there.
#
# A state stays normalised, and its trajectory carries the weight w = exp(−∫ Σₙ κₙℓₙ dt) in its place. Each
# kind of trap gathers ∫ w κ Σₙ Re(ketₙ braₙ*) dt. For a bra that equals its ket, these and w add up to 1.


@loop
def add_stage(
    trap: np.ndarray,
    decay: np.ndarray,
    state: State,
    ket: np.ndarray,
    bra: np.ndarray,
    occupation: np.ndarray,
    duration: float,
) -> None:
    """The losses at one stage of a step, from the physical ket and bra."""
    losses, scale = state.losses, 2 / np.float64(dyad_norm(ket, bra))
    other = ket if state.bra_is == SHARED else bra
    for place in range(len(state.basis.site)):
        kind = trap[state.basis.site[place]]
        share = decay[kind] * duration
        if share > 0:
            losses[THIS_STEP, 0] += share * occupation[DYAD, place]
            if state.bra_is != GROUND:
                overlap = ket[0, 0, place] * other[0, 0, place] + ket[0, 1, place] * other[0, 1, place]
                losses[THIS_STEP, 1 + kind] += share * scale * overlap


@loop
def end_step(losses: np.ndarray) -> None:
    exponent = losses[THIS_STEP, 0]
    mean_weight = math.exp(-losses[SO_FAR, 0]) * (-math.expm1(-exponent) / exponent if exponent else 1.0)
    for column in range(losses.shape[1]):
        losses[SO_FAR, column] += losses[THIS_STEP, column] * (mean_weight if column else 1.0)
        losses[THIS_STEP, column] = 0
