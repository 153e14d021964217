"""A trajectory of the kinetics: one realisation of the disorder, its rates, and all that follows from them.

The rates are noisy, and the populations are not linear in them. The bias of that falls as one over the paths,
so each half of them has twice as much, and the jackknife removes it: twice the whole, less the halves' mean.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hopsfarm import limits
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.kinetics.lines import Lines, LineShapes, Realisation, jackknifed, membership
from hopsfarm.engines.paths.kinetics.probe import DifferenceSpectra, request_of
from hopsfarm.engines.paths.kinetics.rates import balanced, overlaps, quadrature
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.paths.kinetics.start import Excitation, Start
from hopsfarm.engines.protocol import Part
from hopsfarm.model.geometry import site_name
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.master import Network
from hopsfarm.signals import KINDS
from hopsfarm.signals import kinetics as names
from hopsfarm.signals.kind import Pigments, Request
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.steady_fluorescence import STEADY
from hopsfarm.signals.two_dimensional import MapAxis, frequency_count
from hopsfarm.task import Coordinate, Poll, Sample, Series

_MOST_SPECTRA = 100  # times at which the emission is stored; each takes about 0.3 MB with its blocks
_MOST_LISTED, _MOST_NAMED = 12, 8  # domains, and sites of each, that keep a description to one screen
_WITHOUT_START = names.RATE, names.FREE_ENERGY, names.LOSS  # plain means, whatever a pump selects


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
        self.start = Start(problem, self.lines)
        self.probe = DifferenceSpectra(problem, settings) if PUMP_PROBE in problem.windows else None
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
                judged="relative",
            ),
        )
        with_decay = (
            Series(names.DOMAIN_TRAPPED, (traps, len(times)), "", time, judged="absolute"),
            Series(names.YIELD, (traps,), "", judged="absolute"),
            Series(names.YIELD_MOMENT, (traps,), "fs"),
            Series(names.LOSS, (traps, count), "fs-1"),
            Series(names.LIFETIME, (1,), "fs"),
        )
        found = always + with_decay * bool(traps)
        if not self.problem.pump:
            return found
        weighted = (s if s.name in _WITHOUT_START else replace(s, divisor=names.EXCITED) for s in found)
        return *weighted, Series(names.EXCITED, (1,), "")

    def divisor(self, signal: str) -> str | None:
        return names.LIFETIME if signal == STEADY else None

    def warm_up(self) -> None:
        self.lines.realise(0, 1, lambda: None)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        realisation = self.lines.realise(int(draw["seed"]), self.settings.tuning.draws, poll)
        rates, excitation = self.rates(realisation, poll), self.start.excitation(realisation, self._axis.time)
        estimates = [
            self._values(realisation.model, lines, own, excitation)
            for lines, own in zip(realisation.estimates, rates, strict=True)
        ]
        values = {name: jackknifed([own[name] for own in estimates]) for name in estimates[0]}
        responses = {STEADY: values.pop(STEADY)} if STEADY in values else {}
        if self.problem.pump:
            values[names.EXCITED] = excitation.starts[0].sum(keepdims=True)
        if self.probe:
            responses[PUMP_PROBE] = self._pump_probe(realisation, rates, int(draw["seed"]), poll)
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

    def _values(
        self, model: Model, lines: Sequence[Lines], rates: np.ndarray, excitation: Excitation
    ) -> dict[str, np.ndarray]:
        problem, network = self.problem, self.network(lines, rates)
        evolved = [network.evolve(start, problem.network.times) for start in excitation.starts]
        (population, trapped), responses = evolved[0], self._responses(model, lines)
        emission = excitation.seen([own[:, self._shown] for own, _ in evolved], responses)
        log_partition = np.array([own.log_partition for own in lines])
        values = {
            names.DOMAIN_POPULATION: population,
            names.RATE: rates,
            names.FREE_ENERGY: problem.carrier - thermal_energy(problem.bath.temperature) * log_partition,
            names.EMISSION: self._axis(emission).real,
        }
        if problem.model.decays:
            summed = np.array([network.summed(start) for start in excitation.starts])
            dwelling = summed[0]
            values |= {
                names.DOMAIN_TRAPPED: trapped,
                names.YIELD: network.loss @ dwelling,
                names.YIELD_MOMENT: network.loss @ network.summed(dwelling),
                names.LOSS: network.loss,
                names.LIFETIME: dwelling.sum(keepdims=True),
            }
            if STEADY in problem.windows:
                values[STEADY] = excitation.seen(summed[:, :, None], responses)[0]
        return values

    def _pump_probe(
        self, realisation: Realisation, rates: Sequence[np.ndarray], seed: int, poll: Poll
    ) -> np.ndarray:
        """The start, the rates and the spectra have independent noises, so their product has no bias."""
        assert self.probe
        excitation = self.start.excitation(realisation, self.probe.times)
        delays, networks = (
            np.array(request_of(self.problem).t2),
            map(self.network, realisation.estimates, rates),
        )
        populations = jackknifed(
            [np.array([own.evolve(start, delays)[0] for start in excitation.starts]) for own in networks]
        )
        responses = self.probe.realise(realisation, seed, self.settings.draws_of_the_probe, poll)
        return self.start.strength(realisation.model) * excitation.seen(populations, responses)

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
        return responses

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
        lines.append(f"rates of a trajectory: from {source}, {span}")
        if settings.pumped:
            end = settings.pumped.spacing * (settings.pumped.points - 1)
            lines.append(f"start: each domain's absorption under the pump, followed for {end:.4g} fs")
        if self.probe:
            paths = f"{4 * PATHS * settings.draws_of_the_probe:,} paths"
            source = (
                f"{paths} in steps of {settings.probed.step:.3g} fs" if settings.probed else "closed forms"
            )
            lines.append(f"{PUMP_PROBE}: each domain's difference spectrum in equilibrium, from {source}")
        return lines
