"""With `hops` omitted, the trajectories average to what HEOM gives."""

import numpy as np
import pytest

from tests.exact.stored import NAMES, load_case
from tests.simulation.jobs import assert_agrees, mean_and_error, ratio_and_error, samples, simulation_of


@pytest.mark.parametrize("name", NAMES)
def test_the_defaults_agree_with_heom(name):
    case = load_case(name)
    task = simulation_of(case.job)
    drawn = samples(task, 2000)
    for signal in task.signals:
        exact = np.atleast_2d(case.response(signal.name, signal.carrier))
        mean, error = map(np.atleast_2d, mean_and_error(drawn, signal.name))
        for row, curve in enumerate(exact):
            assert_agrees((mean[row], error[row]), curve, widest=0.08)
    if "anisotropy" in case.signals:
        assert_agrees(ratio_and_error(drawn, "anisotropy"), case.signals["anisotropy"])
