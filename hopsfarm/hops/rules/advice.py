"""Warnings about jobs that run, but likely not as their author meant."""

import math

import numpy as np

from hopsfarm.bath.decompose import BIAS_BUDGET
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.hops.rules.settings import Settings
from hopsfarm.hops.rules.timing import spectral_extent
from hopsfarm.job.spec import Job
from hopsfarm.scales.aggregate import Scales, bright_height, signal_spans
from hopsfarm.units import HBAR


def settings_warnings(job: Job, scales: Scales, settings: Settings, advised_step: float) -> list[str]:
    from_baths = [warning for expansion in settings.baths for warning in expansion.warnings]
    return [
        *dict.fromkeys(from_baths),
        *_times(job, scales, settings, advised_step),
        *_scattering(job, scales, settings),
        *_instability(job, scales, settings),
        *_faint_emission(job, scales, settings),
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


def _instability(job: Job, scales: Scales, settings: Settings) -> list[str]:
    huang_rhys = max(
        abs(bath.g / bath.gamma**2)[bath.strong_vibrations].max(initial=0) for bath in settings.baths
    )
    if settings.pseudomodes or not scales.coupling or huang_rhys < 1:
        return []
    key = "hops.equations" if job.hops.equations == "plain" else "hops.adaptive.delta_a"
    return [
        f"{key}: the paper's auxiliaries are unstable for a vibration with a Huang-Rhys factor of "
        f"{huang_rhys:.2g}, so the run may be slow and the result far off. Leave this key out"
    ]


def _times(job: Job, scales: Scales, settings: Settings, advised: float) -> list[str]:
    found, step, extent = [], job.spectra.time_step, spectral_extent(scales)
    if step and step * extent > math.pi * HBAR:
        found.append(
            f"spectra.time_step: {step:g} fs resolves ±{math.pi * HBAR / step:.0f} cm⁻¹ around the "
            f"carrier, but the spectrum reaches about ±{extent:.0f} cm⁻¹ and will alias; use "
            f"{math.pi * HBAR / extent:.2g} fs or less"
        )
    for name, t_max in signal_spans(job.spectra).items():
        window = settings.windows[name]
        if not math.isclose(end := window.spacing * (window.points - 1), t_max):
            found.append(
                f"spectra.{name}.t_max: {t_max:g} fs is no multiple of time_step; the response ends at "
                f"{end:g} fs"
            )
    if settings.dt > 1.5 * advised:
        found.append(
            f"hops.dt: {settings.dt:g} fs may bias the result by over 1%, where {advised:g} fs would not; "
            "`hopsfarm converge` measures it"
        )
    return found


def _scattering(job: Job, scales: Scales, settings: Settings) -> list[str]:
    """A pair of far sites gives A(t₂ + t₃)·A*(t₂), which falls as exp(-2t₂²/τ²) or slower."""
    fluorescence, decomposition = job.spectra.fluorescence, settings.decomposition
    faded = max(3 * scales.dephasing_time, 2 * scales.line_time)
    if fluorescence is None or job.system.sites == 1 or min(fluorescence.t2) >= faded:
        return []
    early = f"spectra.fluorescence.t2: {min(fluorescence.t2):g} fs is not well past the optical dephasing"
    if math.isfinite(faded):
        early += f", as {faded:.0f} fs would be"
    if decomposition.bra in ("all", "sites", "listed"):
        return [
            f"{early}, so the response holds coherent scattering, which grows as N², beside the fluorescence"
        ]
    return [
        f"{early}. A bra near the ket leaves out the coherent scattering of far sites, and its size then "
        "matters"
    ]
