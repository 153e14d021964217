"""The third-order response from the hierarchical equations of motion, one block of ρ at a time.

The detector is propagated backwards through t₃, so the cost of t₃ does not grow with the points of t₁.
"""

import itertools
from collections import Counter, defaultdict

import numpy as np
from scipy import sparse

from hopsfarm.job.spec import Job
from hopsfarm.units import HBAR
from tests.exact.heom import _expanded


def isotropic_mean(angles):
    """Of the four fields' outer product, by a quadrature over rotations that is exact for it."""
    from scipy.spatial.transform import Rotation

    rotations = Rotation.create_group("I").as_matrix()
    fields = rotations @ np.array([np.cos(np.radians(angles)), np.sin(np.radians(angles)), np.zeros(4)])
    return np.einsum("ra,rb,rc,rd->abcd", *fields.transpose(2, 0, 1)) / len(rotations)


class Blocks:
    """A block is named by the excitations of its ket and its bra, and indexed [auxiliary, ket, bra]."""

    def __init__(self, job: Job, depth: int, thermal_terms: int, carrier: float):
        sites = range(job.system.sites)
        states = [[set(state) for state in itertools.combinations(sites, count)] for count in range(3)]
        self.occupied = [np.array([[n in s for n in sites] for s in own], float) for own in states]
        self.raising = [
            np.array([[[up == low | {n} for low in lower] for up in upper] for n in sites], float)
            for lower, upper in itertools.pairwise(states)
        ]
        matrix = job.system.couplings.toarray() + np.diag(job.system.energies - carrier)
        self.hamiltonians = [np.zeros((1, 1))]
        self.hamiltonians += [np.einsum("nab,nm,mcb->ac", r, matrix, r, optimize=True) for r in self.raising]

        modes, self.markov = defaultdict(lambda: np.zeros(2, complex)), np.zeros(len(sites))
        for site, kind in enumerate(job.bath.kind_of_site):
            for component in job.bath.kinds[kind]:
                terms, rest = _expanded(component, job.bath.temperature, thermal_terms)
                self.markov[site] += np.real(rest)
                for g, gamma, _ in terms:
                    modes[site, complex(gamma)][0] += g
                    modes[site, complex(gamma).conjugate()][1] += np.conj(g)
        self.modes = [(site, gamma, *both) for (site, gamma), both in modes.items()]
        levels = (itertools.combinations_with_replacement(range(len(modes)), n) for n in range(depth + 1))
        number = {member: index for index, member in enumerate(itertools.chain(*levels))}
        self.count = len(number)
        self.rates = np.array([sum(self.modes[mode][1] for mode in member) for member in number], complex)
        self.lowering = [sparse.lil_array((self.count, self.count)) for _ in self.modes]
        for member, index in number.items():
            for mode, quanta in Counter(member).items():
                place = member.index(mode)
                self.lowering[mode][number[member[:place] + member[place + 1 :]], index] = quanta**0.5

    def generator(self, ket, bra):
        left = np.repeat(self.occupied[ket], len(self.occupied[bra]), axis=0)
        right = np.tile(self.occupied[bra], (len(self.occupied[ket]), 1))
        own = -1j * sparse.kronsum(-self.hamiltonians[bra], self.hamiltonians[ket])
        own -= sparse.diags_array((left - right) ** 2 @ self.markov)
        total = sparse.kronsum(own, sparse.diags_array(-self.rates), "csr")
        for (site, _, g, mirrored), lowering in zip(self.modes, self.lowering, strict=True):
            size, on_ket, on_bra = max(abs(g), abs(mirrored)) ** 0.5, left[:, site], right[:, site]
            total -= 1j * sparse.kron(lowering, sparse.diags_array(size * (on_ket - on_bra)), "csr")
            total -= 1j * sparse.kron(
                lowering.T, sparse.diags_array((g * on_ket - mirrored * on_bra) / size), "csr"
            )
        total.eliminate_zeros()
        return sparse.csr_array(total / HBAR)


def evolve(generator, columns, times):
    """Taylor's series to fourth order, in steps that the largest row sum keeps stable."""
    longest = min(2.5 / (abs(generator).sum(axis=1).max() + 1e-9), 5.0)
    for interval in np.diff(times, prepend=0):
        steps = int(np.ceil(interval / longest))
        for _ in range(steps):
            term = columns
            for order in range(1, 5):
                term = generator @ term * (interval / steps / order)
                columns = columns + term
        yield columns


def exact_maps(job: Job, depth: int, carrier: float, thermal_terms: int = 0):
    """By dataset, as PATHWAY/PHASING, for ascending t2 and a given time_step."""
    request, step = job.spectra.two_dimensional, job.spectra.time_step
    blocks, sites = Blocks(job, depth, thermal_terms, carrier), job.system.sites
    used = np.flatnonzero(job.system.dipoles.any(axis=0))
    tensor = isotropic_mean(request.pulses)[np.ix_(*[used] * 4)]
    first, second = (np.tensordot(job.system.dipoles[:, used].T, r, 1) for r in blocks.raising)
    time1, time3 = (np.arange(0, length + 1e-9, step) for length in (request.t1_max, request.t_max))

    def physical(values):
        columns = np.zeros((blocks.count, *values.shape), complex)
        columns[0] = values
        return columns.reshape(-1, values.shape[-1])

    def detector(ket, up):
        start = physical(up.conj().transpose(1, 2, 0))
        later = evolve(blocks.generator(ket, ket - 1).T.tocsr(), start, time3)
        return np.array(list(later)).reshape(len(time3), blocks.count, *up.shape[1:], -1)

    optical = np.array(list(evolve(blocks.generator(1, 0), physical(first[:, :, 0].T), time1)))
    optical = optical.reshape(len(time1), blocks.count, sites, -1)
    echo = np.array(list(evolve(blocks.generator(0, 1), physical(first[:, :, 0].T.conj()), time1)))
    echo, mu = echo.reshape(optical.shape), first[:, :, 0]
    excited = [np.einsum("sxka,bl->xklsab", optical, mu.conj()), np.einsum("sxla,bk->xklsab", echo, mu)]
    ground = [np.einsum("sxka,bk->xsab", optical, mu.conj()), np.einsum("sxla,bl->xsab", echo, mu)]
    excited, ground = np.stack(excited, axis=3), np.stack(ground, axis=1)
    single, double = detector(1, first)[:, :, :, 0], detector(2, second)
    readers = {
        "stimulated_emission": np.einsum("txkd,cl->txklcd", single, mu),
        "excited_absorption": -np.einsum("txpld,cpk->txklcd", double, second, optimize=True),
    }
    bleached = np.einsum("txkd,ck->txcd", single, mu)
    found = defaultdict(list)
    waited = evolve(blocks.generator(1, 1), excited.reshape(blocks.count * sites**2, -1), request.t2)
    for t2, state in zip(request.t2, waited, strict=True):
        faded = ground * np.exp(-blocks.rates * t2 / HBAR)[:, None, None, None, None]
        products = {"bleach": np.tensordot(faded, bleached, (0, 1))}
        for name, reader in readers.items():
            products[name] = np.tensordot(state.reshape(excited.shape), reader, ((0, 1, 2), (1, 2, 3)))
        for name, product in products.items():
            nonrephasing, rephasing = np.einsum("psabtcd,abcd->pst", product, tensor)
            found[f"{name}/nonrephasing"].append(nonrephasing)
            found[f"{name}/rephasing"].append(rephasing)
    return {name: np.array(maps) for name, maps in found.items()}
