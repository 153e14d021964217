"""The numbers that are read off a result. Frequencies are in cm⁻¹, and every error is a standard error."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.analysis.absolute import absolute_note
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.bands import (
    Extremum,
    Fit,
    Gaussian,
    Progression,
    Status,
    Vibration,
    bath_vibration,
    extrema,
    fit_bands,
    least_origin,
)
from hopsfarm.analysis.curves import SIGNALS, Curve, curves_of
from hopsfarm.analysis.excitons import Exciton, excitons
from hopsfarm.analysis.kinetics import KineticsAnalysis, analyze_kinetics
from hopsfarm.analysis.maps import MapAnalysis, analyze_maps
from hopsfarm.analysis.radiative import radiation, radiative_lifetime
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.analysis.transport import (
    DynamicsAnalysis,
    Transfer,
    analyze_dynamics,
    analyze_regions,
)
from hopsfarm.errors import InputError
from hopsfarm.job import restore_job
from hopsfarm.model.bath import Bath
from hopsfarm.model.model import Model
from hopsfarm.results.moments import FEWEST_BLOCKS
from hopsfarm.results.result import Result
from hopsfarm.signals import KINDS
from hopsfarm.signals.pump_probe import PUMP_PROBE


@dataclass(frozen=True)
class Peak:
    position: Measured
    height: Measured  # negative for a trough


@dataclass(frozen=True)
class Band:
    position: Measured
    sigma: Measured
    area: Measured  # in the spectrum's units × cm⁻¹


@dataclass(frozen=True)
class Bands:
    status: Status
    reason: str  # why there is no side band, why the fit failed, or that the 0-0 band is dark
    band_00: Band | None
    band_01: Band | None
    ratio: Measured | None  # I₀₀/I₀₁, of the areas
    misfit: float | None  # the root mean square residual, over the tallest fitted point


@dataclass(frozen=True)
class CoherenceNumber:
    spano: Measured  # S·I₀₀/I₀₁
    paper: Measured  # S²·I₀₀/I₀₁, as Gera et al. print it


@dataclass(frozen=True)
class SpectrumAnalysis:
    """The numbers of the spectrum of one `signal`, at one `t2`.

    They are `peaks`, `bands`, `stokes_shift`, `stokes_shift_00`, `coherence_number`, `ipr`, `anisotropy`,
    `emitting_strength`, `radiative_rate` and `radiative_lifetime`. One that does not apply is None.
    """

    signal: str
    t2: float | None  # fs
    units: str
    peaks: tuple[Peak, ...]  # tallest first
    bands: Bands | None  # None for a dichroism
    stokes_shift: Measured | None = None  # between the tallest peaks
    stokes_shift_00: Measured | None = None  # between the fitted 0-0 bands
    coherence_number: CoherenceNumber | None = None
    ipr: Measured | None = None
    anisotropy: Measured | None = None
    emitting_strength: Measured | None = None  # of a steady emission, over a monomer's
    radiative_rate: Measured | None = None  # the same with ω³
    radiative_lifetime: Measured | None = None  # fs; in absolute units


@dataclass(frozen=True)
class Cost:
    """Means over trajectories. The basis sizes, each a mean over the steps, come from the records."""

    records: int
    cpu_time: Measured  # s
    sites: Measured | None
    auxiliaries: Measured | None
    ranking_cpu_time: float  # s, in all


@dataclass(frozen=True)
class Analysis:
    """A result's `spectra`, `excitons`, `cost`, `notes`; any `dynamics`, `regions`, maps and `kinetics`."""

    trajectories: int
    complete: bool
    vibration: Vibration | None
    spectra: tuple[SpectrumAnalysis, ...]
    cost: Cost
    notes: tuple[str, ...]
    dynamics: DynamicsAnalysis | None = None
    regions: tuple[Transfer, ...] = ()  # their emission against t₂
    two_dimensional: MapAnalysis | None = None
    kinetics: KineticsAnalysis | None = None
    excitons: tuple[Exciton, ...] = ()  # of a system of up to 256 sites

    def spectrum(self, signal: str, t2: float | None = None) -> SpectrumAnalysis:
        """That of a signal; with no `t2`, at the longest waiting time."""
        for found in reversed(self.spectra):
            if found.signal == signal and t2 in (None, found.t2):
                return found
        raise KeyError((signal, t2))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        return asdict(self)


class _Features(NamedTuple):
    peaks: list[Extremum]
    fit: Fit | None


