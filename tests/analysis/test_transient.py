"""Transient absorption as an experiment shows it, on a result with a closed form."""

import os
import subprocess
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from scipy.stats import exponnorm

import hopsfarm
from hopsfarm.analysis import analyze, transient_absorption
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.figures import FIGURES
from hopsfarm.analysis.plots import View
from hopsfarm.analysis.transport import analyze_dynamics
from hopsfarm.cli.main import main
from hopsfarm.errors import InputError
from hopsfarm.results.result import SeriesResult
from hopsfarm.signals.dynamics import POPULATION, TRAPPED
from hopsfarm.task import Coordinate
from tests.analysis import transients as known
from tests.analysis.test_commands import table
from tests.analysis.transients import BLUE, DELAYS, HEIGHT, INDUCED, RED, delta_a, transferred

SIGMAS_IN_A_WIDTH = 2.35482


@pytest.fixture(scope="module")
def result():
    return transferred(DELAYS[::-1])


@pytest.fixture
def command(result, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)

    def call(words, of=result):
        name, *flags = words.split()
        monkeypatch.setattr(f"hopsfarm.cli.{name}.load_with_warning", lambda _: of)
        return main([name, "a.h5", *flags]), *capsys.readouterr()

    return call


def test_every_table_has_the_sign_of_delta_a_but_the_stored_spectra(command):
    delay, frequency, value, _ = table(command("export --output - --kind ta-map")[1]).values()
    assert value == pytest.approx(delta_a(np.unique(delay), np.unique(frequency)).ravel(), abs=1e-4)
    wavelength, early, _, late, _ = table(command("export --output - --axis nm --t2 1000 0")[1]).values()
    assert [early, late] == pytest.approx(delta_a([0, 1000], 1e7 / wavelength), abs=1e-4)
    traces = table(command("export --output - --kind ta-traces --axis nm --at 680")[1])
    assert traces["ΔA at 680 nm (dipole^4 fs)"] == pytest.approx(delta_a(DELAYS, 1e7 / 680)[:, 0], abs=1e-4)
    stored = table(command("export --output - --kind spectra")[1])
    assert stored["pump probe parallel at t2 = 0 fs (dipole^4 fs)"].max() == pytest.approx(1.8 * HEIGHT, 0.02)


def test_the_anisotropy_is_given_where_there_is_a_signal(command):
    for flags in "", f"--at {RED}", f"--at {INDUCED} --weighted":
        delay, value, _ = table(command(f"export --output - --kind ta-anisotropy {flags}")[1]).values()
        seen = np.isfinite(value)
        assert seen.sum() > len(DELAYS) - 3 and seen[0] == (flags != f"--at {RED}")
        assert value[seen] == pytest.approx(known.anisotropy(delay[seen]))
    assert table(command("export --output - --kind scalars")[1])["anisotropy"][0] == pytest.approx(0.4)


def test_a_folded_decay_is_the_exponential_gaussian_and_keeps_its_correlated_error():
    noisy, fwhm = transferred(noise=0.5, trajectories=64), 150
    folded, plain = transient_absorption(noisy, irf=fwhm), transient_absorption(noisy)
    (trace,), (start,) = folded.traces([BLUE]), plain.traces([BLUE])
    lifetime, sigma = 1 / (1 / known.TRANSFER + 1 / known.LIFETIME), fwhm / SIGMAS_IN_A_WIDTH
    exact = lifetime * exponnorm.pdf(folded.delay, lifetime / sigma, scale=sigma)
    assert folded.delay[0] < -3 * sigma and not folded.notes
    assert trace.value / start.value[0] == pytest.approx(exact, abs=2e-3)
    # Folding averages no noise away that all delays share.
    share = start.error[0] / abs(start.value[0])
    assert share == pytest.approx(0.5 / 8, rel=0.3)
    assert trace.error == pytest.approx(share * abs(trace.value), abs=1e-9)
    assert folded.error == pytest.approx(share * abs(folded.value), abs=1e-9)


def test_a_response_leaves_out_what_was_not_computed_and_says_where_the_delays_are_coarse():
    late = transferred(np.arange(200, 2001, 20), excitation={"frequency": BLUE, "fwhm": 150})
    folded = transient_absorption(late, irf=200)
    assert 370 < folded.delay[0] < 400 and "before 200 fs" in folded.notes[0]
    with pytest.raises(InputError, match="--t2: at 250 fs the response reaches beyond"):
        transient_absorption(late, t2=[250], irf=200)
    with pytest.raises(InputError, match="at every time"):
        transient_absorption(late, irf=5000)
    # Beside a slow detector's response, the pump is short.
    assert transient_absorption(transferred(DELAYS[10:]), irf=20_000).delay[0] < 0
    notes = transient_absorption(transferred([0, 600, 1200, 5000]), irf=400).notes
    assert "600 fs apart" in notes[0] and "coarse" in notes[1]


