"""Every way of sampling adds up to the same response. Without a bath that is a closed form."""

import numpy as np
import pytest
from scipy.sparse import block_diag, csr_array

from hopsfarm.engines.hierarchy.kernel.trajectory import Diverged
from hopsfarm.errors import TrajectoryError
from hopsfarm.units import BOLTZMANN, HBAR
from tests.simulation.jobs import (
    BOTH,
    NO_BATH,
    assert_agrees,
    chain,
    mean_and_error,
    no_poll,
    propagators,
    ratio_and_error,
    samples,
    simulation,
)

HAMILTONIAN = np.array([[12000, -90, 25], [-90, 12100, 60], [25, 60, 11950.0]])
DIPOLES = np.array([[3, 0.6j, 0], [1.5, -2.7, 1.2], [0, 0.9, 3 - 1.5j]])
TRIMER = {"hamiltonian": HAMILTONIAN, "dipoles": DIPOLES}
FIELDS = {"excite": [1, "0.5j", 0.3], "detect": ["0.2j", 1, 1]}


def closed_forms(task, kets=slice(None), bras=slice(None)):
    dipoles, polarization = task.job.system.dipoles, task.job.spectra.polarization
    excite = dipoles @ polarization.excite[:, None] if polarization else dipoles / 3**0.5
    detect = dipoles @ polarization.detect[:, None] if polarization else dipoles / 3**0.5
    (t2,), times = task.job.spectra.fluorescence.t2, task.signals[0].time
    absorption = np.einsum("me,tmn,ne->t", excite.conj(), propagators(task, times)[..., kets], excite[kets])
    ket = np.einsum("md,tmn,ne->tde", detect.conj(), propagators(task, t2 + times)[..., kets], excite[kets])
    bra = detect.conj().T @ propagators(task, t2)[:, bras] @ excite[bras]
    return absorption, np.einsum("tde,de->t", ket, bra.conj())[None]


@pytest.mark.parametrize("polarization", ["isotropic", FIELDS])
@pytest.mark.parametrize("equations", ["displaced", "plain"])
@pytest.mark.parametrize(
    ("ket", "bra"), [(None, None), ("sites", "all"), ([[1, 3], [2]], "sites"), ("sites", {"neighbors": 1})]
)
def test_each_decomposition_adds_up_to_the_total(ket, bra, polarization, equations):
    spectra = {**BOTH, "polarization": polarization}
    task = simulation(TRIMER, spectra, NO_BATH, {"equations": equations}, ket=ket, bra=bra)
    drawn = samples(task, 1500)
    for name, exact in zip(("absorption", "fluorescence"), closed_forms(task), strict=True):
        assert_agrees(mean_and_error(drawn, name), exact, bias=0.005, widest=0.1)


def test_listed_clusters_give_their_own_terms_alone():
    task = simulation(TRIMER, {**BOTH, "polarization": FIELDS}, NO_BATH, ket=[[2]], bra=[[1, 3]])
    for name, exact in zip(("absorption", "fluorescence"), closed_forms(task, [1], [0, 2]), strict=True):
        assert_agrees(mean_and_error(samples(task, 2), name), exact, bias=0.005)


def test_a_dark_site_is_never_excited_but_is_passed_through():
    system = {**TRIMER, "dipoles": DIPOLES * [[1], [0], [1]]}
    task = simulation(system, {**BOTH, "polarization": FIELDS}, NO_BATH, ket="sites", bra="sites")
    draws = task.draw(0, 500)
    assert 1 not in draws["ket"] and 1 not in draws["bra"]
    assert_agrees(mean_and_error(samples(task, 1500), "fluorescence"), closed_forms(task)[1], widest=0.1)


def test_a_field_that_no_dipole_sees_gives_no_response():
    (sample,) = samples(simulation(chain(3), {**BOTH, "polarization": [1, 0, 0]}), 1)
    assert not any(response.any() for response in sample.responses.values())


