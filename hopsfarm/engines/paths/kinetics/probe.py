"""Each domain's difference spectrum in equilibrium: bleach + stimulated emission − excited absorption.

What the other domains absorb is the same with and without the excitation, and is left out of both. That fails
for a domain that shares a molecule with the excited one, so those are followed together, as one block.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hopsfarm import streams
from hopsfarm.bath.complex_time import shapes_of
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.kinetics.lines import LoneSites, Realisation, links
from hopsfarm.engines.paths.kinetics.probe_noise import LoopNoise
from hopsfarm.engines.paths.kinetics.probe_paths import Block
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.model.problem import Problem
from hopsfarm.signals.pump_probe import PUMP_PROBE, Probed
from hopsfarm.signals.two_dimensional import Pathway
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_STREAM = streams.KINETICS + 2


def request_of(problem: Problem) -> Probed:
    request = problem.spectra.requests[PUMP_PROBE]
    assert isinstance(request, Probed)
    return request


def blocks_of(problem: Problem) -> dict[int, np.ndarray]:
    """The sites of each domain that has no closed form: its own, and then those that share a molecule."""
    domains, exclusive = problem.network.domains, problem.system.exclusive
    shared = np.zeros((len(domains),) * 2, bool) if exclusive is None else links(exclusive, domains)
    blocks = (
        np.concatenate([domains[n] for n in np.r_[d, row.nonzero()[0]]]) for d, row in enumerate(shared)
    )
    return {number: sites for number, sites in enumerate(blocks) if len(sites) > 1}


class DifferenceSpectra:
    """On noise of their own, so that they may be multiplied by populations. The probe is isotropic."""

    def __init__(self, problem: Problem, settings: RateSettings) -> None:
        window, domains = problem.windows[PUMP_PROBE], problem.network.domains
        self._problem, self._settings, self._pathways = problem, settings, request_of(problem).pathways
        self.times = window.spacing * np.arange(window.points)
        owner = np.empty(problem.sites, int)
        for number, sites in enumerate(domains):
            owner[sites] = number
        self.blocks = {
            number: Block(problem.model, sites, owner[sites], self._pathways)
            for number, sites in blocks_of(problem).items()
        }

    @cached_property
    def _lone(self) -> LoneSites:
        bath = self._problem.bath
        return LoneSites(self._problem, shapes_of(bath.kinds, bath.temperature, self.times[-1]), self.times)

    @cached_property
    def _noise(self) -> LoopNoise:
        own, drawn = self._settings.probed, (self._settings.noise_of or self._settings).probed
        assert own and drawn
        return LoopNoise(self._lone.baths, self._problem.bath.temperature, own, drawn)

    def seconds(self) -> float:
        """Counted, for one draw in each half."""
        if not (contour := self._settings.probed):
            return 0.0
        segments = contour.segments(self._problem.bath.temperature)
        return 2 * sum(block.seconds(segments) for block in self.blocks.values())

    def realise(self, realisation: Realisation, seed: int, draws: int, poll: Poll) -> np.ndarray:
        """(domains, times). A response is zero once its paths have ended."""
        model, offsets, domains = realisation.model, realisation.offsets, self._problem.network.domains
        responses = np.zeros((len(domains), len(self.times)), complex)
        for number, sites in enumerate(domains):
            if block := self.blocks.get(number):
                random = streams.generator(seed, _STREAM, number)
                response = block.follow(
                    model, offsets - self._problem.carrier, self._noise, random, draws, poll
                )
                responses[number, : len(response)] = response
            else:
                own = (line for name, line in self._of_site(realisation, sites[0]) if name in self._pathways)
                responses[number] = sum(own) * np.square(abs(model.system.dipoles[sites[0]])).sum() / 3
        return responses

    def partition_variances(self, realisation: Realisation, seed: int) -> list[float]:
        """Of each block's ln Z, for one draw in each half."""
        model, offsets, random = realisation.model, realisation.offsets, streams.generator(seed, _STREAM)
        samples = (block.partitions(model, offsets, self._noise, random) for block in self.blocks.values())
        return [float(np.var(own / own.mean(), ddof=1)) / (2 * PATHS) for own in samples]

    def _of_site(self, realisation: Realisation, site: int) -> Iterator[tuple[Pathway, np.ndarray]]:
        model = realisation.model
        lines = self._lone.lines(model, realisation.offsets, site)
        yield "bleach", lines.absorption[0, 0]
        yield "stimulated_emission", lines.emission[0, 0]
        if (level := model.system.second_level) is not None:
            # The second step absorbs as the first does, but in a bath that has relaxed by 2λ.
            anharmonicity, ratio = level[site]
            lower = anharmonicity + 2 * self._lone.baths[model.bath.kind_of_site[site]].reorganization
            yield (
                "excited_absorption",
                -(ratio**2) * lines.absorption[0, 0] * np.exp(1j * lower * self.times / HBAR),
            )
