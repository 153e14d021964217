"""Uses the public names, job keys, commands and flags that release 46c277f added. Never change it."""

import json
import warnings
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import curves_of
from hopsfarm.cli.main import main

warnings.simplefilter("ignore")
DRUDE = {"drude_lorentz": {"reorganization": 35, "gamma": 80}}
JOB = {
    "system": {
        "chain": {"sites": 2, "coupling": -80},
        "energies": [12000, 12100],
        "energies_are": "zero_phonon",
    },
    "bath": {"temperature": 295, "components": [DRUDE]},
    "spectra": {"absorption": {"t_max": 80}, "time_step": 10, "engine": "paths"},
    "sampling": {"trajectories": 4, "seed": 1},
}
Path("job.yaml").write_text(json.dumps(JOB))


def command(line, status=0):
    with redirect_stdout(StringIO()):
        assert main(line.split()) == status, line


def run(output, *overrides):
    options = {"workers": 1, "overwrite": True, "all_records": True, "comm": None}
    return hopsfarm.run("job.yaml", output, overrides=overrides, **options)


def emission():
    result = run("steady.h5", "spectra.absorption={}", "spectra.steady_fluorescence={t_max: 80}")
    assert result.settings["engines"] == {"absorption": "paths", "steady_fluorescence": "paths"}
    assert result.signals["steady_fluorescence"].tails in ("watched", "heavy")
    assert json.dumps(analyze(result, weighted=True).to_dict())
    assert 700 < Axis("nm", weighted=True).limits(curves_of(result))[0] < 830
    command("analyze steady.h5 --weighted --shift 5")
    command("export steady.h5 --weighted")


def dynamics():
    result = run(
        "dynamics.h5",
        "spectra={fluorescence: {t2: [40, 80], t_max: 40, regions: [[1], [2]]}, engine: hierarchy}",
        "dynamics={start: 1, t_max: 80, time_step: 20, groups: [[1], [2]]}",
        "system.decay=[{sites: [2], lifetime: 500}]",
        "hops.levels=false",
    )
    total = sum(result.series[f"dynamics/{name}"].value.sum(axis=0) for name in ("population", "trapped"))
    np.testing.assert_allclose(total, 1, atol=1e-3)
    parts = sum(result.signals[f"fluorescence/regions/{k}"].response for k in (1, 2))
    np.testing.assert_allclose(parts, result.fluorescence.response, atol=1e-5)
    for start in "{exciton: 2}", "light":
        result = run(
            "start.h5", "spectra=null", f"dynamics={{start: {start}, t_max: 20}}", "hops.levels=false"
        )
        np.testing.assert_allclose(result.series["dynamics/population"].value.sum(axis=0), 1, atol=1e-3)
    for kind in "populations", "map", "kinetics --axis nm --at 810 825", "streak":
        command(f"plot dynamics.h5 --output p.svg --kind {kind}")
    for kind in "populations", "kinetics --at 12000":
        command(f"export dynamics.h5 --output - --kind {kind}")


def maps():
    keys = "t1_max: 40, t2: [0, 20], t_max: 40, pulses: magic, pathways: [bleach, stimulated_emission]"
    result = run("maps.h5", "spectra.absorption=null", f"spectra.two_dimensional={{{keys}}}")
    spectrum, echo = (result.series[f"two_dimensional/{name}"] for name in ("spectrum", "bleach/rephasing"))
    assert echo.value.shape == echo.error.shape == echo.blocks.shape[1:] == (2, 5, 5)
    assert list(spectrum.coordinates["t2"].values) == [0, 20] and spectrum.value.max() > 0
    for kind in "2d --normalize", "2d-cuts", "2d-peaks", "pump-probe":
        command(f"plot maps.h5 --output p.svg --kind {kind}")
    for kind in "2d", "2d-response", "pump-probe":
        command(f"export maps.h5 --output - --kind {kind}")


def job_keys():
    atoms = [("MG", 0, 0), ("NB", -2, 0), ("ND", 2, 0), ("NA", 0, 2), ("NC", 0, -2)]
    Path("two.pdb").write_text(
        "".join(
            f"HETATM{5 * k + i + 1:5} {name:^4}ABCL A{k + 1:4}    {x:8.3f}{y:8.3f}{9 * k:8.3f}  1.00  0.00\n"
            for k in range(2)
            for i, (name, x, y) in enumerate(atoms)
        )
    )
    Path("frames.txt").write_text("0 12000 -80 12100\n1 12030 -70 12080\n2 11990 -85 12120\n")
    Path("sites.csv").write_text("E,x,y,z\n12000,1,0,0\n12100,0,1,0\n")
    np.savetxt("gap.dat", 100 * np.convolve(np.random.default_rng(0).normal(size=4000), np.ones(25) / 5))
    pigment = "{BCL: {dipole: 6, energy: 12000, axis: [NB, ND], center: [MG]}}"
    structure = f"file: two.pdb, pigments: {pigment}, chains: [A], assembly: false, models: 1, alternate: A"
    densities = (
        "modes: {rows: [[200, 0.05], [350, 0.02]], gamma: 20}",
        "renger_marcus: {huang_rhys: 0.3}",
        "log_normal: {huang_rhys: 0.2, frequency: 40, sigma: 0.7}",
        "power_law: {reorganization: 10, cutoff: 100, exponent: 1}",
        "tabulated: {rows: [[0, 0], [50, 40], [300, 20], [800, 0]], reorganization: 10}",
        "energy_trajectory: {file: gap.dat, time_step: 2, temperature: 300, max_lag: 400}",
    )
    for overrides in (
        [f"bath.components=[{', '.join(densities)}]"],
        ["system={hamiltonian: {file: frames.txt, layout: triangle, snapshots: true, index: true}}"],
        [
            "system={hamiltonian: {rows: [-80], layout: lower_triangle, diagonal: false}}",
            "system.energies={file: sites.csv, columns: E, as_written: true}",
            "system.dipoles={rows: [1, 0, 0, 1, 0, 0], layout: by_component, unit: au}",
        ],
        [
            f"system={{structure: {{{structure}, as_written: true}}, point_dipoles: {{screening: 0.8}}}}",
            "system.energies={BCL/2: 12100}",
            f"bath.overrides=[{{sites: [A/BCL/1], components: [{json.dumps(DRUDE)}]}}]",
        ],
    ):
        result = run("keys.h5", *overrides)
        assert result.trajectories == 4 and result.absorption.response[0].real > 0
    assert result.site_labels == ("A/BCL/1", "A/BCL/2")
    command("export keys.h5 --kind sites")


def commands():
    command("compile job.yaml")
    command("scan job.yaml --vary bath.temperature=200,300 --output points --workers 1 --all-records")
    assert hopsfarm.load("points/bath.temperature=200.h5").complete
    Path("stop").touch()
    command("run job.yaml --workers 1 --stop-file stop", status=75)


if __name__ == "__main__":
    for part in emission, dynamics, maps, job_keys, commands:
        part()
    print("all is as it was")
