"""The settings for a job: what it fixes, and for the rest a fast route with a bias under 1%.

They depend on the physics alone, never on the seed, the number of trajectories, or a clock.
"""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.bath import Expansion, memory_time
from hopsfarm.bath.decompose import BIAS_BUDGET
from hopsfarm.bath.spectrum import bath_spectrum
from hopsfarm.engines.hierarchy.basis import choose_basis, deepened, slow_bath_warnings, slowest_hop
from hopsfarm.engines.hierarchy.kernel.noise import transform_size
from hopsfarm.engines.hierarchy.localisation import choose_localisation
from hopsfarm.engines.hierarchy.settings import HierarchySettings
from hopsfarm.errors import InputError
from hopsfarm.model.bath import Brownian, Component, Exponential
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.split import fitted_baths
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.sampling.decomposition import bra_warnings, choose_decomposition
from hopsfarm.scales import times
from hopsfarm.scales.aggregate import Scales, bright_height, scales_of
from hopsfarm.scales.excitons import lasting_points
from hopsfarm.scales.times import accurate_step, noise_band, smallest_coupling
from hopsfarm.units import HBAR

# fs⁻¹. A slow displacement lags behind an excitation that moves, and a fast one rings with a vibration.
_FOLLOWING, _FOLLOWING_VIBRATIONS = 0.02, 0.007
LONGEST_NOISE = 2**24  # points for one site; they take 130 MB
# Trajectories in one period, at most. Binning the spectrum then changes α by 0.15% at the longest lag.
_LONGEST_PERIOD = 48
_SECONDS_A_STEP, _SECONDS_AN_ELEMENT = 8e-6, 5e-8  # with the updates of an adaptive basis
_MOST_SITES = 16  # in the basis at one time, as in the paper's chains


def choose_hierarchy(problem: Problem, baths: tuple[Expansion, ...] = ()) -> HierarchySettings:
    """For a new run, with its own fit unless one is given. Raises InputError for a job that cannot be run."""
    hops, scales = problem.hops, scales_of(problem)
    split = _wants_split(problem)
    localisation = choose_localisation(problem, scales, split)
    span = _remembered(problem, scales) if localisation else scales.span
    advised_step = times.integrator_step(problem, scales, span)
    dt = float(hops.dt or advised_step)
    baths = baths or fitted_baths(problem, scales, split)
    pseudomodes = _wants_pseudomodes(problem, baths)
    k_max, adaptive = deepened(problem, scales, baths, *choose_basis(problem, scales, baths, dt, pseudomodes))
    period, binned = noise_period(problem, scales, baths)
    settings = HierarchySettings(
        carrier=problem.carrier,
        windows=dict(problem.windows),
        dt=dt,
        k_max=k_max,
        adaptive=adaptive,
        following=_following(baths, pseudomodes) if hops.equations == "displaced" else 0.0,
        thermal_split=split,
        baths=baths,
        noise_band=times.noise_band(scales),
        noise_period=period,
        binned_noise=binned,
        smallest_coupling=smallest_coupling(problem, scales) if problem.sites > WHOLE_PART else 0.0,
        decomposition=choose_decomposition(problem, scales),
        warnings=(),
        pseudomodes=pseudomodes,
        localisation=localisation,
        lasting=_lasting(problem),
    )
    return replace(settings, warnings=tuple(settings_warnings(problem, scales, settings, advised_step)))


def _lasting(problem: Problem) -> dict[str, int]:
    """Past the end of a response, a trajectory adds only cost and noise. A given basis is left as it is."""
    if problem.hops.levels is False or problem.hops.gives_basis:
        return {}
    points = {name: lasting_points(problem, name) for name in problem.spectra.requests}
    return {name: count for name, count in points.items() if count < problem.windows[name].points}


def _remembered(problem: Problem, scales: Scales) -> float:
    """For how long the errors of the steps add up, in an aggregate whose bath wipes out the older ones."""
    omega = np.linspace(0.25, 1, 64) * (scales.width + 3 * scales.disorder)
    spectra = (bath_spectrum(kind, problem.bath.temperature, omega) for kind in problem.bath.kinds)
    downhill = min(float(np.min(spectrum.even + spectrum.odd)) for spectrum in spectra)
    relaxation = max(HBAR / downhill if downhill > 0 else scales.span, slowest_hop(problem, scales))
    return min(scales.span, scales.coherence_span + relaxation)


def _has_paper_bound(problem: Problem) -> bool:
    return bool(problem.hops.adaptive and problem.hops.adaptive.delta_a is not None)


def _wants_split(problem: Problem) -> bool:
    """Not where the job speaks of the paper's auxiliaries, or of its wave functions."""
    hops, fluorescence = problem.hops, problem.spectra.fluorescence
    if hops.thermal_split is not None:
        return hops.thermal_split
    return not (
        _has_paper_bound(problem)
        or hops.k_max
        or hops.equations == "plain"
        or (fluorescence and fluorescence.ipr)
    )


