"""A trajectory of the kinetics: one realisation of the disorder, its rates, and all that follows from them.

The rates are noisy, and the populations are not linear in them. The bias of that falls as one over the paths,
so each half of them has twice as much, and the jackknife removes it: twice the whole, less the halves' mean.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hopsfarm import limits
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.kinetics.lines import Lines, LineShapes, Realisation, membership
from hopsfarm.engines.paths.kinetics.rates import balanced, overlaps, quadrature
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.protocol import Part
from hopsfarm.model.geometry import site_name
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.master import Network
from hopsfarm.sampling.light import light_strengths
from hopsfarm.signals import KINDS
from hopsfarm.signals import kinetics as names
from hopsfarm.signals.kind import Pigments, Request
from hopsfarm.signals.steady_fluorescence import STEADY
from hopsfarm.signals.two_dimensional import MapAxis, frequency_count
from hopsfarm.task import Coordinate, Poll, Sample, Series

_MOST_SPECTRA = 100  # times at which the emission is stored; each takes about 0.3 MB with its blocks
_MOST_LISTED, _MOST_NAMED = 12, 8  # domains, and sites of each, that keep a description to one screen


class RatePart(Part[RateSettings]):
    def __init__(self, problem: Problem, settings: RateSettings) -> None:
        super().__init__(problem, settings)
        self.domains, times, window = problem.network.domains, problem.network.times, settings.window
        self.lines, self._members = LineShapes(problem, settings), membership(self.domains)
        self._shown = np.linspace(0, len(times) - 1, min(len(times), _MOST_SPECTRA)).round().astype(int)
        count = frequency_count(window.points, window.spacing, problem.spectra.resolution)
        advice = "raise spectra.resolution, or list fewer times"
        limits.require_within(
            count * len(self._shown), limits.POPULATIONS, "points of kinetics' emission", advice
        )
        time = window.spacing * np.arange(window.points)
        self._axis = MapAxis(time, problem.carrier, "cosine" if settings.cosine else "none", count)
        self.scalars = self._series()

    def _series(self) -> tuple[Series, ...]:
        times, count, traps = (
            self.problem.network.times,
            len(self.domains),
            len(self.problem.model.traps.shares),
        )
        time = {"time": Coordinate(times, "fs")}
        sites = {"domain_of_site": Coordinate(self._members.argmax(axis=0) + 1, "")}
        spectral = {
            "emission_time": Coordinate(times[self._shown], "fs"),
            "frequency": Coordinate(self._axis.frequency, "cm-1"),
        }
        shape, units = (len(self._shown), len(self._axis.frequency)), f"{KINDS[STEADY].units} fs"
        always = (
            Series(
                names.DOMAIN_POPULATION, (count, len(times)), "", time, judged="absolute", tails="watched"
            ),
            Series(names.RATE, (count, count), "fs-1", sites),
            Series(names.FREE_ENERGY, (count,), "cm-1"),
            Series(
                names.EMISSION,
                shape,
                units,
                spectral,
                {"window": "cosine" if self.settings.cosine else "none"},
            ),
        )
        with_decay = (
            Series(names.DOMAIN_TRAPPED, (traps, len(times)), "", time, judged="absolute"),
            Series(names.YIELD, (traps,), "", judged="absolute"),
            Series(names.YIELD_MOMENT, (traps,), "fs"),
            Series(names.LOSS, (traps, count), "fs-1"),
            Series(names.LIFETIME, (1,), "fs"),
        )
        return always + with_decay * bool(traps)

    def divisor(self, signal: str) -> str | None:
        return names.LIFETIME

    def warm_up(self) -> None:
        self.lines.realise(0, 1, lambda: None)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        realisation = self.lines.realise(int(draw["seed"]), self.settings.tuning.draws, poll)
        values, *halves = (
            self._values(realisation.model, lines, rates)
            for lines, rates in zip(realisation.estimates, self.rates(realisation, poll), strict=True)
        )
        if halves:
            values = {
                name: 2 * value - (halves[0][name] + halves[1][name]) / 2 for name, value in values.items()
            }
        responses = {STEADY: values.pop(STEADY)} if STEADY in values else {}
        return Sample(responses, values, {"sites": self.problem.sites, "auxiliaries": 1})

    def rates(self, realisation: Realisation, poll: Poll, share: float = 1.0) -> list[np.ndarray]:
        """For each estimate of the lines. Noise may leave some below zero."""
        couplings = realisation.model.system.couplings.toarray()
        weights = quadrature(self.settings.step, self.settings.absorption.points, share)
        return [
            balanced(overlaps(lines, self.domains, couplings, weights, poll), lines)
            for lines in realisation.estimates
        ]

    def network(self, lines: Sequence[Lines], rates: np.ndarray) -> Network:
        """A trap empties its domain by its sites' share of the equilibrium."""
        traps = self.problem.model.traps
        by_site = (traps.shares * traps.rate)[:, traps.kind_of_site]
        loss = [by_site[:, sites] @ own.occupation for own, sites in zip(lines, self.domains, strict=True)]
        return Network(rates.clip(0), np.transpose(loss).clip(0))

    def start(self, model: Model) -> np.ndarray:
        """By domain. A brighter snapshot absorbs more, and the mean over all is one excitation."""
        if (site := self.problem.network.site) is not None:
            return self._members[:, site]
        return self._members @ light_strengths(self.problem.on(model)) / self._strength

    @cached_property
    def _strength(self) -> float:
        return float(light_strengths(self.problem).sum())

    def _values(self, model: Model, lines: Sequence[Lines], rates: np.ndarray) -> dict[str, np.ndarray]:
        problem, network, start = self.problem, self.network(lines, rates), self.start(model)
        population, trapped = network.evolve(start, problem.network.times)
        responses, log_partition = (
            self._responses(model, lines),
            np.array([own.log_partition for own in lines]),
        )
        values = {
            names.DOMAIN_POPULATION: population,
            names.RATE: rates,
            names.FREE_ENERGY: problem.carrier - thermal_energy(problem.bath.temperature) * log_partition,
            names.EMISSION: population[:, self._shown].T @ self._axis(responses).real,
        }
        if problem.model.decays:
            dwelling = network.summed(start)
            values |= {
                names.DOMAIN_TRAPPED: trapped,
                names.YIELD: network.loss @ dwelling,
                names.YIELD_MOMENT: network.loss @ network.summed(dwelling),
                names.LOSS: network.loss,
                names.LIFETIME: dwelling.sum(keepdims=True),
            }
            values |= {STEADY: dwelling @ responses} if STEADY in problem.windows else {}
        return values

    def _responses(self, model: Model, lines: Sequence[Lines]) -> np.ndarray:
        """(domains, times): the steady emission of each. It is zero once its paths have ended."""
        window, pigments = self.settings.window, Pigments(model.system.dipoles, None)
        sources, detectors = KINDS[STEADY].measure(pigments, Request(None), self.problem.spectra.polarization)
        responses, every = (
            np.zeros((len(lines), window.points), complex),
            round(window.spacing / self.settings.step),
        )
        for row, own, sites in zip(responses, lines, self.domains, strict=True):
            emission = own.emission[:, :, ::every][:, :, : window.points]
            row[: emission.shape[2]] = np.einsum("mn,mnt->t", detectors[sites] @ sources[sites].T, emission)
        return responses * np.exp(-self.problem.model.common.cumulant(self._axis.time))

    def approximations(self) -> dict[str, float | bool]:
        return {
            "the golden rule between domains": True,
            "the step": True,
            "the noise of the rates": self.settings.noise_bias,
            "the end of the lines' overlap": self.settings.end_bias,
        }

    def describe(self) -> list[str]:
        settings, count, labels = self.settings, len(self.domains), self.problem.system.labels
        lines = [
            f"kinetics: the golden rule between {count} domain{'s' * (count > 1)}, each in its equilibrium"
        ]
        for number, sites in enumerate(self.domains[:_MOST_LISTED], 1):
            named = ", ".join(site_name(labels, site) for site in sites[:_MOST_NAMED])
            more = f", and {len(sites) - _MOST_NAMED} more" * (len(sites) > _MOST_NAMED)
            lines.append(f"  domain {number}: site{'s' * (len(sites) > 1)} {named}{more}")
        lines += [f"  and {count - _MOST_LISTED} more domains"] * (count > _MOST_LISTED)
        source = (
            f"{8 * PATHS * settings.tuning.draws:,} paths from each site"
            if self.lines.needs_paths
            else "closed forms"
        )
        span = f"over {settings.span:.4g} fs in steps of {settings.step:.3g} fs"
        return [*lines, f"rates of a trajectory: from {source}, {span}"]
