"""A job as the farm sees it, and whether a stored result belongs to it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.farm.machine import cpu_type, versions
from hopsfarm.results.layout import Layout
from hopsfarm.results.ledger import Goal
from hopsfarm.results.result import Result
from hopsfarm.task import Task
from hopsfarm.version import ENGINE_VERSION

_WAY_OUT = "Choose another --output, or start again with --overwrite"


class Built(NamedTuple):
    task: Task
    description: Sequence[str] = ()  # what was chosen
    warnings: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Plan:
    document: dict[str, Any]
    tables: Mapping[str, np.ndarray]
    seed: int
    goal: Goal
    choose_settings: Callable[[], dict[str, Any]]  # not called on a resume, which uses the stored ones
    build: Callable[[dict[str, Any]], Built]
    differences: Callable[[dict[str, Any]], list[str]]  # from a stored document, in what shapes a trajectory
    keep_responses: bool = False
    record_units: Mapping[str, str] = field(default_factory=dict)
    within_memory: "Callable[[float], Plan] | None" = None  # the same, for so many bytes in each process

    def fitted_to(self, memory: float) -> "Plan":
        fitted = self.within_memory(memory) if self.within_memory else self
        return replace(
            self, document=fitted.document, choose_settings=fitted.choose_settings, build=fitted.build
        )


def check_same_job(stored: Result, plan: Plan) -> None:
    if stored.merged:
        raise InputError(f"{stored.path} is a merge of several runs, and cannot be resumed. {_WAY_OUT}")
    if stored.engine_version > ENGINE_VERSION:
        raise InputError(
            f"{stored.path} was computed by a newer hopsfarm, {stored.versions['hopsfarm']} (engine version "
            f"{stored.engine_version}), so only that version or a later one can continue it. {_WAY_OUT}"
        )
    if differences := plan.differences(stored.job):
        listed = "".join(f"\n  {difference}" for difference in differences)
        raise InputError(f"{stored.path} holds another job, which differs in:{listed}\n{_WAY_OUT}")


def check_same_layout(stored: Result, layout: Layout) -> None:
    if not layout.matches(stored):
        raise InputError(f"{stored.path} holds other signals, times or frequencies than this job. {_WAY_OUT}")


def changes_of_platform(stored: Result) -> list[str]:
    """Warnings about what changes the rounding of later trajectories, and nothing else."""
    now, changes = versions(), []
    for name in ("hopsfarm", "numpy", "scipy", "numba"):
        if name in now and stored.versions.get(name, now[name]) != now[name]:
            changes.append(f"{name} {now[name]} after {stored.versions[name]}")
    if cpu_type() not in (cpus := stored.starts[-1]["cpus"]):
        changes.append(f"CPU type {cpu_type()} after {', '.join(cpus)}")
    consequence = "the result agrees with an undisturbed run within its error bars, but not to the last bit"
    return [f"resumed with {change}: {consequence}" for change in changes]
