"""Hold the dimers of Figs. 8 and 11 against HEOM, averaged over the disorder by quadrature. Needs QuTiP."""

import sys
from dataclasses import replace

import numpy as np
import pbi
from h_aggregates import ORIGINS
from measures import emission, measured
from runs import FOLDER, Runs

from hopsfarm.job import load_job
from hopsfarm.units import HBAR

_SIGMA, _DEPTH, _NODES = 300.0, 8, 9


def exact_emission(job_name: str, gap: float, carrier: float) -> np.ndarray:
    sys.path.append(str(FOLDER.parents[1]))
    from tests.exact.heom import Truncation
    from tests.exact.oracle import exact_responses

    dimer = ["system.chain.sites=2", "system.disorder=null", f"system.energies=[{gap / 2}, {-gap / 2}]"]
    job = load_job(FOLDER / f"{job_name}.yaml", [*dimer, "spectra.absorption=null"])
    return exact_responses(job, Truncation(_DEPTH), carrier).signals["fluorescence"]


def compare(job_name: str, trajectories: int, origin: float) -> None:
    result = pbi.spectra(Runs(workers=1), job_name, 2, trajectories)
    ours = emission(result)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    # The sign of the gap does not matter, and the mean of the two energies only dephases.
    nodes, weights = nodes[_NODES // 2 :], weights[_NODES // 2 :] / weights.sum()
    weights[1:] *= 2
    responses = [exact_emission(job_name, np.sqrt(2) * _SIGMA * node, ours.signal.carrier) for node in nodes]
    dephasing = np.exp(-((_SIGMA * ours.signal.time / (2 * HBAR)) ** 2))
    average = np.tensordot(weights, responses, 1) * dephasing

    for name, response in ("no disorder", responses[0]), ("with disorder", average):
        exact = replace(ours, signal=replace(ours.signal, response=response))
        bands = np.interp(pbi.band_grid(origin), exact.frequency, exact.spectrum)
        heights, areas = bands.max(axis=1), bands.sum(axis=1)
        print(f"HEOM, {name}: heights {heights[0] / heights[1]:.3f}; windows {areas[0] / areas[1]:.3f}")
    print(f"HOPS: windows {measured(result, pbi.window_ratio(result, origin))}")
    gap = abs(ours.spectrum - exact.spectrum).max() / exact.peak
    print(f"largest difference {gap:.1%} of the peak; largest error {ours.error.max() / exact.peak:.1%}")


if __name__ == "__main__":
    compare("j_aggregate", 1500, -1400.0)
    compare("h_aggregate", 2000, ORIGINS[2])
