"""How biased and how costly a job is, from trajectories that are not kept.

`study.converge` tightens the settings on common noise. `trial.run_trial` times a few trajectories.
This file imports nothing, so that a bad job is refused before numba is loaded.
"""
