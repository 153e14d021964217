"""Exact answers for whole families of jobs, behind one interface. They share no code with the engines.

Responses are isotropic, of real dipoles, and in the frame of the solver's `centre`. Each solver has
`linear(sources, detectors, times)`, and most have `emission(t2, times, regions)`, `steady(times)` and
`populations(density, times)`.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import expm, null_space
from scipy.sparse.linalg import spsolve

from hopsfarm.model.bath import Brownian, DrudeLorentz, Exponential, Tabulated
from hopsfarm.units import BOLTZMANN, HBAR
from tests.exact.heom import Truncation, evolve
from tests.exact.third_order import exact_maps, isotropic_mean
from tests.exact.transport import entry_rates, with_traps


def hamiltonian(job, centre):
    return job.system.couplings.toarray() + np.diag(job.system.energies - centre)


def phase(energies, times):
    return np.exp(-1j * np.multiply.outer(times, energies) / HBAR)


class LineShape:
    """g(t) of one bath, from undamped modes on a dense grid."""

    def __init__(self, components, temperature):
        omega, weights, self._exponentials = [np.ones(1)], [np.zeros(1)], []
        for part in components:
            if isinstance(part, Exponential):
                self._exponentials.append(part)
            elif getattr(part, "undamped", False):
                omega.append([part.frequency])
                weights.append([part.reorganization / part.frequency])
            else:
                edges = np.r_[
                    np.linspace(0, 40, 400)[:-1], np.arange(40, 2500), np.geomspace(2500, 1e6, 1500)
                ]
                omega.append(nodes := (edges[1:] + edges[:-1]) / 2)
                weights.append(_density(part, nodes) * np.diff(edges) / (np.pi * nodes**2))
        self._omega, self._weights = np.concatenate(omega), np.concatenate(weights)
        self._thermal = self._weights / np.tanh(self._omega / (2 * BOLTZMANN * temperature))
        self.reorganization = self._omega @ self._weights

    def __call__(self, times):
        t, where = np.unique(times, return_inverse=True)
        angles = np.outer(t / HBAR, self._omega)
        g = (1 - np.cos(angles)) @ self._thermal + 1j * (np.sin(angles) - angles) @ self._weights
        for part in self._exponentials:
            g += part.g / part.gamma**2 * (np.expm1(-part.gamma * t / HBAR) + part.gamma * t / HBAR)
        return g[where].reshape(np.shape(times))

    def after(self, t2, times):
        """The cumulant of an emission."""
        return self(times).conj() + 2j * (self(times + t2) - self(np.array([t2]))).imag

    def relaxed(self, times):
        return self(times).conj() - 2j * self.reorganization * times / HBAR


def _density(part, omega):
    if isinstance(part, Tabulated):
        return np.interp(omega, np.r_[0, part.frequency], np.r_[0, part.density], right=0)
    numerator = 2 * part.reorganization * part.gamma * omega
    if isinstance(part, DrudeLorentz):
        return numerator / (omega**2 + part.gamma**2)
    assert isinstance(part, Brownian)
    return numerator * part.frequency**2 / ((omega**2 - part.frequency**2) ** 2 + (omega * part.gamma) ** 2)


class Uncoupled:
    """Any number of sites that do not couple, in any baths, with any disorder."""

    def __init__(self, job):
        self.job, self.centre = job, job.system.energies.mean()
        self._energies, self._mu = job.system.energies - self.centre, job.system.dipoles
        self._shapes = [LineShape(kind, job.bath.temperature) for kind in job.bath.kinds]

    def _by_site(self, cumulant, times, static=None):
        """(..., sites). The energy and its disorder act for the times `static`."""
        static = times if static is None else static
        g = np.stack([cumulant(shape) for shape in self._shapes], axis=-1)[..., self.job.bath.kind_of_site]
        spread = np.multiply.outer(static, self.job.system.disorder / HBAR) ** 2 / 2
        return phase(self._energies, static) * np.exp(-g - spread)

    def _amplitudes(self, times):
        return self._by_site(lambda g: g(times), times)

    def linear(self, sources, detectors, times):
        return self._amplitudes(times) @ (sources * detectors).sum(axis=1)

    def emission(self, t2, times, regions):
        overlaps = (self._mu @ self._mu.T) ** 2 / 9
        own = np.diag(overlaps)
        emitted = self._by_site(lambda g: g.after(t2, times), times) * own
        scattered = self._amplitudes(t2 + times) * (
            self._amplitudes(np.array([t2]))[0].conj() @ (overlaps - np.diag(own))
        )
        return regions @ (emitted + scattered).T

    def steady(self, times):
        """With disorder, of one site only."""
        lowered = (
            self._energies - np.array([g.reorganization for g in self._shapes])[self.job.bath.kind_of_site]
        )
        weights = np.exp(-(lowered - lowered.min()) / (BOLTZMANN * self.job.bath.temperature))
        strengths = weights / weights.sum() * (self._mu**2).sum(axis=1) / 3
        return self._by_site(lambda g: g.relaxed(times), times) @ strengths

    def populations(self, density, times):
        return np.diag(density)[:, None] * np.exp(-np.outer(entry_rates(self.job).sum(axis=0), times))

    def maps(self, first, t2, third):
        """Non-rephasing and rephasing, summed over the pathways. The terms of two sites cancel."""
        t1, t3 = np.meshgrid(first, third, indexing="ij")
        tensor = isotropic_mean(self.job.spectra.two_dimensional.pulses)
        weights = np.einsum("abcd,na,nb,nc,nd->n", tensor, *[self._mu] * 4)
        a, b, c, ab, bc, abc = t1, t2 + 0 * t1, t3, t1 + t2, t2 + t3, t1 + t2 + t3

        def both(cumulants, static):
            return sum(self._by_site(cumulant, t1, static) for cumulant in cumulants) @ weights

        nonrephasing = (
            lambda g: g(a) + g(b).conj() + g(c).conj() - g(ab) - g(bc).conj() + g(abc),
            lambda g: g(a) + g(b) + g(c) - g(ab) - g(bc) + g(abc),
        )
        rephasing = (
            lambda g: g(a).conj() - g(b) + g(c).conj() + g(ab).conj() + g(bc) - g(abc).conj(),
            lambda g: (g(a) - g(b) + g(ab) + g(bc) - g(abc)).conj() + g(c),
        )
        return np.array([both(nonrephasing, t3 + t1), both(rephasing, t3 - t1)])


class Vibronic:
    """Undamped modes, or no bath, by diagonalisation. `more` levels are kept than an estimate asks for.

    Where all sites have one bath, the mean of their modes has a closed form. A dimer may have disorder.
    """

    def __init__(self, job, more=0, most=1300):
        system, bath, sites = job.system, job.bath, job.system.sites
        self.job, self.centre, self._kt = job, system.energies.mean(), BOLTZMANN * bath.temperature
        alike = len(bath.kinds) == 1
        self._common = LineShape(bath.kinds[0] * alike, bath.temperature)
        if alike:
            shapes = null_space(np.ones((1, sites))).T
            modes = [(mode, shape) for mode in bath.kinds[0] for shape in shapes]
        else:
            modes = [
                (mode, np.eye(sites)[n]) for n in range(sites) for mode in bath.kinds[bath.kind_of_site[n]]
            ]
        counts = [self._levels(mode, shape) + more for mode, shape in modes]
        if (size := int(np.prod(counts))) * sites > most:
            raise MemoryError
        self._ground, matrix = np.zeros(size), np.kron(hamiltonian(job, self.centre), np.eye(size))
        for number, (mode, shape) in enumerate(modes):
            factors = [
                np.diag(np.arange(1, n) ** 0.5, 1) if k == number else np.eye(n) for k, n in enumerate(counts)
            ]
            lower = reduce(np.kron, factors)
            self._ground += mode.frequency * (lower**2).sum(axis=0)
            matrix += np.kron(np.diag(shape), lower + lower.T) * np.sqrt(mode.reorganization * mode.frequency)
        matrix += np.diag(np.tile(self._ground, sites))
        self._thermal = np.exp(-self._ground / self._kt) / np.exp(-self._ground / self._kt).sum()
        self._sigma, self._realisations = system.disorder[0], []
        nodes = np.linspace(-4, 4, 41) if self._sigma else np.zeros(1)
        for node, weight in zip(nodes, np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum(), strict=True):
            shift = np.diag(np.repeat([1, -1], size)) * node * self._sigma / 2**0.5 if node else 0
            values, vectors = np.linalg.eigh(matrix + shift)
            self._realisations.append((weight, values, vectors.reshape(sites, size, -1)))

    def _levels(self, mode, shape):
        quanta = mode.reorganization / mode.frequency * np.ptp(np.r_[shape, 0]) ** 2
        return int(2.5 + 2 * quanta + 4 * quanta**0.5 + 5 * self._kt / mode.frequency)

    def _shared(self, cumulant, times):
        return np.exp(-(cumulant + (self._sigma * times / HBAR) ** 2 / 2) / self.job.system.sites)

    def _mean(self, function):
        return sum(weight * function(values, vectors) for weight, values, vectors in self._realisations)

    def _read(self, values, products, times):
        """`products` is (levels of the ground state, vibronic states)."""
        return ((phase(-self._ground, times) @ products) * phase(values, times)).sum(axis=-1)

    def linear(self, sources, detectors, times):
        def one(values, vectors):
            up, down = (np.tensordot(side.T, vectors, 1) for side in (sources, detectors))
            return self._read(values, (up * down).sum(axis=0) * self._thermal[:, None], times)

        return self._mean(one) * self._shared(self._common(times), times)

    def _excited(self, density, vectors):
        weights, columns = np.linalg.eigh(density)
        up = np.tensordot((columns * np.sqrt(weights.clip(0)))[:, weights > 1e-9].T, vectors, 1)
        return sum(own.T * self._thermal @ own for own in up)

    def emission(self, t2, times, regions):
        mu = self.job.system.dipoles

        def one(values, vectors):
            turn = phase(values, t2)
            waited = self._excited(mu @ mu.T / 3, vectors) * np.outer(turn, turn.conj())
            lowered = np.tensordot(mu.T, vectors, 1) @ waited.T
            seen = (np.tensordot(mu.T * region, vectors, 1) for region in regions)
            return np.array([self._read(values, (own * lowered).sum(axis=0), times) for own in seen]) / 3

        return self._mean(one) * self._shared(self._common.after(t2, times), times)

    def steady(self, times):
        def one(values, vectors):
            weights = np.exp(-(values - values[0]) / self._kt)
            strengths = (np.tensordot(self.job.system.dipoles.T, vectors, 1) ** 2).sum(axis=0) / 3
            return self._read(values, strengths * weights / weights.sum(), times)

        return self._mean(one) * self._shared(self._common.relaxed(times), times)

    def populations(self, density, times):
        def one(values, vectors):
            start, turns = self._excited(density, vectors), phase(values, times)
            return np.array(
                [((turns @ (own.T @ own * start)) * turns.conj()).sum(axis=1).real for own in vectors]
            )

        return self._mean(one)


class Heom:
    """A few sites in damped baths, with traps. It keeps `more` depth and thermal terms than an estimate."""

    def __init__(self, job, more=0, most=15_000):
        self.job, self.centre = job, job.system.energies.mean()
        kt, parts = BOLTZMANN * job.bath.temperature, [part for kind in job.bath.kinds for part in kind]
        quanta = max(sum(_quanta(part, kt) for part in kind) for kind in job.bath.kinds)
        fastest = max([np.ptp(np.linalg.eigvalsh(hamiltonian(job, 0))), *(abs(part.gamma) for part in parts)])
        terms = min(int(0.3 + (fastest / kt / 2) ** 0.5), 4) + bool(more) if parts else 0
        depth = int(3 + quanta + 2 * quanta**0.5) + 2 * more if parts else 0
        self._truncation, self._most = Truncation(depth, terms, 1 + bool(more)), most
        modes = sum(
            1 + isinstance(part, Brownian) for k in job.bath.kind_of_site for part in job.bath.kinds[k]
        )
        self._size = np.prod(1 + depth / np.arange(1, modes + terms * job.system.sites + 1))
        if self._size * job.system.sites**2 > most:
            raise MemoryError

    @property
    def _equations(self):
        if "equations" not in vars(self):
            self.equations = with_traps(self.job, self._truncation, self.centre)
        return self.equations

    def linear(self, sources, detectors, times):
        optical, sites = self._equations.optical, len(sources)
        return sum(
            evolve(optical, s, times)[:, :sites] @ d for s, d in zip(sources.T, detectors.T, strict=True)
        )

    def _emitted(self, state, times, regions):
        mu, found = self.job.system.dipoles, 0
        for seen in mu.T[mu.any(axis=0)]:
            lowered = np.einsum("amn,m->an", state.reshape(-1, len(mu), len(mu)), seen)
            found += regions * seen @ evolve(self._equations.optical, lowered, times)[:, : len(mu)].T / 3
        return found

    def emission(self, t2, times, regions):
        mu = self.job.system.dipoles
        return self._emitted(
            evolve(self._equations.excited, mu @ mu.T / 3, np.array([t2]))[0], times, regions
        )

    def steady(self, times):
        sites, matrix = self.job.system.sites, sparse.lil_array(self._equations.excited)
        matrix[0] = np.r_[np.eye(sites).ravel(), np.zeros(matrix.shape[0] - sites**2)]  # the trace is 1
        state = spsolve(matrix.tocsc(), np.eye(1, matrix.shape[0])[0])
        return self._emitted(state, times, np.ones((1, sites)))[0]

    def populations(self, density, times):
        return evolve(self._equations.excited, density, times)[:, : density.size : len(density) + 1].real.T

    def maps(self, first, t2, third):
        if self._size * self.job.system.sites**2 > self._most / 4 and self._truncation.depth:
            raise MemoryError
        spectra = self.job.spectra
        request = replace(spectra.two_dimensional, t1_max=first[-1], t2=(t2,), t_max=third[-1])
        job = replace(self.job, spectra=replace(spectra, two_dimensional=request, time_step=first[1]))
        found = exact_maps(job, self._truncation.depth, self.centre, self._truncation.thermal_terms)
        return np.array(
            [sum(found[f"{p}/{name}"][0] for p in request.pathways) for name in ("nonrephasing", "rephasing")]
        )


def _quanta(part, kt):
    if isinstance(part, Brownian):
        return 3 * part.reorganization / part.frequency / np.tanh(part.frequency / (2 * kt))
    return part.reorganization * np.hypot(2 * kt, part.gamma) / (part.gamma**2 + 30**2) / 2


class ClassicalNoise:
    """Any system in one real exponential bath, with disorder, by `count` Ornstein-Uhlenbeck processes."""

    def __init__(self, job, seed, count):
        self.job, self.centre, self._seed, self._count = job, job.system.energies.mean(), seed, count

    def _follow(self, columns, times):
        """(sites, columns, count) at each of the ascending times."""
        system, ((bath,),) = self.job.system, self.job.bath.kinds
        random, shape = np.random.default_rng(self._seed), (system.sites, 1, self._count)
        matrix, sigma = hamiltonian(self.job, self.centre), np.sqrt(bath.g.real)
        longest = 0.5 * HBAR / (np.ptp(np.linalg.eigvalsh(matrix)) / 2 + 2 * sigma + bath.gamma.real)
        static = system.disorder[:, None, None] * random.standard_normal(shape)
        noise, state, halves = (
            sigma * random.standard_normal(shape),
            columns[:, :, None] * np.ones(self._count),
            {},
        )
        for interval in np.diff(times, prepend=0).round(9):
            steps = int(np.ceil(interval / longest))
            length = interval / max(steps, 1) / HBAR
            if length not in halves:
                halves[length] = [expm(-1j * length * share * matrix).astype("c8") for share in (0.5, 1)]
            (half, whole), kept = halves[length], np.exp(-bath.gamma.real * length)
            for step in range(steps):
                noise = kept * noise + sigma * np.sqrt(1 - kept**2) * random.standard_normal(shape, "f4")
                angle = (length * (noise + static)).astype("f4")
                state = np.tensordot(whole if step else half, state.astype("c8"), 1) * (
                    np.cos(angle) - 1j * np.sin(angle)
                )
            yield (state := np.tensordot(half, state, 1) if steps else state)

    def linear(self, sources, detectors, times):
        used = sources.any(axis=0)
        return np.array(
            [np.vdot(detectors[:, used], s.mean(axis=2)) for s in self._follow(sources[:, used], times)]
        )

    def emission(self, t2, times, regions):
        mu = self.job.system.dipoles[:, self.job.system.dipoles.any(axis=0)]
        seen = np.array([np.tensordot(regions[:, None] * mu.T, s, 1) for s in self._follow(mu, t2 + times)])
        return np.einsum("trdes,des->rt", seen, seen[0, 0].conj()) / (9 * self._count)

    def populations(self, density, times):
        weights, columns = np.linalg.eigh(density)
        start = (columns * np.sqrt(weights.clip(0)))[:, weights > 1e-9]
        return np.transpose([(abs(s) ** 2).sum(axis=1).mean(axis=1) for s in self._follow(start, times)])


class Copies:
    """So many uncoupled copies of a solver's system, whose dipoles must all lie along z."""

    def __init__(self, unit, count):
        self.centre, self._unit, self._count = unit.centre, unit, count
        self._mu = unit.job.system.dipoles

    def linear(self, sources, detectors, times):
        return self._count * self._unit.linear(sources[: len(self._mu)], detectors[: len(self._mu)], times)

    def emission(self, t2, times, regions):
        """A region holds the same sites of each copy."""
        own = regions[:, : len(self._mu)]
        waited = np.r_[0, t2 + times] if t2 else times
        scattered = np.array(
            [self._unit.linear(self._mu, self._mu * r[:, None], waited)[-len(times) :] for r in own]
        )
        return self._count * (
            self._unit.emission(t2, times, own) + (self._count - 1) * scattered * scattered[0, 0].conj() / 9
        )

    def steady(self, times):
        return self._unit.steady(times)

    def populations(self, density, times):
        """From the light."""
        return np.tile(
            self._unit.populations(density[: len(self._mu), : len(self._mu)], times), (self._count, 1)
        )

    def maps(self, first, t2, third):
        return self._count * self._unit.maps(first, t2, third)
