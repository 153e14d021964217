"""Hold the H-dimer of Fig. 11 against HEOM, averaged over the disorder by quadrature. Needs QuTiP."""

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


def exact_emission(gap: float, carrier: float) -> np.ndarray:
    sys.path.append(str(FOLDER.parents[1]))
    from tests.exact.heom import Truncation
    from tests.exact.oracle import exact_responses

    dimer = ["system.chain.sites=2", "system.disorder=null", f"system.energies=[{gap / 2}, {-gap / 2}]"]
    job = load_job(FOLDER / "h_aggregate.yaml", [*dimer, "spectra.absorption=null"])
    return exact_responses(job, Truncation(_DEPTH), carrier).signals["fluorescence"]


def main() -> None:
    result = pbi.spectra(Runs(workers=1), "h_aggregate", 2, 2500, None)
    ours = emission(result)
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    # The sign of the gap does not matter, and the mean of the two energies only dephases.
    nodes, weights = nodes[_NODES // 2 :], weights[_NODES // 2 :] / weights.sum()
    weights[1:] *= 2
    responses = [exact_emission(np.sqrt(2) * _SIGMA * node, ours.signal.carrier) for node in nodes]
    dephasing = np.exp(-((_SIGMA * ours.signal.time / (2 * HBAR)) ** 2))
    average = np.tensordot(weights, responses, 1) * dephasing

    exact = replace(ours, signal=replace(ours.signal, response=average))
    origin, side = np.interp(pbi.band_grid(ORIGINS[2]), exact.frequency, exact.spectrum).sum(axis=1)
    heights = np.interp(pbi.band_grid(ORIGINS[2]).mean(axis=1), exact.frequency, exact.spectrum)
    print(f"HEOM, 0-0 over 0-1: heights {heights[0] / heights[1]:.3f}; windows {origin / side:.3f}")
    print(f"HOPS: windows {measured(result, pbi.window_ratio(result, ORIGINS[2]))}")
    gap = abs(ours.spectrum - exact.spectrum).max() / exact.peak
    print(f"largest difference {gap:.1%} of the peak; largest error {ours.error.max() / exact.peak:.1%}")


if __name__ == "__main__":
    main()
