"""The dynamics: FMO beside QuTiP's HEOM, and a chain against its length and beside its fluorescence."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import simulation_of, table
from hopsfarm.signals.dynamics import POPULATION
from hopsfarm.simulation import Simulation

_FMO = Path(__file__).parents[1] / "jobs/data/fmo_sites.csv"


def _job(system: dict[str, Any], gamma: float, temperature: float, **sections: Any) -> dict[str, Any]:
    drude = {"drude_lorentz": {"reorganization": 35, "gamma": gamma, "high_temperature": True}}
    bath = {"temperature": temperature, "components": [drude]}
    hops = {"stand_in": False, **sections.pop("hops", {})}
    return {"system": system, "bath": bath, "sampling": {"trajectories": 1}, "hops": hops, **sections}


def _timed(simulation: Simulation, first: int, count: int) -> tuple[float, list]:
    began = time.process_time()
    samples = [simulation.run(draw, None, lambda: None) for draw in simulation.draw(first, first + count)]
    return time.process_time() - began, samples


def _in_turns(simulations: list[Simulation], rounds: int, each: int = 5) -> np.ndarray:
    """Seconds for a trajectory of each."""
    for simulation in simulations:
        _timed(simulation, 0, 1)
    turns = [
        [_timed(simulation, turn * each, each)[0] for simulation in simulations] for turn in range(rounds)
    ]
    return np.mean(turns, axis=0) / each


def fmo() -> None:
    from tests.exact.heom import Truncation
    from tests.exact.transport import densities

    dynamics = {"start": 1, "t_max": 1000, "time_step": 20}
    simulation = simulation_of(_job({"hamiltonian": str(_FMO)}, 106, 300, dynamics=dynamics))
    seconds, samples = _timed(simulation, 0, 1000)
    judged = [name for name in samples[0].scalars if name.startswith("dynamics/")]
    spread = max(np.std([sample.scalars[name] for sample in samples], axis=0).max() for name in judged)
    found = {"hopsfarm, to an error of 0.01": (seconds / 1000 * (spread / 0.01) ** 2, None)}
    for depth in (2, 3, 4, 6):
        began = time.process_time()
        exact = densities(simulation.job, Truncation(depth), np.diag(np.eye(7)[0]), np.arange(51) * 20.0)
        found[f"HEOM at depth {depth}"] = time.process_time() - began, np.einsum("tnn->nt", exact).real
    deepest, ours = found["HEOM at depth 6"][1], np.mean([s.scalars[POPULATION] for s in samples], axis=0)
    rows = (
        (name, f"{seconds:.2g} s", f"{abs((ours if values is None else values) - deepest).max():.3f}")
        for name, (seconds, values) in found.items()
    )
    table("FMO's populations over 1 ps", ("method", "CPU time", "farthest from depth 6"), *rows)


def _chain(sites: int, t_max: float, **sections: Any) -> Simulation:
    middle = sites // 2
    dynamics = {
        "start": middle,
        "t_max": t_max,
        "time_step": 20,
        "groups": [[middle], range(middle - 10, middle + 11)],
    }
    return simulation_of(
        _job({"chain": {"sites": sites, "coupling": -100}}, 50, 295, dynamics=dynamics, **sections)
    )


def with_sites() -> None:
    small, large = _in_turns([_chain(200, 500), _chain(10**6, 500)], 20)
    rows = ("200", f"{1e3 * small:.1f} ms", "1"), ("10⁶", f"{1e3 * large:.1f} ms", f"{large / small:.2f}")
    table("Dynamics over 500 fs on a chain", ("sites", "a trajectory", "ratio"), *rows)


def beside_fluorescence() -> None:
    """With levels, a rare trajectory takes much of the time, so that ratio needs more of them."""
    rows, system = [], {"chain": {"sites": 2000, "coupling": -100}}
    for length in (500, 1000, 2000, 5000):
        spectra, ratios = {"fluorescence": {"t2": length - 200, "t_max": 200}}, []
        for hops, total in ({"levels": False}, 6000), ({}, 20_000):
            emitting = simulation_of(_job(system, 50, 295, spectra=spectra, hops=hops))
            ours, theirs = _in_turns([_chain(2000, length, hops=hops), emitting], max(2, total // length))
            ratios.append(f"{ours / theirs:.2f}")
        rows.append((f"{length} fs", *ratios))
    table(
        "A trajectory on 2,000 sites, over one of fluorescence", ("length", "one level", "as chosen"), *rows
    )


def all_tables() -> None:
    fmo()
    with_sites()
    beside_fluorescence()
