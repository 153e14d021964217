"""The paths: against the hierarchy and HEOM, and against the number of sites."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.measure import simulation_of, table
from benchmarks.scaling import command_cost
from benchmarks.workloads import ONE_LEVEL
from hopsfarm.job import load_job
from hopsfarm.results.transform import Transform

JOBS = Path(__file__).resolve().parents[1] / "jobs"
DRUDE = {"drude_lorentz": {"reorganization": 35, "gamma": 50, "high_temperature": True}}
CHLOROPHYLL = [
    {"drude_lorentz": {"reorganization": 37, "gamma": 30}},
    {"modes": {"file": str(JOBS / "data" / "chlorophyll_modes.csv"), "gamma": 10}},
]


@dataclass(frozen=True)
class Cost:
    seconds: float  # of CPU, for one trajectory
    spread: float  # the largest standard deviation of its spectrum, over the peak

    def to(self, error: float) -> float:
        return self.seconds * (self.spread / error) ** 2


def costs(jobs: list[dict[str, Any]], seconds: float, fewest: int = 100) -> list[Cost]:
    """Of jobs with one signal, in turns, so that a drift of the machine's speed meets all alike."""
    tasks = [simulation_of(job) for job in jobs]
    responses: list[list[np.ndarray]] = [[] for _ in jobs]
    spent = np.zeros(len(jobs))
    while open_ones := [i for i, r in enumerate(responses) if spent[i] < seconds or len(r) < fewest]:
        i = min(open_ones, key=lambda i: spent[i])
        draws = tasks[i].draw(len(responses[i]), len(responses[i]) + 8)
        began = time.process_time()
        responses[i] += [
            next(iter(tasks[i].run(draw, None, lambda: None).responses.values())) for draw in draws
        ]
        spent[i] += time.process_time() - began
    spectra = [
        Transform(task.signals[0])(np.array(rows)) for task, rows in zip(tasks, responses, strict=True)
    ]
    return [
        Cost(total / len(rows), rows.std(axis=0, ddof=1).max() / abs(rows.mean(axis=0)).max())
        for total, rows in zip(spent, spectra, strict=True)
    ]


def job_of(
    system: dict[str, Any], temperature: float, components: list[Any], **spectra: Any
) -> dict[str, Any]:
    bath = {"temperature": temperature, "components": components}
    return {"system": system, "bath": bath, "spectra": spectra, "sampling": {"trajectories": 1}}


def fmo(**more: Any) -> dict[str, Any]:
    tables = {"hamiltonian": "fmo_sites.csv", "dipoles": "fmo_dipoles.csv"}
    return {key: str(JOBS / "data" / file) for key, file in tables.items()} | more


def antenna(sites: int) -> dict[str, Any]:
    """Chlorophylls on a cubic grid of 12 Å, displaced and turned at random."""
    random, side = np.random.default_rng(0), int(np.ceil(sites ** (1 / 3)))
    grid = np.indices((side,) * 3).reshape(3, -1).T[:sites]
    directions = random.standard_normal((sites, 3))
    return {
        "point_dipoles": {"screening": 0.8},
        "positions": (12 * grid + random.uniform(-1.5, 1.5, (sites, 3))).tolist(),
        "dipoles": (4.3 * directions / np.linalg.norm(directions, axis=1, keepdims=True)).tolist(),
        "energies": random.normal(15300, 120, sites).tolist(),
        "disorder": {"fwhm": 150},
    }


def against_hierarchy() -> None:
    pbi = yaml.safe_load((JOBS / "paper" / "j_aggregate.yaml").read_text(encoding="utf-8"))
    pbi["system"]["chain"]["sites"], pbi["sampling"] = 100, {"trajectories": 1}
    del pbi["spectra"]["fluorescence"], pbi["hops"]
    drude = [{"drude_lorentz": {"reorganization": 35, "gamma": 106}}]
    rows = []
    for name, job in (
        ("FMO, Drude, 300 K", job_of(fmo(), 300, drude, absorption={"t_max": 300})),
        ("PBI, 100 sites", pbi),
    ):
        both = [job | {"hops": ONE_LEVEL}, job]
        slow, fast = (cost.to(0.01) for cost in costs(both, 4))
        rows.append((name, f"{slow:.3g} s", f"{fast:.2g} s", f"{slow / fast:,.0f}×"))
    table("Absorption to 1%", ("system", "hierarchy", "paths", "ratio"), *rows)


def against_heom() -> None:
    from tests.exact.heom import Truncation
    from tests.exact.oracle import timed_responses

    rows = []
    for sites in (2, 4, 6, 8, 10):
        chain = {"chain": {"sites": sites, "coupling": -100}}
        job = job_of(chain, 295, [DRUDE], absorption={"t_max": 400}, time_step=8, polarization=[0, 0, 1])
        heom = timed_responses(load_job(job), Truncation(7, 0, 0))[1] if sites < 10 else None
        rows.append((sites, f"{heom:.2g} s" if heom else "not run", f"{costs([job], 1)[0].to(0.01):.2g} s"))
    table("Absorption of a Drude chain", ("sites", "HEOM at depth 7", "paths, to 1%"), *rows)


def measured_baths() -> None:
    rows, system = [], fmo(disorder={"fwhm": 100})
    for name, components in (
        ("Renger-Marcus", [{"renger_marcus": {"huang_rhys": 0.5}}]),
        ("48 modes", CHLOROPHYLL),
    ):
        for temperature in (300, 77):
            signals = ("absorption", "steady_fluorescence")
            jobs = [job_of(system, temperature, components, **{signal: {"t_max": 400}}) for signal in signals]
            rows.append((name, f"{temperature} K", *(f"{cost.to(0.01):.2g} s" for cost in costs(jobs, 2))))
    table("FMO to 1%", ("bath", "temperature", "absorption", "steady emission"), *rows)


def with_sites() -> None:
    sizes = 200, 10**4, 10**6
    chains = [{"chain": {"sites": n, "coupling": -100}, "disorder": {"sigma": 50}} for n in sizes]
    jobs = [job_of(chain, 300, CHLOROPHYLL, absorption={"t_max": 160}) for chain in chains]
    found = costs(jobs, 20, fewest=600)
    rows = [
        (
            f"{n:,}",
            f"{cost.to(0.001):.3g} s",
            f"{cost.to(1) / found[0].to(1):.2f}",
            "{:.1f} s, {:.0f} MB".format(*command_cost(job)),
        )
        for n, cost, job in zip(sizes, found, jobs, strict=True)
    ]
    table("Absorption of a chain, 48 modes", ("sites", "to 0.1%", "ratio", "command, one trajectory"), *rows)


def steady_with_sites() -> None:
    rows = []
    for sites in (30, 100, 300):
        for temperature in (300, 77):
            job = job_of(antenna(sites), temperature, CHLOROPHYLL, steady_fluorescence={"t_max": 200})
            job["sampling"] = {"target_error": 0.02}
            rows.append((sites, f"{temperature} K", "{:.0f} s, {:.0f} MB".format(*command_cost(job))))
    table("Steady emission of a disordered antenna to 2%", ("sites", "temperature", "whole command"), *rows)


def all_tables() -> None:
    for section in measured_baths, against_hierarchy, against_heom, with_sites, steady_with_sites:
        section()
