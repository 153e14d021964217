"""The vibronic engine: paths with explicit levels, for dyes and for charge-transfer states."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from hopsfarm import multilevel
from hopsfarm.engines.paths.engine import Paths, bundled
from hopsfarm.engines.paths.part import PathPart
from hopsfarm.engines.paths.settings import PathSettings
from hopsfarm.engines.paths.vibronic import rules, waits
from hopsfarm.engines.paths.vibronic.modes import MOST_MODES, choose_modes, is_sharp, is_strong, sharp_modes
from hopsfarm.engines.paths.vibronic.part import VibronicPart
from hopsfarm.engines.paths.vibronic.pilot import Tuned, Where, diagonal_pilot, run_pilot
from hopsfarm.engines.paths.vibronic.settings import Ladder, Pulse, Size, VibronicSettings
from hopsfarm.engines.protocol import HEAVY_TAILS_PENALTY, Chosen, Engine, Offer, Tightening
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.decomposition import bra_warnings, larger_bra
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.times import halvings, two_digits
from hopsfarm.signals import KINDS
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.task import FEWEST_FOR_TARGET

_LEAST_VARIANCE = FEWEST_FOR_TARGET * 0.005**2  # of a trajectory; a smaller one shortens no usual run
_PILOT_OF_A_WAIT = 4.0  # s
_MOST_SITES = 3000  # of a patch, whose distances are a dense matrix
_MOST_DIAGONALISED = 16  # oscillators, whose first four quanta are already 5,000 levels
# Even a run to a rough error has so many probes, unless they would add over half to its time.
_PROBES, _ROUGH_ERROR, _MOST_PROBING = 10, 0.03, 4


class Vibronic(Engine[VibronicSettings]):
    name, settings_type = "vibronic", VibronicSettings

    def computes(self, signal: str) -> bool:
        return signal in KINDS and bool(KINDS[signal].operator)

    def binds(self, signal: str) -> bool:
        return KINDS[signal].process != "delayed"

    def pilot_seconds(self, problem: Problem) -> float:
        """Where it pays it goes first, since the plain paths' pilot is then dear and may be spared."""
        return math.inf if not rules.pays(problem) else _PILOT_OF_A_WAIT * bool(problem.spectra.fluorescence)

    def offer(self, problem: Problem, budget: float) -> Offer | str:
        if not (self.is_asked_for(problem) or rules.pays(problem)):
            return "no coupled site has a strong mode, or emits from a trap"
        if problem.spectra.fluorescence and not waits.can_wait(problem):
            return "explicit levels give only the total emission, while the rest of the bath stays tame"
        try:
            found = _diagonalised(problem) or _by_paths(problem, budget)
        except InputError as refusal:
            return str(refusal)
        if isinstance(found, str):
            return found
        pilots = [tuned.pilot for tuned in found[1]]
        penalty = HEAVY_TAILS_PENALTY if any(pilot.contour.tuning.heavy_tails for pilot in pilots) else 1
        effort = penalty * sum(pilot.seconds * pilot.least_spread**2 for pilot in pilots)
        seconds = sum(pilot.seconds for pilot in pilots)
        # A diagonalisation has no step and no noise, which is worth more than any time that paths could save.
        exact = found[1][0].ladder.diagonalised
        return Offer(0.0 if exact else max(effort, _LEAST_VARIANCE * seconds), seconds, (*found, budget))

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        drafts, tuned, budgets = zip(*(offer.draft for offer in offers), strict=True)
        linear = min(drafts, key=lambda draft: draft.contours[0].slices)  # which alone may have a halo
        pilots, ladders, probes, converged = zip(*sum(tuned, []), strict=True)
        contours = bundled(list(pilots), beside, sum(budgets))
        seconds = sum(own.tuning.draws * pilot.seconds for own, pilot in zip(contours, pilots, strict=True))
        chance = multilevel.probe_chance(seconds, sum(probes) + 1e-12, 1.0)
        variance = max(
            pilot.spread**2 / own.tuning.draws for own, pilot in zip(contours, pilots, strict=True)
        )
        often = _PROBES / max(FEWEST_FOR_TARGET, variance / _ROUGH_ERROR**2)
        chance = max(chance, two_digits(min(often, _MOST_PROBING * chance)))
        warnings = [
            f"spectra.{pilot.contour.signals[0]}: the explicit levels stop at {ladder.sizes[-1]}, since more "
            "are too dear to try. Read the line on bias, and raise hops.tighten if that is too large"
            for pilot, ladder, known in zip(pilots, ladders, converged, strict=True)
            if not known
        ]
        pulse = _pulse(problem)
        warnings += bra_warnings(problem, scales_of(problem), pulse.clusters) if pulse else []
        return Chosen(VibronicSettings(replace(linear, contours=contours), ladders, chance, pulse), warnings)

    def build(self, problem: Problem, settings: VibronicSettings) -> VibronicPart:
        return VibronicPart(problem, settings)

    def again(self, problem: Problem, given: VibronicSettings, factor: float) -> VibronicSettings:
        more, contours, ladders = halvings(factor), [], []
        for contour, ladder in zip(given.paths.contours, given.ladders, strict=True):
            if not ladder.diagonalised:
                fresh = rules.vibronic_contours(problem.limited_to(contour.signals), ladder.modes)
                contour = replace(next(c for c in fresh if c.wait == contour.wait), tuning=contour.tuning)
            size = Size(ladder.sizes[-1].quanta + more, ladder.sizes[-1].cloud + more)
            contours.append(contour)
            ladders.append(_in_basis(ladder, size) if more else ladder)
        stepped = [own for own, ladder in zip(contours, ladders, strict=True) if not ladder.diagonalised]
        paths = rules.on_patches(problem, stepped) if stepped else given.paths
        return VibronicSettings(
            replace(paths, contours=tuple(contours)), tuple(ladders), given.probe_chance, _pulse(problem)
        )

    def tighter(
        self, problem: Problem, now: VibronicSettings, tight: VibronicSettings
    ) -> Iterator[Tightening]:
        if not all(ladder.diagonalised for ladder in now.ladders):
            for step in Paths().tighter(problem, now.paths, tight.paths):
                yield step._replace(name="vibronic step", settings=replace(now, paths=tight.paths))
        change = f"{now.ladders[-1].sizes[-1]} → {tight.ladders[-1].sizes[-1]}"
        yield Tightening("explicit levels", change, None, replace(now, ladders=tight.ladders))
        if now.pulse and tight.pulse and now.pulse.halo:
            wider = replace(now.pulse, halo=tight.pulse.halo)
            yield Tightening("patch", "wider", None, replace(now, pulse=wider))
        if now.pulse and (larger := larger_bra(problem, now.pulse.clusters)):
            yield Tightening("bra", *larger)

    def paired(self, versions: Sequence[VibronicSettings]) -> list[VibronicSettings]:
        finest = max((own.paths for own in versions), key=lambda own: sum(c.substeps for c in own.contours))
        halos = (own.pulse for own in versions if own.pulse and own.pulse.halo)
        widest = min(halos, key=lambda pulse: pulse.halo.least_share if pulse.halo else 0, default=None)
        ladders = (tuple(_in_basis(one, one.sizes[-1]) for one in own.ladders) for own in versions)
        return [
            VibronicSettings(replace(own.paths, noise_of=finest), single, 0.0, own.pulse, widest)
            for own, single in zip(versions, ladders, strict=True)
        ]

    def untuned(self, settings: VibronicSettings) -> VibronicSettings:
        ladders = (
            Ladder(one.modes, one.sizes[-1:], diagonalised=one.diagonalised) for one in settings.ladders
        )
        return VibronicSettings(Paths().untuned(settings.paths), tuple(ladders), pulse=settings.pulse)

    def headline(self, problem: Problem, settings: VibronicSettings) -> dict[str, Any]:
        clusters = {"decomposition": settings.pulse.clusters} if settings.pulse else {}
        return Paths().headline(problem, settings.paths) | clusters


