"""The baths of the sites. Units are cm⁻¹ and K."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Exponential:
    g: complex
    gamma: complex


@dataclass(frozen=True)
class DrudeLorentz:
    reorganization: float
    gamma: float
    high_temperature: bool = False


@dataclass(frozen=True)
class Brownian:
    reorganization: float
    frequency: float
    gamma: float
    undamped: bool = False  # `gamma` then only stands in where a width is needed


@dataclass(frozen=True, eq=False)
class Tabulated:
    frequency: np.ndarray  # ascending, not negative
    density: np.ndarray  # W(ω); zero past the last row


Component = Exponential | DrudeLorentz | Brownian | Tabulated


@dataclass(frozen=True)
class Summary:
    """A component as the job gave it."""

    words: str
    reorganization: float
    huang_rhys: float | None  # None where it diverges


@dataclass(frozen=True, eq=False)
class Bath:
    temperature: float | None  # None only where every component is an Exponential
    kinds: tuple[tuple[Component, ...], ...]  # the distinct baths that some site has; one may be empty
    kind_of_site: np.ndarray  # (N,) int32, into `kinds`
    tolerance: float | None = None  # on the line shape, for the fit by exponentials
    summaries: tuple[tuple[Summary, ...], ...] = ()  # by kind

    @property
    def reorganizations(self) -> np.ndarray:
        """λ of each kind."""
        return np.array([sum(part.reorganization for part in kind) for kind in self.summaries], float)
