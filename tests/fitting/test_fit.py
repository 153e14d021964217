"""Fits of spectra whose true values are known, and what their reports say."""

import json

import numpy as np
import pytest
import yaml

import hopsfarm
from hopsfarm.cli.main import main
from hopsfarm.fitting.fitted_job import job_text
from hopsfarm.job import load_job
from tests.fitting.jobs import FREQUENCY, TRIMER, measured, monomer, monomer_line, static_trimer

VARY = {"system.energies": {"within": 200}, "system.disorder.sigma": {"min": 20, "max": 200}}
LINE = monomer_line(FREQUENCY, 12560, 60, 0.4, 77) * FREQUENCY
ABSORPTION = {"signal": "absorption", "rows": measured(LINE)}


def assert_near(fit, truth, sigmas=4):
    for (name, found), value in zip(fit.parameters.items(), truth, strict=True):
        assert abs(found.value - value) < sigmas * found.error, name


@pytest.mark.slow
def test_two_temperatures_and_emission_on_a_wavelength_axis_give_a_monomer_back():
    warm = monomer_line(FREQUENCY, 12560, 60, 0.6, 300) * FREQUENCY
    emitted = monomer_line(FREQUENCY, 12560, 60, 0.6, 77, emits=True) * FREQUENCY**5
    sloping = measured(warm, 1) + np.outer(np.linspace(0.1, 0.3, len(warm)), [0, 1])
    data = [
        {"signal": "absorption", "rows": sloping, "set": {"bath.temperature": 300}, "baseline": True},
        {"signal": "steady_fluorescence", "rows": measured(emitted, 2, 1e7 / FREQUENCY), "unit": "nm"},
    ]
    fit = hopsfarm.fit(
        monomer(data, VARY | {"bath.components[1].modes.scale": {"min": 0, "max": 3}}), workers=1
    )
    assert_near(fit, [12560, 60, 1.5])
    assert [
        found.error < size for found, size in zip(fit.parameters.values(), [1, 1, 0.03], strict=True)
    ] == [True] * 3
    assert not fit.notes
    assert load_job(fit.spectra[0].job).bath.temperature == 300 != load_job(fit.job).bath.temperature
    assert "<table>" in fit._repr_html_() and fit.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_measurement_can_have_a_shift_of_its_own():
    moved = {
        "signal": "absorption",
        "rows": measured(monomer_line(FREQUENCY, 12590, 60, 0.4, 77) * FREQUENCY, 1),
    }
    fit = hopsfarm.fit(
        monomer([ABSORPTION, moved], VARY | {"fit.data[2].set.shift": {"within": 99}}), workers=1
    )
    assert_near(fit, [12560, 60, 30])


def test_a_start_that_does_not_touch_the_band_finds_it():
    job = monomer([ABSORPTION], {"shift": {"min": 0, "max": 15_000}}, energies=0, disorder={"sigma": 60})
    assert_near(hopsfarm.fit(job, workers=1), [12560])


def test_interpolated_points_add_no_certainty():
    fine = np.linspace(*FREQUENCY[[0, -1]], 1401)
    dense = {"signal": "absorption", "rows": np.c_[fine, np.interp(fine, *ABSORPTION["rows"].T)]}
    plain, interpolated = (hopsfarm.fit(monomer([data], VARY), workers=1) for data in (ABSORPTION, dense))
    for name, found in plain.parameters.items():
        assert 0.75 < interpolated.parameters[name].error / found.error < 1.6
    assert plain.spectra[0].independent_points == 141
    assert interpolated.spectra[0].independent_points < 200


def test_the_report_names_a_misfit_a_bound_and_what_is_not_fixed():
    vary = {
        "system.energies": {"within": 200},
        "shift": {"within": 200},
        "system.disorder.sigma": {"min": 90, "max": 400},
    }
    fit = hopsfarm.fit(monomer([ABSORPTION | {"error": 0.01}], vary, disorder={"sigma": 120}), workers=1)
    assert not fit.spectra[0].fits and fit.spectra[0].reduced_chi_square > 4
    assert [found.at_bound for found in fit.parameters.values()] == [None, None, "min"]
    assert [found.fixed for found in fit.parameters.values()] == [False, False, True]
    (move,) = fit.solutions[0].unfixed
    assert move["shift"] == pytest.approx(-move["system.energies[1]"], rel=0.05)
    assert all(words in str(fit) for words in ("does not fit", "do not fix", "at its bound"))


def test_a_prior_and_the_data_share_a_value_by_their_precision():
    data = [ABSORPTION | {"error": 0.1}]
    (free,) = hopsfarm.fit(
        monomer(data, {"shift": {"within": 200}}, energies=12550, disorder={"sigma": 60}), workers=1
    ).parameters.values()
    vary = {"shift": {"within": 200, "prior": free.error}}
    (held,) = hopsfarm.fit(
        monomer(data, vary, energies=12550, disorder={"sigma": 60}), workers=1
    ).parameters.values()
    assert (held.value, held.error) == pytest.approx((free.value / 2, free.error / 2**0.5), rel=0.05)


