"""The hierarchical equations of motion for any operators, states and pump, straight from a job's keys.

The states are those of a product of three-level sites. A block of ρ is named by the excitations of its ket
and its bra, and indexed [auxiliary, ket, bra, column]. It has the methods of the other solvers.
"""

import itertools
import math
from collections import Counter, defaultdict
from functools import cache, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import sqrtm
from scipy.sparse.linalg import spsolve

from hopsfarm.job import load_job
from hopsfarm.model.bath import Brownian, DrudeLorentz
from hopsfarm.signals.two_dimensional import PATHWAYS
from hopsfarm.units import HBAR
from tests.exact.heom import _expanded
from tests.exact.third_order import evolve, isotropic_mean

_PULSE_STEPS = 24  # in each τ


def _component(keys):
    ((form, values),) = keys.items()
    return {"drude_lorentz": DrudeLorentz, "brownian": Brownian}[form](**values)


def baths_of(keys, hamiltonian):
    """Each independent bath, as its operator and its components."""
    bath, sites = keys["bath"], len(hamiltonian)
    mixing = np.eye(sites)
    if correlation := bath.get("correlation"):
        places = np.array(keys["system"].get("positions", np.zeros((sites, 3))))
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        mixing = sqrtm(correlation.get("matrix") or np.exp(-distances / correlation["length"])).real
    found = [(np.diag(row), bath["components"]) for row in mixing]
    entries = list(bath.get("shared", ()))
    if peierls := bath.get("peierls"):
        pairs = peierls.get("pairs") or (np.argwhere(np.triu(hamiltonian, 1)) + 1).tolist()
        entries += [{"components": peierls["components"], "couplings": [[*pair, 1]]} for pair in pairs]
    for entry in entries:
        weights, operator = entry.get("sites", []), np.zeros((sites, sites))
        for site in weights:
            operator[site - 1, site - 1] = weights[site] if isinstance(weights, dict) else 1
        for first, second, weight in entry.get("couplings", ()):
            operator[first - 1, second - 1] = operator[second - 1, first - 1] = weight
        found.append((operator, entry["components"]))
    return [(operator, list(map(_component, parts))) for operator, parts in found if parts]


