"""The defaults against much tighter settings on the same noise, where no exact answer exists."""

from dataclasses import replace

import numpy as np

from benchmarks.measure import simulation_of, table, trial
from benchmarks.workloads import ONE_LEVEL, WORKLOADS
from hopsfarm.simulation import Simulation

TIGHTER = 3
CHAINS = {
    "100 sites, Drude": (replace(WORKLOADS["middle-coarse"], t_max=250), 800),
    "10 sites, PBI": (replace(WORKLOADS["pbi-paper"], sites=10, excited=(5,), t2=200, t_max=50), 400),
}


def against_tighter(factor: int) -> None:
    rows = []
    for name, (workload, count) in CHAINS.items():
        usual = simulation_of(workload.job(ONE_LEVEL))
        tight = simulation_of(workload.job({"tighten": TIGHTER, **ONE_LEVEL}))
        halved = replace(tight.settings["hierarchy"], dt=usual.settings["hierarchy"].dt / 2)
        tight = Simulation(tight.job, tight.settings.with_own("hierarchy", halved).to_dict())
        first, second = trial(usual, factor * count), trial(tight, factor * count)
        change = (first.responses - second.responses) / second.peak
        mean, error = abs(change.mean(axis=0)), change.std(axis=0, ddof=1) / np.sqrt(len(change))
        rows.append(
            (
                name,
                len(change),
                f"{mean.max():.1%} ± {error.max():.1%}",
                f"{second.seconds / first.seconds:.0f}×",
            )
        )
    table(
        "Tighter settings", ("chain", "trajectories", "largest change of R", "cost of the tight run"), *rows
    )
