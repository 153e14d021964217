"""The basis of a job: how deep, whether it adapts, and within which bounds."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.compiled.lanes import LANES, WIDE_LANES
from hopsfarm.engines.hierarchy.settings import Adaptivity, HierarchySettings
from hopsfarm.errors import InputError
from hopsfarm.limits import BYTES_PER_ELEMENT
from hopsfarm.model.problem import Adaptive, Hops, Problem
from hopsfarm.scales.aggregate import Scales, signal_spans
from hopsfarm.scales.times import largest_shift, two_digits
from hopsfarm.units import HBAR

DEEPEST = 40  # only a guard for an adaptive basis, whose bound ends each ladder sooner
# δ_A √(τ T), set so that the cases in tests/exact and long chains stay within about 0.5%.
_AUXILIARY_BOUND = 0.022
# With one vector of sites the auxiliaries cost little, so the margin is wider.
_SMALL_SYSTEM_MARGIN = 3
# Their quanta weigh more, and what their truncation leaves out does not grow.
_PSEUDOMODE_ALLOWANCE = 2
_SITE_TO_AUXILIARY_BOUND = 2  # set with that bound, on the long chains
_CHEAPER_THAN_ADAPTING = 64  # auxiliaries, whose steps cost less than the updates of a basis
_STEPS_PER_UPDATE, _DISCARD = (
    8,
    0.3,
)  # an update costs several steps; the margin stops a member from flickering
_MOST_HOPS = 20_000_000  # couplings, whose spanning tree takes seconds
_HARMLESS, _HARMLESS_TO_EMISSION, _MOST_ADAPTED = 2.0, 3.5, 16.0  # quanta; see `slow_quanta` below
_CHEAPER_THAN_ADAPTING_DEEP, _MOST_FIXED = 400, 20_000  # auxiliaries; the last take seconds a trajectory


def choose_basis(
    problem: Problem, scales: Scales, baths: tuple[Expansion, ...], dt: float, pseudomodes: bool
) -> tuple[int, Adaptivity | None]:
    """The depth, and the adaptive bounds or None."""
    hops, sites = problem.hops, problem.sites
    modes = int(np.array([len(bath.g) for bath in baths])[problem.bath.kind_of_site].sum())
    # A lone pigment is exactly its own mean field.
    exact = not modes or (sites == 1 and hops.equations == "displaced")
    depth = hops.k_max or (0 if exact else _fixed_depth(baths, scales, hops.tighten, pseudomodes))
    cheap = sites <= WIDE_LANES and _log_auxiliaries(modes, depth) <= math.log10(_CHEAPER_THAN_ADAPTING)
    if hops.adaptive is False or (hops.adaptive is None and cheap):
        _require_room(problem, modes, depth)
        return depth, None
    adaptivity = _adaptivity(problem, scales, dt, pseudomodes)
    # The paper's auxiliaries can grow with their depth, so its bound does not limit that.
    return depth if hops.k_max or adaptivity.paper_errors else DEEPEST, adaptivity


def chosen_adaptivity(
    problem: Problem, scales: Scales, settings: HierarchySettings, tighten: float
) -> Adaptivity:
    """The empirical bounds, whatever basis the job asks for."""
    free = replace(problem, hops=Hops(tighten=tighten))
    return _adaptivity(free, scales, settings.dt, settings.pseudomodes)


def refined(settings: HierarchySettings, times: int = 1) -> HierarchySettings:
    """Deeper, or with tighter bounds. The ladder of a mode swings, so those are also updated more often."""
    for _ in range(times):
        if own := settings.adaptive:
            finer = replace(
                own, delta_a=two_digits(own.delta_a / 4), update_every=math.ceil(own.update_every / 2)
            )
            settings = replace(settings, adaptive=finer)
        else:
            settings = replace(settings, k_max=settings.k_max + 2 + settings.k_max // 3)
    return replace(settings, refinements=settings.refinements + times)


def _adaptivity(problem: Problem, scales: Scales, dt: float, pseudomodes: bool) -> Adaptivity:
    given, sites = problem.hops.adaptive or Adaptive(), problem.sites
    hop = slowest_hop(problem, scales)
    # A flux that is left out is a rate that is missed, and it adds up until the slowest hop is made.
    bound = _AUXILIARY_BOUND / math.sqrt(scales.bath_time * max(hop, scales.bath_time)) / problem.hops.tighten
    margin = (_SMALL_SYSTEM_MARGIN if sites <= LANES else 1) / (_PSEUDOMODE_ALLOWANCE if pseudomodes else 1)
    delta_a = two_digits(bound / margin)
    delta_s = two_digits(bound * _SITE_TO_AUXILIARY_BOUND) if sites > WIDE_LANES else 0.0
    every = given.update_every or _STEPS_PER_UPDATE
    our_sites = given.delta_s is None
    return Adaptivity(
        delta_a=delta_a if given.delta_a is None else given.delta_a,
        delta_s=delta_s if given.delta_s is None else given.delta_s,
        update_every=every,
        discard=_DISCARD if given.discard is None else given.discard,
        paper_errors=given.delta_a is not None,
        largest_shift=two_digits(largest_shift(scales) / problem.hops.tighten) if our_sites else None,
        look_ahead=dt * every if our_sites or given.update_every is None else 0.0,
        coherent_until=_coherent_until(problem, scales) if our_sites else 0.0,
    )


def slowest_hop(problem: Problem, scales: Scales) -> float:
    """The time of the slowest Förster hop that no faster path bypasses, if it moves population at all."""
    system, width = problem.system, math.sqrt(2) * HBAR / scales.bath_time
    if system.couplings.nnz > _MOST_HOPS:
        return scales.span
    times = system.couplings.copy()
    gaps = np.repeat(system.energies, np.diff(times.indptr)) - system.energies[times.indices]
    times.data = HBAR * (gaps**2 + 2 * scales.disorder**2 + width**2) / (2 * width * (times.data**2 + 1e-100))
    if times.nnz and times.data.max() > 2 * times.data.min():
        from scipy.sparse.csgraph import minimum_spanning_tree

        times = minimum_spanning_tree(times)
    felt = times.data[times.data < 200 * scales.span]
    return min(float(felt.max()), scales.span) if len(felt) else scales.bath_time


def _coherent_until(problem: Problem, scales: Scales) -> float:
    """While light still sees the phases of the first excitation."""
    linear = [t_max for name, t_max in signal_spans(problem.spectra).items() if name != "fluorescence"]
    lasting = 2 * scales.line_time
    return two_digits(min(max(lasting, min(max(linear, default=0), 2 * lasting)), scales.span))


def _fixed_depth(baths: tuple[Expansion, ...], scales: Scales, tighten: float, pseudomodes: bool) -> int:
    """Three standard deviations past the quanta of the most displaced site."""
    floor = (HBAR / scales.span) ** 2
    quanta = 0.0
    for bath in baths:
        # A pseudomode is not displaced, so it swings out to twice the distance.
        swing = np.where(bath.strong_vibrations & pseudomodes, 4, 1)
        quanta = max(quanta, float(np.sum(swing * abs(bath.g) / (abs(bath.gamma) ** 2 + floor))))
    return min(DEEPEST, math.ceil(quanta + 3 * math.sqrt(quanta) + 2 + math.log2(tighten)))


def _log_auxiliaries(modes: int, depth: int) -> float:
    return (math.lgamma(modes + depth + 1) - math.lgamma(modes + 1) - math.lgamma(depth + 1)) / math.log(10)


def _require_room(problem: Problem, modes: int, depth: int) -> None:
    logarithm = _log_auxiliaries(modes, depth)
    gigabytes = logarithm + math.log10(max(problem.sites, LANES) * BYTES_PER_ELEMENT / 1e9)
    if gigabytes > math.log10(problem.hops.memory_limit):
        raise InputError(
            f"{'hops.k_max' if problem.hops.k_max else 'hops.adaptive'}: a fixed basis of depth {depth} on "
            f"{modes:,} modes has {_from_logarithm(logarithm)} auxiliaries and needs "
            f"{_from_logarithm(gigabytes)} GB, over hops.memory_limit of {problem.hops.memory_limit:g} GB; "
            "set hops.adaptive to true, or lower hops.k_max"
        )


def _from_logarithm(logarithm: float) -> str:
    return f"{10**logarithm:.2g}" if logarithm < 300 else f"1e{logarithm:.0f}"


# The basis for populations, and for emission after a wait, in a bath that is both strong and slow.
#
# Such a bath holds the excitation on one site, and shifts the small amplitudes on the others by
# q = Σ |g|/|γ|² quanta. Where their ladders end too early, the noise makes them grow, and the excitation
# hops where it should not. The usual bounds would miss a population by 0.02 at q = 5, and by 0.1 at 13.


def slow_quanta(baths: tuple[Expansion, ...], scales: Scales) -> float:
    """Of the modes that do not ring. A fit may hold large terms that cancel, so they add with their signs."""
    quanta = 0.0
    for bath in baths:
        slow = abs(bath.gamma.imag) <= bath.gamma.real
        rates = bath.gamma[slow] ** 2 + (HBAR / scales.span) ** 2
        quanta = max(quanta, float(abs(np.sum(bath.g[slow] / rates))))
    return quanta


def needs_depth(problem: Problem, scales: Scales, baths: tuple[Expansion, ...]) -> bool:
    harmless = (
        _HARMLESS if problem.dynamics else _HARMLESS_TO_EMISSION if problem.spectra.fluorescence else math.inf
    )
    return bool(scales.coupling) and slow_quanta(baths, scales) > harmless


def deepened(
    problem: Problem, scales: Scales, baths: tuple[Expansion, ...], k_max: int, adaptive: Adaptivity | None
) -> tuple[int, Adaptivity | None]:
    """The chosen basis, or one that a slow bath needs in its place."""
    hops, quanta = problem.hops, slow_quanta(baths, scales)
    if hops.gives_basis or not (adaptive and needs_depth(problem, scales, baths)):
        return k_max, adaptive
    depth = math.ceil(quanta + 2.5 * math.sqrt(quanta) + 2 + math.log2(hops.tighten) * max(1, quanta / 10))
    modes = int(np.array([len(bath.g) for bath in baths])[problem.bath.kind_of_site].sum())
    auxiliaries = math.comb(modes + depth, depth)
    most = _MOST_FIXED if quanta > _MOST_ADAPTED else _CHEAPER_THAN_ADAPTING_DEEP
    if problem.sites <= LANES and auxiliaries <= most:
        return depth, None
    if quanta > _MOST_ADAPTED and problem.dynamics:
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


def slow_bath_warnings(
    problem: Problem, scales: Scales, baths: tuple[Expansion, ...], adaptive: bool
) -> list[str]:
    if not (adaptive and problem.spectra.fluorescence and scales.coupling):
        return []
    if (quanta := slow_quanta(baths, scales)) <= _MOST_ADAPTED:
        return []
    return [
        f"bath: it is so strong and slow that it shifts a site by {quanta:.0f} quanta. An adaptive basis "
        "then moves the excitation too fast, and the fluorescence may be far off. Give the slowest part "
        "of the bath as system.disorder, with σ² = 2λkT"
    ]
