"""Corrections of all minima side by side, with ever more trajectories for those that may yet be the best."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from hopsfarm.farm.progress import Watcher
from hopsfarm.fitting.correction import Corrector, Minimum
from hopsfarm.fitting.descent import Objective, Weights
from hopsfarm.fitting.setup import Setup
from hopsfarm.fitting.uncertainty import Uncertainty

# The sampling error of a value over its error from the data: that aimed at, and the most. It then adds 8%.
_AIMED, SMALL = 0.33, 0.42
_RIVAL = 3  # times fewer trajectories serve a minimum that is not the best
_FIRST, _FEWEST, _GROWTH = 8, 16, 8  # times the frozen trajectories; the least; from one turn to the next
_MOST_ERROR = 0.008  # of a spectrum's peak; with more, the curve of the best fit would ripple
_LEAST_ERROR = 5e-4  # of a spectrum's peak; no instrument is linear to less
SETTLED = 0.25  # of the χ² of one standard error, that the frozen noise may leave
_TURNS, _PATIENT_TURNS, _WEIGHED_TURNS = 12, 3, 7  # in all; before the count grows anyway; with new weights
_REWEIGHED = 1.5  # times, by which the weights may have changed; an error then grows by at most 2%
# A step's usual bias, over the peak; the standard errors by which it may move a value; two halvings.
_STEP_BIAS, _HARMLESS, _TIGHTEST = 0.0015, 0.7, 16
_RARE = 0.01  # the chance that the true values fit so much worse than the best
# Of each spectrum's size. Couplings, dipoles and baths are not known so well as to rule out a smaller misfit.
MODEL_ERROR = 0.03
_ONE_MINIMUM = 3.0  # standard errors


class Ranked(NamedTuple):
    uncertainty: Uncertainty
    within_noise: bool  # whether the noise of the data could make up for its larger χ²
    as_good: bool  # or a small error of the model could


class Outcome(NamedTuple):
    ranking: list[Ranked]  # best first
    weights: Weights
    step_bias: float  # a bound on what it does to the values, in standard errors


class _Order(NamedTuple):
    """For one correction."""

    values: np.ndarray
    size: int  # trajectories
    tighten: int
    weights: Weights


def race(
    setup: Setup,
    starts: Sequence[np.ndarray],
    frozen: int,
    corrector: Corrector,
    watcher: Watcher,
) -> Outcome:
    """`frozen` is the number of frozen trajectories near the starts."""
    job, weights = setup.variation.jobs[0], Weights.first(setup)
    most = max(job.sampling.trajectories, _FEWEST)
    first = min(max(_FIRST * frozen, _FEWEST), most)
    orders = {n: _Order(start, first, 1, weights) for n, start in enumerate(starts)}
    minima: dict[int, Minimum] = {}
    done: dict[int, _Order] = {}
    for turn in range(_TURNS):
        for place, (n, order) in enumerate(orders.items(), 1):
            which = f", minimum {place} of {len(orders)}" * (len(orders) > 1)
            watcher.inform(f"correction {turn + 1}{which}: {order.size:,} fresh trajectories")
            objective = Objective(setup, weights)
            minima[n] = corrector.correct(objective, order.values, turn, order.size, order.tighten)
        done |= orders
        # The best minimum and the weights follow from each other.
        for _ in range(2 if turn < _WEIGHED_TURNS else 0):
            weights = next(iter(_ranked(Objective(setup, weights), minima).values())).weights()
        ranked = _ranked(Objective(setup, weights), minima)
        minima, best = {n: minima[n] for n in ranked}, next(iter(ranked.values()))
        bar = best.chi_square + best.unit(weights.data) * float(chdtri(len(best.minimum.values), _RARE))
        bias = _STEP_BIAS / job.hops.tighten * best.significance
        tighten = min(4 ** max(math.ceil(math.log(bias / _HARMLESS + 1e-9, 4)), 0), _TIGHTEST)
        orders = {
            n: following
            for n, own in ranked.items()
            if own.chi_square - _hope(own) - 3 * best.chi_square_error <= bar
            and (following := _next(own, own is best, done[n], weights, tighten, most, turn))
        }
        if not orders:
            break
    ranking = []
    for own in ranked.values():
        within_noise = own.chi_square - own.chi_square_bias <= bar
        if not within_noise:  # its errors must allow for its own misfit
            own = Uncertainty(Objective(setup, weights), own.minimum)
        ranking.append(Ranked(own, within_noise, within_noise or _is_close(own, best)))
    return Outcome(ranking, weights, bias / int(best.minimum.tighten))


def _next(
    own: Uncertainty, is_best: bool, last: _Order, weights: Weights, tighten: int, most: int, turn: int
) -> _Order | None:
    """The correction that this minimum still needs, if any."""
    minimum, count, unit, relief = own.minimum, last.size, own.unit(weights.data), 1 if is_best else _RIVAL
    useful = count * min(own.sampled / _AIMED**2 / relief, (own.spectral_error / _LEAST_ERROR) ** 2)
    smooth = count * (own.spectral_error / _MOST_ERROR) ** 2 * is_best
    enough = max(min(max(useful, smooth), most), count)
    precise = own.sampled <= relief * SMALL**2 and smooth < 2 * count or enough < 1.2 * count
    weighed = np.ptp(np.log(weights.data / last.weights.data)) < math.log(_REWEIGHED)
    if precise and weighed and minimum.frozen <= SETTLED * unit and last.tighten >= tighten:
        return None
    # More trajectories help only once their noise is what is left, and a shorter step only at the end.
    if not precise and (minimum.frozen <= unit + own.chi_square_bias or turn >= _PATIENT_TURNS):
        count = min(32 * math.ceil(min(enough, _GROWTH * count) / 32), most)
    return _Order(minimum.values, count, tighten if precise or count >= enough / 2 else 1, weights)


def _is_close(own: Uncertainty, best: Uncertainty) -> bool:
    return all(
        mine.residual @ mine.residual - other.residual @ other.residual
        <= MODEL_ERROR**2 * mine.spectrum.target @ mine.spectrum.target
        for mine, other in zip(own.matches, best.matches, strict=True)
    )


def _hope(own: Uncertainty) -> float:
    """By how much its χ² may yet fall. A step that the frozen noise cut short gained four times its doubt."""
    return own.chi_square_bias + 3 * own.chi_square_error + 8 * float(own.minimum.frozen)


def _ranked(objective: Objective, minima: Mapping[int, Minimum]) -> dict[int, Uncertainty]:
    """Best first. Of two that have run together, the one with more trajectories stays."""
    order = sorted(minima, key=lambda n: objective.chi_square(minima[n].spectra, minima[n].values))
    best, kept = Uncertainty(objective, minima[order[0]]), dict[int, Uncertainty]()
    for n in sorted(order, key=lambda n: -int(minima[n].trajectories)):
        own = best if n == order[0] else Uncertainty(objective, minima[n], best.scatter)
        if all(
            max(own.distance(o.minimum.values), o.distance(own.minimum.values)) > _ONE_MINIMUM
            for o in kept.values()
        ):
            kept[n] = own
    return {n: kept[n] for n in order if n in kept}