class GeneralHeom:
    def __init__(self, keys, depth, thermal_terms=0, most=40_000):
        self.job = job = load_job(keys)
        system, sites = keys["system"], job.sites
        self.centre, self._mu = job.system.energies.mean(), job.system.dipoles
        matrix = job.system.couplings.toarray() + np.diag(job.system.energies - self.centre)

        level = system.get("second_level")
        level = None if level is None else {"dipole_ratio": 2**0.5, "anharmonicity": 0} | level
        ratio = np.broadcast_to(level["dipole_ratio"] if level else 0, sites)
        quanta = np.array(list(itertools.product(range(3 if level else 2), repeat=sites)))
        barred = [
            (a - 1, b - 1) for own in system.get("molecules", ()) for a, b in itertools.combinations(own, 2)
        ]
        quanta = quanta[[not any(state[a] and state[b] for a, b in barred) for state in quanta]]
        self._quanta = [quanta[quanta.sum(axis=1) == count][::-1] for count in range(3)]
        # By manifold and site: (upper states, lower states).
        self._raising = [
            np.array(
                [
                    (up[:, None] == low + one).all(axis=2) * np.where(up @ one > 1, r, 1)[:, None]
                    for one, r in zip(np.eye(sites), ratio, strict=True)
                ]
            )
            for low, up in itertools.pairwise(self._quanta)
        ]
        self._hamiltonians = self._lifted(matrix)
        self._hamiltonians[2] -= np.diag(
            (self._quanta[2] == 2) @ np.broadcast_to(level["anharmonicity"] if level else 0, sites)
        )
        self._loss = job.model.loss

        self._modes, self._markov = [], []
        for operator, components in baths_of(keys, matrix):
            modes = defaultdict(lambda: np.zeros(2, complex))
            for component in components:
                terms, rest = _expanded(component, job.bath.temperature, thermal_terms)
                self._markov.append((self._lifted(operator), np.real(rest)))
                for g, gamma, _ in terms:
                    modes[complex(gamma)] += g, 0
                    modes[complex(gamma).conjugate()] += 0, np.conj(g)
            self._modes += [(self._lifted(operator), gamma, *both) for gamma, both in modes.items()]
        self._count = math.comb(len(self._modes) + depth, depth)
        if self._count * sites**2 > most:
            raise MemoryError
        levels = (
            itertools.combinations_with_replacement(range(len(self._modes)), n) for n in range(depth + 1)
        )
        number = {member: index for index, member in enumerate(itertools.chain(*levels))}
        self._rates = np.array([sum(self._modes[mode][1] for mode in member) for member in number], complex)
        self._lowering = [sparse.lil_array((self._count,) * 2) for _ in self._modes]
        for member, index in number.items():
            for mode, count in Counter(member).items():
                place = member.index(mode)
                self._lowering[mode][number[member[:place] + member[place + 1 :]], index] = count**0.5
        self._generator = cache(self._generator)

    def _lifted(self, operator):
        """In each manifold."""
        across = operator - np.diag(operator.diagonal())
        hops = [np.zeros((1, 1)), *(np.einsum("nab,nm,mcb->ac", r, across, r) for r in self._raising)]
        return [hop + np.diag(own @ operator.diagonal()) for hop, own in zip(hops, self._quanta, strict=True)]

    def _generator(self, ket, bra):
        def sides(operator):
            left, right = np.eye(len(operator[ket])), np.eye(len(operator[bra]))
            return sparse.csr_array(np.kron(operator[ket], right)), sparse.csr_array(
                np.kron(left, operator[bra])
            )

        left, right = sides(self._hamiltonians)
        own = -1j * (left - right) - sum(sides(self._lifted(np.diag(self._loss)))) * (HBAR / 2)
        for operator, rate in self._markov:
            left, right = sides(operator)
            own = own - rate * (left - right) @ (left - right)
        total = sparse.kronsum(own, sparse.diags_array(-self._rates), "csr")
        for (operator, _, g, mirrored), lowering in zip(self._modes, self._lowering, strict=True):
            size, (left, right) = max(abs(g), abs(mirrored)) ** 0.5, sides(operator)
            total -= 1j * sparse.kron(lowering, size * (left - right), "csr")
            total -= 1j * sparse.kron(lowering.T, (g * left - mirrored * right) / size, "csr")
        return sparse.csr_array(total / HBAR)

    def _at_rest(self, physical):
        """With the baths in the ground state's equilibrium."""
        state = np.zeros((self._count, *physical.shape), complex)
        state[0] = physical
        return state

    def _later(self, block, state, times):
        flat = state.reshape(self._generator(*block).shape[0], -1)
        return np.array(list(evolve(self._generator(*block), flat, times))).reshape(len(times), *state.shape)

    def _dipoles(self, manifold):
        """(axis, upper states, lower states)."""
        return np.tensordot(self._mu.T, self._raising[manifold], 1)

    def _emitted(self, state, times, regions):
        """From the block (1, 1) without columns, to (regions, times)."""
        lowered = np.einsum("xkl,lc->xkc", state, self._mu)[:, :, None]
        return (
            regions @ np.einsum("tkc,kc->kt", self._later((1, 0), lowered, times)[:, 0, :, 0], self._mu) / 3
        )

    def linear(self, sources, detectors, times):
        return np.einsum(
            "tkc,kc->t", self._later((1, 0), self._at_rest(sources[:, None]), times)[:, 0, :, 0], detectors
        )

    def emission(self, t2, times, regions):
        return self._emitted(np.einsum("xklaa->xkl", self._pumped([t2])[0][0]) / 3, times, regions)

    def steady(self, times):
        sites, matrix = len(self._mu), sparse.lil_array(self._generator(1, 1))
        matrix[0] = np.r_[np.eye(sites).ravel(), np.zeros(matrix.shape[0] - sites**2)]  # the trace is 1
        state = spsolve(matrix.tocsc(), np.eye(1, matrix.shape[0])[0])
        return self._emitted(state.reshape(-1, sites, sites), times, np.ones((1, sites)))[0]

    def densities(self, density, times):
        """(times, ket, bra). With a pump, from that, and normalised to all that it has excited."""
        if not self.job.pump:
            return self._later((1, 1), self._at_rest(density), times)[:, 0]
        excited, ground = self._pumped(times)
        return np.einsum("tklaa->tkl", excited[:, 0]) / self._made

    def populations(self, density, times):
        return np.einsum("tnn->nt", self.densities(density, times)).real

    def _first_pulse(self):
        """The blocks (1, 0) and (0, 1), by axis."""
        return self._at_rest(self._mu[:, None]), self._at_rest(self._mu[None])

    def _second_pulse(self, ket_first, bra_first):
        """For either order, the blocks (1, 1) and the hole in (0, 0). The columns end in the axes a and b."""
        mu = self._mu
        excited = (
            np.einsum("xk...,lb->xkl...b", ket_first[:, :, 0], mu),
            np.einsum("xl...,kb->xkl...b", bra_first[:, 0], mu),
        )
        holes = (
            np.einsum("xk...,kb->x...b", ket_first[:, :, 0], mu),
            np.einsum("xl...,lb->x...b", bra_first[:, 0], mu),
        )
        return np.array(excited), np.array(holes)

    def _waited(self, excited, hole, waits):
        """What decays refills the ground state, with its bath at rest."""
        later = self._later((1, 1), excited, waits)
        holes = (
            np.exp(-np.outer(waits, self._rates) / HBAR).reshape(len(waits), -1, *[1] * (hole.ndim - 1))
            * hole
        )
        holes[:, 0] = np.einsum("tkk...->t...", later[:, 0])
        return later, holes

    def _pumped(self, waits):
        if not (pump := self.job.pump):
            return self._waited(
                *(own.mean(axis=0) for own in self._second_pulse(*self._first_pulse())), waits
            )
        tau, sources = 2 * HBAR * np.log(2) ** 0.5 / pump.fwhm, self._first_pulse()
        step = min(tau / _PULSE_STEPS, 2.0)
        times = np.arange(-4 * tau, min(4.5 * tau, waits[0]), step)
        field = np.exp(-((times / tau) ** 2) / 2 - 1j * (pump.frequency - self.centre) * times / HBAR)
        field *= step / (tau * (2 * np.pi) ** 0.5)
        first = [0 * own for own in sources]
        excited, hole = (0 * own[0] for own in self._second_pulse(*sources))
        self._made = 0
        for amplitude in field:
            kicks = amplitude * sources[0], amplitude.conj() * sources[1]
            halfway = first[0] + kicks[0] / 2, first[1] + kicks[1] / 2
            added, dug = self._second_pulse(amplitude.conj() * halfway[0], amplitude * halfway[1])
            self._made += np.trace(dug.sum(axis=0)[0])
            (excited,), (hole,) = self._waited(excited + added.sum(axis=0), hole + dug.sum(axis=0), [step])
            first = [
                self._later(b, own + kick, [step])[0]
                for b, own, kick in zip([(1, 0), (0, 1)], first, kicks, strict=True)
            ]
        return self._waited(excited, hole, np.array(waits) - times[-1] - step)

    @cache  # noqa: B019
    def _detectors(self, end, points):
        """Evolved backwards: (t₃, auxiliary, ket, bra, d) for the blocks (1, 0) and (2, 1).

        An excitation that a pair loses, on the site of the bra's, leaves a coherence of the first block.
        """
        single, double = self._generator(1, 0), self._generator(2, 1)
        jumps = np.einsum("n,npk,nl->kpl", self._loss, self._raising[1], self._raising[0][:, :, 0])
        feeding = sparse.kron(sparse.eye_array(self._count), jumps.reshape(len(jumps), -1), "csr")
        whole = sparse.block_array([[single, feeding], [None, double]]).T.tocsr()
        starts = [self._at_rest(self._dipoles(n).transpose(1, 2, 0)) for n in (0, 1)]
        flat = np.concatenate([own.reshape(-1, 3) for own in starts])
        later = np.array(list(evolve(whole, flat, np.linspace(0, end, points))))
        parts = np.split(later, [single.shape[0]], axis=1)
        return [own.reshape(points, *start.shape) for own, start in zip(parts, starts, strict=True)]

    def _probed(self, excited, hole, third, request):
        """(…, t₃), from the blocks (1, 1) and (0, 0) with any columns before the axes a and b."""
        single, double = self._detectors(third[-1], len(third))
        readers = {
            "stimulated_emission": np.einsum("txkd,lc->txklcd", single[:, :, :, 0], self._mu),
            "excited_absorption": -np.einsum("txpld,cpk->txklcd", double, self._dipoles(1), optimize=True),
        }
        terms = [
            np.tensordot(excited, readers[p], ((0, 1, 2), (1, 2, 3)))
            for p in request.pathways
            if p in readers
        ]
        if PATHWAYS[0] in request.pathways:
            terms.append(np.tensordot(hole, np.einsum("txkd,kc->txcd", single[:, :, :, 0], self._mu), (0, 1)))
        return np.einsum("...abtcd,abcd->...t", reduce(np.add, terms), isotropic_mean(request.pulses))

    def pump_probe(self, request, times):
        """(t₂, t₃), for ascending delays."""
        pairs = zip(*self._pumped(list(request.t2)), strict=True)
        return np.array([self._probed(excited, hole, times, request) for excited, hole in pairs])

    def maps(self, first, t2, third):
        blocks = zip([(1, 0), (0, 1)], self._first_pulse(), strict=True)
        states = self._second_pulse(*(np.moveaxis(self._later(b, own, first), 0, 3) for b, own in blocks))
        waited = (self._waited(excited, hole, [t2]) for excited, hole in zip(*states, strict=True))
        return np.array(
            [self._probed(e[0], h[0], third, self.job.spectra.two_dimensional) for e, h in waited]
        )


