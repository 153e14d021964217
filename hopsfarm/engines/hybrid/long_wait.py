"""The hybrid's offer with a stand-in for the bath: its modes, its depths, its probes and its exact checks."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm import multilevel
from hopsfarm.engines.hybrid import pilot, rules
from hopsfarm.engines.hybrid.cost import Size
from hopsfarm.engines.hybrid.pilot import Trial
from hopsfarm.engines.hybrid.settings import Grid, HybridSettings, Level, LongWait
from hopsfarm.engines.hybrid.waiting import waits_of
from hopsfarm.engines.protocol import Offer
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.stand_in.bath import StandIn, noise_period
from hopsfarm.propagation.stand_in.choice import (
    AS_GOOD_AS_EXACT,
    TAIL,
    TOO_ROUGH,
    Choice,
    can_serve,
    least_depth,
    needs_the_rest,
)
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import halvings, two_digits
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.stages import stage
from hopsfarm.task import FEWEST_FOR_TARGET

_EARLY = 400.0, 200.0, 100.0, 50.0  # fs, of which the real bath takes the longest that it can
_MOST_PHASES = 1000  # of ket and bra, which take 2 s to factorise
_TAME = 1.3  # the log of a dyad's root mean square size, up to which four variants make up for it
_NOISY_REST, _MOST_PAIRS = 0.1, 3  # of a response: such a rest has most of the variance, until it is repeated
_EARLY_DEPTH = 2  # too few quanta are left behind by then to need more
_TRIED_WAIT = 1200.0  # fs; dyads of two depths have parted by then as far as they will
_CLOSE = 0.18  # the rms that the last depth may add; the next then moves the mean by a twentieth of it
_FIRST_CHANGE, _FALL = 0.1, 0.45  # of those, where a depth is too slow to try
_CHEAP = 1.0  # s for eight dyads, below which depth 2 is taken even for weak modes
_PARTING = 2.0  # a trial misses the few dyads that part, so their differences count so much more
_OFTEN_FOR_DYNAMICS = 0.25  # for a level, since dyads that part differ by a whole population
_USUAL_ERROR, _FEWEST_PROBES = 0.03, 8  # such a run must still measure its bias
_FINER_SHARE = (
    0.4  # of the run's time, for the finer stand-in where the fit is rough; its dyads stay less close
)


class _Tried(NamedTuple):
    changes: dict[int, float]  # by depth: the mean square of its difference from the last, over `variance`
    variance: float  # of a dyad, as other engines count theirs
    spread: float  # of a dyad's spectrum or populations


def _with_stand_in(
    problem: Problem, settings: HybridSettings, long: LongWait, waits: np.ndarray
) -> HybridSettings:
    settings = replace(settings, long_wait=long)
    steps = rules.grid_of(problem, settings, waits).steps
    return replace(settings, period=noise_period((*long.baths, *long.finer), settings.step, steps))


def _size(problem: Problem, settings: HybridSettings, grid: Grid, modes: int) -> Size:
    sites = settings.sites or problem.sites
    links = min(sites, 3 + 3 * problem.system.links.nnz // problem.sites)
    shared = problem.bath.shared
    baths = sites + (math.ceil(len(shared.kind_of_bath) * sites / problem.sites) if shared else 0)
    return Size.of(sites, sites * links, baths * modes, grid, baths)


def stand_in_offer(problem: Problem, scales: Scales) -> Offer | None:
    """None if there is no wait or no bath to speak of, or not even the least basis is affordable."""
    waits, tighten = waits_of(problem), problem.hops.tighten
    if (wait := float(waits.max())) < _EARLY[-1] or not any(bath.fluctuation for bath in scales.baths):
        return None
    choice = Choice(problem, wait)
    plain = rules.plain_settings(problem, scales, waits, choice.scales(scales))
    grid, settings = rules.grid_of(problem, plain, waits), plain
    least = _size(problem, replace(plain, sites=min(problem.sites, WHOLE_PART)), grid, 0)
    if least.gigabytes(0, grid.steps) > problem.hops.planned_memory or least.seconds(0) > pilot.LONGEST_RUN:
        return None
    if problem.sites > WHOLE_PART:
        stage("finding the sites that the excitation reaches")
        rough = LongWait(choice.chosen(lambda modes: math.inf))
        patched = pilot.with_patch(
            problem, scales, plain, lambda own, t: _with_stand_in(problem, own, rough, t)
        )
        if not patched:
            return None
        settings = patched
    baths = choice.chosen(lambda modes: _size(problem, settings, grid, modes).seconds(2))
    if not can_serve(problem, baths):
        return None
    long, modes = LongWait(baths), max(own.modes for own in baths)
    if needs_the_rest(baths, tighten) and problem.bath.is_diagonal:
        line_error, finer = max(own.line_error for own in baths), choice.finer(baths)
        rings = line_error > AS_GOOD_AS_EXACT / tighten
        tail = TAIL * math.sqrt(tighten) * (rings and not problem.dynamics)
        early, until = _in_the_real_bath(problem, scales, settings, baths, tail)
        if until >= wait:
            size = _size(problem, early, rules.grid_of(problem, early, waits), modes)
            return _with_levels(problem, early, size, wait)
        relaxed = choice.relaxed_from(wait, settings.step) if settings.decomposition.is_whole else None
        # The stand-in's populations are right once the pulse has rung out, and then far less noisy.
        given = rings * (min(until, _EARLY[-1]) if problem.dynamics and early.variants > 1 else until)
        long = LongWait(baths, False, tail, finer * (finer != baths), 0.0, early, given, until, relaxed)
        waits = waits[waits > given] if given else waits
        if tail and line_error > _NOISY_REST:
            (course,) = rules.grid_of(problem, settings, waits).courses
            pairs = math.sqrt(course.waits[-1] / (course.emission * len(course.waits)))
            long = replace(long, repeats=2 * int(np.clip(round(pairs), 1, _MOST_PAIRS)))
    settings = _with_stand_in(problem, settings, long, waits)
    return _with_levels(
        problem, settings, _size(problem, settings, rules.grid_of(problem, settings, waits), modes), wait
    )


def _in_the_real_bath(
    problem: Problem, scales: Scales, settings: HybridSettings, baths: tuple[StandIn, ...], tail: float
) -> tuple[HybridSettings, float]:
    """With the rest of the bath as noise throughout, and how long (fs) that can be followed."""
    stage("finding how long the real bath can be followed")
    waits, shortest = waits_of(problem), max(1.2 * tail, _EARLY[-1])
    wait, depth = float(waits.max()), min(least_depth(baths, pilot.DEEPEST), _EARLY_DEPTH)
    times = [wait] * (not problem.hops.stand_in and wait <= 1.5 * _EARLY[0])
    times += [time for time in _EARLY if shortest < time < wait / 1.5] + [min(shortest, wait)]
    spacing = problem.dynamics.time_step if problem.dynamics else problem.windows[FLUORESCENCE].spacing
    for until in times:
        if spacing < until < wait:  # a stored time needs no shorter step
            until = spacing * math.floor(until / spacing + 0.5)
        early = np.r_[waits[waits < until], until]
        real = replace(settings, step=rules.step_of(problem, scales, early))
        real = _with_stand_in(problem, real, LongWait(baths, throughout=True), early)
        (course,) = rules.grid_of(problem, real, early).courses
        if (
            until > 1.5 * shortest
            and (course.steps + course.waits[-1]) * len(baths) ** (1 / 3) > _MOST_PHASES
        ):
            continue
        logs, _ = Trial(problem, real, early[-1:]).run(min(depth, 1), 4, 12)
        if logs.mean() + logs.var() <= _TAME and (until < wait or logs.std() <= pilot.LIGHT_TAILS):
            break
    variants = round(np.clip(np.nan_to_num(np.exp(2 * logs.var()), nan=np.inf), 1, 4))
    heavy = not logs.std() <= pilot.HOPELESS_TAILS
    return replace(real, levels=(Level(depth, 1.0),), variants=variants, heavy_tails=heavy), float(until)


def _changes(problem: Problem, settings: HybridSettings, size: Size, wait: float) -> _Tried | None:
    long, hops = settings.long_wait, problem.hops
    assert long
    waits = min(wait, _TRIED_WAIT) * np.array([0.3, 0.6, 1] if problem.dynamics else [1])
    trial = Trial(problem, _with_stand_in(problem, settings, replace(long, finer=()), waits), waits)

    def affordable(depth: int) -> bool:
        return size.seconds(depth) <= pilot.LONGEST_RUN * hops.tighten and hops.fits(
            size.gigabytes(depth, settings.period)
        )

    depth, least = int(bool(size.modes)), least_depth(long.baths, pilot.DEEPEST)
    if not affordable(depth):
        return None
    logs, previous = trial.run(depth, 1, 8)
    if not np.isfinite(previous).all():
        return None
    variance = pilot.variance_of(problem, logs, previous)
    # Only a mode too weak to matter goes untried at depth 2.
    steps = {0: 1.0, depth: 1.0}
    least = max(least, 2 * bool(size.modes and size.seconds(2) < _CHEAP))
    while (
        (depth < least or depth > 1 and steps[depth] > _CLOSE)
        and depth < pilot.DEEPEST
        and affordable(depth + 1)
    ):
        depth += 1
        stage(f"trying the stand-in at depth {depth}")
        steps[depth] = steps[depth - 1] * (_FALL if depth > 2 else _FIRST_CHANGE)
        if trial.size.seconds(depth) <= pilot.LONGEST_TRIED:
            _, current = trial.run(depth, 1, previous.shape[2] // DYADS)
            both = np.array([current - previous[..., : current.shape[2]], current])
            change, whole = np.square(abs(both)).mean(axis=(1, 3)).max(axis=1)
            steps[depth], previous = math.sqrt(change / (1 if problem.dynamics else whole + 1e-300)), current
            trial.bundle.forget(depth)
    for _ in range(halvings(hops.tighten) if size.modes else 0):
        if affordable(depth + 1):
            steps[depth + 1] = steps[depth] * (_FALL if depth > 1 else _FIRST_CHANGE)
            depth += 1
    scale = _PARTING / (variance if problem.dynamics else 1)
    changes = {number: step**2 * scale for number, step in steps.items()}
    spectra = np.fft.fft(previous[-1] * np.r_[0.5, np.ones(previous.shape[1] - 1)][:, None], axis=0).real
    spread = (
        math.sqrt(variance)
        if problem.dynamics
        else spectra.std(axis=1).max() / (spectra.mean(axis=1).max() or 1)
    )
    return _Tried(changes, variance, float(spread)) if all(map(math.isfinite, changes.values())) else None


def _with_levels(problem: Problem, settings: HybridSettings, size: Size, wait: float) -> Offer | None:
    if not (found := _changes(problem, settings, size, wait)):
        return None
    (changes, variance, spread), long = found, settings.long_wait
    assert long
    shared, often = size.shared_seconds(settings.period, bool(settings.sites)), _OFTEN_FOR_DYNAMICS
    plan, variants = pilot.cheapest_levels(
        changes, size, shared, often if problem.dynamics else multilevel.OFTEN
    )
    rarest = two_digits(
        _FEWEST_PROBES / max((spread / _USUAL_ERROR) ** 2 / (DYADS * variants), FEWEST_FOR_TARGET)
    )
    shares = [max(chance, (often if problem.dynamics else rarest) / variants) for chance in plan.chances]
    settings = replace(settings, levels=tuple(map(Level, plan.levels, shares)), variants=variants)
    seconds, most = variants * plan.seconds, min(shares[-1] * variants, 1)
    if probe := pilot.probe_of(problem, size, settings, seconds):
        probe = replace(probe, chance=min(max(probe.chance, rarest), most))
    if long.finer:
        own, depth = (
            size.with_modes(max(b.modes for b in long.finer)),
            max(settings.depth, 1),
        )
        share = _FINER_SHARE * min(long.error / TOO_ROUGH, 1) ** 2
        chance = max(two_digits(share * seconds / (shared + own.seconds(depth))), rarest)
        fits = own.gigabytes(depth, settings.period) <= problem.hops.planned_memory
        long = replace(
            long, finer_chance=min(chance, most) * (fits and own.seconds(depth) <= pilot.LONGEST_RUN)
        )
    if long.early:
        long = replace(
            long, early=replace(long.early, variants=min(long.early.variants * variants, pilot.MOST_VARIANTS))
        )
    return Offer(plan.effort * variance / DYADS, seconds, replace(settings, probe=probe, long_wait=long))
