"""What one more process costs a host: its memory, and its calls on the file system. Linux only."""

import json
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

PROGRAM = [sys.executable, "-m", "hopsfarm", "run", "--overwrite", "--set=sampling.trajectories=1000000000"]


def dense_hamiltonian(sites):
    """A helix of molecules 1 nm apart, each coupled to all the others."""
    turn = np.arange(sites) * 2 * np.pi / 12.5
    positions = np.column_stack([2 * np.cos(turn), 2 * np.sin(turn), turn * 1.2 / (2 * np.pi)])
    squares = sum(np.subtract.outer(axis, axis) ** 2 for axis in positions.T)
    np.fill_diagonal(squares, np.inf)
    return -50 / squares**1.5


def systems():
    np.save("dense.npy", dense_hamiltonian(4000))
    return {
        "a dimer": {"chain": {"sites": 2, "coupling": -100}},
        "a chain of 10^6": {"chain": {"sites": 10**6, "coupling": -100}},
        "4,000 sites, dense": {"hamiltonian": "dense.npy"},
    }


def _megabytes(process):
    """All that it has touched, its private part, and the size of each parcel that it holds."""
    status = Path(f"/proc/{process}/status").read_text()
    peak, mapped = (int(re.search(rf"{key}:\s*(\d+)", status)[1]) * 1024e-6 for key in ("VmHWM", "RssShmem"))
    parcels = [file for file in Path(f"/proc/{process}/fd").iterdir() if "memfd:hops" in str(file.readlink())]
    return peak, peak - mapped, max((file.stat().st_size / 1e6 for file in parcels), default=0)


def worker_memory(launcher, job, seconds=8):
    """In MB: a worker's peak, that peak less the host's shared copy, and that copy."""
    Path("large.yaml").write_text(json.dumps(job))
    Path("stop").unlink(missing_ok=True)
    command = [*PROGRAM, "large.yaml", "--stop-file=stop"]
    worker = ["sh", "-c", 'echo $$ >worker; exec "$@"', "-", *command]
    ranks = [*launcher(1), *command, ":", "-n", "1", *worker]
    with subprocess.Popen(ranks, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as run:
        try:
            next(line for line in run.stdout if " trajectories, " in line)
            time.sleep(seconds)
            return _megabytes(int(Path("worker").read_text()))
        finally:
            Path("stop").touch()
            with suppress(OSError):
                run.stdout.read()


def file_calls(launcher, job):
    """Of a worker and of rank 0, each from its start to its end."""
    command = [*PROGRAM, job, "--max-time=15"]
    traced = [
        ["strace", "-f", "-c", "-e", "trace=%file", "-o", name, *command] for name in ("first", "second")
    ]
    subprocess.run([*launcher(1), *traced[0], ":", "-n", "1", *traced[1]], capture_output=True)
    return [int(Path(name).read_text().splitlines()[-1].split()[3]) for name in ("second", "first")]