def test_glotarans_file_holds_the_map_in_picoseconds(command, tmp_path):
    assert command("export --kind glotaran --axis nm")[0] == 0
    lines = (tmp_path / "a-glotaran.ascii").read_text("ascii").splitlines()
    assert lines[2:4] == ["Time explicit", f"Intervalnr {len(DELAYS)}"]
    delay, rows = np.loadtxt(lines[4:5]), np.loadtxt(lines[5:])
    assert pytest.approx(delta_a(1000 * delay, 1e7 / rows[:, 0]), abs=1e-4) == rows[:, 1:].T


GLOBAL_ANALYSIS = """
import numpy as np
from glotaran.io import load_dataset, load_model
from glotaran.optimization.optimize import optimize
from glotaran.parameter import Parameters
from glotaran.project import Scheme

data = load_dataset("a-glotaran.ascii")
model = load_model('''
default_megacomplex: decay-parallel
megacomplex: {both: {compartments: [fast, slow], rates: [rate.fast, rate.slow]}}
dataset: {map: {megacomplex: [both]}}
''', format_name="yml_str")
start = Parameters.from_dict({"rate": [["fast", 1.0], ["slow", 0.05]]})
fit = optimize(Scheme(model, start, {"map": data}), verbose=False).optimized_parameters
rates = [fit.get(name).value for name in ("rate.fast", "rate.slow")]
np.savez("read.npz", time=data.time, spectral=data.spectral, data=data.data, rates=rates)
"""


@pytest.mark.skipif(
    "HOPSFARM_GLOTARAN" not in os.environ, reason="HOPSFARM_GLOTARAN names no Python that has it"
)
def test_pyglotaran_reads_the_export_and_finds_its_lifetimes(command):
    command("export --kind glotaran --axis nm")
    subprocess.run([os.environ["HOPSFARM_GLOTARAN"], "-c", GLOBAL_ANALYSIS], check=True, timeout=100)
    with np.load("read.npz") as read:
        assert 1000 * read["time"] == pytest.approx(DELAYS)
        assert read["data"] == pytest.approx(delta_a(DELAYS, 1e7 / read["spectral"]), abs=1e-4)
        rates = 1 / known.TRANSFER + 1 / known.LIFETIME, 1 / known.LIFETIME
        assert read["rates"] / 1000 == pytest.approx(rates, rel=1e-4)


def write_map(path, factor):
    delay, wavelength = DELAYS[::3], np.arange(600.0, 710, 2)
    rows = np.c_[wavelength, factor * delta_a(delay, 1e7 / wavelength).T]
    np.savetxt(path, np.vstack([np.r_[0, delay / 1000], rows]), delimiter=",", footer="Time units: ps")


@pytest.mark.parametrize("kind", ["ta-map", "ta-spectra --t2 0 600", "ta-traces --at 650 684"])
def test_a_measured_map_gets_the_factor_that_it_lacks(command, tmp_path, monkeypatch, kind):
    write_map(tmp_path / "map.csv", 1 / 25)
    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    status, out, err = command(f"plot --kind {kind} --axis nm --measured map.csv --output a.svg")
    assert (status, err) == (0, "") and out.startswith("measured: 55 points from 600 to 708 nm, at 25 delays")
    assert "measured × 25" in (tmp_path / "a.svg").read_text()


def test_a_measurement_of_the_other_sign_or_elsewhere_is_called_that(command, tmp_path):
    write_map(tmp_path / "map.csv", -1)
    assert "opposite sign" in command("plot --measured map.csv --output a.svg")[2]
    status, _, err = command("plot --measured map.csv --measured-unit cm-1")
    assert status == 2 and "nothing of it lies where this picture does" in err


def test_the_delays_are_linear_and_then_logarithmic(result):
    (axes,) = FIGURES["ta-traces"]({"": result}, View(linear_until=500)).axes
    early, late = (
        axes.xaxis.get_transform().transform(np.array(t)) for t in ([0, 200, 400], [1e3, 1e4, 1e5])
    )
    assert np.diff(early, 2) == pytest.approx(0, abs=1e-6) and np.diff(late, 2) == pytest.approx(0, abs=1e-6)


def test_what_was_made_for_other_signals_takes_this_one(result):
    few = transferred([0, 300])
    first = analyze(few).spectrum("pump_probe", 0)
    assert [peak.position.value for peak in first.peaks] == pytest.approx([BLUE, INDUCED], abs=0.1)
    assert first.bands is None and first.anisotropy.value == pytest.approx(0.4)
    assert few.plot().axes[0].get_ylabel().startswith("ΔA") and "pump probe at t2 = 300" in few._repr_html_()
    assert "−ΔA" in few.plot("spectra").axes[0].get_ylabel()
    for kind in "series", "response", "error", "scalars", "ta-anisotropy":
        assert few.plot(kind).axes[0].has_data()
    pumped = {f: transferred([300], excitation={"frequency": f, "fwhm": 150}) for f in (RED, BLUE)}
    assert len(FIGURES["scan"](pumped, View()).axes[0].lines) == 2


