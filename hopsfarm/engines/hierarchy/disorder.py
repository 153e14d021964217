"""The kernels draw only independent disorder of the energies. Any other kind is dealt with around them."""

import numpy as np

from hopsfarm import limits, streams
from hopsfarm.model.model import Model
from hopsfarm.model.problem import Problem, Window
from hopsfarm.sharing import shared
from hopsfarm.units import HBAR

_SECONDS_A_COUPLING = 2e-7  # to draw it, and to hand it to the kernels


def obstacle(problem: Problem) -> str | None:
    if problem.system.energy_disorder.correlation and problem.sites > limits.CORRELATED_SITES:
        return (
            "system.disorder.correlation: the hierarchy draws it for all sites at once, and so for at most "
            f"{limits.CORRELATED_SITES:,}"
        )
    return None


def drawing_seconds(problem: Problem) -> float:
    """Of a trajectory, on a typical core."""
    return _SECONDS_A_COUPLING * problem.system.couplings.nnz * bool(problem.system.coupling_disorder)


def without_common(problem: Problem) -> Problem:
    """The shift that all sites share moves no population, and `damping` has its effect on a response."""
    return _without_common(problem) if problem.system.common_disorder else problem


@shared
def _without_common(problem: Problem) -> Problem:
    return problem.on(problem.model.remade(disorder=problem.system.energy_disorder.own, common_disorder=0.0))


def damping(common: float, window: Window) -> np.ndarray:
    return np.exp(-np.square(common * window.spacing * np.arange(window.points) / HBAR) / 2)


def model_of_trajectory(model: Model, seed: int) -> Model:
    """Its snapshot, with correlated disorder already in the energies."""
    own = model.snapshot(model.snapshot_number(seed))
    if not model.system.energy_disorder.correlation:
        return own
    offsets = model.realisation(streams.generator(seed, streams.ENERGIES).standard_normal(model.sites))
    return own.remade(energies=own.system.energies + offsets, disorder=np.zeros(model.sites))
