"""A few realisations with seeds of their own: how many paths the rates need, and what to warn of."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm.engines.paths.kinetics.lines import Realisation
from hopsfarm.engines.paths.kinetics.part import RatePart
from hopsfarm.engines.paths.kinetics.probe import request_of
from hopsfarm.engines.paths.kinetics.rules import Rules
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.paths.kinetics.validity import Validity
from hopsfarm.engines.paths.pilot import first_offsets
from hopsfarm.engines.paths.settings import Tuning
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.sampler import seeds_of
from hopsfarm.scales.aggregate import pump_misses
from hopsfarm.scales.times import two_digits
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.stages import stage
from hopsfarm.units import HBAR

_SEED = 19_480_101
_SECONDS = 0.5  # counted, for one try
_FEWEST, _MOST = 4, 16  # realisations in a try; they give a bias to a half, and to a quarter
_LONGEST_TRAJECTORY = 2.0  # s; the fewest of a run then take four minutes
_DRAWS_IN_NEED = 4  # that are taken even so, where fewer leave a bias worth a warning
_MOST_GROWTH = 8  # of the draws, from one try to the next, since a large bias says little of its law
# What the jackknife may have to remove from a population. It leaves a tenth of that where the rates are clear
# of their noise, and about as much where one is lost in it.
_NOISE_BIAS = 0.003
_PARTITION_ERROR, _WORST_PARTITION_ERROR = 0.1, 0.25  # of ln Z; as for the steady emission
_EARLIER = np.geomspace(1e-4, 0.3, 8)  # of the last time: a transfer that is over hides its rate's noise
_SHORTER = 0.75  # the overlap with which the whole one is compared
_NOISY_END = 1.6  # times the shorter one's variance; an even noise would give 1/_SHORTER at most
_TOLD = 0.01  # a bias in a population, or a change of a rate, that is worth a warning
_SHARP = 0.01  # of the area of an overlap, that its end may cut off
_LEAST_EXCITED = 3e-4  # of what the instantaneous pump excites; the sum over time is good to a few % of that
_LONGEST_PROBE = (
    60.0  # s, for the fewest paths of the difference spectra; the shortest run then takes 2 hours
)


class Pilot(NamedTuple):
    settings: RateSettings
    seconds: float  # counted, for a trajectory
    spread: float  # of its least certain population
    warnings: list[str]


class _Try:
    """The axes of its arrays are the realisation, the whole overlap or a shorter one, and the estimate."""

    def __init__(self, part: RatePart, draws: int) -> None:
        self.seconds = _other_seconds(part) + draws * part.lines.seconds()
        model = part.problem.model
        self.is_random = bool(part.lines.needs_paths or model.system.varies or model.system.disorder.any())
        count = int(np.clip(_SECONDS / self.seconds, _FEWEST, _MOST))
        self.validity, rows = Validity(part), []
        for seed in seeds_of(_SEED, 0, count if self.is_random else 1):
            rows.append(self._measure(part, part.lines.realise(int(seed), draws, _no_poll)))
        self._shares, self._escapes, self._log_partitions = map(np.array, zip(*rows, strict=True))

    def _measure(self, part: RatePart, realisation: Realisation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        start, times, shares, escapes = (
            part.start.typical(realisation.model),
            part.problem.network.times,
            [],
            [],
        )
        times = np.r_[times, times[-1] * _EARLIER, request_of(part.problem).t2 if part.probe else ()]
        for share in 1.0, _SHORTER:
            rates = part.rates(realisation, _no_poll, share)
            networks = list(map(part.network, realisation.estimates, rates))
            if share == 1:
                self.validity.add(realisation, networks[0], start)
            shares.append(
                [np.r_[np.vstack(n.evolve(start, times)).ravel(), n.loss @ n.summed(start)] for n in networks]
            )
            escapes.append([own.sum(axis=1) for own in rates])
        log_partitions = [[own.log_partition for own in lines] for lines in realisation.estimates]
        return np.array(shares), np.array(escapes), np.array(log_partitions)

    @property
    def spread(self) -> float:
        return float(self._shares[:, 0, 0].std(axis=0).max())

    @property
    def noise_bias(self) -> float:
        """Before the jackknife."""
        shares = self._shares[:, 0]
        found = abs((shares[:, -2:].mean(axis=1) - shares[:, 0]).mean(axis=0)).max()
        return float(np.nan_to_num(found, nan=1.0))

    @property
    def partition_error(self) -> float:
        halves = self._log_partitions[:, -2:]
        return float(np.nan_to_num(np.sqrt(halves.var(axis=1).mean(axis=0)).max(), nan=np.inf))

    @property
    def is_tolerable(self) -> bool:
        return self.noise_bias <= _TOLD and self.partition_error <= 2 * _PARTITION_ERROR

    @property
    def has_noisy_end(self) -> bool:
        """Whether the paths' variance outgrows the decay of the lines."""
        whole, shorter = self._escapes[:, :, -2:].var(axis=2).mean(axis=0).sum(axis=1)
        return not whole <= _NOISY_END * shorter

    @property
    def end_bias(self) -> float:
        return float(_beyond_noise(self._shares[:, 0, 0] - self._shares[:, 1, 0]).max())

    @property
    def end_changes_rates(self) -> bool:
        whole, shorter = self._escapes[:, 0, 0], self._escapes[:, 1, 0]
        return bool((_beyond_noise(whole - shorter) > _TOLD * abs(whole.mean(axis=0))).any())


