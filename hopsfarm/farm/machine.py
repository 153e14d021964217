"""The process's surroundings: its launcher, cores, CPU and libraries."""

import os
import platform
import sys
from pathlib import Path
from typing import NamedTuple

from hopsfarm.version import __version__

ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}

# Slurm's come last: an mpirun inside a job starts its own daemons with srun.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_RANK_ALONE = ("PMIX_RANK", "PALS_RANKID", "PMI_RANK")


class Launch(NamedTuple):
    """What a launcher's variables say."""

    variable: str
    size: int | None  # None where the launcher does not tell
    rank: int


def launch() -> Launch | None:
    for size, rank in _SIZE_AND_RANK:
        # A shell that `srun --pty` opened is one process, whatever the size of its step.
        interactive = size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if size in os.environ and not interactive:
            return Launch(size, int(os.environ[size]), int(os.environ.get(rank, 0)))
    for rank in _RANK_ALONE:
        if rank in os.environ and "SLURM_PTY_PORT" not in os.environ:
            return Launch(rank, None, int(os.environ[rank]))
    return None


def default_workers() -> int:
    """The cores that this process may use; one under `mpirun -n 1`."""
    launched = launch()
    if launched and not launched.variable.startswith("SLURM"):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cpu_type() -> str:
    try:
        with Path("/proc/cpuinfo").open() as lines:
            for line in lines:
                if line.startswith(("model name", "CPU part")):
                    return f"{platform.machine()} {line.partition(':')[2].strip()}"
    except OSError:
        pass
    return platform.machine()


def versions() -> dict[str, str]:
    """Of this program, and of the loaded libraries that it computes and stores with."""
    loaded = [name for name in ("numpy", "scipy", "numba", "h5py", "mpi4py") if name in sys.modules]
    libraries = {name: sys.modules[name].__version__ for name in loaded}
    return {"hopsfarm": __version__, "python": platform.python_version()} | libraries
