"""The step and the lengths of the domains' paths. They follow from the physics alone."""

import math
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.engines.paths.kinetics.lines import alone, links
from hopsfarm.engines.paths.kinetics.probe import blocks_of
from hopsfarm.engines.paths.kinetics.rates import HALF_FADED, UNFADED
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.paths.rules import MOST_SEGMENTS, slices_for
from hopsfarm.engines.paths.settings import Contour
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem, Window
from hopsfarm.propagation.step import SLACK, longest_step
from hopsfarm.scales.aggregate import pump_misses, scales_of
from hopsfarm.scales.excitons import LONGEST_CHOSEN, envelope, estimate
from hopsfarm.scales.times import halvings, spectral_extent, steps_within, two_digits
from hopsfarm.signals.kinetics import KINETICS
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.steady_fluorescence import STEADY
from hopsfarm.units import HBAR

# Of the area under an overlap or a line: what is not followed, and what a spectrum may lose with no window.
_NEGLIGIBLE, _INVISIBLE = 1e-3, 3e-3
_MOST_STEPS = 1000  # of an overlap; their noise is factorised in seconds, and can still be tightened
_FEWEST_STEPS = 32  # so that the fading of the overlap is smooth
_LONGEST_FOR_SITES = 20_000.0  # fs; lone sites have closed forms, and these then take a second
_SNAPSHOTS = 3  # that are looked at; the estimates have more room than they scatter
_BYTES_OF_AN_ELEMENT = 160  # of a matrix at one time: both lines, three estimates, and their sums
_LONGER = 1.5  # the overlap, with each halving of the step
# The sum over time adds to a rate that across a gap one band wider. A Drude tail falls as the gap cubed.
_GAPS_IN_A_BAND, _QUANTA_IN_A_BAND = 6, 2.5
# A pump may catch a thousandth of a line, so its integral is followed until far less is left: for so many of
# its lengths τ, or up to this share of the absorption's area.
_PUMP_LENGTHS, _UNPUMPED = 6.5, 1e-4
_FARTHEST = 10  # widths of bath and pump beyond the spectrum, past which no estimate is needed to see a miss
_ANHARMONIC_ANGLE = 0.45  # radians in a step across the gap to a second level, as for the widest in a wait


class _Estimate(NamedTuple):
    """Of one domain. The sizes are of its absorption and its emission, in one realisation, at TIMES."""

    step: float  # fs
    coupling: float  # cm⁻¹
    likely: np.ndarray
    at_most: np.ndarray


def _estimate(problem: Problem, sites: np.ndarray) -> _Estimate:
    found, own = [], problem.limited_to([KINETICS])
    for model in problem.model.some_snapshots(_SNAPSHOTS):
        ordered = disordered = own.on(alone(model, sites))
        likely = np.maximum(*(estimate(ordered, emits, cautious=True) for emits in (False, True)))
        at_most = np.maximum(*(envelope(ordered, TIMES, emits) for emits in (False, True)))
        if len(sites) > 1 and (sigma := model.system.disorder[sites]).any():
            disordered = own.on(ordered.model.remade(disorder=sigma))
        scales = scales_of(disordered)
        step = min(longest_step(disordered, scales, LONGEST_CHOSEN, emits) for emits in (False, True))
        found.append((step, scales.coupling, np.minimum(likely, at_most), at_most))
    steps, couplings, *sizes = zip(*found, strict=True)
    return _Estimate(min(steps), max(couplings), *np.max(sizes, axis=1))


