"""A few dyads with seeds of their own, to choose the patch, the modes and the depths. No clock is read."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.hybrid import rules
from hopsfarm.engines.hybrid.bundle import Emitted
from hopsfarm.engines.hybrid.cost import Size, cheapest_levels
from hopsfarm.engines.hybrid.part import HybridPart
from hopsfarm.engines.hybrid.settings import HybridSettings, Probe
from hopsfarm.engines.paths.part import strong_couplings
from hopsfarm.job.spec import Job
from hopsfarm.model.problem import Hops
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import Window, two_digits
from hopsfarm.signals.requests import Delayed
from hopsfarm.units import HBAR

_SEED = 20_140_410
_SECONDS = 0.25  # counted, for each trial
_FEWEST_GROUPS, _MOST_GROUPS = 6, 16  # of eight dyads, for their sizes
_LONGEST_TRIED, _LONGEST_RUN = 4.0, 120.0  # s, for eight dyads
DEEPEST = 10
_STRONGEST = 4.0  # Σ|g/γ²| of a kernel; beyond it, shallow hierarchies are no guide
# The standard deviation of the log of a dyad's size. Error bars hold up to the first, and fail past the last.
LIGHT_TAILS, HOPELESS_TAILS = 0.75, 1.2
_TUNED, _FRICTION_STEP = (0.05, 8.0), 1.6  # a lesser growth of that log is harmless, and a greater hopeless
_CLOSE = 0.5  # where ket and bra follow a guide that has neither's own noise
HEAVY_TAILS_PENALTY = 6
_CONVERGED = 0.016  # the root mean square that all deeper levels would add; the mean moves by a quarter of it
_FASTEST_FALL, _SLOWEST_FALL = 0.1, 0.7
_LEAK = 0.02  # of the population, out of a patch
_SMALLEST_PATCH, _LARGEST_PATCH, _PATCH_GROWTH = 24, 2000, 1.3
_PATCH_OF_A_CHAIN = 42  # for which the cost of an adaptive basis is estimated
_PROBE_SHARE = 0.12  # of the run's time
_RAREST_PROBE = 0.002


class Offer(NamedTuple):
    settings: HybridSettings
    effort: float  # seconds to a variance of 1, as a share of the peak

    @property
    def is_sure(self) -> bool:
        return not (self.settings.heavy_tails or self.settings.smoothing)


class _Trial:
    def __init__(self, job: Job, settings: HybridSettings, window: Window) -> None:
        self.part, self.settings = HybridPart(job, settings, window, settings.centre), settings
        self.bundle = bundle = self.part.bundle(streams.derived(_SEED, 0), settings.sites)[0]
        self.size = Size.of(len(bundle.sites), bundle.links, bundle.modes, self.part.model.grid)
        self.shared = self.size.shared_seconds(settings.period, bool(settings.sites))

    def emitted(self, number: int, depth: int) -> Emitted:
        seed = streams.derived(_SEED, number)
        self.bundle = bundle = self.part.bundle(seed, self.settings.sites)[0]
        series = self.part.noise.draw(seed, bundle.kinds, self.settings.period, len(bundle.sites))
        with np.errstate(all="ignore"):
            return bundle.emit(series, bundle.pulses(seed, 0, len(bundle.sites)), depth, lambda: None)

    def run(self, depth: int, fewest: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        """By dyad: the log of its size at the last wait, and its response over that size."""
        count = int(np.clip(_SECONDS / (self.size.seconds(depth) + self.shared), fewest, most))
        found = [self.emitted(number, depth) for number in range(count)]
        norms = np.array([np.linalg.norm(emitted.amplitudes, axis=0) for emitted in found])
        sizes = (norms[:, :DYADS] * norms[:, DYADS:]).ravel() + 1e-30
        responses = self.part.model.grid.at_times(
            np.concatenate([e.response[:, :, 0] for e in found], axis=2)
        )
        return np.log(sizes), responses * self.part.frame[..., None]


def _is_strong(settings: HybridSettings) -> bool:
    return any(np.sum(np.abs(k.g) / np.abs(k.gamma) ** 2) > _STRONGEST for k in settings.kernels)


def _dearer(sites: int) -> float:
    """How an adaptive basis grows in cost, where the excitation needs a patch of so many sites."""
    return max(1, sites / _PATCH_OF_A_CHAIN) ** 2


def _leak(trial: _Trial, scales: Scales, number: int) -> float:
    """The share of the population that would have left the patch, at the golden rule's highest rate."""
    job, amplitudes = trial.part.job, trial.emitted(number, 0).amplitudes
    rows = strong_couplings(job, trial.settings.smallest_coupling)[trial.bundle.sites].power(2)
    outside = (rows.sum(axis=1) - rows[:, trial.bundle.sites].sum(axis=1)).clip(0)
    chances = 2 * outside * min(scales.dephasing_time, scales.span) * scales.span / HBAR**2
    populations = np.square(abs(amplitudes)).sum(axis=1)
    return float(np.minimum(chances, 3) @ populations / (populations.sum() + 1e-300))


