"""The weak measurement of position during a long t₂."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hopsfarm.convergence.tightenings import Setups, tightenings
from hopsfarm.engines.hierarchy.localisation import Measurements, coordinates
from hopsfarm.engines.hierarchy.settings import Localisation
from hopsfarm.job import load_job
from hopsfarm.simulation import Settings, Simulation
from hopsfarm.units import BOLTZMANN, HBAR
from tests.exact.heom import Truncation, generators
from tests.simulation.jobs import (
    WARM,
    assert_agrees,
    chain,
    mean_and_error,
    samples,
    simulation,
    with_settings,
)

ALONG_Z = {"polarization": [0, 0, 1], "time_step": 8}
WEAK = {
    **WARM,
    "components": [{"drude_lorentz": {"reorganization": 15, "gamma": 50, "high_temperature": True}}],
}


def waiting(t2, **more):
    return {"fluorescence": {"t2": t2, "t_max": 32, **more}, **ALONG_Z}


def dephasing_rates(task, sites=slice(None)):
    x = coordinates(task.job, task.settings["hierarchy"])[sites]
    return np.square(x[:, None] - x).sum(axis=2)


def heom_emission(job, depth, legs, rates, bra=(1,)):
    """R at t₃ = 0, from a ket on the first site, after legs of (length, measured time)."""
    sites, excited = job.system.sites, generators(job, Truncation(depth), 0).excited
    state = np.zeros(excited.shape[0], complex)
    state[: len(bra) * sites : sites] = bra
    for length, measured in legs:
        state = (state.reshape(-1, sites, sites) * np.exp(-rates * measured)).ravel()
        state = solve_ivp(
            lambda _, y: excited @ y, (0, length), state, rtol=1e-5, atol=1e-7, t_eval=[length]
        ).y
    return state[: sites**2].sum()


def test_the_windows_average_to_pure_dephasing():
    rng = np.random.default_rng(1)
    x, psi = rng.normal(size=(5, 4)) / 15, rng.normal(size=5)
    psi /= np.linalg.norm(psi)
    measurements = Measurements(x, 100, 3)
    after = np.array([psi * measurements.window(np.arange(5), psi**2, 100) for _ in range(20_000)])
    expected = np.outer(psi, psi) * np.exp(-100 * np.square(x[:, None] - x).sum(axis=2))
    assert np.linalg.norm(after, axis=1) == pytest.approx(1)
    assert after.T @ after / len(after) == pytest.approx(expected, abs=0.008)
    assert abs(expected - np.outer(psi, psi)).max() > 0.1


@pytest.mark.parametrize(("bra", "start"), [("same", [1]), ({"neighbors": 2}, [1, 1, 1])])
@pytest.mark.slow
def test_strongly_measured_trajectories_agree_with_a_dephased_heom(bra, start, monkeypatch):
    task = simulation(chain(3), waiting([400, 430]), ket=[[1]], bra=bra)
    x = np.outer(np.arange(3), [0.1, -0.1, 0.05, 0])
    monkeypatch.setattr("hopsfarm.engines.hierarchy.part.coordinates", lambda *_: x)
    task = with_settings(task, "hierarchy", localisation=Localisation(1, 40, 1))
    mean, error = (part[:, 0] for part in mean_and_error(samples(task, 4000), "fluorescence"))
    rates, legs = np.square(x[:, None] - x).sum(axis=2), [(80, 0), *[(40, 40)] * 7, (40, 0), (30, 15)]
    exact = [heom_emission(task.job, 8, legs[:count], rates, start) for count in (9, 10)]
    assert_agrees((mean, error), np.array(exact), widest=0.03)
    assert abs(heom_emission(task.job, 8, legs, 0 * rates, start) - exact[1]) > 10 * error[1]


@pytest.mark.parametrize("coupling", [-100, 100])
def test_the_chosen_strength_hardly_changes_the_emission(coupling):
    long = simulation(chain(100, coupling), waiting(3000), WEAK)
    short, interval = (
        simulation(chain(6, coupling), waiting(3000), WEAK),
        long.settings["hierarchy"].localisation.interval,
    )
    legs, rates = [(interval, interval)] * 5 + [(interval, 0)], dephasing_rates(long, slice(6))
    measured, exact = (heom_emission(short.job, 4, legs, share * rates) for share in (1, 0))
    assert 0 < abs(measured / exact - 1) < 0.003


def test_the_basis_stays_small_through_a_long_wait():
    def elements(task):
        return np.mean([sample.record["sites"] * sample.record["auxiliaries"] for sample in samples(task, 6)])

    task = simulation(chain(400), waiting(4000), ket=[[200]], bra="same")
    unmeasured = with_settings(task, "hierarchy", localisation=None)
    assert elements(task) < elements(unmeasured) / 3


def test_a_shuffled_lattice_is_measured_along_both_axes_and_within_the_bound():
    side, order = 9, np.random.default_rng(2).permutation(81)
    line = np.eye(side, k=1) + np.eye(side, k=-1)
    lattice = -50 * (np.kron(line, np.eye(side)) + np.kron(np.eye(side), line))
    task = simulation({"hamiltonian": lattice[order][:, order].tolist()}, waiting(3000))
    rates, (share, _, gap) = (
        dephasing_rates(task, order.argsort()),
        vars(task.settings["hierarchy"].localisation).values(),
    )
    uphill = 2 * 35 * 50 * (2 * BOLTZMANN * 295 - gap) / (gap**2 + 50**2) / HBAR
    assert rates[lattice != 0].max() <= share * uphill * 1.001
    row, column = np.divmod(np.arange(81), side)
    squares = np.square(row[:, None] - row) + np.square(column[:, None] - column)
    assert (rates >= 0.2 * rates[lattice != 0].max() * squares).all()


def test_a_deep_trap_and_a_small_part_are_not_measured():
    hamiltonian = -100 * (np.eye(80, k=1) + np.eye(80, k=-1))
    hamiltonian[20, 20], hamiltonian[69, 70], hamiltonian[70, 69] = -700, 0, 0
    rates = np.diag(dephasing_rates(simulation({"hamiltonian": hamiltonian.tolist()}, waiting(3000))), 1)
    assert rates[[19, 20, *range(70, 79)]].max() < 1e-20 < 1e-6 < rates[[10, 18, 21, 60]].min()


@pytest.mark.parametrize(
    ("sites", "spectra", "hops"),
    [
        (32, waiting(3000), {}),
        (100, waiting(600), {}),
        (100, waiting(3000, ipr=True), {}),
        (100, waiting(3000), {"thermal_split": False}),
        (100, waiting(3000), {"adaptive": {"delta_s": 1e-3}}),
        (100, {"absorption": {"t_max": 3000}}, {}),
    ],
)
def test_other_jobs_are_not_measured(sites, spectra, hops):
    assert simulation(chain(sites), spectra, hops=hops).settings["hierarchy"].localisation is None


def test_it_is_stored_described_tightened_and_varied_alone_by_converge():
    job = {"system": chain(100), "bath": WARM, "spectra": waiting(3000), "sampling": {"trajectories": 1}}
    job["spectra"] = job["spectra"] | {"engine": "hierarchy"}
    setups = Setups(lambda more: load_job(job, more))
    given = setups.given.settings
    assert Settings.from_dict(given.to_dict())["hierarchy"].localisation == given["hierarchy"].localisation
    assert any(
        line.startswith("localisation") for line in Simulation(setups.given.job, given.to_dict()).describe()
    )
    tight = simulation(chain(100), waiting(3000), hops={"tighten": 4}).settings["hierarchy"]
    assert tight.localisation.share == pytest.approx(given["hierarchy"].localisation.share / 4, rel=0.05)
    tried = {
        found.name: found.setup.settings["hierarchy"].localisation for found in tightenings(setups, {})[0]
    }
    assert tried.pop("localisation").share == given["hierarchy"].localisation.share / 4
    assert set(tried.values()) == {given["hierarchy"].localisation}
