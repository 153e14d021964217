"""A job's `fit`, read and checked. All that can be refused is refused here, before numba is loaded."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from pydantic import ValidationError

from hopsfarm.bath.spectrum import resonances
from hopsfarm.errors import InputError
from hopsfarm.fitting.data import Spectrum, read_data
from hopsfarm.fitting.variation import Variation
from hopsfarm.job.load import build_job, naming_job, read_job, validated
from hopsfarm.job.schema.fit import Measurement, Range, with_omissions
from hopsfarm.job.schema.refusal import describe
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.excitons import with_spans
from hopsfarm.scales.times import spectral_extent
from hopsfarm.signals import KINDS
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming

Vary = Mapping[str, Mapping[str, Any]] | Iterable[str]

_SECTIONS = "system", "bath", "spectra", "sampling", "hops"  # that shape a spectrum
_AXIS = "spectra.linear_dichroism.axis"
_FAR = 1e9  # cm⁻¹; stands for no bound
_MOST_SEARCHED = 200  # sites; each of the search's million spectra diagonalises H


@dataclass(frozen=True, eq=False)
class Setup:
    variation: Variation  # its first sample is the job itself, which may have no measurement
    data: tuple[Spectrum, ...]
    search: bool
    whole: tuple[Mapping[str, Any], ...]  # the keys of each sample, with all else that the job asks for
    warnings: tuple[str, ...]


def load_setup(
    source: str | PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = (), vary: Vary | None = None
) -> Setup:
    """`vary` replaces the job's own. With it, the job needs no `fit`, and then has no `data`."""
    from hopsfarm.fitting.parameters import Sample, parameters_of

    given, folder = read_job(source, overrides)
    with naming_job(source):
        if not given.get("fit") and vary is None:
            raise InputError("fit: is required; it lists the measured `data`, and the keys to `vary`")
        whole = with_omissions({**given, "fit": given.get("fit") or {}})
        whole["fit"] = given.get("fit")
        if isinstance(whole["fit"], Mapping) and vary is not None:
            whole["fit"] = {**whole["fit"], "vary": {"shift": {"within": 1}}}
        fit = validated(_with_any_axis(whole)).fit
        del whole["fit"]
        ranges: Mapping[str, Range | None] = fit.vary if fit and vary is None else _ranges(vary or ())
        samples, wholes, data, reader = [], [], {}, TableReader(folder)
        for own, numbers in _grouped(fit.data if fit else (), whole, ranges):
            with naming(f"fit.data[{numbers[0] + 1}].set") if own else naming_job({}):
                wholes.append(_overridden(whole, own))
                signals = [fit.data[n].signal for n in numbers] if fit else []
                keys = _only(wholes[-1], signals, numbers)
                samples.append(Sample(keys, build_job(keys, folder), own, numbers))
            for n in numbers if fit else ():
                assert fit
                signal = fit.data[n].signal
                label = signal + f" {n + 1}" * (sum(other.signal == signal for other in fit.data) > 1)
                data[n] = read_data(f"fit.data[{n + 1}]", fit.data[n], reader, label, len(samples) - 1)
        search = bool(fit and fit.search)
        parameters = parameters_of(ranges, samples, folder, search, "fit.vary" if vary is None else "vary")
        jobs = [sample.job for sample in samples]
        variation = Variation(parameters, [sample.given for sample in samples], jobs, folder.resolve())
        for spectrum in data.values():
            _require_overlap(spectrum, variation)
        for parameter in parameters if data else ():
            if not any(spectrum.sample in parameter.samples for spectrum in data.values()):
                raise InputError(f"fit.vary: {parameter.name}: every measurement has its own, under `set`")
        if search and max(job.sites for job in jobs) > _MOST_SEARCHED:
            raise InputError(f"fit.search: is for up to {_MOST_SEARCHED} sites; omit it, and give a start")
    warnings = dict.fromkeys([*(warning for job in jobs for warning in job.warnings), *reader.notes])
    return Setup(variation, tuple(data[n] for n in sorted(data)), search, tuple(wholes), tuple(warnings))


def _with_any_axis(job: Mapping[str, Any]) -> Mapping[str, Any]:
    """So that a fit of linear dichroism alone is refused for its axis, and not for having no spectra."""
    return job if job["spectra"] or not job["fit"] else {**job, "spectra": {"absorption": {}}}


