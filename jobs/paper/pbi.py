"""The runs on PBI chains that Figs. 8 and 11 are made of."""

import warnings

import numpy as np
from measures import emission, replicas
from runs import Runs

from hopsfarm import Result

HUANG_RHYS = 0.66
_LONGEST_WHOLE = 10  # sites; longer chains are excited one site at a time
_VIBRATION = 1550.0


def _chain(sites: int) -> list[str]:
    ket = [list(range(1, sites + 1))] if sites <= _LONGEST_WHOLE else "sites"
    return [f"system.chain.sites={sites}", f"sampling.ket={ket}"]


def spectra(runs: Runs, job: str, sites: int, trajectories: int) -> Result:
    return runs.run(job, str(sites), trajectories, *_chain(sites))


def participation(runs: Runs, sites: int, trajectories: int) -> Result:
    """A run of its own: the IPR forbids the thermal split, but needs few trajectories and no t₃."""
    wanted = ["spectra.absorption=null", "spectra.fluorescence={t2: 400, t_max: 4, ipr: true}"]
    with warnings.catch_warnings():
        # t₃ is not used.
        warnings.filterwarnings("ignore", "the fluorescence response is still|.*looks like ps")
        return runs.run("j_aggregate", f"{sites}-ipr", trajectories, *_chain(sites), *wanted)


def band_grid(origin: float) -> np.ndarray:
    """(2, points): a window one vibration wide about a 0-0 emission band at `origin`, and about the 0-1."""
    offsets = (np.arange(62) + 0.5) / 62 - 0.5
    return origin + _VIBRATION * np.array([offsets, offsets - 1])


def window_ratio(result: Result, origin: float) -> np.ndarray:
    """Replicas of I₀₀/I₀₁ from the areas in the two windows, which need no fit."""
    areas = replicas(result, emission(result), band_grid(origin)).sum(axis=-1)
    return areas[:, 0] / areas[:, 1]
