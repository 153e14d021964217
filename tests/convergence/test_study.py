"""converge on real trajectories of small aggregates."""

import json
import math
import shlex
from dataclasses import replace

import pytest
import yaml

from hopsfarm.analysis.curves import curves_of
from hopsfarm.cli.main import main
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.convergence.tightenings import Setups, as_overrides, tightenings
from hopsfarm.convergence.verdict import verdict_lines
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.simulation import Settings, Simulation, choose_settings
from tests.exact.stored import load_case

DIMER = {
    "system": {"chain": {"sites": 2, "coupling": -200}},
    "bath": {
        "temperature": 295,
        "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50, "high_temperature": True}}],
    },
    "spectra": {"absorption": {"t_max": 180}, "fluorescence": {"t2": 200, "t_max": 180}},
    "sampling": {"trajectories": 1000},
}
ONE_BATCH = Options(trajectories=256, rounds=1, max_time=math.inf, workers=1)


def setups_of(*overrides):
    return Setups(lambda more: load_job(DIMER, [*overrides, *more]))


@pytest.mark.parametrize(
    ("overrides", "setting", "keys"),
    [
        (["system.chain.coupling=-450", "hops.dt=12", "spectra.time_step=12"], "step", {"hops.dt": 6.0}),
        (["hops={k_max: 1, adaptive: false, equations: plain}"], "depth", {"hops.k_max": 3}),
        (["hops.adaptive.delta_a=0.04"], "delta_a", {"hops.adaptive.delta_a": 0.001}),
        (["sampling.ket=sites", "sampling.bra={neighbors: 0}"], "bra", {"sampling.bra.neighbors": 1}),
    ],
)
@pytest.mark.slow
def test_the_one_loose_setting_is_flagged(overrides, setting, keys):
    study = converge(DIMER, overrides, ONE_BATCH)
    flagged = [f.setting for f in study.rounds[0].findings if f.absolute.verdict == "too large"]
    assert (study.verdict, flagged, study.keys, study.keys_outcome) == (
        "not converged",
        [setting],
        keys,
        "untested",
    )

    lines = verdict_lines(study)
    pasted = "\n".join(line for line in lines if line.startswith(" "))
    (arguments,) = (line.removeprefix("that is: ") for line in lines if "--set" in line)
    assert shlex.split(arguments)[1::2] == as_overrides(keys)
    section = yaml.safe_load(pasted)
    for part in next(iter(keys)).split("."):
        section = section[part]
    assert [section] == list(keys.values())


def test_a_converged_job_passes_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.yaml").write_text(json.dumps(DIMER))
    options = "--set", "hops={dt: 3, k_max: 10, adaptive: false}", "--workers", "1", "--max-time", "inf"
    assert main(["converge", "job.yaml", "--json", *options]) == 0
    study = json.loads(capsys.readouterr().out)
    assert (study["verdict"], study["keys"], len(study["rounds"])) == ("converged", {}, 1)
    assert study["forecast"]["error"] == pytest.approx(0.01, rel=0.05)
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]


def test_the_estimated_bias_is_the_distance_from_the_exact_spectrum():
    case = load_case("energy_gap")
    overrides = ["hops={k_max: 1, adaptive: false, equations: plain}", "spectra.fluorescence=null"]
    study = converge(case.job, overrides, replace(ONE_BATCH, trajectories=2000, rounds=5))
    assert (study.verdict, study.keys_outcome) == ("not converged", "converged")

    job = load_job(case.job, [*overrides, "sampling.seed=7"])
    (curve,) = curves_of(average(Simulation(job, choose_settings(job)), 4000, workers=1))
    exact = curve.transform(case.response("absorption", curve.signal.carrier))
    distance, error = abs(curve.spectrum - exact).max() / exact.max(), curve.error.max() / exact.max()
    bias = study.bias.absolute
    assert distance > 8 * error
    assert bias.size == pytest.approx(distance, abs=3 * math.hypot(bias.error, error))


def test_the_step_that_is_halved_is_the_one_that_is_taken():
    found, _ = tightenings(setups_of("hops.dt=3", "spectra.time_step=4"), {})
    assert found[0].keys == {"hops.dt": 1}


@pytest.mark.parametrize(
    "overrides",
    [
        ["system.chain.sites=200"],
        ["system.chain.sites=200", "sampling.bra=same"],
        [
            "system.chain.sites=30",
            "sampling.bra={strongest: 3}",
            "hops.k_max=4",
            "hops.adaptive.delta_s=0.01",
        ],
    ],
)
def test_what_is_tested_is_what_the_keys_give_with_the_same_noise_and_kets(overrides):
    overrides = [*overrides, "hops.levels=false"]  # converge tests the finest level alone
    setups = setups_of(*overrides)
    given, (found, refused) = setups.given.settings["hierarchy"], tightenings(setups, {})
    assert not refused
    assert {"step", "delta_a", "delta_s", "bra"} <= {tightening.name for tightening in found}
    for tightening in found:
        tested = tightening.setup.settings["hierarchy"]
        assert (tested.baths, tested.noise_period) == (given.baths, given.noise_period)
        if tightening.keys:
            pasted = Settings.from_dict(
                choose_settings(load_job(DIMER, [*overrides, *as_overrides(tightening.keys)]))
            )["hierarchy"]
            assert (pasted.thermal_split, pasted.dt) == (given.thermal_split, tested.dt)
            assert pasted.decomposition.ket == tested.decomposition.ket == given.decomposition.ket
            assert pasted.adaptive.paper_errors == given.adaptive.paper_errors
            assert pasted.adaptive.delta_a <= tested.adaptive.delta_a
