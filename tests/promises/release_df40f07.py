"""Uses every public name, job key, command and flag of release df40f07. Never change it: add a new script."""

import json
import warnings
from contextlib import redirect_stdout
from importlib.metadata import entry_points
from io import StringIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import hopsfarm
from hopsfarm import HopsfarmError, InputError, Result, SignalResult, Stopped, TrajectoryError
from hopsfarm.analysis import Analysis, Measured, SpectrumAnalysis, analyze, plots
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import curves_of
from hopsfarm.cli.main import main
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge

warnings.simplefilter("ignore")
DRUDE = {"drude_lorentz": {"reorganization": 60, "gamma": 80, "high_temperature": False}}
JOB = {
    "system": {
        "chain": {"sites": 2, "coupling": -80, "periodic": False},
        "energies": [12000, 12100],
        "dipoles": [[1, 0, 0], [0.6, 0.8, 0]],
        "positions": [[0, 0, 0], [0, 0, 9]],
        "disorder": {"sigma": 30},
    },
    "bath": {"temperature": 295, "components": [DRUDE]},
    "spectra": {
        "absorption": {"t_max": 160},
        "fluorescence": {"t2": [200, 300], "t_max": 160, "ipr": True, "anisotropy": True},
        "circular_dichroism": {"t_max": 160},
        "linear_dichroism": {"t_max": 160, "axis": [0, 0, 1]},
        "time_step": 8,
        "polarization": "isotropic",
        "resolution": 20,
        "window": "cosine",
    },
    "sampling": {"trajectories": 64, "seed": 1, "keep_responses": True},
}
Path("job.yaml").write_text(json.dumps(JOB))


def command(line, status=0):
    with redirect_stdout(StringIO()) as printed:
        try:
            ended = main(line.split())
        except SystemExit as exit:
            ended = exit.code
    assert ended == status, line
    return printed.getvalue()


def from_python():
    options = {"workers": 1, "checkpoint_every": 30, "max_time": 600, "overwrite": True, "progress": False}
    result = hopsfarm.run("job.yaml", "a.h5", overrides=["sampling.seed=2"], **options)
    assert isinstance(result, Result) and result.complete and result.trajectories == 64
    result = hopsfarm.load("a.h5")
    assert result.relative_error > 0 and result.job["sampling"]["seed"] == 2 and hopsfarm.__version__
    assert result.settings["dt"] > 0 and result.signals["absorption"] is result.absorption
    for name, signal in result.signals.items():
        assert isinstance(signal, SignalResult) and signal.time[-1] == 160 and signal.window == "cosine"
        np.testing.assert_allclose(signal.spectrum_of(signal.response), signal.spectrum, atol=1e-9)
        np.testing.assert_allclose(result.responses(name).mean(axis=0), signal.response, atol=1e-9)
        assert signal.spectrum_error.shape[-1:] == signal.frequency.shape and signal.carrier and signal.units
        assert signal.response_error.shape == signal.blocks.shape[1:] and len(signal.error_history)
    assert 1 <= result.fluorescence.scalars["ipr"].value[0] <= 2 and list(result.fluorescence.t2) == [
        200,
        300,
    ]
    fields = {"index", "ket", "bra", "seed", "weight", "cpu_time", "sites", "auxiliaries"}
    assert fields | {"ipr", "amplitude", "phase"} == set(result.records().dtype.names)

    linear = hopsfarm.run(JOB, "linear.h5", overrides=["spectra.fluorescence=null"], workers=1)
    assert set(linear.records().dtype.names) == fields and set(result.settings) == set(linear.settings)
    assert all(issubclass(error, HopsfarmError) for error in (InputError, Stopped, TrajectoryError))
    try:
        hopsfarm.run({})
    except InputError:
        return result
    raise AssertionError("an empty job ran")


def analysed(result):
    analysis = analyze(result, huang_rhys=0.5, vibration=1000)
    emission = analysis.spectrum("fluorescence", t2=300)
    assert isinstance(analysis, Analysis) and isinstance(emission, SpectrumAnalysis)
    assert isinstance(emission.stokes_shift, Measured) and emission.peaks[0].position.value > 11000
    assert json.dumps(analysis.to_dict()) and emission.ipr.error and emission.anisotropy
    axes, axis, curves = (
        Figure().subplots(),
        Axis("nm", 10.0),
        curves_of(result, ["fluorescence"], [200, 300]),
    )
    curve, records = curves[-1], result.records()
    plots.draw_spectrum(axes, curve, axis, normalize=True, scale=2, label=curve.title)
    plots.draw_series(axes, curves, axis, normalize=True)
    plots.draw_bands(axes, emission.bands, axis, scale=1 / curve.peak)
    plots.draw_measured(axes, curve.frequency, curve.spectrum, axis, 1.0)
    plots.draw_response(axes, curve, normalize=True)
    plots.draw_error_history(axes, result, curve)
    plots.draw_scalar(axes, result.fluorescence, "ipr")
    plots.draw_amplitudes(axes, records, curve, 100.0)
    plots.draw_phases(axes, records, curve)
    assert 700 < Axis("nm").limits(curves_of(result))[0] < 830
    options = Options(
        tolerance=0.5, normalize=True, target_error=0.1, trajectories=16, rounds=1, max_time=60, workers=1
    )
    study = converge("job.yaml", ["sampling.seed=5"], options)
    assert study.verdict and study.bias.absolute.size < 0.5 and study.forecast and study.keys == {}


