"""Two-dimensional spectra: against HEOM, and against the points of t₁ and the sites."""

import time
import tracemalloc
from typing import Any

import numpy as np

from benchmarks.measure import simulation_of, table
from hopsfarm.signals.two_dimensional import PATHWAYS, PHASINGS, SPECTRUM
from hopsfarm.simulation import Simulation

_DEEPEST = 7


def chain(sites: int, points1: int = 32, spacing: float = 8) -> dict[str, Any]:
    """The paper's Drude chain."""
    drude = {"drude_lorentz": {"reorganization": 35, "gamma": 50, "high_temperature": True}}
    maps = {"t1_max": spacing * (points1 - 1), "t2": 400, "t_max": spacing * 31}
    return {
        "system": {"chain": {"sites": sites, "coupling": -100}},
        "bath": {"temperature": 295, "components": [drude]},
        "spectra": {"two_dimensional": maps, "time_step": spacing},
        "sampling": {"trajectories": 1, "seed": 1},
    }


def spectra(simulation: Simulation, count: int, first: int = 0) -> tuple[np.ndarray, float]:
    """With the CPU time of each."""
    began = time.process_time()
    draws = simulation.draw(first, first + count)
    found = [simulation.run(draw, None, lambda: None).scalars[SPECTRUM] for draw in draws]
    return np.array(found), (time.process_time() - began) / count


def least_heom(simulation: Simulation) -> tuple[int, float, np.ndarray]:
    """The least depth within 1% of the next, its CPU time, and the next one's spectrum."""
    from tests.exact.third_order import exact_maps

    assert simulation.parts["maps"]
    previous, seconds = np.inf, 0.0
    for depth in range(2, _DEEPEST + 1):
        began = time.process_time()
        maps = exact_maps(simulation.job, depth, simulation.settings.carrier)
        spectrum = simulation.parts["maps"].spectrum(
            np.array([[maps[f"{p}/{n}"] for n in PHASINGS] for p in PATHWAYS])
        )
        if abs(spectrum - previous).max() < 0.01 * abs(spectrum).max():
            break
        previous, seconds = spectrum, time.process_time() - began
    return depth - 1, seconds, spectrum


def against_heom(sizes: tuple[int, ...] = (4, 6, 8)) -> None:
    rows = []
    for sites in sizes:
        simulation = simulation_of(chain(sites))
        depth, heom, exact = least_heom(simulation)
        found, seconds = spectra(simulation, 400)
        spread = found.std(axis=0).max() / abs(exact).max()
        off = abs(found.mean(axis=0) - exact).max() / abs(exact).max()
        ours = seconds * (spread / 0.03) ** 2
        rows.append((sites, depth, f"{heom:.2g} s", f"{ours:.2g} s", f"{off:.1%} ± {spread / 20:.1%}"))
    header = "sites", "depth of HEOM", "HEOM", "hopsfarm, to 3%", "difference, after 400 trajectories"
    table("2D spectrum of a chain", header, *rows)


def with_first_delay() -> None:
    rows = []
    for points1 in 32, 320:
        simulation = simulation_of({**chain(8, points1), "hops": {"k_max": 2}})
        spectra(simulation, 1)
        seconds = spectra(simulation, 20)[1]
        tracemalloc.start()
        spectra(simulation, 1)
        rows.append(
            (points1, f"{1e3 * seconds:.3g} ms", f"{tracemalloc.get_traced_memory()[1] / 1e6:.2g} MB")
        )
        tracemalloc.stop()
    table("2D spectrum of 8 sites at depth 2", ("points of t₁", "a trajectory", "its arrays"), *rows)


def with_sites(rounds: int = 10, each: int = 50) -> None:
    """Short trials in turn, so that a drift of the machine's speed meets both alike."""
    sizes, jobs = (100, 10_000), [chain(100), chain(10_000)]
    for job in jobs:
        job["system"]["disorder"] = {"sigma": 50}
    simulations = [simulation_of(job) for job in jobs]
    turns = [[spectra(one, each, turn * each) for one in simulations] for turn in range(rounds)]
    rows, costs = [], []
    for sites, simulation, own in zip(sizes, simulations, zip(*turns, strict=True), strict=True):
        assert simulation.settings["maps"].cut
        found, seconds = np.concatenate([one[0] for one in own]), np.mean([one[1] for one in own])
        peak = abs(found.mean(axis=0)).max()
        spread = found.std(axis=0, ddof=1).max() / peak
        costs.append(seconds * (spread / 0.03) ** 2)
        patch, times = (
            simulation.parts["maps"].settings.cut.sites,
            (f"{1e3 * seconds:.0f} ms", f"{costs[-1]:.0f} s"),
        )
        rows.append(
            (
                f"{sites:,}",
                patch,
                f"{peak / sites:.3g}",
                f"{spread:.2f}",
                *times,
                f"{costs[-1] / costs[0]:.2f}",
            )
        )
    header = "sites", "patch", "peak for each site", "spread", "a trajectory", "to 3%", "ratio"
    table("2D spectrum of a disordered chain", header, *rows)
