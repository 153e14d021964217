"""What users stored with format_version 1 opens whole, resumes and merges."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hopsfarm
from hopsfarm.cli.main import main

FIXTURES = Path(__file__).resolve().parents[1] / "results" / "fixtures"
DATASETS = "time", "frequency", "response", "response_error", "spectrum", "spectrum_error", "error_history"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(FIXTURES, tmp_path / "stored"))


@pytest.mark.parametrize("name, count, complete", [("finished1", 160, True), ("unfinished1", 54, False)])
def test_a_stored_file_opens_whole(folder, name, count, complete):
    path = folder / f"{name}.h5"
    result = hopsfarm.load(path)
    assert (result.trajectories, len(result.records()), result.complete) == (count, count, complete)
    with h5py.File(path) as file:
        assert list(result.signals) == list(file.attrs["signals"]) and len(result.signals) == 3
        for signal in result.signals.values():
            for dataset in DATASETS:
                np.testing.assert_array_equal(getattr(signal, dataset), file[signal.name][dataset])
        np.testing.assert_array_equal(
            result.fluorescence.scalars["anisotropy"].value, file["fluorescence/anisotropy"]
        )
    for command in ["analyze"], ["export", "--output", str(folder / "table.csv")]:
        assert main([*command, str(path)]) == 0


def test_an_unfinished_run_resumes_on_its_stored_engine_and_merges(folder):
    path, before = folder / "unfinished1.h5", hopsfarm.load(folder / "unfinished1.h5")
    other, records = hopsfarm.load(folder / "finished1.h5"), before.records()
    resumed = hopsfarm.run(path.with_suffix(".yaml"), path, workers=1)
    assert resumed.complete and resumed.trajectories == 160 and resumed.settings == before.settings
    np.testing.assert_array_equal(resumed.records()[:54][["seed", "cpu_time"]], records[["seed", "cpu_time"]])
    for ours, theirs in zip(resumed.signals.values(), other.signals.values(), strict=True):
        error = np.hypot(ours.spectrum_error, theirs.spectrum_error)
        assert (abs(ours.spectrum - theirs.spectrum) <= 4.5 * error).all()
        # The paths would have a far smaller error.
        assert 0.7 < ours.spectrum_error.max() / theirs.spectrum_error.max() < 1.4

    assert main(["merge", str(path), str(other.path), "--output", str(folder / "all.h5")]) == 0
    merged = hopsfarm.load(folder / "all.h5")
    np.testing.assert_allclose(
        merged.absorption.response, (resumed.absorption.response + other.absorption.response) / 2
    )
    assert len(merged.records()) == 320


# The trajectories that are stored, and those that were asked for.
OF_46C277F = {"levels1": (132, 512), "paths1": (40, 128), "maps1": (14, 128)}
OF_5EBF782 = dict.fromkeys(["hybrid1", "smoothed1", "patches1", "hybrid_maps1"], (32, 128))
CUT_OFF = OF_46C277F | OF_5EBF782 | {"chosen1": (32, 256), "unwindowed1": (32, 128)}


def means(result):
    """Each spectrum and each series that a target judges, with its error."""
    judged = {name: (s.value, s.error) for name, s in result.series.items() if s.judged != "no"}
    return judged | {name: (s.spectrum, s.spectrum_error) for name, s in result.signals.items()}


@pytest.mark.parametrize("name", CUT_OFF)
def test_a_run_of_each_engine_opens_whole(folder, name):
    path, count = folder / f"{name}.h5", CUT_OFF[name][0]
    result = hopsfarm.load(path)
    assert (result.trajectories, len(result.records()), result.complete) == (count, count, False)
    with h5py.File(path) as file:
        assert [*result.signals, *result.series] == [*file.attrs["signals"], *file.attrs["series"]]
        for signal in result.signals.values():
            for dataset in DATASETS:
                np.testing.assert_array_equal(getattr(signal, dataset), file[signal.name][dataset])
        for series in result.series.values():
            np.testing.assert_array_equal(series.value, file[series.name])
            np.testing.assert_array_equal(series.error, file[f"{series.name}_error"])
            mean = np.average(series.blocks, axis=0, weights=result.block_sizes)
            np.testing.assert_allclose(mean, series.value, atol=1e-9)
    for command in ["status"], ["analyze"], ["export", "--output", str(folder / "table.csv")]:
        assert main([*command, str(path)]) == 0


@pytest.mark.filterwarnings("ignore:resumed with", "ignore:.*heavy tails", "ignore:.*raise its t_max")
@pytest.mark.filterwarnings("ignore:.*smoothed", "ignore:.*travels beyond", "ignore:.*bias of")
@pytest.mark.parametrize("name", CUT_OFF)
def test_a_run_of_each_engine_resumes_on_its_stored_settings(folder, name):
    path, (stored, requested) = folder / f"{name}.h5", CUT_OFF[name]
    before = hopsfarm.load(path)
    records = before.records()[["seed", "cpu_time"]]
    resumed = hopsfarm.run(path.with_suffix(".yaml"), path, workers=1)
    assert resumed.complete and resumed.trajectories == requested and resumed.settings == before.settings
    np.testing.assert_array_equal(resumed.records()[:stored][["seed", "cpu_time"]], records)
    if name in OF_46C277F:  # that release watched no series
        assert all(series.tails == "light" for series in before.series.values())
        assert all(series.tails == "watched" for series in resumed.series.values() if series.judged != "no")
    window = "none" if name == "unwindowed1" else "cosine"
    assert all(signal.window == window for signal in resumed.signals.values())
    assert means(resumed).keys() == means(before).keys()
    for (new, new_error), (old, old_error) in zip(
        means(resumed).values(), means(before).values(), strict=True
    ):
        # The new trajectories have the mean and the spread of the stored ones.
        added = (requested * new - stored * old) / (requested - stored)
        spread = new_error.max() * np.sqrt(requested)
        assert abs(added - old).max() <= 4 * spread * np.sqrt(1 / stored + 1 / (requested - stored))
        assert 0.5 < spread / (old_error.max() * np.sqrt(stored)) < 2
