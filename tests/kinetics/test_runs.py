"""Whole runs with kinetics, and the commands that read them."""

import json

import h5py
import numpy as np
import pytest
import yaml

import hopsfarm
from hopsfarm.analysis import analyze
from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.cli.main import main
from hopsfarm.convergence.options import Options
from hopsfarm.convergence.study import converge
from hopsfarm.job import load_job
from tests.exact.forster import Forster
from tests.farm.compare import assert_identical
from tests.kinetics.jobs import DIMERS, DIPOLES, job

pytestmark = pytest.mark.filterwarnings("ignore:.*heavy tails")
DECAY = [{"lifetime": 3e6}, {"sites": [3], "lifetime": 100_000}]
SPECTRA = {"steady_fluorescence": {}, "absorption": {}}
SOURCE = job(DIMERS, spectra=SPECTRA, dipoles=DIPOLES, decay=DECAY, disorder={"sigma": 60})
CHAIN = [[12500, 12, 0], [12, 12250, 3], [0, 3, 12000]]


def run(path, *overrides, source=SOURCE):
    return hopsfarm.run(source, path, overrides=overrides, workers=1)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("kinetics") / "whole.h5")


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    source = job(CHAIN, dipoles=DIPOLES[:3], decay=DECAY)
    return run(tmp_path_factory.mktemp("kinetics") / "chain.h5", source=source), Forster(
        load_job(source), 400
    )


def test_the_file_has_the_documented_datasets(whole):
    shapes = {"population": (2, 52), "trapped": (2, 52), "rate": (2, 2), "yield": (2,), "lifetime": (1,)}
    with h5py.File(whole.path) as file:
        group = file["kinetics"]
        for name, shape in shapes.items():
            assert group[name].shape == group[f"{name}_error"].shape == shape
        assert group["domain_of_site"][()].tolist() == [1, 1, 2, 2]
        assert group["emission"].shape == (len(group["emission_time"]), len(group["frequency"]))
        np.testing.assert_allclose(np.sum([group["population"], group["trapped"]], axis=(0, 1)), 1, 1e-10)


def test_the_blocks_of_the_summed_emission_have_its_mean_and_its_error(whole):
    signal, jackknife = whole.signals["steady_fluorescence"], Jackknife(whole.block_sizes)
    spectra = jackknife.replicas(signal.spectrum_of(signal.blocks))
    np.testing.assert_allclose(spectra[0], signal.spectrum, atol=1e-9)
    assert np.linalg.norm(jackknife.error(spectra)) == pytest.approx(
        np.linalg.norm(signal.spectrum_error), rel=0.25
    )


def test_a_run_is_extended_and_merged(whole, tmp_path):
    run(tmp_path / "a.h5", "sampling.trajectories=40")
    assert_identical(run(tmp_path / "a.h5").path, whole.path)
    with pytest.raises(hopsfarm.InputError, match="kinetics.start"):
        run(tmp_path / "a.h5", "kinetics.start=3")
    other = run(tmp_path / "b.h5", "sampling.seed=2", "sampling.trajectories=32")
    assert main(["merge", str(whole.path), str(other.path), "--output", str(tmp_path / "all.h5")]) == 0
    merged = hopsfarm.load(tmp_path / "all.h5")
    lived = [r.trajectories * r.series["kinetics/lifetime"].value[0] for r in (whole, other)]
    *parts, signal = (r.signals["steady_fluorescence"] for r in (whole, other, merged))
    np.testing.assert_allclose(signal.response, np.average([p.response for p in parts], 0, lived), atol=1e-12)
    np.testing.assert_allclose(signal.response, np.average(signal.blocks, 0, merged.block_sizes), atol=1e-12)


