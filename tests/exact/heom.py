"""QuTiP's hierarchical equations of motion for a job. Nothing here comes from hopsfarm.bath."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import qutip
from qutip.solver.heom import Bath, BathExponent, HEOMSolver
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array, diags_array
from scipy.special import gammaln

from hopsfarm.job.spec import Job
from hopsfarm.model.bath import Brownian, Component, DrudeLorentz, Exponential
from hopsfarm.units import BOLTZMANN, HBAR


class Truncation(NamedTuple):
    depth: int
    thermal_terms: int = 0  # Padé or Matsubara terms of each full coth; a terminator stands for the rest
    thermal_depth: int = 1  # the most quanta in one such term


class Term(NamedTuple):
    """g·exp(−γt/ħ) in α(t)."""

    g: complex
    gamma: complex
    thermal: bool = False


class Generators(NamedTuple):
    """∂/∂t in fs⁻¹ of the two blocks of the hierarchy that a response needs; the physical one is first."""

    excited: csr_array  # on |n⟩⟨m|, indexed [auxiliary, m, n]
    optical: csr_array  # on |n⟩⟨g|, indexed [auxiliary, n]


def generators(job: Job, truncation: Truncation, carrier: float) -> Generators:
    """QuTiP builds the equations for the states (g, 1, …, N), with `carrier` taken off the energies."""
    sites = job.system.sites
    hamiltonian = np.zeros((sites + 1, sites + 1))
    hamiltonian[1:, 1:] = job.system.couplings.toarray() + np.diag(job.system.energies - carrier)
    liouvillian = qutip.liouvillian(qutip.Qobj(hamiltonian).to("csr"))
    exponents = []
    for site, kind in enumerate(job.bath.kind_of_site):
        projector = qutip.fock_dm(sites + 1, site + 1, dtype="csr")
        terms = []
        for component in job.bath.kinds[kind]:
            own_terms, remainder = _expanded(component, job.bath.temperature, truncation.thermal_terms)
            terms += own_terms
            liouvillian += qutip.system_terminator(projector, remainder)
        exponents += _exponents(terms, projector, truncation.thermal_depth)
    # QuTiP needs one exponent, even if it couples to nothing.
    exponents = exponents or _exponents([Term(1, 1)], 0 * projector, 0)
    solver = HEOMSolver(liouvillian, Bath(exponents), truncation.depth)

    matrix = csr_array(solver.rhs(0).to("csr").data_as("csr_matrix")) / HBAR
    scale = np.repeat(_natural_sizes(solver), (sites + 1) ** 2)
    matrix = csr_array(diags_array(1 / scale) @ matrix @ diags_array(scale))
    index = np.arange(len(scale)).reshape(-1, sites + 1, sites + 1)
    excited, optical = index[:, 1:, 1:].ravel(), index[:, 0, 1:].ravel()
    return Generators(matrix[excited][:, excited], matrix[optical][:, optical])


def evolve(generator: csr_array, physical: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The whole hierarchy at ascending `times`, as rows, from a start in its physical member alone."""
    start = np.zeros(generator.shape[0], complex)
    start[: physical.size] = physical.ravel()
    size = abs(start).max()
    if size == 0 or times[-1] == 0:
        return np.tile(start, (len(times), 1))
    solution = solve_ivp(
        lambda _, state: generator @ state, (0, times[-1]), start, t_eval=times, rtol=1e-6, atol=1e-7 * size
    )
    assert solution.success, solution.message
    return solution.y.T


def _expanded(component: Component, temperature: float | None, count: int) -> tuple[list[Term], complex]:
    """The terms of α(t), and the time integral of what they leave out."""
    if isinstance(component, Exponential):
        return [Term(component.g, component.gamma)], 0
    assert temperature is not None
    kt = BOLTZMANN * temperature
    if isinstance(component, DrudeLorentz):
        strength, gamma = component.reorganization, component.gamma
        if component.high_temperature:
            return [Term(strength * (2 * kt - 1j * gamma), gamma)], 0
        environment, method = qutip.DrudeLorentzEnvironment(kt, strength, gamma), "pade"
    elif isinstance(component, Brownian):
        coupling = np.sqrt(2 * component.reorganization) * component.frequency
        environment = qutip.UnderDampedEnvironment(kt, coupling, component.gamma, component.frequency)
        method = "matsubara"
    else:
        raise NotImplementedError("HEOM needs a bath of exponentials, not a table")
    series, remainder = environment.approximate(method, Nk=count, combine=False, compute_delta=True)
    terms = []
    for part in series.exponents:
        thermal = part.exponent.imag == 0 and not np.isclose(part.exponent, component.gamma)
        terms.append(Term(part.coefficient, part.exponent, thermal))
    return terms, remainder


def _exponents(terms: list[Term], projector: qutip.Qobj, thermal_depth: int) -> list[BathExponent]:
    """QuTiP expands Re α and Im α, so a complex rate brings its conjugate."""
    amplitudes: defaultdict[complex, np.ndarray] = defaultdict(lambda: np.zeros(2, complex))
    for g, gamma, _ in terms:
        halves = np.array([g / 2, g / 2j])
        amplitudes[complex(gamma)] += halves
        amplitudes[complex(gamma).conjugate()] += halves.conj()
    levels = {complex(term.gamma): thermal_depth + 1 for term in terms if term.thermal}
    return [
        BathExponent("RI", levels.get(gamma), projector, real, gamma, imaginary)
        for gamma, (real, imaginary) in amplitudes.items()
    ]


def _natural_sizes(solver: HEOMSolver) -> np.ndarray:
    """Πⱼ √(kⱼ! |gⱼ|^kⱼ). In these units one absolute tolerance suits every auxiliary."""
    quanta = np.array(solver.ados.labels)
    strengths = np.hypot(np.abs(solver.ados.ck), np.abs(solver.ados.ck2))
    return np.exp((gammaln(quanta + 1) + quanta * np.log(strengths)).sum(axis=1) / 2)
