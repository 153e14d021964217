"""Absolute units, against the textbook's constants, and the analysis of baths that sites share."""

import json

import numpy as np
import pytest

import hopsfarm
from hopsfarm.analysis import analyze, transient_absorption
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.bands import Vibration, bath_vibration
from hopsfarm.analysis.export import spectrum_columns
from hopsfarm.cli.main import main
from hopsfarm.job import load_job

ENERGY, DIPOLE, SIGMA = 15_000, 5.0, 100
DIPOLE_STRENGTH = 9.186e-3  # D² for each M⁻¹cm⁻¹ of ∫ ε dω/ω
ROTATIONAL_STRENGTH = 2.296e-3  # the same of Δε
EINSTEIN = 3.1362e-7  # s⁻¹ for each D² cm⁻³


def run(system, *signals, output=None, sections=None, **spectra):
    job = {
        "system": {"energies": ENERGY, "disorder": {"sigma": SIGMA}, **system},
        "bath": {"temperature": 295, "components": []},
        "spectra": {name: {"t_max": 400} for name in signals} | {"window": "none", **spectra},
        "sampling": {"trajectories": 32},
    }
    return hopsfarm.run(job | (sections or {}), output, workers=1)


@pytest.fixture(scope="module")
def monomer(tmp_path_factory):
    system = {"chain": {"sites": 1}, "dipoles": [0, 0.6 * DIPOLE, 0.8 * DIPOLE]}
    output = tmp_path_factory.mktemp("absolute") / "monomer.h5"
    dichroism = {"t_max": 400, "axis": [0, 3, 4]}
    return run(system, "absorption", "steady_fluorescence", output=output, linear_dichroism=dichroism)


@pytest.mark.parametrize("index", [1, 1.4])
def test_the_extinction_gives_back_the_dipole(monomer, index):
    columns = spectrum_columns(monomer, Axis(absolute=True, refractive_index=index))
    frequency, extinction = columns["wavenumber (cm-1)"], columns["absorption (M-1 cm-1)"]
    strength = DIPOLE_STRENGTH * index * np.trapezoid(extinction / frequency, frequency)
    assert strength == pytest.approx(DIPOLE**2, rel=1e-3)
    # Along its dipole a pigment absorbs three times as much as at random, and across it nothing.
    assert columns["linear dichroism (M-1 cm-1)"].max() == pytest.approx(3 * extinction.max(), rel=1e-3)


@pytest.mark.parametrize("index", [1, 1.4])
def test_a_monomer_has_einsteins_lifetime_which_is_the_area_of_its_emission_on_any_axis(monomer, index):
    rate = EINSTEIN * index * DIPOLE**2 * (ENERGY**3 + 3 * ENERGY * SIGMA**2)
    found = analyze(monomer, absolute=True, refractive_index=index).spectrum("steady_fluorescence")
    assert found.radiative_lifetime.value == pytest.approx(1e15 / rate, rel=1e-3)
    for unit, per in ("cm-1", "cm"), ("nm", "nm-1"), ("eV", "eV-1"):
        axis = Axis(unit, absolute=True, refractive_index=index)
        columns = spectrum_columns(monomer, axis)
        area = np.trapezoid(columns[f"steady fluorescence (ns-1 {per})"], columns[axis.label])
        assert area == pytest.approx(1e-9 * rate, rel=1e-3)
    assert analyze(monomer).spectrum("steady_fluorescence").radiative_lifetime is None


@pytest.mark.parametrize("index", [1, 1.4])
def test_the_lobes_of_a_dimer_give_back_rosenfelds_rotational_strengths(index):
    """Seen along their axis, the farther dipole is turned clockwise, so the red lobe is positive."""
    dipoles = DIPOLE * np.array([[1, 0, 0], [0.6, 0.8, 0]])
    positions, coupling = np.array([[0, 0, 0], [0, 0, 8]]), 600
    system = {"chain": {"sites": 2, "coupling": coupling}, "dipoles": dipoles, "positions": positions}
    result = run(system, "circular_dichroism")
    frequency, dichroism, _ = spectrum_columns(result, Axis(absolute=True, refractive_index=index)).values()
    twist = 1e-8 * (positions[1] - positions[0]) @ np.cross(*dipoles)
    for side in -1, 1:
        lobe = side * (frequency - ENERGY) > 0
        found = ROTATIONAL_STRENGTH * np.trapezoid((dichroism / frequency)[lobe], frequency[lobe])
        assert found == pytest.approx(-side * np.pi / 2 * (ENERGY + side * coupling) * twist, rel=0.015)


