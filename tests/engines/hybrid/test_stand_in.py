"""A stand-in is a true Gaussian bath, and its parts have their closed forms."""

import numpy as np
import pytest
from scipy import fft

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.job import load_job
from hopsfarm.propagation.dyads import Course
from hopsfarm.propagation.split import correlations
from hopsfarm.propagation.stand_in.bath import Stepped, rest_of_bath
from hopsfarm.propagation.stand_in.choice import Choice
from hopsfarm.propagation.stand_in.dressing import Dressing
from hopsfarm.propagation.stand_in.ends import Ends
from hopsfarm.propagation.stand_in.equilibrium import Equilibrium
from hopsfarm.units import BOLTZMANN, HBAR
from tests.engines.hybrid.test_split import phases
from tests.engines.paths.jobs import CHLOROPHYLL, drude, job_of, mode
from tests.exact import solvers

STEP, PERIOD = 4.0, 6000
DIMER = {"hamiltonian": [[12300, 30], [30, 12000]]}


def fitted(components, kelvin, modes):
    job = load_job(job_of(DIMER, kelvin, components, 100))
    choice = Choice(job, 5000.0)
    (own,) = choice.finer(choice.chosen(lambda _: np.inf), modes)
    return job.bath.kinds[0], own, Stepped(own, job.bath.kinds[0], kelvin, STEP, PERIOD)


def test_the_noise_the_kernel_and_the_feedback_add_up_to_one_bath():
    *_, stepped = fitted(CHLOROPHYLL, 77, 1)
    ket, bra = phases(fft.irfft(stepped.filter, PERIOD))
    lags, kernel = correlations(stepped.line_shape(60)), stepped.kernel

    def covariance(later, earlier):
        return np.array([np.sum(np.roll(later, -lag, axis=1) * earlier) for lag in range(1, 60)])

    carried = kernel.decay ** np.arange(59)[:, None] @ kernel.amplitude
    assert covariance(ket, ket) + carried == pytest.approx(lags[1:], abs=1e-6)
    assert covariance(bra, ket) == pytest.approx(lags[1:], abs=1e-6)


@pytest.mark.parametrize(
    ("components", "kelvin", "modes"), [([drude(35, 100)], 300, 0), (CHLOROPHYLL, 77, 2)]
)
def test_it_has_the_golden_rule_s_rates_of_the_real_bath_down_and_up(components, kelvin, modes):
    real, own, stepped = fitted(components, kelvin, modes)
    times, exact = STEP * np.arange(200), solvers.LineShape(real, kelvin)

    def rates(g):
        lines = np.exp(
            1j * np.outer([300, -300], times) / HBAR - 2 * (g + 1j * exact.reorganization * times / HBAR)
        )
        return np.trapezoid(lines).real

    found, (down, up) = rates(stepped.line_shape(199)) * np.exp(-2 * own.huang_rhys), rates(exact(times))
    assert found == pytest.approx([down, up], abs=0.025 * down) and own.modes == modes
    assert found[1] / found[0] == pytest.approx(np.exp(-300 / (BOLTZMANN * kelvin)), abs=0.004)


def test_a_pigment_that_never_hops_emits_as_in_the_real_bath():
    real, own, stepped = fitted(CHLOROPHYLL, 77, 1)
    course, exact = Course([150], 20, 0, 8), LineShape(real, 77, 800)
    rest = rest_of_bath(exact, stepped, [0, 142], 28)
    ends = Ends(own.huang_rhys, rest, course)
    normals = np.eye(ends.normals)[:, None]
    (first_ket, first_bra), (ket, bra) = (
        phases(s[..., 0, :]) for s in (ends.first(normals), *ends.last(normals))
    )
    total = first_ket - first_bra + np.cumsum(ket, axis=0)[7:] - bra.sum(axis=0)
    cumulant = rest[0, :21].conj() + 2j * (rest[1, 8:] - rest[1, 8]).imag
    assert (total**2).sum(axis=1) / 2 == pytest.approx(cumulant, abs=1e-4)


def test_a_fast_mode_dresses_a_dimer_as_diagonalisation_does():
    job = load_job(job_of({"hamiltonian": [[60, 50], [50, 0]]}, 10, [mode(0.1, 1500, 0.1)], 100))
    levels = np.arange(6)
    shift = 1500 * np.sqrt(0.1 / 2) * (np.diag(np.sqrt(levels[1:]), 1) + np.diag(np.sqrt(levels[1:]), -1))
    electronic = job.model.hamiltonian().toarray() + 1500 * 0.1 / 2 * np.eye(2)
    whole = np.kron(electronic, np.eye(6)) + np.kron(np.eye(2), np.diag(1500.0 * levels))
    energies, states = np.linalg.eigh(whole + np.kron(np.diag([1, -1]), shift))
    dressing = Dressing(job.model, 0.0, np.array([[0.1], [0.1 / 1500]]))
    own, vectors = np.linalg.eigh(dressing.hamiltonian.toarray())
    lowest = states[:, 0].reshape(2, 6)
    assert own == pytest.approx(energies[:2], abs=0.05)  # of a shift by 0.27
    assert dressing.undressed(np.outer(*[vectors[:, 0]] * 2)) == pytest.approx(lowest @ lowest.T, abs=5e-4)


def test_equilibrium_is_that_of_the_vibronic_levels():
    job = load_job(job_of({"hamiltonian": [[150, 120], [120, 0]]}, 100, [mode(0.5, 300, 0.1)], 100))
    levels = np.arange(14)
    shift = 300 * np.sqrt(0.5 / 2) * (np.diag(np.sqrt(levels[1:]), 1) + np.diag(np.sqrt(levels[1:]), -1))
    whole = np.kron(job.model.hamiltonian().toarray(), np.eye(14)) + np.kron(
        np.eye(2), np.diag(300.0 * levels)
    )
    energies, states = np.linalg.eigh(whole + np.kron(np.diag([1, -1]), shift))
    boltzmann = np.exp(-(energies - energies[0]) / (BOLTZMANN * 100))
    exact = (states**2 @ boltzmann).reshape(2, 14).sum(axis=1) / boltzmann.sum()
    found = Equilibrium(job.bath, 2.0).populations(job.model, np.zeros((2, 200)), np.random.default_rng(1))
    assert found == pytest.approx(exact, abs=0.003)
