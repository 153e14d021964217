"""The ways in which a job's settings can be made tighter, each with the job keys that do it."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hopsfarm.engines.hierarchy.settings import Level
from hopsfarm.engines.hybrid.engine import tighter_parts
from hopsfarm.engines.two_dimensional.cut import most_sites
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.model.problem import Neighbors, Strongest
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.scales.times import steps_within
from hopsfarm.signals import KINDS
from hopsfarm.simulation import Settings, choose_settings
from hopsfarm.simulation.choice import choose_again
from hopsfarm.units import HBAR

Keys = Mapping[str, Any]  # values by dotted key, as --set takes them; None removes the key

# A difference shows a bias only if the tighter side has much less of it.
FACTOR = 4
# Two bounds that both let nothing into the basis agree perfectly, and are both wrong.
_LOOSEST_BOUND = 1e-3  # fs⁻¹
_WIDER_NOISE = 1.5
# These must be the same on both sides for the paths and the stored times to be.
_COMMON = ("carrier", "windows", "baths", "noise_band", "noise_period", "binned_noise", "localisation")
_SITE_BOUNDS = ("delta_s", "largest_shift", "coherent_until")


@dataclass(frozen=True, eq=False)
class Setup:
    job: Job
    settings: Settings


@dataclass(frozen=True, eq=False)
class Tightening:
    name: str
    change: str  # in words
    keys: Keys  # empty where no key does it
    setup: Setup


def as_overrides(keys: Keys) -> list[str]:
    return [f"{key}={json.dumps(value)}" for key, value in keys.items()]


class Setups:
    """The job as a user gets it by adding keys, but with the noise and the times of the job as given."""

    def __init__(self, load: Callable[[Sequence[str]], Job]) -> None:
        self._load = load
        self._known: dict[tuple[str, ...], Setup] = {}
        job = load(())
        chosen = Settings.from_dict(choose_settings(job))
        if hybrid := chosen.hybrid:
            chosen = replace(
                chosen, hybrid=replace(hybrid, probe=None, noise_of=(hybrid.period, hybrid.sites))
            )
        self.given = self._known[()] = Setup(job, chosen.in_basis(Level(chosen.k_max, chosen.adaptive)))

    def _chosen(self, keys: Keys) -> Setup:
        overrides = tuple(as_overrides(keys))
        if overrides not in self._known:
            job = self._load(overrides)
            self._known[overrides] = Setup(
                job, choose_again(job, self.given.settings, self.given.job.hops.tighten)
            )
        return self._known[overrides]

    def with_keys(self, keys: Keys) -> Setup:
        chosen = self._chosen(keys)
        common = {name: getattr(self.given.settings, name) for name in _COMMON}
        return Setup(chosen.job, replace(chosen.settings, **common))

    def completed(self, keys: Keys) -> Keys:
        """With the thermal split and the engines held as they were, should these keys switch them."""
        given, chosen = self.given.settings, self._chosen(keys)
        if chosen.settings.thermal_split != given.thermal_split:
            keys = {**keys, "hops.thermal_split": given.thermal_split}
        by_choice = any(len(KINDS[name].engines) > 1 for name in given.signals_of("paths"))
        if by_choice and chosen.job.hops.given and not chosen.job.spectra.engine:
            keys = {**keys, "spectra.engine": "paths"}
        return keys


def tightenings(setups: Setups, keys: Keys) -> tuple[list[Tightening], list[str]]:
    """Of the job with `keys`, one setting at a time; and why any cannot be tried."""
    base = setups.with_keys(keys)
    found, refused = [], []
    for name, change, more, only in _candidates(base):
        try:
            tighter = setups.with_keys(setups.completed({**keys, **more}))
        except InputError as error:
            refused.append(f"the {name} cannot be tightened: {error}")
            continue
        if only is None:
            found.append(Tightening(name, change, more, tighter))
        else:
            for part, words, settings in only(base, tighter.settings):
                found.append(Tightening(part, words, more, Setup(base.job, settings)))
    return [*found, *_without_keys(base, {tightening.name for tightening in found})], refused


_Parts = Callable[[Setup, Settings], Iterator[tuple[str, str, Settings]]]


def _candidates(base: Setup) -> Iterator[tuple[str, str, Keys, _Parts | None]]:
    hops, settings = base.job.hops, base.settings
    if settings.maps and not settings.hierarchy:
        yield from _map_keys(base)
    if not (hierarchy := settings.hierarchy):
        yield "paths", "", {"hops.tighten": FACTOR * hops.tighten}, _chosen_parts
        if settings.hybrid and (larger := _larger_bra(base)):
            yield "bra", *larger, None
        return
    # A stored time step is cut into whole steps, which can be much shorter than dt.
    step = min(
        window.spacing / steps_within(window.spacing, settings.dt) for window in hierarchy.windows.values()
    )
    half = _rounded_up(step / 2)
    yield "step", f"{step:.3g} → {half:g} fs", {"hops.dt": half}, None
    if hops.k_max is not None and any(len(bath.g) for bath in settings.baths):
        deeper = hops.k_max + max(2, hops.k_max // 2)
        yield "depth", f"{hops.k_max} → {deeper}", {"hops.k_max": deeper}, None
    for name in ("delta_a", "delta_s"):
        if hops.adaptive and (bound := getattr(hops.adaptive, name)):
            tighter = float(f"{min(bound / FACTOR, _LOOSEST_BOUND):.3g}")
            yield name, f"{bound:g} → {tighter:g}", {f"hops.adaptive.{name}": tighter}, None
    yield "chosen basis", "", {"hops.tighten": FACTOR * hops.tighten}, _chosen_parts
    if larger := _larger_bra(base):
        yield "bra", *larger, None


def _map_keys(base: Setup) -> Iterator[tuple[str, str, Keys, _Parts | None]]:
    """The given keys of a two-dimensional spectrum, which hops.tighten leaves alone."""
    hops, maps = base.job.hops, base.settings.maps
    if maps and hops.dt:
        half = _rounded_up(maps.step / 2)
        yield "step", f"{maps.step:.3g} → {half:g} fs", {"hops.dt": half}, None
    if maps and hops.k_max and maps.levels[-1].depth:
        yield "depth", f"{hops.k_max} → {hops.k_max + 1}", {"hops.k_max": hops.k_max + 1}, None
    request = base.job.spectra.two_dimensional
    if maps and maps.cut and maps.cut.probe_sites and request and request.patch:
        wider = max(min(3 * request.patch // 2, most_sites(base.job)), request.patch + 1)
        yield "patch", f"{request.patch} → {wider} sites", {"spectra.two_dimensional.patch": wider}, None


def _rounded_up(step: float) -> float:
    """To three digits, and upward, or one more step would be squeezed into each stored interval."""
    scale = 10 ** (2 - math.floor(math.log10(step)))
    return math.ceil(step * scale - 1e-9) / scale


def _larger_bra(base: Setup) -> tuple[str, Keys] | None:
    """None where the bra holds every site, or sites that the user picked."""
    job, rule, ket = base.job, base.job.sampling.bra, base.settings.decomposition.ket
    if not job.spectra.fluorescence or not job.system.couplings.nnz or ket == "all" and rule == "same":
        return None
    if isinstance(rule, Neighbors) and rule.steps < job.system.sites - 1:
        steps = 2 * rule.steps + 1
        return f"neighbors {rule.steps} → {steps}", {"sampling.bra.neighbors": steps}
    if isinstance(rule, Strongest) and rule.count < job.system.sites:
        count = min(2 * rule.count + 1, job.system.sites)
        return f"strongest {rule.count} → {count}", {"sampling.bra.strongest": count}
    if rule == "same" and job.sampling.ket is None:  # naming neighbours would change the chosen kets too
        return "same → chosen", {"sampling.bra": None}
    return ("same → neighbors 1", {"sampling.bra": {"neighbors": 1}}) if rule == "same" else None


def _chosen_parts(base: Setup, tight: Settings) -> Iterator[tuple[str, str, Settings]]:
    """What hops.tighten changes, taken apart."""
    now = base.settings
    if now.maps and tight.maps:
        if tight.maps.substeps != now.maps.substeps:
            change = f"{now.maps.step:.3g} → {tight.maps.step:.3g} fs"
            yield "2D step", change, replace(now, maps=replace(now.maps, substeps=tight.maps.substeps))
        if (deeper := tight.maps.levels[-1].depth) > (depth := now.maps.levels[-1].depth):
            levels = (*now.maps.levels, replace(now.maps.levels[-1], depth=deeper))
            yield "2D depth", f"{depth} → {deeper}", replace(now, maps=replace(now.maps, levels=levels))
        if now.maps.cut and (cut := tight.maps.cut) and cut.sites > now.maps.cut.sites:
            change = f"{now.maps.cut.sites} → {cut.sites} sites"
            yield "2D patch", change, replace(now, maps=replace(now.maps, cut=cut))
    if now.hybrid and tight.hybrid:
        for name, change, hybrid in tighter_parts(now.hybrid, tight.hybrid):
            yield name, change, replace(now, hybrid=hybrid)
    if now.paths and tight.paths:
        steps = (min(contour.step for contour in paths.contours) for paths in (now.paths, tight.paths))
        change = "step {:.3g} → {:.3g} fs".format(*steps) + ", wider halo" * bool(now.paths.halo)
        yield "paths", change, replace(now, paths=tight.paths)
    if now.adaptive and tight.adaptive:
        loose_sites = {name: getattr(now.adaptive, name) for name in _SITE_BOUNDS}
        tight_sites = {name: getattr(tight.adaptive, name) for name in _SITE_BOUNDS}
        if (auxiliaries := replace(tight.adaptive, **loose_sites)) != now.adaptive:
            change = f"{now.adaptive.delta_a:.2g} → {auxiliaries.delta_a:.2g}"
            yield "delta_a", change, replace(now, k_max=tight.k_max, adaptive=auxiliaries)
        elif tight.k_max != now.k_max:
            yield "depth", f"{now.k_max} → {tight.k_max}", replace(now, k_max=tight.k_max)
        if now.adaptive.delta_s and tight_sites != loose_sites:
            change = f"{now.adaptive.delta_s:.2g} → {tight.adaptive.delta_s:.2g}"
            yield "delta_s", change, replace(now, adaptive=replace(now.adaptive, **tight_sites))
    elif (tight.k_max, tight.adaptive) != (now.k_max, now.adaptive):
        change = f"{now.k_max} → {tight.k_max}{', adaptive' * bool(tight.adaptive)}"
        yield "depth", change, replace(now, k_max=tight.k_max, adaptive=tight.adaptive)
    if _has_halo(base) and tight.decomposition.least_share != now.decomposition.least_share:
        yield _wider_halo(now, tight.decomposition)
    if tight.lasting != now.lasting:
        yield "end of the response", "later", replace(now, lasting=tight.lasting)
    if tight.smallest_coupling != now.smallest_coupling:
        yield _fewer_dropped(now, tight.smallest_coupling)


def _has_halo(setup: Setup) -> bool:
    return setup.job.has_bra and setup.settings.decomposition.bra == "halo"


def _wider_halo(now: Settings, wider: Decomposition) -> tuple[str, str, Settings]:
    halo = replace(now.decomposition, reach=wider.reach, least_share=wider.least_share)
    change = f"halo share {now.decomposition.least_share:.2g} → {halo.least_share:.2g}"
    return "bra", change, replace(now, decomposition=halo)


def _fewer_dropped(now: Settings, smallest: float) -> tuple[str, str, Settings]:
    change = f"{now.smallest_coupling:.2g} → {smallest:.2g} cm⁻¹"
    return "weak couplings", change, replace(now, smallest_coupling=smallest)


def _without_keys(base: Setup, covered: set[str]) -> Iterator[Tightening]:
    """Approximations that no key has tightened are measured all the same."""
    now = base.settings
    if not now.hierarchy:
        return
    parts = []
    # A longer step would alias the added noise, and show a bias that the job does not have.
    if now.dt * now.noise_band < 1.1 * math.pi * HBAR:
        band = _WIDER_NOISE * now.noise_band
        parts.append(("noise band", f"{now.noise_band:.0f} → {band:.0f} cm⁻¹", replace(now, noise_band=band)))
    if _has_halo(base):
        share = now.decomposition.least_share / FACTOR
        parts.append(_wider_halo(now, replace(now.decomposition, least_share=share)))
    if measured := now.localisation:
        weaker = replace(now, localisation=replace(measured, share=measured.share / FACTOR))
        parts.append(("localisation", f"share {measured.share:.2g} → {measured.share / FACTOR:.2g}", weaker))
    if now.smallest_coupling:
        parts.append(_fewer_dropped(now, now.smallest_coupling / FACTOR))
    for name, change, settings in parts:
        if name not in covered:
            yield Tightening(name, change, {}, Setup(base.job, settings))
