"""The runs on PBI chains that Figs. 8 and 11 are made of."""

import warnings

import numpy as np
from measures import emission, replicas
from runs import Runs

from hopsfarm import Result
from hopsfarm.analysis.resampling import Jackknife

HUANG_RHYS = 0.66
QUICK_DEPTH = 4
_LONGEST_WHOLE = 10  # sites; longer chains are excited one site at a time
_VIBRATION = 1550.0


def _chain(runs: Runs, sites: int) -> list[str]:
    if sites <= _LONGEST_WHOLE:
        return [f"system.chain.sites={sites}", f"sampling.ket={[list(range(1, sites + 1))]}"]
    loose = runs.choose(["hops.adaptive.delta_s=0.03"], [])
    return [f"system.chain.sites={sites}", "sampling.ket=sites", *loose]


def quick_depth(runs: Runs, sites: int) -> int | None:
    """None leaves the depth to the program, which the quick size affords only up to the dimer."""
    return None if runs.full or sites <= 2 else QUICK_DEPTH


def spectra(runs: Runs, job: str, sites: int, trajectories: int, depth: int | None, tag: str = "") -> Result:
    cap = [f"hops.k_max={depth}", "hops.thermal_split=true"] if depth else []
    return runs.run(job, f"{sites}{tag}", trajectories, *_chain(runs, sites), *cap)


def participation(runs: Runs, sites: int, trajectories: int, depth: int | None, tag: str = "") -> Result:
    """A run of its own: the IPR forbids the thermal split, but needs few trajectories and no t₃."""
    wanted = ["spectra.absorption=null", "spectra.fluorescence={t2: 400, t_max: 4, ipr: true}"]
    cap = [f"hops.k_max={depth}"] if depth else []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the fluorescence response is still")  # its spectrum is not used
        return runs.run("j_aggregate", f"{sites}-ipr{tag}", trajectories, *_chain(runs, sites), *wanted, *cap)


def band_grid(origin: float) -> np.ndarray:
    """(2, points): a window one vibration wide about a 0-0 emission band at `origin`, and about the 0-1."""
    offsets = (np.arange(62) + 0.5) / 62 - 0.5
    return origin + _VIBRATION * np.array([offsets, offsets - 1])


def window_ratio(result: Result, origin: float) -> np.ndarray:
    """Replicas of I₀₀/I₀₁ from the areas in the two windows, which need no fit."""
    areas = replicas(result, emission(result), band_grid(origin)).sum(axis=-1)
    return areas[:, 0] / areas[:, 1]


def ipr_replicas(result: Result) -> np.ndarray:
    sums = Jackknife(result.block_sizes).replicas(emission(result).signal.scalars["ipr"].blocks)
    return sums[:, 0, 0] / sums[:, 1, 0]
