"""The schema of a job's `excitation`. The docstrings are what editors show."""

import math
from typing import Self

from pydantic import model_validator

from hopsfarm.job.schema.fields import Positive, Real, Section
from hopsfarm.model.pump import Pump


class Excitation(Section):
    frequency: Real | None = None
    """The centre of the pump, in cm⁻¹."""
    wavelength: Positive | None = None
    """In nm, in place of frequency."""
    fwhm: Positive
    """Of its intensity spectrum, in cm⁻¹."""

    @model_validator(mode="after")
    def _has_one_centre(self) -> Self:
        self.require_one_of("frequency", "wavelength")
        return self

    @property
    def pump(self) -> Pump:
        return Pump(1e7 / self.wavelength if self.wavelength else self.frequency or 0.0, self.fwhm)

    def require_after(self, key: str, time: float) -> None:
        if time < (end := self.pump.end):
            wider = f", or widen excitation.fwhm to {math.ceil(self.fwhm * end / time)} cm⁻¹" if time else ""
            raise ValueError(
                f"{key}: {time:g} fs is within the pump, which lasts until {end:.4g} fs. Take "
                f"{math.ceil(end)} fs or more{wider}"
            )
