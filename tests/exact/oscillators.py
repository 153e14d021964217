"""Sites with one damped oscillator each, by Lindblad's equation. It holds where HEOM is unstable.

An oscillator in its ground state, with the decay rate 2 Re γ, is exactly the bath α(t) = g exp(-γt/ħ), g > 0.
All dipoles are 1.
"""

import itertools

import numpy as np
from scipy import sparse

from hopsfarm.units import HBAR


def annihilators(sites, quanta):
    states = [k for k in itertools.product(range(quanta + 1), repeat=sites) if sum(k) <= quanta]
    k = np.array(states)
    return [
        sparse.csr_array((k[None] - k[:, None] == unit).all(axis=2) * np.sqrt(k @ unit))
        for unit in np.eye(sites, dtype=int)
    ]


def evolve(matrix, left, right, span, step):
    """Each side of the matrix is (the effective Hamiltonian, the jump operators) of its manifold."""

    def slope(x):
        jumps = sum(a @ x @ b.T for a, b in zip(left[1], right[1], strict=True))
        return -1j * (left[0] @ x - x @ right[0].conj().T) + jumps

    for _ in range(round(span / step)):
        change = matrix
        for order in (4, 3, 2, 1):
            change = matrix + step / order * slope(change)
        matrix = change
    return matrix


def exact_responses(hamiltonian, g, gamma, quanta, t2, spacing, points, step=0.25):
    """Absorption and fluorescence, without a carrier."""
    sites, modes = len(hamiltonian), annihilators(len(hamiltonian), quanta)
    size, electronic = modes[0].shape[0], sparse.eye_array(len(hamiltonian))
    free = sum(-1j * gamma * (a.T @ a) for a in modes)
    coupled = sparse.kron(hamiltonian, sparse.eye_array(size)) + sparse.kron(electronic, free)
    coupled += sparse.block_diag([np.sqrt(g) * (a + a.T) for a in modes])
    jumps = [np.sqrt(2 * gamma.real / HBAR) * a for a in modes]
    ground = free / HBAR, jumps
    excited = sparse.csr_array(coupled / HBAR), [sparse.kron(electronic, a, "csr") for a in jumps]
    raising = np.tile(np.eye(size), (sites, 1))
    vacuum = np.diag(np.eye(size)[0])

    def response(coherence):
        for _ in range(points):
            yield np.vdot(raising, coherence)
            coherence = evolve(coherence, excited, ground, spacing, step)

    waited = evolve(raising @ vacuum @ raising.T, excited, excited, t2, step)
    return np.array(list(response(raising @ vacuum))), np.array(list(response(waited @ raising)))