def job_keys():
    Path("h.csv").write_text("i;a;b\n1;1,5;0,01\n2;0,01;1,51\n")
    Path("pairs.txt").write_text("1 2 -80\n")
    Path("w.csv").write_text("0,0\n50,40\n100,50\n300,20\n800,0\n")
    table = "file: h.csv, unit: eV, columns: [1, 2], layout: matrix, header: true, index: true, decimal: ','"
    for overrides in (
        ["system.chain=null", f"system.hamiltonian={{{table}}}", "system.disorder={fwhm: [50, 60]}"],
        ["system.chain=null", "system.hamiltonian={file: pairs.txt, layout: pairs}", "sampling.ket=sites"],
        ["system.chain=null", "system.lattice={shape: [2, 1], coupling: [-50, 0], periodic: false}"],
        ["system.chain=null", "system.point_dipoles={screening: 0.8, cutoff: 20}", "sampling.bra=same"],
        [
            "bath.components=[{brownian: {huang_rhys: 0.2, frequency: 300, gamma: 200}}]",
            "bath.tolerance=0.02",
        ],
        ["bath.overrides=[{sites: [2], components: [{tabulated: w.csv}]}]", "bath.tolerance=0.05"],
        ["bath.components=[{exponential: {g: 9000-900j, gamma: 80}}]", "sampling.bra={neighbors: 1}"],
        ["sampling.ket=[[1]]", "sampling.bra={strongest: 2, ranking: absorption, trajectories: 2}"],
        ["spectra.polarization={excite: [1, 1j, 0], detect: [0, 1, 0]}", "spectra.window=none"],
        ["hops={dt: 4, k_max: 4, thermal_split: false, equations: plain, tighten: 2, memory_limit: 1}"],
        ["hops.adaptive={delta_a: 1e-3, delta_s: 1e-3, update_every: 2, discard: 0.1}"],
    ):
        short = ["sampling={trajectories: 2, target_error: 0.5}", "spectra.fluorescence={t2: 40, t_max: 40}"]
        result = hopsfarm.run("job.yaml", "keys.h5", overrides=short + overrides, workers=1, overwrite=True)
        assert result.trajectories == 2 and result.absorption.response[0].real > 0


def commands():
    assert entry_points(group="console_scripts")["hopsfarm"].load()
    assert hopsfarm.__version__ in command("--version") and "properties" in json.loads(command("schema"))
    assert "valid job" in command("check job.yaml --set sampling.seed=3 --trial 0.1 --workers 2")
    flags = "--tolerance 0.5 --normalize --target-error 0.1 --trajectories 16 --rounds 1 --max-time 0:01:00"
    assert json.loads(command(f"converge job.yaml {flags} --json --workers 1 --set sampling.seed=3"))[
        "verdict"
    ]
    command(
        "run job.yaml --output b.h5 --set sampling.seed=3 --workers 1 --checkpoint-every 5"
        " --max-time 600 --overwrite"
    )
    command("run job.yaml --output b.h5 --workers 1", status=2)
    assert "complete" in command("status a.h5 b.h5")
    command("merge a.h5 b.h5 --output c.h5 --overwrite")
    assert json.loads(command("analyze c.h5 --json --huang-rhys 0.5 --vibration 1000"))["trajectories"] == 128
    Path("m.csv").write_text("800,0,1\n820,0,3\n840,0,2\n")
    measured = "--measured absorption=m.csv --measured-unit nm --measured-columns 1 3"
    view = "--axis nm --shift 5 --normalize --range 780 880 --t2 200 --bands --label a --label b"
    command(f"plot a.h5 b.h5 --kind spectra --output p.svg {view} {measured}")
    for kind in "series", "response", "error", "histograms", "scalars":
        command(f"plot c.h5 --kind {kind}")
        assert Path(f"c-{kind}.png").stat().st_size
    assert "x absorption" in command("export c.h5 --output - --axis eV --shift 5 --normalise --label x")
    for kind in "spectra", "response", "scalars", "records":
        command(f"export c.h5 --kind {kind}")
        assert Path(f"c-{kind}.csv").stat().st_size


if __name__ == "__main__":
    analysed(from_python())
    job_keys()
    commands()
    print("all is as it was")
