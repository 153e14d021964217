"""Versions of each trajectory on one noise, and how far their difference moves the spectra."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from hopsfarm.analysis.curves import SIGNALS, Curve, curves_of
from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.errors import TrajectoryError
from hopsfarm.results.result import Estimate
from hopsfarm.task import Poll, Sample, Series, Task

SECONDS = "cost/seconds"
Verdict = Literal["converged", "too large", "undecided"]

# With fewer, the rare trajectories that differ much are missed, and the errors come out too small.
FEWEST = 64
_SIGMAS = 2  # between a shift and the tolerance, for a verdict
_CLEAR_PEAK = 4  # standard errors
_FALSE_ALARMS = 0.02  # the chance that noise passes for a shift at any frequency


class Version(NamedTuple):
    task: Task
    bra_sites: int | None = None  # how many of the ranked sites it takes


def difference_name(version: str, signal: str) -> str:
    return f"{version}: {signal}"


class Paired:
    """Its signals and series are those of `base`, and each version's less those. All share their draws.

    The series SECONDS is the CPU time of the base alone.
    """

    record_type = np.dtype([])

    def __init__(self, base: Version, versions: Mapping[str, Version]) -> None:
        self._base, self._versions = base, dict(versions)
        own = [signal for signal in base.task.signals if not signal.is_part]
        self.series = series = [s for s in base.task.scalars if isinstance(s, Series)]
        self._names = [s.name for s in own] + [s.name for s in series]
        self.signals = (*own, *(replace(s, name=difference_name(v, s.name)) for v in versions for s in own))
        steps = (replace(s, name=difference_name(v, s.name)) for v in versions for s in series)
        self.scalars = (Series(SECONDS, (1,), "s"), *series, *steps)
        self.needs_ranking = base.task.needs_ranking

    def warm_up(self) -> None:
        for version in (self._base, *self._versions.values()):
            version.task.warm_up()

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self._base.task.draw(start, stop)

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        """One ranking serves all: a smaller bra is the start of a larger one."""
        largest = max((self._base, *self._versions.values()), key=lambda version: version.bra_sites or 0)
        return largest.task.rank(ket, poll)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        def responses(version: Version) -> Mapping[str, np.ndarray]:
            ranked = None if ranking is None else ranking[: version.bra_sites]
            sample = version.task.run(draw, ranked, poll)
            values = {**sample.responses, **sample.scalars}
            return {name: values[name] for name in self._names}

        before = time.thread_time()
        base = responses(self._base)
        seconds = time.thread_time() - before
        found = dict(base)
        for name, version in self._versions.items():
            try:
                found |= {
                    difference_name(name, s): value - base[s] for s, value in responses(version).items()
                }
            except TrajectoryError as error:
                raise TrajectoryError(f"while tightening the {name}: {error}") from error
        signals = {signal.name: found.pop(signal.name) for signal in self.signals}
        return Sample(signals, {SECONDS: np.array([seconds]), **found}, {})


class Moves(NamedTuple):
    """The change of every spectrum, over its peak, with all their frequencies in one row."""

    change: np.ndarray
    error: np.ndarray  # infinite where the spectrum itself is lost in noise
    titles: tuple[str, ...]  # of the spectra
    ends: np.ndarray  # where each spectrum ends in the row
    threshold: np.ndarray  # in standard errors: what noise exceeds at no frequency
    trajectories: int

    def reversed(self) -> "Moves":
        return self._replace(change=-self.change)


@dataclass(frozen=True)
class Shift:
    """The largest change of any spectrum, as a share of its peak."""

    size: float
    error: float | None
    at_most: float | None  # with 97% confidence
    resolved: bool  # if not, `size` is just the largest of many noisy numbers
    spectrum: str
    verdict: Verdict
    trajectories: int
    needed: int | None  # about as many as would decide it


def moves_of(estimate: Estimate, version: str, normalized: bool) -> Moves:
    jackknife, curves = Jackknife(estimate.block_sizes), curves_of(estimate, SIGNALS)
    changes, errors = [], []
    for curve in curves:
        difference = Curve(estimate.signals[difference_name(version, curve.signal.name)], curve.row)
        base, step = (jackknife.replicas(c.block_spectra) for c in (curve, difference))
        peak, other_peak = _peak(base), _peak(base + step)
        if not (peak.all() and other_peak.all()):
            changes.append(np.zeros(base.shape[1]))
            errors.append(np.full(base.shape[1], np.inf if step.any() else 0.0))
            continue
        change = (base + step) / other_peak - base / peak if normalized else step / peak
        lost = step.any() and not jackknife.stands_out(peak[:, 0], _CLEAR_PEAK)
        changes.append(np.zeros(base.shape[1]) if lost else change[0])
        errors.append(np.full(base.shape[1], np.inf) if lost else jackknife.error(change))
    series = [s for name, s in estimate.series.items() if difference_name(version, name) in estimate.series]
    for own in series:
        # A population is a share of 1, whatever its own size.
        moved = estimate.series[difference_name(version, own.name)]
        scale = 1.0 if own.judged == "absolute" else float(abs(own.value).max()) or 1.0
        changes.append(np.ravel(abs(moved.value) if own.is_complex else moved.value) / scale)
        errors.append(moved.error.ravel() / scale)
    error = np.nan_to_num(np.concatenate(errors), nan=np.inf, posinf=np.inf)
    # A response of T times holds 2T independent numbers, however finely its spectrum is drawn.
    independent = sum(2 * len(curve.signal.time) for curve in curves) + sum(s.value.size for s in series)
    return Moves(
        np.concatenate(changes),
        error,
        (*(curve.title for curve in curves), *(s.name for s in series)),
        np.cumsum([len(change) for change in changes]),
        _threshold(error, independent, max(jackknife.degrees_of_freedom, 1)),
        estimate.trajectories,
    )


def _threshold(error: np.ndarray, independent: int, degrees_of_freedom: int) -> np.ndarray:
    """Bonferroni's, with most of the chance spent on the few frequencies that hold the variance."""
    variance = np.where(np.isfinite(error), error**2, 0)
    share = 0.1 + 0.9 * variance / (variance.mean() or 1)
    return -stdtrit(degrees_of_freedom, _FALSE_ALARMS * share / (2 * independent))