def _no_poll() -> None:
    pass


def _beyond_noise(samples: np.ndarray) -> np.ndarray:
    error = samples.std(axis=0) / math.sqrt(max(len(samples) - 1, 1))
    return np.maximum(abs(samples.mean(axis=0)) - 2 * error, 0)


def _other_seconds(part: RatePart) -> float:
    """Of a trajectory, beside its paths: the overlaps, the master equation, and Python's own work."""
    count, points = len(part.domains), part.settings.absorption.points
    each = 1e-3 + 1e-4 * count + 3e-9 * count**3 + 1e-8 * points * part.problem.sites**2
    return each * (3 if part.lines.needs_paths else 1)


def _part(problem: Problem, rules: Rules, longest: float | None) -> RatePart:
    part = RatePart(problem, rules.settings(longest))
    if not part.lines.needs_paths:
        return part
    segments = part.settings.absorption.segments(problem.bath.temperature)
    offsets = first_offsets(part.lines.baths, segments, rules.coupling)
    return RatePart(problem, part.settings.tuned(Tuning(offsets=offsets)))


def run_pilot(problem: Problem) -> Pilot:
    """Raises InputError where the paths cannot give the rates."""
    rules = Rules(problem)
    part, draws = _part(problem, rules, None), 0
    if problem.pump and part.start.estimated.sum() < _LEAST_EXCITED:
        raise pump_misses(problem)
    _require_affordable_probe(part)
    while True:
        each = part.lines.seconds() or math.inf
        most = max(_DRAWS_IN_NEED, int(_LONGEST_TRAJECTORY / each))
        draws = draws or int(np.clip(_other_seconds(part) / each, 1, _MOST_GROWTH))  # so many are nearly free
        stage(f"trying the rates between the domains with {draws} draws of paths")
        with np.errstate(all="ignore"):  # a path that overflows counts as the largest bias
            found = _Try(part, draws)
        wanted = max(found.noise_bias / _NOISE_BIAS, (found.partition_error / _PARTITION_ERROR) ** 2)
        if wanted <= 1:
            break
        if found.has_noisy_end:
            shorter = _part(problem, rules, _SHORTER**2 * part.settings.span / rules.lengthening)
            harmless = rules.left(shorter.settings) < _SHARP and found.end_bias <= found.noise_bias
            if shorter.settings.span < part.settings.span and (harmless or wanted > most / draws):
                part = shorter
                continue
        if draws >= most or 2 * draws * each > _LONGEST_TRAJECTORY and found.is_tolerable:
            break
        draws = min(math.ceil(draws * np.clip(wanted, 2, _MOST_GROWTH)), most)
    probe_draws, probe_error = _probe_draws(part, found.seconds)
    if not max(found.partition_error, probe_error) <= _WORST_PARTITION_ERROR:
        raise InputError(
            "kinetics: at this temperature the paths cannot find the partition function of a domain. Raise "
            "bath.temperature, or make smaller domains"
        )
    tighten = problem.hops.tighten
    settings = replace(
        part.settings.with_draws(math.ceil(draws * tighten)),
        noise_bias=round(found.noise_bias / math.sqrt(tighten), 4),  # as for a rate lost in its noise
        end_bias=round(found.end_bias, 4),
        probe_draws=probe_draws / draws,
    )
    warnings = [*found.validity.warnings(), *_warnings(settings, found, rules.left(settings))]
    seconds = found.seconds + (probe_draws * part.probe.seconds() if part.probe else 0)
    return Pilot(settings, seconds * tighten, found.spread, warnings)


