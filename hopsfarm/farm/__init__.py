"""Trajectories of any Task, spread over MPI ranks or local processes. No physics is known here.

`memory.average` farms a task and keeps no file; `durable.run_to_file` checkpoints and resumes.
This file imports nothing, so that the command can catch signals before NumPy is loaded.
"""