class Turned:
    """A solver's model in the basis whose states are the rows of an orthogonal matrix."""

    def __init__(self, solver, matrix):
        self.centre, self._solver, self._matrix, self.steady = solver.centre, solver, matrix, solver.steady

    def linear(self, sources, detectors, times):
        return self._solver.linear(self._matrix.T @ sources, self._matrix.T @ detectors, times)

    def emission(self, t2, times, regions):
        return self._solver.emission(t2, times, regions)


def turned(keys, matrix):
    """The job with its Hamiltonian, its dipoles and its private baths in that basis."""
    system, sites = keys["system"], len(matrix)
    shared = [
        {
            "components": keys["bath"]["components"],
            "sites": {n + 1: state[n] ** 2 for n in range(sites)},
            "couplings": [
                [n + 1, m + 1, state[n] * state[m]] for n, m in itertools.combinations(range(sites), 2)
            ],
        }
        for state in matrix.T.tolist()
    ]
    hamiltonian = matrix @ system["hamiltonian"] @ matrix.T
    system = {
        "hamiltonian": ((hamiltonian + hamiltonian.T) / 2).tolist(),
        "dipoles": (matrix @ system["dipoles"]).tolist(),
    }
    return keys | {"system": system, "bath": keys["bath"] | {"components": [], "shared": shared}}


class Shaken:
    """A solver's model with one more bath, of this line shape, which all sites share equally."""

    def __init__(self, solver, shape):
        self.centre, self._solver, self._g, self.populations = (
            solver.centre,
            solver,
            shape,
            solver.populations,
        )

    def linear(self, sources, detectors, times):
        return self._solver.linear(sources, detectors, times) * np.exp(-self._g(times))

    def emission(self, t2, times, regions):
        return self._solver.emission(t2, times, regions) * np.exp(-self._g.after(t2, times))

    def steady(self, times):
        return self._solver.steady(times) * np.exp(-self._g.relaxed(times))
