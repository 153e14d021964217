"""Many short tasks, one after another, on one crew: local workers take a second to start."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from hopsfarm.farm import messages
from hopsfarm.farm.coordinator import Coordinator, Keeper
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.stopping import Deadline
from hopsfarm.farm.worker import record_type
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.result import Estimate
from hopsfarm.task import DRAW, Poll, Sample, Scalar, Series, Signal, Task


class Numbered:
    """The start of a task that has no signals, and whose work depends on its index alone."""

    signals: tuple[Signal, ...] = ()
    record_type = np.dtype([])
    needs_ranking = False

    def draw(self, start: int, stop: int) -> np.ndarray:
        draws = np.zeros(stop - start, DRAW)
        draws["index"] = np.arange(start, stop)
        return draws

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        raise TypeError("only a task that `needs_ranking` ranks")


class Errand(Protocol):
    """From an array to an array of this `shape`. It is pickled once for every worker."""

    shape: tuple[int, ...]

    def warm_up(self) -> None: ...

    def __call__(self, argument: np.ndarray, poll: Poll, /) -> np.ndarray: ...


class _Errands(Numbered):
    """Their results are not averaged. They come back as the records."""

    scalars: tuple[Scalar | Series, ...] = (Series("done", (1,), ""),)

    def __init__(self, errand: Errand, arguments: Sequence[np.ndarray]) -> None:
        self._errand, self._arguments = errand, arguments
        self.record_type = np.dtype([("found", "f8", errand.shape)])

    def warm_up(self) -> None:
        self._errand.warm_up()

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        return Sample({}, {"done": np.ones(1)}, {"found": self._errand(self._arguments[draw["index"]], poll)})


class _Collector(Keeper):
    def __init__(self, task: _Errands, deliver: Callable[[int, np.ndarray], None]) -> None:
        self.record_type, self._deliver = record_type(task, Layout((), task.scalars), False), deliver

    def take(self, rank: int, message: Any) -> None:
        for record in message.records:
            self._deliver(int(record["index"]), record["found"].copy())


class Foreman:
    """Within `team.hire`. Whatever is unfinished at the deadline raises Stopped."""

    def __init__(self, crew: messages.Crew, deadline: Deadline) -> None:
        self._crew, self.deadline = crew, deadline

    def _farm(self, task: Task, count: int, keeper: Keeper, watcher: Watcher) -> Ledger:
        self.deadline.stop_if_due()
        ledger = Ledger(Layout(task.signals, task.scalars), Goal(count))
        # Here and now, or quick workers could finish while this rank still warms up beside its next step.
        self.deadline.wait_for(task.warm_up)
        Coordinator(task, ledger, self._crew, self.deadline, keeper, watcher).run()
        if not ledger.complete:
            self.deadline.stop_if_due()
        return ledger

    def average(self, task: Task, count: int, watcher: Watcher) -> Estimate:
        return self._farm(task, count, Keeper(), watcher).estimate()

    def each(
        self, errand: Errand, arguments: Sequence[np.ndarray], deliver: Callable[[int, np.ndarray], None]
    ) -> None:
        """`deliver` gets the number of each argument and its result, as they come."""
        task = _Errands(errand, arguments)
        self._farm(task, len(arguments), _Collector(task, deliver), Watcher())