def test_the_command_writes_a_job_that_gives_the_fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("abs.csv", np.c_[ABSORPTION["rows"], np.full(141, 0.01)], delimiter=",")
    np.savetxt("modes.csv", [[150, 0.4], [300, 0]], delimiter=",")
    job = monomer([{"signal": "absorption", "file": "abs.csv", "error": 3}], VARY)
    job["bath"]["components"] = [{"modes": {"file": "modes.csv", "gamma": 0}}]
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job))
    assert main(["fit", "job.yaml", "--json", "--workers", "1"]) == 0
    out, err = capsys.readouterr()
    assert err.startswith("measured: 141 points from 11900 to 13300 cm-1") and "errors from column 3" in err
    (solution,) = json.loads(out)["solutions"]
    assert solution["chi_square"] == pytest.approx(138, rel=0.3)
    assert json.loads(out) == json.loads((tmp_path / "job.fit/report.json").read_text())

    signal = hopsfarm.run("job.fit/fitted.yaml", overrides=["spectra.resolution=2"], workers=1).absorption
    spectrum = np.interp(FREQUENCY, signal.frequency, signal.spectrum) * FREQUENCY
    fitted = np.loadtxt("job.fit/spectrum-1.csv", delimiter=",", skiprows=1)[:, 2]
    assert spectrum / spectrum.max() == pytest.approx(fitted / fitted.max(), abs=2e-3)

    assert main(["fit", "job.yaml", "--set", "bath.temperature=80", "--workers", "1"]) == 2
    assert "holds another fit, which differs in bath.temperature" in capsys.readouterr().err


@pytest.mark.parametrize("sites", [3, 90])
def test_a_varied_coupling_is_written_out(sites, tmp_path):
    job = {
        "system": {
            "chain": {"sites": sites, "coupling": -50},
            "energies": 12000,
            "energies_are": "zero_phonon",
        }
    }
    job |= {"bath": monomer([], {})["bath"], "spectra": {"absorption": {"t_max": 50}}}
    model = hopsfarm.prepare(job, ["system.couplings[3,1]", "system.energies[2]"], trajectories=1)
    (path := tmp_path / "fitted.yaml").write_text(job_text(model.job([7, 12100]), path))
    system = load_job(path).system
    assert system.couplings.toarray()[0, :3].tolist() == [0, -50, 7]
    assert system.energies[:3] == pytest.approx([12060, 12160, 12060])


@pytest.mark.slow
def test_the_search_finds_the_assignment_from_nothing():
    job = static_trimer(search=True) | {"system": TRIMER | {"energies": 12550}}
    fit = hopsfarm.fit(job, workers=1)
    assert_near(fit, [12400, 12550, 12700])
    assert [solution.as_good for solution in fit.solutions[:2]] == [True, False]
    assert all(found.sampling_error < 0.5 * found.error for found in fit.parameters.values())


@pytest.mark.slow
def test_two_pigments_that_only_the_energies_tell_apart_give_two_assignments():
    lines = sum(monomer_line(FREQUENCY, energy, 70, 0.4, 77) for energy in (12400, 12700)) * FREQUENCY
    job = monomer(
        [{"signal": "absorption", "rows": measured(lines)}],
        {"system.energies": {"within": 400}},
        chain={"sites": 2},
    )
    job["fit"]["search"] = True
    fit = hopsfarm.fit(job, workers=1)
    found = [[own.value for own in s.parameters.values()] for s in fit.solutions if s.as_good]
    assert np.array(sorted(found)) == pytest.approx(np.array([[12400, 12700], [12700, 12400]]), abs=4)
    assert "several assignments fit" in fit.notes[0]


@pytest.mark.slow
def test_a_dye_dimer_comes_back_through_explicit_levels():
    def dimer(coupling, sigma, **sections):
        system = {
            "hamiltonian": [[18_000, coupling], [coupling, 18_000]],
            "dipoles": [[1, 0, 0], [0.8, 0.6, 0]],
            "positions": [[0, 0, 0], [0, 0, 4]],
            "disorder": {"sigma": sigma},
        }
        drude = {"drude_lorentz": {"reorganization": 150, "gamma": 100}}
        bath = {"temperature": 295, "components": [drude, {"modes": {"rows": [[1400, 0.7]], "gamma": 30}}]}
        return {"system": system, "bath": bath, **sections}

    spectra = {"absorption": {}, "circular_dichroism": {}}
    made = hopsfarm.run(
        dimer(600, 250, spectra=spectra, sampling={"target_error": 0.005, "seed": 7}), workers=1
    )
    axis, data = np.linspace(15_000, 23_000, 161), []
    for seed, (name, power) in enumerate([("absorption", 1), ("circular_dichroism", 2)]):
        line = np.interp(axis, made.signals[name].frequency, made.signals[name].spectrum) * axis**power
        data.append({"signal": name, "rows": measured(line, seed, axis, 0.03)})
    vary = {
        "system.couplings[1,2]": {"min": 300, "max": 900},
        "system.disorder.sigma": {"min": 50, "max": 500},
        "bath.components[2].modes.scale": {"min": 0.5, "max": 1.5},
    }
    job = dimer(520, 200, spectra={"engine": "vibronic"}, fit={"data": data, "vary": vary})
    fit = hopsfarm.fit(job, workers=1)
    assert_near(fit, [600, 250, 1])
    assert all(
        found.error < size for found, size in zip(fit.parameters.values(), [15, 25, 0.03], strict=True)
    )
