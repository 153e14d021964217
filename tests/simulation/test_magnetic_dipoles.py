"""Intrinsic magnetic dipoles in the circular dichroism."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.analysis.excitons import excitons
from hopsfarm.errors import InputError
from tests.simulation.jobs import (
    NO_BATH,
    WARM,
    assert_agrees,
    chain,
    mean_and_error,
    propagators,
    samples,
    simulation,
)

CD = "circular_dichroism"
SPECTRA = {CD: {"t_max": 96}, "time_step": 8}
ENGINES = pytest.mark.parametrize("engine", ["hierarchy", "paths"])
RANDOM = np.random.default_rng(2)
DIPOLES, MAGNETIC, POSITIONS = RANDOM.normal(size=(3, 3, 3)) * np.array([1, 4, 4])[:, None, None]
TRIMER = chain(
    3, energies=[12000, 12100, 11950], dipoles=DIPOLES, magnetic_dipoles=MAGNETIC, positions=POSITIONS
)


def exact(task, dipoles, magnetic=MAGNETIC, positions=POSITIONS):
    moments = np.cross(positions, dipoles) + magnetic
    strengths = moments.conj() @ dipoles.T + dipoles.conj() @ moments.T
    return np.einsum("mn,tmn->t", strengths, propagators(task, task.signals[0].time))


@ENGINES
def test_a_monomer_without_a_position_has_the_shape_of_its_absorption(engine):
    system = chain(1, dipoles=[0, 3, 4], magnetic_dipoles=[7, 0, -0.5])
    responses = samples(simulation(system, SPECTRA | {"absorption": {"t_max": 96}}, WARM, engine=engine), 1)[
        0
    ]
    line = responses.responses["absorption"] / responses.responses["absorption"][0]
    np.testing.assert_allclose(responses.responses[CD], 2 * (4 * -0.5) * line, atol=1e-4)


@ENGINES
def test_a_trimer_has_its_closed_form_from_any_origin(engine):
    task, moved = (
        simulation(TRIMER | {"positions": POSITIONS + origin}, SPECTRA, NO_BATH, engine=engine)
        for origin in (0, np.array([300, -200, 100]))
    )
    drawn = samples(task, 1500 if engine == "hierarchy" else 2)
    assert_agrees(mean_and_error(drawn, CD), exact(task, DIPOLES), bias=0.003, widest=0.06)
    np.testing.assert_allclose(samples(moved, 1)[0].responses[CD], drawn[0].responses[CD], atol=1e-4)


@pytest.mark.parametrize("factors", [[1, 0, 1], [1, 1j, 0.6 + 0.8j]], ids=["dark", "complex"])
def test_the_paths_step_in_for_dipoles_that_the_hierarchy_cannot_read(factors):
    dipoles = DIPOLES * np.array(factors)[:, None]
    task = simulation(TRIMER | {"dipoles": dipoles}, SPECTRA, NO_BATH, engine="auto", ket="sites")
    assert_agrees(mean_and_error(samples(task, 3000), CD), exact(task, dipoles), bias=0.003, widest=0.08)
    with pytest.raises(InputError, match=r"system\.magnetic_dipoles: the hierarchy"):
        simulation(TRIMER | {"dipoles": dipoles}, SPECTRA, NO_BATH, engine="hierarchy")


@ENGINES
def test_they_turn_with_the_snapshots(engine):
    turned = np.array([[[1, 0, 0]], [[0, 1, 0]], [[0, 0, -1]]])
    task = simulation(chain(1, dipoles=turned, magnetic_dipoles=3 * turned), SPECTRA, NO_BATH, engine=engine)
    np.testing.assert_allclose([sample.responses[CD] for sample in samples(task, 8)], 6, atol=1e-4)


@pytest.mark.filterwarnings("ignore:the circular_dichroism response")
def test_the_excitons_have_their_rotational_strengths(tmp_path):
    system = chain(2, 100, dipoles=DIPOLES[:2], magnetic_dipoles=MAGNETIC[:2])
    job = {"system": system, "bath": NO_BATH, "spectra": SPECTRA, "sampling": {"trajectories": 2}}
    found = excitons(hopsfarm.run(job, tmp_path / "result.h5", workers=1))
    expected = [(DIPOLES[0] + sign * DIPOLES[1]) @ (MAGNETIC[0] + sign * MAGNETIC[1]) for sign in (-1, 1)]
    assert [exciton.rotational_strength.value for exciton in found] == pytest.approx(expected, rel=1e-3)
