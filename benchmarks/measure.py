"""Trajectories of a job in this process, with their CPU time."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from hopsfarm.job import load_job
from hopsfarm.simulation import Simulation, choose_settings


@dataclass(frozen=True)
class Trial:
    seconds: float  # of CPU, for one trajectory
    responses: np.ndarray  # (trajectories, T) of the fluorescence
    kets: np.ndarray
    sites: float
    auxiliaries: float

    @property
    def peak(self) -> float:
        return float(abs(self.responses.mean(axis=0)).max())

    @property
    def spread(self) -> float:
        """The largest standard deviation of one trajectory, as a share of max |R|."""
        return float(self.responses.std(axis=0, ddof=1).max()) / self.peak

    def seconds_to(self, error: float) -> float:
        return self.seconds * (self.spread / error) ** 2


def simulation_of(source: dict[str, Any]) -> Simulation:
    job = load_job(source)
    simulation = Simulation(job, choose_settings(job))
    simulation.warm_up()
    return simulation


def trial(simulation: Simulation, trajectories: int, first: int = 0) -> Trial:
    began = time.process_time()
    draws = simulation.draw(first, first + trajectories)
    samples = [simulation.run(draw, None, lambda: None) for draw in draws]
    seconds = (time.process_time() - began) / trajectories
    sizes = np.mean([(sample.record["sites"], sample.record["auxiliaries"]) for sample in samples], axis=0)
    return Trial(
        seconds, np.array([sample.responses["fluorescence"][0] for sample in samples]), draws["ket"], *sizes
    )


def in_turns(simulations: list[Simulation], rounds: int = 40, each: int = 50) -> list[Trial]:
    """Short trials in turn, so that a drift of the machine's speed meets all alike."""
    turns = [[trial(simulation, each, turn * each) for simulation in simulations] for turn in range(rounds)]
    return [
        Trial(
            float(np.mean([part.seconds for part in parts])),
            np.concatenate([part.responses for part in parts]),
            np.concatenate([part.kets for part in parts]),
            *np.mean([(part.sites, part.auxiliaries) for part in parts], axis=0),
        )
        for parts in zip(*turns, strict=True)
    ]


def table(title: str, *rows: tuple[object, ...]) -> None:
    """In Markdown; the first row is the header."""
    lines = [" | ".join(map(str, row)) for row in (rows[0], ("---",) * len(rows[0]), *rows[1:])]
    print(f"\n## {title}\n", *(f"| {line} |" for line in lines), sep="\n", flush=True)
