"""The factors of a measurement, and the steady Stokes shift, on a monomer whose lines are known."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.export import spectrum_columns
from hopsfarm.cli.main import main
from hopsfarm.units import BOLTZMANN
from tests.engines.paths.jobs import drude, job_of
from tests.simulation.jobs import chain

REORGANIZATION, ENERGY = 300, 15000
VARIANCE = 2 * REORGANIZATION * BOLTZMANN * 300


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """So slow a bath gives two Gaussians, 2λ apart."""
    job = job_of(chain(1, energies=ENERGY), 300, [drude(REORGANIZATION, 0.5)], 200, window="none")
    return hopsfarm.run(
        job, tmp_path_factory.mktemp("monomer") / "m.h5", overrides=["sampling.trajectories=2"], workers=1
    )


def test_the_steady_stokes_shift_is_twice_the_reorganization_and_the_factors_lessen_it(result):
    assert analyze(result).spectrum("steady_fluorescence").stokes_shift.value == pytest.approx(600, abs=1)
    # The factor ωⁿ moves a Gaussian's peak by nσ²/ω.
    moved = VARIANCE * (1 / ENERGY - 3 / (ENERGY - 600))
    weighted = analyze(result, weighted=True).spectrum("steady_fluorescence")
    assert weighted.stokes_shift.value == pytest.approx(600 + moved, abs=1)


def test_a_photon_count_is_the_same_on_every_axis_and_an_extinction_has_no_jacobian(result):
    frequency, absorption, _, emission, _ = spectrum_columns(result).values()
    for unit in "cm-1", "eV", "nm":
        along, extinction, _, count, _ = spectrum_columns(result, Axis(unit, weighted=True)).values()
        assert np.trapezoid(count, along) == pytest.approx(
            np.trapezoid(emission * frequency**3, frequency), 1e-3
        )
        assert extinction.max() == pytest.approx((absorption * frequency).max())


def test_relative_energies_need_a_shift(result, tmp_path, capsys):
    plot = ["plot", str(result.path), "--output", str(tmp_path / "m.png"), "--weighted", "--normalize"]
    assert main([*plot, "--shift", str(-ENERGY)]) == 2
    assert "--shift" in capsys.readouterr().err
    assert main([*plot, "--axis", "nm"]) == 0
