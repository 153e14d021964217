"""The hierarchy in plain NumPy, in double precision, with dense matrices and small RK4 steps.

`Paper` is the paper's equation, with its scaling of the auxiliaries. `Displaced` is the displaced
hierarchy in Fock states. A column is (auxiliaries, 1 + N), with the ground state first.
"""

import itertools

import numpy as np

FOLLOWING = 0.05  # fs⁻¹


class Paper:
    def __init__(self, couplings, modes, markov, depth, drive):
        """`modes` lists (site, g, γ); `drive(t)` gives z* - iE for every site."""
        self.sites = len(couplings)
        self.hamiltonian = np.pad(couplings, (1, 0))
        self.site, self.g, self.gamma = (np.array(column) for column in zip(*modes, strict=True))
        self.markov, self.drive = np.pad(markov, (1, 0)), drive
        self.projector = np.eye(self.sites + 1)[self.site + 1]
        self.k = np.array(
            sorted(
                (k for k in itertools.product(range(depth + 1), repeat=len(modes)) if sum(k) <= depth),
                key=sum,
            )
        )
        # below[j] @ ψ has ψ^(k - eⱼ) in row k.
        self.below = [(self.k[:, None] - self.k == e).all(axis=2) * 1.0 for e in np.eye(len(modes))]

    def local(self, time, psi, xi, ell):
        noise = np.pad(self.drive(time), (1, 0)) + xi @ self.projector + self.markov * ell
        fast_modes = -self.markov * (1 - ell)
        return -1j * psi @ self.hamiltonian + (noise + fast_modes - (self.k @ self.gamma)[:, None]) * psi

    def column(self, time, psi, eta, m, xi, ell):
        change = self.local(time, psi, xi, ell)
        for j, projector in enumerate(self.projector):
            change += (self.k[:, j] * self.gamma[j])[:, None] * projector * (self.below[j] @ psi)
            change -= self.g[j] / self.gamma[j] * (projector - projector @ ell) * (self.below[j].T @ psi)
        return change, 0 * eta

    def derivative(self, time, state):
        columns, etas, xi = state
        populations = (abs(columns[:, 0]) ** 2).sum(axis=0)
        ell = populations / populations.sum()
        changes = [self.column(time, *own, xi, ell) for own in zip(columns, etas, self.means, strict=True)]
        drift = self.g.conj() * (self.projector @ ell) - self.gamma.conj() * xi
        return [*(np.array(part) for part in zip(*changes, strict=True)), drift]

    def evolve(self, state, start, length, step):
        steps = round(length / step)
        for time in start + step * np.arange(steps):
            self.means += (1 - np.exp(-FOLLOWING * step)) * (self.populations(state[0]) - self.means)
            slopes = [self.derivative(time, state)]
            for fraction in (0.5, 0.5, 1):
                trial = [x + fraction * step * dx for x, dx in zip(state, slopes[-1], strict=True)]
                slopes.append(self.derivative(time + fraction * step, trial))
            state = [
                x + step / 6 * (a + 2 * b + 2 * c + d) for x, a, b, c, d in zip(state, *slopes, strict=True)
            ]
        return state

    def populations(self, columns):
        """Of each mode's site, in each column alone."""
        squares = abs(columns[:, 0]) ** 2
        return squares @ self.projector.T / squares.sum(axis=1, keepdims=True)

    def initial(self, ket, bra):
        columns = np.zeros((2, len(self.k), self.sites + 1), complex)
        columns[:, 0] = ket, bra
        self.means = self.populations(columns)
        return [columns, np.zeros((2, len(self.g)), complex), np.zeros(len(self.g), complex)]

    def emission(self, state, weight, emit, start, spacing, points, step):
        response = []
        for point in range(points):
            ket, bra = state[0][:, 0]
            response.append(weight * bra[0].conj() * (emit @ ket[1:]) / norm(state))
            state = self.evolve(state, start + point * spacing, spacing, step)
        return np.array(response)

    def absorption(self, ket, emit, spacing, points, step):
        state = self.initial(np.pad(ket, (1, 0)), np.eye(self.sites + 1)[0])
        return self.emission(state, norm(state), emit, 0, spacing, points, step)

    def fluorescence(self, ket, bra, emit, t2, spacing, points, step):
        state = self.initial(np.pad(ket, (1, 0)), np.pad(bra, (1, 0)))
        weight = norm(state)
        state = self.evolve(state, 0, t2, step)
        weight /= norm(state)
        lowered = state[0][1, :, 1:] @ emit
        state[0][1] = self.means[1] = 0
        state[0][1, :, 0] = lowered
        return self.emission(state, weight * norm(state), emit, t2, spacing, points, step)


class Displaced(Paper):
    def column(self, time, chi, eta, m, xi, ell):
        change = self.local(time, chi, xi, ell)
        for j, projector in enumerate(self.projector):
            s = np.sqrt(abs(self.g[j]))
            create = np.sqrt(self.k[:, j])[:, None] * self.below[j]
            change += self.g[j] / s * (projector - m[j]) * (create @ chi)
            change -= (projector - projector @ ell) * (eta[j] * chi + s * (create.T @ chi))
        return change, self.g * m - self.gamma * eta


def norm(state):
    return (abs(state[0][:, 0]) ** 2).sum()
