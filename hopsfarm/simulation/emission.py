"""Whether the hybrid computes a job's time-resolved fluorescence."""

import math
from dataclasses import replace
from functools import cached_property

from hopsfarm.engines.hierarchy.rules import (
    FEW_MODES,
    TYPICAL_SPREAD,
    chosen_step,
    modes_a_site,
    trajectory_seconds,
)
from hopsfarm.engines.hybrid.engine import HARMLESS_SMOOTHING, offer_hybrid
from hopsfarm.engines.hybrid.part import NAME
from hopsfarm.engines.hybrid.pilot import Offer
from hopsfarm.engines.hybrid.rules import can_follow
from hopsfarm.job.spec import Job
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import job_scales
from hopsfarm.simulation.settings import limited_to

# Such a Huang-Rhys factor needs depth, which only an adaptive basis affords on more sites.
_STRONG_MODE, _FEW_SITES = 0.4, 10
_MOST_MODES = 8  # a site; the fourth depth of a dimer then has 5,000 auxiliaries
_SHORTER = 2, 4, 8


class Contender:
    """Its pilot runs only if someone asks for the `offer`."""

    def __init__(self, job: Job) -> None:
        self._job = job

    @cached_property
    def window(self) -> times.Window:
        scales = job_scales(self._job)
        return times.windows(self._job, scales, chosen_step(self._job, scales))[NAME]

    @cached_property
    def offer(self) -> Offer | None:
        """None where DadHOPS is asked for, or is the faster."""
        if self._job.hops.given and self._job.spectra.engine != "hybrid" or not can_follow(self._job):
            return None
        job, engine = limited_to(self._job, [NAME]), self._job.spectra.engine
        scales, measured = job_scales(job), modes_a_site(job) > FEW_MODES
        if engine == "hierarchy" and not (measured and scales.coupling):
            return None
        rival = trajectory_seconds(job, scales) * TYPICAL_SPREAD**2
        strong = max(bath.strongest_mode for bath in scales.baths) > _STRONG_MODE
        if strong and job.system.sites > _FEW_SITES and engine != "hybrid":
            return None
        rival = math.inf if engine == "hybrid" else 100 * rival if measured else rival
        # A smoothing that shows is the last resort: where no hierarchy could hold the modes, or none is wanted.
        alone = engine == "hybrid" or modes_a_site(job) > _MOST_MODES
        return offer_hybrid(
            job, self.window, rival, int(engine == "hierarchy"), 1 if alone else HARMLESS_SMOOTHING
        )

    def ways_out(self) -> list[str]:
        """As a warning, for a measured bath that is left to a basis which no pilot could afford."""
        job = limited_to(self._job, [NAME])
        if not job.spectra.fluorescence or modes_a_site(job) <= FEW_MODES:
            return []
        advice = "steady_fluorescence gives the relaxed spectrum"
        for factor in _SHORTER:
            wait = times.two_digits(max(job.spectra.fluorescence.t2) / factor)
            spectra = replace(job.spectra, requests={NAME: replace(job.spectra.fluorescence, t2=(wait,))})
            if Contender(replace(job, spectra=spectra)).offer:
                advice = f"The hybrid can follow a t2 of {wait:g} fs, and {advice}"
                break
        return [f"spectra.fluorescence: a basis for so many modes may outgrow any memory. {advice}"]
