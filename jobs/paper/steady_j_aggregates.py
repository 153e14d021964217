"""Fig. 8's coherence number from steady emission: python jobs/paper/steady_j_aggregates.py [SITES]...

The paper's two exponentials have no temperature, and so no equilibrium. Here they are the Drude term and the
Brownian mode that they stand for.
"""

import sys

import numpy as np
import pbi

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.analysis.curves import curves_of
from hopsfarm.analysis.resampling import Jackknife

MODE = {"brownian": {"huang_rhys": pbi.HUANG_RHYS, "frequency": 1550, "gamma": 200}}
JOB = {
    "system": {"chain": {"sites": 1, "coupling": -300}, "disorder": {"sigma": 300}},
    "bath": {
        "temperature": 298,
        "components": [{"drude_lorentz": {"reorganization": 50, "gamma": 50}}, MODE],
    },
    "spectra": {"steady_fluorescence": {"t_max": 100}, "window": "none"},
    "sampling": {"target_error": 0.02, "seed": 1},
}

if __name__ == "__main__":
    for sites in sys.argv[1:] or (1, 2, 4, 10, 100):
        result = hopsfarm.run(JOB, overrides=[f"system.chain.sites={sites}"], workers=1)
        (found,), (curve,), jackknife = (
            analyze(result).spectra,
            curves_of(result),
            Jackknife(result.block_sizes),
        )
        assert found.bands and found.bands.band_00 and found.coherence_number
        grid = pbi.band_grid(found.bands.band_00.position.value)
        areas = np.array(
            [
                np.interp(grid, curve.frequency, one).sum(axis=1)
                for one in jackknife.replicas(curve.block_spectra)
            ]
        )
        windows = jackknife.measured(pbi.HUANG_RHYS * areas[:, 0] / areas[:, 1])
        number = found.coherence_number
        print(f"N = {sites}: S² {number.paper}; S {number.spano}; windows {windows}", flush=True)
