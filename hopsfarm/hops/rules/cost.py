"""A rough cost of a trajectory, from the physics. It needs no fit of the bath."""

import math

from hopsfarm.job.spec import Brownian, Component, DrudeLorentz, Exponential, Job
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import accurate_step

TYPICAL_SPREAD = 0.7  # of one trajectory's spectrum, over the peak
_SECONDS_A_STEP, _SECONDS_AN_ELEMENT = 8e-6, 5e-8
_MOST_SITES = 16  # in the basis at one time
_MODES_OF_A_TABLE = 3
FEW_MODES = 2  # a site; with more, the empirical bounds of a basis can be far too tight


def trajectory_seconds(job: Job, scales: Scales) -> float:
    """On a typical core, to within a factor of ten."""
    modes = modes_a_site(job)
    strong = max(sum(map(_huang_rhys, kind)) for kind in job.bath.kinds)
    sites = min(job.system.sites, _MOST_SITES) if scales.coupling else 1
    auxiliaries = math.comb(sites * modes + 2, 2) * (1 + 6 * strong) * (1 + modes / 8) ** 2
    steps = scales.span / accurate_step(scales, scales.span)
    return steps * (_SECONDS_A_STEP + _SECONDS_AN_ELEMENT * sites * auxiliaries)


def modes_a_site(job: Job) -> int:
    """About as many as a fit of the whole bath would have."""
    return max(sum(map(_modes, kind)) for kind in job.bath.kinds)


def _modes(component: Component) -> int:
    return 1 if isinstance(component, Exponential | DrudeLorentz | Brownian) else _MODES_OF_A_TABLE


def _huang_rhys(component: Component) -> float:
    """Of a vibration that rings."""
    if isinstance(component, Brownian) and component.frequency > component.gamma:
        return component.reorganization / component.frequency
    if isinstance(component, Exponential) and abs(component.gamma.imag) > 2 * component.gamma.real:
        return abs(component.g / component.gamma**2)
    return 0.0
