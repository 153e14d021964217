"""The gaps across which a job's excitation moves. They say what a stand-in must get right."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm.model.model import Model
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.units import BOLTZMANN

_MOST_SITES = 32  # near each other, which stand for a large system
_PAIRS = 6000  # of excitons, over all realisations; a histogram of their gaps is then smooth
_MOST_REALISATIONS = 200  # with fewer, a slow one among them would count for over 0.5%


class Gaps(NamedTuple):
    """By realisation, and by pair of its excitons."""

    gap: np.ndarray  # cm⁻¹, from the first down to the second; negative uphill
    coupling: np.ndarray  # cm⁻²; the J² of two sites that would have this rate
    apart: np.ndarray  # Σₙ (cₖₙ² − cₗₙ²)², from 0 to 2: the share of a site's line shape that their gap has
    spread: float  # cm⁻¹; σ of a site's energy over the realisations
    brightness: float  # of equilibrium, over that of an average exciton


@lru_cache(2)
def gaps_of(model: Model) -> Gaps:
    system, sites = model.system, np.arange(model.sites)
    if model.sites > _MOST_SITES:
        strengths = abs(system.links).sum(axis=1)
        reach = Reach(float(abs(system.links.data).max(initial=1)), 1.0)
        sites = nearest(system, np.array([strengths.argmax()]), reach, count=_MOST_SITES)
    varies = system.disorder[sites].any() or system.varies
    count = min(_PAIRS // len(sites) ** 2 + 1, _MOST_REALISATIONS) if varies else 1
    random, patches = np.random.default_rng(0), [one.patch(sites) for one in model.some_snapshots(count)]
    relaxation = model.bath.felt(model.bath.reorganizations)[sites] if model.bath.summaries else 0
    found, brightness = [], 0.0
    for number in range(count):
        one = patches[number % len(patches)]
        relaxed = one.remade(energies=one.system.energies - relaxation)
        energies, states = relaxed.excitons(random.standard_normal(len(sites)))
        gaps, overlaps = energies[:, None] - energies, (states**2).T @ states**2
        own = overlaps.diagonal()
        found.append((gaps, overlaps * gaps**2 / 2, own[:, None] + own - 2 * overlaps))
        strengths = np.sum(abs(states.T @ one.system.dipoles) ** 2, axis=1)
        boltzmann = np.exp(gaps[0] / (BOLTZMANN * max(model.bath.temperature or 300, 1)))
        brightness += np.average(strengths, weights=boltzmann) / (strengths.mean() or 1) / count
    varying = np.var([one.system.energies for one in patches], axis=0)
    spread = math.sqrt(np.median(system.disorder[sites] ** 2 + varying))
    gap, coupling, apart = np.swapaxes(found, 0, 1)
    return Gaps(gap, coupling, apart, spread, brightness)
