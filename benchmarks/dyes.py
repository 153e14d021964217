"""Explicit levels: the time to an error for dyes and a charge-transfer state, with t_max omitted."""

import time
from typing import Any

from benchmarks.measure import simulation_of, table
from benchmarks.paths import costs, job_of
from benchmarks.workloads import PBI


def drude(reorganization: float, gamma: float) -> dict[str, Any]:
    return {"drude_lorentz": {"reorganization": reorganization, "gamma": gamma}}


def stack(sites: int, coupling: float, temperature: float, **spectra: Any) -> dict[str, Any]:
    system = {"chain": {"sites": sites, "coupling": coupling}, "disorder": {"sigma": 150}}
    if sites == 2:
        system["dipoles"] = [[1, 0, 0], [0.866, 0.5, 0]]  # type: ignore[assignment]
    mode = {"brownian": {"frequency": 1400, "huang_rhys": 0.7, "gamma": 30}}
    return job_of(system, temperature, [drude(150, 100), mode], **spectra)


def charge_transfer(temperature: float) -> dict[str, Any]:
    system = {
        "hamiltonian": [[14900, 150, 300], [150, 14950, 300], [300, 300, 15400]],
        "dipoles": [[1, 0, 0], [0.8, 0.6, 0], [0, 0, 0]],
        "disorder": {"sigma": 80},
    }
    job = job_of(system, temperature, [drude(60, 106)], steady_fluorescence={})
    job["bath"]["overrides"] = [{"sites": [3], "components": [drude(1000, 106)]}]
    return job


def pbi(sites: int, t_max: float | None = None, **spectra: Any) -> dict[str, Any]:
    system = {"chain": {"sites": sites, "coupling": -300}, "disorder": {"sigma": 300}}
    bath = [{"exponential": {"g": g, "gamma": gamma}} for g, gamma in PBI]
    return job_of(system, 298, bath, absorption={"t_max": t_max}, polarization=[0, 0, 1], **spectra)


def to_an_error() -> None:
    emission: dict[str, Any] = {"steady_fluorescence": {}}
    jobs = {
        f"{kind}-dimer, {kelvin} K": (stack(2, coupling, kelvin, **emission), 0.01)
        for kind, coupling in (("H", 600), ("J", -600))
        for kelvin in (295, 77, 10)
    }
    jobs |= {f"charge transfer, {kelvin} K": (charge_transfer(kelvin), 0.02) for kelvin in (295, 77)}
    for sites in 20, 100:
        jobs |= {
            f"{k} chain of {sites}": (stack(sites, j, 295, **emission), 0.02)
            for k, j in (("H", 600), ("J", -600))
        }
    rows = []
    for name, (job, error) in jobs.items():
        began = time.process_time()
        simulation_of(job)
        pilot, (cost,) = time.process_time() - began, costs([job], 2)
        rows.append((name, f"{error:.0%}", f"{pilot:.2g}", f"{max(cost.to(error), 128 * cost.seconds):.2g}"))
    table("Steady emission, in CPU seconds", ("system", "error", "pilot", "sampling"), *rows)


def of_pbi() -> None:
    jobs = {
        "200 sites": pbi(200),
        "1,000,000 sites": pbi(10**6),
        "200 sites, the paths": pbi(200, engine="paths"),
        "200 sites, t_max 100": pbi(200, 100, engine="vibronic"),
        "200 sites, t_max 100, the paths": pbi(200, 100, engine="paths"),
    }
    rows = [
        (name, f"{cost.to(0.01):.2g}") for name, cost in zip(jobs, costs(list(jobs.values()), 5), strict=True)
    ]
    table("Absorption of the PBI chain", ("chain", "CPU seconds to 1%"), *rows)


def all_tables() -> None:
    to_an_error()
    of_pbi()
