"""The golden rule where it has a closed form. It shares no code with the engines."""

import numpy as np
from scipy.linalg import expm

from hopsfarm.units import BOLTZMANN, HBAR
from tests.exact.solvers import LineShape, hamiltonian, phase
from tests.exact.transport import entry_rates


class Forster:
    """Kinetics in closed form, where each domain is one site, or has no bath. One of each pair has a bath."""

    def __init__(self, job, span=2500.0, step=1.0):
        self.job, self.centre, kt = job, job.system.energies.mean(), BOLTZMANN * job.bath.temperature
        shapes = [LineShape(kind, job.bath.temperature) for kind in job.bath.kinds]
        times, matrix = np.arange(0, span, step), hamiltonian(job, self.centre)
        cumulants, self._domains, lines = [shape(times) for shape in shapes], [], []
        for sites in job.kinetics.domains:
            kind = job.bath.kind_of_site[sites[0]]
            assert len(sites) == 1 or not any(job.bath.kinds[k] for k in job.bath.kind_of_site[sites])
            energies, own = np.linalg.eigh(matrix[np.ix_(sites, sites)])
            states, shape, g = np.eye(len(matrix))[:, sites] @ own, shapes[kind], cumulants[kind][:, None]
            boltzmann = np.exp(-(energies - energies[0]) / kt)
            self._domains.append((states, energies, boltzmann / boltzmann.sum(), shape))
            emitted = phase(energies - 2 * shape.reorganization, times) * np.exp(-g.conj())
            lines.append((phase(energies, times) * np.exp(-g), emitted * boltzmann / boltzmann.sum()))
        weights = np.r_[0.5, np.ones(len(times) - 1)] * 2 * step / HBAR**2
        self.rates = np.zeros((len(lines), len(lines)))
        for a, b in np.argwhere(~np.eye(len(lines), dtype=bool)):
            squares = (self._domains[a][0].T @ matrix @ self._domains[b][0]) ** 2
            self.rates[a, b] = np.einsum("t,tk,kl,tl", weights, lines[a][1].conj(), squares, lines[b][0]).real
        self.loss = np.transpose([entry_rates(job) @ s**2 @ shares for s, _, shares, _ in self._domains])
        self.generator = self.rates.T - np.diag(self.rates.sum(axis=1) + self.loss.sum(axis=0))
        site, strengths = job.kinetics.site, np.square(job.system.dipoles).sum(axis=1)
        by_site = strengths / strengths.sum() if site is None else np.eye(len(matrix))[site]
        self.start = np.array([by_site[sites].sum() for sites in job.kinetics.domains])

    def domain_populations(self, times):
        return np.transpose([expm(self.generator * time) @ self.start for time in times])

    @property
    def dwelling(self):
        return np.linalg.solve(-self.generator, self.start)

    def emitted(self, times):
        """(domains, times)."""
        rows = []
        for states, energies, shares, shape in self._domains:
            strengths = np.square(states.T @ self.job.system.dipoles).sum(axis=1) / 3
            rows.append(phase(energies, times) @ (shares * strengths) * np.exp(-shape.relaxed(times)))
        return np.array(rows)

    def steady(self, times):
        return self.dwelling @ self.emitted(times) / self.dwelling.sum()