def test_analyze_finds_the_yields_and_the_lifetimes_of_the_rates(chain):
    found, exact = analyze(chain[0]).kinetics, chain[1]
    assert found.quantum_yield.value == pytest.approx(exact.loss[1] @ exact.dwelling, rel=1e-3)
    assert found.fluorescence_yield.value == pytest.approx(found.lifetime.value / 3e6)
    moment = exact.loss[1] @ np.linalg.solve(-exact.generator, exact.dwelling)
    assert found.traps[1].mean_time.value == pytest.approx(moment / found.quantum_yield.value, rel=3e-3)
    rates, modes = np.linalg.eig(-exact.generator)
    brightness, order = exact.emitted(np.zeros(1))[:, 0].real, np.argsort(-rates)
    amplitudes = brightness @ modes * np.linalg.solve(modes, exact.start) / brightness[0]
    np.testing.assert_allclose([own.lifetime.value for own in found.components], 1 / rates[order], 5e-3)
    np.testing.assert_allclose([own.amplitude.value for own in found.components], amplitudes[order], 2e-2)


def test_with_no_decay_one_component_lasts(tmp_path, capsys):
    run(tmp_path / "a.h5", "sampling.trajectories=2", source=job(CHAIN))
    assert main(["analyze", str(tmp_path / "a.h5"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["kinetics"]
    assert found["lifetime"] is None and found["components"][-1]["lifetime"] is None
    assert found["components"][-1]["amplitude"]["value"] == pytest.approx(1)


def test_the_tables_agree_with_each_other(chain, capsys):
    def table(kind, *more):
        assert main(["export", str(chain[0].path), "--kind", kind, "--output", "-", *more]) == 0
        return np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")

    np.testing.assert_allclose(
        table("populations")[:, 1:6:2].T, chain[0].series["kinetics/population"].value, 1e-8
    )
    np.testing.assert_allclose(table("rates")[0, :3], [1, 2, chain[1].rates[0, 1]], 3e-3)
    weighted = "--axis", "nm", "--weighted"
    spectra, das = table("emission", *weighted), table("das", *weighted)
    peak = spectra[:, 1].argmax()
    np.testing.assert_allclose(das[peak, 1::2].sum(), spectra[peak, 1], 1e-3)
    decay = table("kinetics", *weighted, "--at", str(spectra[peak, 0]))
    np.testing.assert_allclose(decay[:, 1], spectra[peak, 1::2], 1e-4)


@pytest.mark.parametrize("kind", ["populations", "network", "kinetics", "streak"])
def test_each_picture_is_drawn(whole, tmp_path, kind):
    assert main(["plot", str(whole.path), "--kind", kind, "--output", str(tmp_path / "a.svg")]) == 0
    words = {"populations": "domain 2", "network": "trap: "}.get(kind, "emission")
    assert words in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["domains", "decay", "das"])
def test_two_results_are_overlaid(whole, chain, tmp_path, kind):
    files, picture = [str(whole.path), str(chain[0].path)], tmp_path / "a.svg"
    assert main(["plot", *files, "--kind", kind, "--output", str(picture)]) == 0
    assert all(name in picture.read_text(encoding="utf-8") for name in ("whole", "chain"))


def test_check_lists_the_domains(tmp_path, capsys):
    (tmp_path / "job.yaml").write_text(yaml.safe_dump(job(DIMERS)))
    assert main(["check", str(tmp_path / "job.yaml"), "--trial", "0.2"]) == 0
    text = capsys.readouterr().out
    assert "domain 2: sites 3, 4" in text and "kinetics: 52 times" in text


@pytest.mark.slow
def test_converge_tightens_the_overlap_and_the_paths():
    study = converge(
        job(DIMERS, decay=DECAY, spectra={"steady_fluorescence": {}}), options=Options(workers=1)
    )
    assert [finding.setting for finding in study.rounds[0].findings] == ["overlap", "rates' noise"]
    assert study.verdict == "converged"


def test_converge_finds_a_rate_that_hangs_on_the_end_of_the_overlap():
    source = job([[12159, 1], [1, 12000]], 77, [{"modes": {"rows": [[160, 0.2, 0]]}}])
    assert converge(source, options=Options(workers=1, trajectories=64, rounds=1)).verdict == "not converged"
