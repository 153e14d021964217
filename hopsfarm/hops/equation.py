"""The displaced non-linear hierarchy, term by term. With n the site of mode j, and s = √|g|:

    ∂χ = [-iH + Σₙ Lₙ (z*ₙ + ξₙ + Γℓₙ) - Σₙ (Lₙ - ℓₙ)(ηₙ + ΓLₙ)] χ          (diagonal, and couplings)
       + Σⱼ (gⱼ/sⱼ)(Lₙ - mₙ) aⱼ† χ                                          (raised)
       - Σⱼ sⱼ (Lₙ - ℓₙ) aⱼ χ                                               (lowered)
       - Σⱼ γⱼ aⱼ†aⱼ χ                                                      (integrated exactly)
    ∂ξⱼ* = gⱼ ℓₙ - γⱼ ξⱼ*        ∂ηⱼ = gⱼ mₙ - γⱼ ηⱼ

Ket and bra each have their own m and η. With m = 0 these are the paper's equations.
"""

from typing import Any

import numpy as np

from hopsfarm.hops.bands import apply_bands
from hopsfarm.hops.compiler import inline
from hopsfarm.hops.lanes import LANES, REAL, abs2, at, conjugate, fill, load, store, times_minus_i, total
from hopsfarm.hops.structures import BRA, DYAD, EXCITED, GROUND, KET, Basis

_TINY = REAL(1e-30)


@inline
def squared_norm(column: np.ndarray, row: int) -> Any:
    squares = fill(0.0)
    for place in range(0, column.shape[2], LANES):
        squares += abs2(load(column, row, place))
    return total(squares)


@inline
def update_occupations(
    ket: np.ndarray, bra: np.ndarray, bra_is: int, displaced: bool, occupation: np.ndarray
) -> Any:
    """Set ℓ and each column's m from the physical wave function. Returns ‖ket‖² + ‖bra‖²."""
    ket_norm = squared_norm(ket, 0)
    bra_norm = squared_norm(bra, 0) if len(bra) else ket_norm
    to_share = REAL(1) / (ket_norm + bra_norm)
    ket_scale, bra_scale = REAL(displaced) / (ket_norm + _TINY), REAL(displaced) / (bra_norm + _TINY)
    for place in range(0, ket.shape[2], LANES):
        in_ket = in_bra = abs2(load(ket, 0, place))
        if bra_is == EXCITED:
            in_bra = abs2(load(bra, 0, place))
        elif bra_is == GROUND:
            in_bra = fill(0.0)
        store(occupation, DYAD, place, (in_ket + in_bra) * to_share)
        store(occupation, KET, place, in_ket * ket_scale)
        store(occupation, BRA, place, in_bra * bra_scale)
    return ket_norm + bra_norm


@inline
def _site_sum(memory: np.ndarray, field: int, place: int) -> Any:
    modes = len(memory) // 3
    value = fill(0j)
    for mode in range(modes):
        value += load(memory, field * modes + mode, place)
    return value


@inline
def update_diagonal(
    basis: Basis,
    drive: np.ndarray,
    moment: int,
    memory: np.ndarray,
    occupation: np.ndarray,
    column: int,
    diagonal: np.ndarray,
) -> Any:
    """Set z*ₙ - iEₙ + ξₙ - ηₙ + Γ(2ℓₙ - 1) for each site. Returns Σ ℓₙηₙ, which acts on every state."""
    uniform = fill(0j)
    for place in range(0, diagonal.shape[2], LANES):
        ell = load(occupation, DYAD, place)
        xi, eta = conjugate(_site_sum(memory, DYAD, place)), _site_sum(memory, column, place)
        markov = load(basis.markov, 0, place) * (2.0 * ell - 1.0)
        store(diagonal, column, place, load(drive, moment, place) + xi - eta + markov)
        uniform += ell * eta
    return total(uniform)


@inline
def _projector(basis: Basis, mode_place: int, place: int) -> Any:
    """Lₙ on the lanes from `place` on."""
    return load(basis.projector, 0, basis.markov.shape[1] + place - mode_place)


@inline
def _raised(basis: Basis, chi: np.ndarray, m: np.ndarray, row: int, place: int) -> Any:
    links = basis.raising
    result = fill(0j)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        n = at(links.place, link)
        deviation = _projector(basis, n, place) - at(m, n)
        result += at(links.factor, link) * (deviation * load(chi, at(links.source, link), place))
    return result


@inline
def _lowered(basis: Basis, chi: np.ndarray, ell: np.ndarray, row: int, place: int) -> Any:
    links = basis.lowering
    result = fill(0j)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        n = at(links.place, link)
        deviation = _projector(basis, n, place) - at(ell, n)
        result += at(links.factor, link) * deviation * load(chi, at(links.source, link), place)
    return result


@inline
def excited_derivative(
    basis: Basis, chi: np.ndarray, diagonal: Any, m: np.ndarray, ell: np.ndarray, row: int, vector: int
) -> Any:
    """∂χ + k·γ χ for one vector of lanes of one auxiliary."""
    place = vector * LANES
    return (
        diagonal * load(chi, row, place)
        + times_minus_i(apply_bands(basis.couplings, chi, row, vector))
        + _raised(basis, chi, m, row, place)
        - _lowered(basis, chi, ell, row, place)
    )


@inline
def ground_derivative(basis: Basis, chi: np.ndarray, uniform: Any, ell: np.ndarray, row: int) -> Any:
    """The same for a ground-state bra, on which Lₙ and mₙ vanish."""
    links = basis.lowering
    result = uniform * load(chi, row, 0)
    for link in range(at(links.start, row), at(links.start, row + 1)):
        result += (
            at(links.factor, link) * at(ell, at(links.place, link)) * load(chi, at(links.source, link), 0)
        )
    return result
