"""A few dyads with seeds of their own, to choose the patch, the modes and the depths. No clock is read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.engines.hybrid import rules
from hopsfarm.engines.hybrid.cost import Size
from hopsfarm.engines.hybrid.settings import HybridSettings, Level, Probe
from hopsfarm.engines.hybrid.waiting import waiting, waits_of
from hopsfarm.engines.protocol import HEAVY_TAILS_PENALTY, Offer
from hopsfarm.model.patches import strongly_coupled
from hopsfarm.model.problem import Hops, Problem
from hopsfarm.propagation.dyads import log_sizes
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.scales.aggregate import Scales
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.stages import stage
from hopsfarm.units import HBAR

_SHORTEST = 2e-3  # s, of a trajectory; the work in Python then counts for little
MOST_VARIANTS = 16  # of one noise; more would repeat each other
_SEED = 20_140_410
_SECONDS = 0.25  # counted, for each trial; a pilot of a dozen then takes a few seconds
_FEWEST_GROUPS, _MOST_GROUPS = 6, 16  # of eight dyads, for their sizes
LONGEST_TRIED, LONGEST_RUN = 4.0, 120.0  # s, for eight dyads: a pilot of a minute, and a run of a day
DEEPEST = 10  # beyond it a fixed basis loses to an adaptive one
_STRONGEST = 4.0  # Σ|g/γ²| of a kernel; beyond it, shallow hierarchies are no guide
# The standard deviation of the log of a dyad's size. Error bars hold up to the first, and fail past the last.
LIGHT_TAILS, HOPELESS_TAILS = 0.75, 1.2
_TUNED, _FRICTION_STEP = (0.05, 8.0), 1.6  # a lesser growth of that log is harmless, and a greater hopeless
_CONVERGED = 0.016  # the root mean square that all deeper levels would add; the mean moves by a quarter of it
_FASTEST_FALL, _SLOWEST_FALL = 0.1, 0.7  # of the differences by depth: luck, and no convergence
_LEAK = 0.02  # of the population, out of a patch, by a rate that errs high
_SMALLEST_PATCH, _LARGEST_PATCH = 24, 2000  # a chain's halo and more; 1 GB of noise
_PATCH_GROWTH = 1.3  # each is then 70% dearer than the last
_OF_A_POPULATION = 0.15  # the variance of a dyad's, which cannot exceed 0.25
_PATCH_OF_A_CHAIN = 42  # for which the cost of an adaptive basis is estimated


def cheapest_levels(
    changes: Mapping[int, float], size: Size, shared: float, often: float = multilevel.OFTEN
) -> tuple[multilevel.Plan, int]:
    """With the variants of a trajectory, each of which the plan is for.

    `changes` has, for each depth, the mean square of its difference from the last over that of a dyad.
    """
    costs = [size.seconds(depth) for depth in range(max(changes) + 1)]

    def planned(variants: int) -> multilevel.Plan:
        overhead = shared / variants
        return multilevel.plan(
            costs, lambda a, b: sum(changes[d + 1] for d in range(a, b)), often / variants, overhead
        )

    each = planned(4).seconds - shared / 4
    variants = int(np.clip(math.ceil(max(2 * shared, _SHORTEST) / each - 0.5), 1, MOST_VARIANTS))
    return planned(variants), variants


class Trial:
    def __init__(self, problem: Problem, settings: HybridSettings, waits: np.ndarray) -> None:
        self.waiting, self.settings = waiting(problem, settings, waits), settings
        self.bundle = bundle = self.waiting.bundle(streams.derived(_SEED, 0), settings.sites)[0]
        self.size = bundle.size(self.waiting.grid)
        self.shared = self.size.shared_seconds(settings.period, bool(settings.sites))

    def dyads(self, number: int, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """Their signal, and their amplitudes at the last wait."""
        seed, own = streams.derived(_SEED, number), self.waiting
        self.bundle = bundle = own.bundle(seed, self.settings.sites)[0]
        drawn = own.setup.noise.draw(seed, bundle.kinds, self.settings.period, len(bundle.kinds))
        with np.errstate(all="ignore"):
            return own.by_dyad(bundle, drawn, own.pulses(bundle, seed, 0, bundle.extent), depth)

    def run(self, depth: int, fewest: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        """By dyad: the log of its size at the last wait, and its signal."""
        count = int(np.clip(_SECONDS / (self.size.seconds(depth) + self.shared), fewest, most))
        signals, amplitudes = zip(*(self.dyads(number, depth) for number in range(count)), strict=True)
        points = min(signal.shape[1] for signal in signals)  # patches may differ in size
        return np.concatenate(list(map(log_sizes, amplitudes))), np.dstack([s[:, :points] for s in signals])


def _dearer(sites: int) -> float:
    """How an adaptive basis grows in cost, where the excitation needs a patch of so many sites."""
    return max(1, sites / _PATCH_OF_A_CHAIN) ** 2


def _leak(trial: Trial, scales: Scales, number: int) -> float:
    """The share of the population that would have left the patch, at the golden rule's highest rate."""
    problem, (_, amplitudes) = trial.waiting.problem, trial.dyads(number, 0)
    strong = strongly_coupled(problem.model, trial.settings.smallest_coupling)
    rows = strong.system.links[trial.bundle.sites].power(2)
    outside = (rows.sum(axis=1) - rows[:, trial.bundle.sites].sum(axis=1)).clip(0)
    chances = 2 * outside * min(scales.dephasing_time, scales.span) * scales.span / HBAR**2
    populations = np.square(abs(amplitudes)).sum(axis=1)
    return float(np.minimum(chances, 3) @ populations / (populations.sum() + 1e-300))


