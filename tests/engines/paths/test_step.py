"""Half the step, on the same noise, moves no spectrum by more than 0.3%."""

import pytest

from benchmarks.path_step import SYSTEMS
from tests.engines.paths.jobs import shifts_on_tightening
from tests.simulation.jobs import simulation_of


@pytest.mark.parametrize(
    "name", ["J chain", "H chain", "strong coupling", "weak coupling", "mode at the gap"]
)
def test_the_chosen_step_is_short_enough(name):
    job = SYSTEMS[name]
    for moved, error in shifts_on_tightening(simulation_of(job), job, 60).values():
        assert (abs(moved) <= 0.003 + 2 * error).all() and error.max() < 0.001