def _require_affordable_probe(part: RatePart) -> None:
    if part.probe and (seconds := part.probe.seconds()) > _LONGEST_PROBE:
        number, block = max(part.probe.blocks.items(), key=lambda item: item[1].pairs)
        raise InputError(
            f"spectra.{PUMP_PROBE}: a trajectory would take about {two_digits(seconds):g} s, most for the "
            f"{block.pairs:,} states with two excitations of domain {number + 1}. Make smaller domains, "
            "shorten t_max, or leave excited_absorption out of pathways"
        )


def _probe_draws(part: RatePart, beside: float) -> tuple[int, float]:
    """For the difference spectra, and the error that they leave in ln Z.

    They take as long as the rest of a trajectory, which at worst doubles a run, whichever has the more noise.
    """
    if not (part.probe and part.probe.blocks):
        return 1, 0.0
    stage("trying the difference spectra of the domains")
    seeds = seeds_of(_SEED, 0, _FEWEST).tolist()
    with np.errstate(all="ignore"):
        variances = [
            part.probe.partition_variances(part.lines.realise(seed, 1, _no_poll), seed) for seed in seeds
        ]
    variance, each = float(np.nan_to_num(np.mean(variances, axis=0).max(), nan=np.inf)), part.probe.seconds()
    needed = min(variance / _PARTITION_ERROR**2, max(_DRAWS_IN_NEED, _LONGEST_TRAJECTORY / each))
    draws = max(math.ceil(needed), round(beside / each), 1)
    return draws, math.sqrt(variance / draws)


def _warnings(settings: RateSettings, found: _Try, left: float) -> list[str]:
    warnings = []
    if settings.noise_bias > _TOLD:
        warnings.append(
            "kinetics: a rate that matters is nearly lost in the noise of the paths, which may bias the "
            f"populations by {settings.noise_bias:.1%}. Raise hops.tighten, or make smaller domains"
        )
    # A pilot may miss the change in its noise, or the realisations in which two sharp lines meet.
    if settings.end_bias > _TOLD or left > _SHARP and (found.is_random or found.end_changes_rates):
        moved = f" A shorter one moves a population by {settings.end_bias:.0%}." * (settings.end_bias > _TOLD)
        warnings.append(
            f"kinetics: the overlap of some lines outlasts the {settings.span:,.0f} fs for which it can be "
            f"followed.{moved} They get a width of about {two_digits(5 * HBAR / settings.span):g} cm⁻¹, and "
            "a rate between lines within a few such widths of each other depends on that. Give sharp lines "
            "their real width with a drude_lorentz component, or use dynamics"
        )
    return warnings
