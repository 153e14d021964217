"""Snapshots in every engine: each trajectory is that of one of them, and their mean is the disorder's."""

import numpy as np
import pytest
from scipy.stats import norm, qmc

from hopsfarm.scales.aggregate import scales_of
from hopsfarm.units import BOLTZMANN, HBAR
from tests.simulation.jobs import NO_BATH, assert_agrees, chain, mean_and_error, samples, simulation

ENGINES = pytest.mark.parametrize("engine", ["hierarchy", "paths"])
BATH = {"temperature": 295, "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 100}}]}
LINEAR = {"absorption": {"t_max": 96}, "time_step": 8}

RANDOM = np.random.default_rng(3)
HALVES = RANDOM.normal(0, 70, (5, 3, 3))
MATRICES = HALVES + HALVES.swapaxes(1, 2) + 12000 * np.eye(3)
DIPOLES, POSITIONS = RANDOM.normal(size=(5, 3, 3)), RANDOM.normal(0, 10, (5, 3, 3))
SYSTEM = {"hamiltonian": MATRICES, "dipoles": DIPOLES, "positions": POSITIONS}


def evolution(task, matrices=MATRICES, dipoles=DIPOLES):
    """By snapshot: the energies, the dipoles of the excitons, and their phases at each stored time."""
    energies, states = np.linalg.eigh(matrices)
    phases = np.exp(-1j * (energies - task.settings.carrier)[..., None] * task.signals[0].time / HBAR)
    return energies, states.swapaxes(1, 2) @ dipoles, phases


def snapshot_of_each(task, count):
    return [task.job.model.snapshot_number(int(seed)) for seed in task.draw(0, count)["seed"]]


@ENGINES
def test_a_trajectory_takes_the_same_snapshot_from_every_table(engine):
    task = simulation(SYSTEM, LINEAR | {"polarization": [1, 0, 0]}, NO_BATH, engine=engine)
    _, dipoles, phases = evolution(task)
    exact, drawn = np.einsum("fk,fkt->ft", dipoles[..., 0] ** 2, phases), snapshot_of_each(task, 30)
    responses = [sample.responses["absorption"] for sample in samples(task, 30)]
    np.testing.assert_allclose(responses, exact[drawn], atol=0.01 * abs(exact).max())
    assert set(drawn) == set(range(5))


def test_each_snapshot_emits_from_its_own_equilibrium():
    task = simulation(SYSTEM, {"steady_fluorescence": {"t_max": 96}}, BATH | NO_BATH, engine="paths")
    energies, dipoles, phases = evolution(task)
    boltzmann = np.exp(-(energies - 12000) / (BOLTZMANN * 295))
    weights = boltzmann / boltzmann.sum(axis=1, keepdims=True) * (dipoles**2).sum(axis=2) / 3
    exact = np.einsum("fk,fkt->ft", weights, phases)[snapshot_of_each(task, 12)]
    responses = [sample.responses["steady_fluorescence"] for sample in samples(task, 12)]
    np.testing.assert_allclose(responses, exact, atol=0.005 * abs(exact).max())


@pytest.mark.parametrize(
    ("engine", "name", "request_"),
    [
        ("hierarchy", "fluorescence", {"t2": 40}),
        ("paths", "fluorescence", {"t2": 16}),
        ("hybrid", "fluorescence", {"t2": 40}),
        ("hierarchy", "circular_dichroism", {}),
        ("paths", "circular_dichroism", {}),
        ("paths", "linear_dichroism", {"axis": [0, 0, 1]}),
    ],
)
def test_a_trajectory_is_that_of_a_job_with_its_snapshot_alone(engine, name, request_):
    spectra = {name: {"t_max": 96, **request_}, "time_step": 8}
    task = simulation(SYSTEM, spectra, BATH, engine=engine)
    assert task.settings.engines[name] == engine
    for draw, number in zip(task.draw(0, 3), snapshot_of_each(task, 3), strict=True):
        alone = simulation(
            {key: table[number] for key, table in SYSTEM.items()}, spectra, BATH, engine=engine
        )
        alone = type(task)(alone.job, task.settings.to_dict())
        expected, found = (one.run(draw, None, lambda: None).responses[name] for one in (alone, task))
        np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize(
    ("engine", "name", "count"),
    [("hierarchy", "absorption", 1000), ("paths", "absorption", 400), ("paths", "steady_fluorescence", 300)],
)
def test_snapshots_of_gaussian_disorder_give_its_response(engine, name, count):
    energies = 12000 + 120 * norm.ppf(qmc.Sobol(3, rng=1).random(1024))
    snapshots = chain(3, energies={"rows": energies, "snapshots": True})
    found = []
    for system in (snapshots, chain(3, energies=12000, disorder={"sigma": 120})):
        task = simulation(system, {name: {"t_max": 96}, "time_step": 4}, BATH, engine=engine)
        mean, error = mean_and_error(samples(task, count), name)
        found.append(
            (mean * np.exp(-1j * (task.settings.carrier - 12000) * task.signals[0].time / HBAR), error)
        )
    assert_agrees((found[0][0], np.hypot(found[0][1], found[1][1])), found[1][0], widest=0.04)


@ENGINES
def test_a_site_that_is_dark_in_the_first_snapshot_and_in_the_mean_is_drawn(engine):
    dipoles = np.zeros((3, 2, 3))
    dipoles[:, 0, 0], dipoles[:, 1] = 1, [[0, 1, 0], [2, 0, 0], [-2, 0, 0]]
    system, spectra = chain(2, 0, dipoles=dipoles), LINEAR | {"polarization": [1, 0, 0]}
    task = simulation(system, spectra, NO_BATH, engine=engine, ket="sites")
    assert_agrees(mean_and_error(samples(task, 400), "absorption"), np.array(1 + 8 / 3), widest=0.04)


def test_the_range_of_energies_covers_a_rare_snapshot():
    halves = RANDOM.normal(0, 20, (3000, 6, 6))
    halves[1234, 0, 1] = 900
    matrices = halves + halves.swapaxes(1, 2)
    scales = scales_of(simulation({"hamiltonian": matrices}, LINEAR, NO_BATH).job)
    energies = np.linalg.eigvalsh(matrices)
    assert (scales.lowest, scales.highest) == pytest.approx((energies.min(), energies.max()))


def test_an_omitted_length_sees_a_spread_of_energies_but_not_two_lines():
    def length(**system):
        return simulation(chain(1, **system), {"absorption": {}}, NO_BATH, engine="paths").signals[0].time[-1]

    gaussian = length(energies={"rows": RANDOM.normal(12000, 100, (1000, 1)), "snapshots": True})
    assert gaussian == pytest.approx(length(energies=12000, disorder={"sigma": 100}), rel=0.15)
    assert length(energies={"rows": [[11900], [12100]] * 500, "snapshots": True}) == length(energies=12000)
