"""Sites that lose their population at a rate κ, so that H gains −iκ/2 there.

A state stays normalised, and its trajectory carries the weight w = exp(−∫ Σₙ κₙℓₙ dt) in its place. Each
kind of trap gathers ∫ w κ Σₙ Re(ketₙ braₙ*) dt. For a bra that equals its ket, these and w add up to 1.
"""

import math

import numpy as np

from hopsfarm.compiled.compiler import loop
from hopsfarm.engines.hierarchy.kernel.equation import dyad_norm
from hopsfarm.engines.hierarchy.kernel.structures import DYAD, GROUND, SHARED, SO_FAR, THIS_STEP, State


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