def test_a_monomer_follows_its_line_shape_function():
    task = simulation(
        chain(1), {**BOTH, "fluorescence": {"t2": [300, 0], "t_max": 96}, "polarization": [0, 0, 1]}
    )
    g, gamma, times = 70 * BOLTZMANN * 295 - 1750j, 50, task.signals[0].time

    def shape(time):
        return g / gamma**2 * (np.expm1(-gamma * time / HBAR) + gamma * time / HBAR)

    drawn = samples(task, 6000)
    emission = [np.exp(-shape(times).conj() - 2j * (shape(t2 + times) - shape(t2)).imag) for t2 in (300, 0)]
    assert_agrees(mean_and_error(drawn, "absorption"), np.exp(-shape(times)), widest=0.015)
    assert_agrees(mean_and_error(drawn, "fluorescence"), np.array(emission), widest=0.015)


def test_the_unit_of_the_dipoles_only_scales_each_trajectory():
    unit, debye = (samples(simulation(chain(3, dipoles=[0, 0, size])), 1)[0].responses for size in (1, 8))
    np.testing.assert_allclose(debye["absorption"], 8**2 * unit["absorption"], rtol=1e-9)
    np.testing.assert_allclose(debye["fluorescence"], 8**4 * unit["fluorescence"], rtol=1e-9)


def test_the_energy_of_the_sites_only_moves_the_carrier():
    low, high = (simulation(chain(3, energies=energy)) for energy in (0, 12000))
    assert high.signals[0].carrier - low.signals[0].carrier == 12000
    np.testing.assert_array_equal(*(samples(task, 1)[0].responses["fluorescence"] for task in (low, high)))


def test_each_path_of_the_circular_dichroism_is_free_of_the_origin():
    positions = np.array([[0, 0, 0], [8, 1, 3], [2, 9, -4.0]])
    near, far = (
        samples(
            simulation({**TRIMER, "positions": positions + shift}, {"circular_dichroism": {"t_max": 96}}), 1
        )[0]
        for shift in (0, 1e4)
    )
    assert abs(near.responses["circular_dichroism"]).max() > 1
    np.testing.assert_allclose(
        far.responses["circular_dichroism"], near.responses["circular_dichroism"], atol=1e-6
    )


def test_a_monomer_has_an_ipr_of_one_and_an_anisotropy_of_two_fifths():
    spectra = {"fluorescence": {"t2": 100, "t_max": 20, "ipr": True, "anisotropy": True}}
    drawn = samples(simulation(chain(1, dipoles=[1, 2, 3]), spectra), 2000)
    assert ratio_and_error(drawn, "ipr")[0] == pytest.approx(1)
    assert_agrees(ratio_and_error(drawn, "anisotropy"), np.array(0.4), bias=0, widest=0.03)


def test_pseudomodes_and_the_plain_equations_give_one_ipr_on_one_noise():
    slow = {"exponential": {"g": 2000, "gamma": 100}}
    strong = {"exponential": {"g": 0.4 * 1000**2, "gamma": 100 + 1000j}}
    bath = {"components": [slow, strong], "overrides": [{"sites": [2], "components": [slow]}]}
    spectra = {"fluorescence": {"t2": 50, "t_max": 20, "ipr": True}, "polarization": [0, 0, 1]}
    usual, plain = (
        simulation(
            chain(2, -300), spectra, bath, {"dt": 0.5, "k_max": 16, "adaptive": False, "equations": kind}
        )
        for kind in ("displaced", "plain")
    )
    assert usual.settings["hierarchy"].pseudomodes
    values = [[sample.record["ipr"] for sample in samples(task, 4)] for task in (usual, plain)]
    np.testing.assert_allclose(*values, atol=0.01)


def test_the_ipr_of_a_ring_without_a_bath_is_its_size():
    system = {"chain": {"sites": 6, "coupling": -100, "periodic": True}}
    task = simulation(system, {"fluorescence": {"t2": 300, "t_max": 20, "ipr": True}}, NO_BATH)
    assert ratio_and_error(samples(task, 2), "ipr")[0] == pytest.approx(6, rel=1e-5)