def with_patch(
    problem: Problem,
    scales: Scales,
    settings: HybridSettings,
    in_bath: Callable[[HybridSettings, np.ndarray], HybridSettings | None],
    budget: float = math.inf,
) -> HybridSettings | None:
    """The smallest that holds the excitation. None if its dyads would have heavy tails, or cost too much.

    `in_bath` gives settings a bath with no modes, for some waits.
    """
    later = waits_of(problem).max()
    if not problem.dynamics:  # the ket goes on spreading while it emits
        later += min(2 * scales.line_time, problem.windows[FLUORESCENCE].end)
    waits = settings.step * np.ceil([later / settings.step])
    if not (unguided := in_bath(replace(settings, points=1), waits)):
        return None
    sites, allowed = _SMALLEST_PATCH, _LEAK / problem.hops.tighten
    while sites <= _LARGEST_PATCH:
        if sites * _PATCH_GROWTH > problem.sites:
            return settings
        trial = Trial(problem, replace(unguided, sites=sites), waits)
        too_large = trial.size.gigabytes(0, unguided.period) > problem.hops.planned_memory
        if too_large or (trial.size.seconds(0) + trial.shared / 4) / DYADS > budget * _dearer(sites):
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


def _changes(trial: Trial, hops: Hops, dearest: float) -> dict[int, float] | None:
    """By depth, up to the one that has converged. A depth that is too slow to try is extrapolated."""
    logs, previous = trial.run(0, 1, 4)
    weights, steps, fall = np.exp(-np.maximum(logs, 0)), {0: 1.0}, 1.0
    for depth in range(1, DEEPEST + 1):
        seconds = trial.size.seconds(depth)
        if seconds > dearest or not hops.fits(trial.size.gigabytes(depth, trial.settings.period)):
            return None
        if seconds <= LONGEST_TRIED:
            _, current = trial.run(depth, 1, previous.shape[2] // DYADS)
            dyads = weights[: current.shape[2]] ** 2
            squares = np.square(abs(np.array([current - previous[..., : len(dyads)], current]))) @ dyads
            steps[depth] = math.sqrt(np.max(squares[0].max(axis=1) / (squares[1].max(axis=1) + 1e-300)))
            previous = current
            fall = float(np.clip(steps[depth] / (steps[depth - 1] + 1e-30), _FASTEST_FALL, _SLOWEST_FALL))
            trial.bundle.forget(depth)
        elif depth > 2 and fall < _SLOWEST_FALL:
            steps[depth] = steps[depth - 1] * fall
        if not math.isfinite(steps.get(depth, math.nan)):
            return None
        if depth > 1 and steps[depth] * fall / (1 - fall) <= _CONVERGED / hops.tighten:
            return {number: step**2 for number, step in steps.items()}
    return None


def variance_of(problem: Problem, logs: np.ndarray, responses: np.ndarray) -> float:
    """Of one dyad, over the squared peak. Its size is taken as log-normal, as a pilot misses the largest."""
    if problem.dynamics:
        return max(math.exp(min(2 * logs.mean() + 2 * logs.var(), 50)) - 1, 0) / 2 + _OF_A_POPULATION
    sizes = np.exp(logs)
    shapes = np.square(abs(responses / sizes))
    # Without weights, a dyad's spread is about 0.7 of the peak, and is largest at t₃ = 0.
    later = np.max(shapes.mean(axis=2).max(axis=1) / (shapes[:, 0].mean(axis=1) + 1e-300), initial=1)
    return float(later * max(math.exp(min(2 * logs.mean() + 2 * logs.var(), 50)) - 0.5, 0.5))


def with_best_friction(problem: Problem, settings: HybridSettings, waits: np.ndarray) -> HybridSettings:
    """Kernels with no modes are one number each. The fit only guesses the band, so a trial does better."""

    def scaled(factor: float) -> HybridSettings:
        return replace(
            settings, kernels=tuple(replace(k, markov=k.markov * factor) for k in settings.kernels)
        )

    def growth(factor: float) -> float:
        logs, _ = Trial(problem, scaled(factor), waits).run(0, 1, 3)
        return float(logs.mean() + logs.var())

    best, least = 1.0, growth(1.0)
    while _TUNED[0] < least < _TUNED[1] and (found := growth(best * _FRICTION_STEP)) < 0.98 * least:
        best, least = best * _FRICTION_STEP, found
    return scaled(best)


def _offer(problem: Problem, settings: HybridSettings, rival: float) -> Offer | None:
    trial = Trial(problem, settings, waits_of(problem))
    size, guided = trial.size, bool(trial.size.modes)
    if size.seconds(guided) > LONGEST_TRIED or not problem.hops.fits(size.gigabytes(guided, settings.period)):
        return None
    logs, responses = trial.run(int(guided), _FEWEST_GROUPS, _MOST_GROUPS)
    if not (np.isfinite(responses).all() and logs.std() <= HOPELESS_TAILS):
        return None
    heavy = bool(logs.std() > LIGHT_TAILS)
    variance = variance_of(problem, logs, responses) * (HEAVY_TAILS_PENALTY if heavy else 1)
    if variance * size.seconds(guided) / DYADS > rival:
        return None
    dearest = min(LONGEST_RUN, 50 * DYADS * rival / variance)
    changes = _changes(trial, problem.hops, dearest) if guided else {0: 1.0}
    if not changes:
        return None
    plan, variants = cheapest_levels(changes, size, trial.shared)
    levels, seconds = tuple(map(Level, plan.levels, plan.chances)), variants * plan.seconds
    settings = replace(settings, levels=levels, variants=variants, heavy_tails=heavy)
    settings = replace(settings, probe=probe_of(problem, size, settings, seconds))
    return Offer(plan.effort * variance / DYADS, seconds, settings)


def probe_of(problem: Problem, size: Size, settings: HybridSettings, seconds: float) -> Probe | None:
    """One deeper, on half as many sites again. With neither a hierarchy nor a patch, nothing is cut."""
    depth = settings.depth + bool(size.modes)
    sites = settings.sites and math.ceil(1.5 * size.sites)
    if not (depth or sites):
        return None
    wider = size.on(sites)
    own = wider.seconds(depth) + bool(sites) * wider.shared_seconds(settings.period, True)
    if own > LONGEST_RUN or not problem.hops.fits(wider.gigabytes(depth, settings.period)):
        return None
    most = min(settings.levels[-1].share * settings.variants, 0.25)
    return Probe(depth, sites, multilevel.probe_chance(seconds, own, most))


def best_offer(
    problem: Problem, scales: Scales, settings: HybridSettings, rival: float, least_modes: int
) -> Offer | None:
    """The number of modes that reaches an error soonest, if that is sooner than the `rival`."""
    scale, waits = 1.0, waits_of(problem)
    if problem.sites > WHOLE_PART:

        def unguided(own: HybridSettings, times: np.ndarray) -> HybridSettings | None:
            return next(rules.with_kernels(problem, scales, own, times), None)

        if not (patched := with_patch(problem, scales, settings, unguided, rival)):
            return None
        # The rival's effort is that of a chain, so this one is given on the same scale.
        settings, scale = patched, _dearer(patched.sites or problem.sites)
        rival *= scale
    best, sites = None, settings.sites or problem.sites
    rough = Size(sites, sites * min(sites, 7), 0, rules.grid_of(problem, settings, waits).steps, 1, sites)
    for modes, candidate in enumerate(rules.with_kernels(problem, scales, settings, waits)):
        stage(f"trying the real bath with {modes} modes in the hierarchy")
        if modes == least_modes == 0 and rough.seconds(0) < LONGEST_TRIED:
            candidate = with_best_friction(problem, candidate, waits)
        if modes >= least_modes and (offer := _offer(problem, candidate, rival)) and offer.effort < rival:
            best, rival = offer, offer.effort
        # The next has more modes, and would need a depth of 2 for a good share of its dyads.
        if rough._replace(modes=sites * (modes + 1)).seconds(2) / (4 * DYADS) > rival:
            break
    return best and best._replace(effort=best.effort / scale)
