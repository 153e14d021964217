"""The settings for a job: what it fixes, and for the rest a fast route with a bias under 1%.

They depend on the physics alone, never on the seed, the number of trajectories, or a clock.
"""

from dataclasses import replace

import numpy as np

from hopsfarm.bath import Expansion, expand
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.hops.rules.advice import settings_warnings
from hopsfarm.hops.rules.decomposition import choose_decomposition
from hopsfarm.hops.rules.localisation import choose_localisation
from hopsfarm.hops.rules.noise_period import noise_period
from hopsfarm.hops.rules.settings import Settings
from hopsfarm.hops.rules.slow_baths import deepened
from hopsfarm.hops.rules.truncation import choose_basis, slowest_hop
from hopsfarm.job.spec import Job
from hopsfarm.sampling.partition import WHOLE_PART
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales, job_scales
from hopsfarm.scales.decay import lasting_points
from hopsfarm.scales.pruning import smallest_coupling
from hopsfarm.signals import KINDS
from hopsfarm.units import HBAR

# fs⁻¹. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_FOLLOWING, _FOLLOWING_VIBRATIONS = 0.02, 0.007


def choose_hierarchy(job: Job, baths: tuple[Expansion, ...] = ()) -> Settings:
    """For a new run, with its own fit unless one is given. Raises InputError for a job that cannot be run."""
    hops, scales = job.hops, job_scales(job)
    split = _wants_split(job)
    localisation = choose_localisation(job, scales, split)
    advised_step = _advised_step(job, scales, localisation is not None)
    dt = float(hops.dt or advised_step)
    windows = times.windows(job, scales, dt)
    baths = baths or _expansions(job, scales, split)
    pseudomodes = _wants_pseudomodes(job, baths)
    k_max, adaptive = deepened(job, scales, baths, *choose_basis(job, scales, baths, dt, pseudomodes))
    period, binned = noise_period(job, scales, baths)
    settings = Settings(
        carrier=float(round((scales.lowest + scales.highest) / 2)),
        windows=windows,
        dt=dt,
        k_max=k_max,
        adaptive=adaptive,
        following=_following(baths, pseudomodes) if hops.equations == "displaced" else 0.0,
        thermal_split=split,
        baths=baths,
        noise_band=times.noise_band(scales),
        noise_period=period,
        binned_noise=binned,
        smallest_coupling=smallest_coupling(job, scales) if job.system.sites > WHOLE_PART else 0.0,
        decomposition=choose_decomposition(job, scales),
        warnings=(),
        pseudomodes=pseudomodes,
        localisation=localisation,
        lasting=_lasting(job, windows),
    )
    return replace(settings, warnings=tuple(settings_warnings(job, scales, settings, advised_step)))


def _lasting(job: Job, windows: dict[str, times.Window]) -> dict[str, int]:
    """Past the end of a response, a trajectory adds only cost and noise. A given basis is left as it is."""
    if job.hops.levels is False or job.hops.k_max is not None or job.hops.adaptive is not None:
        return {}
    windows = {name: windows[name] for name in job.spectra.requests}
    cases = {name: {False, KINDS[name].emits} for name in windows}  # t₂ may be too short to relax
    points = {
        n: max(lasting_points(job, w.spacing, w.points, e, job.hops.tighten) for e in cases[n])
        for n, w in windows.items()
    }
    return {name: count for name, count in points.items() if count < windows[name].points}


def chosen_step(job: Job, scales: Scales) -> float:
    """The hierarchy's. The stored times follow from it, whichever engine computes a signal."""
    localised = choose_localisation(job, scales, _wants_split(job)) is not None
    return float(job.hops.dt or _advised_step(job, scales, localised))


def _advised_step(job: Job, scales: Scales, localised: bool) -> float:
    step = times.accurate_step(scales, _remembered(job, scales) if localised else scales.span)
    return min(step, times.beating_step(scales, job.dynamics.t_max)) if job.dynamics else step


def _remembered(job: Job, scales: Scales) -> float:
    """For how long the errors of the steps add up, in an aggregate whose bath wipes out the older ones."""
    omega = np.linspace(0.25, 1, 64) * (scales.width + 3 * scales.disorder)
    spectra = (bath_spectrum(components, job.bath.temperature, omega) for components in job.bath.kinds)
    downhill = min(float(np.min(spectrum.even + spectrum.odd)) for spectrum in spectra)
    relaxation = max(HBAR / downhill if downhill > 0 else scales.span, slowest_hop(job, scales))
    return min(scales.span, scales.coherence_span + relaxation)


def _has_paper_bound(job: Job) -> bool:
    return bool(job.hops.adaptive and job.hops.adaptive.delta_a is not None)


def _wants_split(job: Job) -> bool:
    """Not where the job speaks of the paper's auxiliaries, or of its wave functions."""
    hops, fluorescence = job.hops, job.spectra.fluorescence
    if hops.thermal_split is not None:
        return hops.thermal_split
    return not (
        _has_paper_bound(job)
        or hops.k_max
        or hops.equations == "plain"
        or (fluorescence and fluorescence.ipr)
    )


def _wants_pseudomodes(job: Job, baths: tuple[Expansion, ...]) -> bool:
    """A lone pigment does better without: the displacement solves it. Not so two that share the light."""
    allowed = not _has_paper_bound(job) and job.hops.equations == "displaced" and job.system.sites > 1
    return allowed and any(bath.strong_vibrations.any() for bath in baths)


def _following(baths: tuple[Expansion, ...], pseudomodes: bool) -> float:
    rings = any(bath.gamma[~(bath.strong_vibrations & pseudomodes)].imag.any() for bath in baths)
    return _FOLLOWING_VIBRATIONS if rings else _FOLLOWING


def _expansions(job: Job, scales: Scales, split: bool) -> tuple[Expansion, ...]:
    return tuple(
        expand(
            components,
            job.bath.temperature,
            span=scales.span,
            coherence_span=scales.coherence_span,
            band=times.noise_band(scales),
            width=times.two_digits(scales.width + 3 * scales.disorder) if scales.coupling else 0.0,
            split=split,
            coupling=float(abs(job.system.couplings.data).max(initial=0)),
            tolerance=job.bath.tolerance,
        )
        for components in job.bath.kinds
    )
