"""The basis for populations in a bath that is both strong and slow.

Such a bath holds the excitation on one site, and shifts the small amplitudes on the others by
q = Σ |g|/|γ|² quanta. Where their ladders end too early, the noise makes them grow, and the excitation
hops where it should not. The usual bounds would miss a population by 0.02 at q = 5, and by 0.1 at 13.
"""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.compiled.lanes import LANES
from hopsfarm.errors import InputError
from hopsfarm.hops.rules.settings import Adaptivity
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import two_digits
from hopsfarm.units import HBAR

_HARMLESS, _MOST_ADAPTED = 2.0, 16.0  # quanta
_CHEAPER_THAN_ADAPTING, _MOST_FIXED = 400, 20_000  # auxiliaries


def slow_quanta(baths: tuple[Expansion, ...], scales: Scales) -> float:
    """Of the modes that do not ring. A fit may hold large terms that cancel, so they add with their signs."""
    quanta = 0.0
    for bath in baths:
        slow = abs(bath.gamma.imag) <= bath.gamma.real
        rates = bath.gamma[slow] ** 2 + (HBAR / scales.span) ** 2
        quanta = max(quanta, float(abs(np.sum(bath.g[slow] / rates))))
    return quanta


def needs_depth(job: Job, scales: Scales, baths: tuple[Expansion, ...]) -> bool:
    return bool(job.dynamics and scales.coupling) and slow_quanta(baths, scales) > _HARMLESS


def deepened(
    job: Job, scales: Scales, baths: tuple[Expansion, ...], k_max: int, adaptive: Adaptivity | None
) -> tuple[int, Adaptivity | None]:
    """The chosen basis, or one that the job's dynamics needs in its place."""
    hops, quanta = job.hops, slow_quanta(baths, scales)
    chosen = hops.k_max is None and hops.adaptive is None
    if not (chosen and adaptive and needs_depth(job, scales, baths)):
        return k_max, adaptive
    depth = math.ceil(quanta + 2.5 * math.sqrt(quanta) + 2 + math.log2(hops.tighten) * max(1, quanta / 10))
    modes = int(np.array([len(bath.g) for bath in baths])[job.bath.kind_of_site].sum())
    auxiliaries = math.comb(modes + depth, depth)
    most = _MOST_FIXED if quanta > _MOST_ADAPTED else _CHEAPER_THAN_ADAPTING
    if job.system.sites <= LANES and auxiliaries <= most:
        return depth, None
    if quanta > _MOST_ADAPTED:
        raise InputError(
            f"dynamics: the bath is so strong and slow that it shifts a site by {quanta:.0f} quanta. Right "
            f"populations then need every auxiliary to depth {depth}, of which there are about "
            f"1e{math.log10(auxiliaries):.0f}; the limit is {_MOST_FIXED:,}, or {_MOST_ADAPTED:g} quanta. "
            "Take two sites, or give the slowest part of the bath as system.disorder, with σ² = 2λkT"
        )
    importance = two_digits(min(1.0, 0.32 * math.sqrt(quanta)))
    return depth, replace(
        adaptive, delta_a=two_digits(adaptive.delta_a * _HARMLESS / quanta), importance=importance
    )