def _wants_pseudomodes(problem: Problem, baths: tuple[Expansion, ...]) -> bool:
    """A lone pigment does better without: the displacement solves it. Not so two that share the light."""
    allowed = not _has_paper_bound(problem) and problem.hops.equations == "displaced" and problem.sites > 1
    return allowed and any(bath.strong_vibrations.any() for bath in baths)


def _following(baths: tuple[Expansion, ...], pseudomodes: bool) -> float:
    rings = any(bath.gamma[~(bath.strong_vibrations & pseudomodes)].imag.any() for bath in baths)
    return _FOLLOWING_VIBRATIONS if rings else _FOLLOWING


def noise_period(problem: Problem, scales: Scales, baths: tuple[Expansion, ...]) -> tuple[float, bool]:
    """The noise repeats, so its period exceeds a trajectory by as long as it remembers; or it is binned."""
    pairs = zip(problem.bath.kinds, baths, strict=True)
    memory = max(memory_time(kind, problem.bath.temperature, fit) for kind, fit in pairs)
    period = float(math.ceil(min(scales.span + memory, _LONGEST_PERIOD * scales.span) + 1))
    if (size := transform_size(noise_band(scales) / HBAR, period)) > LONGEST_NOISE:
        key = "bath" if memory > scales.span else "spectra" if problem.spectra.requests else "dynamics"
        raise InputError(
            f"{key}: a trajectory of {scales.span:g} fs in a "
            f"bath that remembers {memory:.3g} fs needs {size:,} points of noise a site; the limit is "
            f"{LONGEST_NOISE:,}. Shorten the times, or give a nearly static mode as system.disorder"
        )
    return period, period < scales.span + memory


def trajectory_seconds(problem: Problem, scales: Scales) -> float:
    """On a typical core, to within a factor of ten."""
    modes = problem.bath.modes_a_site
    strong = max(sum(map(_huang_rhys, kind)) for kind in problem.bath.kinds)
    sites = min(problem.sites, _MOST_SITES) if scales.coupling else 1
    auxiliaries = math.comb(sites * modes + 2, 2) * (1 + 6 * strong) * (1 + modes / 8) ** 2
    steps = scales.span / accurate_step(scales, scales.span)
    return steps * (_SECONDS_A_STEP + _SECONDS_AN_ELEMENT * sites * auxiliaries)


def _huang_rhys(component: Component) -> float:
    """Of a vibration that rings."""
    if isinstance(component, Brownian) and component.frequency > component.gamma:
        return component.reorganization / component.frequency
    if isinstance(component, Exponential) and abs(component.gamma.imag) > 2 * component.gamma.real:
        return abs(component.g / component.gamma**2)
    return 0.0


def settings_warnings(
    problem: Problem, scales: Scales, settings: HierarchySettings, advised_step: float
) -> list[str]:
    from_baths = [warning for expansion in settings.baths for warning in expansion.warnings]
    return [
        *dict.fromkeys(from_baths),
        *_long_step(settings, advised_step),
        *bra_warnings(problem, scales, settings.decomposition),
        *_instability(problem, settings),
        *_faint_emission(problem, scales, settings),
        *slow_bath_warnings(problem, scales, settings.baths, settings.adaptive is not None),
    ]


def _faint_emission(problem: Problem, scales: Scales, settings: HierarchySettings) -> list[str]:
    """Clipping a spectrum heats. A bath's error counts that against a full state, not a nearly empty one."""
    if not (problem.spectra.fluorescence and scales.coupling and (height := bright_height(problem, scales))):
        return []
    omega = np.r_[height, np.linspace(0, settings.noise_band, 256)[1:]]
    for components, bath in zip(problem.bath.kinds, settings.baths, strict=True):
        even, odd = bath_spectrum(components, problem.bath.temperature, omega)
        if (abs(odd) > even * 1.001).any():
            occupied = 1 - abs(odd[0]) / even[0] if even[0] > 0 else 0
            if occupied < min(0.5, bath.error / BIAS_BUDGET):
                return [
                    f"bath: the bright states lie {height:.0f} cm⁻¹ above the lowest, and a bath whose "
                    "spectrum turns negative gives them a wrong population, so the fluorescence may be far "
                    "off. Use a drude_lorentz or brownian component with the full coth (no high_temperature)"
                ]
    return []


def _instability(problem: Problem, settings: HierarchySettings) -> list[str]:
    huang_rhys = max(
        abs(bath.g / bath.gamma**2)[bath.strong_vibrations].max(initial=0) for bath in settings.baths
    )
    if settings.pseudomodes or problem.sites == 1 or huang_rhys < 1:
        return []
    key = "hops.equations" if problem.hops.equations == "plain" else "hops.adaptive.delta_a"
    return [
        f"{key}: the paper's auxiliaries are unstable for a vibration with a Huang-Rhys factor of "
        f"{huang_rhys:.2g}, so the run may be slow and the result far off. Leave this key out"
    ]


def _long_step(settings: HierarchySettings, advised: float) -> list[str]:
    if settings.dt <= 1.5 * advised:
        return []
    return [
        f"hops.dt: {settings.dt:g} fs may bias the result by over 1%, where {advised:g} fs would not; "
        "`hopsfarm converge` measures it"
    ]
