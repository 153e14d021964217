"""Exponential Runge-Kutta of fourth order (Cox and Matthews, 2002) for ∂u = -rate·u + N(u, t).

The linear term is exact, so neither a deep auxiliary nor a fast mode limits the step. Where the rate
is 0, as for the physical wave function, this is the classical RK4.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.compiled.compiler import inline, kernel, loop
from hopsfarm.compiled.lanes import COMPLEX, Place, at, lane_array, load, store, zero_lane_array

# The weights of one rate: decay over half a step and a whole one, the gain of N over half a step,
# and the shares of N at the start, middle and end in the result.
HALF, WHOLE, GAIN, START, MIDDLE, END = range(6)
WEIGHTS = 6


class Stages(NamedTuple):
    value: np.ndarray
    odd: np.ndarray  # what stages 1 and 3 evaluate
    even: np.ndarray  # what stage 2 evaluates
    result: np.ndarray


@kernel
def make_stages(value: np.ndarray) -> Stages:
    rows, _, width = value.shape
    return Stages(value, lane_array(rows, width), lane_array(rows, width), lane_array(rows, width))


@inline
def stage_input(stages: Stages, stage: int) -> Stages:
    """The same arrays, with what this stage evaluates in first place."""
    source = stages.value if stage == 0 else stages.even if stage == 2 else stages.odd
    return Stages(source, stages.odd, stages.even, stages.result)


@inline
def _weight(weights: np.ndarray, rate: int, which: int, place: Place) -> Any:
    # The unused branch is pruned: auxiliaries have one rate for a row, memories one for each site.
    if weights.ndim == 2:
        return at(weights, rate * WEIGHTS + which)
    return load(weights, rate * WEIGHTS + which, place)


@inline
def absorb(
    stages: Stages, stage: int, row: int, place: Place, slope: Any, weights: np.ndarray, rate: int
) -> None:
    """Take in N at one stage, and write the input of the next one or the end of the step."""
    if stage == 3:
        end = _weight(weights, rate, END, place) * slope
        store(stages.value, row, place, load(stages.result, row, place) + end)
        return
    value = load(stages.value, row, place)
    half = _weight(weights, rate, HALF, place)
    gain = _weight(weights, rate, GAIN, place) * slope
    if stage == 0:
        store(stages.odd, row, place, half * value + gain)
        result = _weight(weights, rate, WHOLE, place) * value + _weight(weights, rate, START, place) * slope
    else:
        if stage == 1:
            store(stages.even, row, place, half * value + gain)
        else:
            first = load(stages.odd, row, place)
            store(stages.odd, row, place, half * (first + value) - first + 2.0 * gain)
        result = load(stages.result, row, place) + _weight(weights, rate, MIDDLE, place) * slope
    store(stages.result, row, place, result)


@loop
def _phi(z: complex) -> tuple[complex, complex, complex]:
    """φ₁, φ₂ and φ₃, where φₖ(z) = Σ zⁿ / (n + k)!."""
    if abs(z) > 0.1:
        inverse = z.conjugate() * (1 / abs(z) ** 2)
        first = (cmath.exp(z) - 1) * inverse
        second = (first - 1) * inverse
        return first, second, (second - 0.5) * inverse
    third = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040 + z * (1 / 40320)))))
    second = 0.5 + z * third
    return 1 + z * second, second, third


@kernel
def step_weights(rates: np.ndarray, step: float) -> np.ndarray:
    weights = np.empty((len(rates), WEIGHTS), COMPLEX)
    seen = np.zeros(256, np.int32)  # most auxiliaries share their rate with an earlier one
    for row in range(len(rates)):
        z = -rates[row] * step
        bucket = int((z.real + 3 * z.imag) * 1000003) & 255
        if row > 0 and rates[seen[bucket]] == rates[row]:
            for which in range(WEIGHTS):
                weights[row, which] = weights[seen[bucket], which]
            continue
        seen[bucket] = row
        first, second, third = _phi(z)
        halfway = _phi(0.5 * z)[0]
        weights[row, HALF] = 1 + 0.5 * z * halfway
        weights[row, WHOLE] = 1 + z * first
        weights[row, GAIN] = 0.5 * step * halfway
        weights[row, START] = step * (first - 3 * second + 4 * third)
        weights[row, MIDDLE] = step * (2 * second - 4 * third)
        weights[row, END] = step * (4 * third - second)
    return weights


@kernel
def memory_weights(
    gamma: np.ndarray, bath: np.ndarray, site: np.ndarray, width: int, step: float
) -> np.ndarray:
    """The weights of each mode of each site of a basis, as a lane array."""
    modes = gamma.shape[1]
    rates = np.empty(len(site) * modes, np.complex128)
    for index in range(len(rates)):
        rates[index] = gamma[bath[site[index // modes]], index % modes]
    by_rate = step_weights(rates, step)
    weights = zero_lane_array(modes * WEIGHTS, width)
    for row in range(len(weights)):
        mode, which = divmod(row, WEIGHTS)
        for place in range(len(site)):
            weight = by_rate[place * modes + mode, which]
            weights[row, 0, place], weights[row, 1, place] = weight.real, weight.imag
    return weights
