"""The compiled entry points that the dynamics reads a trajectory with."""

import math

import numpy as np

from hopsfarm.compiled.compiler import entry
from hopsfarm.engines.hierarchy.kernel.equation import dyad_norm
from hopsfarm.engines.hierarchy.kernel.noise import static_normal
from hopsfarm.engines.hierarchy.kernel.pseudomodes import physical_columns
from hopsfarm.engines.hierarchy.kernel.solver import Solver
from hopsfarm.engines.hierarchy.kernel.structures import SO_FAR


@entry
def read_dyad(solver: Solver, time: float, trapped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites of the basis, and the excited ket and bra on them as two columns. Fills `trapped`.

    They are scaled so that the mean of |ket⟩⟨bra| is the density matrix, if each started normalised.
    """
    state = solver.state
    ket, bra = physical_columns(solver.model, solver.visited, state, time)
    scale = math.sqrt(2 * math.exp(-state.losses[SO_FAR, 0]) / np.float64(dyad_norm(ket, bra)))
    sites = state.basis.site
    dyad = np.empty((len(sites), 2), np.complex128)
    for column in range(2):
        psi = bra if column and len(bra) else ket
        for place in range(len(sites)):
            dyad[place, column] = complex(scale * psi[0, 0, place], scale * psi[0, 1, place])
    for kind in range(len(trapped)):
        trapped[kind] = state.losses[SO_FAR, 1 + kind]
    return sites, dyad


@entry
def static_normals(seed: int, sites: int) -> np.ndarray:
    """The disorder that a trajectory gives each of the first sites, in standard deviations."""
    normals = np.empty(sites, np.float64)
    for site in range(sites):
        normals[site] = static_normal(seed, site)
    return normals
