"""One drawn job, run as a user would run it, against its exact answer."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import hopsfarm
from benchmarks.sweep.draws import DYNAMICS, EMISSION, KINETICS, MAPS, PUMP_PROBE, STEADY, Drawn, draw
from benchmarks.sweep.thresholds import sides
from hopsfarm.job import load_job
from hopsfarm.job.spec import Job
from hopsfarm.results.headlines import result_warnings
from hopsfarm.units import HBAR

SIGMAS, ALLOWED = 4, 0.02
_CONVERGED = 0.005  # between a solver's coarse and fine answers
_UNDERSTATED = 3  # a warning gives about the true size if it is within this factor
_LONGER = 3  # times t_max, for the true line shape
# These say what a signal is, and not that it is off: the exact answer has the same window and scattering.
_NO_DOUBT = "raise its t_max", "so the response holds coherent scattering"


class Outcome(NamedTuple):
    seed: int
    family: str
    signal: str
    verdict: str  # right, warned, refused, unfinished or WRONG
    engine: str = ""
    excess: float = 0.0  # the largest difference beyond four errors, over the peak
    error: float = 0.0  # over the peak
    complete: bool = True
    message: str = ""
    sides: tuple[tuple[str, bool], ...] = ()  # of the thresholds


def exact_answers(job: Job, solver: Any, result: hopsfarm.Result) -> Iterator[tuple[str, np.ndarray]]:
    """By the name of each spectrum or series of the result, on its grid."""
    mu, sites = job.system.dipoles, job.system.sites
    for name, request in job.spectra.requests.items():
        signal = result.signals[name]
        times = signal.time[1] * np.arange(
            (_LONGER if signal.window == "none" else 1) * (len(signal.time) - 1) + 1
        )
        names = [name]
        if name == EMISSION:
            regions = np.array([np.isin(range(sites), region) for region in (range(sites), *request.regions)])
            names += [f"{name}/regions/{number}" for number in range(1, len(regions))]
            responses = np.stack([solver.emission(t2, times, 1.0 * regions) for t2 in request.t2], axis=1)
        elif name == PUMP_PROBE:
            responses = [solver.pump_probe(request, times)]
        else:
            responses = [
                solver.steady(times) if name == STEADY else solver.linear(*_operator(job, name), times)
            ]
        weights = np.cos(np.pi / 2 * times / times[-1]) if signal.window == "cosine" else np.ones(len(times))
        weights[[0, -1]] /= 2
        transform = np.exp(1j * np.outer(times, signal.frequency - solver.centre) / HBAR) * times[1]
        for own, response in zip(names, responses, strict=True):
            yield own, (response * weights @ transform).real
    if request := job.dynamics:
        start = mu @ mu.T / np.sum(mu**2) if request.from_light else np.diag(np.eye(sites)[request.site])
        populations = solver.populations(
            start, result.series[name := f"{DYNAMICS}/population"].coordinates["time"].values
        )
        yield name, np.array([populations[group].sum(axis=0) for group in request.groups])
    if job.kinetics:
        yield f"{KINETICS}/population", solver.domain_populations(job.kinetics.times)
    if request := job.spectra.two_dimensional:
        axes = {name: axis.values for name, axis in result.series[f"{MAPS}/spectrum"].coordinates.items()}
        first, third = (
            _transform(axes[f"time{n}"], axes[f"frequency{n}"] - solver.centre) for n in ("1", "")
        )
        both = (solver.maps(axes["time1"], t2, axes["time"]) for t2 in request.t2)
        yield f"{MAPS}/spectrum", np.array([((first @ a + first.conj() @ b) @ third.T).real for a, b in both])


def _transform(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    weights = np.cos(np.pi / 2 * times / times[-1]) * times[1]
    weights[0] /= 2
    return np.exp(1j * np.outer(frequencies, times) / HBAR) * weights


def _operator(job: Job, name: str) -> tuple[np.ndarray, np.ndarray]:
    mu = job.system.dipoles
    if name == "circular_dichroism":
        moments = np.cross(job.system.positions, mu)
        return np.c_[mu, moments], np.c_[moments, mu]
    axis = getattr(job.spectra.requests[name], "axis", None)
    return mu, mu / 3 if axis is None else mu @ (3 * np.outer(axis, axis) - np.eye(3)) / 2


def compare(drawn: Drawn, solvers: list[Any], result: hopsfarm.Result) -> tuple[float, float]:
    """The excess over four errors, and the error. Raises ArithmeticError if the solver has not converged."""
    job, excess, widest, peak = load_job(drawn.job), 0.0, 0.0, np.ones(1)
    for rows in zip(*(exact_answers(job, solver, result) for solver in solvers), strict=True):
        name, answers = rows[0][0], np.array([answer for _, answer in rows])
        found = result.signals.get(name)
        value, error = (
            (found.spectrum, found.spectrum_error)
            if found
            else (result.series[name].value, result.series[name].error)
        )
        exact = answers[-1] if len(answers) < 3 else answers.mean(axis=0)
        if "regions" not in name and DYNAMICS not in name:  # a region is judged by the peak of the whole
            peak = abs(exact).max(axis=-1 if found else (-2, -1), keepdims=True) + 1e-12
        peak = np.ones(1) if KINETICS in name else peak
        if len(answers) == 2 and not (abs(answers[0] - exact) <= _CONVERGED * peak).all():
            raise ArithmeticError
        if len(answers) > 2:  # so few blocks give a noisy error, so none is taken as below their mean
            variance = answers.var(axis=0, ddof=1) / len(answers)
            error = np.sqrt(error**2 + np.maximum(variance, variance.mean()))
        excess = max(excess, float(np.max((abs(value - exact) - SIGMAS * error) / peak)))
        widest = max(widest, float(np.max(error / peak)))
    return excess, widest


def stated_size(warning: str, error: float) -> float:
    """As a share of the peak. Heavy tails are said to widen the error bar by a factor of three or more."""
    sizes = [float(number) / 100 for number in re.findall(r"([\d.]+(?:e\+?\d+)?)%", warning.replace(",", ""))]
    return max([*sizes, 2 * SIGMAS * error * ("heavy tails" in warning)])


def solvable(seed: int, first: int = 0) -> Iterator[tuple[Drawn, list[Any]]]:
    for attempt in itertools.count(first):
        try:
            yield (drawn := draw(seed, attempt)), drawn.solvers()
        except MemoryError:
            continue


def outcome_of(seed: int, seconds: float | None = None) -> Outcome:
    """A run that `seconds` cut short is judged as it stands."""
    for drawn, solvers in solvable(seed):
        outcome = Outcome(seed, drawn.family, next(iter(drawn.job.get("spectra", [DYNAMICS]))), "unfinished")
        try:
            with warnings.catch_warnings(action="ignore"):
                result = hopsfarm.run(drawn.job, workers=1, max_time=seconds)
        except hopsfarm.Stopped:
            return outcome
        except hopsfarm.HopsfarmError as error:
            return outcome._replace(verdict="refused", message=str(error))
        engine = next(iter(result.settings["engines"].values()), None) or result.settings["maps"]["engine"]
        past = tuple(sides(load_job(drawn.job), result.settings).items())
        outcome = outcome._replace(engine=engine, complete=result.complete, sides=past)
        if result.trajectories < 32:
            return outcome._replace(message="; ".join(result.warnings))
        try:
            excess, error = compare(drawn, solvers, result)
        except (ArithmeticError, MemoryError):
            continue
        said = *result.warnings, *result_warnings(replace(result, complete=True))
        doubts = [warning for warning in said if not any(words in warning for words in _NO_DOUBT)]
        told = max((stated_size(doubt, error) for doubt in doubts), default=0.0)
        verdict = "WRONG" if excess > max(ALLOWED, _UNDERSTATED * told) else "warned" if doubts else "right"
        return outcome._replace(verdict=verdict, excess=excess, error=error, message="; ".join(doubts))
    raise AssertionError
