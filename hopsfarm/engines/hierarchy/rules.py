"""The settings for a job: what it fixes, and for the rest a fast route with a bias under 1%.

They depend on the physics alone, never on the seed, the number of trajectories, or a clock.
"""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.bath import Expansion, expand, memory_time
from hopsfarm.bath.decompose import BIAS_BUDGET
from hopsfarm.bath.scales import TIMES
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.engines.hierarchy.basis import choose_basis, deepened, slow_bath_warnings, slowest_hop
from hopsfarm.engines.hierarchy.kernel.noise import transform_size
from hopsfarm.engines.hierarchy.localisation import choose_localisation
from hopsfarm.engines.hierarchy.settings import Settings
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.model.bath import Brownian, Component, DrudeLorentz, Exponential
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.decomposition import MOST_MISPLACED, choose_decomposition
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales, bright_height, job_scales
from hopsfarm.scales.excitons import estimate, lasting_points
from hopsfarm.scales.times import accurate_step, noise_band, smallest_coupling, time_warnings
from hopsfarm.signals import KINDS
from hopsfarm.units import HBAR

# fs⁻¹. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_FOLLOWING, _FOLLOWING_VIBRATIONS = 0.02, 0.007
LONGEST_NOISE = 2**24
# Trajectories in one period, at most. Binning the spectrum then changes α by 0.15% at the longest lag.
_LONGEST_PERIOD = 48
TYPICAL_SPREAD = 0.7  # of one trajectory's spectrum, over the peak
_SECONDS_A_STEP, _SECONDS_AN_ELEMENT = 8e-6, 5e-8
_MOST_SITES = 16  # in the basis at one time
_MODES_OF_A_TABLE = 3
FEW_MODES = 2  # a site; with more, the empirical bounds of a basis can be far too tight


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


def noise_period(job: Job, scales: Scales, baths: tuple[Expansion, ...]) -> tuple[float, bool]:
    """The noise repeats, so its period exceeds a trajectory by as long as it remembers; or it is binned."""
    pairs = zip(job.bath.kinds, baths, strict=True)
    memory = max(memory_time(components, job.bath.temperature, expansion) for components, expansion in pairs)
    period = float(math.ceil(min(scales.span + memory, _LONGEST_PERIOD * scales.span) + 1))
    if (size := transform_size(noise_band(scales) / HBAR, period)) > LONGEST_NOISE:
        key = "bath" if memory > scales.span else "spectra" if job.spectra.requests else "dynamics"
        raise InputError(
            f"{key}: a trajectory of {scales.span:g} fs in a "
            f"bath that remembers {memory:.3g} fs needs {size:,} points of noise a site; the limit is "
            f"{LONGEST_NOISE:,}. Shorten the times, or give a nearly static mode as system.disorder"
        )
    return period, period < scales.span + memory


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
