"""The baths of the sites. Units are cm⁻¹ and K."""

from dataclasses import dataclass, replace

import numpy as np

from hopsfarm import limits
from hopsfarm.model.correlation import Correlation
from hopsfarm.model.operators import Elements, Operators
from hopsfarm.tables.text import naming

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
    """A spectral density for each site, which couples through |n⟩⟨n|, and any baths with other operators."""

    temperature: float | None  # None only where every component is an Exponential
    kinds: tuple[tuple[Component, ...], ...]  # the distinct spectral densities; one may be empty
    kind_of_site: np.ndarray  # (N,) int32, into `kinds`
    tolerance: float | None = None  # on the line shape, for the fit by exponentials
    summaries: tuple[tuple[Summary, ...], ...] = ()  # by kind
    shared: Operators | None = None  # shared and Peierls baths; no operator exceeds 1 in size
    correlation: Correlation | None = None  # between the sites' own baths, which are then of one kind

    @property
    def is_private(self) -> bool:
        """Whether each site has only a bath of its own, which is independent of the others."""
        return not (self.shared or self.correlation)

    @property
    def is_diagonal(self) -> bool:
        """Whether it only shifts the sites' energies."""
        return not self.shared or self.shared.are_diagonal

    def patch(self, sites: np.ndarray, coupled: np.ndarray | None = None) -> "Bath":
        return replace(
            self,
            kind_of_site=self.kind_of_site[sites],
            shared=self.shared and self.shared.patch(sites, coupled),
            correlation=self.correlation and self.correlation.patch(sites),
        )

    def operators(self, positions: np.ndarray | None) -> Operators:
        """Of all baths that are not empty. Correlated ones are mixtures of as many independent ones."""
        count = len(self.kind_of_site)
        site = bath = np.arange(count)
        weight, kinds = np.ones(count), np.asarray(self.kind_of_site)
        if self.correlation:
            with naming("bath.correlation"):
                advice = "this signal needs them all at once, so take a smaller part"
                limits.require_within(count, limits.CORRELATED_SITES, "sites", advice)
            factor = self.correlation.factor(count, positions)
            site, bath = np.nonzero(factor)
            weight = factor[site, bath]
        parts = [Elements(site, site, bath, weight)]
        if shared := self.shared:
            parts.append(shared.elements._replace(bath=shared.elements.bath + count))
            kinds = np.r_[kinds, shared.kind_of_bath]
        elements = Elements.joined(parts)
        # A model needs one bath at least, if only to draw its noise for.
        filled = np.array([bool(kind) for kind in self.kinds])[kinds[elements.bath]]
        return Operators.of(elements.where(filled) if filled.any() else elements, kinds, count).in_order()

    def felt(self, by_kind: np.ndarray) -> np.ndarray:
        """By site: the sum over its baths of a quantity, such as λ, that goes with the square of Lₙₙ."""
        own = by_kind[self.kind_of_site]
        return own + self.shared.squares(by_kind).diagonal() if self.shared else own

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
