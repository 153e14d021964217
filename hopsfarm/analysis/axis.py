"""The spectral axis of a picture or a table, and the factors that a measurement has on it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hopsfarm.analysis.absolute import absolute_scale, excitations
from hopsfarm.analysis.curves import Curve, Weight
from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.errors import InputError
from hopsfarm.results.result import Estimate, Result
from hopsfarm.signals.kind import Kind
from hopsfarm.units import ENERGY_UNITS, NM_PER_CM

QUANTITIES = {"cm-1": "wavenumber", "eV": "energy", "nm": "wavelength"}
_LOWEST_TRANSITION = 1500.0  # cm⁻¹; no electronic transition is so low, so such energies count from an offset


def measured_power(kind: Kind, unit: str) -> int:
    """Of ω in what an instrument records. A photon count is for each unit of the axis, and a nm has ω²."""
    return kind.frequency_power + 2 * (kind.emits and unit == "nm")


@dataclass(frozen=True)
class Axis:
    """A spectral axis.

    Args:
        unit: `cm-1`, `eV` or `nm`.
        shift: In cm⁻¹, added to computed frequencies.
        weighted: Give spectra the factors of ω that a measurement has.
        absolute: Those, and the constants that make a molar extinction or a rate of emission of dipoles in
            debye.
        refractive_index: Of the medium, for `absolute`.
    """

    unit: str = "cm-1"
    shift: float = 0.0
    weighted: bool = False
    absolute: bool = False
    refractive_index: float = 1.0

    def __post_init__(self) -> None:
        if self.unit not in QUANTITIES:
            raise InputError(f"the axis is one of {', '.join(QUANTITIES)}, not {self.unit}")
        if not 1 <= self.refractive_index < math.inf:
            raise InputError(f"--refractive-index: should be 1 or more, not {self.refractive_index:g}")
        if self.refractive_index != 1 and not self.absolute:
            raise InputError("--refractive-index is for --absolute")
        object.__setattr__(self, "weighted", self.weighted or self.absolute)

    @property
    def flag(self) -> str:
        """That which asked for the factors of ω."""
        return "--absolute" if self.absolute else "--weighted"

    @property
    def label(self) -> str:
        return f"{QUANTITIES[self.unit]} ({self.unit})"

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        """Computed frequencies on this axis; NaN for those that have no wavelength."""
        shifted = frequency + self.shift
        if self.unit == "nm":
            return NM_PER_CM / np.where(shifted > 0, shifted, np.nan)
        return shifted / ENERGY_UNITS["eV"] if self.unit == "eV" else shifted

    def weigh(self, curve: Curve) -> Curve:
        """With `weighted`: an extinction, which is ω times the line shape, or a photon count, ω³ times it.

        Circular dichroism has ω². A count is a density, so it also gets the Jacobian of this axis.
        """
        if not self.weighted:
            return curve
        curve = replace(curve, weight=Weight())
        extent = curve.extent(visible=0.5, margin=0)
        return replace(curve, weight=self.weight(curve.kind, curve.title, extent, curve.source))

    def weight(
        self, kind: Kind, title: str, extent: tuple[float, float], source: Estimate | None = None
    ) -> Weight:
        """That of `weigh`, for a spectrum whose band lies within `extent`."""
        low, high = (end + self.shift for end in extent)
        if low < max(high - low, _LOWEST_TRANSITION):
            raise InputError(
                f"{self.flag}: the {title} lies at {(low + high) / 2:.0f} cm⁻¹, but ω must be the real "
                "frequency. Where the site energies are relative, add the real one with --shift"
            )
        power = kind.frequency_power
        weight = Weight(power, 1.0, self.shift, f" cm-{power}")
        if kind.emits and self.unit != "cm-1":
            scale = 1 / NM_PER_CM if self.unit == "nm" else ENERGY_UNITS["eV"]
            weight = Weight(
                measured_power(kind, self.unit), scale, self.shift, f" cm-{power + 1}/{self.unit}"
            )
        if not self.absolute:
            return weight
        per = "cm" if self.unit == "cm-1" else f"{self.unit}-1"
        weight = weight._replace(
            scale=weight.scale * absolute_scale(kind, self.refractive_index),
            units=f"ns-1 {per}" if kind.emits else "M-1 cm-1",
            absolute=True,
        )
        return _for_each_excitation(weight, kind, source) if kind.waits else weight

    def at(self, place: float, frequency: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """Each of the spectra at one place of this axis."""
        along, order = self(frequency), self.order(frequency)
        if not len(order) or not along[order[0]] <= place <= along[order[-1]]:
            low, high = frequency[[0, -1]] + self.shift
            raise InputError(
                f"--at: {place:g} {self.unit} is outside the spectrum, which covers {low:.0f} to {high:.0f} "
                "cm⁻¹. Give the unit with --axis, or move the spectrum with --shift"
            )
        return np.array([np.interp(place, along[order], spectrum[order]) for spectrum in spectra])

    def limits(self, curves: Iterable[Curve]) -> tuple[float, float]:
        """Ascending, around all that is visible of the curves."""
        return self.ends(np.array([curve.extent() for curve in curves]))

    def ends(self, extents: np.ndarray) -> tuple[float, float]:
        """Ascending, around these frequencies."""
        ends = self(np.array([extents.min(), extents.max()]))
        if np.isnan(ends).any():
            raise InputError(
                f"--axis nm: the spectrum reaches down to {extents.min() + self.shift:.0f} cm⁻¹, which has "
                "no wavelength. Where the site energies are relative, add the real one with --shift"
            )
        return float(ends.min()), float(ends.max())

    def order(self, frequency: np.ndarray) -> np.ndarray:
        """The indices of the frequencies that are on this axis, as it ascends."""
        along = self(frequency)
        return np.argsort(along)[: np.isfinite(along).sum()]


def _for_each_excitation(weight: Weight, kind: Kind, source: Estimate | None) -> Weight:
    if not isinstance(source, Result):
        raise InputError(f"absolute units of {kind.name} need its job: take the curve from curves_of(result)")
    blocks, jackknife = excitations(source, kind), Jackknife(source.block_sizes)
    made = jackknife.measured(jackknife.replicas(blocks))
    return weight._replace(
        scale=weight.scale / made.value,
        excess=blocks / made.value - 1,
        uncertainty=(made.error or 0) / made.value,
    )
