"""The displaced non-linear hierarchy, term by term. With n the site of mode j, and s = √|g|:

    ∂χ = [-iH + Σₙ Lₙ (z*ₙ + ξₙ + Γℓₙ) - Σₙ (Lₙ - ℓₙ)(ηₙ + ΓLₙ)] χ          (diagonal, and couplings)
       + Σⱼ (gⱼ/sⱼ)(Lₙ - mₙ) aⱼ† χ                                          (raised)
       - Σⱼ sⱼ (Lₙ - ℓₙ) aⱼ χ                                               (lowered)
       - Σⱼ γⱼ aⱼ†aⱼ χ                                                      (integrated exactly)
    ∂ξⱼ* = gⱼ ℓₙ - γⱼ ξⱼ*        ∂ηⱼ = gⱼ mₙ - γⱼ ηⱼ

Ket and bra each have their own m and η. Any m(t) is exact, and m = 0 gives the paper's equations. Here
m follows the populations with a lag, and is constant within a step. The populations themselves ring
with an underdamped mode, and would drive its η at resonance.
"""

from typing import Any

import numpy as np

from hopsfarm.hops.bands import apply_bands
from hopsfarm.hops.compiler import inline
from hopsfarm.hops.lanes import (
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
from hopsfarm.hops.structures import DYAD, EXCITED, GROUND, KET, SHARED, Basis, State

_TINY = REAL(1e-30)


@inline
def squared_norm(column: np.ndarray, row: int) -> Any:
    squares = fill(0.0, 0)
    for place in range(0, column.shape[2], LANES):
        squares += abs2(load(column, row, place))
    return total(squares)


@inline
def dyad_norm(ket: np.ndarray, bra: np.ndarray) -> Any:
    """‖ket‖² + ‖bra‖² of the physical wave function."""
    ket_norm = squared_norm(ket, 0)
    return ket_norm + (squared_norm(bra, 0) if len(bra) else ket_norm)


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
        for mode in range(modes):
            xi += conjugate(load(memory, DYAD * modes + mode, place))
            eta += load(memory, column * modes + mode, place)
        ell = load(occupation, DYAD, place)
        markov = load(basis.markov, 0, place) * (2.0 * ell - 1.0)
        store(diagonal, column, place, load(drive, moment, place) + xi - eta + markov)
        uniform += ell * eta
    return total(uniform)


@inline
def _deviation(basis: Basis, mean: np.ndarray, n: int, place: Place) -> Any:
    """Lₙ less its mean."""
    return load(basis.projector, 0, starting(place, place.width + place.first - n)) - at(mean, n)


@inline
def _raised(basis: Basis, chi: np.ndarray, m: np.ndarray, row: int, place: Place) -> Any:
    links, result = basis.raising, fill(0j, place)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        deviation = _deviation(basis, m, at(links.place, link), place)
        result += at(links.factor, link) * (deviation * load(chi, at(links.source, link), place))
    return result


@inline
def _lowered(basis: Basis, chi: np.ndarray, ell: np.ndarray, row: int, place: Place) -> Any:
    links, result = basis.lowering, fill(0j, place)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        deviation = _deviation(basis, ell, at(links.place, link), place)
        result += at(links.factor, link) * deviation * load(chi, at(links.source, link), place)
    return result


@inline
def excited_derivative(
    basis: Basis,
    chi: np.ndarray,
    diagonal: Any,
    m: np.ndarray,
    ell: np.ndarray,
    row: int,
    vector: int,
    place: Place,
) -> Any:
    """∂χ + k·γ χ for one vector of lanes of one auxiliary."""
    return (
        diagonal * load(chi, row, place)
        + times_minus_i(apply_bands(basis.couplings, chi, row, vector, place))
        + _raised(basis, chi, m, row, place)
        - _lowered(basis, chi, ell, row, place)
    )


@inline
def ground_derivative(
    basis: Basis, chi: np.ndarray, uniform: Any, ell: np.ndarray, row: int, axes: Narrow
) -> Any:
    """The same for a ground-state bra, on which Lₙ and mₙ vanish."""
    links = basis.lowering
    result = uniform * load(chi, row, axes)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        factor = at(links.factor, link) * at(ell, at(links.place, link))
        result += factor * load(chi, at(links.source, link), axes)
    return result
