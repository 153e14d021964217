"""Expansions against line shapes from direct quadrature."""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from hopsfarm.bath import Expansion, expand
from hopsfarm.errors import InputError
from hopsfarm.model.bath import Brownian, DrudeLorentz, Exponential, Tabulated
from hopsfarm.simulation.settings import decoded, encoded
from hopsfarm.units import BOLTZMANN
from tests.bath.quadrature import (
    OHMIC,
    ROWS,
    exact_line_shape,
    monomer_responses,
    peaked_table,
    simulated_line_shape,
)

JOB = {"span": 800, "coherence_span": 400, "band": 2500, "width": 200}
PAPER = [DrudeLorentz(35, 50, high_temperature=True)]
NOISE = np.random.default_rng(0).uniform(0.5, 1.5, len(ROWS))

# The components, the temperature, and the most modes that a split may need.
BATHS = {
    "warm Drude": ([DrudeLorentz(35, 50)], 295, 1),
    "fast Drude": ([DrudeLorentz(60, 600)], 295, 1),
    "Drude at 77 K": ([DrudeLorentz(35, 106)], 77, 1),
    "Drude at 4 K": ([DrudeLorentz(35, 100)], 4, 4),
    "Drude at 0 K": ([DrudeLorentz(35, 100)], 0, 6),
    "Drude at a Matsubara frequency": ([DrudeLorentz(35, 2 * np.pi * BOLTZMANN * 20)], 20, 3),
    "underdamped": ([Brownian(40, 280, 100)], 295, 1),
    "underdamped at 0 K": ([Brownian(60, 350, 40)], 0, 4),
    "critically damped": ([Brownian(50, 200, 400)], 77, 3),
    "overdamped": ([Brownian(50, 200, 1000)], 295, 2),
    "Drude and a vibration": ([DrudeLorentz(20, 60), Brownian(60, 350, 40)], 77, 2),
    "exponentials": ([Exponential(2.05e4 - 2.5e3j, 50), Exponential(1.6e6, 100 + 1550j)], None, 2),
    "smooth table": ([Tabulated(ROWS, OHMIC)], 77, 4),
    "noisy table": ([Tabulated(ROWS, OHMIC * NOISE)], 77, 6),
    "table that ends abruptly": ([Tabulated(ROWS[:301], OHMIC[:301])], 295, 8),
    "table of three rows": ([Tabulated(np.array([0, 100, 500.0]), np.array([0, 40, 0.0]))], 295, 6),
}


def monomer_error(components, temperature, expansion):
    times = np.linspace(0, 400, 38)
    exact = partial(exact_line_shape, components, temperature)
    simulated = partial(simulated_line_shape, components, temperature, expansion, band=JOB["band"])
    return abs(monomer_responses(simulated, times, 400) - monomer_responses(exact, times, 400)).max()


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("name", BATHS)
def test_a_few_modes_meet_the_tolerance_and_the_stated_error_is_honest(name, split):
    components, temperature, most_modes = BATHS[name]
    expansion = expand(components, temperature, split=split, **JOB)
    assert expansion.warnings == ()
    assert expansion.error <= 3e-3
    assert monomer_error(components, temperature, expansion) <= 1.2 * expansion.error + 2e-4
    assert len(expansion.g) <= most_modes + (0 if split else 3)
    assert expansion.markov >= 0 and (expansion.gamma.real > 0).all()


def test_a_table_with_fifteen_peaks_is_fitted_within_one_per_cent():
    table = [peaked_table(15)]
    expansion = expand(table, 77, split=True, tolerance=0.01, **JOB)
    assert expansion.warnings == ()
    assert monomer_error(table, 77, expansion) <= 1.2 * expansion.error


def test_a_tighter_tolerance_is_met():
    bath = [DrudeLorentz(35, 106)]
    assert monomer_error(bath, 77, expand(bath, 77, split=True, tolerance=5e-4, **JOB)) <= 6e-4


