"""A task that runs several versions of each trajectory on the same noise, and gives their differences."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hopsfarm.errors import TrajectoryError
from hopsfarm.task import Poll, Sample, Series, Task

SECONDS = "cost/seconds"


class Version(NamedTuple):
    task: Task
    bra_sites: int | None = None  # how many of the ranked sites it takes


def difference_name(version: str, signal: str) -> str:
    return f"{version}: {signal}"


class Paired:
    """Its signals and series are those of `base`, and each version's less those. All share their draws.

    The series SECONDS is the CPU time of the base alone.
    """

    record_type = np.dtype([])

    def __init__(self, base: Version, versions: Mapping[str, Version]) -> None:
        self._base, self._versions = base, dict(versions)
        own = [signal for signal in base.task.signals if not signal.is_part]
        self.series = series = [s for s in base.task.scalars if isinstance(s, Series)]
        self._names = [s.name for s in own] + [s.name for s in series]
        self.signals = (*own, *(replace(s, name=difference_name(v, s.name)) for v in versions for s in own))
        steps = (replace(s, name=difference_name(v, s.name)) for v in versions for s in series)
        self.scalars = (Series(SECONDS, (1,), "s"), *series, *steps)
        self.needs_ranking = base.task.needs_ranking

    def warm_up(self) -> None:
        for version in (self._base, *self._versions.values()):
            version.task.warm_up()

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self._base.task.draw(start, stop)

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        """One ranking serves all: a smaller bra is the start of a larger one."""
        largest = max((self._base, *self._versions.values()), key=lambda version: version.bra_sites or 0)
        return largest.task.rank(ket, poll)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        def responses(version: Version) -> Mapping[str, np.ndarray]:
            ranked = None if ranking is None else ranking[: version.bra_sites]
            sample = version.task.run(draw, ranked, poll)
            values = {**sample.responses, **sample.scalars}
            return {name: values[name] for name in self._names}

        before = time.thread_time()
        base = responses(self._base)
        seconds = time.thread_time() - before
        found = dict(base)
        for name, version in self._versions.items():
            try:
                found |= {
                    difference_name(name, s): value - base[s] for s, value in responses(version).items()
                }
            except TrajectoryError as error:
                raise TrajectoryError(f"while tightening the {name}: {error}") from error
        signals = {signal.name: found.pop(signal.name) for signal in self.signals}
        return Sample(signals, {SECONDS: np.array([seconds]), **found}, {})
