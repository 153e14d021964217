"""What is chosen for a job, what is refused, and what is warned about."""

import json

import numpy as np
import pytest

from hopsfarm.bath import bath_scales
from hopsfarm.errors import InputError
from hopsfarm.scales.aggregate import bright_height, scales_of
from hopsfarm.simulation import Settings
from tests.simulation.jobs import BOTH, NO_BATH, chain, mean_and_error, samples, simulation


def test_settings_survive_json_and_ignore_the_seed_and_the_count():
    first = simulation(chain(100)).settings.to_dict()
    assert Settings.from_dict(json.loads(json.dumps(first))).to_dict() == first
    assert simulation(chain(100), seed=9, trajectories=10**6).settings.to_dict() == first


def test_given_settings_are_kept_and_turn_the_split_off():
    bounds = {"delta_a": 1e-4, "delta_s": 2e-4, "update_every": 2, "discard": 0.01}
    settings = simulation(chain(30), hops={"dt": 0.25, "k_max": 15, "adaptive": bounds}).settings["hierarchy"]
    assert (settings.dt, settings.k_max, settings.thermal_split) == (0.25, 15, False)
    assert {key: getattr(settings.adaptive, key) for key in bounds} == bounds
    assert settings.baths[0].gamma.tolist() == [50]
    assert simulation(chain(3), hops={"k_max": 2, "thermal_split": True}).settings["hierarchy"].thermal_split


@pytest.mark.parametrize(
    ("huang_rhys", "sites", "hops", "pseudomodes", "warned"),
    [
        (1.5, 2, {}, True, None),
        (0.05, 2, {}, False, None),
        (1.5, 1, {}, False, None),
        (1.5, 2, {"equations": "plain"}, False, "hops.equations"),
        (1.5, 2, {"adaptive": {"delta_a": 0.01}}, False, "hops.adaptive.delta_a"),
    ],
)
def test_a_strong_vibration_is_a_pseudomode_or_is_warned_about(huang_rhys, sites, hops, pseudomodes, warned):
    bath = {"components": [{"exponential": {"g": huang_rhys * 1400**2, "gamma": 100 + 1400j}}]}
    settings = simulation(chain(sites), {"absorption": {"t_max": 50}}, bath, hops).settings
    assert settings["hierarchy"].pseudomodes == pseudomodes
    assert [text.partition(":")[0] for text in settings.warnings] == [warned] * bool(warned)


def test_chosen_times_end_at_t_max_in_whole_steps():
    (signal,) = simulation(chain(4), {"absorption": {"t_max": 500}}, hops={"dt": 0.4}).signals
    assert signal.time[-1] == pytest.approx(500)
    assert signal.time[1] / 0.4 == pytest.approx(round(signal.time[1] / 0.4))


def test_tighten_narrows_the_bounds_and_widens_the_bra():
    usual, tight = (
        simulation(chain(100), hops={"tighten": factor}).settings["hierarchy"] for factor in (1, 4)
    )
    assert tight.adaptive.delta_a == pytest.approx(usual.adaptive.delta_a / 4, rel=0.05)
    assert tight.decomposition.least_share == usual.decomposition.least_share / 4


def test_the_band_of_a_long_chain_is_found_without_diagonalising():
    scales = scales_of(simulation(chain(5000, energies=12000)).job)
    assert (scales.lowest, scales.highest) == pytest.approx((11800, 12200), abs=5)


def test_tiny_couplings_are_dropped_and_change_nothing():
    clean = -100 * (np.eye(200, k=1) + np.eye(200, k=-1))
    dust = np.triu(np.random.default_rng(2).normal(0, 1e-3, (200, 200)), 2)
    tasks = [
        simulation({"hamiltonian": matrix}, ket=[[100]], bra="same")
        for matrix in (clean, clean + dust + dust.T)
    ]
    assert abs(dust).max() < tasks[1].settings["hierarchy"].smallest_coupling < 1
    plain, dusty = (samples(task, 2) for task in tasks)
    np.testing.assert_array_equal(
        mean_and_error(dusty, "fluorescence")[0], mean_and_error(plain, "fluorescence")[0]
    )


def test_many_tiny_couplings_that_shift_the_bright_state_are_kept():
    everywhere = -0.02 * (1 - np.eye(300))
    assert simulation({"hamiltonian": everywhere}).settings["hierarchy"].smallest_coupling <= 0.02


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"system": chain(100), "hops": {"k_max": 15, "adaptive": False}},
            r"hops\.k_max.*2\.4e\+18 auxiliaries",
        ),
        ({"system": chain(10**5), "ket": "all"}, r"sampling\.ket.*100,000 sites"),
        ({"system": chain(2, 1e11)}, r"spectra.*steps a trajectory"),
    ],
)
def test_a_job_that_cannot_be_run_is_refused_by_key(arguments, message):
    with pytest.raises(InputError, match=message):
        simulation(**arguments)


@pytest.mark.parametrize(
    ("spectra", "hops", "warning"),
    [
        ({**BOTH, "time_step": 32}, None, "alias"),
        ({**BOTH, "time_step": 7}, None, "ends at 91 fs"),
        ({"fluorescence": {"t2": 20, "t_max": 96}}, None, "coherent scattering"),
        (BOTH, {"dt": 20}, "hops.dt"),
    ],
)
def test_likely_slips_are_warned_about(spectra, hops, warning):
    assert not simulation(chain(4)).warnings
    assert any(warning in line for line in simulation(chain(4), spectra, hops=hops).warnings)


def test_a_line_that_motion_narrows_is_warned_about_at_a_later_time():
    spectra = {"fluorescence": {"t2": 250, "t_max": 96}}
    slow, fast = (
        simulation(chain(300, coupling, disorder={"sigma": 100}), spectra, NO_BATH)
        for coupling in (-20, -500)
    )
    assert not slow.warnings and "coherent scattering" in fast.warnings[0]


def test_a_strong_vibration_does_not_hide_a_narrow_line():
    def dephasing_time(huang_rhys):
        vibration = {"brownian": {"huang_rhys": huang_rhys, "frequency": 1400, "gamma": 100}}
        bath = {
            "temperature": 77,
            "components": [vibration, {"drude_lorentz": {"reorganization": 10, "gamma": 50}}],
        }
        return bath_scales(simulation(chain(1), bath=bath).job.bath.kinds[0], 77).dephasing_time

    assert dephasing_time(1.2) > 0.6 * dephasing_time(0.6)


@pytest.mark.parametrize(
    ("sites", "coupling", "high_temperature", "warned"),
    [(2, 185, True, True), (7, 100, True, True), (2, 185, False, False), (7, -100, True, False)],
)
def test_an_h_aggregate_on_a_negative_spectrum_is_warned_about(sites, coupling, high_temperature, warned):
    drude = {"reorganization": 35, "gamma": 50, "high_temperature": high_temperature}
    bath = {"temperature": 295, "components": [{"drude_lorentz": drude}]}
    task = simulation(chain(sites, coupling), {"fluorescence": {"t2": 4000, "t_max": 100}}, bath)
    assert any("wrong population" in warning for warning in task.warnings) == warned


def test_the_bright_state_of_a_dimer_lies_twice_the_coupling_high_or_lowest():
    jobs = [simulation(chain(2, coupling)).job for coupling in (185, -185)]
    assert [bright_height(job, scales_of(job)) for job in jobs] == pytest.approx([370, 0], abs=1e-9)