def _pulse(problem: Problem) -> Pulse | None:
    if not problem.spectra.fluorescence:
        return None
    alone = problem.limited_to([FLUORESCENCE])
    return waits.pulse_of(alone, rules.without_modes(alone, choose_modes(problem.bath, 1)))


def _in_basis(ladder: Ladder, size: Size) -> Ladder:
    return replace(ladder, sizes=(size,), chances=(1.0,), probe=None)


def _diagonalised(problem: Problem) -> tuple[PathSettings, list[Tuned]] | None:
    """Where nothing is left for the noise, and the system is small enough."""
    modes = sharp_modes(problem.bath) if is_sharp(problem.bath) else ()
    count = sum(int((problem.bath.kind_of_site == mode.kind).sum()) for mode in modes)
    plain = problem.sites > 1 and not (problem.model.decays or problem.spectra.fluorescence)
    if not (plain and 0 < count <= _MOST_DIAGONALISED):
        return None
    paths = PathPart(problem, rules.at_once(problem))
    found = [diagonal_pilot(paths, contour, modes) for contour in paths.settings.contours]
    return (paths.settings, [tuned for tuned in found if tuned]) if all(found) else None


def _by_paths(problem: Problem, budget: float) -> tuple[PathSettings, list[Tuned]] | str:
    counts = range(any(map(is_strong, problem.bath.kinds)), MOST_MODES + 1)
    choices = list(dict.fromkeys(choose_modes(problem.bath, count) for count in counts))
    contours = rules.vibronic_contours(problem, choices[-1])
    paths, pulse, found = PathPart(problem, rules.on_patches(problem, contours)), _pulse(problem), []
    for contour in paths.settings.contours:
        where: Where = (
            waits.Pulses(problem, paths.settings.centre, pulse).typical_patch()
            if pulse
            else (paths.typical_patch(contour), None)
        )
        if len(where[0].sites) > _MOST_SITES:
            return f"spectra.{contour.signals[0]}: explicit levels span at most {_MOST_SITES:,} sites"
        if isinstance(tuned := run_pilot(paths, contour, where, choices, budget), str):
            return tuned
        found.append(tuned)
    return paths.settings, found
