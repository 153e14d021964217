"""Farming a task with no file."""

from hopsfarm.errors import Stopped
from hopsfarm.farm.coordinator import Coordinator, Keeper
from hopsfarm.farm.machine import one_thread
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.stopping import Deadline, catching_signals, caught_signal
from hopsfarm.farm.team import hire, lead
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal, Ledger
from hopsfarm.results.result import Estimate
from hopsfarm.task import Task


def average(
    task: Task,
    trajectories: int,
    *,
    target_error: float | None = None,
    workers: int | None = None,
    max_time: float | None = None,
    watcher: Watcher | None = None,
) -> Estimate:
    """The means, errors and block means of trajectories 0 to `trajectories` − 1.

    Under a launcher, either every rank calls this and gets the same answer, or rank 0 alone does from
    within `team.lead`, as every command does. Otherwise `workers` local processes share the work.
    After `max_time` seconds the estimate covers what was done; a signal raises Stopped.
    """

    def coordinate() -> Estimate:
        ledger = Ledger(Layout(task.signals, task.scalars), Goal(trajectories, target_error))
        with catching_signals(), one_thread(), hire(workers) as crew:
            Coordinator(task, ledger, crew, Deadline(max_time), Keeper(), watcher or Watcher()).run()
            if name := caught_signal():
                raise Stopped(f"stopped by {name}")
        return ledger.estimate()

    return lead(coordinate)
