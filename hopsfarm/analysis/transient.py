"""Transient absorption as an experiment shows it: ΔA, in which a bleach is negative."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import Curve, Weight, curves_of
from hopsfarm.analysis.export import Columns, points
from hopsfarm.analysis.histories import History, history_columns
from hopsfarm.analysis.instrument import Response
from hopsfarm.analysis.maps import pump_probe_of
from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.errors import InputError
from hopsfarm.results.result import Result, SignalResult
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.two_dimensional import SPECTRUM

_POLARIZED = f"{PUMP_PROBE}/parallel", f"{PUMP_PROBE}/perpendicular"
_CLEAR, _FAINT = 4, 0.01  # standard errors, and a share of the peak: a weaker signal counts as none
_MARGIN = 0.2  # of the range; more than for one spectrum, since the noise hides the wings of a difference
_WORTH_A_TRACE = 0.2  # of the peak


@dataclass(frozen=True, eq=False)
class Transient:
    """ΔA, or in absolute units Δε for each excitation.

    Attributes:
        delay: (K,) in fs, ascending.
        frequency: (W,) in cm⁻¹, as computed. `axis(frequency)` gives the places on the axis.
        value: (K, W)
        error: Its standard error.
        units: Of both.
        notes: Where the computed delays limit a folded signal.
    """

    axis: Axis
    delay: np.ndarray
    notes: tuple[str, ...]
    _curves: Sequence[Curve] = field(repr=False)  # of all computed delays, with one weight
    _mixing: np.ndarray = field(repr=False)  # (K, those)
    _jackknife: Jackknife = field(repr=False)

    @property
    def frequency(self) -> np.ndarray:
        return self._curves[0].frequency

    @property
    def units(self) -> str:
        return self._curves[0].units

    @property
    def name(self) -> str:
        return "Δε" if self.axis.absolute else "ΔA"

    @cached_property
    def value(self) -> np.ndarray:
        return -self._mixing @ np.array([curve.spectrum for curve in self._curves])

    @cached_property
    def error(self) -> np.ndarray:
        transform, weight = self._curves[0].transform, self._curves[0].weight
        errors = []
        for responses in self._responses().swapaxes(0, 1):  # a delay at a time, to bound the memory
            blocks = transform(responses)
            blocks = weight.blocks(self.frequency, self._jackknife.replicas(blocks)[0], blocks)
            errors.append(self._jackknife.error(self._jackknife.replicas(blocks)))
        return np.array(errors)

    def _responses(self) -> np.ndarray:
        """(B, K, T) block means. Mixing them keeps the correlations between the delays."""
        return -self._mixing @ self._curves[0].signal.blocks[:, [curve.row or 0 for curve in self._curves]]

    def limits(self) -> tuple[float, float]:
        """Ascending on the axis, around all that is visible."""
        tallest = max(self._curves, key=lambda curve: abs(curve.spectrum).max())
        # What has decayed into the noise would claim the whole band.
        floor = _FAINT * tallest.peak
        clear = [c for c in self._curves if abs(c.spectrum).max() > max(_CLEAR * c.error.max(), floor)]
        return self.axis.ends(np.array([curve.extent(margin=_MARGIN) for curve in clear or [tallest]]))

    def blocks_at(self, place: float | None) -> np.ndarray:
        """(B, K) at a place of the axis, or with None at t₃ = 0, which sums the line shape."""
        if place is None:
            return self._responses()[..., 0].real
        first = self._curves[0]
        frequency = self.axis.at(place, self.frequency, self.frequency[None])
        blocks = (self._responses() @ first.transform.matrix(frequency)[0]).real
        return first.weight.blocks(frequency, self._jackknife.replicas(blocks)[0], blocks)

    def strongest(self) -> list[float]:
        """The places of the deepest bleach and of any clear induced absorption, to four digits."""
        tops = [(sign * self.value).max(axis=0) for sign in (-1, 1)]
        tallest = max(top.max() for top in tops)
        places = [
            self.axis(self.frequency[top.argmax()]) for top in tops if top.max() >= _WORTH_A_TRACE * tallest
        ]
        return [float(f"{place:.4g}") for place in places]

    def traces(self, at: Sequence[float] | None = None, normalize: bool = False) -> list[History]:
        """At these places of the axis, or else where the signal is strongest."""
        self.limits()  # refuses a spectrum that this axis cannot show
        found = []
        for place in at or self.strongest():
            blocks, units = self.blocks_at(place), self.units
            if normalize:
                units, blocks = "normalised", blocks / (abs(self._jackknife.replicas(blocks)[0]).max() or 1)
            replicas, name = self._jackknife.replicas(blocks), f"{self.name} at {place:g} {self.axis.unit}"
            found.append(
                History(name, units, self.delay, replicas[0], self._jackknife.error(replicas), blocks)
            )
        return found


def transient_absorption(
    result: Result, axis: Axis | None = None, t2: Sequence[float] | None = None, irf: float | None = None
) -> Transient:
    """ΔA of a result's `pump_probe`, or else of its two-dimensional spectrum at t₁ = 0.

    Args:
        result: Finished or not.
        axis: With its factors of ω, or its absolute units.
        t2: The delays in fs; by default all. With `irf` they need not be computed ones.
        irf: The full width at half maximum, in fs, of a Gaussian response that is folded in.
    """
    if PUMP_PROBE not in result.signals and SPECTRUM in result.series:
        result = replace(result, signals={PUMP_PROBE: pump_probe_of(result)})
    if PUMP_PROBE not in result.signals:
        raise InputError(
            f"{result.path} holds no transient absorption: a job asks under spectra.{PUMP_PROBE}"
        )
    axis, curves = axis or Axis(), curves_of(result, [PUMP_PROBE])
    weight = axis.weigh(max(curves, key=lambda curve: abs(curve.spectrum).max())).weight
    curves = [replace(curve, weight=weight) for curve in curves]
    computed, notes = np.array([curve.t2 for curve in curves]), []
    if irf is None:
        kept = np.isin(computed, [curve.t2 or 0 for curve in curves_of(result, [PUMP_PROBE], t2)])
        delay, mixing = computed[kept], np.eye(len(computed))[kept]
    else:
        response = Response(computed, irf)
        delay = response.delays(t2)
        mixing, notes = response.matrix(delay), response.notes(delay, np.array([c.spectrum for c in curves]))
    return Transient(axis, delay, tuple(notes), curves, mixing, Jackknife(result.block_sizes))


def anisotropies(result: Result, whole: Transient, at: Sequence[float] | None) -> list[History]:
    """(∥ − ⊥)/(∥ + 2⊥) at these places or of the whole band; NaN where the signal is next to nothing."""
    if not set(_POLARIZED) <= set(result.signals):
        raise InputError(
            f"{result.path} holds no polarized signals: a job asks with spectra.{PUMP_PROBE}.anisotropy"
        )
    parts = [_of_part(whole, result.signals[name]) for name in _POLARIZED]
    jackknife, found = Jackknife(result.block_sizes), []
    places: Sequence[float | None] = at or ()
    for place in places or [None]:
        parallel, perpendicular = (part.blocks_at(place) for part in parts)
        above, below = parallel - perpendicular, parallel + 2 * perpendicular
        totals = jackknife.replicas(below)
        floor = np.maximum(_CLEAR * np.nan_to_num(jackknife.error(totals)), _FAINT * abs(totals[0]).max())
        totals = np.where(abs(totals[0]) > floor, totals, np.nan)
        ratio = jackknife.replicas(above) / totals
        blocks = ratio[0] + (above - ratio[0] * below) / totals[0]
        name = "anisotropy" + ("" if place is None else f" at {place:g} {whole.axis.unit}")
        found.append(History(name, "", whole.delay, ratio[0], jackknife.error(ratio), blocks))
    return found


def _of_part(whole: Transient, signal: SignalResult) -> Transient:
    return replace(whole, _curves=[Curve(signal, curve.row, Weight()) for curve in whole._curves])


# Tables.

DELAY = "delay (fs)"


def _visible(transient: Transient) -> np.ndarray:
    """The indices of the frequencies around the bands, as the axis ascends."""
    (low, high), order = transient.limits(), transient.axis.order(transient.frequency)
    along = transient.axis(transient.frequency)[order]
    return order[(along >= low) & (along <= high)]


def _map_columns(_: Result, transient: Transient, normalize: bool, at: object) -> Columns:
    shown, name = _visible(transient), transient.name
    scale, units = (abs(transient.value).max() or 1.0, "normalised") if normalize else (1.0, transient.units)
    return points(
        **{DELAY: transient.delay, transient.axis.label: transient.axis(transient.frequency)[shown]}
    ) | {
        f"{name} ({units})": transient.value[:, shown].ravel() / scale,
        f"{name} error ({units})": transient.error[:, shown].ravel() / scale,
    }


def _spectrum_columns(_: Result, transient: Transient, normalize: bool, at: object) -> Columns:
    shown = _visible(transient)
    columns = {transient.axis.label: transient.axis(transient.frequency)[shown]}
    for delay, value, error in zip(transient.delay, transient.value, transient.error, strict=True):
        scale, units = (abs(value).max() or 1.0, "normalised") if normalize else (1.0, transient.units)
        title = f"{transient.name} at {delay:.7g} fs"
        columns |= {
            f"{title} ({units})": value[shown] / scale,
            f"{title} error ({units})": error[shown] / scale,
        }
    return columns


TRANSIENT_TABLES: dict[str, Callable[[Result, Transient, bool, Sequence[float] | None], Columns]] = {
    "ta-map": _map_columns,
    "ta-spectra": _spectrum_columns,
    "ta-traces": lambda _, own, normalize, at: history_columns(own.traces(at, normalize), DELAY),
    "ta-anisotropy": lambda result, own, _, at: history_columns(anisotropies(result, own, at), DELAY),
}
GLOTARAN = "glotaran"


def glotaran_text(transient: Transient, normalize: bool) -> str:
    """In the `Time explicit` format of Glotaran, with the delays in ps, as its models usually have them."""
    shown, axis = _visible(transient), transient.axis
    scale, units = (abs(transient.value).max() or 1.0, "normalised") if normalize else (1.0, transient.units)
    rows = [
        transient.delay / 1000,
        *np.column_stack([axis(transient.frequency), transient.value.T / scale])[shown],
    ]
    lines = [
        f"Transient absorption from hopsfarm ({units}); a bleach is negative",
        f"delay (ps), {axis.label}",
        "Time explicit",
        f"Intervalnr {len(transient.delay)}",
        *("\t".join(f"{number:.9e}" for number in row) for row in rows),
    ]
    return "\n".join(lines) + "\n"
