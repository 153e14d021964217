"""Time-resolved fluorescence as it is chosen, against one basis for every trajectory."""

import time
from typing import Any

import numpy as np
import yaml

from benchmarks.measure import simulation_of, table
from benchmarks.paths import CHLOROPHYLL, JOBS, fmo, job_of
from benchmarks.workloads import ONE_LEVEL, WORKLOADS

ERROR = 0.02
# That of one level, where too few trajectories end to measure it.
ASSUMED_SPREAD = 0.7


def to_error(job: dict[str, Any], seconds: float) -> tuple[float, str]:
    """The CPU time to ERROR in the response at the longest t₂, and the engine."""
    task, rows = simulation_of(job), []
    began = time.process_time()
    while time.process_time() - began < seconds:
        (draw,) = task.draw(len(rows), len(rows) + 1)
        rows.append(task.run(draw, None, lambda: None).responses["fluorescence"][-1])
    each = (time.process_time() - began) / len(rows)
    spread = (
        np.std(rows, axis=0).max() / abs(np.mean(rows, axis=0)).max() if len(rows) > 7 else ASSUMED_SPREAD
    )
    return each * (spread / ERROR) ** 2, task.settings.engines["fluorescence"]


def against_one_level(seconds: float = 60) -> None:
    film = yaml.safe_load((JOBS / "film.yaml").read_text(encoding="utf-8"))
    film["spectra"] = {"fluorescence": film["spectra"]["fluorescence"] | {"t2": 2000}}
    protein, glass = [{"renger_marcus": {"huang_rhys": 0.5}}], fmo(disorder={"fwhm": 100})
    jobs = {
        "`tetramer-coarse`": WORKLOADS["tetramer-coarse"].job(),
        "`middle-coarse`": WORKLOADS["middle-coarse"].job(),
        "`pbi-paper`": WORKLOADS["pbi-paper"].job(),
        "film, t₂ = 2 ps": film,
        "FMO, Renger-Marcus, 300 K, t₂ = 2 ps": job_of(
            glass, 300, protein, fluorescence={"t2": 2000, "t_max": 200}
        ),
        "the same at 77 K": job_of(glass, 77, protein, fluorescence={"t2": 2000, "t_max": 400}),
        "FMO, 48 modes, 300 K, t₂ = 1 ps": job_of(
            glass, 300, CHLOROPHYLL, fluorescence={"t2": 1000, "t_max": 160}
        ),
    }
    rows = []
    for name, job in jobs.items():
        fast, engine = to_error(job, seconds)
        slow = np.nan if " K" in name else to_error(job | {"hops": ONE_LEVEL}, seconds)[0]
        rows.append(
            (
                name,
                engine,
                f"{fast:.3g} s",
                *((f"{slow:.3g} s", f"{slow / fast:.2g}×") if slow > 0 else ("not run", "")),
            )
        )
    table("Fluorescence to 2%", ("system", "engine", "as chosen", "one level", "ratio"), *rows)