def test_without_a_split_exponentials_are_kept_to_the_last_bit():
    expansion = expand([*PAPER, Exponential(1.6e6, 100 + 1550j)], 295, split=False, **JOB)
    assert expansion.g.tolist() == [35 * complex(2 * BOLTZMANN * 295, -50), 1.6e6]
    assert expansion.gamma.tolist() == [50, 100 + 1550j]
    assert expansion.markov == 0


def test_without_a_split_an_exponential_is_kept_beside_a_fitted_component():
    expansion = expand([Exponential(1.6e5, 100 + 1550j), DrudeLorentz(35, 106)], 77, split=False, **JOB)
    assert (1.6e5, 100 + 1550j) in zip(expansion.g, expansion.gamma, strict=True)


def test_a_split_leaves_the_hierarchy_only_the_share_that_it_is_to_keep():
    lean, half = (expand(PAPER, 295, split=True, keep=keep, **JOB) for keep in (0, 0.5))
    classical = 2 * 35 * BOLTZMANN * 295
    assert lean.g.imag == pytest.approx([-35 * 50])
    assert abs(lean.g.real) < 0.1 * classical
    assert half.g.real == pytest.approx([classical / 2], rel=0.15)


@pytest.mark.parametrize("components", [[], [DrudeLorentz(0, 50)], [Tabulated(ROWS, 0 * ROWS)]])
def test_a_silent_bath_has_no_modes(components):
    expansion = expand(components, 295, split=True, **JOB)
    assert (len(expansion.g), expansion.markov, expansion.error) == (0, 0, 0)


def test_a_mode_that_grows_is_refused():
    with pytest.raises(InputError, match="positive real part"):
        expand([Exponential(100, -5 + 100j)], None, split=True, **JOB)


def test_the_high_temperature_form_in_the_cold_is_warned_of():
    assert "omit high_temperature" in expand(PAPER, 30, split=True, **JOB).warnings[0]


@pytest.mark.parametrize("split", [True, False])
def test_a_negative_spectrum_is_warned_of_only_if_a_gap_reaches_it(split):
    defect = partial(expand, [DrudeLorentz(50, 50, True)], 295, span=2300, coherence_span=300, band=1500)
    assert defect(width=300, split=split).warnings == ()
    assert defect(width=600, coupling=10, split=split).warnings == ()
    wide = defect(width=600, coupling=50, split=split)
    assert "turns negative" in wide.warnings[0]
    assert 0.01 < wide.error < 0.04  # trajectories differ from HEOM by about 1.7%


def test_an_exponential_that_is_mostly_negative_owns_up_to_its_error():
    bath = [Exponential(3000 - 5000j, 100)]
    expansion = expand(bath, None, split=True, **{**JOB, "width": 0})
    assert "turns negative" in expansion.warnings[0]
    assert 0.01 < monomer_error(bath, None, expansion) <= 1.2 * expansion.error


def test_a_bath_that_no_fit_comes_near_is_refused_with_the_cause():
    with pytest.raises(InputError, match="omit high_temperature"):
        expand([DrudeLorentz(255, 1070, high_temperature=True)], 0, split=True, **JOB)


def test_a_tolerance_out_of_reach_is_warned_of(monkeypatch):
    monkeypatch.setattr("hopsfarm.bath.search.MOST_ADDED_MODES", 1)
    expansion = expand([DrudeLorentz(35, 106)], 77, split=True, tolerance=1e-7, **JOB)
    assert "bath.tolerance" in expansion.warnings[0]
    assert 1e-7 < expansion.error < 3e-3


def test_another_process_finds_the_same_expansion_without_a_slow_import():
    script = f"""
import json, sys
from hopsfarm.bath import expand
from hopsfarm.model.bath import Brownian
from hopsfarm.simulation.settings import encoded
print(json.dumps(encoded(expand([Brownian(50, 200, 400)], 77, split=True, **{JOB}))))
assert "scipy.optimize" not in sys.modules
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    here = expand([Brownian(50, 200, 400)], 77, split=True, **JOB)
    assert encoded(decoded(Expansion, json.loads(output))) == encoded(here)
