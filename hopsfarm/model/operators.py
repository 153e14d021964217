"""The operators L through which baths couple to the excitation, where those are not simply |n⟩⟨n|."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm.model.sparse import entries_of, places_in


class Elements(NamedTuple):
    """Of real symmetric matrices, one for each bath. Both triangles are listed."""

    row: np.ndarray
    column: np.ndarray
    bath: np.ndarray
    weight: np.ndarray

    def where(self, kept: np.ndarray) -> "Elements":
        return Elements(*(part[kept] for part in self))

    @classmethod
    def joined(cls, parts: "list[Elements]") -> "Elements":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Operators:
    """Of independent baths."""

    elements: Elements  # by ascending row
    kind_of_bath: np.ndarray  # into `Bath.kinds`
    sites: int

    @classmethod
    def of(cls, elements: Elements, kind_of_bath: np.ndarray, sites: int) -> "Operators":
        return cls(elements.where(np.argsort(elements.row, kind="stable")), kind_of_bath, sites)

    @cached_property
    def _start(self) -> np.ndarray:
        return self.elements.row.searchsorted(np.arange(self.sites + 1))

    @cached_property
    def are_diagonal(self) -> bool:
        """They then commute, and move nothing by themselves."""
        return bool((self.elements.row == self.elements.column).all())

    def patch(self, sites: np.ndarray, coupled: np.ndarray | None = None) -> "Operators":
        """As `Model.patch`. A bath between uncoupled sites stays, with a weight of 0."""
        row, entries = entries_of(self._start, sites)
        column, inside = places_in(sites, self.elements.column[entries])
        weight = self.elements.weight[entries]
        if coupled is not None:
            weight = weight * ((row == column) | coupled[row] & coupled[column])
        met, bath = np.unique(self.elements.bath[entries[inside]], return_inverse=True)
        elements = Elements(row[inside], column[inside], bath, weight[inside])
        return Operators(elements, self.kind_of_bath[met], len(sites))

    def in_order(self) -> "Operators":
        """Its baths numbered as the sites meet them, so that those of a wider patch come later."""
        row, column, bath, _ = self.elements
        met = np.full(len(self.kind_of_bath), self.sites)
        np.minimum.at(met, bath, np.maximum(row, column))
        order = np.argsort(met, kind="stable")[: np.count_nonzero(met < self.sites)]
        number = np.zeros(len(met), int)
        number[order] = np.arange(len(order))
        return Operators(self.elements._replace(bath=number[bath]), self.kind_of_bath[order], self.sites)

    def squares(self, by_kind: np.ndarray) -> csr_array:
        """Σ (Lₙₘ)² over the baths, each times the value of its kind."""
        row, column, bath, weight = self.elements
        values = weight**2 * by_kind[self.kind_of_bath[bath]]
        return csr_array((values, (row, column)), shape=(self.sites,) * 2)

    def between(self, states: np.ndarray, kind: int) -> np.ndarray:
        """(baths of a kind, k, l): ⟨k|L|l⟩ for real states, given as columns."""
        row, column, bath, weight = self.elements.where(self.kind_of_bath[self.elements.bath] == kind)
        met, bath = np.unique(bath, return_inverse=True)
        shape = len(met) * self.sites, self.sites
        stacked = csr_array((weight, (bath * self.sites + row, column)), shape=shape)
        return states.T @ (stacked @ states).reshape(-1, *states.shape)
