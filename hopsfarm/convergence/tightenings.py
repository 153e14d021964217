"""The ways in which a job's settings can be made tighter, each with the job keys that do it."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hopsfarm.errors import InputError
from hopsfarm.hops.trajectory import steps_within
from hopsfarm.job.spec import Job, Neighbors, Strongest
from hopsfarm.simulation import Settings, choose_settings

Keys = Mapping[str, Any]  # values by dotted key, as --set takes them; None removes the key

# A difference shows a bias only if the tighter side has much less of it.
FACTOR = 4
_WIDER_NOISE = 1.5
# These must be the same on both sides for the noise and the stored times to be.
_COMMON = ("carrier", "windows", "baths", "noise_band", "noise_period")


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
        self.given = self._chosen({})

    def _chosen(self, keys: Keys) -> Setup:
        overrides = tuple(as_overrides(keys))
        if overrides not in self._known:
            job = self._load(overrides)
            self._known[overrides] = Setup(job, Settings.from_dict(choose_settings(job)))
        return self._known[overrides]

    def with_keys(self, keys: Keys) -> Setup:
        chosen = self._chosen(keys)
        common = {name: getattr(self.given.settings, name) for name in _COMMON}
        return Setup(chosen.job, replace(chosen.settings, **common))

    def completed(self, keys: Keys) -> Keys:
        """With the thermal split held as it was, should these keys switch it."""
        split = self.given.settings.thermal_split
        if self._chosen(keys).settings.thermal_split == split:
            return keys
        return {**keys, "hops.thermal_split": split}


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
    # A stored time step is cut into whole steps, which can be much shorter than dt.
    step = min(
        window.spacing / steps_within(window.spacing, settings.dt) for window in settings.windows.values()
    )
    half = _rounded_up(step / 2)
    yield "step", f"{step:.3g} → {half:g} fs", {"hops.dt": half}, None
    if hops.k_max is not None and any(len(bath.g) for bath in settings.baths):
        deeper = hops.k_max + max(2, hops.k_max // 2)
        yield "depth", f"{hops.k_max} → {deeper}", {"hops.k_max": deeper}, None
    for name in ("delta_a", "delta_s"):
        if hops.adaptive and (bound := getattr(hops.adaptive, name)):
            tighter = float(f"{bound / FACTOR:.3g}")
            yield name, f"{bound:g} → {tighter:g}", {f"hops.adaptive.{name}": tighter}, None
    yield "chosen basis", "", {"hops.tighten": FACTOR * hops.tighten}, _chosen_parts
    if larger := _larger_bra(base):
        yield "bra", *larger, None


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
    if now.adaptive and tight.adaptive:
        if (bound := tight.adaptive.delta_a) != now.adaptive.delta_a:
            settings = replace(now, k_max=tight.k_max, adaptive=replace(now.adaptive, delta_a=bound))
            yield "delta_a", f"{now.adaptive.delta_a:.2g} → {bound:.2g}", settings
        elif tight.k_max != now.k_max:
            yield "depth", f"{now.k_max} → {tight.k_max}", replace(now, k_max=tight.k_max)
        if (
            now.adaptive.delta_s
            and (sites := replace(tight.adaptive, delta_a=now.adaptive.delta_a)) != now.adaptive
        ):
            yield "delta_s", f"{now.adaptive.delta_s:.2g} → {sites.delta_s:.2g}", replace(now, adaptive=sites)
    elif (tight.k_max, tight.adaptive) != (now.k_max, now.adaptive):
        change = f"{now.k_max} → {tight.k_max}{', adaptive' * bool(tight.adaptive)}"
        yield "depth", change, replace(now, k_max=tight.k_max, adaptive=tight.adaptive)
    shares = now.decomposition.least_share, tight.decomposition.least_share
    if base.job.spectra.fluorescence and now.decomposition.bra == "halo" and shares[0] != shares[1]:
        halo = replace(
            tight.decomposition, ket=now.decomposition.ket, cluster_sites=now.decomposition.cluster_sites
        )
        yield "bra", "halo share {:.2g} → {:.2g}".format(*shares), replace(now, decomposition=halo)
    if tight.smallest_coupling != now.smallest_coupling:
        yield _fewer_dropped(now, tight.smallest_coupling)


def _fewer_dropped(now: Settings, smallest: float) -> tuple[str, str, Settings]:
    change = f"{now.smallest_coupling:.2g} → {smallest:.2g} cm⁻¹"
    return "weak couplings", change, replace(now, smallest_coupling=smallest)


def _without_keys(base: Setup, covered: set[str]) -> Iterator[Tightening]:
    now = base.settings
    band = _WIDER_NOISE * now.noise_band
    parts = [("noise band", f"{now.noise_band:.0f} → {band:.0f} cm⁻¹", replace(now, noise_band=band))]
    if now.smallest_coupling:
        parts.append(_fewer_dropped(now, now.smallest_coupling / FACTOR))
    for name, change, settings in parts:
        if name not in covered:
            yield Tightening(name, change, {}, Setup(base.job, settings))
