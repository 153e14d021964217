"""The states with two excitations."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from hopsfarm.model.model import System
from hopsfarm.model.operators import Elements


class Pairs:
    """Two sites of different molecules, or a site in its second level. None unless they are `wanted`."""

    def __init__(self, system: System, wanted: bool = True) -> None:
        sites, level = system.sites, system.second_level
        # (sites, sites): the amplitude with which one is excited beside the other, over the usual.
        self.ratio = 1 - np.eye(sites) - (0 if system.exclusive is None else system.exclusive.toarray())
        allowed = np.triu(self.ratio) > 0
        if level is not None:
            np.fill_diagonal(self.ratio, level[:, 1])
            np.fill_diagonal(allowed, level[:, 1] != 0)
        self.first, self.second = first, second = np.nonzero(allowed & wanted)
        self.count, self._numbers = len(first), np.full((sites, sites), -1)
        self._numbers[first, second] = self._numbers[second, first] = np.arange(self.count)
        self.occupied = np.eye(sites)[first] + np.eye(sites)[second]
        self._lowered = np.zeros(self.count) if level is None else level[first, 0] * (first == second)

    def lifted(self, elements: Elements) -> Elements:
        """Operators on one excitation, as they act on either of two."""
        to, start = self._numbers[elements.row], self._numbers[elements.column]
        entry, other = np.nonzero((to >= 0) & (start >= 0))
        row, column, bath, weight = elements.where(entry)
        factor = np.where(
            row == column, 1 + (row == other), self.ratio[row, other] * self.ratio[column, other]
        )
        return Elements(to[entry, other], start[entry, other], bath, weight * factor)

    def hamiltonian(self, singles: np.ndarray) -> csr_array:
        """From the dense H of one excitation."""
        to, start = np.nonzero(singles)
        row, column, _, values = self.lifted(Elements(to, start, 0 * to, singles[to, start]))
        matrix = csr_array((values, (row, column)), shape=(self.count,) * 2)
        return csr_array(matrix - diags_array(self._lowered)) if self._lowered.any() else matrix

    def raising(self, dipoles: np.ndarray) -> np.ndarray:
        """(axes, pairs, sites): the dipole that adds a second excitation."""
        first, second, pairs = self.first, self.second, np.arange(self.count)
        raised, ratio = (
            np.zeros((dipoles.shape[1], self.count, len(dipoles)), complex),
            self.ratio[first, second],
        )
        raised[:, pairs, second], raised[:, pairs, first] = (
            dipoles[first].T * ratio,
            dipoles[second].T * ratio,
        )
        return raised
