from itertools import count

import numpy as np
import pytest

from hopsfarm.cli.main import main
from hopsfarm.convergence.trial import Pace, run_trial
from hopsfarm.farm.memory import average
from tests.convergence.line import Line

JOB = """
system: {chain: {sites: 3, coupling: -80}, energies: 12000}
bath: {temperature: 295, components: [{drude_lorentz: {reorganization: 35, gamma: 50}}]}
spectra: {absorption: {t_max: 200}, fluorescence: {t2: 10, t_max: 200}}
sampling: {trajectories: 5000}
"""


def test_the_forecast_trajectories_reach_the_target_error():
    task = Line()
    forecast = run_trial(task, 1.0, clock=lambda: 0.0).pace.for_error(task, 0.01)
    assert average(task, forecast.trajectories, workers=1).relative_error == pytest.approx(0.01, rel=0.1)


def test_a_ranking_is_paid_once_for_each_ket():
    forecast = Pace(seconds=3.6, ranking_seconds=36, spread=1).for_count(Line(kets=7), 1000)
    assert (forecast.core_hours, forecast.error) == pytest.approx((1.07, 1 / np.sqrt(1000)))


def test_a_trial_that_ends_no_trajectory_foresees_no_error():
    trial = run_trial(Line(), 0.1, clock=count().__next__)
    assert (trial.trajectories, trial.pace.for_error(Line(), 0.01)) == (0, None)


def test_check_shows_the_job_and_its_cost_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.yaml").write_text(JOB)
    assert main(["check", "job.yaml", "--trial", "0.1"]) == 0
    out, err = capsys.readouterr()
    # A trimer's states lie at E ± √2·J.
    for expected in ("3 sites", "from about 11887 to 12113", "γ = ", "core-hours", "GB"):
        assert expected in out
    assert "warning: spectra.fluorescence.t2" in err
    for command in ("check", "converge"):
        assert main([command, "job.yaml", "--set", "bath.temperature=-1"]) == 2
        assert "bath.temperature" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["job.yaml"]
