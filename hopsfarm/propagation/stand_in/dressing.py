"""What the modes that a stand-in leaves out do to the couplings: Franck-Condon factors, and pairs of hops."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from hopsfarm.model.model import Model


class Dressing:
    """`lacking` is (2, kinds): the Huang-Rhys factor and the delay. A bath on a coupling must lack none."""

    def __init__(self, model: Model, centre: float, lacking: np.ndarray) -> None:
        hamiltonian, self._is_private = model.hamiltonian(centre), model.bath.is_private
        # (sites, sites): what two sites have in common of each.
        self._huang_rhys, self._delay = (_shared(model, own[model.kind_of_bath]) for own in lacking)
        energies = diags_array(hamiltonian.diagonal())
        self._hops = hops = csr_array(hamiltonian - energies)
        if hops.nnz:
            hops.data *= self._factors(np.repeat(np.arange(model.sites), np.diff(hops.indptr)), hops.indices)
        delays, one_way = diags_array(self._delay.diagonal()), hops.multiply(self._delay) @ hops
        pairs = hops @ delays @ hops + (hops @ hops).multiply(self._delay) - one_way - one_way.T
        self.hamiltonian = csr_array(energies + hops - pairs)

    def _factors(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        own = self._huang_rhys.diagonal()
        return np.exp(self._huang_rhys[first, second] - (own[first] + own[second]) / 2)

    @cached_property
    def _dense(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first, second = np.indices(self._hops.shape)
        factors = self._factors(first.ravel(), second.ravel()).reshape(first.shape)
        return self._hops.toarray(), self._delay.toarray(), factors

    def undressed(self, density: np.ndarray) -> np.ndarray:
        """The true density matrices (..., sites, sites), as the derivative of H by each coupling."""
        hops, delay, factors = self._dense
        back = (density @ hops) * (delay.diagonal() - delay)
        if self._is_private:
            back += (np.einsum("...nn->...n", density) * delay.diagonal())[..., None] * hops
        else:
            back += (density * delay) @ hops - density @ (hops * delay)
        return np.where(
            np.eye(len(hops), dtype=bool), density, (density - back - back.swapaxes(-1, -2)) * factors
        )


def _shared(model: Model, by_bath: np.ndarray) -> csr_array:
    if model.bath.is_private:
        return csr_array(diags_array(by_bath))
    elements = model.operators.elements
    site, _, bath, weight = elements.where(elements.row == elements.column)
    weights = csr_array((weight, (site, bath)), (model.sites, len(by_bath)))
    return csr_array(weights @ diags_array(by_bath) @ weights.T)
