from dataclasses import replace

import numpy as np
import pytest

from hopsfarm.convergence.shifts import Paired, Version, judge, moves_of, summed
from hopsfarm.farm.memory import average
from tests.convergence.line import WIDTH, Line


def moves(trajectories=256, base=None, normalized=False, **changes):
    base = base or Line()
    task = Paired(Version(base), {"other": Version(replace(base, **changes))})
    return moves_of(average(task, trajectories, workers=1), "other", normalized)


def test_common_noise_resolves_a_change_of_height_that_leaves_the_shape_alone():
    absolute, shape = (judge(moves(height=1.02, normalized=flag), 0.01) for flag in (False, True))
    assert (absolute.size, absolute.verdict) == (pytest.approx(0.02), "too large")
    assert (shape.at_most, shape.verdict) == (pytest.approx(0, abs=1e-12), "converged")


def test_a_shifted_gaussian_changes_by_its_steepest_slope():
    shift = judge(moves(4096, shift=3.0), 0.01)
    assert shift.size == pytest.approx(3.0 / WIDTH * np.exp(-0.5), abs=3 * shift.error)
    assert shift.verdict == "too large"


def test_noise_whose_maximum_exceeds_the_tolerance_is_undecided_and_never_too_large():
    shifts = [judge(moves(128, Line(seed), jitter=0.3), 0.01) for seed in range(40)]
    assert min(shift.size for shift in shifts) > 0.01
    assert [shift.verdict for shift in shifts].count("undecided") >= 39
    assert all(shift.needed > 128 for shift in shifts if shift.verdict == "undecided")


def test_the_trajectories_asked_for_decide_it():
    needed = judge(moves(jitter=0.15), 0.01).needed
    assert judge(moves(needed, jitter=0.15), 0.01).verdict == "converged"


def test_a_bias_just_over_the_tolerance_never_passes():
    shifts = [judge(moves(128, Line(seed), height=1.011, jitter=0.05), 0.01) for seed in range(20)]
    assert min(shift.at_most for shift in shifts) > 0.011


def test_a_handful_of_trajectories_decides_nothing():
    assert [judge(moves(count, height=1.001), 0.01).verdict for count in (1, 8)] == ["undecided"] * 2


def test_a_spectrum_lost_in_its_noise_is_undecided():
    shift = judge(moves(base=Line(height=0, jitter=1), jitter=1.001), 0.01)
    assert (shift.verdict, shift.at_most) == ("undecided", None)


def test_small_changes_add_up_with_their_signs():
    up = moves(height=1.007)
    assert judge(summed([up, up]), 0.01).verdict == "too large"
    assert judge(summed([up, up.reversed()]), 0.01).size == 0


def test_each_bra_takes_its_own_share_of_the_longest_ranking():
    small, large = (Version(Line(height=sites, needs_ranking=True), sites) for sites in (2, 5))
    estimate = average(Paired(small, {"bra": large}), 4, workers=1)
    assert [estimate.signals[name].response[0] for name in ("absorption", "bra: absorption")] == [2, 3]
