"""From the keys of `fit.vary` to parameters, each with its start and its bounds."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.fitting.variation import PER_SIGMA, Parameter, Place, with_value
from hopsfarm.job import Job
from hopsfarm.job.load import build_job, validated
from hopsfarm.job.schema.fit import Range
from hopsfarm.job.sites import SiteNames
from hopsfarm.job.yaml_reader import key_path
from hopsfarm.tables.text import naming

_MOST_PARAMETERS = 500  # a spectrum has a few dozen features
_ON_SITES = re.compile(r"system\.(energies|couplings|disorder\.sigma|disorder\.fwhm)(?:\[(.+)\]|\.(\d+))?")
_OF_ONE_MEASUREMENT = re.compile(r"fit\.data\[(\d+)\]\.set\.(.+)")
_PHYSICAL = ("system",), ("bath",), ("spectra", "polarization"), ("spectra", "linear_dichroism", "axis")
_NEARLY_ZERO = 1e-3  # of the start: the bound of a key that must stay above 0


class Sample(NamedTuple):
    """The job that some measurements share."""

    given: Mapping[str, Any]
    job: Job
    own_keys: Collection[str] = ()  # of their `set`
    measurements: Sequence[int] = ()


def parameters_of(
    vary: Mapping[str, Range | None], samples: Sequence[Sample], folder: Path, search: bool, section: str
) -> list[Parameter]:
    """The first sample is the job itself. A range of None has no bounds but those of the key."""
    found: list[Parameter] = []
    for key, bounds in vary.items():
        with naming(f"{section}: {key}"):
            only = _OF_ONE_MEASUREMENT.fullmatch(key)
            acting = [n for n, s in enumerate(samples) if not only or int(only[1]) - 1 in s.measurements]
            if not acting:
                raise InputError("there is no such measurement")
            sample, own = samples[acting[0]], (only[2] if only else key).strip()
            for parameter in _parameters(own, bounds, sample):
                parameter = _bounded(parameter, bounds, sample, folder, search)
                name = key[: only.start(2)] + parameter.name if only else parameter.name
                within = tuple(n for n in acting if only or _acts(parameter, samples[n], samples[0].job))
                found.append(replace(parameter, name=name, samples=within))
    names = [parameter.name for parameter in found]
    with naming(section):
        limits.require_within(len(found), _MOST_PARAMETERS, "parameters", "choose `sites` or `groups`")
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"{twice} is varied twice")
    # What one measurement has for itself comes last, and so counts.
    return sorted(found, key=lambda parameter: parameter.name.startswith("fit."))


def _acts(parameter: Parameter, sample: Sample, first: Job) -> bool:
    """Not where the sample sets this key itself. Its own energies move along, and keep their differences."""
    if parameter.kind != "shift" and parameter.kind != "key" and sample.job.sites != first.sites:
        return False
    own = [_place(key) for key in sample.own_keys]
    if parameter.kind == "disorder":
        return not any(p[:2] == ("system", "disorder") and (len(p) == 2 or p[2] in PER_SIGMA) for p in own)
    if parameter.kind == "key":
        shadowed = any(place == parameter.place[: len(place)] for place in own)
        return not shadowed and _number_at(validated(sample.given), parameter.place) is not None
    return True


def _place(key: str) -> Place:
    return tuple(int(word) - 1 if word.isdecimal() else word for word in key_path(key.replace(",", ".")))


def _parameters(key: str, bounds: Range | None, sample: Sample) -> list[Parameter]:
    job, on_sites = sample.job, _ON_SITES.fullmatch(key)
    if bounds and (bounds.sites or bounds.groups) and key != "system.energies":
        raise InputError("only system.energies takes sites or groups")
    if key == "shift":
        return [Parameter(key, "shift", 0.0)]
    if not on_sites:
        return [_plain_key(key, sample)]
    what, inside = on_sites[1], on_sites[2] or on_sites[3] or ""
    words = [word.strip() for word in inside.split(",") if word.strip()]
    listed = [int(word) if word.isdecimal() else word for word in words]
    if 0 in listed:
        raise InputError("sites count from 1")
    sites = SiteNames(job.document["system"]).listed("in its brackets", listed) if listed else []
    if what == "energies":
        return _energies([sites] if sites else _groups(bounds, job), job)
    own = tuple(site - 1 for site in sites)
    name = f"system.{what}" + f"[{','.join(map(str, sites))}]" * bool(sites)
    if what == "couplings":
        if len(own) != 2:
            raise InputError("a coupling has two sites, as in system.couplings[1,2]")
        if job.system.snapshots:
            raise InputError("one coupling cannot be varied in a job with snapshots")
        return [Parameter(name, "coupling", float(job.system.couplings[own]), sites=own)]
    widths = job.system.energy_disorder.own[list(own) or slice(None)] * PER_SIGMA[what.partition(".")[2]]
    if np.ptp(widths):
        raise InputError(f"the sites differ in it; name those that share a value, as in system.{what}[1,2]")
    start = float(f"{widths[0]:.12g}")
    return [Parameter(name, "disorder", start, sites=own, place=_place(f"system.{what}"))]


def _groups(bounds: Range | None, job: Job) -> list[list[int]]:
    if not bounds or not (bounds.sites or bounds.groups):
        limits.require_within(
            job.sites, _MOST_PARAMETERS, "energies", "choose `sites` or `groups`, or `shift`"
        )
        return [[site] for site in range(1, job.sites + 1)]
    system = job.document["system"]
    groups = [[site] for site in SiteNames(system).listed("sites", bounds.sites)] if bounds.sites else []
    groups += SiteNames(system).lists("groups", bounds.groups or ())
    SiteNames(system).listed("groups", [site for group in groups for site in group])  # refuses a site in two
    return groups


def as_given(job: Job) -> np.ndarray:
    """The site energies in the job's own convention; with snapshots, of each."""
    energies = job.system.snapshots.energies if job.system.snapshots else job.system.energies
    zero_phonon = job.document["system"].get("energies_are") == "zero_phonon"
    return energies - zero_phonon * job.bath.reorganizations[job.bath.kind_of_site]


