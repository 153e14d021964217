import json
import shutil
from functools import partial

import h5py
import numpy as np
import pytest

from hopsfarm import InputError
from hopsfarm.results.merge import merge
from hopsfarm.results.storage import record_folder
from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob, differences
from tests.farm.processes import run_here

combine = partial(merge, differences=partial(differences, ignore=["seed"]))


@pytest.fixture
def parts(tmp_path):
    jobs = [FakeJob(count, seed, keep_responses=True) for seed, count in enumerate([100, 333, 7])]
    return [run_here(job, tmp_path / f"{job.seed}.h5") for job in jobs]


def test_a_merge_has_the_mean_and_error_of_all_its_trajectories(parts, tmp_path):
    merged = combine([part.path for part in parts], tmp_path / "merged.h5")
    responses = np.concatenate([part.responses("absorption") for part in parts])
    absorption = merged.absorption
    np.testing.assert_array_equal(merged.responses("absorption"), responses)
    np.testing.assert_allclose(absorption.response, responses.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(
        absorption.response_error, responses.std(axis=0, ddof=1) / 440**0.5, atol=1e-14
    )
    from_blocks = np.average(absorption.blocks, axis=0, weights=merged.block_sizes)
    np.testing.assert_allclose(from_blocks, absorption.response, atol=1e-14)
    assert len(merged.block_sizes) == 64
    assert merged.history[-1] == merged.trajectories == 440


def test_neither_the_order_nor_the_records_matter(parts, tmp_path):
    forward = combine([part.path for part in parts], tmp_path / "forward.h5")
    shutil.rmtree(record_folder(parts[0].path))
    backward = combine([part.path for part in parts[::-1]], tmp_path / "backward.h5")
    assert_identical(forward.path, backward.path, records=False)


def test_no_trajectory_is_counted_twice(parts, tmp_path):
    merged = combine([parts[0].path, parts[1].path], tmp_path / "merged.h5")
    again = run_here(FakeJob(20, seed=1), tmp_path / "again.h5")
    for pair in (parts[1], parts[1]), (parts[1], again), (merged, parts[1]):
        with pytest.raises(InputError, match="both hold seed 1"):
            combine([part.path for part in pair], tmp_path / "twice.h5")
    assert combine([merged.path, parts[2].path], tmp_path / "all.h5").trajectories == 440


def test_other_physics_or_settings_are_refused_by_name(parts, tmp_path):
    other = run_here(FakeJob(10, seed=9, width=1.0), tmp_path / "other.h5")
    with pytest.raises(InputError, match="differ in:\n  width"):
        combine([parts[0].path, other.path], tmp_path / "merged.h5")
    with h5py.File(parts[1].path, "r+") as file:
        file["provenance"].attrs["settings"] = '{"dt": 1.0}'
    with pytest.raises(InputError, match="the chosen setting dt"):
        combine([parts[0].path, parts[1].path], tmp_path / "merged.h5")
    assert not list(tmp_path.glob("merged*"))


def test_a_setting_that_an_older_file_lacks_takes_its_default(parts, tmp_path):
    def merged_with(**more):
        with h5py.File(parts[1].path, "r+") as file:
            file["provenance"].attrs["settings"] = json.dumps({**parts[0].settings, **more})
        return combine([parts[0].path, parts[1].path], tmp_path / "merged.h5", comparable=completed)

    def completed(stored):
        return {"pseudomodes": False, "localisation": None} | stored

    with pytest.raises(InputError, match="the chosen setting localisation"):
        merged_with(localisation={"share": 0.015})
    assert len(merged_with(pseudomodes=False, localisation=None).runs) == 2


def test_a_merge_replaces_no_run_and_is_not_resumed(parts, tmp_path):
    paths = [parts[0].path, parts[1].path]
    with pytest.raises(InputError, match="one of the files to merge"):
        combine(paths, paths[0], overwrite=True)
    with pytest.raises(InputError, match="exists"):
        combine(paths, parts[2].path)
    with pytest.raises(InputError, match="is a merge"):
        run_here(FakeJob(1000, seed=0), combine(paths, tmp_path / "merged.h5").path)
