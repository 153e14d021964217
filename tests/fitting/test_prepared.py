"""The prepared model: it is the run's own trajectories, it is smooth, and its derivatives are right."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.engines.paths.frozen import part
from hopsfarm.propagation.gauge import Gauge
from hopsfarm.propagation.noise import takagi
from tests.fitting.jobs import FREQUENCY, TRIMER, WARM, measured, monomer, monomer_line

SIGNALS = {"absorption": {}, "circular_dichroism": {}, "steady_fluorescence": {}}
JOB = {"system": TRIMER, "bath": WARM, "spectra": SIGNALS, "sampling": {"trajectories": 2, "seed": 3}}
KEYS = [
    "system.energies",
    "system.couplings[1,2]",
    "system.disorder.sigma",
    "bath.components[1].drude_lorentz.scale",
]


def differences(function, values, steps):
    return [(function(values + h) - function(values - h)) / (2 * h.sum()) for h in np.diag(steps)]


def joined(model):
    return lambda values: np.concatenate(list(model.spectra(values).values()))


def assert_derivatives(model, steps, tolerance):
    values = model.start + 3 * steps
    jacobian = np.concatenate(list(model.jacobian(values).values()))
    for column, expected in zip(jacobian.T, differences(joined(model), values, steps), strict=True):
        assert column == pytest.approx(expected, abs=tolerance * abs(expected).max())
    weights = {name: np.cos(frequency / 90) for name, frequency in model.frequency.items()}
    expected = np.concatenate(list(weights.values())) @ jacobian
    assert model.gradient(values, weights) == pytest.approx(expected, rel=1e-3, abs=1e-4 * abs(expected[0]))


def test_at_its_start_it_gives_the_spectra_of_the_run():
    model, result = hopsfarm.prepare(JOB, KEYS, trajectories=2), hopsfarm.run(JOB, workers=1)
    for name, spectrum in model.spectra().items():
        signal = result.signals[name]
        assert model.frequency[name] == pytest.approx(signal.frequency[1:])
        assert spectrum == pytest.approx(signal.spectrum[1:], abs=1e-5 * abs(spectrum).max())


def test_derivatives_agree_with_finite_differences():
    assert_derivatives(hopsfarm.prepare(JOB, KEYS, trajectories=1), np.array([1, 1, 1, 1, 0.2, 0.003]), 3e-3)


def test_derivatives_of_a_sparse_chain_without_disorder_agree_too():
    system = {"chain": {"sites": 40, "coupling": -60}, "energies": 12500}
    job = JOB | {
        "system": system,
        "spectra": {"absorption": {"t_max": 200}, "steady_fluorescence": {"t_max": 200}},
    }
    model = hopsfarm.prepare(
        job, {"system.energies": {"within": 99, "groups": [[3], [10, 11, 30]]}}, trajectories=1
    )
    assert_derivatives(model, np.array([2.0, 2.0]), 5e-3)


def test_any_engine_is_smooth_in_the_bath_and_gets_the_same_derivatives(monkeypatch):
    job = JOB | {"spectra": {"absorption": {}}}
    kept = hopsfarm.prepare(job, KEYS, trajectories=1).jacobian()["absorption"]
    monkeypatch.setattr(part, "can_keep", lambda _: False)
    plain = hopsfarm.prepare(job, KEYS, trajectories=1).jacobian()["absorption"]
    assert (abs(plain - kept).max(axis=0) < 5e-3 * abs(kept).max(axis=0)).all()


def test_noise_that_is_too_large_to_keep_is_drawn_again_alike(monkeypatch):
    job = JOB | {"spectra": {"absorption": {}}}
    kept = hopsfarm.prepare(job, "shift", trajectories=2).spectra([40])["absorption"]
    monkeypatch.setattr(part, "_MOST_KEPT", 0)
    assert (hopsfarm.prepare(job, "shift", trajectories=2).spectra([40])["absorption"] == kept).all()


def test_a_gauge_keeps_the_covariance_and_the_factor_continuous():
    before, after = (np.diag([1 + gap, 1 - gap, 2j]) for gap in (-1e-3, 1e-3))
    assert abs(takagi(after) - takagi(before)).max() > 0.5
    with (gauge := Gauge()).held(first=True):
        first = takagi(before)
    with gauge.held():
        second = takagi(after)
    assert second @ second.T == pytest.approx(after)
    assert second == pytest.approx(first, abs=2e-3)


def test_a_monomer_follows_its_closed_form_for_other_values():
    data = [
        {
            "signal": "absorption",
            "rows": measured(np.exp(-(((FREQUENCY - 12500) / 200) ** 2))),
            "weighted": False,
        }
    ]
    vary = {"shift": {"within": 300, "prior": 50}, "bath.components[1].modes.rows[1][2]": {"within": 1}}
    model = hopsfarm.prepare(monomer(data, vary))
    expected = monomer_line(FREQUENCY, 12700, 70, 0.7, 77) / 3
    assert model.spectra([200, 0.7])["absorption"] == pytest.approx(expected, abs=2e-3 * expected.max())
    assert model.bounds[0, 1] == 0
    values = np.array([20, 0.5])
    expected = differences(model.chi_square, values, np.array([0.1, 1e-3]))
    assert model.chi_square_gradient(values) == pytest.approx(expected, rel=1e-3)


def test_it_warns_far_from_its_settings_and_refuses_values_by_name():
    model = hopsfarm.prepare(JOB | {"spectra": {"absorption": {}}}, ["system.energies"], trajectories=1)
    with pytest.raises(hopsfarm.InputError, match=r"energies\[4\] is not varied"):
        model.spectra({"system.energies[4]": 1})
    with pytest.warns(UserWarning, match="prepare the model again"):
        model.spectra({"system.energies[3]": 13500})


@pytest.mark.slow
def test_the_hierarchy_feels_a_new_bath():
    job = JOB | {"spectra": {"absorption": {}, "engine": "hierarchy"}}
    vary = ["system.energies[1]", "bath.components[1].drude_lorentz.scale"]
    found = hopsfarm.prepare(job, vary, trajectories=1600)
    exact = hopsfarm.prepare(JOB | {"spectra": {"absorption": {}}}, vary, trajectories=200)
    for own, expected in zip(found.jacobian()["absorption"].T, exact.jacobian()["absorption"].T, strict=True):
        assert np.corrcoef(own, expected)[0, 1] > 0.8
        assert own @ expected / (expected @ expected) == pytest.approx(1, abs=0.25)
