"""The process's surroundings: its launcher, cores, CPU and libraries, and the memory that it is allowed."""

import math
import os
import platform
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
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
# Launchers other than Slurm that set PMI_SIZE: Hydra, which MPICH and Intel MPI use, Flux and PALS.
_OWN_PMI = ("MPI_LOCALNRANKS", "FLUX_TASK_RANK", "PALS_RANKID")
_pinned: list[bool] = []

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# Bytes, by host and control group.
Limits = dict[tuple[str, str], int]


class Launch(NamedTuple):
    """What a launcher's variables say."""

    variable: str
    size: int | None  # None where the launcher does not tell
    rank: int


def launch() -> Launch | None:
    ignored = set()
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ or "SLURM_PTY_PORT" in os.environ
    # In a step these repeat Slurm's own, or are left over from the step in which srun was typed.
    if in_step and not any(name in os.environ for name in _OWN_PMI):
        ignored |= {"PMI_SIZE", "PMI_RANK"}
    if in_step and (_typed_in_a_step() or _in_batch_script()):
        ignored |= {"SLURM_STEP_NUM_TASKS", "PMIX_RANK"}
    for size, rank in _SIZE_AND_RANK:
        if size in os.environ and size not in ignored:
            return Launch(size, int(os.environ[size]), int(os.environ.get(rank, 0)))
    for rank in _RANK_ALONE:
        if rank in os.environ and rank not in ignored:
            return Launch(rank, None, int(os.environ[rank]))
    return None


def _typed_in_a_step() -> bool:
    """Whether the step is a shell from `srun --pty`, which is one process whatever its variables say.

    The steps that such a shell starts inherit SLURM_PTY_PORT, but their tasks have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        group, _, terminal = map(int, _task_status()[2:5])
    except (KeyError, OSError):  # a container hides the task
        return "SLURM_TASK_PID" not in os.environ or os.isatty(0)
    # A shell gives each command a process group of its own.
    return terminal != 0 and (group != os.getpgrp() or hasattr(sys, "ps1"))


def _in_batch_script() -> bool:
    """It has a step's variables only if it was submitted from one, such as that shell."""
    try:
        parent = _task_status()[1]
        return b".batch]" in Path(f"/proc/{parent}/cmdline").read_bytes()  # slurmstepd: [JOB.batch]
    except (KeyError, OSError):
        return False


def _task_status() -> list[str]:
    """Of the process that Slurm started: its state, parent, process group, session, terminal and more."""
    return Path("/proc", os.environ["SLURM_TASK_PID"], "stat").read_text().rpartition(")")[2].split()


def pin_threads() -> None:
    """Hold the numerical libraries to one thread. They read this when they are loaded."""
    os.environ.update(ONE_THREAD)
    _pinned[:] = ["numpy" not in sys.modules]


def one_thread() -> AbstractContextManager[object]:
    """The same for libraries that are loaded already, which it takes hundreds of file calls to find."""
    if any(_pinned):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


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


def memory_limits() -> Limits:
    """Of every control group that holds this process, in version 1 or 2."""
    limits: Limits = {}
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root, file = (ROOT / "memory", "memory.limit_in_bytes") if controllers else (ROOT, "memory.max")
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                with suppress(OSError, ValueError):  # "max" is no limit
                    limits[platform.node(), str(level)] = int((root / level / file).read_text())
    return limits


def smallest_share(processes: Sequence[Limits]) -> float:
    """The bytes that each process may take, if all take the same."""
    members = Counter(group for limits in processes for group in limits)
    shares = (limit / members[group] for limits in processes for group, limit in limits.items())
    return min(shares, default=math.inf)
