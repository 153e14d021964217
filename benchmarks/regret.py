"""Each engine forced on varied jobs, against the one that is chosen."""

import math
import time
from typing import Any

import numpy as np
import yaml

from benchmarks import dyes
from benchmarks.measure import simulation_of, table
from benchmarks.paths import CHLOROPHYLL, DRUDE, JOBS, antenna, fmo, job_of
from hopsfarm import HopsfarmError
from hopsfarm.results.transform import Transform
from hopsfarm.simulation import Simulation

ERROR = 0.01
FORCED = "paths", "vibronic", "hybrid", "hierarchy"
FEWEST = 24  # trajectories, for a spread; an engine that is too slow for them is given LEAST_SPREAD
LEAST_SPREAD = 0.3


def jobs() -> dict[str, dict[str, Any]]:
    def example(name: str) -> dict[str, Any]:
        return yaml.safe_load((JOBS / f"{name}.yaml").read_text(encoding="utf-8"))

    def wait(t2: float, t_max: float = 200) -> dict[str, Any]:
        return {"fluorescence": {"t2": t2, "t_max": t_max}}

    def chain(sites: int, coupling: float = -100) -> dict[str, Any]:
        return {"chain": {"sites": sites, "coupling": coupling}, "disorder": {"sigma": 50}}

    drude = [{"drude_lorentz": {"reorganization": 35, "gamma": 106}}]
    protein, glass = [{"renger_marcus": {"huang_rhys": 0.5}}], fmo(disorder={"fwhm": 100})
    dimer, ring, light = example("dimer"), example("ring"), {"absorption": {"t_max": 300}}
    dye = dimer["system"], 295, dimer["bath"]["components"]
    lh2 = ring["system"], 300, ring["bath"]["components"]
    for key in "positions", "dipoles", "energies":
        ring["system"][key]["file"] = str(JOBS / "data" / "ring.csv")
    return {
        "FMO, Drude, absorption": job_of(fmo(), 300, drude, **light),
        "LH2, absorption": job_of(*lh2, **light),
        "dye dimer, absorption": job_of(*dye, absorption={"t_max": 150}),
        "H-dimer, narrow mode, absorption": dyes.stack(2, 600, 295, absorption={}),
        "H-dimer, narrow mode, steady emission": dyes.stack(2, 600, 295, steady_fluorescence={}),
        "PBI chain of 100, absorption": dyes.pbi(100, t_max=100),
        "chain of 1,000, absorption": job_of(chain(1000), 295, [DRUDE], **light),
        "FMO, Drude, t₂ = 50 fs": job_of(fmo(), 300, drude, **wait(50)),
        "FMO, Drude, t₂ = 2 ps": job_of(fmo(), 300, drude, **wait(2000)),
        "FMO, Drude, 77 K, t₂ = 1 ps": job_of(fmo(), 77, drude, **wait(1000, 300)),
        "FMO, Renger-Marcus, t₂ = 200 fs": job_of(glass, 300, protein, **wait(200)),
        "FMO, Renger-Marcus, t₂ = 2 ps": job_of(glass, 300, protein, **wait(2000)),
        "14 chlorophylls, 48 modes, t₂ = 100 fs": job_of(antenna(14), 300, CHLOROPHYLL, **wait(100, 120)),
        "LH2, t₂ = 400 fs": job_of(*lh2, **wait(400, 120)),
        "dye dimer, t₂ = 400 fs": job_of(*dye, **wait(400, 100)),
        "PBI dimer, t₂ = 400 fs": dyes.pbi(2) | {"spectra": wait(400, 100)},
        "chain of 4, t₂ = 400 fs": job_of(chain(4), 295, [DRUDE], **wait(400)),
        "chain of 1,000, t₂ = 400 fs": job_of(chain(1000), 295, [DRUDE], **wait(400)),
    }


def seconds_to_error(tasks: list[Simulation], seconds: float) -> list[float]:
    """Of jobs with one signal, in turns."""
    rows: list[list[np.ndarray]] = [[] for _ in tasks]
    spent = np.zeros(len(tasks))
    for task in tasks:
        task.warm_up()
    while spent.min() < seconds:
        task, own = tasks[turn := int(spent.argmin())], rows[turn]
        (draw,), began = task.draw(len(own), len(own) + 1), time.process_time()
        own.append(task.run(draw, None, lambda: None).responses[task.signals[0].name].ravel())
        spent[turn] += time.process_time() - began
    found = []
    for task, own, total in zip(tasks, rows, spent, strict=True):
        spectra = Transform(task.signals[0])(np.array(own))
        spread = spectra.std(axis=0).max() / abs(spectra.mean(axis=0)).max()
        found.append(total / len(own) * ((spread if len(own) >= FEWEST else LEAST_SPREAD) / ERROR) ** 2)
    return found


def against_forced(seconds: float = 4) -> None:
    rows = []
    for name, job in jobs().items():
        tasks = {"auto": simulation_of(job)}
        for engine in FORCED:
            try:
                task = simulation_of(job | {"spectra": job["spectra"] | {"engine": engine}})
            except HopsfarmError:
                continue
            if list(task.parts) == [engine]:  # or it has declined, and another stands in
                tasks[engine] = task
        cost = dict(zip(tasks, seconds_to_error(list(tasks.values()), seconds), strict=True))
        best = min(cost.get(engine, math.inf) for engine in FORCED)
        times = (f"{cost[key]:.2g}" if key in cost else "–" for key in (*FORCED, "auto"))
        rows.append((name, *times, *tasks["auto"].parts, f"{cost['auto'] / best:.1f}"))
    table("CPU seconds to 1%", ("job", *FORCED, "auto", "which is", "regret"), *rows)