def test_the_trapping_time_counts_from_the_centre_of_the_pump(result):
    time = np.arange(180, 15_000, 20.0)

    def series(name, value):
        arrays = {"value": value[None], "error": 0 * value[None], "blocks": np.tile(value, (4, 1, 1))}
        about = {"shape": (1, len(time)), "units": "", "coordinates": {"time": Coordinate(time, "fs")}}
        return {name: SeriesResult(name=name, **about, **arrays)}

    both = series(POPULATION, np.exp(-time / 1000)) | series(TRAPPED, 1 - np.exp(-time / 1000))
    late = replace(result, signals={}, series=both, job=result.job | {"dynamics": {"groups": []}})
    found = analyze_dynamics(late)
    assert [found.traps[0].mean_time.value, found.transfers[0].time.value] == pytest.approx([1000] * 2, abs=1)
    assert late.plot("map").axes[0].get_xlim()[0] == 180


def test_a_pump_of_one_colour_needs_the_absorption_for_absolute_units():
    pumped = transferred([300], excitation={"frequency": BLUE, "fwhm": 150})
    with pytest.raises(InputError, match="--absolute: pump_probe .* add spectra.absorption"):
        transient_absorption(pumped, Axis(absolute=True))


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("export --kind spectra --irf 100", "--irf is for"),
        ("export --kind spectra --t2 0", "--t2 is for"),
        ("export --t2 7", "no waiting time of 7 fs"),
        ("export --kind ta-traces --at 680", "--at: 680 cm-1 is outside"),
        ("export --kind pump-probe", "--kind ta-spectra"),
        ("plot --laser 15000 500", "--laser is for"),
        ("plot --linear-until 500", "--linear-until is for"),
        ("plot --kind ta-map --t2 0", "needs several delays"),
        ("plot --kind histograms", "no fluorescence"),
        ("plot --measured none.csv", "--measured: none.csv: no such file"),
    ],
)
def test_flags_that_do_not_fit_are_refused(command, words, advice):
    status, _, err = command(words)
    assert status == 2 and advice in err


@pytest.fixture(scope="module")
def maps():
    """Of a monomer with a Gaussian line, which is a ridge along the diagonal."""
    job = {
        "system": {"chain": {"sites": 1}, "energies": RED, "dipoles": [0, 4, 0], "disorder": {"sigma": 100}},
        "bath": {"temperature": 295, "components": []},
        "spectra": {
            "absorption": {"t_max": 300},
            "two_dimensional": {"t1_max": 300, "t2": [0, 100], "t_max": 300, "pulses": "magic"},
            "time_step": 10,
        },
        "sampling": {"trajectories": 2},
    }
    return hopsfarm.run(job, workers=1)


def test_an_excited_monomer_has_lost_its_extinction_and_gained_as_much_emission(command, maps):
    extinction = analyze(maps, absolute=True).spectrum("absorption").peaks[0].height.value
    assert transient_absorption(maps, Axis(absolute=True)).value.min() == pytest.approx(-2 * extinction, 2e-3)
    _, released, *_ = table(command("export --output - --kind pump-probe", maps)[1]).values()
    assert transient_absorption(maps).value.min() == pytest.approx(-released.max(), 2e-3)


def test_a_laser_filters_both_axes_of_a_map_by_its_intensity(command, maps, tmp_path):
    def exported(flags):
        return table(command(f"export --output - --kind 2d {flags}", maps)[1]).values()

    def intensity(frequency):
        return 0.5 ** (((frequency - RED - 50) / 100) ** 2)

    wavelength = np.arange(600, 800, 0.05)
    np.savetxt(tmp_path / "laser.txt", np.c_[wavelength, 7 * intensity(1e7 / wavelength) / wavelength**2])
    _, first, third, plain, _ = exported("")
    for flags in f"--laser {RED + 50} 200", "--laser laser.txt --measured-unit nm":
        *_, filtered, _ = exported(flags)
        assert filtered == pytest.approx(plain * intensity(first) * intensity(third), abs=1e-4 * plain.max())
    only = replace(maps, signals={})
    assert command(f"plot --axis nm --laser {1e7 / RED} 10 --output a.svg", only)[0] == 0
    assert "misses the spectrum" in command("plot --laser 680 10", only)[2]
    assert "a centre and a width" in command("plot --laser 680 0", only)[2]