@pytest.mark.parametrize("pump", [{}, {"excitation": {"frequency": ENERGY - 150, "fwhm": 400}}])
def test_one_excitation_bleaches_one_pigment_and_stimulates_as_much_emission_whatever_the_pump(pump):
    system = {"chain": {"sites": 1}, "dipoles": [DIPOLE, 0, 0]}
    sections, waits = pump | {"sampling": {"trajectories": 256}}, {"t2": 100, "t_max": 300}
    result = run(system, "absorption", sections=sections, pump_probe=waits)
    change = transient_absorption(result, Axis(absolute=True))
    strength = DIPOLE_STRENGTH * np.trapezoid(change.value[0] / change.frequency, change.frequency)
    noise = 4 * result.signals["pump_probe"].relative_error[0] + 1e-3
    assert noise < 0.25 and strength == pytest.approx(-2 * DIPOLE**2, rel=noise)


def test_the_emission_after_a_wait_has_the_same_lifetime():
    result = run({"chain": {"sites": 1}, "dipoles": [DIPOLE, 0, 0]}, fluorescence={"t2": 100, "t_max": 300})
    lifetime = analyze(result, absolute=True).spectra[0].radiative_lifetime
    assert lifetime.value == pytest.approx(1e15 / (EINSTEIN * DIPOLE**2 * ENERGY**3), rel=1e-3)


def test_the_commands_take_the_flag(monomer, tmp_path, capsys):
    file, flags = str(monomer.path), ["--absolute", "--refractive-index", "1.33"]
    assert main(["analyze", file, "--json", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    peak = DIPOLE**2 * ENERGY / (DIPOLE_STRENGTH * 1.33 * SIGMA * np.sqrt(2 * np.pi))
    assert found["spectra"][0]["peaks"][0]["height"]["value"] == pytest.approx(peak, rel=2e-3)
    assert "whole system" in found["notes"][-1]
    assert main(["plot", file, *flags, "--axis", "nm", "--output", str(tmp_path / "a.svg")]) == 0
    assert "M$^{-1}$" in monomer.plot(axis=Axis(absolute=True)).axes[0].get_ylabel()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--refractive-index 1.4", "is for --absolute"),
        ("--absolute --refractive-index 0.5", "1 or more"),
        ("--absolute --normalize", "would undo --absolute"),
        ("--absolute --kind response", "--absolute and --normalize are for"),
        (f"--absolute --shift -{ENERGY}", "--absolute: the absorption lies at"),
    ],
)
def test_what_cannot_be_absolute_is_refused(monomer, capsys, flags, words):
    assert main(["export", str(monomer.path), "--output", "-", *flags.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_monomer_in_a_shared_bath_radiates_as_a_monomer():
    drude = [{"drude_lorentz": {"reorganization": 800, "gamma": 60}}]
    bath = {"temperature": 295, "components": [], "shared": [{"components": drude, "sites": {1: 0.5}}]}
    (found,) = analyze(run({"chain": {"sites": 1}}, "steady_fluorescence", sections={"bath": bath})).spectra
    assert found.radiative_rate.value == pytest.approx(1, abs=2e-3)


def mode(frequency, huang_rhys):
    return [{"brownian": {"huang_rhys": huang_rhys, "frequency": frequency, "gamma": 20}}]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ({"peierls": {"components": mode(1500, 2)}}, Vibration(1000, 0.5)),
        ({"shared": [{"components": mode(1500, 2), "sites": {1: 0.1, 2: 0.1}}]}, Vibration(1000, 0.5)),
        ({"shared": [{"components": mode(1500, 2), "sites": [1, 2]}]}, Vibration(1500, None)),
        ({"correlation": {"matrix": [[1, 0.5], [0.5, 1]]}}, Vibration(1000, None)),
    ],
)
def test_the_vibration_is_the_strongest_that_shifts_a_site_and_has_an_s_only_if_private(more, expected):
    job = {
        "system": {"chain": {"sites": 2, "coupling": 100}},
        "bath": {"temperature": 295, "components": mode(1000, 0.5), **more},
        "spectra": {"absorption": {}},
        "sampling": {"trajectories": 2},
    }
    assert bath_vibration(load_job(job).bath) == expected
