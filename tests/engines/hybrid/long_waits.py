"""Small systems whose populations HEOM gives over 5 ps. Run this module to store them anew."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hopsfarm.job import load_job
from hopsfarm.propagation.stand_in.choice import Choice
from tests.engines.paths.jobs import drude, mode
from tests.simulation.jobs import simulation_of, with_settings

STORED = Path(__file__).with_suffix(".npz")
ENGINE, POPULATION = "hybrid dynamics", "dynamics/population"
_TRIMER = {"hamiltonian": [[12300, -60, 10], [-60, 12180, 25], [10, 25, 12000]]}


def _dimer(gap, coupling, **more):
    return {"hamiltonian": [[12000 + gap, coupling], [coupling, 12000]], **more}


# The system, the temperature, the bath, and HEOM's depth and thermal terms.
CASES = {
    "warm trimer": (_TRIMER, 300, [drude(35, 100)], (6, 1)),
    "cold trimer": (_TRIMER, 77, [drude(25, 50)], (7, 2)),
    "very cold dimer": (_dimer(100, 20), 20, [drude(10, 60)], (5, 6)),
    "fast mode": (_dimer(250, 30), 200, [drude(20, 100), mode(0.2, 1400, 40)], (5, 2)),
    "two modes": (_dimer(330, 35), 150, [drude(15, 100), mode(0.06, 300, 40), mode(0.1, 1150, 30)], (4, 2)),
    "resonance": (_dimer(500, 30), 150, [drude(8, 150), mode(0.05, 505, 15), mode(0.05, 760, 15)], (4, 2)),
    "trap": (
        _dimer(-150, 50, decay=[{"sites": [2], "lifetime": 700}]),
        200,
        [drude(25, 80), mode(0.15, 1000, 50)],
        (5, 2),
    ),
}


def job(name, seed=1):
    system, temperature, components, _ = CASES[name]
    return {
        "system": system,
        "bath": {"temperature": temperature, "components": components},
        "dynamics": {"start": 1, "t_max": 5000, "time_step": 250},
        "sampling": {"trajectories": 1, "seed": seed},
        "hops": {"stand_in": True},
    }


def exact(name):
    with np.load(STORED) as stored:
        return stored[name]


def task_of(name, crude=False):
    """With `crude`, its stand-in loses every mode, and the one that was chosen becomes the probe."""
    task = simulation_of(job(name))
    if not crude:
        return task
    own, problem = task.settings[ENGINE], task.parts[ENGINE].problem
    baths = Choice(problem, 5000.0).chosen(lambda modes: np.inf)
    long = replace(own.long_wait, baths=baths, finer=own.long_wait.baths, finer_chance=0.5)
    return with_settings(
        task, ENGINE, long_wait=long, levels=(replace(own.levels[-1], share=1.0),), probe=None
    )


if __name__ == "__main__":
    from tests.exact.heom import Truncation
    from tests.exact.transport import densities

    found = {}
    for name, (*_, (depth, terms)) in CASES.items():
        own = load_job(job(name))
        start, times = np.diag(np.eye(own.sites)[0]), np.arange(0, 5001, 250.0)
        less, found[name] = (
            np.einsum("tnn->nt", densities(own, Truncation(d, terms, 1), start, times)).real
            for d in (depth - 1, depth)
        )
        print(
            f"{name}: the last depth changes a population by {abs(less - found[name]).max():.4f}", flush=True
        )
    np.savez_compressed(STORED, **found)