def shuffled_copies(copies):
    order = np.random.default_rng(5).permutation(3 * copies)
    hamiltonian = csr_array(block_diag([HAMILTONIAN] * copies))[order][:, order]
    return {"hamiltonian": hamiltonian, "dipoles": np.tile(DIPOLES, (copies, 1))[order]}, order // 3


def test_shuffled_copies_give_their_number_times_one_copy():
    spectra = {**BOTH, "polarization": FIELDS}
    one, many = simulation(TRIMER, spectra), simulation(shuffled_copies(400)[0], spectra)
    drawn = [samples(task, 1500) for task in (one, many)]
    for name in ("absorption", "fluorescence"):
        (single, first), (total, second) = (mean_and_error(each, name) for each in drawn)
        assert_agrees((total / 400, np.hypot(first, second / 400)), single, widest=0.045)


@pytest.mark.parametrize("count", [3, 7])
def test_the_strongest_sites_are_the_copy_of_the_ket(count):
    system, copy_of = shuffled_copies(30)
    task = simulation(system, bra={"strongest": count, "trajectories": 10})
    for ket in (0, 41, 89):
        assert sorted(task.rank(ket, no_poll)) == np.flatnonzero(copy_of == copy_of[ket]).tolist()


def test_a_ranked_bra_of_uncoupled_copies_gives_the_total_of_each():
    spectra = {**BOTH, "polarization": FIELDS}
    task = simulation(shuffled_copies(4)[0], spectra, NO_BATH, bra={"strongest": 3, "trajectories": 2})
    rankings = [task.rank(ket, no_poll) for ket in range(12)]
    drawn = [task.run(draw, rankings[draw["ket"]], no_poll) for draw in task.draw(0, 1500)]
    one = simulation(TRIMER, spectra, NO_BATH)
    assert_agrees(mean_and_error(drawn, "fluorescence"), 4 * closed_forms(one)[1], widest=0.1)


def test_the_strongest_sites_of_a_chain_are_the_nearest():
    ranking = simulation(chain(41), bra={"strongest": 5}).rank(20, no_poll)
    assert ranking[0] == 20 and sorted(ranking[1:3]) == [19, 21] and sorted(ranking[3:]) == [18, 22]


def test_a_trajectory_does_not_depend_on_those_before_it():
    fresh, used = (simulation(chain(80, disorder={"sigma": 50})) for _ in range(2))
    alone, after = fresh.run(fresh.draw(4, 5)[0], None, no_poll), samples(used, 5)[-1]
    for name, response in alone.responses.items():
        np.testing.assert_array_equal(after.responses[name], response)


def test_a_chosen_step_that_diverges_is_shortened_and_a_given_one_is_not():
    spectra = {"absorption": {"t_max": 960}, "time_step": 16, "polarization": [0, 0, 1]}
    task = simulation(chain(4, 1000), spectra, NO_BATH)
    too_long = type(task)(task.job, {**task.settings.to_dict(), "dt": 16.0})
    assert np.isfinite(samples(too_long, 1)[0].responses["absorption"]).all()
    with pytest.raises(Diverged, match=r"hops\.dt") as raised:
        samples(simulation(chain(4, 1000), spectra, NO_BATH, {"dt": 16}), 1)
    assert isinstance(raised.value, TrajectoryError)


def test_the_anisotropy_keeps_the_coherence_of_orthogonal_dipoles():
    spectra = {"fluorescence": {"t2": 0, "t_max": 20, "anisotropy": True}}
    task = simulation(chain(2, dipoles=[[1, 0, 0], [0, 1, 0]]), spectra, NO_BATH, ket="sites", bra="sites")
    assert_agrees(ratio_and_error(samples(task, 4000), "anisotropy"), np.array(0.7), bias=0, widest=0.025)