def analyze(
    result: Result,
    huang_rhys: float | None = None,
    vibration: float | None = None,
    *,
    weighted: bool = False,
    shift: float = 0.0,
    absolute: bool = False,
    refractive_index: float = 1.0,
) -> Analysis:
    """The numbers that `hopsfarm analyze` prints, as an `Analysis`.

    Args:
        result: Finished or not.
        huang_rhys: Of the mode of the side band, in place of the bath's.
        vibration: Its frequency in cm⁻¹, likewise.
        weighted: Find the peaks of an extinction and a photon count, not of the line shapes.
        shift: In cm⁻¹. With `weighted`, and in a radiative rate, ω is the frequency plus this.
        absolute: As `weighted`, in absolute units for dipoles in debye, and with the radiative lifetime.
        refractive_index: Of the medium, for `absolute`.
    """
    axis = Axis("cm-1", shift, weighted, absolute, refractive_index)
    curves, jackknife = curves_of(result, SIGNALS), Jackknife(result.block_sizes)
    job = restore_job(result.job, result.tables)
    mode = _vibration(job.bath, huang_rhys, vibration)
    features = [_features(curve, mode, job.model, jackknife) for curve in curves]
    if axis.weighted:  # the bands' areas keep their meaning only in the line shape
        curves = [axis.weigh(curve) for curve in curves]
        features = [_Features(_peaks(c, jackknife), f.fit) for c, f in zip(curves, features, strict=True)]
    absorbed = features[0] if curves and curves[0].kind.side_band > 0 else None
    spectra = []
    for curve, found in zip(curves, features, strict=True):
        spectrum = _spectrum(curve, found, jackknife)
        if curve.kind.emits:
            spectrum = _with_emission(spectrum, found, absorbed, mode, jackknife)
        if curve.kind.process == "steady":
            strength, rate = radiation(job, Curve(curve.signal, curve.row), jackknife, shift)
            spectrum = replace(spectrum, emitting_strength=strength, radiative_rate=rate)
        # After a wait in which some excitations were lost, the rate is no longer that of one.
        whole = curve.kind.process == "steady" or not job.model.decays
        if absolute and curve.kind.emits and whole and not job.spectra.polarization:
            spectrum = replace(spectrum, radiative_lifetime=radiative_lifetime(curve, jackknife))
        spectra.append(spectrum)
    cost, notes = _cost(result)
    notes += _notes(result, spectra, mode)
    notes += ["the peaks carry the factors ω and ω³; the fitted bands are of the line shapes"] * axis.weighted
    notes += [absolute_note(result, refractive_index)] * absolute
    if absolute and not any(spectrum.radiative_lifetime for spectrum in spectra):
        notes.append(
            "a radiative lifetime needs an isotropic steady_fluorescence that stands out of its noise"
        )
    in_time = (
        analyze_dynamics(result),
        analyze_regions(result),
        analyze_maps(result),
        analyze_kinetics(result),
    )
    small = result.job["system"]["sites"] <= limits.EXCITON_SITES
    parts = mode, tuple(spectra), cost, tuple(notes), *in_time, excitons(result) if small else ()
    return Analysis(result.trajectories, result.complete, *parts)


def _vibration(bath: Bath, huang_rhys: float | None, frequency: float | None) -> Vibration | None:
    for name, value in ("huang_rhys", huang_rhys), ("vibration", frequency):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value}")
    mode = bath_vibration(bath)
    if not (huang_rhys or frequency):
        return mode
    # The bath's S belongs to its own mode, not to another that the caller names.
    if mode is None or (frequency and not math.isclose(frequency, mode.frequency or 0, rel_tol=0.2)):
        return Vibration(frequency, huang_rhys)
    return Vibration(frequency or mode.frequency, huang_rhys or mode.huang_rhys)


def _peaks(curve: Curve, jackknife: Jackknife) -> list[Extremum]:
    return extrema(curve.frequency, jackknife.replicas(curve.block_spectra), jackknife)


def _features(curve: Curve, mode: Vibration | None, model: Model, jackknife: Jackknife) -> _Features:
    spectra = jackknife.replicas(curve.block_spectra)
    peaks = extrema(curve.frequency, spectra, jackknife)
    if not curve.kind.side_band:
        return _Features(peaks, None)
    least = least_origin(model, mode) if mode and curve.kind.emits else -math.inf
    progression = Progression(curve.kind.side_band, mode.frequency, least) if mode else None
    return _Features(peaks, fit_bands(curve.frequency, spectra, peaks, progression, jackknife))


