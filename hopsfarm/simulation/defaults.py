"""The settings for a job: what it fixes, and for the rest the fastest route with a bias under 1%.

They depend on the physics alone, never on the seed, the number of trajectories, or a clock.
"""

import math
from typing import Any

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.job.spec import Adaptive, Job, Neighbors, Strongest
from hopsfarm.model import Expansion, expand
from hopsfarm.sampling.neighborhood import Reach, nearest
from hopsfarm.sampling.partition import WHOLE_PART
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.simulation import timing
from hopsfarm.simulation.assembly import BYTES_PER_ELEMENT
from hopsfarm.simulation.cautions import cautions
from hopsfarm.simulation.pruning import largest_shift, smallest_coupling
from hopsfarm.simulation.scales import Scales, job_scales
from hopsfarm.simulation.settings import Adaptivity, Settings
from hopsfarm.simulation.timing import two_digits
from hopsfarm.units import HBAR

DEEPEST = 40
_ONE_VECTOR = 16
TUNE = dict(keep=0.0, a=3e-4, s=1e-3, every=8, least=0.1)


def choose_settings(job: Job) -> dict[str, Any]:
    hops, scales = job.hops, job_scales(job)
    dt = float(hops.dt or timing.accurate_step(scales))
    windows = timing.windows(job, scales, dt)
    split = _wants_split(job)
    baths = tuple(
        expand(
            components,
            job.bath.temperature,
            span=scales.span,
            coherence_span=scales.coherence_span,
            band=timing.noise_band(scales),
            width=two_digits(scales.width + 3 * scales.disorder) if scales.coupling else 0.0,
            split=split,
            coupling=float(abs(job.system.couplings.data).max(initial=0)),
            keep=TUNE["keep"],
            tolerance=job.bath.tolerance,
        )
        for components in job.bath.kinds
    )
    k_max, adaptive = _basis(job, scales, baths, dt)
    settings = Settings(
        carrier=float(round((scales.lowest + scales.highest) / 2)),
        windows=windows,
        dt=dt,
        k_max=k_max,
        adaptive=adaptive,
        following=0.007 if hops.equations == "displaced" else 0.0,
        thermal_split=split,
        baths=baths,
        noise_band=timing.noise_band(scales),
        noise_period=timing.noise_period(job, scales, baths),
        smallest_coupling=smallest_coupling(job.system, scales) if job.system.sites > WHOLE_PART else 0.0,
        decomposition=_decomposition(job, scales),
        warnings=(),
    )
    return {**settings.to_dict(), "warnings": cautions(job, scales, settings)}


def _wants_split(job: Job) -> bool:
    hops = job.hops
    if hops.thermal_split is not None:
        return hops.thermal_split
    explicit_bound = bool(hops.adaptive) and hops.adaptive.delta_a is not None
    ipr = job.spectra.fluorescence is not None and job.spectra.fluorescence.ipr
    return not (ipr or explicit_bound or hops.k_max is not None or hops.equations == "plain")


def _basis(
    job: Job, scales: Scales, baths: tuple[Expansion, ...], dt: float
) -> tuple[int, Adaptivity | None]:
    hops = job.hops
    if hops.adaptive is False:
        return hops.k_max, None
    given = hops.adaptive or Adaptive()
    return DEEPEST if hops.k_max is None else hops.k_max, Adaptivity(
        delta_a=TUNE["a"] / hops.tighten if given.delta_a is None else given.delta_a,
        delta_s=(TUNE["s"] / hops.tighten * (job.system.sites > _ONE_VECTOR))
        if given.delta_s is None
        else given.delta_s,
        update_every=given.update_every or TUNE["every"],
        discard=0.3 if given.discard is None else given.discard,
        paper_errors=given.delta_a is not None,
        largest_shift=largest_shift(scales) if given.delta_s is None else None,
        coherent_until=min(2 * scales.dephasing_time, scales.span) if given.delta_s is None else 0.0,
    )


def _decomposition(job: Job, scales: Scales) -> Decomposition:
    ket, bra = job.sampling.ket, job.sampling.bra
    small = job.system.sites <= WHOLE_PART
    local = isinstance(bra, Neighbors | Strongest)
    ket_kind = (
        "listed" if isinstance(ket, tuple) else ket or ("sites" if local else "all" if small else "compact")
    )
    bra_kind = bra or ("all" if small or ket == "all" else "halo")
    if not isinstance(bra_kind, str):
        bra_kind = type(bra).__name__.lower() if local else "listed"
    coherent = min(scales.dephasing_time, scales.span)
    hops = 1 + 4 * scales.coupling * coherent / HBAR
    reach = Reach(two_digits(2**0.5 * HBAR / coherent), float(f"{TUNE['least'] ** (1 / hops):.4f}"))
    return Decomposition(ket_kind, bra_kind, 8, reach, TUNE["least"])