def _peak(spectra: np.ndarray) -> np.ndarray:
    return abs(spectra[:, [abs(spectra[0]).argmax()]])


def summed(parts: Sequence[Moves]) -> Moves:
    """Small changes add up, with their signs. Their errors are taken as independent."""
    return parts[0]._replace(
        change=np.sum([part.change for part in parts], axis=0),
        error=np.sqrt(np.sum([part.error**2 for part in parts], axis=0)),
        threshold=np.max([part.threshold for part in parts], axis=0),
        trajectories=min(part.trajectories for part in parts),
    )


def judge(moves: Moves, tolerance: float) -> Shift:
    """Too large needs a change that noise explains at no frequency. Converged needs no such allowance:
    wherever the true change is largest, the bound at that frequency covers it.
    """
    size, error = abs(moves.change), moves.error
    clear = size > moves.threshold * error
    bounds = size + _SIGMAS * error
    at = int(np.where(clear, size, 0).argmax() if clear.any() else size.argmax())
    if size[at] < size.max() / 2:  # a small sure change must not hide a large unsure one
        at = int(size.argmax())
    if not clear[at] and np.isinf(error).any():
        at = int(error.argmax())

    verdict: Verdict = "undecided"
    if moves.trajectories >= FEWEST and bounds.max() <= tolerance:
        verdict = "converged"
    elif moves.trajectories >= FEWEST and (clear & (size - _SIGMAS * error > tolerance)).any():
        verdict = "too large"
    return Shift(
        size=float(size[at]),
        error=_finite(error[at]),
        at_most=_finite(bounds.max()),
        resolved=bool(clear[at]),
        spectrum=moves.titles[moves.ends.searchsorted(at, side="right")],
        verdict=verdict,
        trajectories=moves.trajectories,
        needed=_needed(moves, at, tolerance) if verdict == "undecided" else None,
    )


def _needed(moves: Moves, at: int, tolerance: float) -> int:
    """Errors fall as 1/√n. A change within its noise is guessed to be none."""
    size, error = abs(moves.change[at]), moves.error[at]
    if not math.isfinite(moves.error.max()):
        shrink = 2.0
    elif size > moves.threshold[at] * error:
        shrink = (_SIGMAS + 1) * error / max(abs(size - tolerance), tolerance / 10)
    elif size - _SIGMAS * error > tolerance:  # likely too large, which takes far fewer to show
        shrink = 2.0
    else:
        shrink = (_SIGMAS + moves.threshold[at]) * moves.error.max() / tolerance
    return int(float(f"{max(moves.trajectories * max(shrink**2, 2), 4 * FEWEST):.2g}"))


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