class Rules:
    """From an estimate of how long each domain's lines last."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._scales, domains = problem, scales_of(problem), problem.network.domains
        self.lengthening = _LONGER ** halvings(problem.hops.tighten)
        known: dict[tuple[int, ...], _Estimate] = {}  # a lone site's depends on its bath alone
        keys = [tuple(own) if len(own) > 1 else (problem.bath.kind_of_site[own[0]],) for own in domains]
        for key, sites in zip(keys, domains, strict=True):
            known[key] = known.get(key) or _estimate(problem, sites)
        steps, couplings, likely, at_most = map(np.array, zip(*map(known.__getitem__, keys), strict=True))
        self.coupling = float(couplings.max())
        gap = self._scales.width + 4 * self._scales.disorder
        band = max(_GAPS_IN_A_BAND * gap, gap + _QUANTA_IN_A_BAND * self._scales.bath_frequency, 1.0)
        self._step = min(float(steps.min()), 2 * math.pi * HBAR / band)
        self._domains_step, self._absorption = float(steps.min()), at_most.max(axis=0)
        static = np.array([problem.model.patch(sites).common.cumulant(TIMES) for sites in domains])
        if problem.pump:  # which leaves no more of the disorder than its own width
            static /= 1 + static * (2 * problem.pump.length / TIMES) ** 2
        self._emission = (at_most * np.exp(-static)).max(axis=0)
        linked = links(problem.system.couplings, domains)
        self._overlap, self._overlap_at_most = (
            (sizes * [sizes[row].max(axis=0, initial=0) for row in linked]).max(axis=0)
            for sizes in (likely, at_most)
        )

    def left(self, settings: RateSettings) -> float:
        """By estimate, the share of the longest overlap that is lost, up to twice the length followed."""
        area = self._overlap * TIMES * (2 * settings.span >= TIMES)
        return float(area[HALF_FADED * settings.span < TIMES].sum() / (area.sum() or 1))

    def _span(self, longest: float) -> float:
        """The overlap has likely died before it is faded, and surely before its end."""
        likely = _end(self._overlap, _NEGLIGIBLE, longest) / UNFADED
        return min(max(likely, _end(self._overlap_at_most, _NEGLIGIBLE, longest)), longest)

    def settings(self, longest: float | None = None) -> RateSettings:
        """Untuned. Raises InputError for contours that paths cannot follow."""
        problem, finer = self._problem, 2 ** halvings(self._problem.hops.tighten)
        bound = LONGEST_CHOSEN if problem.network.has_aggregates else _LONGEST_FOR_SITES
        lasting = self._span(bound) if self._overlap.any() else _end(self._emission, _NEGLIGIBLE, bound)
        step = two_digits(min(self._step, lasting / _FEWEST_STEPS))
        if given := problem.windows.get(STEADY):
            step = given.spacing / max(steps_within(given.spacing, SLACK * step), 1)
        slices, room = slices_for(problem.bath.temperature, step), math.inf
        if problem.network.has_aggregates:
            most = self._most_segments(1)
            room, bound = most // finer - slices, min(bound, step * min(_MOST_STEPS, most - slices))
        longest = longest or max(bound, _FEWEST_STEPS * step)
        overlap = max(steps_within(self._span(longest), step), _FEWEST_STEPS)
        window, cosine = self._window(step, float(np.clip(longest, _FEWEST_STEPS * step, LONGEST_CHOSEN)))
        emitted = steps_within(_end(self._emission, _NEGLIGIBLE, window.end), step)
        if max(overlap, emitted) > room:
            raise InputError(self._obstacle(step / finer, finer * slices, finer * overlap, finer * emitted))
        overlap = int(min(overlap * self.lengthening, room))
        elements = sum(len(sites) ** 2 for sites in problem.network.domains)
        gigabytes = _BYTES_OF_AN_ELEMENT * elements * finer * max(overlap, emitted) / 1e9
        if not problem.hops.fits(gigabytes):
            raise InputError(
                f"kinetics.domains: their line shapes need about {gigabytes:.2g} GB a process. Make smaller "
                "domains, or raise hops.memory_limit"
            )
        return RateSettings(
            Contour((KINETICS,), step / finer, finer * overlap + 1, 1, 0),
            Contour((KINETICS,), step / finer, finer * max(overlap, emitted) + 1, 1, finer * slices),
            window,
            cosine,
            longest,
            pumped=self._pumped(finer),
            probed=self._probed(finer),
        )

    def _most_segments(self, finer: int) -> int:
        return int(MOST_SEGMENTS / len(self._problem.bath.kinds) ** (1 / 3)) // finer

    def _pumped(self, finer: int) -> Contour | None:
        """Until the pump or the absorption has died, in steps that fold no line onto the pump."""
        problem, scales = self._problem, self._scales
        if not (pump := problem.pump):
            return None
        detuning = abs(pump.frequency - scales.centre)
        if detuning > spectral_extent(scales) + _FARTHEST * (
            scales.bath_frequency + scales.fluctuation + pump.fwhm
        ):
            raise pump_misses(problem)
        gap = detuning + scales.width / 2 + 2 * scales.disorder + pump.fwhm
        band = max(_GAPS_IN_A_BAND * gap, gap + _QUANTA_IN_A_BAND * scales.bath_frequency)
        step = two_digits(min(self._domains_step, 2 * math.pi * HBAR / band))
        longest = _LONGEST_FOR_SITES
        if problem.network.has_aggregates:
            longest = min(step * self._most_segments(finer), longest)
        span = min(_PUMP_LENGTHS * pump.length, _end(self._absorption, _UNPUMPED, 2 * longest))
        if span > longest:
            wider = math.ceil(pump.fwhm * _PUMP_LENGTHS * pump.length / longest)
            raise InputError(
                f"excitation.fwhm: so narrow a pump resolves lines that kinetics can follow for only "
                f"{longest:,.0f} fs. Widen it to {wider} cm⁻¹"
            )
        return Contour((KINETICS,), step / finer, finer * max(steps_within(span, step), 2) + 1, 1, 0)

    def _probed(self, finer: int) -> Contour | None:
        problem, window = self._problem, self._problem.windows.get(PUMP_PROBE)
        if not window or not blocks_of(problem):
            return None
        step = min(self._domains_step, _ANHARMONIC_ANGLE * HBAR / (self._scales.anharmonicity + 1e-9))
        substeps = max(steps_within(window.spacing, step), 1)
        lasting = steps_within(_end(self._emission, _NEGLIGIBLE, window.end), window.spacing)
        slices = slices_for(problem.bath.temperature, min(window.spacing / substeps, step))
        intervals, most = int(np.clip(lasting, 1, window.points - 1)), self._most_segments(finer)
        if slices + 2 * substeps * intervals > most:
            fitting = (most - slices) // (2 * substeps) * window.spacing
            advice = f"Shorten it to {fitting:.4g} fs" if fitting > 0 else "Raise bath.temperature"
            raise InputError(
                f"spectra.{PUMP_PROBE}.t_max: with kinetics, a path would have "
                f"{finer * (slices + 2 * substeps * intervals):,} segments; the limit is {finer * most:,}. "
                + ("Lower hops.tighten" if finer > 1 else advice)
            )
        return Contour((PUMP_PROBE,), window.spacing, intervals + 1, finer * substeps, finer * slices)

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
