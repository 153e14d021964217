"""The spectral axis of a picture or a table. Only the axis is converted: intensities get no Jacobian."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hopsfarm.analysis.curves import Curve
from hopsfarm.errors import InputError

QUANTITIES = {"cm-1": "wavenumber", "eV": "energy", "nm": "wavelength"}
_WAVENUMBERS_PER_EV, _NM_PER_CM = 8065.543937349212, 1e7


@dataclass(frozen=True)
class Axis:
    unit: str = "cm-1"
    shift: float = 0.0  # cm⁻¹, added to computed frequencies

    def __post_init__(self) -> None:
        if self.unit not in QUANTITIES:
            raise InputError(f"the axis is one of {', '.join(QUANTITIES)}, not {self.unit}")

    @property
    def label(self) -> str:
        return f"{QUANTITIES[self.unit]} ({self.unit})"

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        """Computed frequencies on this axis; NaN for those that have no wavelength."""
        shifted = frequency + self.shift
        if self.unit == "nm":
            return _NM_PER_CM / np.where(shifted > 0, shifted, np.nan)
        return shifted / _WAVENUMBERS_PER_EV if self.unit == "eV" else shifted

    def limits(self, curves: Iterable[Curve]) -> tuple[float, float]:
        """Ascending, around all that is visible of the curves."""
        extents = np.array([curve.extent() for curve in curves])
        ends = self(np.array([extents.min(), extents.max()]))
        if np.isnan(ends).any():
            raise InputError(
                f"--axis nm: the spectrum reaches down to {extents.min() + self.shift:.0f} cm⁻¹, which has "
                "no wavelength. Where the site energies are relative, add the real one with --shift"
            )
        return float(ends.min()), float(ends.max())
