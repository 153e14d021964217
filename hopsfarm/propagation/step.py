"""The step of a path. Splitting H from the noise, and noises that do not commute, are its only bias.

A step Δ changes whatever the bath does across a gap ω of H by the share (ωΔ/ħ)²/12. That shifts and damps
each line for as long as it lasts, and changes the strength that a dark state borrows.
"""

import math

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.model.problem import Problem
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import excitons_of
from hopsfarm.units import BOLTZMANN, HBAR

_BIAS = 0.003  # as estimated here; the measured one is about half of it
SLACK = 1.1  # on a step that must divide a stored one, since the next shorter may be only half as long
_LARGEST_PHASE = 0.7  # of the noise in one step, in radians
# Of two noises that do not commute, in one step. Halving that moves a spectrum by 0.15 of its square.
_LARGEST_TURN = 0.1
_LARGEST_ANGLE = 0.45  # in a step across the widest gap ω; a rate of transfer there changes by 1.7%


def splitting_bias(problem: Problem, scales: Scales, t_max: float, emits: bool) -> float:
    """As a share of the spectrum's peak, for a step of 1 fs."""
    excitons = excitons_of(problem.model)
    weights = excitons.weights(emits)
    profile = np.exp(-excitons.decay) * TIMES * (t_max >= TIMES)  # the times are spaced geometrically
    areas = profile.sum(axis=1) + 1e-300
    lifetimes = profile @ TIMES / areas / HBAR
    if emits and problem.bath.temperature:  # a shift changes the populations too
        lifetimes += np.minimum(lifetimes, 1 / (2 * BOLTZMANN * problem.bath.temperature))
    bias = np.average(excitons.stiffness * lifetimes, weights=weights * areas)
    if emits and (gap_squared := weights @ excitons.gap_squared):
        borrowed = scales.fluctuation**2 / (scales.fluctuation**2 + gap_squared)
        own = excitons.population @ excitons.strength / excitons.population.sum()
        bias += 2 * gap_squared * borrowed / (borrowed + own + 1e-300)
    # A strong mode is beyond second order, and was measured to add this much.
    bias *= 1 + 3 * max(bath.strongest_mode for bath in scales.baths)
    return float(bias) / (12 * HBAR**2)


def longest_step(problem: Problem, scales: Scales, t_max: float, emits: bool) -> float:
    """In fs. Uncoupled sites need only that a phase stays small."""
    step = _LARGEST_PHASE * HBAR / (scales.fluctuation + max(problem.bath.reorganizations) + 1e-9)
    if scales.across:
        step = min(step, _LARGEST_TURN * HBAR / math.sqrt(scales.across * scales.fluctuation))
    if scales.coupling:
        # Beyond this, a gap of H aliases onto a frequency of the bath.
        step = min(step, math.pi * HBAR / (scales.width + scales.bath_frequency))
        step = min(step, math.sqrt(_BIAS / (splitting_bias(problem, scales, t_max, emits) + 1e-30)))
        if scales.trapping:  # a trap is a bath too, whose self-energy is half its rate
            stiffness = math.hypot(scales.width, scales.trapping) * math.hypot(
                scales.coupling, scales.trapping
            )
            step = min(step, HBAR * math.sqrt(12 * _BIAS / stiffness) * 2)
    return step


def waiting_step(problem: Problem, scales: Scales) -> float:
    """The longest (fs) in which H and the bath may take turns through a wait."""
    gap = math.hypot((scales.width + scales.anharmonicity) * bool(scales.coupling), 1.5 * scales.fluctuation)
    return min(
        longest_step(problem, scales, scales.coherence_span, False), _LARGEST_ANGLE * HBAR / (gap + 1e-9)
    )
