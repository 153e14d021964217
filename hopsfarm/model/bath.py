"""The baths of the sites. Units are cm⁻¹ and K."""

from dataclasses import dataclass

import numpy as np

FEW_MODES = 2  # a site: a Drude term and a vibration, as in the paper
_MODES_OF_A_TABLE = 3  # as the fit of Renger and Marcus's bath has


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
    """A spectral density for each site, which couples to the excitation through the operator |n⟩⟨n|."""

    temperature: float | None  # None only where every component is an Exponential
    kinds: tuple[tuple[Component, ...], ...]  # the distinct baths that some site has; one may be empty
    kind_of_site: np.ndarray  # (N,) int32, into `kinds`
    tolerance: float | None = None  # on the line shape, for the fit by exponentials
    summaries: tuple[tuple[Summary, ...], ...] = ()  # by kind

    def operators(self, occupied: np.ndarray) -> np.ndarray:
        """(states, baths): how strongly a state feels a bath, from the (states, sites) that it excites."""
        return occupied.astype(float)

    @property
    def modes_a_site(self) -> int:
        """About as many as a fit of the whole bath would have."""
        return max(
            sum(_MODES_OF_A_TABLE if isinstance(c, Tabulated) else 1 for c in kind) for kind in self.kinds
        )

    @property
    def is_measured(self) -> bool:
        """Whether it has more modes than the models for which the hierarchy's rules were made."""
        return self.modes_a_site > FEW_MODES

    @property
    def reorganizations(self) -> np.ndarray:
        """λ of each kind."""
        return np.array([sum(part.reorganization for part in kind) for kind in self.summaries], float)
