"""A few noises with seeds of their own, to choose the form, the modes and the depths. No clock is read."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm import multilevel, streams
from hopsfarm.compiled.lanes import REAL
from hopsfarm.engines.two_dimensional import cost, rules
from hopsfarm.engines.two_dimensional.noise import total_steps
from hopsfarm.engines.two_dimensional.outputs import map_part
from hopsfarm.engines.two_dimensional.part import MapPart
from hopsfarm.engines.two_dimensional.settings import Level, MapSettings
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.dyads import Course, Dyads, Stepper, Variant, log_sizes, static_phases
from hopsfarm.propagation.kernel.structures import DYADS
from hopsfarm.propagation.noise import SplitNoise
from hopsfarm.propagation.split import Kernel, bath_lags, kernel_choices, made_positive
from hopsfarm.propagation.stand_in.choice import depth_bias, least_depth
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import halvings, two_digits
from hopsfarm.task import Series

_SEED = 20_220_706
_SECONDS = 0.8  # counted, for each depth; the pilot then takes a few seconds
_FEWEST, _MOST = 3, 32  # noises at one depth: a root mean square to 40%, and to 12%
_FEWEST_PATHS, _MOST_PATHS = 24, 128  # which give the scatter of their sizes to 15%, and to 6%
_MOST_VALUES = 1e7  # that the pilot holds, in 160 MB
_DIVERGED = 1e4  # times the largest true response; its square still fits single precision
_SCATTER_OF_PATCHES = 0.55  # which comes of interference at the detected sites, and does no harm
_BIAS, _EXTRAPOLATED_BIAS = 0.003, 0.008  # as for a step; a depth too slow to try may just stay under 1%
_FASTEST_FALL, _SLOWEST_FALL = 0.2, 0.8  # of the differences, from one depth to the next
_GROUPS = 12  # of eight dyads, which give the scatter of their sizes to 7%
_CLOSE = 0.5  # of the log of a dyad's size, where ket and bra follow a guide that has neither's own noise
_FIRST_CHANGE, _FALL = 0.2, 0.45  # of a map's spread, by a stand-in's second depth and by each later one
_OF_THE_GUIDE, _RAREST_CHECK = 0.08, 0.01  # of a map's cost; and a map takes thousands of trajectories
DEEPEST = 16  # a trimer then has a thousand auxiliaries, each with a whole map
LONGEST_TRIED, LONGEST_RUN = 12.0, 150.0  # s for one noise: a pilot of minutes, and a rare level of hours


class PathTrial(NamedTuple):
    seconds: float  # counted, to a variance of 1
    scatter: np.ndarray  # by t₂: the standard deviation of the log of a map's size. It foretells heavy tails


class _Difference(NamedTuple):
    """Of a depth from the one before, as shares of the peak."""

    size: float  # root mean square
    mean: float


def _samples(part: MapPart, depth: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The pathways in time, and the spectra, in units in which no true response exceeds 1."""
    responses = part.responses
    with np.errstate(all="ignore"):
        drawn = np.array([responses(streams.derived(_SEED, n), depth, lambda: None) for n in range(count)])
        parts = np.nan_to_num(drawn.view(float) / responses.unit**4, nan=_DIVERGED)
    maps = parts.clip(-_DIVERGED, _DIVERGED).astype(np.float32).view(np.complex64)
    return maps, np.array([part.spectrum(one) for one in maps])


def _count(part: MapPart, seconds: float, fewest: int, most: int) -> int:
    values = sum(
        math.prod(s.shape) for s in (*part.scalars, *part.response_series()) if isinstance(s, Series)
    )
    return int(max(fewest, min(_SECONDS / seconds, most, _MOST_VALUES / values)))


def _peaks(spectra: np.ndarray) -> np.ndarray:
    return abs(spectra.mean(axis=0)).max(axis=(1, 2), keepdims=True) + 1e-30


def _spread(spectra: np.ndarray) -> float:
    return float((spectra.std(axis=0, ddof=1) / _peaks(spectra)).max())


def try_paths(problem: Problem, settings: MapSettings) -> PathTrial:
    part, seconds = map_part(problem, settings), cost.seconds(problem, settings, 0, 0)
    in_patch = bool(settings.cut and settings.cut.probe_sites)
    fewest = _FEWEST_PATHS * (2 if in_patch and seconds < _SECONDS else 1)
    maps, spectra = _samples(part, 0, _count(part, seconds, fewest, _MOST_PATHS))
    sizes = np.sqrt(np.square(abs(maps)).mean(axis=(1, 2, 4, 5), dtype=float)) + 1e-30
    logs = np.log(sizes)
    scatter = np.sqrt(np.maximum(logs.var(axis=0, ddof=1) - in_patch * _SCATTER_OF_PATCHES**2, 0))
    # Paths that are all too large are as bad as paths that differ.
    return PathTrial(seconds * _spread(spectra) ** 2, np.maximum(scatter, logs.mean(axis=0)))


