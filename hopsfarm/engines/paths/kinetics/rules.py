"""The step and the lengths of the domains' paths. They follow from the physics alone."""

import math
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.engines.paths.kinetics.lines import alone, links
from hopsfarm.engines.paths.kinetics.rates import HALF_FADED
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.paths.rules import MOST_SEGMENTS, slices_for
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem, Window
from hopsfarm.propagation.step import SLACK, longest_step
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.excitons import LONGEST_CHOSEN, envelope
from hopsfarm.scales.times import halvings, spectral_extent, steps_within, two_digits
from hopsfarm.signals.kinetics import KINETICS
from hopsfarm.signals.steady_fluorescence import STEADY
from hopsfarm.units import HBAR

# Of the area under a cautious envelope, which decays at half the estimated rate.
_NEGLIGIBLE, _INVISIBLE = 1e-3, 1e-2
_MOST_STEPS = 1000  # of an overlap; their noise is factorised in seconds, and can still be tightened
_FEWEST_STEPS = 32  # so that the fading of the overlap is smooth
_LONGEST_FOR_SITES = 20_000.0  # fs; lone sites have closed forms, and these then take a second
_SNAPSHOTS = 3  # that are looked at; the estimates have more room than they scatter
_LONGER = 1.5  # the overlap, with each halving of the step
# The sum over time adds to a rate that across a gap one band wider. A Drude tail falls as the gap cubed.
_GAPS_IN_A_BAND, _QUANTA_IN_A_BAND = 6, 2.5


class _Estimate(NamedTuple):
    step: float  # fs
    coupling: float  # cm⁻¹
    envelope: np.ndarray  # at TIMES, of its absorption and its emission in one realisation of the disorder


def _estimate(problem: Problem, sites: np.ndarray) -> _Estimate:
    """Of one domain. Those of a lone site depend on its bath alone."""
    found, own = [], problem.limited_to([KINETICS])
    for model in problem.model.some_snapshots(_SNAPSHOTS):
        ordered = disordered = own.on(alone(model, sites))
        lasting = np.maximum(*(envelope(ordered, TIMES, emits) for emits in (False, True)))
        if len(sites) > 1 and (sigma := model.system.disorder[sites]).any():
            disordered = own.on(ordered.model.remade(disorder=sigma))
        scales = scales_of(disordered)
        step = min(longest_step(disordered, scales, LONGEST_CHOSEN, emits) for emits in (False, True))
        found.append((step, scales.coupling, lasting))
    steps, couplings, envelopes = zip(*found, strict=True)
    return _Estimate(min(steps), max(couplings), np.max(envelopes, axis=0))


