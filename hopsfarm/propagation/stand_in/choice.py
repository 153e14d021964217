"""How many modes a job's stand-in gets, how deep they must go, and what it asks of the step."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hopsfarm.bath.spectrum import as_exponential
from hopsfarm.model.bath import DrudeLorentz
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.stand_in.bath import StandIn
from hopsfarm.propagation.stand_in.equilibrium import Equilibrium
from hopsfarm.propagation.stand_in.fit import MOST_MODES, stand_ins
from hopsfarm.propagation.stand_in.gaps import gaps_of
from hopsfarm.propagation.stand_in.target import Target
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.times import halvings, two_digits
from hopsfarm.stages import stage
from hopsfarm.units import HBAR

SHORT_WAIT = 250.0  # fs; the real bath is tried first up to it
AS_GOOD_AS_EXACT = 0.0025  # the error of a fit that is no larger than a step's
TOO_ROUGH = 0.02  # an error of the fit that is warned of
TAIL = 30.0  # fs of the real bath before an emission: a period of the slowest modes that are left out
# An error of the fit, and the seconds that eight dyads may take with one more mode to mend it.
_WORTH = (AS_GOOD_AS_EXACT, 0.3), (0.008, 5.0), (TOO_ROUGH, 120.0)
_LEAST_GAIN = 0.9  # of the error, which another mode must leave at most
_FINEST = 3e-4  # an error of the fit that no tighter setting need lower
_OF_A_QUANTUM = 0.08  # of a population: the bias, over Poisson's chance of one more quantum than is held
_DEPTH_BIAS = 0.01  # by that rule, which errs high by up to twice
_UNFELT = 0.15  # of its half width, by which a line may move; its rates then change by 2%
_RELAXED, _SURE_RATE = 0.004, 0.7  # what may be left to relax, were the golden rule's rates so much slower
_MOST_CHECKED = 32  # sites, for equilibrium, whose cost grows with their cube
_BATH_TIMES = 6  # of the slowest Drude term, in which it relaxes to 0.25%


class _Ladder:
    """The stand-ins of one kind of bath, by their number of modes. Each is fitted on demand."""

    def __init__(self, model: Model, kind: int, wait: float, emits: bool) -> None:
        bath = model.bath
        self.target = Target(bath.kinds[kind], bath.temperature, gaps_of(model), wait, emits)
        self._fits: Iterator[StandIn] = stand_ins(self.target, bath.temperature)
        self._known: list[StandIn] = []

    def __getitem__(self, modes: int) -> StandIn:
        while len(self._known) <= min(modes, MOST_MODES):
            stage(f"fitting a stand-in with {len(self._known)} modes to the bath")
            self._known.append(next(self._fits))
        return self._known[min(modes, MOST_MODES)]


@lru_cache(2)
def _ladders(model: Model, wait: float, emits: bool) -> list[_Ladder]:
    return [_Ladder(model, kind, wait, emits) for kind in range(len(model.bath.kinds))]


class Choice:
    def __init__(self, problem: Problem, wait: float) -> None:
        self._problem, self._ladders = problem, _ladders(problem.model, wait, not problem.dynamics)

    def chosen(self, seconds: Callable[[int], float]) -> tuple[StandIn, ...]:
        """By kind. `seconds` is what eight dyads take with so many modes a site."""
        if not self._problem.model.moves:  # nothing moves, and the ends hold all the rest
            return tuple(replace(ladder[0], error=0.0) for ladder in self._ladders)
        found = []
        for ladder in self._ladders:
            modes = 0
            while modes < MOST_MODES:
                error = ladder[modes].error
                if not any(error > least and seconds(modes + 1) <= most for least, most in _WORTH):
                    break
                if error < 2 * TOO_ROUGH and ladder[modes + 1].error > _LEAST_GAIN * error:
                    break
                modes += 1
            found.append(ladder[modes])
        return self.finer(found, halvings(self._problem.hops.tighten))

    def finer(self, baths: Sequence[StandIn], more: int = 1) -> tuple[StandIn, ...]:
        pairs = zip(self._ladders, baths, strict=True)
        return tuple(ladder[own.modes + more] if own.error > _FINEST else own for ladder, own in pairs)

    def scales(self, real: Scales) -> Scales:
        """Those that H feels during the wait, which the modes above its band do not shake."""
        baths = tuple(
            replace(
                bath,
                fluctuation=min(bath.fluctuation, ladder.target.fluctuation),
                highest_frequency=min(bath.highest_frequency, ladder.target.top),
            )
            for bath, ladder in zip(real.baths, self._ladders, strict=True)
        )
        return replace(real, baths=baths)

    def relaxed_from(self, wait: float, step: float) -> float | None:
        """When (fs) every realisation has surely reached a known equilibrium, if within the `wait`."""
        model, bath = self._problem.model, self._problem.bath
        parts = [part for kind in bath.kinds for part in kind]
        if (
            not 1 < model.sites <= _MOST_CHECKED
            or model.traps.spread
            or not bath.is_private
            or any(as_exponential(p, bath.temperature) for p in parts)
        ):
            return None
        gaps, targets = gaps_of(model), [ladder.target for ladder in self._ladders]
        rates = 2 * gaps.coupling / HBAR * np.min([own.net_rate(gaps.gap) for own in targets], axis=0)
        generator = rates.sum(axis=2, keepdims=True) * np.eye(rates.shape[1]) - rates
        slowest = np.sort(np.linalg.eigvals(generator).real, axis=1)[:, 1].clip(0)
        times = np.geomspace(wait / 20, wait, 24)
        left = np.exp(-_SURE_RATE * np.outer(times, slowest)).mean(axis=1)
        drude = max((HBAR / p.gamma for p in parts if isinstance(p, DrudeLorentz)), default=SHORT_WAIT)
        relaxed = times[(left <= _RELAXED) & (times >= _BATH_TIMES * drude)]
        return min(two_digits(relaxed[0]), wait) if len(relaxed) and Equilibrium(bath, step).is_sure else None


def needs_the_rest(baths: Sequence[StandIn], tighten: float) -> bool:
    """Or else they are as good as the real bath, for transfer and for line shapes."""
    return max(max(own.error, own.line_error) for own in baths) > AS_GOOD_AS_EXACT / tighten


def can_serve(problem: Problem, baths: Sequence[StandIn]) -> bool:
    """What a stand-in lacks dresses the couplings. It would also dress a bath that shakes them."""
    return problem.bath.is_diagonal or not needs_the_rest(baths, 1.0)


def depth_bias(baths: Sequence[StandIn], depth: int) -> float:
    """A hop displaces the modes of two sites."""
    times = np.r_[0, np.geomspace(1e-4, 0.1, 16)][:, None]  # in 1/cm⁻¹; modes may cancel at first
    modes = ((np.array(own.kernel.g), np.array(own.kernel.gamma)) for own in baths)
    quanta = 2 * max(abs(np.exp(-gamma * times) @ (g / gamma**2)).max() for g, gamma in modes)
    return _OF_A_QUANTUM * float(quanta) ** (depth + 1) / math.factorial(depth + 1)


def least_depth(baths: Sequence[StandIn], deepest: int) -> int:
    """At which a slow transfer has its rate, though no short trial would show that."""
    modes = [(g, gamma) for own in baths for g, gamma in zip(own.kernel.g, own.kernel.gamma, strict=True)]
    # The last tier lies too high by its mode's reorganization, which a line must be too wide to feel.
    first = 1 + any(2 * abs(g / gamma) > _UNFELT * gamma.real for g, gamma in modes)
    depths = range(first, deepest) if modes else range(1)
    return next((depth for depth in depths if depth_bias(baths, depth) <= _DEPTH_BIAS), deepest)


def rough_warnings(key: str, baths: Sequence[StandIn]) -> list[str]:
    error = max(own.error for own in baths)
    return [
        f"{key}: the wait is too long for the real bath, and the stand-in that is affordable misses its "
        f"rates by enough to move a population by about {error:.0%}. With hops.tighten: 4 it gets another "
        f"mode, up to {MOST_MODES}; steady_fluorescence gives the relaxed spectrum exactly"
    ] * (error > TOO_ROUGH)