def _difference(deep: tuple[np.ndarray, np.ndarray], shallow: tuple[np.ndarray, np.ndarray]) -> _Difference:
    """The larger of that of the spectra and that of the pathways."""
    if abs(deep[0]).max() >= _DIVERGED:
        return _Difference(1.0, 1.0)
    scales = abs(deep[0].mean(axis=0)).max() + 1e-30, _peaks(deep[1])
    changes = [(new - old[: len(new)]) / scale for new, old, scale in zip(deep, shallow, scales, strict=True)]
    size = max(math.sqrt(np.square(abs(change), dtype=float).mean(axis=0).max()) for change in changes)
    return _Difference(size, max(float(abs(change.mean(axis=0)).max()) for change in changes))


def choose_levels(problem: Problem, settings: MapSettings, rival: float) -> tuple[MapSettings, float] | None:
    """With its seconds to a variance of 1, or None once those must exceed `rival`.

    It goes deeper until the rest of the differences, as a geometric series, is small. The last depth is
    not tried if that would take long. Raises InputError where the depth that is needed is out of reach.
    """
    part = map_part(problem, settings)
    if not part.modes:
        return settings, 0.0
    allowed = _BIAS / problem.hops.tighten
    seconds = {depth: cost.seconds(problem, settings, part.modes, depth) for depth in range(1, DEEPEST + 2)}

    def require(depth: int, longest: float, bias: float) -> None:
        gigabytes = cost.gigabytes(problem, settings, part.modes, depth)
        if depth > DEEPEST or seconds[depth] > longest or not problem.hops.fits(gigabytes):
            off = f", since depth {depth - 1} is off by about {min(bias, 1):.1%}" * (depth > 2)
            raise InputError(
                f"the hierarchy needs a depth of {depth} or more on {part.modes:,} modes{off}; that takes "
                f"{seconds[depth]:.2g} s a trajectory and {gigabytes:.2g} GB"
            )

    require(2, LONGEST_TRIED, 1.0)
    previous = _samples(part, 1, _count(part, seconds[1], 2 * _FEWEST, _MOST))
    spread = _spread(previous[1])
    sizes, depth, bias = {1: max(spread, 0.3)}, 1, 1.0
    while bias > allowed:
        depth += 1
        if seconds[depth] > LONGEST_TRIED:
            require(depth, LONGEST_RUN * problem.hops.tighten, bias)
            fall = max(sizes[depth - 1] / sizes[depth - 2], _FASTEST_FALL)
            sizes[depth], bias = sizes[depth - 1] * fall, bias * fall
            if bias * problem.hops.tighten <= _EXTRAPOLATED_BIAS or (
                bias <= _EXTRAPOLATED_BIAS < bias / fall
            ):
                break
            continue
        require(depth, LONGEST_TRIED, bias)
        current = _samples(part, depth, min(_count(part, seconds[depth], _FEWEST, _MOST), len(previous[0])))
        change, previous = _difference(current, previous), current
        spread = _spread(current[1]) if len(current[1]) >= _MOST / 2 else spread
        sizes[depth] = change.size + 1e-12
        fall = float(np.clip(change.size / sizes[depth - 1], _FASTEST_FALL, _SLOWEST_FALL))
        bias = change.mean * fall / (1 - fall)
        if _cheapest(sizes, seconds, spread)[0] > rival:
            return None
    price, levels = _cheapest(sizes, seconds, spread)
    return replace(settings, levels=levels, bias=two_digits(bias)), price


def _cheapest(
    sizes: dict[int, float], seconds: dict[int, float], spread: float
) -> tuple[float, tuple[Level, ...]]:
    """The differences of maps have heavy tails, so no level's term, over its chance, exceeds the spread."""
    depths, variance = list(sizes), max(spread, 1e-3) ** 2

    def apart(coarse: int, fine: int) -> float:
        return sum(sizes[depth] ** 2 for depth in depths[coarse + 1 : fine + 1]) / variance

    plan = multilevel.plan([seconds[depth] for depth in depths], apart, often=1.0)
    return plan.effort * variance, tuple(
        Level(depths[n], p) for n, p in zip(plan.levels, plan.chances, strict=True)
    )


