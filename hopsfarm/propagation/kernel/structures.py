"""What the time step works on. A row has sixteen lanes: the kets of eight trajectories, then their bras."""

from typing import NamedTuple

import numpy as np

from hopsfarm.compiled.lanes import LANES, aligned_zeros

DYADS = LANES
# The real series of a site's noise. Ket and bra are turned by TURN ∓ TURN_APART, and scaled by
# exp(MEASURED + GAIN ± GAIN_APART). The hierarchy makes up for MEASURED, and a weight for the gains.
TURN, TURN_APART, GAIN, GAIN_APART, MEASURED = range(5)


class Sites(NamedTuple):
    start: np.ndarray  # exp(−iHΔ), by compressed rows
    column: np.ndarray
    value: np.ndarray
    local: np.ndarray  # the part of the hierarchy's kernel within one step
    loss: np.ndarray  # of the log of the amplitude in a step, to traps
    mean: float  # the baths couple to Lₙ less this
    beyond: np.ndarray  # the kernel, summed over all later steps, which closes the hierarchy; or empty


class Rotations(NamedTuple):
    """Into the eigenbasis of each layer but the first, and back: real matrices, by compressed rows."""

    layers: int
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Couplings(NamedTuple):
    """Of baths with any operators. Their `sites` have one entry for each bath, and no H."""

    sites: Sites
    rotations: Rotations
    first: np.ndarray  # where each layer starts in `bath`
    bath: np.ndarray
    start: np.ndarray  # by bath, into the next two: the states that feel it in the basis of its layer
    state: np.ndarray
    weight: np.ndarray
    offset: np.ndarray  # by bath; it couples to L less this
    first_mode: np.ndarray  # by bath, into the modes
    first_fed: np.ndarray  # by bath, into the feedback
    local: np.ndarray  # (layers, states): the kernels within a step, times the squares of the couplings
    still: np.ndarray  # (baths, lanes) zeros, in place of disorder


class Modes(NamedTuple):
    """Of all sites. A mode's kernel is amplitude × decay^(k − 1), k steps later."""

    site: np.ndarray
    amplitude: np.ndarray
    decay: np.ndarray
    lowering: np.ndarray  # √|amplitude|
    raising: np.ndarray  # amplitude / (lowering × decay), since the decay comes after it
    lag: float  # the share of its way to the populations that the displacement goes in a step


class Feedback(NamedTuple):
    """The bath's response that needs no auxiliary: ℓ turns a site by 2 Im(kernel) at each lag."""

    site: np.ndarray
    amplitude: np.ndarray
    decay: np.ndarray
    local: np.ndarray  # by site, real; empty without feedback


class Ladder(NamedTuple):
    """The terms aᵖ/p! between auxiliaries, mode after mode, by ascending `lower`."""

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    power: np.ndarray
    factor: np.ndarray
    decay: np.ndarray  # by auxiliary, over one step
    depth: int
    top: int  # the first auxiliary of the greatest depth
    below_top: int


class Drive(NamedTuple):
    series: np.ndarray  # (5 × period × rows, DYADS)
    rows: int
    row_of_site: np.ndarray
    sign: float
    disorder: np.ndarray  # (sites, lanes) phases in a step


class State(NamedTuple):
    chi: np.ndarray  # (auxiliaries × sites, 2, lanes)
    fields: np.ndarray  # (2 × modes, 2, lanes): the memories ξ and η of each mode, over a step
    displacement: np.ndarray  # (baths, lanes) m
    weight: np.ndarray  # (DYADS,) doubles
    fed: np.ndarray  # (terms of the feedback, 2, lanes)


class Scratch(NamedTuple):
    exponents: np.ndarray  # (sites, 2, lanes), and then their exponentials
    real_parts: np.ndarray  # the same memory, as (2 × sites, lanes)
    rows: np.ndarray  # (2 × sites, 2, lanes)
    powers: np.ndarray  # ((felt_by + 1) × (depth + 1), 2, lanes)
    gain: np.ndarray  # (sites, lanes), like the next two
    shift: np.ndarray  # ℓ
    populations: np.ndarray
    numbers: np.ndarray  # (4, lanes)


def blank_state(sites: int, baths: int, modes: int, auxiliaries: int, fed: int) -> State:
    arrays = aligned_zeros(auxiliaries * sites, 2), aligned_zeros(2 * modes, 2), aligned_zeros(baths)
    return State(*arrays, np.ones(DYADS), aligned_zeros(fed, 2))


def make_scratch(sites: int, depth: int, felt_by: int = 1) -> Scratch:
    """One bath is felt by so many states at most."""
    exponents = aligned_zeros(sites, 2)
    complex_rows = aligned_zeros(2 * sites, 2), aligned_zeros((felt_by + 1) * (depth + 1), 2)
    real_rows = (aligned_zeros(count) for count in (sites, sites, sites, 4))
    return Scratch(exponents, exponents.reshape(2 * sites, -1), *complex_rows, *real_rows)
