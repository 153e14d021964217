"""The reported error is the scatter between runs."""

import numpy as np
import pytest

from hopsfarm.farm.memory import average
from tests.simulation.jobs import chain, simulation


@pytest.mark.slow
def test_the_scatter_over_seeds_is_the_standard_error():
    system = chain(3, dipoles=[[1, 0, 0], [0.5, 1, 0], [0, 0.3, 0.6]], disorder={"sigma": 50})
    runs = [
        average(simulation(system, ket="sites", bra="sites", seed=seed), 200, workers=1) for seed in range(24)
    ]
    for name in ("absorption", "fluorescence"):
        for quantity in ("response", "spectrum"):
            values = np.array([getattr(run.signals[name], quantity) for run in runs])
            errors = np.array([getattr(run.signals[name], f"{quantity}_error") for run in runs])
            ratio = np.sqrt(values.var(axis=0, ddof=1).sum() / np.mean(errors**2, axis=0).sum())
            assert ratio == pytest.approx(1, abs=0.25)
