"""Runs the jobs of this folder at one size, and keeps their results for the next call."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import hopsfarm
from hopsfarm import Result

FOLDER = Path(__file__).resolve().parent
T = TypeVar("T")


@dataclass
class Runs:
    full: bool = False
    workers: int | None = None
    times: int = 1  # multiplies every count of trajectories
    cpu_times: dict[str, float] = field(default_factory=dict)  # s, of each run that was asked for

    @property
    def folder(self) -> Path:
        return FOLDER / "results" / self.choose("quick", "full")

    def choose(self, quick: T, full: T) -> T:
        return full if self.full else quick

    def run(self, job: str, variant: str, trajectories: int, *overrides: str) -> Result:
        name = f"{job}-{variant}"
        self.folder.mkdir(parents=True, exist_ok=True)
        result = hopsfarm.run(
            FOLDER / f"{job}.yaml",
            self.folder / f"{name}.h5",
            overrides=[f"sampling.trajectories={self.times * trajectories}", *overrides],
            workers=self.workers,
            checkpoint_every=self.choose(10, 60),
        )
        self.cpu_times[name] = result.cpu_time
        print(f"  ran {name}: {result.trajectories:,} trajectories, {result.cpu_time:.1f} s", flush=True)
        return result
