"""A file of format_version 1 stays readable, and docs/reference/format.md names every path."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hopsfarm
from hopsfarm.results.file import load_checkpoint
from hopsfarm.results.storage import record_path
from hopsfarm.units import HBAR
from tests.farm.fake import FakeJob
from tests.farm.processes import ROOT, run_here

FIXTURE = Path(__file__).with_name("fixtures") / "version1.h5"


def test_a_version_1_file_holds_the_monomers_closed_form():
    result, state = load_checkpoint(FIXTURE)
    absorption, gamma = result.absorption, 50.0
    scaled = gamma * absorption.time / HBAR
    line_shape = 35 * (2 * 0.695035 * 295 - 1j * gamma) / gamma**2 * (np.exp(-scaled) + scaled - 1)
    exact = np.exp(-1j * (12_000 - absorption.carrier) * absorption.time / HBAR - line_shape) / 3
    assert (abs(absorption.response - exact) <= 4 * absorption.response_error + 0.003).all()
    np.testing.assert_allclose(result.fluorescence.scalars["ipr"].value, 1)
    np.testing.assert_allclose(result.responses("absorption").mean(axis=0), absorption.response)
    assert result.trajectories == len(result.records()) == sum(node.size for node in state.counted) == 64


def test_a_version_1_file_is_extended_under_its_stored_settings(tmp_path):
    shutil.copytree(FIXTURE.parent, tmp_path, dirs_exist_ok=True)
    job, path = FIXTURE.with_suffix(".yaml"), tmp_path / FIXTURE.name
    result = hopsfarm.run(job, path, overrides=["sampling.trajectories=80"], workers=1)
    assert result.trajectories == len(result.records()) == 80
    np.testing.assert_array_equal(
        result.responses("absorption")[:64], hopsfarm.load(FIXTURE).responses("absorption")
    )


def test_every_path_and_attribute_is_documented(tmp_path):
    today = hopsfarm.run(FIXTURE.with_suffix(".yaml"), tmp_path / "today.h5", workers=1).path
    page = (ROOT / "docs/reference/format.md").read_text()
    documented = {part for name in re.findall(r"`([\w/]+)`", page) for part in name.split("/")} | {"units"}
    for path in FIXTURE, today, record_path(today, 1):
        with h5py.File(path, "r") as file:
            paths = ["/"]
            file.visit(paths.append)
            names = {part for name in paths if "tables/" not in name for part in name.split("/") if part}
            names.update(key for name in paths for key in file[name].attrs)
        assert names - documented <= {"checkpoint"}


def test_a_newer_version_is_refused_by_name(tmp_path):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    for attempt in hopsfarm.load, lambda path: run_here(FakeJob(), path):
        with pytest.raises(hopsfarm.InputError, match="format_version 2.*needs a newer hopsfarm"):
            attempt(path)


def test_a_flipped_bit_in_the_means_is_noticed(tmp_path):
    with h5py.File(FIXTURE, "r") as file:
        offset = file["absorption/response"].id.get_chunk_info(0).byte_offset
    content = bytearray(FIXTURE.read_bytes())
    content[offset + 20] ^= 1
    (tmp_path / "damaged.h5").write_bytes(content)
    with pytest.raises(hopsfarm.InputError, match="is damaged"):
        hopsfarm.load(tmp_path / "damaged.h5")