def _energies(groups: Sequence[Sequence[int]], job: Job) -> list[Parameter]:
    """The value of a group is its mean."""
    energies, found = as_given(job), []
    for group in groups:
        sites = tuple(site - 1 for site in group)
        name = f"system.energies[{','.join(map(str, group))}]"
        found.append(Parameter(name, "energy", round(float(energies[..., sites].mean()), 8), sites=sites))
    return found


def _number_at(node: Any, place: Place) -> Any:
    """In a validated job, which has the defaults too. None if there is nothing."""
    for word in place:
        if isinstance(node, Mapping):
            node = node.get(word)
        elif isinstance(word, str):
            node = getattr(node, "__dict__", {}).get(word)
        else:
            rows = getattr(node, "rows", node)
            listed = isinstance(rows, list) or isinstance(rows, np.ndarray) and rows.ndim
            node = rows[word] if listed and 0 <= word < len(rows) else None
    return node[()] if isinstance(node, np.ndarray) else node


def _plain_key(key: str, sample: Sample) -> Parameter:
    place = _place(key)
    if place[:2] == ("system", "hamiltonian"):
        raise InputError("vary its elements as system.energies[n] and system.couplings[n,m]")
    value = _number_at(validated(sample.given), place)
    if value is None:
        with suppress(TypeError):
            validated(with_value(sample.given, place, 1.0))  # it may know what was meant
    if not any(place[: len(section)] == section for section in _PHYSICAL):
        raise InputError("is no part of the model; vary keys of system and bath, or shift")
    if value is None:
        raise InputError("the job has no such number; give it its start there. Lists count from 1")
    if not isinstance(value, float | complex | np.number) or value.imag:
        raise InputError("is not one real number that can change smoothly")
    name = "".join(f"[{word + 1}]" if isinstance(word, int) else f".{word}" for word in place)[1:]
    return Parameter(name, "key", float(value.real), place=place)


def _bounded(
    parameter: Parameter, bounds: Range | None, sample: Sample, folder: Path, search: bool
) -> Parameter:
    def check(value: float) -> None:
        if parameter.kind == "disorder" and value < 0:
            raise InputError("a width cannot be negative")
        if parameter.kind == "key":
            same = None if parameter.place[0] == "system" else sample.job
            build_job(with_value(sample.given, parameter.place, value), folder, same)

    def allowed(value: float) -> bool:
        with suppress(InputError):
            check(value)
            return True
        return False

    start, reach = parameter.start, bounds.within if bounds and bounds.within else math.inf
    low, high = start - reach, start + reach
    if bounds and bounds.min is not None and bounds.max is not None:
        low, high = bounds.min, bounds.max
    elif low <= 0 <= start and not allowed(low if bounds else -1.0):
        low = 0.0 if allowed(0.0) else _NEARLY_ZERO * start
    if not low and not allowed(low):
        low = _NEARLY_ZERO * (start or high)
    for end in filter(math.isfinite, (low, high)):
        with naming(f"at {end:g}"):
            check(end)
    unknown = search and parameter.kind == "energy" or parameter.kind == "disorder" and not start
    if not low <= start <= high and not unknown:
        raise InputError(f"{parameter.name} starts at {start:g}, outside its range of {low:g} to {high:g}")
    return replace(parameter, low=low, high=high, prior=bounds.prior if bounds and bounds.prior else math.inf)