def _spectrum(curve: Curve, found: _Features, jackknife: Jackknife) -> SpectrumAnalysis:
    def band(gaussian: Gaussian | None) -> Band | None:
        return Band(*map(jackknife.measured, gaussian)) if gaussian else None

    def scalar(name: str) -> Measured | None:
        stored = curve.signal.scalars.get(name)
        if stored is None or not np.isfinite(stored.value[curve.row]):
            return None
        return Measured.of(float(curve.pick(stored.value)), float(curve.pick(stored.error)))

    bands = None
    if fit := found.fit:
        ratio = jackknife.measured(fit.origin.area / fit.side.area) if fit.origin and fit.side else None
        bands = Bands(fit.status, fit.reason, band(fit.origin), band(fit.side), ratio, fit.misfit)
    peaks = tuple(Peak(*map(jackknife.measured, peak)) for peak in found.peaks)
    return SpectrumAnalysis(
        curve.signal.name,
        curve.t2,
        curve.units,
        peaks,
        bands,
        ipr=scalar("ipr"),
        anisotropy=scalar("anisotropy"),
    )


def _with_emission(
    spectrum: SpectrumAnalysis,
    emitted: _Features,
    absorbed: _Features | None,
    mode: Vibration | None,
    jackknife: Jackknife,
) -> SpectrumAnalysis:
    def shift(upper: Extremum | Gaussian | None, lower: Extremum | Gaussian | None) -> Measured | None:
        return jackknife.measured(upper.position - lower.position) if upper and lower else None

    fit = emitted.fit
    if absorbed and absorbed.peaks and emitted.peaks and absorbed.fit and fit:
        spectrum = replace(
            spectrum,
            stokes_shift=shift(absorbed.peaks[0], emitted.peaks[0]),
            stokes_shift_00=shift(absorbed.fit.origin, fit.origin),
        )
    if mode and mode.huang_rhys and fit and fit.origin and fit.side:
        forms = (jackknife.measured(mode.huang_rhys**n * fit.origin.area / fit.side.area) for n in (1, 2))
        spectrum = replace(spectrum, coherence_number=CoherenceNumber(*forms))
    return spectrum


def _cost(result: Result) -> tuple[Cost, list[str]]:
    try:
        records, notes = result.records(), []
    except InputError as error:
        records, notes = np.empty(0), [f"no basis sizes: {error}"]
    if not notes and len(records) < result.trajectories:
        notes = [f"only {len(records):,} of {result.trajectories:,} trajectories have their records"]

    def mean(field: str) -> Measured | None:
        if not len(records) or field not in (records.dtype.names or ()):
            return None
        values = records[field].astype(float)
        spread = values.std(ddof=1) if len(values) > 1 else math.nan
        return Measured.of(values.mean(), spread / math.sqrt(len(values)))

    cpu_time = mean("cpu_time") or Measured(result.cpu_time / result.trajectories, None)
    return Cost(len(records), cpu_time, mean("sites"), mean("auxiliaries"), result.ranking_cpu_time), notes


def _notes(result: Result, spectra: list[SpectrumAnalysis], mode: Vibration | None) -> list[str]:
    notes = []
    if not result.complete:
        notes.append(f"the run is not complete: {result.trajectories:,} of {result.requested:,} trajectories")
    if result.trajectories < FEWEST_BLOCKS:
        notes.append("there are too few trajectories to trust the errors, or to tell peaks from noise")
    emissions = [spectrum for spectrum in spectra if KINDS[spectrum.signal].emits]
    if any(s.bands and s.bands.ratio and not s.coherence_number for s in emissions):
        notes.append("the bath gives no one Huang-Rhys factor for the coherence number: use --huang-rhys")
    if any(s.emitting_strength and not s.radiative_rate for s in emissions):
        notes.append("the radiative rate needs the real frequencies: give them with --weighted --shift")
    if PUMP_PROBE in result.signals:
        notes.append(f"{PUMP_PROBE} has the sign of −ΔA: a peak is bleach or emission, a trough absorption")
    far = 0.75 * mode.frequency if mode and mode.frequency else math.inf
    if any(s.stokes_shift_00 and abs(s.stokes_shift_00.value) > far for s in emissions):
        notes.append(
            "the bands taken for 0-0 in absorption and emission are about a vibration apart: "
            "one of them may be another band, so look at `hopsfarm plot --bands`"
        )
    return notes


# An analysis as a table for people.
