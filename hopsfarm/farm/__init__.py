"""Trajectories of any Task, spread over MPI ranks or local processes. No physics is known here.

`memory.average` farms a task and keeps no file; `durable.run_to_file` checkpoints and resumes.
This file imports no library, so that the command can catch signals before NumPy is loaded.
"""

from hopsfarm.errors import require_posix

require_posix()