def _with_patch(
    job: Job, scales: Scales, settings: HybridSettings, window: Window, budget: float
) -> HybridSettings | None:
    """The smallest that holds the excitation. None if its dyads would have heavy tails, or cost too much."""
    assert job.spectra.fluorescence
    # The ket goes on spreading while it emits.
    later = max(job.spectra.fluorescence.t2) + min(2 * scales.line_time, window.end)
    request = replace(
        job.spectra.fluorescence, t2=(settings.step * math.ceil(later / settings.step),), regions=()
    )
    waiting = replace(job, spectra=replace(job.spectra, requests={"fluorescence": request}))
    brief = Window(settings.step, 2)
    unguided = next(rules.with_kernels(waiting, scales, replace(settings, points=2, smoothing=None), brief))
    sites, allowed = _SMALLEST_PATCH, _LEAK / job.hops.tighten
    while sites <= _LARGEST_PATCH:
        if sites * _PATCH_GROWTH > job.system.sites:
            return settings
        trial = _Trial(waiting, replace(unguided, sites=sites), brief)
        if (trial.size.seconds(0) + trial.shared / 4) / DYADS > budget * _dearer(sites):
            return None
        leak = _leak(trial, scales, 0)
        if leak <= allowed:
            leak = max(leak, *(_leak(trial, scales, number) for number in range(1, 5)))
        if not math.isfinite(leak):
            return None
        if leak <= allowed:
            return replace(settings, sites=sites)
        sites = math.ceil(max(sites, trial.size.sites) * _PATCH_GROWTH ** (1 + (leak > 10 * allowed)))
    return None


