"""Warnings about jobs that run, but likely not as their author meant."""

import math

import numpy as np

from hopsfarm.bath.decompose import BIAS_BUDGET
from hopsfarm.bath.scales import TIMES
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.hops.rules.decomposition import MOST_MISPLACED
from hopsfarm.hops.rules.settings import Settings
from hopsfarm.hops.rules.slow_baths import slow_bath_warnings
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales, bright_height
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.scales.decay import estimate
from hopsfarm.scales.times import time_warnings


def settings_warnings(job: Job, scales: Scales, settings: Settings, advised_step: float) -> list[str]:
    from_baths = [warning for expansion in settings.baths for warning in expansion.warnings]
    return [
        *dict.fromkeys(from_baths),
        *time_warnings(job, scales, settings.windows),
        *_long_step(settings, advised_step),
        *scattering_warnings(job, scales, settings.decomposition.bra in ("all", "sites", "listed")),
        *halo_warnings(settings.decomposition),
        *_instability(job, settings),
        *_faint_emission(job, scales, settings),
        *slow_bath_warnings(job, scales, settings.baths, settings.adaptive is not None),
    ]


def _faint_emission(job: Job, scales: Scales, settings: Settings) -> list[str]:
    """Clipping a spectrum heats. A bath's error counts that against a full state, not a nearly empty one."""
    if not (job.spectra.fluorescence and scales.coupling and (height := bright_height(job, scales))):
        return []
    omega = np.r_[height, np.linspace(0, settings.noise_band, 256)[1:]]
    for components, bath in zip(job.bath.kinds, settings.baths, strict=True):
        even, odd = bath_spectrum(components, job.bath.temperature, omega)
        if (abs(odd) > even * 1.001).any():
            occupied = 1 - abs(odd[0]) / even[0] if even[0] > 0 else 0
            if occupied < min(0.5, bath.error / BIAS_BUDGET):
                return [
                    f"bath: the bright states lie {height:.0f} cm⁻¹ above the lowest, and a bath whose "
                    "spectrum turns negative gives them a wrong population, so the fluorescence may be far "
                    "off. Use a drude_lorentz or brownian component with the full coth (no high_temperature)"
                ]
    return []


def _instability(job: Job, settings: Settings) -> list[str]:
    huang_rhys = max(
        abs(bath.g / bath.gamma**2)[bath.strong_vibrations].max(initial=0) for bath in settings.baths
    )
    if settings.pseudomodes or job.system.sites == 1 or huang_rhys < 1:
        return []
    key = "hops.equations" if job.hops.equations == "plain" else "hops.adaptive.delta_a"
    return [
        f"{key}: the paper's auxiliaries are unstable for a vibration with a Huang-Rhys factor of "
        f"{huang_rhys:.2g}, so the run may be slow and the result far off. Leave this key out"
    ]


def _long_step(settings: Settings, advised: float) -> list[str]:
    if settings.dt <= 1.5 * advised:
        return []
    return [
        f"hops.dt: {settings.dt:g} fs may bias the result by over 1%, where {advised:g} fs would not; "
        "`hopsfarm converge` measures it"
    ]


def scattering_warnings(job: Job, scales: Scales, whole_bra: bool) -> list[str]:
    """A pair of far sites gives A(t₂ + t₃)·A*(t₂), which falls as exp(-2t₂²/τ²) or slower."""
    fluorescence = job.spectra.fluorescence
    faded = max(3 * scales.dephasing_time, 2 * scales.line_time)
    if fluorescence is None or job.system.sites == 1 or min(fluorescence.t2) >= faded:
        return []
    early = f"spectra.fluorescence.t2: {min(fluorescence.t2):g} fs is not well past the optical dephasing"
    if math.isfinite(faded):
        early += f", as {faded:.0f} fs would be"
    if whole_bra:
        return [
            f"{early}, so the response holds coherent scattering, which grows as N², beside the fluorescence"
        ]
    dipoles = job.system.dipoles
    pairs = np.linalg.norm(dipoles.conj().T @ dipoles) ** 2 / (
        np.sum(np.sum(abs(dipoles) ** 2, axis=1) ** 2) or 1
    )
    scattered = pairs * np.interp(min(fluorescence.t2), TIMES, estimate(job, emits=False)) ** 2
    return [
        f"{early}. A bra near the ket leaves out the coherent scattering of far sites, which could add "
        f"{scattered:,.0%}, and its size then matters"
    ]


def halo_warnings(clusters: Decomposition) -> list[str]:
    return [
        f"sampling.bra: sites far apart share their excitation, and the widest bra that is affordable still "
        f"misplaces about {clusters.misplaced:.0%} of it. Take a smaller part of the aggregate"
    ] * (clusters.misplaced > MOST_MISPLACED)