class Rules:
    """From an estimate of how long each domain's lines last, in one realisation of the disorder."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._scales, self._domains = problem, scales_of(problem), problem.network.domains
        self._needs_paths = len(self._domains) < problem.sites
        self.lengthening = _LONGER ** halvings(problem.hops.tighten)
        known: dict[tuple[int, ...], _Estimate] = {}
        estimates, averaged = [], []
        for sites in self._domains:
            key = tuple(sites) if len(sites) > 1 else (problem.bath.kind_of_site[sites[0]],)
            estimates.append(known.get(key) or known.setdefault(key, _estimate(problem, sites)))
            averaged.append(
                estimates[-1].envelope * np.exp(-problem.model.patch(sites).common.cumulant(TIMES))
            )
        steps, couplings, envelopes = map(np.array, zip(*estimates, strict=True))
        self.coupling = float(couplings.max())
        gap = self._scales.width + 4 * self._scales.disorder
        band = max(_GAPS_IN_A_BAND * gap, gap + _QUANTA_IN_A_BAND * self._scales.bath_frequency, 1.0)
        self._step = min(float(steps.min()), 2 * math.pi * HBAR / band)
        self._emission = np.max(averaged, axis=0)
        linked = links(problem.system.couplings, self._domains)
        partners = [envelopes[row].max(axis=0, initial=0) for row in linked]
        self._overlap = (envelopes * partners).max(axis=0)

    def left(self, settings: RateSettings) -> float:
        """An estimate of the overlap that lasts longest, where it is faded out, over its start."""
        return float(np.interp(HALF_FADED * settings.span, TIMES, self._overlap)) ** 2

    def settings(self, longest: float | None = None) -> RateSettings:
        """Untuned. Raises InputError for contours that paths cannot follow."""
        problem, finer = self._problem, 2 ** halvings(self._problem.hops.tighten)
        given, bound = (
            problem.windows.get(STEADY),
            LONGEST_CHOSEN if self._needs_paths else _LONGEST_FOR_SITES,
        )
        step = two_digits(min(self._step, _end(self._overlap, _NEGLIGIBLE, bound) / _FEWEST_STEPS + 1))
        step = given.spacing / max(steps_within(given.spacing, SLACK * step), 1) if given else step
        slices = slices_for(problem.bath.temperature, step)
        room = math.inf
        if self._needs_paths:
            most = int(MOST_SEGMENTS / len(problem.bath.kinds) ** (1 / 3))
            room, bound = most // finer - slices, min(bound, step * min(_MOST_STEPS, most - slices))
        longest = longest or max(bound, _FEWEST_STEPS * step)
        overlap = max(steps_within(_end(self._overlap, _NEGLIGIBLE, longest), step), _FEWEST_STEPS)
        window, cosine = self._window(step, min(longest, LONGEST_CHOSEN))
        emitted = steps_within(_end(self._emission, _NEGLIGIBLE, window.end), step)
        if max(overlap, emitted) > room:
            raise InputError(self._obstacle(step / finer, finer * slices, finer * overlap, finer * emitted))
        overlap = int(min(overlap * self.lengthening, room))
        return RateSettings(
            Contour((KINETICS,), step / finer, finer * overlap + 1, 1, 0),
            Contour((KINETICS,), step / finer, finer * max(overlap, emitted) + 1, 1, finer * slices),
            window,
            cosine,
            longest,
        )

    def _window(self, step: float, longest: float) -> tuple[Window, bool]:
        """That of the steady fluorescence, or else one that holds the band and outlasts the lines."""
        problem, scales = self._problem, self._scales
        if given := problem.windows.get(STEADY):
            dies = _end(self._emission, _INVISIBLE, 2 * given.end) <= given.end
        else:
            end = _end(self._emission, _INVISIBLE, 2 * longest)
            spacing = math.pi * HBAR / (spectral_extent(scales) + scales.bath_frequency + 1)
            spacing = step * max(int(min(spacing, min(end, longest) / _FEWEST_STEPS) / step), 1)
            given, dies = Window(spacing, int(min(end, longest) / spacing) + 1), end <= longest
        return given, problem.spectra.window == "cosine" or not dies and problem.spectra.window == "auto"

    def _obstacle(self, step: float, slices: int, overlap: int, emitted: int) -> str:
        kinds, advice = len(self._problem.bath.kinds), "raise bath.temperature, or make each site a domain"
        if self._problem.hops.tighten > 1:
            advice = "lower hops.tighten"
        elif STEADY in self._problem.windows and emitted > max(overlap, slices):
            advice = f"shorten spectra.{STEADY}.t_max"
        return (
            f"kinetics: a path would have {slices + max(overlap, emitted):,} segments of {step:.2g} fs; the "
            f"limit is {MOST_SEGMENTS / kinds ** (1 / 3):,.0f}. To run it, {advice}"
        )


def _end(size: np.ndarray, share: float, longest: float) -> float:
    """The time past which this share is left of the area up to twice `longest`; at most `longest`."""
    area = size * TIMES * (2 * longest >= TIMES)  # the times are spaced geometrically
    left = np.cumsum(area[::-1])[::-1]
    return min(float(TIMES[np.argmax(left <= share * left[0])]), longest)