def _changes(trial: _Trial, hops: Hops, dearest: float) -> dict[int, float] | None:
    """By depth, up to the one that has converged. A depth that is too slow to try is extrapolated."""
    logs, previous = trial.run(0, 1, 4)
    weights, steps, fall = np.exp(-np.maximum(logs, 0)), {0: 1.0}, 1.0
    for depth in range(1, DEEPEST + 1):
        seconds = trial.size.seconds(depth)
        if seconds > dearest or not hops.fits(trial.size.gigabytes(depth, trial.settings.period)):
            return None
        if seconds <= _LONGEST_TRIED:
            _, current = trial.run(depth, 1, previous.shape[2] // DYADS)
            dyads = weights[: current.shape[2]] ** 2
            squares = np.square(abs(np.array([current - previous[..., : len(dyads)], current]))) @ dyads
            steps[depth] = math.sqrt(np.max(squares[0].max(axis=1) / (squares[1].max(axis=1) + 1e-300)))
            previous, fall = (
                current,
                float(np.clip(steps[depth] / (steps[depth - 1] + 1e-30), _FASTEST_FALL, _SLOWEST_FALL)),
            )
            trial.bundle.forget(depth)
        elif depth > 2 and fall < _SLOWEST_FALL:
            steps[depth] = steps[depth - 1] * fall
        if not math.isfinite(steps.get(depth, math.nan)):
            return None
        if depth > 1 and steps[depth] * fall / (1 - fall) <= _CONVERGED / hops.tighten:
            return {number: step**2 for number, step in steps.items()}
    return None


def _variance(logs: np.ndarray, responses: np.ndarray) -> float:
    """Of one dyad, over the squared peak. Its size is taken as log-normal, as a pilot misses the largest."""
    sizes = np.exp(logs)
    shapes = np.square(abs(responses / sizes))
    # Without weights, a dyad's spread is about 0.7 of the peak, and is largest at t₃ = 0.
    later = np.max(shapes.mean(axis=2).max(axis=1) / (shapes[:, 0].mean(axis=1) + 1e-300), initial=1)
    return float(later * max(math.exp(min(2 * logs.mean() + 2 * logs.var(), 50)) - 0.5, 0.5))


def _with_best_friction(job: Job, settings: HybridSettings, window: Window) -> HybridSettings:
    """Kernels with no modes are one number each. The fit only guesses the band, so a trial does better."""

    def scaled(factor: float) -> HybridSettings:
        return replace(
            settings, kernels=tuple(replace(k, markov=k.markov * factor) for k in settings.kernels)
        )

    def growth(factor: float) -> float:
        logs, _ = _Trial(job, scaled(factor), window).run(0, 1, 3)
        return float(logs.mean() + logs.var())

    best, least = 1.0, growth(1.0)
    while _TUNED[0] < least < _TUNED[1] and (found := growth(best * _FRICTION_STEP)) < 0.98 * least:
        best, least = best * _FRICTION_STEP, found
    return scaled(best)


def _offer(job: Job, settings: HybridSettings, window: Window, rival: float) -> Offer | None:
    trial = _Trial(job, settings, window)
    size, guided = trial.size, bool(trial.size.modes)
    if size.seconds(guided) > _LONGEST_TRIED or not job.hops.fits(size.gigabytes(guided, settings.period)):
        return None
    logs, responses = trial.run(int(guided), _FEWEST_GROUPS, _MOST_GROUPS)
    if not (np.isfinite(responses).all() and logs.std() <= HOPELESS_TAILS):
        return None
    heavy = bool(logs.std() > LIGHT_TAILS)
    variance = _variance(logs, responses) * (HEAVY_TAILS_PENALTY if heavy else 1)
    if variance * size.seconds(guided) / DYADS > rival:
        return None
    dearest = min(_LONGEST_RUN, 50 * DYADS * rival / variance)
    changes = _changes(trial, job.hops, dearest) if guided else {0: 1.0}
    if not changes:
        return None
    plan = cheapest_levels(changes, size, trial.shared)
    settings = replace(settings, levels=plan.levels, variants=plan.variants, heavy_tails=heavy)
    return Offer(replace(settings, probe=_probe(job, trial, settings, plan.seconds)), plan.effort * variance)


def _probe(job: Job, trial: _Trial, settings: HybridSettings, seconds: float) -> Probe | None:
    """One deeper, on half as many sites again. With neither a hierarchy nor a patch, nothing is cut."""
    size, depth = trial.size, settings.depth + bool(trial.size.modes)
    sites = settings.sites and math.ceil(1.5 * size.sites)
    if not (depth or sites):
        return None
    wider = (
        size._replace(sites=sites, links=3 * size.links // 2, modes=3 * size.modes // 2) if sites else size
    )
    own = wider.seconds(depth) + bool(sites) * wider.shared_seconds(settings.period, True)
    if own > _LONGEST_RUN or not job.hops.fits(wider.gigabytes(depth, settings.period)):
        return None
    most = min(settings.levels[-1].share * settings.variants, 0.25)
    return Probe(depth, sites, min(two_digits(max(_PROBE_SHARE * seconds / own, _RAREST_PROBE)), most))


def best_offer(
    job: Job, scales: Scales, settings: HybridSettings, window: Window, rival: float, least_modes: int
) -> Offer | None:
    """The number of modes that reaches an error soonest, if that is sooner than the `rival`."""
    if job.system.sites > WHOLE_PART:
        if not (patched := _with_patch(job, scales, settings, window, rival)):
            return None
        settings, rival = patched, rival * _dearer(patched.sites or job.system.sites)
    best, sites = None, settings.sites or job.system.sites
    rough = Size(sites, sites * min(sites, 7), 0, rules.grid_of(job, settings, window).steps, 1)
    for modes, candidate in enumerate(rules.with_kernels(job, scales, settings, window)):
        if _is_strong(candidate):
            break
        if modes == least_modes == 0 and rough.seconds(0) < _LONGEST_TRIED:
            candidate = _with_best_friction(job, candidate, window)
        if modes >= least_modes and (offer := _offer(job, candidate, window, rival)) and offer.effort < rival:
            best, rival = offer, offer.effort
        # The next has more modes, and would need a depth of 2 for a good share of its dyads.
        if rough._replace(modes=sites * (modes + 1)).seconds(2) / (4 * DYADS) > rival:
            break
    return best


def light_kernels(job: Job, scales: Scales, step: float, steps: int) -> HybridSettings | None:
    """The fewest modes with which ket and bra of a whole system stay close for so many steps."""
    window, request = Window(step, 2), Delayed(step, ((steps - 1) * step,))
    job = replace(job, spectra=replace(job.spectra, requests={"fluorescence": request}))
    if not (plain := rules.plain_settings(job, scales, window)):
        return None
    for settings in rules.with_kernels(job, scales, replace(plain, step=step, smallest_coupling=0.0), window):
        trial = _Trial(job, settings, window)
        if _is_strong(settings) or trial.size.seconds(1) > _LONGEST_TRIED:
            break
        if trial.size.modes:
            logs, _ = trial.run(1, _FEWEST_GROUPS, _MOST_GROUPS)
            if logs.std() <= _CLOSE and logs.mean() <= _CLOSE:
                return settings
    return None
