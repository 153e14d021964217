"""What is read off dye aggregates, where uncoupled or symmetric systems give closed forms."""

import numpy as np
import pytest

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.analysis.figures import FIGURES
from hopsfarm.analysis.plots import View
from hopsfarm.cli.main import main
from hopsfarm.farm.memory import average
from hopsfarm.farm.progress import Progress, Speedometer
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.remedies import distance_warnings
from hopsfarm.task import Sample
from hopsfarm.units import BOLTZMANN
from tests.analysis.synthetic import TIME, Line, Lines, synthetic

MODE = {"modes": {"rows": [[1400, 0.7]], "gamma": 0}}


def emission(system, components, temperature=295, output=None):
    job = {
        "system": system,
        "bath": {"temperature": temperature, "components": components},
        "spectra": {"steady_fluorescence": {"t_max": 150}, "window": "none"},
        "sampling": {"trajectories": 32},
    }
    return hopsfarm.run(job, output, workers=1)


def monomer(**more):
    return {"chain": {"sites": 1}, "disorder": {"sigma": 150}, **more}


def test_a_monomer_radiates_as_a_monomer_and_needs_its_real_frequency():
    (found,) = analyze(emission(monomer(energies=20_000, dipoles=[1, 2, 2]), [MODE])).spectra
    assert found.emitting_strength.value == pytest.approx(1, abs=1e-4)
    assert found.radiative_rate.value == pytest.approx(1, abs=2e-3)
    relative = emission(monomer(), [MODE])
    assert analyze(relative).spectra[0].radiative_rate is None and "--shift" in analyze(relative).notes[-1]
    assert analyze(relative, shift=20_000).spectra[0].radiative_rate.value == pytest.approx(1, abs=2e-3)


@pytest.mark.filterwarnings("ignore:.*t_max")
@pytest.mark.parametrize("coupling", [-200, 200])
def test_a_rigid_dimer_radiates_from_its_bright_exciton(coupling):
    (found,) = analyze(
        emission({"chain": {"sites": 2, "coupling": coupling}, "energies": 20_000}, [])
    ).spectra
    strength = 2 / (1 + np.exp(2 * coupling / (BOLTZMANN * 295)))
    assert found.emitting_strength.value == pytest.approx(strength, rel=1e-3)
    assert found.radiative_rate.value == pytest.approx(strength * (1 + coupling / 20_000) ** 3, rel=5e-3)


@pytest.mark.parametrize("weight", [0.0, 0.02])
def test_a_dark_origin_is_not_mistaken_for_the_side_band(weight):
    lines = [Line(17_000, 150, weight), Line(15_600, 150, 1.0), Line(14_200, 150, 0.3)]
    result = synthetic({"fluorescence": lines}, noise=0.1)
    result.job["system"]["energies"] = 17_000 + 0.6 * 1400
    bands = analyze(result).spectra[0].bands
    assert bands.band_01.position.value == pytest.approx(15_600, abs=10) and "faint" in bands.reason
    assert bands.ratio.value == pytest.approx(weight, abs=0.001)


def test_a_scan_is_one_picture_with_its_band_ratios(tmp_path, capsys):
    results = {}
    for kelvin in 300, 100:
        for huang_rhys in 0.5, 1.0:
            mode = {"modes": {"rows": [[1400, huang_rhys]], "gamma": 0}}
            name = f"{kelvin}-{huang_rhys}"
            results[name] = emission(monomer(energies=20_000), [mode], kelvin, tmp_path / f"{name}.h5")
    (ratios,) = (axes for axes in FIGURES["scan"](results, View()).axes if "I_{00}" in axes.get_ylabel())
    lines = sorted(own.lines[0].get_xydata().tolist() for own in ratios.containers)
    np.testing.assert_allclose(lines, [[[100, 1], [300, 1]], [[100, 2], [300, 2]]], rtol=0.01)
    assert main(["plot", str(tmp_path), "--output", str(tmp_path / "scan.png")]) == 0
    assert main(["plot", str(tmp_path / "100-0.5.h5"), "--kind", "scan"]) == 2
    assert "differ in a number" in capsys.readouterr().err


class LateNoise(Lines):
    def run(self, draw, ranking, poll):
        noise = np.random.default_rng(int(draw["index"])).normal(size=len(TIME)) * (TIME / 100) ** 4
        return Sample({"absorption": np.exp(-((TIME / 15) ** 2)) + noise + 0j}, {}, {})


def test_a_run_far_from_its_target_is_told_where_its_response_is_only_noise():
    estimate = average(LateNoise({"absorption": ()}, 0), 64, workers=1)
    assert not distance_warnings(estimate, estimate.relative_error / 2)
    (warning,) = distance_warnings(estimate, estimate.relative_error / 10)
    assert "about 6,400 trajectories" in warning
    assert 35 < float(warning.split("t_max: ")[1].split()[0]) < 80


def test_a_long_run_looks_once_at_how_far_it_has_to_go(monkeypatch):
    task = LateNoise({"absorption": ()}, 0)
    ledger = Ledger(Layout(task.signals, task.scalars), Goal(10**6, 0.001))
    ledger.count, ledger.estimate = 64, lambda: average(task, 64, workers=1)
    monkeypatch.setattr("hopsfarm.farm.progress._LOOK_AFTER", 0)
    meter = Speedometer(ledger)
    assert not meter.warnings(Progress(64, 1000, 10.0, 0.1))
    assert "far from its target" in meter.warnings(Progress(64, 10**6, 10.0, 0.1))[0]
    assert not meter.warnings(Progress(64, 10**6, 10.0, 0.1))
