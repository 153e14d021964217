"""Tighten each setting; adopt what moves the spectra too far; and test again, until nothing does."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from os import PathLike
from typing import Any, Literal

from hopsfarm.convergence.options import Options
from hopsfarm.convergence.shifts import SECONDS, Moves, Paired, Shift, Version, judge, moves_of, summed
from hopsfarm.convergence.tightenings import Setup, Setups, Tightened, tightenings
from hopsfarm.convergence.trial import DEFAULT_TARGET, Forecast, Pace, distinct_kets
from hopsfarm.engines.protocol import Keys
from hopsfarm.errors import Stopped
from hopsfarm.farm.memory import average
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.team import describe_call, lead, memory_share
from hopsfarm.job import load_job
from hopsfarm.job.spec import within_memory
from hopsfarm.model.problem import Strongest
from hopsfarm.propagation.split import FIT
from hopsfarm.results.bias import window_words
from hopsfarm.results.result import Estimate
from hopsfarm.simulation import Simulation

Outcome = Literal["converged", "not converged", "undecided"]

_FIRST_BATCH, _MOST_GROWTH = 256, 8  # the first gives a spread to 4%; an estimate of the need is rough
_GIVEN, _BASE = "job as given", "job with the keys"


@dataclass(frozen=True)
class Finding:
    setting: str
    change: str
    keys: Keys
    absolute: Shift
    normalized: Shift

    def judged(self, options: Options) -> Shift:
        return self.normalized if options.normalize else self.absolute


@dataclass(frozen=True)
class Round:
    keys: Keys  # added to the job
    findings: tuple[Finding, ...]
    together: Finding
    untested: tuple[str, ...]
    outcome: Outcome
    seconds: float  # of CPU time for one trajectory of the last comparison, with all its versions


@dataclass(frozen=True)
class Study:
    options: Options
    rounds: tuple[Round, ...]
    verdict: Outcome  # on the job as given
    bias: Finding  # of the job as given, against the tightest settings that were tried
    keys: Keys  # to add to the job
    keys_outcome: Outcome | Literal["untested"]
    forecast: Forecast | None  # with the keys of the last round
    bath_bias: float  # estimated by the fit, and no part of `bias`
    window: tuple[str, ...] = ()  # in words: what it changes of each spectrum; no part of `bias` either

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        found = asdict(self)
        found["options"]["max_time"] = None if math.isinf(self.options.max_time) else self.options.max_time
        return found


def converge(
    job: str | PathLike[str] | Mapping[str, Any],
    overrides: Sequence[str] = (),
    options: Options | None = None,
    watcher: Watcher | None = None,
    report: Callable[[Round], None] = lambda _: None,
) -> Study:
    """As `hopsfarm converge`. `report` hears of each round as it ends. Under MPI, every rank calls this."""

    def coordinate() -> Study:
        share = memory_share(options.workers if options else None)
        setups = Setups(lambda more: within_memory(load_job(job, [*overrides, *more]), share))
        return _Student(setups, options or Options(), watcher or Watcher()).study(report)

    return lead(coordinate, call=lambda: describe_call(job, overrides=list(overrides), options=options))


class _Student:
    def __init__(self, setups: Setups, options: Options, watcher: Watcher) -> None:
        self._setups, self._options, self._watcher = setups, options, watcher
        self._end = time.monotonic() + options.max_time
        # Of the latest round:
        self._moves: dict[str, tuple[Moves, Moves]] = {}  # absolute and normalised, by version
        self._forecast: Forecast | None = None
        self._window: tuple[str, ...] = ()

    def study(self, report: Callable[[Round], None]) -> Study:
        given = self._setups.given
        for warning in (*given.job.warnings, *given.settings.warnings):
            self._watcher.warn(warning)
        rounds: list[Round] = []
        keys: Keys = {}
        while len(rounds) < self._options.rounds and (done := self._round(keys)):
            rounds.append(done)
            report(done)
            keys = self._setups.completed({**keys, **self._remedy(done)})
            if keys == done.keys:
                break
        if not rounds:
            raise Stopped("the time ran out before any trajectory was compared: raise --max-time")
        parts = [
            (a.reversed(), n.reversed()) if name == _GIVEN else (a, n) for name, (a, n) in self._moves.items()
        ]
        return Study(
            options=self._options,
            rounds=tuple(rounds),
            verdict=rounds[0].outcome,
            bias=self._finding(_GIVEN, "", {}, parts),
            keys=keys,
            keys_outcome=rounds[-1].outcome if keys == rounds[-1].keys else "untested",
            forecast=self._forecast,
            bath_bias=given.settings.approximations.get(FIT) or 0.0,
            window=self._window,
        )

    def _round(self, keys: Keys) -> Round | None:
        """More trajectories go only to the comparisons that are still open. None if there was no time."""
        options, base = self._options, self._setups.with_keys(keys)
        tried, untested = tightenings(self._setups, keys)
        setups = {_BASE: base, _GIVEN: self._setups.given} | {t.name: t.setup for t in tried}
        paired = dict(zip(setups, map(_version, self._setups.tasks(list(setups.values()))), strict=True))
        moves: dict[str, tuple[Moves, Moves]] = {}
        done, open_ones, count = None, tried, min(_FIRST_BATCH, options.trajectories)
        while (left := self._end - time.monotonic()) > 0:
            versions = [t.name for t in open_ones] + [_GIVEN] * bool(keys)
            self._watcher.inform(f"comparing {count:,} trajectories: {', '.join(t.name for t in open_ones)}")
            task = Paired(paired[_BASE], {name: paired[name] for name in versions})
            estimate = average(task, count, workers=options.workers, max_time=left, watcher=self._watcher)
            if estimate.trajectories <= max((pair[0].trajectories for pair in moves.values()), default=0):
                break
            for name in versions:
                moves[name] = moves_of(estimate, name, False), moves_of(estimate, name, True)
            self._moves, self._forecast = moves, self._foresee(task, estimate, base)
            own = {name: estimate.signals[name] for name in base.job.spectra.requests}
            self._window = tuple(window_words(replace(estimate, signals=own)))
            done = self._judged_round(keys, tried, untested, estimate.cpu_time / estimate.trajectories)
            needed = {f.setting: n for f in done.findings if (n := f.judged(options).needed)}
            if done.outcome != "undecided" or not needed or count >= options.trajectories:
                break
            open_ones = [tightening for tightening in tried if tightening.name in needed]
            count = min(min(needed.values()), _MOST_GROWTH * count, options.trajectories)
        return done

    def _judged_round(
        self, keys: Keys, tried: Sequence[Tightened], untested: Sequence[str], seconds: float
    ) -> Round:
        findings = tuple(self._finding(t.name, t.change, t.keys, [self._moves[t.name]]) for t in tried)
        together = self._finding("all together", "", {}, [self._moves[t.name] for t in tried])
        verdicts = {finding.judged(self._options).verdict for finding in findings}
        outcome: Outcome = "undecided" if untested or "undecided" in verdicts else "converged"
        if "too large" in {*verdicts, together.judged(self._options).verdict}:
            outcome = "not converged"
        return Round(keys, findings, together, tuple(untested), outcome, seconds)

    def _finding(
        self, setting: str, change: str, keys: Keys, parts: Sequence[tuple[Moves, Moves]]
    ) -> Finding:
        absolute, normalized = (
            judge(summed(kind), self._options.tolerance) for kind in zip(*parts, strict=True)
        )
        return Finding(setting, change, keys, absolute, normalized)

    def _remedy(self, done: Round) -> Keys:
        """The keys of every setting that is too loose; where only their sum is, of the loosest."""
        if done.outcome != "not converged":
            return {}
        shifts = {finding.setting: finding.judged(self._options) for finding in done.findings}
        largest = max(shifts, key=lambda name: (shifts[name].resolved, shifts[name].size))
        loose = {name for name, shift in shifts.items() if shift.verdict == "too large"} or {largest}
        # A shorter step also updates a poor basis more often. The next round tells whether it is to blame.
        step = shifts["step"].size if "step" in loose else math.inf
        if any(shifts[name].size > step for name in loose & {"delta_a", "delta_s"}):
            loose.discard("step")
        return {key: value for f in done.findings if f.setting in loose for key, value in f.keys.items()}

    def _foresee(self, task: Paired, estimate: Estimate, base: Setup) -> Forecast | None:
        seconds = float(estimate.series[SECONDS].value[0])
        ranking = estimate.ranking_cpu_time / distinct_kets(task, estimate.trajectories)
        errors = [estimate.signals[name].relative_error.max() for name in base.job.spectra.requests]
        errors += [estimate.series[s.name].judged_error for s in task.series]
        error = float(max(errors))
        target = self._options.target_error or base.job.sampling.target_error or DEFAULT_TARGET
        return Pace(seconds, ranking, error * math.sqrt(estimate.trajectories)).for_error(task, target)


def _version(task: Simulation) -> Version:
    rule = task.job.sampling.bra
    return Version(task, rule.count if isinstance(rule, Strongest) else None)