def _ranges(vary: Vary) -> dict[str, Range | None]:
    if not vary:
        raise InputError('vary: needs a key, as in ["system.energies"]')
    if not isinstance(vary, Mapping):
        return dict.fromkeys([vary] if isinstance(vary, str) else vary)
    ranges: dict[str, Range | None] = {}
    for key, bounds in vary.items():
        try:
            ranges[key] = Range.model_validate(bounds)
        except ValidationError as failure:
            raise InputError(f"vary: {key}: {describe(failure, Range)}") from None
    return ranges


def _grouped(
    data: Sequence[Measurement], job: Mapping[str, Any], varied: Iterable[str]
) -> list[tuple[dict[str, Any], list[int]]]:
    """The distinct `set`s, each with its measurements. The first is empty."""
    from hopsfarm.job.yaml_reader import parse_yaml

    groups: dict[str, tuple[dict[str, Any], list[int]]] = {"{}": ({}, [])}
    for number, entry in enumerate(data):
        own = entry.set
        if isinstance(own, list):
            with naming(f"fit.data[{number + 1}].set"):
                if not all("=" in text for text in own):
                    raise InputError("should map keys to values, as in {bath.temperature: 300}")
                own = {key: parse_yaml(value) for key, _, value in (text.partition("=") for text in own)}
        own = dict(_flattened(own))
        if entry.axis and not np.array_equal(entry.axis, job["spectra"]["linear_dichroism"]["axis"]):
            own[_AXIS] = entry.axis
        apart = any(key.startswith(f"fit.data[{number + 1}].") for key in varied)
        groups.setdefault(repr(own) + f"{number}" * apart, (own, []))[1].append(number)
    return list(groups.values())


def _flattened(keys: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """{bath: {temperature: 300}} sets one key, and does not replace the bath."""
    for key, value in keys.items():
        if key in _SECTIONS and isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", item) for inner, item in value.items())
        else:
            yield key, value


def _overridden(job: Mapping[str, Any], own: Mapping[str, Any]) -> Mapping[str, Any]:
    from hopsfarm.job.yaml_reader import with_key

    for key, value in own.items():
        job = with_key(job, key, value)
    if own:
        validated(job)
    return job


def _only(job: Mapping[str, Any], signals: Sequence[str], numbers: Sequence[int]) -> dict[str, Any]:
    """The job with just these signals, or with none named, all that a fit could take."""
    spectra = {key: value for key, value in job["spectra"].items() if key != "two_dimensional"}
    for signal, number in zip(signals, numbers, strict=True):
        if spectra.get(signal) is None:
            raise InputError(f"fit.data[{number + 1}].axis: is required for {signal}, as in [0, 0, 1]")
    for name in (name for name in KINDS if name in spectra):
        request = spectra.pop(name)
        if request is not None and (name in signals or not signals and not KINDS[name].waits):
            spectra[name] = {key: value for key, value in request.items() if key != "regions"}
    if not spectra.keys() & KINDS.keys():
        if job["spectra"]:
            raise InputError("spectra: needs absorption, a dichroism or steady_fluorescence")
        spectra["absorption"] = {}
    return {key: value for key, value in job.items() if key in _SECTIONS} | {"spectra": spectra}


def _require_overlap(spectrum: Spectrum, variation: Variation) -> None:
    """Somewhere within the bounds, the model must have intensity where it was measured."""
    job = variation.jobs[spectrum.sample]
    scales, emits = scales_of(with_spans(job)), KINDS[spectrum.signal].emits
    side_band = max((centre for kind in job.bath.kinds for centre, _ in resonances(kind)), default=0.0)
    down, up = ((end - variation.start).clip(-_FAR, _FAR) for end in (variation.low, variation.high))
    others = [n for n, p in enumerate(variation.parameters) if p.kind == "coupling" or p.is_like_an_energy]
    reach = spectral_extent(scales) + np.maximum(-down, up)[others].sum()
    directions = variation.directions(spectrum.sample)
    lowest = scales.centre - reach - side_band * emits + (down @ directions).min()
    highest = scales.centre + reach + side_band * (not emits) + (up @ directions).max()
    first, last = spectrum.frequency[[0, -1]]
    if last < lowest or first > highest:
        raise InputError(
            f"{spectrum.key}: its points, read in {spectrum.unit}, lie from {first:.6g} to {last:.6g} cm⁻¹, "
            f"and miss the model's {spectrum.signal.replace('_', ' ')}, which stays between {lowest:.0f} "
            f"and {highest:.0f} cm⁻¹. Check its `unit` and `range`, or the energies; `shift` under fit.vary "
            "moves them"
        )
