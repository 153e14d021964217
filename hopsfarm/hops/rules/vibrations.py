"""The basis for sharp vibrations, by a pilot. No rule holds for them: a gap can pump even a weak one."""

import math
from dataclasses import replace

from hopsfarm.compiled.lanes import WIDE_LANES
from hopsfarm.hops.rules.defaults import choose_hierarchy
from hopsfarm.hops.rules.ladder import Pilot
from hopsfarm.hops.rules.settings import Level, Settings
from hopsfarm.hops.rules.truncation import refined
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales

# The root mean square by which a finer basis changes a trajectory. The mean moves by up to half of that.
_CONVERGED, _DOUBTFUL = 0.025, 0.05
_MOST_REFINEMENTS, _MOST_SUBSTEPS = 4, 4  # what has not converged by then has lost its precision
_DEAREST = 1.0  # s a trajectory; a run would take an hour, and its own probe measures the bias sooner
_MOST_MODES = 6  # a site; with more, no second basis is affordable


def verified(job: Job, scales: Scales, settings: Settings) -> Settings:
    """With a basis that a finer one does not change, or with a warning."""
    every = tuple(replace(bath, least_huang_rhys=0.0) for bath in settings.baths)
    hops, rings = job.hops, max(bath.strong_vibrations.sum() for bath in every)
    chosen = hops.k_max is None and hops.adaptive is None and hops.levels is not False
    if not (chosen and settings.k_max and 0 < rings <= _MOST_MODES and job.system.sites <= WIDE_LANES):
        return settings
    weak = any(
        (a.strong_vibrations != b.strong_vibrations).any() for a, b in zip(every, settings.baths, strict=True)
    )
    change, best = _converged(job, scales, settings, 1 if weak else _MOST_REFINEMENTS)
    if change > _CONVERGED and weak and hops.equations == "displaced":
        other = _converged(job, scales, choose_hierarchy(job, every), _MOST_REFINEMENTS)
        change, best = other if other[0] < change or _DOUBTFUL < change < math.inf else (change, best)
    best = best if hops.dt else _with_short_steps(job, scales, best)
    if not _DOUBTFUL < change < math.inf:
        return best
    warning = (
        f"hops: the basis has not converged for these sharp vibrations. A finer one changes a trajectory by "
        f"{change:.0%}, and the result may be off by half of that. Shorten the times, or give the modes the "
        "damping that they have in a real sample"
    )
    return replace(best, warnings=(*best.warnings, warning))


def _with_short_steps(job: Job, scales: Scales, settings: Settings) -> Settings:
    """The high levels of a strong mode turn faster than any energy of H."""
    pilot, own = Pilot(job, scales, settings), Level(settings.k_max, settings.adaptive)
    tried, substeps = pilot.run(own, _DEAREST), 1
    while (
        tried
        and substeps < _MOST_SUBSTEPS
        and (finer := pilot.run(replace(own, substeps=2 * substeps), 2 * _DEAREST))
    ):
        if math.sqrt(finer.apart(tried)) <= _CONVERGED:
            break
        tried, substeps = finer, 2 * substeps
    return replace(settings, dt=settings.dt / substeps)


def _converged(job: Job, scales: Scales, settings: Settings, most: int) -> tuple[float, Settings]:
    """With the last change that was measured, which is infinite if none could be."""
    pilot, change = Pilot(job, scales, settings), math.inf
    tried = pilot.run(Level(settings.k_max, settings.adaptive), _DEAREST)
    for _ in range(most if tried else 0):
        finer = refined(settings)
        if not (tried and (found := pilot.run(Level(finer.k_max, finer.adaptive), _DEAREST))):
            break
        if (change := math.sqrt(found.apart(tried))) <= _CONVERGED:
            break
        settings, tried = finer, found
    return change, settings
