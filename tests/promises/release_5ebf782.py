"""Uses the job keys, values and stored names that release 5ebf782 added. Never change it."""

import warnings

import numpy as np

import hopsfarm
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge

warnings.simplefilter("ignore")
DRUDE = {"drude_lorentz": {"reorganization": 60, "gamma": 100}}
JOB = {
    "system": {"chain": {"sites": 2, "coupling": -80}, "energies": [12000, 12100]},
    "bath": {"temperature": 295, "components": [{"renger_marcus": {"huang_rhys": 0.5}}]},
    "spectra": {"fluorescence": {"t2": [150, 300], "t_max": 60}, "time_step": 10, "engine": "hybrid"},
    "sampling": {"trajectories": 8, "seed": 1},
}
CHAIN = ["system={chain: {sites: 100, coupling: -30}}", f"bath.components=[{DRUDE}]"]
MAPS = "spectra.fluorescence=null", "spectra.two_dimensional={t1_max: 20, t2: 100, t_max: 20}"


def run(*overrides):
    return hopsfarm.run(JOB, "result.h5", overrides=overrides, workers=1, overwrite=True)


def hybrid():
    result = run("spectra.fluorescence.anisotropy=true", "spectra.fluorescence.regions=[[1], [2]]")
    assert result.settings["engines"] == {"fluorescence": "hybrid"} and result.settings["hybrid"]["step"] > 0
    assert result.settings["dt"] > 0 and result.settings["paths"] is result.settings["maps"] is None
    parts = sum(result.signals[f"fluorescence/regions/{k}"].response for k in (1, 2))
    np.testing.assert_allclose(parts, result.fluorescence.response, atol=1e-5)
    np.testing.assert_allclose(result.fluorescence.scalars["anisotropy"].value, 0.4, atol=0.3)
    assert np.isnan(result.records()["ipr"]).all()
    assert run("spectra.engine=hierarchy").settings["engines"] == {"fluorescence": "hybrid"}
    assert run("spectra.engine=auto", "hops.k_max=2").settings["engines"] == {"fluorescence": "hierarchy"}

    patched = run(*CHAIN, "hops.tighten=2")
    assert 0 < patched.settings["hybrid"]["sites"] < 100 and patched.records()["sites"].max() < 100
    assert {"bias/fluorescence", "bias/probed"} <= set(patched.series)
    study = converge(JOB, options=Options(trajectories=8, rounds=1, workers=1))
    assert "hybrid step" in [finding.setting for finding in study.rounds[0].findings]


def maps():
    assert run(*MAPS).settings["maps"]["engine"] == "hybrid"
    result = run(*CHAIN, *MAPS, "spectra.two_dimensional.patch=6", "spectra.engine=paths")
    spectrum = result.series["two_dimensional/spectrum"]
    assert spectrum.attributes["patch"] == 6 and spectrum.tails == "watched"
    assert {"bias/two_dimensional/spectrum", "bias/two_dimensional/probed"} <= set(result.series)
    assert "two_dimensional/bleach/rephasing" not in result.series


if __name__ == "__main__":
    hybrid()
    maps()
    print("all is as it was")
