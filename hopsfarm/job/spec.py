"""A validated job with its tables read. Sites count from 0; units are cm⁻¹, fs, K and Å."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hopsfarm.model.bath import Bath
from hopsfarm.model.model import Decay, System
from hopsfarm.model.problem import Dynamics, Hops, Sampling, Spectra


@dataclass(frozen=True, eq=False)
class Job:
    system: System
    bath: Bath
    spectra: Spectra
    sampling: Sampling
    hops: Hops
    # The job in canonical JSON form, in which each array is named by a digest of its content.
    document: dict[str, Any]
    tables: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()
    dynamics: Dynamics | None = None
    decay: tuple[Decay, ...] = ()

    @property
    def has_bra(self) -> bool:
        """Whether light excites both sides of a density matrix."""
        return bool(self.spectra.fluorescence or self.dynamics and self.dynamics.from_light)

    def in_snapshot(self, number: int) -> "Job":
        return replace(self, system=self.system.snapshot(number))