def light_kernels(
    problem: Problem, scales: Scales, grid: MapSettings
) -> tuple[tuple[Kernel, ...], int] | None:
    """The fewest modes that keep ket and bra close through the longest map, and their noise's period."""
    model, step, steps = problem.model.snapshot(0), grid.step, total_steps(problem, grid)
    lags, random = [own for _, own in bath_lags(model.bath, step, steps)], streams.generator(_SEED)
    start = np.linalg.svd(model.system.dipoles, full_matrices=False)[0][:, :1].repeat(2 * DYADS, axis=1)
    kinds, private = model.kind_of_bath, model.bath.is_private
    for kernels, period in kernel_choices(lags, step, steps, scales):
        stepped = [made_positive(kernel.in_steps(step), period) for kernel in kernels]
        stepper, logs = Stepper(model, stepped, grid.carrier, step, model.common.bath or not private), []
        if not (modes := len(stepper.modes.site)):
            continue
        if cost.seconds(problem, grid, modes, 1) > LONGEST_TRIED:
            break
        noise = SplitNoise.exact(lags, stepped, steps, period)
        dyads = Dyads(stepper, 1, Course([steps - 1], 1), start[:, :1], np.ones((1, model.sites)))
        for _ in range(_GROUPS):
            normals = random.standard_normal(noise.shape(len(kinds), DYADS), REAL)
            normals -= model.common.bath * normals.mean(axis=2, keepdims=True)
            static = static_phases(
                model, random.standard_normal((model.sites, DYADS)), step, less_common=True
            )
            series = noise.series(normals, kinds)
            variant = Variant(np.arange(len(kinds)), 1.0, static, start)
            with np.errstate(all="ignore"):
                logs.append(log_sizes(dyads.follow(series, variant, lambda: None)[0].amplitudes))
        if np.std(logs) <= _CLOSE and np.mean(logs) <= _CLOSE:
            return kernels, period
    return None


def with_stand_in(problem: Problem, scales: Scales, grid: MapSettings) -> MapSettings:
    """Of depth 0, with as many modes as pay."""
    count, choice = grid.cut.sites if grid.cut else len(problem.model.kind_of_bath), rules.choice_of(problem)
    felt = choice.scales(scales)
    grid = replace(grid, substeps=rules.substeps(problem, scales, grid.spacing, felt, grid.parts1))
    baths = choice.chosen(lambda modes: cost.seconds(problem, grid, modes * count, 2))
    return rules.for_stand_in(problem, grid, choice, baths)


def stand_in_levels(problem: Problem, settings: MapSettings) -> MapSettings:
    """The depth follows from the stand-in's strength, since two maps part over a long wait in any basis."""
    part, baths = map_part(problem, settings), settings.stand_ins
    if not part.modes:
        return _with_checks(problem, settings)
    seconds = {depth: cost.seconds(problem, settings, part.modes, depth) for depth in range(1, DEEPEST + 1)}

    def affordable(depth: int) -> bool:
        fits = seconds[depth] <= LONGEST_RUN * problem.hops.tighten
        return fits and problem.hops.fits(cost.gigabytes(problem, settings, part.modes, depth))

    wanted = min(least_depth(baths, DEEPEST) + halvings(problem.hops.tighten), DEEPEST)
    if not (depth := next((depth for depth in range(wanted, 0, -1) if affordable(depth)), 0)):
        raise InputError(
            f"{problem.maps.key}: even with a stand-in for the bath, a trajectory would take {seconds[1]:.2g} s; "
            f"the limit is {LONGEST_RUN:g} s. List fewer or shorter t2, shorten t_max, or leave out "
            "any excited_absorption from its pathways"
        )
    sizes = {1: 1.0} | {own: _FIRST_CHANGE * _FALL ** (own - 2) for own in range(2, depth + 1)}
    levels = _cheapest(sizes, seconds, 1.0)[1]
    return _with_checks(problem, replace(settings, levels=levels, bias=two_digits(depth_bias(baths, depth))))


def _with_checks(problem: Problem, settings: MapSettings) -> MapSettings:
    if settings.cut or not (settings.finer and problem.model.moves):
        return settings
    modes = len(problem.model.kind_of_bath) * max(own.modes for own in settings.finer)
    depth = settings.levels[-1].depth + 1
    own = _OF_THE_GUIDE * cost.seconds(problem, settings, modes, depth)
    if (
        own > LONGEST_RUN
        or _OF_THE_GUIDE * cost.gigabytes(problem, settings, modes, depth) > problem.hops.planned_memory
    ):
        return settings
    modes = map_part(problem, settings).modes
    seconds = sum(
        level.chance * cost.seconds(problem, settings, modes, level.depth) for level in settings.levels
    )
    return replace(settings, check_chance=max(multilevel.probe_chance(seconds, own, 0.25), _RAREST_CHECK))
