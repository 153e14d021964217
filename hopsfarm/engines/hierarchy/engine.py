"""The hierarchy as an engine: the paper's DadHOPS. It follows any bath and any wait, at a price."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hopsfarm.engines.hierarchy import disorder
from hopsfarm.engines.hierarchy.basis import refined
from hopsfarm.engines.hierarchy.part import HierarchyPart
from hopsfarm.engines.hierarchy.pilot import verified, with_levels
from hopsfarm.engines.hierarchy.rules import choose_hierarchy, trajectory_seconds
from hopsfarm.engines.hierarchy.settings import HierarchySettings, Level
from hopsfarm.engines.protocol import (
    TIGHTER,
    TYPICAL_SPREAD,
    Chosen,
    Engine,
    Offer,
    Tightening,
    halved_step,
    wider_halo,
)
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.split import fitted_baths
from hopsfarm.sampling.decomposition import larger_bra
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.times import halvings, steps_within
from hopsfarm.signals import KINDS
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.units import HBAR

# With many modes a site the rough cost of a wait is so much too low: the basis is then deep in each.
_MEASURED_BATH = 100
_LOOSEST_BOUND = 1e-3  # fs⁻¹; two bounds that both let nothing into the basis agree, and are both wrong
_WIDER_NOISE = 1.5  # the step of a tighter side still resolves that
_SITE_BOUNDS = "delta_s", "largest_shift", "coherent_until"
_OF_THE_NOISE = "noise_band", "noise_period", "binned_noise", "localisation"


class Hierarchy(Engine[HierarchySettings]):
    name, settings_type = "hierarchy", HierarchySettings

    def computes(self, signal: str) -> bool:
        return signal == DYNAMICS or signal in KINDS and bool(KINDS[signal].contribution)

    def is_asked_for(self, problem: Problem) -> bool:
        return problem.spectra.engine == self.name or not problem.spectra.engine and problem.hops.given

    def obstacle(self, problem: Problem) -> str | None:
        return super().obstacle(problem) or disorder.obstacle(problem) or _magnetic_obstacle(problem)

    def offer(self, problem: Problem, budget: float) -> Offer:
        """By rule, since its pilot needs a fit of the bath, and a minute to compile."""
        seconds = trajectory_seconds(problem, scales_of(problem)) + disorder.drawing_seconds(problem)
        deep = (problem.spectra.fluorescence or problem.dynamics) and problem.bath.is_measured
        return Offer(seconds * TYPICAL_SPREAD**2 * (_MEASURED_BATH if deep else 1), seconds)

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        scales = scales_of(problem)
        settings = with_levels(problem, scales, verified(problem, scales, choose_hierarchy(problem)))
        return Chosen(settings, settings.warnings, settings.out_of_reach)

    def build(self, problem: Problem, settings: HierarchySettings) -> HierarchyPart:
        return HierarchyPart(problem, settings)

    def again(self, problem: Problem, given: HierarchySettings, factor: float) -> HierarchySettings:
        hops = problem.hops
        chosen = refined(choose_hierarchy(problem, given.baths), given.refinements)
        chosen = replace(
            chosen, dt=hops.dt or given.dt, **{name: getattr(given, name) for name in _OF_THE_NOISE}
        )
        if not given.depth_by_pilot:
            return chosen
        depth = given.k_max + halvings(hops.tighten) - halvings(hops.tighten / factor)
        return replace(chosen, k_max=depth, adaptive=given.adaptive and chosen.adaptive, depth_by_pilot=True)

    def tighter(
        self, problem: Problem, now: HierarchySettings, tight: HierarchySettings
    ) -> Iterator[Tightening]:
        yield from _given_keys(problem, now)
        yield from _chosen_basis(now, tight)
        if problem.has_bra and now.decomposition.bra == "halo":
            share = now.decomposition.least_share / TIGHTER
            yield wider_halo(now, replace(now.decomposition, least_share=share))
        if larger := larger_bra(problem, now.decomposition):
            yield Tightening("bra", *larger)
        if tight.lasting != now.lasting:
            yield Tightening("end of the response", "later", None, replace(now, lasting=tight.lasting))
        if weakest := now.smallest_coupling:
            keyed = tight.smallest_coupling != weakest
            fewer = replace(now, smallest_coupling=tight.smallest_coupling if keyed else weakest / TIGHTER)
            change = f"{weakest:.2g} → {fewer.smallest_coupling:.2g} cm⁻¹"
            yield Tightening("weak couplings", change, None if keyed else {}, fewer)
        # A longer step would alias the added noise, and show a bias that the job does not have.
        if now.dt * now.noise_band < 1.1 * math.pi * HBAR:
            wider = replace(now, noise_band=_WIDER_NOISE * now.noise_band)
            yield Tightening("noise band", f"{now.noise_band:.0f} → {wider.noise_band:.0f} cm⁻¹", {}, wider)
        if measured := now.localisation:
            weaker = replace(measured, share=measured.share / TIGHTER)
            change = f"share {measured.share:.2g} → {weaker.share:.2g}"
            yield Tightening("localisation", change, {}, replace(now, localisation=weaker))

    def paired(self, versions: Sequence[HierarchySettings]) -> list[HierarchySettings]:
        return [own.in_basis(Level(own.k_max, own.adaptive)) for own in versions]

    def freeze(self, problem: Problem, settings: HierarchySettings) -> Callable[[Problem], HierarchyPart]:
        """In one level, and with a new fit for each new bath."""
        (finest,), scales = self.paired([settings]), scales_of(problem)
        fits = {problem.bath: settings.baths}

        def part(other: Problem) -> HierarchyPart:
            if other.bath not in fits:
                fits[other.bath] = fitted_baths(other, scales, settings.thermal_split)
            return HierarchyPart(other, replace(finest, baths=fits[other.bath]))

        return part

    def untuned(self, settings: HierarchySettings) -> HierarchySettings:
        (finest,) = self.paired([settings])
        return replace(
            finest,
            warnings=(),
            out_of_reach=False,
            decomposition=replace(finest.decomposition, misplaced=0.0),
        )


def _magnetic_obstacle(problem: Problem) -> str | None:
    """A trajectory starts on a site with an electric dipole, and reads only those."""
    system = problem.system
    if system.magnetic_dipoles is None or not any(KINDS[n].needs_positions for n in problem.spectra.requests):
        return None
    dipoles = (system.snapshots or system).dipoles
    if dipoles.dtype.kind == "c" or (system.magnetic_dipoles.any(axis=-1) & ~dipoles.any(axis=-1)).any():
        return "system.magnetic_dipoles: the hierarchy needs a real electric dipole on each site that has one"
    return None


def _given_keys(problem: Problem, now: HierarchySettings) -> Iterator[Tightening]:
    # A stored time step is cut into whole steps, which can be much shorter than dt.
    yield halved_step(
        min(window.spacing / steps_within(window.spacing, now.dt) for window in now.windows.values())
    )
    hops = problem.hops
    if hops.k_max is not None and any(len(bath.g) for bath in now.baths):
        deeper = hops.k_max + max(2, hops.k_max // 2)
        yield Tightening("depth", f"{hops.k_max} → {deeper}", {"hops.k_max": deeper})
    for name in ("delta_a", "delta_s"):
        if hops.adaptive and (bound := getattr(hops.adaptive, name)):
            tighter = float(f"{min(bound / TIGHTER, _LOOSEST_BOUND):.3g}")
            yield Tightening(name, f"{bound:g} → {tighter:g}", {f"hops.adaptive.{name}": tighter})


def _chosen_basis(now: HierarchySettings, tight: HierarchySettings) -> Iterator[Tightening]:
    depths = f"{now.k_max} → {tight.k_max}"
    if not (now.adaptive and tight.adaptive):
        if (tight.k_max, tight.adaptive) != (now.k_max, now.adaptive):
            deeper = replace(now, k_max=tight.k_max, adaptive=tight.adaptive)
            yield Tightening("depth", depths + ", adaptive" * bool(tight.adaptive), None, deeper)
        return
    loose_sites, tight_sites = (
        {name: getattr(own, name) for name in _SITE_BOUNDS} for own in (now.adaptive, tight.adaptive)
    )
    if (auxiliaries := replace(tight.adaptive, **loose_sites)) != now.adaptive:
        change = f"{now.adaptive.delta_a:.2g} → {auxiliaries.delta_a:.2g}"
        yield Tightening("delta_a", change, None, replace(now, k_max=tight.k_max, adaptive=auxiliaries))
    elif tight.k_max != now.k_max:
        yield Tightening("depth", depths, None, replace(now, k_max=tight.k_max))
    if now.adaptive.delta_s and tight_sites != loose_sites:
        change = f"{now.adaptive.delta_s:.2g} → {tight.adaptive.delta_s:.2g}"
        yield Tightening("delta_s", change, None, replace(now, adaptive=replace(now.adaptive, **tight_sites)))
