"""python -m benchmarks.snapshots: the time and memory of reading snapshots, against the file's size."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.measure import table
from hopsfarm.job import load_job

SITES = 27
COUNTS = 1_000, 10_000, 100_000
_BATCH = 1_000


def write(path: Path, count: int) -> None:
    """In NISE's form: a frame number, then the upper triangle."""
    first, second = np.triu_indices(SITES)
    mean = np.where(first == second, 12_000, 250 / np.maximum(second - first, 1) ** 3)
    random = np.random.default_rng(0)
    with path.open("w") as file:
        for start in range(0, count, _BATCH):
            rows = random.normal(mean, np.where(first == second, 150, 5), (_BATCH, len(mean)))
            np.savetxt(file, np.c_[start + np.arange(_BATCH), rows], ["%d"] + ["%.6f"] * len(mean))


def read(path: Path) -> tuple[float, float]:
    """CPU seconds, and the MB by which the peak memory of this process grew."""
    job = {"bath": {"components": []}, "spectra": {"absorption": {}}, "sampling": {"trajectories": 1}}
    load_job(job | {"system": {"hamiltonian": np.ones((2, 1, 1))}})  # the imports
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    load_job(job | {"system": {"hamiltonian": {"file": path, "layout": "triangle", "snapshots": True}}})
    return time.process_time() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3


def main() -> None:
    rows = []
    for count in COUNTS:
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            write(path := Path(folder, "energy.txt"), count)
            size, (seconds, memory) = path.stat().st_size / 1e6, fresh.submit(read, path).result()
        rows.append(
            (
                f"{count:,}",
                f"{size:.3g}",
                f"{seconds:.2g}",
                f"{1e3 * seconds / size:.0f}",
                f"{memory / size:.1f}",
            )
        )
    table(
        f"Snapshots of {SITES} sites",
        ("snapshots", "file, MB", "CPU s", "ms per MB", "memory over file size"),
        *rows,
    )


if __name__ == "__main__":
    main()
