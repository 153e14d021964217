"""Farming with no file, and the error bars that every farm reports."""

import sys

import numpy as np
import pytest

from hopsfarm.farm.memory import average
from tests.farm.fake import CARRIER, MEAN, SHIFT, FakeJob
from tests.farm.processes import Running, mpirun

SCRIPT = """
import os, sys
from hopsfarm import TrajectoryError
from hopsfarm.farm.memory import average
from tests.farm.fake import FakeJob

try:
    average(FakeJob(fail_at=20, failure="diverged"), 100)
except TrajectoryError:
    for seed in 1, 2:
        response = average(FakeJob(seed=seed), 200).absorption.response
        os.write(1, f"{seed} {response[9]!r}\\n".encode())
"""


def test_the_mean_and_its_error_match_the_closed_form():
    absorption = average(FakeJob(), 4000, workers=1).absorption
    assert (abs(absorption.response - MEAN) <= 4 * absorption.response_error + 1e-14).all()
    # Each trajectory has modulus 1.
    np.testing.assert_allclose(absorption.response_error, np.sqrt((1 - abs(MEAN) ** 2) / 4000), rtol=0.05)
    assert absorption.frequency[absorption.spectrum.argmax()] == pytest.approx(CARRIER + SHIFT, abs=35)


def test_the_error_of_a_ratio_knows_that_its_terms_are_correlated():
    ipr = average(FakeJob(), 4000, workers=1).fluorescence.scalars["ipr"]
    np.testing.assert_allclose(ipr.value, [2, 1], atol=0.02)
    np.testing.assert_allclose(ipr.error, [0, (12 * 4000) ** -0.5], rtol=0.05, atol=1e-8)


def test_out_of_time_the_estimate_covers_what_was_done():
    assert average(FakeJob(), 10**12, workers=1, max_time=0.2).trajectories < 10**12


def test_every_rank_gets_the_answer_or_the_error_of_one_task_after_another(tmp_path):
    with Running([*mpirun(3), sys.executable, "-c", SCRIPT], tmp_path) as run:
        assert run.finish() == 0
        alone = [average(FakeJob(seed=seed), 200, workers=1).absorption.response[9] for seed in (1, 2)]
        assert sorted(run.stdout.splitlines()) == 3 * [f"1 {alone[0]!r}"] + 3 * [f"2 {alone[1]!r}"]
